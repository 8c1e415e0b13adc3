"""Platen's derivative-free scheme of strong order 1, with time in both coefficients.

Kloeden and Platen, Numerical Solution of Stochastic Differential Equations (1992), section 11.1.
"""

import numpy as np


def integrate(f, g, x0, t, paths):
    X = np.zeros((paths, len(t)))
    X[:, 0] = x0
    for n in range(len(t) - 1):
        now = t[n]
        h = t[n + 1] - t[n]
        dW = np.sqrt(h) * np.random.randn(paths)  # noqa: NPY002
        x = X[:, n]
        fx = f(x, now)
        gx = g(x, now)
        support = x + fx * h + gx * np.sqrt(h)
        correction = (g(support, now) - gx) / (2 * np.sqrt(h))
        X[:, n + 1] = x + fx * h + gx * dW + correction * (dW**2 - h)
    return X
