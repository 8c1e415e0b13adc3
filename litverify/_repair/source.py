"""The text behind a user's functions and constants, from a file or from a notebook's cells."""

import ast
import inspect
import linecache
import re
import sysconfig
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

Definition = ast.FunctionDef | ast.Lambda
_LIBRARIES = [Path(__file__).resolve().parents[1], Path(sysconfig.get_path("stdlib")).resolve()]
_CELL = re.compile(r"<ipython-input-|[\\/]ipykernel_\d+[\\/]")
"""In the names under which IPython and Jupyter keep the text of a cell."""


@cache
def is_users(file: str) -> bool:
    """Whether it is no file of Python, of an installed library or of litverify."""
    path = Path(file).resolve()
    is_installed = {"site-packages", "dist-packages"} & set(path.parts) or file.startswith("<frozen")
    return not (is_installed or any(path.is_relative_to(folder) for folder in _LIBRARIES))


@dataclass(frozen=True, eq=False)
class Block:
    """A statement at the top level of a file. It is what gets compiled again after an edit.

    `text` is its lines, from the line numbered `first`. The positions in `tree` count from the start of that text.
    """

    file: str
    first: int
    text: str

    @cached_property
    def tree(self) -> ast.Module:
        return ast.parse(self.text)

    @cached_property
    def nodes(self) -> list[ast.AST]:
        return list(ast.walk(self.tree))

    @cached_property
    def landmarks(self) -> list[Any]:
        """Its statements and lambdas, in the order of the text."""
        found = [node for node in self.nodes if isinstance(node, ast.stmt | ast.Lambda)]
        return sorted(found, key=lambda node: (node.lineno, node.col_offset))

    @cached_property
    def _lines(self) -> list[str]:
        return self.text.split("\n")

    def span(self, node: Any) -> tuple[int, int]:
        """Where the node lies in `text`."""
        return self._offset(node.lineno, node.col_offset), self._offset(node.end_lineno, node.end_col_offset)

    def _offset(self, line: int, column: int) -> int:
        """Python counts a column in bytes."""
        before = sum(len(text) + 1 for text in self._lines[: line - 1])
        return before + len(self._lines[line - 1].encode()[:column].decode())

    def first_change(self, edited: str) -> int:
        """The position at which another text first differs."""
        pairs = enumerate(zip(self.text, edited, strict=False))
        return next((k for k, (old, new) in pairs if old != new), min(len(self.text), len(edited)))

    def of(self, node: ast.AST) -> str:
        """The node as it was written."""
        return self.text[slice(*self.span(node))]

    @cached_property
    def parents(self) -> dict[ast.AST, ast.AST]:
        return {child: node for node in self.nodes for child in ast.iter_child_nodes(node)}

    def above(self, node: ast.AST) -> Iterator[ast.AST]:
        """The nodes that hold it, the nearest first."""
        while node in self.parents:
            node = self.parents[node]
            yield node


class Place(NamedTuple):
    """A definition or a statement."""

    block: Block
    node: Any


def first_line(statement: Any) -> int:
    """With its decorators."""
    return int(min(part.lineno for part in (statement, *getattr(statement, "decorator_list", ()))))


def names_read(node: ast.AST) -> list[str]:
    """Each as often as it is read."""
    return [
        each.id for each in ast.walk(node) if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Load)
    ]


class Sources:
    """Reads each file once."""

    def __init__(self) -> None:
        self._files: dict[str, list[Block]] = {}

    def _blocks(self, file: str, lines: list[str]) -> list[Block]:
        if file not in self._files:
            try:
                statements = ast.parse("".join(lines)).body
            except SyntaxError:
                statements = []
            spans = {(first_line(node), node.end_lineno) for node in statements}
            self._files[file] = [Block(file, a, "".join(lines[a - 1 : b])) for a, b in sorted(spans)]
        return self._files[file]

    def definition(self, code: CodeType) -> Place | None:
        """Where a function was written. None if that text cannot be had."""
        try:
            lines, _ = inspect.findsource(code)
        except OSError:
            return None
        blocks = [
            block for block in self._blocks(code.co_filename, lines) if block.first <= code.co_firstlineno
        ]
        if not blocks:
            return None
        block = blocks[-1]
        line = code.co_firstlineno - block.first + 1
        found = [
            node
            for node in block.nodes
            if isinstance(node, Definition)
            and getattr(node, "name", "<lambda>") == code.co_name
            and first_line(node) == line
        ]
        # Of several lambdas on a line, it is the last that starts before all its instructions.
        columns = [start for _, _, start, end in code.co_positions() if start is not None and end]
        found.sort(key=lambda node: (node.col_offset <= min(columns, default=0), node.col_offset))
        return Place(block, found[-1]) if found else None

    def top_level(self, namespace: dict[str, Any]) -> list[Place]:
        """The statements of a module, or of every cell that a notebook has run."""
        files = [namespace["__file__"]] if namespace.get("__file__") else []
        if "get_ipython" in namespace:
            files = [file for file in list(linecache.cache) if _CELL.search(file)]
        blocks = [block for file in files for block in self._blocks(file, linecache.getlines(file))]
        return [Place(block, node) for block in blocks for node in block.tree.body]


def assignments(scope: list[Place], name: str) -> list[Place]:
    """The last statement that binds the name, and the later ones that change its value or an entry of it."""
    found: list[Place] = []
    for place in scope:
        node = place.node
        if isinstance(node, ast.ImportFrom) and name in [each.asname or each.name for each in node.names]:
            found = [place]
        elif isinstance(node, ast.Assign | ast.AugAssign | ast.AnnAssign) and node.value:
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            named = [
                each for target in targets for each in ast.walk(target) if getattr(each, "id", "") == name
            ]
            binds = any(isinstance(getattr(each, "ctx", None), ast.Store) for each in named)
            if binds and not isinstance(node, ast.AugAssign) and name not in names_read(node.value):
                found = [place]
            elif named and found:
                found.append(place)
    return found
