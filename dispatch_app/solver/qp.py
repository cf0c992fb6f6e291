"""Compiled solvers for a batch of independent QPs: min ½ xᵀHx + cᵀx, Ax = b, lower ≤ x ≤ upper.

H is diagonal. One vector w holds both x and the multipliers of the rows, so that one residual,
c + Hw + Kw with K = [0 Aᵀ; A 0] and -b in c, covers stationarity and feasibility.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adapters.problem import Flags, Floats, Ints
from dispatch_app.solver.ldl import Factors, Index, factorise, kernel, set_diagonal, solve

TOLERANCE = 1e-9
# Steps come from a slightly regularised matrix, which always factorises. Residuals are exact.
REGULARISER = 1e-7
ACTIVE_SET_STEPS = 60
INTERIOR_STEPS = 100


class Batch(NamedTuple):
    w: Floats
    c: Floats
    h: Floats
    lower: Floats  # multipliers have no limits
    upper: Floats
    sign: Floats  # +1 for a variable, -1 for a multiplier
    held: NDArray[np.int8]  # -1 at its lower limit, +1 at its upper one, 0 if free
    residual: Floats
    step: Floats
    dual: Floats  # of the interior-point method: (4, n), for both limits, values and targets


@kernel
def solve_blocks(
    s: Batch, f: Factors, edges: Index, blocks: Ints, failed: Flags, stats: Ints
) -> int:
    """Solve these blocks, each from its last solution. Flag and count those that fail."""
    failures = 0
    for block in blocks:
        a, b = edges[block], edges[block + 1]
        stats[0] += 1
        solved = _active_set(s, f, a, b, stats) or (
            _interior_point(s, f, a, b, stats) and _active_set(s, f, a, b, stats)
        )
        failed[block] = not solved
        failures += not solved
    return failures


@kernel
def costs(
    w: Floats, total: Floats, rounds: int, at: Ints, linear: Floats, quadratic: Floats
) -> tuple[float, float]:
    """The cost of w[at], and of total[at] / rounds."""
    now = average = 0.0
    for n, k in enumerate(at):
        now += (linear[n] + quadratic[n] * w[k]) * w[k]
        average += (linear[n] + quadratic[n] * total[k] / rounds) * total[k] / rounds
    return now, average


@kernel
def _residuals(s: Batch, f: Factors, a: int, b: int) -> None:
    for k in range(a, b):
        total = s.c[k] + s.h[k] * s.w[k]
        for p in range(f.start[k], f.start[k + 1]):
            total += f.entry[p] * s.w[f.column[p]]
        s.residual[k] = total


@kernel
def _active_set(s: Batch, f: Factors, a: int, b: int, stats: Ints) -> bool:
    """A primal active-set method. True only if the optimality conditions hold at the end."""
    arrived = False
    for _ in range(ACTIVE_SET_STEPS):
        _residuals(s, f, a, b)
        error = pull = 0.0
        for k in range(a, b):
            if s.held[k] == 0:
                error += s.residual[k] * 0.0  # keeps a NaN, which max() would drop
                error = max(error, abs(s.residual[k]))
            elif s.lower[k] < s.upper[k]:
                pull = max(pull, s.held[k] * s.residual[k])
        if error <= TOLERANCE and pull <= TOLERANCE:
            return True
        stats[1] += 1
        release = arrived or error <= TOLERANCE
        for k in range(a, b):
            if release and s.held[k] * s.residual[k] > TOLERANCE and s.lower[k] < s.upper[k]:
                s.held[k] = 0
            set_diagonal(f, k, np.inf if s.held[k] else s.h[k] + s.sign[k] * REGULARISER)
            s.step[k] = -s.residual[k]
        factorise(f, a, b)
        solve(f, a, b, s.step)

        length = 1.0
        for k in range(a, b):
            target = s.w[k] + length * s.step[k]
            if target > s.upper[k] + TOLERANCE:
                length = (s.upper[k] + TOLERANCE / 2 - s.w[k]) / s.step[k]
            elif target < s.lower[k] - TOLERANCE:
                length = (s.lower[k] - TOLERANCE / 2 - s.w[k]) / s.step[k]
        arrived = length == 1.0
        for k in range(a, b):
            s.w[k] += length * s.step[k]
            if s.w[k] > s.upper[k]:
                s.w[k], s.held[k] = s.upper[k], 1
            elif s.w[k] < s.lower[k]:
                s.w[k], s.held[k] = s.lower[k], -1
    return False


@kernel
def _interior_point(s: Batch, f: Factors, a: int, b: int, stats: Ints) -> bool:
    """Mehrotra's method, for when the active set is far off. It ends by choosing a new one."""
    low, up, low_aim, up_aim = s.dual[0], s.dual[1], s.dual[2], s.dual[3]
    stats[2] += 1
    limits = 0
    for k in range(a, b):
        margin = min(1.0, (s.upper[k] - s.lower[k]) / 2)
        start = s.w[k] if s.sign[k] > 0 and abs(s.w[k]) < 1e6 else 0.0
        s.w[k] = min(max(start, s.lower[k] + margin), s.upper[k] - margin)
        low[k] = 1 / max(s.w[k] - s.lower[k], 0.1) if margin else 0.0
        up[k] = 1 / max(s.upper[k] - s.w[k], 0.1) if margin else 0.0
        limits += int(low[k] > 0) + int(up[k] > 0)
    for _ in range(INTERIOR_STEPS):
        stats[3] += 1
        _residuals(s, f, a, b)
        error = gap = 0.0
        for k in range(a, b):
            diagonal = s.h[k] + s.sign[k] * REGULARISER
            if low[k]:
                gap += low[k] * (s.w[k] - s.lower[k])
                diagonal += low[k] / (s.w[k] - s.lower[k])
            if up[k]:
                gap += up[k] * (s.upper[k] - s.w[k])
                diagonal += up[k] / (s.upper[k] - s.w[k])
            if s.lower[k] < s.upper[k]:
                error = max(error, abs(s.residual[k] - low[k] + up[k]))
            else:
                diagonal = np.inf
            set_diagonal(f, k, diagonal)
            low_aim[k] = up_aim[k] = 0.0
        mean = gap / max(limits, 1)
        if not mean < 1e12:
            return False
        if mean < 1e-11 or (error < 1e-7 and mean < 1e-9):
            break
        factorise(f, a, b)
        length = _direction(s, f, a, b)
        aim = mean * max(1 - length, 0.03) ** 2
        for k in range(a, b):
            if low[k]:
                low_aim[k] = aim - length * s.step[k] * low_aim[k]
            if up[k]:
                up_aim[k] = aim + length * s.step[k] * up_aim[k]
        length = 0.995 * _direction(s, f, a, b)
        for k in range(a, b):
            s.w[k] += length * s.step[k]
            low[k] += length * low_aim[k]
            up[k] += length * up_aim[k]
    for k in range(a, b):
        s.held[k] = 0
        if s.w[k] - s.lower[k] <= low[k]:
            s.w[k], s.held[k] = s.lower[k], -1
        elif s.upper[k] - s.w[k] <= up[k]:
            s.w[k], s.held[k] = s.upper[k], 1
    return True


@kernel
def _direction(s: Batch, f: Factors, a: int, b: int) -> float:
    """Newton's step towards slack × multiplier = aim, and how far it stays inside the limits.

    The aims are overwritten with the steps of the multipliers.
    """
    low, up, low_aim, up_aim = s.dual[0], s.dual[1], s.dual[2], s.dual[3]
    for k in range(a, b):
        s.step[k] = -s.residual[k]
        if low[k]:
            s.step[k] += low_aim[k] / (s.w[k] - s.lower[k])
        if up[k]:
            s.step[k] -= up_aim[k] / (s.upper[k] - s.w[k])
    solve(f, a, b, s.step)
    shrink = 1.0
    for k in range(a, b):
        if low[k]:
            slack = s.w[k] - s.lower[k]
            low_aim[k] = (low_aim[k] - low[k] * s.step[k]) / slack - low[k]
            shrink = max(shrink, -s.step[k] / slack, -low_aim[k] / low[k])
        if up[k]:
            slack = s.upper[k] - s.w[k]
            up_aim[k] = (up_aim[k] + up[k] * s.step[k]) / slack - up[k]
            shrink = max(shrink, s.step[k] / slack, -up_aim[k] / up[k])
    return 1 / shrink
