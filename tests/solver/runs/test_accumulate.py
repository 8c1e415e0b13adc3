"""Integrals along paths. Each comparison with a law has a false-alarm rate of 1e-6 at most."""

import math
import pickle
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy
from closed_forms import HALF, LINE
from common import slow

import litverify as lv

Z = 4.9
"""A normal variable is further from its mean, in standard deviations, with a chance of 1e-6."""
BIAS = 0.005
"""What a run that does not warn promises, in standard deviations of the integral."""
CIR, BM = lv.models.cir(), lv.SDE("0", "1", LINE)
R, BOND = {"r": "x"}, {"bond": "exp(-r)"}
pytestmark = pytest.mark.filterwarnings("error")


def euler(sde, x, dt, I):
    return x + sde.f(x) * dt + sde.g(x) * I[1]


def bond(x0, T, kappa=2.0, theta=0.5, sigma=0.5):
    """Cox, Ingersoll and Ross's price."""
    gamma = math.sqrt(kappa**2 + 2 * sigma**2)
    below = (gamma + kappa) * np.expm1(gamma * T) + 2 * gamma
    A = (2 * gamma * np.exp((kappa + gamma) * T / 2) / below) ** (2 * kappa * theta / sigma**2)
    return A * np.exp(-2 * np.expm1(gamma * T) / below * x0)


def is_near(summary, name, exact):
    return (
        abs(summary.expected[name][-1] - exact)
        < (Z + BIAS * math.sqrt(summary.paths)) * summary.standard_error[name][-1]
    )


def advised(run, steps):
    with pytest.warns(RuntimeWarning, match="too long for the integral 'r'") as caught:
        run(steps)
    return int(re.search(r"steps=(\d+)", str(caught[-1].message))[1])


def test_the_integral_of_brownian_motion_is_exact_on_any_steps():
    noise = lv.Brownian(2, 3, 20, seed=0)
    found = lv.solve(BM, 1, 2, noise=noise, accumulate=R).accumulated["r"]
    assert found[:, -1] == pytest.approx(2 + noise.integrals(1)[1, 0][:, 0], abs=1e-12)


@pytest.mark.parametrize("kappa", [2.0, pytest.param(0.1, marks=slow)], ids=["Feller", "0 is reached"])
def test_long_steps_warn_and_the_advice_gives_a_bonds_price(kappa):
    def run(steps, paths=20_000):
        sde = lv.models.cir(kappa)
        return lv.ensemble(sde, 0.1, 5, steps, paths=paths, seed=0, bins=3, accumulate=R, expect=BOND)

    assert is_near(run(advised(lambda steps: run(steps, 2), 2)), "bond", bond(0.1, 5, kappa))


@slow
def test_the_time_above_zero_follows_the_arcsine_law():
    """By the DKW inequality. A step is the least time that can be told from none, and that has a share 0.01."""
    steps, paths = 4000, 20_000
    sol = lv.solve(BM, 0, steps=steps, paths=paths, seed=0, times=[1], accumulate={"above": "x > 0"})
    times = np.linspace(0.01, 0.99, 99)
    shares = (sol.accumulated["above"][:, -1:] <= times).mean(axis=0)
    assert np.abs(shares - 2 / np.pi * np.arcsin(np.sqrt(times))).max() < math.sqrt(math.log(2e6) / 2 / paths)


@slow
@pytest.mark.parametrize(
    ("sde", "integrand", "T", "steps"),
    [
        (BM, "x > 0", 1, 5),
        (BM, "cos(2*pi*t)^2", 8, 4),  # 1 at every node of the rule
        (BM, "exp(-(t - 0.30037)^2/1e-9)", 1, 200),  # between the trial's steps too
        (lv.SDE("-x", "0", LINE), "x + 1", 10, 1),
        (lv.SDE("-3000x", "1", LINE), "x", 1, 1500),
    ],
)
def test_the_advice_ends_the_warning(sde, integrand, T, steps):
    def run(steps):
        return lv.solve(sde, float(sde.g(0.0) == 0), T, steps, seed=0, accumulate={"r": integrand})

    run(advised(run, steps))


@slow
def test_an_integral_that_does_not_exist_is_not_passed():
    with pytest.warns(RuntimeWarning, match="It may not exist"):
        lv.solve(BM, 0.1, 1, seed=0, accumulate={"r": "1/x^2"})


def test_integrals_stop_at_the_hit():
    sde = lv.SDE("0", "1", (0, 1), ends="absorb")
    named = {"life": 1, "inside": "0 < x < 1", "clock": "t", "log": "log(x)"}
    x0 = [0, *[0.5] * 99]
    sol = lv.solve(sde, x0, 1.25, 400, t0=1, seed=0, save_every=50, accumulate=named)
    until = np.minimum(sol.t, sol.hit_time[:, None])
    assert 1 < np.isfinite(sol.hit_time).sum() < 100
    assert sol.accumulated["life"] == pytest.approx(until - 1, abs=1e-12)
    assert sol.accumulated["inside"] == pytest.approx(until - 1, abs=1e-12)
    assert sol.accumulated["clock"] == pytest.approx((until**2 - 1) / 2, abs=1e-12)
    assert np.isfinite(sol.accumulated["log"]).all()


@slow
def test_the_mean_integral_up_to_absorption():
    """u''/2 = −x with u(0) = u(1) = 0 gives u = (x − x³)/3. A path outlives T = 4 with a chance under 1e-8."""
    sde = lv.SDE("0", "1", (0, 1), ends="absorb")
    summary = lv.ensemble(sde, 0.5, steps=1000, paths=20_000, seed=0, times=[4], accumulate=R)
    assert is_near(summary, "r", 0.125)


@slow
def test_time_in_f_and_in_a_parameter_of_the_integrand():
    """E X = t² − 1, so E∫tX dt from 1 to 2 is 9/4."""
    sde = lv.SDE("2b", "1", LINE, {"b": "t"}, state="V")
    summary = lv.ensemble(sde, 0, t0=1, times=[1.337, 2], paths=9000, seed=0, accumulate={"r": "b V"})
    assert is_near(summary, "r", 9 / 4)


def test_with_no_noise_and_a_wall():
    sde = lv.SDE("-1", "0", HALF, ends="absorb")
    sol = lv.solve(sde, 0.777, 1, accumulate={"r": "x + 1"})
    assert sol.accumulated["r"][0, -1] == pytest.approx(0.777**2 / 2 + 0.777)


@pytest.mark.filterwarnings("ignore:The steps are too long")
@pytest.mark.parametrize(
    ("sde", "method"),
    [
        (CIR, None),
        (BM, euler),
        *[
            pytest.param(*case, marks=slow)
            for case in [
                (lv.models.cir(0.5, 0.04, 1), None),
                (lv.SDE("sin(t) + (t > 0.71) - x", "1 + t", LINE), None),
                (lv.SDE("-x", "1", HALF, ends="absorb"), None),
                (lv.SDE("-x", "0", LINE), None),
                (CIR, "lamperti-implicit"),
                *[(lv.models.allen_cahn(), name) for name in ("em", "lem", "lit3", "lit4-adaptive")],
            ]
        ],
    ],
)
def test_paths_keep_their_bits_and_integrals_do_not_depend_on_batches_or_saved_times(sde, method):
    run = {"x0": 0.3, "T": 1, "steps": 60, "method": method, "seed": 0, "paths": 5000}
    plain, summed = lv.solve(sde, **run), lv.solve(sde, **run, accumulate=R)
    assert np.array_equal(plain.x, summed.x)
    assert np.array_equal(plain.hit_time, summed.hit_time)
    with ThreadPoolExecutor(1) as pool:
        few = lv.solve(sde, **run | {"paths": 20}, save_every=20, executor=pool, accumulate=R)
    assert np.array_equal(few.accumulated["r"], summed.accumulated["r"][:20, ::20])


def test_an_ensemble_summarises_the_same_integrals_and_a_checkpoint_tells_them_apart(tmp_path):
    class Pickling(ThreadPoolExecutor):
        def submit(self, function, *args):
            return super().submit(function, *pickle.loads(pickle.dumps(args)))

    run = {"sde": BM, "x0": 0, "times": [0.3, 1], "steps": 4, "paths": 5000, "seed": 0, "accumulate": R}
    sol = lv.solve(**run)
    for k in (1, 2, 2):
        values = np.exp(-k * sol.accumulated["r"]) * (sol.x > sol.t)
        with Pickling(2) as pool:
            expect = {"v": f"exp(-{k}r)*(x > t)"}
            summary = lv.ensemble(**run, bins=3, expect=expect, checkpoint=tmp_path, executor=pool)
        assert summary.mean == pytest.approx(sol.x.mean(axis=0))
        assert summary.expected["v"] == pytest.approx(values.mean(axis=0))
        assert summary.standard_error["v"] == pytest.approx(values.std(axis=0, ddof=1) / math.sqrt(5000))
    assert len(list(tmp_path.iterdir())) == 4


def test_an_integrand_is_written_as_f_is():
    named = {
        "text": "x > theta",
        "function": lambda x: (1 + np.sign(x - 0.5)) / 2,
        "symbols": sympy.Heaviside(sympy.Symbol("x") - 0.5),
    }
    text, *others = lv.solve(CIR, 0.3, 1, 400, paths=9, seed=0, accumulate=named).accumulated.values()
    assert text.any()
    assert all(np.array_equal(text, other) for other in others)


@pytest.mark.parametrize("run", [lv.solve, lv.ensemble])
@pytest.mark.parametrize("integrand", ["log(x)", "exp(1e4x)"])
def test_an_integrand_that_loses_its_value_is_reported(run, integrand):
    with pytest.warns(RuntimeWarning, match="'r' reached inf or NaN"):
        run(BM, 0.1, 1, 20, paths=50, seed=0, accumulate={"r": integrand})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"accumulate": "x"}, "accumulate='x' must map"),
        ({"accumulate": {1: "x"}}, "1 cannot be a name"),
        ({"accumulate": {"r": "z"}}, r"accumulate\['r'\]='z' cannot be read"),
        ({"accumulate": {"kappa": "x"}, "expect": BOND}, "'kappa' would have two meanings"),
        ({"accumulate": R, "expect": {"r": "2r"}}, "'r' is in both"),
        ({"accumulate": R, "expect": {"b": 3}}, "=3 must be text"),
        ({"expect": BOND}, "'r' is not x"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(lv.InputError, match=message):
        lv.ensemble(CIR, 0.3, 1, **arguments)
