"""What the link ends remember between rounds."""

from __future__ import annotations

import numpy as np

from adapters.problem import Flags, Floats
from dispatch_app.solver.ends import Ends
from dispatch_app.solver.rules import RULES, State


class Links:
    """If both ends of a link get the same proposals in the same order, they stay in step."""

    def __init__(self, ends: Ends, method: str, step: float, adapt: bool = True) -> None:
        self.ends = ends
        self._rule, self._step, self._adapt = RULES[method], step, adapt
        self.state = State(ends.start_value, -ends.start_value, -ends.start_price / 2)
        self.weight = np.ones(ends.size)
        self.steps = np.zeros(len(ends.names), np.int64)  # how many each end has taken

    def linear(self) -> Floats:
        """q in the local problem: (λ + ξ)·v + W(v + z)² is q·v + Wv², plus a constant."""
        return 2 * (self.state.lam + self.weight * self.state.z)

    def values(self) -> Floats:
        """v, in the problem's units."""
        return self.ends.inverse_root @ self.state.v

    def prices(self) -> Floats:
        """-(λ + ξ), in the problem's units."""
        return self.ends.root_transposed @ (-2 * self.state.lam)

    def update(self, linked: Flags, mine: Floats, theirs: Floats) -> None:
        """Take a step at the ends that are `linked`. Elsewhere nothing changes."""
        new = self._rule(self.state, mine, theirs, self.weight, self._step)
        if not linked.all():
            slots = linked[self.ends.of_slot]
            new = State(*(np.where(slots, a, b) for a, b in zip(new, self.state, strict=True)))
        self.state = new
        self.steps += linked

    def snapshot(self) -> dict[str, np.ndarray]:
        """All that `restore` needs to go on from here."""
        return self.state._asdict() | {"weight": self.weight.copy(), "steps": self.steps.copy()}

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        self.state = State(*(np.array(saved[name], float) for name in State._fields))
        self.weight = np.array(saved["weight"], float)
        self.steps = np.array(saved["steps"], np.int64)
