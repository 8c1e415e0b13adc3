"""The ways in which a table or an array could hold paths side by side."""

import re
from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array
from litverify._cli.reading.notation import EMPTY, WHOLE, convert
from litverify._cli.reading.table import Table, counts, rises
from litverify._cli.reading.times import TIME_NAMES, is_even, slack

_LONG_RISE = 15
"""A path with noise does not rise so many times in a row while the next path falls: the chance is about 2^-15."""
_MOST_LABELS = 2
"""A table may start with a counter and with times."""
_INDEX_NAMES = ("", "index", "i", "k", "n", "step", "id", "path", "run", "sim")
"""Under another name, such as day, a column of 0, 1, 2, ... could hold times."""


class Layout(NamedTuple):
    values: Array
    """Shaped (paths, times, components)."""
    t: Array | None
    """The file's own times."""
    name: str
    labels: Array | None = None
    """The paths' own, in the long form."""


def of_array(array: Array, t: Array | None, components: int, T: float) -> Iterator[Layout]:
    """Each order of its axes that has the components last, and as many times as `t`, or one fewer."""
    if components == 1 and array.squeeze().ndim <= 2:
        matrix = array if array.ndim == 2 else np.atleast_2d(array.squeeze())
        found = list(_of_matrix(matrix, T)) if t is None else _plain(matrix)
    elif array.ndim in (2, 3):
        array = array if array.ndim == 3 else array[None]
        found = [
            Layout(array.transpose(order), None, f"with the axes ({_axes(order)})")
            for order in permutations(range(3))
            if array.shape[order[2]] == components
        ]
    else:
        found = []
    for layout in found:
        if t is None:
            yield layout
        elif len(t) - layout.values.shape[1] in (0, 1):
            yield layout._replace(t=t)


def _axes(order: tuple[int, ...]) -> str:
    return ", ".join(("path", "time", "component")[order.index(axis)] for axis in range(3))


def _plain(matrix: Array) -> list[Layout]:
    return [
        Layout(matrix[..., None], None, "with a row for each path"),
        Layout(matrix.T[..., None], None, "with a column for each path"),
    ]


def of_table(table: Table, T: float) -> Iterator[Layout]:
    """Paths in rows, with any times in the header or the first row; and paths in columns."""
    used = ~table.words
    if (table.kinds[:, -1] == EMPTY).all() and not table.named[-1]:
        used[-1] = False  # a separator ends each line
    if named := [k for k, name in enumerate(table.header) if name in TIME_NAMES]:
        t = table.numbers(np.array(named[:1]))[:, 0]
        used[named[0]] = False
        used[0] &= not (table.row_names or (len(t) > 2 and counts(table.values[:, 0])))
        yield _plain(table.numbers(np.flatnonzero(used)))[1]._replace(t=t)
        return
    columns = np.flatnonzero(used)
    matrix = table.numbers(columns)
    indexed = bool(table.header) and table.header[0].lower() in _INDEX_NAMES and used[0]
    indexed = indexed and counts(matrix[:, 0]) and (table.kinds[:, 0] == WHOLE).all()
    rows, in_columns = _of_matrix(matrix[:, int(indexed) :], T)
    names = [table.header[k] for k in columns[len(columns) - rows.values.shape[1] :]] if table.header else []
    headed = _times_in(names, table.cells.decimal)
    yield rows if headed is None else rows._replace(t=headed)
    yield in_columns


def _times_in(names: list[str], decimal: str | None) -> Array | None:
    """From names such as 0.25, t=0.25 or X0.25. Those such as V1, V2, ... only count."""
    if not names:
        return None
    cells = "".join(re.sub(r"^[^\d-]*", "", name) + "\0" for name in names).encode()
    for mark in (decimal, "point"):  # a header may keep its points among decimal commas
        t, kinds = convert(cells, mark)
        if (kinds >= WHOLE).all() and rises(t):
            return None if counts(t) and (kinds == WHOLE).all() else t
    return None


def _of_matrix(matrix: Array, T: float) -> Iterator[Layout]:
    if not matrix.size:
        raise InputError("it holds no numbers beside the labels of its rows.")
    for layout in _plain(matrix):
        x = layout.values[..., 0]
        if len(x) > 3 and x.shape[1] > 1 and (counts(x[:, 0]) or counts(x[1:, 0])):
            x = x[:, 1:]  # the paths' numbers, perhaps below a corner
        t = None
        for _ in range(_MOST_LABELS):
            if len(x) > 1 and _are_times(x[0], x[1], T):
                t = x[0]
                x = x[1:]
        yield Layout(x[..., None], t, layout.name)


def _are_times(first: Array, second: Array, T: float) -> bool:
    if len(first) < 2 or not rises(first):
        return False
    if abs(first[-1] - T) <= slack(first):
        return True
    return (len(first) > 3 and is_even(first)) or (len(first) > _LONG_RISE and not rises(second))
