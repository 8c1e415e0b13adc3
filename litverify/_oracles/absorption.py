"""When paths are absorbed: the shares over time, from the forward equation's steps, and the mean time."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.integrate import solve_ivp

from litverify._base.errors import LimitError
from litverify._base.inputs import Array
from litverify._oracles.diffusion import Diffusion
from litverify._oracles.long_run import FLAT, drawing_ends

_TOLERANCE = 1e-10
_LONGEST = 0.25
"""The longest step in u, so that no feature is stepped over."""
_FORGOTTEN = 60.0
"""An integral from an end may start where its integrand is exp(−60) of what it will be."""


class History(NamedTuple):
    """The mass on each absorbing end, as a Legendre series on each step. Times are from the start."""

    edges: Array
    series: Array
    """Shaped (steps, terms, 2)."""

    def shares(self, t: Array, derivative: int = 0) -> Array:
        """Shaped (2, *t.shape). Before the first step nothing is absorbed."""
        flat = t.ravel().clip(self.edges[0], self.edges[-1])
        steps = np.searchsorted(self.edges[1:-1], flat)
        lengths = np.diff(self.edges)[steps]
        series = legendre.legder(self.series[steps], derivative, axis=1)
        basis = legendre.legvander(2 * (flat - self.edges[steps]) / lengths - 1, series.shape[1] - 1)
        values = np.einsum("tk,tks->st", basis, series) * (2 / lengths) ** derivative
        return np.where(t.ravel() < self.edges[0], 0, values).clip(0).reshape(2, *t.shape)


def mean_time(diffusion: Diffusion) -> float:
    """The mean time to absorption. Infinite if it diverges, or if some paths are never absorbed.

    With the scale density s and the speed density m, let B = ∫s/s and R = ∫m·(∫s)/∫s, each integral taken from an end
    to the start. Green's function then gives the mean as (R₀ + R₁)/(1/B₀ + 1/B₁). An end that does not absorb has
    B = ∞, and that leaves Siegert's formula.
    """
    if "absorb" not in diffusion.fates or drawing_ends(diffusion) != [
        fate == "absorb" for fate in diffusion.fates
    ]:
        return math.inf
    (log_B0, log_R0), (log_B1, log_R1) = (_from_end(diffusion, side) for side in (0, 1))
    with np.errstate(over="ignore"):
        return (
            float(np.exp(np.logaddexp(log_R0, log_R1) - np.logaddexp(-log_B0, -log_B1))) + diffusion.elapsed
        )


def _from_end(diffusion: Diffusion, side: int) -> tuple[float, float]:
    """log B and log R. Inward, with q = μ/D, B′ = 1 + q·B and R′ = 1/D − R·B′/B, which logarithms keep in range."""
    inward, absorbs = 1 - 2 * side, diffusion.fates[side] == "absorb"
    u = _first_point(diffusion, side, absorbs)
    decay = float(
        diffusion.leak(side, 0.0) if u == diffusion.rims[side].u else diffusion.decay(side, np.array(u))
    )

    def slopes(u: float, logarithms: Array) -> list[float]:
        D, drift = (float(value[0]) for value in diffusion(np.array([u])))
        log_B, log_R = logarithms
        growth = absorbs * np.exp(-log_B) + inward * drift / D
        return [inward * growth * absorbs, inward * (np.exp(-log_R) / D - growth)]

    D, drift = (float(value[0]) for value in diffusion(np.array([u])))
    if absorbs:  # beyond the cut s is an exponential, and paths spend no time
        start = [math.log(D / abs(drift)), -math.log(abs(drift) + D)]
    elif decay > FLAT:
        start = [0.0, -math.log(D * decay)]
    else:  # the speed measure is infinite: paths come back, but after no mean time
        return math.inf, math.inf
    with np.errstate(all="ignore"):
        found = solve_ivp(
            slopes, (u, diffusion.start), start, "LSODA", rtol=_TOLERANCE, atol=_TOLERANCE, max_step=_LONGEST
        )
    if not (found.success and np.isfinite(found.y[:, -1]).all()):
        raise LimitError(
            f"The mean time of absorption has not converged: {found.message} Sample it with solve."
        )
    return float(found.y[0, -1]) if absorbs else math.inf, float(found.y[1, -1])


def _first_point(diffusion: Diffusion, side: int, absorbs: bool) -> float:
    """The rim or, toward an end that does not absorb, a point beyond which the speed density never counts."""
    rim = diffusion.rims[side].u
    if absorbs or diffusion.fates[side] == "sticky":
        return rim
    u = diffusion.start + (rim - diffusion.start) * np.geomspace(1e-9, 1, 4000)
    with np.errstate(all="ignore"):
        falls = np.cumsum(diffusion.decay(side, u) * np.abs(np.gradient(u)))
    counts = np.flatnonzero(falls < _FORGOTTEN + np.fmin.reduce(falls, initial=0))
    return float(u[min(counts.max(initial=0) + 1, u.size - 1)])
