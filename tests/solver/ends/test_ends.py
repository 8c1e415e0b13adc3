"""Feller's test, and what `check` and `solve` say about it."""

import math

import pytest
from common import ROOT, SLOW, slow
from hypothesis import given
from hypothesis import strategies as st

import litverify as lv
from litverify._cli import main

pytestmark = pytest.mark.litverify("The ends of the domain")
HALF, LINE = (0, math.inf), (-math.inf, math.inf)
SIZES = st.floats(-3, 3).map(lambda power: 10**power)
RATIOS = st.sampled_from([1.0, 1 - 1e-9, 1 + 1e-9]) | st.floats(0.01, 0.999) | st.floats(1.001, 100)


@pytest.mark.parametrize(
    ("f", "g", "domain", "reachable"),
    [
        ("1/(2x)", "1", HALF, (False, False)),  # Bessel, dimension 2
        ("0.499/x", "1", HALF, (True, False)),
        ("0", "x^0.99", HALF, (True, False)),  # constant elasticity
        ("0", "x", HALF, (False, False)),  # tends to 0, and never gets there
        ("0", "x^2", HALF, (False, False)),  # Φ's range has an end at infinity
        ("x^2/2", "x^1.5", HALF, (False, False)),  # the 3/2 model explodes only if f > x²/2
        ("0.51x^2", "x^1.5", HALF, (False, True)),
        ("1 - x", "sqrt(2)*sqrt(x)", HALF, (False, False)),
        ("1 - x", f"{2**0.5}*sqrt(x)", HALF, (False, False)),
        ("x*log(1 + x)", "x", HALF, (False, False)),  # Osgood's integral diverges like log log
        ("x*log(1 + x)^1.2", "x", HALF, (False, True)),
        ("0", "x*sqrt(1 + log(x)^2)", HALF, (True, False)),  # ∫x/g² converges at 0
        ("-1", "x", HALF, (True, False)),
        ("-0.4 - x", "sqrt(-x)", (-math.inf, 0), (False, True)),
        ("x^3", "1", LINE, (True, True)),
        ("x^2", "1", LINE, (False, True)),
        ("x - x^3", "-1", LINE, (False, False)),
        ("sin(x)", "2 + cos(x)", LINE, (False, False)),
        ("0", "1 + x^2", LINE, (False, False)),
        ("0", "sqrt(x(1 - x))", (0, 1), (True, True)),
        ("x^2*sin(x)", "1", LINE, (None, None)),
        ("1 - x", "0.1x^0.499", HALF, (None, False)),  # the exponent decides, but only far beyond the probes
        ("0.0001 - x", "x^0.501", HALF, (None, False)),
    ],
)
def test_each_end_is_classified_as_theory_has_it(f, g, domain, reachable):
    assert lv.check(lv.SDE(f, g, domain)).reachable == reachable


@slow
@given(SIZES, SIZES, RATIOS)
def test_cir_reaches_0_exactly_when_2_kappa_theta_is_below_sigma_squared(kappa, theta, ratio):
    sde = lv.models.cir(kappa, theta, math.sqrt(2 * kappa * theta / ratio))
    assert lv.check(sde).reachable == (ratio < 1, False)
    assert (lv.solve(sde, theta, 30 / kappa, 30, paths=200, seed=0).x > 0).all()


@slow
@given(RATIOS, RATIOS, st.floats(-5, 5), st.integers(1, 10**6))
def test_wright_fisher_reaches_its_ends_exactly_when_4Nu_and_4Nv_are_below_1(lower, upper, selection, N):
    sde = lv.models.wright_fisher(lower / (4 * N), upper / (4 * N), selection / (4 * N), N)
    found = lv.check(sde)
    assert (found.reachable, found.verdict) == ((lower < 1, upper < 1), "pass")
    assert lv.solve(sde, 0.5, 10 * N, 50, paths=200, seed=0).inside.all()


@pytest.mark.parametrize(
    ("f", "g", "domain", "message"),
    [
        ("7.326(0.5 − x)", "14√x", HALF, r"x=0 is reachable.*2κθ ≥ σ².*7\.326 < 196"),
        ("0.1(1 − 2x)", "√(x(1−x)/2)", (0, 1), r"0\.2 < 0\.5.*0\.2 < 0\.5.*Both ends are reachable"),
        ("2 − 3x", "√(2 + 3x)", HALF, r"x=0 is reachable.*does not vanish.*\(-2/3, inf\)"),
        ("0", "0.3", (0, 1), "the noise does not vanish at the end x=0"),
        ("x^2", "x", HALF, "explodes.*x=inf"),
    ],
)
def test_the_implicit_methods_refusal_gives_the_condition_that_fails(f, g, domain, message):
    with pytest.raises(lv.AssumptionError, match=message):
        lv.solve(lv.SDE(f, g, domain), 0.5, 1, 10, "lamperti-implicit")


def test_an_explosion_is_refused_and_a_level_that_absorbs_follows_it_as_advised():
    with pytest.raises(lv.AssumptionError, match=r'explodes.*end the domain there, with ends="absorb"'):
        lv.solve(lv.SDE("x^2", "x", HALF), 0.5, 1, 10)
    found = lv.solve(lv.SDE("x^2", "x", (0, 100), ends="absorb"), 2, 1, 10, paths=200, seed=0)
    assert 0.3 < (found.x[:, -1] == 100).mean() < 0.95


@pytest.mark.parametrize(
    ("f", "message"),
    [("x*asinh(x)", "H' has no upper bound"), *([("x^2*sin(x)", "could not be decided")] if SLOW else [])],
)
def test_what_the_implicit_method_refuses_the_default_solves(f, message):
    with pytest.raises(lv.AssumptionError, match=f"{message}.*Use method='lit2-adaptive'"):
        lv.solve(lv.SDE(f, "1", LINE), 0.5, 1, 10, "lamperti-implicit")
    assert lv.solve(lv.SDE(f, "1", LINE), 0.5, 1, 10, paths=100, seed=0).inside.all()


def test_an_undecided_end_is_refused_only_if_paths_go_there():
    assert lv.solve(lv.SDE("1 - x", "0.1x^0.499", HALF), 0.5, 1, paths=100, seed=0).inside.all()
    with pytest.raises(lv.AssumptionError, match=r"could not be decided.*Paths come too near"):
        lv.solve(lv.SDE("0.0001 - x", "x^0.501", HALF), 0.5, 1, paths=100, seed=0)


def test_check_says_what_holds_what_applies_and_what_is_proved():
    paper, sis, gbm = map(lv.check, (lv.models.sis(), lv.models.sis_recovery(), lv.models.gbm()))
    assert (paper.assumptions, paper.default, paper.methods["lit4"]) == (
        {1: True, 2: True, 3: True},
        "lit2-adaptive",
        4,
    )
    assert (sis.assumptions, set(sis.methods.values())) == ({1: True, 2: True, 3: False}, {None})
    assert ("lit2" in sis.methods, "lit2-adaptive" in sis.methods, paper.methods["lit3-adaptive"]) == (
        False,
        True,
        3,
    )
    assert "measured, not proved" in " ".join(str(sis).split())
    assert (gbm.assumptions[1], gbm.default, gbm.methods["lit2"]) == (None, "lit2-adaptive", None)
    assert lv.check(lv.SDE("sin(x)", "2 + cos(x)", LINE)).methods["lit2"] == 2
    with pytest.raises(lv.AssumptionError, match=r"Assumption 3.*Use method='lamperti-implicit'"):
        lv.solve(lv.models.sis_recovery(), 0.5, 1, 10, "lit2")


@pytest.mark.parametrize(
    ("f", "g", "status", "shown"),
    [
        ("1 - x", "sqrt(x)", 0, "holds, as 2 ≥ 1"),
        ("1 - x", "2sqrt(x)", 0, "fails, as 2 < 4"),
        ("1", "x - 1", 1, "Solve on (0, 1) or (1, inf)"),
        ("1 + x^3*sin(x)", "x", 3, "could not be decided"),
    ],
)
def test_the_exit_status_of_check(tmp_path, capsys, f, g, status, shown):
    (tmp_path / "m.toml").write_text(f'f = "{f}"\ng = "{g}"\ndomain = [0, inf]\nx0 = 2\nT = 1')
    assert main(["check", str(tmp_path / "m.toml")]) == status
    assert shown in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("name", sorted(set(lv.models.__all__) - {"nagumo", "sis"}))
def test_each_example_file_holds_its_named_model_and_is_solved(name):
    sde, x0, T = lv.load_model(ROOT / "examples" / f"{name}.toml")
    named = getattr(lv.models, name)(**sde.params)
    assert (named.domain, named.f(0.3), named.g(0.3)) == (sde.domain, sde.f(0.3), sde.g(0.3))
    found = lv.solve(sde, x0, T, 50, paths=100, seed=0)
    assert (found.inside != (found.hit_time < math.inf)).all()
