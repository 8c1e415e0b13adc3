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

_RUNGS = 2.0 ** (np.arange(-8, 1) / 2)
_NIL = arb(2) ** -300


class Probes(NamedTuple):
    """`columns[j][k]` is quantity j at |u| = depths[k]."""

    depths: list[float]
    columns: list[list[Ball]]


def probe(
    precise: Precise, side: int, length: int, read: Callable[[Point], Sequence[Ball]], relative: bool = False
) -> Probes:
    """Values on the way to the lower (0) or upper (1) end. Tiny ones are zero unless `relative`."""
    for deepest in (2048, 16, 4):  # a tower like exp(exp(x)) outgrows even this arithmetic
        depths = (deepest * _RUNGS).tolist()
        rows = [precise.values(v if side else -v, length, read, 0 if relative else _NIL) for v in depths]
        if all(value.is_finite() for row in rows for value in row):
            break
    return Probes(depths, [list(column) for column in zip(*rows, strict=True)])


def limit(column: Sequence[Ball | float]) -> float:
    """The limit of probed values: finite, infinite, or NaN where they do not show one."""
    values = np.array([float(value) for value in column[-6:]])
    if not np.isfinite(values).all():
        return float(values[-1]) if np.isinf(values[-1]) else math.nan
    with np.errstate(all="ignore"):
        changes = np.diff(values)
        ratios = changes[1:] / changes[:-1]
    if abs(changes[-1]) <= 1e-12 * np.abs(values).max() + 1e-80:
        return float(values[-1]) if abs(values[-1]) > 1e-3 * np.abs(values).max() + 1e-80 else 0.0
    if (ratios > 0.999).all():
        return math.copysign(math.inf, changes[-1])
    if ((ratios > 0) & (ratios < 0.86)).all():
        return float(values[-1] + changes[-1] * ratios[-1] / (1 - ratios[-1]))  # Aitken's extrapolation
    return math.nan


def bounded(column: Sequence[Ball]) -> bool:
    """Whether probed values stay bounded; they may oscillate."""
    end, sizes = limit(column), np.array([abs(float(value)) for value in column])
    if not math.isnan(end):
        return math.isfinite(end)
    return bool(sizes.max() <= 30 * sizes[:5].max() and not (np.diff(sizes) > 0).all())


def converges(index: Sequence[float]) -> bool | None:
    """Whether ∫F(v)dv converges at infinity, from its index −d log F / d log v. None is undecided."""
    values = [0.0 if abs(value) < 1e-12 else value for value in index]
    end = limit(values)
    if math.isfinite(end):
        return end > 1 + max(1e-9, abs(end - values[-1]) / 10)
    if math.isinf(end) and all(value * end >= 0 or math.isfinite(value) for value in values[-6:]):
        return end > 0
    return (
        True
        if all(value > 1.5 for value in values)
        else False
        if all(value < 1 for value in values)
        else None
    )


def integrable(depths: Sequence[float], column: Sequence[Ball]) -> bool | None:
    """Whether a probed function has a finite integral in u toward the end. None is undecided."""
    with precision(128):
        falls = [float(abs(a / b).log()) for a, b in pairwise(column)]
    return converges((falls / np.diff(np.log(depths))).tolist())
