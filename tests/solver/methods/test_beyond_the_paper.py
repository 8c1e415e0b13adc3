"""Square-root noise, inward drifts and half-lines. Each test of a law has a false-alarm rate of about 1e-6."""

import math

import known_schemes as schemes
import numpy as np
import pytest
from common import ROOT, SEED, confirm, slow, some
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import litverify as lv
from litverify import models
from litverify._claims.propositions import Claims
from litverify._cli import main
from litverify._report.contents import Check, Section, passes
from litverify._solver.equation.sde import equation_of
from litverify._solver.methods import implicit
from litverify._verifier.convergence import figures
from litverify._verifier.convergence.reference import reference_for

marked = pytest.mark.litverify("Equations beyond the paper")
HALF = (0, math.inf)
BROUGHT = {
    "SIS with recovery": (lv.SDE("0.8x(1−x) − 1.1x", "0.9x(1−x)", (0, 1)), 0.5),
    "linear noise": (lv.SDE("1 − x", "1.414x", HALF), 1.0),
    "CIR": (lv.SDE("2(0.5 − x)", "0.5√x", HALF), 0.3),
    "Wright–Fisher": (lv.SDE("1 − 2x", "√(x(1−x)/2)", (0, 1)), 0.3),
    "shifted root": (lv.SDE("2 − 3x", "√(2 + 3x)", (-2 / 3, math.inf)), 0.5),
    "negative g on the line": (lv.SDE("x − x³", "−0.5", (-math.inf, math.inf)), 0.2),
}


def end_points(sde, x0, T, steps, paths=20_000):
    return lv.solve(sde, x0, T, steps, paths=paths, seed=SEED, save_every=steps).x[:, -1]


@marked
@pytest.mark.parametrize("name", some(BROUGHT, "CIR", "SIS with recovery", "negative g on the line"))
@pytest.mark.filterwarnings("ignore:.*beyond the largest float")
@given(st.floats(-690, 30), st.floats(-12, -0.1), st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=5))
def test_the_default_method_stays_strictly_inside_for_every_increment(name, u, decades, increments):
    sde = BROUGHT[name][0]
    x0 = float(equation_of(sde).chart.x(np.array(u if name != "negative g on the line" else u / 100)))
    found = lv.solve(sde, x0, 10**decades * len(increments), noise={(1,): increments})
    assert (found.method, found.inside.all()) == ("lamperti-implicit", True)
    assert all((side > 0).all() for side in found.distance)


@marked
@pytest.mark.parametrize("name", BROUGHT)
def test_implicit_steps_solve_their_equation_at_50_digits(name):
    sde, x0 = BROUGHT[name]
    assert Claims(sde).implicit_path(x0, 2, SEED).verdict == "pass"


@marked
def test_that_check_sees_a_step_that_is_slightly_too_long(monkeypatch):
    honest = implicit._advance
    monkeypatch.setattr(implicit, "_advance", lambda tables, h, *rest: honest(tables, h * 1.000001, *rest))
    assert Claims(models.cir()).implicit_path(0.3, 2, SEED).verdict == "fail"


@marked
@pytest.mark.parametrize(("x0", "dB"), [(0.3, 0.2), (1e-300, 0), (1e-9, -4), (5, -1e5), (1e6, 30)])
def test_on_cir_the_step_is_the_root_of_a_quadratic(x0, dB):
    (kappa, theta, sigma), h = (2, 0.5, 0.5), 0.1
    a, b, c = 1 + kappa * h / 2, math.sqrt(x0) + sigma * dB / 2, (4 * kappa * theta - sigma**2) * h / 8
    wide = abs(b) + math.sqrt(b * b + 4 * a * c)
    root = wide / (2 * a) if b > 0 else 2 * c / wide
    assert lv.solve(models.cir(), x0, h, noise={(1,): [dB]}).x[0, 1] == pytest.approx(
        root**2, rel=1e-12, abs=0
    )


@marked
def test_linear_noise_stays_positive_with_dt_1_and_an_increment_of_minus_4():
    x = lv.solve(*BROUGHT["linear noise"], 1, noise={(1,): [-4.0]}).x[0, 1]
    assert math.log(x) / 1.414 - ((1 / x - 1) / 1.414 - 1.414 / 2) == pytest.approx(-4, abs=1e-12)


@marked
def test_a_step_that_is_too_long_is_refused_with_the_longest_that_is_not():
    sde = lv.SDE("3x − x³", "1", (-math.inf, math.inf))
    with pytest.raises(
        lv.InputError, match=r"dt=0\.5 is too long.*H' reaches 3\. Use dt < 0\.333333.* 7 steps"
    ):
        lv.solve(sde, 0, 2, 4, "lamperti-implicit")
    assert lv.solve(sde, 0, 2, 7, "lamperti-implicit").inside.all()


@marked
@pytest.mark.parametrize("method", ["lamperti-implicit", None])
def test_a_path_is_the_same_to_the_bit_beside_one_that_goes_far_out(method):
    sde = models.cir(1.9)
    alone = lv.solve(sde, 0.3, 1, 40, method, seed=SEED, threads=1).x[0]
    assert np.array_equal(lv.solve(sde, [0.3, 1e-200, 1e100] * 300, 1, 40, method, seed=SEED).x[0], alone)


@slow
@marked
@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e-24, 0), (1e15, 0), (1, 1e6), (1e-3, -1000)])
@pytest.mark.parametrize(
    ("f", "g", "half"),
    [
        ("z - z^3", "1", 0),
        ("-tanh(z)", "1", 0),
        ("1 - 2z", "sqrt(z)/2", 1),
        ("1/z", "1", 1),
        ("z/20", "z^2/5", 1),
    ],
)
def test_the_units_of_x_change_nothing(f, g, half, scale, shift):
    """But for which steps the default halves, since the cells of its tables follow the units."""

    def paths(scale, shift, method="lit2" if "tanh" in f else "lamperti-implicit"):
        new = (f"{scale}*({text.replace('z', f'((x - {shift})/{scale})')})" for text in (f, g))
        sde = lv.SDE(*new, (shift if half else -math.inf, math.inf))
        return (lv.solve(sde, shift + scale, 1, 20, method, paths=20, seed=SEED).x - shift) / scale

    np.testing.assert_allclose(paths(scale, shift), paths(1, 0), rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(
        paths(scale, shift, None), paths(1, 0, None), rtol=0.05**2 * 10, atol=0.05**2 * 10
    )


@marked
@pytest.mark.parametrize(
    ("f", "g", "domain", "x"),
    [
        ("50 - x + 5exp(-100(x - 50)^2)", "0.1", (-math.inf, math.inf), 50.0),
        ("50 - x + 5exp(-100(x - 50)^2)", "0.01sqrt(x)", HALF, 50.0),
        ("x(1 - x)(1 + exp(-1e7(x - 0.31)^2))", "x(1 - x)", (0, 1), 0.31),
    ],
)
def test_a_narrow_bump_in_the_drift_is_seen(f, g, domain, x):
    sde, h = lv.SDE(f, g, domain), 1e-11
    moved = lv.solve(sde, x, h, noise={(1,): [0.0], (1, 0): [0.0], (1, 1, 0): [0.0]}).x[0, 1] - x
    assert moved / h == pytest.approx(sde.f(x) - sde.g(x) * sde.g(x, 1) / 2, rel=1e-3)


@marked
def test_what_float64_cannot_hold_is_not_silent():
    with pytest.warns(RuntimeWarning, match="beyond the largest float"):
        lv.solve(models.gbm(1), 1, 1000, 10, seed=SEED)
    with pytest.raises(lv.LimitError, match="lost to rounding"):
        lv.solve(lv.SDE("1 + x(1 - x/1e30)", "sqrt(x)", HALF), 1, 1, 100, seed=SEED)
    with pytest.raises(lv.LimitError, match="cannot be tabulated"):
        lv.solve(lv.SDE("-x", "x^3", HALF), 1e-160, 5, 100, seed=SEED)


@marked
def test_a_dying_population_goes_on_dying_past_the_smallest_float():
    """log X falls at the rate r − σ²/2 = −49, give or take σ√T = 100."""
    found = lv.solve(models.verhulst(1, 1, 10), 1e-3, 100, 2000, paths=50, seed=SEED)
    assert found.inside.all()
    assert 10 * found.y[:, -1].mean() == pytest.approx(-4900, abs=100)


@marked
@pytest.mark.parametrize("method", ["lem", "lit1.5", "lit2", "lit4", "lamperti-implicit"])
def test_geometric_brownian_motion_is_exact(method):
    noise = lv.Brownian(3, 12, 100, SEED)
    found, B = lv.solve(models.gbm(0.3, 1.2), 5, 3, 12, method, noise=noise), noise.integrals(order=0.5)[1,]
    exact = 5 * np.exp((0.3 - 0.72) * found.t[1:] + 1.2 * B.cumsum(axis=1))
    np.testing.assert_allclose(found.x[:, 1:], exact, rtol=1e-12)


_SCALE = 0.25 * (1 - math.exp(-2)) / 8
LAWS = {
    "lognormal": (models.gbm(0.3, 1.2), 5, 3, 2, stats.lognorm(1.2 * 3**0.5, 0, 5 * math.exp(-0.42 * 3))),
    "noncentral chi-square": (
        *BROUGHT["CIR"],
        1,
        400,
        stats.ncx2(16, 0.3 * math.exp(-2) / _SCALE, 0, _SCALE),
    ),
    "Beta(4, 4)": (*BROUGHT["Wright–Fisher"], 4, 800, stats.beta(4, 4)),
    "Jacobi's beta": (models.jacobi(2, 0.2, 0.8, -1, 1), 0, 4, 800, stats.beta(3.75, 2.5, -1, 2)),
    "CIR's gamma": (models.cir(2, 0.5, 1), 0.5, 4, 800, stats.gamma(2, 0, 0.25)),
    "Verhulst's gamma": (models.verhulst(1, 2, 0.5), 2, 10, 1000, stats.gamma(7, 0, 0.25)),
}


@marked
@pytest.mark.parametrize("name", LAWS)
def test_the_end_point_has_the_exact_law_and_a_wider_one_has_not(name):
    *run, law = LAWS[name]
    x = end_points(*run)
    assert stats.kstest(x, law.cdf).pvalue > 1e-6
    assert stats.kstest(x * 1.3, law.cdf).pvalue < 1e-6


@pytest.mark.parametrize("name", ["SIS with recovery", "CIR", "Wright–Fisher"])
def test_the_implicit_method_has_order_1_away_from_fellers_limit(name):
    sde, x0 = BROUGHT[name]
    study = lv.convergence("lamperti-implicit", sde, x0, 1, [32, 64, 128, 256], 500, SEED)
    holds = study.interval[0] > 0.75 and study.interval[1] < 1.25 and study.used.all()
    detail, claims = figures.fitted(study.order, *study.interval), [(study, 1)]
    section = Section(name, [f"{equation_of(sde)}."], [figures.errors_figure(claims)])
    confirm([Check(f"Orders: {name}", "lamperti-implicit has order 1", passes(holds), detail)], section)


@marked
def test_lit_keeps_its_order_on_the_whole_line():
    sde = lv.SDE("sin(x)", "1 + cos(x)/3", (-math.inf, math.inf))
    assert lv.convergence("lit2", sde, 0.5, paths=300, seed=SEED).order == pytest.approx(2, abs=0.25)


@marked
def test_the_reference_knows_its_error_at_fellers_limit():
    """Its estimate is set against its true error, from the implicit method on 128 times as many steps."""
    sde = models.cir(1, 0.5, 1)
    reference = lv.convergence("lamperti-implicit", sde, 0.2, 1, [2, 4, 8], 400, SEED).reference
    noise, n = lv.Brownian(1, 128 * reference.steps, 400, SEED), reference.steps
    ours = lv.solve(sde, 0.2, 1, n, reference_for(equation_of(sde), 1), noise=noise, save_every=n // 8).x
    exact = lv.solve(sde, 0.2, 1, None, "lamperti-implicit", noise=noise, save_every=noise.steps // 8).x
    assert 0.1 < reference.error / np.sqrt(np.mean(np.abs(ours - exact).max(axis=1) ** 2)) < 10


@marked
def test_verify_judges_orders_above_1_where_no_lit_method_applies():
    sde, x0 = BROUGHT["SIS with recovery"]
    assert lv.verify(schemes.taylor(1.5), sde, 1.5, x0, seed=SEED).verdict == "pass"
    wrong = lv.verify(schemes.taylor(1, {(1, 1): 1.01}), models.cir(), 1, 0.3, paths=50, seed=SEED)
    assert wrong.wrong_terms == {(1, 1): pytest.approx((0.12625, 0.125))}


@slow
@marked
@pytest.mark.parametrize("name", ["cir", "drift_diffusion", "seasonal_sis"])
def test_the_whole_suite_passes_on_a_model_file(tmp_path, name):
    assert main(["verify", str(ROOT / "examples" / f"{name}.toml"), "--out", str(tmp_path)]) == 0
