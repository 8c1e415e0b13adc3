"""Methods that are plain Python functions, of one step or of whole paths."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, Protocol

import numpy as np

from litverify._base.errors import InputError, LimitError, warn
from litverify._base.inputs import Array, shown
from litverify._solver.core.multi_indices import (
    MAX_ORDER,
    Word,
    check_word,
    first_order,
    label,
    time_integral,
)
from litverify._solver.core.source import Noise, Tick, Track, no_tick
from litverify._solver.core.stepping import Stepper, Values
from litverify._solver.core.stream import Stream
from litverify._solver.equation.sde import at_time, face
from litverify._solver.methods.method import Method

StepFunction = Callable[[Any, Array, float, Any], Any]
BATCH = 1 << 16
"""The most paths that a function is handed at once."""


class Steppable(Protocol):
    """All that a function's stepper reads of an equation, so that it serves systems too."""

    @property
    def noises(self) -> int: ...
    @property
    def timed(self) -> bool: ...
    @property
    def span(self) -> tuple[float, float]: ...


class StepIntegrals(Mapping[Word, Array]):
    """The `I` of a step function: I[1, 0] holds one value a path. `fetch` gives those that are not in `rows`."""

    def __init__(
        self, rows: Mapping[Word, Array], h: float, fetch: Callable[[Word], Array], noises: int
    ) -> None:
        self._rows, self._h, self._fetch, self._noises = rows, h, fetch, noises

    def __getitem__(self, key: Any) -> Array:
        word = key if type(key) is tuple and key in self._rows else check_word(key, self._noises)
        if word in self._rows:
            return self._rows[word].copy()
        if not any(word):
            return np.full(self._rows[1,].shape, time_integral(word, self._h))
        if len(word) > 1 and len(set(word)) == 1:  # Hermite's recurrence
            return (self[word[0]] * self[word[1:]] - self._h * self[word[2:]]) / len(word)
        if first_order(word) > (highest := MAX_ORDER if self._noises == 1 else 2):
            raise LimitError(f"{label(word)} lies beyond order {highest:g}, the highest supported.")
        return self._fetch(word).copy()

    def __iter__(self) -> Iterator[Word]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)


def _takes_time(function: Callable[..., Any], timed: bool) -> bool:
    """Whether it has a parameter t, beyond the first four. One with a default counts only if f or g has time."""
    try:
        bound = function.keywords if isinstance(function, partial) else {}
        later = {p.name: p for p in list(inspect.signature(function).parameters.values())[4:]}
    except ValueError:
        return False
    return "t" in later and "t" not in bound and (timed or later["t"].default is inspect.Parameter.empty)


def check_arguments(function: Callable[..., Any], name: str | None, wanted: str) -> None:
    """Refuse a function that cannot take the four arguments `wanted`."""
    try:
        inspect.signature(function).bind(*range(4), **({"t": 0} if _takes_time(function, False) else {}))
    except ValueError:  # a compiled function may have no signature
        return
    except TypeError:
        raise InputError(f"{name}{inspect.signature(function)} must take the arguments ({wanted}).") from None


def _returned(result: Any, shape: tuple[int, ...], what: str) -> Array:
    new = np.asarray(result)
    if new.dtype.kind not in "iuf" or new.shape != shape:
        found = f"an array of {new.dtype} with shape {new.shape}" if new.ndim else shown(result)
        raise InputError(f"The scheme returned {found}; it must return {what}, shape {shape}.")
    return new.astype(np.float64)


@dataclass(frozen=True)
class Function(Method):
    """step(sde, x, dt, I) or, with `whole_path`, solver(sde, x0, t, I)."""

    function: Callable[..., Any] = field(hash=False)
    calculus: str = "ito"
    whole_path: bool = False
    reads: tuple[Word, ...] | None = None
    """The integrals that it is known to ask for, of each noise. Any other is drawn when it does."""

    built_in = False
    compiled = False

    @property
    def words(self) -> tuple[Word, ...]:
        return self.reads or ((1,),)

    def formula(self, latex: bool) -> str:
        raise InputError(f"{self.name} is a function, so it has no formula to print.")

    def prepared(self, equation: Steppable, x0: Array, paths: int, T: float, steps: int) -> Method:
        """A trial of two steps shows which integrals it reads. The run itself will raise what the trial did."""
        if self.reads:
            each = (
                tuple(j if letter else 0 for letter in word)
                for j in range(1, equation.noises + 1)
                for word in self.reads
            )
            return replace(self, reads=tuple(dict.fromkeys([*self.reads, *each])))
        noise, paths = _Recorder(Stream(2 * T / steps, 2, paths, seed=0)), min(paths, BATCH)
        track = Track(noise, 2, T / steps, range(paths))
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            self.start(equation, x0[:paths], paths, T).advance(track, 0, track.draw(self.words, range(2)))
        return replace(self, reads=tuple(noise.asked))

    def start(self, equation: Steppable, x0: Array, paths: int, T: float) -> Stepper:
        x = np.broadcast_to(x0, (paths, *x0.shape[1:])).copy()
        stepper = _WholePaths if self.whole_path else Steps
        return stepper(self.function, equation, self.calculus, self.words, x)


class _Recorder(Noise):
    def __init__(self, noise: Noise) -> None:
        self.noise, self.asked = noise, dict[Word, None]()

    def tiles(
        self, words: tuple[Word, ...], grid: int, steps: range, paths: range, tick: Tick = no_tick
    ) -> Iterator[Array]:
        self.asked |= dict.fromkeys(words)
        return self.noise.tiles(words, grid, steps, paths, tick)


def _late(track: Track, steps: range, word: Word) -> Array:
    """An integral that the trial did not show, on the same Brownian paths."""
    if first_order(word) >= 2 and track.noise.stream and track.noise.stream.modes <= 2:
        message = (
            f"The scheme first asked for {label(word)} after the run began, so its noise was not made fine enough"
            " for an order above 1.5. Read it in every step, or pass a Brownian with more steps as noise."
        )
        warn(message)
    return np.asarray(track.draw((word,), steps)[0])


class Steps(Stepper):
    """Calls function(sde, x, dt, I) for each step, with the time t if it names that. The state is X."""

    def __init__(
        self,
        function: Callable[..., Any],
        equation: Steppable,
        calculus: str,
        words: tuple[Word, ...],
        x: Array,
    ) -> None:
        self.function = function
        self.equation = equation
        self.sde = face(equation, calculus)
        self.words = words
        self.state = x
        self._names_time = _takes_time(function, equation.timed)
        self._unit = "one real value" if x.ndim == 1 else "one real state"

    def advance(self, track: Track, first: int, tile: Array) -> Array:
        history = np.empty((tile.shape[1], *self.state.shape))
        late = cache(partial(_late, track, range(first, first + len(history))))

        def fetch(step: int, word: Word) -> Array:
            return np.asarray(late(word)[step])

        for step in range(len(history)):
            I = StepIntegrals(
                dict(zip(self.words, tile[:, step], strict=False)),
                track.h,
                partial(fetch, step),
                self.equation.noises,
            )
            with np.errstate(all="ignore"):
                t = self.equation.span[0] + track.start + (first + step) * track.h
                time = {"t": t} if self._names_time else {}
                result = self.function(at_time(self.sde, t), self.state.copy(), track.h, I, **time)
            self.state = history[step] = _returned(result, self.state.shape, f"{self._unit} a path")
        return history

    def values(self, states: Array) -> Values:
        return Values(states)


class _WholePaths(Steps):
    """Calls function(sde, x0, t, I) once, on all of a track's noise, and hands out the result tile by tile."""

    def advance(self, track: Track, first: int, tile: Array) -> Array:
        if first == 0:
            steps = range(track.steps)
            start = self.equation.span[0] + track.start if self.equation.timed else 0.0
            t = start + track.h * np.arange(track.steps + 1)
            whole = tile if tile.shape[1] == track.steps else track.draw(self.words, steps)
            rows = {word: values.T for word, values in zip(self.words, whole, strict=False)}
            I = StepIntegrals(
                rows, track.h, cache(lambda word: _late(track, steps, word).T), self.equation.noises
            )
            with np.errstate(all="ignore"):
                result = self.function(self.sde, self.state.copy(), t, I)
            shape = len(self.state), t.size, *self.state.shape[1:]
            self._paths = _returned(result, shape, f"{self._unit} for each path and time").swapaxes(0, 1)[1:]
        history = self._paths[first : first + tile.shape[1]]
        self.state = history[-1]
        return history
