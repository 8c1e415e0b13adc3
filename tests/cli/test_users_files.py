"""A command harms no file of the user's, however it ends."""

import os
import shutil
import signal
from pathlib import Path

import matplotlib.image
import pytest
from common import ROOT

from litverify._cli import main

SOLVE = ["solve", "drift_diffusion", "--steps", "4", "--paths", "5", "--seed", "0"]
STORED = ROOT / "tests" / "report" / "results-format-1.json"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_files_beside_the_output_are_spared_and_a_second_run_replaces_its_own():
    theirs = {"data.png": "mine", "data_hit_time.csv": "mine"}
    ours = {"data.csv", "data-2.png", "data_hit_time-2.csv", "data_hit_time.png"}
    for name, text in theirs.items():
        Path(name).write_text(text)
    for _ in range(2):
        assert main([*SOLVE, "--out", "data.csv"]) == 0
        assert set(os.listdir()) == {*theirs, *ours}
    assert {name: Path(name).read_text() for name in theirs} == theirs
    assert matplotlib.image.imread("data-2.png").size


@pytest.mark.parametrize(
    ("words", "name"),
    [
        (SOLVE, "paths.csv"),
        ([*SOLVE, "--summary", "--format", "npz"], "summary.npz"),
        (["law", "cir"], "law.csv"),
        (["verify"], "index.html"),
        (["verify", "--scheme", "em"], "results.json"),
        (["paper"], "results.json"),
    ],
)
def test_a_file_in_the_folder_stops_the_command_before_the_work(words, name, capsys):
    Path(name).write_text("{}")
    assert main([*words, "--out", "."]) == 2
    assert f"{name} is in the way" in capsys.readouterr().err
    assert [path.read_text() for path in Path().iterdir()] == ["{}"]


@pytest.mark.parametrize("words", [SOLVE, ["law", "cir"], ["verify"], ["report", str(STORED)]])
def test_the_name_of_a_file_makes_no_folder(words):
    assert main([*words, "--out", "plot.pdf"]) == 2
    assert os.listdir() == []


def test_the_model_is_never_the_output():
    shutil.copy(ROOT / "examples" / "cir.toml", "m.csv")
    assert main(["solve", "m.csv", "--out", "m.csv"]) == 2


def test_report_takes_a_folder_and_leaves_its_input_and_the_users_page():
    text = '{"format": 1, "verdict": "pass", "title": "", "checks": [], "sections": [], "mine": 1, "run": '
    text += '{"command": "", "seed": 0, "date": "", "versions": {}}}'
    Path("results.json").write_text(text)
    Path("index.html").write_text("mine")
    assert main(["report", "."]) == 2
    Path("index.html").rename("moved.html")
    assert [main(["report", "."]), main(["report", "results.json", "--out", os.getcwd()])] == [0, 0]
    assert (Path("results.json").read_text(), Path("moved.html").read_text()) == (text, "mine")


def test_an_internal_error_in_the_plot_has_its_own_status_and_loses_no_paths(monkeypatch, capsys):
    monkeypatch.setattr("litverify._report.plots.image", lambda *_: 1 / 0)
    assert main([*SOLVE, "--out", "."]) == 70
    assert "ZeroDivisionError" in capsys.readouterr().err
    assert sorted(os.listdir()) == ["paths.csv", "paths_hit_time.csv"]


def test_a_scheme_that_exits_gives_no_verdict():
    Path("s.py").write_text("raise SystemExit(1)")
    assert main(["verify", "--scheme", "s.py:step"]) == 2


def test_sigterm_while_writing_leaves_no_part_file(monkeypatch):
    monkeypatch.setattr("numpy.savez", lambda *_, **__: signal.raise_signal(signal.SIGTERM))
    assert main([*SOLVE, "--out", "a.npz"]) == 143
    assert (os.listdir(), signal.getsignal(signal.SIGTERM)) == ([], signal.SIG_DFL)
