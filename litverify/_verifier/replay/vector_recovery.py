"""A seeded solver for systems tells its own noise.

On dX = dB its path is B. On dX = dBⁱ, dY = X dBʲ it shows I_(i,j), and with dY = X dt it shows I_(i,0). A right solver
draws more for its areas as dt shrinks, so the noise of each run is read at that run's own dt.
"""

import math
from functools import cache, cached_property
from itertools import combinations

import numpy as np

from litverify._base.inputs import Array
from litverify._expressions.graph import ZERO, Expr, constant, variable
from litverify._solver.core.multi_indices import Word
from litverify._systems.vector import VectorEquation
from litverify._verifier.replay.reading import (
    OVER_ROUNDING,
    READABLE,
    Draw,
    H,
    Reading,
    beyond_increments,
    power_of,
)
from litverify._verifier.replay.solver_calls import Solver


class VectorRecovery(Reading):
    """From runs on systems of this shape that start at `centre` and move by about `reach` in a step."""

    with_dt = True

    def __init__(self, solver: Solver, shape: VectorEquation, centre: Array, reach: float, seed: int) -> None:
        self.solver = solver
        self.centre = centre
        self.reach = reach
        self.seed = seed
        self.d = shape.d
        self.noises = shape.noises
        self._shape = shape
        self._system = cache(self._new_system)
        self._forget_runs()

    def _forget_runs(self) -> None:
        self._increments = cache(self._new_increments)
        self._double = cache(self._integral)

    def _new_system(self, *pairs: tuple[tuple[int, int], Expr]) -> VectorEquation:
        entries = dict(pairs)
        rows = [[entries.get((c, j), ZERO) for j in range(self.noises + 1)] for c in range(self.d)]
        return VectorEquation.of([row[0] for row in rows], [row[1:] for row in rows], self._shape.states)

    def _run(self, entries: dict[tuple[int, int], Expr], draw: Draw) -> Array:
        """X − centre in units of `reach`, shaped (d, steps + 1, count). Column 0 of the entries is the drift."""
        equation = self._system(*entries.items())
        try:
            x = self.solver(equation, tuple(self.centre.tolist()), *draw)
        except Exception as error:
            error.add_note(f"To read its noise, it was run on another system: {equation}.")
            raise
        return np.asarray((x - self.centre).T / self.reach)

    def increments(self, draw: Draw) -> Array:
        return self._increments(draw)

    def _new_increments(self, draw: Draw) -> Array:
        unit = constant(self.reach / math.sqrt(draw.h))
        lots = []
        for first in range(0, self.noises, self.d):
            some = range(min(self.d, self.noises - first))
            lots.append(self._run({(c, first + c + 1): unit for c in some}, draw)[: len(some)])
        return np.diff(np.vstack(lots), axis=1)

    def _integral(self, word: Word, draw: Draw) -> Array:
        """Its I_(i,j) or I_(i,0), scaled to a step of length 1."""
        i, j = word
        source = (i - 1) % self.d
        target = i % self.d
        root = math.sqrt(draw.h)
        moved = (variable(source) - constant(float(self.centre[source]))) / constant(root if j else draw.h)
        x = self._run({(source, i): constant(self.reach / root), (target, j): moved}, draw)
        return np.asarray(
            np.diff(x[target], axis=0) - x[source, :-1] * (self.increments(draw)[j - 1] if j else 1)
        )

    def areas(self, draw: Draw) -> dict[Word, Array]:
        dB = self.increments(draw)
        pairs = combinations(range(1, self.noises + 1), 2)
        return {(i, j): self._double((i, j), draw) - dB[i - 1] * dB[j - 1] / 2 for i, j in pairs}

    def second_modes(self, draw: Draw) -> Array:
        own = np.array([self._double((j, 0), draw) for j in range(1, self.noises + 1)])
        return np.asarray(math.sqrt(12) * (own - self.increments(draw) / 2))

    @cached_property
    def _twin(self) -> "VectorRecovery":
        return VectorRecovery(self.solver, self._shape, self.centre, 0.7 * self.reach, self.seed)

    @cached_property
    def blur(self) -> float:
        mine, theirs = self.increments(self.pilot), self._twin.increments(self.pilot)
        return float(np.abs(mine - theirs).max() / np.abs(mine).mean())

    @cached_property
    def power(self) -> float:
        """To the nearest half, as its draws may differ with dt."""
        long, short = (
            self.increments(Draw(h, 100, self.seed, 4)).reshape(self.noises, -1) for h in (H, H / 16)
        )
        return float(np.round(2 * power_of(long, short, 16)) / 2)

    def draws(self, word: Word) -> bool | None:
        if self.d == 1 or word[1] > self.noises:
            return None
        own, again = (each._double(word, self.pilot)[0] for each in (self, self._twin))  # noqa: SLF001
        if not np.abs(own - again).max() < 1e-4 + 32 * self.blur:
            return None
        return bool(np.std(beyond_increments(own, self.increments(self.pilot)[:, 0])) > READABLE)


def vector_recovery(
    solver: Solver, equation: VectorEquation, x0: Array, seed: int, unit: float
) -> VectorRecovery:
    """Floats are finest near 0, but a solver may keep its paths away from there. It rounds to `unit`, or 0."""
    least = unit * OVER_ROUNDING
    near_zero = VectorRecovery(solver, equation, 0 * x0, max(2.0**-30, least), seed)
    if near_zero.signs == 2 and near_zero.blur < 1e-5:
        return near_zero
    reach = 2.0 ** round(math.log2(np.abs(x0).max() or 1) - 12)
    return VectorRecovery(solver, equation, x0, max(reach, least), seed)
