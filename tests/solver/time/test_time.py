"""Coefficients that depend on time. A CDF may be off by 0.003, and `tox -e slow` shows that it is not."""

import math
import pickle
from functools import partial

import numpy as np
import pytest
import sympy
from closed_forms import HALF, LINE, cir_law
from common import SEED, SLOW, slow
from known_schemes import milstein
from laws import assert_law, assert_promise
from scipy import integrate, stats

import litverify as lv

pytestmark = pytest.mark.litverify("Time")
PROMISE, PATHS = 0.003, 1_000_000 if SLOW else 50_000
HULL_WHITE = lv.SDE("0.02 + 0.45(1 - exp(-0.2t)) - 0.1x", "0.3", LINE)
SEASONAL = lv.SDE("4(1 + 0.3cos(2pi t))x(1 - x) - 2x", "0.6(1 + 0.4sin(3t))x(1 - x)", (0, 1))
FORCED = lv.SDE("2sin(9t) - 3x", "1 + 0.5cos(5t)", LINE)


def last(sde, x0, T, steps, paths=PATHS, **more):
    return lv.solve(sde, x0, T, steps, paths=paths, seed=SEED, save_every=steps, **more).x[:, -1]


def normal_law(sde, rate, x0, t0, T, breaks=None):
    """For f = a(t) − rate·x and g = s(t)."""

    def integral(function, power):
        return integrate.quad(
            lambda t: function(t) * math.exp(power * rate * (t - T)), t0, T, limit=500, points=breaks
        )[0]

    mean = x0 * math.exp(rate * (t0 - T)) + integral(lambda t: sde.f(0.0, t=t), 1)
    return stats.norm(mean, integral(lambda t: sde.g(0.0, t=t) ** 2, 2) ** 0.5)


TABLE = {"times": [0, 0.3, 0.77], "values": [1, -2, 3]}
LINEAR = {
    "Hull–White": (HULL_WHITE, 0.1, 0.2, 0, 5, None),
    "fast forcing from t0": (FORCED, 3, 1, 2.5, 6, None),
    "a rate that is infinite at the start": (lv.SDE("-x", "1 + sqrt(t)", LINE), 1, 1, 0, 1, None),
    "a held table": (
        lv.SDE("a - 2x", "1 + (t > 0.41)", LINE, {"a": TABLE | {"between": "hold"}}),
        2,
        0,
        0,
        1,
        [0.3, 0.41, 0.77],
    ),
    "a joined table": (
        lv.SDE("a(t) - 2x", "0.2", LINE, {"a": TABLE | {"between": "linear"}}),
        2,
        0,
        0,
        1,
        [0.3, 0.77],
    ),
}


@pytest.mark.parametrize("name", LINEAR)
def test_a_linear_equation_has_its_normal_law_by_the_forward_equation_and_at_any_number_of_steps(name):
    sde, rate, x0, t0, T, breaks = LINEAR[name]
    exact, law = normal_law(sde, rate, x0, t0, T, breaks), lv.law(sde, x0, T, t0=t0)
    x = exact.ppf(np.linspace(1e-4, 1 - 1e-4, 99))
    assert np.abs(law.cdf(x) - exact.cdf(x)).max() <= law.error < 1e-5
    for steps in (1, 7):
        assert_promise(PROMISE, PATHS // 2, (sde, x0, T, steps), exact.cdf, t0=t0)


@pytest.mark.parametrize("sigmas", [(1, 1.1), (0.15, 0.4)], ids=["past Feller's condition", "across it"])
def test_cir_whose_volatility_changes_at_a_date_takes_two_exact_steps(sigmas):
    sde = lv.SDE("0.5(0.04 - x)", f"({sigmas[0]} + {sigmas[1] - sigmas[0]:.2f}step(t - 0.5))sqrt(x)", HALF)
    rng, x = np.random.default_rng(SEED), np.full(PATHS, 0.04)
    for sigma in sigmas:
        scale = cir_law(0.5, 0.04, sigma, 1, 0.5).kwds["scale"]
        x = scale * rng.noncentral_chisquare(0.08 / sigma**2, x * math.exp(-0.25) / scale)
    law = lv.law(sde, 0.04, 1)
    assert_law(x, law.cdf)
    assert_promise(PROMISE, PATHS, (sde, 0.04, 1, 3), law.cdf)


@pytest.mark.parametrize(
    ("sde", "x0", "T"),
    [
        (lv.SDE("x - x^3 + 0.3sin(0.1225t)", "1", LINE), -1, 60),
        (SEASONAL, 0.1, 2.3),
        pytest.param(lv.SDE("sin(x - t)", "0.8", LINE), 0, 3, marks=slow),
        (lv.SDE("2(0.05 + 0.04sin(6t) - x)", "0.5sqrt(x)", HALF), 0.05, 0.9),
        (lv.SDE("2cos(4t)", "1 + t", (-1, 1), ends="absorb"), 0, 0.8),
        (lv.SDE("t - 1", "1", HALF, ends="reflect"), 0, 2),
    ],
)
def test_paths_have_the_law_of_the_forward_equation(sde, x0, T):
    law = lv.law(sde, x0, T)
    assert_promise(PROMISE, PATHS // 5, (sde, x0, T, 2), law.cdf, lambda t: sum(law.absorbed_by(t)))


@slow
def test_a_step_of_five_periods_of_the_forcing_keeps_the_law():
    """Each path takes over 10,000 parts, so a thorough test would take an hour. That of T = 60 above stands for it."""
    sde = lv.SDE("x - x^3 + 0.3sin(0.1225t)", "1", LINE)
    assert_promise(PROMISE, 50_000, (sde, -1, 500, 2), lv.law(sde, -1, 500).cdf, thorough=False)


@pytest.mark.parametrize(
    "sde", [SEASONAL, lv.SDE("x(1 - x)(1 - 3(t > 0.37))", "(0.5 + step(t - 0.61))x(1 - x)", (0, 1))]
)
def test_the_order_is_2_with_time_in_f_and_g_and_across_jumps(sde):
    assert lv.convergence("lit2-adaptive", sde, 0.3, 1, [32, 64, 128], 200, SEED).order > 1.75


def test_the_paths_are_those_of_the_brownian_motion_and_their_error_is_told():
    """X = exp(∫s dB − ½∫s²), and ∫(1 + t)dB = (1 + T)·B(T) − I_(1,0)."""
    sde, noise = lv.SDE("0", "(1 + t)x", HALF), lv.Brownian(1, 64, 50, SEED)
    I = noise.integrals(1, 1.5)
    exact = np.exp(2 * I[1,] - I[1, 0] - 7 / 6)[:, 0]
    np.testing.assert_allclose(lv.solve(sde, 1, 1, noise=noise).x[:, -1], exact, rtol=1e-9)
    assert 1e-6 < lv.solve(SEASONAL, 0.3, 1, tol=1e-4, seed=SEED).error < 1e-4


def test_what_drops_the_order_or_has_no_transform_says_so():
    with pytest.warns(RuntimeWarning, match="lit3-adaptive has order 2"):
        lv.solve(SEASONAL, 0.3, 1, 8, "lit3-adaptive")
    with pytest.warns(RuntimeWarning, match="change with time. Use steps="):
        lv.solve(FORCED, 0.3, 1, 4, "em")
    mixed = lv.SDE("-tanh(x - t)", "1 + 0.3sin(x + t)", LINE)
    with pytest.raises(lv.AssumptionError, match="Use method='em', or law"):
        lv.solve(mixed, 0, 1)
    assert lv.verify_law(last(mixed, 0, 1, 200, 10_000, method="em"), mixed, 0, 1, tolerance=0.005)
    assert lv.verify(milstein, mixed, 1, 0, seed=SEED, steps=[16, 32, 64], paths=200)


def test_a_step_that_names_t_gets_it_and_a_coefficient_at_the_wrong_time_is_named():
    def step(sde, x, dt, I, t, late=0.5):
        f, s = sde.f(x, t=t + late * dt), sde.g(x, t=t)
        area = (sde.g(x, t=t + dt) - s) / dt * I[0, 1] + sde.f(x, 1) * (s * I[1, 0] + f * dt * dt / 2)
        return x + f * dt + s * I[1] + area

    assert lv.verify(step, FORCED, 1.5, 0.3, 0.4, seed=SEED, weak_order=2)
    wrong = lv.verify(
        lambda sde, x, dt, I, t: step(sde, x, dt, I, t, 1), FORCED, 1.5, 0.3, 0.4, seed=SEED, paths=20
    )
    assert list(wrong.wrong_terms) == [(0, 0)]
    assert "time at which" in " ".join(str(wrong).split())
    clock = lv.solve(lv.models.gbm(), 1, 3, 2, lambda sde, x, dt, I, t: 0 * x + t, t0=2)
    assert clock.x.tolist() == [[1, 2, 2.5]]


def test_time_is_read_however_it_is_written_and_a_parameter_t_stays_one():
    x, t = sympy.symbols("x t")
    forms = [
        "(1 + (t >= 2))x",
        lambda x, t: np.where(t < 2, 1, 2) * x,
        lambda t, x: x + x * (t >= 2),
        sympy.Piecewise((x, t < 2), (2 * x, True)),
        "(2 - (0 < t < 2))x",
        lambda x, t: np.where((t > 0) & ~(t >= 2) | (t > 9), 1, 2) * x,
        lambda x, t: np.where((t > 0) * (t < 2), 1, 2) * x,
        sympy.Piecewise((x, (t > 0) & (t < 2)), (2 * x, True)),
    ]
    for f in forms:
        sde = pickle.loads(pickle.dumps(lv.SDE(f, "1", LINE)))
        assert sde.f(3, t=[1, 2, 5]).tolist() == [3, 6, 6]
    assert lv.SDE("t*x", "1", LINE, {"t": 2}).f(3) == 6
    with pytest.raises(lv.InputError, match="depends on time"):
        HULL_WHITE.f(0.3)
    assert lv.solve(lv.SDE("cos(t)", "0", LINE), 0, 2, t0=1).x[0, -1] == pytest.approx(
        math.sin(2) - math.sin(1)
    )
    assert lv.check(lv.SDE("1 - x", "(1 + t)sqrt(x)", HALF), T=0.3).reachable == (False, False)
    assert lv.check(lv.SDE("1 - x", "(1 + t)sqrt(x)", HALF), T=1).reachable == (True, False)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.where(x, 1, 2),
        lambda x: np.logical_not(x),
        lambda x, t: np.logical_and(t, t < 2) * x,
        lambda x, t: np.where((t > 1) + (t > 2), x, 0),
    ],
)
def test_a_number_in_place_of_a_condition_is_refused(f):
    with pytest.raises(lv.InputError, match="takes a condition"):
        lv.SDE(f, "1", LINE)


def test_noise_that_stops_is_sampled_and_what_is_refused_has_a_way_out():
    paused = lv.SDE("-x", "(t > 0.5)", LINE)
    with pytest.raises(lv.AssumptionError, match=r"g is zero for a while.*with solve or ensemble\.$"):
        lv.law(paused, 1, 1)
    exact = normal_law(paused, 1, 1, 0, 1, [0.5])
    assert_promise(PROMISE, PATHS // 5, (paused, 1, 1, 1), exact.cdf)
    assert_law(last(paused, 1, 1, 200, 5000, method="em"), exact.cdf, 0.005)
    rising = lv.SDE("-x", "t", LINE)
    assert lv.law(rising, 0, 1).variance == pytest.approx(normal_law(rising, 1, 0, 0, 1).var(), rel=1e-6)
    with pytest.raises(lv.AssumptionError, match=r"log\(t\) has no finite value at t = 0\. Choose t0"):
        lv.solve(singular := lv.SDE("log(t) - x", "1", LINE), 1, 1)
    assert lv.solve(singular, 1, 1, 2, t0=0.5).inside.all()


def test_a_solver_with_its_own_loop_is_handed_f_and_g_with_time():
    def milstein(f, g, dg, x0, t, paths, rng, late=0):
        x, dt = [np.full(paths, x0)], t[1] - t[0]
        for now, dB in zip(t, rng.normal(0, dt**0.5, (len(t) - 1, paths)), strict=False):
            y, s = x[-1], g(x[-1], now + late)
            x.append(y + f(y, now) * dt + s * dB + s * dg(y, now) * (dB**2 - dt) / 2)
        return np.transpose(x)

    options = {"x0": 0.3, "seed": SEED, "steps": [16, 32, 64], "paths": 200}
    assert lv.verify_solver(milstein, SEASONAL, 1, **options)
    assert lv.verify_solver(partial(milstein, late=0.1), SEASONAL, 1, **options).verdict == "fail"
