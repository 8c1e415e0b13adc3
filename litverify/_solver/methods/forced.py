"""The Lamperti methods where f and g depend on time.

A step is that of an equation with no time, on the clock τ = ∫s²dt: the one whose H is the average over the step. Its
table is a weighted sum of a few, so it runs on the same kernels, and is halved and meets the ends in the same way.
With the term s'·(I_(0,1) − hΔB/2) in its noise, it has order 2.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from litverify._base.errors import AssumptionError, LimitError
from litverify._base.inputs import Array, Indices
from litverify._solver.core.assumptions import Breach, regularity
from litverify._solver.core.chart import number
from litverify._solver.core.chebyshev import Window
from litverify._solver.core.kernel import Bounds, Draws
from litverify._solver.core.lookup import HEADER, Lookup
from litverify._solver.core.multi_indices import Word
from litverify._solver.core.source import Track
from litverify._solver.core.stepping import Stepper
from litverify._solver.core.stream import Stream
from litverify._solver.core.table import Table
from litverify._solver.ends.kernel import Zone
from litverify._solver.ends.reachable import End, zones
from litverify._solver.equation.equation import Equation
from litverify._solver.halving.step_size import longest_steps, rate
from litverify._solver.methods.adaptive import CARE, Adaptive, HalvingSteps, covered, walls_of
from litverify._solver.methods.lit import coefficients, lit_words

HIGHEST = 2.0
_MOST_CORNERS = 7
_WINDOW = 256
"""The steps whose averages are found at once."""
_BIAS = 0.003
"""The largest error, in deviations, from holding H at its average over a step."""


@dataclass(frozen=True)
class Forced(Adaptive):
    """Of order 2 at most. Without `adapts`, it takes the steps that it is given."""

    adapts: bool = True

    @property
    def halves(self) -> bool:  # type: ignore[override]
        return self.adapts

    @property
    def words(self) -> tuple[Word, ...]:
        return lit_words(HIGHEST if self.order > 1 else 1)

    def breaches(self, equation: Equation) -> list[Breach]:
        obstacle = equation.forcing.obstacle
        if equation.analysis.noiseless:
            return []
        if not obstacle and len(equation.analyses) > _MOST_CORNERS:
            obstacle = f"f has more than {_MOST_CORNERS - 1} independent factors that depend on time"
        if obstacle:
            advice = "Use method='em'." if equation.forcing.pauses else "Use method='em', or law."
            return [Breach(None, 0, f"The Lamperti methods do not apply: {obstacle}. {advice}")]
        if self.adapts:
            return super().breaches(equation)
        return next(filter(None, (each.breaches(regularity(self.order)) for each in equation.analyses)), [])

    def noise_scales(self, equation: Equation, T: float) -> tuple[float, float]:
        scale, curvature = super().noise_scales(equation, T)
        speed = (
            1.0
            if equation.analysis.noiseless
            else float(np.mean(equation.forcing.size(equation.forcing.times) ** 2))
        )
        return min(scale / speed, 10 * equation.forcing.gentle), curvature * speed**2

    def start(self, equation: Equation, x0: Array, paths: int, T: float) -> Stepper:
        if equation.analysis.noiseless:
            return super().start(equation, x0, paths, T)
        return ForcedSteps(equation, self, x0, paths, T)


def _drifts(equation: Equation, level: int, u: Array) -> Array:
    """H, H' and H'' at each corner, shaped (corners, points, 3)."""
    return np.array([each.transform.drift(level, 2)(u) for each in equation.analyses])


def _quadratic(weights: Array) -> Array:
    """The weights of the corners and of the midpoints between them, for a polynomial of degree 2 in H."""
    w = weights.tolist()
    return np.array([*(a * (2 * a - 1) for a in w), *(4 * a * b for a, b in combinations(w, 2))])


class _Tables(NamedTuple):
    table: Table
    tags: Array
    """Those of each corner."""
    walls: tuple[bool, bool]
    terms: Array
    """For each corner and midpoint, each term of order 2 and then 1, and each row of `table`: its polynomial."""


@lru_cache(maxsize=16)
def _tables(equation: Equation, ends: tuple[End, ...], level: int, horizon: float | None) -> _Tables:
    transform, count = equation.transform, len(equation.analyses)
    mixes = np.vstack(
        [np.eye(count), *(np.eye(count)[[i, j]].mean(axis=0) for i, j in combinations(range(count), 2))]
    )
    window = transform.drift(level, 2).window
    for each in equation.analyses:
        window = window.meet(covered(each, ends, HIGHEST, level) or each.transform.drift(level, 2).window)
    central = np.max([each.transform.central_sizes(2) for each in equation.analyses], axis=0)

    def sample(u: Array) -> Array:
        return np.hstack(
            [coefficients(HIGHEST, H) for H in np.tensordot(mixes, _drifts(equation, level, u), 1)]
        )

    def floor(u: Array) -> Array:
        return (
            np.tile(
                coefficients(HIGHEST, np.abs(_drifts(equation, level, u)).max(axis=0) + central), len(mixes)
            )
            + 1e-290
        )

    crowd = [y for end in ends for y in end.knots().tolist()]
    table = transform.in_y(level, sample, transform.drift(level, 2), window, floor, crowd, tolerance=1e-13)
    walls, care = walls_of(transform, level, window), CARE if ends else 1.5
    drifts = (partial(_corner, equation, level, k, window) for k in range(count))
    tags = np.array([longest_steps(transform, level, table, walls, horizon, care, drift) for drift in drifts])
    one = np.zeros((*table.powers.shape[:2], 1))
    one[:, 0] = 1

    def packed(powers: Array) -> Array:
        return Table(table.edges, powers * np.eye(4)[0], table.unit, table.closed).lookup.rows

    columns = [*np.split(table.powers, table.powers.shape[2], axis=2), one]
    first = Table(table.edges, table.powers[..., :4], table.unit, table.closed)
    return _Tables(
        first, tags, walls, np.array([_body(first, packed(column))[:, 0, :, 0] for column in columns])
    )


def _corner(equation: Equation, level: int, k: int, window: Window, u: Array) -> Array:
    return equation.analyses[k].transform.drift(level, 2)(u.clip(window.low, window.high))


@lru_cache(maxsize=512)
def _tagged(
    equation: Equation, ends: tuple[End, ...], level: int, horizon: float | None, sizes: tuple[float, ...]
) -> Table:
    """For weights of these sizes. A sum of drifts needs no more steps than they do together."""
    table, tags, *_ = _tables(equation, ends, level, horizon)
    with np.errstate(all="ignore"):
        needs = np.array(sizes)[:, None] / tags
        total = np.where((needs < 0).any(axis=0), -1, 1) / np.abs(needs).sum(axis=0)
    return Table(table.edges, table.powers, table.unit, table.closed, total)


def _body(table: Table, rows: Array) -> Array:
    """A view of packed rows, shaped (rows, pairs of columns, powers, 2)."""
    return rows.reshape(-1, int(table.lookup.stride))[:, int(HEADER) :].reshape(-1, 2, 8, 2)


class _Averages(NamedTuple):
    """Over each of some steps."""

    lengths: Array
    """In τ."""
    weights: Array
    means: Array
    tilts: Array
    """∫s dB is about mean·ΔB + tilt·(I_(0,1) − hΔB/2), with the right variance."""
    broken: Any
    """Whether a coefficient jumps within it."""


@lru_cache(maxsize=64)
def _averages(equation: Equation, origin: float, h: float, steps: range) -> _Averages:
    starts = origin + h * np.array(steps)
    forcing, (points, weights) = equation.forcing, leggauss(3)
    parts = min(math.ceil(h / forcing.gentle), 256)
    places, weights = (
        ((np.arange(parts)[:, None] + (1 + points) / 2) / parts).ravel(),
        np.tile(weights, parts) / 2 / parts,
    )
    t = starts[:, None] + h * places
    s = forcing.size(t)
    squares, mean, tilt = s**2 @ weights, s @ weights, 12 * s @ (weights * (places - 0.5))
    stretch = np.sqrt(squares / (mean**2 + tilt**2 / 12))
    mix = np.einsum("sp,spc->sc", s**2 * weights, forcing.weights(t)) / squares[:, None]
    first, last = (np.searchsorted(forcing.breaks, starts + h * share) for share in (1e-9, 1 - 1e-9))
    return _Averages(h * squares, mix, mean * stretch, tilt * stretch / h, last > first)


class ForcedSteps(HalvingSteps):
    """One step at a time, each with a table of its own."""

    method: Forced

    def __init__(self, equation: Equation, method: Forced, x0: Array, paths: int, T: float) -> None:
        self._speed = float(equation.forcing.size(equation.forcing.times).max()) ** 2
        super().__init__(equation, method, x0, paths, T, self._speed)
        self.equation, self._origin, self._length = equation, equation.span[0], 0.0
        self._sizes = (1.0,) * len(equation.analyses)
        self._sides = [_Side(equation, end) for end in self.ends]

    def table(self, level: int, horizon: float | None) -> tuple[Table, tuple[bool, bool]]:
        setting = self.equation, self.ends, level, horizon
        return _tagged(*setting, self._sizes), _tables(*setting).walls

    def longest(self) -> Array:
        return super().longest() / self._speed

    def clock(self, track: Track, step: int) -> float:
        return 0.0

    def _take(self, track: Track, draws: Draws, tile: Array, steps: range, saved: Indices) -> Array:
        if steps.start == 0:
            self._origin, self._length = self._origin + self._length, track.steps * track.h
        out, rows = np.empty((saved.size, self.state.size)), {k: row for row, k in enumerate(saved.tolist())}
        for k in steps:
            self._one(track, draws, tile[:, k - steps.start, None] if tile.size else tile, k)
            if k + 1 in rows:
                out[rows[k + 1]] = self.state
        return out

    def _one(self, track: Track, draws: Draws, tile: Array, k: int) -> None:
        """A step in which a coefficient jumps is taken as the finest steps of the noise."""
        window = range(k - k % _WINDOW, min(k - k % _WINDOW + _WINDOW, track.steps))
        averages = _averages(self.equation, self._origin, track.h, window)
        self._step = _Averages(*(part[k % _WINDOW] for part in averages))
        parts = track.noise.steps // track.steps if isinstance(track.noise, Stream) else 1
        if self._step.broken and parts > 1:
            fine, own = (
                track._replace(steps=track.steps * parts, h=track.h / parts),
                range(k * parts, (k + 1) * parts),
            )
            tile = fine.draw(self.words, own)
            for j in own:
                self._one(fine, self._room, tile[:, j - own.start, None], j)
        else:
            self._ruled, self._now = None, self._origin + k * track.h
            super()._take(track, draws, tile, range(k, k + 1), np.zeros(0, np.intp))

    def _lookup(self, columns: Array) -> Lookup:
        """The table whose four columns are these sums of the terms of order 2 and of 1."""
        tagged, terms = self._tagged, self._tables.terms
        weights = np.vstack(
            [np.multiply.outer(_quadratic(self._step.weights), columns[:-1]).reshape(-1, 4), columns[-1]]
        )
        rows = tagged.lookup.rows.copy()
        mixed = (weights.T @ terms.reshape(len(terms), -1)).reshape(2, 2, -1, 8)
        _body(tagged, rows)[:] = mixed.transpose(2, 0, 3, 1)
        return tagged.lookup._replace(rows=rows)

    def rule(self, track: Track) -> tuple[Lookup, Bounds]:
        (length, weights, mean, tilt, _), refinable = self._step, isinstance(track.noise, Stream)
        self._sizes = tuple((np.ceil(16 * np.abs(weights) + 0.01) / 16).tolist())
        setting = self.equation, self.ends, self.level, self.horizon if refinable else None
        self._tables, self._tagged = _tables(*setting), _tagged(*setting, self._sizes)
        columns, s = np.zeros((5, 4)), math.sqrt(length / track.h)
        # The terms are H, HH' + H''/2, H' and H''. The columns go with 1, I_(1,0), I_(1,1,0) and ΔB.
        if self.method.order > 1:
            columns[0, 0], columns[1, 0], columns[2, 1], columns[3, 2] = length, length**2 / 2, s**3, s**4
            columns[4, 1], columns[4, 3] = -tilt, mean - 1 + tilt * track.h / 2
        else:
            columns[0, 0], columns[4, 1] = length, s - 1
        beside = zones(side.zone(track.h * self._speed, weights) for side in self._sides)
        bounds = self.bounds(track, float(length), beside)
        return self._lookup(columns), bounds if self.method.adapts and refinable else Bounds(
            bounds.low, bounds.high, period=self.period
        )

    def mend(self, track: Track, step: int, lanes: Indices, dB: Array, new: Array) -> bool:
        if not (self.method.adapts and isinstance(track.noise, Stream)):
            if any(self._tables.walls) and not np.isnan(new[lanes]).any():
                raise AssumptionError(
                    "A step went too near an end. Use the default method with a seed, or shorter steps."
                )
            return False
        self._coefficients, before = self._lookup(np.eye(5, 4)), self._hits.copy()
        self._hits[before < math.inf] = -1  # so that the kernel leaves them
        done = super().mend(track, step, lanes, dB, new)
        since = self._now - self.equation.span[0] + self._hits * track.h / self._step.lengths
        self._hits[:] = np.minimum(before, np.where(self._hits < 0, math.inf, since))
        return done


class _Side:
    """A reachable end at each corner."""

    def __init__(self, equation: Equation, end: End) -> None:
        self.end, self.corners = end, _corners(equation, end)
        self.deltas, self.mus = np.transpose([(each.delta, each.mu) for each in self.corners])
        self.longest = min(each.longest for each in self.corners) / (len(self.corners) - 1 or 1)
        if (self.deltas != 1).any():
            self.mus = 0 * self.mus
        self._drifts = lru_cache(maxsize=4)(self._at_points)

    def _at_points(self, h: float) -> tuple[Array, Array]:
        z = (self.end if self.end.chained else max(self.corners, key=lambda each: abs(each.mu))).points(h)
        return z, np.array([each.drift(z) for each in self.corners])

    def zone(self, h: float, weights: Array) -> tuple[Zone, Array]:
        z, drifts = self._drifts(h := min(h * (1 + 1e-9), self.longest))
        delta = max(float(weights @ self.deltas), -math.inf if self.end.absorbs else 1e-300)
        return self.end.zone_of(h, z, weights @ drifts, delta, float(weights @ self.mus))


@lru_cache(maxsize=16)
def _corners(equation: Equation, end: End) -> list[End]:
    found = [End(each, end.side, end.fate, end.horizon) for each in equation.analyses]
    if not all(each.near for each in found):
        raise LimitError(
            f"A drift that depends on time and carries paths to x={number(end.x)} is not supported. Use law."
        )
    return found


def forcing_step(stepper: ForcedSteps, t: Array, y: Array) -> float:
    """The longest step over which H may be held at its average, for paths that are at y, shaped (times, paths)."""
    equation, forcing = stepper.equation, stepper.equation.forcing
    shift, speed = 1e-5 * forcing.gentle, forcing.size(t) ** 2
    changes = [
        np.diff(forcing.weights(t + np.array([[side * shift], [2 * side * shift]])), axis=0)[0] / shift
        for side in (1, -1)
    ]
    change = np.where(
        np.abs(changes[0]).sum(1, keepdims=True) < np.abs(changes[1]).sum(1, keepdims=True), *changes
    )
    low, high = stepper.table(stepper.level, stepper.horizon)[0].edges[[1, -2]]
    y = stepper.unwound(y)
    u = equation.transform.u(y.clip(low, high).ravel())
    H = equation.transform.reaching(lambda level: _drifts(equation, level, u)).reshape(-1, *y.shape, 3)
    r = rate(np.einsum("tc,ctpk->tpk", forcing.weights(t), H)) + 1e-300
    with np.errstate(all="ignore"):
        push = np.abs(np.einsum("tc,ctp->tp", change, H[..., 0])) * np.sqrt(
            np.minimum(stepper.horizon, 1 / r)
        )
        stiff = 2 * _BIAS / (push * ((y > low) & (y < high)))
        steps = np.maximum(stiff, np.sqrt(6 * stiff / (r * speed[:, None])))
        found = [forcing.gentle, float(np.quantile(np.nan_to_num(steps, nan=1e300), 0.2, axis=1).min())]

    def growth(at_corners: Array) -> float:
        """The fastest relative change of a quantity that is linear in the drift."""
        return max(float(np.abs(change @ at_corners / (forcing.weights(t) @ at_corners)).max()), 1e-300)

    for end in stepper.ends:
        corners = _corners(equation, end)
        deltas, mus, inflows = np.transpose([(each.delta, each.mu, each.inflow) for each in corners])
        tilt = float(np.abs(change @ mus * np.sqrt(speed)).max())  # a wall remembers when the drift came
        found.append((10 * _BIAS / max(tilt, 1e-300)) ** (2 / 3))
        if not end.absorbs:  # the mass beside it is a power of δ
            found.append(4 * _BIAS / growth(deltas))
        if (
            end.fate == "sticky"
        ):  # the odds of being on it go as 1/f: half a step's lag moves the chance by h·growth/8
            found.append(8 * _BIAS / growth(inflows))
    return max(min(found), forcing.gentle / 1024)
