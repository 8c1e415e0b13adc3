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

# Philox's published constants: its rounds, the multiplier of each half, and what each round adds to the key.
_ROUNDS = 10
_MULTIPLIERS = 0xD2511F53, 0xCD9E8D57
_WEYL = 0x9E3779B9, 0xBB67AE85
_LOW = 2**32 - 1

# A float64 is a sign bit, an exponent of 11 bits with a bias, and a mantissa.
_MANTISSA_BITS = 52
_BIAS = 1023.0

_COEFFICIENTS = 7
"""In each polynomial: enough to be right to rounding, which the tests check in 40 digits."""


def _bits_of(value: float) -> int:
    return int(np.float64(value).view(np.uint64))


def _economised(series: list[float], top: float) -> list[float]:
    """A shorter polynomial that matches a power series on [0, top], by Chebyshev's economisation.

    The highest power is cancelled by a multiple of the Chebyshev polynomial of its degree, again and again.
    """
    while len(series) > _COEFFICIENTS:
        chebyshev: Any = Chebyshev.basis(len(series) - 1, [0, top]).convert(kind=Polynomial).coef
        lower = zip(series[:-1], chebyshev[:-1], strict=True)
        series = [float(a - series[-1] * b / chebyshev[-1]) for a, b in lower]
    return series


# −2 log((1 + s)/(1 − s)) = −4 artanh s = s·Σ −4/(2k + 1)·(s²)^k. A mantissa from √½ to √2 has |s| ≤ 3 − 2√2.
_ATANH = _economised([-4 / (2 * k + 1) for k in range(11)], (3 - 2 * math.sqrt(2)) ** 2)
# cos(πa/2) and sin(πa/2)/a, in a² for |a| ≤ ½: the even and the odd terms of one series.
_QUARTER_TURN = [(-1) ** (k // 2) * (math.pi / 2) ** k / math.factorial(k) for k in range(18)]
_COSINE = _economised(_QUARTER_TURN[0::2], 1 / 4)
_SINE = _economised(_QUARTER_TURN[1::2], 1 / 4)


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
    # Each word of 32 bits has a lane of 64, to hold its product. Only its low half counts: what is above is
    # dropped by the next product, or at the end.
    c0 = steps.load() + step
    c1 = c0 >> 32
    c2 = paths.load() | (pair << 48)
    c3 = c2 >> 32
    for k in range(_ROUNDS):
        # (c0, c1, c2, c3) ← (hi(M₁c2) ⊕ c1 ⊕ k0, lo(M₁c2), hi(M₀c0) ⊕ c3 ⊕ k1, lo(M₀c0))
        first = (c0 & _LOW) * _MULTIPLIERS[0]
        second = (c2 & _LOW) * _MULTIPLIERS[1]
        c0 = (second >> 32) ^ (c1 ^ (k0 + k * _WEYL[0]))
        c1 = second
        c2 = (first >> 32) ^ (c3 ^ (k1 + k * _WEYL[1]))
        c3 = first
    low.store((c0 & _LOW) | (c1 << 32))
    high.store((c2 & _LOW) | (c3 << 32))


def _to_float(small: Vector, times: float = 1.0, plus: float = 0.0) -> Vector:
    """small·times + plus, exactly, for a whole number below 2^52 and a power of two. AVX2 has no such conversion.

    `small` becomes the mantissa of times·(2^52 + small), and the rest is subtracted.
    """
    offset = times * 2.0**_MANTISSA_BITS
    value: Vector = (small | _bits_of(offset)).cast() - (offset - plus)
    return value


@lanes(PADDING)
def _reduce(source: Row, ratio: Row, exponent: Row) -> None:
    """Write u = (bits + ½)/2^64 as 2^exponent·(1 + ratio)/(1 − ratio). All 64 bits count, so normals reach 9.49."""
    bits = source.load()
    scaled = _to_float(bits >> 32, times=2.0**32) + _to_float(bits & _LOW, plus=0.5)  # 2^64·u
    # This sum carries into the exponent from √2 on, which leaves a mantissa from √½ to √2, where the series is short.
    root_half = _bits_of(math.sqrt(0.5))
    shifted = scaled.cast() + (_bits_of(1.0) - root_half)
    mantissa = ((shifted & (2**_MANTISSA_BITS - 1)) + root_half).cast()
    ratio.store((mantissa - 1.0) / (mantissa + 1.0))
    exponent.store(_to_float(shifted >> _MANTISSA_BITS, plus=-(_BIAS + 64)))


@lanes(PADDING)
def _square(ratio: Row, exponent: Row) -> None:
    """Replace the ratio s with the squared radius, −2 log u = −2 log 2·exponent − 4 artanh s."""
    s = ratio.load()
    ratio.store(exponent.load().fma(-2 * math.log(2), s * (s * s).polynomial(_ATANH)))


@lanes(PADDING)
def _turn(source: Row, first: Row, second: Row) -> None:
    """From the squared radius in `first`, the point at a uniform angle.

    The top 52 bits place the angle within ±π/4. The lowest gives the cosine its sign, and the next swaps it with
    the sine, which together reach the four quarters of the circle.
    """
    bits = source.load()
    radius = first.load().sqrt()
    one_to_two = ((bits >> (64 - _MANTISSA_BITS)) | _bits_of(1.0)).cast()
    angle = one_to_two - 1.5  # in quarter turns
    signed_radius = (radius.cast() ^ (bits << 63)).cast()
    sine = (angle * angle).polynomial(_SINE) * (angle * radius)
    cosine = (angle * angle).polynomial(_COSINE) * signed_radius
    swap = bits << 62
    first.store(swap.if_negative(sine, cosine))
    second.store(swap.if_negative(cosine, sine))


@inline
def box_muller(bits: Any, out: Array, n: int) -> None:
    """Two rows of normals, √(−2 log u)·(cos θ, sin θ), from a row of bits for u and one for θ.

    Short passes let the processor overlap many lanes.
    """
    first = out[0]
    second = out[1]
    _reduce(n, (bits[0], first, second))
    _square(n, (first, second))
    _turn(n, (bits[1], first, second))


@inline
def draw(
    steps: Any, paths: Any, step: int, pair: int, k0: Any, k1: Any, bits: Any, out: Array, n: int
) -> None:
    """A pair of normals, in the first two rows of `out`, for each of n counters."""
    philox(n, (steps, paths, step, pair, k0, k1, bits[0], bits[1]))
    box_muller(bits, out, n)
