"""Summaries of many paths."""

import math
import tracemalloc

import numpy as np
import pytest
from common import ROOT, SEED
from scipy import stats

import litverify as lv
from litverify._cli import main
from litverify._solver.runs import ensemble
from litverify._solver.runs.checkpoint import Checkpoint

pytestmark = pytest.mark.litverify("Ensembles")
SHARES = np.array([0.001, 0.05, 0.5, 0.9, 0.999])


@pytest.mark.parametrize(
    ("sde", "x0", "method"),
    [
        (lv.models.allen_cahn(3), 0.3, None),
        (lv.models.allen_cahn(1), np.linspace(-0.9, 0.9, 10_000), "em"),
        (lv.models.cir(), 0.3, None),
        (lv.SDE("0", "1e-6", (-math.inf, math.inf)), 1e3, "em"),
    ],
)
def test_it_summarises_the_paths_that_solve_gives(sde, x0, method):
    arguments = sde, x0, 1, 50, method, 10_000, SEED
    found, paths = lv.ensemble(*arguments, save_every=20), lv.solve(*arguments, save_every=20)
    np.testing.assert_array_equal(found.t, paths.t)
    np.testing.assert_allclose(found.mean, [math.fsum(x) / 10_000 for x in paths.x.T], rtol=1e-13, atol=1e-15)
    np.testing.assert_allclose(found.variance, (paths.x - paths.x[0]).var(axis=0, ddof=1), rtol=1e-6)
    np.testing.assert_array_equal(found.quantile([0, 1]), [paths.x.min(axis=0), paths.x.max(axis=0)])
    for x, edges, counts in zip(paths.x.T, found.edges, found.counts, strict=True):
        below = (
            np.searchsorted(np.sort(x), edges[1:], side="left"),
            np.searchsorted(np.sort(x), edges[1:], "right"),
        )
        assert (below[0] - 1 <= counts.cumsum()).all()
        assert (counts.cumsum() <= below[1] + 1).all()
    ours, last, ranks = (
        found.quantile(SHARES)[:, -1],
        np.sort(paths.x[:, -1]),
        (SHARES * 10_000).round().astype(int),
    )
    nearest = ours.clip(last[ranks - 1], last[ranks])  # any value between these two is the quantile
    assert np.ptp(np.searchsorted(found.edges[-1], [ours, nearest]), axis=0).max() <= 1
    assert np.abs(ours - nearest).max() < 0.03 * last.std()


def test_the_quantiles_of_a_wide_lognormal_law_are_right_in_both_tails():
    """Each to five standard errors."""
    found = lv.ensemble(lv.models.gbm(0, 3), 1, 1, 1, paths=10**6, seed=SEED)
    ranks = stats.lognorm(3, 0, math.exp(-4.5)).cdf(found.quantile(SHARES)[:, -1])
    assert (np.abs(ranks - SHARES) < 5 * np.sqrt(SHARES * (1 - SHARES) / 10**6)).all()
    assert (found.quantile(0.5)[0], found.variance[0]) == (1, 0)


@pytest.mark.parametrize(
    ("sde", "x0", "T"),
    [
        (lv.SDE("x(x/20 - 1)(1 - x/100)", "0.1x", (0, math.inf)), 21, 12),
        (lv.models.gbm(0, 30), 1, 1),
        (lv.models.allen_cahn(9), 0.2, 1),
    ],
    ids=["split", "many decades", "rounded to the ends"],
)
def test_the_quantiles_are_those_of_the_paths_to_0_002_in_probability(sde, x0, T):
    shares, run = np.linspace(0, 1, 4001), (sde, x0, T, 2, None, 50_000, SEED)
    ours, x = lv.ensemble(*run).quantile(shares)[:, -1], np.sort(lv.solve(*run).x[:, -1])
    assert (np.searchsorted(x, ours, "left") / x.size < shares + 0.002).all()
    assert (np.searchsorted(x, ours, "right") / x.size > shares - 0.002).all()


def test_memory_does_not_follow_the_paths():
    def peak(paths):
        tracemalloc.start()
        lv.ensemble(lv.models.sis(), 0.5, 1, 2, paths=paths, seed=0, threads=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10)
    assert peak(2 * 10**6) < 1.5 * peak(20_000)


def test_lost_paths_are_not_silent():
    with pytest.warns(RuntimeWarning, match="em reached inf or NaN"):
        found = lv.ensemble(lv.models.allen_cahn(4), 0.9, 1, 30, "em", 1000, SEED)
    assert 0 < found.counts[-1].sum() < 1000


def test_a_checkpoint_serves_the_same_run_alone_and_survives_damage(tmp_path, monkeypatch):
    def run(seed=1, **more):
        return lv.ensemble(lv.models.sis(), 0.5, 1, 4, paths=20_000, seed=seed, **more)

    expected, honest, calls = run(checkpoint=tmp_path), ensemble._tally, []
    monkeypatch.setattr(ensemble, "_tally", lambda *args: calls.append(1) or honest(*args))
    first, second, *_ = sorted(tmp_path.iterdir())
    first.unlink()
    second.write_bytes(second.read_bytes()[:500])
    found = run(checkpoint=tmp_path, threads=1)
    assert len(calls) == 2
    assert all(
        np.array_equal(vars(found)[name], vars(expected)[name]) for name in ("mean", "variance", "counts")
    )
    assert np.array_equal(run(2, checkpoint=tmp_path).mean, run(2).mean)


def test_a_batch_with_any_one_bit_flipped_counts_as_missing(tmp_path):
    Checkpoint(tmp_path, "a run").store(range(3), [np.arange(3.0), np.array(7)])
    checkpoint, [file] = Checkpoint(tmp_path, "a run"), tmp_path.iterdir()
    with file.open("r+b", buffering=0) as stream:
        for place, byte in enumerate(file.read_bytes()):
            for flip in (1, 2, 4, 8, 16, 32, 64, 128, 0):
                stream.seek(place)
                stream.write(bytes([byte ^ flip]))
                assert (range(3) in checkpoint) == (flip == 0)
    assert [array.tolist() for array in checkpoint.load(range(3))] == [[0, 1, 2], 7]


def test_solve_writes_a_summary_and_a_fan_chart(tmp_path):
    model = ROOT / "examples" / "cir.toml"
    for name in ("a.csv", "a.npz"):
        words = f"--summary --paths 5000 --steps 8 --seed 3 --out {tmp_path / name}"
        assert main(["solve", str(model), *words.split()]) == 0
    expected = lv.ensemble(*lv.load_model(model), 8, paths=5000, seed=3)
    table = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1).T
    np.testing.assert_array_equal(
        table[[1, 2, 6]], [expected.mean, expected.variance, expected.quantile(0.5)]
    )
    np.testing.assert_array_equal(np.load(tmp_path / "a.npz")["counts"], expected.counts)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "a.npz", "a.png"]


@pytest.mark.parametrize(
    ("change", "message"),
    [({"bins": 1}, "bins=1"), ({"steps": 10**6}, "Raise save_every"), ({"checkpoint": 3}, "checkpoint=3")],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(lv.InputError, match=message):
        lv.ensemble(lv.models.sis(), 0.5, 1, **{"steps": 4} | change)
