"""A table of piecewise polynomials as it lies in memory, and the pieces of kernels that read it.

The leading bits of |z| + unit index a guide, which names the cell. So cells widen geometrically, and no
search is needed. Each cell holds its functions in pairs, and one vector Horner rule evaluates a pair.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from litverify._base.compiled import DEGREE, aligned, bare, horner, inline, to_bits
from litverify._base.inputs import Array
from litverify._base.simd import Row, Vector, lanes

# Indices are unsigned, which spares Numba its test for negative ones. A plain int beside one would make it signed.
_ONE = np.uint64(1)
_TWO = np.uint64(2)
_SIGN_BIT = np.uint64(63)

HEADER = np.uint64(4)
"""Each row starts with the cell's centre, the inverse of its half-width, its outer |edge| and its tag."""
_CENTRE, _INVERSE_HALF_WIDTH, _OUTER_EDGE, _TAG = np.arange(HEADER, dtype=np.uint64)
GROUP = np.uint64((DEGREE + 1) * 2)
"""The numbers that a pair of functions takes in a row: for each power of t, the two coefficients."""
_SHIFT = np.uint64(52 - 7)
"""Leaves a float its exponent and 7 bits, so the guide has 128 entries to each doubling of |z| + unit."""
_INSIDE = 1 + 1e-12
"""A larger t² is outside its cell. The margin is for the rounding of t on an edge."""
_BLOCK = 504
"""The points that are located at once: whole vectors, and few enough for the work arrays to stay in the cache."""


class Lookup(NamedTuple):
    """A table as the kernels take it."""

    rows: Array
    guide: NDArray[np.uint32]
    """Where in `rows` the innermost cell of each stretch of |z| starts: for z ≥ 0, and then for z < 0."""
    unit: float
    top: float
    """The |z| + unit at which the guide's last entry starts."""
    stride: np.uint64
    """The length of a row."""


def pack(edges: Array, powers: Array, unit: float, closed: tuple[bool, bool], tags: Array | float) -> Lookup:
    """Rows for the cells and for what lies past each end, in the order 0 → +∞ and then 0 → −∞."""
    table = np.hstack([_headers(edges, tags), _bodies(powers, closed)])
    stride = table.shape[1]
    first_positive = int(np.searchsorted(edges, 0)) + 1
    positive = table[first_positive:]
    negative = table[:first_positive][::-1]
    rows = aligned(table.size)
    rows[:] = np.concatenate([positive, negative]).ravel()

    # The guide has a stretch for each value of the leading bits, and one more for all that lies beyond.
    widest = max(-edges[0], edges[-1])
    first, last = np.array([unit, unit + widest]).view(np.uint64) >> _SHIFT
    starts = (np.arange(first, last + _TWO, dtype=np.uint64) << _SHIFT).view(np.float64)
    above = np.searchsorted(positive[:, _OUTER_EDGE], starts - unit, side="right")
    below = np.searchsorted(negative[:, _OUTER_EDGE], starts - unit, side="right") + len(positive)
    guide = np.stack([above, below], axis=1).ravel() * stride
    return Lookup(rows, guide.astype(np.uint32), unit, float(starts[-1]), np.uint64(stride))


def _headers(edges: Array, tags: Array | float) -> Array:
    """In the order of z. Past an end the half-width is infinite, so t is 0."""
    headers = np.zeros((edges.size + 1, int(HEADER)))
    headers[1:-1, _CENTRE] = (edges[:-1] + edges[1:]) / 2
    headers[1:-1, _INVERSE_HALF_WIDTH] = 2 / np.diff(edges)
    headers[1:-1, _OUTER_EDGE] = np.maximum(-edges[:-1], edges[1:])
    headers[[0, -1], _OUTER_EDGE] = math.inf
    headers[:, _TAG] = tags
    return headers


def _bodies(powers: Array, closed: tuple[bool, bool]) -> Array:
    """In the order of z. Past a closed end each function keeps its last value, and past an open one it is NaN."""
    cells, _, functions = powers.shape
    pairs = math.ceil(functions / 2)
    padded = np.zeros((cells + 2, DEGREE + 1, pairs * 2))
    padded[1:-1, :, :functions] = powers
    lowest = padded[1, ::2].sum(axis=0) - padded[1, 1::2].sum(axis=0)  # t = −1 in the first cell
    highest = padded[-2].sum(axis=0)  # t = 1 in the last
    padded[0, 0] = lowest if closed[0] else math.nan
    padded[-1, 0] = highest if closed[1] else math.nan
    return padded.reshape(cells + 2, DEGREE + 1, pairs, 2).swapaxes(1, 2).reshape(cells + 2, -1)


@inline
def _guided(table: Lookup, z: float) -> Any:
    """The place of z's entry in the guide."""
    size = abs(z) + table.unit
    size = size if size < table.top else table.top  # NaN too goes to the last entry
    stretch = (to_bits(size) - to_bits(table.unit)) >> _SHIFT
    return stretch * _TWO + (to_bits(z) >> _SIGN_BIT)


@inline
def find_cell(table: Lookup, z: float) -> tuple[Any, float]:
    """Where z's row starts, and z's place in the cell. The guide falls short where cells are finer than it."""
    entry = _guided(table, z)
    row = np.uint64(table.guide[entry])
    if abs(z) > table.rows[row + _OUTER_EDGE]:
        cells = (np.uint64(table.guide[entry + _TWO]) - row) // table.stride
        while cells > _ONE:  # z lies in one of the `cells` that follow `row`
            half = cells >> _ONE
            if abs(z) > table.rows[row + half * table.stride + _OUTER_EDGE]:
                row += half * table.stride
            cells -= half
        row += table.stride
    return row, (z - table.rows[row + _CENTRE]) * table.rows[row + _INVERSE_HALF_WIDTH]


@inline
def evaluate(table: Lookup, z: float) -> tuple[float, float]:
    """The first two functions at a finite z."""
    row, t = find_cell(table, z)
    return horner(table.rows, row + HEADER, t)


@inline
def tag(table: Lookup, cell: Any) -> float:
    """That of a cell which `locate` has found."""
    return table.rows[cell + _TAG]  # type: ignore[no-any-return]


@lanes(4, padded=False)
def _place(rows: Row, cells: Row, z: Row, t: Row, squares: Row) -> None:
    """t = (z − centre)/half-width, and t²."""
    headers = rows.quads(cells, 0)
    centres = headers[range(_CENTRE, headers.width, HEADER)]
    inverse_half_widths = headers[range(_INVERSE_HALF_WIDTH, headers.width, HEADER)]
    place = (z.load() - centres) * inverse_half_widths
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
    # Misses are rare. Counting them takes no branch, and so runs in vectors.
    missed = 0
    for i in range(z.size):
        missed += squares[i] > _INSIDE
    if not missed:
        return
    for i in range(z.size):
        if squares[i] > _INSIDE:
            cells[i], t[i] = find_cell(table, z[i])
            squares[i] = t[i] * t[i]


def pair(rows: Row, cells: Row, t: Row, squares: Row) -> tuple[Vector, Vector]:
    """`horner` on the lanes that `locate` has placed. For a later pair, `rows` starts that many GROUPs on."""
    # p(t) = even_p(t²) + t·odd_p(t²), and so for q. Four neighbours in a row hold one coefficient of each part.
    parts = squares.fourfold().polynomial([rows.quads(cells, int(HEADER) + 4 * k) for k in range(4)])
    # p and q stay side by side until the end, with the even lanes first. That order takes the fewest shuffles.
    order = [*range(0, parts.width // 4, 2), *range(1, parts.width // 4, 2)]
    even = parts[[4 * lane + k for lane in order for k in (0, 1)]]
    odd = parts[[4 * lane + k for lane in order for k in (2, 3)]]
    both = odd.fma(t.load()[[lane for lane in order for _ in (0, 1)]], even)
    places = [2 * order.index(lane) for lane in sorted(order)]
    return both[places], both[[place + 1 for place in places]]


@lanes(4, padded=False)
def _store(rows: Row, cells: Row, t: Row, squares: Row, first: Row, second: Row) -> None:
    for row, values in zip((first, second), pair(rows, cells, t, squares), strict=True):
        row.store(values)


def evaluate_all(table: Lookup, z: Array, column: int, out: Array) -> None:
    """One of the first two functions at each z."""
    # Allocating here spares the kernel the counting of references, which is slow to compile.
    _evaluate_all(table, z, column, out, np.empty(_BLOCK, np.uint64), np.empty((3, _BLOCK)))


@bare
def _evaluate_all(table: Lookup, z: Array, column: int, out: Array, cells: Any, work: Array) -> None:
    t = work[0]
    squares = work[1]
    unwanted = work[2]
    for start in range(0, z.size, _BLOCK):
        block = z[start : start + _BLOCK]
        wanted = out[start:]
        first = unwanted if column else wanted
        second = wanted if column else unwanted
        locate(table, block, cells, t, squares)
        _store(block.size, (table.rows, cells, t, squares, first, second))
