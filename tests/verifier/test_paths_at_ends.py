"""What `verify_paths` and `verify_solver` make of the ways in which people treat a wall."""
# ruff: noqa: E501

import numpy as np
import pytest
from common import SEED

import litverify as lv

pytestmark = pytest.mark.litverify("The verifier")
T = np.linspace(2, 3, 301)
WAYS = {
    # From the last value and the next of Euler's scheme, with a wall at 1 below: the fate that it gives paths
    "stops on it": (lambda x, y: np.where(x > 1, np.maximum(y, 1), x), "absorb"),
    "stops past it": (lambda x, y: np.where(x > 1, y, x), "absorb"),
    "stops a step late": (lambda x, y: np.where(x > 1, y, 1), "absorb"),
    "mirrors": (lambda x, y: 1 + np.abs(y - 1), "reflect"),
    "clips": (lambda x, y: np.maximum(y, 1), "reflect"),
    "rejects the step": (lambda x, y: np.where(y > 1, y, x), "reflect"),
}
NOISES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "three values": lambda rng, size: rng.choice([-(3**0.5), 0, 3**0.5], size, p=[1 / 6, 2 / 3, 1 / 6]),
}


def paths(way, noise):
    rng, x = np.random.default_rng(SEED), [np.full(400, 1.3)]
    for t, h in zip(T, np.diff(T), strict=False):
        euler = x[-1] + (1 - x[-1] + np.cos(t) / 2) * h + x[-1] * h**0.5 * NOISES[noise](rng, 400) / 2
        x.append(WAYS[way][0](x[-1], euler))
    return np.transpose(x)


@pytest.mark.parametrize("sign", [1, -1], ids=["below", "above"])
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("way", WAYS)
def test_paths_pass_for_the_fate_that_they_have_and_fail_for_the_other(way, noise, sign):
    x = sign * paths(way, noise)
    domain = sorted([sign, sign * np.inf])
    for fate in ("absorb", "reflect"):
        result = lv.verify_paths(x, lv.SDE(f"{sign}*(1 + cos(t)/2) - x", "x/2", domain, ends=fate), T)
        if fate == WAYS[way][1]:
            assert result.verdict == "pass", result
        else:
            assert result.verdict == "fail"
            assert f"The end at {sign} {fate}s, but paths" in " ".join(str(result).split())


def test_our_own_paths_pass_at_a_wall_and_a_threshold_but_not_with_the_two_swapped():
    right, swapped = (
        lv.SDE("0.5", "1", (0, 1), ends=ends) for ends in (("reflect", "absorb"), ("absorb", "reflect"))
    )
    run = lv.solve(right, 0.3, 1, 400, paths=300, seed=SEED)
    assert lv.verify_paths(run.x, right, run.t)
    said = " ".join(str(lv.verify_paths(run.x, swapped, run.t)).split())
    assert "The end at 0 absorbs, but" in said
    assert "The end at 1 reflects, but" in said


def test_a_solver_that_mirrors_its_paths_fails_at_an_end_that_absorbs():
    def mirrored(x0, dt, steps, paths, rng):
        x = [np.full(paths, x0)]
        for _ in range(steps):
            x.append(np.abs(x[-1] - x[-1] * dt + rng.normal(0, dt**0.5, paths)))
        return np.transpose(x)

    results = {
        fate: lv.verify_solver(mirrored, lv.SDE("-x", "1", (0, "inf"), ends=fate), 0.5, 0.5, seed=SEED)
        for fate in ("reflect", "absorb")
    }
    assert [result.verdict for result in results.values()] == ["pass", "fail"]


def test_a_wrong_term_stands_when_a_rare_path_of_the_reference_reaches_an_end(monkeypatch):
    def milstein(f, g, dg, x0, dt, steps, paths, rng):
        x = [np.full(paths, x0)]
        for dB in rng.normal(0, dt**0.5, (steps, paths)):
            y = x[-1]
            x.append(y + f(y) * dt + g(y) * dB + g(y) * dg(y) * (dB**2 - dt) / 2)
        return np.transpose(x)

    def refuse(*_):
        raise lv.AssumptionError("Paths come near an end.")

    monkeypatch.setattr("litverify._verifier.replay.replayed.Replayed.measure", refuse)
    result = lv.verify_solver(milstein, lv.models.sis(), 1.5, 0.3, seed=SEED)
    assert result.verdict == "fail"
    assert (1, 0) in result.wrong_terms


def walked(sde, x0, step, paths=400):
    """The verdict on paths of step(x, h, rng)."""
    rng, t, x = np.random.default_rng(SEED), np.linspace(0, 1, 251), [np.full(paths, float(x0))]
    with np.errstate(all="ignore"):
        for h in np.diff(t):
            x.append(step(x[-1], h, rng))
    return lv.verify_paths(np.transpose(x), sde, t)


def then(way, f=lambda x: 0.5, g=lambda x: 1):
    """A step of Euler's scheme from x to y, and then way(x, y)."""
    return lambda x, h, rng: way(x, x + f(x) * h + g(x) * h**0.5 * rng.normal(size=x.size))


def bridge(x, h, rng):
    y = then(lambda x, y: y)(x, h, rng)
    for end in (-1, 1):
        y = np.where(rng.random(x.size) < np.exp(-2 * (x - end) * (y - end) / h), end, y)
    return np.where(abs(x) < 1, y, x)


def heavy_tails(x, h, rng):
    return 1 - abs(2 - abs(x + 0.5 * h + (h / 2) ** 0.5 * rng.laplace(size=x.size) + 1))


def exact(x, h, rng):
    scale = -np.expm1(-h) / 4
    return scale * rng.noncentral_chisquare(0.4, x * np.exp(-h) / scale)


def quadratic_exponential(x, h, rng):
    """Andersen's scheme."""
    decay = np.exp(-h)
    mean = 0.1 + (x - 0.1) * decay
    psi = (x * decay * (1 - decay) + 0.05 * (1 - decay) ** 2) / mean**2
    b2, p = 2 / psi - 1 + np.sqrt(2 / psi * (2 / psi - 1)), (psi - 1) / (psi + 1)
    tail = np.log((1 - p) / rng.random(x.size)).clip(0) * mean / (1 - p)
    return np.where(psi < 1.5, mean / (1 + b2) * (b2**0.5 + rng.normal(size=x.size)) ** 2, tail)


def in_logs(x, h, rng):
    return x * np.exp((0.25 - x) / x * h + (h / x) ** 0.5 * rng.normal(size=x.size))


WALLS, THRESHOLDS = (lv.SDE("0.5", "1", (-1, 1), ends=fate) for fate in ("reflect", "absorb"))
CIR, FELLER = (lv.SDE(f"{theta} - x", "sqrt(x)", (0, "inf")) for theta in (0.1, 0.75))
ALLELE = lv.SDE("0", "sqrt(x(1 - x))", (0, 1))
OF_CIR = {"f": lambda x: 0.1 - x.clip(0), "g": lambda x: x.clip(0) ** 0.5}
RIGHT = {
    "killed by a bridge": (THRESHOLDS, 0, bridge),
    "mirrored, with heavy tails": (WALLS, 0, heavy_tails),
    "exact": (CIR, 0.1, exact),
    "quadratic-exponential": (CIR, 0.1, quadratic_exponential),
    "full truncation": (CIR, 0.1, then(lambda x, y: y, **OF_CIR)),
    "the root of |x|": (CIR, 0.1, then(lambda x, y: y, lambda x: 0.1 - x, lambda x: abs(x) ** 0.5)),
    "rounded": (CIR, 0.1, lambda x, h, rng: exact(x, h, rng).round(4)),
    "binomial": (ALLELE, 0.5, lambda x, h, rng: rng.binomial(250, x) / 250),
}
LEAPING = {
    "wraps": (WALLS, 0, then(lambda x, y: (y + 1) % 2 - 1), "other end, -1, as if the domain wrapped"),
    "stops opposite": (THRESHOLDS, 0, then(lambda x, y: np.where(abs(x) == 1, x, np.where(abs(y) >= 1, -np.sign(y), y))), "stop at the other end"),
    "restarts": (WALLS, 0, then(lambda x, y: y * (abs(y) < 1)), "where their path started"),
    "reflects too far": (WALLS, 0.8, then(lambda x, y: y - 5 * (y - y.clip(-1, 1))), None),
    "restarts from a zero of g": (CIR, 0.2, then(lambda x, y: np.where(y > 0, y, 0.2), **OF_CIR), "where their path started"),
    "wraps between zeros of g": (ALLELE, 0.5, then(lambda x, y: y % 1, lambda x: 0, lambda x: (x - x * x) ** 0.5), "wrapped"),
}  # fmt: skip


@pytest.mark.parametrize("name", RIGHT)
def test_right_steps_at_an_end_are_no_leaps(name):
    result = walked(*RIGHT[name])
    assert result.verdict == "pass", str(result)


def test_the_long_tail_of_a_log_step_is_no_leap():
    assert "further than a step can" not in " ".join(str(walked(FELLER, 0.05, in_logs, 2000)).split())


@pytest.mark.parametrize("name", LEAPING)
def test_a_leap_from_an_end_fails_with_a_cause_only_if_one_fits(name):
    *run, cause = LEAPING[name]
    said = " ".join(str(walked(*run)).split())
    assert "fail: Paths behave at the ends" in said
    assert "further than a step can" in said
    assert cause in said if cause else "They " not in said
