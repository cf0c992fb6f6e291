"""The rolling horizon: plan ahead, apply the first period, carry the state on, and plan again."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from adapters import subset
from adapters.extract import build_network
from adapters.network import Network
from adapters.problem import Floats
from dispatch_app import planning, tables, values
from dispatch_app.case import Case
from dispatch_app.operation import balancing
from dispatch_app.operation.events import Event, read_event, with_events
from dispatch_app.operation.forecasts import forecast_of
from dispatch_app.operation.simulation import Simulation
from dispatch_app.options import Options
from dispatch_app.planning import Plan
from grids import sources
from grids.errors import InfeasibleError, InputError
from grids.grid import Grid


class Settings(NamedTuple):
    window: int
    events: list[Event]
    central: bool
    cold: bool


class State(NamedTuple):
    """What one period hands on to the next."""

    energy_mwh: Floats  # by battery
    unit_mw: Floats
    owed_mwh: Floats  # by unit


class Step(NamedTuple):
    row: dict[str, Any]  # of the timeline
    tables: dict[str, pd.DataFrame]
    state: State


def simulate(
    grid: Any,
    profiles: Any = None,
    *,
    window: int | None = None,
    forecast: Any = None,
    forecast_error: float = 0.0,
    events: str | Sequence[str] = (),
    central: bool = False,
    cold: bool = False,
    progress: Callable[[int, int], bool | None] | None = None,
    **options: Any,
) -> Simulation:
    """Operate a grid period by period, planning `window` periods ahead (by default, a day).

    `profiles` is what happens. The planners measure the present, and for later periods believe
    `forecast`, a table like `profiles`, with a synthetic `forecast_error` such as 0.1 on top.
    `events` read like "line.3@14:00-16:00", "grid@18:00-" or "Village@10:00-12:00". `central`
    plans with the baseline, and `cold` without warm starts. The options are those of `solve`, with
    `max_rounds` for each period. If `progress(done, total)` returns True, the run stops.
    """
    case = Case(sources.load(grid, profiles), Options.of(options))
    given, began = case.network, time.perf_counter()
    if (count := len(given.hours)) < 2:
        raise InputError(f"{case.source.name} has a single period. Give it profiles to simulate.")
    window = round(24 / given.hours[0]) or 1 if window is None else window
    share = values.number("a share from 0 to 1", lambda x: 0 <= x <= 1)
    error = _checked("forecast_error", share, forecast_error)
    texts = _checked("events", values.texts, events)
    settings = Settings(
        _checked("window", values.whole(1), window),
        [read_event(text, given, case.partition) for text in texts],
        _checked("central", values.switch, central),
        _checked("cold", values.switch, cold),
    )
    expected = forecast_of(case.source, forecast, error, case.options.seed)
    price = case.options.lost_load_price or balancing.lost_load_price(given)
    both = _what_happens_then_what_is_expected(case, expected, price)

    steps: list[Step] = []
    status, message = "completed", "Every period was dispatched."
    try:
        for step in _roll(
            case, both, settings, lambda *_: progress and progress(len(steps), count)
        ):
            steps.append(step)
    except KeyboardInterrupt:
        if not steps:
            raise
    except InfeasibleError as reason:
        status, message = "infeasible", f"At {given.times[len(steps)]}: {reason}"
        if not steps:
            raise InfeasibleError(message) from None
    if status == "completed" and len(steps) < count:
        if not steps:
            raise InputError("The simulation was stopped before its first period.")
        status, message = (
            "interrupted",
            f"Stopped by the user after {len(steps)} of {count} periods.",
        )

    actual = with_events(subset.periods(both, np.arange(count)), settings.events)
    notes = [*dict.fromkeys(case.grid.notes + given.notes)]
    if not case.options.lost_load_price:
        notes.append(
            f"Without a lost_load_price, shedding load is taken to cost {price:,.6g} per MWh."
        )
    if error:
        notes.append("The forecast errors are synthetic.")
    return Simulation(
        status=status,
        message=message,
        **_outcome(actual, case.options.physics, steps),
        events=_event_table(actual, settings.events),
        notes=tuple(notes),
        _case=case,
        _settings=settings._asdict() | {"events": texts, "forecast_error": error},
        _forecast=expected.profiles,
        seconds=time.perf_counter() - began,
    )


def _checked(name: str, kind: values.Kind, value: Any) -> Any:
    try:
        return kind(value)
    except ValueError as expected:
        raise InputError(f"{name} must be {expected}, not {value!r}.") from None


def _what_happens_then_what_is_expected(case: Case, expected: Grid, price: float) -> Network:
    """One network with each period twice, so that any window is a choice of its rows."""
    times = case.network.times
    profiles = pd.concat([case.grid.profiles, Case(expected, case.options).grid.profiles])
    profiles.index = pd.date_range(times[0], periods=len(profiles), freq=times[1] - times[0])
    network = build_network(
        replace(case.grid, profiles=profiles), price, case.options.default_prices
    )
    return balancing.with_last_resorts(replace(network, times=times.append(times)), price / 2)


def _roll(
    case: Case, both: Network, settings: Settings, stop: Callable[..., Any]
) -> Iterator[Step]:
    count, physics, start = len(both.hours) // 2, case.options.physics, None
    state = State(both.batteries.start_mwh, both.units.previous_mw, np.zeros(len(both.units.keys)))
    for t in range(count):
        # An event becomes known as it begins, together with the time at which it will end.
        active = [event for event in settings.events if event.during[t]]
        rows = np.append(t, count + np.arange(t + 1, min(t + settings.window, count)))
        window = _from_state(with_events(subset.periods(both, rows), active, t), state)
        if settings.central:
            plan = planning.optimise(window, physics)
        else:
            options = _options(case.options, t, active)
            plan = planning.negotiate(window, case.partition, options, start, stop)
            if not settings.cold:
                start = pd.concat(
                    [plan.fields["shared"], tables.state(plan.network, plan.solution)], axis=1
                )
        if plan.status == "interrupted" or (t and stop()):
            return
        step = _apply(plan, physics, state)
        step.row["events"] = "; ".join(event.text for event in active)
        state = step.state
        yield step


def _from_state(window: Network, state: State) -> Network:
    """The window, starting from this state. Where a surprise leaves a ramp or a shifted load no
    way to comply, the unit's limits come first."""
    units, today = window.units, window.days()[0]
    reach_mw = window.ramp_mw()
    reach_mw[0] = units.ramp_mw_per_h * window.hours[0]
    reach_mw = reach_mw.cumsum(0)
    previous_mw = state.unit_mw.clip(
        (units.min_mw - reach_mw).max(0), (units.max_mw + reach_mw).min(0)
    )
    leeway = (
        np.where(units.shiftable, mw - units.planned_mw, 0) for mw in (units.min_mw, units.max_mw)
    )
    return replace(
        window,
        units=replace(units, previous_mw=previous_mw),
        batteries=replace(window.batteries, start_mwh=state.energy_mwh),
        owed_mwh=state.owed_mwh.clip(today @ next(leeway), today @ next(leeway)),
    )


def _options(options: Options, period: int, events: list[Event]) -> Options:
    options = replace(options, seed=options.seed + (period << 40))
    if silent := [f"{event.who}@1-" for event in events if event.kind == "silent"]:
        return replace(options, outages=[*options.outages, *silent], accelerate=False)
    return options


def _apply(plan: Plan, physics: str, before: State) -> Step:
    """The first period of the plan if it was agreed, or what the balancing rule makes of it."""
    network, planned_mw = plan.network, plan.solution.unit_mw[0]
    units, hours, applied = network.units, network.hours[0], plan
    if plan.status != "converged":
        applied = balancing.balanced(network, planned_mw, physics)
    mw, kinds = applied.solution.unit_mw[0], np.array(units.kinds)
    row = {
        "status": plan.status,
        "rounds": plan.rounds,
        "cost": applied.costs[0],
        "balancing_mwh": np.abs(mw - planned_mw).sum() * hours,
        "balancing_cost": applied.costs[0] - plan.costs[0],
        "shed_mwh": mw[kinds == "lost_load"].sum() * hours,
        "spilled_mwh": np.abs(mw[kinds == "spill"]).sum() * hours,
    }
    found = tables.by_period(applied.network, applied.solution)
    found["prices"] = tables.by_period(network, plan.solution)["prices"]
    limits = network.batteries.min_mwh, network.batteries.max_mwh
    owed_mwh = before.owed_mwh + (units.planned_mw[0] - mw) * hours * units.shiftable
    state = State(applied.solution.energy_mwh[0].clip(*limits), mw, owed_mwh)
    return Step(row, {name: table.iloc[:1] for name, table in found.items()}, state)


def _outcome(actual: Network, physics: str, steps: list[Step]) -> dict[str, Any]:
    """The totals and tables of these steps, beside perfect foresight if they are complete."""
    found = {name: pd.concat([step.tables[name] for step in steps]) for name in steps[0].tables}
    timeline = pd.DataFrame([step.row for step in steps], found["dispatch"].index)
    timeline.insert(3, "foresight_cost", np.nan)
    owed_mwh, foresight_cost, foresight_storage = 0.0, None, pd.DataFrame()

    def unfilled_mwh(energy_mwh: Floats) -> float:
        return float((actual.batteries.end_mwh - energy_mwh).clip(0).sum())

    if len(steps) == len(actual.hours):
        owed_mwh = (
            unfilled_mwh(steps[-1].state.energy_mwh) - steps[-1].state.owed_mwh.clip(max=0).sum()
        )
        with suppress(InfeasibleError, KeyboardInterrupt):  # the run stands without the comparison
            if (ideal := planning.optimise(actual, physics)).status == "converged":
                refill = actual.refill_price * unfilled_mwh(ideal.solution.energy_mwh[-1])
                foresight_cost, timeline["foresight_cost"] = (
                    float(ideal.costs.sum() + refill),
                    ideal.costs,
                )
                foresight_storage = tables.by_period(ideal.network, ideal.solution)["storage"]

    resorts = np.array(actual.units.keys)[np.isin(actual.units.kinds, balancing.LAST_RESORTS)]
    unused = [key for key in resorts if found["dispatch"][key].abs().max() < 1e-8]
    owed_cost = float(actual.refill_price * owed_mwh)
    return {name: table.drop(columns=unused, errors="ignore") for name, table in found.items()} | {
        "timeline": timeline,
        "cost": float(timeline["cost"].sum()) + owed_cost,
        "owed_mwh": float(owed_mwh),
        "owed_cost": owed_cost,
        "foresight_cost": foresight_cost,
        "foresight_storage": foresight_storage,
    }


def _event_table(network: Network, events: list[Event]) -> pd.DataFrame:
    times, step = network.times, network.times[1] - network.times[0]
    rows = [(e.kind, e.who, times[e.during][0], times[e.during][-1] + step) for e in events]
    index = pd.Index([event.text for event in events], name="event")
    return pd.DataFrame(rows, index, ["kind", "who", "start", "end"])
