"""The law as time goes to infinity, from Feller's scale density exp(−∫μ/D) and speed density exp(∫μ/D)/D."""

import math

import numpy as np
from scipy.special import logsumexp

from litverify._base.errors import AssumptionError, LimitError
from litverify._base.inputs import Array
from litverify._oracles.diffusion import Diffusion
from litverify._oracles.elements import INTEGRAL, WEIGHTS, Distribution, halved, nodes, unresolved
from litverify._solver.core.chart import number

_MOST_ELEMENTS = 20_000
FLAT = 1e-7
"""A density that falls at a lower rate than this does not fall."""


def _logarithms(diffusion: Diffusion, edges: Array, origin: float) -> tuple[Array, Array, Array]:
    """Of the scale density and of the speed density; and the error of both on each element."""
    (D, drift), half = diffusion(nodes(edges)), np.diff(edges)[:, None] / 2
    within, first = drift / D * half @ INTEGRAL.T, int(np.searchsorted(edges, origin))
    starts = np.concatenate([-within[:first, -1][::-1].cumsum()[::-1], [0], within[first:, -1].cumsum()])
    potential = starts[:-1, None] + within
    return -potential, potential - np.log(D), unresolved(drift / D * half)


def _decays(diffusion: Diffusion) -> tuple[Array, Array]:
    """The rates at which the scale density and the speed density fall outward, at each rim."""
    u = np.array([rim.u for rim in diffusion.rims])
    D, drift = diffusion(u)
    return np.array([-1, 1]) * drift / D, np.array([diffusion.decay(side, u)[side] for side in (0, 1)])


def drawing_ends(diffusion: Diffusion) -> list[bool]:
    """For each end, whether some paths end on it or tend to it."""
    with np.errstate(all="ignore"):
        rates = _decays(diffusion)[0]
    return [
        fate == "absorb" or (fate not in ("reflect", "sticky") and bool(rate > FLAT))
        for rate, fate in zip(rates, diffusion.fates, strict=True)
    ]


def _resolved(
    diffusion: Diffusion, edges: Array, which: int, tolerance: float, split: float | None
) -> tuple[Array, Array]:
    """A mesh that resolves one density where it has weight; with `split`, on each side of that."""
    origin = diffusion.start
    for _ in range(200):
        *both, errors = _logarithms(diffusion, edges, origin)
        logarithm, widths = both[which], np.diff(edges)
        tops, peak = logarithm.max(axis=1), logarithm.max()
        if split is not None:
            below = edges[1:] <= split
            peak = np.where(below, tops[below].max(initial=-math.inf), tops[~below].max(initial=-math.inf))
        rough = (
            unresolved(np.exp(logarithm - tops[:, None])) + errors - 3e-8
        )  # f and g are rounded near an end
        # A peak may hide between nodes, and heavy tails carry the moments.
        weight = np.exp(np.minimum(tops - peak + np.ptp(logarithm, axis=1) / 4 + 30, 0))
        refine = (rough * weight * np.minimum(widths * 1e4, 1) > tolerance) & (
            widths > 1e-12 * (1 + np.abs(edges[1:]))
        )
        if not refine.any():
            return edges, logarithm
        origin, edges = float(edges[tops.argmax()]), halved(edges, refine)
        if edges.size > _MOST_ELEMENTS:
            break
    raise LimitError(
        "The long run has not converged: f or g has too many features where paths go. Give a finite T."
    )


def _total(edges: Array, logarithm: Array, part: slice, rates: dict[int, float]) -> float:
    """The logarithm of a density's integral over some elements, and beyond each rim at which it has a rate."""
    terms = (logarithm + np.log(WEIGHTS * np.diff(edges)[:, None] / 2))[part]
    tails = [logarithm[-side, -side] - math.log(rate) for side, rate in rates.items()]
    return float(logsumexp([*terms.ravel(), *tails]))


def long_run(diffusion: Diffusion, tolerance: float) -> Distribution | float:
    """The stationary law or, if all paths go to an end, the share that go to the upper one."""
    low, high = (rim.u for rim in diffusion.rims)
    edges = np.unique(
        [*np.arange(low, high, 4), *np.arange(-12, 12, 0.5).clip(low, high), high, diffusion.start]
    )
    with np.errstate(all="ignore"):
        speed, draws = _decays(diffusion)[1], drawing_ends(diffusion)
        if any(draws):
            return _upper_share(diffusion, edges, draws, tolerance)
        for side in (0, 1):
            if not speed[side] > FLAT:
                raise AssumptionError(
                    "There is no long-run law: paths always come back, but spend ever more of their time toward "
                    f"x={number(diffusion.chart[side])}. Give a finite T."
                )
        rates = [float(diffusion.leak(side, 0.0)) for side in (0, 1)]
        edges, logarithm = _resolved(diffusion, edges, 1, tolerance, None)
        density = np.exp(logarithm - _total(edges, logarithm, slice(None), dict(enumerate(rates))))
    half = np.diff(edges)[:, None] / 2
    rising, falling = density * half @ INTEGRAL.T, (density[:, ::-1] * half @ INTEGRAL.T)[:, ::-1]
    below = density[0, 0] / rates[0] + np.append(0, rising[:-1, -1].cumsum())
    above = density[-1, -1] / rates[1] + np.append(falling[:0:-1, 0].cumsum()[::-1], 0)
    return Distribution(0.0, edges, np.array([below[:, None] + rising, -above[:, None] - falling]))


def _upper_share(diffusion: Diffusion, edges: Array, draws: list[bool], tolerance: float) -> float:
    share = float(draws[1])
    if all(draws):
        edges, scale = _resolved(diffusion, edges, 0, tolerance, diffusion.start)
        first = int(np.searchsorted(edges, diffusion.start))
        lower, upper = _decays(diffusion)[0]
        below = _total(edges, scale, slice(first), {0: lower})
        above = _total(edges, scale, slice(first, None), {1: upper})
        share = float(np.exp(below - np.logaddexp(below, above)))
    for end, chance in zip(diffusion.chart[:2], (1 - share, share), strict=True):
        if math.isinf(end) and chance > 1e-9:
            raise AssumptionError(
                f"There is no long-run law: paths drift off to x={number(end)} with probability {chance:.6g}. "
                "Give a finite T."
            )
    return share
