"""Propositions 1 and 2, and the paper's closed forms, at 50 digits."""

import math

import numpy as np
import pytest
from common import AWKWARD, PAPER, confirm, report, slow
from generated import EVERY_PAIR, assert_coverage, formulas, on_distinct, on_equations, simplest, table_of
from hypothesis import given

import litverify as lv
from litverify._claims.propositions import Claims
from litverify._oracles.high_precision import Oracle
from litverify._report.contents import Section, Table
from litverify._solver.equation.sde import equation_of
from litverify.strategies import Problem, equations, problems
from litverify.strategies._problems import Frame

CASES = PAPER | AWKWARD
marked = pytest.mark.litverify("The transform, at 50 digits")
FIRST_LEVEL = 10
"""Points with a smaller |s| need only the first level of tables, at under half the cost of two. The second is checked
on the fixed equations and the half-lines, and by `tox -e slow` on polynomials."""


def renamed(name):
    sde = CASES[name][0]
    return lv.SDE(*equation_of(sde).text, sde.domain, sde.params, f"Transform: {name}")


def error_of(floats):
    return floats.detail.split()[3].rstrip(",")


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
        floats = claims.floats([s for s in claims.points if abs(s) < FIRST_LEVEL])
        checks = [*claims.transform(), floats, claims.bounded()[0]]
        assert [check for check in checks if check.verdict != "pass"] == []
        return checks

    found = on_equations(holds, EVERY_PAIR, each=3)
    assert_coverage(found, 48)

    def cells(checks):
        error, bounds = checks[0].detail.split()[2], checks[-1].detail.rstrip(".").split()
        return [error, error_of(checks[-2]), bounds[1].rstrip(","), bounds[-1]]

    table = table_of(found, ["error of Φ∘Φ⁻¹", "error in float64", "sup |H|", "sup |H^(6)|"], cells)
    report(Section("The transform on generated equations", tables=[table]))


def is_periodic(problem):
    return problem.f in ("0", "1", "cos(z)") and problem.g in ("2 + sin(z)", "2 + cos(z)")


def sign_of_g(problem):
    return np.sign(problem.frame.scale * problem.frame.noise)


EXTREMES = {
    "a scale of 1e-6": {"scale": [1e-6, -1e-6]},
    "a scale of 1e6": {"scale": [1e6, -1e6]},
    "an origin of 1e-6": {"origin": [1e-6, -1e-6]},
    "an origin of 1e6": {"origin": [1e6, -1e6], "scale": [1, -1, 1e3, -1e3]},  # a smaller scale pulls it in
}
SHAPES = {
    "up to inf": ("half-line", lambda problem: problem.frame.scale > 0, EXTREMES),
    "down to −inf": ("half-line", lambda problem: problem.frame.scale < 0, EXTREMES),
    "the line": ("line", lambda problem: not is_periodic(problem), EXTREMES),
    "periodic, g > 0": ("line", lambda p: is_periodic(p) and sign_of_g(p) > 0, list(EXTREMES)[1:3]),
    "periodic, g < 0": ("line", lambda p: is_periodic(p) and sign_of_g(p) < 0, list(EXTREMES)[::3]),
}
"""The domain, what the problem must be, and the extremes that it meets. Periodic ones cost most, and share them."""
PLACES = (0.7, 2.9, 11)
"""In units of the scale. On the line they are taken on both sides, and the last is two periods of sin z away."""


def floats_of(problem):
    """At the equation's own scale, which the chart's unit may not be, and on a half-line to 1e-100 from its end."""
    claims, frame = Claims(problem.sde), problem.frame
    if (
        problem.domain == "line"
    ):  # round the zero of Φ, as quadrature from there to a far origin would not end
        centre = equation_of(problem.sde).chart.centre
        points = [claims.oracle.s(centre + side * z * frame.scale) for z in PLACES for side in (-1, 1)]
    else:
        points = [*claims.points, *(claims.oracle.s(frame.x(z)) for z in PLACES)]
    check = claims.floats(points)
    assert check.verdict == "pass", check.detail
    return check


@marked
def test_the_solvers_floats_are_right_on_half_lines_and_the_line_at_any_scale_and_origin():
    kinds = {
        f"{shape}; {extreme}": problems(domain=[domain], time=[None], **EXTREMES[extreme]).filter(fits)
        for shape, (domain, fits, extremes) in SHAPES.items()
        for extreme in extremes
    }
    found = on_distinct(floats_of, kinds, each=1)
    drawn = [problem for _, problem, _ in found]
    assert len({*map(formulas, drawn)} - {formulas(simplest(problems()))}) == len(found) >= 16
    for finite_ends in ([True, False], [False, True], [False, False]):
        frames = [p.frame for p in drawn if np.isfinite(p.sde.domain).tolist() == finite_ends]
        assert {abs(frame.scale) for frame in frames} >= {1e-6, 1e6}
        assert {abs(frame.origin) for frame in frames} >= {1e-6, 1e6}
    periodic = [p.sde for p in drawn if equation_of(p.sde).transform.period and is_periodic(p)]
    assert {np.sign(sde.g(0.0)) for sde in periodic} == {1, -1}
    rows = [[kind, error_of(check), *map(str, formulas(problem))] for kind, problem, check in found]
    table = Table(f"{len(rows)} generated equations", ["kind", "error in float64", "f", "g", "domain"], rows)
    report(Section("The transform on unbounded domains", tables=[table]))


@marked
@pytest.mark.parametrize(
    "problem",
    [
        Problem("half-line", "z", "z*(2 + 1/(1 + z))", 1, Frame(origin=1)),
        Problem("half-line", "0", "z/(1 + z^2)", 1, Frame(scale=1e-6)),
        Problem("line", "1", "2 + sin(z)", 0, Frame(drift=1e-3)),
        Problem("line", "1", "sqrt(1 + z^2)", 0, Frame(scale=1e-6, noise=100)),
        Problem("line", "cos(z)", "sqrt(1 + z^2)", 0, Frame(origin=1e6)),
    ],
    ids=[
        "rounding beside an end",
        "noise that fades",
        "a slow drift over short waves",
        "a narrow dip",
        "a far dip",
    ],
)
def test_the_chart_has_a_unit_that_serves_where_the_rates_of_f_and_g_mislead(problem):
    floats_of(problem)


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
