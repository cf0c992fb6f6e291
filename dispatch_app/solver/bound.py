"""A lower bound on the optimal cost, from the agents' own multipliers.

For any multipliers, the least value of the Lagrangian is a lower bound. It falls apart by agent,
and then by variable, so that each agent has its share in closed form. Only one thing is not local:
a variable without limits, such as an angle, makes the bound -∞ unless its reduced cost is exactly
zero. So the multipliers are first corrected by one linear solve, which optimises no dispatch.
"""

from __future__ import annotations

import numpy as np
import qdldl
from scipy import sparse

from adapters.problem import Flags, Floats, Matrix, Problem
from dispatch_app.solver.ends import block_diagonal, joined, stacked
from dispatch_app.solver.outcome import Outcome

ROUNDING = 1e-9  # a reduced cost under this share of the typical price counts as zero
PASSES = 8


def lower_bound(problem: Problem, outcome: Outcome) -> float | None:
    """None if the run ended too far from the optimum for a finite bound."""
    agents = problem.agents
    linear, quadratic, lower, upper, row_lower, row_upper = stacked(agents)
    x = joined(list(outcome.decisions.values()))
    own, coupling = block_diagonal([agent.rows for agent in agents]), _coupling(problem)
    link_prices = [outcome.prices[link.first, link.second] for link in problem.links]
    y = joined([*outcome.multipliers.values(), *link_prices])

    # Every row becomes an equation, rows @ x - value = 0, with the row's limits on its value.
    rows = sparse.vstack([own, coupling], format="csr")
    zero = np.zeros(coupling.shape[0])
    lower, upper = joined([lower, row_lower, zero]), joined([upper, row_upper, zero])
    x = joined([x, own @ x, zero])
    linear, quadratic = (np.append(cost, np.zeros(len(y))) for cost in (linear, quadratic))
    columns = sparse.vstack([rows.T, -sparse.eye_array(len(y))], format="csr")

    def shortfall(y: Floats) -> Floats:
        """By variable: how much less than at x the Lagrangian can be."""
        slope = linear + 2 * quadratic * x - columns @ y
        with np.errstate(divide="ignore", invalid="ignore"):
            move = np.clip(
                np.nan_to_num(-slope / (2 * quadratic), posinf=np.inf, neginf=-np.inf),
                lower - x,
                upper - x,
            )
            gain = np.where(np.isinf(move), np.inf, -move * (slope + quadratic * move))
        return np.where(np.isinf(gain) & (np.abs(slope) < ROUNDING * problem.price), 0, gain)

    def bound(y: Floats) -> float:
        at_x = (linear + quadratic * x - columns @ y) @ x
        return sum(agent.constant for agent in agents) + float(at_x - shortfall(y).sum())

    best, margin = bound(y), 1e-7 * problem.quantity
    reach = np.maximum(upper - x, x - lower) / problem.quantity
    flat = (quadratic == 0) & (x > lower + margin) & (x < upper - margin)
    for _ in range(PASSES):
        corrected = y + _correction(columns, linear - columns @ y, flat, reach)
        best = max(best, bound(corrected))
        endless = np.isinf(shortfall(corrected))
        if not (endless & ~flat).any():
            break
        flat |= endless
    return best if np.isfinite(best) else None


def _correction(columns: Matrix, reduced: Floats, flat: Flags, reach: Floats) -> Floats:
    """The small change of multipliers that brings the reduced costs of the `flat` variables
    nearest to zero, each weighted by how far the variable could move."""
    matrix = columns[flat]
    slack = 1e-6 / np.maximum(reach[flat], 1e-2) ** 2
    n = matrix.shape[1]
    if not matrix.nnz:
        return np.zeros(n)
    exact = sparse.block_array(
        [[sparse.eye_array(n), matrix.T], [matrix, -sparse.diags_array(slack)]], format="csc"
    )
    shift = sparse.diags_array(np.append(np.zeros(n), np.full(len(slack), -1e-12)))
    factors = qdldl.Solver(sparse.csc_matrix(exact + shift))
    target, solution = np.append(np.zeros(n), reduced[flat]), np.zeros(exact.shape[0])
    for _ in range(6):
        solution += factors.solve(target - exact @ solution)
    return solution[:n]


def _coupling(problem: Problem) -> Matrix:
    """The rows v_i^j + v_j^i of all links, over all agents' variables."""
    agents = {agent.name: agent for agent in problem.agents}
    edges = np.cumsum([0, *(len(agent.linear) for agent in problem.agents)])
    offset = dict(zip(agents, edges, strict=False))
    pairs = [(link.first, link.second) for link in problem.links]
    first, second = (
        block_diagonal(
            [agents[i].shares[j] for i, j in ends],
            np.array([offset[i] for i, _ in ends]),
            edges[-1],
        )
        for ends in (pairs, [pair[::-1] for pair in pairs])
    )
    return first + second
