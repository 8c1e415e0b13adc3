"""How every verdict on code comes about: a list of checks, each run if the code has what it needs.

A check is a function of a case and of what the checks before it found. It returns findings, remarks and measurements.
What it learns of the code it returns as new `Capabilities`, which the later checks get. Nothing is changed or undone.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Generic, TypeVar

from litverify._verifier.findings import Findings, Untested
from litverify._verifier.replay.reading import Reading
from litverify._verifier.verdicts.claim import Claim


@dataclass(frozen=True)
class Capabilities:
    """What probing has found of some code. The defaults are those of a step function."""

    takes_equation: bool = True
    """Whether it can be handed another equation than its own."""
    takes_noise: bool = True
    """Whether the noise that it is handed is all that it has."""
    repeats: bool = True
    """Whether the same seed gives the same path."""
    varies: bool = True
    """Whether another seed gives another path."""
    reading: Reading | None = None
    """How the noise that it draws is read, if that can be done."""
    blur: float = 0.0
    """The error with which its normals are known."""
    brownian: bool = True
    """Whether its noise has the right law, so that its paths can be set beside exact ones."""
    counts_steps: bool = False
    """Whether a step depends on how many there are, as with taming by that number."""
    unit: float = 0.0
    """It rounds its states to multiples of about this, if that is not 0."""

    @property
    def noise_is_known(self) -> bool:
        return self.takes_noise or self.reading is not None


@dataclass(frozen=True)
class Case:
    """What every check is handed. `Trial` and `Inquiry` add the code's runner and its equation."""

    claim: Claim
    can: Capabilities


class Final(Untested):
    """What is left untested because the verdict is settled. No check runs after the one that returns this."""


_C = TypeVar("_C", bound=Case)
Check = Callable[[_C, Findings], Iterable[object]]


class Checklist(Generic[_C]):
    """Checks, in the order in which they are added."""

    def __init__(self) -> None:
        self._checks: list[tuple[Check[_C], Callable[[Capabilities], object]]] = []

    def add(self, needs: Callable[[Capabilities], object] = bool) -> Callable[[Check[_C]], Check[_C]]:
        """A decorator. The check runs if `needs` is true of the capabilities."""

        def added(check: Check[_C]) -> Check[_C]:
            self._checks.append((check, needs))
            return check

        return added

    def __iter__(self) -> Iterator[tuple[Check[_C], Callable[[Capabilities], object]]]:
        return iter(self._checks)


def run(case: _C, *lists: Checklist[_C]) -> tuple[_C, Findings]:
    """The case with its last capabilities, and all that the checks found."""
    found = Findings()
    for check, needs in chain(*lists):
        for item in list(check(case, found)) if needs(case.can) else ():
            if isinstance(item, Capabilities):
                case = replace(case, can=item)
            else:
                found += [item]
        if found.first(Final):
            break
    return case, found
