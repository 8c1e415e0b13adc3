"""Whole-path solvers, fed with integrals, that lack the order they claim."""

import numpy as np

from .case import collector
from .parts import implicit, jets, milstein_noise, start, taylor15

CASES = []
claims = collector(CASES, "verify", whole_path=True)


@claims(order=0.5)
def adams_bashforth_never_updates_history(sde, x0, t, I):
    x, old = start(x0, t), sde.f(x0)
    for n, h in enumerate(np.diff(t)):
        x[:, n + 1] = x[:, n] + h * (1.5 * sde.f(x[:, n]) - 0.5 * old) + sde.g(x[:, n]) * I[1][:, n]
    return x


@claims(order=1)
def adams_bashforth_extrapolates_noise(sde, x0, t, I):
    """The surplus noise telescopes, but half of the last increment remains: order 1/2."""
    x, old = start(x0, t), None
    for n, h in enumerate(np.diff(t)):
        new = sde.f(x[:, n]) * h + milstein_noise(sde, x[:, n], h, I[1][:, n])
        x[:, n + 1] = x[:, n] + (new if old is None else 1.5 * new - 0.5 * old)
        old = new
    return x


@claims(order=1)
def adams_bashforth_starter_without_noise(sde, x0, t, I):
    x, h = start(x0, t), t[1] - t[0]
    x[:, 1] = x0 + sde.f(x0) * h
    for n in range(1, len(t) - 1):
        drift = 1.5 * sde.f(x[:, n]) - 0.5 * sde.f(x[:, n - 1])
        x[:, n + 1] = x[:, n] + h * drift + milstein_noise(sde, x[:, n], h, I[1][:, n])
    return x


@claims(order=1)
def adams_bashforth_3_weight_typo(sde, x0, t, I):
    x, fs = start(x0, t), [sde.f(x0)] * 2
    for n, h in enumerate(np.diff(t)):
        fs.append(sde.f(x[:, n]))
        drift = (23 * fs[-1] - 15 * fs[-2] + 5 * fs[-3]) / 12  # 16
        x[:, n + 1] = x[:, n] + h * drift + milstein_noise(sde, x[:, n], h, I[1][:, n])
    return x


@claims(order=0.5)
def bdf2_forgets_old_noise(sde, x0, t, I):
    x, h, dw = start(x0, t), t[1] - t[0], I[1]
    x[:, 1] = implicit(sde, x0 + sde.g(x0) * dw[:, 0], h)
    for n in range(1, len(t) - 1):
        x[:, n + 1] = implicit(sde, (4 * x[:, n] - x[:, n - 1]) / 3 + sde.g(x[:, n]) * dw[:, n], 2 * h / 3)
    return x


@claims(order=0.5)
def bdf2_old_noise_with_new_diffusion(sde, x0, t, I):
    x, h, dw = start(x0, t), t[1] - t[0], I[1]
    x[:, 1] = implicit(sde, x0 + sde.g(x0) * dw[:, 0], h)
    for n in range(1, len(t) - 1):
        noise = sde.g(x[:, n]) * (dw[:, n] - dw[:, n - 1] / 3)
        x[:, n + 1] = implicit(sde, (4 * x[:, n] - x[:, n - 1]) / 3 + noise, 2 * h / 3)
    return x


@claims(order=0.5, calculus="stratonovich")
def reversible_heun_keeps_first_drift(sde, x0, t, I):
    x, z, a, b = start(x0, t), x0, sde.f(x0), sde.g(x0)
    for n, h in enumerate(np.diff(t)):
        dw = I[1][:, n]
        z = 2 * x[:, n] - z + a * h + b * dw
        b_new = sde.g(z)
        x[:, n + 1] = x[:, n] + (a + sde.f(z)) * h / 2 + (b + b_new) * dw / 2
        b = b_new
    return x


@claims(order=1.5)
def wagner_platen_with_euler_start(sde, x0, t, I):
    x, h = start(x0, t), t[1] - t[0]
    x[:, 1] = x0 + sde.f(x0) * h + sde.g(x0) * I[1][:, 0]
    for n in range(1, len(t) - 1):
        x[:, n + 1] = taylor15(jets(sde, x[:, n]), x[:, n], h, I[1][:, n], I[1, 0][:, n])
    return x


@claims(order=1.5)
def wagner_platen_with_previous_area(sde, x0, t, I):
    x = start(x0, t)
    for n, h in enumerate(np.diff(t)):
        x[:, n + 1] = taylor15(jets(sde, x[:, n]), x[:, n], h, I[1][:, n], I[1, 0][:, n - 1])
    return x


@claims(order=1)
def milstein_with_previous_increment(sde, x0, t, I):
    x = start(x0, t)
    for n, h in enumerate(np.diff(t)):
        x[:, n + 1] = x[:, n] + sde.f(x[:, n]) * h + milstein_noise(sde, x[:, n], h, I[1][:, n - 1])
    return x


@claims(order=1)
def milstein_with_lagged_diffusion(sde, x0, t, I):
    x, b = start(x0, t), sde.g(x0)
    for n, h in enumerate(np.diff(t)):
        y = x[:, n]
        x[:, n + 1] = y + sde.f(y) * h + b * (I[1][:, n] + sde.g(y, 1) * I[1, 1][:, n])
        b = sde.g(y)
    return x


@claims(order=1)
def milstein_stores_before_stepping(sde, x0, t, I):
    out, x = start(x0, t), x0
    for n, h in enumerate(np.diff(t)):
        out[:, n + 1] = x
        x = x + sde.f(x) * h + milstein_noise(sde, x, h, I[1][:, n])
    return out


@claims(weak_order=2)
def trapezoidal_euler_claims_weak_2(sde, x0, t, I):
    x = start(x0, t)
    for n, h in enumerate(np.diff(t)):
        y = x[:, n]
        x[:, n + 1] = implicit(sde, y + sde.f(y) * h / 2 + sde.g(y) * I[1][:, n], h / 2)
    return x


@claims(order=1)
def milstein_with_root_taming(sde, x0, t, I):
    x = start(x0, t)
    for n, h in enumerate(np.diff(t)):
        y, a = x[:, n], sde.f(x[:, n])
        x[:, n + 1] = y + a * h / (1 + np.sqrt(h) * np.abs(a)) + milstein_noise(sde, y, h, I[1][:, n])
    return x
