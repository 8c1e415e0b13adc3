"""Trouble that no path comes near does not stop a run, and trouble that paths do come near does."""

import math
import re

import numpy as np
import pytest
from closed_forms import HALF, LINE
from common import SEED
from laws import assert_law
from scipy import stats

import litverify as lv
from litverify._solver.ends.reach import reach
from litverify._solver.equation.sde import equation_of

pytestmark = pytest.mark.litverify("Trouble far from the paths")
CAPPED = lv.SDE("0.03x", "max(0, 0.2 - 0.05x)*x", HALF)
NORMAL = stats.norm(math.exp(-1), math.sqrt(-math.expm1(-2) / 2))


@pytest.mark.parametrize(
    ("f", "g"),
    [
        ("-x", "1 - x^2/1e12"),
        ("-x + x^3/1e12", "1"),
        ("-x + log(1 + x/1e3)/1e9", "1"),
        ("-x + 1e-12/(x - 40)", "sqrt(1 - x/1e9)"),
    ],
    ids=["zeros of g", "an explosion", "no real value", "a pole"],
)
def test_near_its_start_such_an_equation_is_solved_as_the_ornstein_uhlenbeck_process_that_it_is(f, g):
    sde = lv.SDE(f, g, LINE)
    found, law = lv.solve(sde, 1, 1, 5, paths=20_000, seed=SEED), lv.law(sde, 1, 1)
    assert_law(found.x[:, -1], NORMAL.cdf, 0.005)
    assert (found.inside.all(), np.isinf(found.hit_time).all(), found.y) == (True, True, None)
    assert (law.mean, law.variance) == pytest.approx((NORMAL.mean(), NORMAL.var()), abs=1e-6)
    assert (law.absorbed, law.quantile([0, 1]).tolist()) == ((0, 0), list(LINE))


def test_noise_that_stops_far_away_leaves_the_mean_the_summary_the_error_and_the_order():
    assert lv.law(CAPPED, 1, 0.25).mean == pytest.approx(math.exp(0.0075), abs=1e-7)
    summary = lv.ensemble(CAPPED, 1, 0.25, 4, paths=10_000, seed=SEED)
    assert summary.mean[-1] == pytest.approx(math.exp(0.0075), abs=5 * (summary.variance[-1] / 1e4) ** 0.5)
    assert summary.error < 1e-5
    assert lv.convergence("lit2-adaptive", CAPPED, 1, 0.25, [2, 4, 8, 16], seed=SEED).order > 1.75


def test_it_holds_with_time_and_beside_an_end_that_paths_do_reach():
    sde = lv.SDE("(1 + cos(t - 2020))(0.1 - x) + x^2/1e9", "sqrt(x)", HALF)
    mean = 0.1 * -math.expm1(-1 - math.sin(1))
    assert lv.law(sde, 0, 2021, t0=2020).mean == pytest.approx(mean, abs=1e-6)
    x = lv.solve(sde, 0, 2021, 4, paths=5000, seed=SEED, t0=2020).x[:, -1]
    assert x.mean() == pytest.approx(mean, abs=6 * x.std() / 5000**0.5)


def test_if_paths_come_near_the_root_is_named_and_the_advice_works():
    for call in (lv.solve, lv.law):
        with pytest.raises(lv.AssumptionError, match=r"g\(4\) = 0") as refusal:
            call(CAPPED, 1, 200)
    domain = re.search(r"Solve on (\(0, 4\))", str(refusal.value))[1]
    sde = lv.SDE("0.03x", "max(0, 0.2 - 0.05x)*x", domain)
    assert (lv.solve(sde, 1, 200, 10, paths=20, seed=SEED).x <= 4).all()


def test_a_rare_path_that_does_get_there_stops_the_run(monkeypatch):
    monkeypatch.setattr("litverify._solver.equation.far_trouble._RARITIES", (4,))
    sde = lv.SDE("x^2/1e7", "1", LINE)
    for call in (lv.solve, lv.ensemble):
        with pytest.raises(lv.AssumptionError, match=r"paths pass x=.*explodes"):
            call(sde, 0, 1, 2, paths=50_000, seed=SEED)
    with pytest.raises(lv.AssumptionError, match=r"of the paths pass x=.*explodes"):
        lv.law(sde, 0, 1)


@pytest.mark.parametrize(("drift", "T"), [(0, 1), (30, 2), (-3, 1e4)])
def test_the_bound_on_the_chance_to_get_somewhere_holds_and_is_not_far_off(drift, T):
    """Against the law of the maximum of Brownian motion with drift."""
    equation = equation_of(lv.SDE(str(drift), "1", LINE))
    found = reach(equation.f, equation.g, equation.chart, 0.0, 1, T, np.zeros(1))
    x = equation.chart.x(found.u)
    exact = -np.logaddexp(
        stats.norm.logsf((x - drift * T) / T**0.5), 2 * drift * x + stats.norm.logsf((x + drift * T) / T**0.5)
    )
    assert (found.rarity <= exact + 1e-9).all()
    assert found.rarity[-1] > 0.7 * exact[-1] > 50
