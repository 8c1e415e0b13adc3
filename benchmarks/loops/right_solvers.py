"""Solvers that have the order that they claim. Some take a tidy call for granted."""

# ruff: noqa: NPY002
import math
import random

import numpy as np

from . import equations as eq
from .case import DT_DIVIDES_T, EVEN_GRID, EXACT_RATIO, FLOAT_X0, GRID_FROM_0, Case, collector

CASES: list[Case] = []
claims = collector(CASES)


@claims(order=0.5)
def lecture_euler(f, g, x0, T, steps):
    dt = T / steps
    x = np.zeros(steps + 1)
    x[0] = x0
    for i in range(1, steps + 1):
        x[i] = x[i - 1] + f(x[i - 1]) * dt + g(x[i - 1]) * np.sqrt(dt) * np.random.randn()
    return np.linspace(0, T, steps + 1), x


@claims(order=1, assumes=(EXACT_RATIO, DT_DIVIDES_T))
def milstein_batch(f, g, dg, x0, T, dt, paths, seed):
    rng = np.random.default_rng(seed)
    n = int(T / dt)
    X = np.empty((paths, n + 1))
    X[:, 0] = x0
    for k in range(n):
        x, dW = X[:, k], rng.normal(0, np.sqrt(dt), paths)
        X[:, k + 1] = x + f(x) * dt + g(x) * (dW + 0.5 * dg(x) * (dW**2 - dt))
    return X


@claims(order=0.5, assumes=(EVEN_GRID, FLOAT_X0))
def euler_in_a_filled_array(f, g, x0, t, paths, rng):
    dt = t[1] - t[0]
    X = np.full((paths, len(t)), x0)
    for k in range(len(t) - 1):
        x = X[:, k]
        X[:, k + 1] = x + f(x) * dt + g(x) * np.sqrt(dt) * rng.standard_normal(paths)
    return X


@claims(order=1, **eq.FORCED)
def milstein_on_given_increments(f, g, dg, x0, t, dW):
    path = [x0]
    for now, h, w in zip(t[:-1], np.diff(t), dW, strict=True):
        x = path[-1]
        path.append(x + f(x, now) * h + g(x, now) * w + g(x, now) * dg(x, now) * (w * w - h) / 2)
    return np.array(path)


@claims(order=0.5, **eq.FORCED)
def euler_that_lands_on_the_end(f, g, x0, t_span, dt, rng):
    now, end = t_span
    ts, xs = [now], [x0]
    while end - now > 1e-6 * dt:
        h = min(dt, end - now)
        x = xs[-1]
        xs.append(x + f(x, now) * h + g(x, now) * rng.normal(scale=math.sqrt(h)))
        now += h
        ts.append(now)
    return np.array(ts), np.array(xs)


@claims(weak_order=2)
def platen_weak_with_a_checked_step(f, g, x0, T, dt, paths, rng):
    n = round(T / dt)
    if not math.isclose(n * dt, T, rel_tol=1e-9):
        raise ValueError("T must be a multiple of dt")
    root = math.sqrt(dt)
    out = [np.full(paths, float(x0))]
    for _ in range(n):
        x, dW = out[-1], root * rng.standard_normal(paths)
        a, b = f(x), g(x)
        mean = x + a * dt
        up, down = g(mean + b * root), g(mean - b * root)
        drift = (a + f(mean + b * dW)) * dt / 2
        out.append(x + drift + (up + down + 2 * b) * dW / 4 + (up - down) * (dW**2 - dt) / (4 * root))
    return np.column_stack(out)


@claims(order=0.5)
def euler_without_the_start(f, g, x0, dt, steps, seed):
    rng = np.random.default_rng(seed)
    x, visited = x0, []
    for z in rng.standard_normal(steps):
        x = x + f(x) * dt
        x = x + g(x) * math.sqrt(dt) * z
        visited.append(x)
    return visited


@claims(order=1, assumes=(DT_DIVIDES_T,))
def runge_kutta_in_plain_python(f, g, x0, T, dt):
    root, xs = math.sqrt(dt), [x0]
    for _ in range(round(T / dt)):
        x, dW = xs[-1], random.gauss(0, root)
        a, b = f(x), g(x)
        support = x + a * dt + b * root
        xs.append(x + a * dt + b * dW + (g(support) - b) * (dW * dW - dt) / (2 * root))
    return xs


@claims(order=1.5, **eq.FORCED)
def taylor_with_time(f, g, df, dg, d2f, d2g, dfdt, dgdt, x0, t0, T, steps, paths, rng):
    h = (T - t0) / steps
    X = np.zeros((paths, steps + 1))
    X[:, 0] = x0
    for n in range(steps):
        x, s = X[:, n], t0 + n * h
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
            + (dgdt(x, s) + a * b1 + b**2 * b2 / 2) * (dW * h - dZ)
            + b * (b * b2 + b1**2) * (dW**2 / 3 - h) * dW / 2
        )
    return X


@claims(order=1)
def milstein_to_six_decimals(f, g, dg, x0, T, steps, paths, dW):
    dt = T / steps
    X = np.ones((paths, steps + 1)) * x0
    for k in range(steps):
        x, w = X[:, k], dW[:, k]
        X[:, k + 1] = x + (f(x) - g(x) * dg(x) / 2) * dt + g(x) * w + g(x) * dg(x) * w**2 / 2
    return X.round(6)


@claims(weak_order=1, **eq.STOCK)
def prices_in_cents(x0, T, steps, paths, seed):
    mu, sigma, dt = 0.07, 0.35, T / steps
    np.random.seed(seed)
    returns = np.random.normal((mu - sigma**2 / 2) * dt, sigma * np.sqrt(dt), (paths, steps))
    growth = np.exp(np.hstack([np.zeros((paths, 1)), returns.cumsum(axis=1)]))
    return np.round(x0 * growth, 2)


@claims(order=1, assumes=(EXACT_RATIO, DT_DIVIDES_T), **eq.MEMBRANE)
def membrane_voltage(x0, T, dt):
    rest, tau, sigma = -0.065, 20.0, 0.003
    time = np.arange(0, T + dt, dt)
    v = np.zeros(len(time))
    v[0] = x0
    for i in range(len(time) - 1):
        v[i + 1] = v[i] + dt * (rest - v[i]) / tau + sigma * np.sqrt(2 * dt / tau) * np.random.randn()
    return time, v


@claims(order=1, **eq.SEASONS)
def seasonal_temperature(x0, t, paths, rng):
    def pull(temperature, year):
        return 3 * (10 - 8 * np.cos(2 * np.pi * year) - temperature)

    X = np.empty((len(t), paths))
    X[0] = x0
    for k, h in enumerate(np.diff(t)):
        kick = 2.5 * np.sqrt(h) * rng.standard_normal(paths)
        guess = X[k] + pull(X[k], t[k]) * h + kick
        X[k + 1] = X[k] + (pull(X[k], t[k]) + pull(guess, t[k + 1])) * h / 2 + kick
    return X.T


@claims(weak_order=1, **eq.VARIANCE)
def variance_by_full_truncation(x0, T, steps, paths, rng):
    kappa, theta, xi, dt = 1.5, 0.04, 0.45, T / steps
    v = np.zeros((paths, steps + 1))
    v[:, 0] = x0
    for k in range(steps):
        plus = np.maximum(v[:, k], 0)
        shock = xi * np.sqrt(plus * dt) * rng.standard_normal(paths)
        v[:, k + 1] = v[:, k] + kappa * (theta - plus) * dt + shock
    return np.maximum(v, 0)


@claims(weak_order=1, **eq.VARIANCE)
def variance_by_chi_squares(x0, t, paths, seed):
    kappa, theta, xi = 1.5, 0.04, 0.45
    rng = np.random.default_rng(seed)
    v = [np.repeat(x0, paths)]
    for h in np.diff(t):
        c = -(xi**2) * np.expm1(-kappa * h) / (4 * kappa)
        v.append(c * rng.noncentral_chisquare(4 * kappa * theta / xi**2, v[-1] * np.exp(-kappa * h) / c))
    return np.stack(v, axis=1)


@claims(weak_order=1, **eq.QUEUE)
def mirrored_queue(x0, dt, steps, paths):
    work = np.zeros((paths, steps + 1))
    work[:, 0] = x0
    for k in range(steps):
        work[:, k + 1] = np.abs(work[:, k] - 0.5 * dt + 0.8 * np.sqrt(dt) * np.random.randn(paths))
    return work


@claims(weak_order=1, **eq.RESERVE)
def ruin_with_a_bridge(x0, T, steps, paths, rng):
    premium, sigma, dt = 0.2, 0.9, T / steps
    U = np.zeros((paths, steps + 1))
    U[:, 0] = x0
    for k in range(steps):
        old = U[:, k]
        new = np.maximum(old + premium * dt + sigma * np.sqrt(dt) * rng.standard_normal(paths), 0)
        ruined = rng.random(paths) < np.exp(-2 * old * new / (sigma**2 * dt))
        U[:, k + 1] = np.where(ruined, 0, new)
    return U


@claims(order=0.5, noise="general", assumes=(EVEN_GRID,))
def vector_euler(f, g, x0, t, rng):
    h = (t[-1] - t[0]) / (len(t) - 1)
    y = np.zeros((len(t), len(x0)))
    y[0] = x0
    for n in range(len(t) - 1):
        G = g(y[n], t[n])
        y[n + 1] = y[n] + f(y[n], t[n]) * h + G @ rng.normal(0, np.sqrt(h), G.shape[1])
    return y


@claims(order=1, **eq.SPRING)
def symplectic_spring(x0, dt, steps, seed):
    rng = np.random.default_rng(seed)
    q, v = x0
    trajectory = [(q, v)]
    for _ in range(steps):
        v += (-4 * q - 0.5 * v) * dt + 0.7 * math.sqrt(dt) * rng.standard_normal()
        q += v * dt
        trajectory.append((q, v))
    return np.array(trajectory)


@claims(order=0.5, assumes=(FLOAT_X0,), **eq.BASKET)
def correlated_assets(x0, T, steps, paths, rng):
    r, vol, dt = 0.03, np.array([0.2, 0.3]), T / steps
    L = np.linalg.cholesky([[1, 0.6], [0.6, 1]])
    S = np.tile(x0, (paths, steps + 1, 1))
    for k in range(steps):
        z = rng.standard_normal((paths, 2)) @ L.T
        S[:, k + 1] = S[:, k] * (1 + r * dt + vol * np.sqrt(dt) * z)
    return S


@claims(
    order=1,
    assumes=(GRID_FROM_0,),
    **eq.STOCK,
)
def first_step_from_time_zero(x0, t, paths, rng):
    mu, sigma = 0.07, 0.35
    prices, previous = [np.full(paths, float(x0))], 0.0
    for date in t[1:]:
        h = date - previous
        shock = sigma * np.sqrt(h) * rng.standard_normal(paths)
        prices.append(prices[-1] * np.exp((mu - sigma**2 / 2) * h + shock))
        previous = date
    return np.column_stack(prices)
