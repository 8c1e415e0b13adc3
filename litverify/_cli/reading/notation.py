"""What one cell of text holds: a number, a lost value or a word."""

import math
import re
from collections.abc import Iterable
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from litverify._base.errors import InputError
from litverify._base.inputs import Array, shown

Kinds = NDArray[np.uint8]
EMPTY, COMMENT, WORD, LOST, WHOLE, DECIMAL = range(6)
"""The kinds of cell. From LOST on they are values, and from WHOLE on numbers. WHOLE is written in digits alone."""

_LOST = re.compile(
    r"[-+]?nan[qs]?(\(\w*\))?|na|n/a|<na>|null|none|nothing|missing|indeterminate|[-.,]"
    r"|-?1[.,]#(ind|[qs]nan)\d*"  # Microsoft's C
    r"|#[¡¿]?[\w/]+[!?]|#\w/\w|#nv|err:\d+",  # a spreadsheet's errors, in any language
    re.IGNORECASE,
)
_INFINITE = re.compile(r"([-+]?)(inf|infinity|∞|1[.,]#inf\d*)", re.IGNORECASE)
_FORTRAN = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})")
"""An exponent of three digits takes the place of the E."""
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NO_WORD = re.compile(
    "|".join(["", "#", *(form.pattern for form in (_PLAIN, _LOST, _INFINITE, _FORTRAN))]), re.IGNORECASE
)
_NUMBER = {
    name: re.compile(
        rf"[-+]?(([1-9]\d{{0,2}}([{other} ']\d{{3}})+|\d+)([{mark}]\d+)?|{bare})([eEdD][-+]?\d+|[-+]\d{{3}})?"
    )
    for name, mark, other, bare in (("point", ".", ",", r"\.\d+|\d+\."), ("comma", ",", ".", r"\d+"))
}
_SWAP_MARKS = bytes.maketrans(b",.", b".,")

_DIGIT, _FRACTION, _SIGN, _OTHER = 1, 2, 4, 8
_CLASS = np.full(256, _OTHER, np.uint8)
_CLASS[list(b"\0 \t")] = 0
_CLASS[list(b"0123456789")] = _DIGIT
_CLASS[list(b".eE")] = _FRACTION
_CLASS[list(b"+-")] = _SIGN


def marks_of(cell: str) -> list[str]:
    """The decimal marks, "point" and "comma", with which this is a number."""
    return [name for name, pattern in _NUMBER.items() if pattern.fullmatch(cell)]


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that these cells prove. None if each reads with either mark, and none has a comma."""
    marks = {cell: marks_of(cell) for cell in cells}
    proofs = {found[0]: cell for cell, found in marks.items() if len(found) == 1}
    if len(proofs) > 1:
        raise InputError(
            f"it has both {shown(proofs['comma'])} and {shown(proofs['point'])}. Use one decimal mark."
        )
    if proofs:
        return next(iter(proofs))
    for cell, found in marks.items():
        if found and "," in cell:
            raise InputError(
                f"{shown(cell)} could have a decimal comma or a thousands mark. "
                "Give --decimal comma for the first, or --decimal point for the second."
            )
    return None


def convert(cells: bytes, decimal: str | None) -> tuple[Array, Kinds]:
    """The value and the kind of each cell. A zero byte ends each.

    A word's value is its hash, so that words can label paths. Cells are sorted by their bytes all at once, and only
    those that are no plain numbers are looked at one by one.
    """
    cells = _with_points(cells, decimal)
    codes = np.frombuffer(cells, np.uint8)
    starts = np.append(0, np.flatnonzero(codes == 0)[:-1] + 1)
    classes = np.frombuffer(bytearray(cells.translate(_CLASS.data)), np.uint8)
    classes[1:][(classes[1:] == _SIGN) & (classes[:-1] == _DIGIT)] = _OTHER  # as in a date
    classes = np.bitwise_or.reduceat(classes, starts)
    plain = (classes & (_DIGIT | _OTHER)) == _DIGIT
    texts = cells.split(b"\0")[:-1]
    values = np.empty(len(texts))
    kinds = np.where(classes & _FRACTION, DECIMAL, WHOLE).astype(np.uint8)
    try:
        numbers = texts if plain.all() else compress(texts, plain.tolist())
        values[plain] = np.fromiter(map(float, numbers), float)
    except ValueError:  # such as 1.2.3
        plain[:] = False
    if not plain.all():
        values[~plain], kinds[~plain] = _unusual(b"\0".join(compress(texts, (~plain).tolist())))
    return values, kinds


def _unusual(cells: bytes) -> tuple[Array, Kinds]:
    texts = [*map(str.strip, cells.decode(errors="replace").split("\0"))]
    known = {text: _cell(text) for text in filter(_NO_WORD.fullmatch, set(texts))}
    values = np.fromiter(map(hash, texts), float)
    kinds = np.full(len(texts), WORD, np.uint8)
    if known:
        found = np.fromiter(map(known.__contains__, texts), bool)
        values[found], kinds[found] = zip(*filter(None, map(known.get, texts)), strict=True)
    return values, kinds


def _with_points(cells: bytes, decimal: str | None) -> bytes:
    """With decimal points, no thousands marks, and e for Fortran's D."""
    if decimal == "comma":
        cells = cells.translate(_SWAP_MARKS)
    if any(mark in cells for mark in b", '"):
        cells = _without_thousands(cells)
    for letter in (b"D", b"d"):
        if letter in cells:
            cells = re.sub(letter + rb"(?<=[\d.].)(?=[-+\d])", b"e", cells)
    return cells


def _without_thousands(cells: bytes) -> bytes:
    """Such a mark has three digits after it. Before it stand a number's first digits, or another mark and three."""
    margin = 4  # a group of digits and its mark
    codes = np.frombuffer(bytes(margin) + cells + bytes(margin), np.uint8)

    def among(characters: bytes) -> NDArray[np.bool_]:
        return np.asarray(np.logical_or.reduce([codes == code for code in characters]))

    def at(mask: NDArray[np.bool_], offset: int) -> NDArray[np.bool_]:
        return mask[margin + offset : margin + offset + len(cells)]

    digit = (codes >= ord("0")) & (codes <= ord("9"))
    mark = among(b", '")
    leading = digit & (codes != ord("0")) & np.roll(among(b"\0 +-"), 1)
    after = at(digit, 1) & at(digit, 2) & at(digit, 3) & ~at(digit, 4)
    third = at(leading, -3) | (at(digit, -3) & at(mark, -4))
    before = at(leading, -1) | (at(digit, -1) & (at(leading, -2) | (at(digit, -2) & third)))
    return codes[margin:-margin][~(at(mark, 0) & before & after)].tobytes()


def _cell(text: str) -> tuple[float, int]:
    if not text:
        return math.nan, EMPTY
    if _PLAIN.fullmatch(text):
        return float(text), WHOLE if text.lstrip("+-").isdigit() else DECIMAL
    if text == "#":
        return math.nan, COMMENT
    if _LOST.fullmatch(text):
        return math.nan, LOST
    if match := _INFINITE.fullmatch(text):
        return float(f"{match[1]}inf"), DECIMAL
    if match := _FORTRAN.fullmatch(text):
        return float(f"{match[1]}e{match[2]}"), DECIMAL
    return float(hash(text)), WORD
