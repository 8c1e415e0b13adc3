"""On given integrals, the solver's paths are those of a 40-digit computation, however near an end they go.

The reference solver checks them to a share of the domain's width. This checks them to a share of their distance from
the nearer end, which floats cannot.
"""

import math

import numpy as np
import pytest
import sympy
from common import AWKWARD, PAPER
from hypothesis import given
from hypothesis import strategies as st

import litverify as lv
from litverify import reference
from litverify._oracles.high_precision import Oracle
from litverify.strategies import equations, points

pytestmark = pytest.mark.litverify("Paths at 40 digits")
ORDERS = [1, 1.5, 2, 2.5, 3, 3.5, 4]
TAILS = {
    "strong noise": (lv.models.allen_cahn(6), 0.9),
    "1e-300 from an end": (lv.models.nagumo(3), 1e-300),
    "near a double root": (AWKWARD["double root"][0], 1e-7),
    "near a rounded end": (AWKWARD["rounded ends"][0], math.pi - 1e-9),
    "where floats cancel": (AWKWARD["not polynomial"][0], 1e-20),
}


def path_error(oracle, found, order, integrals):
    """The largest error of x, beyond its rounding, and of its distance from the nearer end; over that distance."""
    s, errors = oracle.s(found.x[0, 0]), []
    y, distances = oracle.phi(s), np.minimum(*found.distance)[0]
    derivatives = [reference.H(reference.y).diff((reference.y, k)) for k in range(int(2 * order))]
    for m in range(1, found.t.size):
        H = dict(
            zip(derivatives, (sympy.Float(v, 50) for v in oracle.H(s, len(derivatives) - 1)), strict=True)
        )
        for alpha in reference.hierarchical_set(order)[1:]:
            y += (
                oracle.mp.mpf(reference.coefficient(alpha).xreplace(H).evalf(50)) * integrals[alpha][0, m - 1]
            )
        s = oracle.phi_inv(y, s)
        x, distance = float(found.x[0, m]), oracle.distance(s)
        errors.append((abs(oracle.x(s) - x) - 2 * math.ulp(x)) / distance)
        errors.append((abs(float(distances[m]) - distance) - 1e-323) / distance)
    return np.array(errors, dtype=float).max()


@pytest.mark.parametrize("name", TAILS)
def test_paths_match_the_oracle_to_1e_10_of_the_distance_from_the_nearer_end(name):
    (sde, x0), oracle = TAILS[name], Oracle(TAILS[name][0], 40)
    integrals = lv.Brownian(0.25, 5, seed=1).integrals(order=4)
    for order in ORDERS:
        found = lv.solve(sde, x0, 0.25, 5, f"lit{order}", noise=integrals)
        assert path_error(oracle, found, order, integrals) < 1e-10, order


@given(equations(), st.sampled_from(ORDERS), st.floats(1e-4, 0.1), st.integers(0, 2**32), st.data())
def test_one_step_is_the_oracles_on_generated_equations(sde, order, h, seed, data):
    integrals = lv.Brownian(h, 1, seed=seed).integrals(order=order)
    found = lv.solve(sde, data.draw(points(sde, 12)), h, 1, f"lit{order}", noise=integrals)
    assert path_error(Oracle(sde, 40), found, order, integrals) < 1e-10


def test_the_comparison_sees_a_neighbouring_order_and_a_path_that_is_lost():
    sde, integrals = PAPER["SIS"][0], lv.Brownian(0.25, 5, seed=1).integrals(order=4)
    found = lv.solve(sde, 0.3, 0.25, 5, "lit3.5", noise=integrals)
    assert path_error(Oracle(sde, 40), found, 4, integrals) > 1e-10
    found.x[0, 2] = math.nan
    assert not path_error(Oracle(sde, 40), found, 3.5, integrals) < 1e-10


def test_the_oracle_itself_gives_artanh_to_50_digits():
    oracle = Oracle(lv.models.allen_cahn(1), 50)
    for x in np.array([-1 + 2.0**-50, -0.3, 0.75]).tolist():
        assert abs(oracle.phi(oracle.s(x)) / oracle.mp.atanh(x) - 1) < 1e-50


@pytest.mark.parametrize("name", ["complex roots nearby", "double root"])
def test_the_tabulated_drift_is_right_to_1e_12_all_over_the_domain(name):
    """A step of length 1 with no noise moves Y by H."""
    sde, x0 = AWKWARD[name][0], np.linspace(0.01, 0.99, 300)
    oracle, y = Oracle(sde, 40), lv.solve(sde, x0, 1, 1, "lem", noise={(1,): np.zeros((300, 1))}).y
    exact = [float(oracle.H(oracle.s(x), 0)[0]) for x in x0.tolist()]
    np.testing.assert_allclose(y[:, 1] - y[:, 0], exact, rtol=0, atol=1e-12)
