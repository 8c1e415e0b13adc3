"""`solve`, and the paths that it returns."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from litverify._base.inputs import Array, check_size
from litverify._equation.sde import SDE
from litverify._noise.brownian import Brownian, Tick
from litverify._noise.multi_indices import Word
from litverify._runs.problem import Batch, Problem
from litverify._runs.workers import Progress, Workers
from litverify._schemes.functions import discovering, warn_if_lost
from litverify._schemes.methods import Method


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """Paths at the saved times `t`. `x` and `y` are shaped (paths, times)."""

    sde: SDE
    t: Array
    x: Array
    y: Array | None
    """Φ(x), which holds the state when x has rounded to an end. None for a method that uses no transform."""
    method: str
    noise: Any
    """The `Brownian` that was used, or the integrals that were passed in."""
    _u: Array | None = field(default=None)

    @property
    def seed(self) -> int | None:
        """The seed that repeats the run; None if the integrals were passed in."""
        return self.noise.seed if isinstance(self.noise, Brownian) else None

    @property
    def inside(self) -> NDArray[np.bool_]:
        """For each path, whether all of its saved values are strictly inside the domain."""
        return np.asarray(self.sde._chart.contains(self.x).all(axis=1))

    @cached_property
    def distance(self) -> tuple[Array, Array]:
        """x − a and b − x. For a Lamperti method they keep full relative precision where x cannot."""
        a, b = self.sde.domain
        plain = self.x - a, b - self.x
        if self.y is None:
            return plain
        exact = self.sde.distance(self.y) if self._u is None else self.sde._chart.distances(self._u)
        given = np.isinf(self.y) | (np.arange(self.t.size) == 0)
        return np.where(given, plain[0], exact[0]), np.where(given, plain[1], exact[1])

    def __repr__(self) -> str:
        paths, times = self.x.shape
        return f"<Solution of {self.sde.name} by {self.method}: {paths} paths at {times} times, seed={self.seed}>"


def solve(
    sde: SDE,
    x0: ArrayLike,
    T: float,
    steps: int | None = None,
    method: Method | None = None,
    paths: int | None = None,
    seed: int | None = None,
    *,
    noise: Brownian | Mapping[Word, ArrayLike] | None = None,
    t0: float = 0.0,
    dt: float | None = None,
    save_every: int = 1,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress = False,
) -> Solution:
    """Solve from x0 at time t0 up to time T.

    Give `steps`, or `dt` for the fewest equal steps that are no longer than dt. `method` is a name such as
    "lit1.5" or a step function; the default is "lit2" where it applies, and else "lamperti-implicit". `x0` is a
    number or one value a path. The start, each `save_every`-th step and the end are saved, and memory follows
    those alone.

    Without `noise`, a `Brownian` fine enough for the method's strong order is made from `seed`, or from a
    fresh seed that the solution records. A path is the same to the bit for any `paths`, `threads` or `executor`.
    """
    problem = Problem.checked(sde, x0, T, steps, method, paths, seed, noise, t0, dt, save_every)
    workers = Workers(threads, executor, progress)
    what = f"paths={problem.paths:,} at {problem.saved:,} saved times"
    check_size(
        problem.paths * problem.saved,
        what,
        "Raise save_every, use fewer paths, or summarise them: ensemble, or solve --summary.",
    )

    def run(words: tuple[Word, ...]) -> Solution:
        stepper, source = problem.prepared(words)
        out = [np.empty((problem.saved, problem.paths)) for _ in range(stepper.stored)]
        cuts = workers.cut(problem.paths, problem.steps, stepper.compiled)
        views = [[array[:, cut.start : cut.stop] for array in out] for cut in cuts]
        tasks = (
            partial(_store, problem.batch(stepper, source, cut), problem.saved, None if executor else view)
            for cut, view in zip(cuts, views, strict=True)
        )
        results = workers.run(tasks, len(cuts), problem.paths * problem.steps, stepper.compiled)
        for result, view in zip(results, views, strict=True):
            for target, values in zip(view, result, strict=True) if executor else ():
                target[:] = values
        x, y, u, *_ = *(array.T for array in out), None, None
        assert x is not None
        return Solution(
            sde, problem.times(), x, y, problem.method.name, source if noise is None else noise, u
        )

    solution = discovering(run)
    warn_if_lost(solution.x[:, -1], solution.method)
    return solution


def _store(batch: Batch, times: int, out: list[Array] | None, tick: Tick) -> list[Array]:
    """A batch's saved values, written into `out` when the worker shares our memory."""
    out = out or [np.empty((times, len(batch.paths))) for _ in range(batch.stepper.stored)]
    for first, values in batch.march(tick):
        for target, value in zip(out, values, strict=False):
            target[first : first + len(values.x)] = value
    return out
