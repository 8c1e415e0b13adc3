"""The strong error of a run, and the steps that bring it below a tolerance.

Pilot paths take the run's steps beside steps a quarter as long, on the same Brownian paths. The shorter steps go
below the noise's finest, so the error of the integrals counts too.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from litverify._base.errors import LimitError, warn
from litverify._base.inputs import Array
from litverify._solver.core.source import no_tick
from litverify._solver.halving.control import Settings
from litverify._solver.methods.names import ADAPTIVE, DEFAULT, checked
from litverify._solver.runs import pilot
from litverify._solver.runs.problem import Batch, Pieces, Problem, starts
from litverify._solver.runs.steps import check_cost, default_steps

_TIMES = 512
"""The most times at which the pilot's paths are compared."""
_MAX_STEPS = 10**7
_WORK = 4e6
"""The path-steps that an estimate may take, which is about a second."""
_FEWEST_TRIALS = 128
_TRIALS = 1024
"""The trial paths. For errors like a normal law's, the estimate is then right to 6% and to 2%."""
_HANDFUL = 5
_RULING = 0.8
"""If so few paths make a larger share of the mean square, it has a sampling error of over 35%."""
_ALLOWED = 32
"""Times the pilot's halvings, for a path whose steps are a quarter as long."""


def strong_error(problem: Problem) -> float | None:
    """(E sup |X_m − X(t_m)|²)^½ over the saved times. None if it cannot be measured."""
    if problem.seed is None or DEFAULT.breaches(problem.equation):
        return None
    if pilot.survey(problem.equation, problem.x0, problem.grid.span).beside:
        return None
    own = min(problem.paths, int(_WORK / problem.grid.total))
    estimate = _measured(problem, own if own > _TRIALS else None)
    if estimate.worst > _RULING:
        warn(
            f"Rare paths rule the error: {_HANDFUL} of {estimate.paths:,} make {estimate.worst:.0%} of its mean "
            f"square, so other paths may give several times as much. "
            f"Half of the paths are within {estimate.median:.1g}."
        )
    return estimate.error


class _Estimate(NamedTuple):
    error: float
    bound: float
    """Two standard errors above it."""
    size: float
    """Of the paths."""
    paths: int
    median: float
    worst: float = 0.0
    """The share of the mean square that the worst few paths make."""


def _trial(problem: Problem, own: int | None) -> Problem:
    """Trial paths, which do not depend on the run's seed; or its `own` first paths."""
    grid = problem.grid
    if own:
        paths = own
        seed = problem.seed
        x0 = starts(problem.x0, range(own))
    else:
        paths = int(min(max(_WORK / grid.total, _FEWEST_TRIALS), _TRIALS))
        seed = 0
        x0 = pilot.sample(problem.x0, paths)
    if grid.times is None:
        grid = replace(grid, every=grid.every * -(-grid.saved // _TIMES))
    given = problem.given
    if given is not None:
        given = None if isinstance(given, Pieces) else replace(given, paths=paths, seed=seed)
    return replace(problem, x0=x0, grid=grid, paths=paths, seed=seed, given=given)


def _measured(problem: Problem, own: int | None = None) -> _Estimate:
    trial = _trial(problem, own)
    paths = trial.paths
    pieces = trial.record.pieces if isinstance(trial.record, Pieces) else [trial.record]
    finest = max(piece.T / piece.steps for piece in pieces)
    allowance = pilot.survey(problem.equation, problem.x0, problem.grid.span).allowance(_ALLOWED)
    best = next(method for method in ADAPTIVE if method.order >= max(problem.method.order or 0, 2))
    quartering = Settings(looseness=1 / 4, longest=finest / 3.99, allowance=allowance)
    batch = trial.batch(range(paths))
    x = _saved(replace(batch, method=batch.method.allowing(allowance)))
    exact = _saved(replace(batch, method=replace(best, settings=quartering)))
    with np.errstate(all="ignore"):
        gaps = np.nan_to_num(np.abs(x - exact).max(axis=0), nan=math.inf, posinf=math.inf)
        top = float(gaps.max())
        size = float(np.median(np.abs(exact).max(axis=0)))
    if not 0 < top < math.inf:
        return _Estimate(top, top, size, paths, top)
    squares = (gaps / top) ** 2
    mean = float(squares.mean())
    standard_error = float(squares.std()) / math.sqrt(paths)
    scale = top * 8 / 7  # the shorter steps keep up to an eighth of the error
    is_rounding = top <= 1e-10 * size
    worst = 0.0 if is_rounding else float(np.sort(squares)[-_HANDFUL:].sum() / squares.sum())
    bound = scale * math.sqrt(mean + 2 * standard_error)
    return _Estimate(scale * math.sqrt(mean), bound, size, paths, float(np.median(gaps)), worst)


def _saved(batch: Batch) -> Array:
    return np.vstack([values.x.copy() for _, values in batch.march(no_tick)])


def steps_for_tolerance(problem: Problem, tol: float) -> int:
    """Steps whose strong error is below `tol`: over every step or, if there are `times`, over those."""
    method, equation, x0, grid = problem.method, problem.equation, problem.x0, replace(problem.grid, every=1)
    checked(DEFAULT, equation)
    pilot.check_pathwise(equation, x0, grid.span, "give steps in place of tol")
    halvings = pilot.survey(equation, x0, grid.span).halvings
    check_cost(4 * halvings, 1, 1024)
    steps = 32 if method.halves else default_steps(method, equation, x0, grid.span) // 4
    steps, order = max(steps, math.ceil(2 * grid.span * method.stiffness(equation))), method.order or 1
    for _ in range(24):
        prepared = method.prepared(equation, x0[:1], 1, grid.span, steps)
        _, bound, size, *_ = _measured(replace(problem, method=prepared, grid=replace(grid, steps=steps)))
        if bound <= 0.9 * tol:
            return steps
        if tol < 1e-13 * size or equation.analysis.noiseless:
            least = 2 * max(1e-12 * size, bound if equation.analysis.noiseless else 0)
            raise LimitError(f"tol={tol:g} is too near the rounding of x. Use tol={least:.1g} or more.")
        growth = (bound / (0.75 * tol)) ** (1 / order) if math.isfinite(bound) else 4
        # Until the grid's steps are as short as the halved ones, they change nothing.
        wanted = max(steps, float(np.median(halvings)) / 2 if method.halves else 0) * growth
        if wanted > _MAX_STEPS:
            raise LimitError(
                f"tol={tol:g} would take {method.name} about {wanted:.1g} steps, above the limit of "
                f"{_MAX_STEPS:.0e} for a tolerance. With steps={steps} the error is about {bound:.1g}."
            )
        steps = math.ceil(wanted)
    raise LimitError(f"tol={tol:g} was not reached: with steps={steps} the error is still about {bound:.1g}.")
