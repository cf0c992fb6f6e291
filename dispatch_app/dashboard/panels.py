"""Every panel, by tab. The page and the report are both made from this list."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from dispatch_app.dashboard import figures, tabular
from dispatch_app.dashboard.figures.style import cursor, edges

if TYPE_CHECKING:
    from dispatch_app.comparison import Comparison
    from dispatch_app.result import Result


@dataclass(frozen=True)
class View:
    """A run, and what the reader chose to see of it."""

    result: Result
    comparison: Comparison | None
    period: int = 0
    agent: str = ""
    colour: str = "price"
    stack: str = "technology"
    frame: int = -1
    table: str = "dispatch"
    earlier: Mapping[str, tuple[Result, Result | None]] = field(default_factory=dict)
    extras: Mapping[str, Any] = field(default_factory=dict)  # what jobs added, by their kind

    @property
    def baseline(self) -> Result | None:
        return self.comparison.baseline if self.comparison else None

    @property
    def day(self) -> bool:
        return len(self.result.dispatch) > 1

    @property
    def now(self) -> Any:
        start, end = edges(self.result)[self.period : self.period + 2]
        return start + (end - start) / 2

    @property
    def recorded(self) -> bool:
        return self.result._replay is not None


@dataclass(frozen=True)
class Panel:
    name: str
    title: str
    caption: str
    # Gives a figure or a table; or a sentence in its place; or nothing, if it does not apply.
    draw: Callable[[View], Any]
    uses: tuple[str, ...] = ()  # the fields of View that it follows
    wide: bool = False
    height: int = 340  # in pixels; a table may need less
    is_table: bool = False


NO_BASELINE = "This run has no central solve to compare with."
NO_RECORD = "This run has no record of its rounds."

TABS: dict[str, tuple[Panel, ...]] = {
    "Overview": (
        Panel(
            "map", "Network", "Click a bus to look inside its agent.",
            lambda v: figures.network(v.result, v.period, v.colour),
            ("period", "colour"), height=420,
        ),
        Panel(
            "supply", "Supply and demand", "Who serves the load.",
            lambda v: cursor(figures.dispatch(v.result), v.now) if v.day
            else figures.dispatch(v.result, "agent"),
            ("period",), height=420,
        ),
        Panel(
            "keeps", "What an agent keeps", "Its own decisions, u. No neighbour sees them.",
            lambda v: figures.dispatch(v.result, agent=v.agent), ("agent",),
        ),
        Panel(
            "shares", "What it shares", "Only the power on its ties, and a price for it.",
            lambda v: figures.shared(v.result, v.agent) if len(v.result.shared) else None,
            ("agent",),
        ),
        Panel(
            "messages", "Its messages at this time",
            "A flow's v is in MW. The link's price is −2λ, divided by the period's hours.",
            lambda v: tabular.messages(v.result, v.agent, v.period)
            if len(v.result.shared) else None,
            ("agent", "period"), wide=True, is_table=True,
        ),
    ),
    "Dispatch": (
        Panel(
            "dispatch", "Supply against demand", "Charging and export count as negative.",
            lambda v: figures.dispatch(v.result, v.stack), ("stack",), wide=True, height=400,
        ),
        Panel(
            "storage", "Batteries", "The energy that each holds.",
            lambda v: figures.storage(v.result) if v.result.storage.size else None,
        ),
        Panel(
            "loading", "Fullest lines", "The highest loading that each reaches.",
            lambda v: figures.loading(v.result) if v.result.flows.size else None,
        ),
    ),
    "Prices": (
        Panel(
            "prices", "Bus prices", "What one more MWh would cost. Congestion pulls prices apart.",
            lambda v: figures.prices(v.result), wide=True, height=380,
        ),
        Panel(
            "heatmap", "Prices by bus", "Where and when energy is dear.",
            lambda v: figures.price_heatmap(v.result) if v.day else None, wide=True, height=380,
        ),
    ),
    "Negotiation": (
        Panel(
            "replay", "Replay", "Prices and flows as the agents saw them in one round.",
            lambda v: figures.replay(v.result, v.frame, v.period) if v.recorded else NO_RECORD,
            ("period", "frame"), height=400,
        ),
        Panel(
            "settling", "Link prices by round",
            "They settle on the central prices. On a congested tie, any price on the bar is right.",
            lambda v: figures.link_prices(v.result, v.baseline, v.period) if v.recorded else None,
            ("period",), height=420,
        ),
    ),
    "Comparison": (
        Panel(
            "convergence", "Convergence",
            "The theory bounds the running average by a multiple of 1/k.",
            lambda v: figures.convergence(v.result, v.baseline, v.earlier)
            if v.result.rounds else None,
            ("earlier",), wide=True, height=380,
        ),
        Panel(
            "totals", "Distributed beside central", "The agents never see the central answer.",
            lambda v: tabular.side_by_side(v.result, v.comparison) if v.comparison else NO_BASELINE,
            wide=True, is_table=True,
        ),
        Panel(
            "parity", "Value by value",
            "Equal values lie on the line. Where several dispatches cost the same, they need not.",
            lambda v: v.baseline and figures.parity(v.result, v.baseline), wide=True, height=300,
        ),
    ),
    "Resilience": (
        Panel(
            "sweep", "Rounds on a failing network",
            "This run again at other reliabilities: the median over the seeds, and their range.",
            lambda v: figures.resilience(v.extras["sweep"]) if "sweep" in v.extras
            else "Choose the reliabilities and start the sweep.",
            ("extras",), wide=True, height=380,
        ),
    ),
    "Tables": (
        Panel(
            "tables", "Tables",
            "Click a header to sort. Large tables are thinned here, and whole in the download.",
            lambda v: tabular.table(v.result, v.table), ("table",),
            wide=True, height=480, is_table=True,
        ),
    ),
}  # fmt: skip
