"""The arguments that every driver shares, checked: the start, the time grid and the noise."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from litverify._base.errors import InputError, LimitError
from litverify._base.inputs import Array, positive, real, reals, shown, whole
from litverify._equation.sde import SDE, check_sde
from litverify._noise.brownian import MAX_PATHS, MAX_STEPS, Brownian, Tick, check_seed
from litverify._noise.given import Given
from litverify._noise.multi_indices import Word
from litverify._runs.noise_resolution import own_noise
from litverify._schemes.lit import LIT
from litverify._schemes.methods import Scheme, choose
from litverify._schemes.stepper import Stepper, Values


def check_start(sde: SDE, x0: Any, paths: Any, default: int = 1) -> tuple[Array, int]:
    """x0 as one value, or one a path; and the number of paths."""
    start = reals("x0", x0)
    if start.ndim == 2 and start.shape[1] == 1:
        start = start[:, 0]
    if start.ndim > 1 or start.size == 0:
        raise InputError(f"x0 has shape {start.shape}; it must be a number, or one value a path.")
    outside = np.flatnonzero(~sde._chart.contains(start))
    if outside.size:
        name = f"x0[{outside[0]}]" if start.ndim else "x0"
        raise InputError(
            f"{name}={shown(start.flat[outside[0]])} must lie strictly inside domain={sde._chart}."
        )
    count = (
        whole("paths", paths, most=MAX_PATHS)
        if paths is not None
        else start.size
        if start.size > 1
        else default
    )
    if start.size not in (1, count):
        raise InputError(f"x0 holds {start.size} values, but there are {count} paths.")
    return np.array(start, ndmin=1), count


def starts(x0: Array, paths: range) -> Array:
    """The part of a checked x0 that a batch needs."""
    return x0 if x0.size == 1 else x0[paths.start : paths.stop]


def _as_typed(name: str, value: Any) -> float:
    """float32(0.02) was meant as 0.02."""
    return (
        float(str(value))
        if isinstance(value, np.float32 | np.float16) and np.isfinite(value)
        else real(name, value)
    )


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

    sde: SDE
    method: Scheme
    x0: Array
    t0: float
    T: float
    steps: int
    paths: int
    every: int
    seed: int
    noise: Brownian | Given | None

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
        sde, t0, T = check_sde(sde), _as_typed("t0", t0), _as_typed("T", T)
        if t0 >= T:
            raise InputError(f"T={T:g} must be after t0={t0:g}.")
        if not isinstance(noise, Brownian | Mapping | None):
            raise InputError(
                f"noise={shown(noise)} must be a Brownian, or a dict such as {{(1,): increments}}."
            )
        source = Given(noise) if isinstance(noise, Mapping) else noise
        steps = _count_steps(t0, T, steps, dt, source.steps if source else None)
        x0, paths = check_start(sde, x0, paths, source.paths if source else 1)
        if source:
            _check_noise(source, t0, T, steps, paths, seed)
        every = min(whole("save_every", save_every), steps)
        return cls(sde, choose(method, sde), x0, t0, T, steps, paths, every, check_seed(seed), source)

    @property
    def saved(self) -> int:
        """How many times are saved: the start, each `every`-th step, and the end."""
        return 1 + -(-self.steps // self.every)

    def times(self) -> Array:
        t = self.t0 + (self.T - self.t0) * (np.arange(self.saved) * float(self.every) / self.steps)
        t[-1] = self.T
        return t

    def prepared(self, words: tuple[Word, ...]) -> tuple[Stepper, Brownian | Given]:
        """The stepper, and the noise: the caller's, or else made to suit the stepper."""
        stepper = self.method._stepper(self.sde, (self.T - self.t0) / self.steps, self.steps, words)
        return stepper, self.noise or own_noise(stepper, self.T - self.t0, self.paths, self.seed)

    def batch(self, stepper: Stepper, noise: Brownian | Given, paths: range) -> "Batch":
        part = noise.part(paths) if isinstance(noise, Given) else noise
        return Batch(stepper, part, starts(self.x0, paths), paths, self.every)


def _check_noise(noise: Brownian | Given, t0: float, T: float, steps: int, paths: int, seed: Any) -> None:
    if paths != noise.paths:
        raise InputError(f"There are {paths} paths, but noise holds {noise.paths}.")
    if isinstance(noise, Brownian):
        noise._check_steps(steps)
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

    stepper: Stepper
    noise: Brownian | Given
    x0: Array
    paths: range
    every: int

    def march(self, tick: Tick) -> Iterator[tuple[int, Values]]:
        """The saved values, a few times at once, each lot with the number of its first saved time."""
        stepper, x0 = self.stepper, np.broadcast_to(self.x0, len(self.paths))
        state = start_state(stepper, self.x0, len(self.paths))
        first = stepper.values(state[None])
        # Next to a multiple root Φ(x0) can pass float64's range. The noise there cannot move x by one bit.
        stuck = np.abs(first.y[0]) >= 1e308 if first.y is not None else np.zeros(0, bool)

        def shown_values(values: Values) -> Values:
            if values.y is None or not stuck.any():
                return values
            y = np.where(stuck, np.copysign(np.inf, values.y), values.y)
            return values._replace(x=np.where(stuck, x0, values.x), y=y)

        yield 0, shown_values(first._replace(x=x0[None]))
        if (
            isinstance(stepper, LIT)
            and isinstance(self.noise, Brownian)
            and stepper.leaps(self.noise, len(self.paths), self.every)
        ):
            for saved, done in enumerate(range(0, stepper.steps, self.every), 1):
                steps = range(done, min(done + self.every, stepper.steps))
                state = stepper.leap(state, self.noise, self.paths, steps, tick)
                yield saved, shown_values(stepper.values(state[None]))
            return
        done, saved = 0, 1
        stepper = stepper.streaming(state, self.noise._tiles(stepper.words, stepper.steps, self.paths))
        for tile in self.noise._tiles(stepper.words, stepper.steps, self.paths, tick):
            history = stepper.advance(state, tile)
            kept = history[(-done - 1) % self.every :: self.every]
            state, done = history[-1], done + len(history)
            if done == stepper.steps and done % self.every:
                kept = np.concatenate([kept, history[-1:]])
            if len(kept):
                yield saved, shown_values(stepper.values(kept))
                saved += len(kept)


def start_state(stepper: Stepper, x0: Array, paths: int) -> Array:
    """The state of every path, from one start or from one a path."""
    state = stepper.start(x0)
    return np.broadcast_to(state, (*state.shape[:-1], paths)).copy()
