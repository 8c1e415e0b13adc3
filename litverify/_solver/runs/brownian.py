"""`Brownian`: paths that are known through their iterated integrals, on any grid that divides theirs."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np

from litverify._base.errors import InputError, LimitError
from litverify._base.inputs import Array, check_size, positive, shown, whole
from litverify._solver.core.moments import MAX_MODES, mean_square_error
from litverify._solver.core.multi_indices import (
    MAX_NOISES,
    Word,
    check_order,
    hierarchy,
    random_words,
    time_integral,
    weight,
)
from litverify._solver.core.source import TILE
from litverify._solver.core.stream import Stream

MAX_STEPS = 10**12
MAX_PATHS = 10**12
_RULES = ("legendre", "trapezoid")
_SEED_BITS = 48
"""A reader of JSON may hold numbers as floats, which are exact to 53 bits."""
_SHORTEST_STEP = 1e-60
_LONGEST_STEP = 1e30
"""Between these, the powers of a step by which its integrals are scaled neither underflow nor overflow."""


def check_seed(seed: Any) -> int:
    """The seed given, or a fresh one that JSON can hold."""
    return secrets.randbits(_SEED_BITS) if seed is None else whole("seed", seed, 0)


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

    With several `noises`, multi-indices have the letters 0 to that number, and I_(1,2) − I_(2,1) is twice a Lévy
    area. The first noise is the one that the same seed gives alone.
    """

    T: float
    steps: int
    paths: int
    seed: int
    modes: int
    rule: str
    noises: int

    def __init__(
        self,
        T: float,
        steps: int,
        paths: int = 1,
        seed: int | None = None,
        modes: int = 4,
        rule: str = "legendre",
        *,
        noises: int = 1,
    ) -> None:
        if rule not in _RULES:
            raise InputError(f"rule={shown(rule)} must be 'legendre' or 'trapezoid'.")
        object.__setattr__(self, "T", positive("T", T))
        object.__setattr__(self, "steps", whole("steps", steps, most=MAX_STEPS))
        object.__setattr__(self, "paths", whole("paths", paths, most=MAX_PATHS))
        object.__setattr__(self, "seed", check_seed(seed))
        object.__setattr__(self, "modes", whole("modes", modes, most=MAX_MODES))
        object.__setattr__(self, "rule", rule)
        object.__setattr__(self, "noises", whole("noises", noises, most=MAX_NOISES))
        if rule == "trapezoid" and self.noises > 1:
            raise InputError(f"rule='trapezoid' is for one noise, not noises={self.noises}.")
        if not _SHORTEST_STEP <= self.T / self.steps <= _LONGEST_STEP:
            raise InputError(f"T={self.T:g} in {self.steps} steps: a step must lie between 1e-60 and 1e30.")

    def integrals(self, steps: int | None = None, order: float = 2) -> Integrals:
        """I_α for all of A_order, on this grid or on one of `steps` steps that divides it."""
        stream = stream_of(self)
        steps = stream.check_grid(steps)
        words = self._words(order)
        check_size(
            len(words) * steps * self.paths,
            f"{len(words)} integrals, paths={self.paths} and steps={steps}",
            "Ask for fewer.",
        )
        drawn = random_words(words)
        values = np.empty((len(drawn), steps, self.paths))
        for first in range(0, self.paths, TILE):
            paths = range(first, min(first + TILE, self.paths))
            done = 0
            for tile in stream.tiles(drawn, steps, range(steps), paths):
                values[:, done : done + tile.shape[1], paths.start : paths.stop] = tile[: len(drawn)]
                done += tile.shape[1]
        integrals = {}
        for word in words:
            if any(word):
                integrals[word] = values[drawn.index(word)].T
            else:
                integrals[word] = np.full((steps, self.paths), time_integral(word, self.T / steps)).T
        return Integrals(integrals, partial(self.mean_square_error, steps, order))

    def _words(self, order: float) -> tuple[Word, ...]:
        if check_order(order) > 2 and self.noises > 1:
            raise LimitError(f"order={order:g} is above 2, the highest for several noises.")
        return hierarchy(check_order(order), self.noises)

    def mean_square_error(self, steps: int | None = None, order: float = 2) -> dict[Word, float]:
        """The exact mean-square error of each integral that `integrals` gives, without drawing any."""
        steps = stream_of(self).check_grid(steps)
        parts = self.steps // steps
        errors = {word: mean_square_error(word, self.modes, parts) for word in self._words(order)}
        if self.rule == "trapezoid" and (1, 1, 0) in errors:
            errors[1, 1, 0] = Fraction(1, 24 * parts**2)
        # Those are for a step of length 1. E[I_α²] scales as h^weight(α), and so does the error.
        h = self.T / steps
        return {word: float(error) * h ** weight(word) for word, error in errors.items()}


def stream_of(noise: Brownian) -> Stream:
    """The same paths, as the inner code reads them."""
    return Stream(noise.T, noise.steps, noise.paths, noise.seed, noise.modes, noise.rule)
