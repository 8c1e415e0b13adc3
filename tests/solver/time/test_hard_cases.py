"""Runs with time that are hard to get right: narrow pulses, noise that stops, and ends that change."""

import math

import numpy as np
import pytest
import scenario_properties
from closed_forms import HALF, LINE
from common import SEED, slow, some
from laws import assert_law, assert_promise
from scipy import integrate, special, stats

import litverify as lv
from litverify._solver.equation.sde import equation_of
from litverify._solver.runs.pilot import survey
from litverify.strategies import Scenario

pytestmark = pytest.mark.litverify("Time")


def held(*values):
    return {"times": [0, 1, 2, 3], "values": values, "between": "hold"}


def last(sde, x0, T, paths=2000):
    return lv.solve(sde, x0, T, 4, paths=paths, seed=SEED).x[:, -1]


def test_an_end_that_is_reachable_only_between_the_extremes_of_the_coefficients_absorbs():
    sde = lv.SDE(
        "a - b*x", "sqrt(x)", HALF, {"a": held(0.6, 0.1, 3, 0.6), "b": held(0.2, 1, 1, 3)}, ends="absorb"
    )
    assert lv.law(sde, 1, 4).absorbed[0] >= lv.law(sde, 1, 2).absorbed[0] > 0.25
    assert (last(sde, 1, 4) == 0).mean() > 0.2


@slow
def test_absorbed_trial_paths_do_not_set_the_step_of_the_survivors():
    sde = lv.SDE("0.2x(1 - x)(0.5 + 0.3sin(2pi t/100) - x)", "sqrt(x(1 - x)/1e6)", (0, 1))
    assert_promise(0.005, 30_000, (sde, 1e-6, 400, 1), lv.law(sde, 1e-6, 400).cdf)


@pytest.mark.parametrize("steps", [1, 32])
def test_hit_times_with_little_noise_follow_the_clock(steps):
    sde = lv.SDE("1 + t", "0.005sqrt(1 + t)", (-math.inf, 1), ends="absorb")
    exact = stats.invgauss(0.005**2, scale=0.005**-2)
    assert_promise(0.005, 30_000, (sde, 0, 2, steps), hit_time=lambda t: exact.cdf(t + t**2 / 2))


def test_a_pulse_narrower_than_the_samples_of_the_span_is_seen():
    sde = lv.SDE("1e4(abs(t - 3.3) < 5e-5) - 0.1x", "0.1", LINE)
    assert last(sde, 0, 10).mean() == pytest.approx(math.exp(-0.67), abs=0.03)


def test_a_path_does_not_depend_on_the_other_starts():
    sde, x0 = lv.SDE("(2 + sin(2pi t))x(1 - x)", "0.2x", HALF), np.geomspace(1, 30, 500)
    np.testing.assert_array_equal(
        *(lv.solve(sde, starts, 1, 2, seed=SEED).x[:10] for starts in (x0, x0[:10]))
    )


def test_nor_does_that_of_a_scenario():
    run = Scenario("linear noise", (("a", 2), ("k", 0.3), ("c", 1.2)), 0, 1, "season", "hold", steps=2)
    scenario_properties.a_path_is_the_same_beside_other_starts(run)


def test_a_supply_that_stops_leaves_an_exponential_decay():
    x = last(lv.SDE("10(t < 1) - x", "0.3x", HALF), 1, 10, paths=300)
    assert x.mean() == pytest.approx((10 - 9 / math.e) * math.exp(-9), rel=0.5)


def test_noise_may_start_at_zero():
    sde, x = lv.SDE("0", "sqrt(2t)", LINE), np.linspace(-4, 4, 17)
    assert_promise(0.005, 5000, (sde, 0, 1, 4), stats.norm.cdf)
    np.testing.assert_allclose(lv.law(sde, 0, 1).cdf(x), stats.norm.cdf(x), atol=1e-6)
    assert_law(lv.solve(sde, 0, 1, method="em", paths=5000, seed=SEED).x[:, -1], stats.norm.cdf, 0.005)


def test_noise_may_span_many_decades():
    sde = lv.SDE("0", "0.01*5000^t*sqrt(2log(5000))", LINE)
    assert last(sde, 0, 1).std() == pytest.approx(50, rel=0.1)


def test_a_path_waits_on_an_end_until_the_drift_turns_inward():
    x = last(lv.SDE("0.3(t > 1) - 0.5x", "sqrt(x)", HALF), 0, 4)
    assert x.mean() == pytest.approx(-0.6 * math.expm1(-1.5), abs=0.09)


def test_a_seasonal_inflow_that_touches_zero_takes_about_the_steps_of_a_constant_one():
    seasonal, plain = (
        survey(equation_of(lv.SDE(f"{inflow} - 0.5x", "sqrt(x)", HALF)).over(0, 2), np.array([0.5]), 2)
        for inflow in ("0.3(1 + cos(2pi t))", "0.3")
    )
    assert seasonal.halvings.mean() < 3 * max(plain.halvings.mean(), 200)


def test_steps_with_time_are_taken_many_to_a_call_of_the_kernel(monkeypatch):
    from litverify._solver.core import stepper as taylor_steps

    calls, take = [], taylor_steps.take
    monkeypatch.setattr(taylor_steps, "take", lambda *given: calls.append(0) or take(*given))
    lv.solve(lv.SDE("x - x^3 + 0.3sin(0.1225t)", "0.5", LINE), 1, 10, 1000, seed=SEED)
    assert len(calls) < 500


PULSES = {
    # Each adds 1 in all, by the time 3.3.
    "a box": "1e4(abs(t - 3.3) < 5e-5)",
    "a bell": "exp(-((t - 3.3)/1e-6)^2)/(1e-6sqrt(pi))",
    "a box on a crest": "(cos(t - 3.3) > cos(1e-5))(t > 1)(t < 5)/2e-5",
    "a front": "1e6(1 - tanh((t - 3.3)/1e-6)^2)/2",
}


@pytest.mark.parametrize("name", some(PULSES, "a box", "a front"))
def test_a_narrow_pulse_of_any_shape_is_seen_on_a_given_path_by_the_law_and_with_no_noise(name):
    f, noise, added = f"{PULSES[name]} - 0.1x", lv.Brownian(10, 4, 20, SEED), math.exp(-0.67)
    pulsed, plain = (
        lv.solve(lv.SDE(each, "0.1", LINE), 0, 10, noise=noise).x[:, -1] for each in (f, "-0.1x")
    )
    np.testing.assert_allclose(pulsed - plain, added, atol=0.01)
    assert lv.law(lv.SDE(f, "0.1", LINE), 0, 10).mean == pytest.approx(added, rel=1e-5)
    assert lv.solve(lv.SDE(f, "0", LINE), 0, 10, 4).x[0, -1] == pytest.approx(added, rel=1e-5)
    with pytest.warns(RuntimeWarning, match="change with time"):
        lv.solve(lv.SDE(f, "0.1", LINE), 0, 10, 1000, "em")


def test_a_drift_in_time_alone_is_integrated_to_ten_digits_over_many_cycles_from_a_late_start():
    sde = lv.SDE("sin(40t)exp(sin(t)) + sqrt(t - 2020)", "1", LINE)
    still = {word: np.zeros((1, 3)) for word in ((1,), (1, 0), (1, 1, 0))}
    with pytest.warns(RuntimeWarning, match="change with time"):
        x = lv.solve(sde, 0, 2029, t0=2020, noise=still).x[0]
    exact = [
        integrate.quad(lambda t: math.exp(math.sin(t)), 2020, 2020 + s, weight="sin", wvar=40, epsabs=1e-12)[
            0
        ]
        + s**1.5 / 1.5
        for s in (0, 3, 6, 9)
    ]
    np.testing.assert_allclose(x, exact, rtol=1e-10)


@slow
@pytest.mark.parametrize(
    ("size", "breaks"),
    [("cos(3t)", None), ("(t < 0.5) + 2(t > 1.8)", [0.5, 1.8]), ("(t < 0.4)", [0.4]), ("exp(-4t)", None)],
    ids=["changes sign", "pauses", "stops", "fades"],
)
def test_noise_that_changes_sign_pauses_stops_or_fades_leaves_the_normal_law(size, breaks):
    sde = lv.SDE("sin(2t) - 1.5x", size, LINE)
    mean = math.exp(-3) + integrate.quad(lambda t: math.sin(2 * t) * math.exp(1.5 * (t - 2)), 0, 2)[0]
    variance = integrate.quad(lambda t: sde.g(0.0, t=t) ** 2 * math.exp(3 * (t - 2)), 0, 2, points=breaks)[0]
    assert_promise(0.003, 20_000, (sde, 1, 2, 1), stats.norm(mean, variance**0.5).cdf)


def test_a_threshold_is_reached_while_the_noise_pauses():
    """At t = 1 a path is at B(1), and then climbs at unit speed. That it reached 5 before has a chance of 6e-7."""
    sde = lv.SDE("(t > 1)", "(t < 1)", (-math.inf, 5), ends="absorb")
    assert_promise(0.003, 20_000, (sde, 0, 7, 2), hit_time=lambda t: special.ndtr(t - 6))


FRESH = {
    "nine factors": (
        lv.SDE(" + ".join(f"sin({k}t)cos({k}x)/{k}" for k in range(1, 10)) + " - x", "1", LINE),
        *(0, 1.5),
    ),
    "a flashing ratchet": (lv.SDE("(sin(2t) > 0)(cos(x) + cos(2x)/2)", "0.7", LINE), 0, 8),
    "a drift that jumps in x": (lv.SDE("-(1 + sin(3t))sign(x)", "1", LINE), 0.3, 1.5),
    "an inflow that touches zero": (lv.SDE("0.3(1 + cos(2pi t)) - 0.5x", "sqrt(x)", HALF), 0.5, 1.6),
    "a sticky end in seasons": (lv.SDE("0.2(1 + 0.8sin(5t)) - x", "x^0.25", HALF), 0.1, 1.3),
    "a power of 0.4 from its end": (lv.SDE("0.2(1 + 0.6sin(6t)) - x", "(1 + t/2)x^0.4", HALF), 0, 0.7),
    "an end that comes and goes": (lv.SDE("0.5 + 0.45sin(4t) - x", "sqrt(x)", HALF, ends="absorb"), 0.3, 2.5),
    "mutation in seasons": (lv.SDE("0.2(1 + sin(5t))(1 - x) - 0.1x", "sqrt(x(1 - x))", (0, 1)), 0.5, 1.4),
    "a wall and a threshold": (
        lv.SDE("3sin(5t) - x", "1 + 0.8cos(3t)", (0, 1), ends=("reflect", "absorb")),
        0,
        1,
    ),
    "a start on an end that is out of reach": (lv.SDE("1 + sin(3t) - x", "0.5x", HALF), 0, 1),
}
QUICK = (
    "a flashing ratchet",
    "an inflow that touches zero",
    "an end that comes and goes",
)


@pytest.mark.parametrize("steps", [1, pytest.param(32, marks=slow)])
@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=slow) for name in FRESH]
)
def test_time_meets_every_other_feature_and_paths_keep_the_law_of_the_forward_equation(name, steps):
    sde, x0, T = FRESH[name]
    law = lv.law(sde, x0, T)
    assert_promise(0.005, 20_000, (sde, x0, T, steps), law.cdf, lambda t: sum(law.absorbed_by(t)))


def test_after_an_inflow_ends_paths_die_out_and_law_says_that_it_cannot_follow():
    """At t = 0.6 the law is a gamma law. Each unit of it then leaves a Poisson number of exponential families."""
    sde, n = lv.SDE("(t < 0.6) - 0.5x", "sqrt(x)", HALF), np.arange(1, 200)
    before, after = -math.expm1(-0.3), -math.expm1(-0.45)
    families = stats.nbinom(2, 1 / (1 + before * math.exp(-0.45) / after))
    x = last(sde, 0, 1.5, 20_000)
    for level in (1e-6, 0.1, 0.5, 1.5):
        exact = families.pmf(0) + families.pmf(n) @ special.gammainc(n, level / after)
        assert (x <= level).mean() == pytest.approx(exact, abs=0.005 + 2.5 / x.size**0.5)
    with pytest.warns(RuntimeWarning, match="has not converged"):
        lv.law(sde, 0, 1.5)


def test_what_is_not_supported_is_refused_with_a_way_that_works():
    late = lv.SDE("0.3(t > 1) - 0.5x", "x^0.75", HALF)
    with pytest.raises(lv.LimitError, match=r"outweighs the noise.*method='em', or let the drift"):
        lv.solve(late, 0.5, 2)
    assert np.isfinite(lv.solve(late, 9, 2, method="em", seed=SEED).x).all()
    fed = last(lv.SDE("0.01 + 0.3(t > 1) - 0.5x", "x^0.75", HALF), 0.5, 2)
    assert fed.mean() == pytest.approx(0.02 + 0.48 / math.e - 0.6 * math.expm1(-0.5), abs=0.05)
    paused = lv.SDE("1 - x", "(t < 1)x^0.25/9", HALF)
    with pytest.raises(lv.LimitError, match=r"g pauses.*method='em'"):
        lv.solve(paused, 1, 2)
    assert lv.solve(paused, 1, 2, method="em", seed=SEED).inside.all()
    with pytest.raises(lv.AssumptionError, match='Say ends="absorb"'):
        lv.solve(lv.SDE("0.3sin(t) - x", "sqrt(x)", HALF), 1, 6)
    with pytest.warns(RuntimeWarning, match='Say ends="absorb"'):
        lv.solve(lv.SDE("sin(t) - x", "sqrt(x)", HALF), 1, 6)
    assert lv.solve(lv.SDE("sin(t) - x", "sqrt(x)", HALF, ends="absorb"), 1, 6, seed=SEED).x[0, -1] == 0


def burst(k, start=0):
    """The variance by each time of the noise √(10k)·exp(−kt) + 0.001, which is 0.001 before `start`."""

    def variance(t):
        gone = -np.expm1(-k * np.maximum(t - start, 0))
        return 5 * gone * (2 - gone) + 0.002 * math.sqrt(10 / k) * gone + 1e-6 * t

    return variance


@pytest.mark.parametrize(
    ("g", "t0", "variance"),
    [
        ("sqrt(0.2/t)", 1e-9, lambda t: 0.2 * np.log(t / 1e-9)),
        ("sqrt(1e9)*exp(-1e8*t) + 0.001", 0, burst(1e8)),
        ("1e5*exp(-1e9*abs(t - 0.3))*(t > 0.3) + 0.001", 0, burst(1e9, 0.3)),
    ],
    ids=["a pole before the start", "at the start", "later"],
)
def test_paths_are_absorbed_on_the_clock_of_a_noise_that_is_over_at_once(g, t0, variance):
    """X is Brownian motion at the time ∫g²dt, so the reflection principle gives the law of the hit."""

    def cdf(t):
        return special.erfc(1 / np.sqrt(2 * variance(t)))

    run = lv.SDE(0, g, HALF, ends="absorb"), 1, 1, 10
    assert_promise(0.003, 4000, run, hit_time=cdf, t0=t0)


def test_a_burst_of_drift_absorbs_paths_though_it_adds_up_to_nothing():
    """X − 1 is about −1e7·t·exp(−1e6·t), which passes −1 at the root below. The noise moves that by 0.04%."""
    sde = lv.SDE("-1e7*(1 - 1e6*t)*exp(-1e6*t)", 1, HALF, ends="absorb")
    hit_time = lv.solve(sde, 1, 1, 10, paths=20, seed=SEED).hit_time
    np.testing.assert_allclose(hit_time, -special.lambertw(-0.1).real / 1e6, rtol=0.01)


def test_a_burst_that_is_lost_in_the_rounding_of_time_is_refused_and_the_advice_works():
    sde = lv.SDE(0, "sqrt(1e15)*exp(-1e14*t) + 0.001", LINE)
    with pytest.raises(lv.LimitError, match=r"burst at t = 0 .* a short time that holds it"):
        last(sde, 0, 1)
    x = lv.solve(sde, last(sde, 0, 1e-12), 1, 4, paths=2000, seed=SEED + 1, t0=1e-12).x[:, -1]
    assert_law(x, stats.norm(0, math.sqrt(burst(1e14)(1))).cdf)
