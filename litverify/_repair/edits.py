"""The small edits that are tried, each with a cost: the lower it is, the likelier the slip that it would mend."""

import ast
import math
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import combinations, islice, pairwise
from typing import NamedTuple

from litverify._repair.context import Context, called, is_product, is_sum, literal
from litverify._repair.copying import NUMBER
from litverify._repair.source import Block, names_read
from litverify._repair.spelling import CLOSE, OPEN, Simple, bracketed, digits_of, near

# The costs only rank repairs that all pass. An edit of what is there comes before one that adds to it. One that has no
# number to fit is the greater coincidence, and so comes before one that has.
_GUARD = 0.9
_SIGN = 0.95
_NUMBER = 1.0
_NAME = 1.2
_COUNT = 1.3
_DROP = 1.4
_POWER = 1.5
_FACTOR = 1.7
_TERM = 2.5
"""A whole new term. There are many, so they are tried last."""
BANDS = (-math.inf, _NAME, _POWER, _TERM, math.inf)
"""The costs at which a search stops to confirm what it has."""
_UNUSED = 0.4
"""Is added if an edit leaves a local name unread, and taken off if it reads one that was."""
_OTHER_SHAPE = 0.35
"""Is added if a number takes the place of an array, or the reverse."""
_AS_NOTHING = 0.45
"""Is added for a factor of 1 or of 0, or a term of 0, so that leaving it out comes first."""
_IN_A_SIZE = 0.3
"""Is added in the size of an array, as an index is more often wrong."""
_PER_DIGIT = 0.15
"""For each digit that a new number has, beyond those of the old one."""

_FIRST_TIMES = {"t0": "t0", "t_span": "t_span[0]", "t": "t[0]"}
"""For each parameter of a solver that holds its first time, how that is written."""
_GUARDS = {
    "abs",
    "fabs",
    "absolute",
    "clip",
    "maximum",
    "minimum",
    "max",
    "min",
    "where",
    "round",
    "nan_to_num",
}
_ARRAYS = {"empty", "zeros", "full", "ones"}
_OPERATORS: dict[type, tuple[str, dict[str, float]]] = {
    ast.Add: ("+", {"-": _SIGN, "*": _FACTOR}),
    ast.Sub: ("-", {"+": _SIGN}),
    ast.Mult: ("*", {"/": _POWER, "**": _POWER, "+": _FACTOR, "@": _POWER}),
    ast.Div: ("/", {"*": _POWER}),
    ast.FloorDiv: ("//", {"/": _SIGN}),
    ast.Pow: ("**", {"*": _POWER}),
    ast.Lt: ("<", {"<=": _COUNT, ">": _SIGN}),
    ast.LtE: ("<=", {"<": _COUNT, ">=": _SIGN}),
    ast.Gt: (">", {">=": _COUNT, "<": _SIGN}),
    ast.GtE: (">=", {">": _COUNT, "<=": _SIGN}),
}


class Unknown(NamedTuple):
    """A number in an edit that is still to be found."""

    neutral: float
    """The value that leaves the code as it is."""
    written: Callable[[Simple], tuple[str, float]]
    """The edit's text with a value in it, and what that adds to its cost."""


class Edit(NamedTuple):
    """`new` takes the place of the block's text in `span`."""

    block: Block
    span: tuple[int, int]
    new: str
    cost: float
    unknown: Unknown | None = None

    @property
    def text(self) -> str:
        """The whole block, with brackets that may be needless still marked."""
        return self.block.text[: self.span[0]] + self.new + self.block.text[self.span[1] :]

    def with_value(self, number: Simple) -> "Edit":
        new, cost = self.unknown.written(number) if self.unknown else (self.new, 0)
        return Edit(self.block, self.span, new, self.cost + cost)


def _group(text: str) -> str:
    return f"{OPEN}{text}{CLOSE}"


class Editor(Context):
    """The edits of one function or assignment."""

    def __iter__(self) -> Iterator[Edit]:
        for node in self._nodes:
            if isinstance(node, ast.stmt):
                yield from self._of_statement(node)
            elif (value := literal(node)) is not None:
                yield from self._of_number(node, value)
            else:
                yield from self._of_operator(node)
                yield from self._of_parts(node)
                yield from self._of_order(node)
                yield from self._of_subscripts(node)
                yield from self._of_name(node)
            if isinstance(node, ast.expr) and self._is_real(node):
                yield from self._of_size(node)
                yield from self._of_missing_term(node)

    def _edit(self, node: ast.AST, new: str, cost: float, unknown: Unknown | None = None) -> Edit:
        return Edit(self.block, self.block.span(node), new, cost, unknown)

    def _replaced(self, node: ast.AST, new: str, cost: float) -> Edit:
        """With what it does to the names that are read."""
        lost = Counter(names_read(node))
        lost.subtract(names_read(ast.parse(bracketed(f"({new})"))))
        for name in lost.keys() & self.locals.keys():
            before, after = self._reads[name], self._reads[name] - lost[name]
            cost += _UNUSED * (bool(before) - bool(after))
        start, end = self.block.span(node)
        if (
            self.block.text[start - 1 : start] + self.block.text[end : end + 1] == "()"
        ):  # they may now be needless
            start, end = start - 1, end + 1
        return Edit(self.block, (start, end), _group(new), cost)

    def _root_of(self, text: str) -> str:
        """A square root, in the way of this code."""
        for name, call in (("sqrt", "sqrt"), ("np", "np.sqrt"), ("math", "math.sqrt")):
            if name in self.values:
                return f"{call}({text})"
        return f"{_group(text)} ** 0.5"

    def _of_statement(self, node: ast.stmt) -> Iterator[Edit]:
        """An update may be needless, as a guard is, or have the wrong operator."""
        if isinstance(node, ast.AugAssign):
            yield from self._of_operator(node)
        if isinstance(node, ast.Assign | ast.AugAssign | ast.Expr) and node is not self.root:
            yield self._edit(node, "pass", _GUARD if called(node.value) in _GUARDS else _DROP + _UNUSED)
        if isinstance(node, ast.Assign) and len(node.targets) == 1 and node is not self.root:
            target = self.block.of(node.targets[0])
            if isinstance(node.targets[0], ast.Name) and target not in names_read(node.value):
                yield self._edit(node, f"{target} += {self.block.of(node.value)}", _FACTOR)

    def _of_number(self, node: ast.AST, value: float) -> Iterator[Edit]:
        text, parent = self.block.of(node), self.block.parents[node]
        is_whole = text.lstrip("-").isdigit()
        is_power = isinstance(parent, ast.BinOp) and isinstance(parent.op, ast.Pow) and node is parent.right
        if is_power:
            for change in (0.5, -0.5, 1, -1):
                yield self._edit(node, _group(f"{value + change:g}"), _NUMBER)
        elif is_whole and (self._counts(node) or isinstance(parent, ast.Call)):
            is_size = any(called(each) in _ARRAYS for each in self.block.above(node))
            for change in (1, -1):
                yield self._edit(node, _group(f"{value + change:g}"), _COUNT + _IN_A_SIZE * is_size)
        if self._counts(node):
            for name in (name for name, kind in self._atoms.items() if kind == "count"):
                yield self._replaced(node, name, _POWER)
            return

        def written(number: Simple) -> tuple[str, float]:
            if number.value in ((0, 1) if is_product(parent) else (0,) if is_sum(parent) else ()):
                cost = _AS_NOTHING
            elif number.value == -value:
                cost = _SIGN - _NUMBER
            else:  # it is less likely to have been wrong both in its sign and in its size, or to have been 0
                cost = _PER_DIGIT * (
                    max(number.digits - digits_of(value), -1) + 2 * (number.value * value <= 0)
                )
            return _group(number.text(as_fraction="/" in text)), cost

        edit = self._edit(node, NUMBER, _NUMBER, Unknown(value, written))
        yield edit
        # The commonest slips are tried outright, as a misfit that is far from linear can mislead the search for them.
        for factor in (2, 0.5, -1) if value and not is_power else ():
            yield from map(edit.with_value, islice(near(factor * value, 1e-12 * abs(value)), 1))

    def _of_subscripts(self, node: ast.AST) -> Iterator[Edit]:
        """Two letters of an `einsum` in each other's place."""
        if isinstance(node, ast.Constant) and called(self.block.parents[node]) == "einsum":
            text = self.block.of(node)
            for k in (k for k in range(1, len(text) - 2) if text[k : k + 2].isalpha()):
                yield self._edit(node, text[:k] + text[k + 1] + text[k] + text[k + 2 :], _COUNT)

    def _of_operator(self, node: ast.AST) -> Iterator[Edit]:
        match node:
            case ast.BinOp(left=left, op=operator, right=right):
                pass
            case ast.AugAssign(target=left, op=operator, value=right):
                pass
            case ast.Compare(left=left, ops=[operator], comparators=[right]):
                pass
            case _:
                return
        old, others = _OPERATORS.get(type(operator), ("", {}))
        start = self.block.text.find(old, self.block.span(left)[1], self.block.span(right)[0])
        for new, cost in others.items():
            if new != "**" or literal(right) in (2, 3, 0.5):
                yield Edit(self.block, (start, start + len(old)), new, cost)

    def _of_parts(self, node: ast.AST) -> Iterator[Edit]:
        """One part in place of the whole, or a call without one of its options."""
        parts: list[ast.expr] = []
        cost = _DROP
        match node:
            case ast.Call(func=function, args=arguments):
                parts = [*arguments, *([function.value] if isinstance(function, ast.Attribute) else [])]
                parts = [part for part in parts if not isinstance(part, ast.Starred)]
                cost = _GUARD if called(node) in _GUARDS else _DROP
            case ast.IfExp(body=one, orelse=other):
                parts, cost = [one, other], _GUARD
            case ast.BinOp(left=left, right=right):
                parts = [left, right]
            case ast.UnaryOp(operand=inner):
                parts, cost = [inner], _SIGN
            case ast.Attribute(value=inner, attr="T"):
                parts = [inner]
        for part in parts:
            if literal(part) is None or isinstance(node, ast.BinOp):
                yield self._replaced(node, self.block.of(part), cost)
        parent = self.block.parents[node]
        if isinstance(parent, ast.If) and node is parent.test:
            yield self._edit(node, "False", _DROP)
        if isinstance(node, ast.Call) and node.args:
            for before, option in pairwise([node.args[-1], *node.keywords]):
                span = self.block.span(before)[1], self.block.span(option)[1]
                yield Edit(self.block, span, "", _DROP)

    def _of_order(self, node: ast.AST) -> Iterator[Edit]:
        """Two parts in each other's place."""
        items: list[ast.expr] = []
        match node:
            case ast.Call(args=items) | ast.Tuple(elts=items) | ast.List(elts=items):
                pass
            case ast.BinOp(left=left, op=ast.Sub() | ast.Div() | ast.MatMult(), right=right):
                items = [left, right]
            case ast.Subscript(value=ast.Subscript(slice=row), slice=column):
                items = [row, column]
        items = [item for item in items if not isinstance(item, ast.Slice | ast.Starred)]
        for one, other in combinations(items, 2) if len(items) <= 3 else pairwise(items):
            (a, b), (c, d), text = self.block.span(one), self.block.span(other), self.block.text
            cost = _SIGN if literal(one) is not None else _COUNT
            if text[a:b] != text[c:d]:
                yield Edit(self.block, (a, d), _group(text[c:d]) + text[b:c] + _group(text[a:b]), cost)

    def _of_name(self, node: ast.AST) -> Iterator[Edit]:
        """Another of the same kind."""
        if not isinstance(node, ast.Name | ast.Attribute | ast.Subscript):
            return
        text = self.block.of(node)
        kind = self._atoms.get(text)
        for other in (other for other in self._atoms if self._atoms[other] == kind and other != text):
            is_alike = isinstance(node, ast.Name) == other.isidentifier()
            shapes = {
                getattr(self.values[name], "shape", ()) for name in (text, other) if name in self.values
            }
            yield self._replaced(
                node, other, (_NAME if is_alike else _COUNT) + _OTHER_SHAPE * (len(shapes) > 1)
            )
        if kind == "count":
            for change in ("+ 1", "- 1"):
                yield self._edit(node, _group(f"{text} {change}"), _POWER)

    def _of_size(self, node: ast.expr) -> Iterator[Edit]:
        """A root, a square, a transpose, a shift by the first time, a power of dt or a factor."""
        text, parent = self.block.of(node), self.block.parents[node]
        statement = next(each for each in (*self.block.above(node), self.root) if isinstance(each, ast.stmt))
        targets = {
            getattr(each, "id", "")
            for target in getattr(statement, "targets", ())
            for each in ast.walk(target)
        }
        sets_size = bool(targets & self._sizes)
        if not sets_size:
            yield self._edit(node, _group(self._root_of(text)), _DROP)
            yield self._edit(node, _group(f"{_group(text)} ** 2"), _DROP if text in self._dt else _POWER)
        if getattr(self._value(node), "ndim", 0) == 2 or isinstance(getattr(parent, "op", None), ast.MatMult):
            yield self._edit(node, f"{_group(text)}.T", _COUNT)
        if called(parent) == "sqrt" and "np" in self.values:
            yield self._edit(node, f"np.maximum({text}, 0)", _POWER)
        for first_time in [_FIRST_TIMES[name] for name in _FIRST_TIMES if name in self.locals][:1]:
            for sign in "+-":
                yield self._edit(node, _group(f"{_group(text)} {sign} {first_time}"), _FACTOR)
        if is_product(parent):  # the whole product gets the rest
            return
        for dt in () if sets_size else self._dt:
            root = (self._holding(math.sqrt(self.h)) or [self._root_of(dt)])[0]
            for factor in (f"* {dt}", f"/ {dt}", f"* {root}", f"/ {root}"):
                yield self._edit(node, _group(f"{_group(text)} {factor}"), _POWER)
            if any(
                self._atoms.get(name) == "count" for name in names_read(node)
            ):  # it works the step out again
                yield from (self._replaced(node, step, _FACTOR) for step in (dt, root))

        first = node
        while isinstance(first, ast.BinOp) and is_product(first):
            first = first.left
        start = _group(self.block.of(first))

        def written(number: Simple) -> tuple[str, float]:
            return _group(f"{_group(number.text())} * {start}"), _PER_DIGIT * number.digits

        is_step = text in self._dt  # a stage often takes a part of it
        yield self._edit(
            first, _group(f"{NUMBER} * {start}"), _NAME if is_step else _FACTOR, Unknown(1, written)
        )
        if not is_sum(parent) or node is getattr(parent, "left", None):  # else its operator is changed
            yield self._edit(first, _group(f"-{start}"), _NAME)

    def _of_missing_term(self, node: ast.expr) -> Iterator[Edit]:
        """A multiple of dt, or of dt times something that the code has at hand."""
        parent, text = self.block.parents[node], self.block.of(node)
        if is_sum(parent):  # the whole sum gets it
            return
        is_whole = is_sum(node) or not is_product(parent) or isinstance(getattr(node, "op", None), ast.Pow)
        terms = {dt: _POWER for dt in self._dt if dt != text}
        if is_whole:
            terms |= self._terms
        for term, cost in terms.items():

            def written(number: Simple, term: str = term) -> tuple[str, float]:
                size = "" if abs(number.value) == 1 else f"{_group(abs(number).text())} * "
                sign = "+" if number.value > 0 else "-"
                return _group(f"{_group(text)} {sign} {size}{term}"), _PER_DIGIT * (number.digits - 1)

            yield self._edit(node, _group(f"{_group(text)} + {NUMBER} * {term}"), cost, Unknown(0, written))

    @cached_property
    def _terms(self) -> dict[str, float]:
        """With their costs. A name that is worked out and never read is likely to belong to the one that is missing."""
        terms = {f"{factor} * {dt}": _TERM for dt in self._dt for factor in self._factors}
        for text in self._atoms:  # Itô's correction holds the square of a parameter
            is_parameter = text not in self.locals and (self._reads[text] or "." in text)
            if is_parameter and isinstance(self._value_of(text), float):
                terms[f"{text}**2"] = _DROP
        for name in (
            name for name in self.locals if self._atoms.get(name) == "real" and not self._reads[name]
        ):
            powers = ["", *(f" * {dt}{power}" for dt in self._dt for power in ("", "**2"))]
            terms |= {name + power: _DROP for power in powers}
        return terms

    @cached_property
    def _factors(self) -> list[str]:
        """Names, and the calls of the code's own functions at each point where it calls one."""
        found = [text for text, kind in self._atoms.items() if kind == "real"]
        calls = [node for node in self._nodes if isinstance(node, ast.Call)]
        for call in (
            call for call in calls if called(call) in ("f", "g") or ast.unparse(call.func) in self.locals
        ):
            arguments = self.block.text[self.block.span(call.func)[1] : self.block.span(call)[1]]
            owner = self.block.of(call.func).removesuffix(called(call))
            names = (
                ("f", "g") if owner else [name for name in self.locals if self._atoms.get(name) == "function"]
            )
            found += [f"{owner}{name}{arguments}" for name in names]
        return list(dict.fromkeys(found))
