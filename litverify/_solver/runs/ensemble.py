"""Moments and histograms over time, for more paths than could be stored."""

import math
import os
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from litverify._base.compiled import kernel
from litverify._base.console import for_console
from litverify._base.errors import InputError, warn
from litverify._base.heartbeat import watched
from litverify._base.inputs import Array, check_size, reals, shown, whole
from litverify._expressions.graph import Expr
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
from litverify._solver.runs.integral_error import warn_of_integrals
from litverify._solver.runs.integrals import TIME_SLACK, Sums, evaluated, read_expectations, read_integrands
from litverify._solver.runs.pilot import sample
from litverify._solver.runs.problem import Batch, Problem
from litverify._solver.runs.workers import Progress, Workers, split

_BLOCK = 4096
"""Paths that are summed at once. The order of the sums depends on the number of paths alone."""
_PILOT = 32
"""Pilot paths for each bin, whose quantiles are the edges. Then no bin holds much over twice its share."""
_MOST_PILOTED_BINS = 4096
"""More bins than this get no more paths for their edges, which bounds the time and memory spent on those."""
_TASKS = 256
"""The blocks are shared among about this many tasks, whatever the machine, so a checkpoint serves on any."""
_MOST_BLOCKS = 256
"""In a task, which bounds the work that an interruption loses."""
_TALLIES_HELD = 100
"""An allowance for the histograms that are in memory at once, as finished tasks wait to be merged."""
_TAIL_WEIGHT = 1 / 8
"""The share of the bins that are spaced evenly in log-odds, and so resolve the tails."""
_SHARE_POINTS = 1 << 17
"""Of the grid on which that spacing is inverted: as many as the most paths from which edges are taken."""
_LARGEST_SQUARABLE = 1e150
"""Squares overflow from 1.3e154, and their sums sooner."""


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
    expected: Mapping[str, Array] = field(default_factory=dict)
    """At each time, the mean of each integral in `accumulate` and of each expression in `expect`."""
    standard_error: Mapping[str, Array] = field(default_factory=dict)
    """Of each of `expected`, from sampling alone."""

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
        # The count below each edge, which is the empirical CDF times the number of paths.
        cumulative = np.pad(self.counts.cumsum(axis=1), ((0, 0), (1, 0)))
        rows = [
            np.interp(shares * row[-1], row, edges) for row, edges in zip(cumulative, self.edges, strict=True)
        ]
        return np.moveaxis(np.array(rows), 0, -1)

    def _figure(self) -> Figure:
        return {
            "kind": "fan",
            "t": self.t,
            "shares": SHARES,
            "quantiles": self.quantile(SHARES),
            "mean": self.mean,
            "domain": self.sde.domain,
            "state": self.sde.state,
            "absorbed": self.absorbed,
        }

    @for_console
    def __repr__(self) -> str:
        size = f"{self.paths:,} paths at {self.t.size:,} times"
        return f"<Ensemble of {self.sde.name} by {self.method}: {size}, seed={self.seed}>"


class _Tally(NamedTuple):
    """The summary of some paths at each saved time. A checkpoint stores its fields in this order."""

    paths: Any
    mean: Array
    """Of x at each time, and after those of each of `Ensemble.expected` in turn."""
    squares: Array
    """The sum of the squared deviations from the mean."""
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
            # With δ = mean₂ − mean₁ and n = n₁ + n₂:  mean = mean₁ + δ·n₂/n,  S = S₁ + S₂ + δ²·n₁n₂/n.
            gap = other.mean - self.mean
            share = other.paths / paths
            mean = self.mean + gap * share
            squares = self.squares + other.squares + gap * gap * self.paths * share
        return _Tally(
            paths=paths,
            mean=mean,
            squares=squares,
            least=np.fmin(self.least, other.least),
            most=np.fmax(self.most, other.most),
            counts=self.counts + other.counts,
            unmet=np.append(self.unmet, other.unmet),
            hits=self.hits + other.hits,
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
    accumulate: Mapping[str, Any] | None = None,
    expect: Mapping[str, str] | None = None,
) -> Ensemble:
    """Summarise the paths that `solve` would give for the same arguments, without storing them.

    The result is the same to the bit for any `threads` or `executor`. Finished batches are kept in the folder
    `checkpoint`, if one is named, and the same call takes up from them.

    `expect` names expressions in x, t and the integrals of `accumulate`. With accumulate={"r": "x"} and
    expect={"bond": "exp(-r)"}, `expected["bond"]` is E exp(−∫x dt), and `standard_error["bond"]` its sampling error.
    """
    x0 = computed("x0", x0, sde)
    T = computed("T", T, sde)
    grid = Grid.checked(t0, T, times, save_every)
    problem = problem_of(sde, x0, grid, steps, dt, tol, method, paths, seed, noise)
    integrands = read_integrands(accumulate, sde)
    expectations = read_expectations(expect, list(integrands), sde)
    workers = Workers(threads, executor, progress, checkpoint)
    bins = whole("bins", bins, 3)
    check_size(
        _TALLIES_HELD * problem.grid.saved * bins,
        f"Batches of bins={bins:,} at {problem.grid.saved:,} times",
        "Raise save_every.",
    )
    if checkpoint is not None and (not problem.method.built_in or isinstance(noise, Mapping)):
        raise InputError(
            "A checkpoint needs a named method and a Brownian: it could not tell that others changed."
        )
    problem, _ = surveyed(problem)
    size = min(problem.paths, _PILOT * min(bins, _MOST_PILOTED_BINS))
    inner = _inner_edges(replace(problem.batch(range(size)), x0=sample(problem.x0, size)), bins)
    blocks_per_task = min(math.ceil(problem.paths / _BLOCK / _TASKS), _MOST_BLOCKS)
    cuts = split(problem.paths, _BLOCK * blocks_per_task)
    # Hits are counted by each saved time, and then by a time beyond the run, which counts them all.
    deadlines = np.append(problem.grid.t - problem.grid.t0, 2 * problem.grid.span)

    def task(cut: range) -> "partial[_Tally]":
        blocks = [problem.batch(cut[k : k + _BLOCK]) for k in range(0, len(cut), _BLOCK)]
        sums = Sums(problem.equation, list(integrands.values()), problem.absorbing)
        return partial(_tally, blocks, inner, deadlines, sums, list(expectations.values()), problem.grid.t)

    legs = [(leg.T, leg.steps, leg.saved.tobytes()) for leg in problem.grid.legs]
    about = repr(
        (problem.equation.identity, problem.method, problem.noises, legs, bins, problem.x0.tobytes())
    )
    if integrands or expectations:
        about += repr(
            [[expr.__reduce__()[1] for expr in each.values()] for each in (integrands, expectations)]
        )
    parts = workers.resumed(about, cuts, task, problem.grid.total, problem.method.compiled)
    total = reduce(_Tally.merged, (_Tally(*part) for part in parts))
    problem.check_reached(total.hits[:, -1])
    problem.warn_if_unmet(total.unmet)
    summary = _summary(sde, problem, total, inner, [*integrands, *expectations])
    _warn_of_lost_moments(summary)
    # The standard error is the first to overflow, but one path has none.
    results = summary.standard_error if problem.paths > 1 else summary.expected
    warn_of_integrals(
        problem, integrands, {name: not np.isfinite(row).all() for name, row in results.items()}
    )
    return summary


def _summary(sde: SDE, problem: Problem, total: _Tally, inner: Array, names: list[str]) -> Ensemble:
    least = total.least[:, None]
    most = total.most[:, None]
    divisor = problem.paths - 1 if problem.paths > 1 else math.nan
    means = total.mean.reshape(-1, len(inner))
    variances = total.squares.reshape(means.shape) / divisor
    return Ensemble(
        sde=sde,
        t=problem.grid.t,
        mean=means[0],
        variance=variances[0],
        edges=np.hstack([least, inner.clip(least, most), most]),
        counts=total.counts,
        paths=problem.paths,
        method=problem.method.name,
        seed=problem.seed,
        _problem=problem if problem.method.built_in else None,
        _absorbed=total.hits[:, :-1] * problem.absorbing[:, None] / problem.paths,
        expected=dict(zip(names, means[1:], strict=True)),
        standard_error=dict(zip(names, np.sqrt(variances[1:] / problem.paths), strict=True)),
    )


def _warn_of_lost_moments(summary: Ensemble) -> None:
    lost = summary.paths - int(summary.counts[-1].sum())
    if lost:
        warn(
            f"{summary.method} reached inf or NaN on {lost} of {summary.paths} paths, so the moments are lost."
        )
    elif np.abs(summary.edges).max() > _LARGEST_SQUARABLE:
        warn("Paths pass 1e150, so the moments may have overflowed.")


def _inner_edges(pilot: Batch, bins: int) -> Array:
    """Quantiles of the pilot's paths: even in probability, and closer in the tails."""
    size = len(pilot.paths)
    # The edges are even in s(p) = (1 − w)·p + w·(1 + L(p)/L(1))/2, which runs from 0 to 1. Here w is the tails'
    # weight, and L(p) = log((np + 1)/(n(1 − p) + 1)) the log-odds, kept finite for n paths.
    p = np.linspace(0, 1, _SHARE_POINTS)
    log_odds = np.log((p * size + 1) / ((1 - p) * size + 1))
    s = (1 - _TAIL_WEIGHT) * p + _TAIL_WEIGHT * (1 + log_odds / log_odds[-1]) / 2
    shares = np.interp(np.linspace(0, 1, bins - 1), s, p)
    ranks = np.round(shares * (size - 1)).astype(int)
    rows = []
    for _, values in pilot.march(no_tick):
        rows.append(np.sort(np.nan_to_num(values.x, nan=math.inf), axis=1)[:, ranks])
    return np.vstack(rows)


def _tally(blocks: list[Batch], *arguments: Any) -> _Tally:
    return reduce(_Tally.merged, (_tally_block(block, *arguments) for block in blocks))


def _tally_block(
    batch: Batch, inner: Array, deadlines: Array, sums: Sums, expectations: list[Expr], t: Array, tick: Tick
) -> _Tally:
    times = len(inner)
    mean, squares = np.empty((2, 1 + len(sums.integrands) + len(expectations), times))
    least, most = np.empty((2, times))
    counts = np.zeros((times, inner.shape[1] + 1), np.int64)
    for first, values in batch.march(tick, sums):
        x = values.x
        rows = slice(first, first + len(x))
        with np.errstate(all="ignore"):
            variables = [x, *sums.latest]
            expected = [evaluated(expr, variables, t[rows, None]) for expr in expectations]
            for k, value in enumerate(variables + expected):
                # Measured from the first path, a small spread about a large mean keeps its digits.
                shifted = value - value[:, :1]
                mean[k, rows] = value[:, 0] + shifted.mean(axis=1)
                squares[k, rows] = shifted.var(axis=1) * x.shape[1]
            least[rows] = np.fmin.reduce(x, axis=1)
            most[rows] = np.fmax.reduce(x, axis=1)
        _count(np.array(x, order="C"), inner[rows], counts[rows])
    deadlines = deadlines * (1 + TIME_SLACK)
    hits = np.array([np.searchsorted(np.sort(at_end), deadlines, side="right") for at_end in batch.hits])
    return _Tally(len(batch.paths), mean.ravel(), squares.ravel(), least, most, counts, batch.unmet, hits)


@kernel
def _count(x: Array, inner: Array, counts: Any) -> None:
    """Add each row of x to its histogram. By bisection, a pass at a time so that the processor overlaps the values."""
    places = np.empty(x.shape[1], np.uint64)
    for row in range(x.shape[0]):
        values = x[row]
        edges = inner[row]
        places[:] = 0
        candidates = inner.shape[1] + 1  # each value's bin is among this many, from its place on
        while candidates > 1:
            half = np.uint64(candidates // 2)
            for i in range(values.size):
                # A product and not an `if`, whose outcome the processor could not predict.
                places[i] += half * np.uint64(edges[places[i] + half - np.uint64(1)] <= values[i])
            candidates -= candidates // 2
        for i in range(values.size):
            if math.isfinite(values[i]):
                place = np.int64(places[i])
                # A value that many paths share has a bin of no width, just below.
                if place > 1 and edges[place - 2] == values[i]:
                    place -= 1
                counts[row, place] += 1
