"""Paths in y that take Itô–Taylor steps from a table, through `lit_kernels`."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from litverify._base.inputs import Array, Indices
from litverify._solver.core.kernel import Bounds, Draws, take
from litverify._solver.core.lamperti import HUGE, Transform
from litverify._solver.core.lookup import Lookup
from litverify._solver.core.multi_indices import Word
from litverify._solver.core.source import CALL, Track
from litverify._solver.core.stepping import Stepper, Values, spread
from litverify._solver.core.stream import Stream

_SAVED = 1 << 16
"""The values that one call saves, at most, so that they are still in the cache when they are turned into x."""
_NO_TILE = np.empty((1, 0, 0))


class TaylorSteps(Stepper):
    """The state is Y. `level` is that of the tables, which rises when a path leaves them."""

    def __init__(self, transform: Transform, words: tuple[Word, ...], x0: Array, paths: int) -> None:
        self.transform, self.words, self.level = transform, words, 0
        self.state = spread(transform.y(transform.chart.u(x0)).clip(-HUGE, HUGE), paths)
        self._ruled: tuple[Track, Lookup, Bounds] | None = None

    @abstractmethod
    def rule(self, track: Track) -> tuple[Lookup, Bounds]:
        """The table of a step on this track, and when the step fails."""

    def mend(self, track: Track, step: int, lanes: Indices, dB: Array, new: Array) -> bool:
        """Write into `new` where the lanes whose step failed do go. False if that takes the next level."""
        return False

    def values(self, states: Array) -> Values:
        return Values(self.transform.x(states.ravel()).reshape(states.shape), states)

    def advance(self, track: Track, first: int, tile: Array) -> Array:
        steps = range(first, first + tile.shape[1])
        return self._take(track, self._room, tile, steps, np.arange(first, steps.stop) + 1)

    @cached_property
    def _room(self) -> Draws:
        """For steps on a given tile, which draw nothing."""
        return Draws.of(Stream(1, 1, 1, 0), ((1,),), 1, 0)

    def march(self, track: Track, saved: Indices) -> Iterator[Values]:
        """The kernel draws its own noise, to the same bits, unless one step's is too much for a call."""
        noise, count = track.noise, len(track.paths)
        draws = (
            Draws.of(noise, self.words, track.steps, track.paths.start) if isinstance(noise, Stream) else None
        )
        if draws is None or not (length := int(CALL / ((draws.plan.cost + 3) * draws.parts * count))):
            yield from super().march(track, saved)
            return
        done = 0
        while done < track.steps:
            some = saved[: max(_SAVED // count, 1)]
            end = min(int(some[-1]) if some.size else track.steps, done + length)
            some = some[: np.searchsorted(some, end, side="right")]
            states = self._take(track, draws, _NO_TILE, range(done, end), some)
            track.tick((end - done) * count)
            done, saved = end, saved[some.size :]
            if some.size:
                yield self.values(states)

    def _take(self, track: Track, draws: Draws, tile: Array, steps: range, saved: Indices) -> Array:
        y, k, flat = self.state, steps.start, np.ascontiguousarray(tile).reshape(len(tile), -1)
        out, new, failed = np.empty((saved.size, y.size)), np.empty(y.size), np.zeros(y.size, bool)
        while True:
            if self._ruled is None or self._ruled[0] is not track:
                self._ruled = track, *self.rule(track)
            _, table, bounds = self._ruled
            k = take(
                table,
                len(self.words),
                bounds,
                draws,
                flat,
                (steps.start, k, steps.stop),
                saved,
                out,
                y,
                new,
                failed,
            )
            if k == steps.stop:
                return out
            lanes, failed[:] = np.flatnonzero(failed), False
            if self.mend(track, k, lanes, tile[0, k - steps.start] if tile.size else y[:0], new):
                y[:], k = new, k + 1
            else:
                self.level, self._ruled = self.transform.next_level(self.level), None
