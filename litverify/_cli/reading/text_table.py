"""Where a table starts and ends among the lines of a file. What could be read in two ways is refused."""

import re

import numpy as np

from litverify._base.errors import InputError
from litverify._cli.reading.cells import Cells, Indices, places_of
from litverify._cli.reading.notation import COMMENT, DECIMAL, EMPTY, LOST, WHOLE, WORD, Kinds, convert
from litverify._cli.reading.separator import TITLE_LINES
from litverify._cli.reading.table import Mask, Table, refusal, rises

_TYPICAL_ROWS = 1000
"""So many rows, spread over the lower half, show what each column holds."""
_SUMMARY_ROWS = 8
"""Up to so many rows below a table's only gap could be its mean, deviation and the like."""
_STARTS_WITH_A_VALUE = re.compile(r"\W*\d*[.,]\d\d+(?![\d.]*[./-]\d)")
"""But not with a date."""
_NEITHER = "is neither a header nor a row like the others. Mend it, or remove it"


def read_table(data: bytes, decimal: str | None) -> Table:
    """`decimal` is "point" or "comma", or None to find it from the numbers."""
    cells = Cells(data, decimal)
    frame = _Frame(cells)
    header, first = frame.top()
    lines = frame.rows(first, header)
    missing = frame.check_widths(lines)
    values, kinds = cells.block(lines, frame.width)
    names = frame.names(header)
    around = np.append(
        frame.richest[0 if header is None else first : lines[0]], frame.richest[lines[-1] + 1 :]
    )
    margins = int(np.count_nonzero(around == EMPTY)) if frame.reach == 1 else 0
    return Table(values, kinds, names, lines, cells, frame.filled, missing, margins)


class _Frame:
    """The usual row of a file, against which its other lines are judged."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self.richest = np.maximum.reduceat(cells.kinds, cells.starts)
        """The highest kind of cell in each line."""
        valued = places_of(self.richest >= LOST)
        if not valued.size:
            raise InputError("it holds no column of numbers.")
        self.last = int(valued[-1])
        lower = valued[(len(valued) - 1) // 2 :]
        lower = lower[:: len(lower) // _TYPICAL_ROWS + 1]
        widths, frequency = np.unique(cells.widths[lower], return_counts=True)
        self.width = int(widths[frequency == frequency.max()][-1])
        kinds = cells.block(lower, self.width)[1]
        values = np.count_nonzero(kinds >= LOST, axis=0)
        self.filled: Mask = (values > 0) & (values >= np.count_nonzero(kinds == WORD, axis=0))
        if not self.filled.any():
            raise refusal(cells, self.last, "is like the other lines, and they hold no column of numbers")
        self.reach = self.width - int(self.filled[::-1].argmax())
        """A row needs so many cells."""
        self.worded = bool(not self.filled[0] and (kinds[:, 0] == WORD).any())

    def labelled(self, first: int) -> bool:
        """Whether from this line on the first column names the rows, by words or by numbers that rise."""
        if self.width == 1 or self.worded:
            return self.worded
        lines = places_of(self.richest[first:] >= LOST, first)
        return rises(self.cells.values[self.cells.starts[lines]])

    def top(self) -> tuple[int | None, int]:
        """The line of the header if there is one, and that of the first row."""
        header = None
        spoilt = (
            None  # a row with a word in it, unless a header follows: then it is a setting, such as "T,1.5"
        )
        for line in places_of(self.richest >= WORD)[: TITLE_LINES + 1].tolist():
            if self._heads(line):
                header = line
                spoilt = None
            elif self._is_row(line):
                if spoilt is not None:
                    raise refusal(self.cells, spoilt, _NEITHER)
                return header, line if header is None else header + 1
            elif _STARTS_WITH_A_VALUE.match(self.cells.line(line)):
                raise refusal(self.cells, line, _NEITHER)
            elif self._is_spoilt_row(line):
                spoilt = line
            elif self.cells.widths[line] != self.width:
                header = None  # a title
        if spoilt is not None:
            raise refusal(self.cells, spoilt, _NEITHER)
        raise InputError(f"its table would start after line {line + 1}. Remove what stands above the header.")

    def _kinds(self, line: int) -> Kinds:
        return self.cells.block(np.array([line]), self.width)[1].ravel()

    def _is_row(self, line: int) -> bool:
        kinds = self._kinds(line)[self.filled]
        sizes = self.cells.widths[line] < self.reach and self.richest[line] == WHOLE  # such as "1000 251"
        return bool((kinds >= LOST).any() and not (kinds == WORD).any() and not sizes)

    def _is_spoilt_row(self, line: int) -> bool:
        kinds = self._kinds(line)
        return (
            bool(self.cells.widths[line] == self.width and kinds[0] >= LOST) or DECIMAL in kinds[self.filled]
        )

    def _heads(self, line: int) -> bool:
        """Whether the line could name the columns. Names that are numbers need a sign that they are no values."""
        width = self.cells.widths[line]
        kinds = self._kinds(line)
        own = kinds[self.filled]
        if _STARTS_WITH_A_VALUE.match(self.cells.line(line)) and kinds[0] == WORD:
            return False
        if width == self.width - 1 and self.richest[line] == WORD and self.labelled(line + 1):
            return True  # R writes no name above the names of the rows
        if not self.reach <= width <= self.width + (self.cells.separator != " ") * width:
            return False
        if kinds[0] >= LOST:
            return self._counts_columns(line)
        if (own < LOST).all():
            return WORD in own
        if kinds[0] == EMPTY or self.filled[0]:
            return line < self.last and self.labelled(line + 1)
        return WORD in own and DECIMAL not in own

    def _counts_columns(self, line: int) -> bool:
        """pandas names columns 0, 1, 2, ..., and writes every value with a decimal mark."""
        cells = self.cells
        own = slice(cells.starts[line], cells.starts[line] + self.width)
        counted = (cells.kinds[own] == WHOLE).all() and (cells.values[own] == np.arange(self.width)).all()
        below = cells.kinds[own.stop :]
        return bool(counted and line < self.last and not (below == WHOLE).any() and (below == DECIMAL).any())

    def names(self, header: int | None) -> list[str]:
        """From the header, or else from a comment that has a word for each column, as NumPy writes it."""
        if header is None:
            names = self.cells.split(self.cells.comments[-1].strip("# ")) if self.cells.comments else []
            fits = len(names) == self.width > 1
            return (
                names if fits and (convert("\0".join([*names, ""]).encode(), None)[1] == WORD).all() else []
            )
        names = self.cells.split(self.cells.line(header))[: self.width]
        if len(names) < self.reach:
            return ["", *names]
        return names + [""] * (self.width - len(names))

    def rows(self, first: int, header: int | None) -> Indices:
        """The table's lines. An empty one is a row of lost values, unless it lacks a row's label or separators."""
        richest = self.richest[first:]
        kept = richest >= WORD
        last = len(kept) - int(kept[::-1].argmax())
        start = int(kept.argmax())
        # Empty lines round a table are margins. But R, which quotes its header, writes none.
        margins = header is None or not self.cells.line(header).startswith('"')
        inner = slice(start, last) if margins else slice(None)
        gaps = np.zeros_like(kept)
        gaps[inner] = richest[inner] == EMPTY
        if gaps.any() and not _double_spaced(kept[start:last]):
            gap = int(gaps.argmax())
            below = np.count_nonzero(kept[gap:])
            if 0 < below <= _SUMMARY_ROWS < np.count_nonzero(kept[:gap]):
                raise InputError(
                    f"line {first + gap + 1} is empty, and what follows could be a summary. Remove the lines from "
                    "there on if it is, or else write NaN for each lost value."
                )
            if not self.labelled(first):
                kept |= gaps & (self.cells.widths[first:] >= self.reach)
        return places_of(kept, first)

    def check_widths(self, lines: Indices) -> int:
        """Refuse a row whose cells may have slipped into other columns. Return how many the last row lacks."""
        cells = self.cells
        widths = cells.widths[lines]
        wrong = widths < self.reach
        wrong[-1] = False
        long = np.flatnonzero(widths > self.width)
        wrong[long] = cells.kinds[cells.starts[lines[long]] + self.reach] >= LOST  # a word starts a note
        if wrong.any():
            row = int(wrong.argmax())
            cause = f"has a width of {widths[row]:,}, and the others of {self.width:,}. Write NaN for a lost value"
            raise refusal(cells, int(lines[row]), f"{cause}, and nothing beside the table")
        own = self._kinds(int(lines[-1]))[: self.reach]
        if cells.separator != " " and widths[-1] >= self.reach:
            return 0
        lacking = int((own[::-1] > COMMENT).argmax())
        return 0 if widths[-1] >= self.reach and self.labelled(int(lines[0])) else lacking


def _double_spaced(kept: Mask) -> bool:
    return len(kept) > _SUMMARY_ROWS and bool(kept[::2].all() and not kept[1::2].any())
