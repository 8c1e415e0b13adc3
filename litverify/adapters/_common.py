"""What the adapters share: importing a library, evaluating f and g in its arrays, and making the scheme."""

import importlib
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array, shown
from litverify._expressions.field import Field
from litverify._expressions.graph import FUNCTIONS, Expr, operation
from litverify._solver.core.multi_indices import Word
from litverify._solver.methods.functions import Function
from litverify._solver.methods.scheme import Scheme
from litverify._systems.system import any_equation
from litverify._systems.vector import VectorEquation

PART_OF_A_STEP = "asks for the noise between times that are not a step's ends, and only whole steps are known"


def library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(f"{name} cannot be imported ({error}). Install litverify[{name}].") from None


def check_options(name: str, options: Mapping[str, Any], known: Collection[str]) -> None:
    """Refuse an option that the solver would not read."""
    for key, value in options.items():
        if key not in known:
            way_out = f"It takes {', '.join(known)}." if known else "It takes none."
            raise InputError(f"{key}={shown(value)} is not an option of {name} here. {way_out}")


def with_options(name: str, options: Mapping[str, Any]) -> str:
    """A name that tells a solver's variants apart."""
    listed = ", ".join(f"{key}={shown(value)}" for key, value in options.items())
    return f"{name} ({listed})" if options else name


def whole_path_scheme(name: str, run: Callable[..., Array], calculus: str, reads: tuple[Word, ...]) -> Scheme:
    return Scheme(Function(name, None, run, calculus, whole_path=True, reads=reads))


def fields(sde: Any) -> tuple[Field, Field]:
    """f and g, shaped (d,) and (d, m). A scalar equation is a system with one state and one noise."""
    equation = any_equation(sde)
    return (
        (equation.f, equation.g) if isinstance(equation, VectorEquation) else _scalar(equation.f, equation.g)
    )


@lru_cache(maxsize=64)
def _scalar(f: Expr, g: Expr) -> tuple[Field, Field]:
    return Field([f], (1,), 1), Field([g], (1, 1), 1)


def each_noise(I: Any, m: int, *rest: int) -> Array:
    """I_(j, *rest), shaped (paths, steps, m)."""
    return np.stack([I[(j, *rest)] for j in range(1, m + 1)], axis=-1)


def doubles(I: Any, m: int) -> Array:
    """I_(i,j), shaped (paths, steps, m, m)."""
    return np.stack([each_noise(I, m, j) for j in range(1, m + 1)], axis=-1)


def evaluate(field: Field, functions: Callable[[str], Any], x: Any, t: Any) -> Any:
    """In another library's arrays, so that it can trace and differentiate the result. x is shaped (…, d)."""

    def operation_of(item: Expr) -> Any:
        if item.data:
            raise InputError("The adapters do not take a table of values over time. Write a step function.")
        return functions(item.op) if item.op in FUNCTIONS else operation(item)

    states = [x[..., k] for k in range(field.d)]
    entries = [entry * functions("ones_like")(states[0]) for entry in field.program(operation_of)(states, t)]
    return functions("stack")(entries, -1).reshape((*x.shape[:-1], *field.shape))
