"""`solve`, and the paths that it returns."""

import sys
import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from litverify._base.inputs import Array, check_size
from litverify._equation.sde import SDE, equation_of
from litverify._noise.brownian import Brownian
from litverify._noise.multi_indices import Word
from litverify._noise.source import Tick
from litverify._runs.problem import Batch, Problem
from litverify._runs.workers import Progress, Workers
from litverify._schemes.method import Values
from litverify._schemes.scheme import MethodLike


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
        return np.asarray(equation_of(self.sde).chart.contains(self.x).all(axis=1))

    @cached_property
    def distance(self) -> tuple[Array, Array]:
        """x − a and b − x. For a Lamperti method they keep full relative precision where x cannot."""
        a, b = self.sde.domain
        plain = self.x - a, b - self.x
        if self.y is None:
            return plain
        exact = (
            self.sde.distance(self.y) if self._u is None else equation_of(self.sde).chart.distances(self._u)
        )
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
    method: MethodLike | None = None,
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
    out = [np.empty((problem.saved, problem.paths)) for _ in range(problem.method.stored)]
    cuts = workers.cut(problem.paths, problem.steps, problem.method.compiled)
    views = [[array[:, cut.start : cut.stop] for array in out] for cut in cuts]
    tasks = (
        partial(_store, problem.batch(cut), problem.saved, None if executor else view)
        for cut, view in zip(cuts, views, strict=True)
    )
    results = workers.run(tasks, len(cuts), problem.paths * problem.steps, problem.method.compiled)
    for result, view in zip(results, views, strict=True):
        if executor:
            for target, values in zip(view, result, strict=True):
                target[:] = values
    x, y, u = Values(*(array.T for array in out))
    _warn_if_lost(x[:, -1], problem.method.name)
    return Solution(sde, problem.times(), x, y, problem.method.name, problem.record, u)


def _store(batch: Batch, times: int, out: list[Array] | None, tick: Tick) -> list[Array]:
    """A batch's saved values, written into `out` when the worker shares our memory."""
    out = out or [np.empty((times, len(batch.paths))) for _ in range(batch.method.stored)]
    for first, values in batch.march(tick):
        for target, value in zip(out, values, strict=False):
            target[first : first + len(values.x)] = value
    return out


def _warn_if_lost(x: Array, method: str) -> None:
    """Say when paths have overflowed, or those of a scheme that does not keep the domain have lost their value."""
    if lost := int(np.count_nonzero(~np.isfinite(x))):
        message = (
            f"{method} reached inf or NaN on {lost} of {x.size} paths. Use more steps, or the default method."
        )
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    elif lost := int(np.count_nonzero((x == sys.float_info.max) | (x == -sys.float_info.max))):
        message = f"{lost} of {x.size} paths end beyond the largest float, and x holds that float. y is still right."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
