"""When paths reach an end, against closed forms."""

import math
import re

import numpy as np
import pytest
from closed_forms import HALF, HITS, MEAN_HITS

import litverify as lv
from litverify._cli import main

pytestmark = pytest.mark.litverify("The exact law")


@pytest.mark.parametrize("name", HITS)
def test_the_cdf_of_the_time_of_absorption_is_right_to_1e_6_at_each_end_and_so_is_its_density(name):
    sde, x0, T, exact = HITS[name]
    law, t = lv.law(sde, x0, T), T * np.append(np.geomspace(1e-6, 0.1, 200), np.linspace(0.1, 1, 200))
    assert np.abs(np.subtract(law.absorbed_by(t), exact(t))).max() <= min(10 * law.error, 1e-6)
    slopes = np.subtract(exact(t * (1 + 1e-5)), exact(t * (1 - 1e-5))) / (2e-5 * t)
    np.testing.assert_allclose(law.hit_density(t), slopes, rtol=0, atol=1e-4 * slopes.max())
    assert law.absorbed_by(T) == pytest.approx(law.absorbed, abs=1e-12)


@pytest.mark.parametrize("name", MEAN_HITS)
def test_the_mean_time_is_right_to_1e_6_of_itself(name):
    sde, x0, mean = MEAN_HITS[name]
    assert lv.law(sde, x0, math.inf).mean_hit_time == pytest.approx(mean, rel=1e-6)


def test_times_count_from_t0_and_the_long_run_answers_for_any_time():
    sde, x0, _, exact = HITS["two thresholds"]
    for T in (2021, math.inf):
        law = lv.law(sde, x0, T, t0=2020)
        assert law.absorbed_by(2020.25) == pytest.approx(np.ravel(exact(np.array([0.25]))), abs=1e-6)
        assert np.shape(law.hit_density([[2020.1, 2021]])) == (2, 1, 2)
        assert law.absorbed_by(2019) == law.absorbed_by(2020) == law.hit_density(2020) == (0, 0)
        assert law.mean_hit_time == pytest.approx(2020 + MEAN_HITS["two thresholds"][2], abs=1e-6)
    assert (law.absorbed_by(math.inf), law.hit_density(math.inf)) == (law.absorbed, (0, 0))
    on_the_end = lv.law(sde, 2, 2021, t0=2020)
    assert (on_the_end.absorbed_by(2020), on_the_end.mean_hit_time) == ((0, 1), 2020)


def test_an_end_that_paths_only_tend_to_absorbs_none():
    law = lv.law(lv.models.sis(2), 0.5, math.inf)
    assert sum(law.absorbed) == 1
    assert (law.absorbed_by(5), law.absorbed_by(math.inf), law.mean_hit_time) == ((0, 0), (0, 0), math.inf)


def test_the_mean_is_infinite_if_paths_may_escape_at_any_T():
    assert lv.law(lv.SDE("0.1", "1", HALF, ends="absorb"), 1, 1).mean_hit_time == math.inf


def test_a_time_after_T_or_a_mean_with_no_long_run_is_refused():
    law = lv.law(lv.SDE("t", "1", (0, 1), ends="absorb"), 0.5, 0.1)
    for t in (0.2, math.nan):
        with pytest.raises(lv.InputError, match=r"must be a time up to T=0\.1"):
            law.absorbed_by([0.05, t])
    with pytest.raises(lv.InputError, match="Integrate t·hit_density"):
        law.mean_hit_time  # noqa: B018


@pytest.mark.parametrize(
    "words", ["law", "law --T inf", "solve --paths 500", "solve --summary --paths 500 --steps 8"]
)
def test_the_commands_print_and_plot_it(tmp_path, capsys, words):
    """With thresholds at ±1 and the drift v, the mean time is tanh(v)/v."""
    command, *flags = words.split()
    assert (
        main([command, "drift_diffusion", "--x0", "0", "--set", "v=0.5", *flags, "--out", str(tmp_path)]) == 0
    )
    printed = capsys.readouterr().out
    assert re.search(r"share absorbed by t = \S+ is 0\.2\d+ at -1 and 0\.7\d+ at 1", printed)
    assert f"the mean is {math.tanh(0.5) / 0.5:.7g}." in printed
    assert len(list(tmp_path.glob("*_hit_time.png"))) == 1
