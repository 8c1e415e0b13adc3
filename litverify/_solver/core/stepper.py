"""Paths in y that take Itô–Taylor steps in the kernel, under a control that they are handed."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from litverify._base.inputs import Array, Indices
from litverify._solver.core.coefficients import coefficient_table, lit_words, step_table
from litverify._solver.core.kernel import Draws, Tabled, take
from litverify._solver.core.lamperti import HUGE, Transform
from litverify._solver.core.multi_indices import Word
from litverify._solver.core.source import CALL, Track
from litverify._solver.core.stepping import Outcome, Stepper, Values
from litverify._solver.core.stream import Stream

_SAVED = 1 << 16
"""The values that one call saves, at most, so that they are still in the cache when they are turned into x."""
_STEP_COST = 3
"""Roughly the nanoseconds that a step adds to those of its noise."""
_NO_TILE = np.empty((1, 0, 0))


class Failure(NamedTuple):
    """A step of the grid that failed for the paths in `lanes`."""

    step: int
    lanes: Indices
    old: Array
    new: Array
    """Every path's state before it, and after the attempt."""
    dB: Array
    """Its increments. Empty if the kernel drew them itself."""


class Control:
    """What `TaylorSteps` asks of the layers above it. This one is the paper's scheme, whose steps are fixed."""

    def __init__(self, transform: Transform, order: float) -> None:
        self.transform = transform
        self.order = order

    def enter(self, x0: Array, paths: int) -> Array:
        """Y for each path, from one start or from one a path."""
        y = self.transform.y(self.transform.chart.u(x0)).clip(-HUGE, HUGE)
        return np.broadcast_to(y, paths).copy()

    def rule(self, track: Track, level: int) -> Any:
        """The named tuple by which `take` steps along this track, with the tables of this level."""
        table = step_table(coefficient_table(self.transform, self.order, level), self.order, track.h)
        return Tabled(table, len(lit_words(self.order)), self.transform.period)

    def retake(self, track: Track, failure: Failure) -> bool:
        """Write into `failure.new` where its lanes do go. False if that takes the next level of tables."""
        return False

    def values(self, states: Array) -> Values:
        """States as users see them."""
        return Values(self.transform.x(states.ravel()).reshape(states.shape), states)

    def outcome(self) -> Outcome:
        """What has befallen the paths so far."""
        return Outcome()


class TaylorSteps(Stepper):
    """The state is Y. `level` is that of the tables, which rises when a path leaves them."""

    def __init__(self, control: Control, x0: Array, paths: int) -> None:
        self.control = control
        self.words: tuple[Word, ...] = lit_words(control.order)
        self.state = control.enter(x0, paths)
        self.level = 0
        self._ruled: Track | None = None
        self._rule: Any = None

    def values(self, states: Array) -> Values:
        return self.control.values(states)

    def outcome(self) -> Outcome:
        return self.control.outcome()

    def advance(self, track: Track, first: int, tile: Array) -> Array:
        steps = range(first, first + tile.shape[1])
        return self._take(track, self._room, tile, steps, np.arange(first, steps.stop) + 1)

    @cached_property
    def _room(self) -> Draws:
        """For steps on a given tile, which draw nothing."""
        return Draws.of(Stream(1, 1, 1, 0), ((1,),), 1, 0)

    def march(self, track: Track, saved: Indices) -> Iterator[Values]:
        """The kernel draws its own noise, to the same bits, unless one step's is too much for a call."""
        stream = track.noise.stream
        count = len(track.paths)
        steps_a_call = 0
        if stream:
            draws = Draws.of(stream, self.words, track.steps, track.paths.start)
            steps_a_call = int(CALL / ((draws.plan.cost + _STEP_COST) * draws.parts * count))
        if not steps_a_call:
            yield from super().march(track, saved)
            return
        done = 0
        while done < track.steps:
            rows = saved[: max(_SAVED // count, 1)]
            end = min(int(rows[-1]) if rows.size else track.steps, done + steps_a_call)
            rows = rows[: np.searchsorted(rows, end, side="right")]
            states = self._take(track, draws, _NO_TILE, range(done, end), rows)
            track.tick((end - done) * count)
            done = end
            saved = saved[rows.size :]
            if rows.size:
                yield self.values(states)

    def _take(self, track: Track, draws: Draws, tile: Array, steps: range, saved: Indices) -> Array:
        """Some steps, each retaken for the paths that fail it. Returns Y after each number of steps in `saved`."""
        y = self.state
        flat = np.ascontiguousarray(tile).reshape(len(tile), -1)
        out = np.empty((saved.size, y.size))
        new = np.empty(y.size)
        failed = np.zeros(y.size, bool)
        k = steps.start
        while True:
            if self._ruled is not track:
                self._rule = self.control.rule(track, self.level)
                self._ruled = track
            k = take(self._rule, draws, flat, (steps.start, k, steps.stop), saved, out, y, new, failed)
            if k == steps.stop:
                return out
            dB = tile[0, k - steps.start] if tile.size else y[:0]
            failure = Failure(k, np.flatnonzero(failed), y, new, dB)
            failed[:] = False
            if self.control.retake(track, failure):
                y[:] = new
                k += 1
            else:
                self.level = self.control.transform.next_level(self.level)
                self._ruled = None
