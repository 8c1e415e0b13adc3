"""What every method declares, and what it offers to the drivers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array, Indices
from litverify._solver.core.assumptions import Breach
from litverify._solver.core.multi_indices import Word
from litverify._solver.core.source import Track
from litverify._solver.equation.equation import Equation


class Values(NamedTuple):
    """States as users see them. y and u are None for a method that uses no transform."""

    x: Array
    y: Array | None = None
    u: Array | None = None
    """The chart's coordinate."""


class Stepper(ABC):
    """Some paths under way. `state` is where they are now: an array whose last axis is the paths."""

    words: tuple[Word, ...]
    state: Array
    unmet: Array = np.zeros(0)
    """For each path that has taken a step which it should have halved, the steps in a unit of time it needed."""
    hits: Array | None = None
    """Shaped (2, paths): how long after the start each was absorbed at an end, or first reached an undeclared one."""

    @abstractmethod
    def advance(self, track: Track, first: int, tile: Array) -> Array:
        """Take the steps of a tile, which starts at step `first` of the track. Returns the state after each."""

    @abstractmethod
    def values(self, states: Array) -> Values:
        """Rows of `advance`, as arrays shaped (steps, paths)."""

    def march(self, track: Track, saved: Indices) -> Iterator[Values]:
        """Take every step of the track. Yields the values after `saved` steps, a few times at once."""
        done = 0
        for tile in track.tiles(self.words):
            history = self.advance(track, done, tile)
            low, high = np.searchsorted(saved, [done, done + len(history)], side="right")
            if high - low == len(history):
                yield self.values(history)
            elif high > low:
                yield self.values(history[saved[low:high] - done - 1])
            done += len(history)


@dataclass(frozen=True)
class Method(ABC):
    """A scheme, whatever the equation."""

    name: str
    order: float | None
    """The strong order under its assumptions; None for a user's function."""

    calculus = "ito"
    whole_path = False
    built_in = True
    """Whether its name says all that it does."""
    compiled = True
    """Whether its steps release the GIL."""
    proved = False
    """Whether the paper proves its order."""
    halves = False
    """Whether it halves a step that is too long."""
    stable = False
    """Whether a start where the equation is stiff does it no harm."""
    stored = 1
    """How many of `Values` a solution keeps: x, then y, and u only where y does not determine it."""

    @property
    def words(self) -> tuple[Word, ...]:
        """The random integrals that it reads, in the order of a tile's first rows."""
        return ((1,),)

    @abstractmethod
    def formula(self, latex: bool) -> str:
        """One step, as text or as LaTeX."""

    @abstractmethod
    def start(self, equation: Equation, x0: Array, paths: int, T: float) -> Stepper:
        """Paths that are to run for a time T, from one start or from one a path."""

    def breaches(self, equation: Equation) -> list[Breach]:
        """Why it does not apply to this equation; empty if it does."""
        return []

    def stiffness(self, equation: Equation) -> float:
        """It is defined only for steps shorter than one over this."""
        return 0.0

    def needs(self, equation: Equation, x: Array, T: float) -> Array:
        """The steps in a unit of time that keep its law right near each x, over a time T. Zero if not known."""
        return np.zeros(x.shape)

    def loosened(self, factor: float) -> "Method":
        """The method that halves only those steps that are `factor` times as long."""
        return self

    def allowing(self, halvings: float) -> "Method":
        """The method that gives up on a path after this many halvings."""
        return self

    def noise_scales(self, equation: Equation, T: float) -> tuple[float, float]:
        """The time scale of its error, and the size of its coefficient of I_(1,1,0). They set how fine its noise is."""
        return T, T**-1.5

    def check_step(self, equation: Equation, x0: Array, h: float, T: float) -> None:  # noqa: B027
        """Refuse steps of length h, from x0 over a time T, if it is not defined for them."""

    def prepared(self, equation: Equation, x0: Array, paths: int, T: float, steps: int) -> "Method":
        """The method, once it is known to be defined on this grid and all that it needs is known."""
        self.check_step(equation, x0, T / steps, T)
        return self


def spread(state: Array, paths: int) -> Array:
    """The state of every path, from that of one start or of one a path."""
    return np.broadcast_to(state, (*state.shape[:-1], paths)).copy()
