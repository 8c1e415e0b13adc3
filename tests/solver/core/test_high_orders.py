"""Orders 2.5 to 4, the formulas that schemes print, and the noise that `solve` makes for itself."""

import re

import numpy as np
import pytest
import sympy
from common import AWKWARD, PAPER, SEED, confirm
from matplotlib.mathtext import MathTextParser

import litverify as lv
from litverify._cli import main
from litverify._report.contents import Check, Section, passes
from litverify._solver.core.terms import terms
from litverify._solver.equation.sde import equation_of
from litverify._solver.methods.scheme import method_of
from litverify._solver.runs.workers import Workers
from litverify._verifier.convergence import figures
from litverify._verifier.convergence.measurement import measure
from litverify._verifier.convergence.time_scale import pace
from litverify._verifier.terms.expansion import Expansion, Steps
from litverify._verifier.terms.subject import Stepped

marked = pytest.mark.litverify("High orders")
CASES = PAPER | {"double root": AWKWARD["double root"]}
HIGH = [2.5, 3, 3.5, 4]


def against_lit4(sde, x0, orders, paths):
    """Many steps: over a few, the supremum of a heavy-tailed error biases the slope down."""
    methods = [method_of(f"lit{order}") for order in orders]
    horizon, levels = min(4, 8 / pace(equation_of(sde), np.array([x0]), 1)), [64, 128, 256, 512, 1024]
    return measure(methods, equation_of(sde), np.array([x0]), horizon, levels, paths, SEED, Workers())


@pytest.mark.parametrize("name", CASES)
def test_orders_2_5_to_4_are_met_within_0_2(name):
    """The double root's errors have the heaviest tails, so its slopes need more paths."""
    claims = list(zip(against_lit4(*CASES[name], HIGH, 600 if name in PAPER else 2400), HIGH, strict=True))
    checks = [
        Check(
            f"Orders: {name}",
            f"{study.method} has order {order:g}",
            passes(abs(study.order - order) < 0.2 and study.used.sum() > 2),
            figures.fitted(study.order, *study.interval),
        )
        for study, order in claims
    ]
    text, figure = [f"{equation_of(CASES[name][0])}."], figures.errors_figure(claims)
    confirm(checks, Section(f"Orders 2.5 to 4: {name}", text, [figure], [figures.orders_table(claims)]))


@marked
@pytest.mark.parametrize("name", CASES)
def test_one_step_agrees_to_its_order_with_the_expansion_in_x_which_uses_no_transform(name):
    sde, x0 = CASES[name]
    for order in HIGH:
        subject = Stepped(method_of(f"lit{order}"), equation_of(sde), x0, 1, 0, Workers())
        mean, mean_square = Expansion(
            Steps(subject, pace(equation_of(sde), np.array([x0]), 1)), order
        ).orders()
        assert mean > order + 0.75
        assert mean_square == pytest.approx(order + 0.5, abs=0.25)


@marked
@pytest.mark.parametrize("word", [(0, 0, 0, 0), (1, 1, 1, 1, 1, 1, 0)])
def test_the_reference_exposes_a_wrong_term_of_the_top_order(monkeypatch, word):
    sde = lv.models.sis(1 + len(word) / 100)  # new, so that no right table is cached
    doubled = {factors: 2 * value for factors, value in terms(4.0)[word].items()}
    monkeypatch.setitem(terms(4.0), word, doubled)
    assert against_lit4(sde, 0.5, [4], 200)[0].order < 3.8


@marked
@pytest.mark.parametrize(("order", "levels"), [(2, [64, 2048]), (3, [32, 256]), (4, [8, 32])])
def test_the_noise_that_solve_makes_keeps_the_order(order, levels):
    """More modes refine the same path, so the run can be set against better noise.

    The errors are taken at the end: over a few steps, a supremum would bias the slope down.
    """
    sde, method, errors, fixed = lv.models.allen_cahn(1), f"lit{order}", [], []
    for steps in levels:
        run = lv.solve(sde, 0, 0.25, steps, method, 500, SEED)
        finer = lv.Brownian(0.25, run.noise.steps, 500, SEED, 4 * run.noise.modes if order == 2 else 7)
        best = lv.solve(sde, 0, 0.25, steps, method, noise=finer).x
        errors.append(np.sqrt(np.mean((run.x - best)[:, -1] ** 2)))
        cheap, good = (lv.Brownian(0.25, steps, 500, SEED, modes) for modes in (2, 8))
        gap = np.subtract(*(lv.solve(sde, 0, 0.25, steps, method, noise=b).x for b in (cheap, good)))
        fixed.append(np.sqrt(np.mean(gap[:, -1] ** 2)))
    own, capped = (np.log(e[0] / e[1]) / np.log(levels[1] / levels[0]) for e in (errors, fixed))
    assert own > order - 0.25
    assert capped < 1.75


@marked
def test_noise_that_would_cost_too_much_is_refused_with_the_cheaper_choices():
    sde = lv.models.allen_cahn(1)
    with pytest.raises(lv.LimitError, match=r"processor-minutes.*Cheaper: method='lit.*noise=Brownian"):
        lv.solve(sde, 0, 1, 1000, "lit4", 10_000, SEED, save_every=1000)
    assert lv.solve(sde, 0, 1, 1000, "lit4", noise=lv.Brownian(1, 1000, 10, SEED)).inside.all()


def as_sympy(formula):
    text = re.sub(
        r"\\frac\{([^{}]*)\}\{(\d+)\}", r"(\1/\2)", formula.partition("←" if "←" in formula else "=")[2]
    )
    text = re.sub(r"I_\{?\(([01,]+)\)\}?", lambda m: "I" + m[1].replace(",", ""), text)
    text = re.sub(r"H(?:\^\{?\((\d)\)\}?|('*))", lambda m: f"H{m[1] or len(m[2])}", text)
    text = re.sub(r"(\\Delta |Δ)", "d", text).replace("Y_m", "Y")
    return sympy.sympify(re.sub(r"(?<=[\w)]) (?=[\w(])", "*", text))


@marked
@pytest.mark.parametrize("latex", [False, True])
def test_the_printed_formulas_are_the_papers(latex):
    lem = sympy.sympify("Y + H0*dt + dB")
    half = lem + sympy.sympify("H1*I10 + (H0*H1 + H2/2)*dt**2/2")
    for name, printed in {"lem": lem, "lit1.5": half, "lit2": half + sympy.sympify("H2*I110")}.items():
        assert sympy.expand(as_sympy(lv.Scheme(name).formula(latex)) - printed) == 0


@marked
def test_the_printed_formula_of_order_4_is_the_step_that_is_taken(capsys):
    sde, I = lv.models.nagumo(2), lv.Brownian(0.3, 1, seed=SEED).integrals(order=4)
    y = lv.solve(sde, 0.3, 0.3, 1, "lit4", noise=I).y[0]
    values = {"Y": y[0], "dt": 0.3, "dB": I[1,].item()} | {f"H{k}": sde.H(y[0], k) for k in range(7)}
    values |= {"I" + "".join(map(str, word)): value.item() for word, value in I.items() if word}
    for more in ([], ["--latex"]):
        assert main(["formula", "lit4", *more]) == 0
        assert float(as_sympy(capsys.readouterr().out).subs(values)) == pytest.approx(y[1], abs=1e-13)
    for name in ("lit4", "em", "sem", "te"):
        assert MathTextParser("path").parse(lv.Scheme(name)._repr_latex_()).width > 0
