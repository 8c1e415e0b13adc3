"""Expressions in x and t as a shared graph: arithmetic, derivatives, evaluation and printing.

Text, SymPy expressions and Python functions all become this one form. Nothing is simplified beyond
rational constants, so building a graph takes time in proportion to its size. No text of a user's is ever run.
"""

from __future__ import annotations

import math
import operator
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array

_FOLDED_BITS = 4096
_PRODUCTS = (3, 4, 5, 6)
"""The powers that are taken as products. NumPy's general power is many times slower."""
_known: weakref.WeakValueDictionary[Any, Expr] = weakref.WeakValueDictionary()
ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
}


class Expr:
    """A node: `op` applied to `args`. `value` is a constant's value, the exponent of a power, or a state's number.

    It `varies` if it depends on x, and is `timed` if it depends on t. `data` is a table's times and values.
    """

    def __init__(self, op: str, args: tuple[Expr, ...], value: Fraction, data: Any = ()) -> None:
        self.op, self.args, self.value, self.data = op, args, value, data
        self.timed: bool = op == "t" or any(arg.timed for arg in args)
        self.varies: bool = op == "x" or any(arg.varies for arg in args)

    def __add__(self, other: Expr | int) -> Expr:
        return combine("+", self, other)

    def __radd__(self, other: int) -> Expr:
        return combine("+", other, self)

    def __sub__(self, other: Expr | int) -> Expr:
        return combine("-", self, other)

    def __rsub__(self, other: int) -> Expr:
        return combine("-", other, self)

    def __mul__(self, other: Expr | int) -> Expr:
        return combine("*", self, other)

    def __rmul__(self, other: int) -> Expr:
        return combine("*", other, self)

    def __truediv__(self, other: Expr | int) -> Expr:
        return combine("/", self, other)

    def __rtruediv__(self, other: int) -> Expr:
        return combine("/", other, self)

    def __neg__(self) -> Expr:
        return combine("*", -1, self)

    def __pow__(self, other: Expr | int | Fraction) -> Expr:
        exponent = other if isinstance(other, Expr) else constant(other)
        if exponent.op != "const":
            return call("exp", exponent * call("log", self))
        n = exponent.value
        if n in (0, 1):
            return self if n else ONE
        foldable = self.op == "const" and n.denominator == 1 and (self.value or n > 0)
        if foldable and _bits(self.value) * abs(n) <= _FOLDED_BITS:
            return constant(self.value ** int(n))
        return node("^", self, value=n)

    @cached_property
    def nodes(self) -> list[Expr]:
        """Every node of the graph once, each after its arguments."""
        return ordered([self])

    @cached_property
    def derivative(self) -> Expr:
        """d/dx."""
        return differentiated([self], X)[0]

    @cached_property
    def rate(self) -> Expr:
        """∂/∂t."""
        return differentiated([self], T)[0]

    def frozen(self, t: float) -> Expr:
        """At one time. Arithmetic stays exact, so that terms which cancel at every time still do."""

        def rule(item: Expr, *args: Expr) -> Expr:
            if not item.timed:
                return item
            if item.op in ARITHMETIC:
                return combine(item.op, *args)
            if item.op == "^" and args[0] is not ZERO:
                return args[0] ** item.value
            if item.varies:
                return node(item.op, *args)
            return constant(float(np.nan_to_num(item(np.zeros(()), t))))

        result: Expr = self.fold(rule) if self.timed else self
        return result

    @cached_property
    def rounded(self) -> np.float64:
        """`value` as the nearest float."""
        too_large = abs(self.value) >= 2**1023
        return np.float64((math.inf if self.value > 0 else -math.inf) if too_large else float(self.value))

    def fold(self, rule: Callable[..., Any]) -> Any:
        """Apply rule(node, *results of its arguments) from the leaves up."""
        results: dict[Expr, Any] = {}
        for item in self.nodes:
            results[item] = rule(item, *[results[arg] for arg in item.args])
        return results[self]

    def __call__(self, x: Array, t: Any = None) -> Array:
        """Evaluate in float64. Where the expression has no real value the result is NaN."""
        values: list[Any] = []
        if self.timed and t is None:
            raise InputError("The equation depends on time, so give that too, as in sde.f(x, t=0.5).")
        with np.errstate(all="ignore"):
            for item, (operation, places) in zip(self.nodes, self._program, strict=True):
                values.append(
                    operation(*[values[k] for k in places])
                    if operation
                    else x
                    if item is X
                    else np.asarray(t)
                )
        if self.timed:
            return np.full(np.broadcast_shapes(np.shape(x), np.shape(t)), values[-1], float)[()]
        return values[-1] if self.varies and self is not X else np.full(np.shape(x), values[-1])[()]

    @cached_property
    def at(self) -> Callable[..., float]:
        """The same as at(x) or, if it is timed, at(x, t), for plain floats. It costs what a lambda does."""

        def by_arrays(x: float, t: float) -> float:
            return float(self(np.array([x]), t)[0])

        return float_function(self, 1, by_arrays)

    @cached_property
    def _program(self) -> list[tuple[Callable[..., Any] | None, list[int]]]:
        place = {item: k for k, item in enumerate(self.nodes)}
        return [
            (None if item is X or item is T else operation(item), [place[a] for a in item.args])
            for item in self.nodes
        ]

    def text(self, states: Sequence[str]) -> str:
        """With these names for the states."""

        def rule(item: Expr, *args: tuple[str, int]) -> tuple[str, int]:
            return (states[int(item.value)], 3) if item.op == "x" else _print(item, *args)

        return str(self.fold(rule)[0])

    def __str__(self) -> str:
        return self.text(["x"])

    def __reduce__(self) -> tuple[Any, ...]:
        place = {item: k for k, item in enumerate(self.nodes)}
        return _restore, (
            [(item.op, [place[arg] for arg in item.args], item.value, item.data) for item in self.nodes],
        )


def node(op: str, *args: Expr, value: Fraction = Fraction(0), data: Any = ()) -> Expr:
    """The one node with these parts: equal expressions are the same object."""
    return _known.setdefault((op, *map(id, args), value, data), Expr(op, args, value, data))


def constant(value: Fraction | float) -> Expr:
    """An exact constant. A float stands for its shortest decimal, so 0.1 is 1/10."""
    return node("const", value=Fraction(repr(float(value))) if isinstance(value, float) else Fraction(value))


def call(name: str, argument: Expr) -> Expr:
    """One of FUNCTIONS."""
    if name in ("abs", "sign") and argument.op == "const":  # at 0 they have no series
        value = argument.value
        return constant(abs(value) if name == "abs" else (value > 0) - (value < 0))
    return node(name, argument)


def variable(k: int) -> Expr:
    """The state with this number in a system. The first is x."""
    return node("x", value=Fraction(k))


X, T, PI, ZERO, ONE = variable(0), node("t"), node("pi"), constant(0), constant(1)
HALF = Fraction(1, 2)


def combine(op: str, left: Expr | int, right: Expr | int) -> Expr:
    """left op right, with zeros, ones and rational constants folded."""
    a, b = (side if isinstance(side, Expr) else constant(side) for side in (left, right))
    if op == "/" and b is ZERO:
        return node(op, a, b)
    if a.op == b.op == "const" and _bits(a.value) + _bits(b.value) <= _FOLDED_BITS:
        return constant(ARITHMETIC[op](a.value, b.value))
    if op in "*/" and (a is ZERO or b is ZERO):
        return ZERO
    if b is (ZERO if op in "+-" else ONE):
        return a
    if (op, a) in (("+", ZERO), ("*", ONE)):
        return b
    return node(op, a, b)


def ordered(roots: Iterable[Expr]) -> list[Expr]:
    """The nodes below the roots, each after its arguments. Uses no recursion."""
    seen: dict[Expr, None] = {}
    stack = list(roots)[::-1]
    while stack:
        waiting = [arg for arg in stack[-1].args if arg not in seen]
        if waiting:
            stack += waiting[::-1]
        else:
            seen[stack.pop()] = None
    return list(seen)


def _bits(value: Fraction) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


def _restore(rows: list[tuple[Any, ...]]) -> Expr:
    built: list[Expr] = []
    for op, places, value, *data in rows:
        built.append(node(op, *(built[k] for k in places), value=value, data=data[0] if data else ()))
    return built[-1]


class Elementary(NamedTuple):
    """How to evaluate and differentiate a function, and its definition by simpler ones if it has one."""

    numpy: Callable[[Any], Any]
    slope: Callable[[Expr], Expr]
    definition: Callable[[Expr], Expr] | None = None


def _exp(a: Expr) -> Expr:
    return call("exp", a)


def _asin(a: Expr) -> Expr:
    return 2 * call("atan", a / (1 + (1 - a**2) ** HALF))


def _special(name: str, x: Any) -> Any:
    from scipy import special

    return getattr(special, name)(x)


FUNCTIONS: Mapping[str, Elementary] = {
    "exp": Elementary(np.exp, _exp),
    "log": Elementary(np.log, lambda a: 1 / a),
    "sin": Elementary(np.sin, lambda a: call("cos", a)),
    "cos": Elementary(np.cos, lambda a: -call("sin", a)),
    "atan": Elementary(np.arctan, lambda a: 1 / (1 + a**2)),
    "erf": Elementary(partial(_special, "erf"), lambda a: 2 * _exp(-(a**2)) / PI**HALF),
    "abs": Elementary(np.abs, lambda a: call("sign", a)),
    "sign": Elementary(np.sign, lambda a: ZERO),
    "expm1": Elementary(np.expm1, _exp, lambda a: _exp(a) - 1),
    "log1p": Elementary(np.log1p, lambda a: 1 / (1 + a), lambda a: call("log", 1 + a)),
    "tan": Elementary(np.tan, lambda a: 1 + call("tan", a) ** 2, lambda a: call("sin", a) / call("cos", a)),
    "sinh": Elementary(np.sinh, lambda a: call("cosh", a), lambda a: (_exp(a) - _exp(-a)) / 2),
    "cosh": Elementary(np.cosh, lambda a: call("sinh", a), lambda a: (_exp(a) + _exp(-a)) / 2),
    "tanh": Elementary(np.tanh, lambda a: 1 - call("tanh", a) ** 2, lambda a: 1 - 2 / (_exp(2 * a) + 1)),
    "asin": Elementary(np.arcsin, lambda a: (1 - a**2) ** -HALF, _asin),
    "acos": Elementary(np.arccos, lambda a: -((1 - a**2) ** -HALF), lambda a: PI / 2 - _asin(a)),
    "erfc": Elementary(
        partial(_special, "erfc"), lambda a: -2 * _exp(-(a**2)) / PI**HALF, lambda a: 1 - call("erf", a)
    ),
    "asinh": Elementary(
        np.arcsinh, lambda a: (1 + a**2) ** -HALF, lambda a: call("log", a + (1 + a**2) ** HALF)
    ),
    "atanh": Elementary(np.arctanh, lambda a: 1 / (1 - a**2), lambda a: call("log", (1 + a) / (1 - a)) / 2),
}


def elementary(expr: Expr) -> Expr:
    """The same expression with every function that has a definition replaced by it."""

    def rule(item: Expr, *args: Expr) -> Expr:
        definition = FUNCTIONS[item.op].definition if item.op in FUNCTIONS else None
        return definition(*args) if definition else node(item.op, *args, value=item.value, data=item.data)

    result: Expr = expr.fold(rule)
    return result


def substituted(expr: Expr, value: Expr, old: Expr = X) -> Expr:
    """With `value` in place of x, or of `old`."""

    def rule(item: Expr, *args: Expr) -> Expr:
        return value if item is old else node(item.op, *args, value=item.value, data=item.data)

    result: Expr = expr.fold(rule)
    return result


def differentiated(exprs: Sequence[Expr], by: Expr) -> list[Expr]:
    """Their derivatives by a state, or by t."""
    slopes: dict[Expr, Expr] = {}
    for item in ordered(exprs):
        slopes[item] = _differentiate(item, [slopes[arg] for arg in item.args], by)
    return [slopes[expr] for expr in exprs]


def _differentiate(item: Expr, slopes: list[Expr], by: Expr) -> Expr:
    if not (item.args and (item.timed if by is T else item.varies)) or item.op == "hold":
        return ONE if item is by else ZERO
    if item.op == "linear":
        times, values = item.data
        return node(
            "hold", T, data=((-math.inf, *times), (0.0, *(np.diff(values) / np.diff(times)).tolist(), 0.0))
        )
    a, b = item.args[0], item.args[-1]
    if item.op in ("+", "-"):
        return combine(item.op, *slopes)
    if item.op == "*":
        return slopes[0] * b + a * slopes[1]
    if item.op == "/":
        return (slopes[0] - item * slopes[1]) / b
    if item.op == "^":
        return constant(item.value) * a ** (item.value - 1) * slopes[0]
    return FUNCTIONS[item.op].slope(a) * slopes[0]


def operation(item: Expr) -> Callable[..., Any]:
    """The value of a node other than x, as a function of its arguments' values."""
    if item.op in ARITHMETIC:
        return ARITHMETIC[item.op]
    if item.op in FUNCTIONS:
        return FUNCTIONS[item.op].numpy
    if item.data:
        times, values = map(np.array, item.data)
        if item.op == "hold":
            return lambda t: values[np.searchsorted(times[1:], t, side="right")]
        return lambda t: np.interp(t, times, values)
    value = np.float64(math.pi) if item is PI else item.rounded
    if item.value in _PRODUCTS and item.args:
        return lambda base: math.prod([base] * int(value))
    return (lambda base: base**value) if item.args else lambda: value


def float_function(roots: Expr | Sequence[Expr], d: int, by_arrays: Callable[..., Any]) -> Callable[..., Any]:
    """A Python function of d states and t, all plain floats, that gives the root's value or a list of the roots'.

    Python raises where NumPy gives inf or NaN, and the result is then that of `by_arrays`, on the same arguments.

    The source holds only the fixed text of this file and numbered names. Constants, tables and functions reach it as
    objects, so nothing that a user wrote is compiled.
    """
    nodes = ordered([roots] if isinstance(roots, Expr) else roots)
    names = {item: f"v{k}" for k, item in enumerate(nodes)}
    names |= {variable(k): f"x{k}" for k in range(d)}
    names[T] = "t"
    scope: dict[str, Any] = {
        "__builtins__": {},
        "by_arrays": by_arrays,
        "errors": (ArithmeticError, ValueError),
    }
    body = []
    for item in nodes:
        name = names[item]
        if not (item.varies or item.timed):
            scope[name] = float(item(np.zeros(())))
        elif item.args:
            body.append(f"{name} = {_float_formula(item, names, scope)}")
    result = names[roots] if isinstance(roots, Expr) else f"[{', '.join(names[root] for root in roots)}]"
    states = ", ".join(f"x{k}" for k in range(d))
    lines = [
        f"def value({states}, t=None):",
        "    try:",
        *(f"        {line}" for line in body),
        f"        return {result}",
        "    except errors:",
        f"        return by_arrays({states}, t)",
    ]
    exec(compile("\n".join(lines), "<litverify expression>", "exec"), scope)
    function: Callable[..., Any] = scope["value"]
    return function


def _float_formula(item: Expr, names: Mapping[Expr, str], scope: dict[str, Any]) -> str:
    """The source of one operation on floats. `scope` gains the function that it calls."""
    args = [names[arg] for arg in item.args]
    if item.op in ARITHMETIC:
        return f" {item.op} ".join(args)
    if item.op == "^" and item.value in (2, *_PRODUCTS):
        return " * ".join(args * int(item.value))
    function = f"{names[item]}_of"
    scope[function] = _float_operation(item)
    return f"{function}({args[0]})"


def _float_operation(item: Expr) -> Callable[[float], float]:
    """`operation` for one plain float. It never gives a NumPy float, which would warn where a plain one raises."""
    if item.op == "^":
        power = float(item.rounded)
        return math.sqrt if item.value == HALF else lambda base: math.pow(base, power)
    if item.op == "abs":
        return math.fabs
    of_arrays = operation(item)
    return getattr(math, item.op, lambda value: float(of_arrays(value)))


def _number(value: Fraction) -> tuple[str, int]:
    if value.denominator == 1 and abs(value) < 10**16:
        text = str(value)
    elif abs(value) < 2**1023 and Fraction(repr(float(value))) == value:
        text = repr(float(value))
    else:
        return str(value), 1
    return text, 1 if value < 0 else 3


def _print(item: Expr, *args: tuple[str, int]) -> tuple[str, int]:
    """Text that parses back to the same value, and how tightly it binds."""

    def bound(arg: tuple[str, int], least: int) -> str:
        return arg[0] if arg[1] >= least else f"({arg[0]})"

    if item.op in ("+", "-"):
        return f"{args[0][0]} {item.op} {bound(args[1], 1)}", 0
    if item.op in ("*", "/"):
        return f"{bound(args[0], 1)}{item.op}{bound(args[1], 2)}", 1
    if item.op == "^":
        return f"{bound(args[0], 3)}**{bound(_number(item.value), 3)}", 2
    if args:
        return f"{item.op}({args[0][0]})", 3
    return _number(item.value) if item.op == "const" else (item.op, 3)
