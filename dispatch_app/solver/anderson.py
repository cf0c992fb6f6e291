"""Safeguarded Anderson mixing. It needs sums over all agents, and so a reliable network."""

from __future__ import annotations

import numpy as np

from dispatch_app.solver.links import Links
from dispatch_app.solver.rules import State

MEMORY = 20


class Anderson:
    def __init__(self, agents: int) -> None:
        self._messages = 2 * (agents - 1)  # up a spanning tree, and down again
        self._past: list[tuple[np.ndarray, np.ndarray]] = []
        self._mixed = False

    def mix(self, links: Links, before: State) -> int:
        image = np.concatenate(links.state)
        residual = image - np.concatenate(before)
        if self._mixed and np.linalg.norm(residual) > 2 * np.linalg.norm(self._past[-1][1]):
            links.state = State(*np.split(self._past[-1][0], 3))
            self._past, self._mixed = [], False
            return self._messages
        self._past = [*self._past[-MEMORY:], (image, residual)]
        if len(self._past) > 1:
            images, residuals = (np.diff(a, axis=0) for a in zip(*self._past, strict=True))
            gram = residuals @ residuals.T
            gram += np.eye(len(gram)) * (1e-8 * (images**2).sum() + 1e-300)
            links.state = State(
                *np.split(image - np.linalg.solve(gram, residuals @ residual) @ images, 3)
            )
            self._mixed = True
        return self._messages
