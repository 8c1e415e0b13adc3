"""The loop of the vectorised solvers, and the formulas that several solvers share."""

import numpy as np
from scipy.special import ndtr

DRIFTS = np.array([0.05, 0.03, 0.04])
VOLATILITIES = np.array([0.2, 0.3, 0.25])
CORRELATION = np.array([[1, 0.6, 0.28], [0.6, 1, 0.456], [0.28, 0.456, 1]])
GENE_STOICHIOMETRY = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])


def march(step, x0, steps, paths):
    """Apply x ← step(x, n) to all paths at once. For a system, x has a row for each state."""
    x = np.multiply.outer(np.asarray(x0, float), np.ones(paths))
    out = np.empty((paths, steps + 1, *np.shape(x0)))
    out[:, 0] = x.T
    for n in range(steps):
        x = np.asarray(step(x, n))
        out[:, n + 1] = x.T
    return out


def compound(x0, log_returns):
    """Prices from their log returns, which are shaped (paths, steps[, d])."""
    start = np.zeros_like(log_returns[:, :1])
    return np.asarray(x0) * np.exp(np.concatenate([start, log_returns.cumsum(axis=1)], axis=1))


def quadratic_exponential(v, z, kappa, theta, sigma, dt):
    """Andersen's QE step for CIR, which matches the exact mean and variance, from a standard normal z."""
    decay = np.exp(-kappa * dt)
    mean = theta + (v - theta) * decay
    variance = sigma**2 * (1 - decay) / kappa * (v * decay + theta * (1 - decay) / 2)
    psi = variance / mean**2
    ratio = 2 / np.minimum(psi, 1.5)
    b2 = ratio - 1 + np.sqrt(ratio * (ratio - 1))
    quadratic = mean / (1 + b2) * (np.sqrt(b2) + z) ** 2
    nonzero = 2 / (psi + 1)
    exponential = mean / nonzero * np.maximum(np.log(nonzero / ndtr(-z)), 0)
    return np.where(psi <= 1.5, quadratic, exponential)


def gene_propensities(M, P):
    return np.maximum([50 + 0 * M, M, 4 * M, 0.5 * P], 0)


def lorenz(state):
    x, y, z = state
    return np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])
