"""A scheme with its claim, and the decorator that lists it."""

from collections.abc import Callable
from typing import NamedTuple


class Case(NamedTuple):
    name: str
    call: str  # "verify" or "verify_solver"
    code: Callable
    options: dict


def collector(cases, call, **shared):
    """Return `claims`, such that `@claims(order=1)` appends the function below it to `cases`."""

    def claims(**options):
        def add(code):
            cases.append(Case(code.__name__, call, code, {**shared, **options}))
            return code

        return add

    return claims
