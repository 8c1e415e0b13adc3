"""What lies round a run: the user's own files, their editor's encoding, and advice as the command line spells it."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
import sympy
from closed_forms import LINE

import litverify as lv
from litverify._cli import main
from litverify._cli.spelling import respelled

MODEL = 'f = "-x"\ng = "1"\ndomain = [-inf, inf]\nx0 = 0\nT = 1\n'


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("header", ["t,path_0,my_note", "t,path_0_fitted", "t,path_0,path_1,note,path_2"])
def test_a_table_with_a_column_of_the_users_is_not_replaced(tmp_path, header):
    (tmp_path / "paths.csv").write_text(f"{header}\n0,1,2\n")
    assert main(["solve", "sis", "--steps", "2", "--out", "."]) == 2
    assert (tmp_path / "paths.csv").read_text().startswith(header)


def test_hit_times_go_with_the_paths_that_they_belong_to(tmp_path):
    run = ["solve", "fixation", "--steps", "2", "--paths", "40", "--seed", "0", "--out", "out"]
    assert main(run) == 0
    assert len(list(tmp_path.glob("out/*hit_time*"))) == 2
    assert main([*run, "--T", "1e-6"]) == 0
    assert not list(tmp_path.glob("out/*hit_time*"))


@pytest.mark.filterwarnings("always")
def test_advice_is_spelled_in_flags_and_works(capsys):
    run = ["solve", "seasonal_sis", "--method", "em", "--paths", "2", "--out", "out"]
    main([*run, "--steps", "3"])
    assert main([*run, *re.search(r"Use (--steps \d+)", capsys.readouterr().err)[1].split()]) == 0
    assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "steps=0 must be 1. Use steps=1.5e3, or method='em'.",
            "steps=0 must be 1. Use --steps 1.5e3, or --method em.",
        ),
        ("Try it, such as steps=[4, 16]. Then steps=2.", "Try it, such as --steps 4 16. Then steps=2."),
        ("Give ends='absorb' or weak_order=1.", "Give ends='absorb' or --weak-order 1."),
    ],
)
def test_only_advice_is_respelled_and_only_with_the_commands_own_flags(text, expected):
    assert respelled(text, {"steps", "method", "weak_order"}) == expected


def test_no_tolerance_is_advised_that_would_be_refused():
    samples = np.random.default_rng(0).normal(50, 1, 300) ** 3
    assert "tolerance=" not in str(lv.verify_law(samples, lv.SDE("-x", "1", LINE), 0, 1))


def test_a_closed_client_is_named():
    with pytest.raises(lv.InputError, match="is closed"):
        lv.solve(lv.models.sis(), 0.3, 1, 2, executor=SimpleNamespace(submit=None, status="closed"))


@pytest.mark.parametrize("table", ["{\n  a = 1\n}", "{ a = 1, }"])
def test_toml_1_1_is_named_and_its_advice_works(tmp_path, table):
    (tmp_path / "m.toml").write_text(f"{MODEL}params = {table}")
    with pytest.raises(lv.InputError, match=r"TOML 1\.1.*on one line"):
        lv.load_model("m.toml")
    (tmp_path / "m.toml").write_text(MODEL.replace("-x", "-a*x") + "params = { a = 1 }")
    assert lv.load_model("m.toml").sde.f(2) == -2


@pytest.mark.parametrize(("name", "encoding"), [("Модель", "cp1251"), ("模型", "gbk")])
def test_a_name_in_another_code_page_is_not_garbled_in_silence(tmp_path, name, encoding):
    text = f'{MODEL}name = "{name}"'
    (tmp_path / "m.toml").write_text(text, encoding)
    with pytest.warns(RuntimeWarning, match="line 6.*Save it as UTF-8"):
        lv.load_model("m.toml")
    (tmp_path / "m.toml").write_text(text, "utf-8")
    assert lv.load_model("m.toml").sde.name == name


@pytest.mark.parametrize("name", ["csch", "asec", "acsc", "acot", "asech", "acsch", "acoth"])
def test_the_reciprocal_functions_and_their_inverses_are_sympys(name):
    x, at = sympy.Symbol("x"), 0.4 if name == "asech" else -1.7
    exact = getattr(sympy, name)(x)
    for f in (f"{name}(x)", exact):
        sde = lv.SDE(f, "1", (at - 0.1, at + 0.1))
        for derivative in (0, 1):
            assert sde.f(at, derivative) == pytest.approx(float(exact.diff(x, derivative).subs(x, at)))
