"""Whether a part of a step is short enough, where f or g depends on time. Compiled.

The bounds are those of `halving/step_size.py`, in the part's own quantities: D = ∫H dt with its derivatives in y, and
τ = ∫s²dt. To them is added the error of holding H at its mean, which is of the size of the swings

    A = Σ swing_k·|H_k|,        and so for A' and A''.

They are read at the edges of the table's cells. A verdict is worked out when a path first asks for it in a part, so
it depends only on the cell and the part, and costs nothing where no path is.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from litverify._base.compiled import inline, piece
from litverify._base.inputs import Array
from litverify._solver.halving.interface import ACCEPT, EXTEND, HALVE, Tables
from litverify._solver.halving.step_size import (
    DEVIATIONS,
    LEAST_CHANGE,
    MOST_BIAS,
    MOST_CHANGE,
    MOST_JUMP,
    WEIGHTS,
    unexplained_rises,
)
from litverify._solver.time.timeline import Weights

SAFETY = 1.5
"""Steps are this many times shorter than with no time, so that a CDF is right to 0.003, with the errors that time
adds. That holds for a slow forcing too: at their full length the steps alone move a CDF by 0.0031."""
_HOLDING = 3
"""The error of holding H at its mean counts this many times, so that it is at most 0.003 deviations."""
_MOST_VARIANCE_ERROR = 0.03
"""The largest A' + |D'|·swing_0/τ. The noise's variance is then off by a sixth of that, and a CDF by 0.0006."""
_LEAST_CHANGE_IN_A_PAUSE = 2.0**-8
"""In place of `LEAST_CHANGE` while there is no noise at all. The drift is then right to 3e-6."""

_EDGE = np.dtype([("stamp", np.int64), ("least", float), ("most", float), ("excess", float)])
"""The range of D's rate over the part, times h; and how many times too long the part is there."""
_CELL = np.dtype([("stamp", np.int64), ("verdict", np.int64)])


class Judge(NamedTuple):
    """What a verdict needs, and the memory of those on the present part. Cell c lies between edges c − 1 and c."""

    y: Array
    drifts: Array
    """Shaped (edges, terms, 4): H_k, H_k' and H_k'', and the jump of H_k beside the edge."""
    stops: tuple[int, int]
    """The verdict on a step that may pass the least y, and the greatest."""
    period: float
    T: float
    recurs: bool
    """Whether errors add up over all of T, as features come again and again."""
    safety: float
    looseness: float
    edges: Any
    cells: Any

    @classmethod
    def of(
        cls,
        tables: Tables,
        drifts: Array,
        period: float,
        T: float,
        recurs: bool,
        safety: float,
        looseness: float,
    ) -> "Judge":
        table, walls = tables
        lower, upper = (EXTEND if not table.closed[k] else HALVE if walls[k] else ACCEPT for k in (0, 1))
        edges = np.zeros(table.edges.size, _EDGE)
        cells = np.zeros(table.edges.size + 1, _CELL)
        return cls(table.edges, drifts, (lower, upper), period, T, recurs, safety, looseness, edges, cells)


def at_edges(tables: Tables) -> Array:
    """`Judge.drifts`, from a table of three columns for each term."""
    table = tables.table
    at_lower_edges = table.powers[:, ::2].sum(axis=1) - table.powers[:, 1::2].sum(axis=1)
    H = np.vstack([at_lower_edges, table.powers[-1].sum(axis=0)]).reshape(table.edges.size, -1, 3)
    jumps = np.zeros((*H.shape[:2], 1))
    for k in range(H.shape[1]):
        rises = unexplained_rises(table.edges, H[:, k, 0], np.abs(H[:, k, 1]))
        jumps[:, k, 0] = np.maximum(np.append(rises, 0), np.append(0, rises))
    return np.concatenate([H, jumps], axis=2)


@piece
def _read(judge: Judge, weights: Weights, index: int) -> None:
    """Fill an edge's record for the present part."""
    edge = judge.edges[index]
    part = weights.part[0]
    if edge.stamp == part.stamp:
        return
    D = D1 = D2 = A = A1 = A2 = jump = 0.0
    for k in range(judge.drifts.shape[1]):
        H = judge.drifts[index, k]
        W = weights.integrals[k]
        swing = weights.swings[k]
        D += W * H[0]
        D1 += W * H[1]
        D2 += W * H[2]
        A += swing * abs(H[0])
        A1 += swing * abs(H[1])
        A2 += swing * abs(H[2])
        jump += (abs(W) + swing / 2) * H[3]
    edge.stamp = part.stamp
    edge.least = D - A / 2
    edge.most = D + A / 2

    # h·r = max(|D'|, (|D''|√τ)^⅔, √|DD''|), each at its largest over the part.
    tau = weights.integrals[0]
    value = abs(D) + A / 2
    slope = abs(D1) + A1 / 2
    curvature = abs(D2) + A2 / 2
    change = max(slope, math.sqrt(value * curvature))
    if curvature * curvature * tau > change**3:
        change = (curvature * curvature * tau) ** (1 / 3)
    excess = judge.safety * change / MOST_CHANGE

    # The error of one step's drift. Over the n steps that a path remembers, it is error·√(n/τ) deviations.
    of_scheme = value * (slope * slope + value * curvature) / 6
    of_holding = (A1 * value + slope * A + (A2 * tau + curvature * weights.swings[0]) / 2) / 12
    error = judge.safety**2 * of_scheme + _HOLDING * of_holding
    if not tau:
        excess = max(excess, change / _LEAST_CHANGE_IN_A_PAUSE)
    elif error:
        remembered = judge.T / part.h if judge.recurs else min(judge.T / part.h, 1 / change)
        for_bias = math.sqrt(error * math.sqrt(remembered / tau) / MOST_BIAS)
        for_variance = math.sqrt((A1 + slope * weights.swings[0] / tau) / _MOST_VARIANCE_ERROR)
        excess = max(excess, min(for_bias, change / LEAST_CHANGE), for_variance)
    if jump:
        excess = max(excess, jump * jump / (MOST_JUMP * tau))
    edge.excess = excess if change < math.inf else math.inf


@piece
def _verdict(judge: Judge, weights: Weights, cell: int) -> int:
    """On the cell's own edges, and on all that a step may meet: along its drift, and four deviations from there."""
    last = judge.y.size - 1
    if cell == 0 or cell > last:
        side = int(cell > 0)
        if judge.stops[side] != ACCEPT:
            return judge.stops[side]
        cell = last if side else 1  # the coefficients keep their last values
    _read(judge, weights, cell - 1)
    _read(judge, weights, cell)
    below = judge.edges[cell - 1]
    above = judge.edges[cell]
    if max(below.excess, above.excess) > judge.looseness:
        return HALVE

    tau = weights.integrals[0]
    deviation = math.sqrt(tau)
    least = min(below.least, above.least)
    most = max(below.most, above.most)
    drifts = (min(least, 0.0), max(most, 0.0))
    too_long = False
    verdict = ACCEPT
    for side in range(2):
        outward = 2 * side - 1
        index = cell - 1 + side
        origin = judge.y[index]
        while True:
            distance = outward * (judge.y[index] - origin - drifts[side])
            if distance >= DEVIATIONS * deviation or 0 < judge.period < outward * (judge.y[index] - origin):
                break
            if index == side * last:
                if judge.stops[side] == HALVE:
                    return HALVE
                verdict = max(verdict, judge.stops[side])
                break
            index += outward
            _read(judge, weights, index)
            edge = judge.edges[index]
            weight = WEIGHTS[min(int(distance / deviation) + 1, DEVIATIONS) if distance >= 0 else 0]
            too_long |= weight * edge.excess > judge.looseness
            least = min(least, edge.least)
            most = max(most, edge.most)
            # Beside a cusp the rate has no bound, but H varies too little to matter.
            if too_long and not (most - least) ** 2 <= MOST_JUMP * tau * judge.looseness:
                return HALVE
    return verdict


@inline
def verdict(judge: Judge, weights: Weights, cell: int) -> int:
    """On the present part, for a path in this cell."""
    known = judge.cells[cell]
    if known.stamp != weights.part[0].stamp:
        known.stamp = weights.part[0].stamp
        known.verdict = _verdict(judge, weights, cell)
    return known.verdict  # type: ignore[no-any-return]


@inline
def excess(judge: Judge, cell: int) -> float:
    """How many times too long the present part is for a cell that has been judged. At least 2."""
    index = min(max(cell, 1), judge.y.size - 1)
    return float(max(judge.edges[index - 1].excess, judge.edges[index].excess, 2.0))
