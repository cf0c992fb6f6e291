"""A result in the terminal."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dispatch_app.cli.common import BAD_INPUT, NOT_CONVERGED, console
from grids.errors import InputError
from grids.wording import some

if TYPE_CHECKING:
    import pandas as pd
    from rich.table import Table

    from dispatch_app.comparison import Comparison
    from dispatch_app.operation.ac import ACCheck
    from dispatch_app.operation.settlement import Settlement
    from dispatch_app.result import Result

MOST_ROWS = 12


@dataclass
class Extras:
    comparison: Comparison | None = None
    ac_check: ACCheck | None = None
    settlement: Settlement | None = None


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


def facts(result: Result, extras: Extras) -> dict[str, Any]:
    names = "status message cost rounds mismatch_mw seconds lower_bound notes"
    found = {name: getattr(result, name) for name in names.split()}
    if comparison := extras.comparison:
        differences = {k: v for k, v in vars(comparison).items() if k != "baseline"}
        found["comparison"] = {"central_cost": comparison.baseline.cost, **differences}
    if check := extras.ac_check:
        found["ac_check"] = {
            "ok": check.ok,
            "min_vm_pu": check.voltages.min(axis=None),
            "max_vm_pu": check.voltages.max(axis=None),
            "voltage_error_pu": check.voltage_error_pu,
            "losses_mw": check.losses_mw.tolist(),
            "slack_deviation_mw": check.slack_deviation_mw.tolist(),
            "violations": records(check.violations.set_index("time")),
        }
    if settlement := extras.settlement:
        found["settlement"] = {
            "agents": records(settlement.agents),
            "trades": records(settlement.trades),
            "congestion_rent": settlement.congestion_rent,
        }
    return found


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows as JSON data."""
    rows = table.reset_index().to_dict("records")
    return [
        {k: v.isoformat() if hasattr(v, "isoformat") else v for k, v in r.items()} for r in rows
    ]


def show(result: Result, extras: Extras) -> None:
    screen, case = console(), result._case
    sizes = {
        "bus(es)": len(result.owners),
        "agent(s)": len(case.partition.names),
        "tie(s)": result.link_prices.shape[1],
        "period(s)": len(result.dispatch),
    }
    counts = (
        f"{n:,} {what.split('(')[0] if n == 1 else what.replace('(', '')[:-1]}"
        for what, n in sizes.items()
    )
    screen.print(f"{case.source.name}: {', '.join(counts)}", style="bold")
    took = f"{result.rounds:,} rounds ({result.seconds:.2g} s)"
    if result.converged:
        screen.print(
            f"Converged in {took}." if result.rounds else result.message, style="bold green"
        )
    else:
        screen.print(f"NOT converged after {took}. {result.message}", style="bold red")
        screen.print("The figures below are where the run stopped, not a dispatch to use.")
    screen.print(pairs(_headline(result)), "", _agents(result), sep="\n")
    if extras.comparison:
        screen.print("\nAgainst the centralized OPF", style="bold")
        screen.print(pairs(_differences(extras.comparison)))
    if check := extras.ac_check:
        verdict = "every limit holds" if check.ok else f"{len(check.violations):,} violation(s)"
        screen.print(f"\nAC check: {verdict}", style="bold green" if check.ok else "bold red")
        screen.print(pairs(_ac_totals(result, check)), *_violations(check), sep="\n")
    if extras.settlement:
        screen.print("\nSettlement (a negative payment is an income)", style="bold")
        screen.print(*_settlement(extras.settlement), sep="\n")
    for note in result.notes:
        screen.print(f"Note: {note}", style="yellow")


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


def _headline(result: Result) -> dict[str, str]:
    from dispatch_app import tables

    rows = {"Cost": f"{result.cost:,.2f}"}
    if result.lower_bound is not None:
        rows["Lower bound"] = f"{result.lower_bound:,.2f}"
        if result.converged and result.proven_gap is not None:
            rows["Lower bound"] += f" (proven gap {result.proven_gap:.1e})"
    rows["Worst mismatch"] = f"{result.mismatch_mw:.2g} MW"
    rows["Bus prices"] = f"{span(result.prices)} per MWh"
    if not result.voltages.empty:
        rows["Voltages"] = f"{span(result.voltages, '.4f')} pu"
        rows["Losses"] = f"{result._case.network.hours @ result.losses.sum(axis=1):.4g} MWh"
    if result.rounds:
        sent, delivered = result.history[["sent", "delivered"]].sum()
        rows["Messages"] = f"{sent:,} sent, {sent - delivered:,} lost"
        if result._case.options.accelerate:
            rows["Messages"] += ", including the sums over all agents that acceleration needs"
    if congested := tables.at_limit(result):
        rows["At their limit"] = some(congested, 8)
    return rows


def _agents(result: Result) -> Table:
    import numpy as np

    network, partition = result._case.network, result._case.partition
    mw, names = result.dispatch[list(network.units.keys)].to_numpy(), partition.names
    supply, demand = (
        np.bincount(partition.owner[network.units.node], network.hours @ side.clip(0), len(names))
        for side in (mw, -mw)
    )
    price = result.prices.mean().groupby(result.owners).mean()
    digits = int(np.clip(4 - np.log10(max(supply.max(), 1e-3)), 1, 6))
    rows = (
        (name, *(f"{e:z,.{digits}f}" for e in energies), f"{price[name]:z,.2f}")
        for name, *energies in zip(names, supply, demand, supply - demand, strict=True)
    )
    return columns(("Agent", "Supply MWh", "Demand MWh", "Net export MWh", "Mean price"), rows)


def _ac_totals(result: Result, check: ACCheck) -> dict[str, str]:
    rows = {
        "Voltages": f"{span(check.voltages, '.4f')} pu",
        "Losses": f"{(check.losses_mw * result._case.network.hours).sum():.4g} MWh",
        "Slack's deviation": f"{span(check.slack_deviation_mw, '+.3g')} MW",
    }
    if check.voltage_error_pu is not None:
        rows["Voltages"] += f", within {check.voltage_error_pu:.1g} pu of the plan"
    return rows if check.losses_mw.notna().any() else {}


def _violations(check: ACCheck) -> list[Table]:
    """Each element's worst, the worst first."""
    found = check.violations.assign(excess=lambda v: (v.value / v.limit - 1).abs().fillna(1e9))
    found["periods"] = found.groupby("element").time.transform("size")
    worst = found.sort_values("excess", ascending=False, kind="stable").drop_duplicates("element")
    styles = {"vm_pu": "{:.4f} pu", "loading_percent": "{:.1f}%"}
    rows = [
        (
            v.element,
            *(styles.get(v.quantity, v.quantity).format(x) for x in (v.value, v.limit)),
            f"{v.time:%Y-%m-%d %H:%M}" if v.time else "",
            str(v.periods),
        )
        for v in worst.itertuples()
    ]
    return [columns(("Violation at", "Worst", "Limit", "When", "Periods"), rows)] if rows else []


def _settlement(settlement: Settlement) -> list[Table | str]:
    money = settlement.agents[["cost", "payment", "net_cost", "alone", "gain"]]
    agents = [
        (name, *(f"{x:z,.2f}" if x == x else "–" for x in row)) for name, *row in money.itertuples()
    ]
    trades = [
        (*pair, f"{bought:,.4g}", f"{sold:,.4g}", f"{payment:z,.2f}")
        for pair, bought, sold, payment in settlement.trades.round(6).itertuples()
        if payment > 0
    ]
    rows = {f"Price of {n}": f"{span(part)} per MWh" for n, part in settlement.price_parts.items()}
    rows["Congestion rent"] = f"{settlement.congestion_rent:z,.2f}"
    if money.alone.isna().any():
        rows["–"] = "cannot keep to its limits without its ties"
    return [
        columns(("Agent", "Own cost", "Payment", "Net cost", "Alone", "Gain"), agents),
        "",
        columns(("Payer", "Neighbour", "Bought MWh", "Sold MWh", "Payment"), trades),
        "",
        pairs(rows),
    ]


def _differences(comparison: Comparison) -> dict[str, str]:
    rows = {
        "Central cost": f"{comparison.baseline.cost:,.2f} (gap {comparison.cost_gap:+.1e})",
        "Dispatch": f"differs by at most {comparison.dispatch_mw:.2g} MW",
        "Flows": f"differ by at most {comparison.flows_mw:.2g} MW",
        "Prices": f"differ by at most {comparison.price_per_mwh:.2g} per MWh",
    }
    for name, cost in comparison.pandapower.items():
        rows[name] = f"not comparable: {cost}" if isinstance(cost, str) else f"{cost:,.2f}"
    return rows
