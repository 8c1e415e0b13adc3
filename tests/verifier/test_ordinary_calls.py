"""Calls that the other checks never make, and what loops that people write make of them."""

import math
import re
from functools import partial

import numpy as np
import pytest
from common import SEED, slow, some

import litverify as lv
from litverify._verifier.verdicts.built_in import BUILT_IN

pytestmark = pytest.mark.litverify("The verifier")
SDE, X0, _ = BUILT_IN[0]
verify = partial(lv.verify_solver, sde=SDE, x0=X0, order=0.5, seed=SEED)


def said(result):
    return " ".join(str(result).split())


def euler(f, g, x0, lengths, paths, rng, noise=None, drift=None):
    """On steps of these lengths. The noise or the drift may be given others."""
    x = [np.full(paths, x0)]
    for h, own in zip(lengths if drift is None else drift, lengths if noise is None else noise, strict=True):
        x.append(x[-1] + f(x[-1]) * h + g(x[-1]) * rng.normal(0, own**0.5, paths))
    return np.transpose(x)


def by_dt(lengths, **slips):
    """A solver that takes T and dt."""

    def solver(f, g, x0, T, dt, paths, rng):
        own = lengths(T, dt)
        return euler(f, g, x0, own, paths, rng, **dict.fromkeys(slips, [dt] * len(own)))

    return solver


def cut(T, dt):
    return np.diff(np.append(np.arange(math.ceil(T / dt - 1e-9)) * dt, T))


def added_up(T, dt):
    lengths = []
    while sum(lengths) < T:
        lengths.append(dt)
    return lengths


def refusing(T, dt):
    if abs(T / dt - round(T / dt)) > 1e-9:
        raise ValueError("dt must divide T")
    return [dt] * round(T / dt)


def typed_by_x0(f, g, x0, dt, steps, paths, rng):
    x = np.full((paths, steps + 1), x0)
    for k in range(steps):
        x[:, k + 1] = euler(f, g, 1.0 * x[:, k], [dt], paths, rng)[:, 1]
    return x


RIGHT = {
    # With what each takes for granted.
    "cuts its last step": (by_dt(cut), []),
    "shortens every step": (by_dt(lambda T, dt: [T / math.ceil(T / dt)] * math.ceil(T / dt)), []),
    "refuses": (by_dt(refusing), []),
    "rounds": (by_dt(lambda T, dt: [dt] * round(T / dt)), ["dt divides T"]),
    "truncates": (by_dt(lambda T, dt: [dt] * int(T / dt)), ["dt divides T", "T/dt is exact"]),
    "adds up": (by_dt(added_up), ["dt divides T", "T/dt is exact"]),
    "any grid": (lambda f, g, x0, t, paths, rng: euler(f, g, x0, np.diff(t), paths, rng), []),
    "the first gap": (
        lambda f, g, x0, t, paths, rng: euler(f, g, x0, [t[1] - t[0]] * (len(t) - 1), paths, rng),
        ["an even grid"],
    ),
    "the first gap in the drift": (
        lambda f, g, x0, t, paths, rng: euler(
            f, g, x0, np.diff(t), paths, rng, drift=0 * t[1:] + t[1] - t[0]
        ),
        ["an even grid"],
    ),
    "t[1]": (
        lambda f, g, x0, t, paths, rng: euler(f, g, x0, [t[1]] * (len(t) - 1), paths, rng),
        ["the grid starts at 0", "an even grid"],
    ),
    "typed by x0": (typed_by_x0, ["a float x0"]),
    "leaves x0 out": (
        lambda f, g, x0, dt, steps, paths, rng: euler(f, g, x0, [dt] * steps, paths, rng)[:, 1:],
        [],
    ),
    "a span": (
        lambda f, g, x0, t_span, steps, paths, rng: euler(
            f, g, x0, [np.ptp(t_span) / steps] * steps, paths, rng
        ),
        [],
    ),
}


@pytest.mark.parametrize(
    "name", some(RIGHT, "cuts its last step", "refuses", "truncates", "t[1]", "typed by x0", "leaves x0 out")
)
def test_right_code_passes_and_opens_with_what_it_assumes(name):
    solver, assumed = RIGHT[name]
    result = verify(solver)
    assert result.verdict == "pass", result
    assert len(result.assumes) == len(assumed), result.assumes
    assert all(words in sentence for words, sentence in zip(assumed, result.assumes, strict=True))
    assert " ".join(str(result).split("\n", 1)[1].split()).startswith(" ".join(result.assumes))


def test_the_calls_that_are_given_do_break_it():
    solver = RIGHT["truncates"][0]
    for sentence in verify(solver).assumes:
        T, dt = map(float, re.search(r"T=([\d.e-]+) and dt=([\d.e-]+),", sentence).groups())
        steps = solver(SDE.f, SDE.g, X0, T, dt, 1, np.random.default_rng(0)).shape[1] - 1
        assert steps * dt < T - dt / 100


def in_place(f, g, x0, dt, steps, paths, rng):
    x = np.full(paths, x0)
    stored = [x]
    for _ in range(steps):
        x += f(x) * dt + g(x) * rng.normal(0, dt**0.5, paths)
        stored.append(x)
    return np.transpose(stored)


def stepwise(change):
    """Euler's scheme, with the length of each step's noise changed."""

    def solver(f, g, x0, dt, steps, paths, rng):
        return euler(f, g, x0, [dt] * steps, paths, rng, noise=change(np.full(steps, dt), np.arange(steps)))

    return solver


BROKEN = {
    "T/n from t0": (
        lambda f, g, x0, t0, T, steps, paths, rng: euler(f, g, x0, [T / steps] * steps, paths, rng),
        r"t0=1,.*T/n long, not \(T − t0\)/n",
    ),
    "counts from 0": (
        lambda f, g, x0, t0, T, dt, paths, rng: euler(f, g, x0, [dt] * round(T / dt), paths, rng),
        r"t0=1,.*It takes \d+ steps, not 4",
    ),
    "a whole step's noise": (by_dt(cut, noise=True), "cuts short.*keeps the noise of a whole step"),
    "a whole step's drift": (by_dt(cut, drift=True), r"cuts short.*mean is off by 0\.\d+ of its right size\. [^T]"),
    "the start overwritten": (
        lambda f, g, x0, dt, steps, paths, rng: euler(f, g, x0, [dt] * (steps + 1), paths, rng)[:, 1:],
        "not x0 = 0.5. That fits a loop that stores the state after a step",
    ),
    "the start left at 0": (
        lambda f, g, x0, t, paths, rng: euler(f, g, x0, np.diff(t), paths, rng) * (t > t[0]),
        "the first is 0, not x0 = 0.5.*never stored",
    ),
    "in place": (in_place, "changed in place"),
    "no √dt in the first step": (stepwise(lambda h, k: np.where(k == 0, 1, h)), "the first step alone"),
    "no noise in the last step": (stepwise(lambda h, k: h * (k < k.size - 1)), "the last step alone"),
    "twice the variance in the first step": (stepwise(lambda h, k: h * (1 + (k == 0))), "first step or its last"),
}  # fmt: skip


@pytest.mark.parametrize("name", BROKEN)
def test_a_call_that_it_invites_and_gets_wrong_fails_it_with_the_cause(name):
    solver, cause = BROKEN[name]
    result = verify(solver)
    assert (result.verdict, result.assumes) == ("fail", [])
    assert re.search(cause, said(result)), result


@slow
@pytest.mark.parametrize("slips", [{}, {"noise": True}])
def test_a_last_step_is_judged_by_its_law_where_no_seed_repeats_a_run(slips):
    """With a whole step's noise it then looks like one that runs on past T."""
    rng = np.random.default_rng(SEED)
    result = verify(
        lambda f, g, x0, T, dt, paths: by_dt(cut, **slips)(f, g, x0, T, dt, paths, rng),
        order=None,
        weak_order=1,
    )
    assert (result.verdict, len(result.assumes)) == ("pass", len(slips))


@pytest.mark.parametrize("origin", [0, 1], ids=["from 0", "from t0"])
@pytest.mark.parametrize("built_in", [True, pytest.param(False, marks=slow)])
def test_a_loop_that_counts_its_time_from_0_fails_though_t0_is_not_given(built_in, origin):
    seasonal = lv.SDE("cos(3t) - x", "0.5", ("-inf", "inf"))

    def own(x0, t0, dt, steps, paths, rng, f=lambda x, t: np.cos(3 * t) - x, g=lambda x, t: 0.5):
        x = [np.full(paths, x0)]
        for t in origin * t0 + dt * np.arange(steps):
            x.append(x[-1] + f(x[-1], t) * dt + g(x[-1], t) * rng.normal(0, dt**0.5, paths))
        return np.transpose(x)

    if built_in:
        result = verify(
            lambda x0, t0, dt, steps, paths, rng: own(x0, t0, dt, steps, paths, rng), sde=seasonal
        )
    else:
        result = verify(own, sde=None, x0=None)
    assert result.verdict == ("pass" if origin else "fail"), result


def test_a_whole_path_scheme_has_its_start_and_its_origin_tried_too():
    def scheme(sde, x0, t, I, first=1.0):
        x = [x0]
        for dB in I[1].T:
            x.append(x[-1] + sde.f(x[-1]) * t[1] + sde.g(x[-1]) * dB)
        return np.transpose([first * x0, *x[1:]])

    check = partial(lv.verify, sde=SDE, x0=X0, order=0.5, whole_path=True, seed=SEED)
    result = check(scheme)
    assert (result.verdict, "starts at 0" in result.assumes[0]) == ("pass", True)
    assert "the first is 0, not x0" in said(check(partial(scheme, first=0.0)))
