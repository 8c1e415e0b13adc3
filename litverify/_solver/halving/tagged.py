"""Coefficients with no time, for halving: the paper's table, each of whose cells is tagged with its longest step."""

import math
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from litverify._base.inputs import Array
from litverify._solver.core.assumptions import Analysis, regularity
from litverify._solver.core.chebyshev import Window
from litverify._solver.core.coefficients import coefficient_table, coefficients, lit_words, step_table
from litverify._solver.core.kernel import Places, Tabled, add_pair, place, taylor_step
from litverify._solver.core.lamperti import Transform
from litverify._solver.core.lookup import GROUP, Lookup, evaluate, tag
from litverify._solver.core.source import Track
from litverify._solver.core.table import Table
from litverify._solver.core.terms import highest_derivative, terms
from litverify._solver.ends.fates import Fate
from litverify._solver.ends.kernel import ABSORBED, reach
from litverify._solver.ends.reachable import End, reachable, short_of
from litverify._solver.ends.zones import kernel_ends, zones_of
from litverify._solver.halving.interface import ACCEPT, EXTEND, HALVE, Limits, Parts, Tables
from litverify._solver.halving.step_size import (
    SAFETY_WITH_ENDS,
    BoundaryLayer,
    boundary_layer,
    longest_steps,
    rate,
)

_STIFFEST = 2.0**70
"""Tables end where H's rate is this many times its rate in the middle, or 1: far beyond what 48 halvings resolve."""
_LARGEST = 1e280
"""They also end where a coefficient is this large, so that its product with an integral cannot overflow."""


class Tagged:
    """The `Coefficients` of a run of length T."""

    speed = 1.0

    def __init__(self, analysis: Analysis, fates: tuple[Fate, Fate], order: float, T: float) -> None:
        self.transform = analysis.transform
        self.order = order
        self.ends = reachable(analysis, fates)
        self.period = self.transform.period
        self.words = ((1,), *terms(order))
        self._analysis = analysis
        self._horizon = 4.0 ** math.ceil(math.log2(T) / 2)  # so that like runs share their tables
        self._zones = [zones_of(end, self._horizon) for end in self.ends]

    def tables(self, level: int, halving: bool) -> Tables:
        return _tables(self._analysis, self.ends, self.order, level, self._horizon if halving else None)

    def boundary_layer(self, side: int) -> BoundaryLayer:
        drift = self.transform.drift(0, 2)
        build = partial(boundary_layer, self.transform, side, drift, drift.window)
        return self.transform.cached(("boundary layer", side), build)

    def longest(self, y: Array) -> Array:
        def tags(level: int) -> Array:
            table = self.tables(level, True).table
            return np.asarray(
                np.take(table.tags, np.searchsorted(table.edges, self.transform.unwound_y(y)[0]))
            )

        longest = np.abs(self.transform.reaching(tags))
        for end, zones in zip(self.ends, self._zones, strict=True):
            near = end.is_near(y, zones.longest)
            longest[near] = longest[near].clip(zones.longest)
        longest[np.abs(y) == ABSORBED] = ABSORBED
        return longest

    def parts(self, track: Track, level: int, limits: Limits) -> Parts:
        halving = track.noise.stream is not None
        table = self.tables(level, halving).table
        ends = kernel_ends([zones.up_to(min(track.h, limits.longest)) for zones in self._zones])
        free = [-math.inf, math.inf]
        if ends and halving:
            for side, zone in enumerate(ends.zones):
                if track.h <= zone.longest:
                    free[side] = zone.y + zone.inward * reach(zone, track.h)
        least_tag = track.h / limits.looseness if track.h <= limits.longest else math.inf
        low, high = _accepted(table, least_tag)
        rule = _Guarded(
            step=Tabled(step_table(table, self.order, track.h), len(lit_words(self.order)), self.period),
            landing=(limits.low, limits.high),
            least_tag=least_tag,
            free=(free[0], free[1]),
            accepted=(max(low, free[0]), min(high, free[1])),
        )
        return Parts(rule, _Terms(table.lookup, len(self.words) - 1), ends)


def walls_of(transform: Transform, level: int, window: Window) -> tuple[bool, bool]:
    """Whether tables over this window stop short of the domain at the least y, and at the greatest."""
    kept = transform.resolved(level).meet(window)
    lower, upper = (kept[side] != transform.psi(level).window[side] and kept.closed[side] for side in (0, 1))
    return (lower, upper) if transform.sign > 0 else (upper, lower)


@lru_cache(maxsize=64)
def _tables(analysis: Analysis, ends: tuple[End, ...], order: float, level: int, T: float | None) -> Tables:
    """Where the paper's assumptions hold, its own table serves. Else tables cover only where H is within bounds."""
    transform = analysis.transform
    drift = transform.drift(level, max(2, highest_derivative(order)))
    stiffest = _STIFFEST * max(float(rate(transform.central_sizes(2))), 1)

    def within_bounds(u: Array) -> NDArray[np.bool_]:
        H = drift(u)
        return np.asarray((rate(H) < stiffest) & (np.abs(coefficients(order, H)).max(axis=1) < _LARGEST))

    within = None
    if ends or analysis.breaches(regularity(order)):
        within = short_of(ends, drift.window.where(within_bounds))
    knots = tuple(y for end in ends for y in zones_of(end, T or 0.0).knots().tolist())
    table = coefficient_table(transform, order, level, within, knots)
    walls = walls_of(transform, level, within or drift.window)
    tags = longest_steps(transform, level, table, walls, T, SAFETY_WITH_ENDS if ends else 1)
    return Tables(Table(table.edges, table.powers, table.unit, table.closed, tags), walls)


@lru_cache(maxsize=64)
def _accepted(table: Table, least_tag: float) -> tuple[float, float]:
    """The longest run of cells whose tags are all at least this, as an interval of y."""
    refused = ~(np.abs(np.asarray(table.tags)[1:-1]) >= least_tag)
    stops = np.flatnonzero(np.concatenate([[True], refused, [True]]))
    k = int(np.diff(stops).argmax())
    return float(table.edges[stops[k]]), float(table.edges[stops[k + 1] - 1])


class _Guarded(NamedTuple):
    """The paper's step, which fails if it is too long for its cell, belongs to an end, or lands outside the tables."""

    step: Tabled
    landing: tuple[float, float]
    least_tag: float
    free: tuple[float, float]
    """A step from outside these belongs to an end."""
    accepted: tuple[float, float]
    """From between these, a step is known to be free and short enough."""

    def attempt(self, places: Places, tile: Array, at: int, old: Array, new: Array, failed: Any) -> int:
        n = old.size
        least, most = self.free
        sought = old
        if least > -math.inf or most < math.inf:  # the cells beside an end are slow to find
            sought = places.sought[:n]
            for i in range(n):
                sought[i] = old[i] if (least < old[i]) & (old[i] < most) else 0.0
        place(self.step.table, self.step.period, places, sought)
        taylor_step(self.step, places, tile, at, old, new)

        low, high = self.landing
        doubts = 0
        for i in range(n):  # in vectors, and for most blocks all that is needed
            landed = (low < new[i]) & (new[i] < high)
            doubts += not (landed & (self.accepted[0] < old[i]) & (old[i] < self.accepted[1]))
        if not doubts:
            return 0
        count = 0
        for i in range(n):
            landed = (low < new[i]) & (new[i] < high)
            free = (least < old[i]) & (old[i] < most)
            short = abs(tag(self.step.table, places.cells[i])) >= self.least_tag
            absorbed = abs(old[i]) == ABSORBED
            failed[i] = not (absorbed | (landed & free & short))
            new[i] = old[i] if absorbed else new[i]
            count += failed[i]
        return count


class _Terms(NamedTuple):
    """A table with a column for each term, so that it serves parts of any length. H is its first."""

    table: Lookup
    terms: int

    def judge(self, limits: Limits, places: Places, h: float, n: int) -> None:
        """A tag is negative where an open side of the tables is what limits the step, and NaN beyond that side."""
        for i in range(n):
            longest = limits.looseness * tag(self.table, places.cells[i])
            if h <= abs(longest):
                places.verdicts[i] = ACCEPT if h <= limits.longest else HALVE
            else:
                places.verdicts[i] = HALVE if longest >= 0 else EXTEND

    def advance(self, places: Places, integrals: Array, at: int, old: Array, new: Array) -> None:
        n = old.size
        for i in range(n):
            new[i] = integrals[0, at + i]
        for k in range(0, self.terms, 2):
            rows = self.table.rows[GROUP * np.uint64(k // 2) :]
            a = integrals[k + 1, at:]
            b = integrals[min(k + 2, self.terms), at:]
            add_pair(n, (rows, places.cells, places.t, places.squares, a, b, new))
        for i in range(n):
            new[i] += old[i]

    def drift_over(self, h: float, y: float) -> float:
        return h * evaluate(self.table, y)[0]

    def steps_needed(self, cell: Any) -> float:
        return 1 / abs(tag(self.table, cell))
