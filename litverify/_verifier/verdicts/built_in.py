"""The equations on which code is tried when the caller gives none."""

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

_DRIFT = ["0.8sin(x + 2y/3 + 0.3) - x/2", "0.7cos(x - y/2 + 0.4) - y/3"]
_U, _V = "sin(x - y/2 + 0.2)", "cos((x + y)/2 + 0.9)"
_NOISES: dict[Kind, list[list[str]]] = {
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
        System(_DRIFT, _NOISES[kind], name=f"{kind.capitalize()} noise", state=["x", "y"]), (0.4, -0.3), 0.75
    )


@cache
def larger_system() -> Model:
    """Some terms hold three different noises, and some slips of an index need them."""
    f = [
        "0.7sin(x/2 - y/4 + z + 0.3) - x/2",
        "0.6cos(x + y/2 - z/3 + 0.6) - y/3",
        "0.5sin(x/3 + y + z/2 + 1) - z/2",
    ]
    g = [
        ["0.4cos(x/3 - y/2 + z + 0.4)", "0.3sin(x - y/3 + z/2)", "-0.3cos(x/2 + y + z/4 + 1)"],
        ["-0.3sin(x + y/2 - z/3 + 0.5)", "0.4cos(x/2 + y - z + 1.2)", "0.3sin(x/4 - y + z/2 + 0.3)"],
        ["0.3sin(x/2 + y + z/3 + 0.9)", "-0.3cos(x - y/4 - z/2 + 0.5)", "0.4cos(x/3 + y/2 - z - 0.6)"],
    ]
    return Model(
        System(f, g, name="General noise, three states and noises", state=["x", "y", "z"]),
        (0.4, -0.3, 0.2),
        0.75,
    )
