"""--trajectories and --increments: the one layout of a file that fits the model."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array, Indices, shown
from litverify._cli.reading import layouts
from litverify._cli.reading.any_file import extent, opened
from litverify._cli.reading.array_file import Arrays, choose, described
from litverify._cli.reading.layouts import Layout
from litverify._cli.reading.long_form import ADVICE, long_form
from litverify._cli.reading.table import Table, counts
from litverify._cli.reading.times import TIME_NAMES, agreed, same, slack
from litverify._model_file import Model
from litverify._systems.system import System

_ROUNDED = 1e-3
"""Paths that share a start which is this near x0, relatively, start at x0: it may be written with four digits."""
_ROUNDED_ALONE = 1e-5
"""The same for a single path, whose first step could be as short. Programs write six digits by default."""


class Paths(NamedTuple):
    values: Array
    """Shaped (paths, times), with a third axis for a system. NaN is a lost value."""
    t: Array
    layout: Layout
    account: str
    """What was read, and how."""


class _Offer(NamedTuple):
    layouts: list[Layout]
    source: str
    """The table or the array, with its shape."""


def read_paths(path: Path, model: Model, column: str | None = None, decimal: str | None = None) -> Paths:
    """`column` names the array, or the column of the long form."""
    system = isinstance(model.sde, System)
    states = model.sde.state if system else (model.sde.state,)
    x0 = np.atleast_1d(np.array(model.x0, float))
    with opened(path, decimal) as contents:
        if isinstance(contents, Table):
            if column is not None and len(states) > 1:
                raise InputError(
                    f"--column names one column, and the model has {len(states)} states. Leave it out."
                )
            advice = "Name one with --column." if len(states) == 1 else "Give the columns those names."
            offer = _of_table(contents, states, column, advice, model.T)
        else:
            offer = _of_arrays(
                contents, ("x", "X", *states), column, len(states), model.T, "Name one with --column."
            )
        layout = _fitting(offer, model, x0)
        paths, times, _ = layout.values.shape
        t = np.linspace(model.t0, model.T, times) if layout.t is None else agreed(layout.t, model.t0, model.T)
    whose = "The file has no times, so they are even" if layout.t is None else "The file's times run"
    lines = [
        f"Read {paths:,} {'path' if paths == 1 else 'paths'} at {times:,} times from {path}: {offer.source}, "
        f"{layout.name}.",
        f"{whose} from {t[0]:.15g} to {t[-1]:.15g}. {extent(layout.values)}",
    ]
    if not _starts_at(layout, x0):
        lines.append(
            f"The paths do not all start at x0 = {shown(model.x0)}, and are judged from their own starts."
        )
    return Paths(layout.values if system else layout.values[..., 0], t, layout, "\n".join(lines))


def read_increments(path: Path, model: Model, paths: Paths, decimal: str | None = None) -> Paths:
    """The Brownian increments of the steps of these paths."""
    system = isinstance(model.sde, System)
    noises = model.sde.m if system else 1
    shape = (len(paths.values), len(paths.t) - 1, noises)
    with opened(path, decimal) as contents:
        if isinstance(contents, Table):
            names = ("dW",) if noises == 1 else tuple(f"dW{k + 1}" for k in range(noises))
            offer = _of_table(contents, names, None, "Name the increments so.", model.T)
        else:
            offer = _of_arrays(contents, ("dW", "dw", "dB"), None, noises, model.T, "Name the increments dW.")
        found = [
            own for layout in offer.layouts if (own := _unpadded(layout, shape[1])).values.shape == shape
        ]
        if not found:
            wanted = f"{shape[0]:,} paths of {shape[1]:,} steps" + (
                f" and {noises} noises" if noises > 1 else ""
            )
            raise InputError(
                f"{offer.source} does not hold the increments of {wanted}. Write one for each step."
            )
        if len(found) > 1 and min(shape[:2]) > 1:  # as many paths as steps
            found = [layout for layout in found if layout.name == paths.layout.name]
        if not found:
            raise InputError(
                f"{offer.source} could hold its paths along either axis. Lay it out as the paths are."
            )
        layout = found[0]
        _check_steps(layout.t, paths.t)
        values = layout.values[_pairing(layout, paths.layout)]
    account = f"Read their increments from {path}: {offer.source}, {layout.name}. {extent(values)}"
    return Paths(values if system else values[..., 0], paths.t, layout, account)


def _of_table(table: Table, usual: tuple[str, ...], wanted: str | None, advice: str, T: float) -> _Offer:
    source = f"a table of {len(table.values):,} rows"
    if long := long_form(table, usual, wanted, advice):
        return _Offer([long], source)
    if len(usual) > 1:
        raise InputError(
            f"a system needs the long form, with the columns path, t, {', '.join(usual)}; or an array with three "
            "axes, as NPY, NPZ or MAT."
        )
    if wanted is not None:
        raise InputError("--column is for the long form, and no column is headed t. Leave it out.")
    return _Offer(list(layouts.of_table(table, T)), source)


def _of_arrays(
    arrays: Arrays, usual: tuple[str, ...], wanted: str | None, components: int, T: float, advice: str
) -> _Offer:
    clock = next((name for name in (*TIME_NAMES, "T") if name in arrays and arrays[name].size > 1), None)
    t = None if clock is None else arrays[clock].ravel()
    others = {name: array for name, array in arrays.items() if name != clock}
    name = choose(others, wanted, usual, advice)
    if wanted not in (None, name):
        raise InputError(f"it has no array {shown(wanted)}, only {described(name)}. Leave out --column.")
    source = f"{described(name)} of shape {arrays[name].shape}"
    found = list(layouts.of_array(arrays[name], t, components, T))
    if not found:
        axes = "the paths" + (", the times" if t is None else f", the {len(t):,} times in {clock}")
        axes += f", and the {components} components" if components > 1 else ""
        raise InputError(f"{source} must have one axis for each of these, and no other: {axes}.")
    return _Offer(found, source)


def _starts_at(layout: Layout, x0: Array) -> bool:
    starts = layout.values[:, 0]
    starts = starts[~np.isnan(starts).any(axis=1)]
    near = _ROUNDED if len(starts) > 1 else _ROUNDED_ALONE
    return bool(len(starts) and (starts == starts[0]).all() and np.allclose(starts[0], x0, near, 0))


def _has_steps(layout: Layout) -> bool:
    paths, times, _ = layout.values.shape
    return paths > 0 and times > 1 and (layout.t is None or len(layout.t) == times)


def _fitting(offer: _Offer, model: Model, x0: Array) -> Layout:
    """The layout whose paths start at x0, or failing that the one with times."""
    whole = [layout for layout in offer.layouts if _has_steps(layout)]
    started = [layout for layout in whole if _starts_at(layout, x0)]
    # Numbers that count and do not end at T are likelier to be those of the paths.
    timed = [own for own in whole if own.t is not None and (not counts(own.t) or own.t[-1] == model.T)]
    found = started or timed
    if len(found) > 1:
        raise InputError(
            f"{offer.source} could be read {found[0].name}, or {found[1].name}. Write a column headed t beside a "
            f"column for each path, or the long form. {ADVICE}"
        )
    if not found:
        raise InputError(
            f"{offer.source} has no times for the model, and in no direction does every path start at "
            f"x0 = {shown(model.x0)}. Write the start as each path's first value, give the paths' own with --x0, or "
            f"add the times under the name t. {ADVICE}"
        )
    return found[0]


def _unpadded(layout: Layout, steps: int) -> Layout:
    """Beside the paths, increments have a value for each time, and the first or the last is zero or empty."""
    values, t = layout.values, layout.t
    if values.shape[1] == steps + 1:
        for pad, rest in ((0, slice(1, None)), (-1, slice(-1))):
            if not np.nan_to_num(values[:, pad]).any():
                return layout._replace(values=values[:, rest], t=None if t is None else t[rest])
    return layout


def _check_steps(own: Array | None, t: Array) -> None:
    if own is None or same(t, own):
        return
    if len(own) == len(t) - 1 and any((np.abs(own - ends) <= slack(t)).all() for ends in (t[:-1], t[1:])):
        return
    raise InputError(
        f"its times, from {own[0]:.15g} to {own[-1]:.15g}, are neither the starts nor the ends of the paths' steps, "
        f"from {t[0]:.15g} to {t[-1]:.15g}. Write the increments of those steps."
    )


def _pairing(increments: Layout, paths: Layout) -> slice | Indices:
    """The order of the increments' paths that matches the paths' own labels."""
    if increments.labels is None or paths.labels is None:
        return slice(None)
    order = np.argsort(increments.labels)
    if not np.array_equal(increments.labels[order], np.sort(paths.labels)):
        raise InputError("its paths have other labels than those of --trajectories. Use the same in both.")
    return order[np.searchsorted(increments.labels[order], paths.labels)]
