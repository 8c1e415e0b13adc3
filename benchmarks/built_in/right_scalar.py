"""Solvers of one scalar equation each, with the order that they claim."""

# ruff: noqa: NPY002  (people do draw from the global state)

import math
import random

import numpy as np

from . import problems as on
from .case import collector
from .parts import compound, march, quadratic_exponential

CASES = []
solves = collector(CASES)


@solves(on.GBM, order=1)
def gbm_exact(x0, dt, steps, paths, rng):
    mu, sigma = 0.05, 0.2
    z = rng.standard_normal((paths, steps))
    return compound(x0, (mu - sigma**2 / 2) * dt + sigma * np.sqrt(dt) * z)


@solves(on.GBM, order=0.5)
def gbm_euler_loop(x0, T, steps):
    dt = T / steps
    prices = [x0]
    for _ in range(steps):
        prices.append(prices[-1] * (1 + 0.05 * dt + 0.2 * random.gauss(0, math.sqrt(dt))))
    return prices


@solves(on.GBM, weak_order=1)
def gbm_antithetic(x0, T, steps, paths, seed):
    dt = T / steps
    half = np.random.default_rng(seed).standard_normal(((paths + 1) // 2, steps))
    z = np.concatenate([half, -half])[:paths]
    return compound(x0, (0.05 - 0.2**2 / 2) * dt + 0.2 * np.sqrt(dt) * z)


@solves(on.GBM, weak_order=1)
def gbm_moment_matching(x0, dt, steps, paths, rng):
    """The order holds up to a bias of O(1/paths)."""
    z = rng.standard_normal((paths, steps))
    if paths > 1:
        z = (z - z.mean(axis=0)) / z.std(axis=0)
    return compound(x0, (0.05 - 0.2**2 / 2) * dt + 0.2 * np.sqrt(dt) * z)


@solves(on.GBM, order=1)
def gbm_milstein_float32(x0, dt, steps, paths, rng):
    dt = np.float32(dt)
    S = np.full((paths, steps + 1), x0, dtype=np.float32)
    for n in range(steps):
        dW = np.sqrt(dt) * rng.standard_normal(paths, dtype=np.float32)
        S[:, n + 1] = S[:, n] + S[:, n] * (0.05 * dt + 0.2 * dW + 0.5 * 0.2**2 * (dW**2 - dt))
    return S


@solves(on.OU, order=1)
def ou_exact_loop(x0, t, rng):
    kappa, theta, sigma = 1.5, 1.0, 0.4
    xs = [x0]
    for dt in np.diff(t):
        decay = math.exp(-kappa * dt)
        deviation = sigma * math.sqrt((1 - decay**2) / (2 * kappa))
        xs.append(theta + (xs[-1] - theta) * decay + deviation * rng.standard_normal())
    return np.array(xs)


@solves(on.OU, weak_order=1)
def ou_coin_flips(x0, dt, steps, paths, rng):
    def step(x, n):
        return x + 1.5 * (1 - x) * dt + 0.4 * np.sqrt(dt) * rng.choice([-1, 1], paths)

    return march(step, x0, steps, paths)


@solves(on.CIR, order=0.5)
def cir_full_truncation(x0, dt, steps, paths, rng):
    def step(r, n):
        positive = np.maximum(r, 0)
        return r + 2 * (0.05 - positive) * dt + 0.15 * np.sqrt(positive * dt) * rng.standard_normal(paths)

    return np.maximum(march(step, x0, steps, paths), 0)


@solves(on.CIR, order=1)
def cir_implicit_square_root(x0, dt, steps, paths, rng):
    """Alfonsi's drift-implicit Euler step for √r."""
    kappa, theta, sigma = 2.0, 0.05, 0.15
    a = 1 + kappa * dt / 2

    def step(r, n):
        b = np.sqrt(r) + sigma / 2 * np.sqrt(dt) * rng.standard_normal(paths)
        return ((b + np.sqrt(b**2 + 2 * a * (kappa * theta - sigma**2 / 4) * dt)) / (2 * a)) ** 2

    return march(step, x0, steps, paths)


@solves(on.CIR_FELLER_BROKEN, weak_order=1)
def cir_noncentral_chi_square(x0, dt, steps, paths, rng):
    kappa, theta, sigma = 1.0, 0.04, 0.5
    decay = np.exp(-kappa * dt)
    c = sigma**2 * (1 - decay) / (4 * kappa)

    def step(v, n):
        return c * rng.noncentral_chisquare(4 * kappa * theta / sigma**2, v * decay / c)

    return march(step, x0, steps, paths)


@solves(on.CIR_FELLER_BROKEN, weak_order=1)
def cir_quadratic_exponential(x0, dt, steps, paths, rng):
    def step(v, n):
        return quadratic_exponential(v, rng.standard_normal(paths), 1.0, 0.04, 0.5, dt)

    return march(step, x0, steps, paths)


@solves(on.CEV, order=1)
def cev_milstein(x0, dt, steps, paths, rng):
    r, sigma, beta = 0.03, 0.8, 0.7

    def step(S, n):
        dW = np.sqrt(dt) * rng.standard_normal(paths)
        correction = 0.5 * sigma**2 * beta * S ** (2 * beta - 1) * (dW**2 - dt)
        return np.maximum(S + r * S * dt + sigma * S**beta * dW + correction, 0)

    return march(step, x0, steps, paths)


@solves(on.HULL_WHITE, order=1)
def hull_white_euler(x0, T, steps, paths, seed):
    np.random.seed(seed)
    dt = T / steps

    def step(r, n):
        return r + (0.01 + 0.004 * n * dt - 0.5 * r) * dt + 0.01 * np.random.normal(0, np.sqrt(dt), paths)

    return march(step, x0, steps, paths)


@solves(on.SEASONAL, order=1)
def seasonal_implicit_loop(x0, t, rng):
    xs = [x0]
    for n in range(len(t) - 1):
        dt = t[n + 1] - t[n]
        level = 10 + 4 * math.sin(2 * math.pi * t[n + 1])
        noise = (2 + math.cos(2 * math.pi * t[n])) * math.sqrt(dt) * rng.standard_normal()
        xs.append((xs[-1] + 3 * level * dt + noise) / (1 + 3 * dt))
    return xs


@solves(on.TERM_VOLATILITY, order=1)
def term_volatility_midpoint(x0, dt, steps, paths, rng):
    sigma = 0.15 + 0.2 * np.exp(-2 * dt * (np.arange(steps) + 0.5))
    z = rng.standard_normal((paths, steps))
    return compound(x0, (0.02 - sigma**2 / 2) * dt + sigma * np.sqrt(dt) * z)


@solves(on.LOGISTIC, order=1)
def logistic_splitting(x0, dt, steps, paths, rng):
    def step(x, n):
        x = 10 * x / (x + (10 - x) * np.exp(-dt))
        return x * np.exp(-(0.3**2) / 2 * dt + 0.3 * np.sqrt(dt) * rng.standard_normal(paths))

    return march(step, x0, steps, paths)


@solves(on.LOGISTIC, order=1)
def logistic_heun_loop(x0, dt, steps, dW):
    def stratonovich_drift(x):
        return x * (1 - x / 10) - 0.3**2 / 2 * x

    xs = [x0]
    for n in range(steps):
        x = xs[-1]
        guess = x + stratonovich_drift(x) * dt + 0.3 * x * dW[n]
        drift = (stratonovich_drift(x) + stratonovich_drift(guess)) / 2
        xs.append(x + drift * dt + 0.3 * (x + guess) / 2 * dW[n])
    return xs


@solves(on.SIS, order=1)
def sis_platen_loop(x0, dt, steps, rng):
    xs = [x0]
    for _ in range(steps):
        x = xs[-1]
        dW = math.sqrt(dt) * rng.standard_normal()
        drifted = x + (2 * x * (1 - x) - 0.5 * x) * dt
        noise = 0.6 * x * (1 - x)
        support = drifted + noise * math.sqrt(dt)
        slope = (0.6 * support * (1 - support) - noise) / math.sqrt(dt)
        xs.append(drifted + noise * dW + slope * (dW**2 - dt) / 2)
    return xs


@solves(on.SIS, order=1)
def sis_logit_euler(x0, dt, steps, paths, rng):
    def step(x, n):
        drift = 2 - 0.5 / (1 - x) + 0.6**2 * (x - 0.5)
        y = np.log(x / (1 - x)) + drift * dt + 0.6 * np.sqrt(dt) * rng.standard_normal(paths)
        return 1 / (1 + np.exp(-y))

    return march(step, x0, steps, paths)


@solves(on.WRIGHT_FISHER, order=0.5)
def wright_fisher_clipped_euler(x0, dt, steps, paths, rng):
    def step(p, n):
        noise = np.sqrt(p * (1 - p) / 10 * dt) * rng.standard_normal(paths)
        return np.clip(p + (0.3 * (1 - p) - 0.4 * p) * dt + noise, 0, 1)

    return march(step, x0, steps, paths)


@solves(on.DOUBLE_WELL, order=1)
def double_well_euler_loop(x0, dt, steps):
    D = 0.25
    x = np.full(steps + 1, x0, dtype=float)
    for n in range(steps):
        x[n + 1] = x[n] + (x[n] - x[n] ** 3) * dt + math.sqrt(2 * D * dt) * np.random.randn()
    return x


@solves(on.DOUBLE_WELL, order=1)
def double_well_tamed(x0, dt, steps, paths, rng):
    def step(x, n):
        force = x - x**3
        return x + force * dt / (1 + dt * abs(force)) + np.sqrt(0.5 * dt) * rng.standard_normal(paths)

    return march(step, x0, steps, paths)
