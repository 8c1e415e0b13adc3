"""Single variates of several laws, for steps that need more than normals.

They come from SplitMix64 (Steele, Lea and Flood, 2014), whose state is the first entry of an array. It starts from a
hash of the seed, the path and the place in time, so it depends on nothing else.
"""

import math
from typing import Any

import numpy as np

from litverify._base.compiled import bare, inline

_GOLDEN, _FIRST, _SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
_11, _27, _30, _31 = map(np.uint64, (11, 27, 30, 31))


@inline
def mixed(bits: Any, more: Any) -> Any:
    """A hash of two words."""
    bits = bits + _GOLDEN * (np.uint64(more) + np.uint64(1))
    bits = (bits ^ (bits >> _30)) * _FIRST
    bits = (bits ^ (bits >> _27)) * _SECOND
    return bits ^ (bits >> _31)


@inline
def uniform(state: Any) -> float:
    """Strictly between 0 and 1."""
    bits = mixed(state[0], 0)
    state[0] += _GOLDEN
    return float(np.int64(bits >> _11) | 1) * 2.0**-53


@bare
def normal(state: Any) -> float:
    """By Marsaglia's polar method."""
    while True:
        a, b = 2 * uniform(state) - 1, 2 * uniform(state) - 1
        square = a * a + b * b
        if square < 1:
            return a * math.sqrt(-2 * math.log(square) / square)


@bare
def gamma(state: Any, shape: float) -> float:
    """By Marsaglia and Tsang's method, or for a shape below 1 by Ahrens and Dieter's."""
    while shape < 1:
        top = 1 + shape / math.e
        p, u = top * uniform(state), uniform(state)
        if p <= 1:
            x = math.exp(math.log(p) / shape)
            if u <= 1 - x or u <= math.exp(-x):
                return x
        else:
            x = -math.log((top - p) / shape)
            if math.log(u) <= (shape - 1) * math.log(x):
                return x
    d = shape - 1 / 3
    while True:
        z = normal(state)
        v, u = (1 + z / math.sqrt(9 * d)) ** 3, uniform(state)
        if v > 0 and (u < 1 - 0.0331 * z**4 or math.log(u) < z * z / 2 + d * (1 - v + math.log(v))):
            return d * v


@inline
def poisson(state: Any, mean: float) -> float:
    """By inversion, after skipping the arrivals that lie seven deviations before the mean."""
    count = 0.0
    while mean > 64:
        early = float(math.floor(mean - 7 * math.sqrt(mean)))
        count, mean = count + early, max(mean - gamma(state, early), 0.0)
    u = uniform(state)
    if u < 1 - mean:
        return count
    chance, k = math.exp(-mean), 0
    while u > chance and k < 256:
        u, k = u - chance, k + 1
        chance *= mean / k
    return count + k
