"""Properties of the solver on generated equations."""

import math

import numpy as np
import pytest
from generated import on_equations
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st

import litverify as lv
from litverify._solver.core.assumptions import analyse
from litverify._solver.equation.sde import equation_of
from litverify.strategies import broken_equations, equations, points

pytestmark = pytest.mark.litverify("Properties on generated equations")

ORDERS = st.sampled_from([1, 1.5, 2, 2.5, 3, 3.5, 4])
SEEDS = st.integers(0, 2**32)


@given(equations(), ORDERS, st.floats(-6, 4), st.integers(1, 20), SEEDS, st.data())
def test_the_domain_is_kept(sde, order, decades, steps, seed, data):
    T, (a, b) = 10**decades, sde.domain
    noise = lv.Brownian(T, steps, 50, seed)
    found = lv.solve(sde, data.draw(points(sde, 700)), T, steps, f"lit{order}", noise=noise)
    assert ((a < found.x) & (found.x < b)).all()
    assert all((side > 0).all() for side in found.distance)


@given(equations(), ORDERS, st.sampled_from([-8, -1, 0.125, 2]), st.integers(-3, 3), SEEDS, st.data())
def test_an_affine_change_of_x_changes_nothing(sde, order, scale, shift, seed, data):
    x0, (a, b), old = data.draw(points(sde, 2)), sde.domain, f"((x - {shift})/{scale})"
    f, g = (f"{scale}*({text.replace('x', old)})" for text in equation_of(sde).text)
    moved = lv.SDE(f, g, [f"{scale}*{end} + {shift}" for end in sorted((a, b), reverse=scale < 0)])
    noise = lv.Brownian(0.1, 8, 5, seed)
    first = lv.solve(sde, x0, 0.1, 8, f"lit{order}", noise=noise).x
    second = lv.solve(moved, scale * x0 + shift, 0.1, 8, f"lit{order}", noise=noise).x
    np.testing.assert_allclose((second - shift) / scale, first, rtol=0, atol=1e-9 * (b - a))


@given(equations(), SEEDS, st.data())
def test_lem_is_lit1_and_eulers_scheme_in_y(sde, seed, data):
    x0, noise = data.draw(points(sde, 5)), lv.Brownian(0.5, 4, 3, seed)
    lem, *others = (lv.solve(sde, x0, 0.5, 4, name, noise=noise) for name in ("lem", "lit1", "lit0.5"))
    assert all(np.array_equal(lem.y, other.y) for other in others)
    euler = lem.y[:, :-1] + sde.H(lem.y[:, :-1]) * 0.125 + noise.integrals(order=1)[1,]
    np.testing.assert_allclose(lem.y[:, 1:], euler, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("assumption", [1, 2, 3])
@given(data=st.data())
def test_a_refusal_names_the_one_assumption_that_is_broken(assumption, data):
    sde = data.draw(broken_equations(assumption))
    with pytest.raises(lv.AssumptionError) as refusal:
        lv.solve(sde, sum(sde.domain) / 2 + math.ulp(sde.domain[1]), 1, 4, "lit2")
    assert refusal.value.assumption == assumption
    assert [f"Assumption {k}" in str(refusal.value) for k in (1, 2, 3)] == [
        k == assumption for k in (1, 2, 3)
    ]


def test_equations_shrink_to_a_readable_one_and_reach_fourfold_roots():
    simplest = find(equations(), lambda sde: True, settings=settings(derandomize=True, phases=list(Phase)))
    assert repr(simplest) == "SDE('0', 'x*(1 - x)', domain=(0.0, 1.0))"
    fourfold = find(
        equations(),
        lambda sde: "**4" in equation_of(sde).text[1],
        settings=settings(max_examples=200, derandomize=True, phases=list(Phase)),
    )
    assert fourfold.domain == (0, 1)
    assert len(repr(fourfold)) < 60


def test_a_property_that_fails_shrinks_to_the_simplest_equation_of_its_kind():
    def has_no_drift(sde):
        assert equation_of(sde).text[0] == "0" or sde.domain[0] == 0, repr(sde)

    with pytest.raises(AssertionError, match=r"SDE\('\S*\(x - 0.1\)\*\*2\*\(1.1 - x\)', "):
        on_equations(has_no_drift, [(2, 1)], each=25)


def test_a_new_drift_shares_phi_and_its_paths_do_not_depend_on_which_drifts_came_before():
    def paths_after(others):
        analyse.cache_clear()
        for beta in (*others, 2):
            sde = lv.SDE("beta*x*(1 - x) - x", "0.5x*(1 - x)", (0, 1), {"beta": beta})
            found = lv.solve(sde, 0.1, 1, 20, paths=8, seed=0)
            tables.append(equation_of(sde).transform.psi(0))
        return found.x

    tables = []
    assert np.array_equal(paths_after([]), paths_after([40]))
    assert tables[0] is not tables[1] is tables[2]
