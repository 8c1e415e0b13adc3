"""Runs with time that are hard to get right: narrow pulses, noise that stops, and ends that change."""

import math

import numpy as np
import pytest
import scenario_properties
from closed_forms import HALF, LINE
from common import SEED, slow
from laws import assert_promise
from scipy import stats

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
    assert_promise(0.005, 100_000, (sde, 1e-6, 400, 1), lv.law(sde, 1e-6, 400).cdf, thorough=False)


@pytest.mark.parametrize("steps", [1, 32])
def test_hit_times_with_little_noise_follow_the_clock(steps):
    sde = lv.SDE("1 + t", "0.005sqrt(1 + t)", (-math.inf, 1), ends="absorb")
    exact = stats.invgauss(0.005**2, scale=0.005**-2)
    assert_promise(
        0.005, 30_000, (sde, 0, 2, steps), hit_time=lambda t: exact.cdf(t + t**2 / 2), thorough=False
    )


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
    assert_promise(0.005, 5000, (lv.SDE("0", "sqrt(2t)", LINE), 0, 1, 4), stats.norm.cdf, thorough=False)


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
