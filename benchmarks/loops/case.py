"""A solver with its claim and its label, and the decorator that lists it."""

from collections.abc import Callable
from typing import NamedTuple

EVEN_GRID = "even grid"
GRID_FROM_0 = "grid from 0"
FLOAT_X0 = "float x0"
EXACT_RATIO = "exact T/dt"
DT_DIVIDES_T = "dt divides T"


class Case(NamedTuple):
    name: str
    call: str  # "verify_solver"
    code: Callable
    options: dict
    slip: str  # the true cause; empty if the code is right
    assumes: tuple[str, ...]  # what right code takes for granted


def collector(cases):
    """Return `claims`, such that `@claims(order=1)` appends the function below it to `cases`."""

    def claims(*, slip="", assumes=(), **options):
        def add(code):
            cases.append(Case(code.__name__, "verify_solver", code, options, slip, assumes))
            return code

        return add

    return claims
