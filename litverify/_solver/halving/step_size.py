"""How long a step may be, so that the law at the end is right to about 0.003.

Two things bound it. H must change little over the step, in units of its rate r = max(|H'|, |H''|^⅔, √|HH''|). And
the error of the drift, added up over the time τ for which a path remembers it, must stay small beside the noise
√τ. That second bound rules when the noise is small, or when paths pass through the same features again and again.

The longest step is a function of where the step starts, and never of its noise, so halving cannot bias the law.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from litverify._base.inputs import Array, Indices
from litverify._solver.core.chebyshev import Spectral, Window
from litverify._solver.core.lamperti import RESOLVED, Transform
from litverify._solver.core.table import Table

MOST_CHANGE = 0.28
"""The largest h·r. At this length the deviation of an Ornstein–Uhlenbeck process is 0.7% off."""
MOST_BIAS = 0.009
"""The largest error of the drift, in deviations. It moves a normal CDF by 0.0036."""
LEAST_CHANGE = 2.0**-12
"""However small the noise, h·r need not be less. The drift is then right to 1e-8."""
MOST_JUMP = 0.02
"""The largest h·J², where H varies by J in any manner. The step's drift is then within a seventh of its noise."""
WEIGHTS = (1.0, 0.5, 0.2, 0.07, 0.02)
"""How much a rate counts that lies 0, 1, ... deviations away: about the root of the chance to meet it."""
DEVIATIONS = len(WEIGHTS) - 1
"""A step is judged by what lies within this many of its deviations."""
SAFETY_WITH_ENDS = 2.5
"""Steps are this many times shorter if an end is reachable: the chance to get there rests on the tails."""
_FIRST_ORDER_CHANGE = 1 / 16
"""`MOST_CHANGE` for a method of weak order 1. The deviation is then 1.6% off."""
_MOST_TURNS = 16
"""An H whose slope changes its sign more often than this is taken to go on doing so."""
_SHORTEST_IN_LAYER = 2.0**-12
"""In a boundary layer, halving stops at this share of the step or of the layer's own time. That is 1/64 in y."""
_LAYER_DEPTH = 4
"""The layer starts this far in u past where H turns to repel, and so within 2% of the way from the end."""
_SAMPLES = np.array([1e-3, 0.25, 0.5, 0.75, 1 - 1e-3])
"""Where H is read, as shares of a cell."""
_RUNGS = 8
"""Steps are chosen from a ladder with this many rungs to a doubling, so none is more than 9% too short."""
_DOUBLINGS = 512
"""The ladder has this many on each side of 1."""


def rate(H: Array) -> Array:
    """r, from H, H' and H'' along the last axis."""
    value, slope, curvature = np.moveaxis(np.abs(H), -1, 0)[:3]
    return np.asarray(
        np.maximum(slope, np.maximum(curvature ** (2 / 3), np.sqrt(value) * np.sqrt(curvature)))
    )


def first_order_needs(rate: Array, bias: Array) -> Array:
    """Steps in a unit of time for a method of weak order 1, whose drift is off by h·bias/2 deviations."""
    return np.maximum(rate / _FIRST_ORDER_CHANGE, np.minimum(bias / (2 * MOST_BIAS), rate / LEAST_CHANGE))


def _needs(transform: Transform, H: Array, T: float, weak_order: int) -> Array:
    """Steps in a unit of time, at points with these H, H' and H''.

    The first term that a step of weak order 2 leaves out of the drift is h³·H·(H'² + HH'')/6. Over the time
    τ = min(T, 1/r) that adds up to h²·H·(H'² + HH'')·√τ/6 deviations.
    """
    r = rate(H)
    value, slope, curvature = np.moveaxis(np.abs(H), -1, 0)[:3]
    with np.errstate(all="ignore"):
        root_memory = np.sqrt(np.minimum(T, 1 / r))
        if transform.cached("recurs", lambda: recurs(transform.drift(0, 2))):
            root_memory = np.maximum(root_memory, math.sqrt(T))
        if weak_order == 1:
            return first_order_needs(r, (value * slope + curvature / 2) * root_memory)
        for_bias = np.sqrt(value * (slope**2 + value * curvature) * root_memory / (6 * MOST_BIAS))
        return np.asarray(np.fmax(r / MOST_CHANGE, np.minimum(for_bias, r / LEAST_CHANGE)))


def needs_at(transform: Transform, x: Array, T: float, weak_order: int) -> Array:
    """Steps in a unit of time that a Lamperti method needs at each x of a flat array."""
    u = transform.unwound(transform.chart.u(x))[0]
    return _needs(transform, transform.reaching(lambda level: transform.drift(level, 2)(u)), T, weak_order)


def recurs(drift: Spectral) -> bool:
    """Whether H turns so often that a path may go on meeting features like those that it has passed."""
    cells = np.arange(drift.edges.size)
    slopes = drift(np.interp(np.arange(1, 8 * cells[-1]) / 8, cells, drift.edges))[:, 1]
    signs = np.sign(slopes[np.abs(slopes) > 1e-200])
    return bool(np.count_nonzero(np.diff(signs)) > _MOST_TURNS)


class BoundaryLayer(NamedTuple):
    """Where Φ's range has an end, H repels like 1/distance, and a path looks the same at every scale.

    Halving would never stop there, but what happens far below the scale of both the step and the equation is soon
    forgotten. So beyond `y`, a step that is short enough is implicit.
    """

    y: float
    time: float
    """That which paths take to cross the part in which H repels."""
    resolved: float
    """A shorter step would be lost in the rounding of y."""

    def shortest(self, h: float) -> float:
        """The part of a step of length h that is not halved."""
        return max(min(h, self.time) * _SHORTEST_IN_LAYER, self.resolved)


def boundary_layer(
    transform: Transform, side: int, drift: Callable[[Array], Array], window: Window
) -> BoundaryLayer:
    """At the lower (0) or upper (1) end in x. `drift` gives H in its first column, for u in the window."""
    outward = 2 * side - 1
    u = np.linspace(window[side], 0, 257)
    repels = np.append(outward * transform.sign * drift(u)[:, 0] < 0, False)
    turn = u[max(int(repels.argmin()) - 1, 0)]
    start = outward * min(abs(turn) + _LAYER_DEPTH, abs(u[0]))
    at_end, at_turn, at_start = transform.psi(0)(np.array([u[0], turn, start]) * (1 - 1e-9)).tolist()
    return BoundaryLayer(transform.sign * at_start, (at_turn - at_end) ** 2, (10 * RESOLVED * at_end) ** 2)


def longest_steps(
    transform: Transform, level: int, table: Table, walls: tuple[bool, bool], T: float | None, safety: float
) -> Array:
    """The longest step from each cell of a table, and from beyond each side, in a run of length T.

    With no T it is the longest that is stable. `walls` are the sides that no Itô–Taylor step may pass. Where an
    open side is what limits a step, the next level may allow more, and the length is given as negative.
    """
    y = table.edges[:-1, None] + np.diff(table.edges)[:, None] * _SAMPLES
    drift = transform.drift(level, 2)
    H = drift(transform.invert(level, y.ravel()).clip(*drift.window[:2])).reshape(*y.shape, -1)
    if T is None:
        longest = 1 / np.maximum(rate(H).max(axis=1), 1e-300)
    else:
        longest = _with_surroundings(table, walls, y, H, safety * _needs(transform, H, T, 2).max(axis=1))

    def beyond(side: int) -> float:
        if not table.closed[side]:
            return math.nan
        return 0.0 if walls[side] else float(longest[-side])

    return np.concatenate([[beyond(0)], longest, [beyond(1)]])


def unexplained_rises(y: Array, values: Array, slopes: Array) -> Array:
    """From each point to the next: how much more a function changes than its slopes and rounding could explain."""
    with np.errstate(over="ignore", invalid="ignore"):
        explained = 2 * np.maximum(slopes[1:], slopes[:-1]) * np.diff(y) + 1e-12 * np.abs(values[1:])
        return np.asarray(np.fmax(np.abs(np.diff(values)) - explained, 0))


def _with_surroundings(table: Table, walls: tuple[bool, bool], y: Array, H: Array, local: Array) -> Array:
    """The longest step that suits all that it may meet: along its drift, and up to four deviations from there.

    `local` holds the steps in a unit of time that each cell needs for itself.
    """
    edges = table.edges
    least = H[..., 0].min(axis=1)
    most = H[..., 0].max(axis=1)
    slopes = np.abs(H[..., 1]).max(axis=1).repeat(_SAMPLES.size)
    rises = unexplained_rises(y.ravel(), H[..., 0].ravel(), slopes)
    jumps = np.maximum(np.append(rises, 0), np.append(0, rises)).reshape(y.shape).max(axis=1)
    with np.errstate(over="ignore"):
        needs = _range_maximum(np.maximum(local, jumps**2 / MOST_JUMP))
    highest = _range_maximum(most)
    minus_lowest = _range_maximum(-least)
    open_sides = [not closed for closed in table.closed]
    stops = [wall or is_open for wall, is_open in zip(walls, open_sides, strict=True)]

    def reach(h: Array, deviations: int) -> tuple[Array, Array]:
        spread = deviations * np.sqrt(h)
        return edges[:-1] + np.minimum(h * least, 0) - spread, edges[1:] + np.maximum(h * most, 0) + spread

    def cells(low: Array, high: Array) -> tuple[Indices, Indices]:
        return np.searchsorted(edges[1:-1], low, side="right"), np.searchsorted(edges[1:-1], high)

    def passes(h: Array, sides: list[bool]) -> NDArray[np.bool_]:
        low, high = reach(h, DEVIATIONS)
        return np.asarray(((low < edges[0]) & sides[0]) | ((high > edges[-1]) & sides[1]))

    def allows(h: Array) -> NDArray[np.bool_]:
        met = [weight * needs(*cells(*reach(h, d))) for d, weight in enumerate(WEIGHTS)]
        near = cells(*reach(h, DEVIATIONS))
        # Beside a cusp the rate has no bound, but H varies too little to matter.
        slight = (h * (highest(*near) + minus_lowest(*near)) ** 2 <= MOST_JUMP) & (h * local <= 1)
        return np.asarray(((h * np.max(met, axis=0) <= 1) | slight) & ~passes(h, stops))

    # The highest rung that each cell allows, by bisection.
    rung = np.full(local.size, -float(_DOUBLINGS * _RUNGS))
    with np.errstate(over="ignore", invalid="ignore"):
        for stride in 2.0 ** np.arange(math.log2(_DOUBLINGS * _RUNGS), -1, -1):
            rung += stride * allows(2 ** ((rung + stride) / _RUNGS))
        limited_by_level = passes(2 ** ((rung + 1) / _RUNGS), open_sides)
    longest: Array = 2 ** (rung / _RUNGS)
    longest[limited_by_level] *= -1
    return longest


def _range_maximum(values: Array) -> Callable[[Indices, Indices], Array]:
    """A function for the largest of values[first..last]. Row k of its table holds those of the ranges of 2^k."""
    table = np.tile(values, (values.size.bit_length(), 1))
    for k in range(1, len(table)):
        half = 1 << (k - 1)
        table[k, :-half] = np.maximum(table[k - 1, :-half], table[k - 1, half:])

    def largest(first: Indices, last: Indices) -> Array:
        k = np.frexp(last - first + 1)[1] - 1
        return np.asarray(np.maximum(table[k, first], table[k, last + 1 - (1 << k)]))

    return largest
