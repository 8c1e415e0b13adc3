"""An edited block as code that stops when its time is up."""

import ast
import math
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar

from litverify._repair.source import Block, Definition, first_line

_T = TypeVar("_T")
LIMIT = "_litverify_limit_"
"""The name under which edited code finds its `Limit`."""
_SPARE_MEMORY = 2**31
"""Bytes. That is several times what the largest verdict adds."""
_LONGEST_WHILE = 2**18
"""Rounds of one while loop: 32 for each step of the longest run that a verdict asks for."""


class OutOfTime(BaseException):
    """No `except Exception` in the user's code or in the verifier holds it up."""


class Limit:
    """Edited code asks this at each call and in each round of a loop."""

    def __init__(self, until: float) -> None:
        self.until = until
        self.rounds, self.most_rounds = 0, math.inf
        """Unlike a time, a count stops the same edits on every machine."""

    def __call__(self) -> None:
        self.rounds += 1
        if self.rounds > self.most_rounds or time.monotonic() > self.until:
            raise OutOfTime

    def reset(self, until: float, most_rounds: float = math.inf) -> None:
        self.until, self.rounds, self.most_rounds = until, 0, most_rounds

    def of_a_while(self) -> Iterator[int]:
        yield from self.each(range(_LONGEST_WHILE))
        raise OutOfTime

    def each(self, items: Iterable[_T]) -> Iterator[_T]:
        for item in items:
            self()
            yield item


@contextmanager
def limited_memory() -> Iterator[None]:
    """An edit that asks for a huge array gets a MemoryError, and does not end the process. That needs Linux."""
    if sys.platform != "linux":
        yield
        return
    import resource

    before = soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    with suppress(OSError, ValueError):
        in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        if soft == resource.RLIM_INFINITY or soft > in_use + _SPARE_MEMORY:
            resource.setrlimit(resource.RLIMIT_AS, (in_use + _SPARE_MEMORY, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


class Compiled:
    """A block with this text. An edit keeps the order of its statements, which is how they are found again."""

    def __init__(self, block: Block, text: str) -> None:
        self._block = block
        self._edited = Block(block.file, block.first, text)
        self._definitions: dict[ast.AST, CodeType] = {}

    def twin(self, node: ast.AST) -> Any:
        """What has become of a statement or a lambda of the unedited block."""
        return self._edited.landmarks[self._block.landmarks.index(node)]

    @cached_property
    def _codes(self) -> list[CodeType]:
        for node in self._edited.nodes:
            _add_limit(node)
        return list(_within(compile(self._edited.tree, self._block.file, "exec", dont_inherit=True)))

    def code(self, node: Definition) -> CodeType:
        """That of a function of the unedited block."""
        if node not in self._definitions:
            own = self.twin(node)
            name = getattr(own, "name", "<lambda>")
            line = first_line(own)
            alike = [
                each
                for each in self._edited.landmarks
                if isinstance(each, type(own)) and each.lineno == own.lineno
            ]
            codes = [code for code in self._codes if (code.co_name, code.co_firstlineno) == (name, line)]
            self._definitions[node] = codes[sum(each.col_offset < own.col_offset for each in alike)]
        return self._definitions[node]

    def run(self, node: ast.stmt, namespace: dict[str, Any]) -> None:
        """An assignment of the unedited block."""
        exec(compile(ast.Module([self.twin(node)], []), self._block.file, "exec"), namespace)


def _within(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _within(constant)


def _add_limit(node: ast.AST) -> None:
    def placed(text: str, old: ast.AST) -> Any:
        return ast.increment_lineno(ast.parse(text).body[0], getattr(old, "lineno", 1) - 1)

    if isinstance(node, ast.For | ast.comprehension):
        call = placed(f"{LIMIT}.each(items)", node.iter).value
        call.args, node.iter = [node.iter], call
    elif isinstance(node, ast.FunctionDef):
        node.body.insert(0, placed(f"{LIMIT}()", node))
    # Each run of a while loop gets a count of its own.
    for part in (getattr(node, name, None) for name in ("body", "orelse", "finalbody")):
        for loop in [each for each in part if isinstance(each, ast.While)] if isinstance(part, list) else ():
            name = f"{LIMIT}{loop.lineno}"
            part.insert(part.index(loop), placed(f"{name} = {LIMIT}.of_a_while()", loop))  # type: ignore[union-attr]
            loop.body.insert(0, placed(f"{name}.__next__()", loop))
