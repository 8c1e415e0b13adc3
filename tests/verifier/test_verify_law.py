"""`verify_law`, on exact samples and on spoiled ones."""

import re
from functools import partial

import known_solvers as solvers
import numpy as np
import pytest
from closed_forms import HALF, cir_law
from common import ROOT, SEED, slow

import litverify as lv
from litverify._cli import main

pytestmark = pytest.mark.litverify("The verifier")
CIR = lv.models.cir(2, 0.5, 0.5)
verify = partial(lv.verify_law, sde=CIR, x0=0.3, T=1)


def drawn(theta=0.5, sigma=0.5, size=200_000):
    return cir_law(2, theta, sigma, 0.3, 1).rvs(size, random_state=SEED)


def text_of(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize(
    "stored",
    [
        pytest.param(np.array, marks=slow),
        np.float32,
        pytest.param(lambda x: x.round(2), marks=slow),
        lambda x: [float(f"{v:.2g}") for v in x.tolist()],
    ],
    ids=["float64", "float32", "two decimals", "two digits"],
)
def test_exact_samples_pass_however_they_are_rounded_and_the_pass_says_what_it_could_miss(stored):
    result = verify(stored(drawn()))
    assert result.verdict == "pass", result
    assert result.untested[0] == "an error of the CDF under 0.0096"
    assert verify(stored(drawn(theta=0.505))).verdict == "fail"


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (lambda: drawn(sigma=0.515), r"wrong scale of the noise of x, which is 1\.0[2-4]"),
        (lambda: drawn(theta=0.5 + 0.25 / 8), "Stratonovich scheme gets the Itô drift"),
        (lambda: np.maximum(drawn(), 0.2), "clipping at 0.2"),
        (lambda: np.append(drawn(), -0.01), r"1 of 200,001 lie outside \[0, inf\]"),
    ],
)
def test_a_failure_names_its_cause(samples, cause):
    result = verify(samples())
    assert result.verdict == "fail"
    assert re.search(cause, text_of(result)), result


def test_the_tolerance_that_a_failure_suggests_lets_the_samples_pass():
    x = drawn() + 0.005
    tolerance = float(re.search(r"P\(X ≤ 0\.\d+\) is .* tolerance=([\d.]+)\.", text_of(verify(x)))[1])
    assert verify(x, tolerance=tolerance).verdict == "pass"


def test_mass_on_an_end_must_be_the_laws():
    rng, check = (
        np.random.default_rng(SEED),
        partial(lv.verify_law, sde=lv.SDE("0", "0.2sqrt(x)", HALF), x0=1, T=100),
    )
    x = rng.gamma(rng.poisson(0.5, 50_000), 2)
    assert check(x).verdict == "pass"
    assert "clipping at 1e-09" in text_of(check(x + 1e-9))


def test_mass_that_rounds_onto_an_end_is_no_fault():
    x = np.random.default_rng(SEED).beta(0.04, 0.04, 50_000)
    assert np.mean(x == 1) > 0.05
    assert lv.verify_law(x, lv.models.wright_fisher(0.01, 0.01), 0.5, np.inf).verdict == "pass"


def test_few_samples_or_few_digits_decide_nothing():
    assert verify(drawn(size=50)).verdict == "inconclusive"
    assert verify(drawn(size=1000)).verdict == "pass"
    narrow = lv.SDE("3 - x", "0.01", ("-inf", "inf"))
    assert "more digits" in text_of(lv.verify_law(np.full(5000, 3.0), narrow, 3, 1))


@pytest.mark.parametrize(
    ("samples", "message"),
    [([0.1, np.nan], "1 NaN"), (np.ones((5, 3)), r"x\[:, -1\]"), (["a", "b"], "real number")],
)
def test_bad_samples_are_named(samples, message):
    with pytest.raises(lv.InputError, match=message):
        verify(samples)


def test_a_solver_that_cannot_be_replayed_fails_if_its_law_is_wrong():
    rng = np.random.default_rng(SEED)

    def run(f, g, dg, x0, T, steps, paths):
        return solvers.milstein()(f, lambda x: 1.3 * g(x), dg, x0, T, steps, paths, rng)

    result = lv.verify_solver(run, lv.SDE("-x", "1", ("-inf", "inf")), 1, 0.5, paths=20_000, seed=SEED)
    assert result.verdict == "fail"
    assert "wrong scale of the noise" in text_of(result)


@slow
def test_the_commands_print_the_law_and_judge_the_files_that_solve_writes(tmp_path, capsys):
    path = ROOT / "examples" / "cir.toml"
    sde, x0, T = lv.load_model(path)
    assert main(["law", str(path), "--out", str(tmp_path)]) == 0
    assert f"{cir_law(*sde.params.values(), x0, T).mean():.7g}" in capsys.readouterr().out
    assert (tmp_path / "law.png").exists()
    for name in ("x.csv", "x.npz"):
        assert (
            main(
                [
                    "solve",
                    str(path),
                    "--steps",
                    "2",
                    "--paths",
                    "3000",
                    "--seed",
                    "0",
                    "--out",
                    str(tmp_path / name),
                ]
            )
            == 0
        )
        words = ["verify", str(path), "--samples", str(tmp_path / name), "--out", str(tmp_path / "report")]
        assert (main(words), main([*words, "--x0", "2"])) == (0, 1)
