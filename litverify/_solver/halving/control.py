"""The control that halves any step which is too long, for whatever coefficients it is handed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from litverify._base.errors import AssumptionError, LimitError
from litverify._base.inputs import Array
from litverify._solver.core.kernel import Places
from litverify._solver.core.lamperti import HUGE
from litverify._solver.core.source import Track
from litverify._solver.core.stepper import Control, Failure
from litverify._solver.core.stepping import Outcome, Values
from litverify._solver.core.stream import Stream
from litverify._solver.ends import reachable
from litverify._solver.ends.feller import Finding
from litverify._solver.ends.kernel import ABSORBED
from litverify._solver.halving.bridge import Bridge, bridge
from litverify._solver.halving.interface import Bottom, Coefficients, Limits
from litverify._solver.halving.kernel import LOST, Ledger, Step, Walk, descend, settle_whole

HALVINGS_A_STEP = 64
"""What each step of the grid adds to a path's allowance, so that a run with more steps may cost more."""


class Settings(NamedTuple):
    """How strict the halving is."""

    looseness: float = 1.0
    """Steps are this many times as long as `step_size` allows."""
    longest: float = math.inf
    """A longer step is halved in any case."""
    allowance: float = 2**22
    """The halvings that a path starts with. That bounds the time of one which stays where H is very stiff."""


class Halving(Control):
    """`findings` are those of Feller's test, at the lower end in x and at the upper."""

    def __init__(
        self, coefficients: Coefficients, settings: Settings, findings: Sequence[Finding], paths: int
    ) -> None:
        super().__init__(coefficients.transform, coefficients.order)
        self.coefficients = coefficients
        self.settings = settings
        self.ledger = Ledger.of(paths)
        self._findings = findings
        self._x_order = int(self.transform.sign)
        self._track: Track | None = None
        self._allowance = settings.allowance
        self._walk: tuple[Bridge, Walk] | None = None

    def enter(self, x0: Array, paths: int) -> Array:
        ends = self.coefficients.ends
        y = super().enter(reachable.within_tables(ends, x0), paths)
        for end in ends:
            distance = np.broadcast_to(np.abs(x0 - end.x), paths)
            beside = distance < end.distance
            y[beside] = end.entered(distance[beside])
            self.ledger.hits[end.y_side, beside & (np.abs(y) == ABSORBED)] = 0
        overflowed = (np.abs(y) == HUGE) & np.isinf(self.ledger.hits).all(axis=0)
        for y_side, far in enumerate((overflowed & (y < 0), overflowed & (y > 0))):
            if far.any():
                self._check_far(float(np.broadcast_to(x0, paths)[far][0]), y_side)
        return y

    def _check_far(self, x0: float, y_side: int) -> None:
        """A start whose y overflows can be followed only if the coefficients level off on the way there."""
        level = 0
        while not (tables := self.coefficients.tables(level, True)).table.closed[y_side]:
            level = self.transform.next_level(level)
        if tables.walls[y_side]:
            raise LimitError(f"x0={x0:g} lies where Φ overflows, and f or g cannot be tabulated.")

    def values(self, states: Array) -> Values:
        ends = self.coefficients.ends
        return reachable.values(ends, states) if ends else super().values(states)

    def outcome(self) -> Outcome:
        hits = self.ledger.hits[:: self._x_order] if self.coefficients.ends else None
        return Outcome(hits, self.ledger.unmet)

    def rule(self, track: Track, level: int) -> object:
        if self._track is not None and track != self._track:
            self._allowance = self._allowed(self._track, self._track.steps)
            self._walk = None
        self._track = track
        self._limits = self._limits_on(track, level)
        self._parts = self.coefficients.parts(track, level, self._limits)
        return self._parts.rule

    def _limits_on(self, track: Track, level: int) -> Limits:
        halving = track.noise.stream is not None
        table, walls = self.coefficients.tables(level, halving)
        period = self.coefficients.period
        low, high = table.edges[[0, -1]].tolist()
        # Past a closed side that is no wall, the coefficients keep their last values.
        if period or (table.closed[0] and not walls[0]):
            low = -math.inf
        if period or (table.closed[1] and not walls[1]):
            high = math.inf
        looseness, longest, _ = self.settings
        lower, upper = [self._bottom(side, min(track.h, longest) * looseness**2) for side in (0, 1)][
            :: self._x_order
        ]
        can_reach = bool(self.coefficients.ends)
        looseness = looseness if halving else 1.0
        return Limits(track.h, looseness, longest, low, high, table.closed, (lower, upper), can_reach, period)

    def _bottom(self, side: int, h: float) -> Bottom:
        """A reachable end has steps of its own."""
        if not self.transform.finite[side] or any(end.side == side for end in self.coefficients.ends):
            return Bottom(math.nan, 0.0)
        layer = self.coefficients.boundary_layer(side)
        return Bottom(layer.y, layer.shortest(h))

    def _allowed(self, track: Track, steps: int) -> float:
        """The halvings that a path may have had after this many steps. Those that `longest` asks for are free."""
        return self._allowance + steps * (HALVINGS_A_STEP + 2 * track.h / self.settings.longest)

    def retake(self, track: Track, failure: Failure) -> bool:
        stream = track.noise.stream
        return self._halve(track, stream, failure) if stream else self._settle(track, failure)

    def _settle(self, track: Track, failure: Failure) -> bool:
        """Integrals that were passed in cannot be halved."""
        lanes = failure.lanes
        old = failure.old[lanes]
        if any(end.is_near(old, self.coefficients.speed * track.h).any() for end in self.coefficients.ends):
            raise AssumptionError(
                "Paths come near an end that they can reach, where integrals that are passed in do not settle "
                "the step. Give a seed, or a Brownian, in their place."
            )
        new = failure.new[lanes]
        start = track.start + failure.step * track.h
        places = Places.of(lanes.size)
        settled = settle_whole(
            self._parts.coefficients, self._limits, places, start, failure.dB[lanes], old, new
        )
        failure.new[lanes] = new
        return settled

    def _halve(self, track: Track, stream: Stream, failure: Failure) -> bool:
        if self._walk is None:
            halves = bridge(stream, self.coefficients.words, track.steps)
            self._walk = halves, Walk.of(halves, failure.old.size)
        halves, walk = self._walk
        ledger = self.ledger
        before = [ledger.halvings.copy(), ledger.unmet.copy(), ledger.hits.copy()]
        start = track.start + failure.step * track.h
        step = Step(failure.step, start, track.paths.start, self._allowed(track, failure.step + 1))
        _, coefficients, ends = self._parts

        y = failure.new
        y[failure.lanes] = failure.old[failure.lanes]
        walk.begin(failure.lanes, halves.parts)
        depth = 1
        while (depth := descend(coefficients, ends, self._limits, halves, walk, ledger, step, depth, y)) > 0:
            if depth == len(walk.frames):
                walk = walk.deeper()
                self._walk = halves, walk
            track.tick(0)

        for end, visited in zip(self._findings, ledger.bottomed[:: self._x_order], strict=True):
            if visited and end.reachable is None:  # it matters only now that paths go there
                raise AssumptionError(f"{end.text} Paths come too near it for that to be left open.")
        if depth == LOST:
            ledger.halvings[:], ledger.unmet[:], ledger.hits[:] = before
        return depth != LOST
