"""The live display of a run, and Ctrl-C."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from dispatch_app.cli.common import console

if TYPE_CHECKING:
    from dispatch_app.api import Progress
    from dispatch_app.solver.negotiation import Round


@contextmanager
def live_progress(tol: float) -> Iterator[Progress]:
    """Once rounds have begun, Ctrl-C ends the run after the current one; a second ends it now."""
    from rich import progress as bars

    screen, stop, shown = console(stderr=True), threading.Event(), 0.0
    usual = signal.getsignal(signal.SIGINT)
    columns = bars.SpinnerColumn(), bars.BarColumn(20), "{task.description}"
    display = bars.Progress(
        *columns, console=screen, transient=True, disable=not screen.is_terminal
    )
    task = display.add_task("Setting up (the first run also compiles the solver)", total=None)

    def interrupt(*_: object) -> None:
        stop.set()
        signal.signal(signal.SIGINT, usual)

    def progress(history: Sequence[Round]) -> bool:
        nonlocal shown
        if not shown and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, interrupt)
        if time.monotonic() > shown + 0.1:
            shown, row = time.monotonic(), history[-1]
            text = f"round {len(history):,}  cost {row.cost:,.2f}  mismatch {row.mismatch:.2g} MW"
            done = math.log(min(1.0, max(row.excess, tol))) / math.log(tol)
            display.update(task, description=text, total=1.001, completed=done)
        return stop.is_set()

    try:
        with display:
            yield progress
    finally:
        if signal.getsignal(signal.SIGINT) is interrupt:
            signal.signal(signal.SIGINT, usual)
