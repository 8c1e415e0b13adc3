"""Text is read as meant or refused, never misread."""

import contextlib
import time
import unicodedata

import numpy as np
import pytest
from common import examples
from hypothesis import given
from hypothesis import strategies as st

import litverify as lv
from litverify._expressions.convert import to_expr
from litverify._expressions.names import Scope

X = np.array([0.1, 0.37, 0.9])
PARAMS = {"a": 3.0, "u": 5.0, "beta": 0.7, "R0": 1.5}
MANY = examples(300)


def read(text):
    return to_expr("f", text, Scope(PARAMS))(X)


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["e⁻ˣ", "e^-x", "1/eˣ"], np.exp(-X)),
        (["2ˣ", "2^x"], 2**X),
        (["e⁻²ˣ", "e^(-2x)"], np.exp(-2 * X)),
        (["½x", "1⁄2x", "0.5·x", "5·10⁻¹x", "5·10^-1x"], X / 2),
        (["X_t", "X(t)", "x( t )", "Xₜ", "𝑥", "ｘ", "|-x|", "√x√x", "(" * 60 + "x" + ")" * 60], X),
        (["aX_t", "aX(t)", "a|x|", "|a||x|", "2|x| + 1|x|"], 3 * X),
        (["||x| - 1|", "|x - 1|"], 1 - X),
        (["R₀x", "R_0 x", "R0*x"], 1.5 * X),
        (["βR₀x", "β·R₀·x"], 1.05 * X),
        (["a^2x", "a²x", "a^2 x"], 9 * X),
        (["x^a(1-x)^u"], X**3 * (1 - X) ** 5),
        (["√2 x", "√(2)x"], 2**0.5 * X),
        (["e^-x sin(x)"], np.exp(-X) * np.sin(X)),
    ],
)
def test_text_is_read_as_meant(texts, expected):
    for text in texts:
        np.testing.assert_allclose(read(text), expected, rtol=1e-14, err_msg=text)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["1½x", "1 ½", "1 1⁄2", "0·5x"], "ambiguous"),
        (
            ["e^-2x", "e^2x", "e^-ax", "e^-a x", "2^ax", "x^ax", "e^-a(x - 1)"],
            r"write a\^\(b\*c\) or a\^b\*c",
        ),
        (["√x(1-x)", "√2x", "√x (1-x)"], r"write √\(a\*b\) or √\(a\)\*b"),
        (["|2|x| - 1|", "|2|-x|+1|"], "write abs"),
        (["\frac{x}{2}", "\beta x", "\nu x", "\theta - x", r"\sigma x", "e^{-x}"], "LaTeX"),
        (["2②", "x⒈", "x㎡"], "not allowed"),
        (["aₓ", "2₀", "x₂"], "is not x|not allowed"),
        (["x²^3", "x² ³", "²x"], "out of place"),
        (["(" * 61 + "x" + ")" * 61], "limit of 60"),
    ],
)
def test_doubtful_text_is_refused(texts, message):
    for text in texts:
        with pytest.raises(lv.InputError, match=message):
            read(text)


def test_the_ways_out_of_an_ambiguity_work():
    for text, value in {
        "a^(u*x)": 3 ** (5 * X),
        "a^u*x": 243 * X,
        "√(a*x)": (3 * X) ** 0.5,
        "√(a)*x": 3**0.5 * X,
    }.items():
        np.testing.assert_allclose(read(text), value, rtol=1e-14)


def test_spaces_take_no_time():
    start = time.process_time()
    for text in ("x" + " " * 9999, "1" + " " * 9998 + "x"):
        np.testing.assert_array_equal(read(text), X)
    assert time.process_time() - start < 1


SUM, PRODUCT, POWER, ATOM = range(4)
LEAVES = {"x": X, "X": X, "X_t": X, "X(t)": X, "a": 3, "β": 0.7, "R₀": 1.5, "2": 2, "0.5": 0.5, "½": 0.5}
RAISED = str.maketrans("0123456789+-()xa", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾ˣᵃ")
EXPONENTS = {"2": 2, "-1": -1, "x": X, "-x": -X, "a": 3, "-2x": -2 * X, "-ax": -3 * X, "x+1": X + 1}


@st.composite
def written(draw, depth=3):
    """A random expression in a random style: its text, how tightly that binds, and its value."""

    def pick(*choices):
        return draw(st.sampled_from(choices))

    def part(least):
        text, binding, value = draw(written(depth - 1))
        return text if binding >= least else pick("({})", "[{}]", "( {} )").format(text), value

    kind = pick("*", "+", "-", "/", "^", "exp", "abs", "sin", "root", "negative", "leaf") if depth else "leaf"
    if kind == "leaf":
        text = pick(*LEAVES)
        return text, ATOM, LEAVES[text] + 0 * X
    if kind in "+-":
        (left, a), (right, b) = part(SUM), part(PRODUCT)
        sign = pick("+", " + ") if kind == "+" else pick("-", " - ", " − ")
        return left + sign + right, SUM, a + b if kind == "+" else a - b
    if kind in "*/":
        (left, a), (right, b) = part(PRODUCT), part(POWER)
        sign = pick("", " ", "*", "·", " × ") if kind == "*" else pick("/", " ÷ ")
        if not sign and right[0].isdigit():  # Nobody writes 22 for 2·2.
            sign = "*"
        return left + sign + right, PRODUCT, a * b if kind == "*" else a / b
    if kind in ("^", "exp"):
        (base, a), power = part(ATOM) if kind == "^" else ("e", np.e), pick(*EXPONENTS)
        styles = [f"^({power})", f"**({power})", power.translate(RAISED)]
        if len(power.lstrip("-")) == 1:
            styles.append(f"^{power}")
        return base + pick(*styles), POWER, a ** (EXPONENTS[power] + 0 * X)
    text, a = part(PRODUCT if kind == "negative" else SUM)
    if kind == "negative":
        return pick("-", "−") + text, SUM, -a
    if kind == "root":
        styles = ["sqrt({})", "√({})", "√{}"] if text in LEAVES else ["sqrt({})", "√({})"]
        return pick(*styles).format(text), POWER, np.sqrt(a)
    if kind == "abs":
        return pick("|{}|", "abs({})").format(text), ATOM, np.abs(a)
    return pick("sin({})", "np.sin({})").format(text), ATOM, np.sin(a)


@MANY
@given(st.data())
def test_a_printed_expression_is_read_back_or_refused(data):
    with np.errstate(all="ignore"):
        text, _, value = data.draw(written())
    try:
        found = read(text)
    except lv.InputError as error:
        causes = ("ambiguous", "operator is missing", "is not x", "not a finite", "by zero")
        if not (any(cause in str(error) for cause in causes) or text.count("|") > 2 or "np." in text):
            raise
    else:
        usable = np.abs(value) < 1e6
        np.testing.assert_allclose(found[usable], value[usable], rtol=1e-6, atol=1e-6, err_msg=text)


LOOKALIKES = [c for c in map(chr, range(0x3400)) if unicodedata.decomposition(c).startswith("<")]


@MANY
@given(
    st.lists(
        st.sampled_from("xae012.+-*/^()|√, ") | st.sampled_from(LOOKALIKES) | st.characters(), max_size=8
    )
)
def test_any_unicode_is_read_or_refused(characters):
    with contextlib.suppress(lv.InputError):
        assert read("".join(characters)).shape == X.shape
