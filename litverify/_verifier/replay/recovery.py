"""A seeded solver for scalar equations tells its own noise.

On dX = c·dB its path is B. On dX = ±λX dt + c·dB, with λ small, the difference of its paths is ∫B dt. The same seed
gives the same normals on any equation and at any dt, so these are the normals of its other runs too.
"""

import math
from contextlib import suppress
from functools import cache, cached_property

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.core.multi_indices import Word
from litverify._solver.equation.equation import Equation
from litverify._verifier.convergence.times import tick_at
from litverify._verifier.replay.clock import linear, room
from litverify._verifier.replay.reading import (
    OVER_ROUNDING,
    READABLE,
    WRONG_POWER,
    Draw,
    Reading,
    beyond_increments,
    power_of,
    same_draws,
)
from litverify._verifier.replay.solver_calls import Solver

_H = 2.0**-24
"""The step of the runs that are read: so short that what a scheme tames or truncates is gone."""


class Recovery(Reading):
    """From runs at `centre` that move by about `reach`."""

    def __init__(self, solver: Solver, centre: float, reach: float, seed: int) -> None:
        self.solver = solver
        self.centre = centre
        self.reach = reach
        self.seed = seed
        self.h = max(_H, 16 * tick_at(solver.t0) if solver.takes_start else 0.0)
        self._linear = cache(lambda slope, noise: linear(slope, centre, 0, noise))
        self._forget_runs()

    def _forget_runs(self) -> None:
        self._paths = cache(self._new_paths)

    def _new_paths(self, slope: float, h: float, steps: int, seed: int, count: int) -> Array:
        """X − centre, in units of a step's noise."""
        noise = self.reach / math.sqrt(max(h, self.h) * 4 ** math.ceil(math.log(steps, 4)))
        x = self.solver(self._linear(slope, noise), self.centre, h, steps, seed, count)
        return np.asarray((x.T - self.centre) / (noise * math.sqrt(h)))

    def _kicks(self, shrink: float, draw: Draw) -> Array:
        return np.diff(self._paths(0, self.h / shrink, *draw[1:]), axis=0)[None]

    @cached_property
    def _tames(self) -> bool:
        return bool(np.abs(self._kicks(1, self.pilot) - self._kicks(4, self.pilot)).max() > 1e-9)

    def increments(self, draw: Draw) -> Array:
        found = self._kicks(1, draw)
        if self._tames:
            found = 2 * self._kicks(4, draw) - found  # Richardson's step removes taming
        return self._or_given(found, draw)

    def second_modes(self, draw: Draw) -> Array:
        share = min(2.0**-8, 2.0**-3 / draw.steps)
        gains = []
        for own in (share, -share):
            x = self._paths(own / self.h, self.h, *draw[1:])
            gains.append(x[1:] - math.exp(own) * x[:-1])
        area = (gains[0] - gains[1]) / (2 * share)
        return np.asarray(math.sqrt(12) * (area - self.increments(draw) / 2))

    @property
    def power(self) -> float:
        return power_of(self._kicks(1, self.pilot), self._kicks(4, self.pilot), 4)

    @cached_property
    def blur(self) -> float:
        other = Recovery(self.solver, self.centre, 0.7 * self.reach, self.seed)
        mine, theirs = (each.normals(self.pilot, 2) for each in (self, other))
        first, second = np.abs(mine - theirs).max(axis=(1, 2, 3)) / np.abs(mine[0]).mean()
        return float(np.max([first, second - 2e-5]))

    @property
    def steady(self) -> bool:
        long, short = self._kicks(2.0**-18, self.pilot), self._kicks(1, self.pilot)
        return same_draws(long, short)

    def draws(self, word: Word) -> bool:
        dB, area = self.normals(self.pilot, 2)[:, 0, 0]
        return bool(np.std(beyond_increments(area, dB[None])) > READABLE + 8 * self.blur)


def recovery(solver: Solver, equation: Equation, x0: float, seed: int, unit: float) -> Recovery | None:
    """The sharpest that works. Floats are finest near 0, but a solver may keep its paths away from there.

    If it rounds its states to multiples of `unit`, its runs must go far beyond that.
    """
    found = []
    least = unit * OVER_ROUNDING
    for centre, reach in ((x0, max(room(equation.chart, x0) * 2.0**-10, least)), (0.0, max(2.0**-40, least))):
        with suppress(Exception):  # code that is written for one equation need not run on another
            each = Recovery(solver, centre, reach, seed)
            if (centre == x0 or each.signs == 2) and abs(each.power - 0.5) > WRONG_POWER:
                return each
            if (centre == x0 or each.signs == 2) and each.blur < READABLE:
                found.append(each)
            if found and found[0].blur < 1e-6:
                break
    return min(found, key=lambda each: each.blur, default=None)
