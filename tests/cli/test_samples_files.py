"""The reader gives every sample, or refuses and names the line."""

import io
import json
import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from common import ROOT, SEED, examples
from hypothesis import given
from hypothesis import strategies as st

import litverify as lv
from litverify._cli.reading import cells
from litverify._cli.reading.samples_file import read_samples
from litverify._model_file import Model

SMALL = Model(lv.SDE("-x", "1", ("-inf", "inf")), 1.0, 1.0)
LARGE = Model(lv.SDE("0", "300", ("-inf", "inf")), 2000.0, 1.0)
X = np.random.default_rng(SEED).uniform(0.1, 0.9, 1000)
NAN = float("nan")


def reading(contents, model=SMALL, **flags):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "x")
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return read_samples(path, model, **flags)


def read(contents, model=SMALL, **flags):
    return reading(contents, model, **flags).values


def assert_read(contents, expected, **flags):
    np.testing.assert_array_equal(read(contents, **flags), np.array(expected, float), strict=True)


def lines(*parts):
    return "".join(f"{line}\n" for part in parts for line in ([part] if isinstance(part, str) else part))


def numbered(cells, form):
    return [form.format(k=k, cell=cell) for k, cell in enumerate(cells, 1)]


def wrapped(cells, width, mark=" "):
    return [mark.join(cells[k : k + width]) for k in range(0, len(cells), width)]


def saved(save, *arguments, **named):
    stream = io.BytesIO()
    save(stream, *arguments, **named)
    return stream.getvalue()


def written(x, form, lost, decimal=".", thousands=""):
    marks = str.maketrans({".": decimal, ",": thousands})
    return [lost if np.isnan(value) else format(value, form).translate(marks) for value in x.tolist()]


def fortran(x):
    """E15.8, which drops the E from an exponent of three digits, and D15.8."""
    for k, value in enumerate(x.tolist()):
        if np.isnan(value):
            yield "NaN".rjust(17)
            continue
        digits, power = f"{abs(value):.7e}".replace(".", "").split("e")
        power = f"{int(power) + 1:+03}"
        yield f"{'-' * (value < 0)}0.{digits}{'ED'[k % 2] * (len(power) == 3)}{power}".rjust(17)


def sheet(decimal, thousands, mark, lost):
    def style(x):
        cells = written(x, ",.7f", lost, decimal, thousands)
        cells = [f'"{cell}"' if mark in cell else cell for cell in cells]
        rows = [f"{k}{mark}{cell}{mark}{mark}" for k, cell in enumerate(cells, 1)]
        rows[1] = f'{rows[1]}"{decimal.join("05")}"'
        return lines(f"Größe 7{mark * 3}", mark * 3, mark.join(["Nr", "x", "", "mean"]), rows, mark * 3)

    return style


def one_column(decimal, thousands, lost):
    return lambda x: lines("x", written(x, ",.7f", lost, decimal, thousands))


STYLES = {
    "R's write.csv": lambda x: lines('"","x"', numbered(written(x, ".15g", "NA"), '"{k}",{cell}')),
    "R's write.csv2": lambda x: lines('"";"x"', numbered(written(x, ".15g", "", ","), '"{k}";{cell}')),
    "R's na=''": lambda x: lines('"x"', written(x, ".15g", "")),
    "R's write.table": lambda x: lines('"x"', numbered(written(x, ".15g", ""), '"{k}" {cell}')),
    "R's dec=','": lambda x: lines('"x"', numbered(written(x, ".15g", "NA", ","), '"{k}" {cell}')),
    "R's quote=FALSE": lambda x: lines("x", numbered(written(x, ".15g", "NA", ","), "{k} {cell}")),
    "R's t(x)": lambda x: lines(
        ",".join(['""', *numbered(x, '"V{k}"')]), ",".join(['"1"', *written(x, ".15g", "")])
    ),
    "R's print": lambda x: lines(numbered(wrapped(written(x, "14.7g", "  NA"), 4), " [{k}] {cell}")),
    "pandas": lambda x: pd.Series(x).to_csv(),
    "pandas, no index": lambda x: pd.Series(x).to_csv(index=False),
    "pandas, no header": lambda x: pd.Series(x).to_csv(header=False),
    "pandas, a time as the name": lambda x: pd.DataFrame({0.25: x, "T": 1}).to_csv(),
    "pandas, German": lambda x: pd.DataFrame({"X_0.25": x}).to_csv(sep=";", decimal=",", index=False),
    "pandas, a row": lambda x: pd.DataFrame([x]).to_csv(),
    "NumPy": lambda x: saved(np.savetxt, x, header="T = 1.25\nx").decode(),
    "MATLAB's row": lambda x: lines(",".join(written(x, ".15g", "NaN"))),
    "MATLAB's -ascii": lambda x: lines(written(x, "16.7e", "   NaN")),
    "MATLAB's -ascii row": lambda x: lines("".join(written(x, "16.7e", "   NaN"))),
    "Julia's vector": lambda x: f"[{', '.join(written(x, '', 'missing'))}]",
    "Julia's writedlm": lambda x: lines(numbered(written(x, "", "missing"), "p{k}\t{cell}")),
    "JSON": lambda x: json.dumps([None if np.isnan(value) else value for value in x], indent=2),
    "C++": lambda x: "".join(f"{cell} " for cell in written(x, ".7g", "-nan(ind)")),
    "Fortran": lambda x: lines(fortran(x)),
    "an English sheet": sheet(".", ",", ",", "#NAME?"),
    "a German sheet": sheet(",", ".", ";", "#ZAHL!"),
    "a French sheet": sheet(",", "\u00a0", "\t", ""),
    "a Swiss sheet": sheet(".", "’", ";", "#NV"),
    "an English column": one_column(".", ",", "#REF!"),
    "a Spanish column": one_column(",", ".", "#¡VALOR!"),
    "a French column": one_column(",", " ", "#N/A"),
}


@st.composite
def samples(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    size = draw(st.integers(12, 60))
    low, high = draw(st.sampled_from([(0, 1), (-5, 5), (100, 999), (1000, 1999), (-3e6, 3e6), (0, 1e-3)]))
    x = rng.uniform(low, high, size)
    x[draw(st.lists(st.sampled_from([0, 1, 5, size - 2, size - 1]), max_size=3))] = NAN
    return x


@given(
    samples(), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]), st.sampled_from(["\n", "\r\n"])
)
def test_known_numbers_come_back_from_every_style(x, encoding, end):
    """Each is written with seven digits or decimals at least. Only a first empty line near the end is asked about."""
    for name, style in STYLES.items():
        contents = style(x).replace("\n", end).encode(encoding)
        if name == "R's na=''" and np.flatnonzero(np.isnan(x)).tolist() == [len(x) - 2]:
            with pytest.raises(lv.InputError, match=f"line {len(x)} is empty"):
                read(contents)
        else:
            np.testing.assert_allclose(read(contents), x, 1e-6, 1e-7, err_msg=name)


@examples(60)
@given(
    st.sampled_from(list(STYLES)),
    samples(),
    st.sampled_from(["oops", "1.2.3", "0x1f", "5%", "1_0", "--1", "*****"]),
    st.integers(1, 11),
)
def test_a_spoilt_value_is_refused_and_its_line_is_named(style, x, junk, place):
    x = np.nan_to_num(x, nan=0.1234567)
    x[place] = 0.7777777
    before, after = re.split(r"(?:0[.,]7{7}|7[.,]7{6})\d*(?:[eED][-+]\d+)?", STYLES[style](x))
    with pytest.raises(lv.InputError, match=rf"line {before.count(chr(10)) + 1}\b"):
        read(before + junk + after)


@pytest.mark.parametrize("style", STYLES)
def test_cutting_a_file_into_pieces_changes_nothing(style, monkeypatch):
    monkeypatch.setattr(cells, "_CHUNK", 2000)
    monkeypatch.setattr("litverify._cli.reading.separator._WINDOW", 200)
    np.testing.assert_allclose(read(STYLES[style](X)), X, 1e-6, 1e-7)


VALUES = [0.25, -1.5, 1234.5, 3e-05]
FILES = {
    "plain": "0.25\n-1.5\n1234.5\n3e-05",
    "margins and comments": "# T = 1\n\nx\n\n0.25\n-1.5\n% half way\n1234.5\n3e-05\n\n\n",
    "R's write.csv2": '"";"x"\r\n"1";0,25\r\n"2";-1,5\r\n"3";1234,5\r\n"4";3e-05\r\n',
    "R's print": "[1]  0.25 -1.5 1234.5\n[4] 3e-05\n",
    "a wrapped list": "0.25 -1.5 1234.5\n3e-05\n",
    "Julia's vector": "[0.25, -1.5, 1234.5, 3.0e-5]",
    "pandas": ",0\n0,0.25\n1,-1.5\n2,1234.5\n3,3e-05\n",
    "a sheet": "Größe, run 7\n\nname\tT\tx\na\t1\t0,25\n\t\t\nb\t1\t−1,5\nc\t1\t1.234,5\nd\t1\t3E-05\n",
    "one column of decimal commas": "x, in mm\n0,25\n-1,5\n1234,5\n0,00003\n",
    "settings above": "sep=,\nT,1.25\nseed,4\nid,x\n1,0.25\n2,-1.5\n3,1234.5\n4,3e-05\n",
    "dates": "day,x\n2020-01-01,0.25\n2020-01-02,-1.5\n2020-01-03,1234.5\n2020-01-04,3e-05\n",
    "a comma after each": "0.25,\n-1.5,\n1234.5,\n3e-05,\n",
    "full-width digits": "０．２５\n－１．５\n1234.5\n3e-05\n",
    "Python's csv on Windows": "0.25\r\r\n-1.5\r\r\n1234.5\r\r\n3e-05\r\r\n",
    "Octave": "# Created by Octave 9\n# name: x\n# type: matrix\n# rows: 1\n 0.25 -1.5 1234.5 3e-05\n\n\n",
}


@pytest.mark.parametrize("name", FILES)
def test_samples_are_read_as_people_and_programs_write_them(name):
    assert_read(FILES[name], VALUES)


@pytest.mark.parametrize("lost", ['""', "", "missing", "#REF!", "#NAME?", "#ZAHL!", "#Н/Д", "-1.#IND", "NA"])
def test_a_lost_path_is_nan_and_is_counted(lost):
    found = reading(lines("x", X[:500], lost, X[500:]))
    np.testing.assert_array_equal(found.values, np.insert(X, 500, NAN))
    assert re.fullmatch(
        rf"Read 1,001 values from .*: column 'x', lines 2 to 1002\. "
        rf"The values lie from {X.min():.6g} to {X.max():.6g}, "
        r"and 1 is lost\.",
        found.account,
    )


@pytest.mark.parametrize("mark", ",;\t ")
@pytest.mark.parametrize("header", [[], ["x"]])
def test_a_mean_and_a_deviation_beside_the_first_rows_cost_no_samples(mark, header):
    noted = [mark.join([str(X[0]), "mean", "0.5"]), mark.join([str(X[1]), "sd", "0.23"])]
    for padding in ("", 2 * mark):
        assert_read(lines(header, noted, numbered(X[2:], "{cell}" + padding)), X)


def test_empty_lines_around_a_column_are_not_passed_over_in_silence():
    assert "lines 2 to 1001, without 2 empty lines around them" in reading(lines("", X, "")).account


def test_paths_that_are_nearly_all_lost_are_not_taken_for_a_note():
    assert_read(lines("id,T,x", "1,1,0.25", [f"{k},1," for k in range(2, 21)]), [0.25] + [NAN] * 19)


def test_counts_wrapped_lines_wide_exponents_and_double_spacing():
    assert_read(lines("1000", X), X)
    assert_read(lines("1000", numbered(X, "{k} {cell}")), X)
    assert_read(lines(wrapped(written(X, "", ""), 5)), X)
    assert_read(lines(wrapped(written(X, "", ""), 3)), X)
    assert_read(lines(numbered(X, "{cell}\n")), X)
    assert_read(" 0.10000000-119\n-0.25000000+101\n Infinity\n", [1e-120, -2.5e100, np.inf])


THOUSANDS = np.round(1100 + 1000 * X, 2)
WHOLE = np.round(1000 + 2000 * X)
QUESTIONS = {
    # The file, what is asked, each way of answering, and the samples that this gives
    "a thousands comma": (
        (text := lines(written(THOUSANDS, ",.2f", "", ".", ","))),
        r"could be one number or two. Put a header above the first line: 'x' for one column, or 'a,b' for two",
        [("x\n" + text, {}, THOUSANDS), ("a,b\n" + text, {}, THOUSANDS - 1000)],
    ),
    "a thousands space": (
        (text := lines(written(THOUSANDS, ",.2f", "", ",", " "))),
        "'x' for one column, or 'a b' for two",
        [("x\n" + text, {}, THOUSANDS), ("a b\n" + text, {}, THOUSANDS - 1000)],
    ),
    "German thousands": (
        (text := lines(written(WHOLE, ",.0f", "", ",", "."))),
        "Give --decimal point for the first, or --decimal comma",
        [(text, {"decimal": "comma"}, WHOLE), (text, {"decimal": "point"}, WHOLE / 1000)],
    ),
    "English thousands": (
        (text := lines(written(WHOLE, ",.0f", "", ".", ","))),
        "Give --decimal comma for the first, or --decimal point",
        [(text, {"decimal": "point"}, WHOLE), (text, {"decimal": "comma"}, WHOLE / 1000)],
    ),
    "a column named 1.0": (
        (text := pd.DataFrame({1.0: X}).to_csv(index=False)),
        "line 1, '1.0', .* Remove it if so. If it is a sample, put a header above it",
        [(lines(X), {}, X), ("x\n" + text, {}, [1, *X])],
    ),
    "a mean below an empty row": (
        lines("x", X, "", [X.mean()]),
        "line 1002 is empty.* Remove the lines from there on if it is, or else write NaN",
        [(lines("x", X), {}, X), (lines("x", X, "NaN", "0.5"), {}, [*X, NAN, 0.5])],
    ),
    "two columns": (
        (text := "id,a,b\n1,0.1,0.2\n2,0.3,0.5\n"),
        "could be in the columns a, b. Name one with --column, or give --column all",
        [
            (text, {"column": "b"}, [0.2, 0.5]),
            (text, {"column": "2"}, [0.1, 0.3]),
            (text, {"column": "all"}, [0.1, 0.2, 0.3, 0.5]),
        ],
    ),
    "five times of each path": (
        (text := lines(wrapped(written(X.reshape(-1, 5).cumsum(axis=1).ravel(), "", ""), 5))),
        "could be in the columns 1, 2, 3, 4, 5",
        [(text, {"column": "1"}, X[::5])],
    ),
    "two arrays": (
        (text := saved(np.savez, x=VALUES, y=[1, 2], T=1)),
        "arrays x, y. Name one with --column",
        [(text, {"column": "x"}, VALUES)],
    ),
    "a matrix": (
        (text := saved(scipy.io.savemat, {"x": X.reshape(-1, 2), "T": 1, "about": "text"})),
        r"'x' has shape \(500, 2\). Give --column with a number from 1, or --column all",
        [(text, {"column": "2"}, X[1::2]), (text, {"column": "all"}, X)],
    ),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_what_could_be_read_in_two_ways_is_asked_about_and_each_answer_works(name):
    contents, question, answers = QUESTIONS[name]
    with pytest.raises(lv.InputError, match=question):
        read(contents, LARGE)
    for answer, flags, expected in answers:
        np.testing.assert_allclose(read(answer, LARGE, **flags), expected, 1e-12)


def test_three_decimals_are_decimals_if_the_model_is_far_from_the_thousands():
    assert_read(lines(written(WHOLE / 1000, ".3f", "")), WHOLE / 1000)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("id,x\n1,0.1\n2,0.2\n3,0.3\n4,0.4\n5,0.6\nTotal,1.6\n", "Name one with --column|line 7"),
        (",x\n1,0.1\n2,0.2\n3,0.3\n4,0.4\n,1.6\n", "line 6, ',1.6', has no row's name"),
        ("0.25,0.3\n0.75,0.1\n0.1\n0.2\n0.3\n0.4\n", "line 1, .* neither a header nor a row"),
        ("id,x\n1,oops\n2,0.2\n3,0.3\n", "line 2, '1,oops'"),
        ("0.25x\n0.2\n0.3\n", "line 1, '0.25x'"),
        (
            "id,x\n1,1,534.37\n2,987.25\n3,876.5\n4,765.25\n",
            "line 2, .* has a width of 3, and the others of 2",
        ),
        ("id x\n1 0.25\n0.5\n3 0.75\n4 0.1\n", "line 3, '0.5', has a width of 1"),
        ("id,x\n1,0.25\n2,0.5\n3,0.75\n4", "line 5, '4', has fewer cells"),
        ("a;b\n0,5;0.25\n0,5;0.25\n", "both '0,5' and '0.25'"),
        (lines(range(20)), "counts the rows"),
        ("x\n", "no column of numbers"),
        ("", "no column of numbers"),
        (lines(["title"] * 40, X), "Remove what stands above the header"),
        (b"\x01\x02\x03\0\0", "neither text nor"),
        ("MATLAB 5.0 MAT-file", "not a whole MAT file"),
        ("MATLAB 7.3 MAT-file", r"save\('-v7'"),
        ("# Created by Octave\n# name: x\n1\n2\n# name: T\n1\n", r"save\('-v7'"),
        (saved(scipy.io.savemat, {"s": {"x": X}}), "in no struct"),
        (saved(np.save, X)[:-3], "not a whole NumPy file"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_file_that_could_be_misread_is_refused_with_the_cause(contents, message):
    with pytest.raises(lv.InputError, match=message):
        read(contents)


@examples(60)
@given(st.text('0123456789.,;"- \t\n#[]exNA', max_size=40), st.sampled_from([None, None, "all", "1", "x"]))
def test_any_text_gives_values_or_a_message(text, column):
    try:
        assert read(text, column=column, decimal="point").ndim == 1
    except lv.InputError as error:
        assert "\n" not in str(error)  # noqa: PT017


def test_vectors_of_numpy_and_matlab():
    assert_read(saved(np.save, [VALUES]), VALUES)
    assert_read(saved(scipy.io.savemat, {"x": [*VALUES, NAN], "T": 1}, do_compression=True), [*VALUES, NAN])


def test_the_limits(tmp_path, monkeypatch):
    with (tmp_path / "big").open("wb") as stream:
        stream.truncate(10**8 + 1)
    with pytest.raises(lv.InputError, match="larger than the limit"):
        read_samples(tmp_path / "big", SMALL)
    monkeypatch.setattr(cells, "MAX_CELLS", 999)
    monkeypatch.setattr("litverify._cli.reading.array_file.MAX_VALUES", 999)
    for contents in (lines(X), saved(np.savez_compressed, X), saved(scipy.io.savemat, {"x": X})):
        with pytest.raises(lv.InputError, match="limit of 999"):
            read(contents)


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/releases/*/paths.[cn]*")), ids=str)
def test_our_own_paths_are_read_at_the_models_T_or_refused(path):
    stored = np.load(path.with_suffix(".npz"))
    t = stored["t"]
    for k in (-1, 1):
        found = read_samples(path, SMALL._replace(T=t[k]))
        assert (len(found.values), f"at t = {t[k]:g}" in found.account) == (len(stored["x"]), True)
    with pytest.raises(lv.InputError, match=rf"give --T {t[-1]:g}\."):
        read_samples(path, SMALL._replace(T=2 * t[-1]))
