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

TINY = 5e-324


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

    def contains(self, x: Array) -> "np.typing.NDArray[np.bool_]":
        return (x > self.a) & (x < self.b)

    def u(self, x: Array) -> Array:
        """The coordinate of points in the closed domain."""
        if math.isinf(self.a) and math.isinf(self.b):
            with np.errstate(over="ignore"):
                return np.asarray(np.arcsinh(np.clip((x - self.centre) / self.unit, -1.7e308, 1.7e308)))
        with np.errstate(divide="ignore", over="ignore"):
            above = x - self.a if math.isfinite(self.a) else self.unit
            below = self.b - x if math.isfinite(self.b) else self.unit
            ratio = np.log(above / below)
            return np.where(np.abs(ratio) < 600, ratio, np.log(above) - np.log(below))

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
        return lower if math.isfinite(self.a) else upper if math.isfinite(self.b) else self.unit * np.cosh(u)

    def distances(self, u: Array) -> tuple[Array, Array]:
        """x − a and b − x. One that float64 cannot hold is the smallest positive float."""
        with np.errstate(over="ignore"):
            if self.bounded:
                small = np.exp(-np.abs(u))
                far = (self.b - self.a) / (1 + small)
                lower, upper = np.where(u < 0, far * small, far), np.where(u < 0, far, far * small)
            else:
                lower = self.unit * np.exp(u) if math.isfinite(self.a) else np.full(u.shape, math.inf)
                upper = self.unit * np.exp(-u) if math.isfinite(self.b) else np.full(u.shape, math.inf)
        return np.maximum(lower, TINY), np.maximum(upper, TINY)


def fitted(chart: Chart, f: Callable[[Array], Array], g: Callable[[Array], Array]) -> Chart:
    """An unbounded chart moved to the equation's own place and size, if those are far from 0 and 1.

    The place is a zero of f. The size is the distance from there, or from the end, at which f and g change it
    at the rate 1, or at the rate of the drift.
    """
    if chart.bounded:
        return chart
    sizes: Array = np.exp2(np.arange(-200.0, 201))
    line = math.isinf(chart.a) and math.isinf(chart.b)
    anchor, side = (0.0, 1) if line else (chart.a, 1) if math.isfinite(chart.a) else (chart.b, -1)
    points: Array = np.concatenate([-sizes[::-1], sizes]) if line else anchor + side * sizes
    with np.errstate(all="ignore"):
        zeros = _zeros(f, points[chart.contains(points)])
        if line:
            anchor = min(zeros, key=abs, default=0.0)
            x = anchor + sizes
            found = _crossings(sizes, np.abs(f(x)) * sizes - g(x) ** 2)[0].tolist()
        else:
            x, found = points, [abs(zero - anchor) for zero in zeros]
        found = found or _crossings(sizes, np.abs(g(x)) - sizes)[0].tolist()
    unit = 2.0 ** round(min(map(math.log2, found), key=abs, default=0))
    if 2**-6 <= unit <= 2**10 and not (line and abs(anchor) > 8 * min(unit, 1)):
        return chart
    return chart._replace(centre=anchor if line and abs(anchor) > unit else 0.0, unit=unit)


def _crossings(x: Array, values: Array) -> tuple[Array, Array]:
    """The points on each side of each change of sign. Zeros and NaN are passed over."""
    known = np.abs(values) > 0
    changes = np.flatnonzero(np.diff(np.sign(values[known])))
    return x[known][changes], x[known][changes + 1]


def _zeros(f: Callable[[Array], Array], x: Array) -> list[float]:
    """Those between neighbouring points, by bisection."""
    low, high = _crossings(x, f(x))
    if not low.size:
        return []
    signs = np.sign(f(low))
    for _ in range(60):
        same = np.sign(f(middle := (low + high) / 2)) == signs
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return list(high.tolist())


def number(value: float) -> str:
    """A float as people write it in a message."""
    return f"{value + 0.0:.12g}"


@kernel
def _points(u: Array, a: float, b: float, centre: float, unit: float, out: Array) -> None:
    least, most = np.nextafter(a, b), np.nextafter(b, a)
    for i in range(u.size):
        if math.isfinite(a) and math.isfinite(b):
            small = math.exp(-abs(u[i]))
            distance = (b - a) * small / (1 + small)
            x = a + distance if u[i] < 0 else b - distance
        elif math.isfinite(a):
            x = a + unit * math.exp(u[i])
        elif math.isfinite(b):
            x = b - unit * math.exp(-u[i])
        else:
            x = centre + unit * math.sinh(u[i])
        out[i] = least if x < least else most if x > most else x
