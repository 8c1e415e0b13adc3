"""The methods that can step a system."""

from typing import Any

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array
from litverify._solver.equation.equation import Equation
from litverify._solver.methods.comparison import EM
from litverify._solver.methods.functions import Function, StepIntegrals
from litverify._solver.methods.method import Method
from litverify._solver.methods.scheme import choose, method_of
from litverify._systems.system import AnyEquation, System


def vector_euler(sde: System, x: Array, dt: float, I: StepIntegrals) -> Array:
    """Euler–Maruyama."""
    increments = [I[j + 1] for j in range(sde.m)]
    return np.asarray(x + sde.f(x) * dt + np.einsum("pdm,mp->pd", sde.g(x), increments))


def method_for(given: Any, equation: AnyEquation) -> Method:
    """The method to use on a scalar equation or a system, once it is known to apply."""
    if isinstance(equation, Equation):
        return choose(given, equation)
    method = method_of(given)
    if method is EM:
        return Function(EM.name, EM.order, vector_euler)
    if method.built_in or method.transformed:
        raise InputError(f"{method.name} is for scalar equations. A system takes 'em', or a step function.")
    return method
