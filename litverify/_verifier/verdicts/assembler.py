"""Findings in; the report out, with its verdict, what was untested and all its words."""

from typing import Any

from litverify._report.contents import Listing, Report, Section
from litverify._verifier.findings import Aside, Assumes, Fact, Finding, Findings, Note, Untested
from litverify._verifier.wording import say, worded


def said(found: Findings, kind: type[Fact]) -> list[str]:
    """The remarks of this kind in words, each once."""
    return list(dict.fromkeys(map(say, found.all(kind))))


def assembled(title: Fact, found: Findings, run: dict[str, Any]) -> tuple[Report, list[str]]:
    """The report, and the measurements that are printed after it. `run` is the record that repeats the run."""
    checks = [worded(finding) for finding in found.all(Finding)]
    summary = " ".join([*said(found, Assumes), *said(found, Note)])
    report = Report(
        say(title), checks, found.all(Section), run, said(found, Untested), summary, found.all(Listing)
    )
    return report, said(found, Aside)
