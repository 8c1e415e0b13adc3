"""A report as one HTML file, which needs no network and runs no script."""

import base64
import os
from collections import Counter
from pathlib import Path

from litverify._base.errors import InputError
from litverify._base.files import read_bytes, replacing
from litverify._report.contents import Check, Figure, Report

_FOLD = 60
"""With more checks than this, subjects whose checks all pass start folded."""


def _uri(figure: Figure) -> str:
    from litverify._report.plots import image  # Matplotlib is slow to load

    return "data:image/svg+xml;base64," + base64.b64encode(image(figure)).decode()


def render(report: Report) -> str:
    """The page. Subjects with a failure come first, then those with an open question."""
    from jinja2 import Environment, PackageLoader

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


def write(report: Report, folder: str | os.PathLike[str]) -> Path:
    """Write `results.json` and `index.html`, and return the page's path."""
    stored = report.to_json()
    page = render(Report.from_json(stored))
    for name, text in (("results.json", stored), ("index.html", page)):
        with replacing(Path(folder) / name) as stream:
            stream.write(text.encode(errors="replace"))
    return Path(folder) / "index.html"


def redraw(path: Path, folder: Path) -> Path:
    """Draw the page of a stored `results.json` again."""
    data = read_bytes(path, 10**8)
    try:
        return write(Report.from_json(data), folder)
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"Cannot draw {path} as a results.json of litverify: {cause}.") from None
