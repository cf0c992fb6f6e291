"""Local problems that can also tell each agent its own cost, which a vote adds up."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from adapters.problem import Floats, Problem
from dispatch_app.solver.ends import Ends, joined
from dispatch_app.solver.local import LocalProblems
from dispatch_app.solver.negotiation import Solvers


class Voters(Solvers, Protocol):
    def own_costs(self) -> Floats:
        """The cost of each agent's latest decisions."""


class LocalVoters(LocalProblems):
    def __init__(self, problem: Problem, ends: Ends) -> None:
        super().__init__(problem, ends)
        self._voters = agents = problem.agents
        self._owner = np.repeat(np.arange(len(agents)), [len(a.linear) for a in agents])
        self._terms = joined([a.linear for a in agents]), joined([a.quadratic for a in agents])

    def own_costs(self) -> Floats:
        x, (linear, quadratic) = self.decisions(), self._terms
        constants = np.array([agent.constant for agent in self._voters])
        return constants + np.bincount(self._owner, (linear + quadratic * x) * x, len(constants))
