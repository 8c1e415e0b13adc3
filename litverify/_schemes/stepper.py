"""What every method offers to the drivers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from litverify._base.inputs import Array
from litverify._equation.sde import SDE
from litverify._noise.multi_indices import Word


class Values(NamedTuple):
    """States as users see them. y and u are None for a method that uses no transform."""

    x: Array
    y: Array | None = None
    u: Array | None = None
    """The chart's coordinate."""


@dataclass(frozen=True)
class Stepper(ABC):
    """A method on one equation and one grid. Its state is an array whose last axis is the paths."""

    sde: SDE
    h: float
    steps: int

    compiled: ClassVar[bool] = True
    stored: ClassVar[int] = 1
    """How many of `Values` a solution keeps: x, then y, and u only where y does not determine it."""

    @property
    @abstractmethod
    def words(self) -> tuple[Word, ...]:
        """The random integrals that it reads, in the order of a tile's first rows."""

    @abstractmethod
    def start(self, x0: Array) -> Array:
        """The state at x0."""

    @abstractmethod
    def advance(self, state: Array, tile: Array) -> Array:
        """The state after each of the tile's steps, along a new first axis."""

    @abstractmethod
    def values(self, states: Array) -> Values:
        """Rows of `advance`, as arrays shaped (steps, paths)."""

    def streaming(self, state: Array, tiles: Iterator[Array]) -> "Stepper":
        """What will `advance` these paths tile by tile. Only a whole-path solver reads the tiles ahead."""
        return self
