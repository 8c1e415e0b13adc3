"""Whole-path solvers, fed with integrals, that have the order they claim."""

import numpy as np

from .case import collector
from .parts import implicit, jets, milstein_noise, platen_weak2, rk4, start, taylor15

CASES = []
claims = collector(CASES, "verify", whole_path=True)


@claims(order=0.5)
def adams_bashforth_maruyama(sde, x0, t, I):
    """Buckwar–Winkler."""
    x, old = start(x0, t), sde.f(x0)
    for n, h in enumerate(np.diff(t)):
        new = sde.f(x[:, n])
        x[:, n + 1] = x[:, n] + h * (1.5 * new - 0.5 * old) + sde.g(x[:, n]) * I[1][:, n]
        old = new
    return x


@claims(order=1)
def adams_bashforth_milstein_euler_start(sde, x0, t, I):
    """A single Euler step costs O(h), which order 1 can afford."""
    x, h, dw = start(x0, t), t[1] - t[0], I[1]
    x[:, 1] = x0 + sde.f(x0) * h + sde.g(x0) * dw[:, 0]
    for n in range(1, len(t) - 1):
        drift = 1.5 * sde.f(x[:, n]) - 0.5 * sde.f(x[:, n - 1])
        x[:, n + 1] = x[:, n] + h * drift + milstein_noise(sde, x[:, n], h, dw[:, n])
    return x


@claims(order=0.5)
def bdf2_maruyama(sde, x0, t, I):
    x, h, dw = start(x0, t), t[1] - t[0], I[1]
    x[:, 1] = implicit(sde, x0 + sde.g(x0) * dw[:, 0], h)
    for n in range(1, len(t) - 1):
        noise = sde.g(x[:, n]) * dw[:, n] - sde.g(x[:, n - 1]) * dw[:, n - 1] / 3
        x[:, n + 1] = implicit(sde, (4 * x[:, n] - x[:, n - 1]) / 3 + noise, 2 * h / 3)
    return x


@claims(order=1)
def bdf2_milstein(sde, x0, t, I):
    x, h = start(x0, t), t[1] - t[0]
    old = milstein_noise(sde, x0, h, I[1][:, 0])
    x[:, 1] = implicit(sde, x0 + old, h)
    for n in range(1, len(t) - 1):
        new = milstein_noise(sde, x[:, n], h, I[1][:, n])
        x[:, n + 1] = implicit(sde, (4 * x[:, n] - x[:, n - 1] - old) / 3 + new, 2 * h / 3)
        old = new
    return x


@claims(order=0.5, calculus="stratonovich")
def reversible_heun(sde, x0, t, I):
    """Kidger–Foster–Li–Lyons."""
    x, z, a, b = start(x0, t), x0, sde.f(x0), sde.g(x0)
    for n, h in enumerate(np.diff(t)):
        dw = I[1][:, n]
        z = 2 * x[:, n] - z + a * h + b * dw
        a_new, b_new = sde.f(z), sde.g(z)
        x[:, n + 1] = x[:, n] + (a + a_new) * h / 2 + (b + b_new) * dw / 2
        a, b = a_new, b_new
    return x


@claims(order=1, weak_order=1, calculus="stratonovich")
def wong_zakai_rk4(sde, x0, t, I):
    xs = [x0]
    for h, dw in zip(np.diff(t), I[1].T, strict=True):
        xs.append(rk4(lambda y, h=h, dw=dw: sde.f(y) * h + sde.g(y) * dw, xs[-1], 1))
    return np.stack(xs, axis=1)


@claims(order=1.5)
def wagner_platen_path(sde, x0, t, I):
    x = start(x0, t)
    for n, h in enumerate(np.diff(t)):
        x[:, n + 1] = taylor15(jets(sde, x[:, n]), x[:, n], h, I[1][:, n], I[1, 0][:, n])
    return x


@claims(order=0.5)
def sabanis_tamed(sde, x0, t, I):
    x = start(x0, t)
    for n, h in enumerate(np.diff(t)):
        y = x[:, n]
        x[:, n + 1] = y + sde.f(y) * h / (1 + np.sqrt(h) * np.abs(sde.f(y))) + sde.g(y) * I[1][:, n]
    return x


@claims(weak_order=2)
def platen_weak_predictor_corrector(sde, x0, t, I):
    x = start(x0, t)
    for n, h in enumerate(np.diff(t)):
        y, dw = x[:, n], I[1][:, n]
        guess = platen_weak2(sde.f, sde.g, y, h, dw)
        x[:, n + 1] = guess + (sde.f(guess) - sde.f(y + sde.f(y) * h + sde.g(y) * dw)) * h / 2
    return x
