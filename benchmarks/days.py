"""Synthetic days for grids that have none."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from grids import sources
from grids.grid import Grid


def case118_with_batteries(hours: int = 24) -> Grid:
    net = sources.load("case118").net
    for n, bus in enumerate(range(7, 118, 15)):
        mw = 40.0 + 10 * n
        pp.create_storage(
            *(net, bus, 0, 4 * mw),
            **{"soc_percent": 50, "min_p_mw": -mw, "max_p_mw": mw, "controllable": True},
            **{"charge_efficiency": 0.96, "discharge_efficiency": 0.95},
        )
    return with_daily_load(net, hours)


def with_daily_load(grid: Any, hours: int) -> Grid:
    net = sources.load(grid).net
    hour = np.arange(hours)[:, None]
    shape = 0.8 + 0.2 * np.sin((hour - 10) * np.pi / 12) + 0.05 * np.sin(hour * np.pi / 5.3)
    noise = np.random.default_rng(0).uniform(0.97, 1.03, (hours, len(net.load)))
    profiles = pd.DataFrame(
        shape * noise * net.load.p_mw.to_numpy(),
        pd.date_range("2026-06-01", periods=hours, freq="h", name="time"),
        [f"load.{index}.p_mw" for index in net.load.index],
    )
    return sources.load(net, profiles)


def repeated(day: Grid, count: int) -> Grid:
    profiles = pd.concat([day.profiles] * count)
    profiles.index = pd.date_range(profiles.index[0], periods=len(profiles), freq="h", name="time")
    return sources.load(day.net, profiles)
