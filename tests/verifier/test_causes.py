"""A cause is named only if it gives the numbers at every state."""

import re
from functools import partial

import numpy as np
import pytest
from common import SEED, some
from known_paths import LINE, Run, euler

import litverify as lv
from litverify._verifier.verdicts.built_in import BUILT_IN

pytestmark = pytest.mark.litverify("The verifier")
SDE, X0, _ = BUILT_IN[0]
verify = partial(lv.verify, sde=SDE, x0=X0, order=1, paths=20, seed=SEED)


def causes(result):
    assert result.verdict == "fail"
    return re.findall(
        r"(?:That|It also) fits (.*?)(?=It also fits| fail:| pass:|$)", " ".join(str(result).split())
    )


def milstein(term=lambda g, slope, dB, dt: g * slope * (dB**2 - dt) / 2, f=lambda f, x: f):
    def step(sde, x, dt, I):
        return x + f(sde.f(x), x) * dt + sde.g(x) * I[1] + term(sde.g(x), sde.g(x, 1), I[1], dt)

    return step


SLIPS = {
    "no −dt": (milstein(lambda g, s, w, h: g * s * w**2 / 2), ["a forgotten −dt", "Stratonovich mix-up"]),
    "+dt": (
        milstein(lambda g, s, w, h: g * s * (w**2 + h) / 2),
        ["+dt for −dt", "correction with the wrong sign"],
    ),
    "no ½": (milstein(lambda g, s, w, h: g * s * (w**2 - h)), ["a forgotten ½"]),
    "no g": (milstein(lambda g, s, w, h: s * (w**2 - h) / 2), ["g' where g·g' belongs"]),
    "no square": (milstein(lambda g, s, w, h: g * s * (w - h) / 2), ["ΔB in place of ΔB²"]),
    "0.49": (milstein(lambda g, s, w, h: 0.49 * g * s * (w**2 - h)), ["0.98 times the right one"]),
    "a drift 1% off": (milstein(f=lambda f, x: 1.01 * f), ["1.01 times the equation's"]),
    # At x0 = 0.5 each of these has the numbers of a usual slip, and elsewhere it has not.
    "negated at x0 alone": (milstein(f=lambda f, x: f * (1 - 4 * x)), []),
    "doubled at x0 alone": (milstein(lambda g, s, w, h: g * s * (w**2 - h) * g / 0.525), []),
}


@pytest.mark.parametrize("name", SLIPS)
def test_single_steps_name_the_slips_that_fit_and_no_other(name):
    step, expected = SLIPS[name]
    named = causes(verify(step))
    assert len(named) == len(expected), named
    assert all(words in text for words, text in zip(expected, named, strict=True)), named


def test_a_step_that_is_not_shaped_like_milstein_s_is_first_told_of_its_correction():
    gbm = lv.SDE("0.3x", "0.4x", (0, "inf"))
    named = causes(verify(lambda sde, x, dt, I: x * np.exp(0.3 * dt + 0.4 * I[1]), sde=gbm))
    assert ["Stratonovich" in named[0], "log x that lacks" in named[1]] == [True, True]


def test_the_drift_is_not_blamed_for_the_term_in_the_squared_increment():
    result = verify(milstein(lambda g, s, w, h: 0.4 * g * s * w**2), calculus="stratonovich")
    assert "ΔB² alone" in causes(result)[0]
    assert "The coefficient of I_(0) is" not in " ".join(str(result).split())


@pytest.mark.parametrize("slip", ["time", "weight"])
def test_the_time_is_blamed_for_a_stage_s_time_and_not_for_its_weight(slip):
    def sra1(sde, x, dt, I, t):
        """Rößler's scheme for additive noise."""
        reach, later = (1.5, 0) if slip == "time" else (1.4, 0.75)
        area, before, after = I[1, 0] / dt, sde.g(x, t=t), sde.g(x, t=t + dt)
        stage = x + 0.75 * sde.f(x, t=t) * dt + reach * after * area
        drift = (sde.f(x, t=t) + 2 * sde.f(stage, t=t + later * dt)) / 3
        return x + drift * dt + after * (I[1] - area) + before * area

    named = causes(verify(sra1, sde=lv.SDE("sin(x + t)", "1 + sin(t)/2", LINE), order=1.5))
    assert ["∂f/∂t" in text for text in named] == ([True] if slip == "time" else [])


OU = lv.SDE("2(1 - x)", "0.5", LINE)
LOUD = lv.SDE("2(1 - x)", "400", LINE)
PATHS = {
    "the sign": (Run(OU, 0, euler(lambda x, t: -2 * (1 - x), lambda x, t: 0.5)), "the wrong sign"),
    "nearly the sign": (
        Run(OU, 0, euler(lambda x, t: -2.5 * (1 - x), lambda x, t: 0.5)),
        "times the equation's",
    ),
    "√g": (Run(LOUD, 0, euler(lambda x, t: 2 * (1 - x), lambda x, t: 20)), "√g in place of g"),
    "a seventh of √g": (Run(LOUD, 0, euler(lambda x, t: 2 * (1 - x), lambda x, t: 20 / 7)), "a wrong scale"),
}


@pytest.mark.parametrize("name", some(PATHS, "nearly the sign", "√g", "a seventh of √g"))
def test_paths_name_a_slip_only_where_it_has_their_size(name):
    run, expected = PATHS[name]
    x, _ = run.paths(np.random.default_rng(SEED), 1000)
    [named] = causes(lv.verify_paths(x, run.sde, run.t))
    assert expected in named
