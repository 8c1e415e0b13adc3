"""Schemes by name, or from the caller's own function."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from litverify._base.errors import AssumptionError, InputError
from litverify._base.inputs import nearest, shown
from litverify._equation.assumptions import Breach, refuse, regularity
from litverify._equation.sde import SDE
from litverify._noise.multi_indices import MAX_ORDER, Word, check_order
from litverify._schemes import comparison, implicit
from litverify._schemes.formulas import WRITTEN, lit_formula
from litverify._schemes.functions import Plain, StepFunction, Whole, check_arguments
from litverify._schemes.lit import LIT
from litverify._schemes.stepper import Stepper

COMPARISON = ("em", "sem", "te")
LIT_NAMES = ("lem", *(f"lit{k / 2:g}" for k in range(3, int(2 * MAX_ORDER) + 1)))
_CALCULI = {"ito": "ito", "itô": "ito", "itō": "ito", "stratonovich": "stratonovich"}


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Scheme:
    """A method: a name such as "lit1.5", or the caller's function with a word on how to call it.

    A step function is `step(sde, x, dt, I)`, where x and each `I[multi-index]` hold one value a path. With
    `whole_path`, the function is `solver(sde, x0, t, I)`: each integral is shaped (paths, steps), and it returns
    x shaped (paths, steps + 1). With calculus="stratonovich", `sde.f` is the Stratonovich drift f − gg'/2. The
    integrals are Itô's in either case.
    """

    name: str
    order: float | None
    """The strong order under the method's assumptions; None for a function."""
    calculus: str
    whole_path: bool
    _function: Callable[..., Any] | None

    def __init__(
        self,
        method: str | Callable[..., Any],
        *,
        calculus: str = "ito",
        whole_path: bool = False,
        name: str | None = None,
    ) -> None:
        form = _CALCULI.get(calculus.lower()) if isinstance(calculus, str) else None
        if form is None:
            raise InputError(f"calculus={shown(calculus)} must be 'ito' or 'stratonovich'.")
        if callable(method):
            name = name or getattr(getattr(method, "func", method), "__name__", type(method).__name__)
            check_arguments(method, name, "sde, x0, t, I" if whole_path else "sde, x, dt, I")
            vars(self).update(name=str(name), order=None, _function=method)
        elif form != "ito" or whole_path or name:
            raise InputError(
                f"calculus, whole_path and name describe a function, not method={shown(method)}."
            )
        else:
            vars(self).update(zip(("name", "order"), _read_name(method), strict=True), _function=None)
        vars(self).update(calculus=form, whole_path=bool(whole_path))

    def formula(self, latex: bool = False) -> str:
        """One step. f, g, H and their derivatives are taken at its start, and X = Φ⁻¹(Y)."""
        if self._function:
            raise InputError(f"{self.name} is a function, so it has no formula to print.")
        return lit_formula(self.order or 1, latex) if self._is_lit else WRITTEN[self.name][bool(latex)]

    def __str__(self) -> str:
        return self.name if self._function else f"{self.name}: {self.formula()}"

    def __repr__(self) -> str:
        return f"Scheme({self.name if self._function else repr(self.name)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scheme) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(self.name)  # the caller's function need not be hashable

    def _repr_latex_(self) -> str | None:
        return None if self._function else f"${self.formula(latex=True)}$"

    @property
    def _is_lit(self) -> bool:
        return self._function is None and self.name.startswith(("lit", "lem"))

    def _stepper(self, sde: SDE, h: float, steps: int, words: tuple[Word, ...] = ((1,),)) -> Stepper:
        """This scheme on one grid. `words` are the integrals that a function has asked for."""
        if self._function:
            handed = sde if self.calculus == "ito" else sde._stratonovich
            return (Whole if self.whole_path else Plain)(handed, h, steps, self._function, words)
        if self._is_lit:
            return LIT(sde, h, steps, self.order or 1)
        if self.name == implicit.NAME:
            return implicit.Implicit(sde, h, steps)
        builtin: dict[str, StepFunction] = {
            "em": comparison.euler,
            "sem": comparison.semi_implicit,
            "te": partial(comparison.tamed, steps),
        }
        return Plain(sde, h, steps, builtin[self.name], ((1,),))


Method = str | StepFunction | Scheme
"""What stands wherever a method is asked for."""


def _read_name(method: Any) -> tuple[str, float]:
    if not isinstance(method, str):
        raise InputError(f"method={shown(method)} must be a name or a step function.")
    name = method.strip().lower()
    if name in (*COMPARISON, "lem", implicit.NAME):
        return name, 0.5 if name in COMPARISON else 1.0
    if match := re.fullmatch(r"lit(\d{1,9}(?:\.\d{1,9})?)", name):
        order = check_order(float(match[1]), f"method={method!r}: its order")
        return f"lit{order:g}", max(order, 1.0)
    known = (*LIT_NAMES, implicit.NAME, *COMPARISON)
    raise InputError(
        f"method={shown(method)} is unknown; the methods are {', '.join(known)}.{nearest(name, known)}"
    )


def named(method: Any) -> Scheme:
    """A scheme from its name or its step function, whatever the equation."""
    return method if isinstance(method, Scheme) else Scheme(method)


def applicable(sde: SDE) -> list[Scheme]:
    """The LIT methods that apply to this equation, by increasing order."""
    methods = map(named, LIT_NAMES)
    return [method for method in methods if not sde._analysis.breaches(regularity(method.order or 0))]


def obstacles(sde: SDE) -> list[Breach]:
    """Why the implicit method does not apply; empty if it does. The last one sums them up."""
    analysis = sde._analysis
    if found := [breach for breach in analysis.inside if breach.k <= 0]:
        return [*found, Breach(None, 0, "No method here keeps the domain of such an equation.")]
    if ends := [end for end in analysis.ends if end.reachable is not False]:
        opening = ("So it is not known whether a", "So no", "Both ends are reachable, so no")
        closing = (
            f"{opening[sum(bool(end.reachable) for end in ends)]} solution stays inside domain={sde._chart}."
        )
        return [Breach(None, 0, text) for text in (*(end.text for end in ends), closing)]
    if math.isinf(analysis.steepest):
        return [
            Breach(None, 0, "H' has no upper bound, so no step gives the implicit equation one solution.")
        ]
    return []


def choose(method: Any, sde: SDE) -> Scheme:
    """The method to use on this equation, once its assumptions are known to hold."""
    chosen = named("lit2" if method is None else method)
    breaches = sde._analysis.breaches(regularity(chosen.order or 0)) if chosen._is_lit else []
    if breaches and method is not None:
        other = [*map(str, obstacles(sde))] or [f"Use method={implicit.NAME!r}."]
        other = [text for text in other if text not in map(str, breaches)]
        refuse(breaches, " ".join([f"So {chosen.name} does not apply.", *other]))
    chosen = named(implicit.NAME) if breaches else chosen
    if chosen == named(implicit.NAME) and (found := obstacles(sde)):
        raise AssumptionError(" ".join(map(str, found)), (breaches or found)[0].assumption)
    return chosen
