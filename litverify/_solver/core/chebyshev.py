"""Functions of u known in ball arithmetic, as Chebyshev cells with full relative precision.

In the tails these functions are nearly exponential in u, so each cell fits value / 2^(level + rate·t), and
cells double in width. Cells are laid from the middle outward, so a longer reach only adds cells.
"""

import math
import sys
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
from litverify._solver.core.chart import OFF_CENTRE

FAR = 1024.0
"""The largest |u|: beyond it, the distance to an end is far outside float64."""
_ZERO_EXPONENT = -1100
FLOOR = arb(2) ** _ZERO_EXPONENT
"""A smaller value is zero. The smallest float is 2^−1074."""
_NEGLIGIBLE_EXPONENT = -1030
"""A function that stays below this power of two on a cell is zero there. Floats lose bits below 2^−1022."""
_LEAST_NORMAL_EXPONENT = sys.float_info.min_exp
_OVERFLOW_EXPONENT = 1012
"""A table ends where a value passes this power of two, which leaves its readers a margin below 2^1024."""
_LARGEST_EXPONENT = 10**6
"""Any exponent past overflow would do. That of a tower like exp(exp(x)) might itself be too large for a float."""

_NODES = 24
"""The samples in a cell. More would give fewer cells, each dearer to build and to read."""
_TAIL = 3
"""The last coefficients, which stand for the error. One alone may vanish by symmetry."""
_TOLERANCE = 1e-15
"""For that error, as a share of the function's size on the cell: a few roundings."""
_NODE_BITS = 192
"""The precision of a node's u. It is a sum of products of two floats, and so is exact, or very nearly."""
NARROWEST = 2.0**-44
"""A cell this narrow, as a share of |u|, holds about 256 floats. It is kept whatever its error, as at a kink."""
_OVERFLOW_WIDTH = 2.0**-10
"""How closely the place of an overflow is found, as a share of |u|."""
_CELLS_KEPT = 1024
"""So that each level finds the cells of the one before. A first level tries up to about 400 for each sampler."""
_CONDITION_STEP = 0.125
"""The spacing in u at which `Window.where` looks, and so the most that it cuts off needlessly."""

# The search for narrow features between the nodes, which compares the fit with values in plain float64.
_SEARCHED_U = 32
"""Beyond this |u|, x lies within 1e-14 of an end, and a float no longer holds the distance."""
_SEARCHED_EXPONENT = 900
"""The comparison keeps its numbers between 2^−900 and 2^900, a margin within float64's range."""
_SUSPECT_GAP = 1e-10
"""A larger gap from the float64 value, as a share of the function's size, is looked into. It may be rounding."""
_REAL_GAP = 1e-11
"""A larger gap from the exact value is a feature. It is a margin between `_TOLERANCE` and `_SUSPECT_GAP`."""

Sampler = Callable[[Ball], list[Ball]]
"""From u to the value of each function."""


def chebyshev(n: int) -> tuple[Array, Array]:
    """n Chebyshev points in (−1, 1), increasing, and the matrix from values there to coefficients."""
    # T_k(t_j) = cos(π·m/2n), where m = k·(2j + 1), which is sin(π·(|m − 2n| − n)/2n) for m from 0 to 4n.
    # Reducing the angle in whole numbers keeps every cosine right to the last bit.
    m = np.outer(np.arange(n), 2 * np.arange(n)[::-1] + 1) % (4 * n)
    cosines = np.sin(np.pi * (np.abs(m - 2 * n) - n) / (2 * n))
    # c_k = (2/n)·Σ_j T_k(t_j)·value_j, and half of that for k = 0.
    weights = np.where(np.arange(n) == 0, 1, 2)
    return cosines[1], cosines * weights[:, None] / n


_POINTS, _TO_COEFFICIENTS = chebyshev(_NODES)
_HEADS = np.round(_POINTS * 2.0**30) / 2.0**30
"""The points' first 30 bits. Their product with a rate, a whole number of up to 20 bits, is not rounded."""
_DENSE = np.linspace(-1, 1, 2001)[1:-1] + 1e-4 / math.pi
"""The t at which narrow features are sought. The shift keeps them off round numbers."""
_DENSE_BASIS = np.polynomial.chebyshev.chebvander(_DENSE, _NODES - 1)


class Window(NamedTuple):
    """Where a table holds. A closed side is final; an open one can be built further."""

    low: float
    high: float
    closed: tuple[bool, bool]

    def meet(self, other: "Window") -> "Window":
        """The part in both. Where two sides coincide, an open one prevails."""
        low, low_is_open = max((self.low, not self.closed[0]), (other.low, not other.closed[0]))
        high, high_is_closed = min((self.high, self.closed[1]), (other.high, other.closed[1]))
        return Window(low, high, (not low_is_open, high_is_closed))

    def where(self, holds: Callable[[Array], NDArray[np.bool_]]) -> "Window":
        """The part round 0 in which a condition holds, on a grid. A side that it cuts short is closed."""
        ends = [self.low, self.high]
        closed = list(self.closed)
        for side, end in enumerate(ends):
            u = np.copysign(np.arange(OFF_CENTRE, abs(end), _CONDITION_STEP), end)
            failed = np.flatnonzero(~holds(u))
            if failed.size:
                ends[side] = float(u[max(failed[0] - 1, 0)])
                closed[side] = True
        return Window(ends[0], ends[1], (closed[0], closed[1]))


class _Cell(NamedTuple):
    """Each function as 2^(level + rate·t)·Σ c_k·T_k(t), where t runs from −1 at `low` to 1 at `high`."""

    low: float
    high: float
    scales: Array
    """A row for each function: its level and its rate."""
    coefficients: Array
    """A row for each function: its c."""
    error: float
    """The largest of the functions' relative errors."""
    exponent: float
    """The power of two of the largest sample."""


class Spectral:
    """Several functions of u. Past a closed side they keep their last value; past an open one they are NaN.

    `rough` is the first function in plain float64. It only points to narrow features between the samples.
    """

    def __init__(self, sample: Sampler, rough: Callable[[Array], Array], window: Window, budget: int) -> None:
        below, overflows_below = _side(sample, rough, window.low, budget)
        above, overflows_above = _side(sample, rough, window.high, budget)
        cells = below[::-1] + above
        self.edges = np.array([cell.low for cell in cells] + [cells[-1].high])
        self._scales = np.array([cell.scales for cell in cells])
        self._coefficients = np.array([cell.coefficients for cell in cells])
        low = float(self.edges[0])
        high = float(self.edges[-1])
        # A side that ran out of cells stays open, for a larger budget to go on.
        closed_below = overflows_below or (window.closed[0] and low == window.low)
        closed_above = overflows_above or (window.closed[1] and high == window.high)
        self.window = Window(low, high, (closed_below, closed_above))

    def __call__(self, u: Array, columns: slice = slice(None)) -> Array:
        """Values shaped (points, functions)."""
        low, high, closed = self.window
        u = np.clip(u, low if closed[0] else -math.inf, high if closed[1] else math.inf)
        chosen = np.arange(self._scales.shape[1])[columns]
        out = np.empty((u.size, chosen.size))
        cells = np.clip(np.searchsorted(self.edges, u) - 1, 0, len(self._scales) - 1)
        _clenshaw(u, cells, chosen, self.edges, self._scales, self._coefficients, out)
        return out


def _side(
    sample: Sampler, rough: Callable[[Array], Array], end: float, budget: int
) -> tuple[list[_Cell], bool]:
    """At most `budget` cells from 0 toward `end`, and whether a value overflowed on the way."""
    doublings = (2.0**k for k in range(1, int(math.log2(FAR)) + 1))
    marks = [0.0, *(math.copysign(mark, end) for mark in doublings if mark < abs(end)), end]
    waiting = list(pairwise(marks))[::-1]  # a stack, with the interval nearest 0 on top
    cells: list[_Cell] = []
    while waiting and len(cells) < budget:
        near, far = waiting.pop()
        low, high = sorted((near, far))
        cell = _fit(sample, low, high)
        overflows = cell.exponent > _OVERFLOW_EXPONENT
        if overflows and high - low < _OVERFLOW_WIDTH * abs(far) and cells:
            return cells, True
        wrong = overflows or cell.error > _TOLERANCE
        if not wrong and abs(near) < _SEARCHED_U and cell.exponent < _SEARCHED_EXPONENT:
            wrong = _misses_a_feature(sample, rough, low, high)
        if wrong and high - low > NARROWEST * max(1, abs(far)):
            middle = (near + far) / 2
            waiting += [(middle, far), (near, middle)]
        else:
            cells.append(cell)
    return cells, False


def _samples(sample: Sampler, low: float, high: float, places: list[float]) -> list[list[Ball]]:
    """At each t of a cell."""
    with precision(_NODE_BITS):
        total, width = arb(low) + high, arb(high) - low
        return [sample((total + width * t) / 2) for t in places]


@lru_cache(maxsize=_CELLS_KEPT)
def _fit(sample: Sampler, low: float, high: float) -> _Cell:
    rows = _samples(sample, low, high, _POINTS.tolist())
    parts = np.array([_frexp(value) for row in rows for value in row]).reshape(_NODES, -1, 2)
    mantissas = parts[..., 0].T  # (functions, nodes)
    exponents = parts[..., 1].T
    largest = exponents.max(axis=1)
    mantissas[largest < _NEGLIGIBLE_EXPONENT] = 0
    rates = np.trunc((exponents[:, -1] - exponents[:, 0]) / 2)
    rates[(mantissas == 0).any(axis=1)] = 0  # a zero's exponent says nothing

    # Try each function with its rate and with none: a zero at the cell's edge can pass for a rate.
    plain_scales, plain, plain_errors = _interpolate(mantissas, exponents, np.zeros_like(rates))
    scales, coefficients, errors = _interpolate(mantissas, exponents, rates)
    # A plain fit's error is relative to its largest value, so it serves only a function of nearly one size.
    plain_will_do = (plain_errors <= np.maximum(errors, _TOLERANCE)) & (np.abs(rates) < 2)
    plain_is_less_wrong = (errors > _TOLERANCE) & (plain_errors < errors)
    use_plain = plain_will_do | plain_is_less_wrong
    scales[use_plain] = plain_scales[use_plain]
    coefficients[use_plain] = plain[use_plain]
    errors[use_plain] = plain_errors[use_plain]
    return _Cell(low, high, scales, coefficients, float(errors.max()), float(largest.max()))


def _interpolate(mantissas: Array, exponents: Array, rates: Array) -> tuple[Array, Array, Array]:
    """Each function's scales, coefficients and error, with these rates."""
    # value / 2^(level + rate·t) = mantissa · 2^(exponent − rate·head − level) · 2^(rate·(head − t)).
    # rate·t can be in the thousands. In these two parts it is formed without rounding.
    rates = rates[:, None]
    shifted = exponents - rates * _HEADS
    levels = np.round(shifted.max(axis=1, keepdims=True))
    scaled = mantissas * np.exp2(shifted - levels) * np.exp2(rates * (_HEADS - _POINTS))
    coefficients = (scaled[:, None, :] * _TO_COEFFICIENTS).sum(axis=-1)
    errors = np.abs(coefficients[:, -_TAIL:]).max(axis=1)
    return np.hstack([levels, rates]), coefficients, errors


@lru_cache(maxsize=_CELLS_KEPT)
def _misses_a_feature(sample: Sampler, rough: Callable[[Array], Array], low: float, high: float) -> bool:
    """Whether the first function's fit is wrong where it differs most from the rough values on a dense grid."""
    cell = _fit(sample, low, high)
    level, rate = cell.scales[0]
    u = (cell.low + cell.high + (cell.high - cell.low) * _DENSE) / 2
    with np.errstate(all="ignore"):
        # Both are compared in units of `size`, which must not underflow.
        size = np.exp2(max(level, -_SEARCHED_EXPONENT) + rate * _DENSE)
        fit = np.einsum("tk,k->t", _DENSE_BASIS, cell.coefficients[0])
        fit *= 2.0 ** min(level + _SEARCHED_EXPONENT, 0)
        gaps = np.nan_to_num(np.abs(rough(u) / size - fit), posinf=0)
        worst = int(gaps.argmax())
        if gaps[worst] < _SUSPECT_GAP:
            return False
        exact = float(_samples(sample, cell.low, cell.high, [float(_DENSE[worst])])[0][0])
        return bool(abs(exact / size[worst] - fit[worst]) > _REAL_GAP)


def _frexp(value: Ball) -> tuple[float, float]:
    """m and e with value = m·2^e and ½ ≤ |m| < 1, for any size."""
    quick = math.frexp(float(value))
    if 0.5 < abs(quick[0]) < 1 and quick[1] > _LEAST_NORMAL_EXPONENT:  # ½ may have been rounded up to
        return quick
    mantissa, exponent = map(int, value.man_exp())
    bits = mantissa.bit_length()
    if mantissa == 0 or exponent + bits < _ZERO_EXPONENT:
        return 0.0, float(_ZERO_EXPONENT)
    return mantissa / (1 << bits), float(min(exponent + bits, _LARGEST_EXPONENT))


@kernel
def _clenshaw(
    u: Array, cells: Indices, chosen: Indices, edges: Array, scales: Array, coefficients: Array, out: Array
) -> None:
    for i in range(u.size):
        cell = cells[i]
        low = edges[cell]
        high = edges[cell + 1]
        t = ((u[i] - low) - (high - u[i])) / (high - low)
        for j in range(chosen.size):
            if not low <= u[i] <= high:
                out[i, j] = math.nan
                continue
            column = chosen[j]
            # b_k = c_k + 2t·b_(k+1) − b_(k+2), and Σ c_k·T_k(t) = c_0 + t·b_1 − b_2.
            b1 = b2 = 0.0
            for k in range(_NODES - 1, 0, -1):
                b1, b2 = (coefficients[cell, column, k] - b2) + 2 * t * b1, b1
            value = coefficients[cell, column, 0] - b2 + t * b1
            # The whole part of level + rate·t goes straight to the exponent, where it is exact.
            growth = scales[cell, column, 1] * t
            whole = np.rint(growth)
            if growth != whole:
                value *= np.exp2(growth - whole)
            out[i, j] = math.ldexp(value, int(scales[cell, column, 0] + whole))
