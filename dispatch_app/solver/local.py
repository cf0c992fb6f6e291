"""The agents' local problems: min cost + q·v + weight·v², solved again and again as q changes."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from adapters.problem import Flags, Floats, Matrix, Problem
from dispatch_app.solver import ldl, qp
from dispatch_app.solver.ends import Ends, block_diagonal, joined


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
        agents = problem.agents
        self._names = [agent.name for agent in agents]
        field = {
            key: joined([getattr(agent, key) for agent in agents])
            for key in ("linear", "quadratic", "lower", "upper", "row_lower", "row_upper")
        }
        sizes = [len(agent.linear) for agent in agents]
        n, offsets = sum(sizes), np.cumsum([0, *sizes])
        own = block_diagonal([agent.rows for agent in agents])
        shares = [share for agent in agents for share in agent.shares.values()]
        shared = ends.root @ block_diagonal(shares, offsets[ends.agent], n)

        # Standard form: each slot, and each row that is no equation, gets a variable for its value.
        rows = sparse.vstack([own, shared], format="csr")
        row_agent = np.repeat(np.arange(len(agents)), [agent.rows.shape[0] for agent in agents])
        row_agent = np.concatenate([row_agent, ends.agent[ends.of_slot]])
        row_lower = np.append(field["row_lower"], np.full(ends.size, -np.inf))
        row_upper = np.append(field["row_upper"], np.full(ends.size, np.inf))
        ranged = np.flatnonzero(row_lower < row_upper)
        norm = abs(rows).max(axis=1).toarray() if rows.nnz else np.zeros(rows.shape[0])
        norm[norm == 0] = 1
        # Variables are solved for in units of the typical quantity, and costs of the typical price.
        quantity, self._money = problem.quantity, problem.quantity * problem.price
        unit = quantity * np.append(np.ones(n), norm[ranged])
        slack = -sparse.eye_array(len(norm), format="csc")[:, ranged]
        matrix = sparse.hstack([sparse.diags_array(1 / norm) @ rows, slack], format="csr")
        lower = np.append(field["lower"], row_lower[ranged]) / unit
        upper = np.append(field["upper"], row_upper[ranged]) / unit
        target = np.where(row_lower < row_upper, 0, row_lower) / norm / quantity

        # Constants, such as fixed loads, move to the right-hand side.
        free = np.flatnonzero(lower < upper)
        self._constants = np.where(lower < upper, 0, lower)
        target -= matrix @ self._constants
        matrix, m = matrix[:, free], len(norm)
        kkt = sparse.block_array([[None, matrix.T], [matrix, None]], format="csr")
        sign = np.repeat([1.0, -1.0], [len(free), m])
        self._factors, order, edges = ldl.analyse(Matrix(kkt), sign)

        def arranged(by_variable: np.ndarray, by_row: np.ndarray | float) -> Floats:
            return np.append(by_variable[free], np.broadcast_to(by_row, m))[order]

        padding = np.zeros(len(ranged))
        c = arranged(np.append(field["linear"], padding) * unit / self._money, -target)
        h = arranged(2 * np.append(field["quadratic"], padding) * unit**2 / self._money, 0)
        lower, upper = arranged(lower, -np.inf), arranged(upper, np.inf)
        size = len(order)
        self._batch = qp.Batch(
            *(np.clip(0.0, lower, upper), c, h, lower, upper, sign[order], np.zeros(size, np.int8)),
            *(np.zeros(size), np.zeros(size), np.zeros((4, size))),
        )
        place = np.argsort(order)
        self._free = free[free < n]
        self._x_at = place[: len(self._free)]
        self._v_at = place[len(free) - ends.size : len(free)]
        self._y_at = place[len(free) : len(free) + own.shape[0]]
        self._quantity, self._v_unit = quantity, unit[len(unit) - ends.size :]
        self._y_unit = -problem.price / norm[: own.shape[0]]
        self._constants = self._constants[:n] * quantity
        self._constant = sum(agent.constant for agent in agents) + float(
            (field["linear"] + field["quadratic"] * self._constants) @ self._constants
        )
        priced = np.flatnonzero((sign[order] > 0) & ((c != 0) | (h != 0)))
        self._own_cost = priced, c[priced], h[priced] / 2
        self._total, self._rounds = np.zeros(size), 0
        variable_agent = np.append(np.repeat(np.arange(len(agents)), sizes), row_agent[ranged])
        self._block_agent = arranged(variable_agent, row_agent)[edges[:-1]].astype(np.int64)
        self._edges = edges.astype(np.uint32)
        self._failed = np.zeros(len(edges) - 1, bool)
        self.fallbacks = 0
        self.stats = np.zeros(8, np.int64)

    def propose(self, linear: Floats, weight: Floats, awake: Flags) -> Floats:
        """Let the agents that are awake solve. The others keep their last decisions."""
        batch = self._batch
        batch.c[self._v_at] = linear * self._v_unit / self._money
        batch.h[self._v_at] = 2 * weight * self._v_unit**2 / self._money
        blocks = np.flatnonzero(awake[self._block_agent])
        if qp.solve_blocks(batch, self._factors, self._edges, blocks, self._failed, self.stats):
            for block in blocks[self._failed[blocks]]:
                self._fall_back(block)
        self._total += batch.w
        self._rounds += 1
        return batch.w[self._v_at] * self._v_unit

    def decisions(self, averaged: bool = False) -> Floats:
        """Every agent's x, end to end: the latest, or the average over all rounds."""
        x = self._constants.copy()
        w = self._total / self._rounds if averaged else self._batch.w
        x[self._free] = w[self._x_at] * self._quantity
        return x

    def multipliers(self) -> Floats:
        """For every agent's rows, end to end: what raising the row's limits by one would cost."""
        return self._batch.w[self._y_at] * self._y_unit

    def costs(self) -> tuple[float, float]:
        """The cost of the latest decisions, and of their average over all rounds."""
        now, average = qp.costs(self._batch.w, self._total, self._rounds, *self._own_cost)
        return self._constant + self._money * now, self._constant + self._money * average

    def _fall_back(self, block: int) -> None:
        from dispatch_app.solver.fallback import solve_block

        self.fallbacks += 1
        failure = solve_block(self._batch, self._factors, *self._edges[block : block + 2])
        if failure:
            raise LocalError(self._names[self._block_agent[block]], failure)
