"""A report as one HTML file, which needs no network and runs no script."""

import base64
import os
import re
from collections import Counter
from pathlib import Path

from litverify._base.errors import InputError
from litverify._base.files import read_bytes, replacing
from litverify._base.ownership import check_replaceable
from litverify._report.contents import Check, Figure, Report

_LEADING = 4
"""The most plots that stand at the top."""


def uri(figure: Figure) -> str:
    """The figure as an image that a page can hold."""
    from litverify._report.plots import image  # Matplotlib is slow to load

    return "data:image/svg+xml;base64," + base64.b64encode(image(figure)).decode()


def _answer(report: Report) -> str:
    """The verdict in a sentence."""
    counts, total = Counter(check.verdict for check in report.checks), len(report.checks)
    if report.verdict == "pass":
        return f"All {total} checks pass." if total > 1 else f"It passes. {report.checks[0].claim}."
    first = next((check for check in report.checks if check.verdict == report.verdict), None)
    if first is None:
        return "Nothing was checked."
    verb = {"fail": ("fails", "fail"), "inconclusive": ("is inconclusive", "are inconclusive")}[
        report.verdict
    ]
    count, cause = counts[report.verdict], _sentences(first)[0]
    checks = "checks" if total > 1 else "check"
    return f"{count} of {total} {checks} {verb[count > 1]}. {first.subject}, “{first.claim}”: {cause}"


def _sentences(check: Check) -> list[str]:
    return re.split(r"(?<=\.) (?=[A-Z\d])", check.detail)


def _explanation(report: Report) -> str:
    """What the first check that did not pass says, after the sentence that `_answer` quotes."""
    first = next((check for check in report.checks if check.verdict == report.verdict != "pass"), None)
    return " ".join(_sentences(first)[1:]) if first else ""


def _by_subject(checks: list[Check]) -> list[Report]:
    groups: dict[str, list[Check]] = {}
    for check in checks:
        groups.setdefault(check.subject, []).append(check)
    return [Report(subject, own) for subject, own in groups.items()]


def render(report: Report) -> str:
    """The page: the answer, its plots (a fault's first) and orders, what did not pass, and then the rest."""
    from jinja2 import Environment, PackageLoader

    figures = [(section.title, figure) for section in report.sections for figure in section.figures]
    faults = [pair for pair in figures if pair[1].get("wrong")]
    errors = [pair for pair in figures if pair[1]["kind"] == "errors"]
    leading = faults[:_LEADING] + errors[:1] if faults else (errors or figures)[:_LEADING]
    titles = {title for title, _ in leading}
    tables = ((section.title, table) for section in report.sections for table in section.tables)
    orders = [
        (title, table) for title, table in tables if table.caption == "Strong orders" and title in titles
    ]
    troubles = sorted(
        (check for check in report.checks if check.verdict != "pass"), key=lambda check: check.verdict
    )
    loader = PackageLoader("litverify._report", "")
    template = Environment(loader=loader, autoescape=True, trim_blocks=True).get_template("page.html")
    return template.render(
        report=report,
        answer=_answer(report),
        explanation=_explanation(report),
        leading=leading,
        orders=orders,
        shown=[item for _, item in (*leading, *orders)],
        troubles=_by_subject(troubles),
        passed=_by_subject([check for check in report.checks if check.verdict == "pass"]),
        uri=uri,
    )


def write(report: Report, folder: str | os.PathLike[str]) -> Path:
    """Write `results.json` and `index.html`, and return the page's path."""
    stored = report.to_json()
    check_replaceable(Path(folder), ("results.json", "index.html"), "it")
    with replacing(Path(folder) / "results.json") as stream:
        stream.write(stored.encode(errors="replace"))
    return _write_page(Report.from_json(stored), Path(folder))


def _write_page(report: Report, folder: Path) -> Path:
    page = render(report)
    with replacing(folder / "index.html") as stream:
        stream.write(page.encode(errors="replace"))
    return folder / "index.html"


def redraw(path: Path, folder: Path) -> Path:
    """Draw the page of a stored `results.json` again."""
    data = read_bytes(path, 10**8)
    try:
        return write(Report.from_json(data), folder)
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"Cannot draw {path} as a results.json of litverify: {cause}.") from None
