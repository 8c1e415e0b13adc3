"""Steps that nobody has to pick, saved times, and what is said of steps that are too long or too many."""

import math
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from common import ROOT, SEED, slow
from laws import assert_law, stationary_cdf
from scipy import stats

import litverify as lv
from litverify import models
from litverify._cli import main
from litverify._solver.halving import control

pytestmark = pytest.mark.litverify("Steps and times")
LINE, HALF = (-math.inf, math.inf), (0, math.inf)
OU = lv.SDE("-x", "1", LINE)


def test_the_steps_follow_the_equations_own_time_scale():
    slow, fast = (lv.solve(lv.SDE(f"-{k}x", "1", LINE), 0, 100, seed=SEED).t.size - 1 for k in (0.01, 2))
    assert (slow, 400 < fast <= 1000) == (200, True)
    fixed = lv.solve(lv.SDE("-20tanh(x)", "1", LINE), 0, 100, method="lit2", seed=SEED)
    assert fixed.t[1] * 20 < 0.25


@pytest.mark.parametrize(
    ("method", "tol"), [(None, 1e-3), (None, 1e-6), ("lit1.5-adaptive", 1e-4), ("lamperti-implicit", 1e-2)]
)
def test_tol_is_met_and_the_error_is_told_truly(method, tol):
    """Against the exact solution of dX = −X dt + dB, whose noise is ∫e^(s − h)dB = Σ (−1)^k I_(1,0,...,0)."""
    found = lv.solve(OU, 1, 2, method=method, paths=400, seed=SEED, tol=tol)
    noise, steps = found.noise, found.t.size - 1
    I, exact = lv.Brownian(2, noise.steps, 400, SEED, 4).integrals(steps, 3.5), [np.ones(400)]
    for dB in (I[1,] - I[1, 0] + I[1, 0, 0] - I[1, 0, 0, 0]).T:
        exact.append(exact[-1] * math.exp(-2 / steps) + dB)
    error = math.sqrt(np.mean(np.abs(found.x - np.transpose(exact)).max(axis=1) ** 2))
    assert tol / 5 < error < tol
    assert found.error == pytest.approx(error, rel=0.25)


def test_the_error_counts_that_of_the_noise():
    """With one mode I_(1,0) is only estimated, which leaves order 1."""
    poor, good = (lv.solve(OU, 0, 1, noise=lv.Brownian(1, 64, 5, SEED, modes)).error for modes in (1, 4))
    assert poor > 10 * good
    assert lv.solve(OU, 0, 1, noise=lv.Brownian(1, 64, 5, SEED).integrals()).error is None


@pytest.mark.parametrize("more", [{}, {"steps": 1}, {"tol": 1e-2}, {"method": "em", "dt": 0.004}])
def test_any_increasing_times_are_saved_with_their_joint_law(more):
    times = [0.5 + 1e-3, 0.75, math.pi]
    found = lv.solve(OU, 2, times=times, t0=0.5, paths=10_000, seed=SEED, **more)
    assert found.t.tolist() == [0.5, *times]
    for k, gap in enumerate(np.diff(found.t)):
        news = found.x[:, k + 1] - found.x[:, k] * math.exp(-gap)
        assert_law(news, stats.norm(0, math.sqrt(-math.expm1(-2 * gap) / 2)).cdf, 0.005)
    again = lv.solve(OU, 2, times=times, t0=0.5, noise=found.noise, method=more.get("method"))
    np.testing.assert_array_equal(again.x, found.x)
    summary = lv.ensemble(OU, 2, times=times, t0=0.5, paths=10_000, seed=found.seed, **more)
    np.testing.assert_allclose(summary.mean, found.x.mean(axis=0), rtol=1e-12)


def test_times_on_the_grid_keep_its_paths():
    whole = lv.solve(models.cir(), 0.3, 1, 20, paths=5, seed=SEED)
    for more in ({"steps": 20, "paths": 5, "seed": SEED}, {"noise": whole.noise}):
        some = lv.solve(models.cir(), 0.3, times=[0, 0.15, 0.7, 1], **more)
        np.testing.assert_array_equal(some.x, whole.x[:, [0, 3, 14, 20]])


def test_files_and_flags_take_tol_and_times(tmp_path, capsys):
    text = (ROOT / "examples" / "cir.toml").read_text("utf-8")
    (tmp_path / "m.toml").write_text(
        text.replace("T = 1", "times = [0.1, 0.7]\ntol = 1e-3\npaths = 7"), "utf-8"
    )
    model = lv.load_model(tmp_path / "m.toml")
    for words, settings in [
        ("", {"T": 0.7, **model.settings}),
        ("--steps 5 --times 2 3", {"steps": 5, "times": [2, 3], "paths": 7}),
    ]:
        command = ["solve", str(tmp_path / "m.toml"), "--seed", "1", "--out", str(tmp_path / "a.npz")]
        assert main(command + words.split()) == 0
        np.testing.assert_array_equal(
            np.load(tmp_path / "a.npz")["x"], lv.solve(*model[:2], seed=1, **settings).x
        )
        assert ("strong error is about" in capsys.readouterr().out) == (not words)


@pytest.mark.parametrize("method", ["lem", "lit1.5", "lit2", "lit3", "lamperti-implicit", "em", "sem"])
def test_a_fixed_step_that_is_too_long_is_named_with_steps_that_work(method):
    sde = lv.SDE("-10x", "sqrt(1 + x^2)", LINE)
    with pytest.warns(RuntimeWarning, match=f"{method}: 10 steps are too long") as caught:
        lv.solve(sde, 0, 1, 10, method, seed=SEED)
    steps = int(re.search(r"steps=(\d+)", str(caught[0].message))[1])
    with warnings.catch_warnings(action="error"):
        x = lv.solve(sde, 0, 1, steps, method, 10_000, SEED, save_every=steps).x[:, -1]
        lv.solve(models.allen_cahn(), 0.3, 1, 64, method, seed=SEED)
    assert steps < 1000
    assert_law(x, stationary_cdf(sde, -3, 3), 0.005)


def test_work_that_would_take_very_long_is_refused_with_the_way_to_pay(monkeypatch):
    with pytest.raises(lv.LimitError, match=r"needs about \de\+12 steps a path"):
        lv.solve(lv.SDE("-1e9x", "1", LINE), 0, 1000, 10)
    monkeypatch.setattr("litverify._solver.runs.steps.MAX_SECONDS", 1e-4)
    with pytest.raises(lv.LimitError) as refusal:
        lv.solve(OU, 0, 1000, 2)
    advice = {name: int(value) for name, value in re.findall(r"(\w+)=(\d+)", str(refusal.value))}
    with pytest.warns(RuntimeWarning, match="This run will take"):
        assert lv.solve(OU, 0, 1000, **advice).t.size <= 4


@slow
def test_paths_that_would_outrun_the_tables_are_refused_first():
    sde = lv.SDE("1.5 - sin(x) + 1/(1 + x^2)", "0.5", LINE)
    with pytest.raises(lv.LimitError, match="oscillates too often") as refusal:
        lv.solve(sde, 0, 1e4)
    assert lv.solve(sde, 0, float(re.search(r"T=(\d+)", str(refusal.value))[1])).inside.all()


def test_paths_that_run_out_of_halvings_are_not_silent(monkeypatch):
    sde = lv.SDE("-1000x", "1", LINE)
    monkeypatch.setattr(
        "litverify._solver.methods.adaptive.Adaptive.allowing",
        lambda self, _: replace(self, settings=self.settings._replace(allowance=10)),
    )
    with pytest.warns(RuntimeWarning, match="too stiff to halve") as caught:
        lv.solve(sde, 0, 1, 2, paths=50, seed=SEED)
    steps = int(re.search(r"steps=(\d+)", str(caught[0].message))[1])
    assert_law(
        lv.solve(sde, 0, 1, steps, paths=2000, seed=SEED).x[:, -1], stats.norm(0, 2000**-0.5).cdf, 0.005
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": [0.5, 0.2]}, "must increase, but 0.2 follows 0.5"),
        ({"times": []}, "must hold a time after t0"),
        ({"times": [-1, 1]}, "before t0"),
        ({"times": [0.5, 2]}, "after T=1"),
        ({"times": [1], "save_every": 2}, "not both"),
        ({"times": [0.3, 1], "noise": lv.Brownian(1, 4, seed=0)}, "whole steps of 0.25"),
        ({"tol": 0}, "above zero"),
        ({"tol": 1e-3, "steps": 5}, "not both"),
        ({"tol": 1e-3, "noise": lv.Brownian(1, 4, seed=0)}, "leave noise out"),
        ({"tol": 1e-16}, "too near the rounding"),
        ({"tol": 1e-9, "method": "em"}, "above the limit"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(lv.InputError, match=message):
        lv.solve(OU, 0.5, 1, **change)


def test_a_tolerance_with_no_method_takes_a_higher_order_only_where_that_is_cheaper():
    well = lv.SDE("x - x^3", "0.7", LINE)
    chosen, named = (lv.solve(well, 0.5, 1, method=m, tol=1e-5, seed=SEED) for m in (None, "lit2-adaptive"))
    assert (chosen.method, named.method) == ("lit2.5-adaptive", "lit2-adaptive")
    assert chosen.t.size < 0.6 * named.t.size
    assert max(chosen.error, named.error) < 1e-5
    assert lv.solve(well, 0.5, 1, tol=1e-2).method == "lit2-adaptive"
    near_fellers_limit = lv.models.cir(2, 0.5, 1.2)
    assert lv.solve(near_fellers_limit, 0.3, 1, tol=2e-4).method == "lit2-adaptive"


def test_a_run_is_handed_only_the_layers_that_it_needs(monkeypatch):
    """The kernels are compiled for what they are handed. The paper's scheme is its own pilot."""
    handed, descend = set(), control.descend
    monkeypatch.setattr(
        control,
        "descend",
        lambda *given: handed.add(tuple(type(part).__name__ for part in given[:2])) or descend(*given),
    )
    with pytest.warns(RuntimeWarning, match="too long for this equation"):
        lv.solve(lv.models.allen_cahn(lam=7.5), 0.3, 5, 4, "lit2")
    assert not handed
    lv.solve(OU, 1, 90, 1)
    assert handed == {("_Terms", "NoneType")}
