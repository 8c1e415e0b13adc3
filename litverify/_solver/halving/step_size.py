"""How long a step may be: where H is mild over it, so that the law at the end is right to about 0.003.

Two things bound it. H must change little over the step, in units of its rate r = max(|H'|, |H''|^⅔, √|HH''|). And
the error of the drift, added up over the time τ for which a path remembers it, must stay small beside the noise
√τ. That second bound rules when the noise is small, or when paths pass through the same features again and again.

The longest step is a function of where the step starts, and never of its noise, so halving cannot bias the law.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from litverify._base.inputs import Array, Indices
from litverify._solver.core.lamperti import RESOLVED, Transform
from litverify._solver.core.table import Table

_MILD = 0.28
"""The largest h·r. At this length the deviation of an Ornstein–Uhlenbeck process is 0.7% off."""
_BIAS = 0.009
"""The largest error of the drift, in deviations."""
_SHORTEST = 2.0**-12
"""However small the noise, h·r need not be less. The drift is then right to 1e-8."""
_JUMP = 0.02
"""The largest h·J², where H varies by J in any manner."""
_SHALLOW = 2.0**-12
"""The share of a step below which `shallows` are not resolved."""
_WEIGHTS = [1, 0.5, 0.2, 0.07, 0.02]
"""How much a rate counts that lies 0, 1, ... deviations away: about the root of the chance to meet it."""
_SAMPLES = np.array([1e-3, 0.25, 0.5, 0.75, 1 - 1e-3])
_RUNGS = 8
"""Steps are chosen from a ladder with this many rungs to a doubling."""


def rate(H: Array) -> Array:
    """r, from H, H' and H'' along the last axis."""
    value, slope, curvature = np.moveaxis(np.abs(H), -1, 0)[:3]
    return np.asarray(
        np.maximum(slope, np.maximum(curvature ** (2 / 3), np.sqrt(value) * np.sqrt(curvature)))
    )


def first_order_needs(rate: Array, bias: Array) -> Array:
    """Steps in a unit of time for a method of weak order 1, whose drift is off by h·bias/2 deviations."""
    return np.maximum(16 * rate, np.minimum(bias / (2 * _BIAS), rate / _SHORTEST))


def _needs(transform: Transform, H: Array, T: float, weak_order: int) -> Array:
    """Steps in a unit of time, at points with these H, H' and H''."""
    r, (value, slope, curvature) = rate(H), np.moveaxis(np.abs(H), -1, 0)[:3]
    with np.errstate(all="ignore"):
        memory = np.sqrt(np.minimum(T, 1 / r))
        if _recurs(transform):
            memory = np.maximum(memory, math.sqrt(T))
        if weak_order == 1:
            return first_order_needs(r, (value * slope + curvature / 2) * memory)
        drift = np.sqrt(value * (slope**2 + value * curvature) * memory / (6 * _BIAS))
        return np.asarray(np.fmax(r / _MILD, np.minimum(drift, r / _SHORTEST)))


def needs_at(transform: Transform, x: Array, T: float, weak_order: int) -> Array:
    """Steps in a unit of time that a Lamperti method needs at each x of a flat array."""
    u = transform.unwound(transform.chart.u(x))[0]
    return _needs(transform, transform.reaching(lambda level: transform.drift(level, 2)(u)), T, weak_order)


def _recurs(transform: Transform) -> bool:
    """Whether H turns so often that a path may go on meeting features like those that it has passed."""

    def count() -> bool:
        drift = transform.drift(0, 2)
        slopes = drift(
            np.interp(np.arange(1, 8 * drift.edges.size - 8) / 8, np.arange(drift.edges.size), drift.edges)
        )
        return bool(np.count_nonzero(np.diff(np.sign(slopes[np.abs(slopes[:, 1]) > 1e-200, 1]))) > 16)

    return transform.cached("recurs", count)


def shallows(transform: Transform, h: float, skipped: list[int]) -> tuple[float, float, float, float]:
    """Below the first y, and above the third, a step is implicit once it is as short as the second, or the fourth.

    Where Φ's range has an end, H repels like 1/distance, and a path looks the same at every scale there. Halving
    would never stop, but what happens far below the scale of both the step and the equation is soon forgotten.
    The `skipped` sides have steps of their own.
    """

    def zone(side: int) -> tuple[float, float, float]:
        outward, psi, drift = 2 * side - 1, transform.psi(0), transform.drift(0, 2)
        u = np.linspace(drift.window[side], 0, 257)
        inward = np.append(outward * transform.sign * drift(u)[:, 0] < 0, False)
        turn = u[max(int(inward.argmin()) - 1, 0)]
        end, edge, start = psi(np.array([u[0], turn, outward * min(abs(turn) + 4, abs(u[0]))]) * (1 - 1e-9))
        return transform.sign * start, (edge - end) ** 2, (10 * RESOLVED * end) ** 2

    found = []
    for side in (0, 1)[:: int(transform.sign)]:
        if transform.finite[side] and side not in skipped:
            y, time, rounding = transform.cached(("zone", side), partial(zone, side))
            found += [y, max(min(h, time) * _SHALLOW, rounding)]
        else:
            found += [math.nan, 0.0]
    return found[0], found[1], found[2], found[3]


def longest_steps(
    transform: Transform,
    level: int,
    table: Table,
    walls: tuple[bool, bool],
    T: float | None,
    care: float,
    drift: Callable[[Array], Array] | None = None,
) -> Array:
    """The longest step from each cell of a table, and from beyond each side, in a run of length T.

    With no T it is the longest that is stable. `walls` are the sides that no Itô–Taylor step may pass. Where an
    open side is what limits a step, the next level may allow more, and the length is given as negative.
    Steps are `care` times as short as H needs, which is `drift` if that is given.
    """
    low, high = table.edges[:-1], table.edges[1:]
    y = low[:, None] + (high - low)[:, None] * _SAMPLES
    own = transform.drift(level, 2)
    H = (drift or own)(transform.invert(level, y.ravel()).clip(*own.window[:2])).reshape(*y.shape, -1)
    if T is None:
        longest = 1 / np.maximum(rate(H).max(axis=1), 1e-300)
    else:
        longest = _with_surroundings(table, walls, y, H, care * _needs(transform, H, T, 2).max(axis=1))
    beyond = [
        math.nan if not closed else 0.0 if wall else longest[-side]
        for side, (closed, wall) in enumerate(zip(table.closed, walls, strict=True))
    ]
    return np.concatenate([beyond[:1], longest, beyond[1:]])


def _with_surroundings(table: Table, walls: tuple[bool, bool], y: Array, H: Array, own: Array) -> Array:
    """The longest step that suits all that it may meet: along its drift, and up to four deviations from there."""
    edges, least, most = table.edges, H[..., 0].min(axis=1), H[..., 0].max(axis=1)
    with np.errstate(over="ignore", invalid="ignore"):
        values, slopes = H[..., 0].ravel(), np.abs(H[..., 1]).max(axis=1).repeat(_SAMPLES.size)
        explained = 2 * np.maximum(slopes[1:], slopes[:-1]) * np.diff(y.ravel()) + 1e-12 * np.abs(values[1:])
        jumps = np.fmax(np.abs(np.diff(values)) - explained, 0)
        jumps = np.maximum(np.append(jumps, 0), np.append(0, jumps)).reshape(y.shape).max(axis=1)
        needs = _range_maximum(np.maximum(own, jumps**2 / _JUMP))
    highest, lowest = _range_maximum(most), _range_maximum(-least)

    def reach(h: Array, deviations: int) -> tuple[Array, Array]:
        spread = deviations * np.sqrt(h)
        return edges[:-1] + np.minimum(h * least, 0) - spread, edges[1:] + np.maximum(h * most, 0) + spread

    def cells(low: Array, high: Array) -> tuple[Indices, Indices]:
        return np.searchsorted(edges[1:-1], low, side="right"), np.searchsorted(edges[1:-1], high)

    def passes(h: Array, sides: list[bool]) -> NDArray[np.bool_]:
        low, high = reach(h, len(_WEIGHTS) - 1)
        return np.asarray(((low < edges[0]) & sides[0]) | ((high > edges[-1]) & sides[1]))

    def allows(h: Array) -> NDArray[np.bool_]:
        met = [weight * needs(*cells(*reach(h, d))) for d, weight in enumerate(_WEIGHTS)]
        near = cells(*reach(h, len(_WEIGHTS) - 1))
        # Beside a cusp the rate has no bound, but H varies too little to matter.
        slight = (h * (highest(*near) + lowest(*near)) ** 2 <= _JUMP) & (h * own <= 1)
        stops = [wall or not closed for wall, closed in zip(walls, table.closed, strict=True)]
        return np.asarray(((h * np.max(met, axis=0) <= 1) | slight) & ~passes(h, stops))

    rung = np.full(own.size, -512.0 * _RUNGS)
    with np.errstate(over="ignore", invalid="ignore"):
        for stride in 2.0 ** np.arange(math.log2(512 * _RUNGS), -1, -1):
            rung += stride * allows(2 ** ((rung + stride) / _RUNGS))
        unsure = passes(2 ** ((rung + 1) / _RUNGS), [not closed for closed in table.closed])
    longest: Array = 2 ** (rung / _RUNGS)
    longest[unsure] *= -1
    return longest


def _range_maximum(values: Array) -> Callable[[Indices, Indices], Array]:
    """A function for the largest of values[first..last], by a sparse table."""
    table = np.tile(values, (values.size.bit_length(), 1))
    for k in range(1, len(table)):
        half = 1 << (k - 1)
        table[k, :-half] = np.maximum(table[k - 1, :-half], table[k - 1, half:])

    def largest(first: Indices, last: Indices) -> Array:
        k = np.frexp(last - first + 1)[1] - 1
        return np.asarray(np.maximum(table[k, first], table[k, last + 1 - (1 << k)]))

    return largest
