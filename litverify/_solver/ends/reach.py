"""How far paths can go in a given time, from a bound on the chance that one gets further.

Let ψ solve (g²/2)·ψ″ + f·ψ′ = λψ outward from the start, with ψ = 1 and ψ′ = 0 there. Then exp(−λt)·ψ(X) is a
supermartingale, so a path reaches x by the time T with a chance of at most exp(λT)/ψ(x), for every λ > 0.
ψ is found cell by cell. Each cell takes the f and g that let it grow least, at any of its points and times.
"""

import math
from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._expressions.graph import Expr
from litverify._solver.core.chart import Chart

_OFFSETS = np.concatenate([[0], np.geomspace(1e-7, 1, 73)[:-1], np.arange(1, 40, 0.25)])
"""The cells' edges, in u from the start. They widen by a quarter, so the bound is about that much too wide.
They stop at 40, where the distance to an end has changed by a factor of 2e17."""
_SAMPLES = (np.arange(6) * (math.sqrt(5) - 1) / 2 + 0.07) % 1
"""Places in a cell, off its edges. They are spaced by the golden ratio, so that no period is in step with them."""
_EXPONENTS = 4.0 ** np.arange(12)
"""The values of λT that are tried. The large ones serve where the noise is small."""
RAREST = 80.0
"""The chance exp(−80) is that of 12.6 deviations. Nothing rarer is followed."""


class Reach(NamedTuple):
    """Points on one side of the start, and for each a lower bound on minus the logarithm of the chance to get there."""

    u: Array
    rarity: Array

    def edge(self, rarity: float) -> float | None:
        """The nearest u that is so rare, if there is one."""
        rare = self.u[self.rarity >= rarity]
        return float(rare[0]) if rare.size else None


def reach(f: Expr, g: Expr, chart: Chart, start: float, side: int, T: float, times: Array) -> Reach:
    """From u = start toward the lower (0) or upper (1) end, over a time T for which `times` stand.

    It stops where f or g has no value, or g is zero.
    """
    outward = 1 if side else -1
    u = start + outward * _OFFSETS
    x = chart.x(u)
    widths = np.abs(np.diff(x))
    slope = np.zeros(_EXPONENTS.size)  # ψ′/ψ, for each λ
    logarithm = -_EXPONENTS  # of ψ·exp(−λT)
    rarities = []
    with np.errstate(all="ignore"):
        for width, grow, fall in zip(widths, *_rates(f, g, x, outward, T, times), strict=True):
            gains, slopes = _across(width, grow, fall, slope)
            logarithm = logarithm + gains.min(axis=0)
            slope = slopes.min(axis=0)
            if not np.isfinite(logarithm).all():
                break
            rarities.append(logarithm.max())
            if rarities[-1] >= RAREST:
                break
    return Reach(u[1 : len(rarities) + 1], np.array(rarities))


def _rates(f: Expr, g: Expr, edges: Array, outward: int, T: float, times: Array) -> tuple[Array, Array]:
    """`grow` and `fall`, shaped (cells, times, λ): in a cell, ψ is made of exp(grow·x) and exp(−fall·x)."""
    points = edges[:-1, None, None] + np.diff(edges)[:, None, None] * _SAMPLES
    variance = g(points, times[:, None]) ** 2
    # ψ″ + q·ψ′ = k·ψ, with q = 2f/g² and k = 2λ/g².
    q = (outward * 2 * f(points, times[:, None]) / variance).max(axis=2)[..., None]
    k = (2 / variance).min(axis=2)[..., None] * _EXPONENTS / T
    # The rates are √(q²/4 + k) ∓ q/2. Their product is k, which gives the smaller without cancellation.
    larger = np.abs(q) / 2 + np.hypot(q / 2, np.sqrt(k))
    smaller = k / larger
    return np.where(q < 0, larger, smaller), np.where(q < 0, smaller, larger)


def _across(width: float, grow: Array, fall: Array, slope: Array) -> tuple[Array, Array]:
    """What log ψ gains across a cell, and ψ′/ψ on leaving it, from that `slope` on entering."""
    # From ψ = 1, with decay = exp(−(grow + fall)·width) and C = exp(grow·width)/(grow + fall):
    #   ψ  = C·[slope·(1 − decay) + fall + grow·decay]
    #   ψ′ = C·[slope·(grow + fall·decay) + grow·fall·(1 − decay)]
    exponent = (grow + fall) * width
    decay = np.exp(-exponent)
    complement = -np.expm1(-exponent)
    value = slope * complement + fall + grow * decay
    derivative = slope * (grow + fall * decay) + grow * fall * complement
    return grow * width + np.log(value / (grow + fall)), derivative / value
