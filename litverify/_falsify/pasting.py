"""A call as Python source, for the reader to paste."""

import inspect
import math
import re
from functools import partial
from typing import Any

from litverify._base.inputs import short
from litverify._solver.equation.sde import SDE
from litverify._solver.methods.scheme import Scheme, method_of
from litverify._systems.system import System


def call_text(function: str, code: Any, arguments: dict[str, Any]) -> str:
    """Arguments that are None are left out."""
    words = [f"{name}={_value(value)}" for name, value in arguments.items() if value is not None]
    return f"lv.{function}({', '.join([_code(code), *words])})"


def _code(code: Any) -> str:
    """An instance or a lambda has no name that can be known."""
    if isinstance(code, Scheme):
        method = method_of(code)
        if method.built_in:
            return repr(method.name)
        options = {"whole_path": code.whole_path, "transformed": code.transformed}
        words = [f"{name}=True" for name, is_set in options.items() if is_set]
        words += [f"calculus={code.calculus!r}"] if code.calculus != "ito" else []
        return f"lv.Scheme({', '.join([_code(getattr(method, 'function', None)), *words])})"
    if isinstance(code, partial):
        bound = [*map(repr, code.args), *(f"{name}={value!r}" for name, value in code.keywords.items())]
        return f"functools.partial({', '.join([_code(code.func), *bound])})"
    if isinstance(code, str):
        return repr(code)
    return code.__name__ if inspect.isfunction(code) and code.__name__.isidentifier() else "your_code"


def _value(value: Any) -> str:
    """In short numbers."""
    if isinstance(value, SDE):
        domain = ", ".join(short(end) if math.isfinite(end) else f"'{end}'" for end in value.domain)
        return "lv." + re.sub(r"domain=\([^)]*\)", f"domain=({domain})", repr(value))
    if isinstance(value, System):
        return f"lv.{value!r}"
    if isinstance(value, tuple):
        return f"({', '.join(map(_value, value))}{',' * (len(value) == 1)})"
    return short(value) if isinstance(value, float) and float(short(value)) == value else repr(value)
