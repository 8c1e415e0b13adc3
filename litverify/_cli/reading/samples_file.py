"""--samples: which numbers of a file are the samples of X(T)."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

from litverify._base.errors import InputError
from litverify._base.inputs import Array, shown
from litverify._cli.reading.any_file import extent, opened
from litverify._cli.reading.array_file import Arrays, choose, described
from litverify._cli.reading.cells import Indices
from litverify._cli.reading.notation import EMPTY, WHOLE
from litverify._cli.reading.table import Table, counts
from litverify._cli.reading.times import agreed, slack
from litverify._model_file import Model
from litverify._oracles.law import law

_FEW = 10
"""Fewer values show no pattern."""
_RARE = 1e-3
"""The chance that a right file meets a question about its first value, or about its wrapped lines."""
_LABEL_DECIMALS = 4
"""A number that names a column, such as a time, has no more decimals."""
_R_WIDTH = 5
"""R's write() puts so many values on a line."""
_COMPARED_ROWS = 10_000
"""Enough to see a difference of a few per cent between two columns, in milliseconds."""


class Samples(NamedTuple):
    values: Array
    """NaN for a lost path."""
    account: str
    """What was read, and from where."""


def read_samples(path: Path, model: Model, column: str | None = None, decimal: str | None = None) -> Samples:
    """`column` is the name or number of one, the name of an array, or "all"."""
    with opened(path, decimal) as contents:
        if isinstance(contents, Table):
            values, place = _of_table(contents, model, column)
            if contents.cells.decimal is None:
                _check_thousands(values, model)
        else:
            values, place = _of_arrays(contents, model, column)
    return Samples(values, f"Read {values.size:,} values from {path}: {place}. {extent(values)}")


def _of_arrays(arrays: Arrays, model: Model, column: str | None) -> tuple[Array, str]:
    solved = {"format", "t", "x"} <= arrays.keys() and arrays["x"].shape[1:] == arrays["t"].shape != ()
    if solved and column is None:
        return _at_T(arrays["x"], arrays["t"], model)
    name = choose(arrays, column, (), "Name one with --column.")
    array = arrays[name]
    if array.squeeze().ndim == 1 or column == "all":
        return array.ravel(), described(name)
    if array.ndim == 2 and column and column.isdecimal() and 0 < float(column) <= array.shape[1]:
        return array[:, int(column) - 1], f"column {column} of {described(name)}"
    if sum(other.size > 1 for other in arrays.values()) > 1:
        advice = "Save the samples as a vector"
    else:
        advice = "Give --column with a number from 1, or --column all"
    raise InputError(
        f"{described(name)} has shape {array.shape}. {advice}. Whole paths go to --trajectories."
    )


def _at_T(x: Array, t: Array, model: Model) -> tuple[Array, str]:
    """From the paths that `solve` wrote. For the long run, their last time stands for T."""
    k = len(t) - 1 if math.isinf(model.T) else int(np.abs(t - model.T).argmin())
    if math.isfinite(model.T):
        if k == 0 or abs(t[k] - model.T) > slack(t):
            k = len(t) - 1
        agreed(t[: k + 1], model.t0, model.T)
    return x[:, k], f"the paths at t = {t[k]:g}"


def _of_table(table: Table, model: Model, column: str | None) -> tuple[Array, str]:
    rows, width = table.values.shape
    if column is None and table.header[:2] == ["t", "path_0"]:
        values = table.numbers(np.arange(width))
        return _at_T(values[:, 1:].T, values[:, 0], model)
    if column not in (None, "all"):
        return _of_column(table, table.column(column))
    filled = np.flatnonzero(table.filled)
    if table.row_names:
        filled = filled[filled > 0]
    if column is None and (rows == 1 or table.cells.listed or _is_wrapped(table, filled)):
        return _of_all(table, filled, wrapped=True)
    meant = _unlike_labels(table, filled)
    if column == "all":
        return _of_all(table, meant, wrapped=not table.header)
    if len(meant) > 1:
        raise InputError(
            f"the samples could be in the columns {table.names(meant)}. Name one with --column, or give "
            "--column all if each value is a sample. Whole paths go to --trajectories."
        )
    return _of_column(table, int(meant[0]))


def _unlike_labels(table: Table, filled: Indices) -> Indices:
    """The columns that neither count the rows nor, beside others, hold one value throughout."""
    values = table.values
    if len(values) == 1:
        return filled
    counter = np.asarray((values[1:] > values[:-1]).all(axis=0))
    counter[counter] = (values[:, counter] == np.round(values[:, counter])).all(axis=0)
    constant = (values == values[0]).all(axis=0)
    counter[0] |= table.row_names
    used = ~np.isnan(values).all(axis=0) | table.named
    mostly_lost = np.flatnonzero(used & ~table.filled & ~table.words)
    for columns in (filled[~(counter | constant)[filled]], mostly_lost, filled[~counter[filled]]):
        if columns.size:
            return columns
    if not filled.size or (len(values) >= _FEW and counts(values[:, filled[0]])):
        raise InputError("its only column of numbers counts the rows.")
    return filled


def _is_wrapped(table: Table, filled: Indices) -> bool:
    """Whether it is a list wrapped over lines: it looks so, and its columns are independent and of one law."""
    as_R_writes = len(filled) == _R_WIDTH and table.cells.separator == " " and len(table.values) > _FEW
    if table.header or len(filled) < 3 or not (table.missing or as_R_writes):
        return False
    values = table.values[:-1][:_COMPARED_ROWS, filled]
    values = values[np.isfinite(values).all(axis=1)]
    if len(values) < _FEW:
        return bool(table.missing)
    first = values[:, 0]
    others = values[:, 1:]
    chances = [stats.ks_2samp(first, other, method="asymp").pvalue for other in others.T]
    chances.append(stats.kendalltau(values[:, :-1].ravel(), others.ravel()).pvalue)
    return bool(np.min(chances) > _RARE / len(chances))


def _of_all(table: Table, columns: Indices, wrapped: bool) -> tuple[Array, str]:
    if not columns.size:
        raise InputError("it holds no numbers beside the names of its rows.")
    if len(table.values) == 1:  # each cell of a single row is a sample, an empty one too
        used = np.flatnonzero((table.kinds[0] != EMPTY) | table.named)
        columns = np.arange(int(table.row_names or table.words[0]), used[-1] + 1)
    values = table.numbers(columns, wrapped).ravel()
    if table.missing:
        values = values[: values.size - np.count_nonzero(table.kinds[-1, columns] == EMPTY)]
    if not table.header:
        _check_first(table, values)
    place = f"column {table.name(columns[0])}" if len(columns) == 1 else f"{len(columns):,} columns"
    return values, f"{place}, {table.span}"


def _of_column(table: Table, column: int) -> tuple[Array, str]:
    if column and table.filled[0]:  # a total has a word, or nothing, in place of its row's number
        labels = table.numbers(np.array([0]))[:, 0]
        if table.row_names and np.isnan(labels).any():
            raise table.refusal(
                int(np.isnan(labels).argmax()), "has no row's name, as the others do. Remove it"
            )
    values = table.numbers(np.array([column]))[:, 0]
    name = shown(table.name(column)) if table.header else column + 1
    place = f"column {name}, {table.span}"
    if table.kinds[0, column] == WHOLE and values[0] == len(values) - 1 >= _FEW and _stands_out(values):
        return values[1:], f"{place}, the first of which holds their count"
    if not table.header:
        _check_first(table, values)
    return values, place


def _check_first(table: Table, values: Array) -> None:
    if _stands_out(values):
        raise table.refusal(
            0,
            f"has {values[0]:g}, which is so much rounder than the other values that it could be a name or a count. "
            "Remove it if so. If it is a sample, put a header above it",
        )


def _stands_out(values: Array) -> bool:
    """Whether the first value has few decimals, and hardly another has as few. One that recurs is an end."""
    if len(values) <= _FEW:
        return False
    first = values[0]
    others = values[1 : _COMPARED_ROWS + 1]
    if not abs(first) < 2**53 or first in others:
        return False
    others = np.unique(others[np.abs(others) < 2**53])
    for decimals in range(_LABEL_DECIMALS + 1):
        if first == round(first, decimals):
            # If under a tenth have even two more decimals, chance makes a value so round once in a thousand.
            alike = np.count_nonzero(others == np.round(others, decimals + 2))
            return bool(10 * alike < len(others) >= _FEW)
    return False


def _check_thousands(values: Array, model: Model) -> None:
    """2.231 is read with a decimal point, unless the law could well explain that many values in the thousands."""
    marked = values[np.isfinite(values) & (values != np.round(values))]
    if not marked.size or np.abs(marked).min() < 1:
        return
    exact = law(*model, t0=model.t0)
    thousands = 1 - float(exact.cdf(1000) - exact.cdf(-1000))
    if thousands > _RARE * marked.size / values.size:
        raise InputError(
            f"'{marked[0]:.3f}' could have a decimal point or a thousands mark, and the model reaches the thousands. "
            "Give --decimal point for the first, or --decimal comma for the second."
        )
