"""`solve` as people call it: grids, starts, seeds, noise and bad input."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from common import SEED
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import litverify as lv

SIS, AC = lv.models.sis(1), lv.models.allen_cahn(1)


@pytest.mark.parametrize(
    ("t0", "T", "dt", "steps"),
    [
        (0, 1, 1e-4, 10_000),
        (0, 2.3, 0.01, 230),
        (0, 1, np.float32(0.02), 50),
        (0, 1, 0.03, 34),
        (0, 1, 5, 1),
        (4096, 4096.1, 1e-4, 1000),
    ],
)
def test_dt_gives_the_fewest_equal_steps_that_end_exactly_at_T(t0, T, dt, steps):
    t = lv.solve(SIS, 0.5, T, dt=dt, t0=t0, seed=0).t
    assert (t.size, t[0], t[-1]) == (steps + 1, t0, T)
    assert_allclose(np.diff(t), (T - t0) / steps, rtol=1e-8)


@pytest.mark.parametrize(("t0", "T", "dt"), [(0.5, 1, 0.005), (4096, 4096.01, 1e-4)])
def test_increments_are_independent_with_variance_dt_from_any_t0(t0, T, dt):
    """Each of the two statistics has a false-alarm rate of 1e-6."""
    x = lv.solve(lv.SDE(0, 1, (-1e9, 1e9)), 0, T, dt=dt, t0=t0, method="em", paths=500, seed=SEED).x
    z = np.diff(x) / np.sqrt(dt)
    assert 5e-7 < stats.chi2.cdf((z**2).sum(), z.size) < 1 - 5e-7
    assert abs((z[:, 1:] * z[:, :-1]).sum()) / np.sqrt(z[:, 1:].size) < stats.norm.isf(5e-7)


@pytest.mark.parametrize(
    "x0",
    [
        0,
        [0, 0, 0],
        np.float32(0),
        np.zeros(3, np.float32),
        pd.Series([0, 0, 0], index=[7, 8, 9]),
        pd.DataFrame({"a": [0.0] * 3}),
    ],
    ids=range(6),
)
def test_x0_of_any_numeric_kind_is_float64(x0):
    assert_array_equal(lv.solve(AC, x0, 1, 8, paths=3, seed=1).x, lv.solve(AC, 0.0, 1, 8, paths=3, seed=1).x)


def test_ten_copies_of_a_start_give_ten_different_paths():
    x = lv.solve(SIS, [0.1] * 10, 1, 8, seed=0).x
    assert set(x[:, 0]) == {0.1}
    assert len(set(x[:, -1])) == 10


@pytest.mark.parametrize("method", ["lit1.5", "lit2", "lit4", "em", "sem"])
def test_a_path_is_the_same_to_the_bit_for_any_paths_and_threads(method):
    runs = [
        lv.solve(AC, 0.2, 1, 40, method, paths, 3, threads=threads).x
        for paths, threads in ((8, 1), (1000, 1), (1000, 3))
    ]
    assert_array_equal(runs[0][7], runs[1][7])
    assert_array_equal(runs[1], runs[2])


def test_seeds_share_no_path_and_a_fresh_seed_is_recorded():
    first, second, fresh, other = (
        lv.solve(SIS, 0.5, 1, 4, paths=500, seed=seed) for seed in (0, 1, None, None)
    )
    assert not set(first.x[:, -1]) & set(second.x[:, -1])
    assert fresh.seed != other.seed
    assert_array_equal(lv.solve(SIS, 0.5, 1, 4, paths=500, seed=fresh.noise.seed).x, fresh.x)


@pytest.mark.parametrize(
    ("method", "order"), [("lem", 1), ("lit1.5", 1.5), ("lit2", 2), ("lit3", 3), ("te", 0.5)]
)
def test_a_runs_noise_or_its_integrals_give_the_same_paths(method, order):
    run = lv.solve(AC, 0.3, 1, 24, method, paths=9, seed=5)
    for noise in (run.noise, run.noise.integrals(24, order)):
        assert_array_equal(lv.solve(AC, 0.3, 1, 24, method, noise=noise).x, run.x)


@pytest.mark.parametrize("every", [1, 3, 7, 20, 99])
def test_save_every_keeps_the_start_each_nth_step_and_the_end(every):
    full, some = (lv.solve(AC, 0.3, 1, 20, paths=5000, seed=0, save_every=n) for n in (1, every))
    kept = [*range(0, 20, every), 20]
    assert_array_equal(some.x, full.x[:, kept])
    assert_allclose(some.t, full.t[kept], rtol=1e-15)


@pytest.mark.parametrize(
    ("method", "paths", "steps"), [("lem", 3, 40_000), ("lit2", 777, 100), ("lit3", 5000, 20)]
)
def test_saving_few_times_changes_no_bit(method, paths, steps):
    """Long stretches between saved times take a fused kernel. λ = 9 leaves the first table on the way."""
    sde, noise = lv.models.allen_cahn(9), lv.Brownian(1, 2 * steps, paths, 5)
    few, full = (lv.solve(sde, 0.2, 1, steps, method, noise=noise, save_every=n).y for n in (steps - 1, 1))
    np.testing.assert_array_equal(few, full[:, [0, -2, -1]])


def test_memory_follows_what_is_saved():
    def peak(steps):
        tracemalloc.start()
        lv.solve(AC, 0, 1, steps, "lit1.5", paths=100, seed=0, save_every=steps, threads=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1000)
    assert peak(100_000) < 1.5 * peak(1000)


@pytest.mark.parametrize("method", ["lem", "lit1.5", "lit2", "lit4"])
@pytest.mark.parametrize(
    ("sde", "x0", "T", "steps"),
    [
        (lv.models.allen_cahn(40), 0.9, 1, 50),
        (lv.models.nagumo(4), 0.5, 1e4, 1),
        (lv.models.sis(40), 1e-300, 1, 10),
        (lv.models.sis(1), 5e-324, 1e4, 3),
        (lv.models.sis(1e-8), 1 - 1e-16, 1, 3),
        (lv.SDE("x^3(1 - x)", "x^3(1 - x)", (0, 1)), 1e-300, 1, 4),
    ],
)
def test_every_value_is_strictly_inside(sde, x0, T, steps, method):
    found = lv.solve(sde, x0, T, steps, method, paths=200, seed=SEED)
    assert ((found.x > sde.domain[0]) & (found.x < sde.domain[1])).all()
    assert (found.x[:, 0] == x0).all()
    assert (np.minimum(*found.distance) > 0).all()


def test_the_distance_keeps_its_precision_where_x_has_rounded_to_the_end():
    found = lv.solve(lv.models.allen_cahn(5), 0.9, 1, 50, paths=50, seed=0)
    assert (found.x == np.nextafter(1, 0)).any()
    assert_allclose(found.distance[1], 2 / (1 + np.exp(10 * found.y)), rtol=1e-12)


def test_the_comparison_schemes_are_the_papers():
    sde, x, h, dB = lv.models.allen_cahn(2), 0.4, 0.05, np.array([[0.7], [-2.5]])
    f, g = x - x**3, 2 * (1 - x**2)
    em, te, sem = (
        lv.solve(sde, x, 9 * h, 9, name, noise={(1,): dB * np.eye(1, 9)}).x[:, 1:2]
        for name in ("em", "te", "sem")
    )
    assert_allclose(em, x + f * h + g * dB, rtol=1e-14)
    assert_allclose(te, x + (f * h + g * dB) / (1 + (abs(f) + g**2) / 3), rtol=1e-14)
    assert_allclose(sem - h * (sem - sem**3), x + g * dB, rtol=1e-13)


def test_a_step_function_gets_whichever_integrals_it_asks_for():
    noise = lv.Brownian(1, 8, 3, seed=0)
    found = lv.solve(AC, 0, 1, 4, lambda sde, x, dt, I: x + I[1, 0, 1] + I[1, 1] + I[0, 0], noise=noise)
    I = noise.integrals(4)
    assert_allclose(np.diff(found.x), I[1, 0, 1] + I[1, 1] + I[0, 0], atol=1e-15)


def test_an_integral_that_is_first_read_late_is_on_the_same_path_and_restarts_nothing():
    calls, noise = [], lv.Brownian(1, 8, 3, seed=0)

    def step(sde, x, dt, I):
        calls.append(x[0])
        return x + 1 + (I[1, 1, 0] if x[0] > 1.5 else 0)

    found = lv.solve(AC, 0, 1, 4, step, noise=noise)
    assert_allclose(np.diff(found.x)[:, 2:], 1 + noise.integrals(4)[1, 1, 0][:, 2:], rtol=1e-14)
    assert np.round(calls).tolist() == [0, 1, 0, 1, 2, 3]  # a trial of two steps, and the run
    with pytest.warns(RuntimeWarning, match=r"first asked for I_\(1,1,0\) after the run began"):
        lv.solve(AC, 0, 1, 4, step, seed=0)


def test_lost_paths_are_not_silent():
    with pytest.warns(RuntimeWarning, match=r"em reached inf or NaN on \d+ of 50 paths"):
        lv.solve(lv.models.allen_cahn(9), 0, 1, 20, "em", paths=50, seed=0)


def test_progress_runs_to_one():
    shares = []
    lv.solve(AC, 0, 1, 100, paths=5000, seed=0, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x0": 1}, r"x0=1.0 must lie strictly inside domain=\(0, 1\)"),
        ({"x0": [0.5, np.nan]}, r"x0\[1\]=nan"),
        ({"x0": "0,5"}, "decimals with a point"),
        ({"x0": [0.1, 0.2], "paths": 3}, "2 values, but there are 3 paths"),
        ({"T": -1}, "must be after t0"),
        ({"T": np.inf}, "must be finite"),
        ({"steps": 2.5}, "whole number"),
        ({"steps": 0}, "at least 1"),
        ({"T": None}, "Give the last time T"),
        ({"dt": 0.1}, "not both"),
        ({"steps": 10**6, "paths": 10**6}, "1e\\+12 values, above the limit"),
        ({"seed": -1}, "seed=-1"),
        ({"threads": 0}, "threads=0"),
        ({"method": "lit1,5"}, "Did you mean 'lit1.5'"),
        ({"method": "lit1.7"}, "must be one of 0.5, 1, 1.5"),
        ({"method": "lit4.5"}, "above 4, the highest order supported"),
        ({"method": lambda sde, x, dt, I: None}, "returned None"),
        ({"method": "lit1.5", "noise": {(1,): np.zeros((2, 4))}}, r"lacks I_\(1,0\)"),
        ({"noise": lv.Brownian(1, 6, seed=0)}, "does not divide"),
        ({"noise": lv.Brownian(2, 8, seed=0)}, "spans a time of 2"),
        ({"noise": lv.Brownian(2, 8, seed=0).integrals(4)}, "spans a time of 2"),
        ({"noise": {(1,): [0, 0, np.nan, 0]}}, "holds nan"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(lv.InputError, match=message):
        lv.solve(SIS, **{"x0": 0.5, "T": 1, "steps": 4} | change)


def test_a_new_equation_compiles_nothing_and_loads_no_plotting_or_test_library():
    code = """
import sys, litverify as lv
from numba.core import event
with event.install_recorder("numba:compile") as record:
    lv.solve(lv.SDE("x(1 - x)(0.123 - x)", "x^2(1 - x) + x(1 - x)", (0, 1)), 0.5, 1, 8, paths=4)
print(len(record.buffer), {"matplotlib", "jinja2", "pytest", "hypothesis", "sympy"} & set(sys.modules))
"""
    lv.solve(SIS, 0.5, 1, 8, paths=4, seed=0)
    # -P: the package under test, not a copy in the current folder with a cache of its own
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True).split() == ["0", "set()"]
