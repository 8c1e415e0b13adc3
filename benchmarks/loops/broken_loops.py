"""Solvers whose formula is right, with one slip in the loop, the grid or the start."""

# ruff: noqa: NPY002
import math

import numpy as np

from . import equations as eq
from .case import Case, collector

CASES: list[Case] = []
claims = collector(CASES)


@claims(order=0.5, slip="Its step is T/steps where (T − t0)/steps belongs, so it is wrong unless t0 is 0.")
def step_from_the_end_of_the_span(f, g, x0, t_span, steps, rng):
    t = np.linspace(*t_span, steps + 1)
    dt = t_span[1] / steps
    x = [x0]
    for _ in range(steps):
        x.append(x[-1] + f(x[-1]) * dt + g(x[-1]) * rng.normal(0, np.sqrt(dt)))
    return t, np.array(x)


@claims(
    order=0.5, slip="It evaluates f and g at k·dt, not t0 + k·dt, so it is wrong unless t0 is 0.", **eq.FORCED
)
def clock_that_starts_at_zero(f, g, x0, t0, T, steps, paths, seed):
    rng = np.random.default_rng(seed)
    dt = (T - t0) / steps
    X = np.zeros((paths, steps + 1))
    X[:, 0] = x0
    for k in range(steps):
        x = X[:, k]
        X[:, k + 1] = x + f(x, k * dt) * dt + g(x, k * dt) * np.sqrt(dt) * rng.standard_normal(paths)
    return X


@claims(
    order=1, slip="When it cuts the last step short, that step's increment keeps the variance of a full dt."
)
def short_last_step_with_full_noise(f, g, dg, x0, T, dt, paths, rng):
    n = math.ceil(T / dt - 1e-9)
    dW = np.sqrt(dt) * rng.standard_normal((n, paths))
    X = np.zeros((paths, n + 1))
    X[:, 0] = x0
    for k in range(n):
        x, h = X[:, k], min(dt, T - k * dt)
        X[:, k + 1] = x + f(x) * h + g(x) * dW[k] + 0.5 * g(x) * dg(x) * (dW[k] ** 2 - h)
    return X


@claims(
    order=1, slip="It cuts the last time back to T, but still moves the state by a full dt.", **eq.VASICEK
)
def last_time_clipped_but_not_the_step(x0, T, dt):
    a, b, sigma = 1.2, 0.05, 0.02
    times, rates = [0.0], [x0]
    while times[-1] < T - 1e-6 * dt:
        rates.append(rates[-1] + a * (b - rates[-1]) * dt + sigma * math.sqrt(dt) * np.random.randn())
        times.append(min(times[-1] + dt, T))
    return np.array(times), np.array(rates)


@claims(order=1, slip="It never stores x0, so the first value of each path is 0; the others are right.")
def first_column_left_empty(f, g, dg, x0, T, steps, paths, dW):
    dt = T / steps
    out = np.zeros((paths, steps + 1))
    x = np.full(paths, float(x0))
    for k in range(steps):
        x = x + f(x) * dt + g(x) * dW[:, k] + g(x) * dg(x) * (dW[:, k] ** 2 - dt) / 2
        out[:, k + 1] = x
    return out


@claims(order=0.5, slip="It steps before it records, steps + 1 times, so the path starts one step after x0.")
def records_after_each_step(f, g, x0, T, steps, seed):
    np.random.seed(seed)
    t, dt = np.linspace(0, T, steps + 1, retstep=True)
    x, history = x0, []
    for _ in t:
        x = x + f(x) * dt + g(x) * np.random.normal(scale=np.sqrt(dt))
        history.append(x)
    return t, np.array(history)


@claims(
    weak_order=1,
    slip="Its Brownian motion sums steps + 1 increments and does not start at 0, so the first value is not x0.",
    **eq.STOCK,
)
def brownian_motion_off_the_origin(x0, T, steps, paths):
    mu, sigma = 0.07, 0.35
    t = np.linspace(0, T, steps + 1)
    W = np.cumsum(np.random.standard_normal((paths, len(t))), axis=1) * np.sqrt(T / steps)
    return np.round(x0 * np.exp((mu - 0.5 * sigma**2) * t + sigma * W), 4)


@claims(order=1, slip="It divides the span by the number of points, not of steps, so it stops short of T.")
def span_over_the_number_of_points(f, g, dg, x0, t, rng):
    dt = (t[-1] - t[0]) / len(t)
    x = np.zeros(len(t))
    x[0] = x0
    for i in range(len(t) - 1):
        dW = rng.normal(0, dt**0.5)
        x[i + 1] = x[i] + f(x[i]) * dt + g(x[i]) * (dW + 0.5 * dg(x[i]) * (dW**2 - dt))
    return x


@claims(order=0.5, slip="Its loop ends a step early, so the last value stays 0.", **eq.CULTURE)
def last_value_never_filled(x0, T, steps, paths, seed):
    rng = np.random.default_rng(seed)
    dt = T / steps
    N = np.zeros((paths, steps + 1))
    N[:, 0] = x0
    for k in range(1, steps):
        n = N[:, k - 1]
        N[:, k] = n + 0.1 * n * (1 - n / 1e6) * dt + 0.08 * n * rng.normal(0, np.sqrt(dt), paths)
    return N


@claims(order=1, slip="Step k takes dW[k − 1], so each increment comes a step late and the last comes first.")
def increments_a_step_late(f, g, dg, x0, dt, steps, dW):
    x = np.empty(steps + 1)
    x[0] = x0
    for k in range(steps):
        w = dW[k - 1]
        x[k + 1] = x[k] + f(x[k]) * dt + g(x[k]) * w + 0.5 * g(x[k]) * dg(x[k]) * (w**2 - dt)
    return x


@claims(order=0.5, slip="It seeds a new generator inside the loop, so every step draws the same normals.")
def seeded_in_every_step(f, g, x0, T, steps, paths, seed):
    def increments(dt):
        return np.random.default_rng(seed).normal(0, np.sqrt(dt), paths)

    dt = T / steps
    X = [np.full(paths, float(x0))]
    for _ in range(steps):
        X.append(X[-1] + f(X[-1]) * dt + g(X[-1]) * increments(dt))
    return np.array(X).T


@claims(
    order=0.5,
    noise="general",
    slip="It appends one array that it updates in place, so every value after x0 is the final state.",
)
def history_of_one_array(f, g, x0, T, steps, rng):
    dt = T / steps
    x = np.array(x0, dtype=float)
    history = [x0]
    for k in range(steps):
        G = g(x, k * dt)
        x += f(x, k * dt) * dt + G @ rng.normal(0, np.sqrt(dt), G.shape[1])
        history.append(x)
    return np.array(history)


@claims(
    order=0.5, slip="It never advances its clock, so f and g are always taken at the first time.", **eq.FORCED
)
def clock_that_stands_still(f, g, x0, t0, dt, steps, rng):
    now, xs = t0, [x0]
    for _ in range(steps):
        x = xs[-1]
        xs.append(x + f(x, now) * dt + g(x, now) * math.sqrt(dt) * rng.standard_normal())
    return xs


@claims(
    order=1, slip="It stores x0 but steps from the resting potential, so the start is ignored.", **eq.MEMBRANE
)
def state_that_starts_at_rest(x0, T, steps, paths, rng):
    rest, tau, sigma, dt = -0.065, 20.0, 0.003, T / steps
    trace = np.empty((paths, steps + 1))
    trace[:, 0] = x0
    v = np.full(paths, rest)
    for k in range(steps):
        v += (rest - v) * dt / tau + sigma * np.sqrt(2 * dt / tau) * rng.standard_normal(paths)
        trace[:, k + 1] = v
    return trace
