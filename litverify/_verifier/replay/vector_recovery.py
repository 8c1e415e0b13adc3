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
from litverify._verifier.replay.solver_calls import Solver

H = 2.0**-6
"""The length of single steps."""
_PILOT = 40


class VectorRecovery:
    """From runs on systems of this shape that start at `centre` and move by about `reach` in a step."""

    def __init__(self, solver: Solver, shape: VectorEquation, centre: Array, reach: float, seed: int) -> None:
        self.solver, self.states, self.centre, self.reach, self.seed = (
            solver,
            shape.states,
            centre,
            reach,
            seed,
        )
        self._shape, self.d, self.m = shape, shape.d, shape.noises
        self.increments, self._double = cache(self._increments), cache(self._integral)

    def _run(
        self, entries: dict[tuple[int, int], Expr], h: float, steps: int, seed: int, count: int
    ) -> Array:
        """X − centre in units of `reach`, shaped (d, steps + 1, count). Column 0 of the entries is the drift."""
        rows = [[entries.get((c, j), ZERO) for j in range(self.m + 1)] for c in range(self.d)]
        equation = VectorEquation.of([row[0] for row in rows], [row[1:] for row in rows], self.states)
        try:
            x = self.solver(equation, tuple(self.centre.tolist()), h, steps, seed, count)
        except Exception as error:
            error.add_note(f"To read its noise, it was run on another system: {equation}.")
            raise
        return np.asarray((x - self.centre).T / self.reach)

    def _increments(self, h: float, steps: int, seed: int, count: int) -> Array:
        """ΔB/√h, shaped (noises, steps, count)."""
        unit, lots = constant(self.reach / math.sqrt(h)), []
        for first in range(0, self.m, self.d):
            some = range(min(self.d, self.m - first))
            lots.append(
                self._run({(c, first + c + 1): unit for c in some}, h, steps, seed, count)[: len(some)]
            )
        return np.diff(np.vstack(lots), axis=1)

    def _integral(self, word: Word, h: float, steps: int, seed: int, count: int) -> Array:
        """Its I_(i,j) or I_(i,0), scaled to a step of length 1."""
        (i, j), draws = word, (h, steps, seed, count)
        source, target = (i - 1) % self.d, i % self.d
        moved = (variable(source) - constant(float(self.centre[source]))) / constant(math.sqrt(h) if j else h)
        x = self._run({(source, i): constant(self.reach / math.sqrt(h)), (target, j): moved}, *draws)
        return np.asarray(
            np.diff(x[target], axis=0) - x[source, :-1] * (self.increments(*draws)[j - 1] if j else 1)
        )

    def areas(self, *draws: float) -> dict[Word, Array]:
        """The Lévy areas, as `signatures.Areas`. `draws` is h, steps, seed and count."""
        dB = self.increments(*draws)
        pairs = combinations(range(1, self.m + 1), 2)
        return {(i, j): self._double((i, j), *draws) - dB[i - 1] * dB[j - 1] / 2 for i, j in pairs}

    def second_modes(self, *draws: float) -> Array:
        """The Legendre normals that go with I_(j,0), shaped as `increments`."""
        own = np.array([self._double((j, 0), *draws) for j in range(1, self.m + 1)])
        return np.asarray(math.sqrt(12) * (self.increments(*draws) / 2 - own))

    @property
    def _pilot(self) -> tuple[float, int, int, int]:
        return H, 1, self.seed, _PILOT

    @cached_property
    def _twin(self) -> "VectorRecovery":
        return VectorRecovery(self.solver, self._shape, self.centre, 0.7 * self.reach, self.seed)

    @cached_property
    def blur(self) -> float:
        """The error of the increments: how far they move when the runs are made smaller."""
        mine, theirs = self.increments(*self._pilot), self._twin.increments(*self._pilot)
        return float(np.abs(mine - theirs).max() / np.abs(mine).mean())

    @property
    def signs(self) -> int:
        return len({-1.0, 1.0} & set(np.sign(self.increments(*self._pilot)).flat))

    @property
    def power(self) -> float:
        """Its increments are of size Δt to this power. NaN if it has none."""
        long, short = (float(np.linalg.norm(self.increments(h, 1, self.seed, 400))) for h in (H, H / 16))
        if not (0 < long < math.inf and 0 < short < math.inf):
            return math.nan
        return round(2 * (0.5 + math.log(long / short, 16))) / 2  # its draws may differ with dt

    def draws(self, word: Word) -> bool | None:
        """Whether it draws this double integral, beyond what ΔB gives. None if that cannot be read."""
        if self.d == 1 or word[1] > self.m:
            return None
        own, again = (each._double(word, *self._pilot)[0] for each in (self, self._twin))  # noqa: SLF001
        if not np.abs(own - again).max() < 1e-4 + 32 * self.blur:
            return None
        dB = self.increments(*self._pilot)[:, 0]
        basis = np.transpose([np.ones(_PILOT), *dB, dB[0] * dB[-1 if self.m == 1 else 1]])
        return bool(np.std(own - basis @ np.linalg.lstsq(basis, own, rcond=None)[0]) > 0.02)


def vector_recovery(solver: Solver, equation: VectorEquation, x0: Array, seed: int) -> VectorRecovery:
    """Floats are finest near 0, but a solver may keep its paths away from there."""
    near_zero = VectorRecovery(solver, equation, 0 * x0, 2.0**-30, seed)
    if near_zero.signs == 2 and near_zero.blur < 1e-5:
        return near_zero
    return VectorRecovery(solver, equation, x0, 2.0 ** round(math.log2(np.abs(x0).max() or 1) - 12), seed)
