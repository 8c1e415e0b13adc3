"""Brownian paths that are recomputed from their seed whenever they are needed."""

import secrets
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np

from litverify._base.compiled import aligned
from litverify._base.errors import InputError
from litverify._base.inputs import Array, check_size, positive, shown, whole
from litverify._noise import iterated, normals
from litverify._noise.moments import TRAPEZOID, mean_square_error
from litverify._noise.multi_indices import Word, check_order, hierarchy, random_words, time_integral, weight

MAX_STEPS = 10**12
MAX_PATHS = 10**12
MAX_MODES = 256
TILE = 1 << 17
"""Path-steps in a tile: enough to hide the cost of a call, few enough to stay in the processor's cache."""
CALL = 5e7
"""Nanoseconds in one compiled call, at most: Ctrl-C waits for it."""
_RULES = ("legendre", "trapezoid")

Tick = Callable[[float], None]
"""Called with the path-steps done since its last call. It raises to stop the work."""


def no_tick(done: float) -> None:
    """For work that nobody watches."""


def check_seed(seed: Any) -> int:
    """The seed given, or a fresh one that JSON can hold."""
    return secrets.randbits(48) if seed is None else whole("seed", seed, 0)


class Integrals(dict[Word, Array]):
    """{multi-index: (paths, steps) array}, with the error of each integral."""

    def __init__(self, values: dict[Word, Array], errors: Callable[[], dict[Word, float]]) -> None:
        super().__init__(values)
        self._errors = errors

    @cached_property
    def mean_square_error(self) -> dict[Word, float]:
        """E[(I_α − its estimate)²] on one step, for each multi-index. It is 0 for an exact integral."""
        return self._errors()


@dataclass(frozen=True, init=False)
class Brownian:
    """`paths` Brownian paths over a time T, each known through `modes` normals on each of `steps` steps.

    Each iterated integral is its conditional mean given those normals, which is the best that they allow.
    ΔB is exact; with two modes so is I_(1,0). Nothing is stored, and a path depends only on the seed and its
    number. More modes refine the same paths.

    With rule="trapezoid", I_(1,1,0) follows the paper instead: the trapezoidal rule on this object's grid.
    """

    T: float
    steps: int
    paths: int
    seed: int
    modes: int
    rule: str

    def __init__(
        self,
        T: float,
        steps: int,
        paths: int = 1,
        seed: int | None = None,
        modes: int = 4,
        rule: str = "legendre",
    ) -> None:
        if rule not in _RULES:
            raise InputError(f"rule={shown(rule)} must be 'legendre' or 'trapezoid'.")
        vars(self).update(
            T=positive("T", T),
            steps=whole("steps", steps, most=MAX_STEPS),
            paths=whole("paths", paths, most=MAX_PATHS),
            seed=check_seed(seed),
            modes=whole("modes", modes, most=MAX_MODES),
            rule=rule,
        )
        if not 1e-60 <= self.T / self.steps <= 1e30:
            raise InputError(f"T={self.T:g} in {self.steps} steps: a step must lie between 1e-60 and 1e30.")

    def integrals(self, steps: int | None = None, order: float = 2) -> Integrals:
        """I_α for all of A_order, on this grid or on one of `steps` steps that divides it."""
        steps, words = self._check_steps(steps), hierarchy(check_order(order))
        check_size(
            len(words) * steps * self.paths,
            f"{len(words)} integrals, paths={self.paths} and steps={steps}",
            "Ask for fewer.",
        )
        drawn = random_words(words)
        values = np.empty((len(drawn), steps, self.paths))
        for first in range(0, self.paths, TILE):
            paths, done = range(first, min(first + TILE, self.paths)), 0
            for tile in self._tiles(drawn, steps, paths):
                values[:, done : done + tile.shape[1], paths.start : paths.stop] = tile[: len(drawn)]
                done += tile.shape[1]
        shape, h = (steps, self.paths), self.T / steps
        found = {w: values[drawn.index(w)] if 1 in w else np.full(shape, time_integral(w, h)) for w in words}
        return Integrals(
            {w: value.T for w, value in found.items()}, partial(self.mean_square_error, steps, order)
        )

    def mean_square_error(self, steps: int | None = None, order: float = 2) -> dict[Word, float]:
        """The exact mean-square error of each integral that `integrals` gives, without drawing any."""
        steps = self._check_steps(steps)
        parts, words = self.steps // steps, hierarchy(check_order(order))
        errors = {word: mean_square_error(word, self.modes, parts) for word in words}
        if self.rule == "trapezoid" and (1, 1, 0) in errors:
            errors[1, 1, 0] = Fraction(1, 24 * parts**2)
        return {word: float(error) * (self.T / steps) ** weight(word) for word, error in errors.items()}

    @property
    def _key(self) -> tuple[np.uint64, np.uint64]:
        return normals.key(self.seed)

    def _check_steps(self, steps: int | None) -> int:
        steps = self.steps if steps is None else whole("steps", steps)
        if self.steps % steps:
            raise InputError(f"steps={steps} does not divide the noise's {self.steps} steps.")
        return steps

    def _rows(self, words: tuple[Word, ...], closed: bool) -> tuple[Word, ...]:
        """What the rows of a tile hold: the words asked for, then any that Chen's lemma needs."""
        if self.rule == "trapezoid":
            words = tuple((1, 1, TRAPEZOID) if word == (1, 1, 0) else word for word in words)
        return iterated.closure(words) if closed else words

    def _plan(self, words: tuple[Word, ...], steps: int, closed: bool = False) -> iterated.Plan:
        joined = steps < self.steps
        return iterated.plan(self._rows(words, closed or joined), self.modes, self.T / self.steps, joined)

    def _tiles(
        self, words: tuple[Word, ...], steps: int, paths: range, tick: Tick = no_tick, closed: bool = False
    ) -> Iterator[Array]:
        """The integrals on a grid of `steps` steps, tile after tile. Each tile overwrites the one before."""
        parts, plan, count = self.steps // steps, self._plan(words, steps, closed), len(paths)
        rows = len(self._rows(words, closed or parts > 1))
        lanes = min(TILE * 4 / max(rows, 4), max(256, CALL / (plan.cost * parts)))
        length = min(steps, max(1, int(lanes) // count))
        stride = max(1, int(CALL / (plan.cost * length * count)))
        # A full-sized block, whose unused part is never touched, keeps malloc from returning the pages of each
        # batch to the system. Faulting them in again would cost a quarter of a step.
        buffer = aligned(max(rows * length * count, 4 * TILE))
        for step in range(0, steps, length):
            tile = buffer[: rows * min(length, steps - step) * count].reshape(rows, -1)
            for begin in range(0, parts, stride):
                end = min(begin + stride, parts)
                iterated.fill(plan, *self._key, paths.start, count, step, parts, begin, end, tile)
                tick(tile.shape[1] * (end - begin) / parts)
            yield tile.reshape(rows, -1, count)
