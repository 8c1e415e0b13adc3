"""The most accurate method that applies to an equation, against which the others are measured."""

import math
from functools import lru_cache
from typing import Any

from litverify._base.inputs import Array
from litverify._equation.equation import Equation
from litverify._equation.sde import SDE, equation_of
from litverify._expressions.graph import Expr
from litverify._noise.multi_indices import MAX_ORDER, Word, hierarchy
from litverify._schemes.functions import Function
from litverify._schemes.method import Method
from litverify._schemes.methods import DEFAULT, METHODS, default, suited


def reference_for(equation: Equation, expected: float = math.inf) -> Method:
    """A reference for a scheme of this order. An order above it is enough, and much cheaper than the best."""
    if equation.timed:
        plain = suited(DEFAULT, equation).breaches(equation) and equation.forcing.obstacle
        return Function("Itô–Taylor 2", 2.0, _taylor_step) if plain else default(equation)
    default(equation)
    name = f"lit{min(max(expected + 1, 2.5), MAX_ORDER):g}"
    return METHODS[f"{name}-adaptive" if METHODS[name].breaches(equation) else name]


@lru_cache(maxsize=256)
def _coefficient(f: Expr, g: Expr, word: Word) -> Expr:
    if len(word) == 1:
        return g if word[0] else f
    inner = _coefficient(f, g, word[1:])
    if word[0]:
        return g * inner.derivative
    return inner.rate + f * inner.derivative + g * g * inner.derivative.derivative / 2


def _taylor_step(sde: SDE, x: Array, dt: float, I: Any, t: float) -> Array:
    """Of order 2 in x, for an equation that has no transform."""
    f, g = equation_of(sde).f, equation_of(sde).g
    return sum((_coefficient(f, g, word)(x, t) * I[word] for word in hierarchy(2)[1:]), x)
