"""Feller's test: whether paths reach an end of the domain in finite time.

In the chart's coordinate v, taken outward, dV = μ dt + G dB. With q = 2μ/G² the scale density is exp(−∫q). The
end is reachable exactly when the scale's integral converges, so that it attracts, and the time to get there,
∫dv/(G²·max(q, 1/v)) up to a factor, is finite too.
"""

import math
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from litverify._expressions.graph import Expr
from litverify._solver.core.assumptions import Analysis, Breach
from litverify._solver.core.asymptotics import bounded, converges, integrable, limit, probe
from litverify._solver.core.ball_series import Ball, Point, Precise, precision
from litverify._solver.core.chart import Chart, number

_ROUNDING = 4e-15
"""A q this small is the borderline, missed by the rounding of a parameter."""


class Finding(NamedTuple):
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
    openings = ("So it is not known whether a", "So no", "Both ends are reachable, so no")
    opening = openings[sum(bool(end.reachable) for end in ends)]
    closing = f"{opening} solution stays inside domain={analysis.chart}."
    return [Breach(None, 0, text) for text in (*(end.text for end in ends), closing)]


def _classify(precise: Precise, g: Expr, side: int) -> Finding:
    """The lower (0) or upper (1) end, with the reason."""
    end, outward = precise.chart[side], 1 if side else -1
    reachable, at = _reachable(precise, side), f"x={number(end)}"
    if reachable is None:
        return Finding(
            None, f"It could not be decided whether {at} is reachable: Feller's test shows no clear trend."
        )
    if math.isinf(end):
        explodes = f"The solution explodes: by Feller's test it can reach {at} in finite time."
        return Finding(
            reachable, explodes if reachable else f"{at} is not reachable: the solution does not explode."
        )
    columns = probe(precise, side, 2, lambda p: [p.f[0], p.g[0], 2 * p.g[0] * p.g[1] / p.scale]).columns
    drift, noise, slope = map(limit, columns)
    head, a = f"{at} is {'reachable' if reachable else 'not reachable'}", number(end)
    if noise == 0 and slope != 0 and math.isfinite(drift + slope):
        minus = "−" if side else ""
        left, right = number(-2 * outward * drift), number(-outward * slope)
        if reachable and left == right:
            left, right = repr(-2 * outward * drift), repr(-outward * slope)
        condition = f"{minus}2f({a}) ≥ {minus}(g²)'({a})"
        if not precise.chart.bounded:
            condition += " (for CIR, 2κθ ≥ σ²)"
        outcome = f"fails, as {left} < {right}" if reachable else f"holds, as {left} ≥ {right}"
        return Finding(reachable, f"{head}: Feller's condition {condition} {outcome}.")
    if reachable and noise != 0 and math.isfinite(drift + noise):
        cause = f"the noise does not vanish at the end {at}, where g = {noise:.6g}"
        return Finding(True, f"{head}: {cause}. {wider(precise.chart, g, side)}")
    finds = "converges" if reachable else "diverges"
    return Finding(
        reachable, f"{head}: Feller's integral {finds} there, where f → {drift:.6g} and g → {noise:.6g}."
    )


def _reachable(precise: Precise, side: int) -> bool | None:
    (a, b, centre, _), outward = precise.chart, 1 if side else -1

    def read(point: Point) -> list[Ball]:
        if math.isinf(a) and math.isinf(b):  # bend is x''/x' in u
            bend = (point.x - centre) / point.scale
        else:
            bend = (a + b - 2 * point.x) / (b - a) if precise.chart.bounded else 1 if math.isfinite(a) else -1
        variance = (point.g[0] / point.scale) ** 2
        return [variance, outward * (2 * point.f[0] / point.scale / variance - bend)]

    depths, (variances, pulls) = probe(precise, side, 1, read, relative=True)
    pulls = [0 * q if abs(q) < _ROUNDING else q for q in pulls]
    with precision(128):
        drifts = [(q + abs(q)) * variance for q, variance in zip(pulls, variances, strict=True)]
        if bounded(variances) and bounded(drifts):
            return False
        if any(q > 0 for q in pulls[-6:]) and any(q < 0 for q in pulls[-6:]):
            return None
        attracts = converges([float(q) * v for q, v in zip(pulls, depths, strict=True)])
        if all(q != 0 for q in pulls[-3:]):
            before, last = (float(abs(p / q).log()) for p, q in pairwise(pulls[-3:]))
            if last > max(1e-9, 1.05 * before):  # q falls ever faster, so it may yet change sign
                attracts = None
        times = [
            1 / (s * (q if q * v > 1 else 1 / v)) for q, s, v in zip(pulls, variances, depths, strict=True)
        ]
    in_time = integrable(depths, times)
    return False if False in (attracts, in_time) else attracts and in_time


def wider(chart: Chart, g: Expr, side: int) -> str:
    """Advice to move the end out to where g vanishes."""
    end, outward = chart[side], 1 if side else -1
    inner = end + outward * (1 + abs(end)) * np.concatenate([[0], np.geomspace(1e-9, 1e6, 3000)])
    sign = np.sign(g(np.array(end)))
    stop = int(np.argmin(g(inner) * sign > 0))
    if stop == 0:
        return "Widen the domain, or let g vanish there."
    near, far = inner[stop - 1 : stop + 1].tolist()
    for _ in range(200):
        middle = (near + far) / 2
        near, far = (middle, far) if g(np.array(middle)) * sign > 0 else (near, middle)
    simple = Fraction(far).limit_denominator(1000)
    root = str(simple) if abs(simple - far) <= 1e-14 * (1 + abs(far)) else repr(far)
    ends = (number(chart.a), root) if side else (root, number(chart.b))
    return "g vanishes at x={}: try the domain ({}, {}).".format(root, *ends)
