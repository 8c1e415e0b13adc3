"""A table of numbers, with what a message needs to name a cell."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from litverify._base.errors import InputError
from litverify._base.inputs import Array, nearest, shown
from litverify._cli.reading.cells import Cells, Indices
from litverify._cli.reading.notation import WHOLE, WORD, Kinds, marks_of

Mask = NDArray[np.bool_]
_LISTED = 12
"""A message lists so many names."""


@dataclass(frozen=True)
class Table:
    """Rows of equal length. A lost value or an empty cell is NaN."""

    values: Array
    kinds: Kinds
    header: list[str]
    """A name for each column, or none at all."""
    lines: Indices
    """Each row's line in `cells`."""
    cells: Cells
    filled: Mask
    """The columns that hold values to the end. The others hold words, or notes beside the first rows."""
    missing: int
    """How many cells the last row lacks, as in a list that is wrapped over lines."""
    margins: int
    """How many empty lines above and below a single column were not taken for lost values."""

    @property
    def row_names(self) -> bool:
        """Whether the first column has the empty name that R and pandas give to their index."""
        return len(self.header) > 1 and not self.header[0]

    @property
    def named(self) -> Mask:
        """The columns that the header gives a name."""
        return np.fromiter(map(bool, self.header), bool) if self.header else np.zeros_like(self.filled)

    @property
    def words(self) -> Mask:
        """The columns that hold more words than numbers."""
        more = np.count_nonzero(self.kinds == WORD, axis=0) > np.count_nonzero(self.kinds >= WHOLE, axis=0)
        return np.asarray(more & ~self.filled)

    def name(self, column: int) -> str:
        return (self.header[column] if self.header else "") or str(column + 1)

    def names(self, columns: Indices) -> str:
        more = ", ..." if len(columns) > _LISTED else ""
        return ", ".join(self.name(k) for k in columns[:_LISTED]) + more

    def column(self, wanted: str) -> int:
        """The column with this name, or else with this number from 1."""
        usable = np.flatnonzero(~self.words)
        if self.header.count(wanted) > 1:
            raise InputError(f"several columns are named {shown(wanted)}. Give --column the number of one.")
        if wanted in self.header:
            return self.header.index(wanted)
        if wanted.isdecimal() and float(wanted) - 1 in usable:
            return int(wanted) - 1
        raise InputError(
            f"it has no column {shown(wanted)} of numbers, only {self.names(usable)}. "
            f"Name one with --column.{nearest(wanted, self.header[:1000])}"
        )

    def numbers(self, columns: Indices, wrapped: bool = False) -> Array:
        """These columns, none of which may hold a word. Only a `wrapped` list may end within a row."""
        if self.missing and not wrapped:
            raise self.refusal(-1, "has fewer cells than the lines above it. Complete it, or remove it")
        words = self.kinds[:, columns] == WORD
        if words.any():
            row, k = np.unravel_index(words.argmax(), words.shape)
            line = int(self.lines[row])
            cell = self.cells.split(self.cells.line(line))[columns[k]]
            if marks := marks_of(cell):
                advice = f"Use one decimal mark, and if it is this one give --decimal {marks[0]}"
            else:
                advice = "Write NaN if the value was lost, or else remove the line"
            raise InputError(f"line {line + 1} has {shown(cell)}, which is not a number here. {advice}.")
        return self.values if len(columns) == self.values.shape[1] == 1 else self.values[:, columns]

    def refusal(self, row: int, cause: str) -> InputError:
        return refusal(self.cells, int(self.lines[row]), cause)

    @property
    def span(self) -> str:
        first, last = self.lines[[0, -1]] + 1
        span = f"line {first}" if first == last else f"lines {first} to {last}"
        if self.margins:
            span += f", without {self.margins:,} empty {'line' if self.margins == 1 else 'lines'} around them"
        return span


def refusal(cells: Cells, line: int, cause: str) -> InputError:
    return InputError(f"line {line + 1}, {shown(cells.line(line))}, {cause}.")


def rises(values: Array) -> bool:
    """Whether each value is above the one before, as times and counters are."""
    return bool(np.isfinite(values).all() and (values[1:] > values[:-1]).all())


def counts(values: Array) -> bool:
    """Whether they are 0, 1, 2, ... or 1, 2, 3, ..."""
    return bool(values[0] in (0, 1) and rises(values) and (np.diff(values) == 1).all())
