"""The Lamperti–Itô–Taylor scheme of any order γ, from J. Ulander's paper.

Y = Φ(X) solves dY = H(Y)dt + dB. A step is the Itô–Taylor expansion of that equation over the set A_γ,

    Y ← Y + Σ id_α(Y)·I_α,        X = Φ⁻¹(Y),

so X cannot leave the domain. `core/terms.py` gives each id_α as a polynomial in H and its derivatives,
`core/coefficients.py` tabulates them in y, and `core/kernel.py` forms the sum.
"""

from dataclasses import dataclass

from litverify._base.inputs import Array
from litverify._solver.core.assumptions import Breach, regularity
from litverify._solver.core.coefficients import lit_words
from litverify._solver.core.multi_indices import Word
from litverify._solver.core.stepper import Control, TaylorSteps
from litverify._solver.core.stepping import Stepper
from litverify._solver.ends.feller import findings
from litverify._solver.equation.equation import Equation
from litverify._solver.halving.control import Halving, Settings
from litverify._solver.halving.step_size import needs_at
from litverify._solver.methods.formulas import lit_formula
from litverify._solver.methods.method import Method
from litverify._solver.time.coefficients import Timed, terms_of

_GENTLE_STEPS = 10
"""The time scale of a forcing, in gentle steps: each changes it by a tenth."""


@dataclass(frozen=True)
class LIT(Method):
    """For an H that is bounded with its derivatives."""

    order: float

    proved = True
    transformed = True
    stored = 2

    @property
    def words(self) -> tuple[Word, ...]:
        return lit_words(self.order)

    def formula(self, latex: bool) -> str:
        return lit_formula(self.order, latex)

    def breaches(self, equation: Equation) -> list[Breach]:
        if unseparated := form_breaches(equation):
            return unseparated
        return next(filter(None, (each.breaches(regularity(self.order)) for each in equation.analyses)), [])

    def needs(self, equation: Equation, x: Array, T: float) -> Array:
        return needs_at(equation.analyses[0].transform, x, T, weak_order=1 if self.order == 1 else 2)

    def noise_scales(self, equation: Equation, T: float) -> tuple[float, float]:
        if not equation.timed:
            _, slope, curvature = equation.transform.central_sizes(2).tolist()
            return _time_scale(slope, curvature, T), curvature
        sizes, speed = terms_of(equation.forcing, equation.fates).central_sizes
        _, slope, curvature = (sizes / speed).tolist()  # on the clock ∫s²dt
        scale = _time_scale(slope, curvature, T * speed) / speed
        return min(scale, _GENTLE_STEPS * equation.forcing.gentle), curvature * speed**2

    def start(self, equation: Equation, x0: Array, paths: int, T: float) -> Stepper:
        if not equation.timed:
            return TaylorSteps(Control(equation.transform, self.order), x0, paths)
        coefficients = Timed(terms_of(equation.forcing, equation.fates), self.order, adapts=False)
        return TaylorSteps(Halving(coefficients, Settings(), findings(equation.analysis), paths), x0, paths)


def _time_scale(slope: float, curvature: float, T: float) -> float:
    """H'' acts on a time scale of its own, and also on the time that Y takes to cross H's features."""
    rate = max(slope, curvature ** (2 / 3), (curvature / slope) ** 2 / 2 if slope else 0)
    return 1 / rate if rate else T


def form_breaches(equation: Equation) -> list[Breach]:
    """Why the way in which f and g depend on time leaves no one transform; empty if it does."""
    if not (equation.timed and equation.forcing.obstacle) or equation.analysis.noiseless:
        return []
    advice = "Use method='em'." if equation.forcing.pauses else "Use method='em', or law."
    return [Breach(None, 0, f"The Lamperti methods do not apply: {equation.forcing.obstacle}. {advice}")]
