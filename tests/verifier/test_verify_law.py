"""`verify_law`, on exact samples and on spoiled ones; and the files that samples come in."""

import re
from functools import partial

import known_solvers as solvers
import numpy as np
import pytest
from closed_forms import HALF, cir_law
from common import ROOT, SEED

import litverify as lv
from litverify._cli import main
from litverify._cli.samples_file import read_samples

pytestmark = pytest.mark.litverify("The verifier")
CIR = lv.models.cir(2, 0.5, 0.5)
verify = partial(lv.verify_law, sde=CIR, x0=0.3, T=1)


def drawn(theta=0.5, sigma=0.5, size=200_000):
    return cir_law(2, theta, sigma, 0.3, 1).rvs(size, random_state=SEED)


def text_of(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize(
    "stored",
    [np.array, np.float32, lambda x: x.round(2), lambda x: [float(f"{v:.2g}") for v in x.tolist()]],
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
        (lambda: drawn(sigma=0.515), r"wrong scale of the noise. The samples fit 1\.0[2-4]"),
        (lambda: drawn(theta=0.5 + 0.25 / 8), "Stratonovich scheme with the Itô drift"),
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


VALUES = [0.25, -1.5, 1234.5, 3e-05]
FILES = {
    "plain": "0.25\n-1.5\n1234.5\n3e-05",
    "R's write.csv": '"","x"\n"1",0.25\n"2",-1.5\n"3",1234.5\n"4",3e-05\n',
    "R's write.csv2": '"";"x"\r\n"1";0,25\r\n"2";-1,5\r\n"3";1234,5\r\n"4";3e-05\r\n',
    "R's write.table": '"x"\n"1" 0.25\n"2" -1.5\n"3" 1234.5\n"4" 3e-05\n',
    "R's print": "[1]  0.25 -1.5 1234.5\n[4] 3e-05\n",
    "MATLAB's row": "0.25,-1.5,1234.5,3e-05\n",
    "MATLAB's -ascii": "   2.5000000e-01\n  -1.5000000e+00\n   1.2345000e+03\n   3.0000000e-05\n",
    "Julia's vector": "[0.25, -1.5, 1234.5, 3.0e-5]",
    "pandas": ",0\n0,0.25\n1,-1.5\n2,1234.5\n3,3e-05\n",
    "a sheet": "Größe, run 7\n\nname\tT\tx\na\t1\t0,25\n\t\t\nb\t1\t−1,5\nc\t1\t1.234,5\nd\t1\t3E-05\n",
    "one column of decimal commas": "x\n0,25\n-1,5\n1234,5\n0,00003\n",
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", FILES)
def test_samples_are_read_as_programs_write_them(tmp_path, name, encoding):
    text = FILES[name].replace("−", "-") if encoding == "cp1252" else FILES[name]
    (tmp_path / "x").write_bytes(text.encode(encoding))
    assert read_samples(tmp_path / "x", None).tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x\n0.1\nNA\n0.3\n0.4", "line 3 has 'NA'"),
        ("id,x\n1,\n2,0.2\n3,0.3\n4,0.5", "line 2 has an empty cell"),
        ("a,b\n0.1,0.2\n0.3,0.5\n", "could be in the columns a, b"),
        ("1,234\n7,100\n2,500\n", "decimal comma or a thousands mark"),
        ("id,x\n1,0.1\n2,0.2\n3,0.3\n4,0.4\n5,0.6\nTotal,1.6\n", "Name one with --column|line 7"),
        ("x\n", "no column of numbers"),
        ("MATLAB 5.0 MAT-file", "writematrix"),
    ],
)
def test_a_file_that_could_be_misread_is_refused_with_the_cause(tmp_path, text, message):
    (tmp_path / "x").write_text(text)
    with pytest.raises(lv.InputError, match=message):
        read_samples(tmp_path / "x", None)


def test_numpy_files_and_named_columns(tmp_path):
    np.save(tmp_path / "a.npy", np.array([VALUES]))
    np.savez(tmp_path / "b.npz", x=VALUES, y=[1, 2], T=1)
    (tmp_path / "c").write_text("a,b\n0.1,0.2\n0.3,0.5\n")
    assert (
        read_samples(tmp_path / "a.npy", None).tolist()
        == read_samples(tmp_path / "b.npz", "x").tolist()
        == VALUES
    )
    assert read_samples(tmp_path / "c", "b").tolist() == [0.2, 0.5]
    with pytest.raises(lv.InputError, match="arrays x, y"):
        read_samples(tmp_path / "b.npz", None)
    with (tmp_path / "big").open("wb") as stream:
        stream.truncate(10**8 + 1)
    with pytest.raises(lv.InputError, match="larger than the limit"):
        read_samples(tmp_path / "big", None)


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
        assert (main(words), main([*words, "--T", "0.1"])) == (0, 1)
