"""The Lamperti transform and the drift H of the transformed equation, for any f and g.

Both are sampled in ball arithmetic as functions of the chart's coordinate u. Ψ(u) = ∫dx/|g| is increasing,
and Φ = sign(g)·Ψ. Tables come in levels of growing reach: most runs need the first alone. A table answers
NaN past its reach, and the levels agree to the bit where they overlap, so a caller just asks the next one.
Where f and g have a period, a point is first moved by whole periods to the middle of the tables.
"""

import math
import threading
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from litverify._base.compiled import DEGREE, inline, kernel
from litverify._base.errors import AssumptionError, LimitError
from litverify._base.inputs import Array, Indices
from litverify._solver.core.ball_series import Ball, Point, Precise
from litverify._solver.core.chart import number
from litverify._solver.core.chebyshev import FAR, FLOOR, Spectral, Window
from litverify._solver.core.lookup import Lookup, evaluate
from litverify._solver.core.period import period_of
from litverify._solver.core.table import Table

_T = TypeVar("_T")

_LEVELS = ((32.0, 100), (FAR, 600), (FAR, 2500))
"""For each level: the largest |u|, and the most Chebyshev cells on a side."""
_FULL = 30 / 32
"""A table that has not run out of cells stops at its last mark, which is at this share of the first level's reach."""
RESOLVED = 1e-9
"""Tables in y stop short of an end of Φ's range, by this share of its size."""
_INWARD = 1 - 2.0**-48
HUGE = 1e308
"""Stands for an infinite y in a kernel."""


class Transform:
    """Φ, Φ⁻¹ and H for a g that keeps the sign `sign`. `finite` says where Φ's range may have an end."""

    def __init__(self, precise: Precise, sign: float, finite: tuple[bool, bool]) -> None:
        self.chart, self.sign, self.finite, self.onto = precise.chart, sign, finite, not any(finite)
        self._precise = precise
        self._built: dict[Hashable, Any] = {}
        self._lock = threading.RLock()
        on_the_line = math.isinf(self.chart.a) and math.isinf(self.chart.b)
        self._period = period_of(precise.f, precise.g) if on_the_line else 0.0

    @cached_property
    def period(self) -> float:
        """That of H, in y. Zero if it has none."""
        if not self._period:
            return 0.0
        return float(np.ptp(self._y(self.chart.u(self.chart.centre + self._period * np.array([-0.5, 0.5])))))

    def unwound(self, u: Array) -> tuple[Array, Array]:
        """The like point in the middle period, and the number of periods between them."""
        if not self._period:
            return u, np.zeros(())
        x = self.chart.x(u)
        turns = np.rint((x - self.chart.centre) / self._period)
        return np.where(turns == 0, u, self.chart.u(x - turns * self._period)), turns

    def unwound_y(self, y: Array) -> tuple[Array, Array]:
        """The same for y. The periods are counted as x grows."""
        if not self._period:
            return y, np.zeros(())
        turns = np.rint(y / self.period)
        return y - turns * self.period, self.sign * turns

    def cached(self, key: Hashable, build: Callable[[], _T]) -> _T:
        """build(), once for this equation."""
        if key not in self._built:
            with self._lock:
                if key not in self._built:
                    self._built[key] = build()
        result: _T = self._built[key]
        return result

    def reaching(self, attempt: Callable[[int], Array]) -> Array:
        """attempt(level) at the first level whose tables reach far enough to give no NaN."""
        level = 0
        while np.isnan(result := attempt(level)).any():
            level = self.next_level(level)
        return result

    def next_level(self, level: int) -> int:
        """The one to try when this one does not reach far enough."""
        if level + 1 < len(_LEVELS):
            return level + 1
        low, high = self.chart.x(np.array(self.psi(level).window.meet(self.drift(level, 0).window)[:2]))
        raise LimitError(
            f"A value overflowed, or lies outside x in ({low:.6g}, {high:.6g}), beyond which f or g cannot be "
            "tabulated. Use shorter steps or a shorter time, or shift x toward 0."
        )

    def furthest(self) -> Array:
        """About the x at which the last level ends, on each side where f or g keeps oscillating. Else NaN."""
        drift, (reach, first), (_, last) = self.drift(0, 1), _LEVELS[0], _LEVELS[-1]
        if self._period or np.diff(drift.edges).min() < 1e-6:  # or a kink has used up the cells
            return np.full(2, math.nan)
        ends, middle = np.array(drift.window[:2]), self.chart.x(np.zeros(1))
        cut_short = (np.abs(ends) < _FULL * reach) & ~np.array(drift.window.closed) & np.isinf(self.chart[:2])
        return np.where(cut_short, middle + (self.chart.x(ends) - middle) * last / first, math.nan)

    def y(self, u: Array) -> Array:
        """Φ at each u of a flat array; infinite where it passes float64's range."""
        u, turns = self.unwound(u)
        return self._y(u) + self.sign * turns * self.period

    def _y(self, u: Array) -> Array:
        def attempt(level: int) -> Array:
            table = self.psi(level)
            low, high, closed = table.window
            values = np.where(u == 0, 0.0, table(np.clip(u, -FAR, FAR)))
            values[(u < low) & closed[0] & (low > -FAR)] = -math.inf
            values[(u > high) & closed[1] & (high < FAR)] = math.inf
            return self.sign * values + 0.0

        return self.reaching(attempt)

    def u(self, y: Array) -> Array:
        """The coordinate of Φ⁻¹ at each y of a flat array."""
        y, turns = self.unwound_y(np.clip(y, -HUGE, HUGE))
        u = self.reaching(lambda level: self.inverse(level)(y) if self.onto else self.invert(level, y))
        u = np.where(y == 0, 0.0, u)
        return (
            np.where(turns == 0, u, self.chart.u(self.chart.x(u) + turns * self._period))
            if turns.any()
            else u
        )

    def x(self, y: Array, within: Window | None = None) -> Array:
        """Φ⁻¹ at each y of a flat array: from one table within the first level, and by way of u beyond it."""
        offsets, (a, b, centre, _) = (
            self.cached(("offsets", within), lambda: self._offsets(within)),
            self.chart,
        )
        below = a if math.isfinite(a) else b if math.isfinite(b) else centre
        anchors = (below, b if math.isfinite(b) else below)[:: int(self.sign)]
        y, turns = self.unwound_y(y)
        x, (low, high, _) = offsets(y), offsets.window
        if _anchor(y, low, high, anchors[0], anchors[1], np.nextafter(a, b), np.nextafter(b, a), x):
            beyond = (y <= low) | (y >= high)
            x[beyond] = self.chart.x(self.u(y[beyond]))
        return x + turns * self._period if self._period else x

    def _offsets(self, within: Window | None) -> Table:
        """x less the nearer finite end or, on the whole line, less the centre."""
        line = math.isinf(self.chart.a) and math.isinf(self.chart.b)

        def offset(u: Array) -> Array:
            lower, upper = self.chart.distances(u)
            nearer = np.where(u < 0 if self.chart.bounded else lower < upper, lower, -upper)
            return (self.chart.unit * np.sinh(u) if line else nearer)[:, None]

        return self.in_y(0, offset, within=within, floor=self.chart.unit / 4 if line else 1e-290)

    def H(self, u: Array, derivative: int) -> Array:
        """A y-derivative of H at each u of a flat array."""
        u, column = self.unwound(u)[0], slice(derivative, derivative + 1)
        return self.reaching(lambda level: self.drift(level, derivative)(u, column)[:, 0])

    def psi(self, level: int) -> Table:
        """Ψ and dΨ/du, in u."""

        def build() -> Table:
            reach, budget = _LEVELS[level]
            window = Window(-reach, reach, (reach == FAR, reach == FAR))
            slope = Spectral(
                self._sampler("1/g", 1, self._slope, g_alone=True), self._rough_slope, window, budget
            )
            return Table.fit(slope, slope.window, 2.0, slope.edges, degree=DEGREE - 1).with_integral()

        return self.cached(("psi", level), build)

    def drift(self, level: int, derivative: int) -> Spectral:
        """H and its y-derivatives up to at least `derivative`, in u."""
        order = max(2, derivative + derivative % 2)
        sample = self._sampler("H", order + 2, lambda point: point.drift(order))
        return self.cached(
            ("drift", level, order),
            lambda: Spectral(sample, self._rough_drift, self.psi(level).window, _LEVELS[level][1]),
        )

    def central_sizes(self, derivative: int) -> Array:
        """The largest |H|, |H'|, ... over the middle of the domain."""

        def build() -> Array:
            drift = self.drift(0, derivative)
            sizes: Array = np.abs(drift(np.linspace(-3, 3, 49).clip(*drift.window[:2]))).max(axis=0)
            return sizes

        return self.cached(("sizes", derivative), build)

    def push(self, level: int) -> Table:
        """The drift of Ψ and its slope, in u."""

        def columns(u: Array) -> Array:
            H = self.drift(level, 1)(u, slice(2))
            with np.errstate(over="ignore"):
                return np.stack([self.sign * H[:, 0], H[:, 1] * self.psi(level)(u, 1)], 1).clip(-1e300, 1e300)

        def build() -> Table:
            window = self.drift(level, 1).window
            floor = 0.1 * np.abs(columns(np.linspace(-1, 1, 9).clip(*window[:2]))).max() + 1e-290
            return Table.fit(columns, window, 2.0, self.drift(level, 1).edges, tolerance=1e-14, floor=floor)

        return self.cached(("push", level), build)

    def inverse(self, level: int) -> Table:
        """u as a function of y."""
        return self.cached(("inverse", level), lambda: self.in_y(level, lambda u: u[:, None], floor=0.25))

    def resolved(self, level: int) -> Window:
        """The u that y tells apart."""
        psi = self.psi(level)

        def apart(u: Array) -> NDArray[np.bool_]:
            return (psi(u, 1) > RESOLVED * np.abs(psi(u))) | ~np.where(u < 0, *self.finite)

        return self.cached(("resolved", level), lambda: psi.window.where(apart))

    def in_y(
        self,
        level: int,
        function: Callable[[Array], Array],
        source: Spectral | None = None,
        within: Window | None = None,
        floor: Array | float | Callable[[Array], Array] = 0.0,
        crowd: Sequence[float] = (),
        **fit: Any,
    ) -> Table:
        """A function of u tabulated in y. `source` is what it reads, and `within` the u where it is wanted.

        Cells are small where the y of `crowd` lie close.
        """
        psi = self.psi(level)
        low, high, closed = self.resolved(level).meet(within or (source or psi).window)
        if not self.onto:  # near an end of Φ's range, the root-finder's few roundings of y are all the error
            fit["z_rounding"] = 16 * 2.0**-52
        ends = psi(np.array([low, high]) * _INWARD)
        if self.sign < 0:
            ends, closed = -ends[::-1], (closed[1], closed[0])
        unit = 2.0 ** round(math.log2(psi(np.linspace(-2, 2, 17).clip(low, high) / 1.01, 1).min()))
        window = Window(float(ends[0]), float(ends[1]), closed)
        knots = self.sign * psi(source.edges.clip(low, high) * _INWARD) if source else np.zeros(0)
        knots = np.sort(np.append(knots, crowd))

        def at_y(of_u: Callable[[Array], Array]) -> Callable[[Array], Array]:
            return lambda y: of_u(self.invert(level, y).clip(low, high))

        return Table.fit(
            at_y(function), window, unit, knots, floor=at_y(floor) if callable(floor) else floor, **fit
        )

    def invert(self, level: int, y: Array) -> Array:
        """u with Φ = y, by the root-finder."""
        psi = self.psi(level)
        marks = self.cached(("marks", level), lambda: psi(psi.edges * _INWARD))
        target, u = self.sign * y, np.empty(y.size)
        _invert(psi.lookup, psi.edges, np.searchsorted(marks[1:-1], target), target, u)
        u[(target < marks[0]) & (not psi.closed[0]) | (target > marks[-1]) & (not psi.closed[1])] = math.nan
        return u

    def _slope(self, point: Point) -> list[Ball]:
        return [point.scale / (point.g[0] * self.sign)]

    def _rough_slope(self, u: Array) -> Array:
        return self.chart.slope(u) / np.abs(self._precise.g(self.chart.x(u)))

    def _rough_drift(self, u: Array) -> Array:
        x, f, g = self.chart.x(u), self._precise.f, self._precise.g
        return f(x) / g(x) - g.derivative(x) / 2

    def _sampler(
        self, name: str, length: int, read: Callable[[Point], list[Ball]], g_alone: bool = False
    ) -> Callable[[Ball], list[Ball]]:
        def sample(u: Ball) -> list[Ball]:
            values = self._precise.values(u, length, read, FLOOR, self._precise.g if g_alone else None)
            if not all(value.is_finite() for value in values) or (g_alone and not values[0] > 0):
                x = number(float(self.chart.x(np.array(float(u)))))
                cause = "has no value or changes sign" if g_alone else "has no value"
                raise AssumptionError(
                    f"{name} {cause} at x={x} inside domain={self.chart}.", 2 if g_alone else 1
                )
            return values

        return self.cached((name, length), lambda: sample)  # each level then finds the cells of the last


@inline
def root(psi: Lookup, drift: Lookup, h: float, target: float, u: float, low: float, high: float) -> float:
    """The u in [low, high] with Ψ(u) − h·D(u) = target, from a first guess. `drift` holds D and dD/du.

    Newton's steps are kept while they stay in the bracket and shrink. Otherwise the bracket is halved, or
    searched with doubling strides while it is wide. A root outside it gives the nearer side.
    """
    u, move, stride = min(max(u, low), high), 4.0, 1.0
    for _ in range(200):
        value, slope = evaluate(psi, u)
        push, stiffness = evaluate(drift, u)
        residual = (value - target) - h * push
        if residual == 0 or residual != residual:
            return u + residual
        if residual < 0:
            low = u
        else:
            high = u
        step = -residual / (slope - h * stiffness)
        if 0 < (step if residual < 0 else -step) < 1e-10:
            return min(max(u + step, low), high)
        if high - low <= 4e-16 * max(abs(u), 0.1):
            break
        if not (low < u + step < high and abs(step) < 0.5 * move):
            step = min(max((low + high) / 2 - u, -stride), stride)
            stride *= 2
        u, move = u + step, abs(step)
    return u


@kernel
def _invert(psi: Lookup, edges: Array, cells: Indices, target: Array, u: Array) -> None:
    for i in range(u.size):
        low, high = edges[cells[i]], edges[cells[i] + 1]
        u[i] = root(psi, psi, 0.0, target[i], (low + high) / 2, low, high)


@kernel
def _anchor(
    y: Array, low: float, high: float, below: float, above: float, least: float, most: float, x: Array
) -> int:
    """Turn offsets into the nearest floats inside the domain. Returns how many y are not between low and high."""
    count = 0
    for i in range(y.size):
        value = x[i] + (below if math.copysign(1, y[i]) < 0 else above)
        x[i] = least if value < least else most if value > most else value
        count += (y[i] <= low) | (y[i] >= high)
    return count
