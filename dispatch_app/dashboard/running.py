"""Callbacks that fill the form, take uploads, and start, follow and cancel jobs."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from dash import Dash, Input, Output, State, no_update, set_props

from dispatch_app.dashboard import form, headline, inputs, work
from dispatch_app.dashboard.desk import Desk
from dispatch_app.dashboard.figures.rounds import progress
from dispatch_app.dashboard.jobs import Job
from grids import catalogue

STARTERS = ("run", "start-sweep", "open")


def alert(message: str) -> None:
    set_props("error", {"children": message, "hide": not message})


def register(app: Dash, desk: Desk) -> None:
    for kind in inputs.READERS:
        _files(app, desk, kind)
    _describe(app, desk)
    _start(app, desk)
    _follow(app, desk)


def _files(app: Dash, desk: Desk, kind: str) -> None:
    @app.callback(Output(kind, "data"), Input("files", "data"))
    def offer(uploaded: dict[str, dict[str, str]] | None) -> list[dict[str, Any]]:
        given = {key: f.name for key, f in desk.files.given.items() if f.kind == kind}
        return form.menu(kind, (uploaded or {}).get(kind, {}) | given)

    @app.callback(
        Output("files", "data", allow_duplicate=True),
        Output(kind, "value"),
        Input(f"upload-{kind}", "contents"),
        State(f"upload-{kind}", "filename"),
        State("files", "data"),
        prevent_initial_call=True,
    )
    def receive(contents: str | None, name: str, uploaded: dict[str, Any] | None) -> Any:
        if contents is None:
            return no_update
        set_props(f"upload-{kind}", {"contents": None})  # so that the same file can come again
        key = desk.files.receive(kind, contents, name)
        alert("")
        others = {k: v for k, v in (uploaded or {}).get(kind, {}).items() if v != name}
        return (uploaded or {}) | {kind: {key: name} | others}, key


def _describe(app: Dash, desk: Desk) -> None:
    @app.callback(
        Output("about-grid", "children"),
        Output("battery", "data"),
        Output("line", "data"),
        Input("grid", "value"),
    )
    def describe(choice: str | None) -> Any:
        if not choice:
            return no_update
        file = desk.files.find("grid", choice)
        about = {entry.name: entry.description for entry in catalogue.entries()}.get(file.name)
        return (
            about or headline.count(len(file.content.net.bus), "bus", "buses"),
            form.choices(inputs.parts(file.content, "storage")),
            form.choices(inputs.parts(file.content, "line", "trafo")),
        )


def _start(app: Dash, desk: Desk) -> None:
    def start(job: Job, do: Callable[[Job], Any]) -> None:
        set_props("job", {"data": desk.workshop.start(job, do)})
        set_props("burger", {"opened": False})
        alert("")

    fields = [State(name, "checked" if name == "accelerate" else "value") for name in form.FIELDS]

    @app.callback(Input("run", "n_clicks"), *fields, prevent_initial_call=True)
    def solve(_: int, *filled: Any) -> None:
        set_props("burger", {"opened": False})  # or the form would hide an error
        order = desk.files.order(dict(zip(form.FIELDS, filled, strict=True)))
        start(Job("run", f"Solving {order.grid.name}"), partial(work.solve, order))

    @app.callback(
        Input("upload-run", "contents"), State("upload-run", "filename"), prevent_initial_call=True
    )
    def reopen(contents: list[str] | None, names: list[str]) -> None:
        if contents:
            set_props("upload-run", {"contents": None})
            files = inputs.decode(contents, names)
            start(Job("run", "Opening a saved run"), partial(work.reopen, files))

    @app.callback(
        Input("start-sweep", "n_clicks"),
        State("shown", "value"),
        *(State(f"sweep-{name}", "value") for name in ("links", "agents", "seeds")),
        prevent_initial_call=True,
    )
    def sweep(_: int, shown: str, *axes: Any) -> None:
        start(Job("sweep", "Sweeping", shown), partial(work.resilience, desk.run(shown), *axes))


def _follow(app: Dash, desk: Desk) -> None:
    @app.callback(Input("cancel", "n_clicks"), State("job", "data"), prevent_initial_call=True)
    def cancel(_: int, key: str | None) -> None:
        if job := desk.workshop.jobs.get(key):
            job.cancelled = True

    @app.callback(
        Output("live", "hidden"),
        Output("tick", "max_intervals"),
        Output("upload-run", "disabled"),
        *(Output(name, "disabled") for name in STARTERS),
        Input("job", "data"),
        Input("tick", "n_intervals"),
        State("extras", "data"),
    )
    def follow(key: str | None, ticks: int, extras: dict[str, Any] | None) -> tuple[Any, ...]:
        """Each answer asks for one more tick, so that requests never pile up."""
        job = desk.workshop.jobs.get(key)
        going = job is not None and not job.done
        if job and going:
            _show(job)
        elif key:
            set_props("job", {"data": None})
            _deliver(job, extras or {})
        return not going, ticks + going, *[going] * (1 + len(STARTERS))


def _show(job: Job) -> None:
    job.watched, rows = time.monotonic(), job.history[:]
    stage = "Stopping" if job.cancelled else job.stage
    set_props("live-title", {"children": job.title})
    set_props("live-stage", {"children": stage + (f" · cost {rows[-1].cost:,.2f}" if rows else "")})
    set_props("live-share", {"value": max(100 * job.share, 3)})
    set_props("live-chart", {"hidden": not rows})
    set_props("live-figure", {"figure": progress([row.mismatch for row in rows])})


def _deliver(job: Job | None, extras: dict[str, Any]) -> None:
    if job is None or job.error:
        alert(job.error if job else "The run was lost, because the server has restarted.")
    elif job.kind == "run":
        set_props("finished", {"data": job.product})
    else:
        added = extras.get(job.of, {}) | {job.kind: job.product}
        set_props("extras", {"data": extras | {job.of: added}})
