"""f and g are read as meant, from text, SymPy or Python, and never run as code."""

import math
import pickle

import numpy as np
import pytest
import sympy

import litverify as lv

pytestmark = pytest.mark.filterwarnings("ignore:The parameter .* is not used")
X = np.array([-1.5, 0.1, 0.37, 0.9, 2.0])
x, t = sympy.symbols("x t")


def read(f, **params):
    return lv.SDE(f, "x*(1 - x)", (0, 1), params)


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        ("x^2", X**2),
        ("2x", 2 * X),
        ("x(1-x)", X * (1 - X)),
        ("(1+x)(1-x)", 1 - X**2),
        ("x²", X**2),
        ("x⁻¹", 1 / X),
        ("1 − x", 1 - X),
        ("3·x", 3 * X),
        ("X*(1 - X)", X * (1 - X)),
        ("-x^2", -(X**2)),
        ("2^x^2", 2 ** (X**2)),
        ("2x^2", 2 * X**2),
        ("1/2*x", X / 2),
        ("1e-1x", X / 10),
        ("√(1 + x²)", np.sqrt(1 + X**2)),
        ("np.sin(pi x)", np.sin(np.pi * X)),
        ("e^x", np.exp(X)),
        ("max(x, 0.2)", np.maximum(X, 0.2)),
        (0, 0 * X),
        (x - x**3, X - X**3),
        (sympy.exp(x) * sympy.Rational(1, 3), np.exp(X) / 3),
        (sympy.Lambda(x, sympy.sin(x)), np.sin(X)),
        (lambda x: x - x**3, X - X**3),
        (lambda x: np.exp(-x) * np.sin(x), np.exp(-X) * np.sin(X)),
        (lambda x: math.cos(x) / 2, np.cos(X) / 2),
        (lambda x: 0.5, 0.5 + 0 * X),
        (np.tanh, np.tanh(X)),
        (np.polynomial.Polynomial([1, 0, -2]), 1 - 2 * X**2),
    ],
)
def test_a_coefficient_is_read_as_meant(f, expected):
    np.testing.assert_allclose(read(f).f(X), expected, rtol=1e-14)


def in_place(x, t):
    y = 2 * x
    y += t
    y **= 2
    return y


STATES, TIMES = np.meshgrid([-2, 0, 0.5, 3], [-1, 0, 0.5, 1, 2, 1000.5, 2000.25, 3000])


@pytest.mark.parametrize(
    "f",
    [
        lambda x, t: np.where(t > 1, 1 / t, 1),
        lambda x, t: np.where(t <= 1, x, x / (t - 1)),
        lambda x, t: np.where(t > 1, np.log(t - 1), np.where(t < 0, np.sqrt(-t), x)),
        lambda x, t: np.where(t < 1, 0, np.where(t < 5, np.sin(x / t), 3)),
        lambda x, t: np.where(t > 1000, np.exp(1000 - t), 1) * x,
        lambda x, t: np.where((t > 2000) & (t < 2001), np.sqrt((t - 2000) * (2001 - t)), x),
        lambda x, t: np.clip(x, 0, None) + np.clip(t, None, 1),
        lambda x, t: np.clip(x, 0, np.inf) + np.clip(t, -np.inf, 1),
        lambda x, t: np.clip(x, a_max=1, a_min=-1) + x.clip(max=t) + x.clip(0),
        lambda x, t: np.full_like(x, fill_value=2) * np.exp(x, dtype=float, out=None),
        lambda x, t: np.heaviside(x, 0.3) + 2 * np.heaviside(t - 1, 0) + np.heaviside(t, x),
        in_place,
    ],
)
def test_a_function_has_the_values_that_numpy_gives_it(f):
    with np.errstate(all="ignore"):
        expected = f(STATES, TIMES)
    np.testing.assert_allclose(lv.SDE(f, 1, (-np.inf, np.inf)).f(STATES, t=TIMES), expected, rtol=1e-14)


@pytest.mark.parametrize(
    "f",
    [
        sympy.Heaviside(x) + 2 * sympy.Heaviside(t - 1, 0),
        sympy.Piecewise((x, t <= 0), (x / t, t < 2), (sympy.log(t - 1), True)),
        sympy.Piecewise((x, t < 1), (1 / t, t < 5)),
        sympy.Piecewise((x, t > 0)),
    ],
    ids=str,
)
def test_an_expression_has_the_values_that_sympy_gives_it(f):
    with np.errstate(invalid="ignore"):
        expected = np.vectorize(lambda a, b: float(f.subs({t: b, x: a})))(STATES, TIMES)
    np.testing.assert_allclose(lv.SDE(f, 1, (-np.inf, np.inf)).f(STATES, t=TIMES), expected, rtol=1e-14)


def test_a_run_is_refused_where_no_piece_applies():
    with pytest.raises(lv.AssumptionError, match="no finite value at t = 1"):
        lv.solve(lv.SDE(sympy.Piecewise((-x, t < 1)), 1, (-np.inf, np.inf)), 0, 2, 4)


@pytest.mark.parametrize("name", ["β", "gamma", "lambda", "N", "I", "E", "S", "e", "t", "μ"])
def test_any_word_can_name_a_parameter(name):
    np.testing.assert_array_equal(read(f"{name}*x", **{name: 3}).f(X), 3 * X)
    np.testing.assert_array_equal(read(sympy.Symbol(name) * x, **{name: 3}).f(X), 3 * X)


def test_a_function_gets_the_parameters_that_it_names():
    np.testing.assert_array_equal(read(lambda x, b: b * x, a=1, b=3).f(X), 3 * X)


@pytest.mark.parametrize(
    "name", ["exp", "log", "sin", "tan", "atan", "asin", "acos", "sinh", "tanh", "atanh", "erf"]
)
def test_derivatives_agree_with_sympy(name):
    expression, inside = getattr(sympy, name)(x**2) / (1 + x) ** sympy.Rational(3, 2), X[1:4]
    for k in range(4):
        expected = [float(expression.diff(x, k).subs(x, value)) for value in inside]
        np.testing.assert_allclose(read(f"{name}(x^2)/(1 + x)^1.5").f(inside, k), expected, rtol=1e-11)


@pytest.mark.parametrize(
    ("f", "message"),
    [
        ("lamda*x", "Did you mean 'lambda'"),
        ("sinn(x)", "Did you mean 'sin"),
        ("", "it ends where"),
        ("x*(1 - x", r"'\)' is missing"),
        ("0,5*x", "decimals with a point"),
        ("1/2x", "ambiguous"),
        ("x/0", "divides by zero"),
        ("sqrt(-1)*x", "not a finite real number"),
        ("x.real", "not allowed"),
        (lambda x: x if x > 0 else 0, "branches on x"),
        (lambda x: float(x), "symbolic x"),
        (None, "real number"),
        (lambda x: np.exp(x, where=False), "keyword where of exp"),
        (lambda x: np.multiply(x, 2, out=x), "keyword out of multiply"),
        (lambda x: np.full_like(x, 0.5, dtype=int), "keyword dtype of full_like"),
        (sympy.Function("h")(x), "h is not one of SymPy's"),
        (x + sympy.Function("step")(x), "step is not one of SymPy's"),
        (sympy.Function("h"), "h is not one of SymPy's"),
        (type("Hill", (sympy.Function,), {"__module__": __name__})(x), "Hill is not one of SymPy's"),
        (sympy.Function("h")(x).diff(x), "h is not one of SymPy's"),
    ],
)
def test_a_bad_coefficient_is_named_with_its_cause(f, message):
    with pytest.raises(lv.ExpressionError, match=f"^f=.*{message}"):
        read(f, **{"lambda": 1})


@pytest.mark.parametrize(
    "f",
    [
        "9**9**9**9",
        "x**1e9",
        "(x^999)^999",
        "(" * 500 + "x" + ")" * 500,
        "x+" * 6000 + "x",
        "1e99999999",
        "-" * 999 + "x",
    ],
    ids=range(7),
)
def test_limits_refuse(f):
    with pytest.raises(lv.LimitError, match=r"limit|range of float64"):
        read(f)


def test_text_never_runs(tmp_path):
    target = tmp_path / "ran"
    for text in (f"open({str(target)!r}, 'w')", f"__import__('os').mkdir({str(target)!r})", "lambda: x"):
        with pytest.raises(lv.ExpressionError):
            read(text)
    assert not target.exists()


@pytest.mark.parametrize("domain", [(1, 0), (0, 0), (0,), "01", (0, math.nan), (0, "x"), None])
def test_a_bad_domain_is_refused(domain):
    with pytest.raises(lv.InputError, match="domain"):
        lv.SDE("0", "x", domain)


def test_errors_have_one_root_and_are_value_errors():
    for kind in (lv.ExpressionError, lv.AssumptionError, lv.LimitError):
        assert {lv.LitverifyError, ValueError} <= set(kind.__mro__)


def test_an_equation_from_a_lambda_can_be_pickled():
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(read(lambda x: x**2))).f(X), X**2)


def test_the_size_or_sign_of_a_constant_zero_is_a_number():
    sde = lv.SDE("max(a, 0) + sign(a) - x", "1", ("-inf", "inf"), {"a": 0})
    assert sde.H(0.5) == pytest.approx(-0.5)
