"""On given integrals, the solver's paths are those of a 40-digit computation."""

import numpy as np
import pytest
from common import AWKWARD, PAPER

import litverify as lv
from litverify._verify.oracle import Oracle, path_error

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
