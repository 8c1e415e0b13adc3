"""What a search for repairs returns."""

import ast
import difflib
import linecache
from contextlib import suppress
from dataclasses import dataclass

from litverify._base.console import for_console
from litverify._repair.edits import Edit
from litverify._repair.spelling import tidied


@dataclass(frozen=True)
class Repair:
    """An edit of the user's source that turns a failure into a pass. It prints as its diff."""

    file: str
    line: int
    """The number of the line that it changes, from 1."""
    old: str
    new: str
    """That line before and after, with its indent and without its end."""
    diff: str
    """In the unified format, which `patch` and `git apply` read."""

    @for_console
    def __str__(self) -> str:
        return self.diff


def repair_of(edit: Edit) -> Repair:
    block = edit.block
    before, after = block.text.splitlines(), tidied(edit.text).splitlines()
    changes = [
        each for each in difflib.SequenceMatcher(None, before, after).get_opcodes() if each[0] != "equal"
    ]
    (_, start, _, _, _), (_, _, old_end, _, new_end) = changes[0], changes[-1]
    old, new = before[start:old_end], after[start:new_end]
    if [line.strip() for line in new] == ["pass"] and _parses([*before[:start], *before[old_end:]]):
        new = []
    line = block.first + start
    return Repair(block.file, line, "\n".join(old), "\n".join(new), _diff(block.file, line, len(old), new))


def _diff(file: str, line: int, count: int, new: list[str]) -> str:
    """Of the whole file, with its own ends of lines. It replaces `count` lines."""
    before = linecache.getlines(file)
    with suppress(OSError, UnicodeError), open(file, encoding="utf-8", newline="") as stream:
        before = stream.readlines()
    last = before[line + count - 2]
    end = last[len(last.rstrip("\r\n")) :]
    after = [*before[: line - 1], *(text + end for text in new), *before[line + count - 1 :]]
    lines = difflib.unified_diff(before, after, file, file, n=1)
    return "".join(
        text if text.endswith("\n") else text + "\n\\ No newline at end of file\n" for text in lines
    )


def _parses(lines: list[str]) -> bool:
    try:
        return bool(ast.parse("\n".join(lines)).body)
    except SyntaxError:
        return False


class Repairs(list[Repair]):
    """A list, the likeliest first, that prints as what was found."""

    summary = ""
    """What was tried and found, in a few sentences."""

    @for_console
    def __str__(self) -> str:
        return "\n".join([self.summary, *(repair.diff.rstrip("\n") for repair in self)])

    def __repr__(self) -> str:
        return str(self)
