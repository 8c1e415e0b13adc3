"""The most accurate method that applies to an equation, against which the others are measured."""

import math

from litverify._equation.equation import Equation
from litverify._noise.multi_indices import MAX_ORDER
from litverify._schemes.method import Method
from litverify._schemes.methods import METHODS, default


def reference_for(equation: Equation, expected: float = math.inf) -> Method:
    """A reference for a scheme of this order. An order above it is enough, and much cheaper than the best."""
    default(equation)
    name = f"lit{min(max(expected + 1, 2.5), MAX_ORDER):g}"
    return METHODS[f"{name}-adaptive" if METHODS[name].breaches(equation) else name]
