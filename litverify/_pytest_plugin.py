"""pytest --litverify-report=DIR: one report of all that the tests verified, from every xdist worker.

It holds the results of the helpers in `litverify.testing`, and a row for each test marked
`@pytest.mark.litverify("subject")`. The library itself is imported only to write it.

pytest loads this file in every project of the environment, so it uses nothing that old versions of pytest lack.
"""

from __future__ import annotations

import re
from collections.abc import Generator
from pathlib import Path
from typing import Any

import pytest

pending: list[str] = []
"""Reports, as JSON, that the running test has made."""


def pytest_addoption(parser: pytest.Parser) -> None:
    text = "write litverify's index.html and results.json into this folder"
    parser.addoption("--litverify-report", metavar="DIR", help=text)
    parser.addini("litverify_report", text + ", relative to the root folder")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "litverify(subject): list this test in litverify's report")
    gatherer = _gatherer(config, config.getoption("--litverify-report"))
    if gatherer and not (hasattr(config, "workerinput") or config.getoption("collectonly")):
        config.pluginmanager.register(gatherer)


def _gatherer(config: pytest.Config, option: str | None) -> _Gatherer | None:
    """None if no report is wanted."""
    setting = config.getini("litverify_report")
    if not (option or setting):
        return None
    folder = config.invocation_params.dir / option if option else config.rootpath / setting
    return _Gatherer(folder, ["pytest", *map(str, config.invocation_params.args)])


@pytest.hookimpl(hookwrapper=True)
def pytest_load_initial_conftests(early_config: pytest.Config) -> Generator[None, Any, None]:
    """If a conftest.py cannot be imported, no other hook runs, and the last report would stay."""
    outcome = yield
    if outcome.excinfo and (
        gatherer := _gatherer(early_config, early_config.known_args_namespace.litverify_report)
    ):
        gatherer.broken["conftest.py"] = f"{outcome.excinfo[1]}"
        gatherer.write(pytest.ExitCode.USAGE_ERROR)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    outcome = yield
    if outcome.excinfo is None:
        # xdist carries a report's plain attributes to the main process.
        outcome.get_result().litverify = {"reports": pending.copy(), "subject": _subject(item)}
    pending.clear()


def _subject(item: pytest.Item) -> str | None:
    """A marker that gives none stands for the test's file."""
    marker = item.get_closest_marker("litverify")
    if marker is None:
        return None
    return str(
        marker.args[0] if marker.args else marker.kwargs.get("subject", item.nodeid.partition("::")[0])
    )


class _Gatherer:
    def __init__(self, folder: Path, command: list[str]) -> None:
        self.folder, self.command = folder, command
        self.reports: list[tuple[str, int, str]] = []
        self.outcomes: dict[tuple[str, str], list[str]] = {}
        self.broken: dict[str, str] = {}
        """The files whose tests could not be collected, each with the last line of its error."""

    def pytest_collectreport(self, report: Any) -> None:
        if report.failed:
            self.broken[report.nodeid] = (
                report.longreprtext.strip().rpartition("\n")[2].removeprefix("E").strip()
            )

    def pytest_runtest_logreport(self, report: Any) -> None:
        carried = getattr(report, "litverify", {"reports": [], "subject": None})
        self.reports += [(report.nodeid, k, text) for k, text in enumerate(carried["reports"])]
        subject = carried["subject"] or ("Other tests that failed" if report.failed else None)
        if subject and (report.when == "call" or not report.passed):
            self.outcomes.setdefault((subject, report.nodeid.partition("[")[0]), []).append(report.outcome)

    def pytest_terminal_summary(self, terminalreporter: Any, exitstatus: int) -> None:
        if self.reports or self.outcomes or self.broken or (self.folder / "results.json").exists():
            terminalreporter.write_line(self.write(exitstatus))

    def write(self, status: int) -> str:
        """Write the report, and say where; or else why not."""
        from litverify._base.console import command_line
        from litverify._base.errors import LitverifyError
        from litverify._base.ownership import check_replaceable
        from litverify._report.contents import Check, Report, combined, run_record
        from litverify._report.page import write

        parts = [Report.from_json(text) for *_, text in sorted(self.reports)]
        checks = [check for part in parts for check in part.checks]
        for (subject, test), outcomes in sorted(self.outcomes.items()):
            claim = re.sub("^test_?", "", test.rpartition("::")[2]).replace("_", " ")
            verdict = combined(
                "pass" if o == "passed" else "fail" if o == "failed" else "inconclusive" for o in outcomes
            )
            detail = f"{outcomes.count('passed')} of {len(outcomes)} cases pass in {test.partition('::')[0]}."
            checks.append(Check(subject, claim[:1].upper() + claim[1:], verdict, detail))
        checks += [
            Check(name, "Its tests can be collected", "fail", error)
            for name, error in sorted(self.broken.items())
        ]
        if status not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED) and not self.broken:
            checks.append(
                Check(
                    "pytest", "Every test was run", "inconclusive", f"It stopped with status {int(status)}."
                )
            )
        sections = [section for part in parts for section in part.sections]
        untested = list(dict.fromkeys(text for part in parts for text in part.untested))
        listings = [listing for part in parts for listing in part.listings]
        try:
            check_replaceable(self.folder, ("results.json", "index.html"), "--litverify-report")
            run = run_record(command_line(self.command), None)
            report = Report("Verification by pytest", checks, sections, run, untested, listings=listings)
            page = write(report, self.folder)
        except LitverifyError as error:
            return f"litverify: {error}"
        return f"litverify report: {page}"
