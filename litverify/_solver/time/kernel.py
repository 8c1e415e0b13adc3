"""The Itô–Taylor step of order 2 where f or g depends on time, compiled.

With D(y) = ∫H(y, t)dt and τ = ∫s²dt over a step of length h, and with s ≈ s̄ + ṡ·(t − middle),

    Y ← Y + D + ½DD' + ¼τD'' + (D'·s̄·I_(1,0) + D''·s̄²·I_(1,1,0))/h + s̄·ΔB + ṡ·(hΔB/2 − I_(1,0)).

At order 1 it is Y ← Y + D + √(τ/h)·ΔB.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from litverify._base.compiled import horner, inline
from litverify._base.inputs import Array
from litverify._base.simd import Row, Vector, lanes
from litverify._solver.core.kernel import Places, place
from litverify._solver.core.lookup import GROUP, HEADER, Lookup, find_cell, pair, tag
from litverify._solver.ends.kernel import ABSORBED
from litverify._solver.halving import interface
from litverify._solver.halving.interface import ACCEPT, HALVE, Limits, strays
from litverify._solver.time.step_size import Judge, excess, verdict
from litverify._solver.time.timeline import Timeline, Weights, weigh

COLUMNS = 3
"""Those of each term in the table: H_k, H_k' and H_k''."""


class Forced(NamedTuple):
    """The coefficients on one track. Each cell of the table is tagged with its number."""

    table: Lookup
    terms: int
    second_order: bool
    timeline: Timeline
    weights: Weights
    cells: Judge
    limits: Limits
    start: float
    """That of the track."""
    across_breaks: float
    """The longest part in which s may have a break."""

    def begin_step(self, step: int) -> None:
        weigh(self.timeline, self.weights, self.start + step * self.limits.h, self.limits.h)

    def attempt(self, places: Places, tile: Array, at: int, old: Array, new: Array, failed: Any) -> int:
        n = old.size
        for i in range(n):
            places.sought[i] = 0.0 if abs(old[i]) == ABSORBED else old[i]
        place(self.table, self.limits.period, places, places.sought[:n])
        interface.judge(self, self.limits, places, self.limits.h, n)
        interface.advance(self, places, tile, at, old, new)
        count = 0
        for i in range(n):
            absorbed = abs(old[i]) == ABSORBED
            good = (places.verdicts[i] == ACCEPT) & (not strays(self.limits, new[i]))
            failed[i] = not (absorbed | good)
            new[i] = old[i] if absorbed else new[i]
            count += failed[i]
        return count

    def begin_part(self, start: float, h: float) -> None:
        weigh(self.timeline, self.weights, start, h)

    def judge(self, limits: Limits, places: Places, h: float, n: int) -> None:
        too_long = h > limits.longest or (self.weights.part[0].rough != 0 and h > self.across_breaks)
        for i in range(n):
            cell = int(tag(self.table, places.cells[i]))
            places.verdicts[i] = HALVE if too_long else verdict(self.cells, self.weights, cell)

    def advance(self, places: Places, integrals: Array, at: int, old: Array, new: Array) -> None:
        n = old.size
        _mix(self, places, n)
        D = places.sums[0]
        D1 = places.sums[1]
        D2 = places.sums[2]
        dB = integrals[0, at:]
        if self.second_order:
            part = self.weights.part[0]
            of_dB = part.size + part.tilt * part.h / 2
            factors = (
                self.weights.integrals[0] / 4,
                of_dB,
                part.size / part.h,
                -part.tilt,
                part.size**2 / part.h,
            )
            _second_order(n, (*factors, D, D1, D2, dB, integrals[1, at:], integrals[2, at:], old, new))
        else:
            size = interface.noise_over(self, 1.0)
            for i in range(n):
                new[i] = old[i] + (D[i] + size * dB[i])
        for i in range(n):
            D[i] = D1[i] = D2[i] = 0.0

    def drift_over(self, h: float, y: float) -> float:
        row, t = find_cell(self.table, y)
        total = 0.0
        for k in range(self.terms):
            first, second = horner(self.table.rows, row + HEADER + GROUP * np.uint64(COLUMNS * k // 2), t)
            total += self.weights.integrals[k] * (second if COLUMNS * k % 2 else first)
        return total

    def noise_over(self, dB: float) -> float:
        part = self.weights.part[0]
        return math.copysign(math.sqrt(self.weights.integrals[0] / part.h), part.size) * dB

    def steps_needed(self, cell: Any) -> float:
        return float(excess(self.cells, int(tag(self.table, cell))) / self.weights.part[0].h)


@lanes(4, padded=False)
def _add_columns(
    rows: Row, cells: Row, t: Row, squares: Row, a: Vector, b: Vector, first: Row, second: Row
) -> None:
    """first += a·p and second += b·q, for a pair of columns p and q."""
    p, q = pair(rows, cells, t, squares)
    first.store(p.fma(a, first.load()))
    second.store(q.fma(b, second.load()))


@inline
def _mix(forced: Forced, places: Places, n: int) -> None:
    """D, D' and D'' into `places.sums`. A column past the last is zero, so any weight may go with it."""
    for column in range(0, COLUMNS * forced.terms, 2):
        rows = forced.table.rows[GROUP * np.uint64(column // 2) :]
        a = forced.weights.integrals[column // COLUMNS]
        b = forced.weights.integrals[(column + 1) // COLUMNS]
        first = places.sums[column % COLUMNS]
        second = places.sums[(column + 1) % COLUMNS]
        _add_columns(n, (rows, places.cells, places.t, places.squares, a, b, first, second))


@lanes(4, padded=False)
def _second_order(
    quarter_tau: Vector,
    of_dB: Vector,
    of_slope: Vector,
    of_area: Vector,
    of_curvature: Vector,
    D: Row,
    D1: Row,
    D2: Row,
    dB: Row,
    I10: Row,
    I110: Row,
    old: Row,
    new: Row,
) -> None:
    drift = D.load().fma(D1.load() * 0.5, D.load())
    bend = D2.load() * I110.load().fma(of_curvature, quarter_tau)
    noise = I10.load().fma(D1.load().fma(of_slope, of_area), dB.load() * of_dB)
    new.store(old.load() + (drift + bend + noise))
