"""The period that f and g share, as on a washboard. One period's tables then serve the whole line."""

import math
from fractions import Fraction

import numpy as np

from litverify._expressions.graph import Expr, X

_MOST_CYCLES = 12
"""Frequencies count as multiples of one if their ratios are fractions with no larger denominator."""


def period_of(f: Expr, g: Expr) -> float:
    """Zero unless x occurs only in sines and cosines of linear functions, with frequencies in simple ratios."""
    frequencies: list[float] = []

    def is_periodic(item: Expr, *args: bool) -> bool:
        if item.op in ("sin", "cos") and item.varies and not (slope := item.args[0].derivative).varies:
            is_linear = not any(part.op == "sign" for part in item.args[0].nodes)
            frequencies.append(abs(float(slope(np.zeros(())))))
            return is_linear
        return item is not X and all(args)

    if not (f.fold(is_periodic) and g.fold(is_periodic) and frequencies and min(frequencies) > 0):
        return 0.0
    lowest = min(frequencies)
    ratios = [Fraction(each / lowest).limit_denominator(_MOST_CYCLES) for each in frequencies]
    if not np.allclose([float(ratio) * lowest for ratio in ratios], frequencies, 1e-15, 0):
        return 0.0
    return 2 * math.pi / lowest * math.lcm(*(ratio.denominator for ratio in ratios))
