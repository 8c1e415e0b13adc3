"""f, g and their derivatives as a solver is handed them. A solver of one path calls them millions of times."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array
from litverify._expressions.graph import Expr
from litverify._systems.system import AnyEquation
from litverify._systems.vector import VectorEquation

_NUMBERS = frozenset({float, np.float64, int})
"""The types of a time that needs no array."""
FUNCTIONS = ("f", "g", "df", "dg", "d2f", "d2g", "dfdt", "dgdt")
"""The names under which a solver may ask for them."""


def function_named(name: str, equation: AnyEquation) -> Callable[..., Any]:
    """One of `FUNCTIONS`."""
    letter = "f" if "f" in name else "g"
    derivative = 2 if name.startswith("d2") else int(name in ("df", "dg"))
    in_time = name.endswith("dt")
    if isinstance(equation, VectorEquation):
        if not in_time:
            return field(equation, letter, derivative)
        rate = field(replace(equation, f=equation.f.rate, g=equation.g.rate), letter, 0)
        return lambda x, t=None: equation.speed * rate(x, t)
    expr = getattr(equation, letter)
    for _ in range(derivative):
        expr = expr.derivative
    return coefficient(expr.rate if in_time else expr)


def coefficient(expr: Expr) -> Callable[..., Any]:
    """A function of a float, an array or a tensor, which returns the same kind."""
    at = expr.at
    timed = expr.timed
    float64 = np.float64

    def value(x: Any, t: Any = None) -> Any:
        if type(x) is float and not timed:
            return at(x)
        if timed and type(t) not in _NUMBERS:
            return _by_arrays(expr, x, _time(t))
        time = float(t) if timed else None
        if isinstance(x, float):
            return float64(at(float(x), time))
        if isinstance(x, np.ndarray | np.number) and x.size == 1 and x.dtype.kind != "c":
            return np.array(at(float(x.item()), time), ndmin=x.ndim)[()]
        return _by_arrays(expr, x, time)

    return value


def _by_arrays(expr: Expr, x: Any, t: Any) -> Any:
    if hasattr(x, "new_tensor"):
        return x.new_tensor(expr(x.detach().cpu().double().numpy(), t))
    array = np.asarray(x)
    if array.dtype.kind == "c":  # a complex-step derivative
        return expr(array, t)
    return expr(array.astype(float), t)


def _time(t: Any) -> Array:
    if t is None:
        raise InputError("The equation depends on time, so the solver must call f(x, t) and g(x, t).")
    return as_floats(t)


def field(equation: VectorEquation, name: str, derivative: int) -> Callable[..., Any]:
    """The same for a system, whose states lie along the last axis."""
    seen = equation.seen(name, derivative)

    def value(x: Any, t: Any = None) -> Any:
        time = t if t is None else float(t) if type(t) in _NUMBERS else as_floats(t)
        if hasattr(x, "new_tensor"):
            return x.new_tensor(seen(as_floats(x), time))
        return seen(np.asarray(x, dtype=float), time)

    return value


def as_floats(result: Any) -> Array:
    """Complex values, as the root of a negative float is, count as NaN."""
    if hasattr(result, "detach"):
        result = result.detach().cpu().numpy()
    try:
        x = np.asarray(result)
    except (ValueError, RuntimeError):  # the start as a float, and then arrays or tensors
        x = np.array(np.broadcast_arrays(*map(as_floats, result)))
    if x.dtype.kind == "c":
        return np.where(x.imag == 0, x.real, math.nan)
    return x.astype(float) if x.dtype.kind in "iuf" else np.zeros(())
