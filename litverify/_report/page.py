"""A report as one HTML file, which needs no network and runs no script."""

import base64
from collections import Counter

from jinja2 import Environment, PackageLoader

from litverify._report.contents import Check, Figure, Report
from litverify._report.plots import image

_FOLD = 60
"""With more checks than this, subjects whose checks all pass start folded."""


def _uri(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(image(figure)).decode()


def render(report: Report) -> str:
    """The page. Subjects with a failure come first, then those with an open question."""
    groups: dict[str, list[Check]] = {}
    for check in report.checks:
        groups.setdefault(check.subject, []).append(check)
    subjects = [Report(subject, checks) for subject, checks in groups.items()]
    subjects.sort(key=lambda subject: ["fail", "inconclusive", "pass"].index(subject.verdict))
    loader = PackageLoader("litverify._report", "")
    template = Environment(loader=loader, autoescape=True, trim_blocks=True).get_template("page.html")
    counts = Counter(check.verdict for check in report.checks)
    return template.render(
        report=report, subjects=subjects, counts=counts, uri=_uri, fold=counts.total() > _FOLD
    )
