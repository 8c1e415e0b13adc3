"""The arguments that `solve` and `ensemble` share, checked and completed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from litverify._base.errors import InputError, warn
from litverify._base.inputs import positive, reals, shown, whole
from litverify._solver.ends.fates import RARE, check_reached
from litverify._solver.equation.far_trouble import clear_of_trouble, is_new_end, refuse_passing
from litverify._solver.equation.sde import equation_of
from litverify._solver.methods.scheme import choose, method_of
from litverify._solver.runs import pilot
from litverify._solver.runs.brownian import MAX_STEPS, Brownian, check_seed, stream_of
from litverify._solver.runs.given import Given
from litverify._solver.runs.grid import Grid
from litverify._solver.runs.problem import Pieces, Problem, check_start
from litverify._solver.runs.steps import check_cost, check_length, default_steps
from litverify._solver.runs.tolerance import to_tolerance

_ALLOWED = 8
"""A path may take this many times the halvings that the pilot's have needed."""
_SURE_HITS = 4
"""If paths reached an end only rarely, so many of the pilot's would with a chance under 1e-6."""


def problem_of(
    sde: Any,
    x0: Any,
    grid: Grid,
    steps: Any,
    dt: Any,
    tol: Any,
    method: Any,
    paths: Any,
    seed: Any,
    noise: Any,
) -> Problem:
    """The problem that these arguments pose, on a grid whose steps are still to be set."""
    equation = equation_of(sde).over(grid.t0, grid.T)
    named = {"steps": steps, "dt": dt, "tol": tol}
    if len(given := [f"{name}={shown(value)}" for name, value in named.items() if value is not None]) > 1:
        raise InputError(f"Give {given[0]} or {given[1]}, not both.")
    if not isinstance(noise, Brownian | Pieces | Mapping | None):
        raise InputError(f"noise={shown(noise)} must be a Brownian, or a dict such as {{(1,): increments}}.")
    if noise is not None and tol is not None:
        raise InputError(f"tol={shown(tol)} picks the steps and their noise, so leave noise out.")
    source = Given(noise) if isinstance(noise, Mapping) else noise
    if dt is not None:
        steps = grid.steps_for(dt)
    elif steps is None and isinstance(source, Brownian | Given):
        steps = source.steps
    if steps is not None:
        grid = replace(grid, steps=whole("steps", steps, most=MAX_STEPS))
    if method is None or method_of(method).halves:
        equation = clear_of_trouble(equation, reals("x0", x0), grid.span)
    x0, paths = check_start(equation, x0, paths, source.paths if source else 1, on_end=True)
    chosen = choose(method, equation, source.values if isinstance(source, Given) else None)
    if equation.timed and chosen.transformed and not isinstance(source, Brownian | Given):
        grid = replace(grid, breaks=tuple((equation.forcing.breaks - grid.t0).tolist()))
    if source:
        grid = _fitted_to(source, grid, paths, seed)
    if chosen.transformed and not chosen.halves and not equation.chart.contains(x0).all():
        raise InputError(
            f"x0 must lie strictly inside domain={equation.chart} for {chosen.name}. Use the default method."
        )
    seed = None if isinstance(source, Given) else source.seed if source else check_seed(seed)
    problem = Problem(equation, chosen, x0, grid, paths, seed, noise)
    if tol is not None:
        chosen, steps = to_tolerance(problem, positive("tol", tol), any_order=method is None)
        grid = replace(grid, steps=steps)
    elif steps is None and source is None:
        grid = replace(grid, steps=default_steps(chosen, equation, x0, grid.span))
    return replace(problem, method=chosen.prepared(equation, x0, paths, grid.span, grid.steps), grid=grid)


def surveyed(problem: Problem) -> tuple[Problem, int]:
    """The problem, once its steps are known to be short enough and not too many; and about how many a path takes."""
    method = problem.method
    equation = problem.equation
    steps = problem.grid.total
    setting = equation, problem.x0, problem.grid.span
    can_halve = all(noise.stream for noise in problem.noises)
    if method.halves and can_halve:
        survey = pilot.survey(*setting)
        _check_ends(problem, survey.hits)
    else:
        survey = pilot.Survey(problem.x0[None], np.zeros(1))
        advice = ", or the default method" + ("" if can_halve else " with a Brownian as noise")
        check_length(method, *setting, steps, advice)
    if not method.transformed and method.built_in and any(equation.declared):
        warn(f"{method.name} takes no notice of ends={equation.declared}. The default method does.")
    check_cost(survey.halvings, steps, problem.paths)
    allowed = method.allowing(survey.allowance(_ALLOWED))
    return replace(problem, method=allowed), max(steps, int(survey.halvings.mean()))


def _check_ends(problem: Problem, hits: Any) -> None:
    """Refuse before a long run what the pilot shows would be refused after it."""
    for side in (0, 1):
        how_many = f"{hits[side]} of {pilot.PATHS} trial paths"
        if hits[side] and is_new_end(problem.equation, side):
            refuse_passing(problem.equation, side, how_many)
        if hits[side] >= _SURE_HITS and problem.paths >= 1 / RARE and not problem.absorbing[side]:
            check_reached(problem.equation.analysis, side, 1, how_many)


def _fitted_to(noise: Brownian | Pieces | Given, grid: Grid, paths: int, seed: Any) -> Grid:
    """The grid, if this noise can serve it."""
    if paths != noise.paths:
        raise InputError(f"There are {paths} paths, but noise holds {noise.paths}.")
    if not isinstance(noise, Given) and seed is not None and seed != noise.seed:
        raise InputError(f"seed={shown(seed)} would be ignored: noise has its own, {noise.seed}.")
    if isinstance(noise, Pieces):
        grid = replace(grid, steps=grid.steps if grid.steps > 1 else noise.grid.steps)
        if [leg[:2] for leg in grid.legs] != [leg[:2] for leg in noise.grid.legs]:
            raise InputError("noise is from a run with other times or steps, and serves only those.")
        return grid
    if isinstance(noise, Brownian):
        stream_of(noise).check_grid(grid.steps)
        duration = noise.T
    elif grid.steps != noise.steps:
        raise InputError(f"There are {grid.steps} steps, but the integrals in noise hold {noise.steps}.")
    else:
        duration = float(noise.values[0,].flat[0]) * grid.steps if (0,) in noise.values else grid.span
    if abs(duration - grid.span) > 1e-12 * duration + grid.rounding:
        raise InputError(f"noise spans a time of {duration:.15g}, but T − t0 = {grid.span:.15g}.")
    if grid.times is not None and [leg.steps for leg in grid.legs] != [grid.steps]:
        raise InputError(
            f"With noise, times must be whole steps of {grid.span / grid.steps:g} after t0. Give a seed in its place."
        )
    return grid
