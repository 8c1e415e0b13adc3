"""What each release offered is still there. A release is a folder here, written by record.py."""

import copy
import json
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from releases import record, runs

import litverify as lv
from litverify._cli import main

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
pytestmark = pytest.mark.litverify("Promises of earlier releases")
today = cache(record.interface)


def holding(name):
    """For a test of each release that stored this file."""
    having = [release for release in RELEASES if (release / name).exists()]
    return pytest.mark.parametrize("release", having, ids=lambda folder: folder.name)


def stored(release, name):
    return json.loads((release / name).read_text("utf-8"))


def accepts(new, old):
    """Whether each call that the old arguments allowed means the same with the new ones."""
    if old is None:
        return True
    if new is None:
        return False
    ordered = [[name for name, kind, _ in found if kind.startswith("POSITIONAL")] for found in (old, new)]
    kinds, defaults = ({row[0]: row[k] for row in new} for k in (1, 2))
    kept = all(
        kinds.get(name) in (kind, "POSITIONAL_OR_KEYWORD") and default in (None, defaults[name])
        for name, kind, default in old
    )
    added = kinds.keys() - {name for name, _, _ in old}
    optional = all(defaults[name] is not None or kinds[name].startswith("VAR") for name in added)
    return kept and optional and ordered[1][: len(ordered[0])] == ordered[0]


def reads(new, old):
    """Whether a flag takes all that it took, with the same default."""
    return (
        new["values"] in (old["values"], "?" if old["values"] is None else old["values"])
        and new["required"] <= old["required"]
        and (new["choices"] is None or (old["choices"] and set(old["choices"]) <= set(new["choices"])))
        and new["default"] == old["default"]
    )


def broken(old, new):
    """The promises of one interface that another does not keep."""
    tables = [("", old["names"], new["names"], accepts)]
    tables += [("bases of ", old["bases"], new["bases"], lambda now, then: set(then) <= set(now))]
    tables += [("fields of ", old["tuples"], new["tuples"], lambda now, then: now == then)]
    for part, keeps in (("attributes", accepts), ("commands", reads)):
        tables += [(f"{name} ", table, new[part].get(name, {}), keeps) for name, table in old[part].items()]
    return [
        owner + name
        for owner, then, now, keeps in tables
        for name in then
        if name not in now or not keeps(now[name], then[name])
    ] + [f"dataclass {name}" for name in old["dataclasses"] if name not in new["dataclasses"]]


@each_release
def test_every_name_argument_attribute_command_and_flag_is_kept(release):
    assert broken(stored(release, "interface.json"), today()) == []


@pytest.mark.parametrize(
    ("change", "lost"),
    [
        (lambda new: new["names"].pop("litverify.models.cir"), "litverify.models.cir"),
        (lambda new: new["names"]["litverify.solve"].pop(), "litverify.solve"),
        (lambda new: new["names"]["litverify.SDE"].reverse(), "litverify.SDE"),
        (lambda new: new["names"]["litverify.check"].append(["x0", "KEYWORD_ONLY", None]), "litverify.check"),
        (lambda new: new["names"]["litverify.models.sis"][0].__setitem__(2, "2.0"), "litverify.models.sis"),
        (
            lambda new: new["bases"]["litverify.InputError"].remove("ValueError"),
            "bases of litverify.InputError",
        ),
        (lambda new: new["attributes"]["solve"].pop("inside"), "solve inside"),
        (lambda new: new["attributes"]["SDE"]["f"].pop(), "SDE f"),
        (lambda new: new["tuples"]["load_model"].append("steps"), "fields of load_model"),
        (lambda new: new["commands"]["solve"].pop("--dt"), "solve --dt"),
        (lambda new: new["commands"]["solve"]["--format"]["choices"].pop(), "solve --format"),
        (lambda new: new["commands"]["verify"]["1"].update(required=True), "verify 1"),
    ],
)
def test_a_removal_or_a_change_is_noticed(change, lost):
    old = stored(RELEASES[0], "interface.json")
    new = copy.deepcopy(old)
    change(new)
    assert broken(old, new) == [lost]


@each_release
def test_each_named_method_keeps_its_paths(release):
    """To rounding, as the last bits depend on the processor and the C library."""
    for case, x in stored(release, "paths.json"):
        np.testing.assert_allclose(record.paths(case), x, rtol=1e-13, err_msg=str(case))


def assert_kept(run, then):
    """To rounding, which a step beside an end magnifies, or else to within the scheme's error."""
    found = runs.solved(run)
    np.testing.assert_allclose(found.x, then["x"], rtol=1e-11, atol=then["allowance"])
    np.testing.assert_allclose(found.hit_time, [time or np.inf for time in then["hit_time"]], rtol=1e-11)


@pytest.mark.parametrize(
    ("release", "name"),
    [
        pytest.param(path.parent, name, id=f"{path.parent.name}-{name}")
        for path in sorted(Path(__file__).parent.glob("*/runs.json"))
        for name in stored(path.parent, path.name)
    ],
)
def test_halved_steps_time_ends_and_step_functions_keep_their_paths(release, name):
    assert_kept(runs.RUNS[name], stored(release, "runs.json")[name])


@holding("runs.json")
@pytest.mark.parametrize("name", ["lit2-adaptive, halved", "seasons from t0", "a threshold"])
def test_a_path_that_moves_by_more_than_the_schemes_error_is_noticed(release, name):
    run = runs.RUNS[name]
    with pytest.raises(AssertionError):
        assert_kept(run._replace(x0=1.05 * run.x0), stored(release, "runs.json")[name])


@holding("rates.toml")
def test_stored_model_files_with_time_settings_ends_or_a_system_hold_the_same_models(release):
    rates = lv.load_model(release / "rates.toml")
    assert (rates.sde.state, rates.x0, rates.T) == ("r", 0.04, 1)
    assert rates.sde.g(4, t=[0.2, 0.7]) == pytest.approx([0.2, 0.4])
    assert rates.sde.f(0.01, t=1) == pytest.approx(0.5 * (0.05 - 0.01) + 0.2**2 / 4)
    found = lv.solve(*rates, **rates.settings)
    assert (found.t.tolist(), len(found.x), found.seed) == ([0, 0.25, 0.5, 1], 3, 5)
    assert lv.load_model(release / "threshold.toml").sde.ends[1] == "absorb"
    system, x0, _ = lv.load_model(release / "system.toml")
    assert (system.f(x0), system.g(x0)[:, 0]) == (pytest.approx([3, -1]), pytest.approx([0, 1]))


@each_release
def test_a_stored_model_file_holds_the_same_model(release):
    sde, x0, T = lv.load_model(release / "model.toml")
    assert (sde.name, sde.domain, dict(sde.params)) == ("Épidémie", (0, 1), {"β": 1.5, "sigma": 0.9})
    assert (sde.f(0.5), sde.g(0.5), x0, T) == pytest.approx((0.1125, 0.225, 0.3, 0.5))


@each_release
def test_a_stored_report_opens_whole(release, tmp_path):
    assert main(["report", str(release / "results.json"), "--out", str(tmp_path)]) == 0
    assert stored(tmp_path, "results.json") == stored(release, "results.json")
    assert "The coefficient of I_(1,1) is 0" in (tmp_path / "index.html").read_text("utf-8")


def arrays(path):
    if path.suffix == ".npz":
        return dict(np.load(path))
    table = np.genfromtxt(path, delimiter=",", names=True, deletechars="")
    return {name: table[name] for name in table.dtype.names}


@pytest.mark.parametrize(
    ("release", "name"),
    [
        pytest.param(release, name, id=f"{release.name}-{name}")
        for release in RELEASES
        for name in stored(release, "commands.json")
        if name != "results.json"
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_command_still_writes_what_its_stored_file_holds(release, name, tmp_path, monkeypatch):
    """The histogram's bins are no promise, so a quantile may move by the width of one.

    A law's CDF is promised to 1e-6, and its density to 1e-5.
    """
    monkeypatch.chdir(tmp_path)
    for model in release.glob("*.toml"):
        shutil.copy(model, tmp_path)
    assert main(stored(release, "commands.json")[name].split()) == 0
    old, new = arrays(release / name), arrays(tmp_path / name)
    assert [key for key in new if key in old] == list(old)
    for key, value in old.items():
        assert (new[key].shape, new[key].dtype) == (value.shape, value.dtype), key
        if value.dtype.kind == "U":
            assert new[key] == value
        elif name == "law.csv":
            np.testing.assert_allclose(new[key], value, 0, 1e-5, err_msg=key)
        elif key not in ("edges", "counts"):
            np.testing.assert_allclose(new[key], value, 1e-12, 5e-3 if "quantile" in key else 0, err_msg=key)
