"""Rößler's SRI1W1, a Runge–Kutta scheme of strong order 1.5 for scalar noise.

A. Rößler, "Runge–Kutta methods for the strong approximation of solutions of stochastic differential
equations", SIAM J. Numer. Anal. 48 (2010).
"""

import numpy as np

A0 = np.array([[0, 0, 0, 0], [3 / 4, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]])
B0 = np.array([[0, 0, 0, 0], [3 / 2, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]])
A1 = np.array(
    [
        [0, 0, 0, 0],
        [1 / 4, 0, 0, 0],
        [1, 0, 0, 0],
        [0, 0, 1 / 4, 0],
    ]
)
B1 = np.array(
    [
        [0, 0, 0, 0],
        [1 / 2, 0, 0, 0],
        [-1, 0, 0, 0],
        [-5, 3, 1 / 2, 0],
    ]
)
ALPHA = np.array([1 / 3, 2 / 3, 0, 0])
BETA1 = np.array([-1, 4 / 3, 2 / 3, 0])
BETA2 = np.array([-1, 4 / 3, -1 / 3, 0])
BETA3 = np.array([2, -4 / 3, -2 / 3, 0])
BETA4 = np.array([-2, 5 / 3, -2 / 3, 1])


def sri(sde, x, h, I):
    dW = I[1]
    chi1 = (dW**2 - h) / (2 * np.sqrt(h))
    chi2 = I[1, 0] / h
    chi3 = (dW**3 - 3 * h * dW) / (6 * h)

    F = np.zeros((4, len(x)))
    G = np.zeros((4, len(x)))
    for i in range(4):
        H0 = x + h * (A0[i] @ F) + chi2 * (B0[i] @ G)
        H1 = x + h * (A1[i] @ F) + np.sqrt(h) * (B1[i] @ G)
        F[i] = sde.f(H0)
        G[i] = sde.g(H1)

    noise = dW * (BETA1 @ G) + chi1 * (BETA2 @ G) + chi2 * (BETA3 @ G) + chi3 * (BETA4 @ G)
    return x + h * (ALPHA @ F) + noise
