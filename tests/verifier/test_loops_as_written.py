"""What a verdict on code must not depend on, what it must not cost, and the law near an end."""

import math
import re
from functools import partial

import numpy as np
import pytest
from common import SEED, examples, slow, some
from hypothesis import given
from hypothesis import strategies as st
from known_schemes import milstein

import litverify as lv
from litverify._verifier.verdicts.built_in import BUILT_IN
from litverify.testing import assert_solver

pytestmark = pytest.mark.litverify("The verifier")
SDE, X0, _ = BUILT_IN[0]
GBM = lv.SDE("0.3x", "0.4x", (0, "inf"))


def said(result):
    return " ".join(str(result).split())


def loop(correction=1.0, noise=1.0, decimals=None, calls=None):
    """Milstein's scheme, for one path."""

    def solver(f, g, dg, x0, dt, steps, rng):
        x = [x0]
        for dB in (noise * rng.normal(0, dt**0.5, steps)).tolist():
            x.append(x[-1] + f(x[-1]) * dt + g(x[-1]) * (dB + correction * dg(x[-1]) * (dB * dB - dt) / 2))
        if calls is not None:
            calls.append(steps)
        return x if decimals is None else np.round(x, decimals)

    return solver


@examples(3)
@given(
    scale=st.sampled_from([1e-6, -1e-3, 1e6, 7.0]),
    origin=st.sampled_from([-65.0, 1e6, 0.0]),
    rate=st.sampled_from([365.0, 1e-6, 1e6]),
    start=st.sampled_from([2020.0, -3.5, 0.0]),
    times=st.sampled_from([np.float32, float]),
)
def test_a_verdict_on_code_is_the_same_at_any_origin_and_in_any_units(scale, origin, rate, start, times):
    """x = scale·(origin + z) and t = (start + s)/rate, where dz = (sin z − z)ds + (1 + cos(z)/2)dB."""
    z = f"(x/({scale}) - ({origin}))"
    sde = lv.SDE(f"{scale * rate}*(sin({z}) - {z})", f"{scale * rate**0.5}*(1 + cos({z})/2)", ("-inf", "inf"))
    run = {"x0": scale * (origin + 0.75), "t0": times(start / rate), "T": times((start + 1) / rate)}
    run |= {"sde": sde, "order": 1, "seed": SEED, "steps": [16, 32, 64], "paths": 200}

    def step(sde, x, dt, I, correction):
        return x + sde.f(x) * dt + sde.g(x) * (I[1] + correction * sde.g(x, 1) * I[1, 1])

    def solver(sde, x0, t, paths, rng, correction):
        x = [np.full(paths, x0)]
        for dt in np.diff(t):
            dB = rng.normal(0, dt**0.5, paths)
            x.append(step(sde, x[-1], dt, {1: dB, (1, 1): (dB * dB - dt) / 2}, correction))
        return t.astype(times), np.transpose(x)

    for verify, code in ((lv.verify, step), (lv.verify_solver, solver)):
        right, broken = (verify(partial(code, correction=factor), **run) for factor in (1, 0.9))
        assert (right.verdict, right.assumes) == ("pass", []), right
        [(found, expected)] = broken.wrong_terms.values()
        assert (broken.verdict, found / expected) == ("fail", pytest.approx(0.9, abs=0.01))


@pytest.mark.parametrize("decimals", some([2, 3, 4, 6, 9], 4))
@pytest.mark.parametrize("built_in", some([False, True], False, True))
def test_rounded_output_is_a_precision_and_hides_no_gross_fault(built_in, decimals):
    def verdict(order, **slips):
        solver = loop(decimals=decimals, **slips)
        if built_in:
            solver = partial(solver, f=lambda x: 0.3 * x, g=lambda x: 0.4 * x, dg=lambda x: 0.4)
        return lv.verify_solver(solver, GBM, order, 1.0, seed=SEED)

    right = verdict(0.5)
    assert right.verdict == "pass", right
    assert any("round" in text for text in right.untested)
    assert verdict(0.5, noise=1.3).verdict == "fail"
    assert verdict(1).verdict != "fail"
    assert verdict(1, correction=0).verdict != "pass"


@pytest.mark.parametrize(("decimals", "verdict"), [(5, "pass"), (1, "inconclusive")])
def test_a_step_that_rounds_passes_unless_that_could_hide_a_missing_term(decimals, verdict):
    result = lv.verify(lambda *args: np.round(milstein(*args), decimals), SDE, 1, X0, seed=SEED)
    assert (result.verdict, "round" in said(result)) == (verdict, True)


def test_a_solver_of_one_path_is_stopped_once_its_failure_is_sure():
    calls = []
    result = lv.verify_solver(loop(noise=0.5**0.5, correction=0, calls=calls), order=0.5, seed=SEED)
    assert re.search("FAIL.*variance 0.5·Δt.*the √2 of", said(result))
    assert sum(calls) < 2**16  # a sample for its noise alone has four times as many


@pytest.mark.parametrize("claim", some(["both", "weak"], "both"))
def test_a_stratonovich_solver_of_one_path_is_called_under_5000_times(claim):
    calls = []

    def heun(f, g, x0, t, rng):
        calls.append(0)
        x = [x0]
        for s, h, z in zip(t.tolist(), np.diff(t).tolist(), rng.normal(size=len(t)).tolist(), strict=False):
            guess = x[-1] + f(x[-1], s) * h + g(x[-1], s) * h**0.5 * z
            x.append((x[-1] + guess + f(guess, s + h) * h + g(guess, s + h) * h**0.5 * z) / 2)
        return x

    order = 1 if claim == "both" else None
    assert lv.verify_solver(heun, order=order, weak_order=1, calculus="stratonovich", seed=SEED)
    assert len(calls) < 5000


def test_a_scalar_step_may_claim_additive_noise():
    def euler(sde, x, dt, I, weight=1.0):
        return x + weight * sde.f(x) * dt + sde.g(x) * I[1]

    result = lv.verify(euler, order=1, noise="additive", seed=SEED)
    assert (result.verdict, result.holds_for) == ("pass", ("additive",))
    assert lv.verify(partial(euler, weight=1.01), order=1, noise="additive", seed=SEED).verdict == "fail"


@pytest.mark.parametrize("shape", some(["scalar", "system"], "scalar"))
def test_a_solver_may_ask_for_the_derivatives_in_time(shape):
    def times(a, b):
        return np.einsum("pcj,pj->pc", a, b) if shape == "system" else a * b

    def taylor(f, g, df, dfdt, dgdt, x0, t, paths, rng, share=1.0):
        """Of order 1.5 where f is linear and g does not depend on x."""
        x = [np.full(paths, x0) if shape == "scalar" else np.tile(x0, (paths, 1))]
        for s, h in zip(t, np.diff(t), strict=False):
            y = x[-1]
            u, v = rng.normal(size=(2, *y.shape))
            dB, area = h**0.5 * u, h**1.5 * (u + v / 3**0.5) / 2
            a, b, slope, a_t, b_t = (part(y, s) for part in (f, g, df, dfdt, dgdt))
            noise = times(b, dB) + times(slope, times(b, area)) + share * times(b_t, h * dB - area)
            x.append(y + a * h + noise + (a_t + times(slope, a)) * h * h / 2)
        return np.stack(x, axis=1)

    f, g = "sin(2t + 1) - x", "1 + sin(t)/2"
    sde = (
        lv.SDE(f, g, ("-inf", "inf"))
        if shape == "scalar"
        else lv.System([f, "cos(t) - y"], [[g, 0], [0, 2]], state=["x", "y"])
    )
    claim = {"sde": sde, "order": 1.5, "seed": SEED}
    assert_solver(taylor, **claim)
    assert "-1 times ∂g/∂t" in said(lv.verify_solver(partial(taylor, share=0), **claim))


@pytest.mark.parametrize(
    ("solver", "arguments", "advice"),
    [
        (loop(), [0.5], "write order=0.5"),
        (lambda drift, g, x0, t: 0, [None, 1], "Did you mean 'f'"),
        (lambda f, g, x0, T, N: 0, [None, 1], "Did you mean 'steps'"),
    ],
)
def test_a_usual_slip_in_the_call_gets_the_name_that_was_meant(solver, arguments, advice):
    with pytest.raises(lv.InputError, match=advice):
        lv.verify_solver(solver, *arguments)


KAPPA, THETA = 0.5, 0.04
CIR = lv.SDE(f"{KAPPA}*({THETA} - x)", "sqrt(x)", (0, "inf"))


def quadratic_exponential(x, dt, rng, slip=False):
    """Andersen's scheme. The slip is in the branch that only steps near 0 take."""
    decay = math.exp(-KAPPA * dt)
    mean = THETA + (x - THETA) * decay
    psi = (1 - decay) / KAPPA * (x * decay + THETA * (1 - decay) / 2) / mean**2
    room = np.maximum(2 / psi - 1, 0)
    b2 = room + np.sqrt(2 / psi * room)
    p = (psi - 1) / (psi + 1)
    small = (rng.random(x.size) > p) * rng.exponential(size=x.size) * (mean if slip else mean / (1 - p))
    return np.where(psi <= 1.5, mean / (1 + b2) * (b2**0.5 + rng.normal(size=x.size)) ** 2, small)


def truncated(x, dt, rng):
    return x + KAPPA * (THETA - x.clip(0)) * dt + np.sqrt(x.clip(0) * dt) * rng.normal(size=x.size)


def exact(x, dt, rng):
    scale = -math.expm1(-KAPPA * dt) / (4 * KAPPA)
    return scale * rng.noncentral_chisquare(4 * KAPPA * THETA, x * math.exp(-KAPPA * dt) / scale)


NEAR_AN_END = {
    "full truncation": (truncated, "pass"),
    "exact": (exact, "pass"),
    "Andersen": (quadratic_exponential, "pass"),
    "Andersen, with a mean a third too low": (partial(quadratic_exponential, slip=True), "fail"),
    "a floor, with a mean half too high": (lambda x, dt, rng: truncated(x, dt, rng).clip(0), "fail"),
}


@pytest.mark.parametrize(
    "name", some(NEAR_AN_END, "full truncation", "Andersen, with a mean a third too low")
)
def test_near_an_end_the_law_at_T_decides(name):
    step, verdict = NEAR_AN_END[name]

    def solver(x0, dt, steps, paths, rng):
        x = [np.full(paths, x0)]
        for _ in range(steps):
            x.append(step(x[-1], dt, rng))
        return np.transpose(x)

    result = lv.verify_solver(solver, CIR, x0=THETA, weak_order=1, seed=SEED)
    assert result.verdict == verdict
    assert f"{verdict}: Its paths have the equation's law at T" in said(result)


@slow
@pytest.mark.parametrize("x0", [1e-3, 0.05, 1.0])
@pytest.mark.parametrize("fate", ["absorb", "reflect"])
def test_the_bias_of_euler_s_scheme_at_a_wall_is_allowed_from_any_start(fate, x0):
    def solver(x0, dt, steps, paths, rng):
        x = [np.full(paths, x0)]
        for _ in range(steps):
            new = np.maximum(x[-1] + 0.3 * dt + rng.normal(0, dt**0.5, paths), 0)
            x.append(new if fate == "reflect" else new * (x[-1] > 0))
        return np.transpose(x)

    result = lv.verify_solver(
        solver, lv.SDE("0.3", "1", (0, "inf"), ends=fate), x0=x0, weak_order=1, seed=SEED
    )
    assert "pass: Its paths have the equation's law at T" in said(result)
