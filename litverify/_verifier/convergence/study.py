"""`convergence`, and the study that it returns."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from litverify._base.console import for_console
from litverify._base.errors import InputError
from litverify._base.heartbeat import watched
from litverify._base.inputs import Array, positive, real, shown, whole
from litverify._report.contents import Figure
from litverify._report.pictures import Pictured
from litverify._solver.equation.far_trouble import clear_of_trouble
from litverify._solver.equation.sde import SDE
from litverify._solver.methods.scheme import MethodLike
from litverify._solver.runs.brownian import check_seed
from litverify._solver.runs.problem import check_start
from litverify._solver.runs.workers import Progress, Workers
from litverify._systems.methods import method_for
from litverify._systems.system import System, any_equation
from litverify._systems.vector import VectorEquation
from litverify._verifier.convergence.figures import errors_figure
from litverify._verifier.convergence.measurement import Measurement, Reference, measure
from litverify._verifier.convergence.times import last_time


class _Default(float):
    """A default that can be told from the same number given by the caller."""


_UNIT_LENGTH = _Default(1.0)


@dataclass(frozen=True, eq=False, repr=False)
class Study(Pictured):
    """The errors (E sup_m |X_m − X(t_m)|^p)^(1/p) of a method on several grids, and the order fitted to them."""

    method: str
    T: float
    """The last time."""
    steps: NDArray[np.int64]
    p: float
    seed: int
    _measured: Measurement

    @property
    def t0(self) -> float:
        """The first time."""
        return self._measured.t0

    @property
    def paths(self) -> int:
        return self._measured.paths

    @property
    def dt(self) -> Array:
        return self._measured.dt

    @property
    def errors(self) -> Array:
        """One for each of `steps`; infinite where a path diverged."""
        return self._measured.errors

    @property
    def error_intervals(self) -> Array:
        """A 95% interval for each error, shaped (levels, 2)."""
        return self._measured.error_intervals

    @property
    def reference(self) -> Reference:
        """What the errors were measured against, and its own estimated error."""
        return self._measured.reference

    @property
    def used(self) -> NDArray[np.bool_]:
        """Which levels the fit uses. `notes` says why any is left out."""
        return self._measured.used

    @property
    def exact(self) -> bool:
        """Whether the method solves this equation to round-off at every level."""
        return self._measured.exact

    @property
    def order(self) -> float:
        """The fitted strong order: infinite if the method is exact, NaN with fewer than two usable levels."""
        return self._measured.order

    @property
    def interval(self) -> tuple[float, float]:
        """A 95% confidence interval for `order`."""
        return self._measured.interval

    @property
    def notes(self) -> list[str]:
        """What the fit left out, and why."""
        return self._measured.notes

    def with_p(self, p: float) -> "Study":
        """The same paths in another L^p norm."""
        return study_of(self._measured.with_p(positive("p", p)), self.T)

    def _figure(self) -> Figure:
        return errors_figure([(self._measured, None)])

    @for_console
    def __repr__(self) -> str:
        return (
            f"<Study of {self.method}: order {self.order:.2f} on {self.steps.size} grids, seed={self.seed}>"
        )

    @for_console
    def __str__(self) -> str:
        low, high = self.interval
        head = f"{self.method}: strong order {self.order:.2f} (95% interval {low:.2f} to {high:.2f})"
        rows = [f"{steps:>10} {error:10.3e}" for steps, error in zip(self.steps, self.errors, strict=True)]
        method, steps, error = self.reference.method, self.reference.steps, self.reference.error
        foot = f"{self.paths} paths, seed {self.seed}; reference {method} on {steps} steps, error about {error:.1e}."
        return "\n".join([head, "     steps      error", *rows, foot, *self.notes])


def study_of(measured: Measurement, T: float | None = None) -> Study:
    """A measurement as users see it. T is its last time as they gave it, which t0 + (T − t0) may only round to."""
    if T is None:
        T = measured.t0 + measured.T
    return Study(measured.method, T, measured.steps, measured.p, measured.seed, measured)


@watched
def convergence(
    method: MethodLike,
    sde: SDE | System,
    x0: ArrayLike,
    T: float = _UNIT_LENGTH,
    steps: Iterable[int] = (16, 32, 64, 128, 256),
    paths: int | None = None,
    seed: int | None = None,
    *,
    t0: float = 0.0,
    p: float = 2,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress = False,
) -> Study:
    """Measure the strong error of `method` on each grid in `steps`, and fit its order.

    All grids share the same Brownian paths: 300 of them, unless `paths` or `x0` says otherwise. The reference is
    a method of higher order on a finer grid. The paths run from `t0` to the last time `T`, which is t0 + 1 if it is
    left out.
    """
    t0 = real("t0", t0)
    T = last_time(t0, None if T is _UNIT_LENGTH else T, 1.0)
    equation = any_equation(sde).over(t0, T)
    if isinstance(equation, VectorEquation):
        start, count = np.array([equation.start(x0)]), whole("paths", 300 if paths is None else paths)
    else:
        start, count = check_start(equation, x0, paths, default=300)
        equation = clear_of_trouble(equation, start, T - t0)
    levels = check_levels(steps)
    workers = Workers(threads, executor, progress)
    seed = check_seed(seed)
    chosen = method_for(method, equation)
    p = positive("p", p)
    expected = chosen.order or math.inf
    [measured] = measure([chosen], equation, start, T - t0, levels, count, seed, workers, p, expected)
    return study_of(measured, T)


def check_levels(steps: Any) -> list[int]:
    """`steps` as two or more different step counts."""
    if not isinstance(steps, Iterable) or isinstance(steps, str):
        raise InputError(f"steps={shown(steps)} must be a list of step counts, such as [16, 32, 64].")
    levels = [whole("steps", count) for _, count in zip(range(101), steps, strict=False)]
    if not 2 <= len(set(levels)) == len(levels) <= 100:
        raise InputError(f"steps={shown(levels)} must hold from 2 to 100 step counts, all different.")
    return levels
