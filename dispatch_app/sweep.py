"""The same grid, solved over a range of network reliabilities and seeds."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from dispatch_app import api, values
from dispatch_app.options import Options
from grids import sources
from grids.errors import InputError

COLUMNS = ["link_up", "agent_up", "alpha", "seed", "status", "rounds", "cost"]


def sweep(
    grid: Any,
    profiles: Any = None,
    *,
    link_up: float | Iterable[float] = (1.0, 0.8, 0.6, 0.4),
    agent_up: float | Iterable[float] = (1.0,),
    seeds: int = 5,
    progress: Callable[[int, int], bool | None] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """A row per run. If `progress(done, total)` returns True, the rows so far are returned."""
    first, source = Options.of(options).seed, sources.load(grid, profiles)
    try:
        axes = [np.atleast_1d(values.chances(axis)).tolist() for axis in (link_up, agent_up)]
        runs = list(product(*axes, range(first, first + values.whole(1)(seeds))))
    except ValueError as expected:
        raise InputError(f"A sweep needs {expected}.") from None
    rows: list[tuple[Any, ...]] = []

    def cancelled(*_: object) -> bool:
        return bool(progress and progress(len(rows), len(runs)))

    for beta, gamma, seed in runs:
        chosen = options | {"link_up": beta, "agent_up": gamma, "seed": seed}
        result = api.solve(source, progress=cancelled, **chosen)
        if result.status == "interrupted":
            break
        rows.append((beta, gamma, beta * gamma**2, seed, result.status, result.rounds, result.cost))
        if cancelled():
            break
    return pd.DataFrame(rows, columns=COLUMNS)
