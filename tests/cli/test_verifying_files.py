"""verify --samples and --trajectories, from the file to the exit status."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from common import ROOT, SEED, slow

from litverify._cli import main

STEPS = 50


@pytest.fixture(autouse=True)
def models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.toml").write_text('f = "0.5x"\ng = "0.4x"\ndomain = [0, inf]\nx0 = 1\nT = 1')
    Path("s.toml").write_text('state = ["a", "b"]\nf = [0, 0]\ng = [[1, 0], [1, 2]]\nx0 = [0, 0]\nT = 1')


@pytest.fixture
def run(capsys):
    def verify(words):
        status = main(["verify", *shlex.split(words), "--out", "report"])
        return status, "".join(capsys.readouterr())

    return verify


def increments(*shape):
    return np.random.default_rng(SEED).normal(0, STEPS**-0.5, (400, STEPS, *shape))


def test_paths_and_increments_get_a_verdict(run):
    dW = increments()
    euler = np.cumprod(np.insert(1 + 0.5 / STEPS + 0.4 * dW, 0, 1, axis=1), axis=1)
    np.savetxt("x.csv", euler.T, delimiter=",")
    scipy.io.savemat("dW.mat", {"dW": dW})
    status, text = run("m.toml --trajectories x.csv")
    assert status == 0
    assert "Read 400 paths at 51 times from x.csv: a table of 51 rows, with a column for each path." in text
    status, text = run("m.toml --trajectories x.csv --increments dW.mat --order 1")
    assert status == 1
    assert "the array 'dW' of shape (400, 50), with a row for each path" in text


@slow
def test_a_system_in_the_long_form_gets_a_verdict(run):
    x = np.cumsum(np.insert(increments(2) @ [[1, 1], [0, 2]], 0, 0, axis=1), axis=1)
    index = pd.MultiIndex.from_product([range(400), np.linspace(0, 1, STEPS + 1)], names=["path", "t"])
    pd.DataFrame(x.reshape(-1, 2), index, ["a", "b"])[["b", "a"]].to_csv("x.csv")
    status, text = run("s.toml --trajectories x.csv")
    assert (status, "in the long form, from columns a, b" in text) == (0, True)


def test_a_scheme_that_loses_a_path_does_not_pass(run):
    x = np.exp(np.random.default_rng(SEED).normal(0.42, 0.4, 1000))
    x[500] = np.nan
    pd.Series(x).to_csv("x.csv", index=False)
    status, text = run("m.toml --samples x.csv")
    assert status in (1, 2)
    assert "Read 1,000 values from x.csv: column '0', lines 2 to 1001." in text
    assert "1 is lost" in text


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--trajectories x", "needs the model"),
        ("m.toml --trajectories x --samples x", "--trajectories has no meaning with --samples"),
        ("m.toml --samples x --order 1", "--order has no meaning with --samples"),
        ("m.toml --trajectories x --tolerance 0.1", "--tolerance has no meaning with --trajectories"),
        ("m.toml --trajectories x --scheme em", "--scheme has no meaning"),
        ("m.toml --trajectories x --order 1", "give --increments too"),
        ("m.toml --increments x", "give --trajectories too"),
        ("m.toml --decimal comma", "give --samples or --trajectories too"),
        ("s.toml --samples x", "the model is a system"),
        ("m.toml --trajectories x", "Cannot read x"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(run, words, message):
    status, text = run(words)
    assert (status, message in text) == (2, True), text


@slow
@pytest.mark.parametrize("tool", ["Rscript", "julia", "octave", "g++"])
def test_the_programs_in_other_languages_pass(tool):
    if not shutil.which(tool):
        pytest.skip(f"{tool} is not installed")
    page = (ROOT / "docs" / "other-languages.md").read_text("utf-8")
    blocks = re.findall(r"(?m)^```.*\n((?:.*\n)*?)```$", page)
    for block in blocks:
        if file := re.match(r"(?:#|%|//) (\w+\.\w+)\n", block):
            Path(file[1]).write_text(block)
    (commands,) = [block for block in blocks if block.startswith(f"{tool} ")]
    for line in commands.splitlines():
        if line.startswith("litverify"):
            assert main(shlex.split(line)[1:]) == 0, line
        else:
            subprocess.run(line, shell=True, check=True)
