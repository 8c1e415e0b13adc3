"""The Lamperti–Itô–Taylor scheme of any order γ, from J. Ulander's paper.

Y = Φ(X) solves dY = H(Y)dt + dB. A step is the Itô–Taylor expansion of that equation over the set A_γ,

    Y ← Y + Σ id_α(Y)·I_α,        X = Φ⁻¹(Y),

so X cannot leave the domain. `terms` gives each id_α as a polynomial in H and its derivatives. Here they are
tabulated in y, once for each equation, and `lit_kernels` forms the sum.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from litverify._base.compiled import aligned
from litverify._base.errors import LimitError
from litverify._base.inputs import Array, Indices
from litverify._equation.assumptions import Breach, regularity
from litverify._equation.equation import Equation
from litverify._noise.multi_indices import Word, random_words, time_integral
from litverify._noise.source import CALL, Tick, Track
from litverify._noise.stream import Stream
from litverify._schemes import lit_kernels
from litverify._schemes.formulas import lit_formula
from litverify._schemes.method import Method, Stepper, Values, spread
from litverify._schemes.terms import evaluate, highest_derivative, terms
from litverify._transform.lamperti import HUGE, Transform
from litverify._transform.table import Lookup, Table

_TOLERANCE = 2e-14


def lit_words(order: float) -> tuple[Word, ...]:
    """The random integrals in the scheme of this order."""
    return ((1,), *random_words(terms(order)))


def coefficient_table(transform: Transform, order: float, level: int) -> Table:
    """id_α as a function of y, for each of the scheme's terms."""
    derivative = highest_derivative(order)
    drift = transform.drift(level, derivative)

    def coefficients(u: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            values = evaluate(order, drift(u, slice(derivative + 1)))
        if not np.abs(values).max() < 1e300:
            raise LimitError(
                f"The coefficients of lit{order:g} overflow float64. Rescale time so that f and g are smaller."
            )
        return values

    with np.errstate(over="ignore", invalid="ignore"):
        floor = 0.1 * evaluate(order, transform.central_sizes(derivative)[None]) + 1e-290
    return transform.in_y(level, coefficients, drift, tolerance=_TOLERANCE, floor=floor)


@lru_cache(maxsize=64)
def step_table(transform: Transform, order: float, level: int, h: float) -> Lookup:
    """Column 0 gathers the terms without noise, for this h; column k goes with row k of a tile."""
    table = transform.cached(("lit", order, level), lambda: coefficient_table(transform, order, level))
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
    stored = 2

    @property
    def words(self) -> tuple[Word, ...]:
        return lit_words(self.order)

    def formula(self, latex: bool) -> str:
        return lit_formula(self.order, latex)

    def breaches(self, equation: Equation) -> list[Breach]:
        return equation.analysis.breaches(regularity(self.order))

    def noise_scales(self, equation: Equation, T: float) -> tuple[float, float]:
        _, slope, curvature = equation.transform.central_sizes(2).tolist()
        # H'' acts on a time scale of its own, and also on the time that Y takes to cross H's features.
        rate = max(slope, curvature ** (2 / 3), (curvature / slope) ** 2 / 2 if slope else 0)
        return 1 / rate if rate else T, curvature

    def start(self, equation: Equation, x0: Array, paths: int, T: float) -> Stepper:
        return _Stepper(equation.transform, self.order, x0, paths)


class _Stepper(Stepper):
    """The state is Y."""

    def __init__(self, transform: Transform, order: float, x0: Array, paths: int) -> None:
        self.transform, self.order, self.words = transform, order, lit_words(order)
        self.state = spread(transform.y(transform.chart.u(x0)).clip(-HUGE, HUGE), paths)

    def advance(self, track: Track, first: int, tile: Array) -> Array:
        history = aligned(*tile.shape[1:])

        def attempt(level: int) -> Array:
            table = step_table(self.transform, self.order, level, track.h)
            lit_kernels.advance(table, self.state, tile, len(self.words), history)
            return history[-1:] * 0  # NaN spreads, so the last step tells

        self.transform.reaching(attempt)
        self.state = history[-1]
        return history

    def values(self, states: Array) -> Values:
        u = self.transform.u(states.ravel()).reshape(states.shape)
        return Values(self.transform.chart.x(u), states, u)

    def march(self, track: Track, saved: Indices, tick: Tick) -> Iterator[Values]:
        """Long stretches between saved times go through a kernel that draws its own noise, to the same bits."""
        noise, paths = track.noise, track.paths
        if (
            not isinstance(noise, Stream)
            or track.steps * len(paths) < 4 * lit_kernels.SMALL_TILE * saved.size
        ):
            yield from super().march(track, saved, tick)
            return
        parts, plan = noise.steps // track.steps, noise.plan(self.words, track.steps)
        length, rows = (
            int(CALL / ((plan.cost + 3) * parts * len(paths))),
            len(noise.rows(self.words, parts > 1)),
        )
        if not length:
            yield from super().march(track, saved, tick)
            return

        def attempt(first: int, count: int, level: int) -> Array:
            table, new = step_table(self.transform, self.order, level, track.h), self.state.copy()
            lit_kernels.leap(
                table, len(self.words), plan, rows, *noise.key, paths.start, first, count, parts, new
            )
            return new

        for begin, end in zip([0, *saved[:-1].tolist()], saved.tolist(), strict=True):
            for first in range(begin, end, length):
                count = min(length, end - first)
                self.state = self.transform.reaching(partial(attempt, first, count))
                tick(count * len(paths))
            yield self.values(self.state[None])
