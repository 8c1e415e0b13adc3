"""An equation and a start whose law is wanted: whether it can be found, and the runs that find it."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from litverify._base.errors import AssumptionError, InputError
from litverify._base.inputs import shown
from litverify._oracles.diffusion import Diffusion
from litverify._oracles.forward import COARSE, Accuracy, forward
from litverify._oracles.long_run import long_run
from litverify._oracles.solved import Solved
from litverify._solver.core.assumptions import refuse
from litverify._solver.ends.fates import Fate, check_reached
from litverify._solver.equation.equation import Equation
from litverify._solver.equation.far_trouble import clear_of_trouble, is_new_end, refuse_passing, troubles

NEGLIGIBLE = 3e-7
"""A smaller share of paths on an undeclared end, or on the way to trouble, only counts toward the error."""


@dataclass(frozen=True)
class Problem:
    equation: Equation
    fates: tuple[Fate, Fate]
    x0: float
    doubt: float = 0.0
    """The share of paths that reach an end at which nothing says what becomes of them."""

    @classmethod
    def checked(cls, equation: Equation, x0: float, T: float) -> "Problem":
        """Over a time T. Undeclared ends reflect, if few enough paths reach them."""
        if equation.timed and equation.forcing.pauses:
            raise AssumptionError(
                "g is zero for a while, so the law is not found. Sample it, with solve or ensemble."
            )
        equation = clear_of_trouble(equation, np.array([x0]), T)
        analysis, chart = equation.analysis, equation.chart
        if analysis.noiseless:
            refuse(analysis.obstacles, "With no noise there is one path: use solve.")
        refuse(troubles(equation), "So its law is not found." if analysis.obstacles else "")
        if not (chart.a < x0 < chart.b or (x0 in chart[:2] and equation.starts_on(x0))):
            raise InputError(f"x0={shown(x0)} must lie strictly inside domain={chart}.")
        problem = cls(equation, equation.fates, x0)
        unsettled = [k for k in (0, 1) if problem.fates[k] == "undeclared" or is_new_end(equation, k)]
        if problem.starts_absorbed or not unsettled:
            return problem
        certain = math.isinf(T) or any(x0 == chart[side] for side in unsettled)
        reached = (1.0, 1.0) if certain else problem.solved(T, COARSE).absorbed
        for side in (side for side in unsettled if reached[side] > NEGLIGIBLE):
            how_many = "Paths" if certain else f"{reached[side]:.2g} of the paths"
            if is_new_end(equation, side):
                refuse_passing(equation, side, how_many)
            check_reached(analysis, side, reached[side], how_many)
        lower, upper = ("reflect" if side in unsettled else problem.fates[side] for side in (0, 1))
        return replace(problem, fates=(lower, upper), doubt=sum(reached[side] for side in unsettled))

    @property
    def starts_absorbed(self) -> bool:
        chart = self.equation.chart
        return self.x0 in chart[:2] and self.fates[self.x0 == chart.b] == "absorb"

    def diffusion(self, T: float) -> Diffusion:
        return _diffusion(self.equation, self.fates, self.x0, T)

    def solved(self, T: float, accuracy: Accuracy) -> Solved:
        """A time T after the start, which may be infinite."""
        chart = self.equation.chart
        if self.starts_absorbed:
            return Solved(chart, (float(self.x0 == chart.a), float(self.x0 == chart.b)))
        if math.isfinite(T):
            diffusion = self.diffusion(T).within(accuracy.rarity)
            return Solved.of(diffusion, T, *forward(diffusion, T, accuracy))
        found = long_run(self.diffusion(T), accuracy.space * accuracy.thinnest / 10)
        if isinstance(found, float):
            return Solved(chart, (1 - found, found))
        return Solved.of(self.diffusion(T), T, found)


_diffusion = lru_cache(maxsize=4)(Diffusion)
"""The fine run and the coarse one share it. Each changes only a copy."""
