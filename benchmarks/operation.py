"""Rounds and accuracy of the operator's features."""

from __future__ import annotations

from typing import Any

import dispatch_app as da
from benchmarks.common import table


def feeders() -> str:
    rows = []
    for grid in ("tutorial", "microgrid", "island", "simbench:1-LV-rural1--2-sw"):
        result = da.solve(grid, physics="lindistflow")
        assert result.converged
        errors = da.compare(result).cost_gap, da.check_ac(result).voltage_error_pu
        counts = result.rounds, da.solve(grid).rounds
        rows.append([f"`{grid}`", *counts, *(f"{error:.0e}" for error in errors)])
    header = "Rounds under `dc`", "Cost against central", "Largest voltage error, pu"
    return table(["Grid", "Rounds", *header], rows)


def rolling() -> str:
    settings: dict[str, dict[str, Any]] = {
        "none": {},
        "`--window 8`": {"window": 8},
        "`--forecast-error 0.1`": {"forecast_error": 0.1},
    }
    rows = []
    for flags, given in settings.items():
        warm, cold = (da.simulate("microgrid", cold=cold, **given) for cold in (False, True))
        costs = (f"{cost:,.2f}" for cost in (warm.cost, warm.foresight_cost))
        rows.append([flags, *costs, warm.rounds, cold.rounds])
    return table(["Flags", "Cost", "One-shot optimum", "Rounds", "Rounds with `--cold`"], rows)
