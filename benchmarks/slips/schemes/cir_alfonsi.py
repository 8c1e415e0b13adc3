"""The drift-implicit square-root scheme for dr = κ(θ − r)dt + σ√r dW, of strong order 1.

A. Alfonsi, "On the discretization schemes for the CIR (and Bessel squared) processes", Monte Carlo Methods
Appl. 11 (2005).
"""

import numpy as np

KAPPA = 1.5
THETA = 0.8
SIGMA = 0.4


def simulate_cir(x0, T, steps, paths, seed):
    rng = np.random.default_rng(seed)
    dt = T / steps
    level = KAPPA * THETA - SIGMA**2 / 4
    damping = 1 + KAPPA * dt / 2

    rates = np.empty((paths, steps + 1))
    rates[:, 0] = x0
    for k in range(steps):
        shock = rng.normal(0.0, np.sqrt(dt), size=paths)
        u = np.sqrt(rates[:, k]) + SIGMA * shock / 2
        root = (u + np.sqrt(u**2 + 2 * damping * level * dt)) / (2 * damping)
        rates[:, k + 1] = root**2
    return rates
