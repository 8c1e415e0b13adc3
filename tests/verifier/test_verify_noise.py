"""verify_noise, on generators that are known to be right or broken."""

import numpy as np
import pytest
from common import SEED, SLOW
from scipy import stats

import litverify as lv
from litverify._verifier.statistics.noise_law import blind_spots, flaws
from litverify._verifier.verdicts.result import report_of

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
    "a fixed finest grid": lambda T, steps, paths, seed: lv.Brownian(T, 16, paths, seed).integrals(
        steps, 1.5
    ),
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
    "a huge scale": (sampler(lambda seed, shape: 1e15 * fresh(seed, shape)), "covariances"),
    "two points": (sampler(lambda seed, shape: np.sign(fresh(seed, shape))), "normal"),
    "the seed ignored": (sampler(lambda seed, shape: fresh(SEED, shape)), "Seeds are independent"),
    "a Stratonovich double integral": (sampler(double=lambda dB, h: dB**2 / 2), "shuffle"),
    "one generator copied to every batch": (
        sampler(lambda seed, shape: np.resize(fresh(seed, (300, *shape[1:])), shape)),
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
    result = lv.verify_noise(RIGHT[name], 1000, SEED)
    assert result.verdict == "pass", result
    assert "could miss a variance under" in " ".join(str(result).split())


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_generator_fails_only_the_check_that_it_should(name):
    broken, claim = BROKEN[name]
    assert_fails_only(lv.verify_noise(broken, 1000, SEED), claim)


def assert_fails_only(result, claim):
    failed = [check.claim for check in report_of(result).checks if check.verdict == "fail"]
    assert [claim in text for text in failed] == [True], result


def mixed(z, weight, lag, axis):
    return (z + weight * np.roll(z, lag, axis)) / np.hypot(1, weight)


def changed(change):
    return lambda seed, shape: change(fresh(seed, shape))


def twelve_uniforms(seed, shape):
    rng = np.random.default_rng(seed)
    return sum(rng.random(shape, np.float32) for _ in range(12)).astype(float) - 6


SUBTLE = {
    "a variance 1% too large": (changed(lambda z: 1.01**0.5 * z), "covariances"),
    "a variance 1% too small": (changed(lambda z: 0.99**0.5 * z), "covariances"),
    "a correlation of 0.02 between steps": (changed(lambda z: mixed(z, 0.02, 1, 1)), "Steps"),
    "twelve uniforms": (twelve_uniforms, "normal"),
    "clipped at three": (changed(lambda z: z.clip(-3, 3)), "normal"),
    "clipped at four": (changed(lambda z: z.clip(-4, 4)), "normal"),
}
if SLOW:
    SUBTLE |= {
        "a mean of 0.01": (changed(lambda z: z + 0.01), "covariances"),
        "a correlation of 0.02 at lag 23": (changed(lambda z: mixed(z, 0.02, 23, 1)), "Steps"),
        "a correlation of -0.02 between paths": (changed(lambda z: mixed(z, -0.02, 3, 0)), "Paths"),
        "a correlation of 0.02 in the squares": (
            changed(lambda z: z * np.sqrt(0.98 + 0.02 * np.roll(z, 1, 1) ** 2)),
            "Steps",
        ),
        "Student's t, 60 degrees": (
            lambda seed, shape: np.random.default_rng(seed).standard_t(60, shape) * (58 / 60) ** 0.5,
            "normal",
        ),
    }


@pytest.mark.parametrize("name", SUBTLE)
def test_a_subtle_fault_is_seen_at_the_defaults(name):
    normals, claim = SUBTLE[name]
    result = lv.verify_noise(lambda T, n, paths, seed: normals(seed, (paths, n)) * (T / n) ** 0.5, seed=SEED)
    assert_fails_only(result, claim)


def kinds(normals, blur=0.0, false_alarm=1e-6):
    return [(flaw.kind, flaw.mode) for flaw in flaws(normals, false_alarm, blur)]


def three_point(z):
    return 3**0.5 * np.sign(z) * (np.abs(z) > stats.norm.isf(1 / 6))


FLAWED = {
    "a mean": (lambda z, w: [z + 0.1, w], [("mean", 0)]),
    "a mean and a variance": (lambda z, w: [3 * z + 5, w], [("mean", 0), ("variance", 0)]),
    "the area's variance": (lambda z, w: [z, 1.05 * w], [("variance", 1)]),
    "correlated modes": (lambda z, w: [z, (w + 0.1 * z) / 1.01**0.5], [("variance", 1)]),
    "modes of one size": (lambda z, w: [z, np.sign(w) * z], [("shape", 1)]),
    "three points": (lambda z, w: [three_point(z)], [("shape", 0)]),
    "two points too far apart": (lambda z, w: [2 * np.sign(z)], [("variance", 0), ("shape", 0)]),
    "tails drawn again": (lambda z, w: [np.where(np.abs(z) > 3, w, z)], [("shape", 0)]),
    "a few clipped": (lambda z, w: [z.clip(max=np.sort(z, None)[-20])], [("shape", 0)]),
    "identical paths": (lambda z, w: [z[:1].repeat(len(z), 0)], [("dependence", 0)]),
    "antithetic halves": (lambda z, w: [np.vstack([z, -z])], [("dependence", 0)]),
    "one normal a path": (lambda z, w: [z[:, :1].repeat(64, 1)], [("dependence", 0)]),
    "a short period": (lambda z, w: [np.resize(z.ravel()[:10_007], z.shape)], [("dependence", 0)]),
    "paths tied to 0": (lambda z, w: [z - z.mean(1, keepdims=True)], [("dependence", 0)]),
    "an area from the last step": (lambda z, w: [z, np.roll(z, 1, 1)], [("dependence", 1)]),
}


@pytest.mark.parametrize("blur", [0, 1e-3])
@pytest.mark.parametrize("name", FLAWED)
def test_each_flaw_is_named_once(name, blur):
    change, expected = FLAWED[name]
    assert kinds(np.array(change(*fresh(SEED, (2, 1000, 64)))), blur) == expected


@pytest.mark.parametrize("shape", [(1, 64, 16), (2, 1, 30_001), (2, 30_001, 1), (2, 3, 5000)])
def test_any_shape_can_be_tested(shape):
    z = fresh(SEED, shape)
    assert kinds(z) == []
    assert set(kinds(np.sign(z))) == {("shape", mode) for mode in range(shape[0])}


def test_blur_raises_no_alarm():
    z = fresh(SEED, (1, 1000, 64))
    error = 1e-3 * np.sign(z[:, :, :1])  # the same along each path
    assert kinds(z + error, 1e-3) == []
    points = np.random.default_rng(SEED).permutation(np.resize([0, 0, 1, -1, 0, 0], z.size))
    points = 3**0.5 * points.reshape(z.shape)  # most lie at the mean, where the error decides their sign
    assert kinds(points + error, 1e-3) == [("shape", 0)]
    assert kinds(points + error) == [("dependence", 0)]


@pytest.mark.parametrize(
    ("law", "allowed"),
    [
        (lambda z: z, set()),
        (lambda z: 3 * z + 1, {"mean", "variance"}),
        (np.sign, {"shape"}),
        (three_point, {"shape"}),
        (stats.norm.cdf, {"mean", "variance", "shape"}),
    ],
)
def test_false_alarms_are_no_commoner_than_stated(law, allowed):
    """Each case fails with probability below 1e-6."""
    runs, rate = 500 if SLOW else 15, 0.05
    samples = (law(z) for z in fresh(SEED, (runs, 1, 64, 16)))
    alarms = sum(any(kind not in allowed for kind, _ in kinds(z, 0, rate)) for z in samples)
    assert alarms <= stats.binom.isf(1e-6, runs, rate)


def test_the_blind_spots_at_the_defaults_are_below_the_faults_that_must_be_seen():
    missable = blind_spots(20_000 * 128, 5e-7).numbers
    assert missable["percent"] < 1
    assert missable["correlation"] < 0.02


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
