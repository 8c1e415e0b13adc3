"""Assertions for your own tests. Each fails with the diagnosis as its message.

They use seed 0 unless told otherwise, so a test does not flake. Under `pytest --litverify-report=DIR` their results
go into the report.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from litverify._falsify.search import falsify
from litverify._report.contents import Report
from litverify._solver.equation.sde import SDE
from litverify._solver.methods.scheme import MethodLike
from litverify._systems.system import System
from litverify._verifier.statistics.sampler import Sampler
from litverify._verifier.verdicts.noise import verify_noise
from litverify._verifier.verdicts.paths import verify_paths
from litverify._verifier.verdicts.result import Result, Verification, report_of
from litverify._verifier.verdicts.samples import verify_law
from litverify._verifier.verdicts.scheme import verify
from litverify._verifier.verdicts.solver import verify_solver

__all__ = [
    "assert_law",
    "assert_noise",
    "assert_not_falsified",
    "assert_order",
    "assert_paths",
    "assert_solver",
]

_R = TypeVar("_R", bound=Result)
__tracebackhide__ = True


def assert_order(
    scheme: MethodLike, sde: SDE | System | None = None, order: float | None = None, **options: Any
) -> Verification:
    """`verify`, which must pass. An inconclusive verdict is no pass, and says what to change."""
    return _required(verify(scheme, sde, order, **{"seed": 0, **options}))


def assert_solver(
    solver: Callable[..., Any], sde: SDE | System | None = None, order: float | None = None, **options: Any
) -> Verification:
    """`verify_solver`, which must pass."""
    return _required(verify_solver(solver, sde, order, **{"seed": 0, **options}))


def assert_not_falsified(
    code: Any, sde: Any = None, order: float | None = None, **options: Any
) -> Verification:
    """`falsify`, which must pass. The message of a failure opens with the simplest call that shows it."""
    return _required(falsify(code, sde, order, **{"seed": 0, **options}))


def assert_paths(x: ArrayLike, sde: SDE | System, t: ArrayLike, **options: Any) -> Verification:
    """`verify_paths`, which must pass."""
    return _required(verify_paths(x, sde, t, **options))


def assert_law(samples: ArrayLike, sde: SDE, x0: float, T: float, **options: Any) -> Result:
    """`verify_law`, which must pass."""
    return _required(verify_law(samples, sde, x0, T, **options))


def assert_noise(sampler: Sampler, **options: Any) -> Result:
    """`verify_noise`, which must pass."""
    return _required(verify_noise(sampler, **{"seed": 0, **options}))


def _required(result: _R) -> _R:
    if plugin := sys.modules.get("litverify._pytest_plugin"):
        report = report_of(result)
        checks = [replace(check, subject=f"{report.title}: {check.subject}") for check in report.checks]
        sections = [replace(part, title=f"{report.title}: {part.title}") for part in report.sections]
        notes = [f"Not tested: {'; '.join(report.untested)}."] if report.untested else []
        sections = [replace(part, text=[*part.text, *notes, report.run["command"]]) for part in sections]
        plugin.pending.append(Report(report.title, checks, sections, listings=report.listings).to_json())
    if not result:
        raise AssertionError(str(result))
    return result
