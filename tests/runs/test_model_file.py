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
        (TEXT.replace("1.5", '"1.5"'), "parameter β='1.5' must be a real number"),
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
