"""Runs on a given `Brownian` whose paths a release promises to keep: halved steps, time, ends and step functions.

A release stores each run's paths with its `allowance`. Never change a run here: add one under a new name.
"""

import math
import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import litverify as lv
from litverify import models

LINE, HALF = (-math.inf, math.inf), (0, math.inf)
PATHS, FINER = 4, 64
"""The scheme's error is measured against `FINER` times the steps."""


class Run(NamedTuple):
    sde: Any
    x0: float
    T: float
    steps: int
    method: Any
    t0: float = 0
    to_rounding: bool = True
    """False where steps are halved or the equation has time. Those are kept to within the scheme's error."""


def solved(run, steps=None):
    steps = steps or run.steps
    noise = lv.Brownian(run.T - run.t0, FINER * run.steps, PATHS, seed=7)
    with warnings.catch_warnings(action="ignore"):  # the steps are long on purpose
        return lv.solve(
            run.sde, run.x0, run.T, steps, run.method, noise=noise, t0=run.t0, save_every=steps // run.steps
        )


def allowance(run):
    """Two schemes that each keep to this one's error differ by at most twice that."""
    if run.to_rounding:
        return 0.0
    return 2 * float(np.abs(solved(run).x - solved(run, FINER * run.steps).x).max())


def euler(sde, x, dt, I):
    return x + sde.f(x) * dt + sde.g(x) * I[1]


def with_default(sde, x, dt, I, half=0.5):
    return euler(sde, x, dt, I) + half * sde.g(x) * sde.g(x, 1) * (I[1,] ** 2 - dt)


def higher_integrals(sde, x, dt, I):
    return euler(sde, x, dt, I) + I[1, 0] - I[0, 1] + I[1, 1, 0] + I[0, 0]


def with_time(sde, x, dt, I, t):
    return x + sde.f(x, t=t + dt / 2) * dt + sde.g(x) * I[1] + t * dt


def keyword_time(sde, x, dt, I, *, t):
    return with_time(sde, x, dt, I, t)


def optional_time(sde, x, dt, I, t=None):
    return with_time(sde, x, dt, I, t)


def heun(sde, x, dt, I):
    return (x + euler(sde, euler(sde, x, dt, I), dt, I)) / 2


def whole_path(sde, x0, t, I):
    x = [x0]
    for now, dt, dB in zip(t, np.diff(t), I[1].T, strict=False):
        x.append(x[-1] + sde.f(x[-1], t=now) * dt + sde.g(x[-1], t=now) * dB)
    return np.transpose(x)


class Stepper:
    def __call__(self, sde, x, dt, I):
        return euler(sde, x, dt, I)

    def step(self, sde, x, dt, I):
        return with_default(sde, x, dt, I)


NAGUMO, WELL = models.nagumo(), lv.SDE("x - x^3", "0.7", LINE)
SEASONAL = lv.SDE("4(1 + 0.3cos(2pi t))x(1 - x) - 2x", "0.6(1 + 0.4sin(3t))x(1 - x)", (0, 1))
BOUNDED = lv.SDE("(1 + sin(3t))x(1 - x)", "0.5x(1 - x)", (0, 1))
TABLE = {"times": [0, 0.25, 0.75], "values": [1, -2, 3]}
ADAPTIVE = [f"lit{k / 2:g}-adaptive" for k in range(3, 9)]

SHAPES = {
    "four arguments": euler,
    "other names": lambda model, y, h, dW: euler(model, y, h, dW),
    "any arguments": lambda *given, **named: euler(*given, **named),
    "a fifth with a default": with_default,
    "a partial": partial(with_default, half=0.4),
    "an object": Stepper(),
    "a bound method": Stepper().step,
    "a list returned": lambda *given: euler(*given).tolist(),
    "higher integrals": higher_integrals,
    "the time": with_time,
    "the time by keyword": keyword_time,
    "a t that a partial holds": partial(with_time, t=3),
    "Stratonovich": lv.Scheme(heun, calculus="stratonovich"),
    "whole paths": lv.Scheme(whole_path, whole_path=True),
}

RUNS = {
    **{f"{name}, no step halved": Run(models.cir(), 0.3, 0.125, 16, name) for name in ADAPTIVE},
    **{f"{name}, halved": Run(WELL, 0.5, 2, 4, name, to_rounding=False) for name in ADAPTIVE},
    **{
        f"{name}, with time": Run(BOUNDED, 0.3, 1, 16, name, to_rounding=False)
        for name in ("lem", "lit1.5", "lit2", "em", "sem", "te")
    },
    "seasons from t0": Run(SEASONAL, 0.3, 1.5, 16, "lit2-adaptive", 0.5, to_rounding=False),
    **{
        f"a table, {between}": Run(
            lv.SDE("a - 2x", "1", LINE, {"a": TABLE | {"between": between}}),
            *(0, 1, 16, "lit2-adaptive"),
            to_rounding=False,
        )
        for between in ("hold", "linear")
    },
    "CIR that touches 0": Run(models.cir(0.5, 0.04, 1), 0.04, 0.25, 8, "lit2-adaptive"),
    "extinction": Run(lv.SDE("0", "sqrt(x)", HALF), 0.03, 0.25, 8, "lit2-adaptive"),
    "a wall": Run(lv.SDE("-1", "1", HALF, ends="reflect"), 0.1, 0.25, 8, "lit2-adaptive"),
    "a threshold": Run(lv.SDE("0.6", "1", ("-inf", 1), ends="absorb"), 0.7, 0.25, 8, "lit2-adaptive"),
    **{f"a step function: {name}": Run(NAGUMO, 0.3, 1.5, 4, step, t0=1) for name, step in SHAPES.items()},
    **{
        f"a step function, with time: {name}": Run(SEASONAL, 0.3, 1.5, 8, step, t0=1)
        for name, step in (SHAPES | {"an optional time": optional_time}).items()
    },
}


def outcome(run):
    found = solved(run)
    hit_time = [time if math.isfinite(time) else None for time in found.hit_time.tolist()]
    return {"x": found.x.tolist(), "hit_time": hit_time, "allowance": allowance(run)}
