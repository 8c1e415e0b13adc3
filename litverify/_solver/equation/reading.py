"""An equation's parameters, domain and ends, from what the user gave."""

import graphlib
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from types import MappingProxyType
from typing import Any

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import nearest, real, reals, shown
from litverify._expressions.convert import to_expr
from litverify._expressions.graph import Expr, T, node
from litverify._expressions.names import Scope, canonical, is_name
from litverify._expressions.tokens import tokenize
from litverify._solver.core.chart import Chart

_INFINITY = ("inf", "infinity", "∞", "oo")
_ENDS = {
    "absorb": "absorb",
    "absorbing": "absorb",
    "reflect": "reflect",
    "reflecting": "reflect",
    "none": None,
    "": None,
}
_LARGEST_END = 1e100
"""Of a finite end, so that its square and its cube are floats too."""
_LONGEST_CYCLE = 200
"""The characters of a cycle of parameters that a message shows."""


def arithmetic(name: str, value: Any, params: Mapping[str, float] = MappingProxyType({})) -> float:
    """A number, or text such as "1/12" or "N/2", as a finite float."""
    return number_in(Scope(params), name, value)


def number_in(scope: Scope, name: str, value: Any) -> float:
    """The same among an equation's names."""
    if isinstance(value, str):
        expr = to_expr(name, value, scope.fixed())
        if expr.timed:
            raise InputError(f"{name}={shown(value)} may not depend on the time t.")
        value = float(expr(np.zeros(())))
    return real(name, value)


def read_state(state: Any) -> str:
    word = state.strip() if isinstance(state, str) else state
    if not is_name(word) or word == "t":
        raise InputError(f"state={shown(state)} must be a name other than t, such as 'V'.")
    return str(word)


def read_calculus(calculus: Any) -> str:
    word = calculus.strip().lower() if isinstance(calculus, str) else ""
    if word in ("ito", "itô", "itō"):
        return "ito"
    if word != "stratonovich":
        hint = nearest(word, ("ito", "stratonovich"))
        raise InputError(f"calculus={shown(calculus)} must be 'ito' or 'stratonovich'.{hint}")
    return word


def named_values(params: Any) -> dict[str, Any]:
    """A copy of `params` whose keys are text."""
    if not isinstance(params, Mapping):
        raise InputError(f"params={shown(params)} must map names to numbers.")
    return {
        str(name): value if isinstance(value, str | Mapping) else real(f"parameter {name}", value)
        for name, value in params.items()
    }


def read_params(params: Mapping[str, Any], state: str | Sequence[str]) -> Scope:
    """The equation's names, with each parameter computed after those that it uses."""
    states = [state] if isinstance(state, str) else state
    for name in params:
        if not is_name(name) or canonical(name) == "x":
            raise InputError(f"{shown(name)} cannot name a parameter: use a word other than x.")
        if canonical(name) in map(canonical, states):
            raise InputError(f"{name!r} is the state, so take it out of params. Its first value is x0.")
    values = dict.fromkeys(params, math.nan)  # the scope sees each value as it is filled in below
    scope = Scope(values, state)
    needs = {name: _params_in(value, scope) for name, value in params.items()}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        cycle = " uses ".join(reversed(error.args[1]))[:_LONGEST_CYCLE]
        raise InputError(f"The parameters form a cycle: {cycle}. Give one of them a number.") from None
    for name in order:
        title = f"parameter {name}"
        value = params[name]
        if isinstance(value, Mapping):
            scope.timed[name] = _table(title, value)
        elif isinstance(value, str) and (expr := to_expr(title, value, scope.fixed())).timed:
            scope.timed[name] = expr
        else:
            values[name] = number_in(scope, title, value)
    return scope


def _table(name: str, table: Mapping[str, Any]) -> Expr:
    """Values over time, each held until the next or joined to it by a line."""
    between = table.get("between")
    if set(table) != {"times", "values", "between"} or between not in ("hold", "linear"):
        raise InputError(
            f"{name}={shown(dict(table))} must have times, values, and between = 'hold' or 'linear'."
        )
    times = reals(f"the times of {name}", table["times"])
    values = reals(f"the values of {name}", table["values"])
    paired = times.ndim == 1 and times.size > 0 and times.shape == values.shape
    if not (paired and np.isfinite([times, values]).all()):
        raise InputError(f"{name} must have a list of finite times, and as many finite values.")
    out_of_order = np.flatnonzero(np.diff(times) <= 0)
    if out_of_order.size:
        k = out_of_order[0]
        raise InputError(f"The times of {name} must increase, but {times[k + 1]:g} follows {times[k]:g}.")
    return node(str(between), T, data=(tuple(times.tolist()), tuple(values.tolist())))


def _params_in(value: Any, scope: Scope) -> list[str]:
    if isinstance(value, str):
        with suppress(InputError):  # Computing the value reports it, with the parameter's name.
            names = [scope.find(token.text) for token in tokenize(value, scope) if token.kind == "name"]
            return [name for name in names if name and name not in scope.states]
    return []


def pair_of_ends(domain: Any) -> tuple[Any, Any]:
    """The two ends of a pair, or of an interval written as "(0, 1)"."""
    ends = _interval(domain) if isinstance(domain, str) else domain
    if not isinstance(ends, Mapping | set):  # these would unpack, but have no lower and upper
        with suppress(TypeError, ValueError):
            lower, upper = ends
            return lower, upper
    raise InputError(f"domain={shown(domain)} must be a pair of ends, such as (0, 1).")


def _interval(text: str) -> list[str]:
    """The ends of "(a, b)", "[a; b]" or "]a, b[", or nothing. An end may hold brackets and commas of its own."""
    match = re.fullmatch(r"[(\[\]](.*)[)\[\]]", text.strip(), re.DOTALL)
    if not match:
        return []
    inside = match[1]
    separator = ";" if ";" in inside else ","
    depth = 0
    for place, character in enumerate(inside):
        if character in "([":
            depth += 1
        elif character in ")]":
            depth -= 1
        elif character == separator and depth == 0:
            return [inside[:place].strip(), inside[place + 1 :].strip()]
    return []


def read_domain(domain: tuple[Any, Any], scope: Scope) -> Chart:
    def read(end: Any) -> float:
        if not isinstance(end, int):  # str() refuses an int of very many digits
            text = str(end).strip().lower().replace("−", "-")
            if text.lstrip("+-") in _INFINITY:
                return -math.inf if text[0] == "-" else math.inf
        return number_in(scope, "an end of the domain", end)

    a, b = map(read, domain)
    if not np.nextafter(a, math.inf) < b:
        raise InputError(
            f"domain={shown(domain)} is empty: the lower end must come first, but {a:g} ≥ {b:g}."
        )
    if any(_LARGEST_END < abs(end) < math.inf for end in (a, b)):
        raise InputError(f"domain={shown(domain)} has an end beyond 1e100: rescale x, or use inf.")
    return Chart(a, b)


def read_ends(ends: Any) -> tuple[str | None, str | None]:
    """What is declared of the lower and the upper end."""

    def read(end: Any) -> str | None:
        if end is None:
            return None
        hint = ""
        if isinstance(end, str):
            word = end.strip().lower()
            if word in _ENDS:
                return _ENDS[word]
            hint = nearest(word, ("absorb", "reflect"))
        raise InputError(
            f"ends={shown(ends)} must be 'absorb' or 'reflect', or a pair of those or None.{hint}"
        )

    if isinstance(ends, list | tuple) and len(ends) == 2:
        return read(ends[0]), read(ends[1])
    return read(ends), read(ends)
