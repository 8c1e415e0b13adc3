"""Normals from a counter: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) and Box–Muller.

The key is the seed and the counter is (step, path, pair of modes), so a normal depends on nothing else: not on
the batch, the thread or the machine that draws it. The logarithm, sine and cosine are polynomials, right to
rounding, because the C library's take one value at a time.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from litverify._base.compiled import inline
from litverify._base.inputs import Array
from litverify._base.simd import Row, Vector, lanes

PADDING = 8
"""`draw` works on whole vectors, so its arrays must be a multiple of this long."""

_LOW = 2**32 - 1
_MULTIPLIERS = 0xD2511F53, 0xCD9E8D57
_WEYL = 0x9E3779B9, 0xBB67AE85
_ONE, _TWO_52, _ROOT_HALF = np.array([1, 2.0**52, math.sqrt(0.5)]).view(np.uint64).tolist()


def _economised(series: list[float], top: float) -> list[float]:
    """Seven coefficients that match a power series to rounding on [0, top], by Chebyshev's economisation."""
    while len(series) > 7:
        wave: Any = Chebyshev.basis(len(series) - 1, [0, top]).convert(kind=Polynomial).coef
        series = [float(a - series[-1] * b / wave[-1]) for a, b in zip(series[:-1], wave, strict=False)]
    return series


_ATANH = _economised([-4 / (2 * k + 1) for k in range(11)], (3 - 2 * math.sqrt(2)) ** 2)
_QUARTER_TURN = [(-1) ** (k // 2) * (math.pi / 2) ** k / math.factorial(k) for k in range(18)]
_COSINE, _SINE = (_economised(_QUARTER_TURN[k::2], 1 / 4) for k in (0, 1))


@lru_cache(maxsize=16)
def key(seed: int) -> tuple[np.uint64, np.uint64]:
    """Philox's two key words, for a seed of any size."""
    first, second = np.random.SeedSequence(seed).generate_state(2)
    return np.uint64(first), np.uint64(second)


@lanes(PADDING)
def philox(
    steps: Row, paths: Row, step: Vector, pair: Vector, k0: Vector, k1: Vector, low: Row, high: Row
) -> None:
    """128 random bits from the counter (steps + step, paths + pair·2^48), with each first word lowest."""
    c0, c2 = steps.load() + step, paths.load() | (pair << 48)
    c1, c3 = c0 >> 32, c2 >> 32
    for k in range(10):
        # Only the low 32 bits of each word count; the rest are dropped by the next product, or at the end.
        first, second = (c0 & _LOW) * _MULTIPLIERS[0], (c2 & _LOW) * _MULTIPLIERS[1]
        c0, c1 = (second >> 32) ^ (c1 ^ (k0 + k * _WEYL[0])), second
        c2, c3 = (first >> 32) ^ (c3 ^ (k1 + k * _WEYL[1])), first
    low.store((c0 & _LOW) | (c1 << 32))
    high.store((c2 & _LOW) | (c3 << 32))


def _to_float(small: Vector) -> Vector:
    """A whole number below 2^52; AVX2 has no instruction for this."""
    whole: Vector = (small | _TWO_52).cast() - 2.0**52
    return whole


@lanes(PADDING)
def _reduce(source: Row, ratio: Row, exponent: Row) -> None:
    """Write u = (bits + ½)/2^64 as 2^exponent·(1 + ratio)/(1 − ratio). All 64 bits count, so normals reach 9.49."""
    bits = source.load()
    u = _to_float(bits >> 32).fma(2.0**32, _to_float(bits & _LOW) + 0.5)
    shifted = u.cast() + (_ONE - _ROOT_HALF)
    mantissa = ((shifted & (2**52 - 1)) + _ROOT_HALF).cast()
    ratio.store((mantissa - 1.0) / (mantissa + 1.0))
    exponent.store(_to_float(shifted >> 52) - (1023.0 + 64.0))


@lanes(PADDING)
def _square(ratio: Row, exponent: Row) -> None:
    """Replace the ratio with the squared radius, −2 log u."""
    s = ratio.load()
    ratio.store(exponent.load().fma(-2 * math.log(2), s * (s * s).polynomial(_ATANH)))


@lanes(PADDING)
def _turn(source: Row, first: Row, second: Row) -> None:
    """Turn the radius by a uniform angle: 52 bits place it within ±π/4, and two more the quadrant."""
    bits, length = source.load(), first.load().sqrt()
    angle = ((bits >> 12) | _ONE).cast() - 1.5  # in quarter turns
    sine = (angle * angle).polynomial(_SINE) * (angle * length)
    cosine = (angle * angle).polynomial(_COSINE) * (length.cast() ^ (bits << 63)).cast()
    first.store((bits << 62).if_negative(sine, cosine))
    second.store((bits << 62).if_negative(cosine, sine))


@inline
def box_muller(bits: Any, out: Array, n: int) -> None:
    """Two rows of normals from two rows of bits. Short passes let the processor overlap many lanes."""
    _reduce(n, (bits[0], out[0], out[1]))
    _square(n, (out[0], out[1]))
    _turn(n, (bits[1], out[0], out[1]))


@inline
def draw(
    steps: Any, paths: Any, step: int, pair: int, k0: Any, k1: Any, bits: Any, out: Array, n: int
) -> None:
    """A pair of normals, in the first two rows of `out`, for each of n counters."""
    philox(n, (steps, paths, step, pair, k0, k1, bits[0], bits[1]))
    box_muller(bits, out, n)
