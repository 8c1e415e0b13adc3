"""Arrays of expressions in several states, such as a system's f and g, and their derivatives."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from litverify._base.inputs import Array
from litverify._expressions.graph import (
    Expr,
    T,
    differentiated,
    float_function,
    operation,
    ordered,
    variable,
)


class Field:
    """`entries`, row by row, of an array of this shape. They are functions of d states and of t."""

    def __init__(self, entries: Sequence[Expr], shape: tuple[int, ...], d: int) -> None:
        self.entries, self.shape, self.d = list(entries), shape, d
        self.varies, self.timed = any(e.varies for e in entries), any(e.timed for e in entries)

    def __reduce__(self) -> tuple[Any, ...]:
        return Field, (self.entries, self.shape, self.d)

    @property
    def array(self) -> Any:
        """The entries, in their shape."""
        return np.array(self.entries, dtype=object).reshape(self.shape)

    @cached_property
    def derivative(self) -> "Field":
        """By each state, along a new last axis."""
        columns = [differentiated(self.entries, variable(k)) for k in range(self.d)]
        return Field([e for row in zip(*columns, strict=True) for e in row], (*self.shape, self.d), self.d)

    @cached_property
    def rate(self) -> "Field":
        """∂/∂t."""
        return Field(differentiated(self.entries, T), self.shape, self.d)

    @cached_property
    def _layout(self) -> tuple[list[float], list[tuple[Expr, int, int]], list[int]]:
        """Values lie in a list: the states, t, these constants, then these operations. Last, each entry's place."""
        nodes = ordered(self.entries)
        fixed = [item for item in nodes if not (item.varies or item.timed)]
        moving = [item for item in nodes if item.args and (item.varies or item.timed)]
        place = {item: k for k, item in enumerate([*map(variable, range(self.d)), T, *fixed, *moving])}
        steps = [(item, place[item.args[0]], place[item.args[1]] if item.args[1:] else -1) for item in moving]
        return [float(item(np.zeros(()))) for item in fixed], steps, [place[e] for e in self.entries]

    def program(self, operation_of: Callable[[Expr], Callable[..., Any]]) -> Callable[[Any, Any], list[Any]]:
        """A function of the states and t that gives the entries, in any library's numbers."""
        constants, steps, places = self._layout
        operations = [(operation_of(item), a, b) for item, a, b in steps]

        def run(states: Any, t: Any) -> list[Any]:
            values = [*states, t, *constants]
            for function, a, b in operations:
                values.append(function(values[a]) if b < 0 else function(values[a], values[b]))
            return [values[k] for k in places]

        return run

    @cached_property
    def _program(self) -> Callable[[Any, Any], list[Any]]:
        return self.program(operation)

    @cached_property
    def at(self) -> Callable[..., Sequence[float]]:
        """The entries at one state, as at(x1, …, xd, t), for plain floats. It costs what a lambda does."""

        def by_arrays(*arguments: float) -> Array:
            *x, t = arguments
            return self.by_rows(np.array(x)[:, None], t).ravel()

        return float_function(self.entries, self.d, by_arrays)

    def by_rows(self, x: Array, t: Any) -> Array:
        """For x shaped (d, …): shaped (*shape, …)."""
        t = np.asarray(t, dtype=float)
        out = np.empty(
            (len(self.entries), *(np.broadcast_shapes(x.shape[1:], t.shape) if t.ndim else x.shape[1:]))
        )
        with np.errstate(all="ignore"):
            for k, value in enumerate(self._program(x, t)):
                out[k] = value
        return out.reshape(self.shape + out.shape[1:])

    def __call__(self, x: Array, t: Any) -> Array:
        """For x shaped (…, d): shaped (…, *shape)."""
        if x.size == self.d and isinstance(t, float):
            entries = self.at(*x.ravel().tolist(), float(t))
            return np.array(entries).reshape(x.shape[:-1] + self.shape)
        rows = self.by_rows(x.transpose(-1, *range(x.ndim - 1)), t)
        flat = rows.reshape(math.prod(self.shape), -1).T
        return np.ascontiguousarray(flat).reshape(rows.shape[len(self.shape) :] + self.shape)
