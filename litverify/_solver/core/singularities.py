"""Points inside the domain where g vanishes, or where f or g is not smooth."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from litverify._expressions.graph import Expr
from litverify._solver.core.ball_series import Ball, Point, Precise

HIGHEST = 9
"""The highest derivative that any method needs to exist."""

_OUTWARD = np.concatenate([np.arange(0, 4, 1 / 16), np.arange(4, 16, 1 / 4), np.arange(16, 40, 1 / 2)])
_OUTWARD = np.concatenate([_OUTWARD, np.geomspace(40, 700, 12)])
_GRID: list[float] = (np.concatenate([-_OUTWARD[:0:-1], _OUTWARD]) + 0.0101).tolist()


class Rough(NamedTuple):
    """Derivative number `order` is not continuous at u; `left` and `right` are its values on each side."""

    u: float
    order: int
    left: float
    right: float
    finite: bool = False
    """Whether that derivative stays bounded there."""


def guards(expr: Expr) -> list[Expr]:
    """The subexpressions at whose zeros `expr` may fail to be smooth."""
    found = []
    for item in expr.nodes:
        root = item.op == "^" and (item.value < 0 or item.value.denominator > 1)
        if root or item.op in ("/", "log", "abs", "sign"):
            found += _factors(item.args[-1])
    return list(dict.fromkeys(found))


def zeros(precise: Precise, expr: Expr) -> Iterator[float]:
    """The u at which `expr` changes sign or touches zero, nearest the middle first."""

    def size(u: float) -> Ball:
        return abs(precise.values(u, 1, lambda point: [point.series[expr][0]], of=expr)[0])

    for factor in _factors(expr):
        # A denominator may cancel a factor's zero, as in sin(x)/x.
        yield from (u for u in _zeros(precise, factor) if not size(u + 1e-12) > 0.7 * size(u + 1e-7))


def roughest(precise: Precise, expr: Expr) -> Rough | None:
    """The point inside the domain where `expr` has the fewest continuous derivatives, if it lacks any."""
    suspects = guards(expr)
    if not suspects:
        return None
    for u in sorted(_GRID, key=abs):
        if abs(u) < 40 and not precise.values(u, 1, lambda point: [point.series[expr][0]])[0].is_finite():
            return Rough(u, 0, math.nan, math.nan)
    places = [u for guard in suspects for _, u in zip(range(20), _zeros(precise, guard), strict=False)]
    found = [rough for u in places if (rough := _smoothness(precise, expr, u))]
    return min(found, key=lambda rough: (rough.order, rough.finite), default=None)


def _factors(expr: Expr) -> list[Expr]:
    found, stack, seen = [], [expr], set()
    while stack:
        item = stack.pop()
        if item in seen or not item.varies or item.op == "exp" or (item.op == "^" and item.value < 0):
            continue
        seen.add(item)
        if item.op in ("*", "/", "^", "abs"):
            stack += item.args if item.op == "*" else item.args[:1]
        else:
            found.append(item)
    return found


def _zeros(precise: Precise, expr: Expr) -> Iterator[float]:
    def look(u: float) -> tuple[Ball, int, int]:
        value, slope = precise.values(u, 2, lambda point: [point.series[expr][k] for k in (0, 1)], of=expr)
        return abs(value), _sign(value), _sign(slope)

    seen = [look(u) for u in _GRID]
    for k in sorted(range(len(_GRID) - 1), key=lambda k: abs(_GRID[k])):
        (size, sign, slope), (next_size, next_sign, next_slope) = seen[k], seen[k + 1]
        if (size == 0) != (next_size == 0):
            yield _edge(lambda u: bool(look(u)[0] == 0), *(_GRID[k : k + 2][:: -1 if size == 0 else 1]))
        elif size == 0 and abs(_GRID[k]) < 0.1:  # the zeros may have no edge
            yield _GRID[k]
        crosses = sign * next_sign < 0
        if not (crosses or (sign * slope < 0 < next_sign * next_slope and abs(_GRID[k]) < 20)):
            continue
        low, high, least = _GRID[k], _GRID[k + 1], size
        for _ in range(56):
            middle = (low + high) / 2
            least, here, tilt = look(middle)
            if not crosses and here == -sign:
                crosses = True  # two zeros in one interval: follow the first
            low, high = (middle, high) if here == sign and (crosses or tilt == slope) else (low, middle)
        # A minimum is a zero only if rounding could explain it, and it is deep beside its neighbours.
        if crosses or (not least > 1e-6 * max(size, next_size) and precise.blurred(high)[expr].contains(0)):
            yield high


def _edge(is_zero: Callable[[float], bool], outside: float, inside: float) -> float:
    """The u at which a stretch of zeros begins, by bisection."""
    for _ in range(56):
        middle = (outside + inside) / 2
        outside, inside = (outside, middle) if is_zero(middle) else (middle, inside)
    return inside


def _sign(value: Ball) -> int:
    return (value > 0) - (value < 0)  # type: ignore[no-any-return]


def _smoothness(precise: Precise, expr: Expr, u: float) -> Rough | None:
    def read(point: Point) -> list[Ball]:
        return point.derivatives(point.series[expr], HIGHEST)

    def around(gap: float) -> "np.typing.NDArray[np.float64]":
        rows = [precise.values(u + k * gap, HIGHEST + 1, read, 1e-60, of=expr) for k in (-4, -1, 1, 4)]
        return np.array([[float(value) for value in row] for row in rows])

    wide, close = around(1e-7), around(1e-12)
    with np.errstate(invalid="ignore"):
        settles = (
            np.ptp(close, axis=0) <= 0.7 * np.ptp(wide, axis=0) + 1e-14 * np.abs(wide).max(axis=0) + 1e-50
        )
    order = int(np.argmin(settles))
    finite = bool(np.abs(close[:, order]).max() <= 1.01 * np.abs(wide[:, order]).max())
    return None if settles.all() else Rough(u, order, close[1, order], close[2, order], finite)
