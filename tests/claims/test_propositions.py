"""Propositions 1 and 2, and the paper's closed forms, at 50 digits."""

import math

import numpy as np
import pytest
from common import AWKWARD, PAPER, confirm, report, slow
from generated import EVERY_PAIR, assert_coverage, on_equations, table_of
from hypothesis import given

import litverify as lv
from litverify._claims.propositions import Claims
from litverify._oracles.high_precision import Oracle
from litverify._report.contents import Section
from litverify._solver.equation.sde import equation_of
from litverify.strategies import equations

CASES = PAPER | AWKWARD
marked = pytest.mark.litverify("The transform, at 50 digits")


def renamed(name):
    sde = CASES[name][0]
    return lv.SDE(*equation_of(sde).text, sde.domain, sde.params, f"Transform: {name}")


@pytest.mark.parametrize("name", CASES)
def test_phi_inverse_is_a_lipschitz_bijection_and_H_is_bounded(name):
    claims = Claims(renamed(name))
    bounded, table = claims.bounded()
    sections = [Section(f"Bounds: {name}", tables=[table])] if name in PAPER else []
    confirm([*claims.transform(), claims.floats(), bounded], *sections)


@marked
def test_the_same_holds_on_generated_equations():
    def holds(sde):
        claims = Claims(sde)
        assert claims.oracle.exact_ends
        checks = [*claims.transform(), claims.bounded()[0]]
        assert [check for check in checks if check.verdict != "pass"] == []
        return checks

    found = on_equations(holds, EVERY_PAIR, each=3)
    assert_coverage(found, 40)

    def cells(checks):
        error, bounds = checks[0].detail.split()[2], checks[-1].detail.rstrip(".").split()
        return [error, bounds[1].rstrip(","), bounds[-1]]

    table = table_of(found, ["error of Φ∘Φ⁻¹", "sup |H|", "sup |H^(6)|"], cells)
    report(Section("The transform on generated equations", tables=[table]))


@slow
@marked
@given(equations())
def test_the_solvers_floats_are_right_on_generated_equations(sde):
    check = Claims(sde).floats()
    assert check.verdict == "pass", check.detail


@marked
def test_the_bounds_reported_are_the_true_ones():
    # H = 2 tanh y, so H' peaks at 2, |H''| at 8/√27 and |H'''| at 4.
    rows = Claims(lv.models.allen_cahn(1), 3).bounded()[1].rows
    expected = [[-2, 2, 2], [0, 0, 2], [0, 0, 8 / 27**0.5], [0, 0, 4]]
    np.testing.assert_allclose(np.array(rows, dtype=float)[:, 1:], expected, rtol=5e-4)


@marked
@pytest.mark.parametrize(
    ("f", "g", "end"),
    [
        ("0.8x(1 - x) - 1.1x", "x(1 - x)", 1),
        ("x(1 - x)", "x^2(1 - x)", 0),
        ("x log(x)(1 - x)", "x(1 - x)", 0),
        ("x(1 - x)(300 + log(x))", "x(1 - x)", 0),
        ("x(1 - x)(1e9 + log(1 - log(1 - x)))", "x(1 - x)", 1),
        ("(x + 1e-70)(1 - x)", "x(1 - x)", 0),
    ],
)
def test_the_boundedness_check_fails_where_f_over_g_is_unbounded(f, g, end):
    check, _ = Claims(lv.SDE(f, g, (0, 1)), 2).bounded()
    assert check.verdict == "fail"
    assert f"H^(0) toward x={end}" in check.detail
    assert f"toward x={1 - end}" not in check.detail


@marked
@pytest.mark.parametrize(("f", "verdict"), [("1", "fail"), ("sin(x)", "fail"), ("sin(x)^3", "pass")])
def test_it_follows_a_double_root_that_the_end_only_rounds(f, verdict):
    check, _ = Claims(lv.SDE(f, "sin(x)^2", (0, math.pi)), 2).bounded()
    assert check.verdict == verdict
    assert ("toward x=3.14159" in check.detail) == (verdict == "fail")


@marked
@pytest.mark.parametrize(
    ("f", "g", "reason"),
    [
        ("x(1 - x)(300 + log(x)sin(log(x)))", "x(1 - x)", "neither settles nor grows toward x=0"),
        ("x(1 - x)sin(1/x)", "x(1 - x)", None),
        ("x(1 - x)/(x - 0.31)", "x(1 - x)", "a pole, near x=0.31"),
        ("x(1 - 0.3333333333333333*3x)", "x(1 - x)", "exact fractions"),
    ],
)
def test_what_it_cannot_decide_is_no_pass(f, g, reason):
    check, _ = Claims(lv.SDE(f, g, (0, 1)), 1).bounded()
    assert check.verdict != "pass"
    assert reason is None or (check.verdict, reason in check.detail) == ("inconclusive", True)


@marked
def test_exact_fractions_decide_it_as_advised():
    assert Claims(lv.SDE("x(1 - (1/3)*3x)", "x(1 - x)", (0, 1)), 1).bounded()[0].verdict == "pass"


@marked
def test_one_value_that_is_nan_is_not_passed_over(monkeypatch):
    monkeypatch.setattr(Oracle, "g", lambda self, s, g=Oracle.g: self.mp.nan if 8 < s < 10 else g(self, s))
    assert list(Claims(lv.models.sis(1)).transform())[1].verdict == "fail"


@marked
def test_the_other_checks_reject_a_transform_that_is_slightly_wrong(monkeypatch):
    sde, H, slope = lv.models.sis(1), lv.SDE.H, Oracle.slope
    monkeypatch.setattr(lv.SDE, "H", lambda self, y, k: H(self, y, k) * (1 + 1e-8 * (k == 6)))
    assert Claims(sde).floats().verdict == "fail"
    monkeypatch.setattr(Oracle, "slope", lambda self, s: slope(self, s) * 0.98)
    monkeypatch.setattr(Oracle, "phi_inv", lambda self, y, near: y * 0.999)
    assert [check.verdict for check in Claims(sde).transform()] == ["fail"] * 3


@marked
@pytest.mark.parametrize("lam", [1, 2, 3.5])
@pytest.mark.parametrize("name", PAPER)
def test_the_papers_closed_forms(name, lam):
    """The paper's Y has noise λ, so it is λ times ours, and its H^(k) is λ^(1−k) times ours."""
    sde = {"Allen–Cahn": lv.models.allen_cahn, "Nagumo": lv.models.nagumo, "SIS": lv.models.sis}[name](lam)
    oracle = Oracle(sde, 50)
    for point in (0.125, 0.625, 1 - 2.0**-10):
        mp, s, x = oracle.mp, oracle.s(point), oracle.mp.mpf(point)
        if name == "Allen–Cahn":
            y, g, slope, rate, start = mp.atanh(x), 1 - x * x, -2 * x, 1 + lam**2, 0
        else:
            y, g, slope = mp.log(x / (1 - x)), x * (1 - x), 1 - 2 * x
            rate, start = (lam**2, 1 - lam**2 / 2) if name == "SIS" else (1 + lam**2, -0.25 - lam**2 / 2)
        printed = [y, start + rate * x, rate * g, rate * slope * g]
        exact = [oracle.phi(s) * lam, *(v * mp.mpf(lam) ** (1 - k) for k, v in enumerate(oracle.H(s, 2)))]
        ours = [sde.phi(point) * lam, *(sde.H(sde.phi(point), k) * lam ** (1.0 - k) for k in range(3))]
        assert max(abs(a / b - 1) for a, b in zip(exact, printed, strict=True)) < 1e-48
        np.testing.assert_allclose(ours, np.array(printed, dtype=float), rtol=1e-13)
