"""Orders of convergence by regression, with intervals that respect that the levels share their paths.

The intervals come from the jackknife over paths: each path is left out of every level at once. They measure
sampling error alone, not the distance of the levels from the limit h → 0.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from litverify._base.inputs import Array

CONFIDENCE = 0.95


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


UNKNOWN = Estimate(math.nan, -math.inf, math.inf)


def norms(samples: Array, p: float = 2) -> Array:
    """(E|sample|^p)^(1/p) along the last axis, without overflow or underflow."""
    with np.errstate(invalid="ignore", divide="ignore"):
        top = np.abs(samples).max(axis=-1)
        scaled = top * np.mean(np.abs(samples / top[..., None]) ** p, axis=-1) ** (1 / p)
    return np.asarray(np.where((top > 0) & np.isfinite(top), scaled, top))


def log_mean_combination(samples: Array, weights: Array, confidence: float = CONFIDENCE) -> Estimate:
    """Σ weights[k]·log|mean of samples[k]|, where samples is (levels, paths)."""
    n = samples.shape[1]
    totals = samples.sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        value = float(weights @ np.log(np.abs(totals[:, 0] / n)))
        left_out = weights @ np.log(np.abs(totals - samples))
        spread = (left_out - left_out.mean()) ** 2
    if n < 3 or not np.isfinite(spread).all():
        return Estimate(value, -math.inf, math.inf)
    if spread.sum() == 0:
        return Estimate(value, value, value)
    # Satterthwaite's degrees of freedom: few, when a handful of paths carry the variance.
    freedom = min(n - 1, 2 * spread.sum() ** 2 / (spread**2).sum())
    half = float(stdtrit(freedom, (1 + confidence) / 2)) * math.sqrt(spread.sum() * (n - 1) / n)
    return Estimate(value, value - half, value + half)


def slope_weights(h: Array) -> Array:
    """The least-squares slope against log h is these weights times the logarithms."""
    centred: Array = np.log(h) - np.log(h).mean()
    return centred / float(centred @ centred)


def fit_order(h: Array, errors: Array, p: float = 2, confidence: float = CONFIDENCE) -> Estimate:
    """The slope of the L^p norm of errors, shaped (levels, paths), against h."""
    if len(h) < 2:
        return UNKNOWN
    top, weights = errors.max(axis=1), slope_weights(h)
    shift = float(weights @ np.log(top))
    return Estimate(
        *(v + shift for v in log_mean_combination((errors / top[:, None]) ** p, weights / p, confidence))
    )


def norm_interval(errors: Array, p: float = 2) -> tuple[float, float]:
    """An interval for the L^p norm of one level's errors."""
    top = float(errors.max())
    if not 0 < top < math.inf:
        return top, top
    _, low, high = log_mean_combination((errors[None] / top) ** p, np.array([1 / p]))
    return top * math.exp(max(low, -700)), top * math.exp(min(high, 700))
