"""The baseline against `rundcopp` on every bundled pandapower net under 3,000 buses.

Run `python -m benchmarks.bundled [NAME ...]`. It prints a Markdown table.
"""

from __future__ import annotations

import copy
import logging
import sys
import warnings

import pandapower as pp

import dispatch_app as da
from grids import catalogue
from grids.grid import Grid

MOST_BUSES = 3000
# What rundcopp assumes of a net without costs.
ONE_PER_MWH = {"ext_grid": 1, "gen": 1, "sgen": 1}


def rundcopp(grid: Grid) -> float | None:
    net = copy.deepcopy(grid.net)
    try:
        with warnings.catch_warnings(action="ignore"):
            pp.rundcopp(net)
    except pp.OPFNotConverged:
        return None
    return float(net.res_cost)


def baseline(grid: Grid) -> float | str:
    """The cost, or the first limit that is in the way."""
    costless = grid.net.poly_cost.empty and grid.net.pwl_cost.empty
    try:
        return da.solve_central(grid, default_prices=ONE_PER_MWH if costless else None).cost
    except da.InfeasibleError as error:
        limits = [line.lstrip("- ") for line in str(error).splitlines() if " limit of " in line]
        return "infeasible: " + next(iter(limits), str(error))


def main(names: list[str]) -> None:
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    print("| Net | rundcopp | Baseline | Relative difference |\n|---|---|---|---|")
    for name in names or [*catalogue.CASES, *catalogue.WITHOUT_COSTS]:
        grid = catalogue.load(name)
        if len(grid.net.bus) >= MOST_BUSES:
            continue
        theirs, ours = rundcopp(grid), baseline(grid)
        gap = f"{abs(theirs / ours - 1):.0e}" if theirs and isinstance(ours, float) else ""
        cells = (f"{c:.8g}" if isinstance(c, float) else c or "no solution" for c in (theirs, ours))
        print(f"| {name} | {' | '.join(cells)} | {gap} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
