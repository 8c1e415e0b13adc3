"""Paths as they were handed in: checked, and cut into lots of steps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array, Indices, reals
from litverify._expressions.field import Field
from litverify._solver.equation.equation import Equation
from litverify._systems.system import AnyEquation, state_names
from litverify._verifier.findings import Fact
from litverify._verifier.statistics.rounding import Rounding

_LOT = 1 << 14
"""The steps that are worked on at once: few enough that their arrays stay in the cache."""
_SAMPLE = 1 << 14
"""The steps that stand for all, where 1% is precise enough."""
_NEARLY_EVEN = 0.05
"""Rounded times are put back on an even grid only if none moves by more than this share of a step."""


class Lot(NamedTuple):
    """Some steps. The last axis of each array runs over them, and the first over states or noises."""

    x: Array
    dx: Array
    t: Array
    h: Array
    dW: Array | None
    rounding: Array
    """How far rounding may have moved x."""


@dataclass(frozen=True, eq=False)
class Recorded:
    """x is shaped (paths, times, d), and dW (paths, steps, m), also for a scalar equation."""

    equation: AnyEquation
    x: Array
    t: Array
    dW: Array | None = None

    @classmethod
    def checked(cls, x: Any, equation: AnyEquation, t: Any, dW: Any = None) -> "Recorded":
        times = _times(t)
        scalar = isinstance(equation, Equation)
        d = 1 if isinstance(equation, Equation) else equation.d
        paths = _shaped("x", x, times.size, d, scalar, "a value at each time of t, the start included")
        if dW is None:
            return cls(equation, paths, times)
        increments = _shaped("dW", dW, times.size - 1, equation.noises, scalar, "an increment for each step")
        if len(increments) != len(paths):
            raise InputError(
                f"dW has {len(increments):,} paths and x has {len(paths):,}; they must be the same."
            )
        if not np.isfinite(increments).all():
            path, step, _ = np.argwhere(~np.isfinite(increments))[0]
            raise InputError(f"dW[{path}, {step}] has no finite value.")
        return cls(equation, paths, times, increments)

    @property
    def paths(self) -> int:
        return len(self.x)

    @property
    def steps(self) -> int:
        """Of one path."""
        return self.t.size - 1

    @property
    def dt(self) -> float:
        """The mean step."""
        return float(self.t[-1] - self.t[0]) / self.steps

    @property
    def names(self) -> tuple[str, ...]:
        """Those of the states."""
        return state_names(self.equation)

    def place(self, path: int, step: int) -> Fact:
        """Where a step starts."""
        return Fact("paths.step", path=path, names=self.names, x=tuple(self.x[path, step]), t=self.t[step])

    @cached_property
    def fields(self) -> tuple[Field, Field]:
        """f and g."""
        equation = self.equation
        if isinstance(equation, Equation):
            return Field([equation.f], (1,), 1), Field([equation.g], (1, 1), 1)
        return equation.f, equation.g

    @property
    def domain(self) -> tuple[float, float]:
        """That of every state."""
        return self.equation.chart[:2] if isinstance(self.equation, Equation) else (-math.inf, math.inf)

    @cached_property
    def one_signed(self) -> Any:
        """For each state, whether it never changes its sign."""
        return np.array([not ((own < 0).any() and (own > 0).any()) for own in np.moveaxis(self.x, -1, 0)])

    @cached_property
    def _chosen(self) -> Indices:
        count = self.paths * self.steps
        return np.sort(np.random.default_rng(0).choice(count, min(count, _SAMPLE), replace=False))

    @cached_property
    def roundings(self) -> list[Rounding]:
        """Of each state. One that never moves shows none, however round it is."""
        path, step = np.divmod(self._chosen, self.steps)
        return [
            Rounding.of(own if np.unique(own).size > 1 else own * math.pi) for own in self.x[path, step + 1].T
        ]

    @cached_property
    def dW_rounding(self) -> Rounding:
        assert self.sample.dW is not None
        return Rounding.of(self.sample.dW.ravel())

    @cached_property
    def sample(self) -> Lot:
        return self._lot(self._chosen)

    def lots(self) -> Iterator[Lot]:
        """Every step, path by path."""
        count = self.paths * self.steps
        for first in range(0, count, _LOT):
            yield self._lot(np.arange(first, min(first + _LOT, count)))

    def _lot(self, numbers: Indices) -> Lot:
        path, step = np.divmod(numbers, self.steps)
        x = np.ascontiguousarray(self.x[path, step].T)
        dx = self.x[path, step + 1].T - x
        dW = None if self.dW is None else np.ascontiguousarray(self.dW[path, step].T)
        reach = [each.reach(own) for each, own in zip(self.roundings, np.abs(x) + np.abs(dx), strict=True)]
        return Lot(x, dx, self.t[step], self.t[step + 1] - self.t[step], dW, np.array(reach))


def _times(given: Any) -> Array:
    t = reals("t", given).squeeze()
    if t.ndim != 1 or t.size < 2:
        raise InputError(f"t has shape {t.shape}; it must list the times of the paths, at least two.")
    if (bad := np.flatnonzero(~(np.diff(t) > 0) | np.isinf(np.diff(t)))).size:
        k = int(bad[0])
        raise InputError(
            f"t must be finite and rise, but t[{k}] = {t[k]:.10g} and t[{k + 1}] = {t[k + 1]:.10g}."
        )
    even, h = np.linspace(t[0], t[-1], t.size, retstep=True)
    slack = min(2 * float(Rounding.of(t).reach(np.abs(t)).max()), _NEARLY_EVEN * h)
    return even if np.abs(t - even).max() <= slack else t


def _shaped(name: str, given: Any, length: int, width: int, scalar: bool, holds: str) -> Array:
    """Shaped (paths, length, width). One path may lack the first axis, and a width of 1 the last."""
    values = reals(name, given)
    if np.ma.is_masked(given):
        values = np.where(np.ma.getmaskarray(given), math.nan, values)
    wanted = (length,) if scalar else (length, width)
    for tail in ((length, width), (length,))[: 2 if width == 1 else 1]:
        if values.size and values.ndim - len(tail) in (0, 1) and values.shape[-len(tail) :] == tail:
            return values.reshape(-1, length, width)
    hint = ""
    if length in values.shape:
        hint = " Its axes seem to be in another order: transpose it."
    elif name == "x" and length - 1 in values.shape:
        hint = " If it lacks the start, pass t[1:]."
    shape = ", ".join(map(str, wanted))
    raise InputError(f"{name} has shape {values.shape}; it must be (paths, {shape}), with {holds}.{hint}")
