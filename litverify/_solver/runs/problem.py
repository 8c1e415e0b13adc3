"""One method on one equation, grid and set of paths, and the batches that workers take of it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from litverify._base.errors import InputError, warn
from litverify._base.inputs import Array, Indices, reals, rounded, shown, whole
from litverify._solver.core.lamperti import HUGE
from litverify._solver.core.source import Noise, Tick, Track
from litverify._solver.core.stepping import Values
from litverify._solver.ends.fates import check_reached
from litverify._solver.equation.equation import Equation
from litverify._solver.equation.far_trouble import is_new_end, refuse_passing
from litverify._solver.halving.control import HALVINGS_A_STEP
from litverify._solver.methods.method import Method
from litverify._solver.runs.brownian import MAX_PATHS, Brownian, stream_of
from litverify._solver.runs.given import Given
from litverify._solver.runs.grid import Grid
from litverify._solver.runs.integrals import Sums
from litverify._solver.runs.noise_resolution import own_noise


def check_start(
    equation: Equation, x0: Any, paths: Any, default: int = 1, on_end: bool = False
) -> tuple[Array, int]:
    """x0 as one value, or one a path; and the number of paths. With `on_end`, some ends may be starts."""
    chart = equation.chart
    start = reals("x0", x0)
    if start.ndim == 2 and start.shape[1] == 1:
        start = start[:, 0]
    if start.ndim > 1 or start.size == 0:
        raise InputError(f"x0 has shape {start.shape}; it must be a number, or one value a path.")
    outside = np.flatnonzero(~chart.contains(start))
    for end in (end for end in chart[:2] if on_end and (start == end).any() and equation.starts_on(end)):
        outside = outside[start.flat[outside] != end]
    if outside.size:
        name = f"x0[{outside[0]}]" if start.ndim else "x0"
        raise InputError(f"{name}={shown(start.flat[outside[0]])} must lie strictly inside domain={chart}.")
    count = start.size if start.size > 1 else default
    if paths is not None:
        count = whole("paths", paths, most=MAX_PATHS)
    if start.size not in (1, count):
        raise InputError(f"x0 holds {start.size} values, but there are {count} paths.")
    return np.array(start, ndmin=1), count


def starts(x0: Array, paths: range) -> Array:
    """The part of a checked x0 that a batch needs."""
    return x0 if len(x0) == 1 else x0[paths.start : paths.stop]


@dataclass(frozen=True, repr=False)
class Pieces:
    """The noise of a run whose steps are not all equal: a `Brownian` from each saved time to the next."""

    pieces: tuple[Brownian, ...]
    grid: Grid

    def __repr__(self) -> str:
        return f"<Brownian paths in {len(self.pieces):,} pieces, seed={self.seed}>"

    @property
    def seed(self) -> int:
        return self.pieces[0].seed

    @property
    def paths(self) -> int:
        return self.pieces[0].paths


@dataclass(frozen=True)
class Problem:
    equation: Equation
    method: Method
    x0: Array
    grid: Grid
    paths: int
    seed: int | None
    """None if the integrals were passed in."""
    given: Any = None
    """The noise that the caller passed in, if any."""

    @cached_property
    def record(self) -> Any:
        """The noise as users see it: the caller's, or else made to suit the method."""
        if self.given is not None:
            return self.given
        assert self.seed is not None
        pieces = [
            own_noise(self.method, self.equation, leg.T, leg.steps, self.paths, self.seed + (k << 128))
            for k, leg in enumerate(self.grid.legs)
        ]
        return Pieces(tuple(pieces), self.grid) if len(pieces) > 1 else pieces[0]

    @cached_property
    def noises(self) -> list[Noise]:
        """One for each leg."""
        if isinstance(self.record, Mapping):
            return [Given(self.record)]
        pieces = self.record.pieces if isinstance(self.record, Pieces) else [self.record]
        return [stream_of(piece) for piece in pieces]

    @property
    def stored(self) -> int:
        """How many of `Values` its solution has. There is no Φ with no noise, or with trouble in the domain."""
        if self.method.transformed and (self.equation.analysis.noiseless or self.equation.whole):
            return 1
        return self.method.stored

    def batch(self, paths: range) -> "Batch":
        legs = []
        start = 0.0
        for noise, leg in zip(self.noises, self.grid.legs, strict=True):
            track = Track(noise.part(paths), leg.steps, leg.T / leg.steps, paths, start=start)
            legs.append((track, leg.saved))
            start += track.h * track.steps
        return Batch(self.equation, self.method, starts(self.x0, paths), self.grid.span, paths, legs)

    def hit_times(self, hits: Array) -> Array:
        """From the batches' `hits`: when each path was absorbed at each end."""
        return np.asarray(self.grid.t0 + np.where(self.absorbing[:, None], hits, np.inf))

    @cached_property
    def absorbing(self) -> Any:
        """For each end, whether its `hits` are absorptions."""
        if not self.method.halves or self.equation.analysis.noiseless:
            return np.full(2, self.method.halves)
        return np.array(self.equation.fates) == "absorb"

    def check_reached(self, counts: Any) -> None:
        """`counts` paths have `hits` at each end, which matters where that is undeclared."""
        for side, count in enumerate(counts):
            how_many = f"{count:,} of {self.paths:,} paths"
            if count and is_new_end(self.equation, side):
                refuse_passing(self.equation, side, how_many)
            if count and not self.absorbing[side]:
                check_reached(self.equation.analysis, side, count / self.paths, how_many)

    def warn_if_unmet(self, unmet: Array) -> None:
        """Say when enough paths ran out of halvings to move the law by more than is promised."""
        if unmet.size > 0.003 * self.paths + min(2, self.paths // 100):
            steps = rounded(self.grid.span * float(unmet.max()) / HALVINGS_A_STEP * 2)
            message = (
                f"{unmet.size:,} of {self.paths:,} paths stayed where the equation is too stiff to halve every "
                f"step, and took implicit ones or none, so their law may be off. "
                f"To pay for them, use steps={steps:.0f}."
            )
            warn(message)


@dataclass
class Batch:
    """Some paths of a problem: all that a worker needs."""

    equation: Equation
    method: Method
    x0: Array
    T: float
    paths: range
    legs: list[tuple[Track, Indices]]
    unmet: Array = field(default_factory=lambda: np.zeros(0))
    """Once it has marched: the stepper's, for the paths that have any."""
    hits: Array = field(default_factory=lambda: np.zeros((2, 0)))
    """Once it has marched: the stepper's, or none."""

    def march(self, tick: Tick, sums: Sums | None = None) -> Iterator[tuple[int, Values]]:
        """The saved values, a few times at once, each lot with the number of its first saved time.

        `sums.latest` holds the integrals at the times of each lot.
        """
        stepper = self.method.start(self.equation, self.x0, len(self.paths), self.T)
        first = stepper.values(stepper.state[None])
        x0 = np.broadcast_to(self.x0, len(self.paths))
        # Next to a multiple root Φ(x0) can pass float64's range. The noise there cannot move x by one bit.
        stuck = np.abs(first.y[0]) >= HUGE if first.y is not None else np.zeros(0, bool)

        def shown_values(values: Values) -> Values:
            if values.y is None or not stuck.any():
                return values
            y = np.where(stuck, np.copysign(np.inf, values.y), values.y)
            return values._replace(x=np.where(stuck, x0, values.x), y=y)

        sums = sums or Sums(self.equation, [], None)
        sums.begin(x0)
        yield 0, shown_values(first._replace(x=x0[None]))
        done = 1
        for track, saved in self.legs:
            for values in sums.march(stepper, track._replace(tick=tick), saved, shown_values):
                yield done, values
                done += len(values.x)
        hits, unmet = stepper.outcome()
        self.unmet = unmet[unmet > 0]
        if hits is not None:
            self.hits = hits
