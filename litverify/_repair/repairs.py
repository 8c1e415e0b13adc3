"""What a search for repairs returns."""

import ast
import difflib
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
    above, below = before[max(start - 1, 0) : start], before[old_end : old_end + 1]
    first, around = block.first + start - len(above), len(above) + len(below)
    lines = [f"--- {block.file}", f"+++ {block.file}"]
    lines.append(f"@@ -{first},{len(old) + around} +{first},{len(new) + around} @@")
    for mark, part in ((" ", above), ("-", old), ("+", new), (" ", below)):
        lines += [mark + line for line in part]
    return Repair(block.file, block.first + start, "\n".join(old), "\n".join(new), "\n".join(lines) + "\n")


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
