"""The arguments that every driver shares, checked: the start, the time grid and the noise."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from litverify._base.errors import InputError, LimitError
from litverify._base.inputs import Array, positive, real, reals, shown, whole
from litverify._equation.equation import Equation
from litverify._equation.sde import equation_of
from litverify._noise.brownian import MAX_PATHS, MAX_STEPS, Brownian, check_seed, stream_of
from litverify._noise.given import Given
from litverify._noise.source import Noise, Tick, Track
from litverify._runs.noise_resolution import own_noise
from litverify._schemes.method import Method, Values
from litverify._schemes.scheme import choose
from litverify._transform.chart import Chart


def check_start(chart: Chart, x0: Any, paths: Any, default: int = 1) -> tuple[Array, int]:
    """x0 as one value, or one a path; and the number of paths."""
    start = reals("x0", x0)
    if start.ndim == 2 and start.shape[1] == 1:
        start = start[:, 0]
    if start.ndim > 1 or start.size == 0:
        raise InputError(f"x0 has shape {start.shape}; it must be a number, or one value a path.")
    outside = np.flatnonzero(~chart.contains(start))
    if outside.size:
        name = f"x0[{outside[0]}]" if start.ndim else "x0"
        raise InputError(f"{name}={shown(start.flat[outside[0]])} must lie strictly inside domain={chart}.")
    count = start.size if start.size > 1 else default
    if paths is not None:
        count = whole("paths", paths, most=MAX_PATHS)
    if start.size not in (1, count):
        raise InputError(f"x0 holds {start.size} values, but there are {count} paths.")
    return np.array(start, ndmin=1), count


def starts(x0: Array, paths: range) -> Array:
    """The part of a checked x0 that a batch needs."""
    return x0 if x0.size == 1 else x0[paths.start : paths.stop]


def _as_typed(name: str, value: Any) -> float:
    """float32(0.02) was meant as 0.02."""
    if isinstance(value, np.float32 | np.float16) and np.isfinite(value):
        return float(str(value))
    return real(name, value)


def _count_steps(t0: float, T: float, steps: Any, dt: Any, default: int | None) -> int:
    if steps is not None and dt is not None:
        raise InputError(f"Give steps={shown(steps)} or dt={shown(dt)}, not both.")
    if dt is not None:
        dt = positive("dt", _as_typed("dt", dt))
        ratio = (T - t0 - 4 * math.ulp(max(abs(T), abs(t0)))) / dt
        if ratio > MAX_STEPS:
            raise LimitError(f"dt={dt:g} makes {ratio:.3g} steps, above the limit of {MAX_STEPS:.0e}.")
        return max(1, math.ceil(ratio))
    if steps is None and default is None:
        raise InputError("Give steps, or dt.")
    return whole("steps", default if steps is None else steps, most=MAX_STEPS)


@dataclass(frozen=True)
class Problem:
    """One method on one equation, grid and set of paths."""

    equation: Equation
    method: Method
    x0: Array
    t0: float
    T: float
    steps: int
    paths: int
    every: int
    fresh_seed: int
    given: Any
    """The noise that the caller passed in, if any."""

    @classmethod
    def checked(
        cls,
        sde: Any,
        x0: Any,
        T: Any,
        steps: Any,
        method: Any,
        paths: Any,
        seed: Any,
        noise: Any,
        t0: Any,
        dt: Any,
        save_every: Any,
    ) -> "Problem":
        equation, t0, T = equation_of(sde), _as_typed("t0", t0), _as_typed("T", T)
        if t0 >= T:
            raise InputError(f"T={T:g} must be after t0={t0:g}.")
        if not isinstance(noise, Brownian | Mapping | None):
            raise InputError(
                f"noise={shown(noise)} must be a Brownian, or a dict such as {{(1,): increments}}."
            )
        source = Given(noise) if isinstance(noise, Mapping) else noise
        steps = _count_steps(t0, T, steps, dt, source.steps if source else None)
        x0, paths = check_start(equation.chart, x0, paths, source.paths if source else 1)
        if source:
            _check_noise(source, t0, T, steps, paths, seed)
        every = min(whole("save_every", save_every), steps)
        chosen, seed = choose(method, equation).prepared(equation, x0, paths, T - t0, steps), check_seed(seed)
        return cls(equation, chosen, x0, t0, T, steps, paths, every, seed, noise)

    @cached_property
    def record(self) -> Any:
        """The noise as users see it: the caller's, or else a `Brownian` made to suit the method."""
        if self.given is not None:
            return self.given
        return own_noise(
            self.method, self.equation, self.T - self.t0, self.steps, self.paths, self.fresh_seed
        )

    @cached_property
    def noise(self) -> Noise:
        return stream_of(self.record) if isinstance(self.record, Brownian) else Given(self.record)

    @property
    def seed(self) -> int | None:
        return self.record.seed if isinstance(self.record, Brownian) else None

    @property
    def saved(self) -> int:
        """How many times are saved: the start, each `every`-th step, and the end."""
        return 1 + -(-self.steps // self.every)

    def times(self) -> Array:
        t = self.t0 + (self.T - self.t0) * (np.arange(self.saved) * float(self.every) / self.steps)
        t[-1] = self.T
        return t

    def batch(self, paths: range) -> "Batch":
        track = Track(self.noise.part(paths), self.steps, (self.T - self.t0) / self.steps, paths)
        return Batch(self.equation, self.method, starts(self.x0, paths), self.T - self.t0, track, self.every)


def _check_noise(noise: Brownian | Given, t0: float, T: float, steps: int, paths: int, seed: Any) -> None:
    if paths != noise.paths:
        raise InputError(f"There are {paths} paths, but noise holds {noise.paths}.")
    if isinstance(noise, Brownian):
        stream_of(noise).check_grid(steps)
        if seed is not None and seed != noise.seed:
            raise InputError(f"seed={shown(seed)} would be ignored: noise has its own, {noise.seed}.")
        duration = noise.T
    elif steps != noise.steps:
        raise InputError(f"There are {steps} steps, but the integrals in noise hold {noise.steps}.")
    else:
        duration = float(noise.values[0,].flat[0]) * steps if (0,) in noise.values else T - t0
    if abs(duration - (T - t0)) > 1e-12 * duration + 4 * math.ulp(max(abs(T), abs(t0))):
        raise InputError(f"noise spans a time of {duration:.15g}, but T − t0 = {T - t0:.15g}.")


@dataclass(frozen=True)
class Batch:
    """Some paths of a problem: all that a worker needs."""

    equation: Equation
    method: Method
    x0: Array
    T: float
    track: Track
    every: int

    @property
    def paths(self) -> range:
        return self.track.paths

    def march(self, tick: Tick) -> Iterator[tuple[int, Values]]:
        """The saved values, a few times at once, each lot with the number of its first saved time."""
        stepper = self.method.start(self.equation, self.x0, len(self.paths), self.T)
        first, x0 = stepper.values(stepper.state[None]), np.broadcast_to(self.x0, len(self.paths))
        # Next to a multiple root Φ(x0) can pass float64's range. The noise there cannot move x by one bit.
        stuck = np.abs(first.y[0]) >= 1e308 if first.y is not None else np.zeros(0, bool)

        def shown_values(values: Values) -> Values:
            if values.y is None or not stuck.any():
                return values
            y = np.where(stuck, np.copysign(np.inf, values.y), values.y)
            return values._replace(x=np.where(stuck, x0, values.x), y=y)

        yield 0, shown_values(first._replace(x=x0[None]))
        saved, done = np.append(np.arange(self.every, self.track.steps, self.every), self.track.steps), 1
        for values in stepper.march(self.track, saved, tick):
            yield done, shown_values(values)
            done += len(values.x)
