"""A message that suggests a way out is followed here, and gives a result. Others are followed beside their feature."""

import math
import re
import warnings

import known_solvers as solvers
import numpy as np
import pytest
from closed_forms import HALF, LINE
from known_schemes import heun, milstein

import litverify as lv
from litverify import models

SIS, CIR, WALL = models.sis(), models.cir(0.5, 0.04, 1), lv.SDE("0", "1", HALF)
NOISE = lv.Brownian(1, 8, 20, seed=0)


def solve(sde, x0=0.5, T=1, steps=8, method=None, **more):
    return lv.solve(sde, x0, T, steps, method, **{"paths": 20, "seed": 0} | more)


def ends_of(match):
    return match[1], match[2]


ADVICE = {
    # What goes wrong, the advice in its message, and that advice followed
    "a step that is too long for the implicit method": (
        lambda: solve(lv.SDE("20x(1 - x^2)", "1", LINE), method="lamperti-implicit"),
        r"which is (\d+) steps or more",
        lambda match: solve(
            lv.SDE("20x(1 - x^2)", "1", LINE), steps=int(match[1]), method="lamperti-implicit"
        ),
    ),
    "a method that does not apply": (
        lambda: solve(models.cir(), method="lit2"),
        r"Use method='(\S+)' for order 1, or the default, method='(\S+)'",
        lambda match: [solve(models.cir(), method=name) for name in match.groups()],
    ),
    "a zero of g": (
        lambda: solve(lv.SDE("x(1 - x)", "x(1 - x)", HALF)),
        r"Solve on \((\S+), (\S+)\) or",
        lambda match: solve(lv.SDE("x(1 - x)", "x(1 - x)", ends_of(match))),
    ),
    "an undeclared end": (
        lambda: solve(WALL),
        r'ends="(\w+)" or ends="(\w+)"',
        lambda match: [solve(lv.SDE("0", "1", HALF, ends=word)) for word in match.groups()],
    ),
    "a domain that stops short of g's zero": (
        lambda: solve(lv.SDE("2 - 3x", "sqrt(2 + 3x)", HALF)),
        r"try the domain \((\S+), (\S+)\)",
        lambda match: solve(lv.SDE("2 - 3x", "sqrt(2 + 3x)", ends_of(match))),
    ),
    "an end that cannot reflect": (
        lambda: solve(lv.SDE("0", "sqrt(x)", HALF, ends="reflect")),
        "Leave ends out",
        lambda _: solve(lv.SDE("0", "sqrt(x)", HALF)),
    ),
    "a start on an end": (
        lambda: solve(models.cir(), 0, method="lamperti-implicit"),
        "Use the default method",
        lambda _: solve(models.cir(), 0),
    ),
    "tol near an end": (
        lambda: solve(CIR, steps=None, tol=1e-3),
        "give steps in place of tol",
        lambda _: solve(CIR),
    ),
    "integrals near an end": (
        lambda: solve(CIR, seed=None, noise=NOISE.integrals(order=2)),
        "or a Brownian",
        lambda _: solve(CIR, noise=NOISE),
    ),
    "an order near an end": (
        lambda: lv.convergence("em", CIR, 0.5, 1, [4, 8], 20, 0),
        "Use a shorter time",
        lambda _: lv.convergence("em", CIR, 0.5, 0.01, [4, 8], 20, 0),
    ),
    "a tolerance at rounding": (
        lambda: solve(models.gbm(), steps=None, tol=1e-17),
        r"Use tol=(\S+) or more",
        lambda match: solve(models.gbm(), steps=None, tol=float(match[1])),
    ),
    "a missing integral": (
        lambda: solve(SIS, method="lit2", seed=None, noise=NOISE.integrals(order=1)),
        r"or its integrals\(steps, order\)",
        lambda _: solve(SIS, method="lit2", seed=None, noise=NOISE.integrals(8, 2)),
    ),
    "times off the noise's grid": (
        lambda: solve(SIS, times=[0.3, 1], noise=NOISE),
        "Give a seed in its place",
        lambda _: solve(SIS, times=[0.3, 1]),
    ),
    "times after T": (lambda: solve(SIS, times=[2]), "Leave T out", lambda _: solve(SIS, T=None, times=[2])),
    "lost paths": (
        lambda: solve(lv.SDE("-x^3", "1", LINE), 20, 1, 12, "em"),
        "Use more steps, or the default method",
        lambda _: [solve(lv.SDE("-x^3", "1", LINE), 20, 1, *run) for run in ((2000, "em"), (12, None))],
    ),
    "grids that share no reference": (
        lambda: lv.convergence("lem", SIS, 0.5, 1, [97, 101, 103, 107], 20, 0),
        "counts that divide each other",
        lambda _: lv.convergence("lem", SIS, 0.5, 1, [25, 50, 100], 20, 0),
    ),
    "no long run": (
        lambda: lv.law(models.gbm(), 1, math.inf),
        "Give a finite T",
        lambda _: lv.law(models.gbm(), 1, 9),
    ),
    "whole paths as samples": (
        lambda: lv.verify_law(solve(SIS).x, SIS, 0.5, 1),
        r"pass x\[:, -1\]",
        lambda _: lv.verify_law(solve(SIS).x[:, -1], SIS, 0.5, 1),
    ),
}


@pytest.mark.parametrize("name", ADVICE)
def test_the_advice_of_an_error_or_a_warning_works(name):
    wrong, advice, followed = ADVICE[name]
    with pytest.raises((lv.InputError, RuntimeWarning), match=advice) as caught:
        wrong()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".* inf or NaN")
        assert followed(re.search(advice, str(caught.value))) is not None


def test_the_advice_of_a_verdict_works():
    def text(result):
        return " ".join(str(result).split())

    assert "pass calculus='stratonovich'" in text(lv.verify(heun, SIS, 1, seed=0, paths=20))
    assert lv.verify(heun, SIS, 1, seed=0, calculus="stratonovich")
    paths = int(re.search(r"try paths=(\d+)", text(lv.verify(milstein, SIS, 1, seed=0, paths=2)))[1])
    assert lv.verify(milstein, SIS, 1, seed=0, paths=paths)
    steps, sde = [2, 4, 8, 16], models.allen_cahn(1.5)
    while advice := re.search(
        r"steps=\[(.*?)\]", text(result := lv.verify(milstein, sde, 1, 0.3, 1, steps, seed=0))
    ):
        steps = [int(count) for count in advice[1].split(",")]
        assert steps[0] < 1000
    assert (result.verdict, steps[0] > 2) == ("pass", True)

    def unseeded(f, g, dg, x0, T, steps, paths):
        return solvers.milstein()(f, g, dg, x0, T, steps, paths, np.random.default_rng(1))

    assert "take `rng`" in text(lv.verify_solver(unseeded, SIS, 1, seed=0, paths=500))
    assert lv.verify_solver(solvers.milstein(), SIS, 1, seed=0)
