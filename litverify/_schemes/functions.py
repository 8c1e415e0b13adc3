"""Methods that are plain Python functions, of one step or of whole paths."""

import inspect
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any, ClassVar, TypeVar

import numpy as np

from litverify._base.errors import InputError, LimitError
from litverify._base.inputs import Array, shown
from litverify._equation.sde import SDE
from litverify._noise.multi_indices import MAX_ORDER, Word, check_word, first_order, label, time_integral
from litverify._schemes.stepper import Stepper, Values

_T = TypeVar("_T")
StepFunction = Callable[[SDE, Array, float, Any], Any]


class _Wanted(BaseException):
    """A step function asked for an integral that was not drawn. It must pass the function's own handlers."""

    def __init__(self, word: Word) -> None:
        super().__init__(word)
        self.word = word


def discovering(run: Callable[[tuple[Word, ...]], _T], words: tuple[Word, ...] = ((1,),)) -> _T:
    """run(words), begun again with one more word whenever a step function asks for it."""
    while True:
        try:
            return run(words)
        except _Wanted as wanted:
            words += (wanted.word,)


class StepIntegrals(Mapping[Word, Array]):
    """The `I` of a step function: I[1, 0] holds one value a path."""

    def __init__(self, rows: Mapping[Word, Array], h: float) -> None:
        self._rows, self._h = rows, h

    def __getitem__(self, key: Any) -> Array:
        word = check_word(key)
        if word in self._rows:
            return self._rows[word].copy()
        if 1 not in word:
            return np.full(self._rows[1,].shape, time_integral(word, self._h))
        if 0 not in word:  # Hermite's recurrence
            return (self[1] * self[word[1:]] - self._h * self[word[2:]]) / len(word)
        if first_order(word) > MAX_ORDER:
            raise LimitError(f"{label(word)} lies beyond order {MAX_ORDER:g}, the highest supported.")
        raise _Wanted(word)

    def __iter__(self) -> Iterator[Word]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)


def check_arguments(function: Callable[..., Any], name: str | None, wanted: str) -> None:
    """Refuse a function that cannot take the four arguments `wanted`."""
    try:
        inspect.signature(function).bind(*range(4))
    except ValueError:  # a compiled function may have no signature
        return
    except TypeError:
        raise InputError(f"{name}{inspect.signature(function)} must take the arguments ({wanted}).") from None


def _returned(result: Any, shape: tuple[int, ...], what: str) -> Array:
    new = np.asarray(result)
    if new.dtype.kind not in "iuf" or new.shape != shape:
        found = f"an array of {new.dtype} with shape {new.shape}" if new.ndim else shown(result)
        raise InputError(f"The scheme returned {found}; it must return one real value {what}, shape {shape}.")
    return new.astype(np.float64)


@dataclass(frozen=True)
class Plain(Stepper):
    """The state is X."""

    function: Callable[..., Any]
    asked: tuple[Word, ...]

    compiled: ClassVar[bool] = False

    @property
    def words(self) -> tuple[Word, ...]:
        return self.asked

    def start(self, x0: Array) -> Array:
        return x0

    def advance(self, state: Array, tile: Array) -> Array:
        history = np.empty(tile.shape[1:])
        for step in range(len(history)):
            rows = dict(zip(self.asked, tile[:, step], strict=False))
            with np.errstate(all="ignore"):
                result = self.function(self.sde, state.copy(), self.h, StepIntegrals(rows, self.h))
            state = history[step] = _returned(result, state.shape, "a path")
        return history

    def values(self, states: Array) -> Values:
        return Values(states)


@dataclass(frozen=True)
class Whole(Plain):
    """A solver that takes all of its noise at once."""

    def advance(self, state: Array, tile: Array) -> Array:
        rows = {word: values.T for word, values in zip(self.asked, tile, strict=False)}
        t = self.h * np.arange(tile.shape[1] + 1)
        with np.errstate(all="ignore"):
            result = self.function(self.sde, state.copy(), t, StepIntegrals(rows, self.h))
        return _returned(result, (state.size, t.size), "for each path and time").T[1:]

    def streaming(self, state: Array, tiles: Iterator[Array]) -> Stepper:
        whole = np.concatenate([tile[: len(self.asked)].copy() for tile in tiles], axis=1)
        return _Replay(
            self.sde, self.h, self.steps, self.function, self.asked, iter(self.advance(state, whole))
        )


@dataclass(frozen=True)
class _Replay(Plain):
    history: Iterator[Array]

    def advance(self, state: Array, tile: Array) -> Array:
        return np.array(list(islice(self.history, tile.shape[1])))


def warn_if_lost(x: Array, method: str) -> None:
    """Say when paths have overflowed, or those of a scheme that does not keep the domain have lost their value."""
    if lost := int(np.count_nonzero(~np.isfinite(x))):
        message = (
            f"{method} reached inf or NaN on {lost} of {x.size} paths. Use more steps, or the default method."
        )
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    elif lost := int(np.count_nonzero((x == sys.float_info.max) | (x == -sys.float_info.max))):
        message = f"{lost} of {x.size} paths end beyond the largest float, and x holds that float. y is still right."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
