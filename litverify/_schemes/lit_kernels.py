"""The step of `lit` on many paths at once, compiled.

A step's table has a column for each row of a tile. Column 0 holds the terms without noise, as ΔB, in row 0, has
the coefficient 1. Columns are evaluated two at a time.
"""

from typing import Any

import numpy as np

from litverify._base.compiled import inline, kernel
from litverify._base.inputs import Array
from litverify._base.simd import Row, lanes
from litverify._noise.iterated import Plan, fill
from litverify._transform.table import GROUP, Lookup, locate, pair

SMALL_TILE = 8192
"""The path-steps that `leap` draws at once."""
_NARROW = 256


@lanes(4, padded=False)
def _gather(rows: Row, cells: Row, t: Row, squares: Row, a: Row, b: Row, total: Row) -> None:
    p, q = pair(rows, cells, t, squares)
    total.store(q.fma(b.load(), p.fma(a.load(), total.load())))


@lanes(4, padded=False)
def _finish(
    rows: Row, cells: Row, t: Row, squares: Row, dB: Row, b: Row, total: Row, old: Row, new: Row
) -> None:
    p, q = pair(rows, cells, t, squares)
    new.store(old.load() + (q.fma(b.load(), p) + (total.load() + dB.load())))


@kernel
def advance(table: Lookup, state: Array, tile: Array, words: int, history: Array) -> None:
    """Write Y after each of the tile's steps into `history`."""
    cells, work = np.empty(state.size, np.uint64), np.zeros((3, state.size // 8 * 8 + 24))
    for k in range(history.shape[0]):
        old = history[k - 1] if k else state
        locate(table, old, cells, work[0], work[1])
        step(table, cells, work, tile, k, words, old, history[k])


@kernel
def leap(
    table: Lookup,
    words: int,
    plan: Plan,
    rows: int,
    k0: Any,
    k1: Any,
    path: int,
    step: int,
    steps: int,
    parts: int,
    y: Array,
) -> None:
    """`fill` and `advance` in turn, on tiles that are too small to be worth a call from Python."""
    buffer, history = np.empty(rows * SMALL_TILE), np.empty(SMALL_TILE)
    for start in range(0, y.size, _NARROW):
        state = y[start : start + _NARROW]
        n, most = state.size, max(1, SMALL_TILE * 2 // max(rows, 2) // state.size)
        for done in range(0, steps, most):
            count = min(most, steps - done)
            tile, states = buffer[: rows * count * n], history[: count * n].reshape(count, n)
            fill(plan, k0, k1, path + start, n, step + done, parts, 0, parts, tile.reshape(rows, -1))
            advance(table, state, tile.reshape(rows, count, n), words, states)
            for i in range(n):
                state[i] = states[-1, i]


@inline
def step(
    table: Lookup, cells: Any, work: Array, tile: Array, k: int, words: int, old: Array, new: Array
) -> None:
    """Step k of the tile, from points that `locate` has placed in `cells` and the first two rows of `work`."""
    n, t, squares, total = old.size, work[0], work[1], work[2]
    # Past the last word the coefficient is zero, so any row serves.
    for word in range(2, words, 2):
        rows = table.rows[GROUP * np.uint64(word // 2) :]
        _gather(n, (rows, cells, t, squares, tile[word, k], tile[min(word + 1, words - 1), k], total))
    _finish(n, (table.rows, cells, t, squares, tile[0, k], tile[min(1, words - 1), k], total, old, new))
    if words > 2:
        for i in range(n):
            total[i] = 0.0
