"""Solvers with their own loop and noise that have the order they claim."""

# ruff: noqa: NPY002  (people do draw from the global state)

import math
import random

import numpy as np

from .case import collector
from .parts import SRIW1, jets, newton, platen_weak2, rk4, sri, taylor15, weak_taylor2

CASES = []
claims = collector(CASES, "verify_solver")


@claims(order=0.5)
def plain_euler(f, g, x0, dt, steps):
    xs = [x0]
    for _ in range(steps):
        x = xs[-1]
        xs.append(x + f(x) * dt + g(x) * random.gauss(0, math.sqrt(dt)))
    return xs


@claims(order=0.5, weak_order=1)
def vectorised_euler(f, g, x0, T, steps, paths, seed):
    dt = T / steps
    dw = np.random.default_rng(seed).normal(0, np.sqrt(dt), (paths, steps))
    x = np.full((paths, steps + 1), x0)
    for n in range(steps):
        x[:, n + 1] = x[:, n] + f(x[:, n]) * dt + g(x[:, n]) * dw[:, n]
    return x


@claims(order=1)
def notebook_milstein(f, g, dg, x0, T, dt):
    N = round(T / dt)
    dW = np.sqrt(dt) * np.random.randn(N)
    X = np.zeros(N + 1)
    X[0] = x0
    for j in range(N):
        X[j + 1] = X[j] + dt * f(X[j]) + g(X[j]) * dW[j] + 0.5 * g(X[j]) * dg(X[j]) * (dW[j] ** 2 - dt)
    return X


@claims(order=1)
def milstein_by_differences(f, g, x0, t, dW):
    xs = [x0]
    for h, w in zip(np.diff(t), dW, strict=True):
        x = xs[-1]
        slope = (g(x + 1e-5) - g(x - 1e-5)) / 2e-5
        xs.append(x + f(x) * h + g(x) * (w + slope * (w * w - h) / 2))
    return xs


@claims(order=1)
def tamed_milstein(f, g, dg, x0, dt, steps, paths, rng):
    """Wang–Gan."""
    xs = [np.full(paths, x0)]
    for _ in range(steps):
        x, w = xs[-1], np.sqrt(dt) * rng.standard_normal(paths)
        xs.append(x + f(x) * dt / (1 + dt * np.abs(f(x))) + g(x) * (w + dg(x) * (w**2 - dt) / 2))
    return np.array(xs).T


@claims(order=1)
def theta_milstein(f, g, df, dg, x0, dt, steps, paths, dW):
    x = np.full((paths, steps + 1), x0)
    for n in range(steps):
        y, w = x[:, n], dW[:, n]
        x[:, n + 1] = newton(f, df, y + f(y) * dt / 2 + g(y) * (w + dg(y) * (w**2 - dt) / 2), dt / 2)
    return x


@claims(order=0.5)
def backward_euler_fixed_point(f, g, x0, dt, steps, seed):
    generator, xs = random.Random(seed), [x0]
    for _ in range(steps):
        y = rhs = xs[-1] + g(xs[-1]) * math.sqrt(dt) * generator.gauss(0, 1)
        for _ in range(50):
            y, last = rhs + dt * f(y), y
            if abs(y - last) < 1e-9:
                break
        xs.append(y)
    return xs


@claims(order=1, calculus="stratonovich")
def plain_heun(f, g, x0, t):
    xs = [x0]
    for n in range(1, len(t)):
        x, h = xs[-1], t[n] - t[n - 1]
        w = np.random.normal(0, math.sqrt(h))
        y = x + f(x) * h + g(x) * w
        xs.append(x + 0.5 * (f(x) + f(y)) * h + 0.5 * (g(x) + g(y)) * w)
    return xs


@claims(order=1)
def midpoint_with_converted_drift(f, g, dg, x0, dt, steps, paths, rng):
    def move(y, w):
        return (f(y) - g(y) * dg(y) / 2) * dt + g(y) * w

    xs = [np.full(paths, x0)]
    for w in rng.normal(scale=dt**0.5, size=(steps, paths)):
        xs.append(xs[-1] + move(xs[-1] + move(xs[-1], w) / 2, w))
    return np.column_stack(xs)


@claims(order=1.5)
def plain_wagner_platen(f, g, df, dg, d2f, d2g, x0, dt, steps):
    xs = [x0]
    for _ in range(steps):
        u, v = random.gauss(0, 1), random.gauss(0, 1)
        jet = [fn(xs[-1]) for fn in (f, df, d2f, g, dg, d2g)]
        xs.append(taylor15(jet, xs[-1], dt, u * dt**0.5, dt**1.5 * (u + v / 3**0.5) / 2))
    return xs


@claims(order=1.5)
def sriw1_with_space_time_area(f, g, x0, dt, steps, paths, rng):
    """The area is built from Foster's H, of variance dt/12."""
    W = rng.normal(0, np.sqrt(dt), (paths, steps))
    H = rng.normal(0, np.sqrt(dt / 12), (paths, steps))
    x = np.full((paths, steps + 1), x0)
    for n in range(steps):
        x[:, n + 1] = sri(SRIW1, f, g, x[:, n], dt, W[:, n], dt * (W[:, n] / 2 + H[:, n]))
    return x


@claims(order=1)
def platen_stored_in_float32(f, g, x0, dt, steps, paths, rng):
    x = np.full((paths, steps + 1), x0, dtype=np.float32)
    for n in range(steps):
        y, z = x[:, n], rng.standard_normal(paths).astype(np.float32)
        b = g(y) * math.sqrt(dt)
        x[:, n + 1] = y + f(y) * dt + b * z + (g(y + b) * math.sqrt(dt) - b) * (z * z - 1) / 2
    return x


@claims(order=0.5)
def plain_adams_bashforth(f, g, x0, dt, steps, rng):
    xs, old = [x0], f(x0)
    for z in rng.standard_normal(steps):
        new = f(xs[-1])
        xs.append(xs[-1] + dt * (3 * new - old) / 2 + g(xs[-1]) * math.sqrt(dt) * z)
        old = new
    return xs


@claims(order=0.5, weak_order=1)
def euler_predictor_corrector(f, g, dg, x0, dt, steps, paths):
    """Bruti-Liberati–Platen, with both degrees of implicitness 1/2."""
    xs = [np.full(paths, x0)]
    for _ in range(steps):
        x, w = xs[-1], np.sqrt(dt) * np.random.randn(paths)
        y = x + f(x) * dt + g(x) * w
        drift = f(x) + f(y) - (g(x) * dg(x) + g(y) * dg(y)) / 2
        xs.append(x + drift * dt / 2 + (g(x) + g(y)) * w / 2)
    return np.array(xs).T


@claims(weak_order=1)
def coin_flip_euler(f, g, x0, dt, steps):
    xs = [x0]
    for _ in range(steps):
        xs.append(xs[-1] + f(xs[-1]) * dt + g(xs[-1]) * random.choice([-1, 1]) * math.sqrt(dt))
    return xs


@claims(weak_order=2)
def platen_three_point(f, g, x0, dt, steps, paths, rng):
    xs = [np.full(paths, x0)]
    for _ in range(steps):
        w = np.sqrt(3 * dt) * rng.choice([-1, 0, 1], size=paths, p=[1 / 6, 2 / 3, 1 / 6])
        xs.append(platen_weak2(f, g, xs[-1], dt, w))
    return np.array(xs).T


@claims(weak_order=2)
def weak_taylor_from_uniforms(sde, x0, dt, steps, paths, rng):
    xs = [np.full(paths, x0)]
    for _ in range(steps):
        u = rng.random(paths)
        w = np.sqrt(3 * dt) * np.select([u < 1 / 6, u > 5 / 6], [-1, 1], 0)
        xs.append(weak_taylor2(jets(sde, xs[-1]), xs[-1], dt, w))
    return np.array(xs).T


@claims(order=1, weak_order=2, calculus="stratonovich")
def strang_splitting(f, g, x0, dt, steps, paths, rng):
    xs = [np.full(paths, x0)]
    for _ in range(steps):
        w = rng.normal(0, np.sqrt(dt), paths)
        xs.append(rk4(f, rk4(g, rk4(f, xs[-1], dt / 2), w), dt / 2))
    return np.array(xs).T
