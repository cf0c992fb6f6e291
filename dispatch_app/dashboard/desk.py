"""All that one server holds."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from dispatch_app.dashboard.inputs import Files
from dispatch_app.dashboard.jobs import Workshop
from dispatch_app.dashboard.panels import FIELD, TABS, Panel
from dispatch_app.dashboard.work import Run
from grids.errors import InputError

if TYPE_CHECKING:
    from dispatch_app.field.monitor import Monitor

HOME = "home"  # the key of the run that every page opens on


@dataclass(frozen=True)
class Desk:
    home: Run
    files: Files
    monitor: Monitor | None = None
    workshop: Workshop = field(default_factory=Workshop)

    @property
    def tabs(self) -> dict[str, tuple[Panel, ...]]:
        return ({"Field": FIELD} if self.monitor else {}) | TABS

    def kept(self, key: object) -> Run | None:
        found = self.home if key == HOME else self.workshop.products.get(key)
        return found if isinstance(found, Run) else None

    def run(self, key: object) -> Run:
        if run := self.kept(key):
            return run
        raise InputError("The server no longer holds this run. Run it again, or reload the page.")

    def extras(self, key: str, listed: dict[str, dict[str, str]] | None) -> dict[str, Any]:
        """What jobs have added to a run, by their kind."""
        found = {k: self.workshop.products.get(v) for k, v in (listed or {}).get(key, {}).items()}
        return {kind: product for kind, product in found.items() if product is not None}
