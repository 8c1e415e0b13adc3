"""What is known of the expressions in a piece of source, from its text and from one run."""

import ast
import math
from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np

from litverify._repair.source import Place, names_read

_LARGEST_COUNT = 10_000
"""A larger whole number is a seed, which as a size would fill the memory."""
_COUNTERS = {"range", "int", "round", "ceil", "floor", "arange", "linspace", "empty", "zeros", "reshape"}
"""What goes into these is a size or a count, which no factor could mend."""


def _kind(value: Any) -> str | None:
    """Only names of one kind are taken for each other."""
    if isinstance(value, bool):
        return None
    if isinstance(value, int | np.integer):
        return "count" if abs(int(value)) < _LARGEST_COUNT else None
    if isinstance(value, float | np.floating | list | tuple) or hasattr(value, "__array__"):
        return "real"
    return "function" if callable(value) and not isinstance(value, type) else None


def is_product(node: ast.AST | None) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div)


def is_sum(node: ast.AST | None) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)


def literal(node: ast.AST) -> float | None:
    """The value of a number as people write one: 0.5, -2 or -1/3."""
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return float(value)
        case ast.UnaryOp(op=ast.USub(), operand=inner) if (size := literal(inner)) is not None:
            return -size
        case ast.BinOp(op=ast.Div(), left=top, right=bottom):
            above, below = literal(top), literal(bottom)
            return above / below if above is not None and below else None
    return None


def called(node: ast.AST) -> str:
    """The last name of the function in a call."""
    return ast.unparse(node.func).rpartition(".")[2] if isinstance(node, ast.Call) else ""


class Context:
    """Of one function or assignment. `values` are those that its names had in a run with steps of `h`."""

    def __init__(self, place: Place, values: dict[str, Any], shared: dict[str, Any], h: float) -> None:
        self.block, self.root = place
        self.locals, self.values, self.h = values, shared | values, h
        self._reads = Counter(names_read(self.root))

    @cached_property
    def _nodes(self) -> list[ast.AST]:
        """Its statements and the expressions that they read, but for those of inner functions, and for messages."""
        root = self.root
        waiting, found = [root], list[ast.AST]()
        if isinstance(root, ast.FunctionDef | ast.Lambda):
            body = root.body if isinstance(root.body, list) else [root.body]
            waiting = [*root.args.defaults, *filter(None, root.args.kw_defaults), *body]
        while waiting:
            node = waiting.pop(0)
            if isinstance(node, ast.FunctionDef | ast.Lambda | ast.JoinedStr | ast.Raise | ast.Assert):
                continue
            if isinstance(node, ast.stmt | ast.expr) and not isinstance(
                getattr(node, "ctx", None), ast.Store
            ):
                found.append(node)
            if literal(node) is None:
                waiting += [
                    child
                    for child in ast.iter_child_nodes(node)
                    if child is not getattr(node, "annotation", None)
                ]
        return found

    def _value(self, node: ast.AST) -> Any:
        """That of a name or of its attribute."""
        if isinstance(node, ast.Attribute):
            return getattr(self._value(node.value), node.attr, None)
        return self.values.get(node.id) if isinstance(node, ast.Name) else None

    def _value_of(self, text: str) -> Any:
        return self._value(ast.parse(f"({text})", mode="eval").body)

    def _counts(self, node: ast.AST) -> bool:
        """Whether it is part of an index, a size or a count."""
        for parent in self.block.above(node):
            is_index = isinstance(parent, ast.Subscript) and node is parent.slice
            is_size = isinstance(parent, ast.keyword) and parent.arg in ("size", "shape", "axis")
            if is_index or is_size or called(parent) in _COUNTERS:
                return True
            node = parent
        return False

    @cached_property
    def _sizes(self) -> set[str]:
        """The names that set the size of an array. A power of dt in one could fill the memory."""
        return {
            name for node in self._nodes if called(node) in _COUNTERS - {"range"} for name in names_read(node)
        }

    def _is_real(self, node: ast.expr) -> bool:
        """Whether it may be a float or an array of them, whose value is used."""
        parent = self.block.parents[node]
        if isinstance(parent, ast.Attribute | ast.Subscript | ast.Expr) or node is getattr(
            parent, "func", None
        ):
            return False
        if isinstance(node, ast.Name | ast.Attribute):
            is_number = _kind(self._value(node)) == "real"
        else:
            is_number = isinstance(node, ast.BinOp | ast.UnaryOp | ast.Call | ast.Subscript)
        return is_number and literal(node) is None and not self._counts(node)

    @cached_property
    def _atoms(self) -> dict[str, str]:
        """What a name or an entry may have been taken for, with its kind."""
        read = {name for name in self._reads if name in self.values}
        constants = {name for name, value in self.values.items() if isinstance(value, float | np.ndarray)}
        found = {name: _kind(self.values[name]) for name in sorted({*self.locals, *read, *constants})}
        for node in self._nodes:
            if isinstance(node, ast.Subscript) and not isinstance(self.block.parents[node], ast.Subscript):
                found[self.block.of(node)] = "real"
            elif isinstance(node, ast.Attribute):
                found[self.block.of(node)] = _kind(self._value(node))
        for name, value in getattr(self.locals.get("self"), "__dict__", {}).items():
            found[f"self.{name}"] = _kind(value)
        return {
            text: kind for text, kind in found.items() if kind and not text.startswith((".", "_litverify"))
        }

    def _holding(self, number: float) -> list[str]:
        """The names that had this value."""
        values = {text: self._value_of(text) for text in self._atoms}
        return [
            text
            for text, value in values.items()
            if isinstance(value, float) and math.isclose(value, number, rel_tol=0.05)
        ]

    @cached_property
    def _dt(self) -> list[str]:
        """The step's name, if it has one here."""
        return sorted(self._holding(self.h), key=lambda name: -self._reads[name])[:1]
