"""The most accurate method that applies to an equation, against which the others are measured."""

import math
from typing import Any

import numpy as np

from litverify._base.errors import AssumptionError
from litverify._base.inputs import Array
from litverify._oracles.taylor_step import taylor_step
from litverify._solver.core.multi_indices import MAX_ORDER, hierarchy, random_words
from litverify._solver.methods.functions import Function
from litverify._solver.methods.method import Method
from litverify._solver.methods.names import DEFAULT, METHODS, default
from litverify._systems.system import AnyEquation, any_equation
from litverify._systems.vector import VectorEquation


def reference_for(equation: AnyEquation, expected: float = math.inf) -> Method:
    """A reference for a scheme of this order. An order above it is enough, and much cheaper than the best."""
    if isinstance(equation, VectorEquation):
        return _in_x(1.5, equation.noises)
    if equation.timed:
        plain = DEFAULT.breaches(equation) and equation.forcing.obstacle
        return _in_x(2.0, 1) if plain else default(equation)
    default(equation)
    name = f"lit{min(max(expected + 1, 2.5), MAX_ORDER):g}"
    return METHODS[f"{name}-adaptive" if METHODS[name].breaches(equation) else name]


def _in_x(order: float, noises: int) -> Method:
    """For an equation that has no transform."""
    return Function(f"Itô–Taylor {order:g}", order, _step, reads=random_words(hierarchy(order, noises)))


def _step(sde: Any, x: Array, dt: float, I: Any, t: float) -> Array:
    new = taylor_step(any_equation(sde), x, t, I.__getitem__)
    if not np.isfinite(new).all():
        raise AssumptionError(
            f"By t = {t + dt:.3g}, the reference's paths blow up, or reach states where f or g is not smooth or has no "
            "value. Use a shorter time, or a start further from there."
        )
    return new
