"""What the verifiers return."""

import html
import math
import os
import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from litverify._base.console import for_console
from litverify._report.contents import Report, Verdict
from litverify._report.page import render, write
from litverify._solver.core.multi_indices import Word
from litverify._verifier.convergence.study import Study
from litverify._verifier.verdicts.domain import Counterexample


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
        return write(self._report, folder)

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
        if self.untested:
            lines.append(_wrapped(f"Not tested: {'; '.join(self.untested)}.", 0))
        for check in self._report.checks:
            if check.subject != subject:
                lines.append(check.subject)
            lines += [f"  {check.verdict}: {check.claim}", _wrapped(check.detail, 6)]
            subject = check.subject
        return "\n".join([*lines, *(_wrapped(fact, 0) for fact in self._facts)])

    def _repr_html_(self) -> str:
        """The report in a frame, which keeps its style from the notebook's."""
        page = html.escape(render(Report.from_json(self._report.to_json())))
        return f'<iframe sandbox srcdoc="{page}" style="width: 100%; height: 40em; border: 0"></iframe>'


def report_of(result: Result) -> Report:
    """All that its page shows."""
    return result._report  # noqa: SLF001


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

    @property
    def order(self) -> float:
        """The fitted strong order."""
        return self.study.order if self.study else math.nan

    @property
    def interval(self) -> tuple[float, float]:
        """A 95% confidence interval for `order`."""
        return self.study.interval if self.study else (-math.inf, math.inf)


def unmeasured(
    report: Report, facts: list[str], claimed: float, wrong_terms: dict[Word, tuple[float, float]]
) -> Verification:
    """A verdict for which no order was measured."""
    nan = math.nan
    return Verification(
        report, facts, claimed, None, nan, nan, wrong_terms, nan, (-math.inf, math.inf), None, None
    )
