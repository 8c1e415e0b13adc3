"""The equations on which code is tried when the caller gives none."""

import re
from functools import cache

from litverify._model_file import Model
from litverify._solver.equation.sde import SDE
from litverify._systems.system import System
from litverify._systems.vector import Kind

BUILT_IN = (
    Model(SDE("(1 - x^2)(x - 0.2)", "0.6(1 - x^2)(1 + x/3)", (-1, 1), name="Polynomial"), 0.5, 1.0),
    Model(
        SDE("sin(x)(0.4 + cos(x))", "-0.7sin(x)(1 + 0.3cos(x))", (0, "pi"), name="Trigonometric"), 0.8, 0.75
    ),
)
"""No coefficient of A_2 vanishes at their starts, both have a meaning outside their domains, and one has g < 0."""

_LINE = ("-inf", "inf")
DRIFT = ["0.8sin(x + 2y/3 + 0.3) - x/2", "0.7cos(x - y/2 + 0.4) - y/3"]
_U, _V = "sin(x - y/2 + 0.2)", "cos((x + y)/2 + 0.9)"
NOISES: dict[Kind, list[list[str]]] = {
    "general": [
        ["0.2 + 0.6cos(x/2 + y + 1)", "0.5sin(x - 2y/3 + 0.2)"],
        ["-0.4sin(x + y/2 + 0.6)", "0.3 + 0.5cos(2x/3 - y + 0.4)"],
    ],
    # Each noise is a sum of two fields, and each field moves only what the other does not depend on.
    "commutative": [
        [f"0.4{_U} + 0.15{_V}", f"-0.25{_U} + 0.3{_V}"],
        [f"-0.4{_U} + 0.3{_V}", f"0.25{_U} + 0.6{_V}"],
    ],
    "diagonal": [["0.3 + 0.5cos(x + 0.5)", "0"], ["0", "-0.6sin(y + 1.2)"]],
    "additive": [["0.5", "-0.2"], ["0.3", "0.6"]],
}


@cache
def system(kind: Kind) -> Model:
    """With two states and two noises. A term vanishes on it only if it must, for this kind of noise."""
    return Model(
        System(DRIFT, NOISES[kind], name=f"{kind.capitalize()} noise", state=["x", "y"]), (0.4, -0.3), 0.75
    )


@cache
def additive() -> tuple[Model, ...]:
    """For a scalar scheme that claims its order only where g does not depend on x. One has g < 0 and T ≠ 1."""
    return (
        Model(SDE("0.8sin(x + 0.3) - x/2", "0.6", _LINE, name="Additive noise"), 0.5, 1.0),
        Model(SDE("0.7cos(1.3x) - 0.4x", "-0.8", _LINE, name="Additive noise, with g < 0"), 0.8, 0.75),
    )


@cache
def timed_equation(additive: bool = False) -> Model:
    """The first of `BUILT_IN`, forced. Each phase holds x, so that ∂f/∂t and ∂g/∂t show at whatever time it starts."""
    if additive:
        f, g = "0.8sin(x + 1.3t + 0.3) - x/2", "0.6 + 0.2sin(1.1t + 0.2)"
        return Model(SDE(f, g, _LINE, name="Additive noise, with time"), 0.5, 1.0)
    f = "(1 - x^2)(x - 0.2 + 0.5sin(x + 1.3t + 0.3))"
    g = "0.6(1 - x^2)(1 + 0.4sin(x - 1.1t + 0.2))"
    return Model(SDE(f, g, (-1, 1), name="Polynomial, with time"), 0.5, 1.0)


@cache
def separable() -> Model:
    """With time, in the form that has a transform: f is a sum of products a(t)·f(x), and g is one such product."""
    f = "(1 - x^2)(x - 0.2 + 0.5sin(1.3t + 0.3)(1 + x/2))"
    g = "0.6(1 - x^2)(1 + x/3)(1 + 0.4sin(1.1t + 0.2))"
    return Model(SDE(f, g, (-1, 1), name="Polynomial, with time"), 0.5, 1.0)


_STATES = ["x", "y", "z"]
_START = (0.4, -0.3, 0.2)
_WIDE_DRIFT = [
    "0.7sin(x/2 - y/4 + z + 0.3 + 1.3t) - x/2",
    "0.6cos(x + y/2 - z/3 + 0.6 - 0.9t) - y/3",
    "0.5sin(x/3 + y + z/2 + 1 + 0.7t) - z/2",
]
_P, _Q = "sin(x - y/2 + 0.2 + 0.8t)", "cos((x + y)/2 + 0.9 - 1.1t)"
_R = "cos(z - x/2 - y/2 + 0.7 + 0.6t)"
_WIDE_NOISES: dict[Kind, list[list[str]]] = {
    "general": [
        [
            "0.4cos(x/3 - y/2 + z + 0.4 + t)",
            "0.3sin(x - y/3 + z/2 - 0.7t)",
            "-0.3cos(x/2 + y + z/4 + 1 + t/2)",
        ],
        [
            "-0.3sin(x + y/2 - z/3 + 0.5 - t)",
            "0.4cos(x/2 + y - z + 1.2 + t/2)",
            "0.3sin(x/4 - y + z/2 + 0.3 + t)",
        ],
        [
            "0.3sin(x/2 + y + z/3 + 0.9 + t/2)",
            "-0.3cos(x - y/4 - z/2 + 0.5 + t)",
            "0.4cos(x/3 + y/2 - z - 0.6 - t)",
        ],
    ],
    # As above, with a third field. P moves the state along (1, −1, 0), Q along (1, 2, 3/2) and R along (0, 0, 1).
    "commutative": [
        [f"0.4{_P} + 0.15{_Q}", f"-0.25{_P} + 0.3{_Q}", f"0.3{_P} - 0.1{_Q}"],
        [f"-0.4{_P} + 0.3{_Q}", f"0.25{_P} + 0.6{_Q}", f"-0.3{_P} - 0.2{_Q}"],
        [f"0.225{_Q} + 0.3{_R}", f"0.45{_Q} - 0.2{_R}", f"-0.15{_Q} + 0.4{_R}"],
    ],
    "diagonal": [
        ["0.3 + 0.5cos(x + 0.5 + 0.8t)", "0", "0"],
        ["0", "-0.6sin(y + 1.2 - 0.6t)", "0"],
        ["0", "0", "0.2 + 0.4sin(z + 0.4 + t)"],
    ],
    "additive": [
        ["0.5 + 0.2sin(t + 0.3)", "-0.2 - 0.1cos(t + 0.5)", "0.4 - 0.2sin(t + 0.9)"],
        ["0.3 + 0.1cos(t + 0.8)", "0.6 - 0.2sin(t - 0.4)", "-0.3 + 0.1cos(t + 1.2)"],
        ["-0.4 + 0.2cos(t + 1)", "0.3 + 0.1sin(t + 0.6)", "0.5 + 0.2sin(t + 0.1)"],
    ],
}
"""With three states, three noises and time. A smaller system takes a corner, with 0 for z or t where it has none."""


@cache
def shaped(kind: Kind, d: int, m: int, timed: bool) -> Model:
    """With two or three states and noises. Some terms hold three different noises, and some slips need them."""
    absent = _STATES[d:] + ([] if timed else ["t"])

    def entry(text: str) -> str:
        for name in absent:
            text = re.sub(rf"(?<![a-z]){name}(?![a-z])", "(0)", text)
        return text

    f = [entry(text) for text in _WIDE_DRIFT[:d]]
    g = [[entry(text) for text in row[:m]] for row in _WIDE_NOISES[kind][:d]]
    name = f"{kind.capitalize()} noise, {d} states and {m} noises{', with time' if timed else ''}"
    return Model(System(f, g, name=name, state=_STATES[:d]), _START[:d], 0.75)
