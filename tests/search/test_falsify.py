"""The search finds what the built-in equations miss, shrinks it, and leaves right code alone."""

import re

import hypothesis
import numpy as np
import pytest
from common import SEED, slow
from hypothesis import strategies as st
from hypothesis.database import InMemoryExampleDatabase

import litverify as lv
from litverify._verifier.verdicts.result import report_of
from litverify.testing import assert_not_falsified


def milstein(sde, x, dt, I, slope=None):
    slope = sde.g(x, 1) if slope is None else slope
    return x + sde.f(x) * dt + sde.g(x) * (I[1] + slope * I[1, 1])


def clipped(sde, x, dt, I):
    return np.clip(milstein(sde, x, dt, I), -8, 8)


def fixed_difference(sde, x, dt, I):
    return milstein(sde, x, dt, I, (sde.g(x + 1e-4) - sde.g(x - 1e-4)) / 2e-4)


def over_the_slope(sde, x, dt, I):
    """It is 0/0 where g' is 0."""
    slope = sde.g(x, 1)
    return x + sde.f(x) * dt + sde.g(x) / slope * np.expm1(slope * I[1] - slope**2 * dt / 2)


def capped_drift(sde, x, dt, I):
    return milstein(sde, x, dt, I) + (np.clip(sde.f(x), -1e3, 1e3) - sde.f(x)) * dt


def pasted(result, code):
    """The call that the result prints, run as a user would run it."""
    return eval(report_of(result).listings[0].text, {"lv": lv, code.__name__: code})


@pytest.mark.parametrize(
    ("step", "shows_it"),
    [
        (clipped, lambda sde, x0: abs(x0) + abs(sde.g(x0)) >= 8 and not sde.f(x0)),
        pytest.param(fixed_difference, lambda sde, x0: abs(sde.g(x0)) < 0.1, marks=slow),
        pytest.param(over_the_slope, lambda sde, x0: sde.g(x0, 1) == 0, marks=slow),
    ],
)
def test_a_step_that_passes_the_built_in_equations_fails_on_a_simple_case(step, shows_it):
    assert lv.verify(step, order=1, seed=SEED)
    result = lv.falsify(step, order=1, seed=SEED)
    assert result.verdict == "fail"
    assert shows_it(result.case["sde"], result.case["x0"]), result
    assert lv.verify(step, order=1, seed=SEED + 1, **result.case).verdict == "fail"
    assert pasted(result, step).verdict == "fail"


@slow
def test_a_cap_on_the_drift_is_found_among_large_drifts():
    result = lv.falsify(
        capped_drift, order=1, seed=SEED, vary={"scale": False, "origin": False, "drift": [1e4]}
    )
    assert result.verdict == "fail"


def loop(f, g, x0, lengths, paths, rng):
    x = [np.full(paths, float(x0))]
    for h in lengths:
        x.append(x[-1] + f(x[-1]) * h + g(x[-1]) * rng.normal(0, h**0.5, paths))
    return np.transpose(x)


def any_grid(f, g, x0, t, paths, rng):
    return loop(f, g, x0, np.diff(t), paths, rng)


def first_gap(f, g, x0, t, paths, rng):
    return loop(f, g, x0, [t[1] - t[0]] * (len(t) - 1), paths, rng)


def rounding(f, g, x0, T, dt, paths, rng):
    return loop(f, g, x0, [dt] * round(T / dt), paths, rng)


def truncating(f, g, x0, T, dt, paths, rng):
    return loop(f, g, x0, [dt] * int(T / dt), paths, rng)


def from_zero(f, g, x0, t_span, steps, paths, rng):
    return loop(f, g, x0, [t_span[1] / steps] * steps, paths, rng)


def typed_by_x0(f, g, x0, dt, steps, paths, rng):
    return loop(f, g, x0, [dt] * steps, paths, rng).astype(type(x0))


@pytest.mark.parametrize(
    ("solver", "names"),
    [
        pytest.param(first_gap, {"t"}, marks=slow),  # the manual's example has this one too
        pytest.param(truncating, {"T", "dt"}, marks=slow),
        pytest.param(from_zero, {"t0"}, marks=slow),
        pytest.param(typed_by_x0, {"x0"}, marks=slow),
    ],
)
def test_a_loop_fails_on_the_call_that_breaks_it(solver, names):
    result = lv.falsify(solver, order=0.5, seed=SEED, examples=12)
    assert set(result.case["call"]) == names
    assert pasted(result, solver).verdict == "fail"


@pytest.mark.parametrize(
    ("right", "wrong", "call"),
    [(rounding, truncating, {"T": 0.3, "dt": 0.1}), (any_grid, first_gap, {"t": [0, 0.01, 0.015, 0.016]})],
)
def test_a_call_that_is_given_must_be_right(right, wrong, call):
    sde = lv.SDE("-x", "1", ("-inf", "inf"))
    verdicts = [lv.verify_solver(code, sde, 0.5, seed=SEED, call=call).verdict for code in (right, wrong)]
    assert verdicts == ["pass", "fail"]


def in_single_precision(sde, x, dt, I):
    return milstein(sde, x, dt, I).astype(np.float32)


def tamed(sde, x, dt, I):
    return x + sde.f(x) * dt / (1 + dt**0.5 * np.abs(sde.f(x))) + sde.g(x) * I[1]


def refusing(sde, x, dt, I):
    if np.abs(x).min() > 50:
        raise ValueError("too far out")
    return milstein(sde, x, dt, I)


def beside_an_easy_case(f, g, x0):
    line = ("-inf", "inf")
    return {"vary": {"equation": [(lv.SDE("-x", "1", line), 0), (lv.SDE(f, g, line), x0)]}}


@pytest.mark.parametrize(
    ("code", "order", "options", "says"),
    [
        (milstein, 1, {}, r"The search tried \d+ cases: \d+ on the whole line"),
        (
            in_single_precision,
            1,
            beside_an_easy_case("0", "1e-7", 1),
            "1 of the search's cases, on which single",
        ),
        (tamed, 0.5, beside_an_easy_case("-x", "1000", 1000), "The search tried"),
        (refusing, 1, beside_an_easy_case("0", "1", 1000), "ValueError: too far out"),
        pytest.param(rounding, 0.5, {}, "grids and ways to call it", marks=slow),
    ],
)
def test_right_code_passes_and_is_told_what_was_tried(code, order, options, says):
    result = assert_not_falsified(code, order=order, seed=SEED, examples=12, **options)
    assert result.case is None
    assert "looked wrong" not in str(result)
    assert re.search(says, " ".join(str(result).split())), result


@slow
def test_a_kind_that_is_switched_off_is_not_drawn():
    assert lv.falsify(first_gap, order=0.5, seed=SEED, examples=5, vary={"grid": False})
    small = {"domain": ["interval"], "scale": [1, 0.01], "origin": False}
    assert lv.falsify(clipped, order=1, seed=SEED, examples=20, vary=small)


def floored_logistic(x0, dt, steps, paths, rng):
    x = [np.full(paths, x0)]
    for dB in rng.normal(0, dt**0.5, (steps, paths)):
        x.append(np.maximum(x[-1] * (1 + (1 - x[-1]) * dt + 0.3 * dB), 1e-3))
    return np.transpose(x)


def test_code_with_its_equation_built_in_has_its_starts_searched():
    sde = lv.SDE("x*(1 - x)", "0.3*x", (0, "inf"))
    result = lv.falsify(floored_logistic, sde, order=0.5, x0=0.5, seed=SEED, vary={"grid": False})
    assert result.case["sde"] is sde
    assert result.case["x0"] <= 0.005


def test_a_strategy_of_ones_own_is_shrunk_and_its_failure_is_kept_in_the_database():
    database, sde = InMemoryExampleDatabase(), lv.SDE("-x", "1", ("-inf", "inf"))
    hypothesis.settings.register_profile(
        "kept", hypothesis.settings(), database=database, phases=list(hypothesis.Phase)
    )
    hypothesis.settings.load_profile("kept")
    try:
        cases = st.integers(0, 1000).map(lambda x0: (sde, x0))
        first = lv.falsify(clipped, cases, order=1)
    finally:
        hypothesis.settings.load_profile("litverify")
    assert first.case["x0"] <= 9  # steps start at nearby states too
    assert any(database.data.values())


@slow
def test_a_system_is_searched_in_other_units():
    def euler(sde, x, dt, I):
        return x + sde.f(x) * dt + np.einsum("pdm,mp->pd", sde.g(x), [I[j + 1] for j in range(sde.m)])

    assert lv.falsify(euler, order=0.5, noise="general", seed=SEED, examples=10)
    result = lv.falsify(
        lambda sde, x, dt, I: euler(sde, x, dt, I).clip(-50, 50), order=0.5, noise="general", seed=SEED
    )
    assert np.abs(result.case["x0"]).max() >= 50


@slow
def test_an_order_of_one_and_a_half_is_not_failed_where_its_terms_vanish():
    def on_linear_drift(f, df, g, x0, dt, steps, rng):
        x = [x0]
        for u, v in rng.standard_normal((steps, 2)):
            y, area = x[-1], dt**1.5 * (u + v / 3**0.5) / 2
            x.append(y + f(y) * dt * (1 + df(y) * dt / 2) + g(y) * (u * dt**0.5 + df(y) * area))
        return x

    assert lv.verify_solver(on_linear_drift, lv.SDE("-x", "1", ("-inf", "inf")), 1.5, x0=0, seed=SEED)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"scales": [1]}}, "Did you mean 'scale'"),
        ({"vary": {"scale": 3}}, "scale=3 must be False, a list"),
        ({"vary": {"scale": [0]}}, "must not be 0"),
        ({"vary": {"domain": ["circle"]}}, "'circle' is none of"),
        ({"vary": ["scale"]}, "must be a dict"),
        ({"vary": {"domain": ["interval"], "start": [5]}}, "leaves no case"),
        ({"vary": {"equation": ["x"]}}, "must be an SDE"),
        ({"vary": {"scale": [2]}, "sde": lv.models.sis()}, "sde= fixes the equation"),
        ({"vary": {"scale": [2]}, "x0": 1}, "x0= has no meaning"),
        ({"examples": 0}, "examples=0 must be at least 1"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(lv.InputError, match=message):
        lv.falsify(milstein, order=1, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [({"dt": 1}, "must be a dict that holds"), ({"t": [0, 2, 1]}, "rise"), ({"x0": 0.5}, "in integers")],
)
def test_a_call_that_the_solver_does_not_invite_is_refused(call, message):
    with pytest.raises(lv.InputError, match=message):
        lv.verify_solver(any_grid, order=0.5, call=call)
