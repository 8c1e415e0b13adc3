"""The transform against closed forms, and the refusal of equations that break an assumption."""

import math

import numpy as np
import pytest

import litverify as lv

EPS = np.finfo(float).eps


def test_the_transform_of_a_simple_root_is_artanh_into_the_far_tails():
    sde, y = lv.models.allen_cahn(2), np.array([-170, -20, -3, -1e-3, 0, 0.4, 9, 170])
    np.testing.assert_allclose(sde.phi_inv(y), np.tanh(2 * y), atol=4 * EPS)
    lower, upper = sde.distance(y)
    np.testing.assert_allclose(lower, 2 / (1 + np.exp(-4 * y)), rtol=1e-12)
    np.testing.assert_allclose(upper, 2 / (1 + np.exp(4 * y)), rtol=1e-12)
    assert list(sde.phi([-1, 0, 1])) == [-math.inf, 0, math.inf]


def test_the_transform_of_a_double_root_is_right_300_decades_out():
    x = np.array([1e-300, 1e-100, 1e-9, 0.3, 0.9, 1 - 1e-12])
    sde, expected = lv.SDE("0", "x^2(1 - x)", (0, 1)), np.log(x / (1 - x)) - 1 / x + 2
    np.testing.assert_allclose(sde.phi(x), expected, rtol=1e-12)
    np.testing.assert_allclose(sde.phi_inv(expected), x, rtol=1e-12)


def test_an_end_that_matches_its_root_to_rounding_is_that_root():
    sde = lv.SDE("sin(2x)", "sin(x)", (0, math.pi))  # Φ = log tan(x/2), H = 3cos(x)/2
    np.testing.assert_allclose(sde.distance(300.0)[1], 2 * math.exp(-300), rtol=1e-12)
    np.testing.assert_allclose(sde.H([-300, 0.5, 300]), -1.5 * np.tanh([-300, 0.5, 300]), rtol=1e-13)


@pytest.mark.parametrize(
    ("f", "g", "domain"),
    [
        ("0.3x - x^2", "0.1*3*x - x^2", (0, 0.1 * 3)),
        ("0", "x^2 - 2", (-math.sqrt(2), math.sqrt(2))),
        ("x(1 - x^2)", "(1 - x^2)sin(x)/x", (-1, 1)),
        ("0", "exp(-1/x)(1 - x)", (0, 1)),
        ("x^3 - 0.9x^2 + 0.15x - 0.007", "x^3 - 0.9x^2 + 0.15x - 0.007", (0.1, 0.7)),
    ],
)
def test_admissible_equations_in_disguise_are_solved(f, g, domain):
    x0 = domain[0] + 0.6 * (domain[1] - domain[0])
    assert lv.solve(lv.SDE(f, g, domain), x0, 1, 8, "lit2", paths=20, seed=0).inside.all()


@pytest.mark.parametrize(
    ("f", "g", "assumption", "message"),
    [
        ("abs(x - 0.3)x(1 - x)", "x(1 - x)", 1, r"f' is not continuous at x=0.3 "),
        ("x^1.5(1 - x)", "x(1 - x)", 1, r"f'' tends to inf at the end x=0"),
        ("x(1 - x)/(x - 0.6)", "x(1 - x)", 1, r"f is not continuous at x=0.6 "),
        ("0", "0.3", 2, r"does not vanish at the end x=0: g\(0\) = 0.3"),
        ("0", "x(1 - x)(x - 0.5)", 2, r"g\(0.5\) = 0 inside domain=\(0, 1\).*Solve on \(0, 0.5\) or"),
        ("0", "x(1 - x)(x - 0.3)^2", 2, r"g\(0.3\) = 0 inside"),
        ("0", "x(1 - x)(x - 0.3)(x - 0.3001)", 2, r"g\(0.30*1?\) = 0 inside"),
        ("0", "sqrt(x(1 - x))", 2, "1/g is integrable at the end x=0"),
        ("0", "0", 2, "= 0 inside"),
        ("1 - x", "x(1 - x)", 3, "f/g tends to inf at the end x=0, where f = 1 and g = 0"),
        ("x(1 - x)", "x(1 - x)^2", 3, "f/g tends to inf at the end x=1"),
    ],
)
def test_a_lit_method_names_the_assumption_the_place_and_the_value(f, g, assumption, message):
    sde = lv.SDE(f, g, (0, 1))
    with pytest.raises(lv.AssumptionError, match=f"Assumption {assumption} fails: .*{message}") as caught:
        lv.solve(sde, 0.7, 1, 4, "lit2", seed=0)
    assert caught.value.assumption == assumption
    assert lv.solve(sde, 0.7, 1e-4, 4, "em", seed=0).x.shape == (1, 5)


def test_each_order_asks_only_for_the_derivatives_that_it_needs():
    sde = lv.SDE("abs(x - 0.5)^3*x(1 - x)", "x(1 - x)", (0, 1))  # f is C², not C³
    assert lv.solve(sde, 0.4, 1, 4, "lem", seed=0).inside.all()
    with pytest.raises(lv.AssumptionError, match="f''' is not continuous"):
        lv.solve(sde, 0.4, 1, 4, "lit1.5", seed=0)


def test_phi_refuses_a_point_outside_the_domain():
    with pytest.raises(lv.InputError, match=r"x=1.5 is outside domain=\(0, 1\)"):
        lv.models.sis().phi([0.5, 1.5])


def test_a_drift_that_no_table_can_hold_is_refused():
    sde = lv.SDE("x(1 - x)sin(1e5 x)", "x(1 - x)", (0, 1))
    with pytest.raises(lv.LimitError, match=r"too quickly.*method='em'"):
        lv.check(sde)
    assert lv.solve(sde, 0.5, 1e-3, 4, "em", seed=0).inside.all()
