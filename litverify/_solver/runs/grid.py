"""The times of a run: its steps, and which of them are saved."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from litverify._base.errors import InputError, LimitError
from litverify._base.inputs import Array, Indices, positive, real, reals, shown, whole
from litverify._solver.runs.brownian import MAX_STEPS


class Leg(NamedTuple):
    """Equal steps over a time T. The state is saved after each number of steps in `saved`."""

    T: float
    steps: int
    saved: Indices


def _broken(leg: Leg, breaks: Array) -> list[Leg]:
    """The leg, with each step that holds a break cut there."""
    places = breaks[(breaks > 0) & (breaks < leg.T)] / leg.T * leg.steps
    if not (places := places[np.abs(places - np.round(places)) > 1e-9]).size:
        return [leg]
    cuts = np.unique([0, leg.steps, *places, *np.floor(places), *np.ceil(places)])
    legs = []
    for low, high in pairwise(cuts.tolist()):
        steps = max(1, round(high - low))
        saved = leg.saved[(leg.saved > low) & (leg.saved <= high)]
        legs.append(Leg((high - low) * leg.T / leg.steps, steps, saved - round(high) + steps))
    return legs


def _as_typed(name: str, value: Any) -> float:
    """float32(0.02) was meant as 0.02."""
    if isinstance(value, np.float32 | np.float16) and np.isfinite(value):
        return float(str(value))
    return real(name, value)


def _check_times(times: Any, t0: float) -> Array:
    """Those after t0."""
    values = np.atleast_1d(reals("times", times))
    if np.asarray(times).dtype in (np.float32, np.float16):
        values = np.atleast_1d(times).astype(str).astype(float)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError(f"times={shown(times)} must be a list of finite times.")
    if (back := np.flatnonzero(np.diff(values) <= 0)).size:
        raise InputError(
            f"times must increase, but {shown(values[back[0] + 1])} follows {shown(values[back[0]])}."
        )
    if values.size and values[0] < t0:
        raise InputError(f"times starts at {shown(values[0])}, before t0={t0:g}.")
    if not (values > t0).any():
        raise InputError(f"times={shown(times)} must hold a time after t0={t0:g}.")
    return values[values > t0]


@dataclass(frozen=True, eq=False)
class Grid:
    """`steps` equal steps from t0 to T. Where `times` fall between those, the fewest that are no longer."""

    t0: float
    T: float
    every: int = 1
    times: Array | None = None
    steps: int = 1
    breaks: tuple[float, ...] = ()
    """Times after t0 at which a step must end."""

    @classmethod
    def checked(cls, t0: Any, T: Any, times: Any, save_every: Any) -> "Grid":
        """With one step, until the steps are known."""
        t0 = _as_typed("t0", t0)
        every = whole("save_every", save_every)
        if times is None and T is None:
            raise InputError("Give the last time T, or the times to save.")
        times = None if times is None else _check_times(times, t0)
        T = float(times[-1]) if T is None else _as_typed("T", T)
        if t0 >= T:
            raise InputError(f"T={T:g} must be after t0={t0:g}.")
        if times is not None and every != 1:
            raise InputError(f"Give times or save_every={every}, not both.")
        grid = cls(t0, T, every, times)
        if times is not None and times[-1] > T + grid.rounding:
            raise InputError(f"times ends at {shown(times[-1])}, after T={T:g}. Leave T out.")
        return grid

    @property
    def span(self) -> float:
        return self.T - self.t0

    @property
    def rounding(self) -> float:
        """Times that differ by no more than this are the same."""
        return 4 * math.ulp(max(abs(self.T), abs(self.t0)))

    def steps_for(self, dt: Any) -> int:
        """The fewest equal steps that are no longer than dt."""
        dt = positive("dt", _as_typed("dt", dt))
        ratio = (self.span - self.rounding) / dt
        if ratio > MAX_STEPS:
            raise LimitError(f"dt={dt:g} makes {ratio:.3g} steps, above the limit of {MAX_STEPS:.0e}.")
        return max(1, math.ceil(ratio))

    @property
    def saved(self) -> int:
        """How many times are saved, the start included."""
        return 1 + (-(-self.steps // self.every) if self.times is None else self.times.size)

    @property
    def t(self) -> Array:
        """The saved times."""
        if self.times is not None:
            return np.append(self.t0, self.times)
        t = self.t0 + self.span * (np.arange(self.saved) * float(self.every) / self.steps)
        t[-1] = self.T
        return t

    @cached_property
    def legs(self) -> list[Leg]:
        legs = []
        start = 0.0
        for leg in self._legs():
            legs += _broken(leg, np.subtract(self.breaks, start))
            start += leg.T
        return legs

    def _legs(self) -> list[Leg]:
        if self.times is None:
            every = min(self.every, self.steps)
            return [Leg(self.span, self.steps, np.append(np.arange(every, self.steps, every), self.steps))]
        for steps in (self.steps, -(-self.steps // self.times.size) * self.times.size):
            places = (self.times - self.t0) / self.span * steps
            saved = np.round(places).astype(np.intp)
            on_grid = np.abs(places - saved).max() <= self.rounding / self.span * steps
            if on_grid and np.diff(saved, prepend=0).all():
                return [Leg(self.span, steps, saved)]
        beyond = self.T - self.times[-1] > self.rounding  # paths go on to T, as they may yet be absorbed
        lengths = np.diff(np.append(self.t, self.T) if beyond else self.t)
        counts = np.ceil((lengths - self.rounding) / self.span * self.steps).clip(1).astype(np.intp)
        legs = [Leg(float(T), int(count), count[None]) for T, count in zip(lengths, counts, strict=True)]
        return [*legs[:-1], legs[-1]._replace(saved=counts[:0])] if beyond else legs

    @property
    def total(self) -> int:
        """The steps that are taken."""
        plain = self.times is None and not self.breaks
        return self.steps if plain else sum(leg.steps for leg in self.legs)
