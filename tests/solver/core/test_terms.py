"""The sets A_γ and the coefficients id_α."""

from itertools import product

import pytest
import sympy

from litverify import reference
from litverify._solver.core.multi_indices import hierarchy
from litverify._solver.core.terms import coefficient

pytestmark = pytest.mark.litverify("Multi-indices and coefficients")
ORDERS = [k / 2 for k in range(1, 9)]


def remainder(order):
    """B(A_γ): the words outside A_γ that fall into it when their first letter goes."""
    inside = set(hierarchy(order))
    return {(letter, *word) for word in inside for letter in (0, 1)} - inside


def highest(words):
    return max(max(factors, default=0) for word in words if word for factors in coefficient(word))


def test_the_sets_are_the_papers():
    assert set(hierarchy(0.5)) == {(), (0,), (1,)}
    assert set(hierarchy(1)) - set(hierarchy(0.5)) == {(1, 1)}
    assert set(hierarchy(1.5)) - set(hierarchy(1)) == {(0, 0), (0, 1), (1, 0), (1, 1, 1)}
    assert set(hierarchy(2)) - set(hierarchy(1.5)) == {(0, 1, 1), (1, 0, 1), (1, 1, 0), (1, 1, 1, 1)}
    assert all(list(hierarchy(order)) == reference.hierarchical_set(order) for order in ORDERS)


def test_the_remainder_sets_hold_the_word_that_the_papers_lists_omit():
    assert remainder(0.5) == {(0, 0), (0, 1), (1, 0), (1, 1)}
    assert remainder(1) == {(0, 0), (0, 1), (1, 0), (0, 1, 1), (1, 1, 1)}


def test_each_coefficient_is_the_operators_applied_to_the_identity():
    y, H = reference.y, reference.H(reference.y)
    for word in hierarchy(4)[1:]:
        ours = sum(c * sympy.prod([H.diff(y, k) for k in ks]) for ks, c in coefficient(word).items())
        assert sympy.expand(ours - reference.coefficient(word)) == 0, word


def test_lemma_6_bounds_the_highest_derivative_and_is_sharp():
    for word in (word for n in range(1, 8) for word in product((0, 1), repeat=n)):
        if word[-1] == 0:
            assert highest([word]) == len(word) + word.count(0) - 2
        else:
            assert coefficient(word) == ({(): 1} if word == (1,) else {})


@pytest.mark.parametrize("order", ORDERS)
def test_lemma_6_over_the_hierarchical_and_remainder_sets(order):
    half = order % 1 > 0
    assert highest(hierarchy(order)) == 2 * order - 2 + half
    assert highest(remainder(order)) == 2 * order + half
