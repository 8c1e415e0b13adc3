"""Piecewise polynomials that a kernel evaluates in a few nanoseconds, whatever the equation.

This file fits them. `lookup.py` lays them out in memory and reads them.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly

from litverify._base.compiled import DEGREE, kernel
from litverify._base.errors import LimitError
from litverify._base.inputs import Array
from litverify._solver.core.chebyshev import NARROWEST, Window, chebyshev
from litverify._solver.core.lookup import (
    evaluate_all,
    pack,
)

EPS = float(np.finfo(float).eps)
LEAST_SIZE = 1e-290
"""Added to a function's size, so that one which vanishes has a relative error. EPS times this is a normal float."""
_MAX_CELLS = 1_000_000
"""Bounds the memory of a fit: this many cells of one pair of functions take 160 MB."""
_CELLS_PER_DOUBLING = 8
"""Of |z| + unit, before any is halved. The guide is 16 times finer, so four halvings need no search."""
_SLIVER = 1e-9
"""A mark this near a closed end, as a share of it, is left out, as it would leave a cell of next to no width."""
_KNOTS_PER_CELL = 2
_STALLED_GAIN = 3
_STALLED_ERROR = 1e-10
"""Halving a cell divides its truncation error by about 2^(degree + 1). An error that falls by less than the gain,
and is already below this, is taken for noise in the samples. Both are margins."""

_POINTS, _TO_COEFFICIENTS = chebyshev(DEGREE + 4)
"""Three more points than a fit needs. Two coefficients, an odd and an even, tell its error, and one point is at 0."""
_TO_POWERS = np.array(
    [np.pad(cheb2poly(row[: k + 1]), (0, DEGREE - k)) for k, row in enumerate(np.eye(DEGREE + 1))]
)
"""Row k is the Chebyshev polynomial T_k in powers of t."""


class Table:
    """Functions of z on cells. `powers` is (cells, DEGREE + 1, functions), in t from −1 to 1 across a cell."""

    def __init__(
        self, edges: Array, powers: Array, unit: float, closed: tuple[bool, bool], tags: Array | float = 0.0
    ) -> None:
        """`tags` holds a number for what lies below the cells, for each cell, and for what lies above."""
        self.edges = edges
        self.powers = powers
        self.unit = unit
        self.closed = closed
        self.tags = tags
        self.lookup = pack(edges, powers, unit, closed, tags)

    @classmethod
    def fit(
        cls,
        function: Callable[[Array], Array],
        window: Window,
        unit: float,
        knots: Array,
        tolerance: float = 4 * EPS,
        floor: Array | float | Callable[[Array], Array] = LEAST_SIZE,
        degree: int = DEGREE,
        z_rounding: float = EPS,
    ) -> "Table":
        """Halve cells until each function is right to `tolerance` times its size there, plus `floor`.

        `knots` lie close where the functions have narrow features. No cell spans more than two of them. The
        functions see z to the relative precision `z_rounding`.
        """
        below = _marks(-window.low, unit, window.closed[0])
        above = _marks(window.high, unit, window.closed[1])
        marks = np.concatenate([-below[:0:-1], above])
        if marks.size < 2:
            raise LimitError(
                "f or g varies too quickly to tabulate. Smooth it, or use method='em', which needs no table."
            )
        low = marks[:-1]
        high = marks[1:]
        parent_error = np.full((low.size, 1), math.inf)
        kept_lows = []
        kept_powers = []
        while low.size:
            centre = (low + high)[:, None] / 2
            half = (high - low)[:, None] / 2
            values = function((centre + half * _POINTS).ravel()).reshape(low.size, _POINTS.size, -1)
            coefficients = _coefficients(values)
            size = np.abs(values).max(axis=1) + (floor(centre[:, 0]) if callable(floor) else floor)
            error = np.abs(coefficients[:, degree + 1 : degree + 3]).sum(axis=1) / size

            # Rounding z moves a value by z_rounding·|z|·|slope|, and the slope is about c_1/half.
            rounding = z_rounding * np.abs(centre) / half * (np.abs(coefficients[:, 1]) / size)
            stalled = (error > parent_error / _STALLED_GAIN) & (error < _STALLED_ERROR)
            accurate = ((error <= tolerance + rounding) | stalled).all(axis=1)
            knots_inside = np.searchsorted(knots, high) - np.searchsorted(knots, low, side="right")
            narrowest = (half <= NARROWEST * (np.abs(centre) + unit))[:, 0]
            keep = (accurate & (knots_inside <= _KNOTS_PER_CELL)) | narrowest
            kept_lows.append(low[keep])
            kept_powers.append(_product(coefficients[keep, : degree + 1], _TO_POWERS[: degree + 1]))

            cuts = centre[~keep, 0]
            low = np.concatenate([low[~keep], cuts])
            high = np.concatenate([cuts, high[~keep]])
            parent_error = np.tile(error[~keep], (2, 1))
            if low.size > _MAX_CELLS:
                raise LimitError(f"f and g vary too quickly to tabulate in {_MAX_CELLS:,} cells.")
        lows = np.concatenate(kept_lows)
        order = np.argsort(lows)
        edges = np.append(lows[order], marks[-1])
        return cls(edges, np.concatenate(kept_powers)[order], unit, window.closed)

    @property
    def window(self) -> Window:
        return Window(float(self.edges[0]), float(self.edges[-1]), self.closed)

    def __call__(self, z: Array, column: int = 0) -> Array:
        """One of the first two functions at each z of a flat array."""
        out = np.empty(z.size)
        evaluate_all(self.lookup, np.require(z, requirements=["C", "W"]), column, out)
        return out

    def mixed(self, weights: Array) -> "Table":
        """The table of the linear combinations `functions @ weights`."""
        powers = np.zeros((*self.powers.shape[:2], weights.shape[1]))
        for k, j in zip(*np.nonzero(weights), strict=True):  # most are zero
            powers[..., j] += self.powers[..., k] * weights[k, j]
        return Table(self.edges, powers, self.unit, self.closed, self.tags)

    def with_integral(self) -> "Table":
        """For one function of degree below DEGREE: the table of its integral from 0, and of itself."""
        slope = self.powers[:, :, 0]
        integral = np.zeros_like(slope)
        # ∫c·t^k dz = c·t^(k+1)/(k + 1) times the half-width.
        integral[:, 1:] = slope[:, :-1] / np.arange(1, DEGREE + 1) * np.diff(self.edges)[:, None] / 2
        # At t = ±1 that is even ± odd, so a cell adds 2·odd. The constant term makes the value at the
        # outer edge, constant + even ± odd, equal to ± the total from 0 to there.
        odd = integral[:, 1::2].sum(axis=1)
        even = integral[:, ::2].sum(axis=1)
        zero = int(np.searchsorted(self.edges, 0))
        for outward, sign in ((np.arange(zero, odd.size), 1), (np.arange(zero)[::-1], -1)):
            total = np.cumsum(
                2 * odd[outward], dtype=np.longdouble
            )  # or roundings would add up over the cells
            integral[outward, 0] = sign * (total - odd[outward]) - even[outward]
        return Table(self.edges, np.stack([integral, slope], axis=2), self.unit, self.closed)


def _marks(end: float, unit: float, closed: bool) -> Array:
    """The first cells' edges from 0 to `end`. An open side stops at a mark, so that going on changes no cell."""
    doublings = np.arange(math.frexp(end + unit)[1] - math.frexp(unit)[1] + 1)
    first_doubling = unit * (1 + np.arange(_CELLS_PER_DOUBLING) / _CELLS_PER_DOUBLING)
    marks = np.ldexp(first_doubling, doublings[:, None]).ravel() - unit
    if closed:
        return np.append(marks[marks < end * (1 - _SLIVER)], end)
    return marks[marks <= end]


def _coefficients(values: Array) -> Array:
    """Chebyshev coefficients, from values shaped (cells, points, functions)."""
    # With the middle value taken out, the sums round in proportion to a function's change, and not to its size.
    middle = values[:, _POINTS.size // 2]
    coefficients = _product(values - middle[:, None], _TO_COEFFICIENTS.T)
    coefficients[:, 0] += middle
    return coefficients


def _product(values: Array, matrix: Array) -> Array:
    """Σ_k values[:, k, :]·matrix[k], in a fixed order: BLAS rounds differently for different sizes."""
    out = np.zeros((values.shape[0], matrix.shape[1], values.shape[2]))
    _add_products(np.ascontiguousarray(values, float), np.ascontiguousarray(matrix), out)
    return out


@kernel
def _add_products(values: Array, matrix: Array, out: Array) -> None:
    for cell in range(values.shape[0]):
        for k in range(matrix.shape[0]):
            for j in range(matrix.shape[1]):
                weight = matrix[k, j]
                for function in range(values.shape[2]):
                    out[cell, j, function] += values[cell, k, function] * weight
