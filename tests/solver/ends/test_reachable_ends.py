"""Paths that reach an end. A CDF may be off by 0.002, and `tox -e slow` shows that it is not."""

import math

import numba
import numpy as np
import pytest
from closed_forms import HALF, LAWS, cir_law
from common import SEED, SLOW, slow
from hypothesis import given
from hypothesis import strategies as st
from laws import assert_law, assert_promise
from scipy import integrate, special, stats

import litverify as lv
from litverify import models
from litverify._solver.ends import variates

pytestmark = pytest.mark.litverify("Reachable ends")
PROMISE, PATHS = 0.002, 1_000_000 if SLOW else 60_000


def solved(sde, x0, T, steps=32, paths=PATHS):
    return lv.solve(sde, x0, T, steps, paths=paths, seed=SEED, save_every=steps)


def assert_mean(values, mean, bias=0.002):
    assert values.mean() == pytest.approx(mean, abs=values.std() * (5 / values.size**0.5 + bias))


@numba.njit
def variate(state, shape):
    return variates.gamma(state, shape) if shape else variates.normal(state)


@pytest.mark.parametrize("shape", [0.0, 0.04, 0.9, 1.0, 7.3])
def test_the_single_variates_have_their_laws(shape):
    state, law = np.array([SEED], np.uint64), stats.gamma(shape) if shape else stats.norm()
    assert_law([variate(state, shape) for _ in range(40_000)], law.cdf)


@pytest.mark.parametrize(
    "parameters",
    [(0.1, 0.1, 0.5, 0.05, 10), (0.5, 0.04, 1, 0.04, 1), (2, 0.5, 0.5, 0, 1), (0.5, 0.04, 1, 0, 1)],
)
def test_cir_has_its_noncentral_chi_square_law_past_fellers_condition_and_from_its_end(parameters):
    run = models.cir(*parameters[:3]), *parameters[3:], 32
    assert_promise(PROMISE, PATHS, run, cir_law(*parameters).cdf)
    found = solved(*run, paths=5000)
    assert (found.x[:, -1] > 0).all()
    assert np.isinf(found.hit_time).all()


@pytest.mark.parametrize(
    "name", ["a wall", "a start on a wall", "a wall and a strong drift", "Wright–Fisher with rare mutation"]
)
@pytest.mark.parametrize("steps", [1, 32])
def test_reflected_paths_have_their_closed_form(name, steps):
    sde, x0, T, cdf, *_ = LAWS[name]
    assert_promise(PROMISE, PATHS // 2, (sde, x0, T, steps), cdf)


def test_a_population_dies_out_at_the_times_of_fellers_diffusion_and_stays_dead():
    sde, x0, T, cdf, *_ = LAWS["extinction"]
    assert_promise(PROMISE, PATHS, (sde, x0, T + 5, 4), cdf, lambda t: np.exp(-50 / (t - 5)), t0=5)
    found = lv.solve(sde, x0, T + 5, 4, paths=PATHS, seed=SEED, t0=5)
    assert_mean(found.x[:, -1], 1)
    assert ((found.x == 0) == (found.t >= found.hit_time[:, None])).all()
    assert (found.inside == np.isinf(found.hit_time)).all()


def test_a_threshold_is_crossed_at_an_inverse_gaussian_time_between_any_saved_times():
    sde = lv.SDE("0.6", "1", ("-inf", 1.1), ends="absorb")
    found = lv.solve(sde, 0, times=[0.7, math.e, 200], steps=3, paths=PATHS, seed=SEED)
    assert_law(found.hit_time, stats.invgauss(1 / 0.66, scale=1.21).cdf, PROMISE)
    assert_promise(PROMISE, PATHS, (sde, 0, 20, 32), hit_time=stats.invgauss(1 / 0.66, scale=1.21).cdf)


def test_an_allele_fixes_with_kimuras_probability_and_the_ensemble_counts_it():
    run = lv.SDE("x(1 - x)", "sqrt(x(1 - x)/4)", (0, 1)), 0.1, 100, 8, None, 10_000, SEED
    found, summary = lv.solve(*run), lv.ensemble(*run)
    assert_promise(PROMISE, PATHS, run[:4], lambda x: 1 - math.expm1(-0.8) / math.expm1(-8))
    np.testing.assert_allclose(summary.absorbed, [(found.x == end).mean(axis=0) for end in (0, 1)])


def test_long_runs_have_their_stationary_laws():
    mutating = lv.SDE("0.1(1 - 2x)", "sqrt(x(1 - x)/2)", (0, 1))
    assert_promise(PROMISE, PATHS // 4, (mutating, 0.5, 20, 32), stats.beta(0.4, 0.4).cdf)
    mixing = lv.SDE("0.005exp(-x/2)(1 - x/2)", "sqrt(2(0.001 + 0.005x*exp(-x/2)))", (0, 2), ends="reflect")
    assert_promise(PROMISE, PATHS // 4, (mixing, 1, 1000, 32), stats.uniform(0, 2).cdf)


def test_mean_times_of_passage():
    found = solved(lv.SDE("0", "1", (0, 0.8), ends="absorb"), 0.2, 1e6)
    assert_mean(found.hit_time, 0.12)
    assert_mean(found.x[:, -1] == 0.8, 0.25)
    time = 2 * integrate.quad(lambda x: (math.pi / 12) ** 0.5 * special.erfcx(-(3**0.5) * x), -0.5, 1.35)[0]
    assert_mean(
        solved(lv.SDE("-3x", "1", ("-inf", 1.35), ends="absorb"), -0.5, 2000, paths=PATHS // 12).hit_time,
        time,
        0.005,
    )


def test_a_barrier_option_has_its_price_by_images():
    found, drift, level = (
        solved(lv.SDE("0.01x", "0.3x", (0, 65), ends="absorb"), 50, 1),
        -0.035,
        math.log(1.3),
    )

    def alive(y):
        return stats.norm.pdf(y, drift, 0.3) * -math.expm1(-2 * level * (level - y) / 0.09)

    price = integrate.quad(lambda y: 50 * math.expm1(y) * alive(y), 0, level)[0]
    assert_mean((found.x[:, -1] - 50).clip(0) * np.isinf(found.hit_time), price)


def test_an_end_that_paths_do_not_come_near_costs_no_order():
    sde = lv.SDE("0.1x", "0.1x^0.75", HALF)
    assert_mean(solved(sde, 50, 1).x[:, -1], 50 * math.exp(0.1))
    assert lv.convergence("lit2-adaptive", sde, 50, steps=[2, 4, 8, 16], seed=SEED).order > 1.75
    near = lv.SDE("1.25(1 - x) - 0.0231x", "sqrt((1.25(1 - x) + 0.0231x)/1200)", (0, 1))
    assert_mean(
        solved(near, 0.06, 6, paths=5000).x[:, -1],
        1.25 / 1.2731 + (0.06 - 1.25 / 1.2731) * math.exp(-6 * 1.2731),
    )


def test_an_undeclared_end_is_refused_only_when_it_matters():
    sde = lv.SDE("0", "1", HALF)
    with pytest.warns(RuntimeWarning, match=r"\d+ of 60,000 paths reach the end x=0.*reflected"):
        assert solved(sde, 3.6, 1, paths=60_000).inside.all()  # 3.2e-4 of them do
    for call, paths in ((lv.solve, 50), (lv.ensemble, 50), (lv.solve, 5000)):
        with pytest.raises(lv.AssumptionError, match='ends="absorb" or ends="reflect"'):
            call(sde, 0.5, 1, paths=paths, seed=SEED)


def test_what_needs_a_path_near_a_reachable_end_is_refused():
    sde, noise = models.cir(0.5, 0.04, 1), lv.Brownian(1, 8, 50, SEED)
    assert lv.solve(sde, 0.04, 1, noise=noise).error is None
    for call in (
        lambda: lv.solve(sde, 0.04, 1, tol=1e-3),
        lambda: lv.convergence("em", sde, 0.04),
        lambda: lv.solve(sde, 0.04, 1, noise=noise.integrals(order=2)),
    ):
        with pytest.raises(lv.AssumptionError, match="come near an end"):
            call()
    with pytest.warns(RuntimeWarning, match="takes no notice of ends"):
        lv.solve(models.drift_diffusion(), 0, 1, 200, "em")


def test_a_path_depends_only_on_the_seed_and_its_number():
    few, many = (
        lv.solve(models.fixation(), 0.1, 300, 20, paths=n, seed=SEED, threads=k)
        for n, k in ((7, 1), (3000, 2))
    )
    assert (few.x == many.x[:7]).all()
    assert (few.hit_time == many.hit_time[:7]).all()


def test_with_no_noise_a_path_stops_at_a_declared_end():
    found = lv.solve(models.drift_diffusion(0.5, 0), [0, 0.6, -1], times=[1, 3])
    np.testing.assert_allclose(found.hit_time, [2, 0.8, 0])
    np.testing.assert_allclose(found.x, [[0, 0.5, 1], [0.6, 1, 1], [-1, -1, -1]])
    assert lv.solve(models.cir(2, 0.5, 0), 0, 1).x[0, -1] == pytest.approx(-0.5 * math.expm1(-2))


KINDS = {
    # The factor in g for an end at distance d, the inward drift there, and what is declared
    "a wall": ("1", "{a}", "reflect"),
    "a threshold": ("1", "{a}", "absorb"),
    "either side of Feller's condition": ("sqrt({d})", "(abs({a}) + 0.02)/2", None),
    "extinction": ("sqrt({d})", "0", None),
    "killing": ("sqrt({d})", "0.2", "absorb"),
    "out of reach": ("{d}", "0", None),
}


@slow
@given(
    st.lists(st.tuples(st.sampled_from(list(KINDS)), st.floats(-2, 2)), min_size=2, max_size=2),
    st.floats(0.02, 0.98),
    st.sampled_from([1, -1]),
)
def test_any_pair_of_ends_gives_the_law_of_the_forward_equation(ends, x0, sign):
    lower, upper = (
        [str(part).format(a=round(a, 2), d=d) for part in KINDS[kind]]
        for (kind, a), d in zip(ends, ("x", "(1 - x)"), strict=True)
    )
    f, g = f"({lower[1]})*(1 - x) - ({upper[1]})*x", f"{sign}*{lower[0]}*{upper[0]}"
    sde = lv.SDE(f, g, (0, 1), ends=(lower[2], upper[2]))
    law = lv.law(sde, x0, 0.5)
    assert_promise(PROMISE, 10_000, (sde, x0, 0.5, 32), law.cdf, lambda t: sum(law.absorbed_by(t)))
