"""Feller's test: whether paths reach an end of the domain in finite time.

In the chart's coordinate v, taken outward, dV = μ dt + G dB. With q = 2μ/G² the scale density is exp(−∫q). The
end is reachable exactly when the scale's integral converges, so that it attracts, and the time to get there,
∫dv/(G²·max(q, 1/v)) up to a factor, is finite too.
"""

import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from litverify._expressions.graph import Expr
from litverify._solver.core.assumptions import Analysis, Breach
from litverify._solver.core.asymptotics import (
    COMPARISON_BITS,
    TREND,
    bounded,
    converges,
    integrable,
    limit,
    log_falls,
    probe,
)
from litverify._solver.core.ball_series import Ball, Point, Precise, precision
from litverify._solver.core.chart import Chart, number

_ROUNDING = 4e-15
"""A q this small is the borderline, missed by the rounding of a parameter."""
_ACCELERATION = 1.05
_LEAST_FALL = 1e-9
"""A power of v falls by one factor from each probe to the next. If the fall of log|q| grows by more than the first,
and is above the second, q may be on its way through zero. Both are margins."""

_DISTANCES = np.concatenate([[0], np.geomspace(1e-9, 1e6, 3000)])
"""Where a zero of g is sought beyond an end, in units of 1 + |end|. They are about 1% apart."""
_BISECTIONS = 200
"""Far more than a float's 53 bits, as the zero may lie at 0, where floats are dense."""
_SIMPLE_DENOMINATOR = 1000
_SIMPLE_ERROR = 1e-14
"""The zero is given as a fraction, which can be typed exactly, if a simple one is within a few roundings."""


class Finding(NamedTuple):
    """The test's answer at one end, and its reason as a sentence."""

    reachable: bool | None
    """None if it could not be decided."""
    text: str


@lru_cache(maxsize=64)
def findings(analysis: Analysis) -> list[Finding]:
    """At the lower end and at the upper, for an equation that has a transform."""
    return [_classify(analysis.precise, analysis.g, side) for side in (0, 1)]


def exits(analysis: Analysis) -> list[Breach]:
    """The ends that paths can reach, or perhaps can; and then what follows from them."""
    ends = [end for end in findings(analysis) if end.reachable is not False]
    if not ends:
        return []
    certain = sum(bool(end.reachable) for end in ends)
    opening = {0: "So it is not known whether a", 1: "So no", 2: "Both ends are reachable, so no"}[certain]
    texts = [end.text for end in ends]
    texts.append(f"{opening} solution stays inside domain={analysis.chart}.")
    return [Breach(None, 0, text) for text in texts]


def _classify(precise: Precise, g: Expr, side: int) -> Finding:
    """The lower (0) or upper (1) end, with the reason."""
    reachable = _reachable(precise, side)
    end = precise.chart[side]
    at = f"x={number(end)}"
    if reachable is None:
        text = f"It could not be decided whether {at} is reachable: Feller's test shows no clear trend."
    elif math.isinf(end) and reachable:
        text = f"The solution explodes: by Feller's test it can reach {at} in finite time."
    elif math.isinf(end):
        text = f"{at} is not reachable: the solution does not explode."
    else:
        verdict = "reachable" if reachable else "not reachable"
        text = f"{at} is {verdict}: {_reason(precise, g, side, reachable)}"
    return Finding(reachable, text)


def _reason(precise: Precise, g: Expr, side: int, reachable: bool) -> str:
    """For the verdict on a finite end, in the most familiar terms that apply."""
    columns = probe(precise, side, 2, lambda p: [p.f[0], p.g[0], 2 * p.g[0] * p.g[1] / p.scale]).columns
    drift, noise, variance_slope = map(limit, columns)  # f, g and (g²)'
    if noise == 0 and variance_slope != 0 and math.isfinite(drift + variance_slope):
        return _square_root_condition(precise.chart, side, drift, variance_slope, reachable)
    if reachable and noise != 0 and math.isfinite(drift + noise):
        cause = f"the noise does not vanish at the end x={number(precise.chart[side])}, where g = {noise:.6g}"
        return f"{cause}. {wider(precise.chart, g, side)}"
    outcome = "converges" if reachable else "diverges"
    return f"Feller's integral {outcome} there, where f → {drift:.6g} and g → {noise:.6g}."


def _square_root_condition(
    chart: Chart, side: int, drift: float, variance_slope: float, reachable: bool
) -> str:
    """Where g² has a simple zero, the end is out of reach exactly if 2f ≥ (g²)', both taken inward."""
    inward = -1 if side else 1
    minus = "−" if side else ""
    end = number(chart[side])
    condition = f"Feller's condition {minus}2f({end}) ≥ {minus}(g²)'({end})"
    if not chart.bounded:
        condition += " (for CIR, 2κθ ≥ σ²)"
    left = 2 * inward * drift
    right = inward * variance_slope
    if not reachable:
        return f"{condition} holds, as {number(left)} ≥ {number(right)}."
    if number(left) == number(right):  # it takes every digit to show the difference
        return f"{condition} fails, as {left!r} < {right!r}."
    return f"{condition} fails, as {number(left)} < {number(right)}."


def _reachable(precise: Precise, side: int) -> bool | None:
    """The test itself, from G² and q on the way to the end. None is undecided."""
    outward = 1 if side else -1

    def read(point: Point) -> list[Ball]:
        # With x' = dx/du, Itô's formula gives G = g/x' and μ = f/x' − (G²/2)·x''/x'.
        variance = (point.g[0] / point.scale) ** 2
        q = 2 * point.f[0] / point.scale / variance - _curvature(precise.chart, point)
        return [variance, outward * q]

    depths, (variances, qs) = probe(precise, side, 1, read, relative=True)
    qs = [0 * q if abs(q) < _ROUNDING else q for q in qs]
    with precision(COMPARISON_BITS):
        # (q + |q|)·G² = 4·max(μ, 0). With that and G bounded, V cannot go infinitely far in a finite time.
        outward_drifts = [(q + abs(q)) * variance for q, variance in zip(qs, variances, strict=True)]
        if bounded(variances) and bounded(outward_drifts):
            return False
        if any(q > 0 for q in qs[-TREND:]) and any(q < 0 for q in qs[-TREND:]):
            return None
        # The time to cross a unit of v: 1/(G²·max(q, 1/v)).
        times = [
            1 / (variance * (q if q * v > 1 else 1 / v))
            for q, variance, v in zip(qs, variances, depths, strict=True)
        ]
    attracts = _attracts(depths, qs)
    in_finite_time = integrable(depths, times)
    if attracts is False or in_finite_time is False:
        return False
    if attracts is None or in_finite_time is None:
        return None
    return True


def _curvature(chart: Chart, point: Point) -> Ball:
    """x''/x', with the derivatives in u."""
    if chart.whole_line:
        return (point.x - chart.centre) / point.scale
    if chart.bounded:
        return (chart.a + chart.b - 2 * point.x) / (chart.b - chart.a)
    return 1 if math.isfinite(chart.a) else -1


def _attracts(depths: list[float], qs: list[Ball]) -> bool | None:
    """Whether the scale density exp(−∫q), whose index is q·v, has a finite integral."""
    if all(q != 0 for q in qs[-3:]):
        earlier, later = log_falls(qs[-3:])
        if later > max(_LEAST_FALL, _ACCELERATION * earlier):
            return None
    return converges([float(q) * v for q, v in zip(qs, depths, strict=True)])


def wider(chart: Chart, g: Expr, side: int) -> str:
    """Advice to move the end out to where g vanishes."""
    zero = _zero_beyond(g, chart[side], 1 if side else -1)
    if zero is None:
        return "Widen the domain, or let g vanish there."
    simple = Fraction(zero).limit_denominator(_SIMPLE_DENOMINATOR)
    text = str(simple) if abs(simple - zero) <= _SIMPLE_ERROR * (1 + abs(zero)) else repr(zero)
    domain = f"({number(chart.a)}, {text})" if side else f"({text}, {number(chart.b)})"
    return f"g vanishes at x={text}: try the domain {domain}."


def _zero_beyond(g: Expr, end: float, outward: int) -> float | None:
    """The nearest x outside the domain at which g no longer has the sign that it has at the end."""
    x = end + outward * (1 + abs(end)) * _DISTANCES
    sign = np.sign(g(np.array(end)))
    first = int(np.argmin(g(x) * sign > 0))
    if first == 0:
        return None
    near = float(x[first - 1])
    far = float(x[first])
    for _ in range(_BISECTIONS):
        middle = (near + far) / 2
        if g(np.array(middle)) * sign > 0:
            near = middle
        else:
            far = middle
    return far
