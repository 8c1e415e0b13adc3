"""Methods by name."""

import re
from dataclasses import dataclass
from functools import partial
from typing import Any

from litverify._equation.assumptions import refuse, regularity
from litverify._equation.sde import SDE
from litverify._errors import InputError
from litverify._inputs import nearest, shown
from litverify._noise.words import MAX_ORDER, Word, check_order
from litverify._schemes import plain
from litverify._schemes.lit import LIT
from litverify._schemes.plain import Plain, StepFunction
from litverify._schemes.stepper import Stepper

COMPARISON = ("em", "sem", "te")
LIT_NAMES = ("lem", *(f"lit{k / 2:g}" for k in range(3, int(2 * MAX_ORDER) + 1)))


@dataclass(frozen=True)
class Method:
    """`order` is the strong order that theory gives, or None for a step function."""

    name: str
    order: float | None
    function: StepFunction | None = None

    @property
    def is_lit(self) -> bool:
        return self.function is None and self.name.startswith(("lit", "lem"))

    def stepper(self, sde: SDE, h: float, steps: int, words: tuple[Word, ...] = ((1,),)) -> Stepper:
        """This method on one grid. `words` are the integrals that a step function has asked for."""
        if self.is_lit and self.order:
            return LIT(sde, h, steps, self.order)
        builtin: dict[str, StepFunction] = {
            "em": plain.euler,
            "sem": plain.semi_implicit,
            "te": partial(plain.tamed, steps),
        }
        return Plain(sde, h, steps, self.function or builtin[self.name], words if self.function else ((1,),))


def named(method: Any) -> Method:
    """A method from its name or its step function, whatever the equation."""
    if isinstance(method, Method):
        return method
    if callable(method):
        return Method(getattr(method, "__name__", type(method).__name__), None, method)
    if not isinstance(method, str):
        raise InputError(f"method={shown(method)} must be a name or a step function.")
    name = method.strip().lower()
    if name in COMPARISON:
        return Method(name, 0.5)
    if name == "lem":
        return Method(name, 1.0)
    if match := re.fullmatch(r"lit(\d{1,9}(?:\.\d{1,9})?)", name):
        order = check_order(float(match[1]), f"method={method!r}: its order")
        return Method(f"lit{order:g}", max(order, 1.0))
    known = (*LIT_NAMES, *COMPARISON)
    raise InputError(
        f"method={shown(method)} is unknown; the methods are {', '.join(known)}.{nearest(name, known)}"
    )


def applicable(sde: SDE) -> list[Method]:
    """The methods that keep this equation's domain, by increasing order."""
    methods = map(named, LIT_NAMES)
    return [method for method in methods if not sde._analysis.breaches(regularity(method.order or 0))]


def choose(method: Any, sde: SDE) -> Method:
    """The method to use on this equation, once its assumptions are known to hold."""
    chosen = named("lit2" if method is None else method)
    if chosen.is_lit and chosen.order:
        refuse(sde._analysis.breaches(regularity(chosen.order)), f"So {chosen.name} does not apply.")
    return chosen
