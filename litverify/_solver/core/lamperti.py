"""The Lamperti transform and the drift H of the transformed equation, for any f and g.

Both are sampled in ball arithmetic as functions of the chart's coordinate u. Ψ(u) = ∫dx/|g| is increasing,
and Φ = sign(g)·Ψ. Tables come in levels of growing reach: most runs need the first alone. A table answers
NaN past its reach, and the levels agree to the bit where they overlap, so a caller just asks the next one.
Where f and g have a period, a point is first moved by whole periods to the middle of the tables.
"""

import math
import threading
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from litverify._base.compiled import DEGREE, kernel
from litverify._base.errors import AssumptionError, LimitError
from litverify._base.inputs import Array, Indices
from litverify._solver.core.ball_series import Ball, Precise
from litverify._solver.core.chart import number
from litverify._solver.core.chebyshev import FAR, FLOOR, Spectral, Window
from litverify._solver.core.lookup import Lookup
from litverify._solver.core.newton import root
from litverify._solver.core.period import period_of
from litverify._solver.core.table import EPS, LEAST_SIZE, Table

_T = TypeVar("_T")


class _Level(NamedTuple):
    reach: float
    """The largest |u|."""
    budget: int
    """The most Chebyshev cells on a side. Only an f or g that keeps oscillating, or has kinks, uses them up."""


_LEVELS = (_Level(32.0, 100), _Level(FAR, 600), _Level(FAR, 2500))
"""The first comes within 1e-14 of an end. The budgets bound the wait for a table, or for a refusal."""
_LAST_MARK = 30
"""The |u| at which the first level's table of Ψ stops, unless it has run out of cells: its last mark below 32."""
_KINK_WIDTH = 1e-6
"""A Chebyshev cell narrower than this, in u, shows a kink and no oscillation. A margin."""
_U_UNIT = 2.0
"""Tables in u have cells of one width out to this |u|, as the Chebyshev cells do."""

RESOLVED = 1e-9
"""Tables in y stop short of an end of Φ's range, by this share of its size."""
HUGE = 1e308
"""Stands for an infinite y in a kernel."""
_INWARD = 1 - 16 * EPS
"""Moves a table's last edge just inside it."""
_ROOT_ROUNDING = 16 * EPS
"""The root-finder's error, as a share of y: a few roundings. Near an end of Φ's range it outweighs all others."""
_OFFSET_FLOOR = 0.25
"""u, and sinh u, pass through 0. Their error there is measured against this, which is a first cell's width."""
_PUSH_TOLERANCE = 1e-14
_PUSH_FLOOR = 0.1
"""The drift in u is fitted to that tolerance, ten times its samples', of its size plus this share of its size in the
middle of the domain."""
_LARGEST_PUSH = 1e300
"""It is clipped to this, which leaves the sums of a fit a margin below overflow."""


class Transform:
    """Φ, Φ⁻¹ and H for a g that keeps the sign `sign`. `finite` says where Φ's range may have an end.

    Φ does not depend on f. So it shares the tables of Φ and Φ⁻¹ with `phi`, another transform of the same g.
    """

    def __init__(
        self, precise: Precise, sign: float, finite: tuple[bool, bool], phi: "Transform | None" = None
    ) -> None:
        self._phi = phi
        self.chart = precise.chart
        self.sign = sign
        self.finite = finite
        self.onto = not any(finite)
        self._precise = precise
        self._built: dict[Hashable, Any] = {}
        self._lock = threading.RLock()
        self._period = period_of(precise.f, precise.g) if self.chart.whole_line else 0.0  # in x

    @cached_property
    def period(self) -> float:
        """That of H, in y. Zero if it has none."""
        if not self._period:
            return 0.0
        ends = self.chart.centre + self._period * np.array([-0.5, 0.5])
        return float(np.ptp(self._y(self.chart.u(ends))))

    def unwound(self, u: Array) -> tuple[Array, Array]:
        """The like point in the middle period, and the number of periods between them."""
        if not self._period:
            return u, np.zeros(())
        turns = np.rint((self.chart.x(u) - self.chart.centre) / self._period)
        return self._shifted(u, -turns), turns

    def unwound_y(self, y: Array) -> tuple[Array, Array]:
        """The same for y. The periods are counted as x grows."""
        if not self._period:
            return y, np.zeros(())
        turns = np.rint(y / self.period)
        return y - turns * self.period, self.sign * turns

    def _shifted(self, u: Array, turns: Array) -> Array:
        """The point that lies this many periods further along x."""
        if not turns.any():
            return u
        return np.where(turns == 0, u, self.chart.u(self.chart.x(u) + turns * self._period))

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
        window = self.psi(level).window.meet(self.drift(level, 0).window)
        low, high = self.chart.x(np.array([window.low, window.high]))
        raise LimitError(
            f"A value overflowed, or lies outside x in ({low:.6g}, {high:.6g}), beyond which f or g cannot be "
            "tabulated. Use shorter steps or a shorter time, or shift x toward 0."
        )

    def furthest(self) -> Array:
        """About the x at which the last level ends, on each side where f or g keeps oscillating. Else NaN."""
        drift = self.drift(0, 1)
        if self._period or np.diff(drift.edges).min() < _KINK_WIDTH:
            return np.full(2, math.nan)
        ends = np.array([drift.window.low, drift.window.high])
        is_open = ~np.array(drift.window.closed)
        out_of_cells = (np.abs(ends) < _LAST_MARK) & is_open & np.isinf([self.chart.a, self.chart.b])
        # A steady oscillation takes cells in proportion to the distance in x.
        middle = self.chart.x(np.zeros(1))
        distances = (self.chart.x(ends) - middle) * _LEVELS[-1].budget / _LEVELS[0].budget
        return np.where(out_of_cells, middle + distances, math.nan)

    def y(self, u: Array) -> Array:
        """Φ at each u of a flat array; infinite where it passes float64's range."""
        u, turns = self.unwound(u)
        return self._y(u) + self.sign * turns * self.period

    def _y(self, u: Array) -> Array:
        def attempt(level: int) -> Array:
            psi = self.psi(level)
            values = np.where(u == 0, 0.0, psi(np.clip(u, -FAR, FAR)))
            # A side is closed short of FAR only where Ψ overflows.
            low, high, (closed_below, closed_above) = psi.window
            if closed_below and low > -FAR:
                values[u < low] = -math.inf
            if closed_above and high < FAR:
                values[u > high] = math.inf
            return self.sign * values + 0.0  # adding 0 turns −0 into 0

        return self.reaching(attempt)

    def u(self, y: Array) -> Array:
        """The coordinate of Φ⁻¹ at each y of a flat array."""
        y, turns = self.unwound_y(np.clip(y, -HUGE, HUGE))
        if self.onto:
            u = self.reaching(lambda level: self.inverse(level)(y))
        else:  # a table in y would stop short of the end
            u = self.reaching(lambda level: self.invert(level, y))
        return self._shifted(np.where(y == 0, 0.0, u), turns)

    def x(self, y: Array, within: Window | None = None) -> Array:
        """Φ⁻¹ at each y of a flat array: from one table within the first level, and by way of u beyond it."""
        offsets = self.offsets(within)
        low, high, _ = offsets.window
        least = math.nextafter(self.chart.a, self.chart.b)
        most = math.nextafter(self.chart.b, self.chart.a)
        y, turns = self.unwound_y(y)
        x = offsets(y)
        outside = _add_origins(y, low, high, *self._origins(), least, most, x)
        if outside:
            beyond = (y <= low) | (y >= high)
            x[beyond] = self.chart.x(self.u(y[beyond]))
        return x + turns * self._period if self._period else x

    def _origins(self) -> tuple[float, float]:
        """What x is measured from, for negative y and for positive: the nearer finite end, or else the centre."""
        a, b, centre, _ = self.chart
        if self.chart.bounded:
            return (a, b) if self.sign > 0 else (b, a)
        if self.chart.whole_line:
            return centre, centre
        return (a, a) if math.isfinite(a) else (b, b)

    def offsets(self, within: Window | None) -> Table:
        """x less its origin, in y. A window belongs to one drift, so a table with one is not shared."""
        if self._phi and not within:
            return self._phi.offsets(None)
        return self.cached(("offsets", within), lambda: self._offsets(within))

    def _offsets(self, within: Window | None) -> Table:
        chart = self.chart

        def offset(u: Array) -> Array:
            if chart.whole_line:
                return chart.unit * np.sinh(u)
            lower, upper = chart.distances(u)
            from_below = u < 0 if chart.bounded else math.isfinite(chart.a)
            return np.where(from_below, lower, -upper)

        floor = _OFFSET_FLOOR * chart.unit if chart.whole_line else LEAST_SIZE
        return self.in_y(0, lambda u: offset(u)[:, None], within=within, floor=floor)

    def H(self, u: Array, derivative: int) -> Array:
        """A y-derivative of H at each u of a flat array."""
        u, _ = self.unwound(u)
        column = slice(derivative, derivative + 1)
        return self.reaching(lambda level: self.drift(level, derivative)(u, column)[:, 0])

    def psi(self, level: int) -> Table:
        """Ψ and dΨ/du, in u."""
        if self._phi:
            return self._phi.psi(level)

        def build() -> Table:
            reach, budget = _LEVELS[level]
            closed = reach == FAR
            window = Window(-reach, reach, (closed, closed))
            slope = Spectral(self._sample_slope, self._rough_slope, window, budget)
            return Table.fit(slope, slope.window, _U_UNIT, slope.edges, degree=DEGREE - 1).with_integral()

        return self.cached(("psi", level), build)

    def drift(self, level: int, derivative: int) -> Spectral:
        """H and its y-derivatives up to at least `derivative`, in u."""
        order = max(2, derivative + derivative % 2)  # even, so that neighbouring orders share their cells

        def build() -> Spectral:
            # One sampler for all levels, as the cells that have been fitted are remembered by their sampler.
            sample = self.cached(("sampler", order), lambda: partial(self._sample_drift, order))
            return Spectral(sample, self._rough_drift, self.psi(level).window, _LEVELS[level].budget)

        return self.cached(("drift", level, order), build)

    def central_sizes(self, derivative: int) -> Array:
        """The largest |H|, |H'|, ... over the middle of the domain: for |u| ≤ 3, which is 90% of a bounded one."""

        def build() -> Array:
            drift = self.drift(0, derivative)
            u = np.linspace(-3, 3, 49).clip(drift.window.low, drift.window.high)
            sizes: Array = np.abs(drift(u)).max(axis=0)
            return sizes

        return self.cached(("sizes", derivative), build)

    def push(self, level: int) -> Table:
        """The drift of Ψ, which is D = sign·H, and dD/du = H'·dΨ/du, in u."""

        def columns(u: Array) -> Array:
            H, slope = self.drift(level, 1)(u, slice(2)).T
            with np.errstate(over="ignore"):
                values = np.stack([self.sign * H, slope * self.psi(level)(u, 1)], axis=1)
            return values.clip(-_LARGEST_PUSH, _LARGEST_PUSH)

        def build() -> Table:
            drift = self.drift(level, 1)
            middle = np.linspace(-1, 1, 9).clip(drift.window.low, drift.window.high)
            floor = _PUSH_FLOOR * np.abs(columns(middle)).max() + LEAST_SIZE
            return Table.fit(columns, drift.window, _U_UNIT, drift.edges, _PUSH_TOLERANCE, floor)

        return self.cached(("push", level), build)

    def inverse(self, level: int) -> Table:
        """u as a function of y."""
        if self._phi:
            return self._phi.inverse(level)
        return self.cached(
            ("inverse", level), lambda: self.in_y(level, lambda u: u[:, None], floor=_OFFSET_FLOOR)
        )

    def resolved(self, level: int) -> Window:
        """The u that y tells apart."""
        psi = self.psi(level)

        def apart(u: Array) -> NDArray[np.bool_]:
            toward_an_end = np.where(u < 0, *self.finite)
            return (psi(u, 1) > RESOLVED * np.abs(psi(u))) | ~toward_an_end

        return self.cached(("resolved", level), lambda: psi.window.where(apart))

    def in_y(
        self,
        level: int,
        function: Callable[[Array], Array],
        source: Spectral | None = None,
        within: Window | None = None,
        floor: Array | float | Callable[[Array], Array] = 0.0,
        extra_knots: Sequence[float] = (),
        **fit: Any,
    ) -> Table:
        """A function of u tabulated in y. `source` is what it reads, and `within` the u where it is wanted.

        Cells are small where those of `source` are, and where the y of `extra_knots` lie close. `floor` and `fit`
        are for `Table.fit`.
        """
        psi = self.psi(level)
        low, high, closed = self.resolved(level).meet(within or (source or psi).window)
        first, last = psi(np.array([low, high]) * _INWARD).tolist()
        window = (
            Window(first, last, closed) if self.sign > 0 else Window(-last, -first, (closed[1], closed[0]))
        )

        # The table's unit is the least y that a unit of u spans in the middle, as a power of two.
        middle = np.linspace(-2, 2, 17).clip(low, high) / 1.01  # just inside the window
        unit = 2.0 ** round(math.log2(psi(middle, 1).min()))
        knots = np.array(extra_knots, dtype=float)
        if source:
            knots = np.append(self.sign * psi(source.edges.clip(low, high) * _INWARD), knots)

        def at_y(of_u: Callable[[Array], Array]) -> Callable[[Array], Array]:
            return lambda y: of_u(self.invert(level, y).clip(low, high))

        if callable(floor):
            floor = at_y(floor)
        if not self.onto:
            fit["z_rounding"] = _ROOT_ROUNDING
        return Table.fit(at_y(function), window, unit, np.sort(knots), floor=floor, **fit)

    def invert(self, level: int, y: Array) -> Array:
        """u with Φ = y, by the root-finder."""
        psi = self.psi(level)
        at_edges = self.cached(("psi at edges", level), lambda: psi(psi.edges * _INWARD))
        target = self.sign * y
        cells = np.searchsorted(at_edges[1:-1], target)
        u = np.empty(y.size)
        _invert(psi.lookup, psi.edges, cells, target, u)
        closed_below, closed_above = psi.closed
        if not closed_below:
            u[target < at_edges[0]] = math.nan
        if not closed_above:
            u[target > at_edges[-1]] = math.nan
        return u

    def _sample_slope(self, u: Ball) -> list[Ball]:
        """dΨ/du = (dx/du)/|g|."""
        (slope,) = self._precise.values(
            u, 1, lambda p: [p.scale / (p.g[0] * self.sign)], FLOOR, self._precise.g
        )
        if not (slope.is_finite() and slope > 0):
            raise AssumptionError(f"1/g has no value or changes sign at {self._place(u)}.", 2)
        return [slope]

    def _sample_drift(self, order: int, u: Ball) -> list[Ball]:
        values = self._precise.values(u, order + 2, lambda point: point.drift(order), FLOOR)
        if not all(value.is_finite() for value in values):
            raise AssumptionError(f"H has no value at {self._place(u)}.", 1)
        return values

    def _place(self, u: Ball) -> str:
        x = float(self.chart.x(np.array(float(u))))
        return f"x={number(x)} inside domain={self.chart}"

    def _rough_slope(self, u: Array) -> Array:
        return self.chart.slope(u) / np.abs(self._precise.g(self.chart.x(u)))

    def _rough_drift(self, u: Array) -> Array:
        x = self.chart.x(u)
        g = self._precise.g
        return self._precise.f(x) / g(x) - g.derivative(x) / 2


@kernel
def _invert(psi: Lookup, edges: Array, cells: Indices, target: Array, u: Array) -> None:
    for i in range(u.size):
        low = edges[cells[i]]
        high = edges[cells[i] + 1]
        u[i] = root(psi, psi, 0.0, target[i], (low + high) / 2, low, high)  # with h = 0, any drift will do


@kernel
def _add_origins(
    y: Array, low: float, high: float, negative: float, positive: float, least: float, most: float, x: Array
) -> int:
    """Turn offsets into the nearest floats inside the domain. Returns how many y are not between low and high."""
    outside = 0
    for i in range(y.size):
        value = x[i] + (negative if math.copysign(1, y[i]) < 0 else positive)
        if value < least:
            value = least
        elif value > most:
            value = most
        x[i] = value
        outside += (y[i] <= low) | (y[i] >= high)
    return outside
