"""`problems`, `starts` and `grids` give what their docstrings say."""

import math

import numpy as np
import pytest
from common import SEED
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st

import litverify as lv
from litverify.strategies import grids, problems, starts

LINE = (-math.inf, math.inf)
DIGITS = 1e-11
"""Zeros have twelve digits."""


def shrunk(strategy, condition=lambda _: True):
    chosen = settings(max_examples=500, derandomize=True, phases=[Phase.generate, Phase.shrink])
    return find(strategy, condition, settings=chosen)


def test_problems_shrink_to_brownian_motion_from_0():
    problem = shrunk(problems())
    assert repr(problem.sde) == "SDE('0', '1', domain=(-inf, inf))"
    assert problem.run == {"x0": 0, "t0": 0, "T": 1}


def test_a_problem_keeps_only_what_its_failure_needs():
    problem = shrunk(problems(), lambda problem: problem.domain == "half-line" and problem.frame.origin != 0)
    assert repr(problem.sde) == "SDE('0', '(x - 1)', domain=(1.0, inf))"


def test_starts_and_grids_shrink_to_round_numbers():
    assert shrunk(starts(lv.SDE("-x", "1", LINE))) == 0
    assert shrunk(starts(lv.SDE("x", "x", (0, math.inf)))) == 1
    assert shrunk(grids()) == {"T": 0.2, "dt": 0.1}


@given(problems())
def test_the_paths_of_a_problem_stay_inside(problem):
    found, (a, b) = lv.solve(problem.sde, steps=4, paths=8, seed=SEED, **problem.run), problem.sde.domain
    assert ((a < found.x) & (found.x < b)).all()
    assert np.isinf(found.hit_time).all()


ZEROS = {
    "the line": (lv.SDE("x - x^3", "1 + (x - 0.123)^2", LINE), [-1, 0, 1, -(3**-0.5), 3**-0.5, 0.123]),
    "a half-line": (lv.SDE("x(e - x)", "x/(3 + x^2)", (0, math.inf)), [math.e, math.e / 2, 3**0.5]),
    "an interval": (lv.SDE("x(7e-6 - 3x)", "x(7e-6 - x)", (0, 7e-6)), [7e-6 / 3, 7e-6 / 6, 3.5e-6]),
}
"""Each equation, with all the zeros of f, f' and g' in its domain."""


@pytest.mark.parametrize("name", ZEROS)
def test_a_start_is_inside_and_is_round_or_a_zero_and_every_zero_is_offered(name):
    (sde, zeros), drawn = ZEROS[name], set()
    ends = [end for end in sde.domain if math.isfinite(end)] or [0]

    @given(st.lists(starts(sde), min_size=40, max_size=40))
    def collect(some):
        drawn.update(some)

    def is_round(x):
        distances = (abs(x - end) for end in ends)
        return any(math.isclose(d, float(f"{d:.0e}"), rel_tol=1e-8) for d in distances)  # x − end rounds

    collect()
    assert all(sde.domain[0] < x < sde.domain[1] for x in drawn)
    assert all(is_round(x) or np.isclose(x, zeros, DIGITS, 0).any() for x in drawn)
    for zero in zeros:
        shrunk(starts(sde), lambda x, zero=zero: math.isclose(x, zero, rel_tol=DIGITS))


@given(st.sampled_from([0.1, 0.3, 0.025, 1, 7e-6, 365, 1e6]), st.data())
def test_no_step_of_a_grid_is_too_long_or_under_a_thousandth_of_that(longest, data):
    grid = data.draw(grids(longest))
    if "t" in grid:
        assert (list(grid), grid["t"][0]) == (["t"], 0)
        steps = np.diff(grid["t"])
    else:
        assert set(grid) == {"T", "dt"}
        whole = math.ceil(grid["T"] / grid["dt"] - DIGITS) - 1
        steps = np.array([grid["dt"], grid["T"] - whole * grid["dt"]])
    assert longest / 1000 * (1 - DIGITS) <= steps.min() <= steps.max() <= longest * (1 + DIGITS)


def test_grids_may_be_uneven_or_have_a_dt_that_does_not_divide_T():
    assert shrunk(grids(), lambda grid: "t" in grid and np.ptp(np.diff(grid["t"])) > DIGITS)
    assert shrunk(grids(), lambda grid: "T" in grid and abs(math.remainder(grid["T"], grid["dt"])) > DIGITS)
