"""A step for additive noise, run on dY = H(Y)dt + dB; and the three named methods that are built so."""

import numpy as np
import pytest
from common import SEED, examples, slow
from hypothesis import given

import litverify as lv
from litverify._solver.methods.after_the_transform import NAMED
from litverify.strategies import equations

ALLEN_CAHN = lv.models.allen_cahn(3)
SEASONAL = lv.SDE("(2 + sin(3t))*x*(1 - x)*(1 - 3x)", "(1 + cos(2t)/2)*x*(1 - x)*(1 + x)", (0, 1))


def euler(sde, x, dt, I):
    return x + sde.f(x) * dt + sde.g(x) * I[1]


def taylor(sde, x, dt, I):
    """Of order 1.5, for additive noise."""
    a, slope, b = sde.f(x), sde.f(x, 1), sde.g(x)
    return euler(sde, x, dt, I) + slope * b * I[1, 0] + (a * slope + b**2 * sde.f(x, 2) / 2) * dt**2 / 2


@pytest.mark.parametrize(
    ("sde", "x0"),
    [
        (ALLEN_CAHN, 0.3),
        (lv.SDE("(x - 2)(5 - x)(x - 3)", "-(x - 2)(5 - x)/2", (2, 5)), 2.7),
        pytest.param(lv.SDE("5", "-2 - sin(x)", ("-inf", "inf")), 0, marks=slow),
    ],
)
@pytest.mark.parametrize(("step", "method"), [(euler, "lem"), (taylor, "lit1.5")])
def test_the_taylor_steps_for_additive_noise_become_the_papers_schemes(sde, x0, step, method):
    noise = lv.Brownian(2, 200, 20, SEED)
    ours, theirs = (
        lv.solve(sde, x0, 2, method=m, noise=noise) for m in (lv.Scheme(step, transformed=True), method)
    )
    np.testing.assert_allclose(ours.y, theirs.y, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(ours.x, theirs.x, rtol=1e-9, atol=1e-9)


def test_the_state_is_kept_in_y_where_x_has_rounded_to_an_end():
    """Y drifts outward at the speed 3 − 1/3, so it ends near 27."""
    scheme = lv.Scheme(taylor, transformed=True)
    found = lv.solve(ALLEN_CAHN, 0, 10, 1000, scheme, 200, SEED, save_every=1000)
    assert found.inside.all()
    assert np.median(np.abs(found.y[:, -1])) > 20
    assert np.median(np.minimum(*found.distance)[:, -1]) < 1e-40
    summary = lv.ensemble(ALLEN_CAHN, 0, 10, 1000, scheme, 200, SEED, save_every=1000)
    assert summary.mean[-1] == pytest.approx(found.x[:, -1].mean(), abs=1e-12)


def test_it_is_verified_like_any_scheme_and_the_same_function_serves_additive_noise():
    assert lv.verify(lv.Scheme(taylor, transformed=True), order=1.5, seed=SEED)
    assert lv.verify(lv.Scheme(euler, transformed=True), order=1.5, seed=SEED).verdict == "fail"
    assert lv.verify(taylor, lv.SDE("cos(x)", "0.7", ("-inf", "inf")), order=1.5, seed=SEED)


@pytest.mark.parametrize("method", NAMED, ids=lambda method: method.name)
def test_each_named_method_has_its_orders_with_time_and_not_the_next(method):
    claims = {"order": method.order, "weak_order": method.weak_order}
    result = lv.verify(method.name, SEASONAL, x0=0.4, T=0.25, paths=200, seed=SEED, **claims)
    assert result, result
    assert result.weak_order < method.weak_order + 1
    assert result.mean_square_order < method.order + 0.75


@examples(4)
@given(equations(max_multiplicity=2, drift=True))
def test_lweak2_has_weak_order_2_on_generated_equations(sde):
    assert lv.verify("lweak2", sde, weak_order=2, T=0.25, seed=SEED)


@pytest.mark.parametrize("method", ["lrk1.5", "lweak2"])
def test_a_stage_on_a_jump_in_time_takes_the_value_of_its_own_step(method):
    """With g = x and this f, H is 1 and then 3. So Y − B is exact, and B is what the method gives where H = 0."""
    jumping, level = (
        lv.SDE(f"x*(1/2 + {H})", "x", (0, "inf")) for H in ("1 + 2*(t > 0.3)", "1e-300*(t > 0.3)")
    )
    gap = np.subtract(*(lv.solve(sde, 1, 1, 7, method, 3, SEED).y[:, -1] for sde in (jumping, level)))
    np.testing.assert_allclose(gap, 0.3 + 3 * 0.7, rtol=1e-12)


@slow
def test_the_search_and_the_repairs_take_it():
    def slipped(sde, y, dt, I):
        return y + np.clip(sde.f(y), -50, 50) * dt + sde.g(y) * I[1]

    assert lv.falsify("lrk1.5", order=1.5, seed=SEED, examples=20)
    vary = {"domain": ["interval"], "drift": [1000], "scale": False, "origin": False}
    result = lv.falsify(lv.Scheme(slipped, transformed=True), order=1, seed=SEED, examples=20, vary=vary)
    assert "lv.Scheme(slipped, transformed=True)" in str(result)
    assert result.repairs()[0].new.strip() == "return y + sde.f(y) * dt + sde.g(y) * I[1]"


@pytest.mark.parametrize("method", ["lrk1.5", lv.Scheme(euler, transformed=True)])
def test_where_an_end_can_be_reached_it_is_refused_as_the_papers_schemes_are(method):
    sde = lv.models.cir(kappa=1, theta=0.04, sigma=1)
    with pytest.raises(lv.AssumptionError, match="Use method='lit2-adaptive'"):
        lv.solve(sde, 0.04, 1, 10, method)
    assert lv.solve(sde, 0.04, 1, 10, "lit2-adaptive").x.min() >= 0


def test_what_has_no_transform_is_refused_and_a_lost_path_is_reported():
    with pytest.raises(lv.InputError, match="describe a function"):
        lv.Scheme("em", transformed=True)
    with pytest.raises(lv.InputError, match="is for scalar equations"):
        lv.verify(lv.Scheme(euler, transformed=True), order=1, noise="general")
    with pytest.warns(RuntimeWarning, match="reached inf or NaN on 1 of 1"):
        lv.solve(ALLEN_CAHN, 0, 1, 4, lv.Scheme(lambda sde, y, dt, I: y * np.nan, transformed=True))
