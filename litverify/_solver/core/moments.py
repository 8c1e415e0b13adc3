"""Exact moments of the iterated integrals on a step of length 1, and their best estimates from a few normals.

The normals are ξ_j = ∫p_j dB, with p_j the orthonormal Legendre polynomials on [0, 1]. E[I_α | ξ] is the
ordinary iterated integral with dB replaced by Σ ξ_j p_j dt, and each product of ξ's by its Wick product.
"""

import math
from collections import Counter, defaultdict
from fractions import Fraction
from functools import cache, lru_cache
from itertools import product
from typing import Any

from flint import fmpq_poly

from litverify._base.errors import LimitError
from litverify._solver.core.multi_indices import Word, label, weight

Monomial = tuple[int, ...]
"""The sorted modes of a Wick product: (0, 0, 2) is :ξ₀²ξ₂:. Mode j of noise k is j + (k − 1)·MAX_MODES."""

MAX_MODES = 256
"""The modes that each noise has room for. It enters the counters of all noises but the first, so seeds depend on it."""
TRAPEZOID = -1
"""A letter that stands for dt, integrated by the trapezoidal rule on each finest step."""
_MAX_MONOMIALS = 80_000
"""A projection with more is refused: each is a polynomial in exact arithmetic here, and a row in the kernels."""


@cache
def moment(a: Word, b: Word = ()) -> Fraction:
    """E[I_a·I_b], by Itô's product rule.

    With a− for a less its last letter, the derivative of E[I_a·I_b] in t has a term E[I_a−·I_b] if a ends in dt,
    E[I_a·I_b−] if b does, and E[I_a−·I_b−] if both end in the same dB. The moment is a multiple of t^p, for
    p = (weight(a) + weight(b))/2, so at t = 1 it is its derivative over p.
    """
    if not a and not b:
        return Fraction(1)
    derivative = Fraction(0)
    if a[-1:] == (0,):
        derivative += moment(a[:-1], b)
    if b[-1:] == (0,):
        derivative += moment(a, b[:-1])
    if a[-1:] == b[-1:] != (0,):
        derivative += moment(a[:-1], b[:-1])
    return 2 * derivative / (weight(a) + weight(b))


@lru_cache(maxsize=2048)
def projection(word: Word, modes: int) -> dict[Monomial, Fraction]:
    """E[I_word | ξ] = Σ coefficient·√norm(M)·:ξ^M:, as {M: coefficient}."""
    if word[-1:] == (TRAPEZOID,):
        # ∫I_α dt ≈ (I_α(0) + I_α(1))/2, as in the paper's (37). I_α starts from 0, unless it is I_() = 1.
        at_end = projection(word[:-1], modes)
        if len(word) == 1:
            return at_end
        return {monomial: value / 2 for monomial, value in at_end.items()}
    if len(set(word)) <= 1 and 0 not in word:
        # I_(k,…,k) = :ξ₀^ℓ:/ℓ!, a Hermite polynomial of ΔB alone, however many modes there are.
        return {tuple(_mode(noise, 0) for noise in word): Fraction(1, math.factorial(len(word)))}
    if _monomials(word, modes) > _MAX_MONOMIALS:
        raise LimitError(f"modes={modes} is too many for {label(word)}. Use fewer modes on more steps.")
    values = {monomial: poly(1) for monomial, poly in sorted(_running(word, modes).items())}
    return {monomial: Fraction(int(v.p), int(v.q)) for monomial, v in values.items() if v}


def norm(monomial: Monomial) -> int:
    """The squared factor between p_j and the Legendre polynomials with rational coefficients: p_j = √(2j + 1)·P_j."""
    return math.prod(2 * (j % MAX_MODES) + 1 for j in monomial)


def _mode(noise: int, j: int) -> int:
    return j + (noise - 1) * MAX_MODES


def _monomials(word: Word, modes: int) -> int:
    """At most this many are in its projection: n letters of one noise choose n modes, with repeats."""
    return math.prod(math.comb(modes + n - 1, n) for n in Counter(_noises(word)).values())


def _noises(word: Word) -> list[int]:
    return sorted(filter(None, word))


def mean_square_error(word: Word, modes: int, parts: int) -> Fraction:
    """E[(I − Î)²] on a unit step, where Î joins `parts` equal projected steps by Chen's lemma.

    Î is an orthogonal projection of I, so this is E[I²] − E[Î²].
    """
    return moment(word, word) - _joined_moment(word, word, modes, parts) / Fraction(parts) ** weight(word)


@lru_cache(maxsize=200_000)
def _joined_moment(a: Word, b: Word, modes: int, parts: int) -> Fraction:
    """E[Î_a·Î_b] over `parts` steps of length 1."""
    if _noises(a) != _noises(b):  # Wick products of unlike degrees are orthogonal
        return Fraction(0)
    total = Fraction(0)
    if parts == 1:
        first = projection(a, modes)
        second = projection(b, modes)
        for monomial in first.keys() & second.keys():
            total += first[monomial] * second[monomial] * norm(monomial) * _mean_square(monomial)
        return total
    # Chen's lemma cuts each word in two, in every way, and the two halves of the step are independent.
    half = parts // 2
    for i, j in product(range(len(a) + 1), range(len(b) + 1)):
        if _noises(a[:i]) == _noises(b[:j]):
            earlier = _joined_moment(a[:i], b[:j], modes, half)
            later = _joined_moment(a[i:], b[j:], modes, parts - half)
            total += earlier * later
    return total


def _mean_square(monomial: Monomial) -> int:
    """E[(:ξ^M:)²] = Π n!, where n is how often a mode occurs."""
    return math.prod(map(math.factorial, Counter(monomial).values()))


@cache
def _legendre(j: int) -> Any:
    """P_j(t) = Σ (−1)^(j + k)·C(j, k)·C(j + k, k)·t^k, on [0, 1]."""
    return fmpq_poly([(-1) ** (j + k) * math.comb(j, k) * math.comb(j + k, k) for k in range(j + 1)])


@lru_cache(maxsize=256)
def _running(word: Word, modes: int) -> dict[Monomial, Any]:
    """The integral from 0 to t, by the paper's recursion (17), as a polynomial in t for each monomial."""
    if not word:
        return {(): fmpq_poly([1])}
    inner = _running(word[:-1], modes)
    integrands = _times_noise(inner, word[-1], modes) if word[-1] else inner
    return {monomial: poly.integral() for monomial, poly in integrands.items()}


def _times_noise(factor: dict[Monomial, Any], noise: int, modes: int) -> dict[Monomial, Any]:
    """Times Σ ξ_j·P_j(t), which stands for dB/dt."""
    result: dict[Monomial, Any] = defaultdict(fmpq_poly)
    for monomial, poly in factor.items():
        for j in range(modes):
            longer = tuple(sorted((*monomial, _mode(noise, j))))
            result[longer] += poly * _legendre(j)
    return result
