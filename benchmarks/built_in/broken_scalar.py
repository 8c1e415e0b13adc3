"""Solvers of one scalar equation each, with one bug."""

# ruff: noqa: NPY002  (people do draw from the global state)

import math
import random

import numpy as np

from . import problems as on
from .case import collector
from .parts import compound, march

CASES = []
solves = collector(CASES)


@solves(on.GBM, same_law=False, order=1)
def gbm_no_ito_correction(x0, dt, steps, paths, rng):
    """The log drift lacks −σ²/2."""
    return compound(x0, 0.05 * dt + 0.2 * np.sqrt(dt) * rng.standard_normal((paths, steps)))


@solves(on.GBM, same_law=False, order=1)
def gbm_sigma_not_squared_loop(x0, T, steps):
    """The correction is σ/2."""
    dt = T / steps
    prices = [x0]
    for _ in range(steps):
        prices.append(prices[-1] * math.exp((0.05 - 0.2 / 2) * dt + 0.2 * math.sqrt(dt) * random.gauss(0, 1)))
    return prices


@solves(on.GBM, same_law=False, weak_order=1)
def gbm_marginals_as_paths(x0, t, paths, rng):
    """W(t) is drawn afresh at each time: every marginal is right, and the paths are not."""
    t = np.asarray(t)
    W = np.sqrt(t) * rng.standard_normal((paths, len(t)))
    return x0 * np.exp((0.05 - 0.2**2 / 2) * t + 0.2 * W)


@solves(on.GBM, same_law=False, weak_order=1)
def gbm_antithetic_in_time(x0, dt, steps, paths, rng):
    """The mirrored draws are joined on the wrong axis, so each path's second half undoes its first."""
    half = rng.standard_normal((paths, (steps + 1) // 2))
    z = np.hstack([half, -half])[:, :steps]
    return compound(x0, (0.05 - 0.2**2 / 2) * dt + 0.2 * np.sqrt(dt) * z)


@solves(on.GBM, same_law=True, order=1)
def gbm_milstein_without_half(x0, dt, steps, paths, rng):
    """Milstein's term is doubled."""

    def step(S, n):
        dW = np.sqrt(dt) * rng.standard_normal(paths)
        return S * (1 + 0.05 * dt + 0.2 * dW + 0.2**2 * (dW**2 - dt))

    return march(step, x0, steps, paths)


@solves(on.OU, same_law=False, order=1)
def ou_dt_for_root_loop(x0, dt, steps):
    """`normal` is given the variance for the deviation."""
    xs = [x0]
    for _ in range(steps):
        xs.append(xs[-1] + 1.5 * (1 - xs[-1]) * dt + 0.4 * np.random.normal(0, dt))
    return xs


@solves(on.OU, same_law=False, order=1)
def ou_exact_half_variance(x0, dt, steps, paths, rng):
    """The variance has exp(−κdt) for exp(−2κdt)."""
    decay = np.exp(-1.5 * dt)

    def step(x, n):
        return 1 + (x - 1) * decay + 0.4 * np.sqrt((1 - decay) / (2 * 1.5)) * rng.standard_normal(paths)

    return march(step, x0, steps, paths)


@solves(on.OU, same_law=True, order=1)
def ou_grid_off_by_one(x0, T, steps, paths, rng):
    """T is divided by the number of points, so the run ends a step early. The error vanishes like dt."""
    dt = T / (steps + 1)

    def step(x, n):
        return x + 1.5 * (1 - x) * dt + 0.4 * np.sqrt(dt) * rng.standard_normal(paths)

    return march(step, x0, steps, paths)


@solves(on.OU, same_law=False, weak_order=1)
def ou_uniform_noise(x0, dt, steps, paths, rng):
    """Uniform noise on (−1, 1) lacks its factor √3."""

    def step(x, n):
        return x + 1.5 * (1 - x) * dt + 0.4 * np.sqrt(dt) * rng.uniform(-1, 1, paths)

    return march(step, x0, steps, paths)


@solves(on.CIR, same_law=False, order=0.5)
def cir_swapped_parameters(x0, dt, steps, paths, rng):
    """κ and θ are passed in the wrong order."""

    def euler(r, theta, kappa, sigma):
        noise = sigma * np.sqrt(np.maximum(r, 0) * dt) * rng.standard_normal(paths)
        return r + kappa * (theta - r) * dt + noise

    return march(lambda r, n: euler(r, 2.0, 0.05, 0.15), x0, steps, paths)


@solves(on.CIR, same_law=False, order=1)
def cir_square_root_no_correction(x0, dt, steps, paths, rng):
    """The drift of √r lacks Itô's term, which raises θ by 5.6%."""
    kappa, theta, sigma = 2.0, 0.05, 0.15
    a = 1 + kappa * dt / 2

    def step(r, n):
        b = np.sqrt(r) + sigma / 2 * np.sqrt(dt) * rng.standard_normal(paths)
        return ((b + np.sqrt(b**2 + 2 * a * kappa * theta * dt)) / (2 * a)) ** 2

    return march(step, x0, steps, paths)


@solves(on.CIR_FELLER_BROKEN, same_law=False, weak_order=1)
def cir_half_the_degrees(x0, dt, steps, paths, rng):
    """The degrees of freedom are 2κθ/σ², for 4κθ/σ²."""
    kappa, theta, sigma = 1.0, 0.04, 0.5
    decay = np.exp(-kappa * dt)
    c = sigma**2 * (1 - decay) / (4 * kappa)

    def step(v, n):
        return c * rng.noncentral_chisquare(2 * kappa * theta / sigma**2, v * decay / c)

    return march(step, x0, steps, paths)


@solves(on.CIR_FELLER_BROKEN, same_law=False, weak_order=1)
def cir_floored(x0, dt, steps, paths, rng):
    """A floor of 0.005 keeps the root real, where the process spends much of its time below it."""

    def step(v, n):
        return np.maximum(v + (0.04 - v) * dt + 0.5 * np.sqrt(v * dt) * rng.standard_normal(paths), 0.005)

    return march(step, x0, steps, paths)


@solves(on.CEV, same_law=True, order=1)
def cev_milstein_without_beta(x0, dt, steps, paths, rng):
    """The derivative of S^β lacks its factor β."""

    def step(S, n):
        dW = np.sqrt(dt) * rng.standard_normal(paths)
        return np.maximum(S + 0.03 * S * dt + 0.8 * S**0.7 * dW + 0.5 * 0.8**2 * S**0.4 * (dW**2 - dt), 0)

    return march(step, x0, steps, paths)


@solves(on.CEV, same_law=False, order=0.5)
def cev_volatility_frozen(x0, dt, steps, paths, rng):
    """The local volatility is computed once, before the loop."""
    local = 0.8 * x0 ** (0.7 - 1)
    return compound(
        x0, (0.03 - local**2 / 2) * dt + local * np.sqrt(dt) * rng.standard_normal((paths, steps))
    )


@solves(on.HULL_WHITE, same_law=False, order=1)
def hull_white_frozen_time_loop(x0, dt, steps, rng):
    """The clock is never advanced."""
    now = 0.0
    rates = [x0]
    for _ in range(steps):
        drift = 0.01 + 0.004 * now - 0.5 * rates[-1]
        rates.append(rates[-1] + drift * dt + 0.01 * math.sqrt(dt) * rng.standard_normal())
    return rates


@solves(on.SEASONAL, same_law=False, order=1)
def seasonal_sine_for_cosine(x0, dt, steps, paths, rng):
    """The volatility has the level's phase."""

    def step(x, n):
        season = np.sin(2 * np.pi * n * dt)
        return x + 3 * (10 + 4 * season - x) * dt + (2 + season) * np.sqrt(dt) * rng.standard_normal(paths)

    return march(step, x0, steps, paths)


@solves(on.TERM_VOLATILITY, same_law=False, order=1)
def term_volatility_reversed(x0, T, steps, paths, seed):
    """The volatility is read at the time to maturity. The law at T is right, and no earlier one."""
    dt = T / steps
    sigma = 0.15 + 0.2 * np.exp(-2 * (T - dt * (np.arange(steps) + 0.5)))
    z = np.random.default_rng(seed).standard_normal((paths, steps))
    return compound(x0, (0.02 - sigma**2 / 2) * dt + sigma * np.sqrt(dt) * z)


@solves(on.LOGISTIC, same_law=False, order=1)
def logistic_heun_on_ito_drift_loop(x0, dt, steps, dW):
    """Heun's scheme solves the Stratonovich equation."""
    xs = [x0]
    for n in range(steps):
        x = xs[-1]
        first = x * (1 - x / 10) * dt + 0.3 * x * dW[n]
        guess = x + first
        second = guess * (1 - guess / 10) * dt + 0.3 * guess * dW[n]
        xs.append(x + (first + second) / 2)
    return xs


@solves(on.LOGISTIC, same_law=False, order=1)
def logistic_doubled_correction(x0, dt, steps, paths, rng):
    """The log drift has −σ², for −σ²/2."""

    def step(x, n):
        return x * np.exp((1 - x / 10 - 0.3**2) * dt + 0.3 * np.sqrt(dt) * rng.standard_normal(paths))

    return march(step, x0, steps, paths)


@solves(on.SIS, same_law=True, order=1)
def sis_milstein_fresh_draw_loop(x0, dt, steps, rng):
    """Milstein's term draws its own increment."""

    def dW():
        return math.sqrt(dt) * rng.standard_normal()

    xs = [x0]
    for _ in range(steps):
        x = xs[-1]
        noise = 0.6 * x * (1 - x)
        euler = x + (2 * x * (1 - x) - 0.5 * x) * dt + noise * dW()
        xs.append(euler + 0.5 * noise * 0.6 * (1 - 2 * x) * (dW() ** 2 - dt))
    return xs


@solves(on.SIS, same_law=False, order=1)
def sis_logit_correction_sign(x0, dt, steps, paths, rng):
    """Itô's term in the logit has the wrong sign."""

    def step(x, n):
        drift = 2 - 0.5 / (1 - x) - 0.6**2 * (x - 0.5)
        y = np.log(x / (1 - x)) + drift * dt + 0.6 * np.sqrt(dt) * rng.standard_normal(paths)
        return 1 / (1 + np.exp(-y))

    return march(step, x0, steps, paths)


@solves(on.WRIGHT_FISHER, same_law=False, order=0.5)
def wright_fisher_haploid_loop(x0, dt, steps, seed):
    """The variance is divided by N, for 2N."""
    draw = random.Random(seed)
    N = 5
    ps = [x0]
    for _ in range(steps):
        p = ps[-1]
        p += (0.3 * (1 - p) - 0.4 * p) * dt + math.sqrt(p * (1 - p) / N * dt) * draw.gauss(0, 1)
        ps.append(min(max(p, 0.0), 1.0))
    return ps


@solves(on.DOUBLE_WELL, same_law=False, order=1)
def double_well_no_root_two_loop(x0, dt, steps, rng):
    """The noise is √D, for √(2D)."""
    D = 0.25
    xs = [x0]
    for _ in range(steps):
        x = xs[-1]
        xs.append(x + (x - x**3) * dt + math.sqrt(D * dt) * rng.standard_normal())
    return xs


@solves(on.DOUBLE_WELL, same_law=False, order=1)
def double_well_clipped_draws(x0, dt, steps, paths, rng):
    """Draws are clipped at 2.5 deviations, which takes 2.2% from their variance."""

    def step(x, n):
        return x + (x - x**3) * dt + np.sqrt(0.5 * dt) * np.clip(rng.standard_normal(paths), -2.5, 2.5)

    return march(step, x0, steps, paths)
