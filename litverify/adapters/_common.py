"""What the adapters share: importing a library, evaluating f and g in its arrays, and making the scheme."""

import importlib
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array, shown
from litverify._expressions.graph import FUNCTIONS, Expr, X, operation
from litverify._noise.multi_indices import Word
from litverify._schemes.functions import Function
from litverify._schemes.scheme import Scheme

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


def evaluate(expr: Expr, functions: Callable[[str], Any], x: Any) -> Any:
    """In another library's arrays, so that it can trace and differentiate the result."""

    if expr.timed:
        raise InputError("The adapters do not take coefficients that depend on time. Write a step function.")

    def rule(item: Expr, *args: Any) -> Any:
        if not item.varies:
            return float(operation(item)(*map(np.float64, args)))
        return x if item is X else (functions(item.op) if item.op in FUNCTIONS else operation(item))(*args)

    return expr.fold(rule) if expr.varies else expr.fold(rule) * functions("ones_like")(x)
