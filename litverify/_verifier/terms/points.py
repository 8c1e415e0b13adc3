"""What the equation says at a state: the coefficients of its Itô–Taylor expansion, and how large they run."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._oracles import ito_taylor
from litverify._oracles.power_series import Operators
from litverify._solver.core.multi_indices import MAX_ORDER, Word, hierarchy, of_weight, weight
from litverify._solver.equation.equation import Equation
from litverify._systems.system import AnyEquation, fields_of
from litverify._systems.vector import VectorEquation
from litverify._verifier.findings import Fact

State = float | tuple[float, ...]
TOLERANCE = 1e-4
"""A smaller relative error, as of a difference quotient, is no fault."""
_WORDS = hierarchy(MAX_ORDER)
_SYSTEM_WEIGHT = 4
"""Order 1.5 needs the mean of the terms of this weight."""


@dataclass(frozen=True, eq=False)
class Point:
    """A state, and for a system one of its components. The checks of a system are those of each component."""

    state: State
    exact: dict[Word, float]
    """The coefficient of each integral. That of the empty word is the component's value."""
    noise: float
    """The size of its move in a unit of time."""
    place: Fact
    moments: Callable[[int, int], list[list[float]]]
    noises: int = 1
    component: int | None = None

    @property
    def x(self) -> float:
        return self.exact[()]

    def of(self, states: Array) -> Array:
        """Its component of these states."""
        return states if self.component is None else states[..., self.component]

    def words(self, k: int) -> tuple[Word, ...]:
        """Those of weight k."""
        return of_weight(k, self.noises)

    def scale(self, k: int, rate: float) -> float:
        """The size of the terms of weight k, or what it would be if they did not vanish."""
        return max(
            self.noise * math.pow(rate, (k - 1) / 2), *(abs(self.exact[word]) for word in self.words(k))
        )


@lru_cache(maxsize=512)
def points_at(equation: AnyEquation, state: State) -> list[Point]:
    """From power series, not from the derivatives that the scheme is handed. There are none at a kink."""
    found = (
        _vector_points(equation, state) if isinstance(equation, VectorEquation) else [_point(equation, state)]
    )
    return found if all(np.isfinite([*point.exact.values(), point.noise]).all() for point in found) else []


def _point(equation: Equation, state: State) -> Point:
    top, x = round(2 * MAX_ORDER), float(np.asarray(state))
    if equation.timed:
        series = Operators(*fields_of(equation), [x], equation.span[0], top + 1)
        exact, moments = {word: series.coefficient(word)[0] for word in _WORDS}, series.moments
    else:  # in ball arithmetic, which stays exact beside an end
        jets = equation.analysis.precise.values(
            float(equation.chart.u(np.array(x))),
            top + 1,
            lambda point: point.derivatives(point.f, top) + point.derivatives(point.g, top),
            1e-60,
        )
        f, g = np.array([float(value) for value in jets]).reshape(2, -1).tolist()
        exact, moments = (
            {(): x} | ito_taylor.coefficients(f, g, _WORDS[1:]),
            partial(ito_taylor.moments, f, g),
        )
    return Point(x, exact, abs(exact[1,]), Fact("terms.state", x=x), moments)


def _vector_points(equation: VectorEquation, state: State) -> list[Point]:
    m, x = equation.noises, np.ravel(state).tolist()
    series = Operators(equation.f, equation.g, x, equation.span[0], _SYSTEM_WEIGHT + 2)
    words = [*(word for k in range(_SYSTEM_WEIGHT + 1) for word in of_weight(k, m)), (0, 0, 0)]
    found = []
    for c, row in enumerate(zip(*map(series.coefficient, words), strict=True)):
        noise = math.hypot(*row[1 : m + 1]) or max(map(abs, row[1:])) or 1.0
        where = Fact("terms.component", names=equation.states, x=x, name=equation.states[c], index=c)
        found.append(Point(state, dict(zip(words, row, strict=True)), noise, where, series.moments, m, c))
    return found


class Sizes(NamedTuple):
    """What errors are set against: each word's largest coefficient nearby, and the largest of its kind.

    A kind is the words with as many dt and dB. Small noise spreads the kinds of one weight far apart.
    """

    own: dict[Word, float]
    kind: dict[Word, float]

    @classmethod
    def of(cls, points: list[Point], rate: float) -> "Sizes":
        """From points of one component."""
        own = {word: max(abs(point.exact[word]) for point in points) for word in points[0].exact}
        largest = dict(sorted(((len(word), word.count(0)), size) for word, size in own.items()))
        top = round(2 * MAX_ORDER) if points[0].component is None else _SYSTEM_WEIGHT
        scales = {k: max(point.scale(k, rate) for point in points) for k in range(top + 1)}
        kinds = {word: largest[len(word), word.count(0)] for word in own if weight(word) in scales}
        return cls(
            own, {word: size if size > 1e-40 else scales[weight(word)] for word, size in kinds.items()}
        )

    def scale(self, point: Point, k: int, rate: float) -> float:
        """The size of the terms of weight k, here or nearby."""
        return max(point.scale(k, rate), *(self.own[word] for word in point.words(k)))

    def tolerance(self, word: Word, point: Point) -> float:
        return TOLERANCE * max(self.own[word], abs(point.exact[word]), self.kind[word] / 100)
