"""`verify_solver` on code as most people write it: with its equation built in, and its own habits."""
# ruff: noqa: E501

import math
import re
from functools import partial

import numba
import numpy as np
import pytest
from common import SEED, slow, some
from known_paths import BROKEN, GBM, HALF, HESTON, LANGEVIN, LINE, OU, RIGHT, Run, gbm_milstein

import litverify as lv

pytestmark = pytest.mark.litverify("The verifier")
verify = partial(lv.verify_solver, seed=SEED)


def said(result):
    return " ".join(str(result).split())


def solver_of(run, calls=None):
    """One that takes many paths or, if its calls are counted, one path."""

    def many(x0, t, paths, rng):
        return run._replace(x0=x0, t=t).paths(rng, paths)[0]

    def one(x0, t, rng):
        calls.append(0)
        return many(x0, t, 1, rng)[0]

    return many if calls is None else one


CASES = {
    "BAOAB": (RIGHT["BAOAB"], {"order": 1}, "PASS"),
    "another root": (RIGHT["Heston by another root"]._replace(x0=(1, 0.3)), {"order": 0.5, "T": 0.25}, "PASS.*any square root"),
    "exact": (RIGHT["exact, on an uneven grid"], {"order": 1}, "PASS"),
    "past Feller's condition": (RIGHT["Heston past Feller's condition"], {"order": 0.5}, "PASS.*reach an end.*Not tested.*at an end"),
    "a weak order of a system": (RIGHT["a split step"], {"weak_order": 1}, "PASS.*without their noise"),
    "a transposed factor": (BROKEN["a transposed factor"][0], {"order": 0.5}, "FAIL.*transposed Cholesky"),
    "twice the friction": (BROKEN["twice the friction"][0], {"order": 1}, r"FAIL.*I_\(0\) is.*component v"),
    "noise in the position": (BROKEN["noise in the position"][0], {"order": 1}, "FAIL.*x has no noise"),
    "a frozen time": (BROKEN["a frozen time"][0], {"order": 0.5}, "FAIL.*stay at their first time"),
    "stuck at 0": (BROKEN["stuck at 0"][0], {"weak_order": 1}, "FAIL.*never leave"),
    "Euler for Milstein": (RIGHT["Heston"]._replace(x0=(1, 0.3)), {"order": 1, "T": 0.25}, r"FAIL.*I_\(1,1\) is"),
}  # fmt: skip


@pytest.mark.parametrize("name", some(CASES, "BAOAB", "a transposed factor", "stuck at 0"))
def test_code_with_its_equation_built_in_gets_its_verdict(name):
    run, claim, expected = CASES[name]
    result = verify(solver_of(run), run.sde, x0=run.x0, **claim)
    assert re.search(expected, said(result)), result


@slow
@pytest.mark.parametrize("name", CASES)
def test_a_solver_of_one_path_gets_the_same_verdict_in_5000_calls(name):
    (run, claim, expected), calls = CASES[name], []
    assert verify(solver_of(run, calls), run.sde, x0=run.x0, **claim).verdict == expected[:4].lower()
    assert len(calls) <= 5000


@pytest.mark.parametrize(("order", "verdict"), [(1, "pass"), pytest.param(2, "fail", marks=slow)])
@pytest.mark.parametrize("sde", [lv.SDE("sin(t) - x", "0.6", LINE), pytest.param(None, marks=slow)])
def test_so_does_one_that_takes_f_and_g(sde, order, verdict):
    calls = []

    def milstein(f, g, dg, x0, t, rng):
        calls.append(0)
        x = [x0]
        for s, h, w in zip(
            t.tolist(), np.diff(t).tolist(), rng.normal(0, np.sqrt(np.diff(t))).tolist(), strict=False
        ):
            x.append(x[-1] + f(x[-1], s) * h + g(x[-1], s) * (w + dg(x[-1], s) * (w * w - h) / 2))
        return x

    assert verify(milstein, sde, order).verdict == verdict
    assert len(calls) <= 5000


def gbm(x0, dt, steps, paths, rng, tie=lambda z: z, factor=1.0):
    w = tie(rng.standard_normal((paths, steps))) * dt**0.5
    return x0 * np.c_[np.ones(paths), gbm_milstein(factor)(1, 0, dt, w).cumprod(axis=1)]


@pytest.mark.parametrize(
    ("tie", "name"),
    [
        (lambda z: (z - z.mean(0)) / z.std(0), "moment matching"),
        pytest.param(lambda z: z - z.mean(0), "moment matching", marks=slow),
        (lambda z: np.r_[z[: len(z) // 2], -z[: len(z) // 2]], "antithetic pairs"),
    ],
)
def test_paths_may_be_tied_and_come_in_the_number_that_was_given(tie, name):
    counts = set()

    def run(x0, dt, steps, paths, rng, factor=1.0):
        counts.add(paths)
        return gbm(x0, dt, steps, paths, rng, tie, factor)

    result = verify(run, GBM, 1, paths=300)
    assert (result.verdict, name in said(result), max(counts)) == ("pass", True, 300)
    assert list(verify(partial(run, factor=0.98), GBM, 1).wrong_terms) == [(1, 1)]
    assert not any(count % 2 for count in counts)


@slow
@pytest.mark.parametrize(("kappa", "verdict"), [(2, "pass"), (3, "fail")])
@pytest.mark.parametrize("sigma", [0.5, pytest.param(3, marks=slow)])
def test_an_exact_sampler_of_cir_has_weak_order_1(sigma, kappa, verdict):
    def exact(x0, dt, steps, paths, rng):
        scale, x = -(sigma**2) * math.expm1(-kappa * dt) / (4 * kappa), [np.full(paths, x0)]
        for _ in range(steps):
            x.append(
                scale * rng.noncentral_chisquare(4 * kappa / sigma**2, x[-1] * math.exp(-kappa * dt) / scale)
            )
        return np.transpose(x)

    result = verify(exact, lv.SDE("2(1 - x)", f"{sigma}sqrt(x)", HALF), x0=0.1, weak_order=1)
    assert result.verdict == verdict


@slow
def test_a_root_that_changes_with_the_state_is_the_same_model_and_so_are_more_noises_than_states():
    def step(x, t, h, w, size=1.0):
        """dX = −X dt + dB₁ + X dB₂ and dY = dB₂, by Cholesky's factor."""
        length = np.hypot(1, x[0])
        return x[0] - x[0] * h + length * w[0], x[1] + size * (x[0] * w[0] + w[1]) / length

    two = lv.System(["-x", "0"], [[1, "x"], [0, 1]], state=["x", "y"])
    three = lv.System(["-x", "0"], [[0.6, "x", 0.8], [0, 1, 0]], state=["x", "y"])
    right, wrong = (solver_of(Run(two, None, partial(step, size=size))) for size in (1, 1.1))
    assert re.search("PASS.*another square root", said(verify(right, two, 0.5)))
    assert verify(right, three, 0.5).verdict == "pass"
    assert verify(wrong, three, 0.5).verdict == "fail"


@slow
def test_increments_that_are_turned_are_turned_back():
    def heston(x0, dt, dW, xi=0.3):
        x = [x0]
        for a, b in dW:
            s, v = x[-1]
            x.append(
                [
                    s * (1 + 0.05 * dt + v**0.5 * (-0.7 * a + 0.51**0.5 * b)),
                    v + 2 * (0.04 - v) * dt + xi * v**0.5 * a,
                ]
            )
        return x

    check = partial(verify, sde=HESTON, order=0.5, x0=[1, 0.3], T=0.25)
    assert re.search("PASS.*another square root", said(check(heston)))
    assert check(partial(heston, xi=0.303)).verdict == "fail"


@slow
def test_numbas_generator_is_seeded():
    @numba.njit
    def ou(x0, dt, steps):
        x = np.full(steps + 1, x0)
        for k in range(steps):
            x[k + 1] = x[k] + 2 * (1 - x[k]) * dt + 0.5 * dt**0.5 * np.random.normal()  # noqa: NPY002
        return x

    assert verify(lambda x0, dt, steps: ou(x0, dt, steps), OU, 1).order == pytest.approx(1, abs=0.25)


def test_a_seed_that_comes_too_late_is_named():
    def late(x0, dt, steps, paths, seed):
        x = gbm(x0, dt, steps, paths, np.random)
        np.random.seed(seed)  # noqa: NPY002
        return x

    assert re.search("PASS.*`seed` alone does not repeat", said(verify(late, GBM, 1)))


def test_code_that_counts_its_values_is_asked_for_a_step_more_and_its_grid_is_still_read():
    def by_dt(x0, T, dt, paths, rng):
        return gbm(x0, dt, int(T / dt) - 1, paths, rng)

    def by_points(x0, T, steps, paths, rng):
        return gbm(x0, T / steps, steps - 1, paths, rng)

    assert verify(by_dt, GBM, 1, T=0.7).verdict == "pass"
    assert re.search("FAIL.*T/n long on a grid of n points", said(verify(by_points, GBM, 1)))


def test_a_drift_that_ignores_T_a_path_that_never_moves_and_a_missing_state_are_named():
    def ignores(x0, T, steps, rng):
        B = np.r_[0, rng.normal(0, (T / steps) ** 0.5, steps).cumsum()]
        return x0 * np.exp(np.linspace(0, 0.22, steps + 1) + 0.4 * B)

    assert re.search("FAIL.*missing factor T", said(verify(ignores, GBM, 1)))
    assert re.search("FAIL.*never move", said(verify(lambda x0, t: np.tile(x0, (len(t), 1)), LANGEVIN, 1)))
    with pytest.raises(lv.InputError, match="Return all 2 states"):
        verify(lambda x0, t: np.full(len(t), x0[0]), LANGEVIN, 1)


def test_an_elementwise_scheme_is_not_told_to_mend_areas_that_it_never_draws():
    def platen(f, g, x0, dt, steps, paths, rng):
        x, diagonal = [np.tile(x0, (paths, 1))], lambda y: np.einsum("pcc->pc", g(y))
        for w in rng.normal(0, dt**0.5, (steps, paths, 2)):
            y, b = x[-1], diagonal(x[-1])
            x.append(y + f(y) * dt + b * w + (diagonal(y + b * dt**0.5) - b) * (w * w - dt) / (2 * dt**0.5))
        return x

    result = verify(platen, lv.System(["-x", "-y"], [["0.5y", 0], [0, 1]], state=["x", "y"]), 1, steps=[4, 8])
    assert (2, 1) in result.wrong_terms
    assert "series" not in said(result)
