"""`verify_paths`, on simulations with their equations built in."""
# ruff: noqa: E501

import re

import numpy as np
import pytest
from common import SEED, SLOW, slow, some
from known_paths import (
    BROKEN,
    CIR,
    GBM,
    HESTON,
    LANGEVIN,
    LINE,
    OU,
    RIGHT,
    Run,
    baoab,
    gbm_milstein,
    heston_step,
)

import litverify as lv
from litverify._systems.system import any_equation
from litverify._verifier.paths.examination import Examination
from litverify._verifier.paths.recorded import Recorded
from litverify.testing import assert_paths

pytestmark = pytest.mark.litverify("The verifier")
TINY = 1e-5 * np.arange(101)


def said(result):
    return " ".join(str(result).split())


def judged(run, paths=300, order=None, change=lambda x: x):
    x, dW = run.paths(np.random.default_rng(SEED), paths)
    return lv.verify_paths(change(x), run.sde, run.t, dW if order else None, order)


@pytest.mark.parametrize("name", RIGHT)
def test_right_paths_pass_and_are_told_what_could_have_been_missed(name):
    """Each fails by chance less than once in a million runs. With more paths, only a scheme's bias is left to fail it."""
    result = judged(RIGHT[name], 8000 if SLOW else 100)
    assert result.verdict == "pass", result
    assert any(re.match(r"errors under .* in the drift of .* would halve", text) for text in result.untested)


@pytest.mark.parametrize("name", BROKEN)
def test_broken_paths_fail_with_their_cause(name):
    run, cause = BROKEN[name]
    result = judged(run)
    assert result.verdict == "fail"
    assert re.search(cause, said(result)), result


@pytest.mark.parametrize("run", [RIGHT["Euler"], RIGHT["Heston in log s"], RIGHT["BAOAB"]], ids=range(3))
@pytest.mark.parametrize("paths", [1, 200])
def test_chance_alone_stays_well_within_the_margins(run, paths):
    """A score is z over its limit of about 6.5. Among these thousands of sums, none should pass 5."""
    for seed in range(200 if SLOW else 3):
        x, _ = run._replace(t=run.t[:251]).paths(np.random.default_rng([SEED, seed]), paths)
        with np.errstate(all="ignore"):
            found = Examination(Recorded.checked(x, any_equation(run.sde), run.t[:251]))
        assert found.verdict != "fail"
        assert found.moments.totals.scores[:, : found.moments.covariances.stop].max() < 0.8


@pytest.mark.parametrize("factor", [0.96, pytest.param(1.04, marks=slow)])
@pytest.mark.parametrize("name", some({"CIR": 0, "Heston": 0}, "CIR"))
def test_a_million_increments_show_g_4_percent_off(name, factor):
    run = RIGHT["Heston"] if name == "Heston" else RIGHT["implicit in the root"]
    result = judged(run._replace(step=lambda x, t, h, w: run.step(x, t, h, factor * w)), 4000)
    assert result.verdict == "fail"
    assert float(re.search(r"is ([\d.]+) times the equation's", said(result))[1]) == pytest.approx(
        factor, abs=0.011
    )


def test_a_grid_that_is_off_by_one_is_named():
    run = Run(
        lv.SDE("0.2", "1", LINE), 0, lambda x, t, h, w: x + 0.16 * h + 0.8**0.5 * w, np.linspace(0, 1, 5)
    )
    assert "off by one: its steps are T/n long on a grid of n points" in said(judged(run, 5000))


def test_noise_that_steps_or_paths_share_is_named_unless_that_is_right():
    t, rng = np.linspace(0, 1, 201), np.random.default_rng(SEED)
    z = rng.normal(0, 0.005**0.5, (200, 201))

    def verdict(dW):
        return lv.verify_paths(
            np.c_[np.zeros(len(dW)), dW[:, :200].cumsum(axis=1)], lv.SDE("0", "1", LINE), t
        )

    assert "antithetic" in said(
        assert_paths(np.c_[np.zeros(400), np.r_[z, -z][:, 1:].cumsum(1)], lv.SDE("0", "1", LINE), t)
    )
    assert verdict((z - z.mean(axis=0)) / z.std(axis=0) * 0.005**0.5).verdict == "pass"
    assert "fail: Its paths and its steps are independent" in said(verdict(z.repeat(2, axis=1)))
    assert "repeat an earlier one" in said(verdict(np.r_[z, z[3:9]]))
    assert "as in a multistep scheme" in said(verdict((z[:, 1:] + z[:, :-1]) / 2))
    assert "clipped at about 2.5" in said(verdict(z.clip(-2.5 * 0.005**0.5, 2.5 * 0.005**0.5) * 1.012))


def test_a_floor_is_a_fault_unless_it_lies_within_a_step_of_the_end():
    sde = lv.SDE("0.04 - x", "0.5sqrt(x)", (0, "inf"))
    for floor, verdict in ((0.005, "fail"), (1e-8, "pass")):
        run = Run(
            sde,
            0.04,
            lambda x, t, h, w, floor=floor: np.maximum(x + (0.04 - x) * h + 0.5 * x**0.5 * w, floor),
        )
        assert judged(run).verdict == verdict


@pytest.mark.parametrize(
    "change", [np.float32, lambda x: x.round(3), lambda x: np.ma.masked_invalid(x).tolist()]
)
def test_rounded_paths_pass(change):
    assert judged(RIGHT["Heston"]._replace(x0=(100, 1.5), sde=HESTON), 100, change=change).verdict == "pass"
    assert judged(RIGHT["BAOAB"], 30, change=change).verdict != "fail"


def test_paths_with_too_few_digits_are_told_so():
    assert "More digits would decide" in said(judged(RIGHT["Euler"], 100, change=lambda x: x.round(1)))


def test_noise_that_is_lost_in_the_bias_does_not_pass():
    run = Run(lv.SDE("2(1 - x)", "1e-6", LINE), 0, lambda x, t, h, w: x + 2 * (1 - x) * h)
    assert judged(run, 10).verdict == "inconclusive"


def test_an_error_that_is_nearly_shown_is_no_pass_and_more_paths_decide():
    """The noise is centred, so the drift is off by 4.8 standard errors exactly."""
    run = Run(lv.SDE("0", "1", LINE), 0, lambda x, t, h, w: x + 0.24 * h + w - w.mean())
    assert "1,600 paths at dt = 0.002 would decide" in said(judged(run, 400))
    assert judged(run._replace(t=np.linspace(0, 1, 501)), 1600).verdict == "fail"


def test_a_tamed_scheme_is_not_failed_and_passes_on_the_steps_that_it_is_told():
    def run(h):
        return Run(
            GBM, 1, lambda x, t, h, w: x + (0.3 * h + 0.4 * w) * x / (1 + 0.4 * abs(w)), h * np.arange(251)
        )

    first = judged(run(0.004), 1000)
    assert first.verdict == "inconclusive"
    assert judged(run(float(re.search(r"Try dt = (\S+)\.", said(first))[1])), 1000).verdict == "pass"


@pytest.mark.parametrize(("paths", "h"), [(3, 0.004), (200, 0.09), (200, 0.5)])
def test_paths_that_decide_nothing_are_told_what_would(paths, h):
    for _ in range(3):
        result = judged(RIGHT["Euler"]._replace(t=h * np.arange(41)), paths)
        if result:
            break
        assert result.verdict == "inconclusive"
        advice = said(result).split("inconclusive:")[1]
        h = float((re.search(r"dt = ([\d.e-]*\d)", advice) or [0, h])[1])
        paths = int((re.search(r"([\d,]+) paths", advice) or [0, str(paths)])[1].replace(",", ""))
    assert result
    assert _ > 0


@pytest.mark.parametrize("factor", [0.98, 1.02, 0, 2])
def test_increments_show_a_wrong_correction_of_milstein(factor):
    result = judged(Run(GBM, 1, gbm_milstein(factor), TINY), 100, order=1)
    assert list(result.wrong_terms) == [(1, 1)]
    found, expected = result.wrong_terms[1, 1]
    assert found / expected - 1 == pytest.approx(factor - 1, rel=0.2)


def platen(x, t, h, w):
    g, y = 0.5 * np.sqrt(x), x + 2 * (1 - x) * h
    return y + g * w + (0.5 * np.sqrt(y + g * h**0.5) - g) * (w * w - h) / (2 * h**0.5)


ORDERS = {
    "Milstein": (Run(GBM, 1, gbm_milstein(), TINY), 1, "pass"),
    "exact": (RIGHT["exact, on an uneven grid"], 1, "pass"),
    "Platen": (Run(CIR, 0.5, platen, TINY), 1, "pass"),
    "Platen, on longer steps": (Run(CIR, 0.5, platen, 0.008 * np.arange(251)), 1, "inconclusive"),
    "implicit in the root": (RIGHT["implicit in the root"]._replace(t=TINY), 1, "pass"),
    "Euler": (Run(GBM, 1, gbm_milstein(0)), 0.5, "pass"),
    "Euler with additive noise": (RIGHT["Euler"], 1, "pass"),
    "seasons": (RIGHT["seasons, at the step's end"], 1, "pass"),
    "BAOAB": (Run(LANGEVIN, (1, 0), baoab()), 1, "pass"),
    "Heston": (RIGHT["Heston in log s"], 0.5, "pass"),
    "another root": (RIGHT["Heston by another root"], 0.5, "pass"),
    "Heston's Euler step": (Run(HESTON, (1, 0.04), heston_step(), TINY), 1, "fail"),
    "a drift 1% off": (Run(OU, 0, lambda x, t, h, w: x + 2.02 * (1 - x) * h + 0.5 * w, TINY), 1, "fail"),
    "order 1.5": (RIGHT["exact, on an uneven grid"], 1.5, "inconclusive"),
    "steps too long to tell": (Run(lv.SDE("-9x", "1 + sin(x)/50", LINE), 0, lambda x, t, h, w: x - 9 * x * h + (1 + np.sin(x) / 50) * w), 1, "inconclusive|fail"),
}  # fmt: skip


@pytest.mark.parametrize("name", ORDERS)
def test_an_order_passes_only_if_it_holds_and_the_data_show_it(name):
    run, order, verdict = ORDERS[name]
    result = judged(run, 100, order)
    assert re.fullmatch(verdict, result.verdict), result
    assert ("another square root" in said(result)) == (name == "another root")


def test_increments_may_be_rounded():
    x, dW = Run(GBM, 1, gbm_milstein(), TINY).paths(np.random.default_rng(SEED), 100)
    assert lv.verify_paths(x, GBM, TINY, dW.round(6), 1).verdict == "pass"


@pytest.mark.parametrize("decimals", [2, 3, 4])
def test_rounded_output_is_judged_on_what_it_shows_and_is_told_what_it_hides(decimals):
    def verify(factor):
        run = Run(GBM, 5, lambda x, t, h, w: gbm_milstein()(x, t, h, factor * w), np.linspace(0, 1, 253))
        x, dW = run.paths(np.random.default_rng(SEED), 300)
        return lv.verify_paths(x.round(decimals), GBM, run.t.round(decimals + 1), dW.round(decimals))

    right = verify(1)
    assert right.verdict != "fail", str(right)
    for name in ("x", "dW"):
        assert (
            f"anything finer than the rounding of {name}, to multiples of {10**-decimals:g}" in right.untested
        )
    assert verify(1.3).verdict == "fail"


def test_times_in_single_precision_may_tie():
    t = np.linspace(2020, 2020.02, 251)
    x, _ = RIGHT["Euler"]._replace(t=t).paths(np.random.default_rng(SEED), 100)
    assert lv.verify_paths(x, OU, t.astype(np.float32)).verdict == "pass"


def test_areas_that_are_lacking_fail_and_those_that_are_there_cannot_be_seen():
    system = lv.System(["0", "0"], [[1, 0], [0, "x"]], state=["x", "y"])
    rng = np.random.default_rng([SEED, 1])  # not the increments' own stream
    for share, verdict in ((0, "fail"), (1, "inconclusive")):

        def step(x, t, h, w, share=share):
            area = share * rng.normal(0, np.sqrt(h * (h + w[0] ** 2 + w[1] ** 2) / 12))
            return x[0] + w[0], x[1] + x[0] * w[1] + w[0] * w[1] / 2 + area

        result = judged(Run(system, (1, 0), step, TINY), 100, order=1)
        assert (result.verdict, "Lévy area" in said(result)) == (verdict, True)


def test_increments_that_are_not_those_of_the_paths_never_pass():
    run = RIGHT["Milstein"]
    x, dW = run.paths(np.random.default_rng(SEED), 100)
    assert "a step out" in said(lv.verify_paths(x, GBM, run.t, np.roll(dW, 1, axis=1), 1))
    assert "of variance dt" in said(lv.verify_paths(x, GBM, run.t, dW * 250**0.5, 1))


def test_the_report_plots_each_drift_and_noise(tmp_path):
    page = judged(BROKEN["a transposed factor"][0], 50).write(tmp_path).read_text("utf-8")
    assert all(
        f"The {part} of {name}, as the paths show it" in page for part in ("drift", "noise") for name in "sv"
    )


@pytest.mark.parametrize(
    ("shape", "t", "more", "message"),
    [
        ((5, 3), [0, 1, 2, 3, 4], {}, r"shape \(5, 3\).*transpose"),
        ((3, 4), [0, 1, 2, 3, 4], {}, r"pass t\[1:\]"),
        ((3, 3), [0, 2, 1], {}, r"t\[1\] = 2 and t\[2\] = 1"),
        ((3, 3), [0, 1, np.nan], {}, "finite and rise"),
        ((3, 1), [0], {}, "at least two"),
        ((0, 3), [0, 1, 2], {}, r"shape \(0, 3\)"),
        ((3, 3), [0, 1, 2], {"order": 1}, "needs dW"),
        ((3, 3), [0, 1, 2], {"dW": np.zeros((2, 2))}, "dW has 2 paths and x has 3"),
        ((3, 3), [0, 1, 2], {"dW": np.full((3, 2), np.nan)}, r"dW\[0, 0\]"),
    ],
)
def test_bad_input_is_named(shape, t, more, message):
    with pytest.raises(lv.InputError, match=message):
        lv.verify_paths(np.ones(shape), OU, t, **more)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300, 0.0])
@pytest.mark.parametrize("order", [None, 1])
def test_paths_with_no_usable_step_do_not_pass(value, order, tmp_path):
    result = lv.verify_paths(
        np.full((40, 5), value), GBM, range(5), np.ones((40, 4)) if order else None, order
    )
    assert not result
    assert result.write(tmp_path).exists()
