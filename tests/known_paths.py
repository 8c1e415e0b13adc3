"""Right and broken simulations with their equations built in, as arrays of paths."""
# ruff: noqa: E501

import math
from typing import NamedTuple

import numpy as np

import litverify as lv

LINE, HALF = (-math.inf, math.inf), (0, math.inf)
OU = lv.SDE("2(1 - x)", "0.5", LINE)
GBM = lv.SDE("0.3x", "0.4x", HALF)
CIR = lv.SDE("2(1 - x)", "0.5sqrt(x)", HALF)
WELL = lv.SDE("x - x^3", "0.7", LINE)
SEASONS = lv.SDE("3sin(2pi t) - x", "1 + 0.5cos(2pi t)", LINE)
LANGEVIN = lv.System(["v", "x - x^3 - 0.5v"], [[0], [1]], state=["x", "v"])
PREY = lv.System(["x(1 - y)", "y(x - 1)"], [["0.05x", 0], [0, "0.05y"]], state=["x", "y"])


def heston(kappa=2, theta=0.04, xi=0.3, mu=0.05):
    g = [["s*sqrt(v)", 0], [f"-0.7*{xi}sqrt(v)", f"sqrt(0.51)*{xi}sqrt(v)"]]
    return lv.System([f"{mu}s", f"{kappa}({theta} - v)"], g, state=["s", "v"])


HESTON, ROUGH_HESTON = heston(), heston(0.5, 0.04, 1)


class Run(NamedTuple):
    """step(x, t, h, dW) takes every path one step. x is shaped (paths,) or (d, paths), and dW likewise."""

    sde: object
    x0: object
    step: object
    t: np.ndarray = np.linspace(0, 1, 251)

    def paths(self, rng, paths=400):
        system = isinstance(self.sde, lv.System)
        h = np.diff(self.t)
        dW = rng.standard_normal((h.size, self.sde.m, paths) if system else (h.size, paths))
        dW = (dW.T * np.sqrt(h)).T
        x = [np.multiply.outer(self.x0, np.ones(paths))]
        with np.errstate(all="ignore"):
            for each in zip(self.t, h, dW, strict=False):
                x.append(np.array(self.step(x[-1], *each)))
        return np.moveaxis(x, -1, 0), np.moveaxis(dW, -1, 0)


def euler(f, g):
    return lambda x, t, h, w: x + f(x, t) * h + g(x, t) * w


def gbm_milstein(factor=1.0):
    return lambda x, t, h, w: x * (1 + 0.3 * h + 0.4 * w + 0.08 * factor * (w * w - h))


def heston_step(kappa=2, theta=0.04, xi=0.3, mu=0.05, logs=None, factor=((1, 0), (-0.7, 0.51**0.5))):
    """Full truncation. With `logs`, s is stepped in its logarithm, with that share of the Itô correction."""

    def step(x, t, h, w):
        s, v, (a, b) = x[0], np.maximum(x[1], 0), np.array(factor) @ w
        growth = 1 + mu * h + v**0.5 * a if logs is None else np.exp((mu - logs * v / 2) * h + v**0.5 * a)
        return s * growth, x[1] + kappa * (theta - v) * h + xi * v**0.5 * b

    return step


def baoab(noise=1.0, friction=0.5):
    def step(state, t, h, w):
        x, v = state
        v = v + (x - x**3) * h / 2
        x = x + v * h / 2
        v = math.exp(-friction * h) * v + noise * math.sqrt(-math.expm1(-h) / h) * w[0]
        x = x + v * h / 2
        return x, v + (x - x**3) * h / 2

    return step


def prey_split(state, t, h, w):
    x, y = state * np.exp((np.array([[1], [-1]]) - 0.00125) * h + 0.05 * w)
    x = x * np.exp(-y * h)
    return x, y * np.exp(x * h)


def cir_in_roots(x, t, h, w):
    """Alfonsi's implicit scheme for √x."""
    y = np.sqrt(x) + 0.25 * w
    return ((y + np.sqrt(y * y + 4 * (1 + h) * 0.96875 * h)) / (2 + 2 * h)) ** 2


def seasons(late=0.0, frozen=False):
    def step(x, t, h, w):
        t = 0 if frozen else t + late * h
        return x + (3 * math.sin(2 * math.pi * t) - x) * h + (1 + 0.5 * math.cos(2 * math.pi * t)) * w

    return step


LONG = np.linspace(0, 4, 1001)
UNEVEN = np.linspace(0, 1, 251) ** 2
RIGHT = {
    "Euler": Run(OU, 0, euler(lambda x, t: 2 * (1 - x), lambda x, t: 0.5)),
    "implicit Euler, on long steps": Run(OU, 0, lambda x, t, h, w: (x + 2 * h + 0.5 * w) / (1 + 2 * h), LONG[::5]),
    "exact, on an uneven grid": Run(GBM, 100, lambda x, t, h, w: x * np.exp(0.22 * h + 0.4 * w), UNEVEN),
    "Milstein": Run(GBM, 1, gbm_milstein()),
    "two-point noise": Run(GBM, 1, lambda x, t, h, w: x * (1 + 0.3 * h + 0.4 * h**0.5 * np.sign(w))),
    "implicit in the root": Run(CIR, 0.2, cir_in_roots),
    "a tamed drift": Run(WELL, 2, lambda x, t, h, w: x + h * (x - x**3) / (1 + h * abs(x - x**3)) + 0.7 * w),
    "a drift that jumps": Run(lv.SDE("-3sign(x)", "1", LINE), 0, euler(lambda x, t: -3 * np.sign(x), lambda x, t: 1)),
    "seasons, at the step's end": Run(SEASONS, 0, seasons(late=1)),
    "a wall": Run(lv.SDE("-1", "1", HALF, ends="reflect"), 0.2, lambda x, t, h, w: abs(x - h + w)),
    "no noise": Run(lv.SDE("x(1 - x)", "0", (0, 1)), 0.1, lambda x, t, h, w: x + x * (1 - x) * h, LONG),
    "Heston": Run(HESTON, (100, 0.04), heston_step()),
    "Heston in log s": Run(HESTON, (100, 0.04), heston_step(logs=1)),
    "Heston past Feller's condition": Run(ROUGH_HESTON, (100, 0.04), heston_step(0.5, 0.04, 1)),
    "Heston by another root": Run(HESTON, (1, 0.04), heston_step(factor=((-0.7, 0.51**0.5), (1, 0)))),
    "BAOAB": Run(LANGEVIN, (1, 0), baoab(), LONG),
    "a split step": Run(PREY, (1.3, 1), prey_split, LONG),
}  # fmt: skip

BROKEN = {
    # With words that the diagnosis must hold.
    "g 8% off": (Run(OU, 0, euler(lambda x, t: 2 * (1 - x), lambda x, t: 0.54)), "noise of x is 1.0"),
    "κ = 3 for 2": (Run(OU, -1, euler(lambda x, t: 3 * (1 - x), lambda x, t: 0.5)), "1.5 times the equation's"),
    "no Itô correction": (Run(GBM, 1, lambda x, t, h, w: x * np.exp(0.3 * h + 0.4 * w), np.linspace(0, 16, 1001)), "missing Itô correction"),
    "no √dt": (Run(OU, 0, lambda x, t, h, w: x + 2 * (1 - x) * h + 0.5 * w / h**0.5), "missing factor √dt"),
    "dt for √dt": (Run(GBM, 1, lambda x, t, h, w: x * (1 + 0.3 * h + 0.4 * w * h**0.5)), "dt in place of √dt"),
    "σ² for σ": (Run(WELL, 1, euler(lambda x, t: x - x**3, lambda x, t: 0.49)), "g² in place of g|half the variance"),
    "a frozen time": (Run(SEASONS, 0, seasons(frozen=True)), "stay at their first time"),
    "a last step that is lost": (Run(OU, 0, lambda x, t, h, w: (x + 2 * (1 - x) * h + 0.5 * w) * (t < 0.995)), "in the last step"),
    "clipped": (Run(OU, 1, lambda x, t, h, w: np.minimum(x + 2 * (1 - x) * h + 0.5 * w, 1.3)), "where x is 1.\\d+ or more"),
    "one normal for all paths": (Run(OU, 0, lambda x, t, h, w: x + 2 * (1 - x) * h + 0.5 * w[0]), "between paths"),
    "lost paths": (Run(lv.SDE("0.1 - x", "sqrt(x)", HALF), 0.1, euler(lambda x, t: 0.1 - x, lambda x, t: np.sqrt(x))), "reach NaN"),
    "stuck at 0": (Run(lv.SDE("0.1 - x", "sqrt(x)", HALF), 0.1, lambda x, t, h, w: (x > 0) * np.maximum(x + (0.1 - x) * h + x**0.5 * w, 0)), "never leave"),
    "no wall": (Run(lv.SDE("-1", "1", HALF, ends="reflect"), 0.2, lambda x, t, h, w: x - h + w), "pass the end at 0"),
    "a transposed factor": (Run(HESTON, (100, 0.04), heston_step(factor=((1, -0.7), (0, 0.51**0.5)))), "transposed Cholesky"),
    "no correlation": (Run(HESTON, (100, 0.04), heston_step(factor=np.eye(2))), "covariance of s and v is -?0.*independent noises"),
    "a correlation as a factor": (Run(HESTON, (100, 0.04), heston_step(factor=((1, -0.7), (-0.7, 1)))), "correlation matrix in place"),
    "no correction in log s": (Run(heston(theta=0.5), (1, 0.5), heston_step(theta=0.5, logs=0), LONG), "log s that lacks"),
    "no √2": (Run(LANGEVIN, (1, 0), baoab(noise=0.5**0.5)), "noise of v.*√2"),
    "noise in the position": (Run(LANGEVIN, (1, 0), lambda x, t, h, w: baoab()(x, t, h, w) + 0.1 * w * [[1], [0]]), "x has no noise"),
    "twice the friction": (Run(LANGEVIN, (1, 0), baoab(friction=1), LONG), "drift of v"),
}  # fmt: skip
