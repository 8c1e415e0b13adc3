"""Moments and histograms over time, for more paths than could be stored."""

import math
import os
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from litverify._base.compiled import kernel
from litverify._base.console import for_console
from litverify._base.errors import InputError, warn
from litverify._base.heartbeat import watched
from litverify._base.inputs import Array, check_size, reals, shown, whole
from litverify._report.contents import Figure
from litverify._report.pictures import SHARES, Pictured
from litverify._solver.core.multi_indices import Word
from litverify._solver.core.source import Tick, no_tick
from litverify._solver.equation.sde import SDE, computed
from litverify._solver.methods.scheme import MethodLike
from litverify._solver.runs.accuracy import strong_error
from litverify._solver.runs.arguments import problem_of, surveyed
from litverify._solver.runs.brownian import Brownian
from litverify._solver.runs.grid import Grid
from litverify._solver.runs.pilot import sample
from litverify._solver.runs.problem import Batch, Problem
from litverify._solver.runs.workers import Progress, Workers, split

_BLOCK = 4096
"""Paths that are summed at once. The order of the sums depends on the number of paths alone."""
_PILOT = 32
"""Pilot paths for each bin, whose quantiles are the edges. Then no bin holds much over twice its share."""


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Pictured):
    """The law of X at the saved times `t`. The variance has the divisor paths − 1."""

    sde: SDE
    t: Array
    mean: Array
    variance: Array
    edges: Array
    """Shaped (times, bins + 1), from the least value to the greatest. Bins hold about equal shares."""
    counts: NDArray[np.int64]
    """Shaped (times, bins). A path that has reached inf or NaN is in none."""
    paths: int
    method: str
    seed: int | None
    _problem: Problem | None = None
    _absorbed: Array | None = None

    @property
    def absorbed(self) -> Array:
        """The share of the paths that the lower and the upper end have absorbed, shaped (2, times)."""
        return np.zeros((2, self.t.size)) if self._absorbed is None else self._absorbed

    @cached_property
    def error(self) -> float | None:
        """That of the paths behind it, as `Solution.error`."""
        return strong_error(self._problem) if self._problem else None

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

    def _figure(self) -> Figure:
        fan = {
            "kind": "fan",
            "t": self.t,
            "shares": SHARES,
            "quantiles": self.quantile(SHARES),
            "mean": self.mean,
        }
        return fan | {"domain": self.sde.domain, "absorbed": self.absorbed}

    @for_console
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
    unmet: Array
    hits: Any
    """Shaped (2, times + 1): the paths that have `hits` by each saved time, and at all."""

    def merged(self, other: "_Tally") -> "_Tally":
        """Chan's update, which loses no digits when the variance is small."""
        paths = self.paths + other.paths
        with np.errstate(over="ignore", invalid="ignore"):
            gap, share = other.mean - self.mean, other.paths / paths
            moments = self.mean + gap * share, self.squares + other.squares + gap * gap * self.paths * share
        ends = np.fmin(self.least, other.least), np.fmax(self.most, other.most)
        return _Tally(
            paths,
            *moments,
            *ends,
            self.counts + other.counts,
            np.append(self.unmet, other.unmet),
            self.hits + other.hits,
        )


@watched
def ensemble(
    sde: SDE,
    x0: ArrayLike,
    T: float | str | None = None,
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
    tol: float | None = None,
    times: ArrayLike | None = None,
) -> Ensemble:
    """Summarise the paths that `solve` would give for the same arguments, without storing them.

    The result is the same to the bit for any `threads` or `executor`. Finished batches are kept in the folder
    `checkpoint`, if one is named, and the same call takes up from them.
    """
    x0, T = computed("x0", x0, sde), computed("T", T, sde)
    grid = Grid.checked(t0, T, times, save_every)
    problem = problem_of(sde, x0, grid, steps, dt, tol, method, paths, seed, noise)
    workers, bins = Workers(threads, executor, progress, checkpoint), whole("bins", bins, 3)
    check_size(
        100 * problem.grid.saved * bins,
        f"Batches of bins={bins:,} at {problem.grid.saved:,} times",
        "Raise save_every.",
    )
    if checkpoint is not None and (not problem.method.built_in or isinstance(noise, Mapping)):
        raise InputError(
            "A checkpoint needs a named method and a Brownian: it could not tell that others changed."
        )
    problem, _ = surveyed(problem)
    size = min(problem.paths, _PILOT * min(bins, 4096))
    inner = _inner_edges(replace(problem.batch(range(size)), x0=sample(problem.x0, size)), bins)
    cuts = split(problem.paths, _BLOCK * min(math.ceil(problem.paths / _BLOCK / 256), 256))

    def task(cut: range) -> "partial[_Tally]":
        return partial(
            _tally,
            [problem.batch(cut[k : k + _BLOCK]) for k in range(0, len(cut), _BLOCK)],
            inner,
            np.append(problem.grid.t - problem.grid.t0, 2 * problem.grid.span),
        )

    legs = [(leg.T, leg.steps, leg.saved.tobytes()) for leg in problem.grid.legs]
    about = repr(
        (problem.equation.identity, problem.method, problem.noises, legs, bins, problem.x0.tobytes())
    )
    parts = workers.resumed(about, cuts, task, problem.grid.total, problem.method.compiled)
    total = reduce(_Tally.merged, (_Tally(*part) for part in parts))
    least, most = total.least[:, None], total.most[:, None]
    edges = np.hstack([least, inner.clip(least, most), most])
    variance = total.squares / (problem.paths - 1 or math.nan)
    run = problem.paths, problem.method.name, problem.seed, problem if problem.method.built_in else None
    found = Ensemble(
        sde,
        problem.grid.t,
        total.mean,
        variance,
        edges,
        total.counts,
        *run,
        total.hits[:, :-1] * problem.absorbing[:, None] / problem.paths,
    )
    problem.check_reached(total.hits[:, -1])
    problem.warn_if_unmet(total.unmet)
    if lost := found.paths - int(found.counts[-1].sum()):
        message = (
            f"{found.method} reached inf or NaN on {lost} of {found.paths} paths, so the moments are lost."
        )
        warn(message)
    elif np.abs(found.edges).max() > 1e150:
        warn("Paths pass 1e150, so the moments may have overflowed.")
    return found


def _inner_edges(pilot: Batch, bins: int) -> Array:
    """Quantiles of the pilot's paths: even in probability, and closer in the tails."""
    size = len(pilot.paths)
    shares = np.linspace(0, 1, 1 << 17)
    odds = np.log((shares * size + 1) / ((1 - shares) * size + 1))
    shares = np.interp(np.linspace(0, 1, bins - 1), 0.875 * shares + (1 + odds / odds[-1]) / 16, shares)
    ranks, rows = np.round(shares * (size - 1)).astype(int), []
    for _, values in pilot.march(no_tick):
        rows.append(np.sort(np.nan_to_num(values.x, nan=math.inf), axis=1)[:, ranks])
    return np.vstack(rows)


def _tally(blocks: list[Batch], inner: Array, t: Array, tick: Tick) -> _Tally:
    def one(batch: Batch) -> _Tally:
        columns, counts = np.empty((4, len(inner))), np.zeros((len(inner), inner.shape[1] + 1), np.int64)
        for first, values in batch.march(tick):
            x, rows = values.x, slice(first, first + len(values.x))
            with np.errstate(over="ignore", invalid="ignore"):
                shifted = x - x[:, :1]
                ends = np.fmin.reduce(x, axis=1), np.fmax.reduce(x, axis=1)
                columns[:, rows] = x[:, 0] + shifted.mean(axis=1), shifted.var(axis=1) * x.shape[1], *ends
            _count(np.array(x, order="C"), inner[rows], counts[rows])
        hits = np.array([np.searchsorted(np.sort(row), t * (1 + 1e-12), side="right") for row in batch.hits])
        return _Tally(
            len(batch.paths), columns[0], columns[1], columns[2], columns[3], counts, batch.unmet, hits
        )

    return reduce(_Tally.merged, map(one, blocks))


@kernel
def _count(x: Array, inner: Array, counts: Any) -> None:
    """By bisection, a pass at a time so that the processor overlaps the values."""
    places = np.empty(x.shape[1], np.uint64)
    for row in range(x.shape[0]):
        values, edges, left = x[row], inner[row], inner.shape[1] + 1
        places[:] = 0
        while left > 1:
            half = np.uint64(left // 2)
            for i in range(values.size):
                places[i] += half * np.uint64(edges[places[i] + half - np.uint64(1)] <= values[i])
            left -= left // 2
        for i in range(values.size):
            place = np.int64(places[i])
            if math.isfinite(values[i]):  # a value that many paths share has a bin of no width
                counts[row, place - (place > 1 and edges[place - 2] == values[i])] += 1
