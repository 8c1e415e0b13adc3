"""Integrals of several noises. Each statistical test has a false-alarm rate below 1e-6."""

from itertools import product as words_of

import numpy as np
import pytest
from common import SEED

import litverify as lv
from litverify._oracles.identities import expectation, joined, product
from litverify._solver.core.multi_indices import hierarchy, of_weight, weight
from litverify._systems.signatures import Signatures, with_areas
from litverify._verifier.statistics.noise_law import mean_test
from litverify._verifier.terms import nodes

pytestmark = pytest.mark.litverify("Systems")


def test_the_first_noise_is_the_one_that_the_seed_gives_alone():
    alone, among = (lv.Brownian(2, 12, 9, SEED, noises=m).integrals(4, 1.5) for m in (1, 3))
    for word, values in alone.items():
        np.testing.assert_array_equal(among[word], values)


def test_chens_lemma_holds_path_by_path():
    noise = lv.Brownian(1, 6, 20, SEED, noises=3)
    fine, coarse = noise.integrals(2, 1.5), noise.integrals(1, 1.5)
    merged = joined(*({word: values[:, k] for word, values in fine.items()} for k in (0, 1)))
    assert merged.keys() == coarse.keys()
    for word, values in merged.items():
        np.testing.assert_allclose(coarse[word][:, 0], values, atol=1e-14)


def test_the_stated_errors_are_those_against_many_more_modes():
    """With n modes an area lacks 1/(4(2n − 1)) (Kuznetsov's series). Errors of nested conditional means subtract."""
    few, many = (lv.Brownian(1, 1, 40_000, SEED, modes, noises=2).integrals(order=1.5) for modes in (2, 8))
    assert [I.mean_square_error[1, 2] for I in (few, many)] == pytest.approx([1 / 12, 1 / 60])
    for word in [(2, 1), (1, 2, 1), (2, 2, 1)]:
        exact = few.mean_square_error[word] - many.mean_square_error[word]
        squares, bound = (
            (few[word] - many[word]) ** 2,
            3 ** (2 * len(word)) * exact**2,
        )  # by hypercontractivity
        assert mean_test(squares, exact, bound) > 3e-7
        assert mean_test(squares, 3 * exact, bound) < 3e-7


def test_signatures_obey_itos_product_rule_with_any_areas():
    rng = np.random.default_rng(SEED)
    areas = {(1, 2): rng.standard_normal(5), (2, 3): rng.standard_normal(5)}
    I = with_areas(rng.standard_normal((4, 3, 5)), areas)
    np.testing.assert_allclose((I[1, 2] - I[2, 1]) / 2, areas[1, 2])
    for a, b in words_of(hierarchy(1, 3)[1:], repeat=2):
        np.testing.assert_allclose(
            I[a] * I[b], sum(n * I[word] for word, n in product(a, b).items()), atol=1e-11
        )


@pytest.mark.parametrize("m", [1, 2, 4])
def test_scattered_nodes_give_the_brownian_mean_of_any_product_up_to_weight_4(m):
    rule = nodes.scattered(m, 3 * nodes.spanning(4, m))
    assert isinstance(rule.normals, Signatures)
    for a, b in [*words_of(of_weight(2, m), repeat=2), *words_of(of_weight(1, m), hierarchy(1.5, m))]:
        if weight(a) + weight(b) <= 4:
            mean = rule.means(4) @ (rule.normals[a] * rule.normals[b])
            assert mean == pytest.approx(float(expectation(a, b)), abs=1e-9)


def test_limits_on_several_noises_are_stated():
    with pytest.raises(lv.InputError, match="noises=5"):
        lv.Brownian(1, 1, noises=5)
    with pytest.raises(lv.LimitError, match="above 2"):
        lv.Brownian(1, 1, noises=2).integrals(order=2.5)
