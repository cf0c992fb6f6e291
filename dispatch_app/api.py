"""The Python interface."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from adapters.agents import make_agents
from adapters.problem import Agent, Problem
from dispatch_app import diagnosis, tables
from dispatch_app.case import Case
from dispatch_app.options import METHOD, NETWORK, PROBLEM, Options
from dispatch_app.replay import Recorder
from dispatch_app.result import Result
from dispatch_app.runner import run
from dispatch_app.solver.bound import lower_bound
from dispatch_app.solver.ends import joined
from dispatch_app.solver.local import LocalError
from dispatch_app.solver.negotiation import Negotiation, Round
from dispatch_app.solver.outcome import Outcome
from grids import sources
from grids.errors import InfeasibleError, InputError

# Called after each round with the history so far. If it returns True, the run stops.
Progress = Callable[[Sequence[Round]], bool | None]


def solve(
    grid: Any,
    profiles: Any = None,
    *,
    warm_start: Result | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Dispatch a grid by agents that agree only on what crosses their ties.

    `grid` is a pandapower net, a path or a catalogue name; `profiles` is a DataFrame or a path.
    The options are the flags of `dispatch solve`: agents, physics, lost_load_price,
    default_prices, load_scale, changes; method, accelerate, step, tol, max_rounds; link_up,
    agent_up, burst, outages and seed.
    """
    checked = Options.of(options)
    if warm_start is not None and not (isinstance(warm_start, Result) and warm_start.rounds):
        raise InputError("warm_start must be the result of an earlier distributed run.")
    start = None if warm_start is None else warm_start.shared
    return distributed(Case(sources.load(grid, profiles), checked), start, progress)


def solve_central(grid: Any, profiles: Any = None, **options: Any) -> Result:
    """The centralized OPF. It takes the options of `solve` that describe the problem."""
    checked = Options.of(options, PROBLEM)
    return central(Case(sources.load(grid, profiles), checked))


def solve_problem(problem: Problem | Sequence[Agent], **options: Any) -> Outcome:
    """Run the method on any problem of the paper's form, with the method and network options."""
    checked = Options.of(options, METHOD, NETWORK)
    try:
        return run(problem if isinstance(problem, Problem) else Problem.of(problem), checked)
    except LocalError as error:
        kind = InfeasibleError if error.reason == "infeasible" else InputError
        raise kind(f"The own problem of {error.agent} is {error.reason}.") from None


def distributed(
    case: Case, start: pd.DataFrame | None = None, progress: Progress | None = None
) -> Result:
    network, physics, began = case.network, case.options.physics, time.perf_counter()
    agents = make_agents(network, case.partition, physics)
    if start is not None:
        agents = agents.starting_from(start)
    recorder, doctor = Recorder(agents), diagnosis.Doctor(network, physics)

    def watch(negotiation: Negotiation) -> bool | None:
        recorder.watch(negotiation)
        doctor.watch(negotiation.history)
        return progress(negotiation.history) if progress else None

    try:
        outcome = run(agents.problem, case.options, watch)
    except LocalError as error:
        doctor.examine()
        raise InputError(f"The own problem of {error.agent} is {error.reason}.") from None
    if outcome.status not in ("converged", "interrupted"):
        doctor.examine()

    by_agent = outcome.decisions, outcome.multipliers
    solution = agents.solution(*(joined(list(values.values())) for values in by_agent))
    return Result(
        status=outcome.status,
        message=outcome.message,
        rounds=outcome.rounds,
        mismatch_mw=outcome.mismatch,
        lower_bound=lower_bound(agents.problem, outcome),
        history=outcome.history.rename(columns=lambda c: c.replace("mismatch", "mismatch_mw")),
        **tables.common_fields(case, solution),
        **tables.link_fields(agents, outcome),
        _start=start,
        _replay=recorder.finish(),
        seconds=time.perf_counter() - began,
    )


def central(case: Case) -> Result:
    from dispatch_app.baseline import NoOptimumError, optimise

    network, physics, began = case.network, case.options.physics, time.perf_counter()
    try:
        solution = optimise(network, physics)
    except NoOptimumError as status:
        diagnosis.Doctor(network, physics).examine()
        raise InputError(
            f"The central solvers ended with {status}, though the grid looks feasible. "
            "Check it for extreme reactances, limits or prices."
        ) from None
    return Result(
        status="converged",
        message="Solved centrally.",
        link_prices=tables.central_link_prices(case, solution),
        **tables.common_fields(case, solution),
        seconds=time.perf_counter() - began,
    )
