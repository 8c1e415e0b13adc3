"""Milstein's scheme for systems with commutative noise, of strong order 1.

Kloeden and Platen, Numerical Solution of Stochastic Differential Equations (1992), section 10.3.
"""

import numpy as np


def symmetric_integrals(dW: np.ndarray, dt: float) -> np.ndarray:
    """The symmetric part of the double Itô integrals, shaped (paths, m, m)."""
    outer = dW[:, :, np.newaxis] * dW[:, np.newaxis, :]
    return 0.5 * (outer - dt * np.eye(dW.shape[1]))


def milstein_step(sde, x: np.ndarray, dt: float, I) -> np.ndarray:
    dW = np.column_stack([I[j] for j in range(1, sde.m + 1)])
    G = sde.g(x)
    jacobian = sde.g(x, derivative=1)
    first = np.einsum("nij,nj->ni", G, dW)
    second = np.einsum("nikl,nlj,njk->ni", jacobian, G, symmetric_integrals(dW, dt))
    return x + dt * sde.f(x) + first + second
