"""The law as time goes to infinity, from Feller's scale density exp(−∫μ/D) and speed density exp(∫μ/D)/D."""

import math

import numpy as np
from scipy.special import logsumexp

from litverify._base.errors import AssumptionError, LimitError
from litverify._base.inputs import Array
from litverify._oracles.diffusion import Diffusion
from litverify._oracles.elements import INTEGRAL, WEIGHTS, Distribution, halved, nodes, unresolved
from litverify._transform.chart import number

_MOST_ELEMENTS = 20_000


def _logarithms(diffusion: Diffusion, edges: Array, origin: float) -> tuple[Array, Array, Array]:
    """Of the scale density and of the speed density; and the error of both on each element."""
    (D, drift), half = diffusion(nodes(edges)), np.diff(edges)[:, None] / 2
    within, first = drift / D * half @ INTEGRAL.T, int(np.searchsorted(edges, origin))
    starts = np.concatenate([-within[:first, -1][::-1].cumsum()[::-1], [0], within[first:, -1].cumsum()])
    potential = starts[:-1, None] + within
    return -potential, potential - np.log(D), unresolved(drift / D * half)


def _decay(edges: Array, logarithm: Array, side: int) -> float:
    """The rate at which a density falls outward, at the rim."""
    return float((logarithm[-side, side - 1] - logarithm[-side, -side]) / np.diff(edges)[-side])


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


def _total(edges: Array, logarithm: Array, part: slice, sides: list[int]) -> float:
    """The logarithm of a density's integral over some elements, and over what lies beyond the rims on `sides`."""
    terms = (logarithm + np.log(WEIGHTS * np.diff(edges)[:, None] / 2))[part]
    tails = [logarithm[-side, -side] - math.log(_decay(edges, logarithm, side)) for side in sides]
    return float(logsumexp([*terms.ravel(), *tails]))


def long_run(diffusion: Diffusion, tolerance: float) -> Distribution | float:
    """The stationary law or, if all paths go to an end, the share that go to the upper one."""
    low, high = (rim.u for rim in diffusion.rims)
    edges = np.unique(
        [*np.arange(low, high, 4), *np.arange(-12, 12, 0.5).clip(low, high), high, diffusion.start]
    )
    with np.errstate(all="ignore"):
        scale, speed, _ = _logarithms(diffusion, edges, diffusion.start)
        draws = [
            fate == "absorb" or (fate != "reflect" and _decay(edges, scale, side) > 1e-7)
            for side, fate in enumerate(diffusion.fates)
        ]
        if any(draws):
            return _upper_share(diffusion, edges, draws, tolerance)
        for side in (0, 1):
            if not _decay(edges, speed, side) > 1e-7:
                raise AssumptionError(
                    "There is no long-run law: paths always come back, but spend ever more of their time toward "
                    f"x={number(diffusion.chart[side])}. Give a finite T."
                )
        edges, speed = _resolved(diffusion, edges, 1, tolerance, None)
        density = np.exp(speed - _total(edges, speed, slice(None), [0, 1]))
    half = np.diff(edges)[:, None] / 2
    rising, falling = density * half @ INTEGRAL.T, (density[:, ::-1] * half @ INTEGRAL.T)[:, ::-1]
    below = density[0, 0] / _decay(edges, speed, 0) + np.append(0, rising[:-1, -1].cumsum())
    above = density[-1, -1] / _decay(edges, speed, 1) + np.append(falling[:0:-1, 0].cumsum()[::-1], 0)
    return Distribution(0.0, edges, np.array([below[:, None] + rising, -above[:, None] - falling]))


def _upper_share(diffusion: Diffusion, edges: Array, draws: list[bool], tolerance: float) -> float:
    share = float(draws[1])
    if all(draws):
        edges, scale = _resolved(diffusion, edges, 0, tolerance, diffusion.start)
        first = int(np.searchsorted(edges, diffusion.start))
        below, above = _total(edges, scale, slice(first), [0]), _total(edges, scale, slice(first, None), [1])
        share = float(np.exp(below - np.logaddexp(below, above)))
    for end, chance in zip(diffusion.chart[:2], (1 - share, share), strict=True):
        if math.isinf(end) and chance > 1e-9:
            raise AssumptionError(
                f"There is no long-run law: paths drift off to x={number(end)} with probability {chance:.6g}. "
                "Give a finite T."
            )
    return share
