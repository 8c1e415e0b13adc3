"""The step of `lit` on many paths at once, compiled.

A step's table has a column for each row of a tile. Column 0 holds the terms without noise, as ΔB, in row 0, has
the coefficient 1. Columns are evaluated two at a time.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from litverify._base.compiled import aligned, bare, inline
from litverify._base.inputs import Array, Indices
from litverify._base.simd import Row, lanes
from litverify._solver.core.iterated import Plan, Scratch, fill, scratch
from litverify._solver.core.lookup import GROUP, Lookup, locate, pair, tag
from litverify._solver.core.multi_indices import Word
from litverify._solver.core.stream import Stream

_BLOCK = 512
"""The path-steps that are drawn at once, and the paths that step at once: they fit in the first cache."""


class Draws(NamedTuple):
    """How `take` draws its own noise, and the room in which it works."""

    plan: Plan
    k0: Any
    k1: Any
    path: int
    parts: int
    room: Scratch
    noise: Array
    cells: Any
    work: Array

    @classmethod
    def of(cls, noise: Stream, words: tuple[Word, ...], grid: int, path: int) -> "Draws":
        parts, plan, work = noise.steps // grid, noise.plan(words, grid), aligned(5, _BLOCK + 24)
        rows, work[:] = len(noise.rows(words, parts > 1)), 0
        room = scratch([plan], rows), aligned(rows, _BLOCK + 8), work[4].view(np.uint64), work[:4]
        return cls(plan, *noise.key, path, parts, *room)


class Bounds(NamedTuple):
    """A step fails unless it lands between `low` and `high`, and the tag of its cell is at least `tag` in size."""

    low: float = -math.inf
    high: float = math.inf
    tag: float = 0.0
    calm_low: float = -math.inf
    calm_high: float = math.inf
    """Between these the tags are known to be large enough."""
    stopped: tuple[float, float] = (math.nan, math.nan)
    """A path at one of these stays there."""
    zones: tuple[float, float] = (-math.inf, math.inf)
    """A step from outside these fails."""
    period: float = 0.0
    """If H has one, the table is read at the like point nearest 0."""


@inline
def unwound(y: float, period: float) -> float:
    return y - period * np.rint(y / period) if period else y


@lanes(4, padded=False)
def add_pair(rows: Row, cells: Row, t: Row, squares: Row, a: Row, b: Row, total: Row) -> None:
    p, q = pair(rows, cells, t, squares)
    total.store(q.fma(b.load(), p.fma(a.load(), total.load())))


@lanes(4, padded=False)
def _finish(
    rows: Row, cells: Row, t: Row, squares: Row, dB: Row, b: Row, total: Row, old: Row, new: Row
) -> None:
    p, q = pair(rows, cells, t, squares)
    new.store(old.load() + (q.fma(b.load(), p) + (total.load() + dB.load())))


@inline
def _step(
    table: Lookup, cells: Any, work: Array, tile: Array, at: int, words: int, old: Array, new: Array
) -> None:
    """From points that `locate` has placed in `cells` and `work`, on the tile from column `at` on."""
    n, t, squares, total = old.size, work[0], work[1], work[2]
    # A column past the last word goes with ΔB. It is zero unless the noise depends on time.
    for word in range(2, words, 2):
        rows = table.rows[GROUP * np.uint64(word // 2) :]
        add_pair(n, (rows, cells, t, squares, tile[word, at:], tile[(word + 1) % words, at:], total))
    _finish(n, (table.rows, cells, t, squares, tile[0, at:], tile[min(1, words - 1), at:], total, old, new))
    if words > 2:
        for i in range(n):
            total[i] = 0.0


@inline
def _try(
    table: Lookup,
    bounds: Bounds,
    cells: Any,
    work: Array,
    tile: Array,
    at: int,
    words: int,
    old: Array,
    new: Array,
    failed: Any,
) -> int:
    """One step of a block. Marks those that fail, and returns how many they are."""
    (least, most), sought = bounds.zones, old
    if least > -math.inf or most < math.inf:  # the cells beside an end are slow to find
        sought = work[3, : old.size]
        for i in range(old.size):
            sought[i] = old[i] if (least < old[i]) & (old[i] < most) else 0.0
    elif bounds.period:
        sought = work[3, : old.size]
        for i in range(old.size):
            sought[i] = unwound(old[i], bounds.period)
    locate(table, sought, cells, work[0], work[1])
    _step(table, cells, work, tile, at, words, old, new)
    doubts = 0
    for i in range(old.size):
        landed = (bounds.low < new[i]) & (new[i] < bounds.high)
        doubts += not (landed & (bounds.calm_low < old[i]) & (old[i] < bounds.calm_high))
    if doubts == 0:
        return 0
    count = 0
    for i in range(old.size):
        landed = (bounds.low < new[i]) & (new[i] < bounds.high) & (least < old[i]) & (old[i] < most)
        stays = (old[i] == bounds.stopped[0]) | (old[i] == bounds.stopped[1])
        failed[i] = not (stays | landed & (abs(tag(table, cells[i])) >= bounds.tag))
        new[i] = old[i] if stays else new[i]
        count += failed[i]
    return count


@inline
def _copy(source: Array, target: Array) -> None:
    for i in range(source.size):
        target[i] = source[i]


@bare
def take(
    table: Lookup,
    words: int,
    bounds: Bounds,
    draws: Draws,
    tile: Array,
    steps: tuple[int, int, int],
    saved: Indices,
    out: Array,
    y: Array,
    new: Array,
    failed: Any,
) -> int:
    """Take steps until one fails for some path, and return how far `y` has got. `new` then holds the attempt.

    `steps` holds the number of the flattened tile's first step, of the next to take, and of the one to stop at. An
    empty tile means that the noise is drawn here. A row of `out` gets Y after each number of steps in `saved`.
    """
    (first, k, end), n, row = steps, y.size, 0
    drawn, noise, cells, work = k, tile if tile.size else draws.noise, draws.cells, draws.work
    while row < saved.size and saved[row] < k:
        row += 1
    old, attempt, count = y, new, 0
    while True:
        if row < saved.size and saved[row] == k:
            _copy(old, out[row])
            row += 1
        if k == end:
            break
        for start in range(0, n, _BLOCK):
            stop = min(start + _BLOCK, n)
            if not tile.size and (k == drawn or start):
                first, drawn = k, min(k + max(_BLOCK // n, 1), end)
                counters = draws.k0, draws.k1, draws.path + start, stop - start, k, draws.parts
                fill(draws.plan, draws.room, *counters, 0, draws.parts, noise, (drawn - k) * (stop - start))
            at, block = (k - first) * n + (start if tile.size else 0), slice(start, stop)
            count += _try(
                table, bounds, cells, work, noise, at, words, old[block], attempt[block], failed[block]
            )
        if count:
            break
        old, attempt, k = attempt, old, k + 1
    if (k - steps[1]) % 2:
        for i in range(n):
            y[i], new[i] = new[i], y[i]
    return k
