"""The weights as a table in t, and their integrals over any part of a step."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.polynomial.polynomial import polyvander

from litverify._base.compiled import DEGREE, fma, inline, piece
from litverify._base.errors import LimitError
from litverify._base.inputs import Array
from litverify._expressions.graph import Expr
from litverify._solver.time.landmarks import landmarks, time_rounding

_TOLERANCE = 1e-11
"""Of a weight, relative to its size in the cell: below the error of any step, at about twenty cells to a cycle."""
_ROUNDINGS = 8 * 2.0**-52
"""To that are added this share of its largest size, and the change that rounding t by this share would make."""
_FIRST_CELLS = 16
_MOST_CELLS = 1 << 20
"""With three weights, that is 200 MB."""
_MOST_UNSEEN = 0.003
"""The share of a weight's integral that may lie within the rounding of one time. It is the promise on a CDF."""
_WITHIN_ROUNDING = 16.0 ** -np.arange(16)
"""The shares of that rounding at which it is sought, on both sides of a landmark: down to 1e-30 of the span."""
_PLACES = -np.cos(np.linspace(0, math.pi, 2 * DEGREE + 1))
"""Chebyshev's points, which include a cell's edges. A polynomial is fitted at every other one, and tested between."""
_TO_POWERS = np.linalg.inv(polyvander(_PLACES[::2], DEGREE))
_BETWEEN = polyvander(_PLACES[1::2], DEGREE)
_NODES, _NODE_WEIGHTS = (tuple(row.tolist()) for row in leggauss((DEGREE + 1) // 2))
"""Gauss's rule that is exact for such a polynomial."""


class Timeline(NamedTuple):
    """Piecewise polynomials in the time since the start: the weights, and then s."""

    edges: Array
    powers: Array
    """Shaped (cells, functions, DEGREE + 1), in a variable that goes from −1 to 1 across a cell."""
    rough: Any
    """For each edge, whether s has a jump or a corner there."""
    rounding: float


def timeline(weights: Sequence[Expr], size: Expr, start: float, end: float) -> Timeline:
    """Cells are halved until they are accurate. Every landmark is an edge, so no narrow feature lies between points."""
    exprs = [*weights, size]
    rounding = time_rounding(start, end)
    marks = landmarks(exprs, start, end).every
    cuts = np.linspace(start, end, _FIRST_CELLS + 1)
    clear = [np.abs(marks - cut).min(initial=math.inf) > rounding for cut in cuts]
    edges = np.union1d(marks, cuts[clear]) - start
    low = edges[:-1]
    high = edges[1:]
    largest = np.zeros(len(exprs))
    kept_lows = []
    kept_powers = []
    while low.size:
        half = (high - low)[:, None] / 2
        margin = np.minimum(rounding, half / 2)  # so that a jump on an edge is read from inside
        t = start + (low[:, None] + half + (half - margin) * _PLACES)
        values = np.stack([expr(t, t) for expr in exprs], axis=1)
        if not np.isfinite(values).all():
            when = t[~np.isfinite(values).all(axis=1)].min()
            raise LimitError(
                f"f or g has no finite value at t = {when:.6g}. Choose t0 and T to leave that out."
            )
        first = values[..., :1]  # taken out, so that a constant is fitted exactly
        powers = (values[..., ::2] - first) @ _TO_POWERS.T
        error = np.abs(powers @ _BETWEEN.T - (values[..., 1::2] - first)).max(axis=2)
        powers[..., :1] += first
        powers *= ((half / (half - margin)) ** np.arange(DEGREE + 1))[:, None]

        sizes = np.abs(values).max(axis=2)
        largest = np.maximum(largest, sizes.max(axis=0))
        slopes = np.ptp(values, axis=2) / half
        allowed = _TOLERANCE * sizes + _ROUNDINGS * (largest + slopes * np.abs(t).max(axis=1, keepdims=True))
        narrowest = half[:, 0] <= 4 * rounding
        powers[narrowest] = np.eye(DEGREE + 1)[0] * values[narrowest].mean(axis=2, keepdims=True)
        keep = (error <= allowed).all(axis=1) | narrowest
        kept_lows.append(low[keep])
        kept_powers.append(powers[keep])

        middles = (low + high)[~keep] / 2
        low = np.concatenate([low[~keep], middles])
        high = np.concatenate([middles, high[~keep]])
        if low.size + sum(map(len, kept_lows)) > _MOST_CELLS:
            raise LimitError(
                f"f or g changes too often from t = {start:g} to {end:g} to be tabulated in {_MOST_CELLS:,} cells. "
                "Solve over a shorter time, and go on from there with t0."
            )
    lows = np.concatenate(kept_lows)
    order = np.argsort(lows)
    edges = np.append(lows[order], edges[-1])
    rough = np.zeros(edges.size, bool)
    rough[np.searchsorted(edges, landmarks([size], start, end).breaks - start - rounding)] = True
    table = Timeline(edges, np.concatenate(kept_powers)[order], rough, rounding)
    _check_seen(weights, table, np.concatenate([[start], marks, [end]]))
    return table


def mean_sizes(timeline: Timeline) -> Array:
    """About the mean size of each function over the span. It is exact for one that keeps its sign."""
    in_cells = timeline.powers[..., ::2] @ (1 / np.arange(1, DEGREE + 2, 2))
    return np.asarray(np.average(np.abs(in_cells), axis=0, weights=np.diff(timeline.edges)))


def _check_seen(weights: Sequence[Expr], table: Timeline, marks: Array) -> None:
    """Refuse a burst that is too brief for the table. `marks` are the start, the landmarks and the end."""
    start, end = marks[[0, -1]]
    offsets = table.rounding * np.append(_WITHIN_ROUNDING, -_WITHIN_ROUNDING)
    t = marks[:, None] + offsets
    # A jump that is meant for the start or the end may be a few floats inside.
    inside = (t > start + 4 * math.ulp(start)) & (t < end - 4 * math.ulp(end))
    for weight, mean in zip(weights, mean_sizes(table), strict=False):
        unseen = np.nan_to_num(np.abs(weight(t, t) * offsets), posinf=0) * inside
        if unseen.max() > _MOST_UNSEEN * mean * (end - start):
            when = marks[unseen.max(axis=1).argmax()]
            raise LimitError(
                f"f or g has a burst at t = {when:.12g} that is too brief to follow in a run from t = {start:g} to "
                f"{end:g}. Solve over a short time that holds it, and go on from there with t0."
            )


_PART = np.dtype(
    [
        ("cell", np.int64),
        ("stamp", np.int64),
        ("rough", np.int64),
        ("h", float),
        ("size", float),
        ("tilt", float),
    ]
)
"""`stamp` counts the parts. It is `rough` if s has a break inside. ∫s dB is about size·ΔB + tilt·∫(t − middle)dB."""


class Weights(NamedTuple):
    """What `weigh` has found of one part of a step, with an entry for each weight."""

    integrals: Array
    """W_k = ∫w_k dt. The first is τ, the variance of the noise."""
    swings: Array
    """h times the change of w_k over the part, if it is linear. In general, √12·h times its deviation."""
    firsts: Array
    part: Any

    @classmethod
    def of(cls, timeline: Timeline) -> "Weights":
        integrals, swings, firsts = np.zeros((3, timeline.powers.shape[1]))
        return cls(integrals, swings, firsts, np.zeros(1, _PART))


@inline
def _polynomial(powers: Array, x: float) -> float:
    value = powers[DEGREE]
    for k in range(DEGREE - 1, -1, -1):
        value = fma(value, x, powers[k])
    return float(value)


@piece
def weigh(timeline: Timeline, weights: Weights, start: float, h: float) -> None:
    """Fill `weights` for the part of length h from `start`, by Gauss's rule on each cell that it meets."""
    edges = timeline.edges
    last_cell = edges.size - 2
    count = weights.firsts.size
    part = weights.part[0]
    # A part that meets a cell only by the rounding of its own times is taken not to.
    slack = min(timeline.rounding, h / 4)
    cell = part.cell
    while cell > 0 and edges[cell] > start + slack:
        cell -= 1
    while cell < last_cell and edges[cell + 1] <= start + slack:
        cell += 1
    part.cell = cell
    part.stamp += 1
    part.h = h
    part.rough = 0

    # Means of each function's change from its first value, and of that change squared. They do not cancel.
    means = weights.integrals
    squares = weights.swings
    for k in range(count):
        means[k] = 0.0
        squares[k] = 0.0
    moment = 0.0  # of s, about the middle of the part
    done = 0.0
    while True:
        left = edges[cell + 1] - (start + done)
        final = cell == last_cell or left >= h - done - slack
        length = h - done if final else left
        scale = 2 / (edges[cell + 1] - edges[cell])
        for node in range(len(_NODES)):
            offset = done + length * (1 + _NODES[node]) / 2
            x = ((start - edges[cell]) + offset) * scale - 1
            share = _NODE_WEIGHTS[node] * length / (2 * h)
            change = 0.0
            for k in range(count):
                value = _polynomial(timeline.powers[cell, k], x)
                if node == 0 and done == 0:
                    weights.firsts[k] = value
                change = value - weights.firsts[k]
                means[k] += share * change
                squares[k] += share * change * change
            moment += share * change * (offset - h / 2)
        if final:
            break
        done += length
        cell += 1
        part.rough |= timeline.rough[cell]

    size = weights.firsts[count - 1] + means[count - 1]
    for k in range(count):
        weights.swings[k] = h * math.sqrt(12 * max(squares[k] - means[k] ** 2, 0.0))
        weights.integrals[k] = h * (weights.firsts[k] + means[k])
    weights.integrals[0] = max(weights.integrals[0], 0.0)

    # s is replaced by its best line, which is stretched to give the noise its exact variance.
    tilt = 12 * moment / (h * h)
    exact = weights.integrals[0] / h
    of_line = size * size + (tilt * h) ** 2 / 12
    if of_line > 1e-6 * exact:
        stretch = math.sqrt(exact / of_line)
        part.size = size * stretch
        part.tilt = tilt * stretch
    else:  # as over whole cycles of a cosine
        part.size = math.sqrt(exact)
        part.tilt = 0.0
