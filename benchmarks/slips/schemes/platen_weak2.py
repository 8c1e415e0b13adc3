"""Platen's explicit scheme of weak order 2.

Kloeden and Platen, Numerical Solution of Stochastic Differential Equations (1992), section 15.1.
"""

import numpy as np


def weak2(sde, X, delta, I):
    dW = I[1]
    drift, diff = sde.f(X), sde.g(X)
    base = X + drift * delta
    spread = diff * np.sqrt(delta)

    X_bar = base + diff * dW
    g_plus = sde.g(base + spread)
    g_minus = sde.g(base - spread)

    term1 = 0.5 * (sde.f(X_bar) + drift) * delta
    term2 = 0.25 * (g_plus + g_minus + 2.0 * diff) * dW
    term3 = 0.25 * (g_plus - g_minus) * (dW**2 - delta) * delta**-0.5
    return X + term1 + term2 + term3
