"""Model files, however they were saved."""

import pytest

import litverify as lv

TEXT = """# é
name = "Näme"
f = "β·x(1 − x)"
g = "x(1 - x)"
domain = [0, "2/2"]
x0 = 0.25
T = 2

[params]
β = 1.5
"""


def load(tmp_path, data):
    (tmp_path / "m.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return lv.load_model(tmp_path / "m.toml")


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_every_encoding_and_line_ending_gives_the_same_model(tmp_path, encoding, newline):
    sde, x0, T = load(tmp_path, TEXT.replace("\n", newline).encode(encoding))
    assert (sde.name, sde.domain, sde.f(0.5), x0, T) == ("Näme", (0, 1), 0.375, 0.25, 2)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TEXT.replace("domain", "domian"), "'domian' is unknown.*Did you mean 'domain'"),
        (TEXT.replace("T =", "t ="), "Did you mean 'T'"),
        (TEXT.replace("β·x", "betta*x").replace("β", "beta"), "'betta' is not x.*Did you mean 'beta'"),
        (TEXT.replace("T = 2", "") + "T = 2", r"'T' is missing. Move it above the line \[params\]"),
        (TEXT.replace("0.25", "0,25"), "not TOML.*line 6.*x0 = 0,25"),
        (TEXT.replace("0.25", "1.25"), "x0=1.25 must lie strictly inside"),
        (TEXT.replace("1.5", '"1,5"'), "parameter β='1,5'.*decimals with a point"),
        (TEXT.replace("T = 2", "T = true"), "T=True must be a real number"),
        (b"\xef\xbb\xbf# \xe9", "line 1 holds the byte 0xe9.*Save the file as UTF-8"),
        ("a = " + "[" * 9999, "nested too deeply"),
        ("", "'f' is missing"),
        ("#" * 1_000_001, "larger than the limit"),
    ],
    ids=range(12),
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, data, message):
    with pytest.raises(lv.InputError, match=f"m.toml.*{message}"):
        load(tmp_path, data)


def test_windows_1252_gives_the_same_model(tmp_path):
    text = TEXT.replace("β", "µ").replace("−", "–").replace('"x(1 - x)"', '"x – x²"')
    sde = load(tmp_path, text.encode("cp1252")).sde
    assert (sde.name, sde.f(0.5), sde.g(0.5)) == ("Näme", 0.375, 0.25)


COMPUTED = """f = "R₀*I"
g = "I"
state = "I"
calculus = "stratonovich"
domain = "(0, N)"
x0 = "N/10"
T = "days/12"
steps = "100days"
method = "euler"
[params]
R₀ = "N/5"
N = 10
days = 1
"""


@pytest.mark.filterwarnings("error::UserWarning")
def test_numbers_are_computed_after_the_parameters_are_replaced(tmp_path):
    model = load(tmp_path, COMPUTED)
    assert (model.sde.f(1.0), *model[1:], model.settings) == (2.5, 1, 1 / 12, {"steps": 100, "method": "em"})
    sde, x0, T = lv.load_model(tmp_path / "m.toml", {"N": "10days", "days": 2})
    assert (sde.f(1.0), sde.domain, x0, T) == (4.5, (0, 20), 2, 1 / 6)
    with pytest.raises(lv.InputError, match=r"'day' is not a parameter.*Did you mean 'days'"):
        lv.load_model(tmp_path / "m.toml", {"day": 2})


def test_a_setting_below_params_is_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match=r"'steps' is not used.*above the line \[params\]"):
        load(tmp_path, TEXT + "steps = 1000")
    assert load(tmp_path, "steps = 1000\n" + TEXT).settings == {"steps": 1000}
    with pytest.raises(lv.InputError, match=r"above the line \[params\]"):
        load(tmp_path, TEXT + 'calculus = "stratonovich"')


@pytest.mark.parametrize("g", [r"\frac{x}{2}", r"\beta x", r"\nu x", r"\sigma x"])
def test_latex_is_named(tmp_path, g):
    with pytest.raises(lv.InputError, match="LaTeX is not read"):
        load(tmp_path, TEXT.replace("x(1 - x)", g) + "u = 1")


def test_a_file_never_runs(tmp_path):
    code = f"\"__import__('os').mkdir('{(tmp_path / 'ran').as_posix()}')\""
    for value in ('"x(1 - x)"', '"2/2"', "0.25", "1.5"):
        with pytest.raises(lv.ExpressionError):
            load(tmp_path, TEXT.replace(value, code))
    assert not (tmp_path / "ran").exists()


def test_a_file_copied_from_a_page_gives_the_same_model(tmp_path):
    copied = "```toml\n" + TEXT.replace(" ", "\u00a0") + "```\n"
    assert repr(load(tmp_path, copied)) == repr(load(tmp_path, TEXT))
