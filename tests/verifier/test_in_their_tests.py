"""The assertion helpers, the pytest plugin and --scheme, as other people's projects use them."""

import json
import subprocess
import sys

import pytest
from common import slow

from litverify._cli import main
from litverify._report.contents import Check, Report
from litverify._report.page import write

SCHEMES = """
def euler(sde, x, dt, I):
    return x + sde.f(x)*dt + sde.g(x)*I[1,]

def loop(f, g, x0, dt, steps, paths, rng):
    x = [x0 + 0*rng.random(paths)]
    for _ in range(steps):
        x.append(x[-1] + f(x[-1])*dt + g(x[-1])*rng.normal(0, dt, paths))
    return x

def typo(sde, x, dt, I):
    return x + sde.drift(x)

if __name__ == "__main__":
    raise SystemExit("not to be run")
"""
TESTS = """
import litverify as lv
import pytest
from litverify.testing import assert_noise, assert_order
from mine import euler

@pytest.mark.parametrize("order", [0.5, 1])
def test_euler(order):
    assert_order(euler, lv.models.sis(), order, paths=200)

def test_noise():
    assert_noise(lambda *args: lv.Brownian(*args).integrals(order=1), paths=1000)
"""


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "mine.py").write_text(SCHEMES)
    (tmp_path / "unfinished.py").write_text("def step(:")


@slow
def test_the_plugin_gathers_the_same_report_with_any_number_of_workers(tmp_path):
    (tmp_path / "test_mine.py").write_text(TESTS)
    stored = []
    for workers in ("0", "2"):
        command = [sys.executable, "-m", "pytest", "-n", workers, "--litverify-report", workers]
        run = subprocess.run(command, capture_output=True, text=True, encoding="utf-8")
        assert "1 failed, 2 passed" in run.stdout
        assert "The coefficient of I_(1,1) is 0, not" in run.stdout
        stored.append(json.loads((tmp_path / workers / "results.json").read_text()) | {"run": None})
        assert "The noise of" in (tmp_path / workers / "index.html").read_text("utf-8")
    assert stored[0] == stored[-1]
    assert (stored[0]["verdict"], len(stored[0]["sections"])) == ("fail", 2)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("test_other.py", ""),
        pytest.param("conftest.py", "", marks=slow),
        pytest.param("test_other.py", "-n 2", marks=slow),
        pytest.param("test_other.py", "--continue-on-collection-errors", marks=slow),
    ],
)
def test_a_file_that_cannot_be_imported_fails_the_report_and_replaces_the_last_one(tmp_path, name, words):
    write(Report("Earlier", [Check("A", "It is right", "pass", "")]), tmp_path / "out")
    (tmp_path / "test_mine.py").write_text("import pytest\n@pytest.mark.litverify\ndef test_it(): pass")
    (tmp_path / name).write_text("import no_such_module")
    subprocess.run(
        [sys.executable, "-m", "pytest", "--litverify-report=out", *words.split()], capture_output=True
    )
    stored = json.loads((tmp_path / "out" / "results.json").read_text())
    assert stored["verdict"] == "fail"
    assert "no_such_module" in stored["checks"][-1]["detail"]


@pytest.mark.parametrize(
    ("words", "status", "shown"),
    [
        ("--scheme mine.py:euler --order 0.5", 0, "PASS"),
        ("--scheme mine:euler --order 1.5 --paths 50", 1, "The coefficient of I_(1,1) is 0"),
        ("--solver mine.py:loop --order 0.5", 1, "variance Δt², not Δt"),
        ("--scheme mine.py:euler --weak-order 1", 0, "PASS"),
        ("--scheme em --keep-domain --paths 50", 1, "outside (-1, 1)"),
        ("--scheme mine.py:euler --order 0.5 --paths 2", 3, "try --paths 500"),
    ],
)
def test_the_exit_status_is_the_verdict_on_the_scheme(tmp_path, capsys, words, status, shown):
    assert main(["verify", *words.split(), "--out", "out"]) == status
    assert shown in " ".join(capsys.readouterr().out.split())
    stored = json.loads((tmp_path / "out" / "results.json").read_text())
    assert stored["run"]["command"] == f"litverify verify {words} --seed 0"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--scheme mine.py:eular --order 1", "Did you mean 'euler'?"),
        ("--scheme mine.py --order 1", "must name a file and a function"),
        ("--scheme gone.py:step --order 1", "Cannot read gone.py"),
        ("--scheme gone:step --order 1", "There is no module gone"),
        ("--scheme mine.py:euler", "Give the strong order"),
        ("--solver em --order 1", "must name a file and a function"),
        ("--scheme mine.py:loop --order 1", "its own loop to --solver"),
        ("--order 1", "give --scheme or --solver too"),
        ("--scheme mine.py:typo --order 1", 'exception:\n  File "mine.py", line 12, in typo\n'),
        ("--scheme unfinished.py:step --order 1", 'exception:\n  File "unfinished.py", line 1\n'),
    ],
)
def test_bad_input_exits_with_2_and_shows_only_the_users_own_frames(tmp_path, capsys, words, message):
    assert main(["verify", *words.split()]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert "_verify" not in error
    assert not (tmp_path / "reports").exists()
