"""The same local problems through other solvers, one agent after another in a Python loop."""

from __future__ import annotations

from collections.abc import Callable

import cvxpy as cp
import daqp
import numpy as np
from scipy import linalg, sparse

from adapters.problem import Agent, Floats, Matrix, Problem
from dispatch_app.solver.ends import Ends

Local = Callable[[Floats], Floats]  # from the linear term q to the proposal, with W = I
Solver = Callable[[Agent, Matrix], Local]


def loop(problem: Problem, ends: Ends, solver: Solver) -> Local:
    parts = []
    for n, agent in enumerate(problem.agents):
        slots = np.flatnonzero(ends.agent[ends.of_slot] == n)
        share = ends.root[slots][:, slots] @ sparse.vstack(list(agent.shares.values()))
        parts.append((slice(slots[0], slots[-1] + 1), solver(agent, share)))
    return lambda q: np.concatenate([solve(q[slots]) for slots, solve in parts])


def through_cvxpy(agent: Agent, share: Matrix) -> Local:
    """Compiled once, with q as a parameter. The agent's rows must all be equations."""
    x, q = (
        cp.Variable(len(agent.linear), bounds=[agent.lower, agent.upper]),
        cp.Parameter(share.shape[0]),
    )
    v = share @ x
    cost = agent.linear @ x + agent.quadratic @ cp.square(x) + q @ v + cp.sum_squares(v)
    problem = cp.Problem(cp.Minimize(cost), [agent.rows @ x == agent.row_lower])

    def solve(linear: Floats) -> Floats:
        q.value = linear
        problem.solve(cp.CLARABEL)
        return v.value

    return solve


def through_daqp(agent: Agent, share: Matrix) -> Local:
    """Warm-started, with the equations eliminated beforehand: x = particular + basis @ y."""
    fixed = agent.lower == agent.upper
    equations = np.vstack([agent.rows.toarray(), np.eye(len(fixed))[fixed]])
    particular = linalg.lstsq(equations, np.append(agent.row_lower, agent.lower[fixed]))[0]
    basis = linalg.null_space(equations)
    shared, offset = share @ basis, share @ particular
    if not basis.size:
        return lambda _: offset
    hessian = 2 * (basis.T * agent.quadratic @ basis + shared.T @ shared)
    slope = basis.T @ (agent.linear + 2 * agent.quadratic * particular) + 2 * shared.T @ offset
    limited = ~fixed & (np.isfinite(agent.lower) | np.isfinite(agent.upper))
    upper, lower = (
        np.clip((x - particular)[limited], -1e30, 1e30) for x in (agent.upper, agent.lower)
    )
    model = daqp.Model()
    model.setup(hessian + 1e-10 * np.eye(len(hessian)), slope, basis[limited], upper, lower)

    def solve(linear: Floats) -> Floats:
        model.update(f=slope + linear @ shared)
        return offset + shared @ model.solve()[0]

    return solve
