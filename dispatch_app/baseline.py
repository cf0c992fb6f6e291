"""The centralized OPF in cvxpy.

It is written from the network, apart from the agents' model, so that it can catch a wrong split.
"""

from __future__ import annotations

import warnings

import cvxpy as cp
import numpy as np

from adapters.network import Costs, Network
from adapters.problem import Floats, Ints, Matrix
from adapters.solution import Solution


class NoOptimumError(Exception):
    """The solver found no optimum. The argument is cvxpy's status."""


def optimise(network: Network, physics: str) -> Solution:
    units, branches, hours = network.units, network.branches, network.hours
    periods, nodes = len(hours), len(network.nodes.keys)
    limits: list[cp.Constraint] = []
    power = _within(units.min_mw, units.max_mw, limits)
    flow = _within(branches.min_mw, branches.max_mw, limits)
    start, end = _at(branches.start, nodes), _at(branches.end, nodes)

    arriving = flow @ (end * branches.gain[:, None] - start)
    balance = power @ _at(units.node, nodes) + arriving == _each(branches.loss_mw @ end, periods)
    cost = _cost(units.costs, power, hours) + _cost(branches.costs, flow, hours)

    ac = np.flatnonzero(~np.isnan(branches.x_rad_per_mw))
    if physics == "dc" and ac.size:
        x, unit_rad = branches.x_rad_per_mw[ac], np.median(np.abs(branches.x_rad_per_mw[ac]))
        angle = cp.Variable((periods, nodes))
        across = angle @ (start - end)[ac].T - _each(branches.shift_rad[ac] / unit_rad, periods)
        limits.append(across == cp.multiply(_each(x / unit_rad, periods), flow[:, ac]))

    energy, charge, wear = _batteries(network, power, limits)
    _solve(cp.Problem(cp.Minimize(cost + wear), [balance, *limits]))
    prices = -balance.dual_value / hours[:, None]
    return Solution(_value(power), _value(flow), _value(energy), _value(charge), prices)


def _batteries(
    network: Network, power: cp.Expression, limits: list[cp.Constraint]
) -> tuple[cp.Expression, cp.Expression, cp.Expression | float]:
    """Their energy, their charging power and the cost of their wear."""
    units, batteries, hours = network.units, network.batteries, network.hours[:, None]
    unit, periods = batteries.unit, len(hours)
    none = np.zeros((periods, len(unit)))
    charge = _within(none, np.maximum(-units.min_mw[:, unit], 0), limits)
    discharge = _within(none, np.maximum(units.max_mw[:, unit], 0), limits)
    least = _each(batteries.min_mwh, periods)
    least[-1] = np.maximum(least[-1], batteries.end_mwh)
    energy = _within(least, _each(batteries.max_mwh, periods), limits)
    if not unit.size:
        return energy, charge, 0.0
    gained = cp.multiply(hours * batteries.charge_efficiency, charge)
    spent = cp.multiply(hours / batteries.discharge_efficiency, discharge)
    before = cp.vstack([batteries.start_mwh[None], energy])[:-1]
    limits += [power[:, unit] == discharge - charge, energy == before + gained - spent]
    return energy, charge, network.hours @ discharge @ batteries.wear_per_mwh


def _within(lower: Floats, upper: Floats, limits: list[cp.Constraint]) -> cp.Expression:
    """A table of decisions within limits. Where the limits meet, it holds a constant."""
    free = np.flatnonzero(lower < upper)
    table = cp.Constant(np.where(lower < upper, 0, lower))
    if not free.size:
        return table
    x = cp.Variable(len(free))
    for sign, limit in ((-1, lower.ravel()[free]), (1, upper.ravel()[free])):
        if (finite := np.flatnonzero(np.isfinite(limit))).size:
            limits.append(sign * x[finite] <= sign * limit[finite])
    return table + cp.reshape(_at(free, lower.size).T @ x, lower.shape, order="C")


def _cost(costs: Costs, mw: cp.Expression, hours: Floats) -> cp.Expression | float:
    """Without the constant terms, which move nothing."""
    h, total = hours[:, None], 0.0
    if costs.linear.any():
        total += cp.sum(cp.multiply(h * costs.linear, mw))
    if (curved := np.flatnonzero(costs.quadratic)).size:
        total += cp.sum_squares(cp.multiply(np.sqrt(h * costs.quadratic[curved]), mw[:, curved]))
    if costs.kink_of.size:
        beyond = cp.pos(mw[:, costs.kink_of] - _each(costs.kink_mw, len(hours)))
        total += cp.sum(cp.multiply(h * costs.kink_slope, beyond))
    return total


def _solve(problem: cp.Problem) -> None:
    tight = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}
    status = "solver_error"
    for solver, settings in ((cp.CLARABEL, tight), (cp.HIGHS, {})):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # an inaccurate answer is not used
                problem.solve(solver, **settings)
        except cp.SolverError:
            continue
        status = problem.status
        if status in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
            break
    if status != cp.OPTIMAL:
        raise NoOptimumError(status)


def _at(index: Ints, size: int) -> Matrix:
    """A row per element, with a one in its column."""
    return Matrix((np.ones(len(index)), (np.arange(len(index)), index)), (len(index), size))


def _each(row: Floats, periods: int) -> Floats:
    return np.tile(row, (periods, 1))


def _value(table: cp.Expression) -> Floats:
    return np.reshape(table.value, table.shape) if table.size else np.zeros(table.shape)
