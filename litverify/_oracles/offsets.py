"""An expression at x = end + offset, in floats, however small the offset.

Next to an end, x has lost the offset's digits, and a formula such as 1 − x/N or log(1 + x) cancels. So each
subexpression is kept as its value at the end and its change from there, and the two are never added until the last.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._expressions.graph import FUNCTIONS, Expr, X, elementary, operation

_ROUNDING = 4e-15
"""A value at the end that is this small beside its parts is a root that rounding has missed."""
_SMALL = 1e-5
"""A function's change is taken from its slope if its argument changes by less. Either way it has 11 digits."""
_SINGULAR_AT_ZERO = ("^", "log", "abs", "sign")


class _Parts(NamedTuple):
    at_end: Any
    change: Any


def beside(expr: Expr, end: float, offsets: Array, t: Any) -> Array:
    """`offsets` and t broadcast together. Call it with NumPy's warnings off."""

    def rule(item: Expr, *args: _Parts) -> _Parts:
        if item is X:
            return _Parts(np.float64(end), offsets)
        if not item.varies:
            return _Parts(
                np.asarray(t) if item.op == "t" else operation(item)(*(a.at_end for a in args)), 0.0
            )
        if len(args) == 1:
            return _function(item, *args)
        return _arithmetic(item.op, *args)

    value, change = _elementary(expr).fold(rule)
    return np.asarray(value + change + np.zeros(offsets.shape))


_elementary = lru_cache(maxsize=32)(elementary)


def _arithmetic(op: str, left: _Parts, right: _Parts) -> _Parts:
    (a, da), (b, db) = left, right
    if op == "*":
        return _Parts(a * b, a * db + da * (b + db))
    if op == "/":
        ratio = np.where(b == 0, 0, a / b)
        return _Parts(ratio, (np.where(b == 0, a, 0) + da - ratio * db) / (b + db))
    sign = 1 if op == "+" else -1
    total = a + sign * b
    return _Parts(total * (abs(total) > _ROUNDING * abs(a)), da + sign * db)


def _function(item: Expr, argument: _Parts) -> _Parts:
    """Where the argument changes much, nothing can cancel, and the whole value is kept as the change."""
    a, da = argument
    function = operation(item)
    size = abs(a) if item.op in _SINGULAR_AT_ZERO else 1
    small = abs(da) < _SMALL * size
    if not np.any(small):
        return _Parts(0.0, function(a + da))
    slope = _slope(item)(np.asarray(a + da / 2))
    value = function(a)
    value = np.where(abs(value) > _ROUNDING * abs(a * slope), value, 0)
    return _Parts(np.where(small, value, 0), np.where(small, slope * da, function(a + da)))


@lru_cache(maxsize=256)
def _slope(item: Expr) -> Expr:
    return (X**item.value).derivative if item.op == "^" else FUNCTIONS[item.op].slope(X)
