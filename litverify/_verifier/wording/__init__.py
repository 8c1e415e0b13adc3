"""Every sentence of a verdict. No check imports this, so no logic can depend on how a thing is worded.

The TOML files here hold one template for each kind of `Fact`: the kind "terms.wrong" is the key `wrong` in the
table `terms`. A template is filled by `str.format`'s rules, with three additions:

- A value that is itself a fact is put in words, and None is left out.
- A list of facts is joined by the field's format, as in {errors:; }, or else by spaces.
- The formats in `formats.FORMATS`, such as {word:integral}, can be used beside Python's own.
"""

import tomllib
from collections.abc import Iterable
from functools import cache
from importlib import resources
from string import Formatter
from typing import Any

from litverify._report.contents import Check
from litverify._verifier.findings import Fact, Finding
from litverify._verifier.wording.formats import FORMATS


@cache
def templates() -> dict[str, str]:
    """By the kind of fact."""
    found: dict[str, str] = {}
    for file in resources.files(__name__).iterdir():
        if file.name.endswith(".toml"):
            for topic, table in tomllib.loads(file.read_text("utf-8")).items():
                found |= {f"{topic}.{name}": template for name, template in table.items()}
    return found


class _Filler(Formatter):
    def format_field(self, value: Any, spec: str) -> str:
        if value is None:
            return ""
        if spec in FORMATS:
            return FORMATS[spec](value)
        if isinstance(value, Fact):
            return say(value)
        if isinstance(value, list) and all(isinstance(item, Fact) for item in value):
            return (spec or " ").join(map(say, value))
        return format(value, spec)


def say(fact: Fact) -> str:
    """The fact in words."""
    return _Filler().vformat(templates()[fact.kind], (), fact.numbers)


def sentences(facts: Iterable[Fact]) -> str:
    """Several, as one paragraph."""
    return " ".join(filter(None, (say(fact).strip() for fact in facts)))


def worded(finding: Finding) -> Check:
    """The finding as a report stores it."""
    return Check(finding.subject, say(finding.claim), finding.verdict, sentences(finding.evidence))
