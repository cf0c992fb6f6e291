"""How a run on a problem of the paper's form ended."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from adapters.problem import Floats


@dataclass(frozen=True)
class Outcome:
    status: str  # "converged" only if the stopping test holds
    message: str
    cost: float
    rounds: int
    mismatch: float
    history: pd.DataFrame
    # By agent:
    decisions: dict[str, Floats]
    average_decisions: dict[str, Floats]  # the running averages of Theorem 2
    multipliers: dict[str, Floats]  # what raising each row's limits by one would cost
    # By (agent, neighbour):
    shared: dict[tuple[str, str], Floats]  # v_i^j
    prices: dict[tuple[str, str], Floats]  # -(λ_i^j + λ_j^i)
