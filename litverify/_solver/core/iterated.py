"""Iterated integrals from normals, and Chen's lemma, for any set of words.

A `Plan` spells the work out as lists of row operations, so one compiled kernel serves every order. Each
operation runs across a few hundred lanes, a lane being one path on one step. Integrals travel as tiles,
arrays shaped (words, steps, paths).
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from litverify._base.compiled import aligned, bare, fma, inline, kernel
from litverify._base.inputs import Array
from litverify._solver.core.moments import MAX_MODES, Monomial, norm, projection
from litverify._solver.core.multi_indices import Word, weight
from litverify._solver.core.normals import PADDING, draw

Rows = NDArray[np.int64]


class Plan(NamedTuple):
    """Row 0 of the Wick products is 1, and the normals follow it."""

    pairs: int
    each: int
    """The pairs of normals of each noise."""
    wick: Rows
    """(a, b, n, c): the next product is row a·row b − n·row c."""
    terms: Rows
    """Two at a time: (word, product, product, whether they are the word's first)."""
    coefficients: Array
    chen: Rows
    """(word, prefix or −1 for the empty one, suffix or −1), longest word first."""

    @property
    def cost(self) -> float:
        """Roughly the nanoseconds that one lane takes on one finest step."""
        return 5 * self.pairs + 0.2 * (len(self.wick) + 1.5 * len(self.terms) + len(self.chen))


class Scratch(NamedTuple):
    """Room for a plan's work, with a column for each lane. `steps` and `paths` are the counters."""

    steps: Any
    paths: Any
    bits: Any
    products: Array
    integrals: Array
    later: Array


def scratch(plans: Iterable[Plan], rows: int, lanes: int | None = None) -> Scratch:
    """For this many lanes at once: by default, as many as fit in the first cache."""
    width = -(-lanes // PADDING) * PADDING if lanes else 256 if rows < 20 else 96
    products = max(1 + 2 * plan.pairs + len(plan.wick) for plan in plans)
    room = aligned(4 + 2 * rows + products, width)
    room[:4], room[4:] = 0, 1
    counters = room[:4].view(np.uint64)
    total, later = room[4 : 4 + rows], room[4 + rows : 4 + 2 * rows]
    return Scratch(counters[0], counters[1], counters[2:], room[4 + 2 * rows :], total, later)


def closure(words: tuple[Word, ...]) -> tuple[Word, ...]:
    """The words, then every piece of them that Chen's lemma needs."""
    pieces = {word[i:j] for word in words for j in range(len(word) + 1) for i in range(j)}
    return words + tuple(sorted(pieces - set(words)))


@lru_cache(maxsize=64)
def chen_rows(words: tuple[Word, ...]) -> Rows:
    """Chen's lemma for a closed set of words. Longest first, so that it can be applied in place."""
    row = {word: k for k, word in enumerate(words)} | {(): -1}
    longest = sorted(words, key=len, reverse=True)
    return _rows([(row[word], row[word[:k]], row[word[k:]]) for word in longest for k in range(len(word))], 3)


@lru_cache(maxsize=64)
def plan(words: tuple[Word, ...], modes: int, h: float, joined: bool) -> Plan:
    """How to draw `words` on finest steps of length h. If they will be `joined`, they must be closed."""
    projections = [projection(word, modes) for word in words]
    used = {j for terms in projections for monomial in terms for j in monomial}
    each, noises = (
        max((j % MAX_MODES // 2 + 1 for j in used), default=0),
        max(used, default=0) // MAX_MODES + 1,
    )
    normals = [(k * MAX_MODES + j,) for k in range(noises) for j in range(2 * each)]
    rows: dict[Monomial, int] = {monomial: k for k, monomial in enumerate([(), *normals])}
    wick: list[tuple[int, ...]] = []

    def row(monomial: Monomial) -> int:
        if monomial not in rows:
            rest, j = monomial[:-1], monomial[-1]
            wick.append((row(rest), rows[j,], rest.count(j), row(rest[:-1]) if j in rest else 0))
            rows[monomial] = len(rows)
        return rows[monomial]

    sums = [
        [(row(m), float(value) * math.sqrt(norm(m)) * h ** (weight(word) / 2)) for m, value in terms.items()]
        for word, terms in zip(words, projections, strict=True)
    ]
    joins = chen_rows(words) if joined else _rows([], 3)
    return Plan(each * noises, each, _rows(wick, 4), *_in_twos(sums), joins)


def linear_plan(matrix: Array) -> Plan:
    """The plan whose rows are `matrix` times an even number of normals."""
    sums = [list(enumerate(row, 1)) for row in matrix.tolist()]
    pairs = matrix.shape[1] // 2
    return Plan(pairs, pairs, _rows([], 4), *_in_twos(sums), _rows([], 3))


def _in_twos(sums: list[list[tuple[int, float]]]) -> tuple[Rows, Array]:
    """A plan's terms and coefficients, from the (product, coefficient) pairs of each row."""
    terms, coefficients = [], []
    for k, parts in enumerate(sums):
        twos = zip(parts[::2], [*parts[1::2], (0, 0.0)], strict=False)
        for place, ((a, first), (b, second)) in enumerate(twos):
            terms.append((k, a, b, place == 0))
            coefficients.append((first, second))
    return _rows(terms, 4), np.array(coefficients)


def _rows(rows: list[Any], width: int) -> Rows:
    return np.array(rows, dtype=np.int64).reshape(-1, width)


@inline
def chen(rows: Rows, total: Array, later: Array, n: int) -> None:
    """Extend the integrals in `total` by the step whose integrals are `later`."""
    for k in range(rows.shape[0]):
        word, suffix = total[rows[k, 0]], later[rows[k, 2]]
        if rows[k, 1] < 0:
            for i in range(n):
                word[i] += suffix[i]
        else:
            prefix = total[rows[k, 1]]
            for i in range(n):
                word[i] = fma(prefix[i], suffix[i], word[i])


@inline
def project(plan: Plan, products: Array, out: Array, start: int, n: int) -> None:
    """The plan's rows, from the normals in `products`, into `out` from column `start` on."""
    for k in range(plan.wick.shape[0]):
        new, times = products[1 + 2 * plan.pairs + k], float(plan.wick[k, 2])
        a, b, c = products[plan.wick[k, 0]], products[plan.wick[k, 1]], products[plan.wick[k, 3]]
        for i in range(n):
            new[i] = fma(a[i], b[i], -times * c[i])
    for k in range(plan.terms.shape[0]):
        word, a, b = out[plan.terms[k, 0], start:], products[plan.terms[k, 1]], products[plan.terms[k, 2]]
        first, second = plan.coefficients[k, 0], plan.coefficients[k, 1]
        if plan.terms[k, 3]:
            for i in range(n):
                word[i] = fma(first, a[i], second * b[i])
        else:
            for i in range(n):
                word[i] = fma(first, a[i], fma(second, b[i], word[i]))


@bare
def fill(
    plan: Plan,
    room: Scratch,
    k0: Any,
    k1: Any,
    path: int,
    paths: int,
    step: int,
    parts: int,
    begin: int,
    end: int,
    out: Array,
    lanes: int,
) -> None:
    """This many lanes of a flattened tile that starts at (step, path), each of its steps joining `parts` finest ones.

    Only parts begin..end−1 are added, so that a long step can be drawn in several calls.
    """
    (steps_of, paths_of, bits, products, total, later), width = room, room.steps.size
    for start in range(0, lanes, width):
        n, done = min(width, lanes - start), 0
        row, column = divmod(start, paths)
        while done < n:
            run = min(paths - column, n - done)
            for i in range(run):
                steps_of[np.uint64(done + i)] = (step + row) * parts
                paths_of[np.uint64(done + i)] = path + column + i
            row, column, done = row + 1, 0, done + run
        if begin > 0:
            _copy(out, start, total, 0, n)
        for part in range(begin, end):
            for pair in range(plan.pairs):
                counter = pair % plan.each + pair // plan.each * (MAX_MODES // 2)
                draw(steps_of, paths_of, part, counter, k0, k1, bits, products[1 + 2 * pair :], n)
            project(
                plan, products, out if parts == 1 else later if part else total, start if parts == 1 else 0, n
            )
            if part:
                chen(plan.chen, total, later, n)
        if parts > 1:
            _copy(total, 0, out, start, n)


@inline
def _copy(source: Array, source_start: int, target: Array, target_start: int, n: int) -> None:
    for k in range(source.shape[0]):
        old, new = source[k, source_start:], target[k, target_start:]
        for i in range(n):
            new[i] = old[i]


class Joiner:
    """Joins a stream of tiles into steps `parts` times as long, by Chen's lemma. The words must be closed."""

    def __init__(self, words: tuple[Word, ...], parts: int, paths: int) -> None:
        self._rows, self._parts = chen_rows(words), parts
        self._total, self._held = np.zeros((len(words), paths)), 0

    def push(self, tile: Array) -> Array:
        """The long steps that this tile completes."""
        count, held = divmod(self._held + tile.shape[1], self._parts)
        out = np.empty((tile.shape[0], count, tile.shape[2]))
        flat = np.ascontiguousarray(tile).reshape(len(tile), -1)
        _join(self._rows, flat, self._parts, self._held, self._total, out.reshape(len(out), -1))
        self._held = held
        return out


@kernel
def _join(rows: Rows, tile: Array, parts: int, held: int, total: Array, out: Array) -> None:
    paths, written = total.shape[1], 0
    later = np.empty_like(total)
    for start in range(0, tile.shape[1], paths):
        _copy(tile, start, later if held else total, 0, paths)
        if held:
            chen(rows, total, later, paths)
        held += 1
        if held == parts:
            _copy(total, 0, out, written, paths)
            held, written = 0, written + paths
