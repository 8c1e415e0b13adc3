"""`Scheme`: a method as users name it or write it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from litverify._base.console import for_console
from litverify._base.errors import InputError
from litverify._base.inputs import shown
from litverify._solver.core.multi_indices import Word
from litverify._solver.equation.equation import Equation
from litverify._solver.methods import names
from litverify._solver.methods.functions import Function, StepFunction, check_arguments
from litverify._solver.methods.method import Method
from litverify._solver.methods.transformed import Transformed

_CALCULI = {"ito": "ito", "itô": "ito", "itō": "ito", "stratonovich": "stratonovich"}


@dataclass(frozen=True, init=False, repr=False)
class Scheme:
    """A method: a name such as "lit1.5", or the caller's function with a word on how to call it.

    A step function is `step(sde, x, dt, I)`, where x and each `I[multi-index]` hold one value a path. With
    `whole_path`, the function is `solver(sde, x0, t, I)`: each integral is shaped (paths, steps), and it returns
    x shaped (paths, steps + 1). With calculus="stratonovich", `sde.f` is the Stratonovich drift f − gg'/2. The
    integrals are Itô's in either case.

    With `transformed`, the function is handed dY = H(Y)dt + dB as `sde`, and y = Φ(x) as its state. Its paths then
    stay strictly inside the domain.
    """

    name: str
    order: float | None
    """The strong order under the method's assumptions; None for a function."""
    calculus: str
    whole_path: bool
    transformed: bool
    _method: Method

    def __init__(
        self,
        method: str | Callable[..., Any] | Method,
        *,
        calculus: str = "ito",
        whole_path: bool = False,
        name: str | None = None,
        transformed: bool = False,
    ) -> None:
        inner = _read(method, check_calculus(calculus), bool(whole_path), name, bool(transformed))
        object.__setattr__(self, "name", inner.name)
        object.__setattr__(self, "order", inner.order)
        object.__setattr__(self, "calculus", inner.calculus)
        object.__setattr__(self, "whole_path", inner.whole_path)
        object.__setattr__(self, "transformed", inner.transformed)
        object.__setattr__(self, "_method", inner)

    def formula(self, latex: bool = False) -> str:
        """One step. f, g, H and their derivatives are taken at its start, and X = Φ⁻¹(Y)."""
        return self._method.formula(bool(latex))

    @for_console
    def __str__(self) -> str:
        return f"{self.name}: {self.formula()}" if self._method.built_in else self.name

    def __repr__(self) -> str:
        typed = as_typed(self._method)
        return typed if typed.startswith("Scheme(") else f"Scheme({typed})"

    def _repr_latex_(self) -> str | None:
        return f"${self.formula(latex=True)}$" if self._method.built_in else None


MethodLike = str | StepFunction | Scheme
"""What stands wherever a method is asked for."""


def check_calculus(calculus: Any) -> str:
    """`calculus` as "ito" or "stratonovich"."""
    if not isinstance(calculus, str) or calculus.lower() not in _CALCULI:
        raise InputError(f"calculus={shown(calculus)} must be 'ito' or 'stratonovich'.")
    return _CALCULI[calculus.lower()]


def _read(method: Any, calculus: str, whole_path: bool, name: str | None, transformed: bool) -> Method:
    if isinstance(method, Method):
        return method
    if callable(method):
        if not name:
            function = getattr(method, "func", method)  # a partial has the name of what it wraps
            name = getattr(function, "__name__", type(method).__name__)
        check_arguments(method, name, "sde, x0, t, I" if whole_path else "sde, x, dt, I")
        return (Transformed if transformed else Function)(str(name), None, method, calculus, whole_path)
    if calculus != "ito" or whole_path or name or transformed:
        raise InputError(
            f"calculus, whole_path, name and transformed describe a function, not method={shown(method)}."
        )
    return names.by_name(method)


def as_typed(method: Method) -> str:
    """How a call names it."""
    if method.built_in:
        return repr(method.name)
    if not method.transformed:
        return method.name
    return f"Scheme({method.name}, transformed=True{', whole_path=True' * method.whole_path})"


def method_of(given: Any) -> Method:
    """What the inner code reads of a name, a step function or a `Scheme`."""
    scheme = given if isinstance(given, Scheme) else Scheme(given)
    return scheme._method  # noqa: SLF001


def choose(given: Any, equation: Equation, held: Collection[Word] | None = None) -> Method:
    """The method to use on this equation, once its assumptions are known to hold. None is the default."""
    if given is None:
        return names.default(equation, held)
    return names.checked(method_of(given), equation)
