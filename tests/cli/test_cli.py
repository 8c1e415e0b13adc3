"""The command line, and the files that it writes."""

import json
import re
import shlex

import numpy as np
import pytest
from common import ROOT, slow

import litverify as lv
from litverify._base.files import replacing
from litverify._cli import main
from litverify._report.contents import Check, Report, Section, Table, run_record
from litverify._report.page import write
from litverify._solver.core import coefficients

MODEL = str(ROOT / "examples" / "allen_cahn.toml")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_verify_writes_an_offline_report_of_the_three_models(tmp_path, capsys):
    assert main(["verify"]) == 0
    [out] = (tmp_path / "reports" / "runs").iterdir()
    stored, page = json.loads((out / "results.json").read_text()), (out / "index.html").read_text("utf-8")
    assert (stored["format"], stored["verdict"], stored["run"]["command"]) == (
        1,
        "pass",
        "litverify verify --seed 0",
    )
    for section, name in zip(stored["sections"], ["Allen–Cahn", "Nagumo", "SIS"], strict=False):
        orders = {series["label"]: series["order"] for series in section["figures"][0]["series"]}
        assert section["title"] == name
        assert [round(2 * orders[method]) for method in ("lem", "lit1.5", "lit2")] == [2, 3, 4]
    assert page.index("checks pass") < page.index("<img") < page.index("Strong orders")
    assert not re.search(r'<script|<link|(src|href)="(?!data:|#)', page)
    printed = capsys.readouterr().out
    assert re.match(r"pass: (\d+) of \1 checks pass.\n", printed)
    assert "lit1.5 has strong order 1.5" in printed
    assert printed.count("those of the plain reference solver") == 3


@slow
def test_verify_fails_a_broken_solver(tmp_path, monkeypatch):
    honest = coefficients.time_integral
    monkeypatch.setattr(
        coefficients, "time_integral", lambda word, h: honest(word, h) * (1 + (word == (0, 0)))
    )
    monkeypatch.setattr("litverify._verifier.convergence.verdict._RETRY", 0)
    (tmp_path / "m.toml").write_text('f = "1.7x(1 - x)"\ng = "1.1x(1 - x)"\ndomain = [0, 1]\nx0 = 0.2\nT = 1')
    assert main(["verify", "m.toml", "--out", "out"]) == 1
    checks = json.loads((tmp_path / "out" / "results.json").read_text())["checks"]
    assert {check["claim"]: check["verdict"] for check in checks}["lit2 has strong order 2"] == "fail"


@slow
@pytest.mark.parametrize(
    ("words", "qualification"),
    [
        (
            ["cir", "--set", "sigma=1.4"],
            "order 2 is not confirmed for lit2-adaptive, which passes only the weaker",
        ),
        (["gbm"], "no order is measured for lem, lit1.5"),
    ],
)
def test_a_pass_of_a_weaker_claim_is_shown_in_the_verdicts_first_line(tmp_path, capsys, words, qualification):
    assert main(["verify", *words, "--out", "out"]) == 0
    printed, page = capsys.readouterr().out, (tmp_path / "out" / "index.html").read_text("utf-8")
    assert re.match(f"pass: .* checks pass. But .*{qualification}", printed)
    assert re.search(f'class="answer">All .* But .*{qualification}', page)
    assert re.search("Not tested: .*an error under 0.0\\d+ in the CDF", printed)


def test_solve_writes_the_librarys_paths_and_a_command_that_repeats_them(tmp_path, capsys):
    assert main(["solve", MODEL, "--paths", "3", "--steps", "1e1", "--out", "a"]) == 0
    words = shlex.split(capsys.readouterr().out.split("Repeat with: ")[1])
    assert main([*words[1:], "--out", "b/run.npz"]) == 0
    expected = lv.solve(*lv.load_model(MODEL), 10, paths=3, seed=int(words[-1]))
    table, stored = np.loadtxt("a/paths.csv", delimiter=",", skiprows=1), np.load("b/run.npz")
    np.testing.assert_array_equal(table.T, [expected.t, *expected.x])
    np.testing.assert_array_equal(stored["x"], expected.x)
    assert (stored["format"], stored["method"], stored["seed"]) == (1, "lit2-adaptive", words[-1])
    assert (tmp_path / "a" / "paths.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["verify", "missing.toml"], "Cannot read missing.toml: No such file"),
        (["verify", "."], "Cannot read"),
        (["verify", "flat.toml"], "0"),
        (["verify", "--out", "flat.toml"], "a file is in the way"),
        (["verify", "--paths", "2.5"], "whole number"),
        (["solve", "flat.toml"], "reach the end x=0"),
        (["solve", MODEL, "--paths", "1e9", "--steps", "1000"], "above the limit"),
        (["solve", MODEL, "--method", "lit"], "is unknown"),
        (["solve", MODEL, "--out", "a.csv", "--format", "npz"], "contradicts"),
        (["report", "flat.toml"], "Cannot draw flat.toml"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(tmp_path, capsys, words, message):
    (tmp_path / "flat.toml").write_text('f = "0"\ng = "0.3"\ndomain = [0, 1]\nx0 = 0.5\nT = 1')
    assert main(words) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["flat.toml"]


def test_users_text_stays_text(tmp_path):
    text = '<script>alert("$\\bad$ [/b] {{ 7*7 }}")</script>'
    series = [{"label": "$\\bad$", "x": [[0.5, float("inf")]]}]
    figure = {"kind": "paths", "caption": text, "t": [0, 1], "domain": [0, float("inf")], "series": series}
    section = Section(text, [text], [figure], [Table(text, [text], [[text]])])
    page = write(Report(text, [Check(text, text, "pass", text)], [section], run_record(text, 0)), tmp_path)
    assert "<script" not in page.read_text("utf-8")
    assert page.read_text("utf-8").count("&lt;script&gt;alert(&#34;$\\bad$ [/b] {{ 7*7 }}") == 15


def test_a_stored_report_is_drawn_again_whole(tmp_path):
    stored = ROOT / "tests" / "report" / "results-format-1.json"
    assert main(["report", str(stored), "--out", "again"]) == 0
    assert json.loads((tmp_path / "again" / "results.json").read_text()) == json.loads(stored.read_text())
    assert (tmp_path / "again" / "index.html").read_text("utf-8").count("<img") == 2


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    def interrupted():
        with replacing(tmp_path / "a") as stream:
            stream.write(b"half")
            raise KeyboardInterrupt

    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
