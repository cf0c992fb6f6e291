"""A result in the terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from dispatch_app.cli.common import console

if TYPE_CHECKING:
    from rich.table import Table

    from dispatch_app.comparison import Comparison
    from dispatch_app.result import Result

MOST_AGENTS = 12


def facts(result: Result, comparison: Comparison | None) -> dict[str, Any]:
    names = (
        "status",
        "message",
        "cost",
        "rounds",
        "mismatch_mw",
        "seconds",
        "lower_bound",
        "notes",
    )
    found = {name: getattr(result, name) for name in names}
    if comparison:
        differences = {k: v for k, v in vars(comparison).items() if k != "baseline"}
        found["comparison"] = {"central_cost": comparison.baseline.cost, **differences}
    return found


def show(result: Result, comparison: Comparison | None) -> None:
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
        screen.print(f"Converged in {took}.", style="bold green")
    else:
        screen.print(f"NOT converged after {took}. {result.message}", style="bold red")
        screen.print("The figures below are where the run stopped, not a dispatch to use.")
    screen.print(pairs(_headline(result)), "", _agents(result), sep="\n")
    if comparison:
        screen.print("\nAgainst the centralized OPF", style="bold")
        screen.print(pairs(_differences(comparison)))
    for note in result.notes:
        screen.print(f"Note: {note}", style="yellow")


def pairs(rows: dict[str, str]) -> Table:
    from rich.table import Table

    table = Table(box=None, show_header=False)
    for row in rows.items():
        table.add_row(*row)
    return table


def _headline(result: Result) -> dict[str, str]:
    rows = {"Cost": f"{result.cost:,.2f}"}
    if result.lower_bound is not None:
        rows["Lower bound"] = f"{result.lower_bound:,.2f}"
        if result.converged and result.proven_gap is not None:
            rows["Lower bound"] += f" (proven gap {result.proven_gap:.1e})"
    rows["Worst mismatch"] = f"{result.mismatch_mw:.2g} MW"
    rows["Bus prices"] = f"{result.prices.min(axis=None):z,.2f} to "
    rows["Bus prices"] += f"{result.prices.max(axis=None):z,.2f} per MWh"
    if result.rounds:
        sent, delivered = result.history[["sent", "delivered"]].sum()
        rows["Messages"] = f"{sent:,} sent, {sent - delivered:,} lost"
        if result._case.options.accelerate:
            rows["Messages"] += ", including the sums over all agents that acceleration needs"
    branches = result._case.network.branches
    flows = result.flows[list(branches.keys)]
    full = ((flows > 0.999 * branches.max_mw) | (flows < 0.999 * branches.min_mw)) & (flows != 0)
    if congested := list(flows.columns[full.any()]):
        more = f" and {len(congested) - 8} more" * (len(congested) > 8)
        rows["At their limit"] = ", ".join(congested[:8]) + more
    return rows


def _agents(result: Result) -> Table:
    import numpy as np
    from rich import box
    from rich.table import Table

    network, partition = result._case.network, result._case.partition
    mw, names = result.dispatch[list(network.units.keys)].to_numpy(), partition.names
    supply, demand = (
        np.bincount(partition.owner[network.units.node], network.hours @ side.clip(0), len(names))
        for side in (mw, -mw)
    )
    price = result.prices.mean().groupby(result.owners).mean()
    table = Table("Agent", box=box.SIMPLE_HEAD, show_edge=False)
    for title in ("Supply MWh", "Demand MWh", "Net export MWh", "Mean price"):
        table.add_column(title, justify="right")
    digits = int(np.clip(4 - np.log10(max(supply.max(), 1e-3)), 1, 6))
    for n, name in enumerate(names[:MOST_AGENTS]):
        energies = (f"{e:z,.{digits}f}" for e in (supply[n], demand[n], supply[n] - demand[n]))
        table.add_row(name, *energies, f"{price[name]:z,.2f}")
    if len(names) > MOST_AGENTS:
        table.add_row(f"… and {len(names) - MOST_AGENTS} more")
    return table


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
