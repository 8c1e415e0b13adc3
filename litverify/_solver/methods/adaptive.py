"""The Lamperti–Itô–Taylor step wherever H is mild over it, bounded or not, and shorter steps elsewhere.

    step(Y, interval):
        if the interval is no longer than `step_size` allows from Y:    Y + Σ id_α(Y)·I_α
        else, beside a reachable end, if it is short enough for that:   the step of `end_kernels`
        else, if it can be halved:                                      step(step(Y, first half), second half)
        else:                                                           the implicit step, which stays inside

The halves lie on the same Brownian path (`_solver.halving.bridge`). `adaptive_kernels` walks this recursion for many
paths at once. A step that would land outside the tables, as one in 30,000 may beside an end, is halved too.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from litverify._base.errors import AssumptionError
from litverify._base.inputs import Array, Indices
from litverify._solver.core.assumptions import Analysis, Breach, regularity
from litverify._solver.core.chebyshev import Window
from litverify._solver.core.iterated import Scratch
from litverify._solver.core.kernel import Bounds
from litverify._solver.core.lamperti import Transform
from litverify._solver.core.lookup import Lookup
from litverify._solver.core.source import Track
from litverify._solver.core.stepper import TaylorSteps
from litverify._solver.core.stepping import Stepper, Values
from litverify._solver.core.stream import Stream
from litverify._solver.core.table import Table
from litverify._solver.core.terms import highest_derivative, terms
from litverify._solver.ends.fates import explosions
from litverify._solver.ends.feller import findings
from litverify._solver.ends.kernel import ABSORBED, Ends, reach
from litverify._solver.ends.reachable import End, reachable, short_of, zones
from litverify._solver.equation.equation import Equation
from litverify._solver.halving import kernel as kernels
from litverify._solver.halving.bridge import Bridge, bridge, scratch
from litverify._solver.halving.step_size import longest_steps, rate, shallows
from litverify._solver.methods import implicit
from litverify._solver.methods.formulas import lit_formula
from litverify._solver.methods.lit import LIT, coefficient_table, coefficients, step_table
from litverify._solver.methods.method import Method
from litverify._solver.methods.ode import Flow

WAGE = 64
"""The halvings that a path earns with each step of the grid."""
CARE = 2.5
"""Steps are this many times shorter if an end is reachable: the chance to get there rests on the tails."""
_STIFFEST = 2.0**70
"""Tables end where H's rate is this many times its rate in the middle of the domain, or 1."""


@dataclass(frozen=True)
class Adaptive(LIT):
    """For any equation that has a transform and does not explode, and for one with no noise."""

    looseness: float = 1.0
    """Steps are this many times as long as `step_size` allows."""
    longest: float = math.inf
    """A longer step is halved, however mild."""
    allowance: float = 2**22
    """The halvings that a path starts with. That bounds the time of one which stays where H is very stiff."""

    proved = False
    halves = True

    def formula(self, latex: bool) -> str:
        note = "halving Δt where H is not mild"
        return lit_formula(self.order, latex) + (
            r", \quad \text{halving where H is not mild}" if latex else f", {note}"
        )

    def breaches(self, equation: Equation) -> list[Breach]:
        analysis = equation.analysis
        if analysis.noiseless:
            return [breach for breach in analysis.obstacles if breach.assumption == 1]
        if analysis.obstacles:
            return [
                *analysis.obstacles,
                Breach(
                    None, 0, "No method here keeps the domain of such an equation, if paths come near there."
                ),
            ]
        return [breach for each in equation.analyses for breach in explosions(each)][:2]

    def loosened(self, factor: float) -> Method:
        return replace(self, looseness=self.looseness * factor)

    def allowing(self, halvings: float) -> Method:
        return replace(self, allowance=halvings)

    def noise_scales(self, equation: Equation, T: float) -> tuple[float, float]:
        return (T, 0.0) if equation.analysis.noiseless else super().noise_scales(equation, T)

    def check_step(self, equation: Equation, x0: Array, h: float, T: float) -> None:
        if not equation.analysis.noiseless:
            equation.check_rounding(x0[equation.chart.contains(x0)], h)

    def start(self, equation: Equation, x0: Array, paths: int, T: float) -> Stepper:
        if equation.analysis.noiseless:
            return Flow(equation, self.words, x0, paths, self.looseness)
        return HalvingSteps(equation, self, x0, paths, T)


def covered(analysis: Analysis, ends: tuple[End, ...], order: float, level: int) -> Window | None:
    """The u that tables cover. None where LIT applies, whose own table serves."""
    transform = analysis.transform
    drift = transform.drift(level, max(2, highest_derivative(order)))
    stiffest = _STIFFEST * max(float(rate(transform.central_sizes(2))), 1)

    def tame(u: Array) -> NDArray[np.bool_]:
        H = drift(u)
        return np.asarray((rate(H) < stiffest) & (np.abs(coefficients(order, H)).max(axis=1) < 1e280))

    return short_of(ends, drift.window.where(tame)) if ends or analysis.breaches(regularity(order)) else None


def walls_of(transform: Transform, level: int, window: Window) -> tuple[bool, bool]:
    """Whether tables over this window stop short of the domain at the least y, and at the greatest."""
    kept = transform.resolved(level).meet(window)
    lower, upper = (kept[side] != transform.psi(level).window[side] and kept.closed[side] for side in (0, 1))
    return (lower, upper) if transform.sign > 0 else (upper, lower)


@lru_cache(maxsize=64)
def tagged_table(
    analysis: Analysis, ends: tuple[End, ...], order: float, level: int, T: float | None
) -> tuple[Table, tuple[bool, bool]]:
    """The coefficients, tagged with the longest step; and the sides on which they stop short of the domain."""
    transform, within = analysis.transform, covered(analysis, ends, order, level)
    table = coefficient_table(
        transform, order, level, within, tuple(y for end in ends for y in end.knots().tolist())
    )
    walls = walls_of(
        transform, level, within or transform.drift(level, max(2, highest_derivative(order))).window
    )
    tags = longest_steps(transform, level, table, walls, T, CARE if ends else 1)
    return Table(table.edges, table.powers, table.unit, table.closed, tags), walls


@lru_cache(maxsize=64)
def _calm(table: Table, least: float) -> tuple[float, float]:
    """The longest run of cells whose tags are all at least this, as an interval of y."""
    stops = np.flatnonzero(np.concatenate([[True], ~(np.abs(np.asarray(table.tags)[1:-1]) >= least), [True]]))
    k = int(np.diff(stops).argmax())
    return float(table.edges[stops[k]]), float(table.edges[stops[k + 1] - 1])


def _inside(equation: Equation, ends: tuple[End, ...], x0: Array, T: float) -> Array:
    """Starts within the tables. The drift takes a path off an end that it cannot reach, in next to no time."""
    x0, chart = x0.copy(), equation.chart
    for end in ends:
        x0[np.abs(x0 - end.x) < end.distance] = chart.x(np.zeros(()))
    for side in (side for side in (0, 1) if (x0 == chart[side]).any()):
        drift, size = equation.analysis.at_end(side)[0], float(chart.slope(np.zeros(())))
        x0[x0 == chart[side]] += math.copysign(1e-5 * min(abs(drift) * T, size), drift)
    return x0.clip(np.nextafter(chart.a, chart.b), np.nextafter(chart.b, chart.a))


class HalvingSteps(TaylorSteps):
    """`spent` counts the halvings of each path. Y's clock runs at most `speed` times as fast as t."""

    def __init__(
        self, equation: Equation, method: Adaptive, x0: Array, paths: int, T: float, speed: float = 1
    ) -> None:
        self.horizon = 4.0 ** math.ceil(math.log2(T * speed) / 2)  # so that like runs share their tables
        self.ends = reachable(equation.analysis, equation.fates, self.horizon)
        self.beside = np.zeros(1, int)
        chart = equation.chart
        super().__init__(equation.transform, method.words, _inside(equation, self.ends, x0, T), paths)
        self._hits, self._elapsed = np.full((2, paths), math.inf), 0.0
        for end in self.ends:
            distance = np.broadcast_to(np.abs(x0 - chart[end.side]), paths)
            self.state[distance < end.distance] = end.entered(distance[distance < end.distance])
            self._hits[int(end.inward < 0), np.abs(self.state) * (distance < end.distance) == ABSORBED] = 0
            self.hits = self._hits[:: int(self.transform.sign)]
        self.method, self.analysis = method, equation.analysis
        periods = {each.transform.period for each in equation.analyses}
        self.period = periods.pop() if len(periods) == 1 else 0.0
        self.spent, self.unmet = np.zeros(paths), np.zeros(paths)
        self._track: Track | None = None
        self._earned = method.allowance
        self._halving: tuple[Bridge, Scratch, kernels.Walk] | None = None

    def longest(self) -> Array:
        """The longest step that each path could take now."""
        found = np.abs(self.transform.reaching(lambda level: self._tags(level, self.horizon, self.state)))
        for end in self.ends:
            beside = (self.state - end.y) * end.inward < 6.5 * math.sqrt(end.longest)
            found[beside] = np.where(
                np.abs(self.state[beside]) == ABSORBED, 1e300, found[beside].clip(end.longest)
            )
        return found

    def values(self, states: Array) -> Values:
        if not self.ends:
            return super().values(states)
        flat, places = states.flatten(), []
        for end in self.ends:
            places.append(np.flatnonzero((flat - end.y) * end.inward < 0))
            flat[places[-1]] = 0.0
        x = self.transform.x(flat, short_of(self.ends, self.transform.psi(0).window))
        for end, own in zip(self.ends, places, strict=True):
            x[own], flat[own] = end.beyond(states.ravel()[own])
        return Values(x.reshape(states.shape), flat.reshape(states.shape))

    def _tags(self, level: int, horizon: float | None, y: Array) -> Array:
        table = self.table(level, horizon)[0]
        return np.asarray(np.take(table.tags, np.searchsorted(table.edges, self.unwound(y))))

    def unwound(self, y: Array) -> Array:
        """Where the tables are read."""
        return self.transform.unwound_y(y)[0] if self.period else y

    def table(self, level: int, horizon: float | None) -> tuple[Table, tuple[bool, bool]]:
        return tagged_table(self.analysis, self.ends, self.method.order, level, horizon)

    def rule(self, track: Track) -> tuple[Lookup, Bounds]:
        table, _ = self.table(self.level, self.horizon if isinstance(track.noise, Stream) else None)
        self._coefficients = table.lookup
        beside = zones(end.zone(min(track.h, self.method.longest)) for end in self.ends)
        return step_table(table, self.method.order, track.h), self.bounds(track, track.h, beside)

    def bounds(self, track: Track, h: float, beside: Ends) -> Bounds:
        """When a step of length h on this track fails. It sets how `mend` is to halve it."""
        method, refinable = self.method, isinstance(track.noise, Stream)
        table, walls = self.table(self.level, self.horizon if refinable else None)
        if track != self._track and self._track is not None:
            self._earned, self._halving = self._allowed(self._track, self._track.steps), None
            self._elapsed += self._track.steps * self._track.h
        low, high = table.edges[[0, -1]].tolist()
        low = -math.inf if self.period or (table.closed[0] and not walls[0]) else low
        high = math.inf if self.period or (table.closed[1] and not walls[1]) else high
        bottom = shallows(
            self.transform,
            min(h, method.longest) * method.looseness**2,
            [end.side for end in self.ends],
        )
        looseness = method.looseness if refinable else 1.0
        self._track = track
        self._rule = kernels.Rule(
            h,
            looseness,
            method.longest,
            bottom,
            low,
            high,
            table.closed,
            beside,
            bool(self.ends),
            self.period,
        )
        least = h / looseness if h <= method.longest else math.inf
        stops = [-end.inward * ABSORBED for end in self.ends if end.absorbs] or [math.nan]
        free, calm = [-math.inf, math.inf], _calm(table, least)
        for side, zone in enumerate(self._rule.ends.zones):
            if refinable and h <= zone.longest:
                free[side] = zone.y + zone.inward * reach(zone, h)
        calm = max(calm[0], free[0]), min(calm[1], free[1])
        return Bounds(low, high, least, *calm, (stops[0], stops[-1]), (free[0], free[1]), self.period)

    def clock(self, track: Track, step: int) -> float:
        """The time from which `hits` within a step are counted."""
        return self._elapsed + step * track.h

    def _allowed(self, track: Track, steps: int) -> float:
        return self._earned + steps * (WAGE + 2 * track.h / self.method.longest)

    def mend(self, track: Track, step: int, lanes: Indices, dB: Array, new: Array) -> bool:
        fallback, rule, y = implicit.tables(self.transform, self.level), self._rule, self.state[lanes]
        if not isinstance(track.noise, Stream):  # given integrals cannot be halved
            if any(((y - end.y) * end.inward < 6.5 * math.sqrt(track.h)).any() for end in self.ends):
                raise AssumptionError(
                    "Paths come near an end that they can reach, where integrals that are passed in do not settle "
                    "the step. Give a seed, or a Brownian, in their place."
                )
            beyond = (new[lanes] <= rule.low) & (not rule.closed[0]) | (new[lanes] >= rule.high) & (
                not rule.closed[1]
            )
            if (beyond & (self._tags(self.level, None, y) >= track.h)).any() or np.isnan(new[lanes]).any():
                return False
            implicit.steps(fallback, track.h, y, dB[lanes])
            new[lanes] = y
            return bool(np.isfinite(y).all())
        if self._halving is None:
            parts = bridge(track.noise, ((1,), *terms(self.method.order)), track.steps)
            self._halving = (
                parts,
                scratch(parts, new.size),
                kernels.Walk.of(parts, self.spent, self.unmet, self._hits, self.beside),
            )
        (parts, room, walk), before = (
            self._halving,
            (self.spent.copy(), self.unmet.copy(), self._hits.copy()),
        )
        new[lanes], depth, counters = (
            y,
            1,
            (track.paths.start, step, self._allowed(track, step + 1), self.clock(track, step)),
        )
        walk.begin(lanes, parts.parts)
        while (
            depth := kernels.descend(
                self._coefficients, fallback, rule, parts, room, walk, depth, counters, new
            )
        ) > 0:
            if depth == len(walk.frames):
                walk = walk.deeper()
                self._halving = parts, room, walk
            track.tick(0)
        for end, visited in zip(
            findings(self.analysis), walk.bottomed[:: int(self.transform.sign)], strict=True
        ):
            if visited and end.reachable is None:  # it matters only now that paths go there
                raise AssumptionError(f"{end.text} Paths come too near it for that to be left open.")
        if depth == kernels.LOST:
            self.spent[:], self.unmet[:], self._hits[:] = before
            return False
        return True
