"""Solvers with their own loop and noise that lack the order they claim."""

# ruff: noqa: NPY002  (people do draw from the global state)

import math
import random

import numpy as np

from .case import collector
from .parts import SRIW1, jets, newton, platen_weak2, sri, taylor15, weak_taylor2

CASES = []
claims = collector(CASES, "verify_solver")


@claims(order=0.5)
def variance_for_deviation(f, g, x0, dt, steps):
    xs = [x0]
    for _ in range(steps):
        xs.append(xs[-1] + f(xs[-1]) * dt + g(xs[-1]) * np.random.normal(0, dt))
    return xs


@claims(order=0.5)
def increments_scaled_twice(f, g, x0, dt, steps, dW):
    xs = [x0]
    for n in range(steps):
        xs.append(xs[-1] + f(xs[-1]) * dt + g(xs[-1]) * math.sqrt(dt) * dW[n])
    return xs


@claims(order=0.5)
def langevin_root_two(f, g, x0, dt, steps, paths, rng):
    xs = [np.full(paths, x0)]
    for _ in range(steps):
        xs.append(xs[-1] + f(xs[-1]) * dt + g(xs[-1]) * np.sqrt(2 * dt) * rng.standard_normal(paths))
    return np.array(xs).T


@claims(order=0.5)
def one_normal_for_all_steps(f, g, x0, dt, steps):
    xs, w = [x0], random.gauss(0, math.sqrt(dt))
    for _ in range(steps):
        xs.append(xs[-1] + f(xs[-1]) * dt + g(xs[-1]) * w)
    return xs


@claims(weak_order=1)
def reseeded_in_the_loop(f, g, x0, dt, steps, paths, seed):
    xs = [np.full(paths, x0)]
    for _ in range(steps):
        z = np.random.default_rng(seed).standard_normal(paths)
        xs.append(xs[-1] + f(xs[-1]) * dt + g(xs[-1]) * np.sqrt(dt) * z)
    return np.array(xs).T


@claims(order=0.5)
def drift_applied_in_place_twice(f, g, x0, dt, steps, rng):
    x, xs = x0, [x0]
    for z in rng.standard_normal(steps):
        x += f(x) * dt
        x += f(x) * dt + g(x) * math.sqrt(dt) * z
        xs.append(x)
    return xs


@claims(order=1)
def plain_euler_claims_order_1(f, g, x0, dt, steps):
    xs = [x0]
    for _ in range(steps):
        xs.append(xs[-1] + f(xs[-1]) * dt + g(xs[-1]) * random.gauss(0, math.sqrt(dt)))
    return xs


@claims(order=1)
def milstein_redraws_for_correction(f, g, dg, x0, dt, steps):
    def dW():
        return np.random.normal(0, np.sqrt(dt))

    xs = [x0]
    for _ in range(steps):
        x = xs[-1]
        xs.append(x + f(x) * dt + g(x) * dW() + 0.5 * g(x) * dg(x) * (dW() ** 2 - dt))
    return xs


@claims(order=1)
def milstein_with_wrong_sign(f, g, dg, x0, dt, steps, paths, rng):
    xs = [np.full(paths, x0)]
    for _ in range(steps):
        x, w = xs[-1], rng.normal(0, np.sqrt(dt), paths)
        xs.append(x + f(x) * dt + g(x) * w + 0.5 * g(x) * dg(x) * (dt - w**2))
    return np.array(xs).T


@claims(order=1)
def milstein_omits_g(f, g, dg, x0, t, dW):
    xs = [x0]
    for h, w in zip(np.diff(t), dW, strict=True):
        x = xs[-1]
        xs.append(x + f(x) * h + g(x) * w + 0.5 * dg(x) * (w * w - h))
    return xs


@claims(order=1)
def milstein_with_frozen_slope(f, g, dg, x0, dt, steps, rng):
    xs, slope = [x0], dg(x0)
    for w in rng.normal(0, math.sqrt(dt), steps):
        x = xs[-1]
        xs.append(x + f(x) * dt + g(x) * (w + slope * (w * w - dt) / 2))
    return xs


@claims(order=1)
def milstein_skips_last_step(f, g, dg, x0, dt, steps, paths, dW):
    x = np.full((paths, steps + 1), x0)
    for n in range(steps - 1):
        y, w = x[:, n], dW[:, n]
        x[:, n + 1] = y + f(y) * dt + g(y) * (w + dg(y) * (w**2 - dt) / 2)
    x[:, -1] = x[:, -2]
    return x


@claims(order=1.5)
def taylor_divides_by_points(sde, x0, t, paths, rng):
    dt, xs = (t[-1] - t[0]) / len(t), [np.full(paths, x0)]  # the clock runs slow by O(dt)
    for _ in t[1:]:
        u, v = rng.standard_normal(paths), rng.standard_normal(paths)
        xs.append(taylor15(jets(sde, xs[-1]), xs[-1], dt, u * dt**0.5, dt**1.5 * (u + v / 3**0.5) / 2))
    return np.array(xs).T


@claims(order=1.5)
def taylor_area_independent_of_increment(f, g, df, dg, d2f, d2g, x0, dt, steps):
    xs = [x0]
    for _ in range(steps):
        w, z = random.gauss(0, dt**0.5), random.gauss(0, (dt**3 / 3) ** 0.5)
        xs.append(taylor15([fn(xs[-1]) for fn in (f, df, d2f, g, dg, d2g)], xs[-1], dt, w, z))
    return xs


@claims(order=1.5)
def taylor_area_reuses_normal(sde, x0, dt, steps, paths, rng):
    xs = [np.full(paths, x0)]
    for _ in range(steps):
        u = rng.standard_normal(paths)
        xs.append(taylor15(jets(sde, xs[-1]), xs[-1], dt, u * dt**0.5, dt**1.5 * (u + u / 3**0.5) / 2))
    return np.array(xs).T


@claims(order=1.5)
def sriw1_area_without_root(f, g, x0, dt, steps, paths, rng):
    xs = [np.full(paths, x0)]
    for _ in range(steps):
        u, v = rng.standard_normal(paths), rng.standard_normal(paths)
        xs.append(sri(SRIW1, f, g, xs[-1], dt, u * dt**0.5, dt**1.5 * (u + v / 3) / 2))
    return np.array(xs).T


@claims(order=1.5)
def sriw1_with_mean_area(f, g, x0, dt, steps, paths, dW):
    x = np.full((paths, steps + 1), x0)
    for n in range(steps):
        x[:, n + 1] = sri(SRIW1, f, g, x[:, n], dt, dW[:, n], dt * dW[:, n] / 2)
    return x


@claims(order=1, calculus="stratonovich")
def heun_redraws_for_corrector(f, g, x0, dt, steps):
    xs = [x0]
    for _ in range(steps):
        x = xs[-1]
        y = x + f(x) * dt + g(x) * random.gauss(0, dt**0.5)
        xs.append(x + (f(x) + f(y)) * dt / 2 + (g(x) + g(y)) * random.gauss(0, dt**0.5) / 2)
    return xs


@claims(order=1)
def drift_converted_with_wrong_sign(f, g, dg, x0, dt, steps, paths, rng):
    def move(y, w):
        return (f(y) + g(y) * dg(y) / 2) * dt + g(y) * w

    xs = [np.full(paths, x0)]
    for w in rng.normal(scale=dt**0.5, size=(steps, paths)):
        xs.append(xs[-1] + move(xs[-1] + move(xs[-1], w) / 2, w))
    return np.column_stack(xs)


@claims(order=0.5)
def theta_weights_do_not_add_up(f, g, df, x0, dt, steps, paths, dW):
    x, theta = np.full((paths, steps + 1), x0), 0.55
    for n in range(steps):
        y = x[:, n]
        x[:, n + 1] = newton(f, df, y + theta * f(y) * dt + g(y) * dW[:, n], theta * dt)
    return x


@claims(order=0.5)
def implicit_in_the_noise_too(f, g, x0, dt, steps, rng):
    xs = [x0]
    for w in rng.normal(0, math.sqrt(dt), steps):
        y = xs[-1]
        for _ in range(3):
            y = xs[-1] + f(y) * dt + g(y) * w
        xs.append(y)
    return xs


@claims(weak_order=1)
def normals_clipped_at_two(f, g, x0, dt, steps, paths):
    xs = [np.full(paths, x0)]
    for _ in range(steps):
        z = np.clip(np.random.randn(paths), -2, 2)
        xs.append(xs[-1] + f(xs[-1]) * dt + g(xs[-1]) * np.sqrt(dt) * z)
    return np.array(xs).T


@claims(weak_order=1)
def uniform_noise_unscaled(f, g, x0, dt, steps):
    xs = [x0]
    for _ in range(steps):
        xs.append(xs[-1] + f(xs[-1]) * dt + g(xs[-1]) * random.uniform(-1, 1) * math.sqrt(dt))
    return xs


@claims(weak_order=2)
def three_points_equally_likely(f, g, x0, dt, steps, paths, rng):
    xs = [np.full(paths, x0)]
    for _ in range(steps):
        xs.append(platen_weak2(f, g, xs[-1], dt, np.sqrt(3 * dt) * rng.choice([-1, 0, 1], size=paths)))
    return np.array(xs).T


@claims(weak_order=2)
def three_points_with_wrong_kurtosis(sde, x0, dt, steps, paths, rng):
    xs = [np.full(paths, x0)]
    for _ in range(steps):
        w = np.sqrt(2 * dt) * rng.choice([-1, 0, 1], size=paths, p=[0.25, 0.5, 0.25])
        xs.append(weak_taylor2(jets(sde, xs[-1]), xs[-1], dt, w))
    return np.array(xs).T


@claims(weak_order=2)
def three_point_euler_claims_weak_2(f, g, x0, dt, steps, paths, rng):
    xs = [np.full(paths, x0)]
    for _ in range(steps):
        w = np.sqrt(3 * dt) * rng.choice([-1, 0, 1], size=paths, p=[1 / 6, 2 / 3, 1 / 6])
        xs.append(xs[-1] + f(xs[-1]) * dt + g(xs[-1]) * w)
    return np.array(xs).T


@claims(order=1)
def platen_float32_typo(f, g, x0, dt, steps, paths, rng):
    x = np.full((paths, steps + 1), x0, dtype=np.float32)
    for n in range(steps):
        y, z = x[:, n], rng.standard_normal(paths).astype(np.float32)
        b = g(y) * math.sqrt(dt)
        x[:, n + 1] = y + f(y) * dt + b * z + (g(y + b) * math.sqrt(dt) - b) * (z * z + 1) / 2
    return x
