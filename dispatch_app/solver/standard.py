"""The agents' problems in the solvers' standard form: equations, and limits on variables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adapters.problem import Floats, Ints, Matrix, Problem
from dispatch_app.solver.ends import Ends, block_diagonal, stacked

NARROW = 1e-11  # a variable whose limits are closer than this is a constant


@dataclass(frozen=True)
class Standard:
    """min linear·x + quadratic·x², matrix @ x = target, lower ≤ x ≤ upper.

    Variables are in units of the problem's typical quantity, and costs of that times its typical
    price. They are the agents' own that are not constants, then the value of each row that is no
    equation, then the slots. The rows are the agents' own, then one for each slot.
    """

    matrix: Matrix
    target: Floats
    linear: Floats
    quadratic: Floats
    lower: Floats
    upper: Floats
    variable_agent: Ints
    row_agent: Ints
    row_unit: Floats  # what each row was divided by, beyond the typical quantity
    free: Ints  # which of the agents' variables are not constants
    constants: Floats  # the agents' variables in their own units, with zero for the free ones


def standard_form(problem: Problem, ends: Ends) -> Standard:
    agents, quantity = problem.agents, problem.quantity
    linear, quadratic, lower, upper, row_lower, row_upper = stacked(agents)
    sizes = [len(agent.linear) for agent in agents]
    n, offsets, numbers = sum(sizes), np.cumsum([0, *sizes]), np.arange(len(agents))
    shares = [share for agent in agents for share in agent.shares.values()]
    shared = ends.root @ block_diagonal(shares, offsets[ends.agent], n)
    rows = sparse.vstack([block_diagonal([agent.rows for agent in agents]), shared], format="csr")
    row_agent = np.repeat(numbers, [agent.rows.shape[0] for agent in agents])
    row_agent = np.append(row_agent, ends.agent[ends.of_slot])
    row_lower = np.append(row_lower, np.full(ends.size, -np.inf))
    row_upper = np.append(row_upper, np.full(ends.size, np.inf))

    is_free = upper - lower > NARROW * quantity
    free, constants = np.flatnonzero(is_free), np.where(is_free, 0, lower)
    norm = abs(rows).max(axis=1).toarray() if rows.nnz else np.zeros(rows.shape[0])
    norm[norm == 0] = 1
    is_ranged = row_upper - row_lower > NARROW * quantity * norm
    ranged, none = np.flatnonzero(is_ranged), np.zeros(is_ranged.sum())
    values = -sparse.eye_array(len(norm), format="csc")[:, ranged]
    return Standard(
        matrix=sparse.hstack([sparse.diags_array(1 / norm) @ rows[:, free], values], format="csr"),
        target=(np.where(is_ranged, 0, row_lower) - rows @ constants) / norm / quantity,
        linear=np.append(linear[free] / problem.price, none),
        quadratic=np.append(quadratic[free] * quantity / problem.price, none),
        lower=np.append(lower[free], (row_lower / norm)[ranged]) / quantity,
        upper=np.append(upper[free], (row_upper / norm)[ranged]) / quantity,
        variable_agent=np.append(np.repeat(numbers, sizes)[free], row_agent[ranged]),
        row_agent=row_agent,
        row_unit=norm,
        free=free,
        constants=constants,
    )
