"""Functions of u known in ball arithmetic, as Chebyshev cells with full relative precision.

In the tails these functions are nearly exponential in u, so each cell fits value / 2^(level + rate·t), and
cells double in width. Cells are laid from the middle outward, so a longer reach only adds cells.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from flint import arb
from numpy.typing import NDArray

from litverify._base.compiled import kernel
from litverify._base.inputs import Array, Indices
from litverify._solver.core.ball_series import Ball, precision

FAR = 1024.0
"""The largest |u|: beyond it, the distance to an end is far outside float64."""
FLOOR = arb(2) ** -1100
_NEGLIGIBLE, _OVERFLOW = -1030, 1012
_NODES = 24
_TOLERANCE = 1e-15


def chebyshev(n: int) -> tuple[Array, Array]:
    """n Chebyshev points in (−1, 1), increasing, and the matrix from values there to coefficients."""
    # Reducing the angle in whole numbers keeps every cosine right to the last bit.
    turns = np.outer(np.arange(n), 2 * np.arange(n)[::-1] + 1) % (4 * n)
    cosines = np.sin(np.pi * (np.abs(turns - 2 * n) - n) / (2 * n))
    return cosines[1], cosines * np.where(np.arange(n) == 0, 1, 2)[:, None] / n


_POINTS, _TO_COEFFICIENTS = chebyshev(_NODES)
_DENSE = np.linspace(-1, 1, 2001)[1:-1] + 1e-4 / math.pi
_DENSE_BASIS = np.polynomial.chebyshev.chebvander(_DENSE, _NODES - 1)


class Window(NamedTuple):
    """Where a table holds. A closed side is final; an open one can be built further."""

    low: float
    high: float
    closed: tuple[bool, bool]

    def meet(self, other: "Window") -> "Window":
        low = max((self.low, not self.closed[0]), (other.low, not other.closed[0]))
        high = min((self.high, self.closed[1]), (other.high, other.closed[1]))
        return Window(low[0], high[0], (not low[1], high[1]))

    def where(self, holds: Callable[[Array], NDArray[np.bool_]]) -> "Window":
        """The part round 0 in which a condition holds, on a grid. A side that it cuts short is closed."""
        ends, closed = [self.low, self.high], list(self.closed)
        for side, end in enumerate(ends):
            u = np.copysign(np.arange(0.0101, abs(end), 0.125), end)
            if (failed := np.flatnonzero(~holds(u))).size:
                ends[side], closed[side] = float(u[max(failed[0] - 1, 0)]), True
        return Window(ends[0], ends[1], (closed[0], closed[1]))


class Spectral:
    """Several functions of u. Past a closed side they keep their last value; past an open one they are NaN.

    `rough` is the first function in plain float64. It only points to narrow features between the samples.
    """

    def __init__(
        self,
        sample: Callable[[Ball], list[Ball]],
        rough: Callable[[Array], Array],
        window: Window,
        budget: int,
    ) -> None:
        sides = [_side(sample, rough, end, budget) for end in (window.low, window.high)]
        rows = sides[0][0][::-1] + sides[1][0]
        self.edges = np.array([row[0] for row in rows] + [rows[-1][1]])
        self._scales = np.array([row[2] for row in rows])
        self._coefficients = np.array([row[3] for row in rows])
        low, high = float(self.edges[0]), float(self.edges[-1])
        closed = [sides[k][1] or (window.closed[k] and (low, high)[k] == window[k]) for k in (0, 1)]
        self.window = Window(low, high, (closed[0], closed[1]))

    def __call__(self, u: Array, columns: slice = slice(None)) -> Array:
        """Values shaped (points, functions)."""
        low, high, closed = self.window
        u = np.clip(u, low if closed[0] else -math.inf, high if closed[1] else math.inf)
        chosen = np.arange(self._scales.shape[1])[columns]
        out = np.empty((u.size, chosen.size))
        cells = np.clip(np.searchsorted(self.edges, u) - 1, 0, len(self._scales) - 1)
        _clenshaw(u, cells, chosen, self.edges, self._scales, self._coefficients, out)
        return out


_Cell = tuple[float, float, Array, Array]


def _side(
    sample: Callable[[Ball], list[Ball]], rough: Callable[[Array], Array], end: float, budget: int
) -> tuple[list[_Cell], bool]:
    """Cells from 0 toward `end`, and whether a value overflowed on the way."""
    marks = [0.0, *(math.copysign(2.0**k, end) for k in range(1, 11) if 2.0**k < abs(end)), end]
    waiting = list(pairwise(marks))[::-1]
    cells: list[_Cell] = []
    while waiting and len(cells) < budget:
        near, far = waiting.pop()
        low, high = sorted((near, far))
        scales, coefficients, error, largest = _fit(sample, low, high)
        if (
            error <= _TOLERANCE
            and abs(near) < 32
            and largest < 900
            and _misses(sample, rough, (low, high, scales, coefficients))
        ):
            error = 1.0
        if largest > _OVERFLOW and high - low < 2.0**-10 * abs(far) and cells:
            return cells, True
        if (error > _TOLERANCE or largest > _OVERFLOW) and high - low > 2.0**-44 * max(1, abs(far)):
            waiting += [((near + far) / 2, far), (near, (near + far) / 2)]
        else:
            cells.append((low, high, scales, coefficients))
    return cells, False


@lru_cache(maxsize=1024)
def _fit(sample: Callable[[Ball], list[Ball]], low: float, high: float) -> tuple[Array, Array, float, float]:
    with precision(192):
        rows = [sample((arb(low) + high + (arb(high) - low) * t) / 2) for t in _POINTS.tolist()]
    parts = np.array([[_split(value) for value in row] for row in rows])
    mantissas, exponents = parts[..., 0].T, parts[..., 1].T
    sizes = exponents.max(axis=1)
    mantissas[sizes < _NEGLIGIBLE] = 0
    rates = np.trunc((exponents[:, -1] - exponents[:, 0]) / 2) * (mantissas != 0).all(axis=1)
    # Try each function with its rate and with none: a zero at the cell's edge can pass for a rate.
    rates = np.stack([0 * rates, rates])[..., None]
    # The points are cut in two so that rate·t, which can be in the thousands, is formed without rounding.
    head = np.round(_POINTS * 2.0**30) / 2.0**30
    shifted = exponents - rates * head
    levels = np.round(shifted.max(axis=-1, keepdims=True))
    scaled = mantissas * np.exp2(shifted - levels) * np.exp2(rates * (head - _POINTS))
    coefficients = (scaled[..., None, :] * _TO_COEFFICIENTS).sum(axis=-1)
    errors = np.abs(coefficients[..., -3:]).max(axis=-1)
    plain = (errors[0] <= np.maximum(errors[1], _TOLERANCE)) & (np.abs(rates[1, :, 0]) < 2)
    best = np.where(plain | ((errors[1] > _TOLERANCE) & (errors[0] < errors[1])), 0, 1), np.arange(len(sizes))
    scales = np.concatenate([levels, rates], axis=-1)
    return scales[best], coefficients[best], float(errors[best].max()), float(sizes.max())


def _misses(sample: Callable[[Ball], list[Ball]], rough: Callable[[Array], Array], cell: _Cell) -> bool:
    """Whether the fit is wrong where it differs most from the rough values on a dense grid."""
    low, high, ((level, rate), *_), (coefficients, *_) = cell
    with np.errstate(all="ignore"):
        size, fit = np.exp2(max(level, -900) + rate * _DENSE), (_DENSE_BASIS * coefficients).sum(axis=1)
        fit *= 2.0 ** min(level + 900, 0)
        gaps = np.nan_to_num(np.abs(rough((low + high + (high - low) * _DENSE) / 2) / size - fit), posinf=0)
        if gaps[k := int(gaps.argmax())] < 1e-10:
            return False
        with precision(192):
            exact = float(sample((arb(low) + high + (arb(high) - low) * float(_DENSE[k])) / 2)[0])
        return bool(abs(exact / size[k] - fit[k]) > 1e-11)


def _split(value: Ball) -> tuple[float, float]:
    """m and e with value = m·2^e and ½ ≤ |m| < 1, for any size."""
    mantissa, exponent = map(int, value.man_exp())
    bits = mantissa.bit_length()
    if mantissa == 0 or exponent + bits < -1100:
        return 0.0, -1100.0
    return mantissa / (1 << bits), float(min(exponent + bits, 10**6))


@kernel
def _clenshaw(
    u: Array, cells: Indices, chosen: Indices, edges: Array, scales: Array, coefficients: Array, out: Array
) -> None:
    for i in range(u.size):
        cell = cells[i]
        low, high = edges[cell], edges[cell + 1]
        t = ((u[i] - low) - (high - u[i])) / (high - low)
        for j in range(chosen.size):
            if not low <= u[i] <= high:
                out[i, j] = math.nan
                continue
            column, b1, b2 = chosen[j], 0.0, 0.0
            for k in range(_NODES - 1, 0, -1):
                b1, b2 = (coefficients[cell, column, k] - b2) + 2 * t * b1, b1
            value = coefficients[cell, column, 0] - b2 + t * b1
            growth = scales[cell, column, 1] * t
            whole = np.rint(growth)
            if growth != whole:
                value *= np.exp2(growth - whole)
            out[i, j] = math.ldexp(value, int(scales[cell, column, 0] + whole))
