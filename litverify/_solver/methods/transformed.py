"""Any step function, run on the transformed equation.

Y = Φ(X) solves dY = H(Y)dt + dB. If f and g have time, it solves dY = Σ w_k(t)·H_k(Y)dt + s(t)dB. Either has additive
noise, so a step for such an equation runs on it unchanged. The state stays in y, so X = Φ⁻¹(Y) keeps to the domain.
"""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from litverify._base.errors import InputError
from litverify._base.inputs import Array, reals, whole
from litverify._expressions.graph import ONE, Expr
from litverify._solver.core.assumptions import Breach
from litverify._solver.core.coefficients import derivative_table
from litverify._solver.core.lamperti import Transform
from litverify._solver.core.source import Track
from litverify._solver.core.stepper import Control
from litverify._solver.core.stepping import Stepper, Values
from litverify._solver.equation.equation import Equation
from litverify._solver.equation.sde import MAX_DERIVATIVE, SDE, elementwise
from litverify._solver.methods.functions import Function, FunctionStepper, Steppable
from litverify._solver.methods.lit import LIT
from litverify._solver.time.coefficients import terms_of
from litverify._solver.time.landmarks import time_rounding


@dataclass(frozen=True)
class Transformed(Function):
    """It applies where the paper's scheme of its order does, so not where paths can reach an end."""

    transformed = True
    stored = 2

    @property
    def like(self) -> LIT:
        """The paper's scheme of its order, or of order 1 if that is not known."""
        return LIT(self.name, self.order or 1.0)

    def breaches(self, equation: Equation) -> list[Breach]:
        return self.like.breaches(equation)

    def needs(self, equation: Equation, x: Array, T: float) -> Array:
        return self.like.needs(equation, x, T)

    def noise_scales(self, equation: Equation, T: float) -> tuple[float, float]:
        return self.like.noise_scales(equation, T)

    def start(self, equation: Steppable, x0: Array, paths: int, T: float) -> Stepper:
        scalar = cast(Equation, equation)
        y0 = Control(scalar.transform, self.like.order).enter(x0, paths)
        return _InY(cast(FunctionStepper, super().start(equation, y0, paths, T)), scalar)


class _InY(Stepper):
    """A function's stepper whose state is Y."""

    def __init__(self, inner: FunctionStepper, equation: Equation) -> None:
        self._inner, self._transform = inner, equation.transform
        self._start = equation.span[0]
        self.words, self.state = inner.words, inner.state
        self._sde = inner.sde = _Additive(equation)

    def advance(self, track: Track, first: int, tile: Array) -> Array:
        start = self._start + track.start
        self._sde.leg = start, start + track.steps * track.h
        history = self._inner.advance(track, first, tile)
        self.state = self._inner.state
        return history

    def values(self, states: Array) -> Values:
        return Values(elementwise(self._transform.x, states), states)


class _Additive(SDE):
    """The transformed equation, as a step is handed it."""

    def __init__(self, equation: Equation) -> None:
        vars(self).update(vars(equation.sde))
        self.name = f"{equation.name}, after the transform"
        self._equation = equation
        self._size: Expr = ONE
        self._terms: list[tuple[Expr, Transform]] = [(ONE, equation.transform)]
        if equation.timed:
            forcing, analyses = equation.forcing, terms_of(equation.forcing, equation.fates).analyses
            self._size = forcing.size
            self._terms = [
                (term.weight, each.transform) for term, each in zip(forcing.terms, analyses, strict=True)
            ]
        self.leg = -math.inf, math.inf
        """The first and last time of the present run of equal steps."""

    @property
    def domain(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def f(self, x: ArrayLike, derivative: int = 0, *, t: ArrayLike | None = None) -> Array:
        """H or a derivative of it, at any y."""
        order = whole("derivative", derivative, 0, MAX_DERIVATIVE)
        parts = [
            elementwise(lambda y, each=each: _drift(each, order, y), x) * self._at(weight, t)  # type: ignore[misc]
            for weight, each in self._terms
        ]
        return sum(parts[1:], parts[0])

    def g(self, x: ArrayLike, derivative: int = 0, *, t: ArrayLike | None = None) -> Array:
        """1, unless the noise changes with time."""
        is_value = whole("derivative", derivative, 0, MAX_DERIVATIVE) == 0
        return np.asarray(np.full(np.shape(x), float(is_value)) * self._at(self._size, t))[()]

    def _at(self, weight: Expr, t: ArrayLike | None) -> Array | float:
        """Legs meet at each jump of f or g. A stage at that very time is taken just inside its own leg."""
        if weight is ONE:
            return 1.0
        if t is None and self._now is None:
            raise InputError("The equation depends on time, so give t, as in sde.f(x, t=t).")
        time, slack = reals("t", self._now if t is None else t), time_rounding(*self._equation.span)
        for end, inward in zip(self.leg, (slack, -slack), strict=True):
            time = np.where(np.abs(time - end) <= slack, end + inward, time)
        return weight(time, time)

    def __repr__(self) -> str:
        return f"<dY = H(Y)dt + dB, for {self._equation.sde!r}>"


def _drift(transform: Transform, derivative: int, y: Array) -> Array:
    y, _ = transform.unwound_y(y)
    return transform.reaching(lambda level: derivative_table(transform, derivative, level)(y))
