"""On given integrals, the solver's paths are those of a 40-digit computation."""

import numpy as np
import pytest
from common import AWKWARD, PAPER

import litverify as lv
from litverify._claims.propositions import path_error
from litverify._oracles.high_precision import Oracle

TAILS = {
    "strong noise": (lv.models.allen_cahn(6), 0.9),
    "1e-300 from an end": (lv.models.nagumo(3), 1e-300),
    "near a double root": (AWKWARD["double root"][0], 1e-7),
}
CASES = PAPER | AWKWARD | TAILS


@pytest.mark.parametrize("name", CASES)
def test_paths_match_the_oracle_to_1e_10_of_the_distance_from_the_nearer_end(name):
    (sde, x0), oracle = CASES[name], Oracle(CASES[name][0], 40)
    integrals = lv.Brownian(0.25, 5, seed=1).integrals(order=4)
    for order in (1, 1.5, 2, 2.5, 3, 3.5, 4):
        found = lv.solve(sde, x0, 0.25, 5, f"lit{order}", noise=integrals)
        assert path_error(oracle, found, order, integrals) < 1e-10, order


def test_the_comparison_sees_a_neighbouring_order():
    sde, integrals = lv.models.sis(1), lv.Brownian(0.25, 5, seed=1).integrals(order=4)
    found = lv.solve(sde, 0.3, 0.25, 5, "lit3.5", noise=integrals)
    assert path_error(Oracle(sde, 40), found, 4, integrals) > 1e-10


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
