"""Safeguarded Anderson mixing. It needs sums over all agents, and so a reliable network.

While no agent's active set changes, a mix of past offers is what the agents would offer at the
same mix of prices. So the mix whose two sides agree best replaces the latest offer. Offers do not
depend on the weights, so the memory outlives their adaptation.
"""

from __future__ import annotations

import numpy as np

from adapters.problem import Floats, Ints
from dispatch_app.solver.links import Links
from dispatch_app.solver.rules import State
from dispatch_app.solver.stopping import Offer

MEMORY = 20
WORSE = 2.0  # a mix that leaves the ends this many times further apart is taken back
MOST_MIXES = 20_000  # after which the plain method, with its proofs, goes on alone
UP, DOWN, GOOD, BAD, MOST = 4.0, 2.0, 0.5, 0.0, 100.0


class Anderson:
    def __init__(self, agents: int) -> None:
        self.messages = 2 * (agents - 1)  # in a round: up a spanning tree, and down again
        self._count = 0
        self._damping = 1e-3
        self._trial: tuple[Floats, Floats] | None = None  # an offer, and the mix that replaced it

    def mix(self, links: Links, offer: Offer, opposite: Ints) -> Floats:
        """Move the links to where the best mix would be offered, and return its proposals."""
        if not self._count:
            self._past = np.zeros((MEMORY, 2, len(opposite)))
        root = np.sqrt(links.weight)
        scale = np.array([root, 0.5 / root])

        def apart(offers: Floats) -> Floats:
            facing = offers[..., opposite]
            return scale[0] * (offers[..., 0, :] + facing[..., 0, :]) + scale[1] * (
                offers[..., 1, :] - facing[..., 1, :]
            )

        latest = chosen = np.array(offer)
        past, trial, self._trial = self._past[: self._count], self._trial, None
        if trial:
            before, promised, now = (np.linalg.norm(apart(o)) for o in (*trial, latest))
            kept = (before - now) / max(before - promised, 1e-3 * before, 1e-300)
            factor = 1 / DOWN if kept > GOOD else UP if kept < BAD else 1
            self._damping = float(np.clip(self._damping * factor, 1e-8, MOST))
        if trial and now > WORSE * before:
            chosen = trial[0]
        elif 0 < self._count < MOST_MIXES:
            steps = past - latest
            gaps, lengths = apart(steps), ((steps * scale).sum(1) ** 2).sum(1)
            gram = gaps @ gaps.T + np.diag(self._damping * lengths + 1e-300)
            chosen = latest - np.tensordot(np.linalg.solve(gram, gaps @ apart(latest)), steps, 1)
            self._trial = latest, chosen
        self._past[self._count % MEMORY] = latest
        self._count += 1

        value, price = chosen
        linear = -price - 2 * links.weight * value
        z = (linear - linear[opposite]) / (4 * links.weight)
        links.state = State(-z, z, (linear + linear[opposite]) / 4)
        return value
