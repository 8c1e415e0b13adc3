"""The coefficients of a power series in s = √h, from its values on a ladder of ever shorter steps."""

import math
from functools import cache, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

from litverify._base.inputs import Array
from litverify._verifier.convergence.regression import slope_weights
from litverify._verifier.convergence.times import FEWEST_TICKS

PER_OCTAVE, OCTAVES, _DEGREE = 5, 13, 12
SURE = 8
"""An error counts when it is this many times its uncertainty."""
EPS = float(np.finfo(float).eps)
ROUGH = 11
"""Code whose steps are smooth to fewer digits is probed on many nodes."""
FEWEST = 6 * PER_OCTAVE
"""The rungs that a fit needs."""
SMOOTH = 4 * PER_OCTAVE
"""From this rung down, the terms of a series that `roughness` does not remove are below rounding."""


def ladder(top: float) -> Array:
    """Values of s from `top` down. They have 12 bits, so that h is exact in float32 too."""
    fractions, exponents = np.frexp(top * 2 ** (-np.arange(OCTAVES * PER_OCTAVE) / PER_OCTAVE))
    return np.asarray(np.ldexp(np.round(fractions * 4096) / 4096, exponents))


def on_ticks(s: Array, tick: float) -> Array:
    """The ladder with each h = s² cut to whole ticks, and without the rungs that are too short for that."""
    if not tick:
        return s
    h = s[s * s >= FEWEST_TICKS * tick] ** 2
    return np.asarray(np.sqrt(h - np.remainder(h, tick)))


def first_finite(values: Array, bound: float) -> int:
    """The first rung from which on all values are below the bound. Longer steps may have overflowed."""
    wild = np.flatnonzero(~(np.abs(values) < bound).reshape(len(values), -1).all(axis=1))
    return int(wild[-1]) + 1 if wild.size else 0


@lru_cache(maxsize=16)
def _differences(s: tuple[float, ...]) -> Array:
    """For each ten rungs in a row, two unit vectors that remove the powers of s up to the seventh."""
    windows = sliding_window_view(np.array(s), 10)
    powers = (windows / windows.mean(axis=1, keepdims=True) - 1)[..., None] ** np.arange(8)
    return np.asarray(np.linalg.qr(powers, "complete")[0][..., 8:])


def roughness(s: Array, values: Array, random: bool = False) -> Array:
    """At each rung, the length of the part of `values` that is not smooth in s: rounding, or a solver's tolerance.

    Rounding grows no faster than s, which tells it from the high powers of long steps. `random` values need not.
    """
    parts = sliding_window_view(values, 10, axis=0) @ _differences(tuple(s.tolist()))
    found = maximum_filter1d(np.pad(np.sqrt(np.square(parts).sum(axis=(1, 2)) / 2), (6, 3), "edge"), 5)
    if not random:
        found[:SMOOTH] = np.minimum(found[:SMOOTH], found[SMOOTH] * s[:SMOOTH] / s[SMOOTH])
    return np.asarray(found)


class Series:
    """Least-squares fits of every degree, each from every octave down. `noise` is that of the values at each rung."""

    def __init__(self, s: Array, noise: Array) -> None:
        firsts, powers = np.arange(0, s.size - 4 * PER_OCTAVE + 1, PER_OCTAVE), np.arange(_DEGREE + 1)
        self._weights = (np.arange(s.size) >= firsts[:, None]) / noise
        self._freedom = s.size - firsts[:, None] - powers - 1
        design = (s / s[firsts, None])[..., None] ** powers * (self._weights * noise[0])[..., None]
        self._q, r = np.linalg.qr(design)
        self._inverse = np.linalg.inv(r) * noise[0] / (s[firsts, None] ** powers)[..., None]

    def level(self, k: int, values: Array, least: float = 1.0) -> tuple[Array, float]:
        """The weights on the rungs that give the coefficient of s^k, and the length of its uncertainty.

        `values` has a row for each rung, and at least `least` times the noise. The fit is the one that agrees
        best with its neighbours. A lower degree's factors are the leading blocks of the highest's.
        """
        target, row = self._weights[..., None] * values, self._inverse[:, k]
        projected = self._q.swapaxes(1, 2) @ target
        sizes, rest = (
            np.square(projected).sum(axis=2),
            np.square(target - self._q @ projected).sum(axis=(1, 2)),
        )
        left = np.pad(sizes[:, :0:-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1))) + rest[:, None]
        noise = np.sqrt(np.square(row).cumsum(axis=1) * np.maximum(left / self._freedom, least**2))
        fits = (row[..., None] * projected).cumsum(axis=1)
        own = fits[:-1, :-1]
        doubts = noise[:-1, :-1] + sum(
            np.linalg.norm(own - other, axis=2) for other in (fits[1:, :-1], fits[:-1, 1:])
        )
        doubts[:, : max(k, 1)] = math.inf
        octave, degree = np.unravel_index(doubts.argmin(), doubts.shape)
        weights = self._q[octave, :, : degree + 1] @ row[octave, : degree + 1] * self._weights[octave]
        return weights, float(doubts[octave, degree])


class Sharpened(Series):
    """For noisy values. A fit that leaves out the lower powers, which should vanish, is far less noisy if they do."""

    def __init__(self, s: Array, noise: Array) -> None:
        super().__init__(s, noise)
        self._from, self._s = cache(lambda k: Series(s, noise / s**k)), s

    def level(self, k: int, values: Array, least: float = 1.0) -> tuple[Array, float]:
        weights, doubt = self._from(k).level(0, values / self._s[:, None] ** k, least)
        return min(super().level(k, values, least), (weights / self._s**k, 2 * doubt), key=lambda fit: fit[1])


def slopes(s: Array, sizes: Array, noise: Array) -> dict[float, float]:
    """The power of h over each octave of s in which the sizes stand clear of the noise, by its longest step."""
    clear = np.flatnonzero(sizes > 10 * noise)
    clear = clear[clear == np.arange(clear.size) + clear[:1].sum()]
    if clear.size <= 2:
        return {}
    octaves = [clear[k : k + PER_OCTAVE + 1] for k in range(max(1, clear.size - PER_OCTAVE))]
    return {float(s[k[0]] ** 2): float(slope_weights(s[k] ** 2) @ np.log(sizes[k])) for k in octaves}
