"""The law of the iterated integrals. Each test's false-alarm rate is at most 1e-6."""

import math
from fractions import Fraction

import numpy as np
import pytest
from common import SEED, confirm

import litverify as lv
from litverify._claims.suite import noise_checks
from litverify._oracles.identities import expectation
from litverify._report.contents import Check, Section, Table, passes
from litverify._solver.core.moments import moment
from litverify._solver.core.multi_indices import hierarchy, random_words
from litverify._verifier.statistics.noise_law import mean_test
from litverify._verifier.statistics.sampler import FALSE_ALARM

marked = pytest.mark.litverify("Iterated integrals")
A_4 = random_words(hierarchy(4))


@pytest.mark.parametrize(("order", "paths"), [(2, 50_000), (4, 4_000)])
def test_covariance_normality_independence_and_chen(order, paths):
    confirm(noise_checks(SEED, order, paths))


@marked
def test_two_derivations_give_the_same_exact_moments():
    assert (moment((1,), (1, 0)), moment((1, 0), (1, 0)), moment((1, 0), (0, 1))) == tuple(
        Fraction(1, n) for n in (2, 3, 6)
    )
    assert (moment((1, 1, 0), (1, 1, 0)), expectation(*[(1,)] * 6)) == (Fraction(1, 12), 15)
    assert all(moment(a, b) == expectation(a, b) for a in hierarchy(4) for b in hierarchy(4))


@marked
def test_lemma_4_the_integrals_are_finite():
    for T in (1e-12, 1, 1e6):
        assert all(np.isfinite(v).all() for v in lv.Brownian(T, 6, 500, SEED).integrals(2, 4).values())


@marked
@pytest.mark.parametrize(("modes", "parts"), [(1, 1), (2, 1), (4, 1), (2, 3)])
def test_the_reported_mean_square_errors_are_the_true_ones(modes, parts):
    """More modes refine the same path, so by Pythagoras two estimates differ by the difference of their errors."""
    coarse, fine = (lv.Brownian(1, parts, 40_000, SEED, m).integrals(1, 4) for m in (modes, 7))
    for word in A_4:
        gap, exact = (fine[word] - coarse[word]) ** 2, coarse.mean_square_error[word]
        exact -= fine.mean_square_error[word]
        if exact == 0:
            assert gap.max() < 1e-24, word
        else:  # a polynomial of degree d in normals has E X⁴ ≤ 9^d·(E X²)²
            assert mean_test(gap, exact, 9 ** sum(word) * exact**2) > FALSE_ALARM / len(A_4), word


@marked
def test_the_error_of_the_first_inexact_integral_has_its_closed_form():
    errors = lv.Brownian(2, 1, modes=2).integrals(order=2).mean_square_error
    assert errors[1, 1, 0] == pytest.approx(2**4 * 7 / 3600)
    assert [word for word, error in errors.items() if error] == [(0, 1, 1), (1, 0, 1), (1, 1, 0)]


@marked
def test_each_integral_is_the_limit_of_ito_sums():
    noise, steps = lv.Brownian(1, 4096, 100, SEED, modes=1), 4096
    dB, ours, running = noise.integrals(order=0.5)[1,], noise.integrals(1, 4), {(): np.ones((100, steps + 1))}
    for word in hierarchy(4)[1:]:
        sums = np.cumsum(running[word[:-1]][:, :-1] * (dB if word[-1] else 1 / steps), axis=1)
        running[word] = np.pad(sums, ((0, 0), (1, 0)))
        # The sums lack only the diagonal, whose mean square is at most C(ℓ, 2)/steps of the whole.
        typical = np.median(np.abs(sums[:, -1] - ours[word][:, 0]))
        assert typical <= 2 * math.sqrt(math.comb(len(word), 2) / steps * expectation(word, word)) + 1e-14


def test_the_papers_trapezoidal_rule_beside_the_default():
    """Both are measured against 128 modes on the same grid, whose own error is known."""
    rows, paths = [], 20_000
    for panels, modes, rule in [
        (4, 1, "trapezoid"),
        (32, 1, "trapezoid"),
        (1, 4, "legendre"),
        (1, 32, "legendre"),
    ]:
        ours = lv.Brownian(1, panels, paths, SEED, modes, rule).integrals(1)
        best = lv.Brownian(1, panels, paths, SEED, 128).integrals(1)
        gap, declared = (ours[1, 1, 0] - best[1, 1, 0]) ** 2, ours.mean_square_error[1, 1, 0]
        exact = declared - best.mean_square_error[1, 1, 0]
        assert mean_test(gap, exact, 14 * exact**2) > FALSE_ALARM / 4
        rows.append([rule, str(panels * modes), f"{math.sqrt(gap.mean()):.2e}", f"{math.sqrt(declared):.2e}"])
    holds = all(float(rows[k + 2][2]) < float(rows[k][2]) / 4 for k in (0, 1))
    detail = f"With 32 normals a step the errors are {rows[3][2]}·h² and {rows[1][2]}·h²."
    check = Check(
        "Iterated integrals", "The default beats the paper's trapezoidal rule", passes(holds), detail
    )
    table = Table(
        "Root-mean-square error of I_(1,1,0), over h²", ["rule", "normals", "measured", "exact"], rows
    )
    confirm([check], Section("The two rules for I_(1,1,0)", tables=[table]))


@marked
def test_the_test_of_a_mean_holds_its_level_on_heavy_tails_and_sees_a_shift():
    rng = np.random.default_rng(SEED)
    values = [mean_test(rng.standard_normal(50) ** 6, 15, 10395 - 225) for _ in range(2000)]
    assert np.mean(np.array(values) < 0.05) < 0.05
    assert mean_test(1.03 * rng.standard_normal(400_000) ** 2, 1, 2) < 1e-12
