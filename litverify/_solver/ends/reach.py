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
"""The cells' edges, in u from the start. They widen by a quarter, so the bound is about that much too wide."""
_SAMPLES = (np.arange(6) * (math.sqrt(5) - 1) / 2 + 0.07) % 1
"""Places in a cell. No period is in step with these."""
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
    outward = 2 * side - 1
    u = start + outward * _OFFSETS
    x = chart.x(u)
    widths = np.abs(np.diff(x))
    points = x[:-1, None, None] + np.diff(x)[:, None, None] * _SAMPLES
    with np.errstate(all="ignore"):
        variance = g(points, times[:, None]) ** 2
        # ψ″ + q·ψ′ = k·ψ has the solutions exp(grow·x) and exp(−fall·x). Each is shaped (cells, times, λ).
        q = (outward * 2 * f(points, times[:, None]) / variance).max(axis=2)[..., None]
        k = (2 / variance).min(axis=2)[..., None] * _EXPONENTS / T
        larger = np.abs(q) / 2 + np.hypot(q / 2, np.sqrt(k))
        grow = np.where(q < 0, larger, k / larger)
        fall = np.where(q < 0, k / larger, larger)
        exponent = (grow + fall) * widths[:, None, None]
        left, gone = np.exp(-exponent), -np.expm1(-exponent)
        slope = np.zeros(_EXPONENTS.size)  # ψ′/ψ
        logarithm = -_EXPONENTS  # of ψ·exp(−λT)
        rarity = []
        for n, width in enumerate(widths):
            ratio = slope * gone[n] + fall[n] + grow[n] * left[n]
            logarithm = logarithm + (grow[n] * width + np.log(ratio / (grow[n] + fall[n]))).min(axis=0)
            slope = ((slope * (grow[n] + fall[n] * left[n]) + grow[n] * fall[n] * gone[n]) / ratio).min(
                axis=0
            )
            if not np.isfinite(logarithm).all():
                break
            rarity.append(logarithm.max())
            if rarity[-1] >= RAREST:
                break
    return Reach(u[1 : len(rarity) + 1], np.array(rarity))
