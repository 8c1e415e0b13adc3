"""The most accurate method that applies to an equation, against which the others are measured."""

import math
from dataclasses import dataclass

import numpy as np

from litverify._base.inputs import Array
from litverify._equation.assumptions import regularity
from litverify._equation.equation import Equation
from litverify._noise.multi_indices import MAX_ORDER, Word, time_integral
from litverify._noise.source import Track
from litverify._schemes.implicit import Implicit, ImplicitStepper, implicit_steps
from litverify._schemes.lit import lit_words
from litverify._schemes.method import Method, Stepper
from litverify._schemes.methods import applicable, default
from litverify._schemes.terms import evaluate, highest_derivative, terms

_STIFF = 1 / 16
"""A step is implicit from where it is this share of H's own time scale."""


def best_method(equation: Equation, most: float = math.inf) -> Method:
    """The method of highest order that keeps the domain, up to order `most`."""
    methods = [method for method in applicable(equation) if (method.order or 0) <= most]
    return methods[-1] if methods else default(equation)


def reference_for(equation: Equation, expected: float) -> Method:
    """A reference for a scheme of this order. An order above it is enough, and much cheaper than the best."""
    order = min(max(expected + 1, 2.5), MAX_ORDER)
    best = best_method(equation, order)
    smooth = all(breach.k > regularity(order) for breach in equation.analysis.inside)
    return (
        _Guarded(f"lit{order:g} with implicit steps near the ends", order)
        if smooth and best.order != order
        else best
    )


@dataclass(frozen=True)
class _Guarded(Implicit):
    """Where H is unbounded: the Itô–Taylor step while H is mild, and the implicit step close to an end.

    No order is proved for it, so it is no public method. A study measures its error, as for any reference.
    """

    order: float

    @property
    def words(self) -> tuple[Word, ...]:
        return lit_words(self.order)

    def start(self, equation: Equation, x0: Array, paths: int, T: float) -> Stepper:
        return _GuardedStepper(equation, self.order, x0, paths)


class _GuardedStepper(ImplicitStepper):
    def __init__(self, equation: Equation, order: float, x0: Array, paths: int) -> None:
        super().__init__(equation.transform, x0, paths)
        self.order, self.words = order, lit_words(order)
        self.range = np.sort(equation.phi(np.array(equation.chart[:2])))

    def advance(self, track: Track, first: int, tile: Array) -> Array:
        history = np.empty((tile.shape[1], *self.state.shape))
        for step in range(len(history)):
            self.state = history[step] = self._step(track.h, self.state, tile[:, step : step + 1])
        return history

    def _step(self, h: float, state: Array, tile: Array) -> Array:
        transform, (y, u), top = self.transform, state, highest_derivative(self.order)
        H = transform.reaching(lambda level: transform.drift(level, top)(u))
        rows = dict(zip(self.words, tile[:, 0], strict=False))
        with np.errstate(all="ignore"):
            columns = zip(terms(self.order), evaluate(self.order, H).T, strict=True)
            y = y + rows[1,] + sum(c * (rows[w] if 1 in w else time_integral(w, h)) for w, c in columns)
            rate = np.maximum(np.abs(H[:, 1]), np.abs(H[:, 2]) ** (2 / 3))
        low, high = self.range
        mild, new = (h * rate < _STIFF) & (low < y) & (y < high), np.stack([y, u])
        new[1, mild] = transform.u(y[mild])
        if not mild.all():
            new[:, ~mild] = implicit_steps(transform, h, state[:, ~mild].copy(), tile[0][:, ~mild].copy())[0]
        return new
