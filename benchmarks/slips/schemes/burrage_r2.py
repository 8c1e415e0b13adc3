"""Burrage and Burrage's two-stage Runge–Kutta scheme R2 for Stratonovich equations, of strong order 1."""

import numpy as np

# The drift and the noise share Ralston's tableau.
A = np.array([[0.0, 0.0], [2 / 3, 0.0]])
b = np.array([0.25, 0.75])


def r2(sde, y, h, I):
    J1 = I[1]
    K = np.zeros((len(b), len(y)))
    for i in range(len(b)):
        Y = y + A[i] @ K
        K[i] = h * sde.f(Y) + J1 * sde.g(Y)
    return y + b @ K
