"""The forms that a coefficient may use, and the limits on them, however it was written."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial

import numpy as np

from litverify._base.errors import ExpressionError, LimitError
from litverify._expressions.graph import FUNCTIONS, HALF, ONE, PI, Expr, T, call, constant, substituted

MAX_LENGTH = 10_000
MAX_NESTING = 60
MAX_EXPONENT = 1_000
MAX_OPERATIONS = 3_000

_BOUNDED = ("+", "-", "*", "sin", "cos", "atan", "tanh", "erf", "abs", "sign", "hold", "linear")
"""These have a value wherever their arguments do."""
_SIZES = 0.37 * 4.0 ** np.arange(-16, 17)
_PROBES = np.concatenate([_SIZES, -_SIZES])
"""Times and states at which an arm is tried. None is a round number, at which a pole is likelier."""

E = call("exp", ONE)
CONSTANTS = {"pi": PI, "π": PI, "e": E, "E": E}

_UNARY: dict[str, Callable[[Expr], Expr]] = {name: partial(call, name) for name in FUNCTIONS} | {
    "sqrt": lambda a: a**HALF,
    "cbrt": lambda a: call("sign", a) * call("abs", a) ** Fraction(1, 3),
    "log2": lambda a: call("log", a) / call("log", constant(2)),
    "log10": lambda a: call("log", a) / call("log", constant(10)),
    "cot": lambda a: call("cos", a) / call("sin", a),
    "sec": lambda a: 1 / call("cos", a),
    "csc": lambda a: 1 / call("sin", a),
    "sech": lambda a: 1 / call("cosh", a),
    "csch": lambda a: 1 / call("sinh", a),
    "coth": lambda a: 1 / call("tanh", a),
    "acosh": lambda a: call("log", a + (a**2 - 1) ** HALF),
    "step": lambda a: 1 - call("sign", call("abs", a) - a),
}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_UNARY |= {
    f"a{name}": partial(lambda inverse, a: inverse(1 / a), _UNARY[f"a{other}"])
    for name, other in _RECIPROCALS.items()
}
_ALIASES = {"ln": "log", "Abs": "abs", "absolute": "abs", "fabs": "abs", "artanh": "atanh", "arsinh": "asinh"}
_ALIASES |= {"arcosh": "acosh"}
_ALIASES |= {"heaviside": "step", "Heaviside": "step"}
_ALIASES |= {f"arc{name}": f"a{name}" for name in (*_RECIPROCALS, *_RECIPROCALS.values())}
UNARY = _UNARY | {alias: _UNARY[name] for alias, name in _ALIASES.items()}


def power(base: Expr, exponent: Expr) -> Expr:
    """base**exponent, within the limit on exponents."""
    if base is E:
        return call("exp", exponent)
    size = 0.0 if exponent.varies or exponent.timed else abs(float(exponent(np.zeros(()))))
    if size > MAX_EXPONENT:
        raise LimitError(f"the exponent {size:.10g} is above the limit of {MAX_EXPONENT}")
    return base**exponent


COMPARISONS: dict[str, Callable[[Expr, Expr], Expr]] = {
    ">=": lambda a, b: UNARY["step"](a - b),
    "<=": lambda a, b: UNARY["step"](b - a),
    ">": lambda a, b: 1 - UNARY["step"](b - a),
    "<": lambda a, b: 1 - UNARY["step"](a - b),
}
"""Each is 1 where it holds, and else 0."""


def heaviside(a: Expr, at_zero: Expr) -> Expr:
    """0 below zero, and 1 above."""
    sign = call("sign", a)
    return sign * (sign + 1) / 2 + at_zero * (1 - sign**2)


def only_while(holds: Expr, arm: Expr) -> Expr:
    """`arm` at the times when a condition holds, and 0 at the others, even if it has no value then.

    At those it is read at one fixed time at which it has a value, as 0·∞ would be NaN.
    """
    if not (holds.timed and any(map(_may_fail_in_time, arm.nodes))):
        return holds * arm
    # A short window lies between two of the numbers in its condition.
    marks = np.unique([item(np.zeros(())) for item in holds.nodes if not (item.timed or item.varies)])
    t = np.append(marks[:-1] + 0.37 * np.diff(marks), _PROBES)
    states_with_a_value = np.isfinite(arm(_PROBES[:, None], t)).sum(axis=0)
    safe = t[np.argmax(states_with_a_value + (holds(t, t) == 1) / 2)]
    return holds * substituted(arm, holds * T + (1 - holds) * constant(float(safe)), T)


def _may_fail_in_time(item: Expr) -> bool:
    natural_power = item.op == "^" and item.value > 0 and item.value.denominator == 1
    return bool(item.args) and item.args[-1].timed and not (natural_power or item.op in _BOUNDED)


def _chosen(a: Expr, b: Expr, larger: int) -> Expr:
    """Each is weighted by 0 or 1, or by ½ where they are equal, so the other costs the result no digits."""
    sign = larger * call("sign", a - b)
    return (1 + sign) / 2 * a + (1 - sign) / 2 * b


BINARY: dict[str, Callable[[Expr, Expr], Expr]] = {
    **dict.fromkeys(["pow", "power"], power),
    **dict.fromkeys(["max", "Max", "maximum"], partial(_chosen, larger=1)),
    **dict.fromkeys(["min", "Min", "minimum"], partial(_chosen, larger=-1)),
}


def checked(expr: Expr) -> Expr:
    """`expr`, once its size and its constant parts are known to be usable."""
    if len(expr.nodes) > MAX_OPERATIONS:
        raise LimitError(f"it has {len(expr.nodes)} operations, above the limit of {MAX_OPERATIONS}")
    degree = expr.fold(lambda item, *args: max(args, default=1) * (abs(item.value) if item.op == "^" else 1))
    if degree > MAX_EXPONENT:
        raise LimitError(f"its nested exponents multiply to more than the limit of {MAX_EXPONENT}")
    parts = [expr, *(arg for item in expr.nodes if item.varies or item.timed for arg in item.args)]
    constants = [part for part in parts if not (part.varies or part.timed)]
    for part in constants:
        for piece in part.nodes if len(part.nodes) < 50 else [part]:
            if not math.isfinite(piece(np.zeros(()))):
                raise ExpressionError(f"its constant {str(piece)[:40]} is not a finite real number")
    if any(item.op == "/" and item.args[1] is constant(0) for item in expr.nodes):
        raise ExpressionError("it divides by zero")
    return expr
