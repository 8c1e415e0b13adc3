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
_MAX_ORDER_OF_SEVERAL = 2
"""The highest order whose integrals can be drawn for several noises."""
_ARGUMENTS = 4
"""Those that every function takes: sde, x, dt and I, or sde, x0, t and I."""
_TRIAL_STEPS = 2
"""A solver with memory may start with a step of another kind, so one step would not show all that it reads."""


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
        self._rows = rows
        self._h = h
        self._fetch = fetch
        self._noises = noises

    def __getitem__(self, key: Any) -> Array:
        if type(key) is tuple and key in self._rows:  # the usual case, which needs no check
            return self._rows[key].copy()
        word = check_word(key, self._noises)
        if word in self._rows:
            return self._rows[word].copy()
        if not any(word):
            return np.full(self._rows[1,].shape, time_integral(word, self._h))
        if len(word) > 1 and len(set(word)) == 1:
            # Hermite's recurrence, for n equal letters: n·I_n = ΔB·I_(n−1) − h·I_(n−2)
            return (self[word[0]] * self[word[1:]] - self._h * self[word[2:]]) / len(word)
        highest = MAX_ORDER if self._noises == 1 else _MAX_ORDER_OF_SEVERAL
        if first_order(word) > highest:
            raise LimitError(f"{label(word)} lies beyond order {highest:g}, the highest supported.")
        return self._fetch(word).copy()

    def __iter__(self) -> Iterator[Word]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)


def takes_time(function: Callable[..., Any], timed: bool) -> bool:
    """Whether it has a parameter t, beyond the first four. One with a default counts only if f or g has time."""
    if isinstance(function, partial) and "t" in function.keywords:
        return False
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        return False
    for parameter in parameters[_ARGUMENTS:]:
        if parameter.name == "t":
            return timed or parameter.default is inspect.Parameter.empty
    return False


def check_arguments(function: Callable[..., Any], name: str | None, wanted: str) -> None:
    """Refuse a function that cannot take the four arguments `wanted`."""
    try:
        time = {"t": 0} if takes_time(function, timed=False) else {}
        inspect.signature(function).bind(*range(_ARGUMENTS), **time)
    except ValueError:  # a compiled function may have no signature
        return
    except TypeError:
        signature = inspect.signature(function)
        hint = " Give a solver with its own loop to verify_solver." if "x0" in signature.parameters else ""
        raise InputError(f"{name}{signature} must take the arguments ({wanted}).{hint}") from None


def _returned(result: Any, shape: tuple[int, ...], what: str) -> Array:
    """What a function returned, as floats, if it has the right shape."""
    array = np.asarray(result)
    if array.dtype.kind not in "iuf" or array.shape != shape:
        described = f"an array of {array.dtype} with shape {array.shape}" if array.ndim else shown(result)
        raise InputError(f"The scheme returned {described}; it must return {what}, shape {shape}.")
    return array.astype(np.float64)


@dataclass(frozen=True)
class Function(Method):
    """step(sde, x, dt, I) or, with `whole_path`, solver(sde, x0, t, I)."""

    function: Callable[..., Any] = field(hash=False)
    calculus: str = "ito"
    whole_path: bool = False
    reads: tuple[Word, ...] | None = None
    """The integrals that it is known to ask for, of each noise. Any other is drawn when it does."""
    one_by_one: bool = False
    """Whether it is a step that is written for floats, and so is called once for each path."""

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
            of_each_noise = [
                tuple(j if letter else 0 for letter in word)
                for j in range(1, equation.noises + 1)
                for word in self.reads
            ]
            return replace(self, reads=tuple(dict.fromkeys([*self.reads, *of_each_noise])))
        noise = _Recorder(Stream(_TRIAL_STEPS * T / steps, _TRIAL_STEPS, paths, seed=0))
        paths = min(paths, BATCH)
        track = Track(noise, _TRIAL_STEPS, T / steps, range(paths))
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            stepper = self.start(equation, x0[:paths], paths, T)
            stepper.advance(track, 0, track.draw(self.words, range(_TRIAL_STEPS)))
        return replace(self, reads=tuple(noise.asked))

    def start(self, equation: Steppable, x0: Array, paths: int, T: float) -> Stepper:
        x = np.broadcast_to(x0, (paths, *x0.shape[1:])).copy()
        stepper = _OneByOneStepper if self.one_by_one else FunctionStepper
        if self.whole_path:
            stepper = _WholePathStepper
        return stepper(self.function, equation, self.calculus, self.words, x)


class _Recorder(Noise):
    """Notes the integrals that are asked of a noise, in the order of asking."""

    def __init__(self, noise: Noise) -> None:
        self.noise = noise
        self.asked: dict[Word, None] = {}

    def tiles(
        self, words: tuple[Word, ...], grid: int, steps: range, paths: range, tick: Tick = no_tick
    ) -> Iterator[Array]:
        self.asked |= dict.fromkeys(words)
        return self.noise.tiles(words, grid, steps, paths, tick)


def _draw_late(track: Track, steps: range, word: Word) -> Array:
    """An integral that the trial did not show, on the same Brownian paths."""
    if first_order(word) >= 2 and track.noise.stream and track.noise.stream.modes <= 2:
        message = (
            f"The scheme first asked for {label(word)} after the run began, so its noise was not made fine enough"
            " for an order above 1.5. Read it in every step, or pass a Brownian with more steps as noise."
        )
        warn(message)
    return np.asarray(track.draw((word,), steps)[0])


class FunctionStepper(Stepper):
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
        self._names_time = takes_time(function, equation.timed)
        self._unit = "one real value" if x.ndim == 1 else "one real state"

    def advance(self, track: Track, first: int, tile: Array) -> Array:
        history = np.empty((tile.shape[1], *self.state.shape))
        draw_late = cache(partial(_draw_late, track, range(first, first + len(history))))

        def fetch(step: int, word: Word) -> Array:
            return np.asarray(draw_late(word)[step])

        for step in range(len(history)):
            rows = dict(zip(self.words, tile[:, step], strict=False))
            I = StepIntegrals(rows, track.h, partial(fetch, step), self.equation.noises)
            t = self.equation.span[0] + track.start + (first + step) * track.h
            time = {"t": t} if self._names_time else {}
            with np.errstate(all="ignore"):
                result = self._step(at_time(self.sde, t), track.h, I, time)
            self.state = _returned(result, self.state.shape, f"{self._unit} a path")
            history[step] = self.state
        return history

    def _step(self, sde: Any, h: float, I: StepIntegrals, time: dict[str, float]) -> Any:
        return self.function(sde, self.state.copy(), h, I, **time)

    def values(self, states: Array) -> Values:
        return Values(states)


class _PathIntegrals(Mapping[Word, float]):
    """The `I` of one path. `of_all` gives an integral for all paths."""

    def __init__(self, I: StepIntegrals, of_all: Callable[[Any], Array], path: int) -> None:
        self._I = I
        self._of_all = of_all
        self._path = path

    def __getitem__(self, key: Any) -> float:
        value: float = self._of_all(key)[self._path]
        return value

    def __iter__(self) -> Iterator[Word]:
        return iter(self._I)

    def __len__(self) -> int:
        return len(self._I)


class _OneByOneStepper(FunctionStepper):
    """Calls a step that is written for floats once for each path."""

    def _step(self, sde: Any, h: float, I: StepIntegrals, time: dict[str, float]) -> Any:
        of_all = cache(I.__getitem__)
        results = []
        for path, x in enumerate(self.state.copy()):
            try:
                results.append(self.function(sde, x, h, _PathIntegrals(I, of_all, path), **time))
            except (ArithmeticError, ValueError) as error:
                if not stands_for_nan(error):
                    raise
                results.append(x * np.nan)
        return results


def stands_for_nan(error: Exception) -> bool:
    """Plain Python raises where NumPy gives inf or NaN. From 3.14 its math module says what input it expected."""
    return isinstance(error, ArithmeticError) or str(error).startswith(("math domain", "expected a "))


class _WholePathStepper(FunctionStepper):
    """Calls function(sde, x0, t, I) once, on all of a track's noise, and hands out the result tile by tile."""

    def advance(self, track: Track, first: int, tile: Array) -> Array:
        if first == 0:
            self._paths = self._solve(track, tile)
        history = self._paths[first : first + tile.shape[1]]
        self.state = history[-1]
        return history

    def _solve(self, track: Track, first_tile: Array) -> Array:
        """The states after each step, shaped (steps, paths) or (…, d)."""
        steps = range(track.steps)
        start = self.equation.span[0] + track.start if self.equation.timed else 0.0
        t = start + track.h * np.arange(track.steps + 1)
        noise = first_tile if first_tile.shape[1] == track.steps else track.draw(self.words, steps)
        rows = {word: values.T for word, values in zip(self.words, noise, strict=False)}
        fetch = cache(lambda word: _draw_late(track, steps, word).T)
        I = StepIntegrals(rows, track.h, fetch, self.equation.noises)
        with np.errstate(all="ignore"):
            result = self.function(self.sde, self.state.copy(), t, I)
        shape = (len(self.state), t.size, *self.state.shape[1:])
        paths = _returned(result, shape, f"{self._unit} for each path and time")
        return paths.swapaxes(0, 1)[1:]
