"""`dispatch solve`, and the commands that reopen what it saved."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import dispatch_app as da
from dispatch_app.cli import common
from dispatch_app.cli.progress import live_progress
from dispatch_app.options import Options

if TYPE_CHECKING:
    from dispatch_app.result import Result


def register(commands: common.Commands) -> None:
    parser = common.add_command(commands, "solve", solve)
    common.add_grid(parser)
    common.add_options(parser)
    parser.add_argument("--warm-start", metavar="DIR", help="start from a saved run's link state")
    _add_output(parser)
    for name, run in (("show", show), ("repeat", repeat)):
        parser = common.add_command(commands, name, run)
        parser.add_argument("folder", metavar="DIR", help="a folder written by --out")
        _add_output(parser)


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--compare", action="store_true", help="compare with the centralized OPF")
    add("--out", metavar="DIR", type=Path, help="save the tables and a record of the run")
    add("--report", metavar="FILE", type=Path, help="write a self-contained HTML report")
    add("--json", action="store_true", help="print one JSON object in place of the summary")


def solve(args: argparse.Namespace) -> int:
    """Dispatch a grid by the distributed method."""
    options = common.options_of(args)
    with live_progress(Options.of(options).tol) as progress:
        _check_output(args)
        start = da.load(args.warm_start) if args.warm_start else None
        result = da.solve(args.grid, args.profiles, warm_start=start, progress=progress, **options)
    return _present(result, args)


def show(args: argparse.Namespace) -> int:
    """Show a saved run."""
    return _present(da.load(args.folder), args)


def repeat(args: argparse.Namespace) -> int:
    """Run a saved run again, with its inputs, options and seed."""
    _check_output(args)
    return _present(da.load(args.folder).repeat(), args)


def _check_output(args: argparse.Namespace) -> None:
    """Before the run, so that none is wasted."""
    from dispatch_app.store import replaceable

    if args.out:
        replaceable(args.out)


def _present(result: Result, args: argparse.Namespace) -> int:
    from dispatch_app.cli import summary

    if args.out:
        result.save(args.out)
    comparison = da.compare(result) if args.compare or args.report else None
    if args.report:
        from dispatch_app.dashboard.report import write_report

        write_report(result, comparison, args.report)
    if args.json:
        common.emit_json(**summary.facts(result, comparison))
    else:
        summary.show(result, comparison)
        for path in filter(None, (args.out, args.report)):
            print(f"Saved to {path}")
    return 0 if result.converged else common.NOT_CONVERGED
