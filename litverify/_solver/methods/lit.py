"""The Lamperti–Itô–Taylor scheme of any order γ, from J. Ulander's paper.

Y = Φ(X) solves dY = H(Y)dt + dB. A step is the Itô–Taylor expansion of that equation over the set A_γ,

    Y ← Y + Σ id_α(Y)·I_α,        X = Φ⁻¹(Y),

so X cannot leave the domain. `terms` gives each id_α as a polynomial in H and its derivatives. Here they are
tabulated in y, once for each equation, and `lit_kernels` forms the sum.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from litverify._base.errors import LimitError
from litverify._base.inputs import Array
from litverify._solver.core.assumptions import Breach, regularity
from litverify._solver.core.chebyshev import Window
from litverify._solver.core.kernel import Bounds
from litverify._solver.core.lamperti import Transform
from litverify._solver.core.lookup import Lookup
from litverify._solver.core.multi_indices import Word, random_words, time_integral
from litverify._solver.core.source import Track
from litverify._solver.core.stepper import TaylorSteps
from litverify._solver.core.stepping import Stepper
from litverify._solver.core.table import Table
from litverify._solver.core.terms import evaluate, highest_derivative, terms
from litverify._solver.equation.equation import Equation
from litverify._solver.halving.step_size import needs_at
from litverify._solver.methods.formulas import lit_formula
from litverify._solver.methods.method import Method

_TOLERANCE = 2e-14


def lit_words(order: float) -> tuple[Word, ...]:
    """The random integrals in the scheme of this order."""
    return ((1,), *random_words(terms(order)))


def coefficients(order: float, H: Array) -> Array:
    """id_α for each of the scheme's terms, from H's derivatives. One that overflows is not finite."""
    with np.errstate(over="ignore", invalid="ignore"):
        return evaluate(order, H)


def coefficient_table(
    transform: Transform,
    order: float,
    level: int,
    within: Window | None = None,
    crowd: tuple[float, ...] = (),
) -> Table:
    """id_α as a function of y, over all of the level or, for an H with no bound, `within` some u."""
    derivative = highest_derivative(order)
    drift = transform.drift(level, derivative)

    def sample(u: Array) -> Array:
        values = coefficients(order, drift(u, slice(derivative + 1)))
        if not np.abs(values).max() < 1e300:
            raise LimitError(
                f"The coefficients of lit{order:g} overflow float64. Rescale time so that f and g are smaller."
            )
        return values

    def build() -> Table:
        floor = 0.1 * coefficients(order, transform.central_sizes(derivative)[None]) + 1e-290

        def local_floor(u: Array) -> Array:  # large products may cancel
            return floor + 0.1 * coefficients(order, np.abs(drift(u, slice(derivative + 1))))

        return transform.in_y(
            level, sample, drift, within, local_floor if within else floor, crowd, tolerance=_TOLERANCE
        )

    return transform.cached(("lit", order, level, within, crowd), build)


@lru_cache(maxsize=64)
def step_table(table: Table, order: float, h: float) -> Lookup:
    """Column 0 gathers the terms without noise, for this h; column k goes with row k of a tile."""
    words = lit_words(order)
    weights = np.zeros((len(terms(order)), len(words)))
    for k, word in enumerate(terms(order)):
        if 1 in word:
            weights[k, words.index(word)] = 1
        else:
            weights[k, 0] = time_integral(word, h)
    return table.mixed(weights).lookup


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
        return equation.analysis.breaches(regularity(self.order))

    def needs(self, equation: Equation, x: Array, T: float) -> Array:
        return needs_at(equation.transform, x, T, weak_order=1 if self.order == 1 else 2)

    def noise_scales(self, equation: Equation, T: float) -> tuple[float, float]:
        _, slope, curvature = equation.transform.central_sizes(2).tolist()
        # H'' acts on a time scale of its own, and also on the time that Y takes to cross H's features.
        rate = max(slope, curvature ** (2 / 3), (curvature / slope) ** 2 / 2 if slope else 0)
        return 1 / rate if rate else T, curvature

    def start(self, equation: Equation, x0: Array, paths: int, T: float) -> Stepper:
        return _FixedSteps(equation.transform, self.order, x0, paths)


class _FixedSteps(TaylorSteps):
    def __init__(self, transform: Transform, order: float, x0: Array, paths: int) -> None:
        super().__init__(transform, lit_words(order), x0, paths)
        self.order = order

    def rule(self, track: Track) -> tuple[Lookup, Bounds]:
        table = coefficient_table(self.transform, self.order, self.level)
        return step_table(table, self.order, track.h), Bounds(period=self.transform.period)
