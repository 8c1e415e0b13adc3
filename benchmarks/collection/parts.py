"""Formulas that right and broken cases share. Each is correct as it stands."""

import numpy as np

SRIW1 = {
    "A0": [[], [3 / 4], [0, 0], [0, 0, 0]],
    "B0": [[], [3 / 2], [0, 0], [0, 0, 0]],
    "A1": [[], [1 / 4], [1, 0], [0, 0, 1 / 4]],
    "B1": [[], [1 / 2], [-1, 0], [-5, 3, 1 / 2]],
    "alpha": [1 / 3, 2 / 3, 0, 0],
    "beta1": [-1, 4 / 3, 2 / 3, 0],
    "beta2": [-1, 4 / 3, -1 / 3, 0],
    "beta3": [2, -4 / 3, -2 / 3, 0],
    "beta4": [-2, 5 / 3, -2 / 3, 1],
}


def dot(weights, stages):
    return sum(w * k for w, k in zip(weights, stages, strict=True))


def sri(tableau, f, g, x, h, dw, dz):
    """One step of a Runge–Kutta method of Rößler's class SRI."""
    root = np.sqrt(h)
    fs, gs = [], []
    for i in range(4):
        h0 = x + dot(tableau["A0"][i], fs) * h + dot(tableau["B0"][i], gs) * dz / h
        h1 = x + dot(tableau["A1"][i], fs) * h + dot(tableau["B1"][i], gs) * root
        fs.append(f(h0))
        gs.append(g(h1))
    noise = [dw, (dw**2 - h) / (2 * root), dz / h, (dw**3 - 3 * h * dw) / (6 * h)]
    return x + h * dot(tableau["alpha"], fs) + dot(noise, [dot(tableau[f"beta{k}"], gs) for k in range(1, 5)])


def newton(f, df, rhs, c):
    """Solve y = rhs + c f(y)."""
    y = rhs
    for _ in range(30):
        change = (y - c * f(y) - rhs) / (1 - c * df(y))
        y = y - change
        if np.max(np.abs(change)) < 1e-10:
            break
    return y


def implicit(sde, rhs, c):
    return newton(sde.f, lambda y: sde.f(y, 1), rhs, c)


def rk4(field, x, time):
    k1 = field(x)
    k2 = field(x + time * k1 / 2)
    k3 = field(x + time * k2 / 2)
    k4 = field(x + time * k3)
    return x + time * (k1 + 2 * k2 + 2 * k3 + k4) / 6


def jets(sde, x):
    """f, f', f'', g, g', g''."""
    return [fn(x, k) for fn in (sde.f, sde.g) for k in range(3)]


def taylor15(jet, x, h, dw, dz):
    """One step of the Wagner–Platen scheme of strong order 1.5."""
    a, a1, a2, b, b1, b2 = jet
    return (
        x
        + a * h
        + b * dw
        + b * b1 * (dw**2 - h) / 2
        + a1 * b * dz
        + (a * a1 + b**2 * a2 / 2) * h**2 / 2
        + (a * b1 + b**2 * b2 / 2) * (dw * h - dz)
        + b * (b * b2 + b1**2) * (dw**2 / 3 - h) * dw / 2
    )


def weak_taylor2(jet, x, h, dw):
    """One step of the simplified Taylor scheme of weak order 2."""
    a, a1, a2, b, b1, b2 = jet
    return (
        x
        + a * h
        + b * dw
        + b * b1 * (dw**2 - h) / 2
        + (a1 * b + a * b1 + b**2 * b2 / 2) * dw * h / 2
        + (a * a1 + b**2 * a2 / 2) * h**2 / 2
    )


def platen_weak2(f, g, x, h, dw):
    """One step of Platen's explicit scheme of weak order 2."""
    a, b, root = f(x), g(x), np.sqrt(h)
    up, down = g(x + a * h + b * root), g(x + a * h - b * root)
    return (
        x
        + (f(x + a * h + b * dw) + a) * h / 2
        + (up + down + 2 * b) * dw / 4
        + (up - down) * (dw**2 - h) / (4 * root)
    )


def milstein_noise(sde, x, h, dw):
    return sde.g(x) * (dw + sde.g(x, 1) * (dw**2 - h) / 2)


def start(x0, t):
    """An array of paths that all stay at x0."""
    return np.repeat(np.asarray(x0, dtype=float)[:, None], len(t), axis=1)
