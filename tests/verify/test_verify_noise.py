"""verify_noise, on generators that are known to be right or broken."""

import numpy as np
import pytest
from common import SEED

import litverify as lv

pytestmark = pytest.mark.litverify("The verifier of noise")


def fresh(seed, shape):
    return np.random.default_rng(seed).standard_normal(shape)


def sampler(normals=fresh, power=0.5, area=12**-0.5, double=lambda dB, h: (dB**2 - h) / 2):
    def sample(T, steps, paths, seed):
        z, h = normals(seed, (paths, steps, 2)), T / steps
        dB = z[..., 0] * h**power
        return {(1,): dB, (1, 0): h * (dB / 2 + area * h**0.5 * z[..., 1]), (1, 1): double(dB, h)}

    return sample


def merged_wrongly(T, steps, paths, seed):
    """The same path on every grid, but its areas lack the term of Chen's lemma that links the parts."""
    fine = lv.Brownian(T, 16, paths, seed).integrals(order=1.5)
    dB, area = (fine[word].reshape(paths, steps, -1) for word in ((1,), (1, 0)))
    return {(1,): dB.sum(axis=2), (1, 0): area.sum(axis=2)}


RIGHT = {
    "two normals a step": sampler(),
    "increments alone": lambda T, steps, paths, seed: fresh(seed, (paths, steps)) * (T / steps) ** 0.5,
    "single precision": sampler(lambda seed, shape: fresh(seed, shape).astype(np.float32)),
}
BROKEN = {
    "a variance as a standard deviation": (sampler(power=1), "covariances"),
    "a variance 10% too large": (sampler(lambda seed, shape: 1.05 * fresh(seed, shape)), "covariances"),
    "the independent part of I_(1,0) left out": (sampler(area=0), "covariances"),
    "uniform in place of normal": (
        sampler(lambda seed, shape: np.random.default_rng(seed).uniform(-(3**0.5), 3**0.5, shape)),
        "normal",
    ),
    "one generator copied to every batch": (
        sampler(lambda seed, shape: np.resize(fresh(seed, (3000, *shape[1:])), shape)),
        "Paths are independent",
    ),
    "seed plus path number": (
        sampler(lambda seed, shape: np.array([fresh(seed + k, shape[1:]) for k in range(shape[0])])),
        "Seeds are independent",
    ),
    "equal neighbouring steps": (
        sampler(lambda seed, shape: fresh(seed, shape)[:, ::2].repeat(2, axis=1)),
        "Steps are independent",
    ),
    "a double integral of the right law, from other noise": (
        sampler(double=lambda dB, h: (np.roll(dB, 11, axis=0) ** 2 - h) / 2),
        "shuffle",
    ),
    "a term missing from Chen's lemma": (merged_wrongly, "Chen's lemma"),
}


@pytest.mark.parametrize("name", RIGHT)
def test_a_right_generator_passes(name):
    result = lv.verify_noise(RIGHT[name], seed=SEED)
    assert result.verdict == "pass", result


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_generator_fails_the_check_that_it_should(name):
    broken, claim = BROKEN[name]
    result = lv.verify_noise(broken, seed=SEED)
    assert result.verdict == "fail"
    assert any(line.startswith("  fail:") and claim in line for line in str(result).splitlines()), result


@pytest.mark.parametrize(
    ("broken", "message"),
    [
        (3, "must be a function"),
        (lambda steps: 0, r"\(T, steps, paths, seed\)"),
        (lambda T, steps, paths, seed: np.zeros((steps, paths)), r"not \(paths, steps\)"),
    ],
)
def test_bad_input_is_named(broken, message):
    with pytest.raises(lv.InputError, match=message):
        lv.verify_noise(broken)
