"""Single variates of several laws, for steps that need more than normals.

They come from SplitMix64 (Steele, Lea and Flood, 2014), whose state is the first entry of an array. It starts from a
hash of the seed, the path and the place in time, so it depends on nothing else.
"""

import math
from typing import Any

import numpy as np

from litverify._base.compiled import inline, piece

# SplitMix64's published constants: what each draw adds to the state, and the multipliers and shifts of its hash.
# All are unsigned, since Numba makes a float of a sum or product of a signed and an unsigned word.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)
_30 = np.uint64(30)
_27 = np.uint64(27)
_31 = np.uint64(31)
_SPARE_BITS = np.uint64(64 - 53)
"""Those of a word that a float64 cannot hold."""

_SQUEEZE = 0.0331
"""Marsaglia and Tsang's: 1 − 0.0331·z⁴ lies under the chance of acceptance, and spares most draws two logarithms."""

_DEVIATIONS = 7
"""A Poisson count falls this many deviations below its mean with a chance under exp(−7²/2) < 3e-11, by Chernoff."""
_LARGE_MEAN = 64
"""Above this, mean − 7√mean is at least 8, so there are arrivals to skip."""
_MOST_ARRIVALS = 256
"""24 deviations above a mean of 64. It ends the search if rounding leaves the chances' sum short of the uniform."""


@inline
def mixed(bits: Any, more: Any) -> Any:
    """A hash of two words: output number `more`, counted from 0, of SplitMix64 from the state `bits`."""
    bits = bits + _GOLDEN * (np.uint64(more) + np.uint64(1))
    bits = (bits ^ (bits >> _30)) * _FIRST
    bits = (bits ^ (bits >> _27)) * _SECOND
    return bits ^ (bits >> _31)


@inline
def uniform(state: Any) -> float:
    """An odd multiple of 2^−53, and so strictly between 0 and 1."""
    bits = mixed(state[0], 0)
    state[0] += _GOLDEN
    return float(np.int64(bits >> _SPARE_BITS) | 1) * 2.0**-53


@piece
def normal(state: Any) -> float:
    """By Marsaglia's polar method: a·√(−2 log r²/r²), for (a, b) uniform in the unit disc and r² = a² + b²."""
    while True:
        a = 2 * uniform(state) - 1
        b = 2 * uniform(state) - 1
        square = a * a + b * b
        if square < 1:
            return a * math.sqrt(-2 * math.log(square) / square)


@piece
def gamma(state: Any, shape: float) -> float:
    """With the density x^(shape − 1)·exp(−x)/Γ(shape), by rejection."""
    if shape < 1:
        # Ahrens and Dieter (1974). The envelope is x^(shape − 1) up to 1 and exp(−x) beyond, whose areas are
        # as 1 to shape/e. x inverts its integral at p, and is accepted with the chance of the other factor.
        area = 1 + shape / math.e
        while True:
            p = area * uniform(state)
            u = uniform(state)
            if p <= 1:
                x = math.exp(math.log(p) / shape)
                if u <= 1 - x or u <= math.exp(-x):  # the first implies the second, and is cheaper
                    return x
            else:
                x = -math.log((area - p) / shape)
                if math.log(u) <= (shape - 1) * math.log(x):
                    return x
    # Marsaglia and Tsang (2000). Propose d·v, for v = (1 + z/√(9d))³ and a normal z, and accept it if
    # log u < z²/2 + d·(1 − v + log v).
    d = shape - 1 / 3
    while True:
        z = normal(state)
        v = (1 + z / math.sqrt(9 * d)) ** 3
        u = uniform(state)
        if v > 0 and (u < 1 - _SQUEEZE * z**4 or math.log(u) < z * z / 2 + d * (1 - v + math.log(v))):
            return d * v


@inline
def poisson(state: Any, mean: float) -> float:
    """The arrivals of a Poisson process of rate 1 within the time `mean`."""
    # Arrival number n comes at a time gamma(n). Skip to one that is all but sure to come in time.
    skipped = 0.0
    while mean > _LARGE_MEAN:
        early = float(math.floor(mean - _DEVIATIONS * math.sqrt(mean)))
        skipped += early
        mean = max(mean - gamma(state, early), 0.0)
    # Count the rest by inversion, with P(0) = exp(−mean) and P(k) = P(k − 1)·mean/k.
    u = uniform(state)
    if u < 1 - mean:  # which is under P(0), and needs no exponential
        return skipped
    chance = math.exp(-mean)
    k = 0
    while u > chance and k < _MOST_ARRIVALS:
        u -= chance
        k += 1
        chance *= mean / k
    return skipped + k
