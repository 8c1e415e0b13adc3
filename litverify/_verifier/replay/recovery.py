"""A seeded solver tells its own noise.

On dX = c·dB its path is B. On dX = ±λX dt + c·dB, with λ small, the difference of its paths is ∫B dt. The same seed
gives the same normals on any equation and at any dt, so these are the normals of its other runs too. A solver that is
written for one equation shows ΔB alone, on steps so short that they are g·ΔB.
"""

import math
import random
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.equation.equation import Equation
from litverify._verifier.convergence.times import tick_at
from litverify._verifier.replay.clock import linear, room
from litverify._verifier.replay.solver_calls import Solver, increments, seeds_of

_H = 2.0**-24
_PILOT, _DRAWS = 40, 12


class Recovery:
    """The normals behind a solver's runs, from runs at `centre` that move by about `reach`.

    With no `reach`, they are runs of `equation` itself.
    """

    def __init__(
        self, solver: Solver, equation: Equation, centre: float, reach: float | None, seed: int
    ) -> None:
        self.solver, self.equation, self.centre, self.reach, self.seed = solver, equation, centre, reach, seed
        self._linear = cache(lambda slope, noise: linear(slope, centre, 0, noise))
        self._known: dict[tuple[int, int, int, int], Array] = {}
        size = room(equation.chart, centre) if reach is None else 1.0
        speed = abs(float(equation.g(np.array(centre), solver.t0))) if reach is None else 1.0
        self.h = _H if reach else 4.0 ** round(math.log2(size / speed) - 15)
        tick = tick_at(solver.t0) if solver.takes_start else 0.0
        self.h = max(self.h, 16 * tick)  # `blur` takes steps of h/16
        self._pilot = [self._increments(self.h / shrink, 1, seed, _PILOT) for shrink in (1, 4)]

    @property
    def power(self) -> float:
        """Its increments are of size Δt to this power. NaN if it has none."""
        long, short = (float(np.linalg.norm(values)) for values in self._pilot)
        return 0.5 + math.log(long / short, 4) if 0 < long < math.inf and 0 < short < math.inf else math.nan

    @property
    def signs(self) -> int:
        return len({-1.0, 1.0} & set(np.sign(self._pilot[0]).flat))

    @cached_property
    def blur(self) -> float:
        """The error of the normals: how far they move when the runs are made smaller."""
        if self.reach is None:
            shorter = 2 * self._increments(self.h / 16, 1, self.seed, _PILOT) - self._pilot[1]
            return float(np.abs(shorter - self.normals(1, self.seed, _PILOT, 1)[0]).max())
        other = Recovery(self.solver, self.equation, self.centre, 0.7 * self.reach, self.seed)
        mine, theirs = (each.normals(1, self.seed, _PILOT, 2) for each in (self, other))
        first, second = np.abs(mine - theirs).max(axis=(1, 2)) / np.abs(mine[0]).mean()
        return float(np.max([first, second - 2e-5]))

    @property
    def steady(self) -> bool:
        """Whether it draws the same normals on long steps."""
        long = self._increments(self.h * 2.0**18, 1, self.seed, _PILOT)
        return bool(
            np.vdot(long, self._pilot[0]) > 0.9 * np.linalg.norm(long) * np.linalg.norm(self._pilot[0])
        )

    def _paths(self, slope: float, h: float, steps: int, seed: int, count: int) -> Array:
        """X − centre, in units of a step's noise."""
        assert self.reach
        noise = self.reach / math.sqrt(max(h, self.h) * 4 ** math.ceil(math.log(steps, 4)))
        x = self.solver(self._linear(slope, noise), self.centre, h, steps, seed, count)
        return (x.T - self.centre) / (noise * math.sqrt(h))

    def _increments(self, h: float, steps: int, seed: int, count: int) -> Array:
        if self.reach:
            return np.diff(self._paths(0, h, steps, seed, count), axis=0)
        x = self.solver(self.equation, self.centre, h, steps, seed, count).T
        t = self.solver.t0 + h * np.arange(steps)[:, None]
        return np.asarray(np.diff(x, axis=0) / (self.equation.g(x[:-1], t) * math.sqrt(h)))

    def normals(self, steps: int, seed: int, count: int, modes: int) -> Array:
        """Shaped (modes, steps, count): ΔB/√h and then the area's own normal, √12·(I_(1,0)/h^1.5 − ΔB/2√h)."""
        if (key := (steps, seed, count, modes)) in self._known:
            return self._known[key]
        if modes == 1:
            found = self._increments(self.h, steps, seed, count)
            if np.abs(self._pilot[0] - self._pilot[1]).max() > 1e-9:  # Richardson's step removes taming
                found = 2 * self._increments(self.h / 4, steps, seed, count) - found
            if "dW" in self.solver.names and np.abs(found - increments(seed, count, steps).T).max() < 1e-3:
                found = increments(seed, count, steps).T
            return self._known.setdefault(key, found[None])
        dB, share = self.normals(steps, seed, count, 1)[0], min(2.0**-8, 2.0**-3 / steps)
        gains = []
        for own in (share, -share):
            x = self._paths(own / self.h, self.h, steps, seed, count)
            gains.append(x[1:] - math.exp(own) * x[:-1])
        area = (gains[0] - gains[1]) / (2 * share)
        return self._known.setdefault(key, np.array([dB, math.sqrt(12) * (area - dB / 2)]))

    @cached_property
    def modes(self) -> int:
        """2 if its area is random beside ΔB."""
        if self.reach is None:
            return 1
        dB, area = self.normals(1, self.seed, _PILOT, 2)[:, 0]
        return 2 if np.std(area - np.polyval(np.polyfit(dB, area, 1), dB)) > 0.02 + 8 * self.blur else 1

    @cached_property
    def covariance(self) -> Array | None:
        return covariance(lambda seed: self.normals(1, seed, 1, self.modes), 1, self.seed, self.blur)


def covariance(normals: Callable[[int], Array], noises: int, seed: int, blur: float) -> Array | None:
    """That of normals(seed), with no sampling error, if they are sums of the first draws of a usual generator."""
    seeds = seeds_of(seed, _PILOT)
    own = np.array([normals(seed).ravel() for seed in seeds])
    given = np.array([increments(seed, 1, noises)[0] for seed in seeds])
    for draws in _generators():
        basis = np.hstack([given, [draws(seed) for seed in seeds]])
        weights = np.linalg.lstsq(basis, own, rcond=None)[0]
        if np.abs(own - basis @ weights).max() < 2e-5 + 8 * blur:
            return np.asarray(weights.T @ weights)
    return None


def _generators() -> Iterator[Callable[[int], Any]]:
    def one_by_one(draw: Callable[..., Any], *arguments: Any) -> list[float]:
        return [float(draw(*arguments)) for _ in range(_DRAWS)]

    yield lambda seed: np.random.default_rng(seed).standard_normal(_DRAWS)
    yield lambda seed: np.random.RandomState(seed).standard_normal(_DRAWS)
    yield lambda seed: one_by_one(random.Random(seed).gauss, 0, 1)
    yield lambda seed: one_by_one(random.Random(seed).normalvariate, 0, 1)
    if torch := sys.modules.get("torch"):
        for kind in (torch.float32, torch.float64):
            yield lambda seed, kind=kind: torch.randn(
                _DRAWS, generator=torch.Generator().manual_seed(seed), dtype=kind
            )  # type: ignore[misc]


def recovery(solver: Solver, equation: Equation, x0: float, seed: int) -> Recovery:
    """The sharpest way that works. Floats are finest near 0, but a solver may keep its paths away from there."""
    found = []
    for centre, reach in (
        ((x0, room(equation.chart, x0) * 2.0**-10), (0.0, 2.0**-40)) if solver.general else ()
    ):
        with suppress(Exception):  # code that is written for one equation need not run on another
            each = Recovery(solver, equation, centre, reach, seed)
            if (centre == x0 or each.signs == 2) and abs(each.power - 0.5) > 0.05:
                return each
            if (centre == x0 or each.signs == 2) and each.blur < 0.02:
                found.append(each)
            if found and found[0].blur < 1e-6:
                break
    return min(found, key=lambda each: each.blur) if found else Recovery(solver, equation, x0, None, seed)
