"""The built-in methods by name, and which of them applies to an equation."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from litverify._base.errors import AssumptionError, InputError, warn
from litverify._base.inputs import nearest, shown
from litverify._solver.core.multi_indices import MAX_ORDER, Word, check_order
from litverify._solver.equation.equation import Equation
from litverify._solver.methods.adaptive import Adaptive
from litverify._solver.methods.after_the_transform import NAMED
from litverify._solver.methods.comparison import EM, SEM, TE
from litverify._solver.methods.implicit import IMPLICIT
from litverify._solver.methods.lit import LIT
from litverify._solver.methods.method import Method
from litverify._solver.methods.transformed import Transformed
from litverify._solver.time.coefficients import HIGHEST_ORDER

LITS = (LIT("lem", 1.0), *(LIT(f"lit{k / 2:g}", k / 2) for k in range(3, int(2 * MAX_ORDER) + 1)))
ADAPTIVE = tuple(Adaptive(f"{method.name}-adaptive", method.order) for method in LITS[1:])
DEFAULT = ADAPTIVE[1]
COMPARISON = (EM.name, SEM.name, TE.name)
METHODS: dict[str, Method] = {
    method.name: method for method in (*ADAPTIVE, *LITS, *NAMED, IMPLICIT, EM, SEM, TE)
}
_SPELT_OUT = {
    **dict.fromkeys(["euler", "eulermaruyama"], EM.name),
    **dict.fromkeys(["tamed", "tamedeuler", "tamedem", "tamedeulermaruyama"], TE.name),
    **dict.fromkeys(["lampertieuler", "lampertiem", "lampertieulermaruyama"], "lem"),
    **dict.fromkeys(["lampertiimplicit", "implicitlamperti"], IMPLICIT.name),
    **dict.fromkeys(["adaptive", "default"], DEFAULT.name),
}


def by_name(given: Any) -> Method:
    """The built-in method of this name."""
    if not isinstance(given, str):
        raise InputError(f"method={shown(given)} must be a name or a step function.")
    name = given.strip().lower()
    if name in METHODS:
        return METHODS[name]
    gap = r"[\s_–-]"
    if (joined := re.sub(gap, "", name)) in _SPELT_OUT:
        return METHODS[_SPELT_OUT[joined]]
    if match := re.fullmatch(rf"lit{gap}?(\d{{1,9}}(?:\.\d{{1,9}})?)({gap}?adaptive)?", name):
        order = check_order(float(match[1]), f"method={given!r}: its order")
        if not match[2]:
            return LIT(f"lit{order:g}", max(order, 1.0))
        if order > 1:
            return METHODS[f"lit{order:g}-adaptive"]
    raise InputError(
        f"method={shown(given)} is unknown; the methods are {', '.join(METHODS)}.{nearest(name, METHODS)}"
    )


def applicable(equation: Equation) -> list[Method]:
    """The paper's methods that apply to this equation, by increasing order."""
    return [] if equation.timed else [method for method in LITS if not method.breaches(equation)]


def default(equation: Equation, held: Collection[Word] | None = None) -> Method:
    """lit2-adaptive or, if the noise holds only the integrals `held`, the best method that they allow."""
    if equation.timed:
        return checked(DEFAULT, equation)
    if reasons := DEFAULT.breaches(equation):
        first = (*METHODS["lit2"].breaches(equation), *reasons)[0]
        raise AssumptionError(" ".join(map(str, reasons)), first.assumption)
    for method in (DEFAULT, ADAPTIVE[0], IMPLICIT):
        if held is None or (set(method.words) <= set(held) and not method.breaches(equation)):
            return method
    return DEFAULT


def checked(method: Method, equation: Equation) -> Method:
    """The method, if its assumptions hold on this equation. A refusal says which other method applies, if any."""
    if equation.timed and method.transformed and not isinstance(method, Transformed):
        return _with_time(method, equation)
    if not (breaches := method.breaches(equation)):
        return method
    texts = [str(breach) for breach in breaches]
    advice = [str(breach) for breach in DEFAULT.breaches(equation)]
    if not advice and (equation.timed or IMPLICIT.breaches(equation)):
        advice = [f"Use method={DEFAULT.name!r}."]
    elif not advice:
        advice = [f"Use method={IMPLICIT.name!r} for order 1, or the default, method={DEFAULT.name!r}."]
    if advice := [text for text in advice if text not in texts]:
        texts += [f"So {method.name} does not apply.", *advice]
    raise AssumptionError(" ".join(texts), breaches[0].assumption)


def _with_time(method: Method, equation: Equation) -> Method:
    """There is a step of order 1 for such an equation, and one of order 2."""
    if not isinstance(method, LIT):
        raise AssumptionError(
            f"{method.name} does not take coefficients that depend on time. Use the default method."
        )
    usable = replace(method, order=HIGHEST_ORDER) if method.order > 1 else method
    if breaches := usable.breaches(equation):
        advice = [] if method.halves or DEFAULT.breaches(equation) else [f"Use method={DEFAULT.name!r}."]
        raise AssumptionError(" ".join([*map(str, breaches), *advice]), breaches[0].assumption)
    if method.order > HIGHEST_ORDER:
        warn(f"With coefficients that depend on time, {method.name} has order {HIGHEST_ORDER:g}.")
    return usable
