"""What several test files share."""

import math
import os
from pathlib import Path

import pytest
from hypothesis import settings

import litverify as lv
from litverify._pytest_plugin import pending
from litverify._report.contents import Report

ROOT = Path(__file__).parent.parent
SEED = int(os.environ.get("LITVERIFY_SEED", "0"))
"""Every statistical test starts from this seed."""

SLOW = bool(os.environ.get("LITVERIFY_SLOW"))
"""Whether to take the sizes that are too slow for every run."""
slow = pytest.mark.slow

PROFILE = os.environ.get("LITVERIFY_PROFILE", "quick")
if PROFILE not in ("quick", "deep"):
    raise pytest.UsageError(f"LITVERIFY_PROFILE={PROFILE} must be quick or deep.")
DEEP = PROFILE == "deep"
DEPTH = 20 if DEEP else 1
"""Every property takes this many times its examples."""
EXAMPLES = 25 * DEPTH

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


def report(*sections, checks=(), untested=()):
    """Put these into the run's report."""
    pending.append(Report("", list(checks), list(sections), untested=list(untested)).to_json())


def confirm(checks, *sections):
    """Put the checks into the run's report, and require that there are some and that all pass."""
    report(*sections, checks=checks)
    assert checks
    assert [check for check in checks if check.verdict != "pass"] == []


def examples(count):
    """For a property that takes another number than `EXAMPLES`."""
    return settings(max_examples=count * DEPTH)


def some(cases, *quick):
    """These cases as parameters. Those not named in `quick` repeat their kind, and are left to `tox -e slow`."""
    assert set(quick) <= set(cases)
    return [pytest.param(case, marks=() if case in quick else slow) for case in cases]
