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
from litverify._systems.system import AnyEquation, fields_of, state_names
from litverify._verifier.findings import Fact
from litverify._verifier.statistics.rounding import Rounding

_LOT = 1 << 14
"""The steps that are worked on at once: few enough that their arrays stay in the cache."""
_SAMPLE = 1 << 14
"""The steps that stand for all, where 1% is precise enough."""
_NEARLY_EVEN = 0.05
"""Rounded times are put back on an even grid only if none moves by more than this share of a step."""
_FEWEST_TIMES = 16
"""Fewer round times may well lie that near an even grid by design."""
_SIGNIFICANT = 4
"""In standard errors. An error that is this clear is about to show in the tests, and chance seldom gives it."""


class Habits(NamedTuple):
    """For each state, how much the paths show of the two errors in the drift that depend on its origin or its unit."""

    offset: Array
    """The size of an error that is the same everywhere, as that of a split step about a far origin is."""
    taming: Array
    """The share of the drift that is lacking, over `Recorded.pushes`."""


class Lot(NamedTuple):
    """Some steps. The last axis of each array runs over them, and the first over states or noises."""

    x: Array
    dx: Array
    t: Array
    h: Array
    dW: Array | None
    rounding: Array
    """How far rounding may have moved x."""
    h_error: Array
    """The share by which the rounding of the times may have changed h."""


@dataclass(frozen=True, eq=False)
class Recorded:
    """x is shaped (paths, times, d), and dW (paths, steps, m), also for a scalar equation."""

    equation: AnyEquation
    x: Array
    t: Array
    dW: Array | None = None
    h_errors: Array | float = 0.0
    """`Lot.h_error`, for each step or for all."""

    @classmethod
    def checked(cls, x: Any, equation: AnyEquation, t: Any, dW: Any = None) -> "Recorded":
        times, h_errors = _times(t)
        scalar = isinstance(equation, Equation)
        d = 1 if isinstance(equation, Equation) else equation.d
        paths = _shaped("x", x, times.size, d, scalar, "a value at each time of t, the start included")
        if dW is None:
            return cls(equation, paths, times, None, h_errors)
        increments = _shaped("dW", dW, times.size - 1, equation.noises, scalar, "an increment for each step")
        if len(increments) != len(paths):
            raise InputError(
                f"dW has {len(increments):,} paths and x has {len(paths):,}; they must be the same."
            )
        if not np.isfinite(increments).all():
            path, step, _ = np.argwhere(~np.isfinite(increments))[0]
            raise InputError(f"dW[{path}, {step}] has no finite value.")
        return cls(equation, paths, times, increments, h_errors)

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
        return fields_of(self.equation)

    def at(self, x: Array, t: Array) -> tuple[Array, Array]:
        """f and g at some states, shaped (d, steps) and (d, m, steps)."""
        f, g = self.fields
        return f.by_rows(x, t), g.by_rows(x, t)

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
    def _quantiles(self) -> Array:
        finite = (own[np.isfinite(own)] for own in self.sample.x)
        return np.transpose([np.quantile(own if own.size else 0.0, [0.01, 0.5, 0.99]) for own in finite])

    @property
    def middle(self) -> Array:
        """Each state's median. With `width`, it stands in for the origin and the unit, which are the user's choice."""
        return np.asarray(self._quantiles[1])

    @property
    def width(self) -> Array:
        """The span of each state but for 1% each way, so that a wild path does not count."""
        return np.asarray(self._quantiles[2] - self._quantiles[0])

    def pushes(self, f: Array, h: Array) -> Array:
        """How far the drift takes each step, in widths. A tamed drift falls short in proportion to it."""
        return np.asarray(np.nan_to_num(np.abs(f) * h / self.width[:, None], posinf=0).max(axis=0))

    @cached_property
    def habits(self) -> Habits:
        """By least squares over all steps, of the error in the drift on each of three shapes."""
        # For each shape: its product with the errors, and its own square. The fourth is the errors themselves.
        sums = np.zeros((2, 4, len(self.names)))
        for lot in self.lots():
            f, g = self.at(lot.x, lot.t)
            errors = lot.dx - f * lot.h
            if lot.dW is not None:
                errors -= np.einsum("cjn,jn->cn", g, lot.dW)
            shapes = np.array([np.ones(f.shape), -f * lot.h, -f * lot.h * self.pushes(f, lot.h), errors])
            shapes = np.where(np.isfinite(errors) & (lot.dx != 0), shapes, 0)  # not paths that have stopped
            sums += [(shapes * shapes[-1]).sum(axis=2), np.square(shapes).sum(axis=2)]
        level, _, tamed, _ = np.nan_to_num(sums[0] / sums[1])
        _, by_scale, by_taming, total = np.nan_to_num(sums[0] ** 2 / sums[1])
        error = np.sqrt(total / np.maximum(sums[1, 0], 1))  # of one step
        # The test of the terms is sharper than this fit, so the level must not fall short by chance.
        chance = 0 if self.dW is None else _SIGNIFICANT * error / np.sqrt(np.maximum(sums[1, 0], 1))
        # Taming counts if it shows, and explains more than a drift that is too small by one share everywhere.
        # Where f is constant the two are alike, so it must do so by more than chance and round-off.
        shows = by_taming > by_scale * (1 + 1e-6) + error**2
        shows &= by_taming > (_SIGNIFICANT * error) ** 2
        return Habits((np.abs(level) + chance) / self.dt, np.where(shows, tamed.clip(0), 0))

    @cached_property
    def roundings(self) -> list[Rounding]:
        """Of each state."""
        path, step = np.divmod(self._chosen, self.steps)
        starts, landings = self.x[path, step].T, self.x[path, step + 1].T
        g = self.at(np.ascontiguousarray(starts), self.t[step])[1]
        variances = np.square(g).sum(axis=1) * np.diff(self.t)[step]
        return [_rounding(*own) for own in zip(landings, landings - starts, variances, strict=True)]

    @cached_property
    def dW_rounding(self) -> Rounding:
        assert self.sample.dW is not None
        return _rounding(self.sample.dW.ravel(), self.sample.dW.ravel(), self.sample.h)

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
        h_error = np.broadcast_to(self.h_errors, self.steps)[step]
        return Lot(x, dx, self.t[step], self.t[step + 1] - self.t[step], dW, np.array(reach), h_error)


def _rounding(values: Array, changes: Array, variances: Array) -> Rounding:
    """That of values which come of steps with these changes, for which the equation gives these variances."""
    found = Rounding.of(values)
    # Noise of two or three values walks on a lattice of its own, a point at a time. Rounding that is so coarse
    # would leave many steps in place, and more than double the variance.
    walks = np.abs(changes).max() < 1.5 * found.unit and variances.any()
    walks = walks and (changes.all() or np.square(changes).mean() < 1.5 * variances.mean())
    # A state that never moves shows no rounding either, however round it is.
    if walks or np.unique(values).size == 1:
        return Rounding(found.relative, found.least)
    return found


def _times(given: Any) -> tuple[Array, Array | float]:
    """The times, on their even grid if they were rounded from one; and the share by which each step may be off."""
    t = reals("t", given).squeeze()
    if t.ndim != 1 or t.size < 2:
        raise InputError(f"t has shape {t.shape}; it must list the times of the paths, at least two.")
    even, dt = np.linspace(t[0], t[-1], t.size, retstep=True)
    moved = float(np.abs(t - even).max())
    # Whole numbers fit single precision too, but only times that were rounded to it use its last bit.
    single = t.astype(np.float32)
    is_single = (single == t).all() and (single.view(np.uint32) & 1).any()
    spacing = np.spacing(np.abs(single if is_single else t)).astype(float)
    # The two ends of the even grid are rounded too, so a time may lie twice its rounding from that grid.
    decimals = 2 * Rounding.to_decimals(t).reach(np.abs(t)).max()
    if dt > 0 and moved <= max(2 * spacing.max(), min(decimals, _NEARLY_EVEN * dt)):
        return even, 2 * moved / (t[-1] - t[0])
    h = np.diff(t)
    if (bad := np.flatnonzero(~(h > 0) | np.isinf(h))).size:
        k = int(bad[0])
        seen = f"t[{k}] = {t[k]:.10g} and t[{k + 1}] = {t[k + 1]:.10g}"
        raise InputError(f"t must be finite and rise, but {seen}.")
    # With few decimals, the times may be exact or come of the even grid. Either is allowed.
    if t.size >= _FEWEST_TIMES and moved <= decimals <= dt / 2:
        return t, np.abs(h - dt) / h
    return t, np.maximum(spacing[:-1], spacing[1:]) / h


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
