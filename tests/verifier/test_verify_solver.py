"""`verify_solver`, on solvers with their own loop and generator."""

import math
import random
import re
from functools import partial

import known_solvers as solvers
import numpy as np
import pytest
from common import SEED, slow, some

import litverify as lv
from litverify._verifier.verdicts.built_in import BUILT_IN
from litverify.testing import assert_solver

pytestmark = pytest.mark.litverify("The verifier")
SDE, X0, _ = BUILT_IN[0]
verify = partial(lv.verify_solver, sde=SDE, x0=X0, seed=SEED)
quickly = partial(verify, steps=[4, 8], paths=256)


def antithetic(rng, dt, n):
    return np.outer([1, -1], rng.normal(0, dt**0.5, (n + 1) // 2)).ravel()[:n]


RIGHT = {
    "plain Python on `random`": (solvers.plain_euler, {"order": 0.5}),
    "NumPy's global state, returning (t, x)": (solvers.global_milstein, {"order": 1}),
    "dW": (solvers.given_heun, {"order": 1, "calculus": "stratonovich"}),
    "a seed": (solvers.taylor(), {"order": 1.5, "weak_order": 2}),
    "antithetic pairs": (solvers.milstein(antithetic), {"order": 1}),
    "float32": (solvers.milstein(dtype=np.float32), {"order": 1}),
    "a generator of its own": (solvers.taylor(normals=solvers.box_muller), {"order": 1.5}),
}


@pytest.mark.parametrize("name", some(RIGHT, "NumPy's global state, returning (t, x)", "dW", "a seed"))
def test_a_right_solver_passes_with_its_order_and_the_global_states_are_put_back(name):
    (solver, claim), before = RIGHT[name], (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002
    result = assert_solver(solver, SDE, x0=X0, seed=SEED, **claim)
    assert result.order == pytest.approx(claim["order"], abs=0.25)
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before  # noqa: NPY002


@slow
@pytest.mark.parametrize("word", some(solvers.WORDS, (1,), (1, 0)), ids=str)
def test_an_error_of_0_2_percent_at_order_1_5_is_named_even_in_the_terms_that_tell_the_noise(word):
    result = quickly(solvers.taylor({word: 1.002}), order=1.5)
    assert list(result.wrong_terms) == [word]
    assert result.wrong_terms[word][0] / result.wrong_terms[word][1] == pytest.approx(1.002, abs=5e-5)
    assert "fail: Its noise" not in str(result)


WRONG_NOISE = {
    "a variance for a deviation": (
        solvers.milstein(lambda rng, dt, n: rng.normal(0, dt, n)),
        1,
        "variance Δt²",
    ),
    "no √dt": (solvers.milstein(lambda rng, dt, n: rng.normal(0, 1, n)), 1, "√Δt is missing"),
    "0.1% too wide": (
        solvers.milstein(lambda rng, dt, n: rng.normal(0, 1.001 * dt**0.5, n)),
        1,
        r"1\.002·Δt",
    ),
    "clipped": (solvers.milstein(lambda rng, dt, n: rng.normal(0, 1, n).clip(-4, 4) * dt**0.5), 1, "clipped"),
    "one normal for all paths": (
        solvers.milstein(lambda rng, dt, n: np.full(n, rng.normal(0, dt**0.5))),
        1,
        "Paths are not independent",
    ),
    "a wrong area": (solvers.taylor(area=(0.84 / 3) ** 0.5), 1.5, r"has 0\.84 of its right variance"),
    "three points": (solvers.three_point(), 0.5, "not normal"),
}


@pytest.mark.parametrize("name", some(WRONG_NOISE, "no √dt", "0.1% too wide", "a wrong area"))
def test_noise_of_the_wrong_law_is_told_from_a_wrong_formula(name):
    solver, order, cause = WRONG_NOISE[name]
    result = quickly(solver, order=order)
    assert (result.verdict, result.wrong_terms) == ("fail", {})
    assert re.search(
        f"fail: Its noise has the law of Brownian motion .*{cause}", " ".join(str(result).split())
    ), result


@slow
def test_a_solver_with_no_area_has_the_wrong_terms_of_order_1_5():
    assert set(quickly(solvers.taylor(area=0), order=1.5).wrong_terms) == {(1, 0), (0, 1)}


@slow
def test_a_weak_order_on_three_points_needs_their_right_chances():
    assert verify(solvers.three_point(), weak_order=2).verdict == "pass"
    assert verify(solvers.three_point(0.16), weak_order=1).verdict == "fail"
    for width, verdict in ((3**0.5, "pass"), (1.6, "fail")):
        uniform = solvers.milstein(lambda rng, dt, n, width=width: rng.uniform(-width, width, n) * dt**0.5)
        assert verify(uniform, weak_order=1).verdict == verdict


@pytest.mark.parametrize("generator", [np.random.default_rng, lambda: np.random.default_rng(42)])
def test_a_solver_that_cannot_be_replayed_is_not_failed_and_passes_once_mended(generator):
    def run(f, g, dg, x0, T, steps, paths):
        return solvers.milstein()(f, g, dg, x0, T, steps, paths, generator())

    result = quickly(run, order=1)
    assert result.verdict == "inconclusive"
    assert "take `rng`" in " ".join(str(result).split())
    assert result.untested[0] == "its order and its terms"


def test_a_solver_for_one_equation_is_verified_on_that_equation():
    def logistic(x0, dt, steps, paths, rng, half=0.5):
        x = [np.full(paths, x0)]
        for dW in rng.normal(0, dt**0.5, (steps, paths)):
            x.append(x[-1] * (1 + (1 - x[-1]) * dt + 0.5 * dW + half * 0.25 * (dW * dW - dt)))
        return np.array(x)

    check = partial(verify, sde=lv.models.verhulst(1, 1, 0.5), x0=0.3, order=1)
    assert check(logistic).verdict == "pass"
    assert list(check(partial(logistic, half=0.49), paths=10).wrong_terms) == [(1, 1)]
    with pytest.raises(lv.InputError, match="give the equation that it solves"):
        lv.verify_solver(logistic, order=1)


@slow
def test_a_multistep_solver_with_its_own_noise_is_analysed():
    def run(f, g, x0, dt, steps, paths, rng, half=0.5):
        x, before = [np.full(paths, x0)], f(x0)
        for dW in rng.normal(0, dt**0.5, (steps, paths)):
            x.append(x[-1] + (1.5 * f(x[-1]) - half * before) * dt + g(x[-1]) * dW)
            before = f(x[-2])
        return np.transpose(x)

    assert verify(run, order=0.5).verdict == "pass"
    assert list(quickly(partial(run, half=0.49), order=0.5).wrong_terms) == [(0,)]


def test_a_grid_that_is_off_by_one_is_named():
    result = quickly(
        lambda f, g, x0, T, steps: solvers.plain_euler(f, g, x0, T / (steps + 1), steps), order=0.5
    )
    assert result.verdict == "fail"
    assert "T/n long" in str(result)


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ("em", "must be a function"),
        (lambda f, g, x0, T, stepz: 0, "'stepz', which cannot be filled.*Did you mean 'steps'"),
        (lambda sde, x, dt, I: 0, "For a step function, use verify"),
        (lambda f, g, x0, steps: 0, "either t or two of"),
        (lambda f, g, x0, t: None, "returned None"),
        (lambda f, g, x0, t: t[1:], r"returned shape \(8,\). On 8 steps it must return 9 values"),
    ],
)
def test_bad_input_is_named(solver, message):
    with pytest.raises(lv.InputError, match=message):
        verify(solver, order=1)


@pytest.mark.parametrize(
    "text", ["x", "2", "abs(x)^3 - sign(x)*erf(x)/pi", "log(x)", "1/x", "exp(900x)", "x^0.5"]
)
@pytest.mark.parametrize("x", [-1.3, 0.0, 0.9])
def test_a_coefficient_at_one_float_is_that_on_an_array(text, x):
    sde = lv.SDE(text, "1", (-math.inf, math.inf))
    np.testing.assert_allclose(sde.f(x), sde.f([x])[0], rtol=1e-15)
