"""The default method: its law on long steps, its order, and the halving behind both.

A CDF may be off by 0.005. `tox -e slow` shows that it is not, and takes more step counts.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from common import PAPER, SEED, SLOW, slow, some
from hypothesis import given
from hypothesis import strategies as st
from laws import assert_promise, stationary_cdf
from scipy import integrate, special, stats

import litverify as lv
from litverify import models
from litverify._solver.halving.bridge import two_scale
from litverify._solver.halving.control import Settings
from litverify._solver.methods.names import DEFAULT

pytestmark = pytest.mark.litverify("The default method")
LINE, HALF = (-math.inf, math.inf), (0, math.inf)
PROMISE, PATHS = 0.005, 20_000


def ends(sde, x0, T, steps, paths):
    return lv.solve(sde, x0, T, steps, None, paths, SEED, save_every=steps).x[:, -1]


STATIONARY = {
    "a steep Nagumo": (lv.SDE("10x(1-x)(0.3-x)", "0.1x(1-x)", (0, 1)), 0.5, 100, 100, (0.2, 0.4)),
    "saturating growth": (lv.SDE("x(20/(1+x) - 4)", "0.2x", HALF), 1, 100, 50, (2, 7)),
    "a hyperbolic g": (lv.SDE("-10x", "sqrt(1+x^2)", LINE), 0, 30, 50, (-3, 3)),
    "a membrane": (lv.SDE("-(x+65)/10", "1.5", LINE), -70, 1000, 50, (-90, -40)),
    "a double well": (lv.SDE("x - x^3", "0.7", LINE), 1, 100, 101, (-3, 3)),
    "logistic with a negative g": (lv.SDE("0.005x(1000-x) - 0.01x", "-x", HALF), 1, 14, 140, (10, 5000)),
    "an oscillating g": (lv.SDE("-x", "2 + sin(x)", LINE), 0, 12, 3, (-15, 15)),
    "a jump in f": (lv.SDE("-sign(x)", "1", LINE), 0, 12, 3, (-9, 9)),
    "a kink in g": (lv.SDE("-x", "1 + abs(x)", LINE), 0, 8, 3, (-300, 300)),
    "a cusp in f": (lv.SDE("-cbrt(x)", "1", LINE), 0, 8, 3, (-7, 7)),
    "a narrow step in f": (lv.SDE("-3tanh(20x)", "1", LINE), 0, 2, 3, (-4, 4)),
}


@pytest.mark.parametrize(
    "name", some(STATIONARY, "a double well", "a hyperbolic g", "a jump in f", "a kink in g", "a membrane")
)
def test_the_long_run_has_the_stationary_law_at_any_number_of_steps(name):
    sde, x0, T, steps, span = STATIONARY[name]
    cdf, paths = stationary_cdf(sde, *span), PATHS // (4 if T >= 30 else 1)
    for count in (1, steps, 7 * steps) if SLOW else (steps,):
        assert_promise(PROMISE, paths, (sde, x0, T, count), cdf)


def test_that_test_rejects_the_same_steps_unhalved():
    sde, x0, T, steps, span = STATIONARY["a hyperbolic g"]
    with pytest.raises(AssertionError, match="CDF is off"):
        assert_promise(PROMISE, 5000, (sde, x0, T, steps), stationary_cdf(sde, *span), method="lit2")


def test_the_thorough_test_tells_a_cdf_that_is_off_by_0_007_from_one_off_by_0_003():
    """A shift of a normal law moves its CDF by at most 0.399 times as much."""
    run = lv.SDE("0", "1", LINE), 0, 1, 1
    assert_promise(PROMISE, PATHS, run, stats.norm(0.003 / 0.399).cdf, thorough=True)
    with pytest.raises(AssertionError, match="CDF is off"):
        assert_promise(PROMISE, PATHS, run, stats.norm(0.007 / 0.399).cdf, thorough=True)


def test_a_phase_slips_at_its_exact_mean_speed():
    """Stratonovich's formula, to five standard errors and the 0.005 that a shift of 0.0125 deviations makes."""
    D, tilt, T, paths = 0.32, 0.7, 1000, 20_000 if SLOW else 400

    def inner(z):
        return math.exp(-tilt * z / D) * special.i0(2 * math.sin(z / 2) / D)

    speed = D * -math.expm1(-2 * math.pi * tilt / D) / integrate.quad(inner, 0, 2 * math.pi)[0]
    x = lv.solve(lv.SDE("0.7 - sin(x)", "0.8", LINE), 0, 1.05 * T, 21, paths=paths, seed=SEED).x
    moved = x[:, -1] - x[:, 1]  # from a time when the phase has forgotten its start
    assert moved.mean() == pytest.approx(speed * T, abs=moved.std() * (0.0125 + 5 / paths**0.5))


def cir_law(kappa, theta, sigma, x0, T):
    scale = sigma**2 * -math.expm1(-kappa * T) / (4 * kappa)
    return stats.ncx2(4 * kappa * theta / sigma**2, x0 * math.exp(-kappa * T) / scale, 0, scale).cdf


@slow
@given(
    st.floats(-2, 2),
    st.sampled_from([1, 1.5, 8, 100]),
    st.floats(-4, 1),
    st.floats(-1.5, 1),
    st.integers(1, 9),
)
def test_cir_has_its_transition_law_from_fellers_limit_up(rate, ratio, start, time, steps):
    kappa, x0, T = 10**rate, 10**start, 10 ** (time - rate)
    sigma = math.sqrt(kappa / ratio)
    assert_promise(
        PROMISE, PATHS, (models.cir(kappa, 0.5, sigma), x0, T, steps), cir_law(kappa, 0.5, sigma, x0, T)
    )


@given(st.floats(-3, 0.5), st.floats(-3, 3), st.floats(0.1, 6), st.integers(1, 9))
def test_gompertz_growth_is_lognormal_however_small_the_noise(noise, start, T, steps):
    sigma, decay = 10**noise, math.exp(-T)
    law = stats.norm(start * decay - sigma**2 / 2 * (1 - decay), sigma * math.sqrt((1 - decay**2) / 2))
    run = lv.SDE("-x*log(x)", f"{sigma}x", HALF), math.exp(start), T, steps
    assert_promise(PROMISE, PATHS, run, lambda x: law.cdf(np.log(x)))


def test_a_narrow_barrier_is_not_jumped():
    """Its height is 20 in the exponent of the scale density, and it is a twentieth of a step's noise wide."""
    sde = lv.SDE("8000(x - 1)exp(-400(x - 1)^2)", "1", LINE)
    assert (ends(sde, 0, 1, 1, 5000) < 1).all()


def test_paths_that_soon_leave_a_stiff_part_are_solved():
    """Until it is near 1000, x is a martingale but for a factor exp(0.005t) at most. So a thousandth get there."""
    x = ends(lv.SDE("0.005x(1000-x) - 0.01x", "x(1000-x)", (0, 1000)), 1, 14, 14, 4000)
    assert (x > 500).sum() < stats.poisson(4).isf(1e-6)
    assert np.median(x) < 1e-300


@pytest.mark.parametrize("modes", [2, 4, 32, 256])
def test_the_two_scale_matrix_is_orthogonal_and_the_halves_add_up(modes):
    matrix = two_scale(modes)
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(2 * modes), atol=1e-13)
    first, second = matrix[:modes], matrix[modes:]
    np.testing.assert_allclose((first[0] + second[0]) / 2**0.5, np.eye(2 * modes)[0], atol=1e-12)
    area = (first[1] + second[1] + 3**0.5 * (second[0] - first[0])) / 8**0.5
    np.testing.assert_allclose(area, np.eye(2 * modes)[1], atol=1e-12)


@pytest.mark.parametrize(("parts", "modes"), [(1, 2), (1, 5), (3, 4), (12, 4)])
@pytest.mark.parametrize("order", [1.5, 2, 3])
def test_halves_lie_on_the_brownian_path_of_their_whole(order, parts, modes):
    """With dX = −εX dt + dB, X(T) is B(T) − ε∫B dt + O(ε²), however its steps are cut."""
    noise, sde = lv.Brownian(1, 2 * parts, 300, SEED, modes), lv.SDE("-1e-6x", "1", LINE)
    method = replace(DEFAULT, order=order, settings=Settings(longest=1 / 100))
    x, I = lv.solve(sde, 0, 1, 2, method, noise=noise).x[:, -1:], noise.integrals(1, 1.5)
    np.testing.assert_allclose(x, I[1,] - 1e-6 * I[1, 0], rtol=0, atol=2e-12)


@pytest.mark.filterwarnings("ignore:.*too long")
def test_a_given_step_that_cannot_be_halved_is_implicit():
    """For Y = 4√X the drift is 7.5/Y − Y, so Y₁ = Y₀ + (7.5/Y₁ − Y₁)h + ΔB is a quadratic."""
    dB, h = np.array([[-0.3], [0.2]]), 0.1
    noise = {(1,): dB, (1, 0): dB * h / 2, (1, 1, 0): 0 * dB}
    x = lv.solve(lv.SDE("2(0.5 - x)", "0.5sqrt(x)", HALF), 1e-4, h, noise=noise).x[:, -1]
    moved = 0.04 + dB[:, 0]
    y = (moved + np.sqrt(moved**2 + 4 * (1 + h) * 7.5 * h)) / (2 + 2 * h)
    np.testing.assert_allclose(x, (y / 4) ** 2, rtol=1e-9)


def test_a_halved_path_is_the_same_to_the_bit_for_any_paths_threads_and_saved_times():
    sde = models.cir(2, 0.5, 1.3)
    alone = lv.solve(sde, 0.3, 4, 6, paths=3, seed=SEED, threads=1)
    many = lv.solve(sde, 0.3, 4, 6, paths=3000, seed=SEED, threads=3, save_every=4)
    np.testing.assert_array_equal(many.x[:3], alone.x[:, [0, 4, 6]])
    assert alone.method == "lit2-adaptive"


@pytest.mark.parametrize("name", PAPER)
def test_where_no_step_is_halved_the_papers_equations_keep_the_paths_of_lit(name):
    for order, default in ((2, None), (1.5, "lit1.5-adaptive"), (3, "lit3-adaptive")):
        ours, plain = (lv.solve(*PAPER[name], 1, 10, m, 500, SEED).x for m in (default, f"lit{order}"))
        np.testing.assert_array_equal(ours, plain)


@pytest.mark.parametrize(
    ("sde", "x0"),
    [
        (lv.SDE("-2x", "1", LINE), 1),
        (lv.SDE("x - x^3", "0.7", LINE), 0.5),
        (models.verhulst(), 0.3),
        (lv.SDE("-x*log(x)", "0.5x", HALF), 0.3),
        (models.sis_recovery(), 0.5),
        (models.cir(), 0.3),
        (models.jacobi(), 0.3),
    ],
    ids=range(7),
)
def test_the_order_is_2_and_the_error_50_times_below_the_implicit_methods(sde, x0):
    """From 64 steps on. Halving shortens longer ones, which lowers their error and so flattens the slope."""
    ours = lv.convergence("lit2-adaptive", sde, x0, 1, [64, 128, 256, 512], 300, SEED)
    other = lv.convergence("lamperti-implicit", sde, x0, 1, [128, 256], 100, SEED)
    assert 1.75 < ours.order < 2.25
    assert other.errors[-1] > 50 * ours.errors[-2]


def test_integrals_that_cannot_be_halved_still_serve():
    sde, noise = models.cir(), lv.Brownian(1, 64, 200, SEED)
    for order, name in ((2, "lit2-adaptive"), (1.5, "lit1.5-adaptive"), (1, "lamperti-implicit")):
        found = lv.solve(sde, 0.3, 1, noise=noise.integrals(order=order))
        assert found.method == name
        np.testing.assert_allclose(
            found.x, lv.solve(sde, 0.3, 1, noise=noise).x, atol=0.1 * 64.0**-order * 20
        )
    wild = {word: 1e3 * value for word, value in noise.integrals(2).items() if 1 in word}
    with pytest.warns(RuntimeWarning, match="too long.*with a Brownian"):
        assert lv.solve(sde, 0.3, 10, noise=wild).inside.all()


def test_with_no_noise_it_solves_the_ordinary_equation():
    x0 = np.array([[0.01], [0.5], [3]])
    found = lv.solve(models.verhulst(2, 1, 0), x0, 30, 10)
    np.testing.assert_allclose(found.x, 1 / (1 + (1 / x0 - 1) * np.exp(-2 * found.t)), rtol=1e-9)
    dying = lv.solve(models.sis_recovery(0, 1, 0), 0.5, times=[0.3, 100])
    np.testing.assert_allclose(dying.x[0], 0.5 * np.exp(-dying.t), rtol=1e-7)
    assert lv.solve(models.allen_cahn(0), 0.5, 100, 4).inside.all()
    for f in ("-1", "x^2"):
        with pytest.raises(lv.AssumptionError, match="With g = 0"):
            lv.solve(lv.SDE(f, "0", HALF), 1, 2)
