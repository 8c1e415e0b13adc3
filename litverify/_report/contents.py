"""What a report holds, and its stored form, `results.json`.

A figure is a dict with a `kind` that `plots` knows and a `caption`. JSON has no infinity or NaN, so those are
stored as the strings "inf", "-inf" and "nan", which `float` reads.
"""

import json
import math
import platform
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from importlib import metadata
from typing import Any, Literal

from litverify._base.errors import InputError
from litverify._base.version import VERSION

FORMAT = 1
_OPTIONAL = ("untested", "summary", "listings")
Verdict = Literal["pass", "fail", "inconclusive"]
Figure = dict[str, Any]


def combined(verdicts: Iterable[Verdict]) -> Verdict:
    """One failure fails the whole; it passes only if everything does."""
    found = set(verdicts)
    return "fail" if "fail" in found else "pass" if found == {"pass"} else "inconclusive"


def passes(condition: object) -> Verdict:
    """The verdict of a check that always decides."""
    return "pass" if condition else "fail"


@dataclass(frozen=True)
class Check:
    """One claim about one subject, with the evidence."""

    subject: str
    claim: str
    verdict: Verdict
    detail: str


@dataclass(frozen=True)
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class Listing:
    """Source text, which is shown as it is."""

    caption: str
    text: str


@dataclass(frozen=True)
class Section:
    title: str
    text: list[str] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


def run_record(command: str, seed: int | None) -> dict[str, Any]:
    """What it takes to repeat a run."""
    versions = {"litverify": VERSION, "python": platform.python_version()}
    versions |= {
        name: metadata.version(name) for name in ("numpy", "numba", "scipy", "mpmath", "python-flint")
    }
    return {"command": command, "seed": seed, "date": f"{datetime.now(UTC):%Y-%m-%d}", "versions": versions}


@dataclass(frozen=True)
class Report:
    title: str
    checks: list[Check] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    run: dict[str, Any] = field(default_factory=dict)
    untested: list[str] = field(default_factory=list)
    """What the verdict does not cover. A stored report may lack it."""
    summary: str = ""
    """What to say right after the verdict. A stored report may lack it too."""
    listings: list[Listing] = field(default_factory=list)
    """The smallest failing call and the edits that mend the code, if they were sought. It may lack these too."""

    @property
    def verdict(self) -> Verdict:
        return combined(check.verdict for check in self.checks)

    def to_json(self) -> str:
        stored = {"format": FORMAT, "verdict": self.verdict, **asdict(self)}
        stored = {key: value for key, value in stored.items() if value or key not in _OPTIONAL}
        return json.dumps(_plain(stored), allow_nan=False, separators=(",", ":")) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes) -> "Report":
        stored = json.loads(text)
        if stored["format"] != FORMAT:
            raise InputError(f"its format is {stored['format']!r}, and this release reads {FORMAT}")
        sections = [Section(**s | {"tables": [Table(**t) for t in s["tables"]]}) for s in stored["sections"]]
        checks = [Check(**check) for check in stored["checks"]]
        return cls(
            stored["title"],
            checks,
            sections,
            stored["run"],
            stored.get("untested", []),
            stored.get("summary", ""),
            [Listing(**listing) for listing in stored.get("listings", [])],
        )


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return repr(value) if isinstance(value, float) and not math.isfinite(value) else value
