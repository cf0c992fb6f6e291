"""What a Dask cluster gains and costs, and what a poor network costs.

python -m benchmarks.cluster
"""

from __future__ import annotations

import logging
import statistics
import time
from typing import Any

import numpy as np
import pandas as pd

import dispatch_app as da
from adapters.agents import make_agents
from adapters.problem import Problem
from dispatch_app import runner
from dispatch_app.case import Case
from dispatch_app.options import Options
from grids import sources

ROUNDS = 60
SEEDS = 100
SIZES = [
    ("case118", 4, 1),
    ("case118", 4, 24),
    ("case300", 6, 24),
    ("case300", 6, 72),
    ("case300", 6, 168),
    ("case300", 6, 720),
]


def problem_of(grid: str, agents: Any, periods: int = 1) -> Problem:
    source = sources.load(grid)
    if periods > 1:
        loads, times = source.net.load.p_mw, pd.date_range("2026", periods=periods, freq="h")
        shape = 0.85 + 0.1 * np.sin(np.arange(periods) * np.pi / 12)
        columns = [f"load.{n}.p_mw" for n in loads.index]
        source = sources.load(source, pd.DataFrame(np.outer(shape, loads), times, columns))
    case = Case(source, Options.of({"agents": agents}))
    return make_agents(case.network, case.partition, "dc").problem


def sweep_seconds(cluster: str | None) -> float:
    options: dict[str, Any] = {"link_up": [0.8, 0.6, 0.4, 0.3], "cluster": cluster}
    da.sweep("microgrid", seeds=1, **options)  # start the workers, and load the solver on each
    began = time.perf_counter()
    table = da.sweep("microgrid", seeds=10, **options)
    assert (table.status == "converged").all()
    return time.perf_counter() - began


def round_ms(problem: Problem, cluster: str | None) -> float:
    """The mean after the first round, which also moves the data and factorises."""
    times: list[float] = []
    options = Options(tol=1e-9, max_rounds=ROUNDS, cluster=cluster)
    runner.run(problem, options, lambda _: times.append(time.perf_counter()))
    return 1000 * float(np.diff(times).mean())


def sweeps() -> list[str]:
    alone, one, two = map(sweep_seconds, (None, "local:1", "local:2"))
    return [
        "| A sweep of 40 runs of the microgrid's day | Seconds | Speed against one worker |",
        "|---|---|---|",
        f"| No cluster | {alone:.1f} | {one / alone:.2f} |",
        f"| One worker | {one:.1f} | 1 |",
        f"| Two workers (target: 1.6) | {two:.1f} | {one / two:.2f} |",
    ]


def rounds() -> list[str]:
    lines = [
        "| Grid / agents / periods | Variables | One process, ms per round | One worker "
        "| Two workers | Speed of two workers against one process |",
        "|---|---|---|---|---|---|",
    ]
    overheads, pays, would_pay = [], [], []
    for grid, agents, periods in SIZES:
        problem = problem_of(grid, agents, periods)
        size = sum(len(agent.linear) for agent in problem.agents)
        alone, one, two = (round_ms(problem, where) for where in (None, "local:1", "local:2"))
        overheads.append(two - alone)
        pays += [size] * (two < alone)
        would_pay += [size] * (alone / 2 > one - alone)
        cells = f"{size:,} | {alone:.2f} | {one:.2f} | {two:.2f} | {alone / two:.2f}"
        lines.append(f"| {grid} / {agents} / {periods} | {cells} |")
    here, apart = (f"from {min(s):,} variables" if s else "at no size" for s in (pays, would_pay))
    return [
        *lines,
        "",
        f"Two workers add {overheads[0]:.1f} ms to a round of the smallest grid. Sharing this "
        f"machine, they pay off {here}. With a machine each, they would pay off {apart} "
        "(an estimate: half the round, plus one worker's measured overhead).",
    ]


def networks() -> list[str]:
    lines = [
        f"| Grid / agents | Method | Rounds, no faults | `loss=0.3, delay=3`: converged of {SEEDS} "
        "| Median rounds | Most | Worst cost gap |",
        "|---|---|---|---|---|---|---|",
    ]
    for grid, agents in (("case30", 3), ("case118", 4), ("microgrid", "auto")):
        problem, best = problem_of(grid, agents), da.solve_central(grid).cost
        for method in ("dal", "admm"):
            calm = da.solve_problem(problem, method=method).rounds
            runs = [
                da.solve_problem(problem, method=method, loss=0.3, delay=3, seed=seed)
                for seed in range(SEEDS)
            ]
            taken, gap = [run.rounds for run in runs], max(abs(r.cost / best - 1) for r in runs)
            converged = sum(run.status == "converged" for run in runs)
            cells = f"{converged} | {statistics.median(taken):,.0f} | {max(taken):,} | {gap:.0e}"
            lines.append(f"| {grid} / {len(problem.agents)} | {method} | {calm} | {cells} |")
    return lines


def main() -> str:
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # or two clusters chatter at exit
    text = "\n\n".join("\n".join(table()) for table in (sweeps, rounds, networks))
    print(text)
    return text


if __name__ == "__main__":
    main()
