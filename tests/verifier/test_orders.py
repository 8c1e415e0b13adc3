"""Corollary 8: the strong orders, and apart from them the limit."""

import math
from functools import partial
from unittest import mock

import numpy as np
import pytest
from common import AWKWARD, PAPER, SEED, confirm, report
from generated import assert_coverage, on_equations, table_of
from scipy import stats

import litverify as lv
from litverify._claims import consistency
from litverify._report.contents import Check, Section, passes
from litverify._solver.equation.sde import equation_of
from litverify._solver.methods.scheme import method_of
from litverify._solver.runs.workers import Workers
from litverify._verifier.convergence import figures
from litverify._verifier.convergence.measurement import measure
from litverify._verifier.convergence.verdict import settle

marked = pytest.mark.litverify("Orders and limits")
ORDERS = {"lem": 1, "lit1.5": 1.5, "lit2": 2}
WITH_NAMED = ORDERS | {"lrk1.5": 1.5, "lsplit": 1, "lweak2": 1}
HORIZON = 0.25
"""For generated equations. By T = 1 a few paths reach a multiple root, where H changes so fast that the order shows
only on thousands of steps, and a study takes minutes."""


@pytest.mark.parametrize("name", PAPER)
def test_orders_1_to_2_in_each_norm_reject_the_neighbouring_half_orders(name):
    (sde, x0), levels = PAPER[name], [32, 64, 128, 256, 512]
    studies = measure(
        [method_of(method) for method in ORDERS],
        equation_of(sde),
        np.array([x0]),
        1,
        levels,
        2000,
        SEED,
        Workers(),
    )
    claims, checks = list(zip(studies, ORDERS.values(), strict=True)), []
    for study, order in ((study.with_p(p), order) for study, order in claims for p in (1, 2, 4)):
        low, high = study.interval
        claim = f"{study.method} has order {order:g} for p = {study.p:g}, and neither half-order beside it"
        holds = abs(study.order - order) < 0.25 and order - 0.5 < low and high < order + 0.5
        checks.append(Check(f"Orders: {name}", claim, passes(holds), figures.fitted(study.order, low, high)))
    figure, table = figures.errors_figure(claims), figures.orders_table(claims)
    confirm(checks, Section(f"Orders 1 to 2: {name}", [f"{equation_of(sde)}."], [figure], [table]))


@marked
def test_orders_on_generated_equations_reject_the_neighbouring_half_orders():
    """Paths start where the noise is largest. From a quiet place, a few that escape it carry the whole error.

    Some do so from any start, so an open verdict may take more paths than `verify` would spend.
    """

    def has_its_orders(sde):
        grid, claims = np.linspace(*sde.domain, 41)[1:-1], [(method_of(m), o) for m, o in WITH_NAMED.items()]
        x0 = grid[[np.abs(sde.g(grid)).argmax()]]
        with mock.patch("litverify._verifier.convergence.verdict._RETRY", 2**24):
            found = settle(claims, equation_of(sde), x0, HORIZON, 600, SEED, Workers())
        for study, order, verdict, detail in found:
            assert verdict == "pass", detail
            assert study.used.sum() < 2 or study.interval[1] < order + 0.5, study
        return [(study, order) for study, order, *_ in found]

    found = on_equations(
        has_its_orders, [(1, 1), (2, 2), (1, 2), (2, 3), (3, 4), (4, 1), (3, 1), (2, 4)], each=2
    )
    fitted = [row for row in found if all(math.isfinite(study.order) for study, _ in row[2])]
    assert_coverage(fitted, 12)
    figure = figures.orders_figure([claim for *_, claims in fitted for claim in claims])
    table = table_of(found, list(WITH_NAMED), lambda claims: [figures.fitted(*s.fit()) for s, _ in claims])
    report(Section("Orders on generated equations", figures=[figure], tables=[table]))


@pytest.mark.parametrize("name", PAPER | AWKWARD)
def test_a_fine_scheme_without_the_transform_has_the_same_limit(name):
    sde, x0 = (PAPER | AWKWARD)[name]
    check = consistency.same_limit(sde, x0, 0.5, 32, SEED, Workers())
    confirm([Check("Orders and limits", f"{check.claim}: {name}", check.verdict, check.detail)])


@marked
def test_the_limit_check_sees_a_drift_that_is_off_by_one_percent(monkeypatch):
    def shifted(step, order, sde, x, dt, I):
        return step(order, sde, x, dt, I) + 0.01 * sde.f(x) * dt

    monkeypatch.setattr(consistency, "taylor_step", partial(shifted, consistency.taylor_step))
    assert consistency.same_limit(*PAPER["SIS"], 1, 32, SEED, Workers()).verdict == "fail"


@marked
def test_the_end_point_has_the_exact_law_a_mixture_of_two_normals():
    """Kolmogorov–Smirnov tests at level 1e-6."""
    x0, T = 0.3, 1.5

    def law(y):
        return sum((1 + s * x0) / 2 * stats.norm.cdf(y, math.atanh(x0) + s * T, T**0.5) for s in (1, -1))

    def p_value(method, steps):
        x = lv.solve(lv.SDE("0", "1 - x^2", (-1, 1)), x0, T, steps, method, 200_000, SEED, save_every=steps).x
        return stats.kstest(np.arctanh(x[:, -1]), law).pvalue

    assert p_value("lit2", 64) > 1e-6
    assert p_value("lem", 4) < 1e-6


@marked
def test_an_equation_that_a_scheme_solves_exactly_gets_no_slope():
    sde = lv.SDE("x(1 - x)(1 - x)", "x(1 - x)", (0, 1))  # H = 1/2
    study = lv.convergence("lem", sde, 0.3, paths=20, seed=SEED)
    assert (study.exact, study.order) == (True, math.inf)
    assert "exact on this equation" in study.notes[0]
    assert not lv.convergence("em", sde, 0.3, paths=20, seed=SEED).exact


@marked
def test_the_fit_leaves_out_levels_at_round_off_and_says_so():
    study = lv.convergence("lit4", lv.models.sis(1), 0.5, 1, [4, 8, 16, 32, 2048], 100, SEED)
    assert study.used.tolist() == [True, True, True, True, False]
    assert study.notes == ["Left out of the fit: 2048 steps, where the error is at round-off."]
    assert abs(study.order - 4) < 0.5


@marked
def test_the_fit_leaves_out_levels_at_the_references_own_error(monkeypatch):
    monkeypatch.setattr(
        "litverify._verifier.convergence.measurement.reference_for", lambda sde, expected: method_of("lem")
    )
    study = lv.convergence("lit2", lv.models.sis(1), 0.5, 1, [2, 4, 8, 512], 50, SEED)
    assert study.used.tolist() == [True, True, True, False]
    assert "512 steps, where the error is within 10 times the reference's own" in study.notes[0]


@marked
def test_the_errors_are_the_papers_norm_and_the_order_its_regression():
    sde, levels = lv.models.nagumo(2), [6, 10, 15]
    study = lv.convergence("lit1.5", sde, 0.4, 0.5, levels, 40, SEED, p=3)
    noise = lv.Brownian(0.5, study.reference.steps, 40, SEED)
    exact = lv.solve(sde, 0.4, 0.5, method=study.reference.method, noise=noise).x
    gaps = [
        lv.solve(sde, 0.4, 0.5, n, "lit1.5", noise=noise).x - exact[:, :: noise.steps // n] for n in levels
    ]
    errors = [np.mean(np.abs(gap).max(axis=1) ** 3) ** (1 / 3) for gap in gaps]
    np.testing.assert_allclose(study.errors, errors, rtol=1e-9)
    assert study.order == pytest.approx(-np.polyfit(np.log(levels), np.log(errors), 1)[0])
