"""The times at which a coefficient jumps, has a corner, or may have a feature too narrow for samples to meet.

A narrow feature of a function sits where its argument is zero or turns: exp(−(t − 3)²/ε) and |t − 3| < ε both do.
Arguments are searched from the leaves up, each on a grid that holds the landmarks of those below it.
"""

import math
from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._expressions.graph import Expr, ordered

SAMPLES = 1 << 14
"""Of the span. A feature that is wider than their spacing needs no landmark."""
_BISECTIONS = 60
"""Enough to narrow a bracket to neighbouring floats."""
_FEATURELESS = ("+", "-", "*", "sin", "cos")
"""These make no feature that is narrower than those of their arguments, or than their own period."""


class Landmarks(NamedTuple):
    """Times strictly inside a span, in order."""

    breaks: Array
    """Jumps and corners."""
    every: Array
    """Those, and the others."""


def landmarks(exprs: list[Expr], start: float, end: float) -> Landmarks:
    """Of the parts of these expressions that depend on time alone."""
    grid = np.linspace(start, end, SAMPLES + 1)
    breaks = [np.zeros(0)]
    others = []
    for item in ordered(exprs):
        if item.varies or not (item.timed and item.args) or item.op in _FEATURELESS:
            continue
        if item.data:
            breaks.append(np.array(item.data[0]))
            grid = np.union1d(grid, breaks[-1].clip(start, end))
            continue
        argument = item.args[-1]  # of a quotient, the denominator
        turns = _sign_changes(argument.rate, grid)
        grid = np.union1d(grid, turns)
        zeros = _sign_changes(argument, grid)
        grid = np.union1d(grid, zeros)
        others.append(turns)
        (breaks if item.op in ("abs", "sign") else others).append(zeros)
    return Landmarks(_inside(breaks, start, end), _inside(breaks + others, start, end))


def _sign_changes(expr: Expr, grid: Array) -> Array:
    """The first float past each."""
    signs = expr(grid, grid) >= 0
    k = np.flatnonzero(np.diff(signs))
    low = grid[k]
    high = grid[k + 1]
    for _ in range(_BISECTIONS if k.size else 0):
        middle = (low + high) / 2
        same = (expr(middle, middle) >= 0) == signs[k]
        low = np.where(same, middle, low)
        high = np.where(same, high, middle)
    return np.asarray(high)


def time_rounding(start: float, end: float) -> float:
    """Times in this span that differ by no more are the same."""
    return 1e-12 * (end - start) + 4 * math.ulp(max(abs(start), abs(end)))


def _inside(groups: list[Array], start: float, end: float) -> Array:
    times = np.unique(np.concatenate(groups))
    slack = time_rounding(start, end)
    distinct = np.diff(times, prepend=-math.inf) > slack
    return np.asarray(times[distinct & (times > start + slack) & (times < end - slack)])
