"""Solvers with their own loop, as people write them, and schemes with memory."""

import math
import random

import numpy as np

WORDS = [(1,), (0,), (1, 1), (1, 0), (0, 1), (1, 1, 1), (0, 0)]


def plain_euler(f, g, x0, dt, steps):
    x = [x0]
    for _ in range(steps):
        x.append(x[-1] + f(x[-1]) * dt + g(x[-1]) * random.gauss(0, math.sqrt(dt)))
    return x


def milstein(draw=lambda rng, dt, n: rng.normal(0, dt**0.5, n), correction=1.0, dtype=float):
    def run(f, g, dg, x0, T, steps, paths, rng):
        dt, x = dtype(T / steps), np.full((paths, steps + 1), x0, dtype)
        for k in range(steps):
            dW, y = draw(rng, dt, paths).astype(dtype), x[:, k]
            x[:, k + 1] = y + f(y) * dt + g(y) * dW + correction * g(y) * dg(y) * (dW * dW - dt) / 2
        return x

    return run


def global_milstein(f, g, dg, x0, t):
    x = np.zeros(len(t))
    x[0] = x0
    for k, dt in enumerate(np.diff(t)):
        dW = np.sqrt(dt) * np.random.randn()  # noqa: NPY002
        x[k + 1] = x[k] + f(x[k]) * dt + g(x[k]) * (dW + dg(x[k]) * (dW**2 - dt) / 2)
    return t, x


def given_heun(f, g, x0, dt, dW):
    x = [x0]
    for dB in dW:
        guess = x[-1] + f(x[-1]) * dt + g(x[-1]) * dB
        x.append((x[-1] + guess + f(guess) * dt + g(guess) * dB) / 2)
    return np.array(x)


def taylor(
    scaled=None, area=3**-0.5, normals=lambda seed, shape: np.random.default_rng(seed).normal(size=shape)
):
    """Of order 1.5. `scaled` multiplies coefficients."""
    c = {word: (scaled or {}).get(word, 1) for word in WORDS}

    def run(f, g, df, dg, d2f, d2g, x0, dt, steps, paths, seed):
        x = [np.full(paths, x0)]
        for u, v in normals(seed, (steps, 2, paths)):
            y, dW, dZ = x[-1], dt**0.5 * u, dt**1.5 * (u + area * v) / 2
            a, a1, a2, b, b1, b2 = f(y), df(y), d2f(y), g(y), dg(y), d2g(y)
            y = y + c[0,] * a * dt + c[1,] * b * dW + c[1, 1] * b * b1 * (dW**2 - dt) / 2
            y += c[1, 0] * b * a1 * dZ + c[0, 1] * (a * b1 + b * b * b2 / 2) * (dW * dt - dZ)
            y += c[1, 1, 1] * b * (b * b2 + b1 * b1) * (dW**2 / 3 - dt) * dW / 2
            x.append(y + c[0, 0] * (a * a1 + b * b * a2 / 2) * dt**2 / 2)
        return np.transpose(x)

    return run


def box_muller(seed, shape):
    u, v = np.random.default_rng(seed).random((2, *shape))
    return np.sqrt(-2 * np.log1p(-u)) * np.cos(2 * np.pi * v)


def platen_weak(f, g, x, dt, dW):
    root, guess = dt**0.5, x + f(x) * dt
    up, down = g(guess + g(x) * root), g(guess - g(x) * root)
    drift = (f(guess + g(x) * dW) + f(x)) * dt / 2
    return x + drift + (up + down + 2 * g(x)) * dW / 4 + (up - down) * (dW * dW - dt) / (4 * root)


def three_point(chance=1 / 6):
    def run(f, g, x0, dt, steps, paths, rng):
        x = [np.full(paths, x0)]
        for noise in rng.choice([-1, 0, 1], (steps, paths), p=[chance, 1 - 2 * chance, chance]):
            x.append(platen_weak(f, g, x[-1], dt, noise * (3 * dt) ** 0.5))
        return np.transpose(x)

    return run


def ninomiya_victoir(sde, x, dt, I):
    def flow(field, x, time):
        for _ in range(2):
            a = field(x) * time / 2
            b = field(x + a / 2) * time / 2
            c = field(x + b / 2) * time / 2
            x = x + (a + 2 * b + 2 * c + field(x + c) * time / 2) / 6
        return x

    def drift(x):
        return sde.f(x) - sde.g(x) * sde.g(x, 1) / 2

    return flow(drift, flow(sde.g, flow(drift, x, dt / 2), I[1]), dt / 2)


def sriw1(entry=5 / 3, reach=1.5, dtype=np.float64):
    """Rößler's tableau of strong order 1.5."""

    def step(sde, x, dt, I):
        f, g = (lambda x: sde.f(x).astype(dtype)), (lambda x: sde.g(x).astype(dtype))
        x, dt, root = x.astype(dtype), dtype(dt), dtype(dt**0.5)
        dW, double, area, triple = (I[w].astype(dtype) for w in ((1,), (1, 1), (1, 0), (1, 1, 1)))
        a, b1 = f(x) * dt, g(x)
        b2, b3 = g(x + a / 4 + b1 * root / 2), g(x + a - b1 * root)
        b4 = g(x + a / 4 + (-5 * b1 + 3 * b2 + b3 / 2) * root)
        x = (
            x
            + a / 3
            + 2 / 3 * f(x + 0.75 * a + reach * b1 * area / dt) * dt
            + (4 * b2 + 2 * b3 - 3 * b1) / 3 * dW
        )
        x = x + (4 * b2 - b3 - 3 * b1) / 3 * double / root + (6 * b1 - 4 * b2 - 2 * b3) / 3 * area / dt
        return x + (entry * (b2 - b1) - 2 / 3 * (b3 - b1) + b4 - b1) * triple / dt

    return step


def adams_bashforth(half=0.5, correction=0.0):
    def run(sde, x0, t, I):
        x, before, dt = [x0], sde.f(x0), t[1]
        for dB, double in zip(I[1].T, I[1, 1].T, strict=True):
            f, g = sde.f(x[-1]), sde.g(x[-1])
            x.append(
                x[-1] + (1.5 * f - half * before) * dt + g * (dB + correction * sde.g(x[-1], 1) * double)
            )
            before = f
        return np.transpose(x)

    return run


def bdf2(third=1 / 3):
    def run(sde, x0, t, I):
        dB, dt = I[1].T, t[1]
        x = [x0, x0 + sde.f(x0) * dt + sde.g(x0) * dB[0]]
        for k in range(1, len(dB)):
            new = known = (
                (4 * x[k] - x[k - 1]) / 3 + sde.g(x[k]) * dB[k] - third * sde.g(x[k - 1]) * dB[k - 1]
            )
            for _ in range(3):
                new = known + 2 / 3 * sde.f(new) * dt
            x.append(new)
        return np.transpose(x)

    return run


def loop(step, first=None, length=lambda t: t[1]):
    """A whole-path solver from a step function, another for its first step, and its idea of dt."""

    def run(sde, x0, t, I):
        x, dt, given = [x0], length(t), {w: I[w].T for w in [(1,), (1, 0)]}
        for k, (dB, area) in enumerate(zip(*given.values(), strict=True)):
            own = {1: dB, (1,): dB, (1, 0): area, (0, 1): dB * dt - area, (1, 1): (dB * dB - dt) / 2}
            own |= {(1, 1, 1): dB * (dB * dB - 3 * dt) / 6, (0,): dt, (0, 0): dt * dt / 2}
            x.append((first if first and k == 0 else step)(sde, x[-1], dt, own))
        return np.transpose(x)

    return run


def reversible_heun(sde, x0, t, I):
    x, other = [x0], x0
    for dB in I[1].T:
        move = sde.f(other) * t[1] + sde.g(other) * dB
        other = 2 * x[-1] - other + move
        x.append(x[-1] + (move + sde.f(other) * t[1] + sde.g(other) * dB) / 2)
    return np.transpose(x)
