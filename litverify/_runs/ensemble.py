"""Moments and histograms over time, for more paths than could be stored."""

import math
import os
import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from litverify._base.compiled import kernel
from litverify._base.errors import InputError
from litverify._base.inputs import Array, check_size, reals, shown, whole
from litverify._equation.sde import SDE
from litverify._noise.brownian import Brownian
from litverify._noise.multi_indices import Word
from litverify._noise.source import Tick, no_tick
from litverify._runs.problem import Batch, Problem
from litverify._runs.workers import Progress, Workers, split
from litverify._schemes.method import Values
from litverify._schemes.scheme import MethodLike

_BLOCK = 4096
"""Paths that are summed at once. The order of the sums depends on the number of paths alone."""


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """The law of X at the saved times `t`. The variance has the divisor paths − 1."""

    sde: SDE
    t: Array
    mean: Array
    variance: Array
    edges: Array
    """Shaped (times, bins + 1), from the least value to the greatest. Bins narrow toward an end of the domain."""
    counts: NDArray[np.int64]
    """Shaped (times, bins). A path that has reached inf or NaN is in none."""
    paths: int
    method: str
    seed: int | None

    def quantile(self, share: ArrayLike) -> Array:
        """From the histogram, at each time: shaped (times,) for one share, and (shares, times) for a list."""
        shares = reals("share", share)
        if not ((shares >= 0) & (shares <= 1)).all():
            raise InputError(f"share={shown(share)} must lie between 0 and 1.")
        totals = np.pad(self.counts.cumsum(axis=1), ((0, 0), (1, 0)))
        rows = [
            np.interp(shares * row[-1], row, edges) for row, edges in zip(totals, self.edges, strict=True)
        ]
        return np.moveaxis(np.array(rows), 0, -1)

    def __repr__(self) -> str:
        size = f"{self.paths:,} paths at {self.t.size:,} times"
        return f"<Ensemble of {self.sde.name} by {self.method}: {size}, seed={self.seed}>"


class _Tally(NamedTuple):
    paths: Any
    mean: Array
    squares: Array
    least: Array
    most: Array
    counts: Any

    def merged(self, other: "_Tally") -> "_Tally":
        """Chan's update, which loses no digits when the variance is small."""
        paths = self.paths + other.paths
        with np.errstate(over="ignore", invalid="ignore"):
            gap, share = other.mean - self.mean, other.paths / paths
            moments = self.mean + gap * share, self.squares + other.squares + gap * gap * self.paths * share
        ends = np.fmin(self.least, other.least), np.fmax(self.most, other.most)
        return _Tally(paths, *moments, *ends, self.counts + other.counts)


def ensemble(
    sde: SDE,
    x0: ArrayLike,
    T: float,
    steps: int | None = None,
    method: MethodLike | None = None,
    paths: int | None = None,
    seed: int | None = None,
    *,
    noise: Brownian | Mapping[Word, ArrayLike] | None = None,
    t0: float = 0.0,
    dt: float | None = None,
    save_every: int = 1,
    bins: int = 1000,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Ensemble:
    """Summarise the paths that `solve` would give for the same arguments, without storing them.

    The result is the same to the bit for any `threads` or `executor`. Finished batches are kept in the folder
    `checkpoint`, if one is named, and the same call takes up from them.
    """
    problem = Problem.checked(sde, x0, T, steps, method, paths, seed, noise, t0, dt, save_every)
    workers, bins = Workers(threads, executor, progress, checkpoint), whole("bins", bins, 3)
    check_size(
        100 * problem.saved * bins,
        f"Batches of bins={bins:,} at {problem.saved:,} times",
        "Raise save_every.",
    )
    if checkpoint is not None and (not problem.method.built_in or isinstance(noise, Mapping)):
        raise InputError(
            "A checkpoint needs a named method and a Brownian: it could not tell that others changed."
        )
    size = min(problem.paths, _BLOCK)
    sample = problem.x0[np.linspace(0, problem.x0.size - 1, size).astype(int)]
    grid, curved = _grid(replace(problem.batch(range(size)), x0=sample), bins)
    cuts = split(problem.paths, _BLOCK * min(math.ceil(problem.paths / _BLOCK / 256), 256))

    def task(cut: range) -> "partial[_Tally]":
        return partial(_tally, [problem.batch(cut[k : k + _BLOCK]) for k in range(0, len(cut), _BLOCK)], grid)

    about = repr(
        (sde, problem.method.name, problem.noise, problem.steps, problem.every, bins, problem.x0.tobytes())
    )
    parts = workers.resumed(about, cuts, task, problem.steps, problem.method.compiled)
    total = reduce(_Tally.merged, (_Tally(*part) for part in parts))
    least, most = total.least[:, None], total.most[:, None]
    edges = np.hstack([least, (problem.equation.chart.x(grid) if curved else grid).clip(least, most), most])
    variance = total.squares / (problem.paths - 1 or math.nan)
    run = problem.paths, problem.method.name, problem.seed
    found = Ensemble(sde, problem.times(), total.mean, variance, edges, total.counts, *run)
    if lost := found.paths - int(found.counts[-1].sum()):
        message = (
            f"{found.method} reached inf or NaN on {lost} of {found.paths} paths, so the moments are lost."
        )
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    elif np.abs(found.edges).max() > 1e150:
        warnings.warn("Paths pass 1e150, so the moments may have overflowed.", RuntimeWarning, stacklevel=2)
    return found


def _coordinate(values: Values) -> Array:
    return values.x if values.u is None else values.u


def _grid(pilot: Batch, bins: int) -> tuple[Array, bool]:
    """The inner edges: even in the chart's coordinate, if there is one, over twice the range of the pilot's paths."""
    ranges, curved = [], False
    for _, values in pilot.march(no_tick):
        z, curved = np.nan_to_num(_coordinate(values)).clip(-1e150, 1e150), values.u is not None
        ranges.append(np.quantile(z, [0, 1] if curved else [0.001, 0.999], axis=1))
    low, high = np.hstack(ranges)
    margin = (high - low) / 2 + 1e-12 * np.abs(high) + 1e-300
    return np.linspace(low - margin, high + margin, bins - 1, axis=1), curved


def _tally(blocks: list[Batch], grid: Array, tick: Tick) -> _Tally:
    def one(batch: Batch) -> _Tally:
        columns, counts = np.empty((4, len(grid))), np.zeros((len(grid), grid.shape[1] + 1), np.int64)
        for first, values in batch.march(tick):
            x, rows = values.x, slice(first, first + len(values.x))
            with np.errstate(over="ignore", invalid="ignore"):
                shifted = x - x[:, :1]
                ends = np.fmin.reduce(x, axis=1), np.fmax.reduce(x, axis=1)
                columns[:, rows] = x[:, 0] + shifted.mean(axis=1), shifted.var(axis=1) * x.shape[1], *ends
            _count(
                np.array(_coordinate(values), order="C"),
                grid[rows, 0].copy(),
                grid[rows, -1].copy(),
                counts[rows],
            )
        return _Tally(len(batch.paths), columns[0], columns[1], columns[2], columns[3], counts)

    return reduce(_Tally.merged, map(one, blocks))


@kernel
def _count(z: Array, low: Array, high: Array, counts: Any) -> None:
    last = counts.shape[1] - 1
    for row in range(z.shape[0]):
        scale = (last - 1) / (high[row] - low[row])
        for value in z[row]:
            if math.isfinite(value):
                counts[row, int(min(max((value - low[row]) * scale + 1, 0.0), last))] += 1
