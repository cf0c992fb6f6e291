"""What the link ends remember between rounds, and how their weights adapt."""

from __future__ import annotations

import numpy as np

from adapters.problem import Flags, Floats, Ints
from dispatch_app.solver.ends import Ends
from dispatch_app.solver.rules import RULES, State

# A link's weights change every so many of its steps, and never after LAST_CHANGE. From there on
# the run is the method with a fixed W, for which the proofs hold from any starting point.
WINDOW = {"dal": 10, "admm": 4}
LAST_CHANGE = 10_000
GAIN = 0.3
FADE = 1000.0
LEAK = 0.05
CLIP = 2.0
SMOOTHING = 0.03
WIDEST = 6.0
BIAS = 0.0


class Links:
    """If both ends of a link get the same proposals in the same order, they stay in step."""

    def __init__(self, ends: Ends, method: str, step: float, adapt: bool = True) -> None:
        self.ends = ends
        self._rule, self._step = RULES[method], step
        self._window = WINDOW[method] if adapt else LAST_CHANGE + 1
        self.state = State(ends.start_value, -ends.start_value, -ends.start_price / 2)
        self.weight = np.ones(ends.size)
        self.steps = np.zeros(len(ends.names), np.int64)  # how many each end has taken
        self._moves = np.zeros((2, ends.size))  # Σ squared steps of λ and of v in this window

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
        old = self.state
        new = self._rule(old, mine, theirs, self.weight, self._step)
        if not linked.all():
            slots = linked[self.ends.of_slot]
            new = State(*(np.where(slots, a, b) for a, b in zip(new, old, strict=True)))
        self.state = new
        self.steps += linked
        self._moves[0] += (new.lam - old.lam) ** 2 / self.weight
        self._moves[1] += ((new.v - old.v) - (new.z - old.z)) ** 2 / 4 * self.weight
        due = linked & (self.steps % self._window == 0) & (self.steps <= LAST_CHANGE)
        if due.any():
            self._adapt(due)

    def _adapt(self, due: Flags) -> None:
        e = self.ends
        floor = (
            SMOOTHING
            * (np.add.reduceat(self._moves.sum(0), e.edges[:-1]) / np.diff(e.edges))[e.of_slot]
            + e.noise
        )
        ratio = np.clip(
            np.log((self._moves[0] + floor) / (self._moves[1] + floor)) / 2 + BIAS, -CLIP, CLIP
        )
        log = np.log(self.weight)
        log = np.clip(
            log + (GAIN * ratio - LEAK * log) / (1 + self.steps[e.of_slot] / FADE), -WIDEST, WIDEST
        )
        slots = due[e.of_slot]
        self.weight = np.where(slots, np.exp(log), self.weight)
        self._moves[:, slots] = 0

    def snapshot(self) -> dict[str, np.ndarray]:
        """All that `restore` needs to go on from here."""
        saved = self.state._asdict() | {"weight": self.weight, "moves": self._moves}
        return {name: array.copy() for name, array in (saved | {"steps": self.steps}).items()}

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        self.state = State(*(np.array(saved[name], float) for name in State._fields))
        self.weight, self._moves = np.array(saved["weight"], float), np.array(saved["moves"], float)
        self.steps = np.array(saved["steps"], np.int64)
