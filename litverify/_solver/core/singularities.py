"""Points inside the domain where g vanishes, or where f or g is not smooth.

An expression can be rough only where a denominator, or the argument of a root, log, abs or sign, is zero. Zeros are
bracketed on a grid in u and bisected. At each, the derivatives are compared across a wide gap and a narrow one.
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._expressions.graph import Expr
from litverify._solver.core.ball_series import Ball, Point, Precise, certain_sign
from litverify._solver.core.chart import OFF_CENTRE

HIGHEST = 9
"""The highest derivative that any method needs to exist: order 4 needs k = 8 of f, and one more of g."""

_RESOLVED_U = 40
"""Beyond this |u|, x is within 4e-18 of an end, or as far out, and only changes of sign are sought."""
_MINIMA_U = 20
"""Minima are looked into only below this |u|, as an oscillating tail has one in most intervals."""
_OUTWARD = np.concatenate(
    [
        np.arange(0, 4, 1 / 16),
        np.arange(4, 16, 1 / 4),
        np.arange(16, _RESOLVED_U, 1 / 2),
        np.geomspace(_RESOLVED_U, 700, 12),  # exp(700) is near the largest float
    ]
)
_GRID: list[float] = (np.concatenate([-_OUTWARD[:0:-1], _OUTWARD]) + OFF_CENTRE).tolist()
_MIDDLE_U = 0.1
"""Just over the grid's spacing round 0, so that a few of its points are nearer."""
_BISECTIONS = 56
"""These narrow an interval of the grid to neighbouring floats, or near u = 0 to 1e-18."""
_DEEP_MINIMUM = 1e-6
"""A minimum can be a zero only below this share of the values on the grid beside it. A margin."""
_MOST_ZEROS = 20
"""Of one guard, nearest the middle. That bounds the work on a periodic one."""

_WIDE_GAP = 1e-7
_NARROW_GAP = 1e-12
_SHRUNK = 0.7
"""Across a gap, a term |u|^p changes by gap^p. So for any p over 0.031, its change across the narrow gap is below
this share of that across the wide one. The narrow gap is still many floats wide."""
_PLACES = (-4, -1, 1, 4)
"""In gaps from the point. With two on each side, an even pole like 1/u² shows a change too."""
_ROUNDING = 1e-14
_FLOOR = 1e-60
_ZERO = 1e-50
"""Margins: a change is none below `_ROUNDING` of the value, or below `_ZERO`. Values are sought to the floor."""
_POLE_GROWTH = 1.01
"""A derivative that grows by more, from the wide gap to the narrow one, is unbounded. A margin above 1."""


class Rough(NamedTuple):
    """Derivative number `order` is not continuous at u; `left` and `right` are its values on each side."""

    u: float
    order: int
    left: float
    right: float
    finite: bool = False
    """Whether that derivative stays bounded there."""


class _Signs(NamedTuple):
    """An expression at u: its absolute value, its sign, and the sign of its slope."""

    u: float
    size: Ball
    sign: int
    slope: int


def guards(expr: Expr) -> list[Expr]:
    """The subexpressions at whose zeros `expr` may fail to be smooth."""
    factors = []
    for item in expr.nodes:
        pole_or_root = item.op == "^" and (item.value < 0 or item.value.denominator > 1)
        if pole_or_root or item.op in ("/", "log", "abs", "sign"):
            factors += _factors(item.args[-1])
    return list(dict.fromkeys(factors))


def zeros(precise: Precise, expr: Expr) -> Iterator[float]:
    """The u at which `expr` changes sign or touches zero: factor by factor, nearest the middle first."""

    def size(u: float) -> Ball:
        return abs(precise.values(u, 1, lambda point: [point.series[expr][0]], of=expr)[0])

    for factor in _factors(expr):
        for u in _zeros(precise, factor):
            cancelled = size(u + _NARROW_GAP) > _SHRUNK * size(u + _WIDE_GAP)  # as in sin(x)/x
            if not cancelled:
                yield u


def roughest(precise: Precise, expr: Expr) -> Rough | None:
    """The point inside the domain where `expr` has the fewest continuous derivatives, if it lacks any."""
    suspects = guards(expr)
    if not suspects:
        return None
    for u in sorted((u for u in _GRID if abs(u) < _RESOLVED_U), key=abs):
        if not precise.values(u, 1, lambda point: [point.series[expr][0]], of=expr)[0].is_finite():
            return Rough(u, 0, math.nan, math.nan)
    places = [u for guard in suspects for u in islice(_zeros(precise, guard), _MOST_ZEROS)]
    rough_points = filter(None, (_roughness(precise, expr, u) for u in places))
    return min(rough_points, key=lambda rough: (rough.order, rough.finite), default=None)


def _factors(expr: Expr) -> list[Expr]:
    """Subexpressions whose zeros include all those of `expr`."""
    factors = []
    stack = [expr]
    seen = set()
    while stack:
        item = stack.pop()
        never_zero = item.op == "exp" or (item.op == "^" and item.value < 0)
        if item in seen or not item.varies or never_zero:
            continue
        seen.add(item)
        if item.op == "*":
            stack += item.args
        elif item.op in ("/", "^", "abs"):
            stack.append(item.args[0])
        else:
            factors.append(item)
    return factors


def _zeros(precise: Precise, expr: Expr) -> Iterator[float]:
    """Those of one factor, nearest the middle first."""

    def signs_at(u: float) -> _Signs:
        value, slope = precise.values(u, 2, lambda point: [point.series[expr][k] for k in (0, 1)], of=expr)
        return _Signs(u, abs(value), certain_sign(value), certain_sign(slope))

    linear = not expr.derivative.varies and not guards(expr)
    if linear and signs_at(_GRID[0]).sign * signs_at(_GRID[-1]).sign > 0:
        return  # most factors are like x − a, and need no grid
    grid = [signs_at(u) for u in _GRID]
    for low, high in sorted(pairwise(grid), key=lambda pair: abs(pair[0].u)):
        if low.size == 0 and high.size == 0:
            if abs(low.u) < _MIDDLE_U:  # a stretch of zeros may have no edge
                yield low.u
        elif low.size == 0:
            yield _edge(signs_at, high.u, low.u)
        elif high.size == 0:
            yield _edge(signs_at, low.u, high.u)
        crosses = low.sign * high.sign < 0
        dips = low.sign * low.slope < 0 < high.sign * high.slope and abs(low.u) < _MINIMA_U
        if crosses or dips:
            u, size, crosses = _bisect(signs_at, low, high.u, crosses)
            shallow = size > _DEEP_MINIMUM * max(low.size, high.size)
            if crosses or (not shallow and precise.could_vanish(expr, u)):
                yield u


def _bisect(
    signs_at: Callable[[float], _Signs], start: _Signs, high: float, crosses: bool
) -> tuple[float, Ball, bool]:
    """The change of sign, or else the minimum, between two points: its u, the size there, and whether it `crosses`."""
    low = start.u
    for _ in range(_BISECTIONS):
        middle = signs_at((low + high) / 2)
        if middle.sign == -start.sign:
            crosses = True  # a dip may hold two zeros: follow the first
        if middle.sign == start.sign and (crosses or middle.slope == start.slope):
            low = middle.u
        else:
            high = middle.u
    return high, middle.size, crosses


def _edge(signs_at: Callable[[float], _Signs], outside: float, inside: float) -> float:
    """The u at which a stretch of zeros begins, by bisection."""
    for _ in range(_BISECTIONS):
        middle = (outside + inside) / 2
        if signs_at(middle).size == 0:
            inside = middle
        else:
            outside = middle
    return inside


def _roughness(precise: Precise, expr: Expr, u: float) -> Rough | None:
    """The first derivative whose change across u does not shrink with the gap, if there is one."""

    def read(point: Point) -> list[Ball]:
        return point.derivatives(point.series[expr], HIGHEST)

    def around(gap: float) -> Array:
        rows = [precise.values(u + k * gap, HIGHEST + 1, read, _FLOOR, of=expr) for k in _PLACES]
        return np.array([[float(value) for value in row] for row in rows])

    wide = around(_WIDE_GAP)  # (places, derivatives)
    narrow = around(_NARROW_GAP)
    with np.errstate(invalid="ignore"):
        allowed = _SHRUNK * np.ptp(wide, axis=0) + _ROUNDING * np.abs(wide).max(axis=0) + _ZERO
        continuous = np.ptp(narrow, axis=0) <= allowed
    if continuous.all():
        return None
    order = int(np.argmin(continuous))
    _, left, right, _ = narrow[:, order]
    finite = np.abs(narrow[:, order]).max() <= _POLE_GROWTH * np.abs(wide[:, order]).max()
    return Rough(u, order, left, right, bool(finite))
