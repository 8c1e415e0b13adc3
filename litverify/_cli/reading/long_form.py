"""Paths as a table with a row for each path and time."""

import re

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array
from litverify._cli.reading.cells import Indices
from litverify._cli.reading.layouts import Layout
from litverify._cli.reading.notation import WORD
from litverify._cli.reading.table import Table
from litverify._cli.reading.times import TIME_NAMES

_PATH_NAME = re.compile(
    r"(path|traj|trajectory|sim|simulation|run|rep|replicate|sample|particle|variable|id)([_. ]?id)?",
    re.IGNORECASE,
)
ADVICE = "For the long form, head the columns path, t and the state's name."


def long_form(table: Table, usual: tuple[str, ...], wanted: str | None, advice: str) -> Layout | None:
    """None if the table has another form. `usual` has a name for each component, and `wanted` is the user's."""
    time = next((k for k, name in enumerate(table.header) if name in TIME_NAMES), None)
    if time is None:
        return None
    path = next((k for k, name in enumerate(table.header) if _PATH_NAME.fullmatch(name)), None)
    times = table.numbers(np.array([time]))[:, 0]
    t = np.unique(times)
    repeated = len(t) < len(times)
    if path is None and repeated:
        raise InputError(f"its times repeat, and no column says which path a row belongs to. {ADVICE}")
    labels = np.zeros(len(times)) if path is None else table.values[:, path]
    labelled = repeated or (path is not None and (labels == labels[0]).all())  # or else that column is a path
    if len(usual) == 1 and wanted is None and not labelled:
        return None
    if (unplaced := np.isnan(labels) | ~np.isfinite(times)).any():
        raise table.refusal(int(unplaced.argmax()), "lacks its path or its time. Fill that in")
    names, firsts, paths = np.unique(labels, return_index=True, return_inverse=True)
    if path is not None and (table.kinds[:, path] == WORD).any():  # words have no order but the file's
        order = np.argsort(firsts)
        names = names[order]
        paths = np.argsort(order)[paths]
    places = paths * len(t) + np.searchsorted(t, times)
    _check_complete(table, places, paths, t)
    others = ~table.words
    others[0] &= not table.row_names
    others[[time] if path is None else [time, path]] = False
    columns = _components(table, np.flatnonzero(others), usual, wanted, advice)
    values = np.empty((len(places), len(columns)))
    values[places] = table.numbers(columns)
    name = f"in the long form, from {'column' if len(columns) == 1 else 'columns'} {table.names(columns)}"
    return Layout(values.reshape(len(names), len(t), -1), t, name, names)


def _check_complete(table: Table, places: Indices, paths: Indices, t: Array) -> None:
    order = np.argsort(places, kind="stable")
    if (again := np.flatnonzero(np.diff(places[order]) == 0)).size:
        raise table.refusal(
            int(order[again[0] + 1]), "repeats the path and the time of an earlier line. Keep one"
        )
    if (short := np.flatnonzero(np.bincount(paths) < len(t))).size:
        rows = np.flatnonzero(paths == short[0])
        lacking = t[np.setdiff1d(np.arange(len(t)), places[rows] % len(t))[0]]
        raise table.refusal(
            int(rows[0]),
            f"starts a path that has no row at t = {lacking:.15g}. Give every path the same times, with NaN for a "
            "lost value, and the end itself once it is absorbed",
        )


def _components(
    table: Table, others: Indices, usual: tuple[str, ...], wanted: str | None, advice: str
) -> Indices:
    """By name; or, if none has a usual name and there are just enough, in the file's order."""
    if wanted is not None:
        return np.array([table.column(wanted)])
    named = [table.header.index(name) for name in usual if table.header.count(name) == 1]
    if len(named) == len(usual):
        return np.array(named)
    if not named and len(others) == len(usual):
        return others
    raise InputError(
        f"it should have {'a column' if len(usual) == 1 else 'columns'} for {', '.join(usual)} beside the path and "
        f"the time, and has {table.names(others) or 'none'}. {advice}"
    )
