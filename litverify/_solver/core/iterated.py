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

from litverify._base.compiled import aligned, bare, inline
from litverify._base.inputs import Array
from litverify._base.simd import Row, Vector, lanes
from litverify._solver.core.moments import MAX_MODES, Monomial, norm, projection
from litverify._solver.core.multi_indices import Word, weight
from litverify._solver.core.normals import PADDING, draw

Rows = NDArray[np.int64]
_Term = tuple[int, int, float]
"""(a, b, coefficient): that multiple of the Wick product of the normals in rows a and b; or, if b is 0, of row a."""

# Rough nanoseconds for one lane. They size the compiled calls and foresee long runs, so a factor of two is harmless.
_PAIR_COST = 5
_ROW_COST = 0.2
_TWO_TERMS = 1.5
"""The cost of an operation that adds two terms, over that of the others."""

# The lanes of a scratch. More of them hide the start of each operation, until its rows leave the first cache.
_WIDE = 256
_NARROW = 96
_MANY_ROWS = 20

_PAIRS_A_NOISE = MAX_MODES // 2
"""Each noise has this many counters for its pairs of modes, so no two share a normal."""
_VECTOR = 8
"""The lanes that a row operation takes at once: one cache line."""


class Plan(NamedTuple):
    """How to get some integrals from normals, as sums of their Wick products (see `moments`).

    The products are the rows of one array. Row 0 is 1, the normals follow it, and then come those of `wick`.
    Those of two normals are formed as they are summed, which costs less than to store them.
    """

    pairs: int
    """The pairs of normals of all the noises."""
    each: int
    """The pairs of normals of each noise."""
    wick: Rows
    """(a, b, n, c): the next product is row a·row b − n·row c."""
    terms: Rows
    """Two at a time: (word, whether they are the word's first, a and b of one `_Term`, a and b of the other)."""
    coefficients: Array
    """Those of the two terms in each row of `terms`."""
    chen: Rows
    """(word, prefix or −1 for the empty one, suffix), longest word first."""

    @property
    def cost(self) -> float:
        """Roughly the nanoseconds that one lane takes on one finest step."""
        operations = len(self.wick) + _TWO_TERMS * len(self.terms) + len(self.chen)
        return _PAIR_COST * self.pairs + _ROW_COST * operations


class Scratch(NamedTuple):
    """Room for a plan's work, with a column for each lane."""

    steps: Any
    paths: Any
    """With `steps`, the counter of each lane."""
    bits: Any
    """Two rows for Philox's output."""
    products: Array
    """A plan's products. The last row is −0, from which sums start: it changes no bit of what is added to it."""
    integrals: Array
    """Over the finest steps that have been joined so far."""
    later: Array
    """The integrals over the one to join next."""


def scratch(plans: Iterable[Plan], rows: int, lanes: int | None = None) -> Scratch:
    """For `rows` integrals on this many lanes at once: by default, about as many as fit in the first cache."""
    if not lanes:
        lanes = _WIDE if rows < _MANY_ROWS else _NARROW
    width = math.ceil(lanes / PADDING) * PADDING
    product_rows = max(1 + 2 * plan.pairs + len(plan.wick) for plan in plans) + 1  # the last is −0
    # Four rows of whole numbers: two of counters and two of bits.
    block = aligned(4 + 2 * rows + product_rows, width)
    whole = block[:4].view(np.uint64)
    real = block[4:]
    whole[:] = 0
    real[:] = 1  # the product in row 0; elsewhere, a harmless value for lanes that are only padding
    real[-1] = -0.0
    return Scratch(
        steps=whole[0],
        paths=whole[1],
        bits=whole[2:],
        products=real[2 * rows :],
        integrals=real[:rows],
        later=real[rows : 2 * rows],
    )


def closure(words: tuple[Word, ...]) -> tuple[Word, ...]:
    """The words, then every piece of them that Chen's lemma needs."""
    pieces = {word[i:j] for word in words for j in range(len(word) + 1) for i in range(j)}
    return words + tuple(sorted(pieces - set(words)))


@lru_cache(maxsize=64)
def chen_rows(words: tuple[Word, ...]) -> Rows:
    """Chen's lemma (the paper's Lemma 9) for a closed set of words.

    I_α(s, t) = I_α(s, u) + Σ I_α[:k](s, u)·I_α[k:](u, t), over k from 0 to ℓ(α) − 1. The longest words come first,
    so that it can be applied in place: a word is overwritten only after all those of which it is a prefix.
    """
    row = {word: k for k, word in enumerate(words)}
    row[()] = -1
    longest = sorted(words, key=len, reverse=True)
    return _rows([(row[word], row[word[:k]], row[word[k:]]) for word in longest for k in range(len(word))], 3)


@lru_cache(maxsize=64)
def plan(words: tuple[Word, ...], modes: int, h: float, joined: bool) -> Plan:
    """How to draw `words` on finest steps of length h. If they will be `joined`, they must be closed."""
    projections = [projection(word, modes) for word in words]
    used = {j for terms in projections for monomial in terms for j in monomial}
    each = max((j % MAX_MODES // 2 + 1 for j in used), default=0)
    noises = max(used, default=0) // MAX_MODES + 1
    normals = [(k * MAX_MODES + j,) for k in range(noises) for j in range(2 * each)]
    rows: dict[Monomial, int] = {monomial: k for k, monomial in enumerate([(), *normals])}
    wick: list[tuple[int, ...]] = []

    def row(monomial: Monomial) -> int:
        """Hermite's recurrence: :M·ξ_j: = :M:·ξ_j − n·:M/ξ_j:, where ξ_j occurs n times in M."""
        if monomial not in rows:
            rest = monomial[:-1]
            j = monomial[-1]
            n = rest.count(j)
            wick.append((row(rest), rows[j,], n, row(rest[:-1]) if n else 0))
            rows[monomial] = len(rows)
        return rows[monomial]

    def factors(monomial: Monomial) -> tuple[int, int]:
        if len(monomial) == 2:
            return row(monomial[:1]), row(monomial[1:])
        return row(monomial), 0

    sums = []
    for word, terms in zip(words, projections, strict=True):
        scale = h ** (weight(word) / 2)  # from a step of length 1
        sums.append([(*factors(m), float(value) * math.sqrt(norm(m)) * scale) for m, value in terms.items()])
    joins = chen_rows(words) if joined else _rows([], 3)
    return Plan(each * noises, each, _rows(wick, 4), *_in_twos(sums), joins)


def linear_plan(matrix: Array) -> Plan:
    """The plan whose rows are `matrix` times an even number of normals."""
    sums = [[(j, 0, value) for j, value in enumerate(row, 1)] for row in matrix.tolist()]
    pairs = matrix.shape[1] // 2
    return Plan(pairs, pairs, _rows([], 4), *_in_twos(sums), _rows([], 3))


def _in_twos(sums: list[list[_Term]]) -> tuple[Rows, Array]:
    """A plan's terms and coefficients, from the terms of each word, which all have one degree.

    Adding two terms at once halves the stores. An odd one out is paired with 0·1.
    """
    terms = []
    coefficients = []
    for word, summands in enumerate(sums):
        padded = [*summands, (0, 0, 0.0)]
        for k in range(0, len(summands), 2):
            a, b, first = padded[k]
            c, d, second = padded[k + 1]
            terms.append((word, k == 0, a, b, c, d))
            coefficients.append((first, second))
    return _rows(terms, 6), np.array(coefficients)


def _rows(rows: list[Any], width: int) -> Rows:
    return np.array(rows, dtype=np.int64).reshape(-1, width)


# The row operations. A tile's rows lie end to end, so none may write past its last lane.
@lanes(_VECTOR, padded=False)
def _assign(source: Row, target: Row) -> None:
    target.store(source.load())


@lanes(_VECTOR, padded=False)
def _add(a: Row, total: Row) -> None:
    total.store(total.load() + a.load())


@lanes(_VECTOR, padded=False)
def _add_product(a: Row, b: Row, total: Row) -> None:
    total.store(a.load().fma(b.load(), total.load()))


@lanes(_VECTOR, padded=False)
def _add_terms(first: Vector, a: Row, second: Vector, c: Row, before: Row, total: Row) -> None:
    total.store(first.fma(a.load(), second.fma(c.load(), before.load())))


@lanes(_VECTOR, padded=False)
def _add_quadratic_terms(
    first: Vector,
    a: Row,
    b: Row,
    shift_ab: Vector,
    second: Vector,
    c: Row,
    d: Row,
    shift_cd: Vector,
    before: Row,
    total: Row,
) -> None:
    """Of :ξ_a·ξ_b: = ξ_a·ξ_b − δ_ab, and the same for c and d."""
    ab = a.load().fma(b.load(), shift_ab)
    cd = c.load().fma(d.load(), shift_cd)
    total.store(first.fma(ab, second.fma(cd, before.load())))


@lanes(_VECTOR)  # on a scratch alone, which is padded
def _wick_product(a: Row, b: Row, factor: Vector, c: Row, product: Row) -> None:
    product.store(a.load().fma(b.load(), factor * c.load()))


@inline
def chen(rows: Rows, total: Array, later: Array, n: int) -> None:
    """Extend the integrals in `total` by the step whose integrals are `later`."""
    for k in range(rows.shape[0]):
        word = total[rows[k, 0]]
        suffix = later[rows[k, 2]]
        if rows[k, 1] < 0:  # the prefix is I_() = 1
            _add(n, (suffix, word))
        else:
            _add_product(n, (total[rows[k, 1]], suffix, word))


@inline
def project(plan: Plan, products: Array, out: Array, start: int, n: int) -> None:
    """The plan's rows, from the normals in a scratch's `products`, into `out` from column `start` on."""
    wick = plan.wick
    for k in range(wick.shape[0]):
        a = products[wick[k, 0]]
        b = products[wick[k, 1]]
        times = float(wick[k, 2])
        c = products[wick[k, 3]]
        _wick_product(n, (a, b, -times, c, products[1 + 2 * plan.pairs + k]))
    terms = plan.terms
    for k in range(terms.shape[0]):
        word = out[terms[k, 0], start:]
        before = products[-1] if terms[k, 1] else word
        first = plan.coefficients[k, 0]
        second = plan.coefficients[k, 1]
        a = products[terms[k, 2]]
        c = products[terms[k, 4]]
        if terms[k, 3] == 0:
            _add_terms(n, (first, a, second, c, before, word))
        else:
            b = products[terms[k, 3]]
            d = products[terms[k, 5]]
            shift_ab = -1.0 if terms[k, 2] == terms[k, 3] else -0.0
            shift_cd = -1.0 if terms[k, 4] == terms[k, 5] else -0.0
            _add_quadratic_terms(n, (first, a, b, shift_ab, second, c, d, shift_cd, before, word))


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

    The tile is `paths` wide, and (k0, k1) is the seed's key. Only parts begin..end−1 are added, so that a long step
    can be drawn in several calls.
    """
    width = room.steps.size
    for start in range(0, lanes, width):
        n = min(width, lanes - start)

        # Number the lanes, in runs that lie within one step of the tile.
        row, column = divmod(start, paths)
        done = 0
        while done < n:
            run = min(paths - column, n - done)
            for i in range(run):
                lane = np.uint64(done + i)  # unsigned, or Numba's test for a negative index bars vectors
                room.steps[lane] = (step + row) * parts
                room.paths[lane] = path + column + i
            done += run
            row += 1
            column = 0

        if begin > 0:
            _copy(out, start, room.integrals, 0, n)
        for part in range(begin, end):
            for pair in range(plan.pairs):
                counter = pair % plan.each + pair // plan.each * _PAIRS_A_NOISE
                draw(
                    room.steps, room.paths, part, counter, k0, k1, room.bits, room.products[1 + 2 * pair :], n
                )
            # `project` is called in one place, since each call compiles a copy of it.
            if parts == 1:
                target = out
            elif part == 0:
                target = room.integrals
            else:
                target = room.later
            project(plan, room.products, target, start if parts == 1 else 0, n)
            if part > 0:
                chen(plan.chen, room.integrals, room.later, n)
        if parts > 1:
            _copy(room.integrals, 0, out, start, n)


@inline
def _copy(source: Array, source_start: int, target: Array, target_start: int, n: int) -> None:
    """n columns of every row of `source`."""
    for k in range(source.shape[0]):
        _assign(n, (source[k, source_start:], target[k, target_start:]))


class Joiner:
    """Joins a stream of tiles into steps `parts` times as long, by Chen's lemma. The words must be closed."""

    def __init__(self, words: tuple[Word, ...], parts: int, paths: int) -> None:
        self._rows = chen_rows(words)
        self._parts = parts
        self._total = np.zeros((len(words), paths))
        self._later = np.empty_like(self._total)
        self._held = 0
        """The short steps in `_total`, of a long one that is not yet complete."""

    def push(self, tile: Array) -> Array:
        """The long steps that this tile completes."""
        words, steps, paths = tile.shape
        complete, left_over = divmod(self._held + steps, self._parts)
        out = np.empty((words, complete, paths))
        flat = np.ascontiguousarray(tile).reshape(words, -1)
        _join(self._rows, flat, self._parts, self._held, self._total, self._later, out.reshape(words, -1))
        self._held = left_over
        return out


@bare
def _join(rows: Rows, tile: Array, parts: int, held: int, total: Array, later: Array, out: Array) -> None:
    """`Joiner.push`, on a flattened tile."""
    paths = total.shape[1]
    written = 0
    for start in range(0, tile.shape[1], paths):
        _copy(tile, start, later if held else total, 0, paths)
        if held:
            chen(rows, total, later, paths)
        held += 1
        if held == parts:
            _copy(total, 0, out, written, paths)
            written += paths
            held = 0
