"""Piecewise polynomials that a kernel evaluates in a few nanoseconds, whatever the equation.

The leading bits of |z| + unit index a guide, which names the cell. So cells widen geometrically, and no
search is needed. Each cell holds its functions in pairs, and one vector Horner rule evaluates a pair.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly
from numpy.typing import NDArray

from litverify._base.compiled import DEGREE, aligned, horner, inline, kernel, to_bits
from litverify._base.errors import LimitError
from litverify._base.inputs import Array
from litverify._base.simd import Row, Vector, lanes
from litverify._solver.core.chebyshev import Window, chebyshev

HEADER = np.uint64(4)
"""Each row starts with the cell's centre, the inverse of its half-width, its outer |edge| and its tag."""
GROUP = np.uint64((DEGREE + 1) * 2)
_SHIFT = np.uint64(52 - 7)
_ONE, _TWO, _SIGN = np.uint64(1), np.uint64(2), np.uint64(63)
_EPS = float(np.finfo(float).eps)
_EDGE = 1 + 1e-12
_BLOCK = 504
_MAX_CELLS = 1_000_000
_POINTS, _TO_COEFFICIENTS = chebyshev(DEGREE + 4)
_TO_POWERS = np.array(
    [np.pad(cheb2poly(row[: k + 1]), (0, DEGREE - k)) for k, row in enumerate(np.eye(DEGREE + 1))]
)


class Lookup(NamedTuple):
    """A table as the kernels take it."""

    rows: Array
    guide: NDArray[np.uint32]
    unit: float
    top: float
    """The |z| + unit at which the guide's last entry starts."""
    stride: np.uint64


class Table:
    """Functions of z on cells. `powers` is (cells, DEGREE + 1, functions), in t from −1 to 1 across a cell."""

    def __init__(
        self, edges: Array, powers: Array, unit: float, closed: tuple[bool, bool], tags: Array | float = 0.0
    ) -> None:
        """`tags` holds a number for what lies below the cells, for each cell, and for what lies above."""
        self.edges, self.powers, self.unit, self.closed, self.tags = edges, powers, unit, closed, tags
        self.lookup = self._pack()

    @classmethod
    def fit(
        cls,
        function: Callable[[Array], Array],
        window: Window,
        unit: float,
        knots: Array,
        tolerance: float = 4 * _EPS,
        floor: Array | float | Callable[[Array], Array] = 1e-290,
        degree: int = DEGREE,
        blur: float = _EPS,
    ) -> "Table":
        """Halve cells until each function is right to `tolerance` times its size there, plus `floor`.

        `knots` crowd where the functions have narrow features. No cell spans more than two of them. The
        functions see z to the relative precision `blur`.
        """
        marks = np.concatenate(
            [-_marks(-window.low, unit, window.closed[0])[:0:-1], _marks(window.high, unit, window.closed[1])]
        )
        if marks.size < 2:
            raise LimitError(
                "f or g varies too quickly to tabulate. Smooth it, or use method='em', which needs no table."
            )
        low, high, before = marks[:-1], marks[1:], np.full((marks.size - 1, 1), math.inf)
        lows, fits = [], []
        while low.size:
            centre, half = (low + high)[:, None] / 2, (high - low)[:, None] / 2
            values = function((centre + half * _POINTS).ravel()).reshape(low.size, _POINTS.size, -1)
            middle = values[:, _POINTS.size // 2]
            coefficients = _product(values - middle[:, None], _TO_COEFFICIENTS.T)
            coefficients[:, 0] += middle
            size = np.abs(values).max(axis=1) + (floor(centre[:, 0]) if callable(floor) else floor)
            error = np.abs(coefficients[:, degree + 1 : degree + 3]).sum(axis=1) / size
            # Rounding z itself moves a value this much; and noise, unlike truncation, does not fall on halving.
            rounding = blur * np.abs(centre) / half * (np.abs(coefficients[:, 1]) / size)
            stalled = (error > before / 3) & (error < 1e-10)
            good = ((error <= tolerance + rounding) | stalled).all(axis=1)
            good &= np.searchsorted(knots, high) - np.searchsorted(knots, low, side="right") <= 2
            good |= (half <= 2.0**-44 * (np.abs(centre) + unit))[:, 0]
            lows.append(low[good])
            fits.append(_product(coefficients[good, : degree + 1], _TO_POWERS[: degree + 1]))
            cut = centre[~good, 0]
            low, high = np.concatenate([low[~good], cut]), np.concatenate([cut, high[~good]])
            before = np.tile(error[~good], (2, 1))
            if low.size > _MAX_CELLS:
                raise LimitError(f"f and g vary too quickly to tabulate in {_MAX_CELLS:,} cells.")
        order = np.argsort(np.concatenate(lows))
        return cls(
            np.append(np.concatenate(lows)[order], marks[-1]),
            np.concatenate(fits)[order],
            unit,
            window.closed,
        )

    @property
    def window(self) -> Window:
        return Window(float(self.edges[0]), float(self.edges[-1]), self.closed)

    def __call__(self, z: Array, column: int = 0) -> Array:
        """One of the first two functions at each z of a flat array."""
        out = np.empty(z.size)
        _evaluate(self.lookup, np.require(z, requirements=["C", "W"]), column, out)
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
        integral[:, 1:] = slope[:, :-1] / np.arange(1, DEGREE + 1) * np.diff(self.edges)[:, None] / 2
        odd, even = integral[:, 1::2].sum(axis=1), integral[:, ::2].sum(axis=1)
        zero = int(np.searchsorted(self.edges, 0))
        for side, sign in ((np.arange(zero, odd.size), 1), (np.arange(zero)[::-1], -1)):
            outer = np.cumsum(2 * odd[side], dtype=np.longdouble)
            integral[side, 0] = sign * (outer - odd[side]) - even[side]
        return Table(self.edges, np.stack([integral, slope], axis=2), self.unit, self.closed)

    def _pack(self) -> Lookup:
        """Rows for the cells and for what lies past each end, in the order 0 → +∞ and then 0 → −∞."""
        edges, (count, _, columns) = self.edges, self.powers.shape
        groups = -(-columns // 2)
        powers = np.zeros((count + 2, DEGREE + 1, groups * 2))
        powers[1:-1, :, :columns] = self.powers
        powers[0, 0] = (
            powers[1, ::2].sum(axis=0) - powers[1, 1::2].sum(axis=0) if self.closed[0] else math.nan
        )
        powers[-1, 0] = powers[-2].sum(axis=0) if self.closed[1] else math.nan
        header = np.zeros((count + 2, int(HEADER)))
        header[1:-1, 0], header[1:-1, 1] = (edges[:-1] + edges[1:]) / 2, 2 / np.diff(edges)
        header[:, 2] = [math.inf, *np.maximum(-edges[:-1], edges[1:]), math.inf]
        header[:, 3] = self.tags
        body = powers.reshape(count + 2, DEGREE + 1, groups, 2).swapaxes(1, 2).reshape(count + 2, -1)
        zero = int(np.searchsorted(edges, 0)) + 1
        table = np.hstack([header, body])
        sides = table[zero:], table[:zero][::-1]
        first, last = np.array([self.unit, self.unit + max(-edges[0], edges[-1])]).view(np.uint64) >> _SHIFT
        starts = (np.arange(first, last + _TWO, dtype=np.uint64) << _SHIFT).view(np.float64) - self.unit
        cells = [np.searchsorted(side[:, 2], starts, side="right") for side in sides]
        guide = np.stack([cells[0], cells[1] + len(sides[0])], axis=1).ravel() * table.shape[1]
        rows, top = aligned(table.size), float(((last + _ONE) << _SHIFT).view(np.float64))
        rows[:] = np.concatenate(sides).ravel()
        return Lookup(rows, guide.astype(np.uint32), self.unit, top, np.uint64(table.shape[1]))


def _marks(end: float, unit: float, closed: bool) -> Array:
    """Eight cells to each doubling of z + unit. An open side stops at a mark, so that going on changes no cell."""
    octaves = np.arange(math.frexp(end + unit)[1] - math.frexp(unit)[1] + 1)
    marks = np.ldexp(unit * (1 + np.arange(8) / 8), octaves[:, None]).ravel() - unit
    return np.append(marks[marks < end * (1 - 1e-9)], end) if closed else marks[marks <= end]


def _product(values: Array, matrix: Array) -> Array:
    """Σ_k values[:, k, :]·matrix[k], in a fixed order: BLAS rounds differently for different sizes."""
    out = np.zeros((values.shape[0], matrix.shape[1], values.shape[2]))
    for k, row in enumerate(matrix):
        out += values[:, None, k] * row[:, None]
    return out


@inline
def _guided(table: Lookup, z: float) -> Any:
    size = abs(z) + table.unit
    steps = (to_bits(size if size < table.top else table.top) - to_bits(table.unit)) >> _SHIFT
    return steps * _TWO + (to_bits(z) >> _SIGN)


@inline
def _cell(table: Lookup, z: float) -> tuple[Any, float]:
    """Where z's row starts, and z's place in the cell. The guide falls short where cells are finer than it."""
    entry = _guided(table, z)
    row = np.uint64(table.guide[entry])
    if abs(z) > table.rows[row + _TWO]:
        cells = (np.uint64(table.guide[entry + _TWO]) - row) // table.stride
        while cells > _ONE:  # z lies in one of the `cells` that follow `row`
            half = cells >> _ONE
            if abs(z) > table.rows[row + half * table.stride + _TWO]:
                row += half * table.stride
            cells -= half
        row += table.stride
    return row, (z - table.rows[row]) * table.rows[row + _ONE]


@inline
def evaluate(table: Lookup, z: float) -> tuple[float, float]:
    """The first two functions at a finite z."""
    row, t = _cell(table, z)
    return horner(table.rows, row + HEADER, t)


@inline
def tag(table: Lookup, cell: Any) -> float:
    """That of a cell which `locate` has found."""
    return table.rows[cell + HEADER - _ONE]  # type: ignore[no-any-return]


@lanes(4, padded=False)
def _place(rows: Row, cells: Row, z: Row, t: Row, squares: Row) -> None:
    header = rows.quads(cells, 0)
    place = (z.load() - header[range(0, header.width, 4)]) * header[range(1, header.width, 4)]
    t.store(place)
    squares.store(place * place)


@inline
def locate(table: Lookup, z: Array, cells: Any, t: Array, squares: Array) -> None:
    """Many points at once, for `pair`. Short passes let the processor overlap the points."""
    for i in range(z.size):
        cells[i] = _guided(table, z[i])
    for i in range(z.size):
        cells[i] = table.guide[cells[i]]
    _place(z.size, (table.rows, cells, z, t, squares))
    missed = 0
    for i in range(z.size):
        missed += squares[i] > _EDGE
    if not missed:
        return
    for i in range(z.size):
        if squares[i] > _EDGE:
            cells[i], t[i] = _cell(table, z[i])
            squares[i] = t[i] * t[i]


def pair(rows: Row, cells: Row, t: Row, squares: Row) -> tuple[Vector, Vector]:
    """`horner` on the lanes that `locate` has placed. For a later pair, `rows` starts that many GROUPs on."""
    halves = squares.fourfold().polynomial([rows.quads(cells, int(HEADER) + 4 * k) for k in range(4)])
    p, q, odd_p, odd_q = (halves[range(k, halves.width, 4)] for k in range(4))
    return odd_p.fma(t.load(), p), odd_q.fma(t.load(), q)


@lanes(4, padded=False)
def _store(rows: Row, cells: Row, t: Row, squares: Row, first: Row, second: Row) -> None:
    for row, values in zip((first, second), pair(rows, cells, t, squares), strict=True):
        row.store(values)


@kernel
def _evaluate(table: Lookup, z: Array, column: int, out: Array) -> None:
    cells, work = np.empty(_BLOCK, np.uint64), np.empty((3, _BLOCK))
    for start in range(0, z.size, _BLOCK):
        part, wanted = z[start : start + _BLOCK], out[start:]
        first, second = (work[2], wanted) if column else (wanted, work[2])
        locate(table, part, cells, work[0], work[1])
        _store(part.size, (table.rows, cells, work[0], work[1], first, second))
