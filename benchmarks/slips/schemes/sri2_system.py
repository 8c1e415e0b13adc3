"""Rößler's SRI2 for systems with general noise, of strong order 1.

A. Rößler, "Runge–Kutta methods for the strong approximation of solutions of stochastic differential
equations", SIAM J. Numer. Anal. 48 (2010).
"""

import numpy as np

TABLEAU = {
    "a0": 1.0,
    "a1": [1.0, 1.0],
    "b1": [1.0, -1.0],
    "alpha": [0.5, 0.5],
    "beta2": [0.5, -0.5],
}


def sri2(sde, x, dt, I):
    noises = range(sde.m)
    root = np.sqrt(dt)
    f0, g0 = sde.f(x), sde.g(x)
    f1 = sde.f(x + TABLEAU["a0"] * f0 * dt)
    new = x + (TABLEAU["alpha"][0] * f0 + TABLEAU["alpha"][1] * f1) * dt

    for k in noises:
        new = new + g0[:, :, k] * I[k + 1][:, None]
        shift = sum(g0[:, :, j] * I[j + 1, k + 1][:, None] for j in noises) / root
        for a, b, beta in zip(TABLEAU["a1"], TABLEAU["b1"], TABLEAU["beta2"], strict=True):
            stage = x + a * f0 * dt + b * shift
            new = new + beta * root * sde.g(stage)[:, :, k]
    return new
