"""The tamed Milstein method, of strong order 1, on increments that the caller supplies.

X. Wang and S. Gan, "The tamed Milstein method for commutative stochastic differential equations with
non-globally Lipschitz continuous coefficients", J. Difference Equ. Appl. 19 (2013).
"""

import numpy as np


def _tame(drift, dt):
    return drift / (1.0 + dt * np.abs(drift))


def tamed_milstein(f, g, dg, x0, dt, steps, paths, dW):
    """Return an array of shape (paths, steps + 1), given increments of shape (paths, steps)."""
    out = np.full((paths, steps + 1), x0, dtype=float)
    for j in range(1, steps + 1):
        prev = out[:, j - 1]
        inc = dW[:, j - 1]
        sigma = g(prev)
        iterated = (inc * inc - dt) / 2.0
        out[:, j] = prev + dt * _tame(f(prev), dt) + sigma * inc + sigma * dg(prev) * iterated
    return out
