"""The steps that bring a run's strong error below a tolerance, and the order at which that costs least."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from litverify._base.errors import LimitError
from litverify._solver.methods.method import Method
from litverify._solver.methods.names import ADAPTIVE, DEFAULT, checked
from litverify._solver.runs import pilot
from litverify._solver.runs.accuracy import TRIALS, Estimate, measured
from litverify._solver.runs.noise_resolution import noise_cost
from litverify._solver.runs.problem import Problem
from litverify._solver.runs.steps import check_cost, default_steps

_FIRST_STEPS = 32
"""Those that a method which halves its steps tries first."""
_MAX_STEPS = 10**7
"""Measuring the error on more would take minutes."""
_TRIES = 24
"""Two or three settle it where the order holds. The rest are for an error that falls more slowly."""
_ENOUGH = 0.9
_AIM = 0.8
"""The error's bound must be under the first share of the tolerance. A try aims at the second, to be the last."""
_ROUNDING = 1e-13
"""No tolerance can be met that is below this share of x."""
_REAL_GAIN = 1.5
"""A higher order is trusted only if it divides the error by this on the same steps. On a rough equation it does not."""
_TERM_COST = 1.0
"""Roughly the nanoseconds that each integral adds to a step, beside those of drawing it."""


@dataclass(frozen=True)
class _Request:
    """Equal ones share their search. `key` holds all of the problem that bears on it."""

    key: tuple[object, ...]
    tol: float
    any_order: bool
    problem: Problem = field(compare=False)


def to_tolerance(problem: Problem, tol: float, any_order: bool) -> tuple[Method, int]:
    """A method and steps whose strong error is below `tol`: over every step or, if there are `times`, over those.

    The method is the problem's own unless `any_order` is allowed.
    """
    grid = replace(problem.grid, every=1)
    x0 = problem.x0 if problem.x0.size <= TRIALS else pilot.sample(problem.x0, TRIALS)
    times = None if grid.times is None else grid.times.tobytes()
    key = problem.equation, problem.method, x0.tobytes(), grid.t0, grid.T, times
    request = _Request(key, tol, any_order, replace(problem, x0=x0, grid=grid))
    return _remembered(request) if problem.method.built_in else _search(request)


def _search(request: _Request) -> tuple[Method, int]:
    problem = request.problem
    equation = problem.equation
    T = problem.grid.span
    checked(DEFAULT, equation)
    pilot.check_pathwise(equation, problem.x0, T, "give steps in place of tol")
    halvings = pilot.survey(equation, problem.x0, T).halvings
    check_cost(4 * halvings, 1, TRIALS)  # the errors are measured against steps a quarter as long
    method = problem.method
    steps = _FIRST_STEPS if method.halves else default_steps(method, equation, problem.x0, T) // 4
    steps = max(steps, math.ceil(2 * T * method.stiffness(equation)))
    # Until the grid's steps are about as short as the halved ones, they change nothing.
    effective = float(np.median(halvings)) / 2 if method.halves else 0.0

    for attempt in range(_TRIES):
        estimate = _estimate(problem, method, steps)
        if estimate.bound <= _ENOUGH * request.tol:
            return method, steps
        _check_rounding(problem, estimate, request.tol)
        wanted = max(steps, effective) * _growth(method, estimate, request.tol)
        if attempt == 0 and request.any_order and not equation.timed:
            method, wanted = _cheapest(problem, wanted, request.tol, max(steps, math.ceil(2 * effective)))
        if wanted > _MAX_STEPS:
            raise LimitError(
                f"tol={request.tol:g} would take {method.name} about {wanted:.1g} steps, above the limit of "
                f"{_MAX_STEPS:.0e} for a tolerance. With steps={steps} the error is about {estimate.bound:.1g}."
            )
        steps = math.ceil(wanted)
    raise LimitError(
        f"tol={request.tol:g} was not reached: with steps={steps} the error is still about {estimate.bound:.1g}."
    )


_remembered = lru_cache(maxsize=32)(_search)


def _estimate(problem: Problem, method: Method, steps: int) -> Estimate:
    prepared = method.prepared(problem.equation, problem.x0[:1], 1, problem.grid.span, steps)
    return measured(replace(problem, method=prepared, grid=replace(problem.grid, steps=steps)))


def _growth(method: Method, estimate: Estimate, tol: float) -> float:
    """The factor on the steps that should meet the tolerance, if the error falls at the method's order."""
    if not math.isfinite(estimate.bound):
        return 4.0
    return float((estimate.bound / (_AIM * tol)) ** (1 / (method.order or 1)))


def _check_rounding(problem: Problem, estimate: Estimate, tol: float) -> None:
    """With no noise, more steps change nothing."""
    noiseless = problem.equation.analysis.noiseless
    if tol < _ROUNDING * estimate.size or noiseless:
        least = 2 * max(10 * _ROUNDING * estimate.size, estimate.bound if noiseless else 0)
        raise LimitError(f"tol={tol:g} is too near the rounding of x. Use tol={least:.1g} or more.")


def _cheapest(problem: Problem, wanted: float, tol: float, fewest: int) -> tuple[Method, float]:
    """From the problem's method, which wants this many steps, go up in order while the cost falls.

    Each order's steps are foretold from its error on one grid, on which few steps are halved.
    """
    equation = problem.equation
    T = problem.grid.span

    def cost(method: Method, steps: float) -> float:
        count = math.ceil(min(steps, _MAX_STEPS))
        return steps * (noise_cost(method, equation, T, count) + _TERM_COST * len(method.words))

    grid = max(fewest, 2 * _FIRST_STEPS)
    best = problem.method
    if wanted <= grid:
        return best, wanted
    below = _estimate(problem, best, grid)
    wanted = grid * _growth(best, below, tol)
    for method in (method for method in ADAPTIVE if method.order > (best.order or 0)):
        try:
            estimate = _estimate(problem, method, grid)
        except LimitError:  # its coefficients overflow, or its noise is too dear
            break
        steps = max(grid * _growth(method, estimate, tol), fewest)
        if estimate.bound * _REAL_GAIN > below.bound or not cost(method, steps) < cost(best, wanted):
            break
        best = method
        wanted = steps
        below = estimate
    return best, wanted
