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
from litverify._solver.core.source import Track, no_tick
from litverify._solver.methods.names import ADAPTIVE, DEFAULT, checked, suited
from litverify._solver.runs import pilot
from litverify._solver.runs.brownian import stream_of
from litverify._solver.runs.problem import Batch, Pieces, Problem, starts

_TIMES = 512
"""The most times at which the pilot's paths are compared."""
_MAX_STEPS = 10**7
_WORK, _TRIALS = 4e6, 1024
"""The path-steps that an estimate may take, which is about a second; and the most trial paths."""
_HANDFUL, _RULING = 5, 0.8
"""If so few paths make a larger share of the mean square, it has a sampling error of over 35%."""


def strong_error(problem: Problem) -> float | None:
    """(E sup |X_m − X(t_m)|²)^½ over the saved times. None if it cannot be measured."""
    if problem.seed is None or suited(DEFAULT, problem.equation).breaches(problem.equation):
        return None
    if pilot.survey(problem.equation, problem.x0, problem.grid.span).beside:
        return None
    own = min(problem.paths, int(_WORK / problem.grid.total))
    found = _measured(problem, own if own > _TRIALS else None)
    if found.worst > _RULING:
        warn(
            f"Rare paths rule the error: {_HANDFUL} of {found.paths:,} make {found.worst:.0%} of its mean square, "
            f"so other paths may give several times as much. Half of the paths are within {found.median:.1g}."
        )
    return found.error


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


def _measured(problem: Problem, own: int | None = None) -> _Estimate:
    """On trial paths, which do not depend on the run's seed; or on its `own` first paths."""
    paths, grid = own or int(min(max(_WORK / problem.grid.total, 128), _TRIALS)), problem.grid
    seed, x0 = (problem.seed, starts(problem.x0, range(own))) if own else (0, pilot.sample(problem.x0, paths))
    if grid.times is None:
        grid = replace(grid, every=grid.every * -(-grid.saved // _TIMES))
    given = problem.given
    if given is not None:
        given = None if isinstance(given, Pieces) else replace(given, paths=paths, seed=seed)
    trial = replace(problem, x0=x0, grid=grid, paths=paths, seed=seed, given=given)
    pieces = trial.record.pieces if isinstance(trial.record, Pieces) else [trial.record]
    best = next(method for method in ADAPTIVE if method.order >= max(problem.method.order or 0, 2))
    batch, finest = trial.batch(range(paths)), [piece.T / piece.steps for piece in pieces]
    allowance = max(
        2**17, 32 * float(np.quantile(pilot.survey(problem.equation, problem.x0, grid.span).halvings, 0.97))
    )
    fine = replace(
        batch, method=replace(best, allowance=allowance, looseness=1 / 4, longest=max(finest) / 3.99)
    )
    if problem.equation.timed:  # halving holds the coefficients still, so the grid itself must be finer
        pairs = [
            (track, saved, replace(stream_of(piece), steps=4 * piece.steps))
            for (track, saved), piece in zip(batch.legs, pieces, strict=True)
        ]
        batch = replace(batch, legs=[(track._replace(noise=noise), saved) for track, saved, noise in pairs])
        legs = [
            (Track(noise, 4 * track.steps, track.h / 4, track.paths), 4 * saved)
            for track, saved, noise in pairs
        ]
        fine = replace(batch, method=suited(best, problem.equation).allowing(allowance), legs=legs)
    x, exact = _saved(replace(batch, method=batch.method.allowing(allowance))), _saved(fine)
    with np.errstate(all="ignore"):
        gaps = np.nan_to_num(np.abs(x - exact).max(axis=0), nan=math.inf, posinf=math.inf)
        top, size = float(gaps.max()), float(np.median(np.abs(exact).max(axis=0)))
        if not 0 < top < math.inf:
            return _Estimate(top, top, size, paths, top)
    # The shorter steps keep up to an eighth of the error.
    squares, scale = (gaps / top) ** 2, top * 8 / 7
    mean, doubt = float(squares.mean()), float(squares.std()) / math.sqrt(paths)
    worst = (
        float(np.sort(squares)[-_HANDFUL:].sum() / squares.sum()) if top > 1e-10 * size else 0.0
    )  # rounding rules nothing
    error, bound = scale * math.sqrt(mean), scale * math.sqrt(mean + 2 * doubt)
    return _Estimate(error, bound, size, paths, float(np.median(gaps)), worst)


def _saved(batch: Batch) -> Array:
    return np.vstack([values.x.copy() for _, values in batch.march(no_tick)])


def steps_for_tolerance(problem: Problem, tol: float) -> int:
    """Steps whose strong error is below `tol`: over every step or, if there are `times`, over those."""
    method, equation, x0, grid = problem.method, problem.equation, problem.x0, replace(problem.grid, every=1)
    checked(DEFAULT, equation)
    pilot.check_pathwise(equation, x0, grid.span, "give steps in place of tol")
    halvings = pilot.survey(equation, x0, grid.span).halvings
    pilot.check_cost(4 * halvings, 1, 1024)
    steps = 32 if method.halves else pilot.default_steps(method, equation, x0, grid.span) // 4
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
