"""The built-in methods by name, and which of them applies to an equation."""

import re
from typing import Any

from litverify._base.errors import AssumptionError, InputError
from litverify._base.inputs import nearest, shown
from litverify._equation.equation import Equation
from litverify._noise.multi_indices import MAX_ORDER, check_order
from litverify._schemes.comparison import EM, SEM, TE
from litverify._schemes.implicit import IMPLICIT
from litverify._schemes.lit import LIT
from litverify._schemes.method import Method

LITS = (LIT("lem", 1.0), *(LIT(f"lit{k / 2:g}", k / 2) for k in range(3, int(2 * MAX_ORDER) + 1)))
COMPARISON = (EM.name, SEM.name, TE.name)
METHODS: dict[str, Method] = {method.name: method for method in (*LITS, IMPLICIT, EM, SEM, TE)}


def by_name(given: Any) -> Method:
    """The built-in method of this name."""
    if not isinstance(given, str):
        raise InputError(f"method={shown(given)} must be a name or a step function.")
    name = given.strip().lower()
    if name in METHODS:
        return METHODS[name]
    if match := re.fullmatch(r"lit(\d{1,9}(?:\.\d{1,9})?)", name):
        order = check_order(float(match[1]), f"method={given!r}: its order")
        return LIT(f"lit{order:g}", max(order, 1.0))
    raise InputError(
        f"method={shown(given)} is unknown; the methods are {', '.join(METHODS)}.{nearest(name, METHODS)}"
    )


def applicable(equation: Equation) -> list[Method]:
    """The paper's methods that apply to this equation, by increasing order."""
    return [method for method in LITS if not method.breaches(equation)]


def default(equation: Equation) -> Method:
    """lit2 where it applies, and else the implicit method."""
    if not (breaches := METHODS["lit2"].breaches(equation)):
        return METHODS["lit2"]
    if found := IMPLICIT.breaches(equation):
        raise AssumptionError(" ".join(map(str, found)), breaches[0].assumption)
    return IMPLICIT


def checked(method: Method, equation: Equation) -> Method:
    """The method, if its assumptions hold on this equation. A refusal says which other method applies, if any."""
    if not (breaches := method.breaches(equation)):
        return method
    texts = [str(breach) for breach in breaches]
    advice = [str(breach) for breach in IMPLICIT.breaches(equation)] or [f"Use method={IMPLICIT.name!r}."]
    if advice := [text for text in advice if text not in texts]:
        texts += [f"So {method.name} does not apply.", *advice]
    raise AssumptionError(" ".join(texts), breaches[0].assumption)
