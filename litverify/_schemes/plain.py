"""Methods that are plain Python step functions: the user's, and the paper's comparison schemes."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np

from litverify._equation.sde import SDE
from litverify._errors import InputError, LimitError
from litverify._inputs import Array, shown
from litverify._noise.words import MAX_ORDER, Word, check_word, first_order, label, time_integral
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


def take_step(function: StepFunction, sde: SDE, x: Array, h: float, rows: Mapping[Word, Array]) -> Array:
    """Call a step function once, and check what it returns."""
    with np.errstate(all="ignore"):
        result = function(sde, x.copy(), h, StepIntegrals(rows, h))
    new = np.asarray(result)
    if new.dtype.kind not in "iuf" or new.shape != x.shape:
        what = f"an array of {new.dtype} with shape {new.shape}" if new.ndim else shown(result)
        raise InputError(
            f"The step function returned {what}; it must return one real value a path, shape {x.shape}."
        )
    return new.astype(np.float64, copy=False)


@dataclass(frozen=True)
class Plain(Stepper):
    """The state is X."""

    function: StepFunction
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
            state = history[step] = take_step(self.function, self.sde, state, self.h, rows)
        return history

    def values(self, states: Array) -> Values:
        return Values(states)


def warn_if_lost(x: Array, method: str) -> None:
    """Say when paths of a scheme that does not keep the domain have overflowed or lost their value."""
    if lost := int(np.count_nonzero(~np.isfinite(x))):
        message = (
            f"{method} reached inf or NaN on {lost} of {x.size} paths. Use more steps, or the default method."
        )
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def euler(sde: SDE, x: Array, dt: float, I: StepIntegrals) -> Array:
    """Euler–Maruyama."""
    return x + sde.f(x) * dt + sde.g(x) * I[1]


def tamed(steps: int, sde: SDE, x: Array, dt: float, I: StepIntegrals) -> Array:
    """The tamed Euler scheme. The paper tames by the number of steps, not by their length."""
    f, g = sde.f(x), sde.g(x)
    return x + (f * dt + g * I[1]) / (1 + (np.abs(f) + g * g) / math.sqrt(steps))


def semi_implicit(sde: SDE, x: Array, dt: float, I: StepIntegrals) -> Array:
    """Solves z − dt·f(z) = x + g(x)ΔB, for the root that the drift leads to from the right-hand side."""
    target = x + sde.g(x) * I[1]
    z, stride = target.copy(), 1e-3 * (1 + np.abs(target))
    low, high, move = (np.full(z.shape, value) for value in (-np.inf, np.inf, np.inf))
    active = np.flatnonzero(np.isfinite(z))
    for _ in range(1500):
        if not active.size:
            break
        at = z[active]
        residual = at - target[active] - dt * sde.f(at)
        a = low[active] = np.where(residual < 0, at, low[active])
        b = high[active] = np.where(residual > 0, at, high[active])
        newton = at - residual / (1 - dt * sde.f(at, derivative=1))
        size = np.abs(newton - at)
        done = (size <= 1e-14 * (np.abs(at) + np.abs(target[active]))) | (b - a <= 1e-15 * np.abs(at))
        # Where Newton's step leaves the bracket or stops shrinking, halve the bracket, or search for one.
        search = np.where(np.isfinite(b - a), (a + b) / 2, at - np.sign(residual) * stride[active])
        z[active] = np.where(((newton > a) & (newton < b) & (size < move[active] / 2)) | done, newton, search)
        z[active[~np.isfinite(residual)]] = np.nan
        move[active], stride[active] = np.abs(z[active] - at), 2 * stride[active]
        active = active[~done & np.isfinite(z[active])]
    z[active] = np.nan
    return z
