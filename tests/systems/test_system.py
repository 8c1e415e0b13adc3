"""`System`: however it is written, its values and derivatives are SymPy's."""

import pickle

import numpy as np
import pytest
import sympy

import litverify as lv

pytestmark = pytest.mark.litverify("Systems")
S, E, t = sympy.symbols("S E t")
F = sympy.Matrix([S * E - 2 * sympy.sin(t), sympy.exp(-S) * E**3])
G = sympy.Matrix([[0, S / E, 1], [sympy.cos(S * t), 2, sympy.sqrt(1 + E**2)]])
FORMS = {
    "text": (["S E - k sin(t)", "e^(-S)E³"], [["0", "S/E", 1], ["cos(S*t)", "k", "√(1 + E²)"]], {"k": 2}),
    "SymPy": (F, G),
    "functions": (
        lambda x, t, k: np.array([x[0] * x[1] - k * np.sin(t), np.exp(-x[0]) * x[1] ** 3]),
        lambda t, x: [[0, x[0] / x[1], 1], [np.cos(x[0] * t), 2, np.sqrt(1 + x[1] ** 2)]],
        {"k": 2},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_derivative_adds_a_last_axis(form):
    system = pickle.loads(pickle.dumps(lv.System(*FORMS[form], state=["S", "E"])))
    x = np.array([[0.3, 0.7], [-1, 2], [0.5, -0.4]])
    for name, exact in (("f", sympy.Array(list(F))), ("g", sympy.Array(G))):
        for n in range(3):
            values = [np.array(exact.subs({S: a, E: b, t: 0.6}).tolist(), float) for a, b in x]
            np.testing.assert_allclose(getattr(system, name)(x, n, t=0.6), values, rtol=1e-12)
            np.testing.assert_allclose(
                getattr(system, name)(x[0], derivative=n, t=0.6), values[0], rtol=1e-12
            )
            exact = sympy.permutedims(sympy.derive_by_array(exact, [S, E]), [*range(1, exact.rank() + 1), 0])


def test_a_stratonovich_system_has_the_ito_drift_of_the_same_process():
    """Brownian motion on a circle."""
    circle = lv.System([0, 0], [["-x2"], ["x1"]], calculus="stratonovich")
    assert circle.f([2, 4]).tolist() == [-1, -2]
    assert (circle.d, circle.m, circle.state) == (2, 1, ("x1", "x2"))


@pytest.mark.parametrize(
    ("g", "kind"),
    [
        ([["t", 1], [0, 2]], "additive"),
        ([["x", 0], [0, "sqrt(y)"]], "diagonal"),
        ([["x", "2x"], ["-y", "y*t"]], "commutative"),
        ([["y", 0], [0, "x"]], "general"),
        ([[1, 0], [0, "1 + 1e-6x"]], "general"),
    ],
)
def test_the_kind_of_noise_is_the_narrowest_that_fits(g, kind):
    assert lv.System([0, 0], g, state="x, y").noise == kind


@pytest.mark.parametrize(
    ("f", "g", "state", "message"),
    [
        (["x"], [[1], [1]], "x y", r"f has shape \(1,\); it must be \(2,\)"),
        (["x", "y"], ["1", "1"], "x y", r"g has shape \(2,\); it must be \(2, m\)"),
        (["x", "y"], [[1, 2, 3]], "x y", r"g has shape \(1, 3\); it must be \(2, m\)"),
        (["x", "y"], [[1], [1, 2]], "x y", r"rows of unequal length; it must be \(2, m\)"),
        (["x", "y"], [[1] * 5] * 2, "x y", "limit of 4"),
        ([0] * 7, [[1]] * 7, None, "limit of 6"),
        (["x", "y"], [[1], [1]], None, r"f\[0\]='x'.*state=\[\.\.\.\]"),
        (["x", "y"], [[1], ["1/2x"]], "x y", r"g\[1\]\[0\]='1/2x'.*ambiguous"),
        (["x", "x"], [[1], [1]], "x x", "twice"),
        ("x", "1", None, "must be a list"),
    ],
)
def test_a_wrong_shape_is_told_the_right_one(f, g, state, message):
    with pytest.raises(lv.InputError, match=message):
        lv.System(f, g, state=state)


def test_a_call_with_the_wrong_shape_or_no_time_is_refused():
    system = lv.System(*FORMS["SymPy"], state=[S, E])
    with pytest.raises(lv.InputError, match=r"must be \(paths, 2\)"):
        system.f(np.zeros((2, 5)), t=0)
    with pytest.raises(lv.InputError, match="depends on time"):
        system.g([1, 1])
