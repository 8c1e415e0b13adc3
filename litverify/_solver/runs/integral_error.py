"""A word when an integral along the paths is lost, or its steps are too long.

Trial paths take shorter steps than the run. The rule is applied to all of those, and again to the times of the run's
steps alone. Both see one path, so this holds beside a reachable end too, where two runs would part.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np

from litverify._base.errors import InputError, warn
from litverify._base.inputs import Array, rounded
from litverify._expressions.graph import Expr
from litverify._solver.core.chart import OFF_CENTRE
from litverify._solver.core.source import no_tick
from litverify._solver.runs.brownian import Brownian
from litverify._solver.runs.grid import Grid
from litverify._solver.runs.integrals import Sums
from litverify._solver.runs.pilot import sample
from litverify._solver.runs.problem import Problem
from litverify._solver.time.landmarks import landmarks

_ERROR = 0.05
_BIAS = 0.005
"""The root mean square and the mean of the error that are allowed, in standard deviations of the integral. For a
normal law, a bias or an independent error of that size moves the CDF by at most 0.002."""
_SURE = 3
"""Standard errors of the trial's bias that are put down to chance."""
_LEAST_SPREAD = 0.02
"""Of an integral's size. It stands in for a smaller standard deviation, so with no noise a bias of 1e-4 is allowed."""
_STRIDE = 5
_FEWEST_STEPS = 1009
"""A trial's steps are so many times shorter than those that it judges, and at least so many."""
_TIMES = 64
"""The most times at which the two sums are compared."""
_PAIRS = (16, 256)
"""The fewest and the most pairs of trial paths. The most find a standard deviation to 4%."""
_WORK = {True: 1 << 20, False: 1 << 17}
_MOST_STEPS = {True: 1 << 16, False: 1 << 13}
"""For a method that is compiled, and one that is not: the path-steps that a trial aims at, about a tenth of a
second's worth, and the most steps that it judges, some seconds' worth."""
_ENOUGH_AS_A_RULE = 1024
"""A run with more steps is first judged on this many, which costs less."""


def warn_of_integrals(problem: Problem, integrands: Mapping[str, Expr], lost: Mapping[str, bool]) -> None:
    """`lost` says of each result whether it holds inf or NaN."""
    for name in (name for name in lost if lost[name]):
        warn(
            f"{name!r} reached inf or NaN on some paths: its expression overflows or has no value there. "
            "Bound it with min or max."
        )
    judged = {name: a for name, a in integrands.items() if not lost[name]}
    if not judged:
        return
    excesses = cache(partial(_excesses, problem, list(judged.values())))
    steps = round(problem.grid.span / max(leg.T / leg.steps for leg in problem.grid.legs))
    most = _MOST_STEPS[problem.method.compiled]
    enough = _enough(lambda count: float(excesses(count).max()), steps, most)
    if enough and enough <= steps:
        return
    if (
        excesses(min(problem.grid.steps, _ENOUGH_AS_A_RULE)).max() <= 1
    ):  # `times` may have shortened those advised
        return
    first = excesses(min(steps, _ENOUGH_AS_A_RULE))
    names = ", ".join(repr(name) for name, excess in zip(judged, first, strict=True) if excess > 1)
    if enough:
        noise = "" if problem.given is None else ", and noise with as many"
        warn(
            f"The steps are too long for the integral {names}, so it may be far off. Use steps={enough}{noise}."
        )
    else:
        warn(
            f"The integral {names} may be far off: trial paths do not settle it on up to {most:,} steps. It may "
            "not exist. If it does, use a shorter time, or compare runs with more steps."
        )


def _enough(excess: Callable[[int], float], steps: int, most: int) -> int | None:
    """A number of steps that passes. A run with that many makes the same trial, or passes an earlier one."""
    count = min(steps, _ENOUGH_AS_A_RULE)
    while excess(count) > 1:
        if count >= most:
            return None
        if count < _ENOUGH_AS_A_RULE:
            # No error falls faster than h², so it takes at least the root of the excess.
            more = count * max(2, math.sqrt(min(excess(count), most)))
            count = min(math.ceil(rounded(more)), _ENOUGH_AS_A_RULE)
        else:
            count *= 2
    return count


def _excesses(problem: Problem, integrands: list[Expr], steps: int) -> Array:
    """For each integral on this many equal steps, its error over what is allowed. Infinite if that cannot be told."""
    stride = max(_STRIDE, math.ceil(_FEWEST_STEPS / steps))
    fine = steps * stride
    pairs = int(np.clip(_WORK[problem.method.compiled] / fine / 2, *_PAIRS))
    grid = Grid(problem.grid.t0, problem.grid.T, every=stride * math.ceil(steps / _TIMES), steps=fine)
    # Two paths share each start, so that the spread of the starts is not taken for that of the integral.
    x0 = np.repeat(sample(problem.x0, pairs), 2)
    noise = Brownian(grid.span, fine, x0.size, seed=0, modes=2)
    trial = replace(problem, x0=x0, grid=grid, paths=x0.size, seed=0, given=noise)

    def summed(stride: int) -> Array:
        sums = Sums(trial.equation, integrands, trial.absorbing, stride)
        return np.hstack([sums.latest for _ in trial.batch(range(x0.size)).march(no_tick, sums)])

    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            found = [_excess(*both) for both in zip(summed(1), summed(stride), strict=True)]
            return np.where([_hides_a_pulse(a, trial) for a in integrands], math.inf, found)
    except InputError:  # the trial's limits are not those of the run
        return np.full(len(integrands), math.inf)


def _hides_a_pulse(a: Expr, trial: Problem) -> bool:
    """Whether it has a feature in t that even the trial's steps pass over, and that is most of its range."""
    grid = trial.grid
    marks = landmarks([a], grid.t0, grid.T).every
    if not marks.size:
        return False
    marks = np.append(marks, (marks[1:] + marks[:-1]) / 2)
    h = grid.span / grid.steps
    x = np.array([[trial.x0[0]], [float(trial.equation.chart.x(np.array(OFF_CENTRE)))]])
    on_grid = a(x, grid.t0 + h * np.arange(grid.steps + 1))
    step = ((marks - grid.t0) / h).astype(int).clip(max=grid.steps - 1)
    at_marks = a(x, marks)
    unseen = np.minimum(np.abs(at_marks - on_grid[:, step]), np.abs(at_marks - on_grid[:, step + 1]))
    return bool((unseen > np.ptp(np.hstack([on_grid, at_marks]), axis=1, keepdims=True) / 2).any())


def _excess(fine: Array, coarse: Array) -> float:
    """Both are shaped (times, paths). Pairs that have lost their value are left out."""
    finite = np.isfinite(fine[-1] + coarse[-1]).reshape(-1, 2).all(axis=1).repeat(2)
    if not finite.any():
        return math.inf
    unit = max(np.abs(fine[:, finite]).max(), np.abs(coarse[:, finite]).max())  # lest squares overflow
    if not unit:
        return 0.0
    fine = fine[:, finite] / unit
    error = coarse[:, finite] / unit - fine
    deviation = np.sqrt(((fine[:, ::2] - fine[:, 1::2]) ** 2).mean(axis=1) / 2).max()
    spread = max(deviation, _LEAST_SPREAD * np.abs(fine).mean(axis=1).max())
    bias = np.abs(error.mean(axis=1)) - _SURE * error.std(axis=1) / math.sqrt(finite.sum())
    return float(max(np.sqrt((error**2).mean(axis=1)).max() / _ERROR, bias.max() / _BIAS) / spread)
