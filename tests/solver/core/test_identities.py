"""What holds path by path, to rounding."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import litverify as lv
from litverify._oracles.identities import joined, product
from litverify._solver.core.iterated import Joiner
from litverify._solver.core.multi_indices import hierarchy, random_words, weight
from litverify._solver.runs.brownian import stream_of

pytestmark = pytest.mark.litverify("Iterated integrals")
SEEDS = st.integers(0, 2**32)


def assert_same(found, expected, h):
    assert found.keys() == expected.keys()
    for word in found:
        np.testing.assert_allclose(found[word], expected[word], 1e-11, 1e-12 * h ** (weight(word) / 2))


@given(st.integers(2, 13), st.integers(1, 5), st.floats(1e-3, 1e3), SEEDS, st.data())
def test_lemma_9_chens_identity_for_every_word_and_any_split(steps, modes, T, seed, data):
    noise, cut = lv.Brownian(T, steps, 3, seed, modes), data.draw(st.integers(1, steps - 1))
    fine = noise.integrals(order=4)
    each = [{word: value[:, k : k + 1] for word, value in fine.items()} for k in range(steps)]
    assert_same(joined(reduce(joined, each[:cut]), reduce(joined, each[cut:])), noise.integrals(1, 4), T)


@given(st.integers(1, 7), st.integers(1, 7), st.integers(1, 20), SEEDS)
def test_a_stream_of_tiles_joins_to_the_coarse_grid_wherever_it_is_cut(steps, ratio, length, seed):
    noise, words = lv.Brownian(1, steps * ratio, 5, seed), random_words(hierarchy(3))
    stream = stream_of(noise)
    rows, tile = (
        stream.rows(words, True),
        next(stream.tiles(words, noise.steps, range(noise.steps), range(5), closed=True)),
    )
    joiner = Joiner(rows, ratio, 5)
    found = np.concatenate([joiner.push(tile[:, k : k + length]) for k in range(0, noise.steps, length)], 1)
    direct = noise.integrals(steps, 3)
    assert_same(dict(zip(words, found, strict=False)), {word: direct[word].T for word in words}, 1 / steps)


@given(st.integers(1, 6), st.integers(2, 5), SEEDS)
def test_the_shuffle_identities(parts, modes, seed):
    """A conditional mean keeps the identity for a product whose first factor is known exactly."""
    I = lv.Brownian(1, parts, 4, seed, modes).integrals(1, 4)
    known = [(0,), (0, 0), (1,), (1, 1), (1, 0), (0, 1), (1, 1, 1)]
    pairs = [(a, b) for a in known for b in I if weight(a) + weight(b) <= 8]
    assert len(pairs) > 100
    for a, b in pairs:
        shuffled = sum(count * I[word] for word, count in product(a, b).items())
        np.testing.assert_allclose(I[a] * I[b], shuffled, rtol=1e-10, atol=1e-12)


def test_the_shuffle_product_has_itos_correction():
    assert product((1,), (1,)) == {(1, 1): 2, (0,): 1}
    assert product((0,), (1,)) == {(0, 1): 1, (1, 0): 1}


def test_the_trapezoid_rule_is_the_papers():
    noise = lv.Brownian(0.7, 32, 5, seed=3, rule="trapezoid")
    B = np.pad(noise.integrals(order=0.5)[1,].cumsum(axis=1), ((0, 0), (1, 0)))
    expected = np.trapezoid((B**2 - np.linspace(0, 0.7, 33)) / 2, dx=0.7 / 32)
    np.testing.assert_allclose(noise.integrals(1)[1, 1, 0][:, 0], expected, rtol=1e-12)
