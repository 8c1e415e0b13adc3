"""What is known of a `Scenario` without litverify's solver or its law: closed forms, and the mean's ODE."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from closed_forms import cir_law
from scipy import integrate, special, stats

BREAKS = [0.3, 0.4, 0.7, 1.9]
"""In a scenario's own time, all that a course may jump or bend at."""


def plain(scenario):
    """In the family's own units."""
    return replace(scenario, scale=1, shift=0, rate=1, t0=0, calculus="ito")


def integrated(slope, start, duration):
    """The solution of y' = slope(s, y) at the end, piece by piece."""
    y = np.array(start, float)
    for low, high in pairwise([0, *(s for s in BREAKS if s < duration), duration]):

        def inside(s, y, low=low, high=high):
            return slope(min(max(s, low + 1e-14), high - 1e-14), y)

        y = integrate.solve_ivp(inside, (low, high), y, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    return y


def mean_of(scenario):
    """For a `linear` one."""
    f = plain(scenario).sde.f
    return scenario.x(float(integrated(lambda s, z: f(z, t=s), [scenario.start], scenario.duration)[0]))


def closed_form(scenario):
    """The CDF of x at T, or None."""
    cdf = _in_z(plain(scenario))
    if cdf is None:
        return None
    if scenario.scale > 0:
        return lambda x: cdf((x - scenario.shift) / scenario.scale)
    return lambda x: 1 - cdf((x - scenario.shift) / scenario.scale)


def _in_z(run):
    sde, z0, T, p = run.sde, run.start, run.duration, dict(run.params)
    if run.family in ("Ornstein–Uhlenbeck", "geometric Brownian motion", "Gompertz growth"):
        return _normal(sde, z0, T, logarithmic=run.family != "Ornstein–Uhlenbeck")
    if run.family == "SIS" and z0 < 1e-9 and p["k"] == 0:  # far below 1, it is geometric Brownian motion
        return _normal(replace(run, family="geometric Brownian motion").sde, z0, T, logarithmic=True)
    if run.timed:
        return None
    if run.family == "CIR":
        return cir_law(p["k"], p["a"], p["c"], z0, T).cdf
    if run.family == "branching":  # a Poisson number of exponentials
        scale = p["c"] ** 2 * math.expm1(p["a"] * T) / (2 * p["a"])
        mean = z0 * math.exp(p["a"] * T) / scale
        counts = np.arange(1, mean + 12 * mean**0.5 + 30)
        chances = stats.poisson.pmf(counts, mean)
        return lambda z: math.exp(-mean) + special.gammainc(counts, z[..., None] / scale) @ chances
    if run.family == "a queue":  # by images
        mu, spread = -p["a"], p["c"] * T**0.5
        return lambda z: (
            stats.norm.cdf((z - z0 - mu * T) / spread)
            - np.exp(2 * mu * z / p["c"] ** 2 + stats.norm.logcdf((-z - z0 - mu * T) / spread))
        )
    return None


def _normal(sde, z0, T, logarithmic):
    """z or log z has a linear drift and additive noise, so its mean and variance solve ODEs."""

    def slope(s, moments):
        if logarithmic:
            noise = sde.g(1.0, t=s)
            drift = [sde.f(math.exp(y), t=s) / math.exp(y) - noise**2 / 2 for y in (0, 1)]
        else:
            noise, drift = sde.g(0.0, t=s), [sde.f(y, t=s) for y in (0.0, 1.0)]
        rate = drift[1] - drift[0]
        return [drift[0] + rate * moments[0], 2 * rate * moments[1] + noise**2]

    mean, variance = integrated(slope, [math.log(z0) if logarithmic else z0, 0], T)
    return lambda z: stats.norm.cdf(np.log(z) if logarithmic else z, mean, variance**0.5)
