"""Named models, --set, --x0, --T, and arithmetic in flags."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from common import ROOT

import litverify as lv
from litverify._cli import main
from litverify._cli.arguments import parse


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", lv.models.__all__)
def test_each_function_of_models_has_an_example_of_the_same_equation(name, capsys):
    assert main(["example", name]) == 0
    Path("m.toml").write_text(capsys.readouterr().out, "utf-8")
    sde, x0, _ = lv.load_model("m.toml")
    same, x = getattr(lv.models, name)(**sde.params), x0 + 0.01
    assert (sde.domain, sde.ends) == (same.domain, same.ends)
    assert (sde.f(x), sde.g(x)) == pytest.approx((same.f(x), same.g(x)))


def test_flags_change_a_named_model_and_a_file_alike(capsys):
    assert main(["example"]) == 0
    Path("mine.toml").write_text(capsys.readouterr().out, "utf-8")
    expected = lv.solve(lv.models.cir(sigma=0.2), 0.25, 0.5, 8, paths=4, seed=1)
    for model in ("cir", "mine.toml"):
        flags = "--set sigma=1/5 --x0 1/4 --T 1/2 --steps 2^3 --paths 2*2 --seed 1 --out a.npz"
        assert main(["solve", model, *flags.split()]) == 0
        np.testing.assert_array_equal(np.load("a.npz")["x"], expected.x)


def test_law_check_and_verify_take_the_changed_model(capsys):
    flags = ["gbm", "--set", "mu=0", "--x0", "3", "--T", "1/2"]
    assert main(["law", *flags, "--out", "law.csv"]) == 0
    assert "at T = 0.5, from x0 = 3" in capsys.readouterr().out
    np.save("x.npy", 3 * np.exp(np.random.default_rng(0).normal(-0.01, 0.02**0.5, 2000)))
    assert main(["verify", *flags, "--samples", "x.npy"]) == 0
    main(["check", "cir", "--set", "sigma=0.25"])
    assert "0.25" in capsys.readouterr().out.rpartition("Report:")[2]


def test_a_start_may_be_negative_arithmetic():
    assert parse(["solve", "jacobi", "--x0", "-1/2"]).x0 == -0.5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve cri", "Did you mean 'cir'?"),
        ("example gmb", "Did you mean 'gbm'?"),
        ("check cir --set sigma", "as in --set sigma=0.2"),
        ("check cir --set sigm=1", "Did you mean 'sigma'?"),
        ("law cir --x0 -1", "must lie strictly inside"),
        ("solve cir --T inf", "must be finite"),
        ("verify --set lam=2", "--set changes a model: name one"),
    ],
)
def test_a_bad_name_or_value_is_explained(words, message, capsys):
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err


def test_bad_arithmetic_names_its_flag(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["solve", "cir", "--dt", "1/"])
    assert "--dt" in capsys.readouterr().err.splitlines()[-1]


def test_help_loads_nothing_heavy():
    words = [sys.executable, "-X", "importtime", "-m", "litverify", "solve", "--help"]
    run = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, check=True)
    assert [name for name in ("numpy", "numba", "rich") if name in run.stderr] == []
