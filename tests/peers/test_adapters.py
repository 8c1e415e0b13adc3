"""The adapters against the installed libraries: tox -e peers."""

import diffrax
import jax
import known_schemes as schemes
import numpy as np
import pytest
import sdeint
from common import SEED

import litverify as lv
from litverify import adapters
from litverify.testing import assert_order

SDE = lv.SDE("(1 - x^2)(sin(x) + erf(x)/3 - 0.2)", "0.6(1 - x^2)sqrt(1 + x^2)/2^0.5", (-1, 1))


@pytest.mark.parametrize(
    ("adapted", "written"),
    [
        (adapters.diffrax(diffrax.Euler()), schemes.euler),
        (adapters.diffrax(diffrax.ItoMilstein), schemes.milstein),
        (adapters.diffrax(diffrax.Heun()), schemes.stratonovich(schemes.heun)),
        (adapters.torchsde("euler"), schemes.euler),
        (adapters.torchsde("milstein"), schemes.milstein),
        (adapters.torchsde("milstein", "stratonovich"), schemes.milstein),
        (adapters.torchsde("heun"), schemes.stratonovich(schemes.heun)),
        (adapters.sdeint("itoEuler"), schemes.euler),
        (adapters.sdeint(sdeint.stratHeun), schemes.stratonovich(schemes.heun)),
    ],
    ids=lambda scheme: getattr(scheme, "name", ""),
)
def test_a_library_gives_the_paths_of_the_same_scheme_written_out(adapted, written):
    """Ten steps of 0.1 fall short of 1 in floats, which makes torchsde take an eleventh."""
    noise = lv.Brownian(1, 10, 7, SEED)
    found, expected = (lv.solve(SDE, 0.3, 1, method=method, noise=noise).x for method in (adapted, written))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13)
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize("adapted", [adapters.diffrax(diffrax.SlowRK()), adapters.torchsde("srk")], ids=str)
def test_the_space_time_area_is_handed_over_rightly(adapted):
    assert assert_order(adapted, SDE, 1.5, x0=0.3, seed=SEED).mean_square_order == pytest.approx(2, abs=0.1)


def test_sdeints_double_integrals_are_handed_over_rightly():
    assert_order(adapters.sdeint("stratSRS2"), SDE, 1, x0=0.3, paths=60, seed=SEED)
    found = lv.convergence(adapters.sdeint("itoSRI2"), SDE, 0.3, paths=100, seed=SEED)
    assert found.interval[0] > 0.75


def test_a_claim_above_a_solvers_order_fails():
    result = lv.verify(adapters.torchsde("milstein"), SDE, 1.5, x0=0.3, seed=SEED)
    assert result.verdict == "fail"
    assert result.wrong_terms[1, 1, 1][0] == 0


@pytest.mark.parametrize(
    ("adapter", "argument"), [("diffrax", diffrax.Tsit5()), ("torchsde", "rk4"), ("sdeint", sdeint.itoint)]
)
def test_what_cannot_be_adapted_is_named(adapter, argument):
    with pytest.raises(lv.InputError, match=adapter):
        getattr(adapters, adapter)(argument)
