"""What the verifiers make of code as people write it, when they are given no equation and no options."""

import math
from functools import partial

import numpy as np
import pytest
from common import SEED, slow, some
from known_systems import euler, milstein, singles, symmetric
from scipy.optimize import brentq, fsolve

import litverify as lv
from litverify._expressions.field import Field
from litverify._expressions.graph import FUNCTIONS, T, X, call, constant, variable
from litverify._systems.system import any_equation
from litverify._verifier.verdicts import built_in

SDE, X0, _ = built_in.BUILT_IN[0]
FEW = {"steps": [16, 32, 64], "paths": 50}
"""For code that single steps condemn."""


def untested(result, start):
    return [text for text in result.untested if text.startswith(start)]


def words(result):
    return " ".join(str(result).split())


def platen(sde, x, dt, I, t, lag=1):
    """Of weak order 2, if its second stage is at t + dt."""
    later = t + lag * dt
    f, g, w, r = sde.f(x, t=t), sde.g(x, t=t), I[1], dt**0.5
    y = x + f * dt
    up, down = sde.g(y + g * r, t=later), sde.g(y - g * r, t=later)
    drift = (f + sde.f(y + g * w, t=later)) * dt / 2
    return x + drift + (up + down + 2 * g) * w / 4 + (up - down) * (w * w - dt) / (4 * r)


@pytest.mark.parametrize("t0", [0, pytest.param(2020, marks=slow)])
def test_a_stage_at_the_wrong_time_fails_and_the_advice_leads_to_a_pass(t0):
    right = lv.verify(platen, weak_order=2, seed=SEED, t0=t0)
    assert right, right
    assert not untested(right, "time")
    wrong = lv.verify(partial(platen, lag=0), weak_order=2, seed=SEED, t0=t0)
    assert (wrong.verdict, wrong.weak_order) == ("fail", 1)
    assert "but not with time in f or g" in words(wrong)
    assert lv.verify(partial(platen, lag=0), SDE, weak_order=2, seed=SEED, t0=t0)


STEPS_AND_TIME = {
    "no t": (lambda sde, x, dt, I: platen(sde, x, dt, I, 0.0, 0), "pass"),
    "a tableau named t": (lambda sde, x, dt, I, t=(0.0, 0): platen(sde, x, dt, I, *t), "pass"),
    "a weight named t": (lambda sde, x, dt, I, t=1.0: t * platen(_Timeless(sde), x, dt, I, 0), "pass"),
    "a time with a default": (lambda sde, x, dt, I, t=0.0: platen(sde, x, dt, I, t, 0), "fail"),
}


class _Timeless:
    def __init__(self, sde):
        self.f = lambda x, t: sde.f(x)
        self.g = lambda x, t: sde.g(x)


@pytest.mark.parametrize("name", some(STEPS_AND_TIME, "a tableau named t", "a time with a default"))
def test_only_a_step_that_takes_the_time_is_judged_on_it(name):
    step, verdict = STEPS_AND_TIME[name]
    result = lv.verify(step, weak_order=2, seed=SEED)
    assert result.verdict == verdict, result
    assert bool(untested(result, "time in f or g")) == (verdict == "pass")


def euler_loop(f, g, x0, t, paths, rng, when=lambda t, n: (t[n],)):
    x = [np.full(paths, x0)]
    for n, dt in enumerate(np.diff(t)):
        time = when(t, n)
        x.append(x[-1] + f(x[-1], *time) * dt + g(x[-1], *time) * rng.normal(0, dt**0.5, paths))
    return np.transpose(x)


LOOPS_AND_TIME = {
    "right": (lambda t, n: (t[n],), "pass", "Polynomial, with time"),
    "f(x) alone": (lambda t, n: (), "pass", "time in f or g ("),
    "left at the start": (lambda t, n: (t[0],), "fail", "Take it at the time of each step"),
    "the step's number": (lambda t, n: (n,), "fail", "Take it at the time of each step"),
}


@slow
@pytest.mark.parametrize("name", LOOPS_AND_TIME)
def test_a_loop_is_judged_on_time_if_it_takes_it(name):
    when, verdict, said = LOOPS_AND_TIME[name]
    result = lv.verify_solver(partial(euler_loop, when=when), order=0.5, seed=SEED)
    assert result.verdict == verdict, result
    assert said in words(result)


def derivative_free(sde, x, dt, I, count=lambda sde: sde.m):
    """Of order 1 for commutative noise, if it counts the noises."""
    g, double = sde.g(x), symmetric(singles(sde, I), dt)
    new = euler(sde, x, dt, I)
    for i in range(count(sde)):
        change = sde.g(x + sde.f(x) * dt + g[:, :, i] * dt**0.5) - g
        new += np.einsum("pcj,pj->pc", change, double[:, i]) / dt**0.5
    return new


@slow
def test_a_loop_over_the_states_where_the_noises_are_meant_fails():
    step = partial(derivative_free, count=lambda sde: sde.d)
    result = lv.verify(step, order=1, noise="commutative", seed=SEED, steps=[8, 16, 32, 64], paths=100)
    assert result.verdict == "fail", result
    assert (3, 1) in result.wrong_terms
    assert "commutative" not in result.holds_for
    assert "but not with more noises than states" in words(result)
    assert untested(result, "more states than noises (it raises IndexError")


@slow
@pytest.mark.parametrize("kind", ["general", "commutative", "additive"])
def test_a_loop_over_the_noises_where_the_states_are_meant_fails(kind):
    def step(sde, x, dt, I):
        new = x.copy()
        for c in range(sde.m):
            new[:, c] = milstein(sde, x, dt, I)[:, c]
        return new

    result = lv.verify(step, order=1, noise=kind, seed=SEED)
    assert result.verdict == "fail", result
    assert "but not with more states than noises" in words(result)
    assert set(result.holds_for) <= {"diagonal"}


@slow
@pytest.mark.parametrize("kind", ["general", "commutative", "diagonal", "additive"])
def test_a_step_for_systems_is_tried_with_time(kind):
    def step(sde, x, dt, I, t, scale=1):
        g = sde.g(x, t=scale * t)
        return milstein(sde, x, dt, I) + np.einsum("pcj,pj->pc", g - sde.g(x), singles(sde, I))

    right = lv.verify(step, order=1, noise=kind, seed=SEED)
    assert right, right
    assert right.untested == ["other systems than the built-in ones"]
    wrong = lv.verify(partial(step, scale=0), order=1, noise=kind, seed=SEED)
    assert (wrong.verdict, wrong.holds_for) == ("fail", ()), wrong
    assert (1,) in wrong.wrong_terms
    assert "but not with time in f or g." in words(wrong)


def system_loop(f, g, x0, t, paths, rng, count=lambda G: G.shape[2], when=lambda t, n: t[n]):
    x = [np.tile(x0, (paths, 1))]
    for n, dt in enumerate(np.diff(t)):
        G = g(x[-1], when(t, n))
        dB = rng.normal(0, dt**0.5, (paths, G.shape[2]))
        noise = sum(G[:, :, j] * dB[:, j, None] for j in range(count(G)))
        x.append(x[-1] + f(x[-1], when(t, n)) * dt + noise)
    return np.stack(x, 1)


@slow
@pytest.mark.parametrize(
    ("slip", "verdict"),
    [
        ({}, "pass"),
        ({"count": lambda G: G.shape[1]}, "fail"),
        ({"when": lambda t, n: t[0]}, "fail"),
    ],
)
def test_a_loop_for_systems_is_tried_in_other_shapes_and_with_time(slip, verdict):
    result = lv.verify_solver(partial(system_loop, **slip), order=0.5, noise="commutative", seed=SEED)
    assert result.verdict == verdict, result


@pytest.mark.parametrize("kind", ["general", "commutative", "diagonal", "additive"])
def test_each_further_system_has_its_kind_of_noise(kind):
    for d, m in [(2, 2), (3, 3)] + [(2, 3), (3, 2)] * (kind != "diagonal"):
        for timed in (False, True):
            sde = built_in.shaped(kind, d, m, timed).sde
            equation = any_equation(sde)
            assert (sde.noise, sde.d, sde.m) == (kind, d, m)
            assert equation.f.timed == equation.g.timed == timed


def fixed_point(F, y, tol, relative=False, last=True):
    """Without `last` it returns the iterate that passed the test, whose error is as large as the tolerance."""
    for _ in range(50):
        new = F(y)
        if np.all(np.abs(new - y) <= tol * (np.abs(new) if relative else 1)):
            return new if last else y
        y = new
    return y


def newton(F, y, tol):
    return fixed_point(lambda y: y - (y - F(y)) / (1 - (F(y + 1e-6) - F(y - 1e-6)) / 2e-6), y, tol)


def by_brentq(F, y, tol):
    ends = y - 0.5, y + 0.5
    brackets = (ends[0] - F(ends[0])) * (ends[1] - F(ends[1])) < 0
    return brentq(lambda y: y - F(y), *ends, xtol=tol) if brackets else y


def by_fsolve(F, y, tol):
    return fsolve(lambda y: y - F(y), float(y), xtol=tol, full_output=True)[0][0]


def on_floats(F, y, tol):
    return fixed_point(F, float(y), tol)


def midpoint(f, g, dg, x, dt, dB, solve, factor):
    """For the Stratonovich drift. `factor` stands before Milstein's term."""
    slip = (factor - 1) * g(x) * dg(x) * (dB * dB - dt) / 2
    guess = x + f(x) * dt + g(x) * dB
    return solve(lambda y: x + f((x + y) / 2) * dt + g((x + y) / 2) * dB + slip, guess)


def implicit_verdict(solve, factor, loop=False, **sizes):
    def step(sde, x, dt, I):
        return midpoint(sde.f, sde.g, partial(sde.g, derivative=1), x, dt, I[1], solve, factor)

    def run(f, g, dg, x0, dt, steps, paths, rng):
        x = [np.full(paths, x0)]
        for dB in rng.normal(0, dt**0.5, (steps, paths)):
            x.append(midpoint(f, g, dg, x[-1], dt, dB, solve, factor))
        return np.transpose(x)

    verify, code = (lv.verify_solver, run) if loop else (lv.verify, step)
    return verify(code, SDE, 1, X0, seed=SEED, calculus="stratonovich", **sizes)


ITERATIONS = {
    "to 1e-4": partial(fixed_point, tol=1e-4),
    "to 1e-6": partial(fixed_point, tol=1e-6),
    "to 1e-10": partial(fixed_point, tol=1e-10),
    "to a relative 1e-5": partial(fixed_point, tol=1e-5, relative=True),
    "the iterate that passed": partial(fixed_point, tol=1e-7, last=False),
    "on floats": partial(on_floats, tol=1e-6),
    "Newton": partial(newton, tol=1e-4),
    "brentq": partial(by_brentq, tol=1e-8),
    "fsolve": partial(by_fsolve, tol=1e-6),
}


@pytest.mark.parametrize("name", some(ITERATIONS, "the iterate that passed"))
def test_an_error_under_the_tolerance_is_no_wrong_term_and_a_larger_one_is(name):
    right = implicit_verdict(ITERATIONS[name], 1, steps=[16, 32, 64, 128], paths=100)
    assert right, right
    wrong = implicit_verdict(ITERATIONS[name], 1.02, **FEW)
    found, expected = wrong.wrong_terms[1, 1]
    assert found / expected == pytest.approx(1.02, abs=0.01)


@slow
def test_the_same_holds_for_a_loop():
    solve = ITERATIONS["the iterate that passed"]
    assert implicit_verdict(solve, 1, loop=True)
    assert (1, 1) in implicit_verdict(solve, 1.02, loop=True, **FEW).wrong_terms


@slow
def test_a_pass_names_the_tolerance_and_a_tighter_one_shows_more():
    loose = implicit_verdict(partial(fixed_point, tol=1e-6, last=False), 1.001)
    assert loose, loose
    assert untested(loose, "errors of the size of its tolerance")
    assert (1, 1) in implicit_verdict(partial(fixed_point, tol=1e-12, last=False), 1.001, **FEW).wrong_terms


def test_one_iteration_from_the_old_state_fails():
    def step(sde, x, dt, I):
        return midpoint(sde.f, sde.g, np.zeros_like, x, dt, I[1], lambda F, _: F(x), 1)

    assert (1, 1) in lv.verify(step, SDE, 1, X0, seed=SEED, calculus="stratonovich", **FEW).wrong_terms


CIR = lv.SDE("2(1 - x)", "0.5sqrt(x)", (0, "inf"))
FOR_FLOATS = {
    "math.sqrt": lambda x: math.sqrt(x),
    "if": lambda x: 0.0 if x < 0 else x**0.5,
    "max": lambda x: max(x, 0) ** 0.5,
}


@pytest.mark.parametrize("name", some(FOR_FLOATS, "math.sqrt"))
def test_a_step_that_is_written_for_floats_gets_its_verdict(name):
    def step(sde, x, dt, I, factor=1):
        return x + 2 * (1 - x) * dt + 0.5 * FOR_FLOATS[name](x) * I[1] + factor * I[1, 1] / 8

    result = lv.verify(step, CIR, 1, 1.0, seed=SEED)
    assert result, result
    assert untested(result, "arrays of paths")
    assert list(lv.verify(partial(step, factor=2), CIR, 1, 1.0, seed=SEED, **FEW).wrong_terms) == [(1, 1)]


def test_a_step_that_fails_on_floats_too_shows_both_errors():
    with pytest.raises(ValueError, match="ambiguous") as caught:
        lv.verify(lambda sde, x, dt, I: max(x, 0) + sde.drift(x), SDE, 1, seed=SEED)
    assert "drift" in caught.value.__notes__[-1]


def test_floats_give_what_arrays_do_even_where_that_is_not_finite():
    powers = [X ** constant(power) for power in (2, 3, 7, -1, -2, 0.5, -0.5, 1.5)]
    exprs = [X, T, X / T, *powers, *(call(name, X) for name in FUNCTIONS)]
    exprs += [1 / expr for expr in exprs]
    field = Field([*exprs, variable(1)], (len(exprs) + 1,), 2)
    for x in (0.0, 0.3, 1.0, -1.0, -2.5, 800.0, 1e200, -1e200, math.inf, -math.inf, math.nan):
        for t in (0.0, 0.2):
            expected = [expr(np.array([x]), t)[0] for expr in exprs]
            np.testing.assert_allclose([expr.at(x, t) for expr in exprs], expected, rtol=1e-14)
            np.testing.assert_allclose(field(np.array([x, 2.0]), t), [*expected, 2], rtol=1e-14)
