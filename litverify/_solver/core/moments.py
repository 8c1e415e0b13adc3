"""Exact moments of the iterated integrals on a step of length 1, and their best estimates from a few normals.

The normals are ξ_j = ∫p_j dB, with p_j the orthonormal Legendre polynomials on [0, 1]. E[I_α | ξ] is the
ordinary iterated integral with dB replaced by Σ ξ_j p_j dt, and each product of ξ's by its Wick product.
"""

import math
from collections import Counter, defaultdict
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

from flint import fmpq_poly

from litverify._base.errors import LimitError
from litverify._solver.core.multi_indices import Word, label, weight

Monomial = tuple[int, ...]
"""The sorted modes of a Wick product: (0, 0, 2) is :ξ₀²ξ₂:. Mode j of noise k is j + (k − 1)·MAX_MODES."""

MAX_MODES = 256
TRAPEZOID = -1
"""A letter that stands for dt, integrated by the trapezoidal rule on each finest step."""
_MAX_MONOMIALS = 80_000


@cache
def moment(a: Word, b: Word = ()) -> Fraction:
    """E[I_a·I_b], by Itô's product rule."""
    if not a and not b:
        return Fraction(1)
    total = Fraction(0)
    if a[-1:] == (0,):
        total += moment(a[:-1], b)
    if b[-1:] == (0,):
        total += moment(a, b[:-1])
    if a[-1:] == b[-1:] != (0,):
        total += moment(a[:-1], b[:-1])
    return 2 * total / (weight(a) + weight(b))


@lru_cache(maxsize=2048)
def projection(word: Word, modes: int) -> dict[Monomial, Fraction]:
    """E[I_word | ξ] = Σ coefficient·√norm(M)·:ξ^M:, as {M: coefficient}."""
    if word[-1:] == (TRAPEZOID,):
        ends = projection(word[:-1], modes)
        return {monomial: value / 2 for monomial, value in ends.items()} if word[:-1] else ends
    if len(set(word)) <= 1 and 0 not in word:
        return {tuple((k - 1) * MAX_MODES for k in word): Fraction(1, math.factorial(len(word)))}
    if math.prod(math.comb(modes + n - 1, n) for n in Counter(_noises(word)).values()) > _MAX_MONOMIALS:
        raise LimitError(f"modes={modes} is too many for {label(word)}. Use fewer modes on more steps.")
    values = {monomial: poly(1) for monomial, poly in sorted(_running(word, modes).items())}
    return {monomial: Fraction(int(v.p), int(v.q)) for monomial, v in values.items() if v}


def norm(monomial: Monomial) -> int:
    """The squared factor between p_j and the Legendre polynomials with rational coefficients."""
    return math.prod(2 * (j % MAX_MODES) + 1 for j in monomial)


def _noises(word: Word) -> list[int]:
    return sorted(filter(None, word))


def mean_square_error(word: Word, modes: int, parts: int) -> Fraction:
    """E[(I − Î)²] on a unit step, where Î joins `parts` equal projected steps by Chen's lemma."""
    return moment(word, word) - _joined_moment(word, word, modes, parts) / Fraction(parts) ** weight(word)


@lru_cache(maxsize=200_000)
def _joined_moment(a: Word, b: Word, modes: int, parts: int) -> Fraction:
    """E[Î_a·Î_b] over `parts` steps of length 1."""
    if _noises(a) != _noises(b):
        return Fraction(0)
    if parts == 1:
        first, second = projection(a, modes), projection(b, modes)
        terms = (
            first[m] * second[m] * norm(m) * math.prod(map(math.factorial, Counter(m).values()))
            for m in first.keys() & second.keys()
        )
        return sum(terms, Fraction(0))
    half = parts // 2
    cuts = [(i, j) for i in range(len(a) + 1) for j in range(len(b) + 1) if _noises(a[:i]) == _noises(b[:j])]
    terms = (
        _joined_moment(a[:i], b[:j], modes, half) * _joined_moment(a[i:], b[j:], modes, parts - half)
        for i, j in cuts
    )
    return sum(terms, Fraction(0))


@cache
def _legendre(j: int) -> Any:
    return fmpq_poly([(-1) ** (j + k) * math.comb(j, k) * math.comb(j + k, k) for k in range(j + 1)])


@lru_cache(maxsize=256)
def _running(word: Word, modes: int) -> dict[Monomial, Any]:
    """The integral from 0 to t, as a polynomial in t for each monomial."""
    if not word:
        return {(): fmpq_poly([1])}
    integrands = _running(word[:-1], modes)
    if word[-1]:
        inner, integrands = integrands, defaultdict(fmpq_poly)
        for monomial, poly in inner.items():
            for j in range(modes):
                integrands[tuple(sorted((*monomial, j + (word[-1] - 1) * MAX_MODES)))] += poly * _legendre(j)
    return {monomial: poly.integral() for monomial, poly in integrands.items()}
