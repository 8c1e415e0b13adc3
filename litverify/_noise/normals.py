"""Normals from a counter: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) and Box–Muller.

The key is the seed and the counter is (step, path, pair of modes), so a normal depends on nothing else: not on
the batch, the thread or the machine that draws it. The logarithm, sine and cosine are inlined series, right
to rounding, because a call to the C library would stop the loops from vectorising.
"""

import math
from typing import Any

import numpy as np

from litverify._compiled import fma, from_bits, inline, polynomial, to_bits
from litverify._inputs import Array

PAIR_SHIFT = np.uint64(48)
"""The pair of modes sits above the path's number, in one half of the counter."""

_U = np.uint64
_LOW, _32, _52, _12, _ONE = _U(0xFFFFFFFF), _U(32), _U(52), _U(12), _U(1)
_MULTIPLIERS = _U(0xD2511F53), _U(0xCD9E8D57)
_WEYL = _U(0x9E3779B9), _U(0xBB67AE85)
_BITS_OF_ONE, _BITS_OF_2_52, _BITS_OF_ROOT_HALF = (_U(b) for b in np.array([1, 2.0**52, 0.5**0.5]).view(_U))
_MANTISSA, _TO_SIGN = _U(2**52 - 1), _U(63)
_ATANH = tuple(-4 / (2 * k + 1) for k in range(10))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(9))


def key(seed: int) -> tuple[np.uint64, np.uint64]:
    """Philox's two key words, for a seed of any size."""
    first, second = np.random.SeedSequence(seed).generate_state(2)
    return _U(first), _U(second)


@inline
def _round(c0: Any, c1: Any, c2: Any, c3: Any, k0: Any, k1: Any) -> tuple[Any, Any, Any, Any, Any, Any]:
    # Only the low 32 bits of each word count; the rest are dropped by the next product, or at the end.
    first, second = _MULTIPLIERS[0] * (c0 & _LOW), _MULTIPLIERS[1] * (c2 & _LOW)
    return (second >> _32) ^ c1 ^ k0, second, (first >> _32) ^ c3 ^ k1, first, k0 + _WEYL[0], k1 + _WEYL[1]


@inline
def philox(low: Any, high: Any, k0: Any, k1: Any) -> tuple[Any, Any]:
    """128 random bits from a 128-bit counter, each as two 64-bit halves with the first word lowest."""
    state = (low, low >> _32, high, high >> _32, k0, k1)
    for _ in range(10):
        state = _round(*state)
    return (state[0] & _LOW) | (state[1] << _32), (state[2] & _LOW) | (state[3] << _32)


@inline
def _to_float(small: Any) -> float:
    """A whole number below 2^52; AVX2 has no instruction for this."""
    return from_bits(small | _BITS_OF_2_52) - 2.0**52


@inline
def radius(bits: Any) -> float:
    """√(−2 log u) for u = (bits + ½)/2^64. All 64 bits count, so the normals reach 9.49."""
    u = fma(_to_float(bits >> _32), 2.0**32, _to_float(bits & _LOW) + 0.5)
    shifted = to_bits(u) + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    halvings = (1023.0 + 64.0) - _to_float(shifted >> _52)
    mantissa = from_bits((shifted & _MANTISSA) + _BITS_OF_ROOT_HALF)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return math.sqrt(fma(halvings, 2 * math.log(2), s * polynomial(_ATANH, s * s)))


@inline
def direction(bits: Any) -> tuple[float, float]:
    """A uniform point of the unit circle: 52 bits give an angle within ±π/4, and two more the quadrant."""
    angle = (from_bits((bits >> _12) | _BITS_OF_ONE) - 1.5) * (math.pi / 2)
    square = angle * angle
    sine = angle * polynomial(_SINE, square)
    cosine = from_bits(to_bits(polynomial(_COSINE, square)) ^ (bits << _TO_SIGN))
    return (sine, cosine) if (bits >> _ONE) & _ONE else (cosine, sine)


@inline
def draw(steps: Any, paths: Any, step: Any, pair: Any, k0: Any, k1: Any, bits: Any, out: Array, row: int, n: int) -> None:
    """Rows `row` and `row + 1` of `out`: a pair of normals for the counters (steps + step, paths, pair)."""
    for i in range(n):
        bits[0, i], bits[1, i] = philox(steps[i] + step, paths[i] | (pair << PAIR_SHIFT), k0, k1)
    first, second = out[row], out[row + 1]
    for i in range(n):
        first[i] = radius(bits[0, i])
    for i in range(n):
        c, s = direction(bits[1, i])
        first[i], second[i] = first[i] * c, first[i] * s
