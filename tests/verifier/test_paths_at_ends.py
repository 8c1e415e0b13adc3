"""What `verify_paths` and `verify_solver` make of the ways in which people treat a wall."""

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
