"""`solve`, and the paths that it returns."""

import sys
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from litverify._base.console import for_console
from litverify._base.errors import warn
from litverify._base.heartbeat import watched
from litverify._base.inputs import Array, check_size
from litverify._report.contents import Figure
from litverify._report.pictures import Pictured, paths_figure
from litverify._solver.core.multi_indices import Word
from litverify._solver.core.source import Tick
from litverify._solver.core.stepping import Values
from litverify._solver.equation.sde import SDE, computed, equation_of
from litverify._solver.methods.scheme import MethodLike
from litverify._solver.runs.accuracy import strong_error
from litverify._solver.runs.arguments import problem_of, surveyed
from litverify._solver.runs.brownian import Brownian
from litverify._solver.runs.grid import Grid
from litverify._solver.runs.integral_error import warn_of_integrals
from litverify._solver.runs.integrals import Sums, read_integrands
from litverify._solver.runs.problem import Batch, Pieces, Problem
from litverify._solver.runs.workers import Progress, Workers


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Pictured):
    """Paths at the saved times `t`. `x` and `y` are shaped (paths, times)."""

    sde: SDE
    t: Array
    x: Array
    y: Array | None
    """Φ(x), which holds the state when x has rounded to an end. None if the method or the equation has no transform."""
    method: str
    noise: Any
    """The `Brownian` that was used, or the integrals that were passed in."""
    _u: Array | None = None
    _problem: Problem | None = None
    _hits: Array | None = None
    accumulated: Mapping[str, Array] = field(default_factory=dict)
    """The integrals that `accumulate` named, from t0 to each saved time or to absorption, shaped like x."""

    @property
    def hit_time(self) -> Array:
        """For each path, when it was absorbed, between grid points too; else infinity. x is then the end."""
        return np.full(len(self.x), np.inf) if self._hits is None else np.asarray(self._hits.min(axis=0))

    @property
    def seed(self) -> int | None:
        """The seed that repeats the run; None if the integrals were passed in."""
        return self.noise.seed if isinstance(self.noise, Brownian | Pieces) else None

    @cached_property
    def error(self) -> float | None:
        """An estimate of the strong error (E sup |x − X|²)^½ over the saved times, made when it is first read.

        None for a step function, for integrals that were passed in, where the default method does not apply, and
        where paths come near a reachable end.
        """
        return strong_error(self._problem) if self._problem else None

    @property
    def inside(self) -> NDArray[np.bool_]:
        """For each path, whether all of its saved values are strictly inside the domain."""
        return np.asarray(equation_of(self.sde).chart.contains(self.x).all(axis=1))

    @cached_property
    def distance(self) -> tuple[Array, Array]:
        """x − a and b − x. Unless an end is reachable, a Lamperti method keeps digits in them that x cannot."""
        a, b = self.sde.domain
        plain = self.x - a, b - self.x
        if self.y is None or self._hits is not None:
            return plain
        equation = self._problem.equation if self._problem else equation_of(self.sde)
        u = (
            equation.u(self.y.ravel() / equation.y_scale).reshape(self.y.shape)
            if self._u is None
            else self._u
        )
        exact = equation.chart.distances(u)
        given = np.isinf(self.y) | (np.arange(self.t.size) == 0)
        return np.where(given, plain[0], exact[0]), np.where(given, plain[1], exact[1])

    def _figure(self) -> Figure:
        return paths_figure(self.sde, self.t, {self.method: self.x}, "", self.hit_time)

    @for_console
    def __repr__(self) -> str:
        paths, times = self.x.shape
        return f"<Solution of {self.sde.name} by {self.method}: {paths} paths at {times} times, seed={self.seed}>"


def hit_times_by_end(found: Solution) -> Array | None:
    """`hit_time` at the lower end and at the upper, shaped (2, paths). None if no end can be reached."""
    return found._hits  # noqa: SLF001


@watched
def solve(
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
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress = False,
    tol: float | None = None,
    times: ArrayLike | None = None,
    accumulate: Mapping[str, Any] | None = None,
) -> Solution:
    """Solve from x0 at time t0 up to time T.

    The default method, "lit2-adaptive", halves any step that is too long, so its law is right at any number of
    steps. Give `steps`; or `dt`, for the fewest equal steps that are no longer; or `tol`, for a strong error in x;
    or none, and they follow from the equation. `method` is a name such as "lit1.5", or a step function. With `tol`
    and no method, the order is that which costs least.

    `x0` is a number or one value a path. The start is saved, and then either `times`, or each `save_every`-th step
    and the end. Memory follows those alone.

    `accumulate` names expressions in x and t, written as f and g are, to integrate over time along each path. With
    {"r": "x"}, `accumulated["r"]` is ∫x dt. It changes no path, and warns if the steps are too long for it.

    Without `noise`, a `Brownian` fine enough for the method's strong order is made from `seed`, or from a
    fresh seed that the solution records. A path is the same to the bit for any `paths`, `threads` or `executor`.
    """
    x0, T = computed("x0", x0, sde), computed("T", T, sde)
    grid = Grid.checked(t0, T, times, save_every)
    problem = problem_of(sde, x0, grid, steps, dt, tol, method, paths, seed, noise)
    integrands = read_integrands(accumulate, sde)
    workers = Workers(threads, executor, progress)
    what = f"paths={problem.paths:,} at {problem.grid.saved:,} saved times"
    check_size(
        problem.paths * problem.grid.saved * (1 + len(integrands)),
        what,
        "Raise save_every, use fewer paths, or summarise them: ensemble, or solve --summary.",
    )
    problem, work = surveyed(problem)
    shape = (len(integrands) + problem.stored, problem.grid.saved)
    out = [np.empty((problem.grid.saved, problem.paths)) for _ in range(shape[0])]
    sums = partial(Sums, problem.equation, list(integrands.values()), problem.absorbing)
    cuts = workers.cut(problem.paths, work, problem.method.compiled)
    views = [[array[:, cut.start : cut.stop] for array in out] for cut in cuts]
    tasks = (
        partial(_store, problem.batch(cut), sums(), shape, None if executor else view)
        for cut, view in zip(cuts, views, strict=True)
    )
    results = workers.run(tasks, len(cuts), problem.paths * problem.grid.total, problem.method.compiled)
    unmet = []
    reached = []
    for (arrays, rates, batch_hits), view in zip(results, views, strict=True):
        unmet.append(rates)
        reached.append(batch_hits)
        if executor:
            for target, values in zip(view, arrays, strict=True):
                target[:] = values
    hits = np.hstack(reached)
    problem.check_reached(np.isfinite(hits).sum(axis=1))
    problem.warn_if_unmet(np.concatenate(unmet))
    x, y, u = Values(*(array.T for array in out[len(integrands) :]))
    accumulated = {name: array.T for name, array in zip(integrands, out, strict=False)}
    if y is not None and problem.equation.y_scale != 1:
        y *= problem.equation.y_scale
    _warn_if_lost(x[:, -1], problem.method.name)
    lost = {name: not np.isfinite(array[:, -1]).all() for name, array in accumulated.items()}
    warn_of_integrals(problem, integrands, lost)
    kept = problem if problem.method.built_in else None  # a function may not pickle
    return Solution(
        sde,
        problem.grid.t,
        x,
        y,
        problem.method.name,
        problem.record,
        u,
        kept,
        problem.hit_times(hits) if hits.size else None,
        accumulated,
    )


def _store(
    batch: Batch, sums: Sums, shape: tuple[int, int], out: list[Array] | None, tick: Tick
) -> tuple[list[Array], Array, Array]:
    """A batch's integrals and saved values, in `out` if the worker shares our memory; and its `unmet` and `hits`."""
    out = out or list(np.empty((*shape, len(batch.paths))))
    for first, values in batch.march(tick, sums):
        for target, value in zip(out, (*sums.latest, *values), strict=False):
            target[first : first + len(values.x)] = value
    return out, batch.unmet, batch.hits


def _warn_if_lost(x: Array, method: str) -> None:
    """Say when paths have overflowed, or those of a scheme that does not keep the domain have lost their value."""
    if lost := int(np.count_nonzero(~np.isfinite(x))):
        message = (
            f"{method} reached inf or NaN on {lost} of {x.size} paths. Use more steps, or the default method."
        )
        warn(message)
    elif lost := int(np.count_nonzero((x == sys.float_info.max) | (x == -sys.float_info.max))):
        message = f"{lost} of {x.size} paths end beyond the largest float, and x holds that float. y is still right."
        warn(message)
