"""Proposition 2, that H and its derivatives are bounded, from their values at 50 digits.

Values at some points prove nothing about the others. So a pass needs each derivative to have stopped changing on the
way to each end, a failure needs it to grow steadily, and all else is inconclusive.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import minimize_scalar

from litverify._oracles.high_precision import Number, Oracle
from litverify._report.contents import Check, Table, Verdict

_MIDDLE = np.linspace(-8, 8, 65) + 0.003
"""The s at which peaks are sought. The shift keeps them off round numbers, where a formula may read 0/0."""
_DEPTHS = (12.5, 25, 50, 100, 200, 400, 800)
"""The |s| of the probes toward an end. They start outside `_MIDDLE`, and the last is nearer than any float."""
_SETTLED = 1e-12
"""A limit is reached when the last change is below this share of the function's size. Where f and g are smooth, it
is about exp(−400)."""
_NOISE, _ZERO = 1e-45, 1e-60
"""The oracle's rounding: as a share of a function's size, and for a function that vanishes."""
_SPIKE = 2e-3
"""A peak that halves within this distance, which is 20 times the search's tolerance, may be a pole."""


def bounded(oracle: Oracle, derivatives: int) -> tuple[Check, Table]:
    """The verdict on H and this many of its derivatives, with their limits and largest sizes."""

    def H(s: float, order: int) -> list[Number]:
        return oracle.H(oracle.mp.mpf(s), order)

    tails = [[H(sign * depth, derivatives) for depth in _DEPTHS] for sign in (-1, 1)]
    rows, unbounded, undecided = [], [], []
    for k, (place, peak) in enumerate(peaks(H, derivatives)):
        if peak > _ZERO + 2 * max(abs(H(place + shift, k)[k]) for shift in (-_SPIKE, _SPIKE)):
            undecided.append(f"H^({k}) has a spike, or a pole, near x={float(oracle.x(place)):.4g}")
        limits = [_limit([row[k] for row in tail], peak) for tail in tails]
        for end, limit in zip(oracle.sde.domain, limits, strict=True):
            if math.isinf(limit):
                unbounded.append(f"H^({k}) toward x={end:g}")
            elif math.isnan(limit):
                undecided.append(f"H^({k}) neither settles nor grows toward x={end:g}")
        seen = [float(abs(row[k])) for tail in tails for row in tail]
        largest = math.inf if any(map(math.isinf, limits)) else max(peak, *seen)
        shown = ["not found" if math.isnan(limit) else f"{limit:.6g}" for limit in limits]
        rows.append([str(k), *shown, f"{largest:.4g}"])

    verdict: Verdict = "inconclusive"
    if not oracle.exact_ends:
        detail = (
            "At an end, f or g vanishes only to the rounding of its numbers. Write them as exact fractions."
        )
    elif unbounded:
        verdict, detail = "fail", f"Unbounded: {', '.join(unbounded)}."
    elif undecided:
        detail = f"{undecided[0]}."
    else:
        verdict, detail = "pass", f"Bounds: {', '.join(row[-1] for row in rows)}."
    claim = f"H and its derivatives to order {derivatives} are bounded"
    header = ["derivative", "limit at the lower end", "limit at the upper end", "largest size"]
    return Check(oracle.sde.name, claim, verdict, detail), Table("Bounds on H's derivatives", header, rows)


def _limit(values: Sequence[Number], size: float) -> float:
    """Of a function of this size, from values ever nearer an end. NaN if they neither settle nor grow.

    The depth doubles each time, so even a growth like log(depth) makes changes that do not shrink.
    """
    changes = [later - earlier for earlier, later in pairwise(values[-4:])]
    rounding = _NOISE * size + _ZERO
    if all(abs(change) > rounding for change in changes) and all(b / a > 0.99 for a, b in pairwise(changes)):
        return math.copysign(math.inf, changes[-1])
    if abs(changes[-1]) <= min(_SETTLED * size, abs(changes[-2]) / 2) + rounding:
        return float(values[-1]) if abs(values[-1]) > _SETTLED * size + _ZERO else 0.0
    return math.nan


def peaks(function: Callable[[float, int], list[Number]], last: int) -> list[tuple[float, float]]:
    """For each entry up to `last`: the s in the middle of the domain where it is largest, and its size there.

    function(s, k) gives the entries up to k.
    """
    sizes = np.abs(np.array([function(s, last) for s in _MIDDLE.tolist()], dtype=float))
    spacing = _MIDDLE[1] - _MIDDLE[0]
    found = []
    for k, column in enumerate(sizes.T):
        best = float(_MIDDLE[column.argmax()])
        peak = minimize_scalar(
            lambda s, k=k: -abs(float(function(float(s), k)[k])),
            bounds=(best - spacing, best + spacing),
            options={"xatol": _SPIKE / 20},
        )
        found.append((float(peak.x), -float(peak.fun)) if -peak.fun > column.max() else (best, column.max()))
    return found
