"""The stopping test. It needs the agents' proposals and marginal prices, and no baseline.

Each agent's decisions are optimal at its own marginal price for v. So they are optimal together
if, on every link, the two proposals cancel and the two marginal prices are equal. That holds
whatever the method, and however stale the state behind a proposal was.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from adapters.problem import Floats, Problem
from dispatch_app.solver.ends import Ends

# Relative to a cost near zero nothing is small, so the cost counts as at least this share of
# its typical size.
LEAST_COST = 1e-3
CALM_ROUNDS = 1  # for how many rounds running the test must hold


class Offer(NamedTuple):
    """The outcome of a local solve, by slot."""

    value: Floats  # the proposal v̂
    price: Floats  # what one more unit of it would cost the agent


class Residuals(NamedTuple):
    """How far the ends are from agreeing, over all the ends given."""

    mismatch: float  # the largest |v̂_i + v̂_j|, in the problem's units
    price_gap: float  # the largest difference between two ends' marginal prices
    worth: float  # Σ |price × mismatch| over links: how much cost the mismatch can hide

    def excess(self, problem: Problem, cost: float) -> float:
        """The smallest `tol` at which the test holds."""
        cost = max(abs(cost), LEAST_COST * problem.cost)
        ratios = self.mismatch / problem.quantity, self.price_gap / problem.price
        return float(np.max([*ratios, 2 * self.worth / cost]))


def residuals(ends: Ends, mine: Offer, theirs: Offer) -> Residuals:
    if not ends.size:
        return Residuals(0.0, 0.0, 0.0)
    mismatch = mine.value + theirs.value
    worth = np.add.reduceat(mismatch * (mine.price + theirs.price), ends.edges[:-1])
    return Residuals(
        float(np.abs(ends.inverse_root @ mismatch).max()),
        float(np.abs(ends.root_transposed @ (mine.price - theirs.price)).max()),
        float(np.abs(worth).sum()) / 4,  # the mean of two prices, and two ends to a link
    )
