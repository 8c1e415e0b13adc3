"""The strong error of a run.

Pilot paths take the run's steps beside steps a quarter as long, on the same Brownian paths. The shorter steps go
below the noise's finest, so the error of the integrals counts too.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from litverify._base.errors import warn
from litverify._base.inputs import Array
from litverify._solver.core.source import no_tick
from litverify._solver.halving.control import Settings
from litverify._solver.methods.names import ADAPTIVE, DEFAULT
from litverify._solver.runs import pilot
from litverify._solver.runs.problem import Batch, Pieces, Problem, starts

_TIMES = 512
"""The most times at which the pilot's paths are compared."""
_WORK = 4e6
"""The path-steps that an estimate may take, which is about a second."""
_FEWEST_TRIALS = 128
TRIALS = 1024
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
    estimate = measured(problem, own if own > TRIALS else None)
    if estimate.worst > _RULING:
        warn(
            f"Rare paths rule the error: {_HANDFUL} of {estimate.paths:,} make {estimate.worst:.0%} of its mean "
            f"square, so other paths may give several times as much. "
            f"Half of the paths are within {estimate.median:.1g}."
        )
    return estimate.error


class Estimate(NamedTuple):
    """Of the strong error."""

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
        paths = int(min(max(_WORK / grid.total, _FEWEST_TRIALS), TRIALS))
        seed = 0
        x0 = pilot.sample(problem.x0, paths)
    if grid.times is None:
        grid = replace(grid, every=grid.every * -(-grid.saved // _TIMES))
    given = problem.given
    if given is not None:
        given = None if isinstance(given, Pieces) else replace(given, paths=paths, seed=seed)
    return replace(problem, x0=x0, grid=grid, paths=paths, seed=seed, given=given)


def measured(problem: Problem, own: int | None = None) -> Estimate:
    """On trial paths, or on this many of the run's `own`."""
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
        return Estimate(top, top, size, paths, top)
    squares = (gaps / top) ** 2
    mean = float(squares.mean())
    standard_error = float(squares.std()) / math.sqrt(paths)
    scale = top * 8 / 7  # the shorter steps keep up to an eighth of the error
    is_rounding = top <= 1e-10 * size
    worst = 0.0 if is_rounding else float(np.sort(squares)[-_HANDFUL:].sum() / squares.sum())
    bound = scale * math.sqrt(mean + 2 * standard_error)
    return Estimate(scale * math.sqrt(mean), bound, size, paths, float(np.median(gaps)), worst)


def _saved(batch: Batch) -> Array:
    return np.vstack([values.x.copy() for _, values in batch.march(no_tick)])
