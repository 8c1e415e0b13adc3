"""The verdicts of `verify_paths` and `verify_law` do not depend on the origin or the unit of x or of t."""
# ruff: noqa: E501

from functools import cache, reduce
from typing import NamedTuple

import numpy as np
import pytest
from common import SEED, examples
from hypothesis import example, given
from hypothesis import strategies as st
from known_paths import HALF, LINE, Run, cir_in_roots

import litverify as lv

pytestmark = pytest.mark.litverify("The verifier")


class Frame(NamedTuple):
    """The state scale·(x + origin) at the time tick·(t + start), whose values are stored as `floats`."""

    scale: float = 1.0
    origin: float = 0.0
    tick: float = 1.0
    start: float = 0.0
    floats: type = np.float64

    def x(self, x):
        return self.scale * (np.asarray(x) + self.origin)

    def t(self, t):
        return self.tick * (t + self.start)

    def sde(self, f, g, domain, ends=None):
        x = f"((x - ({self.scale * self.origin!r}))/({self.scale!r}))"
        f = f"({self.scale / self.tick!r})*({f.format(x=x)})"
        g = f"({self.scale / self.tick**0.5!r})*({g.format(x=x)})"
        return lv.SDE(f, g, sorted(self.x(domain).tolist()), **({"ends": ends} if ends else {}))


def signed(sizes):
    return st.builds(lambda size, sign: sign * size, sizes, st.sampled_from([1, -1]))


POWERS = st.floats(-6, 6).map(lambda power: 10**power)
FRAMES = st.one_of(
    st.builds(Frame, signed(POWERS), signed(POWERS), POWERS, signed(POWERS), st.just(np.float64)),
    # Further from 0, single precision no longer tells the times of these steps apart.
    st.builds(Frame, signed(POWERS), signed(POWERS), POWERS, st.floats(-1e4, 1e4), st.just(np.float32)),
)
FAR = Frame(-1e-6, 1e6, 1e6, 2020, np.float32)

OU, WALLS = ("2(1 - {x})", "0.5", LINE), ("0.5", "1", (-1, 1), "reflect")
CIR, WELL = ("2(1 - {x})", "0.5sqrt({x})", HALF), ("{x} - {x}^3", "0.7", LINE)
EVEN, UNEVEN = np.linspace(0, 1, 126), np.linspace(0, 1, 126) * np.linspace(0.5, 1, 126)


def euler(x, t, h, w):
    return x + 2 * (1 - x) * h + 0.5 * w


class Case(NamedTuple):
    verdict: str
    equation: tuple
    x0: float
    step: object
    t: np.ndarray = EVEN
    order: float | None = None
    decimals: int = 30


PATHS = {
    "Euler": Case("pass", OU, 0, euler),
    "an uneven grid": Case("pass", OU, 0, euler, UNEVEN),
    "with increments": Case("pass", OU, 0, euler, order=1),
    "two decimals": Case("pass", OU, 0, euler, decimals=2),
    "one decimal": Case("inconclusive", OU, 0, euler, decimals=1),
    "a coin's walk": Case("pass", ("0", "1", LINE), 0, lambda x, t, h, w: x + h**0.5 * np.sign(w)),
    "a split step": Case("pass", (*OU[:2], HALF, "reflect"), 1, lambda x, t, h, w: (x + 2 * h + 0.5 * w) * np.exp(-2 * h), order=1),
    "a tamed drift": Case("pass", WELL, 2, lambda x, t, h, w: x + h * (x - x**3) / (1 + h * abs(x - x**3)) + 0.7 * w, order=1),
    "implicit in the root": Case("pass", CIR, 0.2, cir_in_roots),
    "a log step": Case("pass", CIR, 1, lambda x, t, h, w: x * np.exp((1.875 - 2 * x) / x * h + 0.5 * w / x**0.5)),
    "mirrored": Case("pass", WALLS, 0, lambda x, t, h, w: 1 - abs(2 - abs(x + 0.5 * h + w + 1))),
    "wrapped": Case("fail", WALLS, 0, lambda x, t, h, w: (x + 0.5 * h + w + 1) % 2 - 1),
    "no wall": Case("fail", WALLS, 0, lambda x, t, h, w: x + 0.5 * h + w),
    "no drift": Case("fail", OU, 1, lambda x, t, h, w: x + 0.5 * w),
    "no drift, far from an end": Case("fail", (*OU[:2], (-300, np.inf), "reflect"), 1, lambda x, t, h, w: x + 0.5 * w),
    "a wrong level": Case("fail", OU, 1, lambda x, t, h, w: x + 2 * (1.3 - x) * h + 0.5 * w),
    "a drift 10% short": Case("fail", OU, 0, lambda x, t, h, w: x + 1.8 * (1 - x) * h + 0.5 * w, EVEN / 10, order=1),
    "g 10% off": Case("fail", OU, 0, lambda x, t, h, w: euler(x, t, h, 1.1 * w)),
}  # fmt: skip


@cache
def simulated(name):
    case = PATHS[name]
    return Run(None, case.x0, case.step, case.t).paths(np.random.default_rng(SEED), 200)


def each_far_out(names):
    """Every case runs in one hard frame, besides those that are drawn."""
    return lambda test: reduce(lambda test, name: example(name=name, frame=FAR)(test), names, test)


@examples(30)
@each_far_out(PATHS)
@given(name=st.sampled_from(list(PATHS)), frame=FRAMES)
def test_a_verdict_on_paths_is_the_same_in_any_frame(name, frame):
    case = PATHS[name]
    x, dW = simulated(name)
    dW = dW * frame.tick**0.5 if case.order else None
    t = frame.t(case.t).astype(frame.floats)
    result = lv.verify_paths(frame.x(x.round(case.decimals)), frame.sde(*case.equation), t, dW, case.order)
    assert result.verdict == case.verdict, str(result)


@pytest.mark.parametrize(("short", "verdict"), [(lambda push: push, "pass"), (lambda push: 0.07, "fail")])
def test_taming_in_a_small_unit_is_told_from_a_drift_that_is_as_much_too_small(short, verdict):
    """A population of 100 is tamed in individuals, which takes up to 7.5% of its drift."""

    def step(x, t, h, w):
        push = x * (1 - x / 100) * h
        return x + push / (1 + short(abs(push))) + 0.05 * x * w

    run = Run(lv.SDE("x(1 - x/100)", "0.05x", HALF), 10, step, np.linspace(0, 3, 1001))
    x, _ = run.paths(np.random.default_rng(SEED), 400)
    assert lv.verify_paths(x, run.sde, run.t).verdict == verdict


NORMALS = np.random.default_rng(SEED).standard_normal(20_000)
EXACT = 1 - np.exp(-2) + (1 - np.exp(-4)) ** 0.5 / 4 * NORMALS
SAMPLES = {
    "exact": ("pass", OU, EXACT),
    "one decimal": ("pass", OU, EXACT.round(1)),
    "few": ("inconclusive", OU, EXACT[:50]),
    "shifted": ("fail", OU, EXACT + 0.03),
    "at a wall": ("pass", ("0", "1", HALF, "reflect"), np.abs(NORMALS)),
    "clipped at a wall": ("fail", ("0", "1", HALF, "reflect"), np.maximum(NORMALS, 0)),
}


@examples(8)
@each_far_out(SAMPLES)
@given(name=st.sampled_from(list(SAMPLES)), frame=FRAMES)
def test_a_verdict_on_samples_is_the_same_in_any_frame(name, frame):
    verdict, equation, x = SAMPLES[name]
    t0, T = (frame.floats(frame.t(t)) for t in (0, 1))
    result = lv.verify_law(frame.x(x), frame.sde(*equation), float(frame.x(0)), T, t0=t0)
    assert result.verdict == verdict, str(result)
