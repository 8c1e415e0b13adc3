"""Solvers whose loop is right, with one slip in the step, its noise or its rule at an end."""

# ruff: noqa: NPY002
import math
import random

import numpy as np

from . import equations as eq
from .case import Case, collector

CASES: list[Case] = []
claims = collector(CASES)


@claims(order=1, slip="Milstein's term lacks its factor ½.")
def milstein_term_doubled(f, g, dg, x0, t):
    xs = [x0]
    for h in np.diff(t):
        x, dW = xs[-1], random.gauss(0, math.sqrt(h))
        xs.append(x + f(x) * h + g(x) * dW + g(x) * dg(x) * (dW**2 - h))
    return xs


@claims(order=1, slip="Milstein's term has ΔW² for ΔW² − dt, which adds σ²/4 to the drift.", **eq.RATE)
def short_rate_with_an_uncentred_square(x0, T, steps, paths, rng):
    kappa, theta, sigma, dt = 2.0, 0.06, 0.25, T / steps
    R = np.zeros((paths, steps + 1))
    R[:, 0] = x0
    for k in range(steps):
        r, dW = R[:, k], rng.normal(0, np.sqrt(dt), paths)
        R[:, k + 1] = r + kappa * (theta - r) * dt + sigma * np.sqrt(np.abs(r)) * dW + sigma**2 * dW**2 / 4
    return R


@claims(weak_order=1, slip="Its exponent has μ + σ²/2 for μ − σ²/2, which adds σ²x to the drift.", **eq.STOCK)
def prices_with_the_correction_added(x0, T, steps, paths, seed):
    mu, sigma, dt = 0.07, 0.35, T / steps
    z = np.random.default_rng(seed).standard_normal((paths, steps))
    factors = np.exp((mu + 0.5 * sigma**2) * dt + sigma * np.sqrt(dt) * z)
    return np.round(x0 * np.cumprod(np.insert(factors, 0, 1, axis=1), axis=1), 2)


@claims(order=0.5, slip="It takes g at a predicted midpoint, so it solves the Stratonovich equation.")
def midpoint_rule_on_an_ito_equation(f, g, x0, dt, steps, paths, dW):
    X = np.zeros((paths, steps + 1))
    X[:, 0] = x0
    for k in range(steps):
        x, w = X[:, k], dW[:, k]
        middle = x + (f(x) * dt + g(x) * w) / 2
        X[:, k + 1] = x + f(middle) * dt + g(middle) * w
    return X


@claims(order=1, slip="Its support value has dt for √dt, so Milstein's term is √dt times too small.")
def support_value_too_near(f, g, x0, T, steps, seed):
    rng = np.random.default_rng(seed)
    dt = T / steps
    y = np.zeros(steps + 1)
    y[0] = x0
    for n, dW in enumerate(rng.normal(0, np.sqrt(dt), steps)):
        a, b = f(y[n]), g(y[n])
        support = y[n] + a * dt + b * dt
        y[n + 1] = y[n] + a * dt + b * dW + (g(support) - b) * (dW**2 - dt) / (2 * np.sqrt(dt))
    return y


@claims(
    weak_order=1,
    slip="Its exact step has 1 − exp(−a·dt) for 1 − exp(−2a·dt), so the noise has half its variance.",
    **eq.VASICEK,
)
def vasicek_with_one_decay(x0, t, paths, rng):
    a, b, sigma = 1.2, 0.05, 0.02
    r = np.zeros((paths, len(t)))
    r[:, 0] = x0
    for k, h in enumerate(np.diff(t)):
        decay = np.exp(-a * h)
        spread = sigma * np.sqrt((1 - decay) / (2 * a))
        r[:, k + 1] = b + (r[:, k] - b) * decay + spread * rng.standard_normal(paths)
    return r


@claims(
    order=1, slip="Its kick is √(6D·dt), as for a distance in space, so the noise is √3 too large.", **eq.BEAD
)
def bead_with_the_kick_of_three_axes(x0, dt, steps):
    rate, D = 500.0, 4e-13
    x = np.zeros(steps + 1)
    x[0] = x0
    for i in range(steps):
        x[i + 1] = x[i] - rate * x[i] * dt + np.sqrt(6 * D * dt) * np.random.randn()
    return x


@claims(
    weak_order=1,
    slip="A path that steps below 0 stays at 0, where the drift should bring it back.",
    **eq.VARIANCE,
)
def variance_that_dies_at_zero(x0, T, steps, paths, rng):
    kappa, theta, xi, dt = 1.5, 0.04, 0.45, T / steps
    V = np.zeros((paths, steps + 1))
    V[:, 0] = x0
    for k in range(steps):
        v = V[:, k]
        new = v + kappa * (theta - v) * dt + xi * np.sqrt(v * dt) * rng.standard_normal(paths)
        V[:, k + 1] = np.where(v > 0, np.maximum(new, 0), 0)
    return V


@claims(
    weak_order=1,
    slip="It floors a path at the absorbing wall and lets it go on, so the wall reflects.",
    **eq.RESERVE,
)
def ruin_that_does_not_last(x0, T, steps, paths, seed):
    rng = np.random.default_rng(seed)
    dt = T / steps
    U = np.zeros((paths, steps + 1))
    U[:, 0] = x0
    for k in range(steps):
        U[:, k + 1] = np.clip(U[:, k] + 0.2 * dt + 0.9 * rng.normal(0, np.sqrt(dt), paths), 0, None)
    return U


@claims(order=1.5, slip="The coefficient of I_(0,1) lacks ∂g/∂t.", **eq.FORCED)
def taylor_without_the_noises_rate(f, g, df, dg, d2f, d2g, dfdt, x0, t, paths, rng):
    X = np.zeros((paths, len(t)))
    X[:, 0] = x0
    for n, h in enumerate(np.diff(t)):
        x, s = X[:, n], t[n]
        u, v = rng.standard_normal((2, paths))
        dW, dZ = h**0.5 * u, h**1.5 * (u + v / np.sqrt(3)) / 2
        a, a1, a2 = f(x, s), df(x, s), d2f(x, s)
        b, b1, b2 = g(x, s), dg(x, s), d2g(x, s)
        X[:, n + 1] = (
            x
            + a * h
            + b * dW
            + b * b1 * (dW**2 - h) / 2
            + a1 * b * dZ
            + (dfdt(x, s) + a * a1 + b**2 * a2 / 2) * h**2 / 2
            + (a * b1 + b**2 * b2 / 2) * (dW * h - dZ)
            + b * (b * b2 + b1**2) * (dW**3 - 3 * h * dW) / 6
        )
    return X


@claims(
    order=1.5,
    slip="It draws I_(1,0) with the right variance but independent of ΔW, with which it should correlate.",
)
def taylor_with_an_independent_area(f, g, df, dg, d2f, d2g, x0, T, steps, paths, seed):
    rng = np.random.default_rng(seed)
    h = T / steps
    X = [np.full(paths, float(x0))]
    for _ in range(steps):
        x = X[-1]
        dW = rng.normal(0, np.sqrt(h), paths)
        dZ = rng.normal(0, np.sqrt(h**3 / 3), paths)
        a, a1, b, b1, b2 = f(x), df(x), g(x), dg(x), d2g(x)
        milstein = x + a * h + b * dW + b * b1 * (dW**2 - h) / 2
        mixed = a1 * b * dZ + (a * b1 + b**2 * b2 / 2) * (dW * h - dZ)
        cubic = b * (b * b2 + b1**2) * (dW**3 - 3 * h * dW) / 6
        X.append(milstein + mixed + cubic + (a * a1 + b**2 * d2f(x) / 2) * h**2 / 2)
    return np.stack(X, axis=1)


@claims(
    order=0.5,
    slip="It multiplies rows of normals by the Cholesky factor L, not its transpose, so their covariance is LᵀL.",
    **eq.BASKET,
)
def assets_with_the_factor_transposed(x0, T, steps, paths, rng):
    r, vol, dt = 0.03, np.array([0.2, 0.3]), T / steps
    L = np.linalg.cholesky([[1, 0.6], [0.6, 1]])
    S = np.zeros((paths, steps + 1, 2))
    S[:, 0] = x0
    for k in range(steps):
        z = rng.standard_normal((paths, 2)) @ L
        S[:, k + 1] = S[:, k] * np.exp((r - vol**2 / 2) * dt + vol * np.sqrt(dt) * z)
    return S


@claims(order=0.5, noise="general", slip="It draws one normal a step and gives it to every noise.")
def one_normal_for_all_noises(f, g, x0, t, seed):
    rng = np.random.default_rng(seed)
    y = [np.asarray(x0, dtype=float)]
    for now, h in zip(t[:-1], np.diff(t), strict=True):
        dW = rng.normal(0, np.sqrt(h))
        y.append(y[-1] + f(y[-1], now) * h + (g(y[-1], now) * dW).sum(axis=1))
    return np.array(y)


@claims(order=0.5, slip="It calls rand for randn, so its increments are uniform on (0, √dt), not normal.")
def uniform_draws_for_normal_ones(f, g, x0, T, steps, paths):
    dt = T / steps
    noise = np.sqrt(dt) * np.random.rand(paths, steps)
    X = np.zeros((paths, steps + 1))
    X[:, 0] = x0
    for k in range(steps):
        X[:, k + 1] = X[:, k] + f(X[:, k]) * dt + g(X[:, k]) * noise[:, k]
    return X


@claims(
    order=1,
    slip="Each of its two half steps of friction lasts a whole dt, so the friction is doubled.",
    **eq.SPRING,
)
def spring_with_friction_twice(x0, T, steps, rng):
    dt = T / steps
    friction = math.exp(-0.5 * dt)
    q, v = x0
    states = [(q, v)]
    for _ in range(steps):
        v = friction * v - 2 * q * dt
        q = q + v * dt
        v = friction * (v - 2 * q * dt) + 0.7 * rng.normal(0, math.sqrt(dt))
        states.append((q, v))
    return np.array(states)
