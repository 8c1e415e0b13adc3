"""An equation's parameters, domain and ends, from what the user gave."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import nearest, real, shown
from litverify._expressions.convert import to_expr
from litverify._expressions.parse import canonical
from litverify._transform.chart import Chart

_INFINITY = {"inf": math.inf, "infinity": math.inf, "∞": math.inf, "oo": math.inf}
_ENDS = {
    "absorb": "absorb",
    "absorbing": "absorb",
    "reflect": "reflect",
    "reflecting": "reflect",
    "none": None,
    "": None,
}


def read_params(params: Mapping[Any, Any]) -> dict[str, float]:
    if not isinstance(params, Mapping):
        raise InputError(f"params={shown(params)} must map names to numbers.")
    for name in map(str, params):
        if not name.isidentifier() or canonical(name) == "x":
            raise InputError(f"{shown(name)} cannot name a parameter: use a word other than x.")
    return {str(name): real(f"parameter {name}", value) for name, value in params.items()}


def read_domain(domain: Any, params: Mapping[str, float]) -> Chart:
    def read(end: Any) -> float:
        text = str(end).strip().lower().replace("−", "-") if not isinstance(end, int) else ""
        if text.lstrip("+-") in _INFINITY:
            return -math.inf if text[0] == "-" else math.inf
        if not isinstance(end, str):
            return real("an end of the domain", end)
        expr = to_expr("an end of the domain", end, params)
        if expr.varies:
            raise InputError(f"The end {shown(end)} of the domain may not depend on x.")
        return float(expr(np.zeros(())))

    try:
        lower, upper = [] if isinstance(domain, str | Mapping | set) else domain
    except (TypeError, ValueError):
        raise InputError(f"domain={shown(domain)} must be a pair of ends, such as (0, 1).") from None
    a, b = read(lower), read(upper)
    if not np.nextafter(a, math.inf) < b:
        raise InputError(f"domain={shown(domain)} is empty: the lower end must come first.")
    if any(1e100 < abs(end) < math.inf for end in (a, b)):
        raise InputError(f"domain={shown(domain)} has an end beyond 1e100: rescale x, or use inf.")
    return Chart(a, b)


def read_ends(ends: Any) -> tuple[str | None, str | None]:
    """What is declared of the lower and the upper end."""

    def read(end: Any) -> str | None:
        word = end.strip().lower() if isinstance(end, str) else end
        if word is None or (isinstance(word, str) and word in _ENDS):
            return None if word is None else _ENDS[word]
        hint = nearest(word, ("absorb", "reflect")) if isinstance(word, str) else ""
        raise InputError(
            f"ends={shown(ends)} must be 'absorb' or 'reflect', or a pair of those or None.{hint}"
        )

    lower, upper = ends if isinstance(ends, list | tuple) and len(ends) == 2 else (ends, ends)
    return read(lower), read(upper)
