"""Milstein's scheme for a Lotka–Volterra system with diagonal noise, of strong order 1."""

import numpy as np

birth, predation = 1.1, 0.9
conversion, death = 0.6, 0.8
s_prey, s_pred = 0.3, 0.45


def lotka_volterra(x0, T, steps, paths, rng):
    dt = T / steps
    sqdt = np.sqrt(dt)
    out = np.zeros((paths, steps + 1, 2))
    out[:, 0] = x0
    for i in range(steps):
        u, v = out[:, i].T
        dW1 = sqdt * rng.standard_normal(paths)
        dW2 = sqdt * rng.standard_normal(paths)
        du = u * (birth - predation * v) * dt + s_prey * u * dW1
        dv = v * (conversion * u - death) * dt + s_pred * v * dW2
        du += 0.5 * s_prey**2 * u * (dW1**2 - dt)
        dv += 0.5 * s_pred**2 * v * (dW2**2 - dt)
        out[:, i + 1, 0] = u + du
        out[:, i + 1, 1] = v + dv
    return out
