"""Each fault of docs/findings.md shows in the version that the page names. These tests need no litverify."""

import re
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import numpy as np
import pytest

PAGE = (Path(__file__).parents[2] / "docs" / "findings.md").read_text("utf-8")
BLOCKS = re.findall(r"^```python peers ?(.*)\n((?:.*\n)*?)```$", PAGE, re.MULTILINE)


def run(package, marker):
    """The names that the page's shared block and the package's block with `marker` in it leave behind."""
    ((label, block),) = [
        (label, text) for label, text in BLOCKS if label.startswith(package) and marker in text
    ]
    try:
        installed = f"{package}=={version(package)}"
    except PackageNotFoundError:
        pytest.skip(f"{package} is not installed")
    if installed != label:
        pytest.skip(f"the finding is about {label}, not {installed}")
    names = {}
    exec(dict(BLOCKS)[""] + block, names)
    return names


@pytest.mark.parametrize("package", ["torchsde", "sdeint", "brian2"])
def test_a_one_sided_difference_gives_order_one_half_by_the_predicted_drift(package):
    """Orders come in halves, so the line is ¾. The seeds are fixed; the prediction errs by O(√h), and √h = 1/32."""
    names = run(package, "measure(")
    assert names["faulty"].order < 0.75 < names["control"].order
    assert names["faulty"].share == pytest.approx(1, abs=0.2)
    assert names["control"].share == pytest.approx(0, abs=0.2)


def test_jitcsdes_additive_step_keeps_a_third_of_a_term_and_has_order_one():
    """Orders come in halves, so the line is 1¼. The noise is fixed, and the shares are exact."""
    names = run("jitcsde", "additive")
    assert names["faulty"].share == pytest.approx(1 / 3)
    assert names["control"].share == pytest.approx(1)
    assert 0.75 < names["faulty"].order < 1.25 < names["control"].order


def test_five_terms_of_the_series_miss_a_ninth_of_the_levy_areas_variance():
    """A² has deviation 0.5, so five standard errors of 10⁶ samples are 0.0025: a false alarm in under 1e-5."""
    names = run("sdeint", "Ikpw")
    truncated = 3 / (2 * np.pi**2) * sum(1 / k**2 for k in range(1, 6))
    assert names["kpw"] == pytest.approx(truncated, abs=0.0025)
    assert names["wik"] == pytest.approx(1 / 4, abs=0.0025)


def test_torchsdes_approximate_levy_areas_have_the_variances_that_its_code_implies():
    """A² has deviation under 0.7, so five standard errors of 10⁶ samples are 0.0035."""
    names = run("torchsde", "levy_area_approximation=kind")
    assert names["davie"] == pytest.approx(1 / 6 + 2 / 12, abs=0.0035)
    assert names["foster"] == pytest.approx(1 / 6 + 2 * (1 / 100 + 1 / 60), abs=0.0035)


def test_neighbouring_seeds_of_pyito_share_all_paths_but_one():
    names = run("pyito", "intersect1d")
    assert names["shared"] == 999
    np.testing.assert_array_equal(names["first"][1:], names["second"][:-1])


def test_pyitos_debug_mode_takes_eulers_step():
    """Five standard errors of a share of Φ(−1) = 0.1587 in 10,000 paths are 0.018."""
    names = run("pyito", "debug")
    assert names["compiled"].min() > -1e-12
    assert np.mean(names["debugged"] < 0) == pytest.approx(0.1587, abs=0.018)
    np.testing.assert_allclose(names["debugged"], names["euler"], rtol=0, atol=1e-12)


def test_pyfengs_euler_and_milstein_steps_leave_the_long_run_mean():
    """The true deviation of v(1) is 0.026, so five standard errors of 10⁵ paths are 0.0005."""
    names = run("pyfeng", "draw_euler")
    assert names["exact"].mean() == pytest.approx(0.04, abs=0.0005)
    assert names["euler"].mean() > 2 * 0.04
    assert names["milstein"].mean() > 2 * 0.04


def test_stochastics_geometric_brownian_motion_has_the_trend_of_one_unit_of_time():
    """log X(4) has deviation 0.8, so five standard errors of 10,000 paths are 0.04."""
    names = run("stochastic", "sample_at")
    assert names["sampled"] == pytest.approx(0.22, abs=0.04)
    assert names["at_times"] == pytest.approx(4 * 0.22, abs=0.04)


def test_aleatory_stops_a_step_early():
    """Five standard errors of a variance of 0.8 from 20,000 normal samples are 0.04."""
    names = run("aleatory", "OUProcess")
    assert names["brownian"].times[-1] == 1
    assert names["variance"] == pytest.approx(4 / 5, abs=0.04)


def test_sdeiu_stops_a_step_early():
    names = run("sdeIU", "euler_maruyama")
    assert names["grid"].time[-1] == 1
    assert names["end"] == pytest.approx(4 / 5)


def test_smfsb_takes_a_step_too_many():
    names = run("smfsb", "step_sde")
    assert names["once"] == pytest.approx(2 * 0.01)
    assert names["series"][-1] == pytest.approx(10.58, abs=0.005)


def test_pymles_linear_model_has_the_noise_cx():
    assert run("pymle-diffusion", "LinearSDE1")["noise"] == pytest.approx(0.3 * 2)


def test_sde_simulator_has_a_false_drift_and_ignores_its_seed():
    """X(1) has deviation 0.37, so five standard errors of 20,000 paths are 0.013."""
    names = run("sde-simulator", "Martingale")
    first = names["first"].y[-1]
    assert first.mean() == pytest.approx((1 - 3 / 8 * 0.01) ** 100, abs=0.013)
    assert np.intersect1d(first, names["second"].y[-1]).size == 0
