"""The column of samples in a table of text. What could be read in two ways is refused."""

import csv
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array, nearest, shown

_MISSING = {
    "",
    "na",
    "nan",
    "n/a",
    "#n/a",
    "<na>",
    "null",
    "none",
    "missing",
    "-",
    ".",
    "#num!",
    "#value!",
    "#div/0!",
}
_NUMBER = re.compile(
    r"[-+]?(?:(?:\d[\d.,]*|[.,]\d+)(?:[ed][-+]?\d+)?|inf(?:inity)?)", re.IGNORECASE | re.ASCII
)
_COMMA = re.compile(r"\s*[-+−]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?\s*")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{other}]\d*)?")
    for mark, other in (",.", ".,")
}
_PLAIN = str.maketrans(
    {"−": "-", "\u00a0": None, "\u202f": None, "\u2009": None, "'": None, "’": None, "\x1a": None}
)
_WIDE = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}
_LOOKED_AT = 300


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def shape(self) -> tuple[bool, ...]:
        """Which cells hold a number, or stand for a missing one."""
        return tuple(
            bool(_NUMBER.fullmatch(cell)) or (cell.lower() in _MISSING and cell != "") for cell in self.cells
        )


def _delimiter(lines: list[str]) -> str:
    """A comma is a decimal mark if it only ever stands between the digits of one number a line."""
    body = [re.sub(r'"[^"]*"', "q", line) for line in lines[len(lines) // 2 :][:_LOOKED_AT]]
    for mark in "\t;|":
        if 2 * sum(mark in line for line in body) > len(body):
            return mark
    if not any("," in line for line in body):
        return " "
    if 10 * sum(bool(_COMMA.fullmatch(line)) for line in body) < 9 * len(body):
        spaced = all(_COMMA.fullmatch(cell) for line in body for cell in line.split())
        return " " if spaced else ","
    firsts = [line.partition(",")[0].strip() for line in body]
    counted = (
        len(firsts) > 2
        and all(first.isdecimal() for first in firsts)
        and set(np.diff([*map(int, firsts)])) == {1}
    )
    return "," if counted else ";"


def _rows(text: str) -> list[_Row]:
    """Without empty rows and comments, R's counters in brackets, or Julia's brackets round a vector."""
    stripped = enumerate((line.strip(" \x1a") for line in text.split("\n")), 1)
    kept = [
        (number, re.sub(r"^\[\d+\] |^\[|\]$", "", line) if "[" in line or "]" in line else line)
        for number, line in stripped
        if line.strip(' \t;,|"\u00a0')
        and not (line[0] in "#%" and line.lower() not in _MISSING)
        and line[:4] != "sep="
    ]
    if not kept:
        raise InputError("it holds no numbers.")
    lines = [line for _, line in kept]
    mark, rows = _delimiter(lines), []
    for number, line in kept:
        try:
            cells = (
                next(csv.reader([line], delimiter=mark, skipinitialspace=True))
                if '"' in line
                else line.split(mark.strip(" ") or None)
            )
        except csv.Error as error:
            raise InputError(f"line {number} cannot be read as CSV: {error}.") from None
        cells = [
            cell.strip() if cell.isascii() and "'" not in cell else cell.translate(_PLAIN).strip()
            for cell in cells
        ]
        while len(cells) > 1 and not cells[-1]:
            cells.pop()
        rows.append(_Row(number, cells))
    return rows


def _numbers(cells: list[tuple[int, str]]) -> Array:
    """The decimal mark is one for the whole column."""
    for line, cell in cells:
        if cell.lower() in _MISSING:
            raise InputError(
                f"line {line} has {shown(cell) if cell else 'an empty cell'} for a sample. Mend the scheme that lost "
                "it: leaving it out would bias the law."
            )
        if not _NUMBER.fullmatch(cell):
            raise InputError(f"line {line} has {shown(cell)}, which is not a number.")
    texts = [cell for _, cell in cells]
    marked = {mark: [text for text in texts if mark in text] for mark in ",."}
    groups = [mark for mark in ",." if marked[mark] and all(map(_GROUPED[mark].fullmatch, marked[mark]))]
    if groups == [","] and not marked["."]:
        raise InputError(
            f"{shown(marked[','][0])} could have a decimal comma or a thousands mark. Write decimal points."
        )
    group = groups[0] if groups and all(marked.values()) else ""
    if all(marked.values()) and not group:
        raise InputError(
            f"it has both {shown(marked[','][0])} and {shown(marked['.'][0])}. Use one decimal mark."
        )
    table = str.maketrans({"d": "e", "D": "e", ",": "."} | ({group: ""} if group else {}))
    try:
        return np.array([float(text.translate(table)) for text in texts])
    except ValueError as error:
        raise InputError(
            f"it has a value with two decimal marks: {str(error).rpartition(': ')[2]}."
        ) from None


def _body(rows: list[_Row]) -> tuple[list[str], list[_Row], tuple[bool, ...]]:
    """The header's cells, the rows below it, and their usual shape. A title may stand above the header."""
    shapes = Counter(row.shape for row in rows[(len(rows) - 1) // 2 :][:_LOOKED_AT])
    shape = max(shapes, key=lambda own: (any(own), shapes[own], len(own)))
    if not any(shape):
        raise InputError(
            f"it holds no column of numbers: line {rows[-1].line} is {shown(' '.join(rows[-1].cells))}."
        )
    first = next(k for k, row in enumerate(rows) if row.shape == shape)
    while first and all(rows[first - 1].shape):  # numbers are never a title
        first -= 1
    if first > 30:
        raise InputError(
            f"its table would start at line {rows[first].line}. Remove what stands above the header."
        )
    if (
        len(rows) > 9
        and rows[first].cells == ["0"]
        and not any(row.cells[0].isdecimal() for row in rows[first + 1 :])
    ):
        first += 1  # pandas names a column 0
    header = rows[first - 1].cells if first else []
    return [""] * (len(shape) - len(header)) + header, rows[first:], shape


def read_column(text: str, column: str | None) -> Array:
    """A column that counts the rows, or is constant, is not the samples. A single row is a list too."""
    header, rows, shape = _body(_rows(text.translate(_WIDE)))
    flowing = all(shape) and len(shape) > 2 and not any(header) and len(rows[-1].cells) < len(shape)
    if column is None and header[:2] == ["t", "path_0"]:  # from `solve`
        return _numbers([(rows[-1].line, cell) for cell in rows[-1].cells[1:]])
    if column == "all" or (column is None and (len(rows) == 1 or flowing)):
        return _numbers([(row.line, cell) for row in rows for cell in row.cells[shape.index(True) :]])
    if long := next((row for row in rows if len(row.cells) > len(shape)), None):
        raise InputError(f"line {long.line} has {len(long.cells)} cells, where the others have {len(shape)}.")

    def cells(k: int) -> list[tuple[int, str]]:
        return [(row.line, row.cells[k] if k < len(row.cells) else "") for row in rows]

    def labels(k: int) -> bool:
        texts = [cell.removesuffix(".0") for _, cell in cells(k)]
        counts = all(text.isdecimal() for text in texts) and bool((np.diff([*map(float, texts)]) > 0).all())
        return counts or len(set(texts)) == 1

    names = {
        k: (header[k] if len(header) == len(shape) else "") or str(k + 1)
        for k in range(len(shape))
        if shape[k]
    }
    if column is None:
        meant = [k for k in names if len(names) == 1 or not labels(k)]
    else:
        meant = [k for k in names if names[k] == column] or [k for k in names if str(k + 1) == column]
    if len(meant) != 1:
        listed = ", ".join(names[k] for k in list(meant or names)[:12])
        cause = (
            f"it has no column {shown(column)} of numbers, only"
            if column
            else "the samples could be in the columns"
        )
        raise InputError(
            f"{cause} {listed}. Name one with --column, or give --column all.{nearest(column or '', names.values())}"
        )
    k = meant[0]
    if re.search(r"\d[.,]\d\d", names[k]) and not re.search("[=(]", names[k]):
        raise InputError(f"{shown(names[k])}, above line {rows[0].line}, is neither a header nor a number.")
    if len(rows) > 9 and [cell for _, cell in cells(k)] == [str(n + 1) for n in range(len(rows))]:
        raise InputError("its only column of numbers counts the rows.")
    for row in rows:  # such as a total
        if len(shape) > 1 and row.shape[:k] != shape[:k]:
            raise InputError(f"line {row.line} is not like the others: {shown(' '.join(row.cells))}.")
    return _numbers(cells(k))
