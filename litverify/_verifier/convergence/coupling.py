"""Many methods and grids on the same Brownian paths, in one streaming pass."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.core.iterated import Joiner
from litverify._solver.core.source import Tick, Track
from litverify._solver.core.stream import Stream
from litverify._solver.methods.method import Method
from litverify._solver.runs.problem import starts
from litverify._solver.runs.workers import Workers


class Run(NamedTuple):
    method: Method
    steps: int


class Pair(NamedTuple):
    """Two runs, compared at the times of a grid of `steps` steps."""

    run: Run
    reference: Run
    steps: int


class Gaps(NamedTuple):
    """Each is shaped (pairs, paths)."""

    largest: Array
    """sup |run − reference| over the grid; infinite if the run overflowed or lost its value."""
    size: Array
    """sup |reference|."""
    end: Array
    """The run's last value; for a system, its length."""
    reference_end: Array


def gaps_between(x: Array, exact: Array) -> Gaps:
    """For one pair. Both are shaped (times, paths), or (times, paths, d) with the Euclidean norm."""
    with np.errstate(over="ignore", invalid="ignore"):
        parts = [x - exact, exact, x[-1], exact[-1]]
        gap, size, end, reference_end = (
            (np.linalg.norm(part, axis=-1) for part in parts) if x.ndim > 2 else parts
        )
        largest = np.abs(gap).max(axis=0)
    return Gaps(np.where(np.isnan(largest), math.inf, largest), np.abs(size).max(axis=0), end, reference_end)


@dataclass(frozen=True)
class Coupling:
    """Pairs of runs on one equation, start and noise."""

    equation: Any
    """A scalar one, or a system if every method is a function."""
    x0: Array
    noise: Stream
    pairs: Sequence[Pair]

    def run(self, workers: Workers) -> Gaps:
        runs = dict.fromkeys(run for pair in self.pairs for run in pair[:2])
        setting = self.equation, self.x0, self.noise.paths, self.noise.T
        methods = {run: run.method.prepared(*setting, run.steps) for run in runs}
        compiled = all(method.compiled for method in methods.values())
        cuts = workers.cut(self.noise.paths, self.noise.steps * 32, compiled)

        def task(paths: range) -> "partial[Array]":
            return partial(_stream, replace(self, x0=starts(self.x0, paths)), methods, paths)

        about = repr((self.equation, self.noise, self.pairs, self.x0.tobytes()))
        parts = workers.resumed(about, cuts, task, self.finest, compiled)
        return Gaps(*np.concatenate(list(parts), axis=-1))

    @property
    def finest(self) -> int:
        return math.lcm(*(run.steps for pair in self.pairs for run in pair[:2]))


def _stream(coupling: Coupling, methods: dict[Run, Method], paths: range, tick: Tick) -> Array:
    """These paths' `Gaps`, stacked. The noise is drawn once, on the finest grid, and joined for the others."""
    noise, pairs, finest = coupling.noise, coupling.pairs, coupling.finest
    words = tuple(dict.fromkeys(word for method in methods.values() for word in method.words))
    rows = {run: [words.index(word) for word in method.words] for run, method in methods.items()}
    grids = sorted({finest, *(run.steps for run in methods)}, reverse=True)
    parents = {
        grid: min(finer for finer in grids if finer > grid and finer % grid == 0) for grid in grids[1:]
    }
    joiners = {
        grid: Joiner(noise.rows(words, True), finer // grid, len(paths)) for grid, finer in parents.items()
    }
    steppers = {
        run: method.start(coupling.equation, coupling.x0, len(paths), noise.T)
        for run, method in methods.items()
    }
    out, done = np.zeros((len(Gaps._fields), len(pairs), len(paths))), 0
    for tile in noise.tiles(words, finest, range(finest), paths, tick, closed=True):
        tiles, histories = {finest: tile}, {}
        for grid, joiner in joiners.items():
            tiles[grid] = joiner.push(tiles[parents[grid]])
        for run, stepper in steppers.items():
            if (own := tiles[run.steps]).size:
                leading = rows[run] == list(range(len(rows[run])))
                track, first = (
                    Track(noise, run.steps, noise.T / run.steps, paths, tick),
                    done * run.steps // finest,
                )
                histories[run] = stepper.advance(track, first, own if leading else own[rows[run]])
        points: dict[tuple[Run, int], Array] = {}
        for k, (run, reference, grid) in enumerate(pairs):
            if (done + tile.shape[1]) * grid // finest == done * grid // finest:
                continue
            for member in {(run, grid), (reference, grid)} - points.keys():
                every, before = member[0].steps // grid, done * member[0].steps // finest
                points[member] = (
                    steppers[member[0]].values(histories[member[0]][(-before - 1) % every :: every]).x
                )
            x, exact = points[run, grid], points[reference, grid]
            new = gaps_between(x, exact)
            out[:2, k], out[2:, k] = np.maximum(out[:2, k], new[:2]), new[2:]
        done += tile.shape[1]
    return out
