"""The agents' local problems: min cost + q·v + weight·v², solved again and again as q changes."""

from __future__ import annotations

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
from scipy import sparse

from adapters.problem import Flags, Floats, Ints, Matrix, Problem
from dispatch_app.solver import ldl, qp
from dispatch_app.solver.ends import Ends, stacked
from dispatch_app.solver.standard import standard_form

UNKNOWNS_PER_THREAD = 4000  # with fewer, handing work to a thread costs more than it saves


class LocalError(Exception):
    """An agent's own problem has no solution, whatever its neighbours do."""

    def __init__(self, agent: str, reason: str) -> None:
        super().__init__(agent, reason)
        self.agent = agent
        self.reason = reason  # "infeasible", "unbounded", or how the solvers failed


class LocalProblems:
    """All agents of a problem, in one batch of independent blocks.

    No block spans two agents, and one agent has several if nothing couples its periods.
    """

    def __init__(self, problem: Problem, ends: Ends) -> None:
        self._problem, form = problem, standard_form(problem, ends)
        (m, n), self._free, self._constants = form.matrix.shape, form.free, form.constants
        sign = np.repeat([1.0, -1.0], [n, m])
        kkt = sparse.block_array([[None, form.matrix.T], [form.matrix, None]], format="csr")
        self._factors, order, self._edges = ldl.analyse(Matrix(kkt), sign, _threads())

        def arranged(by_variable: np.ndarray, by_row: np.ndarray | float) -> np.ndarray:
            return np.append(by_variable, np.broadcast_to(by_row, m))[order]

        self._batch = qp.new_batch(
            self._factors,
            c=arranged(form.linear, -form.target),
            h=arranged(2 * form.quadratic, 0.0),
            lower=arranged(form.lower, -np.inf),
            upper=arranged(form.upper, np.inf),
            sign=sign[order],
        )
        place = np.argsort(order)
        self._x_at = place[: len(form.free)]
        self._v_at, self._v_unit = place[form.slot_variable], form.slot_unit
        self._y_at, self._y_unit = place[n:][: len(form.row_unit)], -problem.price / form.row_unit
        self._money = problem.quantity * problem.price

        linear, quadratic = self._terms = stacked(problem.agents)[:2]
        sizes = [len(agent.linear) for agent in problem.agents]
        self._owner = np.repeat(np.arange(len(sizes)), sizes)
        self._fixed_cost = float((linear + quadratic * form.constants) @ form.constants)
        self._fixed_cost += sum(agent.constant for agent in problem.agents)
        priced = np.flatnonzero((form.linear != 0) | (form.quadratic != 0))
        self._priced = place[priced], form.linear[priced], form.quadratic[priced]
        self._total, self._rounds = np.zeros(n + m), 0

        self._agent = arranged(form.variable_agent, form.row_agent)[self._edges[:-1]]
        self._failed = np.zeros(len(self._agent), bool)
        self._shares = _shares(np.diff(self._edges))
        self._other_threads = min(len(self._shares), _cores()) - 1
        self.fallbacks = 0  # how often the compiled solvers have failed

    def propose(self, linear: Floats, weight: Floats, awake: Flags) -> Floats:
        """Let the agents that are awake solve. The others keep their last decisions."""
        batch, factors = self._batch, self._factors
        qp.set_costs(batch, factors, self._v_at, linear, weight, self._v_unit, self._money)
        work = batch, factors, self._edges, awake[self._agent], self._failed
        queue = iter(self._shares)  # a thread that is done takes the next

        def solve() -> int:
            return sum([qp.solve_blocks(*work, share) for share in queue])

        others = [_threads().submit(solve) for _ in range(self._other_threads)]
        try:
            failures = solve()
        finally:  # even after Ctrl-C, no thread may still be writing
            elsewhere = sum(other.result() for other in others)
        if failures + elsewhere:
            self._fall_back()
        self._total += batch.w
        self._rounds += 1
        return batch.w[self._v_at] * self._v_unit

    def decisions(self, averaged: bool = False) -> Floats:
        """Every agent's x, end to end: the latest, or the average over all rounds."""
        x = self._constants.copy()
        w = self._total / self._rounds if averaged else self._batch.w
        x[self._free] = w[self._x_at] * self._problem.quantity
        return x

    def multipliers(self) -> Floats:
        """For every agent's rows, end to end: what raising the row's limits by one would cost."""
        return self._batch.w[self._y_at] * self._y_unit

    def costs(self) -> tuple[float, float]:
        """The cost of the latest decisions, and of their average over all rounds."""
        now, average = qp.costs(self._batch.w, self._total, self._rounds, *self._priced)
        return self._fixed_cost + self._money * now, self._fixed_cost + self._money * average

    def own_costs(self) -> Floats:
        """The cost of each agent's latest decisions."""
        x, (linear, quadratic) = self.decisions(), self._terms
        constants = np.array([agent.constant for agent in self._problem.agents])
        return constants + np.bincount(self._owner, (linear + quadratic * x) * x, len(constants))

    def _fall_back(self) -> None:
        from dispatch_app.solver.fallback import solve_block

        # What the failed attempts left behind must never pass for an agent's decisions.
        self._batch.w[np.repeat(self._failed, np.diff(self._edges))] = np.nan
        for block in np.flatnonzero(self._failed):
            self.fallbacks += 1
            a, b = self._edges[block : block + 2]
            if failure := solve_block(self._batch, self._factors, a, b):
                raise LocalError(self._problem.agents[self._agent[block]].name, failure)
            qp.refresh(self._batch, self._factors, a, b)


def _shares(sizes: np.ndarray) -> list[Ints]:
    """The blocks, dealt out by size: a share for each thread, or several if there is much work."""
    enough = int(sizes.sum()) // UNKNOWNS_PER_THREAD
    count = max(1, min(max(_cores(), enough // 10), enough, len(sizes)))
    by_size = np.argsort(-sizes, kind="stable")
    turn = np.resize(np.r_[:count, count - 1 : -1 : -1], len(sizes))
    return [np.sort(by_size[turn == share]) for share in range(count)]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_cores(), "local-solves")


if hasattr(os, "register_at_fork"):  # threads do not survive a fork
    os.register_at_fork(after_in_child=_threads.cache_clear)
