"""Many methods and grids on the same Brownian paths, in one streaming pass."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._equation.sde import SDE
from litverify._noise.brownian import Brownian, Tick
from litverify._noise.iterated import Joiner
from litverify._noise.multi_indices import Word
from litverify._runs.problem import start_state, starts
from litverify._runs.workers import Workers
from litverify._schemes.functions import discovering
from litverify._schemes.methods import Scheme
from litverify._schemes.stepper import Stepper


class Run(NamedTuple):
    method: Scheme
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
    """The run's last value."""
    reference_end: Array


@dataclass(frozen=True)
class Race:
    """Pairs of runs on one equation, start and noise."""

    sde: SDE
    x0: Array
    noise: Brownian
    pairs: Sequence[Pair]

    def run(self, workers: Workers) -> Gaps:
        def attempt(words: tuple[Word, ...]) -> Gaps:
            steppers = self.steppers(words)
            compiled = all(stepper.compiled for stepper in steppers.values())
            cuts = workers.cut(self.noise.paths, self.noise.steps * 32, compiled)
            about = repr((self.sde, self.noise, self.pairs, self.x0.tobytes()))
            parts = workers.resumed(about, cuts, partial(self.task, steppers), self.finest, compiled)
            return Gaps(*np.concatenate(list(parts), axis=-1))

        return discovering(attempt)

    @property
    def finest(self) -> int:
        return math.lcm(*(run.steps for pair in self.pairs for run in pair[:2]))

    def steppers(self, words: tuple[Word, ...] = ((1,),)) -> dict[Run, Stepper]:
        runs = dict.fromkeys(run for pair in self.pairs for run in pair[:2])
        return {
            run: run.method._stepper(self.sde, self.noise.T / run.steps, run.steps, words) for run in runs
        }

    def task(self, steppers: dict[Run, Stepper], paths: range) -> "partial[Array]":
        """A function of a tick that gives these paths' `Gaps`, stacked."""
        return partial(_stream, steppers, self.pairs, self.noise, self.finest, starts(self.x0, paths), paths)


def _stream(
    steppers: dict[Run, Stepper],
    pairs: Sequence[Pair],
    noise: Brownian,
    finest: int,
    x0: Array,
    paths: range,
    tick: Tick,
) -> Array:
    words = tuple(dict.fromkeys(word for stepper in steppers.values() for word in stepper.words))
    rows = {run: [words.index(word) for word in stepper.words] for run, stepper in steppers.items()}
    grids = sorted({finest, *(run.steps for run in steppers)}, reverse=True)
    parents = {
        grid: min(finer for finer in grids if finer > grid and finer % grid == 0) for grid in grids[1:]
    }
    joiners = {
        grid: Joiner(noise._rows(words, True), finer // grid, len(paths)) for grid, finer in parents.items()
    }
    states = {run: start_state(stepper, x0, len(paths)) for run, stepper in steppers.items()}
    steppers = {
        run: stepper.streaming(states[run], noise._tiles(stepper.words, run.steps, paths))
        for run, stepper in steppers.items()
    }
    out, done = np.zeros((len(Gaps._fields), len(pairs), len(paths))), 0
    for tile in noise._tiles(words, finest, paths, tick, closed=True):
        tiles, histories = {finest: tile}, {}
        for grid, joiner in joiners.items():
            tiles[grid] = joiner.push(tiles[parents[grid]])
        for run, stepper in steppers.items():
            if (own := tiles[run.steps]).size:
                leading = rows[run] == list(range(len(rows[run])))
                histories[run] = stepper.advance(states[run], own if leading else own[rows[run]])
                states[run] = histories[run][-1]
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
            with np.errstate(over="ignore", invalid="ignore"):
                out[:2, k] = np.maximum(
                    out[:2, k], [np.abs(x - exact).max(axis=0), np.abs(exact).max(axis=0)]
                )
            out[2:, k] = x[-1], exact[-1]
        done += tile.shape[1]
    out[0][np.isnan(out[0])] = math.inf
    return out
