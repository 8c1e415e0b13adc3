"""A verdict's own call, kept so that it can be made again: on other equations, or on an edited copy of the code."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from litverify._base.inputs import Array
from litverify._verifier.findings import Findings
from litverify._verifier.terms.subject import InitialValueProblem, Subject
from litverify._verifier.verdicts.settings import Setting
from litverify._verifier.verdicts.spine import Case

if TYPE_CHECKING:
    from litverify._verifier.verdicts.result import Verification

Code = Callable[..., Any]


@dataclass(frozen=True)
class Job(ABC):
    """`function` is None for a built-in method. `arguments` are those that the call was given, but for the code."""

    function: Code | None
    arguments: dict[str, Any]
    case: Case
    setting: Setting
    found: Findings
    passes_search: Callable[[Code, int], bool] | None = field(default=None, kw_only=True)
    """If a search found the failure: whether a function passes that search, on this seed."""

    @abstractmethod
    def again(self, function: Code | None = None, **changes: Any) -> "Verification":
        """With this function in place of its own, and some other arguments."""

    @abstractmethod
    def setting_of(self, function: Code) -> Setting:
        """Its equations, rehearsed by this function in place of its own."""

    @abstractmethod
    def subject(self, problem: InitialValueProblem) -> Subject | None:
        """The code on a problem. None if its noise is not known."""

    @abstractmethod
    def edited(self, subject: Subject, function: Code) -> Subject:
        """One of its subjects, with this function in place of its own."""

    def run_once(self, function: Code, problem: InitialValueProblem, h: float) -> Array:
        """A short run with steps of length h, shaped (paths, times) or (…, d)."""
        subject = self.subject(problem)
        assert subject
        return (
            self.edited(subject, function)
            .walk(np.array([problem.x0]), h, subject.noise(4), 4)[:, 0]
            .swapaxes(0, 1)
        )

    def may_pass(self, function: Code, problem: InitialValueProblem) -> bool:
        """False if the function fails a check that costs far less than a verdict, on the problem that failed."""
        return True

    @property
    def repeated(self) -> dict[str, Any]:
        """Arguments that hold a repair to the very call that failed."""
        return {}

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Subjects are run within this."""
        yield
