"""Hypothesis draws cases, and shrinks the first that a quick test suspects and a full verdict confirms."""

import zlib
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import hypothesis
from hypothesis import strategies as st
from hypothesis.database import ExampleDatabase

from litverify._falsify.cases import Case
from litverify._verifier.replay.reading import seed_for
from litverify._verifier.verdicts.result import Verification

_ROUND = 10
"""After so many examples Hypothesis mostly varies earlier ones. A new round draws afresh, which covers far more."""
_MOST_DOUBTS = 6
"""After so many verdicts have failed to confirm a suspicion, further ones are only counted. Each takes seconds."""


class RefusedError(Exception):
    """The code has raised an exception on a case."""


class _FoundError(Exception):
    """Tells Hypothesis to shrink."""


class Tally:
    """What became of the cases of one or more hunts."""

    def __init__(self) -> None:
        self.known: dict[str, bool] = {}
        """Whether each case fails, by its arguments. No case is tried or counted twice."""
        self.kinds = Counter[str]()
        self.judged = self.unclear = 0
        self.refusals: list[str] = []
        self.doubtful: list[Case] = []


class Hunt:
    """`suspects` is None of a case that it cannot judge. `verdict` gives the full one."""

    def __init__(
        self,
        suspects: Callable[[Case], bool | None],
        verdict: Callable[[Case], Verification | None],
        tally: Tally,
    ) -> None:
        self._suspects, self._verdict, self._tally = suspects, verdict, tally
        self._known = tally.known
        self._first: tuple[Case, Verification] | None = None
        self._failing: list[Case] = []
        """Those that Hypothesis has been told fail. The last is the simplest."""

    def run(
        self,
        cases: st.SearchStrategy[Case],
        examples: int,
        seed: int,
        name: str | None,
        progress: Callable[[float], None],
    ) -> tuple[Case, Verification] | None:
        """The simplest case that fails, with its verdict. With a `name`, the database keeps failures under that."""
        database = hypothesis.settings().database
        settings = hypothesis.settings(
            database=_Shelf(database, name) if database and name else None,
            derandomize=False,
            deadline=None,
            suppress_health_check=list(hypothesis.HealthCheck),
            phases=[phase for phase in hypothesis.settings().phases if phase is not hypothesis.Phase.explain],
            report_multiple_bugs=False,
            verbosity=hypothesis.Verbosity.quiet,
            print_blob=False,
        )

        def holds(case: Case) -> None:
            if self._fails(case):
                self._failing.append(case)
                raise _FoundError

        for done in range(0, examples, _ROUND):
            progress(done / examples)
            test = hypothesis.seed(seed_for(seed, 10, done))(hypothesis.given(cases)(holds))
            try:
                # The settings come last, as a seed would else switch the database off.
                hypothesis.settings(settings, max_examples=min(_ROUND, examples - done))(test)()
            except _FoundError:
                return self._simplest()
        return None

    def _fails(self, case: Case) -> bool:
        key = repr(case.arguments)
        if key not in self._known:
            self._known[key] = self._judge(case)
        return self._known[key]

    def _judge(self, case: Case) -> bool:
        """Once a failure is confirmed, a suspicion is enough to shrink it."""
        tally = self._tally
        try:
            suspected = self._suspects(case)
        except RefusedError as refusal:
            tally.refusals.append(str(refusal))
            return False
        if self._first:
            return bool(suspected)
        if suspected and len(tally.doubtful) < _MOST_DOUBTS and (result := self._confirmed(case)) is not None:
            self._first = case, result
            return True
        if suspected:
            tally.doubtful.append(case)
        elif suspected is None:
            tally.unclear += bool(case.arguments.get("call", True))
        else:
            tally.judged += 1
            tally.kinds.update(case.kinds)
        return False

    def _confirmed(self, case: Case) -> Verification | None:
        result = self._verdict(case)
        return result if result is not None and result.verdict == "fail" else None

    def _simplest(self) -> tuple[Case, Verification] | None:
        """Shrinking may have gone on to cases that no verdict confirms. Then it goes back."""
        distinct = {repr(case.arguments): case for case in reversed(self._failing)}
        for case in list(distinct.values())[:_MOST_DOUBTS]:
            if self._first and repr(case.arguments) == repr(self._first[0].arguments):
                break
            if (result := self._confirmed(case)) is not None:
                return case, result
        return self._first


class _Shelf(ExampleDatabase):
    """A database's part for one piece of code. Hypothesis names a test by its source, which is ours for all."""

    def __init__(self, database: ExampleDatabase, name: str) -> None:
        super().__init__()
        self._database, self._mark = database, b"%d" % zlib.crc32(name.encode())

    def fetch(self, key: bytes) -> Iterable[bytes]:
        return self._database.fetch(self._mark + key)

    def save(self, key: bytes, value: Any) -> None:
        self._database.save(self._mark + key, value)

    def delete(self, key: bytes, value: Any) -> None:
        self._database.delete(self._mark + key, value)
