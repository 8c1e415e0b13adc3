"""Lie–Trotter splitting for dX = (αX − βX³)dt + σX dW, of strong order 1. Both flows are exact."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Params:
    alpha: float = 0.7
    beta: float = 1.3
    sigma: float = 0.5


def simulate(x0, T, steps, paths, seed, p=None):
    p = p or Params()
    gen = np.random.default_rng(seed)
    h = T / steps
    W = np.zeros((steps + 1, paths))
    W[1:] = np.cumsum(gen.standard_normal((steps, paths)) * h**0.5, axis=0)

    X = np.empty_like(W)
    X[0] = x0
    for k in range(steps):
        damped = X[k] / np.sqrt(1 + 2 * p.beta * h * X[k] ** 2)
        exponent = (p.alpha - p.sigma**2 / 2) * h + p.sigma * (W[k + 1] - W[k])
        X[k + 1] = damped * np.exp(exponent)
    return X.T
