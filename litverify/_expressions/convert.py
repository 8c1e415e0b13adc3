"""Whatever the user gave for a coefficient (text, a number, SymPy, a function) to an expression."""

from __future__ import annotations

import inspect
import math
import operator
import re
import traceback
import types
from collections.abc import Callable
from fractions import Fraction
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np

from litverify._base.errors import ExpressionError, InputError, LimitError
from litverify._base.inputs import nearest, real, shown
from litverify._expressions import forms
from litverify._expressions.graph import ARITHMETIC, ONE, PI, ZERO, Expr, T, X, constant, variable
from litverify._expressions.names import Scope
from litverify._expressions.parse import parse

_TRACED_STATE = re.compile(r"x\[(\d)\]")
"""What a state is called inside a function that hands it to SymPy. No name of the user's has this form."""
_TABLES = (
    'For data over time, give a table as a parameter: {"times": [...], "values": [...], "between": "linear"}. '
    "For data in x, fit a formula"
)


def to_expr(name: str, source: Any, scope: Scope) -> Expr:
    """The coefficient called `name`."""
    try:
        if isinstance(source, str):
            return forms.checked(parse(source, scope))
        if _is_sympy(source) and type(source).__name__ != "Lambda" and not source.is_Matrix:
            return forms.checked(_from_sympy(source, scope))
        return forms.checked(_lift(_trace(source, scope) if callable(source) else source))
    except RecursionError:
        raise LimitError(f"{name} is nested too deeply to be read.") from None
    except InputError as error:
        kind = LimitError if isinstance(error, LimitError) else ExpressionError
        stop = "" if str(error)[-1] in ".?" else "."
        raise kind(f"{name}={shown(source)} cannot be read: {error}{stop}") from error.__cause__


def to_entries(name: str, source: Any, scope: Scope) -> Any:
    """Nested lists, an array, a SymPy matrix or a function that returns one, as an array of objects for `to_expr`."""
    if callable(source) and not _is_sympy(source):
        try:
            source = _trace(source, scope)
        except InputError as error:
            raise ExpressionError(f"{name}={shown(source)} cannot be read: {error}.") from error.__cause__
    try:
        return np.array(source.tolist() if hasattr(source, "tolist") else source, dtype=object)
    except ValueError:
        raise InputError(f"{name}={shown(source)} must have rows of equal length.") from None


def _is_sympy(value: Any) -> bool:
    """The class of an undefined function has no module, and that of a user's own has theirs."""
    inherits = any(str(kind.__module__).startswith("sympy.") for kind in type(value).__mro__)
    return inherits and hasattr(value, "as_expr") and not isinstance(value, type)


def _from_sympy(source: Any, scope: Scope) -> Expr:
    source = source.as_expr()
    unknown = sorted(
        symbol.name
        for symbol in source.free_symbols
        if not (scope.find(symbol.name) or symbol.name == "t" or _TRACED_STATE.fullmatch(symbol.name))
    )
    for name in unknown:
        # Unless the state is named, a lone symbol is taken for it.
        lone = len(unknown) == 1 and all(scope.find(symbol.name) != "x" for symbol in source.free_symbols)
        if not lone or scope.system or scope.state != "x" or nearest(name, scope.params):
            raise scope.unknown(name)

    def convert(term: Any) -> Expr:
        kind = type(term).__name__
        if term.is_Symbol and (traced := _TRACED_STATE.fullmatch(term.name)):
            return variable(int(traced[1]))
        if term.is_Symbol:
            return scope.value(scope.state if term.name in unknown else term.name)
        if term.is_Rational:
            return constant(Fraction(int(term.p), int(term.q)))
        if kind in ("Pi", "Exp1"):
            return PI if kind == "Pi" else forms.E
        if term.is_Float or term.is_NumberSymbol:
            return constant(real("a constant", term))
        if term.is_Function and not str(type(term).__module__).startswith("sympy."):
            raise ExpressionError(f"{kind} is not one of SymPy's own functions. Put its formula in its place")
        if kind == "BooleanTrue":
            return ONE
        if kind == "Piecewise":
            return _piecewise([(convert(holds), convert(value)) for value, holds in term.args])
        if getattr(term, "rel_op", None) in forms.COMPARISONS:
            return _compared(term.rel_op, *map(convert, term.args))
        args = [convert(arg) for arg in term.args]
        if kind in forms.UNARY and len(args) == 1:
            return forms.UNARY[kind](*args)
        rule = {
            "Add": operator.add,
            "Mul": operator.mul,
            "Pow": forms.power,
            "And": operator.mul,
            "Or": _either,
            "Heaviside": forms.heaviside,
            **forms.BINARY,
        }.get(kind)
        if rule is None:
            raise ExpressionError(f"{kind} is not among the allowed forms")
        return reduce(rule, args)

    return convert(source)


def _lift(value: Any) -> Expr:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, _Traced):
        return value.expr
    if isinstance(value, list | tuple) or np.ndim(value) or getattr(value, "is_Matrix", False):
        raise ExpressionError(
            "it holds several values, and a coefficient is one. For several states, use System"
        )
    if _is_sympy(value):
        return _from_sympy(value, Scope({}))
    number = real("a constant", value)
    if number in (math.pi, math.e):
        return PI if number == math.pi else forms.E
    return constant(value if isinstance(value, Fraction) else number)


def _compared(comparison: str, a: Expr, b: Expr) -> Expr:
    if a.varies or b.varies:
        raise ExpressionError(_BRANCHES)
    return forms.COMPARISONS[comparison](a, b)


def _where(holds: Expr, then: Expr, otherwise: Expr) -> Expr:
    return forms.only_while(holds, then) + forms.only_while(1 - holds, otherwise)


def _piecewise(pieces: list[tuple[Expr, Expr]]) -> Expr:
    """The first value whose condition holds. Where none does it is NaN, as in SymPy."""
    total, none_yet = ZERO, ONE
    for holds, value in pieces:
        total += forms.only_while(none_yet * holds, value)
        none_yet *= 1 - holds
    return total * ((1 - none_yet) / (1 - none_yet))


def _clip(a: Expr, a_min: Expr | None = None, a_max: Expr | None = None) -> Expr:
    raised = a if a_min is None else forms.BINARY["max"](a, a_min)
    return raised if a_max is None else forms.BINARY["min"](raised, a_max)


def _either(a: Expr, b: Expr) -> Expr:
    return a + b - a * b


_BRANCHES = "it branches on x, so its derivatives cannot be taken; use abs, np.maximum or np.minimum"
_LOGIC: dict[str, Callable[..., Expr]] = {
    **dict.fromkeys(["bitwise_and", "logical_and"], operator.mul),
    **dict.fromkeys(["bitwise_or", "logical_or"], _either),
    **dict.fromkeys(["invert", "logical_not"], lambda a: 1 - a),
}
_TESTS: dict[str, Callable[..., Expr]] = {
    "less": partial(_compared, "<"),
    "greater": partial(_compared, ">"),
    "less_equal": partial(_compared, "<="),
    "greater_equal": partial(_compared, ">="),
}
_RULES: dict[str, Callable[..., Expr]] = {
    **forms.UNARY,
    **forms.BINARY,
    **dict(zip(["add", "subtract", "multiply", "divide"], ARITHMETIC.values(), strict=True)),
    "where": _where,
    **_LOGIC,
    **_TESTS,
    "negative": operator.neg,
    "positive": lambda a: a,
    "square": lambda a: a**2,
    "reciprocal": lambda a: 1 / a,
    "float_power": forms.power,
    "exp2": lambda a: forms.power(constant(2), a),
    "expit": lambda a: 1 / (1 + forms.power(forms.E, -a)),
    "hypot": lambda a, b: forms.UNARY["sqrt"](a**2 + b**2),
    "ones_like": lambda a: constant(1),
    "zeros_like": lambda a: constant(0),
    "full_like": lambda a, b: b,
    "heaviside": forms.heaviside,
    "clip": _clip,
}
_KEYWORDS = {
    "clip": {"a": 0, "a_min": 1, "min": 1, "a_max": 2, "max": 2},
    "full_like": {"a": 0, "fill_value": 1},
}
"""The places of the arguments that NumPy also takes by name."""


def _positional(name: str, args: tuple[Any, ...], options: dict[str, Any]) -> list[Any]:
    """The arguments in order, with None for a bound that is absent. A keyword that cannot be followed is refused."""
    given = dict(enumerate(args))
    for key, value in options.items():
        if key in _KEYWORDS.get(name, ()):
            given[_KEYWORDS[name][key]] = value
        elif not (value is None or (key == "dtype" and np.dtype(value) == float)):
            raise ExpressionError(f"the keyword {key} of {name} cannot be traced. Write it without that")
    for place, unbounded in ((1, -math.inf), (2, math.inf)) if name == "clip" else ():
        if isinstance(given.get(place), float) and given[place] == unbounded:
            del given[place]
    return [given.get(place) for place in range(max(given) + 1)]


def _apply(name: str, /, *given: Any, **options: Any) -> _Traced:
    if name not in _RULES:
        raise ExpressionError(f"{name} is not among the allowed forms")
    args = _positional(name, given, options)
    conditions = args if name in _LOGIC else args[:1] if name == "where" else ()
    if not all(map(_is_condition, conditions)):
        raise ExpressionError(f"{name} takes a condition such as t > 1, not a number")
    product = name == "multiply" and all(map(_is_condition, args))
    step = name == "heaviside" and _is_condition(args[-1])
    exprs = [None if arg is None and name == "clip" else _lift(arg) for arg in args]
    return _Traced(_RULES[name](*exprs), product or step or name in _LOGIC or name in _TESTS)


def _is_condition(value: Any) -> bool:
    """Whether it is known to be 0 or 1, as the arithmetic that stands for logic needs."""
    return (isinstance(value, _Traced) and value.is_condition) or _lift(value) in (constant(0), constant(1))


class _Traced(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands in for x, and records what a function does to it."""

    def __init__(self, expr: Expr, is_condition: bool = False) -> None:
        self.expr, self.is_condition = expr, is_condition

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> _Traced:
        if ufunc.__name__ in ("equal", "not_equal"):
            self.__bool__()
        return _apply(ufunc.__name__, *args, **options)

    def _as_a_float_does(self, other: Any) -> Any:
        """`y += 1` then binds y to a new value, and passes no `out`."""
        return NotImplemented

    __iadd__ = __isub__ = __imul__ = __itruediv__ = __ipow__ = __iand__ = __ior__ = _as_a_float_does

    def __array_function__(self, function: Any, kinds: Any, args: Any, options: Any) -> Any:
        if function.__name__ in _RULES:
            return _apply(function.__name__, *args, **options)
        return function.__wrapped__(*args, **options)

    def __getattr__(self, name: str) -> Any:
        # NumPy looks for a method of the same name when x sits in an object array.
        if name not in _RULES:
            raise AttributeError(name)
        return partial(_apply, name, self)

    def __bool__(self) -> NoReturn:
        on_time = self.expr.timed and not self.expr.varies
        raise ExpressionError("it branches on t with `if`; use np.where" if on_time else _BRANCHES)

    def _sympy_(self) -> Any:
        return to_sympy(self.expr, "x[{}]")


class _Math:
    """The `math` module for a traced function: math.sin(x) would ask for a float."""

    def __getattr__(self, name: str) -> Any:
        return partial(_apply, name) if name in _RULES else getattr(math, name)


def _without_math(function: Any) -> Any:
    if not isinstance(function, types.FunctionType):
        return function

    def swap(value: Any) -> Any:
        if isinstance(value, types.BuiltinFunctionType) and value.__module__ == "math":
            return getattr(_Math(), value.__name__)
        return _Math() if value is math else value

    scope = {name: swap(value) for name, value in function.__globals__.items()}
    cells = tuple(types.CellType(swap(cell.cell_contents)) for cell in function.__closure__ or ())
    copy = types.FunctionType(function.__code__, scope, None, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _trace(function: Callable[..., Any], scope: Scope) -> Any:
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        arguments = []
    takes_any = any(argument.kind is argument.VAR_KEYWORD for argument in arguments)
    names = [argument.name for argument in arguments[1:]]
    timed = (
        [argument.name for argument in arguments[:2]].count("t")
        and len(arguments) > 1
        and "t" not in scope.params
    )
    given: dict[str, Any] = {
        name: value for name, value in scope.params.items() if takes_any or name in names
    }
    given |= {name: _Traced(scope.timed[name]) for name in given if name in scope.timed}
    scope.used |= {*scope.states, *given}
    x = np.array([_Traced(variable(k)) for k in range(len(scope.states))]) if scope.system else _Traced(X)
    first = [_Traced(T), x] if timed and arguments[0].name == "t" else [x]
    if (
        "t" in names
        and "t" not in scope.params
        and arguments[1 + names.index("t")].default is inspect.Parameter.empty
    ):
        given["t"] = _Traced(T)
    if getattr(function, "__module__", None) == "math":
        function = getattr(_Math(), function.__name__)
    try:
        return _without_math(function)(*first, **given)
    except InputError:
        raise
    except Exception as error:
        if _interpolates(error):
            raise ExpressionError(f"it interpolates, which cannot be traced. {_TABLES}") from error
        raise ExpressionError(
            f"calling it on a symbolic x raised {type(error).__name__}: {error}. "
            "Use arithmetic and NumPy's functions, or give the coefficient as text"
        ) from error


def _interpolates(error: Exception) -> bool:
    """Whether this was raised in np.interp, or in one of SciPy's interpolants."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return any(
        frame.f_code.co_name == "interp"
        or frame.f_globals.get("__name__", "").startswith("scipy.interpolate")
        for frame in frames
    )


def to_sympy(expr: Expr, state: str = "x") -> Any:
    """The same expression in SymPy, in real symbols. `state` may hold a place for the state's number."""
    import sympy

    special = {"abs": sympy.Abs, "expm1": lambda a: sympy.exp(a) - 1, "log1p": lambda a: sympy.log(1 + a)}

    def rule(item: Expr, *args: Any) -> Any:
        value = sympy.Rational(item.value.numerator, item.value.denominator)
        if not args:
            return {
                "x": sympy.Symbol(state.format(item.value), real=True),
                "t": sympy.Symbol("t", real=True),
                "pi": sympy.pi,
                "const": value,
            }[item.op]
        if item.data:
            raise ExpressionError("SymPy's functions cannot take a table over time; use NumPy's")
        if item.op == "^":
            return args[0] ** value
        return (ARITHMETIC.get(item.op) or special.get(item.op) or getattr(sympy, item.op))(*args)

    return expr.fold(rule)
