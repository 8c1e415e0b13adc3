"""The noise of a solver with its equation built in: on steps so short that they are g·ΔB, ΔB = g⁺Δx.

Any other square root of the same ggᵀ turns ΔB, which leaves it a Brownian motion. So it reads as the same model.
"""

import math
from functools import cache, cached_property

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.core.multi_indices import Word
from litverify._systems.system import AnyEquation, fields_of
from litverify._systems.vector import VectorEquation
from litverify._verifier.convergence.times import tick_at
from litverify._verifier.findings import Fact
from litverify._verifier.replay.clock import Clock, clock_of_noise, room
from litverify._verifier.replay.reading import (
    PILOT,
    READABLE,
    Draw,
    Reading,
    beyond_increments,
    power_of,
    same_draws,
)
from litverify._verifier.replay.solver_calls import Solver
from litverify._verifier.terms.points import State, points_at

_SHORT = 2.0**-30
"""The step, as a share of the time in which the noise moves a state by its own size. A step then keeps 11 digits."""
_LONGEST = 2.0**-20
"""And at most this share of the time scale, however small the noise is."""
_FOR_FEW_DIGITS = 2.0**12
"""Code that works in float32 is read on steps this many times as long."""
_SHARP = 1e-4
"""Normals that are read to this are read well enough."""
_OTHER_DRAW = 0.25
"""Normals that differ by this are other draws, as after a sampler has rejected one more."""
_STEADY = 2.0**-6
_LONG = 2.0**18
"""Its noise must be the same on steps of that share of the time scale or, if less, this many times those read."""
_SINGULAR = 1e-6
"""g lacks full column rank if its singular values, with each row at length 1, span more than this."""
_SAME = 0.05
"""Within this share, a term that is read here is taken to be absent or the same."""


class UnsteadyError(Exception):
    """Two runs with one seed, on steps of two lengths, have drawn other noise."""


class OwnEquation(Reading):
    """From runs of the equation itself, from x0 with steps of length h."""

    def __init__(
        self, solver: Solver, equation: AnyEquation, x0: State, h: float, longest: float, seed: int
    ) -> None:
        self.longest = longest
        self.solver = solver
        self.equation = equation
        self.x0 = x0
        self.seed = seed
        self.noises = equation.noises
        tick = tick_at(solver.t0) if solver.takes_start else 0.0
        self.h = max(h, 16 * tick)  # `blur` takes steps of h/16
        self._forget_runs()

    def _forget_runs(self) -> None:
        self._run = cache(self._new_run)

    def _new_run(self, h: float, steps: int, seed: int, paths: int) -> Array:
        """Shaped (steps + 1, paths, d)."""
        x = self.solver(self.equation, self.x0, h, steps, seed, paths)
        return x.reshape(paths, steps + 1, -1).swapaxes(0, 1)

    def _kicks(self, shrink: float, draw: Draw) -> Array:
        """g⁺(Δx − f·h)/√h on steps of `self.h` over `shrink`, shaped as `increments`."""
        h = self.h / shrink
        x = self._run(h, *draw[1:])
        t = self.solver.t0 + h * np.arange(draw.steps)[:, None]
        f, g = _coefficients(self.equation, x[:-1], t)
        moves = (np.diff(x, axis=0) - f * h) / math.sqrt(h)
        if g.shape[-2:] == (1, 1):
            return np.asarray(moves / g[..., 0]).transpose(2, 0, 1)
        # Each state counts in units of its own noise.
        weights = np.nan_to_num(1 / np.square(g).sum(axis=-1), posinf=0)
        normal = np.einsum("...ci,...c,...cj->...ij", g, weights, g) + 1e-300 * np.eye(self.noises)
        right = np.einsum("...ci,...c->...i", g, weights * moves)
        return np.asarray(np.linalg.solve(normal, right[..., None])[..., 0]).transpose(2, 0, 1)

    def increments(self, draw: Draw) -> Array:
        """Richardson's step removes the terms of size h."""
        short, long = self._kicks(4, draw), self._kicks(1, draw)
        if draw.steps > 1 and (np.abs(short - long) > _OTHER_DRAW * (1 + np.abs(long))).any():
            raise UnsteadyError
        found = 2 * short - long
        return self._or_given(found, draw)

    @property
    def power(self) -> float:
        return power_of(self._kicks(1, self.pilot), self._kicks(4, self.pilot), 4)

    def drift_fault(self) -> Fact | None:
        """A mean of its steps that does not shrink with them."""
        long, short = (np.diff(self._run(self.h / k, *self.pilot[1:]), axis=0)[0] for k in (1, 4))
        mean = long.mean(axis=0)
        stays = (np.abs(mean) > PILOT * long.std(axis=0)) & np.isclose(short.mean(axis=0), mean, _SAME, 0)
        return Fact("drawn.drift_stays", mean=mean[stays][0]) if stays.any() else None

    @cached_property
    def blur(self) -> float:
        shorter = 2 * self._kicks(16, self.pilot) - self._kicks(4, self.pilot)
        return float(np.abs(shorter - self.increments(self.pilot)).max())

    @property
    def steady(self) -> bool:
        long, short = (
            self._kicks(max(1 / _LONG, self.h / self.longest), self.pilot),
            self._kicks(1, self.pilot),
        )
        return same_draws(long, short)

    def draws(self, word: Word) -> bool | None:
        """It has no Lévy areas if its terms of size h are a quadratic in ΔB. Any that it has cannot be read."""
        points = points_at(self.equation, self.x0)
        if 0 in word or not points:
            return None
        long, short = (np.diff(self._run(self.h / k, *self.pilot[1:]), axis=0)[0] for k in (1, 4))
        rest = beyond_increments(2 * (long - 2 * short) / self.h, self.increments(self.pilot)[:, 0]).std(
            axis=0
        )
        brackets = np.array(
            [
                max(abs(point.exact[word] - point.exact[word[::-1]]) for word in point.words(2))
                for point in points
            ]
        )
        shown = brackets > _SINGULAR * np.array(
            [point.scale(2, 0) for point in points]
        )  # the others are rounding
        return False if shown.any() and (rest < _SAME * brackets)[shown].all() else None

    def clock(self) -> Clock:
        """Its first step should not depend on how many follow."""
        return clock_of_noise(lambda steps: self._kicks(1, Draw(self.h, steps, self.seed, 2))[0, 0, 0])

    def turns_at(self, state: State) -> bool:
        """Whether its noise at another state is that at x0, turned: as when its root of ggᵀ is no fixed turn of g."""
        if not has_full_rank(self.equation, state):
            return False
        elsewhere = OwnEquation(self.solver, self.equation, state, self.h, self.longest, self.seed)
        there = elsewhere.increments(self.pilot)[:, 0]
        here = self.increments(self.pilot)[:, 0]
        slack = _SHARP + 32 * self.blur
        return bool(
            np.abs(there.T @ there - here.T @ here).max() < 10 * slack < np.abs(there - here).max() * 10
        )


def _coefficients(equation: AnyEquation, x: Array, t: Array | float) -> tuple[Array, Array]:
    """f and g at x shaped (…, d), for a scalar equation too."""
    f, g = fields_of(equation)
    return f(x, t), g(x, t)


def has_full_rank(equation: AnyEquation, x0: State) -> bool:
    """Whether a step from x0 shows every noise."""
    g = _coefficients(equation, np.ravel(x0), equation.span[0])[1]
    rows = np.nan_to_num(g / np.linalg.norm(g, axis=1, keepdims=True))
    return bool(np.linalg.matrix_rank(rows, _SINGULAR) == equation.noises)


def own_equation(
    solver: Solver, equation: AnyEquation, x0: State, rate: float, seed: int, unit: float
) -> OwnEquation | None:
    """On the steps that show its noise best; None if its rounding to `unit` hides them. g must have full rank at x0."""
    noise = np.linalg.norm(_coefficients(equation, np.ravel(x0), equation.span[0])[1], axis=1)
    if isinstance(equation, VectorEquation):
        size = np.maximum(np.abs(x0), noise / math.sqrt(rate))
    else:
        size = np.array([room(equation.chart, float(np.asarray(x0)))])
    time = float(np.min(np.square(size / noise), where=noise > 0, initial=math.inf))
    h = 4.0 ** round(math.log(min(_SHORT * time, _LONGEST / rate), 4))
    while noise[noise > 0].min() * math.sqrt(h / 16) * _SHARP < unit:  # `blur` takes steps of h/16
        h *= 4
    if h > _LONGEST * _FOR_FEW_DIGITS / rate:
        return None
    found = OwnEquation(solver, equation, x0, h, _STEADY / rate, seed)
    if found.blur < _SHARP:
        return found
    longer = OwnEquation(solver, equation, x0, h * _FOR_FEW_DIGITS, _STEADY / rate, seed)
    return longer if longer.blur < READABLE and not found.blur <= longer.blur else found
