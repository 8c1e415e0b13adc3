"""What several test files share."""

import math
import os
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import litverify as lv
from litverify._pytest_plugin import pending
from litverify._report.contents import Report

ROOT = Path(__file__).parent.parent
SEED = int(os.environ.get("LITVERIFY_SEED", "0"))
"""Every statistical test starts from this seed."""

SLOW = bool(os.environ.get("LITVERIFY_SLOW"))
"""Whether to take the sizes that are too slow for every run."""
slow = pytest.mark.skipif(not SLOW, reason="tox -e slow runs it")

PAPER = {
    "Allen–Cahn": (lv.models.allen_cahn(1), 0.0),
    "Nagumo": (lv.models.nagumo(1), 0.5),
    "SIS": (lv.models.sis(1), 0.5),
}
AWKWARD = {
    "double root": (lv.SDE("3x^2(1 - x)cos(3x)", "4x^2(1 - x)", (0, 1)), 0.6),
    "fourfold and triple roots": (lv.SDE("x^4(1 - x)^3(9 - 30x)", "40x^4(1 - x)^3", (0, 1)), 0.5),
    "complex roots nearby": (lv.SDE("x(1 - x)/3", "6x(1 - x)((x - 0.4)^2 + 0.01)", (0, 1)), 0.45),
    "negative g": (lv.SDE("(x - 2)(5 - x)(x - 3)", "-(x - 2)(5 - x)/2", (2, 5)), 2.7),
    "rounded ends": (lv.SDE("sin(2x)", "sin(x)", (0, math.pi)), 1.0),
    "not polynomial": (lv.SDE("tanh(x)(1 - x)exp(x)", "log(1 + x)(e - exp(x))", (0, 1)), 0.3),
    "tiny interval": (lv.SDE("x(1e-6 - x)*1e6", "2e6*x(1e-6 - x)", (0, 1e-6)), 2e-7),
}


def confirm(checks, *sections):
    """Put the checks into the run's report, and require that there are some and that all pass."""
    report = Report("", list(checks), list(sections))
    pending.append(report.to_json())
    assert report.verdict == "pass", [check for check in report.checks if check.verdict != "pass"]


def stationary_cdf(sde, low, high):
    """From the speed density exp(∫2f/g²)/g², by quadrature over an interval that holds its mass."""
    x = np.linspace(low, high, 400_000)
    potential = integrate.cumulative_trapezoid(2 * sde.f(x) / sde.g(x) ** 2, x, initial=0)
    mass = integrate.cumulative_trapezoid(np.exp(potential - potential.max()) / sde.g(x) ** 2, x, initial=0)
    return lambda points: np.interp(points, x, mass / mass[-1])


def assert_law(samples, cdf, bias=0.005):
    """The CDF is right to `bias`, and sampling at a false-alarm rate of 1e-6."""
    gap = stats.kstest(samples, cdf, method="asymp").statistic
    assert gap < bias + math.sqrt(math.log(2e6) / (2 * len(samples))), f"The CDF is off by {gap:.4f}"
