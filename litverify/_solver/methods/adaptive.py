"""The Lamperti–Itô–Taylor step wherever it is short enough, H bounded or not, and halves of it elsewhere."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.core.assumptions import Breach
from litverify._solver.core.stepper import TaylorSteps
from litverify._solver.core.stepping import Stepper
from litverify._solver.ends.fates import REACHED, explosions
from litverify._solver.ends.feller import findings
from litverify._solver.equation.equation import Equation
from litverify._solver.halving.control import Halving, Settings
from litverify._solver.halving.interface import Coefficients
from litverify._solver.halving.tagged import Tagged
from litverify._solver.methods.formulas import lit_formula
from litverify._solver.methods.lit import LIT, form_breaches
from litverify._solver.methods.method import Method
from litverify._solver.methods.ode import Flow
from litverify._solver.time.coefficients import Timed, terms_of

_HEAD_START = 1e-5
"""A start on an end that paths cannot reach is moved as far as the drift takes it in this share of the run."""
_LEAST_HEAD_START = 1e-12
"""And this share of the domain's own size, if the drift there is yet to begin."""


@dataclass(frozen=True)
class Adaptive(LIT):
    """For any equation that has a transform and does not explode, and for one with no noise."""

    settings: Settings = field(default_factory=Settings)

    proved = False
    halves = True

    def formula(self, latex: bool) -> str:
        if latex:
            return lit_formula(self.order, latex) + r", \quad \text{halving where H is not mild}"
        return lit_formula(self.order, latex) + ", halving Δt where H is not mild"

    def breaches(self, equation: Equation) -> list[Breach]:
        analysis = equation.analysis
        if analysis.noiseless:
            return [breach for breach in analysis.obstacles if breach.assumption == 1]
        if unseparated := form_breaches(equation):
            return unseparated
        if analysis.obstacles:
            verdict = "No method here keeps the domain of such an equation, if paths come near there."
            return [*analysis.obstacles, Breach(None, 0, verdict)]
        return [breach for each in equation.analyses for breach in explosions(each)][:2]

    def loosened(self, factor: float) -> Method:
        return replace(self, settings=self.settings._replace(looseness=self.settings.looseness * factor))

    def allowing(self, halvings: float) -> Method:
        return replace(self, settings=self.settings._replace(allowance=halvings))

    def noise_scales(self, equation: Equation, T: float) -> tuple[float, float]:
        return (T, 0.0) if equation.analysis.noiseless else super().noise_scales(equation, T)

    def check_step(self, equation: Equation, x0: Array, h: float, T: float) -> None:
        if not equation.analysis.noiseless:
            equation.check_rounding(x0[equation.chart.contains(x0)], h)

    def start(self, equation: Equation, x0: Array, paths: int, T: float) -> Stepper:
        if equation.analysis.noiseless:
            return Flow(equation, self.words, x0, paths, self.settings.looseness)
        return TaylorSteps(self.control(equation, paths, T), off_the_ends(equation, x0, T), paths)

    def control(self, equation: Equation, paths: int, T: float) -> Halving:
        """For an equation with noise."""
        coefficients: Coefficients
        if equation.timed:
            coefficients = Timed(terms_of(equation.forcing, equation.fates), self.order, adapts=True)
        else:
            coefficients = Tagged(equation.analysis, equation.fates, self.order, T)
        return Halving(coefficients, self.settings, findings(equation.analysis), paths)


def off_the_ends(equation: Equation, x0: Array, T: float) -> Array:
    """The starts. The drift takes a path off an end that it cannot reach, in next to no time."""
    chart = equation.chart
    x0 = x0.copy()
    for side in (0, 1):
        on_it = x0 == chart[side]
        if on_it.any() and equation.fates[side] not in REACHED:
            size = float(chart.slope(np.zeros(())))
            inward = 1 - 2 * side
            way = _HEAD_START * min(inward * equation.at_start.at_end(side)[0] * T, size)
            moved = chart[side] + inward * (way if way > 0 else _LEAST_HEAD_START * size)
            x0[on_it] = np.nextafter(moved, inward * math.inf) if moved == chart[side] else moved
    return x0
