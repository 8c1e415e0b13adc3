"""What checks return: kinds and numbers, with no sentence. `wording` has the sentence for each kind."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from litverify._report.contents import Verdict, combined

_T = TypeVar("_T")


@dataclass(frozen=True, init=False)
class Fact:
    """Something that was seen, such as Fact("terms.wrong", word=(1, 1), found=0.49, expected=0.5, …).

    A value is a number, a name, another fact or a list of facts. None stands for a part that does not apply.
    """

    kind: str
    numbers: dict[str, Any]

    def __init__(self, kind: str, /, **numbers: Any) -> None:
        object.__setattr__(self, "kind", kind)
        object.__setattr__(self, "numbers", numbers)


class Untested(Fact):
    """Something that the verdict does not cover."""


class Assumes(Fact):
    """Something that the code takes for granted, with a call that breaks it."""


class Note(Fact):
    """Something to say right after the verdict."""


class Aside(Fact):
    """A measurement that is no part of the verdict."""


@dataclass(frozen=True, init=False)
class Finding:
    """The verdict on one claim about a subject, which is the name of an equation or of the code."""

    subject: str
    claim: Fact
    verdict: Verdict
    evidence: tuple[Fact, ...]

    def __init__(self, subject: str, claim: Fact, verdict: Verdict, *evidence: Fact | None) -> None:
        object.__setattr__(self, "subject", subject)
        object.__setattr__(self, "claim", claim)
        object.__setattr__(self, "verdict", verdict)
        object.__setattr__(self, "evidence", tuple(fact for fact in evidence if fact))


class Findings:
    """All that some checks returned, in order: findings, the four kinds of remark above, and measurements.

    It never changes. A later check reads what earlier ones found by its type.
    """

    def __init__(self, items: Iterable[object] = ()) -> None:
        self._items = tuple(item for item in items if item is not None)

    def __iter__(self) -> Iterator[object]:
        return iter(self._items)

    def __add__(self, more: Iterable[object]) -> "Findings":
        return Findings([*self, *more])

    def all(self, kind: type[_T]) -> list[_T]:
        return [item for item in self if isinstance(item, kind)]

    def first(self, kind: type[_T]) -> _T | None:
        return next(iter(self.all(kind)), None)

    @property
    def failed(self) -> bool:
        return self.verdict == "fail"

    @property
    def verdict(self) -> Verdict:
        return combined(finding.verdict for finding in self.all(Finding))
