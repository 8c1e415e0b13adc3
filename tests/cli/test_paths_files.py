"""Paths and their increments are read in every layout, or the file is refused."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
from common import ROOT, SEED

import litverify as lv
from litverify._cli.reading.paths_file import read_increments, read_paths
from litverify._model_file import Model

SCALAR = Model(lv.SDE("-x", "1", ("-inf", "inf")), 1.0, 2.0)
SYSTEM = Model(lv.System(["v", "-a"], [[1, 0], [0, 1]], state=["a", "v"]), (0.5, 3.0), 2.0)
UNEVEN = np.array([0, 0.125, 0.5, 0.75, 1, 1.75, 2])
EVEN = np.linspace(0, 2, 7)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "x.npz"


def walks(model, paths=5, steps=6):
    dW = np.random.default_rng(SEED).normal(size=(paths, steps, *np.shape(model.x0)))
    return model.x0 + np.cumsum(np.insert(dW, 0, 0, axis=1), axis=1), dW


def long(x, t, names=("x",), label=str):
    columns = dict(zip(names, x.reshape(-1, len(names)).T, strict=True))
    return pd.DataFrame(
        {"path": [label(k) for k in range(len(x)) for _ in t], "t": np.tile(t, len(x))} | columns
    )


def npy(file, array):
    with file.open("wb") as stream:
        np.save(stream, array)


def counted(frame):
    return frame.set_axis(range(1, len(frame) + 1))


def prefixed(x, prefix):
    return pd.DataFrame(x).rename(columns=lambda k: f"{prefix}{k + 1}")


TIMELESS = {
    "rows": lambda file, x, _: np.savetxt(file, x),
    "columns": lambda file, x, _: np.savetxt(file, x.T, delimiter=","),
    "a separator ends each line": lambda file, x, _: np.savetxt(file, x, delimiter=",", newline=",\n"),
    "numbered rows": lambda file, x, _: np.savetxt(file, np.c_[np.arange(len(x)), x]),
    "pandas, rows": lambda file, x, _: pd.DataFrame(x).to_csv(file),
    "pandas, columns": lambda file, x, _: pd.DataFrame(x.T).to_csv(file),
    "pandas, no index": lambda file, x, _: pd.DataFrame(x).to_csv(file, index=False),
    "R, rows": lambda file, x, _: counted(prefixed(x, "V")).to_csv(file, sep=";", decimal=","),
    "R, columns": lambda file, x, _: counted(prefixed(x.T, "V")).to_csv(file),
    "steps": lambda file, x, _: prefixed(x.T, "p").to_csv(file, index_label="step"),
    "NPY": lambda file, x, _: npy(file, x.T),
    "MAT": lambda file, x, _: scipy.io.savemat(file, {"paths": x, "T": 2}, appendmat=False),
}
TIMED = {
    "a row of times": lambda file, x, t: np.savetxt(file, np.r_[[t], x]),
    "a column of times": lambda file, x, t: np.savetxt(file, np.c_[t, x.T]),
    "times in the header": lambda file, x, t: pd.DataFrame(x, columns=t).to_csv(file),
    "times in the names": lambda file, x, t: pd.DataFrame(x, columns=[f"t={s}" for s in t]).to_csv(file),
    "times as the index": lambda file, x, t: pd.DataFrame(x.T, index=t).to_csv(file),
    "R, a column t": lambda file, x, t: counted(prefixed(x.T, "X").assign(t=t)).to_csv(file),
    "long": lambda file, x, t: long(x, t).to_csv(file, index=False),
    "long, shuffled": lambda file, x, t: long(x, t, ["value"]).sample(frac=1, random_state=0).to_csv(file),
    "long, by words": lambda file, x, t: long(x, t, label="sim_{}".format).to_csv(file, sep="\t"),
    "long, under a comment": lambda file, x, t: np.savetxt(file, long(x, t, label=int), header="run time y"),
    "NPZ": lambda file, x, t: np.savez(file, t=t, y=x),
    "MAT with times": lambda file, x, t: scipy.io.savemat(file, {"X": x.T, "t": t}, appendmat=False),
}
LAYOUTS = TIMELESS | TIMED


@pytest.mark.parametrize("paths", [1, 2, 6, 7])
@pytest.mark.parametrize("name", LAYOUTS)
def test_paths_and_increments_come_back_from_every_layout(name, paths, file):
    """With six or seven paths, the increments or the paths are square."""
    if name == "numbered rows" and paths < 4:
        return  # too few to be seen to count
    x, dW = walks(SCALAR, paths)
    if paths > 1:
        x[1, 3:] = np.nan
    t = UNEVEN if name in TIMED else EVEN
    LAYOUTS[name](file, x, t)
    found = read_paths(file, SCALAR)
    np.testing.assert_array_equal(found.values, x, strict=True)
    np.testing.assert_array_equal(found.t, t)
    assert f"Read {paths} path{'s' * (paths > 1)} at 7 times" in found.account
    assert ("has no times" in found.account) == (name in TIMELESS)
    LAYOUTS[name](file, dW, t[1:])
    np.testing.assert_array_equal(read_increments(file, SCALAR, found).values, dW, strict=True)


SYSTEMS = {
    "long": lambda file, x, t, names: long(x, t, names).iloc[:, ::-1].to_csv(file, index=False),
    "long, in order": lambda file, x, t, _: long(x, t, ["p", "q"]).to_csv(file),
    "NPY": lambda file, x, *_: npy(file, x),
    "NPZ, times first": lambda file, x, t, _: np.savez(file, t=t, u=x.transpose(1, 2, 0)),
    "MAT, states first": lambda file, x, *_: scipy.io.savemat(file, {"u": x.T}, appendmat=False),
}


@pytest.mark.parametrize("paths", [1, 2, 6])
@pytest.mark.parametrize("name", SYSTEMS)
def test_a_system_comes_back(name, paths, file):
    x, dW = walks(SYSTEM, paths)
    SYSTEMS[name](file, x, EVEN, ["a", "v"])
    found = read_paths(file, SYSTEM)
    np.testing.assert_array_equal(found.values, x, strict=True)
    SYSTEMS[name](file, dW, EVEN[:-1], ["dW1", "dW2"])
    np.testing.assert_array_equal(read_increments(file, SYSTEM, found).values, dW, strict=True)


@pytest.mark.parametrize("pad", [(0, np.nan), (0, 0), (6, np.nan)])
def test_one_file_holds_paths_and_increments(pad, file):
    x, dW = walks(SCALAR)
    table = long(x, EVEN).assign(dW=np.insert(dW, *pad, axis=1).ravel())
    for write in (lambda: table.to_csv(file), lambda: np.savez(file, t=EVEN, x=x, dW=dW)):
        write()
        found = read_paths(file, SCALAR)
        np.testing.assert_array_equal(found.values, x)
        np.testing.assert_array_equal(read_increments(file, SCALAR, found).values, dW)


def test_increments_go_with_the_paths_of_their_labels(file):
    x, dW = walks(SCALAR)
    long(x, EVEN, label="p{}".format).to_csv(file)
    found = read_paths(file, SCALAR)
    long(dW, EVEN[1:], label="p{}".format)[::-1].to_csv(file, index=False)
    np.testing.assert_array_equal(read_increments(file, SCALAR, found).values, dW)


def test_rounded_times_and_starts_are_the_models(file):
    model = SCALAR._replace(x0=np.pi / 6, T=1 / 12)
    t = np.linspace(0, model.T, 22)
    np.savetxt(file, np.c_[t, walks(model, steps=21)[0].T], "%.4f")
    found = read_paths(file, model)
    assert (found.t.tolist(), "own starts" in found.account) == (t.tolist(), False)


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/releases/*/paths.[cn]*")), ids=str)
def test_our_own_files_are_read(path):
    stored = np.load(path.with_suffix(".npz"))
    found = read_paths(path, SCALAR._replace(x0=stored["x"][0, 0], T=stored["t"][-1]))
    assert found.values.shape == stored["x"].shape


@pytest.mark.parametrize("name", LAYOUTS)
def test_paths_that_start_after_x0_are_refused(name, file):
    LAYOUTS[name](file, walks(SCALAR)[0][:, 1:], EVEN[1:])
    advice = (
        r"give --t0 0.333333333333333\." if name in TIMED else "Write the start as each path's first value"
    )
    with pytest.raises(lv.InputError, match=advice):
        read_paths(file, SCALAR)
    if name in TIMED:
        later = SCALAR._replace()
        later.settings = {"t0": 0.333333333333333}
        assert "do not all start at x0 = 1.0" in read_paths(file, later).account


@pytest.mark.parametrize("name", TIMED)
@pytest.mark.parametrize("T", [3, 6])
def test_times_that_are_not_the_models_are_refused(name, T, file):
    """From x0 = 0 the times start like a path, and up to T = 6 they could be counting."""
    model = SCALAR._replace(x0=0.0)
    TIMED[name](file, walks(model)[0], np.linspace(0, T, 7))
    with pytest.raises(lv.InputError, match=rf"give --T {T}\."):
        read_paths(file, model)
    assert read_paths(file, model._replace(T=T)).values.shape == (5, 7)


X, DW = walks(SCALAR)
LONG = long(X, EVEN)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (LONG.drop(9), "line 9, .* no row at t = 0.666"),
        (pd.concat([LONG, LONG[3:4]]), "line 37, .* repeats the path and the time"),
        (LONG.assign(t=LONG.t.where(LONG.index != 4)), "line 6, .* lacks its path or its time"),
        (LONG.rename(columns={"path": "k"}), "head the columns path, t and the state's name"),
        (LONG.rename(columns={"t": "s"}), "head the columns path, t and the state's name"),
        (LONG.rename(columns={"x": "p"}).assign(q=0.5), "has p, q. Name one with --column"),
        (pd.DataFrame([[1.0, 1, 1], [1, 0.3, 2], [1, 4, 0.2]]), "a row for each path, or with a column"),
        (pd.DataFrame({"t": EVEN[::-1], "x": X[0]}), "each later than the one before"),
    ],
)
def test_a_layout_that_is_not_clear_is_refused(table, message, file):
    table.to_csv(file, index=False)
    with pytest.raises(lv.InputError, match=message):
        read_paths(file, SCALAR)


def test_a_column_or_an_array_can_be_named(file):
    table = LONG.rename(columns={"x": "p"}).assign(q=0.5)
    for write in (lambda: table.to_csv(file), lambda: np.savez(file, p=X, q=X + 1)):
        write()
        np.testing.assert_array_equal(read_paths(file, SCALAR, "p").values, X)


def test_a_system_is_told_what_it_needs(file):
    np.savetxt(file, X)
    with pytest.raises(lv.InputError, match="the columns path, t, a, v; or an array with three axes"):
        read_paths(file, SYSTEM)
    npy(file, X)
    with pytest.raises(lv.InputError, match=r"\(5, 7\) must have one axis for each"):
        read_paths(file, SYSTEM)


def test_increments_of_other_steps_or_paths_are_refused(file):
    LONG.to_csv(file)
    found = read_paths(file, SCALAR)
    for table, message in [
        (pd.DataFrame(DW[:4]), "does not hold the increments of 5 paths of 6 steps"),
        (pd.DataFrame(X), "does not hold the increments"),
        (long(DW, UNEVEN[1:]), "neither the starts nor the ends"),
        (long(DW, EVEN[1:], label=lambda k: k + 1), "other labels"),
    ]:
        table.to_csv(file)
        with pytest.raises(lv.InputError, match=message):
            read_increments(file, SCALAR, found)
