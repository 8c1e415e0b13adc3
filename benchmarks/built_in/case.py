"""A solver with its equation and its claim, and the decorator that lists it."""

from collections.abc import Callable
from typing import NamedTuple

import litverify as lv


class Case(NamedTuple):
    name: str
    code: Callable
    sde: lv.SDE | lv.System  # the Itô equation that the author means to solve
    x0: float | tuple
    T: float
    steps: int
    claim: dict
    same_law: bool = True  # whether the paths converge in law to the right process, as all right ones do


def collector(cases):
    """Return `solves`, such that `@solves(GBM, order=1)` appends the function below it to `cases`."""

    def solves(problem, same_law=True, **claim):
        def add(code):
            cases.append(Case(code.__name__, code, *problem, claim, same_law))
            return code

        return add

    return solves
