"""Step functions that have the order they claim."""

import numpy as np

from .case import collector
from .parts import SRIW1, implicit, jets, platen_weak2, rk4, sri, taylor15, weak_taylor2

CASES = []
claims = collector(CASES, "verify")


@claims(order=0.5, weak_order=1)
def euler_maruyama(sde, x, dt, I):
    return x + sde.f(x) * dt + sde.g(x) * I[1]


@claims(order=1)
def milstein(sde, x, dt, I):
    return x + sde.f(x) * dt + sde.g(x) * I[1] + sde.g(x) * sde.g(x, 1) * I[1, 1]


@claims(order=1)
def milstein_float32(sde, x, dt, I):
    x, dw, h = x.astype(np.float32), I[1].astype(np.float32), np.float32(dt)
    a, b, b1 = (np.float32(v) for v in (sde.f(x), sde.g(x), sde.g(x, 1)))
    return x + a * h + b * dw + b * b1 * (dw * dw - h) / 2


@claims(order=1)
def platen_derivative_free(sde, x, dt, I):
    a, b = sde.f(x), sde.g(x)
    support = x + a * dt + b * np.sqrt(dt)
    return x + a * dt + b * I[1] + (sde.g(support) - b) * I[1, 1] / np.sqrt(dt)


@claims(order=1.5)
def platen_explicit_15(sde, x, dt, I):
    f, g, root = sde.f, sde.g, np.sqrt(dt)
    a, b = f(x), g(x)
    up, down = x + a * dt + b * root, x + a * dt - b * root
    return (
        x
        + b * I[1]
        + (f(up) - f(down)) * I[1, 0] / (2 * root)
        + (f(up) + 2 * a + f(down)) * dt / 4
        + (g(up) - g(down)) * I[1, 1] / (2 * root)
        + (g(up) - 2 * b + g(down)) * I[0, 1] / (2 * dt)
        + (g(up + g(up) * root) - g(up - g(up) * root) - g(up) + g(down)) * I[1, 1, 1] / (2 * dt)
    )


@claims(order=1.5)
def roessler_sriw1(sde, x, dt, I):
    return sri(SRIW1, sde.f, sde.g, x, dt, I[1], I[1, 0])


@claims(order=2)
def ito_taylor_2(sde, x, dt, I):
    a, a1, a2, b, b1, b2 = jet = jets(sde, x)
    b3 = sde.g(x, 3)
    return (
        taylor15(jet, x, dt, I[1], I[1, 0])
        + b * (b1 * a1 + b * a2) * I[1, 1, 0]
        + b * (a1 * b1 + a * b2 + b * b1 * b2 + b**2 * b3 / 2) * I[1, 0, 1]
        + (a * (b1**2 + b * b2) + b**2 * (3 * b1 * b2 + b * b3) / 2) * I[0, 1, 1]
        + b * (b1**3 + 4 * b * b1 * b2 + b**2 * b3) * I[1, 1, 1, 1]
    )


@claims(order=1, calculus="stratonovich")
def euler_heun(sde, x, dt, I):
    b = sde.g(x)
    return x + sde.f(x) * dt + (b + sde.g(x + b * I[1])) * I[1] / 2


@claims(order=1, calculus="stratonovich")
def burrage_r2(sde, x, dt, I):
    k1 = sde.f(x) * dt + sde.g(x) * I[1]
    y = x + 2 / 3 * k1
    return x + k1 / 4 + 3 / 4 * (sde.f(y) * dt + sde.g(y) * I[1])


@claims(order=1, calculus="stratonovich")
def midpoint_with_widening_truncation(sde, x, dt, I):
    """Milstein–Tretyakov: the bound grows like the root of |log dt|."""
    bound = np.sqrt(4 * dt * max(abs(np.log(dt)), 1))
    dw, y = np.clip(I[1], -bound, bound), x
    for _ in range(8):
        mid = (x + y) / 2
        y = x + sde.f(mid) * dt + sde.g(mid) * dw
    return y


@claims(order=1)
def drift_implicit_milstein(sde, x, dt, I):
    return implicit(sde, x + sde.g(x) * (I[1] + sde.g(x, 1) * I[1, 1]), dt)


@claims(order=0.5)
def tamed_euler(sde, x, dt, I):
    """Hutzenthaler–Jentzen–Kloeden."""
    drift = sde.f(x) * dt
    return x + drift / (1 + np.abs(drift)) + sde.g(x) * I[1]


@claims(order=0.5)
def balanced_implicit(sde, x, dt, I):
    """Milstein–Platen–Schurz."""
    return x + (sde.f(x) * dt + sde.g(x) * I[1]) / (1 + 0.5 * dt + 0.5 * np.abs(I[1]))


@claims(order=0.5, weak_order=1)
def split_step_backward_euler(sde, x, dt, I):
    """Higham–Mao–Stuart."""
    y = implicit(sde, x, dt)
    return y + sde.g(y) * I[1]


@claims(weak_order=1)
def euler_with_signs(sde, x, dt, I):
    return x + sde.f(x) * dt + sde.g(x) * np.where(I[1] > 0, 1, -1) * np.sqrt(dt)


@claims(weak_order=2)
def weak_taylor_three_point(sde, x, dt, I):
    outer = np.abs(I[1]) > 0.967421566101701 * np.sqrt(dt)  # a sixth in each tail
    return weak_taylor2(jets(sde, x), x, dt, np.sign(I[1]) * outer * np.sqrt(3 * dt))


@claims(order=1, weak_order=2)
def platen_weak_gaussian(sde, x, dt, I):
    return platen_weak2(sde.f, sde.g, x, dt, I[1])


@claims(weak_order=2, calculus="stratonovich")
def ninomiya_victoir(sde, x, dt, I):
    x = rk4(sde.f, x, dt / 2)
    for _ in range(2):
        x = rk4(sde.g, x, I[1] / 2)
    return rk4(sde.f, x, dt / 2)
