"""The equation dX = f(X)dt + g(X)dB."""

import copy
import math
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from litverify._base.errors import InputError
from litverify._base.inputs import Array, real, reals, shown, whole
from litverify._equation.assumptions import Analysis, analyse
from litverify._expressions.convert import to_expr
from litverify._expressions.graph import Expr
from litverify._expressions.parse import canonical
from litverify._transform.chart import Chart, fitted

_MAX_DERIVATIVE = 12
_INFINITY = {"inf": math.inf, "infinity": math.inf, "∞": math.inf, "oo": math.inf}


class SDE:
    """The Itô equation dX = f(X)dt + g(X)dB on an open interval.

    f and g are text such as "lam*(1 - x**2)", SymPy expressions, or Python functions of x. `params` gives
    the values of the other names. An end of `domain` is a number, or text such as "pi" or "-2/3".

    Any equation can be built. Each method checks its own assumptions when it is used.
    """

    def __init__(
        self, f: Any, g: Any, domain: Any, params: Mapping[Any, Any] | None = None, name: str | None = None
    ) -> None:
        self._params = _read_params({} if params is None else params)
        self._f, self._g = to_expr("f", f, self._params), to_expr("g", g, self._params)
        self._text = (f if isinstance(f, str) else str(self._f), g if isinstance(g, str) else str(self._g))
        self._chart = fitted(_read_domain(domain, self._params), self._f, self._g)
        if not isinstance(name, str | None):
            raise InputError(f"name={shown(name)} must be text.")
        self.name = name or "dX = ({})dt + ({})dB".format(*self._text)

    @property
    def domain(self) -> tuple[float, float]:
        """The ends (a, b)."""
        return self._chart.a, self._chart.b

    @property
    def params(self) -> Mapping[str, float]:
        """The parameters' values. To change one, build a new equation."""
        return MappingProxyType(self._params)

    def f(self, x: ArrayLike, derivative: int = 0) -> Array:
        """The drift or a derivative of it, at any x."""
        return _differentiated(self._f, derivative)(reals("x", x))

    def g(self, x: ArrayLike, derivative: int = 0) -> Array:
        """The noise coefficient or a derivative of it, at any x."""
        return _differentiated(self._g, derivative)(reals("x", x))

    def phi(self, x: ArrayLike) -> Array:
        """The Lamperti transform Φ(x) = ∫dx/g. It is zero at the middle of a bounded domain."""
        transform, points = self._analysis.transform, reals("x", x)
        outside = (points < self._chart.a) | (points > self._chart.b)
        if outside.any():
            raise InputError(
                f"x={shown(points[outside][0])} is outside domain={self._chart}, where Φ is defined."
            )
        y = _elementwise(lambda flat: transform.y(self._chart.u(flat)), points)
        for side, finite in enumerate(self._analysis.finite_range):
            if not finite:
                y = np.where(
                    points == self._chart[side], transform.sign * (math.inf if side else -math.inf), y
                )
        return y[()]

    def phi_inv(self, y: ArrayLike) -> Array:
        """Φ⁻¹(y), as the nearest float strictly inside the domain."""
        return _elementwise(lambda flat: self._chart.x(self._u(flat)), y)

    def H(self, y: ArrayLike, derivative: int = 0) -> Array:
        """The drift f/g − g'/2 of Y = Φ(X), or a derivative of it in y."""
        order = whole("derivative", derivative, 0, _MAX_DERIVATIVE)
        return _elementwise(lambda flat: self._analysis.transform.H(self._u(flat), order), y)

    def distance(self, y: ArrayLike) -> tuple[Array, Array]:
        """Φ⁻¹(y) − a and b − Φ⁻¹(y), with full relative precision even where x has rounded to an end."""
        lower, upper = self._chart.distances(np.asarray(_elementwise(self._u, y)))
        return lower[()], upper[()]

    def __repr__(self) -> str:
        params = f", params={self._params}" if self._params else ""
        return f"SDE({self._text[0]!r}, {self._text[1]!r}, domain={self.domain}{params})"

    @property
    def _analysis(self) -> Analysis:
        return analyse(self._f, self._g, self._chart)

    @property
    def _stratonovich(self) -> "SDE":
        """The same process, with the drift that its Stratonovich form has."""
        other = copy.copy(self)
        other._f = self._f - self._g * self._g.derivative / 2
        other._text = str(other._f), self._text[1]
        return other

    def _u(self, y: Array) -> Array:
        transform = self._analysis.transform
        if not transform.onto:
            low, high = np.sort(self.phi(self.domain))
            outside = (y < low - 1e-13 * abs(low)) | (y > high + 1e-13 * abs(high))
            if outside.any():
                raise InputError(f"y={shown(y[outside][0])} is outside Φ's range ({low:.12g}, {high:.12g}).")
        return transform.u(y)


def check_sde(sde: Any) -> SDE:
    """`sde`, if it is one."""
    if not isinstance(sde, SDE):
        raise InputError(f"sde={shown(sde)} must be an SDE, such as litverify.models.sis(lam=1).")
    return sde


def _differentiated(expr: Expr, derivative: int) -> Expr:
    for _ in range(whole("derivative", derivative, 0, _MAX_DERIVATIVE)):
        expr = expr.derivative
    return expr


def _elementwise(function: Callable[[Array], Array], values: ArrayLike) -> Array:
    """Apply a function of flat arrays to any shape. NaN stays NaN."""
    array = reals("y", values)
    out, known = np.full(array.shape, math.nan), ~np.isnan(array)
    out[known] = function(array[known])
    return out[()]


def _read_params(params: Mapping[Any, Any]) -> dict[str, float]:
    if not isinstance(params, Mapping):
        raise InputError(f"params={shown(params)} must map names to numbers.")
    for name in map(str, params):
        if not name.isidentifier() or canonical(name) == "x":
            raise InputError(f"{shown(name)} cannot name a parameter: use a word other than x.")
    return {str(name): real(f"parameter {name}", value) for name, value in params.items()}


def _read_domain(domain: Any, params: Mapping[str, float]) -> Chart:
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
