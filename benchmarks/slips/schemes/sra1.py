"""Rößler's SRA1, a Runge–Kutta solver of strong order 1.5 for additive noise that is constant in time.

A. Rößler, "Runge–Kutta methods for the strong approximation of solutions of stochastic differential
equations", SIAM J. Numer. Anal. 48 (2010).
"""

import numpy as np


class SRA1:
    A = ((), (0.75,))
    B = ((), (1.5,))
    alpha = (1 / 3, 2 / 3)

    def __init__(self, drift, diffusion, rng):
        self.drift = drift
        self.diffusion = diffusion
        self.rng = rng

    def draw(self, h, size):
        """The increment of W and the integral of W over a step."""
        u, v = self.rng.standard_normal((2, size))
        dW = h**0.5 * u
        dZ = 0.5 * h**1.5 * (u + v / np.sqrt(3))
        return dW, dZ

    def advance(self, y, h):
        dW, dZ = self.draw(h, y.size)
        sigma = self.diffusion(y)
        slopes = []
        for a_row, b_row in zip(self.A, self.B, strict=True):
            stage = y + h * sum(a * k for a, k in zip(a_row, slopes, strict=True))
            slopes.append(self.drift(stage + sum(b_row) * sigma * dZ / h))
        return y + h * sum(w * k for w, k in zip(self.alpha, slopes, strict=True)) + sigma * dW


def solve(f, g, x0, T, steps, paths, rng):
    method = SRA1(f, g, rng)
    times = np.linspace(0, T, steps + 1)
    states = [np.full(paths, float(x0))]
    for i in range(steps):
        states.append(method.advance(states[i], times[i + 1] - times[i]))
    return np.column_stack(states)
