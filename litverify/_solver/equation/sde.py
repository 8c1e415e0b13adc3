"""The equation dX = f(X)dt + g(X)dB."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import singledispatch
from types import MappingProxyType
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from litverify._base.errors import InputError
from litverify._base.inputs import Array, reals, shown, whole
from litverify._expressions.graph import Expr
from litverify._expressions.names import Scope
from litverify._solver.core.chart import fitted
from litverify._solver.equation.definition import Definition, overridden, read_coefficient, warn_of_slips
from litverify._solver.equation.equation import Equation
from litverify._solver.equation.reading import (
    named_values,
    number_in,
    pair_of_ends,
    read_calculus,
    read_domain,
    read_ends,
    read_params,
    read_state,
)

MAX_DERIVATIVE = 12
"""The highest that users may ask for. The expression grows with each one."""
_CHART_TIME = 0.37
"""The time at which f and g set the chart's centre and unit. It is not round, since a forcing often vanishes there."""


class SDE:
    """The Itô equation dX = f(X)dt + g(X)dB on an open interval.

    f and g are text such as "lam*(1 - x**2)", SymPy expressions, or Python functions of x, and may depend on the
    time t. `params` gives the values of the other names. A parameter or an end of `domain` is a number, or text such
    as "pi" or "R0*gamma".

    `state` is the name of the unknown in f and g. With calculus="stratonovich" they are read as those of
    dX = f dt + g∘dB, and `sde.f` is the Itô drift f + gg'/2 of the same process.

    `ends` says what becomes of a path that reaches an end: "absorb", "reflect", or a pair of those with None for no
    word. It is needed only where paths get there and g does not vanish.

    Any equation can be built. Each method checks its own assumptions when it is used.
    """

    def __init__(
        self,
        f: Any,
        g: Any,
        domain: Any,
        params: Mapping[Any, Any] | None = None,
        name: str | None = None,
        *,
        ends: str | Sequence[str | None] | None = None,
        state: str = "x",
        calculus: str = "ito",
    ) -> None:
        given = Definition(f, g, domain, {} if params is None else params, ends, state, calculus)
        warn_of_slips(f, self._read(given, name))

    def _read(self, given: Definition, name: str | None) -> Scope:
        if not isinstance(name, str | None):
            raise InputError(f"name={shown(name)} must be text.")
        state = read_state(given.state)
        calculus = read_calculus(given.calculus)
        params = named_values(given.params)
        scope = read_params(params, state)
        f, f_source = read_coefficient("f", given.f, scope)
        g, g_source = read_coefficient("g", given.g, scope)
        domain = pair_of_ends(given.domain)
        ends = read_ends(given.ends)
        f_text = f_source if isinstance(f_source, str) else f.text([state])
        g_text = g_source if isinstance(g_source, str) else g.text([state])

        self._definition = Definition(f_source, g_source, domain, params, ends, state, calculus)
        self._params = {key: value for key, value in scope.params.items() if key not in scope.timed}
        self._timed_params = {key: params[key] for key in scope.timed}
        self._written = (f_text, g_text)
        self._calculus = calculus
        self._now: float | None = None  # the time of f and g where none is given; see `at_time`
        unknown = "X" if state == "x" else state
        differential = "dB" if calculus == "ito" else "∘dB"
        self._formula = f"d{unknown} = ({f_text})dt + ({g_text}){differential}"
        self.name = name or self._formula

        if calculus == "stratonovich":
            # f dt + g∘dB = (f + gg'/2)dt + g dB
            f += g * g.derivative / 2
            f_text = f.text([state])
        chart = fitted(read_domain(domain, scope), f.frozen(_CHART_TIME), g.frozen(_CHART_TIME))
        self._equation = Equation(f, g, chart, (f_text, g_text), self, ends)
        return scope

    def with_params(self, /, **values: float | str) -> "SDE":
        """The same equation with new values of some parameters. Those given as text, and the domain, follow."""
        given = replace(self._definition, params=overridden(self._definition.params, values))
        name = None if self.name == self._formula else self.name
        sde, _ = defined(given, name)
        return sde

    @property
    def state(self) -> str:
        """The name of the unknown."""
        return str(self._definition.state)

    @property
    def calculus(self) -> str:
        """The sense in which f and g were given: "ito" or "stratonovich"."""
        return self._calculus

    @property
    def domain(self) -> tuple[float, float]:
        """The ends (a, b)."""
        return self._equation.chart.a, self._equation.chart.b

    @property
    def ends(self) -> tuple[str | None, str | None]:
        """What was declared of the lower and the upper end."""
        return self._equation.declared

    @property
    def params(self) -> Mapping[str, float]:
        """The values of the parameters that do not depend on time. `with_params` gives an equation with others."""
        return MappingProxyType(self._params)

    def f(self, x: ArrayLike, derivative: int = 0, *, t: ArrayLike | None = None) -> Array:
        """The Itô drift or a derivative of it, at any x."""
        return _value(_differentiated(self._equation.f, derivative), x, self._now if t is None else t)

    def g(self, x: ArrayLike, derivative: int = 0, *, t: ArrayLike | None = None) -> Array:
        """The noise coefficient or a derivative of it, at any x."""
        return _value(_differentiated(self._equation.g, derivative), x, self._now if t is None else t)

    def phi(self, x: ArrayLike) -> Array:
        """The Lamperti transform Φ(x) = ∫dx/g. It is zero at the middle of a bounded domain."""
        return elementwise(self._equation.phi, reals("x", x))

    def phi_inv(self, y: ArrayLike) -> Array:
        """Φ⁻¹(y), as the nearest float strictly inside the domain."""
        return elementwise(lambda flat: self._equation.chart.x(self._equation.u(flat)), y)

    def H(self, y: ArrayLike, derivative: int = 0) -> Array:
        """The drift f/g − g'/2 of Y = Φ(X), or a derivative of it in y."""
        order = whole("derivative", derivative, 0, MAX_DERIVATIVE)
        if self._equation.timed:
            raise InputError("H depends on time here, and is not offered. Form it from sde.f and sde.g.")
        return elementwise(lambda flat: self._equation.transform.H(self._equation.u(flat), order), y)

    def distance(self, y: ArrayLike) -> tuple[Array, Array]:
        """Φ⁻¹(y) − a and b − Φ⁻¹(y), with full relative precision even where x has rounded to an end."""
        lower, upper = self._equation.chart.distances(np.asarray(elementwise(self._equation.u, y)))
        return lower[()], upper[()]

    def __repr__(self) -> str:
        f_text, g_text = self._written
        arguments = [repr(f_text), repr(g_text), f"domain={self.domain}"]
        if params := self._params | self._timed_params:
            arguments.append(f"params={params}")
        if any(self.ends):
            arguments.append(f"ends={self.ends}")
        if self.state != "x":
            arguments.append(f"state={self.state!r}")
        if self.calculus != "ito":
            arguments.append(f"calculus={self.calculus!r}")
        return f"SDE({', '.join(arguments)})"


def defined(given: Definition, name: str | None) -> tuple[SDE, Scope]:
    """The equation and its names. It gives no warning, as the caller may have more uses for a parameter."""
    sde = SDE.__new__(SDE)
    return sde, sde._read(given, name)  # noqa: SLF001


def computed(name: str, value: Any, sde: Any) -> Any:
    """Text as a number, by the parameters of `sde`; anything else as it is."""
    if not isinstance(value, str):
        return value
    return number_in(Scope(equation_of(sde).sde.params, sde.state), name, value)


def names_of(sde: SDE) -> Scope:
    """Its state and its parameters, those that depend on time too."""
    return read_params(sde._definition.params, sde.state)  # noqa: SLF001


def equation_of(sde: Any) -> Equation:
    """What the inner code reads of `sde`, if it is one."""
    if hasattr(sde, "_equation") and not isinstance(sde, SDE):
        raise InputError(
            "This takes a scalar equation. A system serves to judge your own code: with verify, verify_solver or "
            "convergence, or on the command line with verify --scheme or --solver."
        )
    if not isinstance(sde, SDE):
        raise InputError(f"sde={shown(sde)} must be an SDE, such as litverify.models.sis(lam=1).")
    return sde._equation  # noqa: SLF001


@singledispatch
def face(equation: Any, calculus: str = "ito") -> Any:
    """What users' code is handed. It has the drift of this calculus. A system registers its own."""
    return equation.sde if calculus == "ito" else stratonovich(equation)


def at_time(sde: Any, t: float) -> Any:
    """A `face` as a step is handed it: f and g are taken at the step's start unless it says otherwise."""
    if sde._equation.timed:  # noqa: SLF001
        sde = copy.copy(sde)
        sde._now = t  # noqa: SLF001
    return sde


def stratonovich(equation: Equation) -> SDE:
    """The same process, with the drift f − gg'/2 of its Stratonovich form."""
    return altered(equation, equation.f - equation.g * equation.g.derivative / 2, equation.g)


def altered(equation: Equation, f: Expr, g: Expr) -> SDE:
    """With other coefficients, on the same domain."""
    sde = copy.copy(equation.sde)
    f_text, g_text = equation.text
    if f is not equation.f:
        f_text = f.text([sde.state])
    if g is not equation.g:
        g_text = g.text([sde.state])
    sde._equation = replace(equation, f=f, g=g, text=(f_text, g_text), sde=sde)  # noqa: SLF001
    sde._written = (f_text, g_text)  # noqa: SLF001
    sde._calculus = "ito"  # noqa: SLF001
    return sde


def _differentiated(expr: Expr, derivative: int) -> Expr:
    # Users' steps call this in their loops, so a plain int skips the full check.
    if type(derivative) is not int or not 0 <= derivative <= MAX_DERIVATIVE:
        derivative = whole("derivative", derivative, 0, MAX_DERIVATIVE)
    for _ in range(derivative):
        expr = expr.derivative
    return expr


def _value(expr: Expr, x: ArrayLike, t: ArrayLike | None) -> Array:
    if isinstance(x, float):  # a loop over single floats is spared the cost of arrays
        if not expr.timed:
            return cast(Array, np.float64(expr.at(float(x))))
        if isinstance(t, float):
            return cast(Array, np.float64(expr.at(float(x), float(t))))
    if expr.timed:
        return expr(reals("x", x), None if t is None else reals("t", t))
    return expr(reals("x", x))


def elementwise(function: Callable[[Array], Array], values: ArrayLike) -> Array:
    """Apply a function of flat arrays to any shape. NaN stays NaN."""
    array = reals("y", values)
    is_number = ~np.isnan(array)
    if is_number.all():
        return function(array.ravel()).reshape(array.shape)[()]
    result = np.full(array.shape, math.nan)
    result[is_number] = function(array[is_number])
    return result[()]
