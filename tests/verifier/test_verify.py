"""The verifier, on schemes that are known to be right or broken."""

import re
import traceback
from functools import partial

import known_schemes as schemes
import numpy as np
import pytest
from common import PAPER, SEED, slow, some
from known_schemes import BROKEN, RIGHT, euler, milstein

import litverify as lv
from litverify._verifier.verdicts.built_in import BUILT_IN

pytestmark = pytest.mark.litverify("The verifier")
SDE, X0, _ = BUILT_IN[0]
verify = partial(lv.verify, sde=SDE, x0=X0, seed=SEED)


@pytest.mark.parametrize(
    "name",
    some(
        RIGHT,
        "clipped Euler",
        "derivative-free Milstein",
        "tamed Milstein",
        "Stratonovich Heun",
        "a two-step solver",
        "Platen's explicit 1.5",
        "lit2",
    ),
)
def test_a_right_scheme_passes_and_no_term_is_accused(name):
    scheme, order = RIGHT[name]
    result = verify(scheme, order=order)
    assert (result.verdict, result.wrong_terms, bool(result)) == ("pass", {}, True), result
    assert result.order == pytest.approx(order, abs=0.25)
    if name != "a two-step solver":
        assert result.mean_square_order == pytest.approx(order + 0.5, abs=0.1)
        assert result.mean_order > order + 0.9


SHOWS = {
    "Heun on the Itô drift": r"mix-up: the drift is off by \+gg'/2.*another process",
    "Milstein on the Stratonovich drift": "mix-up: the drift is off by −gg'/2.*another process",
    "a second stage on the next increment": "depend on each other.*earlier step|another process",
    "a correction times √h": r"I_\(1,1\) is 0,.*Δt\^0\.[3-6]",
    "Stratonovich, with the drift in its support": r"mean error in one step is \S+·Δt\^1\.5",
    "the area negated": r"I_\(1,0\) is.*mean square 1\.50",
    "the area redrawn": r"I_\(1,0\) is.*verify_solver",
    "I_(0,1) for I_(1,0)": r"I_\(1,0\) is 0,",
    "the old state dropped": "old state's share of the step is 0,",
    "clipping sold as order 1": r"Δt\^0\.[3-6].*domain is kept.*exactly on an end",
    "the root of a negative increment": "gives NaN on 500 of 500 paths",
    "a drift over dt": "diverges|gives NaN",
}


@pytest.mark.parametrize(
    "name",
    some(
        [name for name in BROKEN if "1%" not in name],
        *(
            "Heun on the Itô drift",
            "the area redrawn",
            "clipping sold as order 1",
            "the root of a negative increment",
        ),
    ),
)
def test_a_broken_scheme_fails_with_its_own_explanation(name):
    scheme, order = BROKEN[name]
    result = verify(scheme, order=order, paths=500)
    text = " ".join(str(result).split())
    assert (result.verdict, bool(result)) == ("fail", False)
    assert re.search(SHOWS.get(name, "fail: "), text), text
    assert ("mix-up" in text) == ("mix-up" in SHOWS.get(name, ""))


@pytest.mark.parametrize("word", some(schemes.A_2, (0,), (1, 1, 0)), ids=str)
def test_an_error_of_one_percent_in_any_coefficient_is_named(word):
    result = verify(schemes.taylor(2, {word: 1.01}), order=2, paths=5)
    exact = float(schemes.coefficients(SDE, X0)[word])
    assert result.verdict == "fail"
    assert result.wrong_terms == {word: pytest.approx((1.01 * exact, exact), rel=1e-4)}


def test_no_term_vanishes_on_the_built_in_equations_and_both_are_used():
    for sde, x0, _ in BUILT_IN:
        assert min(map(abs, schemes.coefficients(sde, x0).values())) > 0.1
    text = str(lv.verify(milstein, order=1, seed=SEED))
    assert all(model.sde.name in text for model in BUILT_IN)


def test_a_term_that_vanishes_at_the_start_is_found_beside_it():
    result = verify(schemes.taylor(1, {(1, 1): 1.01}), sde=PAPER["Allen–Cahn"][0], x0=0, order=1, paths=5)
    assert list(result.wrong_terms) == [(1, 1)]


@slow
def test_single_precision_is_no_fault_and_hides_no_gross_one():
    for step, verdict in ((milstein, "pass"), (euler, "fail")):
        assert verify(lambda *args, step=step: step(*args).astype(np.float32), order=1).verdict == verdict


@slow
def test_small_noise_or_a_short_time_hides_no_term():
    for sde, T in ((lv.models.sis(0.001), 1), (lv.models.sis(1), 1e-12)):
        result = verify(schemes.taylor(1, {(1, 1): 1.01}), sde=sde, x0=0.3, T=T, order=1, paths=50)
        assert (result.verdict, list(result.wrong_terms)) == ("fail", [(1, 1)])
        assert verify(milstein, sde=sde, x0=0.3, T=T, order=1).verdict == "pass"


def test_an_order_between_the_halves_does_not_pass_for_the_one_above():
    def damped(sde, x, dt, I):
        return x + (milstein(sde, x, dt, I) - x) / (1 + dt**0.8 * x * x)

    assert verify(damped, order=1, paths=200).verdict != "pass"


@pytest.mark.parametrize(("scheme", "order"), [("te", 0.5), (schemes.tamed_milstein, 1)])
def test_taming_on_large_values_needs_shorter_steps_and_is_no_fault(scheme, order):
    result = verify(scheme, sde=lv.models.verhulst(1, 1e4), x0=5000, order=order, paths=100)
    assert (result.verdict, result.wrong_terms) == ("inconclusive", {})


def test_euler_has_order_1_for_additive_noise_on_the_whole_line():
    result = verify(euler, sde=lv.SDE("-x", "1", ("-inf", "inf")), order=1, paths=200)
    assert (result.verdict, result.keeps_domain) == ("pass", True)


@slow
def test_five_paths_never_fail_a_right_scheme():
    for seed in range(SEED, SEED + 8):
        result = verify(milstein, order=1, paths=5, seed=seed)
        assert result.verdict == "pass" or (result.verdict == "inconclusive" and "paths=500" in str(result))


def test_steps_that_are_too_long_are_inconclusive_with_advice():
    result = verify(milstein, sde=lv.models.allen_cahn(3), x0=0.3, order=1, steps=[2, 4, 8, 16])
    assert result.verdict == "inconclusive"
    assert "steps=[8, 16, 32, 64]" in " ".join(str(result).split())


def test_a_counterexample_does_leave_the_domain_and_can_decide_the_verdict():
    result = verify(milstein, order=1, keep_domain=True)
    x, dt, increments = result.counterexample
    assert (result.verdict, result.keeps_domain, result.wrong_terms) == ("fail", False, {})
    assert abs(x) < 1 < abs(milstein(SDE, x, dt, increments | {1: increments[1,]}))
    assert increments[1, 1] == pytest.approx((increments[1,] ** 2 - dt) / 2)
    kept = verify("lem", keep_domain=True)
    assert (kept.verdict, kept.keeps_domain, kept.counterexample) == ("pass", True, None)


def test_a_scheme_may_refuse_long_steps():
    def careful(sde, x, dt, I):
        assert dt < 0.5
        return schemes.clipped(sde, x, dt, I)

    result = verify(careful, order=0.5, keep_domain=True)
    assert (result.verdict, result.keeps_domain) == ("inconclusive", None)
    assert "AssertionError" in str(result)


def test_a_whole_path_solver_in_stratonovich_form_is_analysed_like_its_step():
    assert verify(schemes.whole_heun, order=1, whole_path=True, calculus="stratonovich").verdict == "pass"
    assert list(verify(schemes.whole_heun, order=1, whole_path=True, paths=5).wrong_terms) == [(0,)]


def test_an_exception_in_the_users_code_keeps_its_traceback():
    def typo(sde, x, dt, I):
        return x + {}["drift"]

    with pytest.raises(KeyError, match="drift") as caught:
        verify(typo, order=1)
    assert traceback.extract_tb(caught.value.__traceback__)[-1].name == "typo"


def test_the_result_writes_its_report_and_shows_in_a_notebook(tmp_path):
    result = verify(lv.Scheme(euler, name="<b>mine</b>"), order=1, seed=None, paths=50)
    page = result.write(tmp_path).read_text("utf-8")
    assert "The coefficient of I_(1,1) is 0" in page
    assert "<b>" not in page + result._repr_html_()
    assert verify(euler, order=1, seed=result.seed, paths=50).order == result.order


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"order": None}, "Give the strong order"),
        ({"order": 0.7}, "order=0.7 must be one of"),
        ({"sde": None}, "x0=0.5 needs an equation"),
        ({"x0": 2}, "x0=2.0 must lie strictly inside"),
        ({"calculus": "strat"}, "calculus='strat'"),
        ({"steps": 16}, "must be a list"),
        ({"scheme": lambda x, dt: x}, r"must take the arguments \(sde, x, dt, I\)"),
        ({"scheme": lambda sde, x, dt, I: None}, "returned None"),
        ({"whole_path": True, "scheme": lambda sde, x, t, I: x}, "for each path and time"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(lv.InputError, match=message):
        verify(**{"scheme": euler, "order": 1} | change)


def test_the_interval_for_the_slope_covers_its_large_sample_value():
    """Coverage of 90% would give fewer than 22 of 35 with probability 5e-6."""
    study = partial(lv.convergence, "lem", SDE, X0, 1, [4, 8, 16])
    truth = study(20_000, SEED).order
    intervals = [study(300, SEED + 1 + k).interval for k in range(35)]
    assert sum(low < truth < high for low, high in intervals) >= 22
    assert np.median(np.diff(intervals)) < 0.25
