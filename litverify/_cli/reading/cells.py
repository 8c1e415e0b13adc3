"""A file of text, cut into cells."""

import io
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from litverify._base.errors import InputError, LimitError
from litverify._base.files import decoded
from litverify._base.inputs import Array
from litverify._cli.reading.notation import EMPTY, Kinds, convert, decimal_mark
from litverify._cli.reading.separator import separator, typical_lines

Indices = NDArray[np.integer]
MAX_CELLS = 25_000_000
"""100 MB of three-digit numbers. It keeps the reader within a gigabyte."""
_CHUNK = 1 << 19
"""So many bytes are cut at a time, so that only their cells are ever Python objects."""
_NEWLINE, _QUOTE = b'\n"'
_ASCII = {"−": "-", "’": "'", "\u00a0": "'", "\u202f": "'", "\u2009": "'"}
_ASCII |= {chr(code): chr(code - 0xFEE0) for code in range(0xFF0B, 0xFF1A)}  # full-width digits and signs
_COMMENT = re.compile(rb"\n *(?:%|sep=|#(?=#* |[a-z]|[A-Za-z]{3,}[ :=]|\n))(.*)")
"""A spreadsheet's error, such as #REF!, is none."""
_R_COUNTER = re.compile(rb"\n *\[\d+\] ")


class Cells:
    """The value and the kind of every cell, line after line. Lines count from 0, and an empty one has one cell."""

    def __init__(self, data: bytes, decimal: str | None) -> None:
        text = _utf8(data)
        self.comments = [match[1].decode() for match in _COMMENT.finditer(text, 0, _CHUNK)]
        """Those near the top, without their marks."""
        if b"#" in text or b"%" in text or b"sep=" in text[:_CHUNK]:
            text = _COMMENT.sub(b"\n#", text)
        self.listed = text[-_CHUNK:].rstrip().endswith(b"]") or bool(_R_COUNTER.match(text))
        """Whether it is a vector as R, Julia or JSON prints one."""
        if self.listed:
            text = _without_brackets(text)
        self._text = text[1:]
        del text
        typical = typical_lines(self._text)
        self.separator = separator(self._text, typical)
        self.decimal = decimal or decimal_mark(self.split("\n".join(typical)))
        self.values, self.kinds, self.widths = self._converted()
        self.starts = np.cumsum(self.widths, dtype=np.int32) - self.widths

    def line(self, number: int) -> str:
        return next(islice(io.BytesIO(self._text), number, None)).decode().rstrip("\n")

    def split(self, line: str) -> list[str]:
        chunks = _chunks(line.encode() + b"\n", self.separator)
        return [cell.strip() for cells, _ in chunks for cell in cells.decode().split("\0")[:-1]]

    def block(self, lines: Indices, width: int) -> tuple[Array, Kinds]:
        """These rising lines' values and kinds, each cut or filled with empty cells to one width."""
        if lines[-1] - lines[0] == len(lines) - 1 and (self.widths[lines[0] : lines[-1] + 1] == width).all():
            run = slice(self.starts[lines[0]], self.starts[lines[-1]] + width)  # it needs no copy
            return self.values[run].reshape(-1, width), self.kinds[run].reshape(-1, width)
        values = np.empty((len(lines), width))
        kinds = np.empty(values.shape, np.uint8)
        columns = np.arange(width, dtype=np.int32)
        step = max(1, _CHUNK // width)
        for first in range(0, len(lines), step):
            part = lines[first : first + step, None]
            places = np.where(columns < self.widths[part], self.starts[part] + columns, -1)
            values[first : first + step] = self.values[places]
            kinds[first : first + step] = self.kinds[places]
        return values, kinds

    def _converted(self) -> tuple[Array, Kinds, NDArray[np.int32]]:
        """The values and kinds end with one more empty cell, which fills short lines."""
        most = min(len(self._text), MAX_CELLS)  # pages that are never written take no memory
        values = np.empty(most + 1)
        kinds = np.empty(most + 1, np.uint8)
        ends = np.zeros(most, bool)
        count = 0
        for cells, last in _chunks(self._text, self.separator):
            part = slice(count, count + len(last))
            count = part.stop
            if count > MAX_CELLS:
                raise LimitError(f"it has more than the limit of {MAX_CELLS:,} cells. Write fewer.")
            values[part], kinds[part] = convert(cells, self.decimal)
            ends[part] = last
        values[count] = np.nan
        kinds[count] = EMPTY
        widths = np.diff(places_of(ends[:count]), prepend=np.int32(-1))
        return values[: count + 1], kinds[: count + 1], widths


def places_of(mask: NDArray[np.bool_], first: int = 0) -> NDArray[np.int32]:
    """Where it is true, counted from `first`, in half the memory that `flatnonzero` takes."""
    return np.arange(first, first + len(mask), dtype=np.int32)[mask]


def _utf8(data: bytes) -> bytes:
    """With plain signs and digits, and a plain line end before and after every line."""
    text = _replaced(
        _replaced(data, b"\r\n", b"\n"), b"\r\n", b"\n"
    )  # Python's csv may end a line with CR CR LF
    if not text.isascii() or b"\0" in text[:2]:
        text = decoded(text).encode()
    if not text.isascii():
        for sign, plain in _ASCII.items():
            text = _replaced(text, sign.encode(), plain.encode())
        text = re.sub(rb"'(?:(?<!\d')|(?!\d))", b" ", text)  # no-break spaces that are no thousands marks
    if b"\0" in text:
        raise InputError("it is neither text nor a NumPy or MAT file. Write the numbers as CSV.")
    text = text.replace(b"\r", b"\n").rstrip(b"\x1a")
    text = b"".join([b"\n", text, b"" if text.endswith(b"\n") else b"\n"])
    for _ in range(2):  # as neighbours share a line end
        text = _replaced(text, b'\n""\n', b"\nNaN\n")  # pandas, for a lost value that is alone in its row
    return text


def _replaced(text: bytes, old: bytes, new: bytes) -> bytes:
    """A search for one byte is many times quicker than one for several, and most files lack one of them."""
    return text.replace(old, new) if all(code in text for code in old) else text


def _without_brackets(text: bytes) -> bytes:
    text = _R_COUNTER.sub(b"\n", text)
    return text.replace(b"\n[", b"\n").replace(b",\n", b"\n").replace(b"]\n", b"\n")


def _chunks(text: bytes, mark: str) -> Iterator[tuple[bytes, NDArray[np.bool_]]]:
    """Runs of whole cells, each without quotes and ended by a zero byte; and which of them end a line."""
    start = 0
    while start < len(text):
        codes = np.frombuffer(text, np.uint8, min(_CHUNK, len(text) - start), start)
        newline = codes == _NEWLINE
        quote = codes == _QUOTE
        parting = codes == ord(mark)
        if mark == " ":
            parting |= codes == ord("\t")
        if quote.any():
            count = np.cumsum(quote, dtype=np.int32)
            parting &= (count - np.maximum.accumulate(count * newline)) & 1 == 0  # a quote ends with its line
        ends = parting | newline
        dropped = quote
        if mark == " ":  # a run of spaces is one separator, and none at the start of a line
            dropped = quote | (parting & np.append(True, ends[:-1]))
            ends &= ~dropped
        if not ends.any():
            line = text.count(b"\n", 0, start) + 1
            raise InputError(f"line {line} has a cell of over {_CHUNK:,} characters, which is not a number.")
        size = len(ends) - int(ends[::-1].argmax())
        yield (codes * ~ends)[:size][~dropped[:size]].tobytes(), newline[ends]
        start += size
