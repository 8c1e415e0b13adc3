"""What every source of noise offers: iterated integrals in tiles, which are arrays shaped (words, steps, paths)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.core.multi_indices import Word

if TYPE_CHECKING:
    from litverify._solver.core.stream import Stream

TILE = 1 << 17
"""Path-steps in a tile: enough to hide the cost of a call, few enough to stay in the processor's cache."""
CALL = 5e7
"""Nanoseconds in one compiled call, at most: Ctrl-C waits for it."""

Tick = Callable[[float], None]
"""Called with the path-steps done since its last call. It raises to stop the work."""


def no_tick(done: float) -> None:
    """For work that nobody watches."""


class Noise(ABC):
    """Brownian paths, known through their iterated integrals."""

    @abstractmethod
    def tiles(
        self, words: tuple[Word, ...], grid: int, steps: range, paths: range, tick: Tick = no_tick
    ) -> Iterator[Array]:
        """These steps of a grid of `grid` steps. The first rows hold `words`. A tile may overwrite the one before."""

    @property
    def stream(self) -> "Stream | None":
        """Itself, if it is drawn from a seed. Only then can a kernel draw it, or look inside a step."""
        return None

    def part(self, paths: range) -> "Noise":
        """As much as a worker needs for these paths, which keep their numbers."""
        return self


class Track(NamedTuple):
    """The noise of some paths, on a grid of `steps` steps of length h."""

    noise: Noise
    steps: int
    h: float
    paths: range
    tick: Tick = no_tick
    start: float = 0.0
    """How long after the start of the run its first step begins."""

    def tiles(self, words: tuple[Word, ...]) -> Iterator[Array]:
        """Every step, in order."""
        return self.noise.tiles(words, self.steps, range(self.steps), self.paths, self.tick)

    def draw(self, words: tuple[Word, ...], steps: range) -> Array:
        """Some steps, as one tile."""
        tiles = self.noise.tiles(words, self.steps, steps, self.paths)
        return np.concatenate([tile[: len(words)].copy() for tile in tiles], axis=1)
