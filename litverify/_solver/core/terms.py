"""The coefficients id_α of the Itô–Taylor schemes for dY = H(Y)dt + dB, from the operators L⁰ and L¹.

Numbers in brackets are the paper's equations.
"""

import math
from collections import defaultdict
from fractions import Fraction
from functools import cache

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.core.multi_indices import Word, hierarchy

Polynomial = dict[tuple[int, ...], Fraction]
"""In H and its derivatives: {(0, 1): 1, (2,): 1/2} is H·H' + H''/2."""


def _l1(polynomial: Polynomial) -> Polynomial:
    """L¹ = d/dy (12), by the product rule."""
    result: Polynomial = defaultdict(Fraction)
    for factors, value in polynomial.items():
        for k, derivative in enumerate(factors):
            differentiated = (*factors[:k], derivative + 1, *factors[k + 1 :])
            result[tuple(sorted(differentiated))] += value
    return dict(result)


def _l0(polynomial: Polynomial) -> Polynomial:
    """L⁰ = H·d/dy + ½·d²/dy² (11)."""
    slope = _l1(polynomial)
    result: Polynomial = defaultdict(Fraction)
    for factors, value in slope.items():
        result[0, *factors] += value
    for factors, value in _l1(slope).items():
        result[factors] += value / 2
    return dict(result)


@cache
def coefficient(word: Word) -> Polynomial:
    """id_α = L^α₁ ⋯ L^α_ℓ id (15), for a word that is not empty."""
    if word == (0,):
        return {(0,): Fraction(1)}  # L⁰ id = H
    if len(word) == 1:
        return {(): Fraction(1)}  # L¹ id = 1
    return (_l1 if word[0] else _l0)(coefficient(word[1:]))


@cache
def terms(order: float) -> dict[Word, Polynomial]:
    """The words of A_γ whose coefficient depends on H. With I_(1) they make the whole step (31)."""
    return {
        word: coefficient(word) for word in hierarchy(order) if word not in ((), (1,)) and coefficient(word)
    }


def highest_derivative(order: float) -> int:
    """The highest derivative of H that the scheme evaluates. Lemma 6 bounds it."""
    return max(max(factors) for polynomial in terms(order).values() for factors in polynomial)


def evaluate(order: float, H: Array) -> Array:
    """Every term's coefficient, shaped (points, terms), from H's derivatives shaped (points, derivatives)."""
    columns = [
        sum(float(value) * math.prod(H[:, k] for k in factors) for factors, value in polynomial.items())
        for polynomial in terms(order).values()
    ]
    return np.stack(columns, axis=1)
