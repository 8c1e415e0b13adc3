"""The coordinate u that opens a domain onto the whole line.

u is log((x − a)/(b − x)) on (a, b), ±log(distance to the end / unit) on a half-line, and asinh((x − centre)/unit)
on the line.
It holds the distance to a finite end with full relative precision, and every u is inside the domain.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from litverify._base.compiled import kernel
from litverify._base.inputs import Array
from litverify._expressions.graph import Expr
from litverify._solver.core.period import shortest_wave

TINY = 5e-324
"""The smallest positive float."""
OFF_CENTRE = 0.0101
"""A u near the middle, and the shift of grids in u. At a round x, a formula like sin(x)/x may read 0/0."""

_LARGEST = 1.7e308
"""Just under the largest float."""
_SAFE_LOGARITHM = 600
"""A ratio whose logarithm is smaller than this has neither overflowed nor lost bits, which begins at 708."""
_SIZES: Array = np.exp2(np.arange(-200.0, 201))
"""The distances among which an equation's own size is sought."""
_ROUNDED_ULPS = 32
"""Within this many floats of an end, a change of sign may be rounding, and tells no size. A margin."""
_ORDINARY_UNITS = (2**-6, 2**10)
_ORDINARY_CENTRE = 8
"""The plain chart is kept for a size in that range, and a place within this many sizes, and units, of 0. Both are
margins: a chart that fits badly only needs more cells."""
_MOST_WAVES = 64
"""Of f or g, in a unit. The first tables must reach a quarter of a unit, and run out of cells after 20 to 80 waves."""
_MOST_DIPS = 1024
"""Widths of a dip in g, in a unit. Near the centre x is held to a rounding of the unit, so this many cost 3 digits."""
_BISECTIONS = 60
"""More than the 53 that narrow a bracket from x to 2x down to neighbouring floats."""


class Chart(NamedTuple):
    """The open interval (a, b); either end may be infinite."""

    a: float
    b: float
    centre: float = 0.0
    unit: float = 1.0

    def __str__(self) -> str:
        return f"({number(self.a)}, {number(self.b)})"

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.a) and math.isfinite(self.b)

    @property
    def whole_line(self) -> bool:
        return math.isinf(self.a) and math.isinf(self.b)

    def contains(self, x: Array) -> "np.typing.NDArray[np.bool_]":
        return (x > self.a) & (x < self.b)

    def u(self, x: Array) -> Array:
        """The coordinate of points in the closed domain."""
        if self.whole_line:
            with np.errstate(over="ignore"):
                scaled = np.clip((x - self.centre) / self.unit, -_LARGEST, _LARGEST)
                return np.asarray(np.arcsinh(scaled))
        with np.errstate(divide="ignore", over="ignore"):
            above = x - self.a if math.isfinite(self.a) else self.unit
            below = self.b - x if math.isfinite(self.b) else self.unit
            # The difference of two logarithms cannot overflow, but it cancels near the middle.
            u = np.log(above / below)
            return np.where(np.abs(u) < _SAFE_LOGARITHM, u, np.log(above) - np.log(below))

    def x(self, u: Array) -> Array:
        """The nearest float strictly inside the domain."""
        out = np.empty(np.shape(u))
        _points(np.ravel(u), *self, out.reshape(-1))
        return out

    def slope(self, u: Array) -> Array:
        """dx/du."""
        lower, upper = self.distances(u)
        if self.bounded:
            return lower * upper / (self.b - self.a)
        if self.whole_line:
            return self.unit * np.cosh(u)
        return lower if math.isfinite(self.a) else upper

    def distances(self, u: Array) -> tuple[Array, Array]:
        """x − a and b − x. One that float64 cannot hold is the smallest positive float."""
        with np.errstate(over="ignore"):
            if self.bounded:
                odds = np.exp(-np.abs(u))
                far = (self.b - self.a) / (1 + odds)
                near = far * odds
                lower = np.where(u < 0, near, far)
                upper = np.where(u < 0, far, near)
            else:
                lower = self.unit * np.exp(u) if math.isfinite(self.a) else np.full(u.shape, math.inf)
                upper = self.unit * np.exp(-u) if math.isfinite(self.b) else np.full(u.shape, math.inf)
        return np.maximum(lower, TINY), np.maximum(upper, TINY)


def fitted(chart: Chart, f: Expr, g: Expr) -> Chart:
    """An unbounded chart moved to the equation's own place and size, if those are far from 0 and 1.

    The place is a zero of f. The size is the distance from there, or from the end, at which f and g change it
    at the rate 1, or at the rate of the drift. On the line, a much shorter wave in f or g, or dip in g,
    takes its place.
    """
    if chart.bounded:
        return chart
    with np.errstate(all="ignore"):
        place, sizes = _scales_on_line(f, g) if chart.whole_line else _scales_on_half_line(chart, f, g)
    # The size nearest 1, as a power of two, by which x is scaled without rounding.
    unit = 2.0 ** round(min(map(math.log2, sizes), key=abs, default=0))
    smallest, largest = _ORDINARY_UNITS
    is_ordinary = smallest <= unit <= largest and abs(place) <= _ORDINARY_CENTRE * min(unit, 1)
    proposed = chart.unit if is_ordinary else unit
    if chart.whole_line and proposed > _MOST_WAVES * (wave := shortest_wave(f, g)):
        unit = 2.0 ** round(math.log2(wave))
    elif chart.whole_line and proposed > _MOST_DIPS * (dip := _width_of_dip(g, place)):
        unit = dip
    elif is_ordinary:
        return chart
    return chart._replace(centre=place if abs(place) > unit else 0.0, unit=unit)


def _width_of_dip(g: Expr, place: float) -> float:
    """The distance at which |g| has doubled. Infinite if it never does, or if g is zero at `place` to rounding."""
    with np.errstate(all="ignore"):
        widths = _sizes_at_crossings(np.abs(g(place + _SIZES)) - 2 * np.abs(g(np.array(place))))
    width = min(widths, default=math.inf)
    return width if width > _ROUNDED_ULPS * max(math.ulp(place), _SIZES[0]) else math.inf


def _scales_on_line(f: Expr, g: Expr) -> tuple[float, list[float]]:
    """The zero of f nearest 0, and the distances d from it at which |f|·d = g², or failing that |g| = d.

    The zeros of a wave mark no place. If g turns just once, that is then the place.
    """
    grid = np.concatenate([-_SIZES[::-1], _SIZES])
    places = _zeros(f, grid)
    if math.isfinite(shortest_wave(f, f)) and len(turns := _zeros(g.derivative, grid)) == 1:
        places = turns
    place = min(places, key=abs, default=0.0)
    x = place + _SIZES
    sizes = _sizes_at_crossings(np.abs(f(x)) * _SIZES - g(x) ** 2)
    return place, sizes or _sizes_at_crossings(np.abs(g(x)) - _SIZES)


def _scales_on_half_line(
    chart: Chart, f: Callable[[Array], Array], g: Callable[[Array], Array]
) -> tuple[float, list[float]]:
    """0, as this chart has no centre; and the distances d from the end at which f = 0, or failing that |g| = d."""
    if math.isfinite(chart.a):
        end = chart.a
        x = end + _SIZES
    else:
        end = chart.b
        x = end - _SIZES
    distances = np.abs(x - end)
    clear = distances > _ROUNDED_ULPS * math.ulp(end)
    sizes = [abs(zero - end) for zero in _zeros(f, x[clear])]
    rates = np.where(clear, np.abs(g(x)) / distances, math.nan)
    return 0.0, sizes or _sizes_at_crossings(rates - 1) or _sizes_where_noise_fades(rates)


def _sizes_where_noise_fades(rates: Array) -> list[float]:
    """Where |g|/d is half its largest value, if it is less than that at d = 1.

    Φ is zero at the unit, and grows like d/|g|. From a unit at which the noise has faded, Φ would be so large where
    the noise acts that its floats could not tell the states there apart.
    """
    half = np.max(rates, where=np.isfinite(rates), initial=0) / 2
    has_faded = half < 1 and rates[_SIZES == 1].item() < half
    return _sizes_at_crossings(rates - half) if has_faded else []


def _sizes_at_crossings(values: Array) -> list[float]:
    before, _ = _crossings(_SIZES, values)
    return list(before.tolist())


def _crossings(x: Array, values: Array) -> tuple[Array, Array]:
    """The points on each side of each change of sign. Zeros and NaN are passed over."""
    signed = np.abs(values) > 0
    changes = np.flatnonzero(np.diff(np.sign(values[signed])))
    return x[signed][changes], x[signed][changes + 1]


def _zeros(f: Callable[[Array], Array], x: Array) -> list[float]:
    """Those between neighbouring points, by bisection."""
    low, high = _crossings(x, f(x))
    if not low.size:
        return []
    signs = np.sign(f(low))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        same = np.sign(f(middle)) == signs
        low = np.where(same, middle, low)
        high = np.where(same, high, middle)
    return list(high.tolist())


def number(value: float) -> str:
    """A float as people write it in a message."""
    return f"{value + 0.0:.12g}"  # adding 0 turns −0 into 0


@kernel
def _points(u: Array, a: float, b: float, centre: float, unit: float, out: Array) -> None:
    least = np.nextafter(a, b)
    most = np.nextafter(b, a)
    for i in range(u.size):
        if math.isfinite(a) and math.isfinite(b):
            odds = math.exp(-abs(u[i]))
            distance = (b - a) * odds / (1 + odds)
            x = a + distance if u[i] < 0 else b - distance
        elif math.isfinite(a):
            x = a + unit * math.exp(u[i])
        elif math.isfinite(b):
            x = b - unit * math.exp(-u[i])
        else:
            x = centre + unit * math.sinh(u[i])
        if x < least:
            x = least
        elif x > most:
            x = most
        out[i] = x
