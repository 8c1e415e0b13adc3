"""Behaviour at an end of the domain, read from values taken extremely near it.

Ball arithmetic has no underflow, so the probes sit at |u| from 128 to 2048: between 1e-55 and 1e-889 of a
finite end, or as far out toward an infinite one. This is measurement, not proof; where the values show no
clear trend the answer is "undecided".
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from flint import arb

from litverify._solver.core.ball_series import Ball, Point, Precise, precision

_DEEPEST = (2048, 16, 4)
"""The last probe's |u|: the first of these that gives values. A tower like exp(exp(x)) outgrows even balls."""
_DEPTH_SHARES = 2.0 ** (np.arange(-8, 1) / 2)
"""Each probe is √2 times as deep as the last, so a term |u|^−p changes by 2^(−p/2) times as much each time."""
TREND = 6
"""A trend is read from this many of the deepest probes, which give four ratios of changes."""
COMPARISON_BITS = 128
"""For arithmetic on probed values. They are right to 60 bits, but may lie outside float64's range."""
_FLOOR = arb(2) ** -300
_ZERO = 1e-80
"""Values are sought no more closely than the floor, which is 5e-91. With a margin, one below this is zero."""

_ROUNDING = 1e-12
"""A change below this share of the values, or an index below this, is taken for rounding. A margin."""
_VANISHED = 1e-3
"""Values that have settled below this share of the largest in their trend were on their way to zero. A margin."""
_GROWING_RATIO = 0.999
"""Changes that do not shrink have no finite sum. Growth as slow as log|u| has the ratio 1, less rounding."""
_SHRINKING_RATIO = 0.86
"""Changes that shrink faster are summed as a geometric series. This admits |u|^−½, whose ratio is 0.84."""
_SWING = 30
"""How far a bounded oscillation may exceed its first samples, which may all lie near its zeros. A margin."""
_BORDERLINE = 1e-9
_EXTRAPOLATION_GAIN = 10
"""An index counts as above 1 if it is so by the first, and by the extrapolation over the second. Both are margins."""
_CLEAR_INDEX = 1.5
"""An index that has no limit must stay above this to show convergence. A margin above 1."""


class Probes(NamedTuple):
    """`columns[j][k]` is quantity j at |u| = depths[k]."""

    depths: list[float]
    columns: list[list[Ball]]


def probe(
    precise: Precise, side: int, length: int, read: Callable[[Point], Sequence[Ball]], relative: bool = False
) -> Probes:
    """Values on the way to the lower (0) or upper (1) end. Tiny ones are zero unless `relative`."""
    outward = 1 if side else -1
    floor = 0 if relative else _FLOOR
    for deepest in _DEEPEST:
        depths = (deepest * _DEPTH_SHARES).tolist()
        rows = [precise.values(outward * depth, length, read, floor) for depth in depths]
        if all(value.is_finite() for row in rows for value in row):
            break
    return Probes(depths, [list(column) for column in zip(*rows, strict=True)])


def limit(column: Sequence[Ball | float]) -> float:
    """The limit of probed values: finite, infinite, or NaN where they do not show one."""
    values = np.array([float(value) for value in column[-TREND:]])
    last = float(values[-1])
    if not np.isfinite(values).all():
        return last if math.isinf(last) else math.nan
    size = np.abs(values).max()
    with np.errstate(all="ignore"):
        changes = np.diff(values)
        ratios = changes[1:] / changes[:-1]
    if abs(changes[-1]) <= _ROUNDING * size + _ZERO:
        return last if abs(last) > _VANISHED * size + _ZERO else 0.0
    if (ratios > _GROWING_RATIO).all():
        return math.copysign(math.inf, changes[-1])
    if ((ratios > 0) & (ratios < _SHRINKING_RATIO)).all():
        # Aitken's extrapolation: the changes to come are change·(r + r² + …) = change·r/(1 − r).
        return float(last + changes[-1] * ratios[-1] / (1 - ratios[-1]))
    return math.nan


def bounded(column: Sequence[Ball]) -> bool:
    """Whether probed values stay bounded; they may oscillate."""
    end = limit(column)
    if not math.isnan(end):
        return math.isfinite(end)
    sizes = np.array([abs(float(value)) for value in column])
    if (np.diff(sizes) > 0).all():
        return False
    first_half = sizes[: (sizes.size + 1) // 2]
    return bool(sizes.max() <= _SWING * first_half.max())


def converges(index: Sequence[float]) -> bool | None:
    """Whether ∫F(v)dv converges at infinity, from its index −d log F / d log v. None is undecided.

    F = v^−p has the index p, and converges if p > 1.
    """
    values = [0.0 if abs(value) < _ROUNDING else value for value in index]
    end = limit(values)
    if math.isfinite(end):
        return end > 1 + max(_BORDERLINE, abs(end - values[-1]) / _EXTRAPOLATION_GAIN)
    if math.isinf(end) and all(math.isfinite(value) or value == end for value in values[-TREND:]):
        return end > 0
    if all(value > _CLEAR_INDEX for value in values):
        return True
    if all(value < 1 for value in values):
        return False
    return None


def integrable(depths: Sequence[float], column: Sequence[Ball]) -> bool | None:
    """Whether a probed function has a finite integral in u toward the end. None is undecided."""
    return converges((log_falls(column) / np.diff(np.log(depths))).tolist())


def log_falls(column: Sequence[Ball]) -> list[float]:
    """How much the logarithm of the size falls from each probe to the next."""
    with precision(COMPARISON_BITS):
        return [float(abs(earlier / later).log()) for earlier, later in pairwise(column)]
