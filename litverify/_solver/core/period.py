"""The period that f and g share, as on a washboard. One period's tables then serve the whole line."""

import math
from fractions import Fraction

import numpy as np

from litverify._expressions.graph import Expr, X

_MOST_CYCLES = 12
"""Frequencies count as multiples of one if their ratios are fractions with no larger denominator."""
_ROUNDING = 1e-15
"""How closely they must be so: a few roundings. With any real mismatch, the phases would part far along the line."""


def shortest_wave(f: Expr, g: Expr) -> float:
    """The least period of any sine or cosine of a linear function in them. Infinite if there is none."""
    rates = [item.args[0].derivative for item in (*f.nodes, *g.nodes) if item.op in ("sin", "cos")]
    frequencies = [abs(float(rate(np.zeros(())))) for rate in rates if not rate.varies]
    return min((2 * math.pi / each for each in frequencies if 0 < each < math.inf), default=math.inf)


def period_of(f: Expr, g: Expr) -> float:
    """Zero unless x occurs only in sines and cosines of linear functions, with frequencies in simple ratios."""
    frequencies: list[float] = []

    def is_periodic(item: Expr, *args: bool) -> bool:
        if item.op in ("sin", "cos") and item.varies:
            phase = item.args[0]
            if not phase.derivative.varies:
                frequencies.append(abs(float(phase.derivative(np.zeros(())))))
                # sign(x) has the derivative 0, yet x + sign(x) is not linear.
                return not any(part.op == "sign" for part in phase.nodes)
        return item is not X and all(args)

    if not (f.fold(is_periodic) and g.fold(is_periodic)):
        return 0.0
    lowest = min(frequencies, default=0.0)
    if not lowest > 0:
        return 0.0
    ratios = [Fraction(each / lowest).limit_denominator(_MOST_CYCLES) for each in frequencies]
    if not np.allclose([float(ratio) * lowest for ratio in ratios], frequencies, rtol=_ROUNDING, atol=0):
        return 0.0
    cycles = math.lcm(*(ratio.denominator for ratio in ratios))  # of the lowest frequency, in one period
    return 2 * math.pi / lowest * cycles
