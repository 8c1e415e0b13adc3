"""What the verifiers return."""

import html
import math
import os
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from litverify._base.console import for_console
from litverify._base.heartbeat import watched
from litverify._base.inputs import positive
from litverify._repair.repairs import Repairs
from litverify._report.contents import Listing, Report, Verdict
from litverify._report.page import render, write
from litverify._solver.core.multi_indices import Word
from litverify._verifier.convergence.study import Study
from litverify._verifier.findings import Fact
from litverify._verifier.verdicts.domain import Counterexample
from litverify._verifier.verdicts.job import Job
from litverify._verifier.verdicts.mending import repairs
from litverify._verifier.wording import say

SECONDS = 60
"""For repairs, by default. Nearly all that are found take under a third of this."""


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A verdict with its evidence. It prints as the diagnosis, and is true only if the verdict is "pass"."""

    _report: Report
    _facts: list[str]
    """Measurements that are no part of the verdict."""

    @property
    def verdict(self) -> Verdict:
        """ "pass", "fail" or "inconclusive"."""
        return self._report.verdict

    @property
    def seed(self) -> Any:
        """The seed that repeats the run; None if it drew nothing."""
        return self._report.run["seed"]

    @property
    def untested(self) -> list[str]:
        """What the verdict does not cover."""
        return list(self._report.untested)

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Write `index.html` and `results.json` into the folder, and return the page's path."""
        return write(report_of(self), folder)

    def __bool__(self) -> bool:
        return self.verdict == "pass"

    @for_console
    def __repr__(self) -> str:
        return f"<{self.verdict.upper()}: {self._report.title}; print it for the diagnosis>"

    @for_console
    def __str__(self) -> str:
        seed = "" if self.seed is None else f" (seed={self.seed})"
        lines, subject = [f"{self._report.title}: {self.verdict.upper()}{seed}"], None
        if self._report.summary:
            lines.append(_wrapped(self._report.summary, 0))
        for listing in self._report.listings:
            lines += [_wrapped(listing.caption, 0), textwrap.indent(listing.text, "    ")]
        if self.untested:
            lines.append(_wrapped(f"Not tested: {'; '.join(self.untested)}.", 0))
        for check in self._report.checks:
            if check.subject != subject:
                lines.append(check.subject)
            lines += [f"  {check.verdict}: {check.claim}", _wrapped(check.detail, 6)]
            subject = check.subject
        return "\n".join([*lines, *(_wrapped(fact, 0) for fact in self._facts), *self._last_lines()])

    def _last_lines(self) -> list[str]:
        return []

    def _repr_html_(self) -> str:
        """The report in a frame, which keeps its style from the notebook's."""
        page = html.escape(render(Report.from_json(report_of(self).to_json())))
        return f'<iframe sandbox srcdoc="{page}" style="width: 100%; height: 40em; border: 0"></iframe>'


def report_of(result: Result) -> Report:
    """All that its page shows."""
    report, latest = result._report, getattr(result, "_repairs", [])  # noqa: SLF001
    diffs = [Listing(found.summary, "".join(repair.diff for repair in found)) for found in latest]
    return replace(report, listings=report.listings + diffs)


def _wrapped(text: str, indent: int) -> str:
    return textwrap.fill(text, 100, initial_indent=" " * indent, subsequent_indent=" " * max(indent, 2))


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Result):
    """The verdict on a scheme. Over several equations, the figures are those of the one that did worst.

    An order that could not be measured is NaN, and one whose error never rose above round-off is infinite.
    """

    claimed: float
    """The strong order; NaN if only a weak one was claimed."""
    study: Study | None
    """The strong errors behind `order`, if they were measured."""
    mean_order: float
    """The order of the mean error in one step. Strong order γ needs γ + 1."""
    mean_square_order: float
    """The order of the root-mean-square error in one step. Strong order γ needs γ + ½."""
    wrong_terms: dict[Word, tuple[float, float]]
    """{multi-index: (found, expected)} for the Itô equation's coefficients, at x0 if they are wrong there."""
    weak_order: float
    weak_interval: tuple[float, float]
    """The weak orders that the moments of one step leave possible."""
    keeps_domain: bool | None
    """Whether no trial step left the closed domain. None if the scheme raised an exception on one."""
    counterexample: Counterexample | None
    holds_for: tuple[str, ...] = ()
    """For systems, the kinds of noise for which the claim holds: "general", "commutative", "diagonal", "additive"."""
    assumes: list[str] = field(default_factory=list)
    """What the code takes for granted, each with a call that breaks it."""
    case: dict[str, Any] | None = None
    """After `falsify` has found a failure, the simplest arguments of `verify` or `verify_solver` that show it."""
    _job: Job | None = None
    _repairs: list[Repairs] = field(default_factory=list)
    """The latest that were found, which its report then shows."""

    def repairs(self, seconds: float = SECONDS) -> Repairs:
        """Small edits of the code's source that turn this failure into a pass, the likeliest first.

        Each has `file`, `line`, `old`, `new` and `diff`, and has passed a full verdict on a fresh seed. The list
        prints as what was found, and is empty if nothing was. Edited copies of the code are run in memory, for at
        most about `seconds`. No file is changed.
        """
        return sought(self, seconds)

    def _last_lines(self) -> list[str]:
        is_mendable = self.verdict == "fail" and self._job and self._job.function and not self._repairs
        return [say(Fact("repair.hint"))] if is_mendable else []

    def __getstate__(self) -> dict[str, Any]:
        """A stored result does not hold the code, which may be a lambda."""
        return vars(self) | {"_job": None}

    @property
    def order(self) -> float:
        """The fitted strong order."""
        return self.study.order if self.study else math.nan

    @property
    def interval(self) -> tuple[float, float]:
        """A 95% confidence interval for `order`."""
        return self.study.interval if self.study else (-math.inf, math.inf)


def job_of(result: Verification) -> Job | None:
    """The call that gave it."""
    return result._job  # noqa: SLF001


@watched
def sought(
    result: Verification, seconds: float, progress: Callable[[float], None] = lambda share: None
) -> Repairs:
    """Its repairs. `progress` is told the share of the edits that have been tried."""
    seconds = positive("seconds", seconds)
    found = repairs(job_of(result), result.verdict == "fail", seconds, progress)
    result._repairs[:] = [found]  # noqa: SLF001
    return found


def unmeasured(
    report: Report, facts: list[str], claimed: float, wrong_terms: dict[Word, tuple[float, float]]
) -> Verification:
    """A verdict for which no order was measured."""
    nan = math.nan
    return Verification(
        report, facts, claimed, None, nan, nan, wrong_terms, nan, (-math.inf, math.inf), None, None
    )
