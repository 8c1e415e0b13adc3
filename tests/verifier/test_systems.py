"""Schemes for systems. Verdicts on single steps need no sampling; a slope's pass needs its 95% interval above γ − ¼."""

from functools import partial

import numpy as np
import pytest
from common import SEED, SLOW, slow, some
from known_systems import (
    BROKEN,
    MIXED,
    RIGHT,
    euler,
    judge,
    loop,
    milstein,
    named,
    plain_loop,
    series_areas,
    taylor,
)

import litverify as lv
from litverify._cli import main
from litverify._oracles.taylor_step import taylor_step
from litverify._systems.system import any_equation
from litverify._verifier.terms.points import points_at
from litverify._verifier.verdicts import built_in

pytestmark = pytest.mark.litverify("Systems")
FORCED = lv.System(["y", "sin(t) - x"], [["0", "x/3"], ["1", "cos(y + t)"]], state=["x", "y"])
FEW = {"steps": [16, 32, 64], "paths": 100}
"""Enough where a wrong term decides. A slope's interval on so few holds γ − ¼ at up to half of the seeds, so a test
that needs a pass leaves the sizes to the verifier."""
QUICK = {
    *("Heun", "a loop with areas and their tail"),
    *("negated area", "one triple 0.2% off", "a loop with noise 1% high"),
}


def cases(table):
    return [pytest.param(case, id=name, marks=() if name in QUICK else slow) for name, case in table.items()]


def verdict_on(case, **sizes):
    """Every run takes the system of the case's noise alone; the slow run takes the defaults."""
    sde, x0, T = built_in.system(case.noise)
    return judge(case, SEED) if SLOW else judge(case, SEED, noise=None, sde=sde, x0=x0, T=T, **sizes)


@slow
@pytest.mark.parametrize("case", cases(RIGHT))
def test_a_right_scheme_passes_for_its_noise(case):
    result = verdict_on(case)
    assert result.verdict == "pass", result
    assert result.holds_for[0] == case.noise


@pytest.mark.parametrize("case", cases(BROKEN))
def test_a_broken_scheme_fails_with_its_cause(case):
    result = verdict_on(case, **FEW)
    assert result.verdict == "fail", result
    assert named(case, result), result


@slow
def test_milstein_without_areas_has_order_1_exactly_where_the_noise_commutes(tmp_path):
    step = partial(milstein, area=0)
    result = lv.verify(step, order=1, seed=SEED)
    assert (result.verdict, result.holds_for) == ("fail", ("commutative", "diagonal", "additive"))
    assert result.order < 0.75
    sde, x0, _ = built_in.system("general")
    exact = np.einsum("cja,ai->ijc", sde.g(x0, 1), sde.g(x0))[..., 0]
    assert list(result.wrong_terms) == MIXED
    assert result.wrong_terms[1, 2] == pytest.approx(((exact[0, 1] + exact[1, 0]) / 2, exact[0, 1]), rel=1e-6)
    text = " ".join(str(result).split())
    assert "in component x (index 0)" in text
    assert "its error is about" in text
    assert "give noise='commutative'" in text
    assert "fails for general noise" in result.write(tmp_path).read_text("utf-8")
    assert lv.verify(step, order=1, seed=SEED, noise="commutative")


@slow
def test_three_noises_are_tried_if_the_code_takes_them_and_else_named_as_untested():
    wrong = np.ones((3, 3))
    wrong[2, 0] = 0
    result = lv.verify(
        lambda s, x, dt, I: milstein(s, x, dt, I, weights=wrong[: s.m, : s.m]), order=1, seed=SEED, **FEW
    )
    assert (result.verdict, list(result.wrong_terms)) == ("fail", [(3, 1)])
    result = lv.verify(partial(milstein, weights=np.ones((2, 2))), order=1, seed=SEED)
    assert result
    assert any(text.startswith("more noises than states (it raises") for text in result.untested)


def test_the_reference_has_the_terms_of_the_power_series_and_time_derivatives_are_among_them():
    """The two share no code: one contracts tensors of derivatives, the other applies matrices to series."""

    def reference(sde, x, dt, I, t):
        return taylor_step(any_equation(sde), x, t, I.__getitem__)

    options = {"x0": [0.4, -0.3], "T": 0.5, "seed": SEED}
    result = lv.verify(reference, FORCED, 1.5, **options)
    assert result, str(result)
    assert set(lv.verify(taylor, FORCED, 1.5, **options, **FEW).wrong_terms) == {(0, 2), (0, 0)}


@slow
def test_the_reference_errs_by_about_what_it_says():
    """For a linear system whose matrices commute, a step with the matrix exponential is exact."""
    sde = lv.System(["-x", "y/2"], [["0.5x", "0.3x"], ["-0.2y", "0.6y"]], state=["x", "y"])

    def exact(sde, x, dt, I):
        b = np.array([[0.5, 0.3], [-0.2, 0.6]])
        return x * np.exp(([-1, 0.5] - (b**2).sum(axis=1) / 2) * dt + np.stack([I[1], I[2]], -1) @ b.T)

    study = lv.convergence(exact, sde, [1, 1], 1, [4, 8], 200, SEED)
    assert 0.5 < study.errors[-1] / study.reference.error < 2


@pytest.mark.parametrize("kind", ["general", "commutative", "diagonal", "additive", None])
def test_a_term_vanishes_on_a_built_in_system_only_if_it_must(kind):
    sde, x0, _ = built_in.system(kind) if kind else built_in.shaped("general", 3, 3, False)
    assert sde.noise == (kind or "general")
    for point in points_at(any_equation(sde), x0):
        for word in (word for k in (1, 2, 3) for word in point.words(k)):
            inner = set(word[:-1]) - {0}
            must = {
                "additive": word[1:] and word[-1],
                "diagonal": word[-1] and inner | {word[-1]} != {point.component + 1},
            }
            assert (abs(point.exact[word]) < 1e-4) == bool(must.get(kind)), (word, point.component)


@slow
def test_areas_that_cannot_be_read_are_named_as_untested_and_never_failed():
    def unseeded(f, g, dg, x0, dt, steps, paths, rng):
        class Mixed:
            normal, standard_normal = rng.normal, np.random.default_rng().standard_normal

        return loop(f, g, dg, x0, dt, steps, paths, Mixed)

    result = lv.verify_solver(unseeded, built_in.system("general").sde, 1, seed=SEED, steps=[4, 8], paths=50)
    assert result.verdict == "inconclusive"
    assert "its Lévy areas, as the same seed gives others" in result.untested


@slow
def test_a_loop_that_leaves_a_coefficient_at_the_start_time_is_told_so():
    def frozen(sde, x0, t, I):
        dB, x = np.stack([I[1], I[2]], -1), [x0]
        for n, dt in enumerate(np.diff(t)):
            x.append(
                x[-1] + sde.f(x[-1], t=t[n]) * dt + np.einsum("pcj,pj->pc", sde.g(x[-1], t=t[0]), dB[:, n])
            )
        return np.stack(x, 1)

    def solver(f, g, x0, t):
        return plain_loop(lambda x, now: f(x, now / 2), g, x0, t)

    assert "it takes g is 0." in " ".join(
        str(lv.verify(frozen, FORCED, 0.5, whole_path=True, **FEW, seed=SEED)).split()
    )
    assert "the latest time at which it takes f" in " ".join(
        str(lv.verify_solver(solver, FORCED, 0.5)).split()
    )


def sampler_of(areas, m=2):
    def sampler(T, steps, paths, seed):
        rng, h = np.random.default_rng(seed), T / steps
        dB = rng.normal(0, h**0.5, (paths, steps, m))
        both = (dB[..., None] * dB[..., None, :] - h * np.eye(m)) / 2 + areas(rng, dB, h)
        return {(j + 1,): dB[..., j] for j in range(m)} | {
            (i + 1, j + 1): both[..., i, j] for i, j in np.ndindex(m, m)
        }

    return sampler


def skew(values):
    upper = np.triu(values, 1)
    return upper - upper.swapaxes(-1, -2)


def pair_by_pair(rng, dB, h):
    return skew(np.stack([series_areas(rng, dB, h, 1)[..., j] for j in range(3)], -1))


AREAS = {
    "five terms": (partial(series_areas, terms=5, tail=False), 2, "has variance 0.22"),
    "none": (lambda rng, dB, h: 0, 2, "has variance 0.000"),
    "independent of ΔB": (lambda rng, dB, h: skew(rng.normal(0, h / 2, (*dB.shape, 2))), 2, "does not grow"),
    "pair by pair": (pair_by_pair, 3, "of the covariance"),
    "normal, given ΔB": (partial(series_areas, terms=0), 2, "its CDF is off"),
}


@pytest.mark.parametrize("name", some(AREAS, "five terms", "pair by pair"))
def test_wrong_levy_areas_fail_their_own_claim_alone(name):
    """Five terms hold 3/(2π²)·Σ1/k² = 0.2224 of the variance ¼."""
    areas, m, text = AREAS[name]
    result = lv.verify_noise(sampler_of(areas, m), paths=20_000 if "CDF" in text else 1000, seed=SEED)
    assert str(result).count("fail: ") == 1
    assert text in " ".join(str(result).split())


def test_right_areas_pass_and_negated_ones_fail_beside_the_integrals_in_time():
    """At a false-alarm rate of 1e-6."""
    assert lv.verify_noise(sampler_of(partial(series_areas, terms=3), 3), paths=1000, seed=SEED)

    def ours(T, steps, paths, seed):
        return lv.Brownian(T, 128, paths, seed, noises=2).integrals(steps, 1.5)

    def negated(*grid):
        I = ours(*grid)
        return {word: I[word[::-1] if all(word) else word] for word in I if len(word) < 3}

    def twins(*grid):
        return dict.fromkeys([(1,), (2,)], ours(*grid)[1,])

    assert lv.verify_noise(ours, paths=1000, seed=SEED)
    assert "fail: Chen's lemma" in str(lv.verify_noise(negated, paths=1000, seed=SEED))
    assert "fail: The noises are independent" in str(lv.verify_noise(twins, paths=1000, seed=SEED))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lv.verify(euler, FORCED, 2), "above 1.5"),
        (lambda: lv.verify(euler, FORCED, weak_order=1), "scalar equations alone"),
        (lambda: lv.verify(euler, FORCED, 0.5, keep_domain=True), "no domain"),
        (lambda: lv.verify(euler, FORCED, 0.5, x0=1), r"x0=1 must have shape \(2,\)"),
        (lambda: lv.verify(euler, FORCED, 0.5, noise="general"), "leave it out"),
        (lambda: lv.verify(euler, order=0.5, noise="comutative"), "Did you mean 'commutative'"),
        (lambda: lv.verify("lem", FORCED), "takes 'em', or a step function"),
        (
            lambda: lv.verify(lambda s, x, dt, I: x[:, 0], FORCED, 0.5),
            r"one real state a path, shape \(\d+, 2\)",
        ),
        (lambda: lv.verify(lambda s, x, dt, I: x + I[3], FORCED, 0.5), "1 to 2 for the noises"),
        (
            lambda: lv.verify_solver(lambda f, g, x0, t: plain_loop(f, g, x0, t)[2:], FORCED, 0.5),
            r"shape \(9, 2\)",
        ),
        (lambda: lv.verify(euler, lv.System(["-1"], [["sqrt(x1)"]]), 0.5), "Use a shorter time"),
        (lambda: lv.solve(FORCED, [0, 0], 1), "takes a scalar equation"),
    ],
)
def test_what_is_not_tested_for_systems_is_refused_with_the_reason(call, message):
    with pytest.raises(lv.InputError, match=message):
        call()


def test_a_model_file_holds_a_system_for_the_command_line(tmp_path, capsys):
    model = tmp_path / "pendulum.toml"
    model.write_text(
        'state = ["a", "v"]\nf = ["v", "-k*sin(a)"]\ng = [[0], ["v/3"]]\nx0 = ["pi/4", 0]\nT = 1\n[params]\nk = 2'
    )
    sde, x0, _ = lv.load_model(model, {"k": 3})
    assert sde.f(x0) == pytest.approx([0, -3 * 0.5**0.5])
    words = ["verify", str(model), "--scheme", "em", "--out", str(tmp_path / "report"), "--order"]
    assert [main([*words, order]) for order in ("0.5", "1")] == [0, 1]
    assert [main([command, str(model)]) for command in ("solve", "law", "check", "verify")] == [2] * 4
    assert capsys.readouterr().err.count("takes a scalar equation") == 4
