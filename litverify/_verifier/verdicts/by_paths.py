"""A solver judged by its paths, as `verify_paths` does: where its noise cannot be read, or paths reach an end."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._report.contents import Check
from litverify._verifier.convergence.times import in_ticks, tick_at
from litverify._verifier.paths.examination import Examination
from litverify._verifier.paths.recorded import Recorded
from litverify._verifier.replay.reading import Draw, seed_for
from litverify._verifier.replay.solver_calls import Solver
from litverify._verifier.terms.subject import InitialValueProblem


class _Grid(NamedTuple):
    step: float
    """As a share of the time scale."""
    increments: int
    """For a solver that takes many paths in a call. One that does not gets a fifth of them."""


_LONG = _Grid(2.0**-5, 1 << 20)
"""Long steps show the drift, whose error is seen only over much time."""
_SHORT = _Grid(2.0**-10, 1 << 19)
"""Short ones show the noise, as a scheme's bias is then small."""
_TINY = _Grid(2.0**-20, 1 << 16)
"""With the increments, these show the terms to about 0.3%, though only near the start."""
_FEWEST_STEPS, _MOST_STEPS = 32, 2048
_SCALES = 2
"""The longest steps are those of a run of this many time scales."""
MOST_CALLS = 1500
"""For one grid. The paths of a solver that needs a call for each are fewer, and so may be cut short."""
_MOST_BATCHES = 16
"""And of one whose caller has chosen how many paths it takes."""


@dataclass(frozen=True)
class ByPaths:
    """`rate` is one over the time scale. With `noise`, which gives a run's ΔB/√h, the terms of `order` are tested."""

    solver: Solver
    problem: InitialValueProblem
    rate: float
    seed: int
    order: float | None = None
    noise: Callable[[Draw], Array] | None = None
    seeds_itself: bool = False
    """Then every call gives the same paths, so only one is made."""

    def _examined(self, grid: _Grid, order: float | None) -> Examination:
        """A suspicion is tried on a fresh run of four times the size."""
        found = self._run(grid, order)
        return self._run(grid._replace(increments=4 * grid.increments), order) if found.suspect else found

    def _run(self, grid: _Grid, order: float | None) -> Examination:
        equation, x0, T = self.problem
        solver = self.solver
        h = 2.0 ** math.floor(math.log2(min(grid.step / self.rate, T / _FEWEST_STEPS)))
        h = in_ticks(h, tick_at(solver.t0))
        size = grid.increments if solver.batched else grid.increments // 5
        steps = min(int(T / h), _MOST_STEPS, size // 64)
        paths = size // steps if solver.batched else min(size // steps, MOST_CALLS // (3 if order else 1))
        paths = min(paths, _MOST_BATCHES * solver.batch or paths)
        if self.seeds_itself:
            paths = min(solver.batch or paths, paths) if solver.batched else 1
            steps = max(steps, min(size // paths, 16 * int(T / h)))
        draw = Draw(h, steps, seed_for(self.seed, 4, steps, size), paths)
        x = solver(equation, x0, *draw).reshape(paths, steps + 1, -1)
        dW = self.noise(draw).T * math.sqrt(h) if self.noise and order else None
        return Examination(Recorded(equation, x, solver.t0 + h * np.arange(steps + 1), dW), order)

    @cached_property
    def short(self) -> Examination:
        return self._examined(_SHORT, self.order and 0.5)

    @property
    def in_full(self) -> Examination:
        """On short steps, with all the terms of its order, though they may not show that order."""
        return self._examined(_SHORT, self.order)

    @cached_property
    def long(self) -> Examination:
        return self._examined(_LONG, None)

    def _long_runs(self) -> Iterator[Examination]:
        """Beside an end the time scale is short, and says nothing of the steps away from it. Those may be longer."""
        yield self.long
        rate = _SCALES / self.problem.length
        if self.long.near_end and self.rate > 2 * rate and self.solver.affords(MOST_CALLS):
            yield replace(self, rate=rate).long

    @cached_property
    def found(self) -> list[Examination]:
        """That on short steps comes first. Long steps count only if they fail, and not for paths that they lose."""
        found = [self.short]
        for long in self._long_runs() if self.short.verdict != "fail" else ():
            if long.verdict == "fail" and not long.whole.lost:
                return [long]
            found += [long] if long.verdict == "pass" or long.suspect else []
        if self.order and self.short.verdict == "pass":
            found.append(self._examined(_TINY, self.order))
        return found

    @property
    def checks(self) -> list[Check]:
        """Each claim once, on the run on which it did worst."""
        checks: dict[str, Check] = {}
        for each in self.found:
            for check in each.checks:
                if check.claim not in checks or check.verdict != "pass":
                    checks[check.claim] = replace(
                        check, detail=f"At dt = {each.recorded.dt:.2g}: {check.detail}"
                    )
        return list(checks.values())

    @property
    def untested(self) -> list[str]:
        first = self.found[0]
        longest = max(self.found, key=lambda each: each.recorded.t[-1])
        return [*first.blind_spots(self.found[1:]), *longest.left_out]
