"""Which character parts the cells of a line."""

import re

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import shown
from litverify._cli.reading.notation import marks_of

NONE = "\n"
"""The separator of a file with one cell a line."""
TITLE_LINES = 30
"""So many lines may stand above a table. More are likelier to be values in a form that is not known."""
_WINDOWS, _WINDOW = 16, 2048
"""A file's style is learnt from so many stretches of so many bytes: over a thousand values."""
_TOP = 8192
"""So many bytes hold a title, a header and the first rows of a narrow table."""
_COUNTING = 0.9
"""A counter rises by one in all but a title's lines. The whole parts of random numbers do so in half at most."""
_NOTED = re.compile(rb'(?m)^-?\d+[.,]\d+(?:[eE][-+]?\d+)?([\t;|, ])+"?[A-Za-z]')


def typical_lines(text: bytes) -> list[str]:
    """Lines from all over the file, below any title. Of a very long line, a stretch between two separators."""
    if len(text) <= _WINDOWS * _WINDOW:
        lines = _filled(text)
        return lines[min(TITLE_LINES, (len(lines) - 1) // 2) :]
    lines = []
    for start in np.linspace(len(text) / _WINDOWS, len(text) - _WINDOW, _WINDOWS).astype(int):
        window = text[start : start + _WINDOW]
        cut = next((mark for mark in (b"\n", b"\t", b";", b"|", b" ") if window.count(mark) > 1), b",")
        lines += _filled(window.partition(cut)[2].rpartition(cut)[0])
    return lines


def _filled(text: bytes) -> list[str]:
    lines = (line.strip(" ") for line in text.decode(errors="replace").split("\n"))
    return [line for line in lines if line.strip() not in ("", "#")]


def separator(text: bytes, typical: list[str]) -> str:
    """A tab, semicolon or bar if most lines have one. A comma or a space may also be part of a number."""
    lines = [_unquoted(line) for line in typical]
    for mark in "\t;|":
        if 2 * sum(mark in line for line in lines) > len(lines):
            return mark
    marked = [line for line in lines if "," in line or " " in line]
    if not marked:
        return _before_notes(text)
    numbers = [line for line in marked if marks_of(line)]
    mark = " " if any(" " in line for line in marked) else ","
    if len(numbers) == len(marked) and _one_column(text, lines, mark):
        return _before_notes(text)
    if mark == " " and all(marks_of(word) for line in marked for word in line.split() if "," in word):
        return " "
    return ","


def _before_notes(text: bytes) -> str:
    """One column has no separator, unless a note stands beside one of its first values."""
    found = _NOTED.search(text, 0, _TOP)
    return found[1].decode() if found else NONE


def _unquoted(line: str) -> str:
    return re.sub(r'"[^"]*"', "q", line) if '"' in line else line


def _one_column(text: bytes, lines: list[str], mark: str) -> bool:
    """Whether lines such as 0,25 or 1,534.37, which read as one number and as two, hold one."""
    top = [_unquoted(line) for line in _filled(text[:_TOP])]
    numbers = [line for line in top if marks_of(line)]
    firsts = [line.partition(mark)[0] for line in top]
    steps = np.diff([float(first) for first in firsts if first.isdecimal()])
    if len(steps) > 1 and np.mean(steps == 1) > _COUNTING:
        return False  # a column counts the rows
    lines = [line for line in lines if marks_of(line)]
    if len({line.count(mark) for line in lines}) > 1 or any(re.search(rf"{mark}0\d", line) for line in lines):
        return True  # no table has such rows
    if above := [line for line in top[: top.index(numbers[0]) if numbers else 0] if line != "NaN"]:
        return not re.search(rf"{mark}\S", above[-1])  # the header has one name, or a comma as in prose
    if mark == "," and all("comma" in marks_of(line) for line in lines):
        return True  # whole numbers are no samples of a diffusion
    raise InputError(
        f"{shown(lines[0])} could be one number or two. Put a header above the first line: "
        f"'x' for one column, or 'a{mark}b' for two."
    )
