"""Paths under way, whatever their method."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array, Indices
from litverify._solver.core.multi_indices import Word
from litverify._solver.core.source import Track


class Values(NamedTuple):
    """States as users see them. y and u are None for a method that uses no transform."""

    x: Array
    y: Array | None = None
    u: Array | None = None
    """The chart's coordinate."""


class Outcome(NamedTuple):
    """What has befallen some paths, apart from where they are."""

    hits: Array | None = None
    """Shaped (2, paths): how long after the start each was stopped at the lower end, and at the upper."""
    unmet: Array = np.zeros(0)
    """For each path that has taken too long a step, the steps in a unit of time that it needed. Else 0."""


class Stepper(ABC):
    """Some paths under way. `state` is where they are now: an array whose last axis is the paths."""

    words: tuple[Word, ...]
    state: Array

    @abstractmethod
    def advance(self, track: Track, first: int, tile: Array) -> Array:
        """Take the steps of a tile, which starts at step `first` of the track. Returns the state after each."""

    @abstractmethod
    def values(self, states: Array) -> Values:
        """Rows of `advance`, as arrays shaped (steps, paths)."""

    def outcome(self) -> Outcome:
        """So far."""
        return Outcome()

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


def spread(state: Array, paths: int) -> Array:
    """The state of every path, from that of one start or of one a path."""
    return np.broadcast_to(state, (*state.shape[:-1], paths)).copy()
