"""Steps of many paths at once, compiled.

`take` draws the noise, walks the grid and saves the states. The step itself is that of the rule which it is handed.
`Tabled` is the paper's:

    Y ← Y + ΔB + Σ id_α(Y)·I_α.

Its table has a column for each row of a tile. Column 0 holds the terms without noise, since ΔB, in row 0, has the
coefficient 1. Columns are evaluated two at a time.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from litverify._base.compiled import aligned, bare, inline, virtual
from litverify._base.inputs import Array, Indices
from litverify._base.simd import Row, lanes
from litverify._solver.core.iterated import Plan, Scratch, fill, scratch
from litverify._solver.core.lookup import GROUP, Lookup, locate, pair
from litverify._solver.core.multi_indices import Word
from litverify._solver.core.stream import Stream

_BLOCK = 512
"""The path-steps that are drawn at once, and the paths that step at once: they fit in the first cache."""
_STAGGER = 24
"""Added to the length of a row, so that rows do not start a multiple of 4 kB apart and share the cache's sets."""


class Places(NamedTuple):
    """Where each of some points lies in a table, and room for a step's work on them."""

    cells: Any
    t: Array
    squares: Array
    sought: Array
    sums: Array
    """Three rows, which a step leaves at zero."""
    verdicts: Any

    @classmethod
    def of(cls, count: int) -> "Places":
        room = aligned(8, -(-count // 8) * 8 + _STAGGER)
        room[:] = 0
        return cls(room[0].view(np.uint64), room[1], room[2], room[3], room[4:7], room[7].view(np.int64))


class Draws(NamedTuple):
    """How `take` draws its own noise, and the room in which it works."""

    plan: Plan
    k0: Any
    k1: Any
    path: int
    parts: int
    """The finest steps in a step."""
    room: Scratch
    noise: Array
    places: Places

    @classmethod
    def of(cls, noise: Stream, words: tuple[Word, ...], grid: int, path: int) -> "Draws":
        parts = noise.steps // grid
        plan = noise.plan(words, grid)
        rows = len(noise.rows(words, parts > 1))
        tile = aligned(rows, _BLOCK + 8)
        return cls(plan, *noise.key, path, parts, scratch([plan], rows), tile, Places.of(_BLOCK))


@virtual
def begin_step(rule: Any, step: int) -> None:
    """Called once before each step of the grid."""


@virtual
def attempt(rule: Any, places: Places, tile: Array, at: int, old: Array, new: Array, failed: Any) -> int:
    """One step of a block of paths, on the tile from column `at` on. Marks those that fail, and counts them."""
    raise NotImplementedError


class Tabled(NamedTuple):
    """The paper's step. It fails only where the table has no value."""

    table: Lookup
    words: int
    period: float
    """If H has one, the table is read at the like point nearest 0."""

    def attempt(self, places: Places, tile: Array, at: int, old: Array, new: Array, failed: Any) -> int:
        place(self.table, self.period, places, old)
        taylor_step(self, places, tile, at, old, new)
        count = 0
        for i in range(old.size):
            count += not abs(new[i]) < math.inf
        if count:
            for i in range(old.size):
                failed[i] = not abs(new[i]) < math.inf
        return count


@inline
def unwound(y: float, period: float) -> float:
    """The like point nearest 0."""
    return y - period * np.rint(y / period) if period else y


@inline
def place(table: Lookup, period: float, places: Places, y: Array) -> None:
    """Find the cell of each y, which may be `places.sought` itself."""
    if period:
        for i in range(y.size):
            places.sought[i] = unwound(y[i], period)
        y = places.sought[: y.size]
    locate(table, y, places.cells, places.t, places.squares)


@lanes(4, padded=False)
def add_pair(rows: Row, cells: Row, t: Row, squares: Row, a: Row, b: Row, total: Row) -> None:
    """total += p·a + q·b, for a pair of columns p and q."""
    p, q = pair(rows, cells, t, squares)
    total.store(q.fma(b.load(), p.fma(a.load(), total.load())))


@lanes(4, padded=False)
def _finish(
    rows: Row, cells: Row, t: Row, squares: Row, dB: Row, b: Row, total: Row, old: Row, new: Row
) -> None:
    """new = old + ΔB + total + p + q·b, for the first pair of columns."""
    p, q = pair(rows, cells, t, squares)
    new.store(old.load() + (q.fma(b.load(), p) + (total.load() + dB.load())))


@inline
def taylor_step(rule: Tabled, places: Places, tile: Array, at: int, old: Array, new: Array) -> None:
    """From points that have been placed. A column past the last word is zero, so any row may go with it."""
    n = old.size
    total = places.sums[0]
    for word in range(2, rule.words, 2):
        rows = rule.table.rows[GROUP * np.uint64(word // 2) :]
        a = tile[word, at:]
        b = tile[(word + 1) % rule.words, at:]
        add_pair(n, (rows, places.cells, places.t, places.squares, a, b, total))
    dB = tile[0, at:]
    b = tile[1 % rule.words, at:]
    _finish(n, (rule.table.rows, places.cells, places.t, places.squares, dB, b, total, old, new))
    if rule.words > 2:
        for i in range(n):
            total[i] = 0.0


@inline
def _copy(source: Array, target: Array) -> None:
    for i in range(source.size):
        target[i] = source[i]


@inline
def _draw(draws: Draws, start: int, paths: int, step: int, steps: int) -> None:
    """Into `draws.noise`: some steps of some paths, from the batch's path number `start` on."""
    path = draws.path + start
    parts = draws.parts
    fill(
        draws.plan,
        draws.room,
        draws.k0,
        draws.k1,
        path,
        paths,
        step,
        parts,
        0,
        parts,
        draws.noise,
        steps * paths,
    )


@bare
def take(
    rule: Any,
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
    first, k, end = steps
    n = y.size
    given = tile.size > 0
    noise = tile if given else draws.noise
    drawn = k  # the first step whose noise is still to be drawn
    row = _rows_before(saved, k)
    old = y
    attempted = new
    while True:
        if row < saved.size and saved[row] == k:
            _copy(old, out[row])
            row += 1
        if k == end:
            break
        begin_step(rule, k)
        failures = 0
        for start in range(0, n, _BLOCK):
            stop = min(start + _BLOCK, n)
            if not given and (k == drawn or start):  # a few paths draw many steps at once
                first = k
                drawn = min(k + max(_BLOCK // n, 1), end)
                _draw(draws, start, stop - start, k, drawn - k)
            at = (k - first) * n + (start if given else 0)
            block = slice(start, stop)
            failures += attempt(rule, draws.places, noise, at, old[block], attempted[block], failed[block])
        if failures:
            break
        old, attempted = attempted, old
        k += 1
    if (k - steps[1]) % 2:  # the two arrays have changed places an odd number of times
        for i in range(n):
            y[i], new[i] = new[i], y[i]
    return k


@inline
def _rows_before(saved: Indices, step: int) -> int:
    """How many of `saved` are below `step`, by bisection."""
    low = 0
    high = saved.size
    while low < high:
        middle = (low + high) // 2
        if saved[middle] < step:
            low = middle + 1
        else:
            high = middle
    return low
