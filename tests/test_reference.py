"""The paper's solver in plain NumPy: against mathematics, and the compiled solver against it."""

import ast
import math
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sympy
from common import AWKWARD, PAPER, SEED, confirm, slow
from hypothesis import given
from hypothesis import strategies as st

import litverify as lv
from litverify import reference
from litverify._claims.beside_reference import beside_reference
from litverify._oracles.identities import product
from litverify._solver.core import coefficients
from litverify.strategies import equations, points

marked = pytest.mark.litverify("The reference solver")
x = sympy.Symbol("x")
ORDERS = [1, 1.5, 2, 2.5, 3, 3.5, 4]
CASES = PAPER | AWKWARD


@marked
def test_it_is_short_and_imports_only_numpy_scipy_and_sympy():
    text = Path(reference.__file__).read_text("utf-8")
    nodes = list(ast.walk(ast.parse(text)))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert {name.split(".")[0] for name in modules} - sys.stdlib_module_names == {"numpy", "scipy", "sympy"}
    assert len(text.splitlines()) <= 200


@marked
def test_it_takes_the_steps_that_the_paper_prints_for_allen_cahn():
    """Y = artanh X has the drift 2 tanh Y."""
    I, dt, y = reference.integrals(0.5, 5, 20, SEED), 0.1, np.full(20, math.atanh(0.3))
    found = reference.solve(x - x**3, 1 - x**2, 0.3, dt, I, 2)
    for m in range(5):
        H, slope, curvature = 2 * np.tanh(y), 2 / np.cosh(y) ** 2, -4 * np.tanh(y) / np.cosh(y) ** 2
        y = y + H * dt + I[1,][:, m] + slope * I[1, 0][:, m] + (H * slope + curvature / 2) * dt**2 / 2
        y += curvature * I[1, 1, 0][:, m]
        np.testing.assert_allclose(found[:, m + 1], np.tanh(y), rtol=0, atol=1e-11)


@marked
@pytest.mark.parametrize("order", [0.5, 2, 5])
def test_with_no_noise_each_order_is_the_taylor_series_of_the_exponential(order):
    """For dX = −X dt + dB on the path B = 0, the words of zeros are all that is left, beyond order 4 too."""
    I = {alpha: np.zeros((2, 1)) for alpha in reference.hierarchical_set(order) if any(alpha)}
    series = sum((-0.5) ** k / math.factorial(k) for k in range(math.ceil(order) + 1))
    np.testing.assert_allclose(reference.solve(-x, 1, [1, -3], 0.5, I, order)[:, 1], [series, -3 * series])


@marked
def test_its_integrals_have_their_law_the_papers_trapezoid_and_itos_product_rule():
    """`verify_noise` has a false-alarm rate of 1e-6."""
    I = reference.integrals(0.6, 2, 7, np.random.default_rng(SEED), panels=4)
    assert list(I) == reference.hierarchical_set(2)
    dB = np.random.default_rng(SEED).standard_normal((4, 2, 7, 2))[:, 0] * 0.075**0.5
    B, t = np.concatenate([np.zeros((1, 7, 2)), dB.cumsum(axis=0)]), 0.075 * np.arange(5)[:, None, None]
    np.testing.assert_allclose(I[1, 1, 0], np.trapezoid((B**2 - t) / 2, dx=0.075, axis=0), rtol=1e-12)
    for a in I:
        for b in (b for b in I if set(product(a, b)) <= set(I)):
            shuffled = sum(count * I[word] for word, count in product(a, b).items())
            np.testing.assert_allclose(I[a] * I[b], shuffled, rtol=0, atol=1e-13)

    def sampler(T, steps, paths, seed):
        I = reference.integrals(T, 48, paths, seed, panels=2)
        whole = {alpha: I[alpha].reshape(paths, steps, -1) for alpha in reference.hierarchical_set(1.5)}
        joined = {alpha: parts[..., 0] for alpha, parts in whole.items()}
        for k in range(1, 48 // steps):
            joined = reference.chen(joined, {alpha: parts[..., k] for alpha, parts in whole.items()})
        return joined

    assert lv.verify_noise(sampler, paths=5000, seed=SEED)


@marked
def test_its_chens_lemma_joins_the_compiled_integrals_of_order_4():
    noise = lv.Brownian(1, 6, 3, SEED)
    halves = [{alpha: value[:, k::2] for alpha, value in noise.integrals(order=4).items()} for k in (0, 1)]
    for alpha, value in reference.chen(*halves).items():
        np.testing.assert_allclose(value, noise.integrals(3, 4)[alpha], rtol=1e-10, atol=1e-14)


@pytest.mark.parametrize("name", CASES)
def test_the_compiled_solver_agrees_with_it_at_every_order(name):
    sde, x0 = CASES[name]
    check = beside_reference(sde, x0, 0.25, ORDERS, SEED)
    confirm([replace(check, subject="The reference solver", claim=f"{name}: {check.claim}")])


@marked
@given(equations(), st.integers(0, 2**32), st.data())
def test_they_agree_on_generated_equations(sde, seed, data):
    check = beside_reference(sde, data.draw(points(sde, 6)), 0.25, ORDERS, seed)
    assert check.verdict == "pass", check.detail


@slow
@marked
@pytest.mark.parametrize(
    ("sde", "x0"),
    [
        (lv.SDE("(x - 1e7)(1e7 + 1 - x)", "(x - 1e7)(1e7 + 1 - x)", (1e7, 1e7 + 1)), 1e7 + 0.5),
        (lv.SDE("sin(x)", "1 + cos(x)/3", ("-inf", "inf")), 0),
        (lv.SDE("x*tanh(x)", "abs(x)/2", ("-inf", 0)), -2),
        (lv.models.sis(), 1 - 1e-12),
    ],
)
def test_they_agree_far_from_0_on_unbounded_domains_and_if_the_start_is_beyond_the_reference(sde, x0):
    assert beside_reference(sde, x0, 0.25, [2], SEED).verdict == "pass"


@marked
def test_the_comparison_sees_the_smallest_term_1_percent_off_and_says_when_it_cannot_compare(monkeypatch):
    honest = coefficients.time_integral
    monkeypatch.setattr(
        coefficients, "time_integral", lambda word, h: honest(word, h) * (1.01 if len(word) == 4 else 1)
    )
    check = beside_reference(lv.models.sis(1.01), 0.5, 2, ORDERS, SEED)
    assert (check.verdict, check.detail[-10:]) == ("fail", "order 3.5.")
    assert beside_reference(lv.models.sis(30), 0.5, 2, [1], SEED).verdict == "inconclusive"


@marked
@pytest.mark.parametrize(
    ("f", "g", "domain"),
    [
        (x - x**3, 6 * (1 - x**2), (-1, 1)),
        (0, 10**6 * sympy.expand(x**2 * (1 - x) ** 3), (0, 1)),
        (0, 20 * sympy.log(1 + x) * (sympy.E - sympy.exp(x)), (0, 1)),
        (0, 3 * sympy.sqrt(x), (0, math.inf)),
    ],
)
def test_a_path_beyond_what_floats_resolve_stays_inside_and_is_named(f, g, domain):
    with pytest.warns(RuntimeWarning, match=r"\d+ of 30 paths go nearer an end"):
        found = reference.solve(f, g, 0.5, 0.25, reference.integrals(2, 8, 30, SEED), 1)
    assert ((domain[0] < found) & (found < domain[1])).all()


@marked
def test_a_path_that_was_held_back_returns_to_its_place():
    """H is ½ for SIS, so Y = log(X/(1 − X)) is back at 0 after these two steps."""
    with pytest.warns(RuntimeWarning, match="1 of 1 paths"):
        found = reference.solve(x * (1 - x) ** 2, x * (1 - x), 0.5, 1, {(1,): [[40, -41]]}, 1)
    np.testing.assert_allclose(found, [[0.5, 1, 0.5]], atol=1e-7)


@marked
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"f": "x"}, "f='x' must be a number, or a SymPy expression"),
        ({"g": x * sympy.Symbol("lam")}, "in x alone"),
        ({"x0": 1}, "x=1.0|x0=1.0"),
        ({"x0": 1 - 1e-12}, "cannot resolve x0=0.999999999999"),
        ({"dt": 0.5}, "dt=0.5 must be positive, and the step for which I was drawn"),
        ({"order": 0.7}, "order=0.7 must be one of"),
        ({"order": 2.5}, r"needs I\[\(0, 1, 0\)\]"),
        ({"I": {(1,): [[math.nan]]}, "order": 1}, "no finite value"),
    ],
)
def test_bad_input_is_named(change, message):
    given = {
        "f": 0,
        "g": x * (1 - x),
        "x0": 0.5,
        "dt": 0.25,
        "I": reference.integrals(1, 4, 2, 0),
        "order": 2,
    }
    with pytest.raises(ValueError, match=message):
        reference.solve(**given | change)
