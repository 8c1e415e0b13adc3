"""`law`, against closed forms, and our solver against it."""

import math

import numpy as np
import pytest
from closed_forms import HALF, LAWS, LINE
from common import slow
from hypothesis import given
from hypothesis import strategies as st
from laws import assert_promise
from scipy import integrate, special, stats

import litverify as lv
from litverify import models
from litverify._oracles.offsets import beside
from litverify._solver.equation.sde import equation_of
from litverify.strategies import equations

pytestmark = pytest.mark.litverify("The exact law")
TAIL = np.geomspace(1e-4, 0.5, 60)


@pytest.mark.parametrize("name", LAWS)
def test_the_cdf_is_within_its_stated_error_of_at_most_1e_6_and_the_mean_within_1e_5_deviations(name):
    sde, x0, T, cdf, mean, deviation = LAWS[name]
    law = lv.law(sde, x0, T)
    x = law.quantile(np.append(TAIL, 1 - TAIL))
    assert np.abs(law.cdf(x) - cdf(x)).max() <= law.error <= 1e-6
    assert law.mean == pytest.approx(mean, abs=1e-5 * deviation)
    assert law.variance == pytest.approx(deviation**2, rel=1e-5)


def test_density_quantiles_and_expectations_are_those_of_the_lognormal():
    law, exact = lv.law(models.gbm(0.05, 0.4), 1, 2), stats.lognorm(0.4 * 2**0.5, scale=math.exp(-0.06))
    np.testing.assert_allclose(law.quantile(TAIL), exact.ppf(TAIL), rtol=1e-6)
    np.testing.assert_allclose(law.pdf(exact.isf(TAIL)), exact.pdf(exact.isf(TAIL)), rtol=1e-5)
    assert law.expect(lambda x: max(x - 1.3, 0)) == pytest.approx(
        exact.expect(lambda x: x - 1.3, lb=1.3), abs=1e-8
    )
    assert law.expect(lambda x: x > 1.3) == pytest.approx(exact.sf(1.3), abs=1e-8)
    assert [*law.cdf([-1, 0, math.inf]), law.pdf(-1), *law.quantile([0, 1])] == [0, 0, 1, 0, 0, math.inf]


@pytest.mark.parametrize("T", [200, math.inf])
def test_an_allele_fixes_with_kimuras_probability(T):
    law, chance = (
        lv.law(lv.SDE("x(1 - x)", "sqrt(x(1 - x)/4)", (0, 1)), 0.1, T),
        math.expm1(-0.8) / math.expm1(-8),
    )
    assert law.absorbed == pytest.approx((1 - chance, chance), abs=1e-6)
    assert (law.mean, law.cdf(0), law.cdf(0.99)) == pytest.approx((chance, 1 - chance, 1 - chance), abs=1e-6)
    assert law.quantile([0.4, 0.5]).tolist() == [0, 1]


def test_a_drift_that_carries_paths_off_an_end_gives_the_mean_of_its_linear_equation():
    assert lv.law(lv.SDE("1 - x", "0.5x", HALF), 0, 1).mean == pytest.approx(-math.expm1(-1), abs=1e-6)


def test_a_declared_end_overrules_the_equation_where_it_can():
    """Killed at 0, CIR with no reversion is alive with the chance P(Gamma(1 − δ/2) < 2·x0/σ²T)."""
    killed = lv.law(lv.SDE("0.2", "sqrt(x)", HALF, ends="absorb"), 0.3, 1)
    assert killed.absorbed[0] == pytest.approx(stats.gamma.sf(0.6, 0.6), abs=1e-6)
    with pytest.raises(lv.AssumptionError, match="cannot be reflected"):
        lv.law(lv.SDE("0", "sqrt(x)", HALF, ends="reflect"), 1, 1)


def test_an_undeclared_end_matters_only_if_paths_reach_it():
    assert lv.law(lv.SDE("0", "1", HALF), 8, 1).variance == pytest.approx(1)
    with pytest.warns(RuntimeWarning, match="6.3e-05 of the paths reach the end x=0"):
        assert lv.law(lv.SDE("0", "1", HALF), 4, 1).error > 6e-5
    with pytest.raises(lv.AssumptionError, match='ends="absorb" or ends="reflect"'):
        lv.law(lv.SDE("0", "1", HALF), 1, 1)


@pytest.mark.parametrize(
    ("sde", "x0", "T", "reason"),
    [
        (models.gbm(0.05, 0.2), 1, math.inf, "drift off to x=inf with probability 1"),
        (lv.SDE("0", "1", LINE), 0, math.inf, "ever more of their time"),
        (lv.SDE("x^2", "1", LINE), 0, 1, "explodes"),
        (lv.SDE("-x", "0", LINE), 0, 1, "use solve"),
        (models.gbm(), 0, 1, "x0=0.0 must lie strictly inside"),
        (models.gbm(), 1, 0, "T=0 must be after"),
    ],
)
def test_where_there_is_no_law_the_reason_is_given(sde, x0, T, reason):
    with pytest.raises(lv.InputError, match=reason):
        lv.law(sde, x0, T)


def test_tails_too_heavy_for_a_moment_or_for_the_mesh_are_not_passed_over():
    assert (
        lv.law(lv.SDE("-x", "1.5sqrt(1 + x^2)", LINE), 0, math.inf).variance == math.inf
    )  # Student's, ν < 2
    with pytest.warns(RuntimeWarning, match="The variance has not converged"):
        assert lv.law(models.gbm(0, 1), 1, 50).variance > 0
    with pytest.warns(RuntimeWarning, match="further than floats can follow"):
        assert lv.law(models.gbm(-700, 10), 1, 1).error > 0.1


def test_an_end_that_is_not_0_is_read_as_well_as_its_mirror_image():
    """Wright's formula: the density is exp(4Ns·x)·(x(1 − x))^(4Nu − 1), and its mean a ratio of Kummer's functions."""
    mean = special.hyp1f1(1 + 4e-5, 1 + 8e-5, 4) / special.hyp1f1(4e-5, 8e-5, 4) / 2
    for s, expected in ((1e-3, mean), (-1e-3, 1 - mean)):
        law = lv.law(models.wright_fisher(1e-8, 1e-8, s, 1e3), 0.5, math.inf)
        assert law.mean == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "end", "exact"),
    [
        ("1 - x^2", 1, lambda d: -d * (2 + d)),
        ("sqrt(3 - x/1.1)", 3.3, lambda d: np.sqrt(-d / 1.1)),
        ("sin(x)*(2 + t)", math.pi, lambda d: -np.sin(d) * 2.5),
        ("(1 - exp(x))/log(1 + 2x)", 0, lambda d: -np.expm1(d) / np.log1p(2 * d)),
        ("(1 - x)^(1/pi)", 1, lambda d: (-d) ** (1 / math.pi)),
        ("x*(1 - x) - 1e-9*x", 1, lambda d: (1 + d) * (-d - 1e-9)),
    ],
)
def test_a_formula_keeps_its_digits_beside_an_end(text, end, exact):
    offsets = -np.geomspace(1e-250, 1e-3, 300)
    with np.errstate(all="ignore"):
        found = beside(equation_of(lv.SDE(text, "1", LINE)).f, end, offsets, 0.5)
    np.testing.assert_allclose(found, exact(offsets), rtol=1e-9)


def test_a_population_far_below_its_capacity_grows_as_a_branching_process():
    law = lv.law(lv.SDE("x(1 - x/1e6)", "sqrt(x)", HALF), 1, 1)
    assert (law.mean, law.absorbed[0]) == pytest.approx((math.e, math.exp(2 / math.expm1(-1))), abs=2e-5)


@pytest.mark.parametrize("t0", [0, 2020])
def test_a_jump_at_a_date_costs_no_accuracy(t0):
    law, x = lv.law(lv.SDE("0", f"1 - 0.7(t >= {t0 + 0.75})", LINE), 0, t0 + 1, t0=t0), np.linspace(-3, 3, 61)
    np.testing.assert_allclose(law.cdf(x), stats.norm.cdf(x, 0, 0.7725**0.5), rtol=0, atol=1e-10)


@pytest.mark.parametrize("T", [1, math.inf])
def test_the_density_keeps_its_digits_to_ten_deviations_and_is_zero_where_it_is_stated_to_be(T):
    law, exact = lv.law(lv.SDE("-5x", "4", LINE), 0, T), stats.norm(0, math.sqrt(-1.6 * math.expm1(-10 * T)))
    x = exact.std() * np.array([-10, 3, 6, 8, 10])
    np.testing.assert_allclose(law.pdf(x), exact.pdf(x), rtol=1e-4)
    assert law.pdf(exact.isf(1e-27)) == 0


def test_the_density_and_the_ends_hold_all_the_mass():
    law = lv.law(lv.SDE("sin(5x)", "1 + x/2", (-1, 1), ends=("absorb", "reflect")), 0.2, 0.7)
    assert integrate.quad(law.pdf, -1, 1)[0] + law.absorbed[0] == pytest.approx(1, abs=1e-6)
    assert law.absorbed[0] > 0.05 and law.absorbed[1] == 0  # noqa: PT018


@slow
@given(equations(max_multiplicity=2), st.integers(1, 40), st.floats(0.2, 0.8), st.floats(0.1, 3))
def test_the_default_solvers_samples_fit_the_law_at_any_number_of_steps(sde, steps, place, T):
    x0 = sde.domain[0] + place * np.ptp(sde.domain)
    assert_promise(0.005, 50_000, (sde, x0, T, steps), lv.law(sde, x0, T).cdf)
