"""BAOAB splitting for a pendulum in a heat bath, of strong order 1.

The equation is dq = p dt, dp = (−sin q − γp)dt + √(2γkT) dW.

B. Leimkuhler and C. Matthews, "Rational construction of stochastic numerical methods for molecular
sampling", Appl. Math. Res. Express (2013).
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Bath:
    gamma: float = 0.8
    kT: float = 0.4


def force(q):
    return -np.sin(q)


def baoab(x0, dt, steps, paths, rng):
    bath = Bath()
    c1 = np.exp(-bath.gamma * dt)
    c2 = np.sqrt(bath.kT * (1 - c1**2))
    q = np.full(paths, x0[0], dtype=float)
    p = np.full(paths, x0[1], dtype=float)

    frames = np.zeros((paths, steps + 1, 2))
    frames[:, 0] = x0
    for n in range(steps):
        p = p + 0.5 * dt * force(q)  # B
        q = q + 0.5 * dt * p  # A
        p = c1 * p + c2 * rng.standard_normal(paths)  # O
        q = q + 0.5 * dt * p  # A
        p = p + 0.5 * dt * force(q)  # B
        frames[:, n + 1] = np.column_stack([q, p])
    return frames
