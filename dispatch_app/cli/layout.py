"""The output that `solve` and `simulate` share: flags, files, and tables in the terminal."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dispatch_app.cli.common import BAD_INPUT, NOT_CONVERGED
from grids.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from rich.table import Table


MOST_ROWS = 12


def add_output(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("output")
    add = group.add_argument
    add("--out", metavar="DIR", type=Path, help="save the tables and a record of the run")
    add("--json", action="store_true", help="print one JSON object in place of the summary")
    add("--check-ac", action="store_true", help="run the AC power flow on each period's dispatch")
    return group


@dataclass
class Output:
    """Writes files at once and reports on them last, so that a failure costs no summary."""

    saved: list[Path] = field(default_factory=list)
    failures: list[InputError] = field(default_factory=list)

    def write(self, path: Path | None, how: Callable[[Path], None]) -> None:
        try:
            if path:
                how(path)
                self.saved.append(path)
        except InputError as failure:
            self.failures.append(failure)

    def finish(self, success: bool, quiet: bool) -> int:
        """The exit code."""
        for path in [] if quiet else self.saved:
            print(f"Saved to {path}")
        for failure in self.failures:
            print(f"Error: {failure}", file=sys.stderr)
        return BAD_INPUT if self.failures else 0 if success else NOT_CONVERGED


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows as JSON data."""
    rows = table.reset_index().to_dict("records")
    return [
        {k: v.isoformat() if hasattr(v, "isoformat") else v for k, v in r.items()} for r in rows
    ]


def pairs(rows: dict[str, str]) -> Table:
    from rich.table import Table

    table = Table(box=None, show_header=False)
    for row in rows.items():
        table.add_row(*row)
    return table


def columns(titles: Sequence[str], rows: Iterable[Sequence[str]], most: int = MOST_ROWS) -> Table:
    """A table of names, then numbers."""
    from rich import box
    from rich.table import Table

    table, rows = Table(titles[0], box=box.SIMPLE_HEAD, show_edge=False), list(rows)
    for title in titles[1:]:
        table.add_column(title, justify="right")
    for row in rows[:most]:
        table.add_row(*row)
    if len(rows) > most:
        table.add_row(f"… and {len(rows) - most} more")
    return table


def span(values: pd.DataFrame | pd.Series, style: str = "z,.2f") -> str:
    return f"{values.min(axis=None):{style}} to {values.max(axis=None):{style}}"
