"""The coordinate u that opens a domain onto the whole line.

u is log((x − a)/(b − x)) on (a, b), ±log of the distance to the end on a half-line, and asinh(x) on the line.
It holds the distance to a finite end with full relative precision, and every u is inside the domain.
"""

import math
from typing import NamedTuple

import numpy as np

from litverify._compiled import kernel
from litverify._inputs import Array

TINY = 5e-324


class Chart(NamedTuple):
    """The open interval (a, b); either end may be infinite."""

    a: float
    b: float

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
            return np.arcsinh(x)
        with np.errstate(divide="ignore", over="ignore"):
            above = x - self.a if math.isfinite(self.a) else 1.0
            below = self.b - x if math.isfinite(self.b) else 1.0
            ratio = np.log(above / below)
            return np.where(np.abs(ratio) < 600, ratio, np.log(above) - np.log(below))

    def x(self, u: Array) -> Array:
        """The nearest float strictly inside the domain."""
        out = np.empty(np.shape(u))
        _points(np.ravel(u), self.a, self.b, out.reshape(-1))
        return out

    def distances(self, u: Array) -> tuple[Array, Array]:
        """x − a and b − x. One that float64 cannot hold is the smallest positive float."""
        with np.errstate(over="ignore"):
            if self.bounded:
                small = np.exp(-np.abs(u))
                far = (self.b - self.a) / (1 + small)
                lower, upper = np.where(u < 0, far * small, far), np.where(u < 0, far, far * small)
            else:
                lower = np.exp(u) if math.isfinite(self.a) else np.full(u.shape, math.inf)
                upper = np.exp(-u) if math.isfinite(self.b) else np.full(u.shape, math.inf)
        return np.maximum(lower, TINY), np.maximum(upper, TINY)


def number(value: float) -> str:
    """A float as people write it in a message."""
    return f"{value + 0.0:.12g}"


@kernel
def _points(u: Array, a: float, b: float, out: Array) -> None:
    least, most = np.nextafter(a, b), np.nextafter(b, a)
    for i in range(u.size):
        if math.isfinite(a) and math.isfinite(b):
            small = math.exp(-abs(u[i]))
            distance = (b - a) * small / (1 + small)
            x = a + distance if u[i] < 0 else b - distance
        elif math.isfinite(a):
            x = a + math.exp(u[i])
        elif math.isfinite(b):
            x = b - math.exp(-u[i])
        else:
            x = math.sinh(u[i])
        out[i] = least if x < least else most if x > most else x
