"""The search for edits that mend some code. A cheap measure of what is wrong sifts them, and a verdict confirms one."""

import io
import math
import sys
import time
import warnings
from collections import ChainMap
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import compress, pairwise
from types import FrameType
from typing import Any, Protocol

import numpy as np

from litverify._base.inputs import Array
from litverify._repair.compiling import Limit, OutOfTime, limited_memory
from litverify._repair.copying import Program
from litverify._repair.edits import BANDS, Edit, Editor
from litverify._repair.source import Place
from litverify._repair.spelling import bracketed, near, tidied

Code = Callable[..., Any]

_PATIENCE = 4
"""An edit is taken to loop if it makes this many times the calls and rounds of the unedited code's whole misfit."""
_FEWEST_ROUNDS = 20_000
"""But never at fewer, as code that is far wrong may be turned away after one short run. They take some milliseconds."""
_LONGEST_VERDICT = 40
"""Seconds. An edit may loop only on calls that the misfit does not make. The slowest verdicts take half of this."""
_ROUNDING = 2e-3
"""A copy that does the same may round otherwise, as when the code was compiled. A glance magnifies that to this."""
_NUDGE = 0.125
"""By which a number is moved, to see what it does."""
_EXPLAINED = 0.6
"""A number is solved for if, by a straight line, it could cut the misfit to this share. The line is only a guess."""
_ROUNDS = 8
"""Of the secant method. A misfit that is linear in the number needs one."""
_MOST_DIGITS = 3
"""A new factor or term with more is a fit to one equation, and no repair."""
_MOST_LINES, _AS_LIKELY = 3, 0.5
"""Other repairs are confirmed up to so many, if they cost at most this much more than the first."""
_FOR_OTHERS = 4
"""Further repairs are sought for this many times as long as it took to confirm the first."""


class Sieve(Protocol):
    """What is wrong with some code. A misfit is a vector that is near 0 for right code, and smooth in its numbers."""

    is_measured: bool
    """Whether the misfit shows the failure. If not, a repair merely keeps it small."""
    glance_bound: float
    bound: float
    """The lengths under which a misfit may be that of right code."""

    @property
    def h(self) -> float:
        """The length of the steps in `run`."""

    def run(self, code: Code) -> None:
        """Once, so that its names get their values."""

    def glance(self, code: Code) -> Array:
        """The misfit, roughly and at little cost."""

    def misfit(self, code: Code) -> Array: ...

    def could_mend(self, code: Code) -> bool:
        """False if the code is still wrong in a way that the misfit is too coarse to show."""


class Judge(Protocol):
    sieve: Sieve

    def confirms(self, code: Code) -> bool:
        """Whether it passes in full."""

    def holds_widely(self, code: Code) -> bool:
        """Whether it passes on other problems too. Code that is written for one problem cannot."""


@dataclass
class Outcome:
    edits: list[Edit] = field(default_factory=list)
    """Those that were confirmed, the likeliest first, and at most one for a line."""
    holds_widely: bool = False
    """If any edit does, only those that do are kept."""
    tried: int = 0
    is_readable: bool = True
    """Whether the code has source that can be edited."""
    is_current: bool = True
    """Whether that source still does what the code does."""
    is_finished: bool = True


def search(code: Code, judge: Judge, seconds: float, progress: Callable[[float], None]) -> Outcome:
    """It stops after about so many seconds, with what it has confirmed by then."""
    outcome = Outcome()
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"), redirect_stdout(io.StringIO()):
        try:
            with limited_memory():
                _Search(code, judge, time.monotonic() + seconds, outcome).run(progress)
        except OutOfTime:
            outcome.is_finished = False
    return outcome


def _length(misfit: Array | None) -> float:
    if misfit is None:
        return math.inf
    return float(np.nan_to_num(np.linalg.norm(misfit), nan=math.inf, posinf=math.inf))


class _Search:
    def __init__(self, code: Code, judge: Judge, until: float, outcome: Outcome) -> None:
        self.judge, self.sieve, self.outcome = judge, judge.sieve, outcome
        self.overall, self.limit = Limit(until), Limit(until)
        self.program = Program(code, self.limit)
        self.patience = self._others_until = math.inf

    def run(self, progress: Callable[[float], None]) -> None:
        """In bands of cost, so that a likely repair is confirmed before the unlikely ones are tried."""
        edits = sorted(self._edits(), key=lambda edit: edit.cost)
        waiting: list[tuple[float, Edit]] = []
        for low, high in pairwise(BANDS):
            if (found := self.outcome.edits) and low > found[0].cost + _AS_LIKELY:
                return
            for edit in (edit for edit in edits if low <= edit.cost < high):
                self.outcome.tried += 1
                progress(self.outcome.tried / len(edits))
                waiting += self._sifted(edit)
            is_due = [length < self.sieve.bound and edit.cost < high for length, edit in waiting]
            self._confirm([edit for _, edit in sorted(compress(waiting, is_due), key=_rank)])
            waiting = [pair for pair, due in zip(waiting, is_due, strict=True) if not due]
        # A scheme with memory, or with few digits, keeps some misfit when it is right.
        if not self.outcome.edits:
            self._confirm([edit for _, edit in sorted(waiting, key=lambda pair: pair[0] * pair[1].cost)])

    def _edits(self) -> Iterator[Edit]:
        """Of the functions that run, and of the constants that they read."""
        program, sieve = self.program, self.sieve
        with _locals_of(program.functions) as seen:
            try:
                copy = program.copy()
            except Exception:
                self.outcome.is_current = False
                return
            with suppress(Exception):
                sieve.run(copy)
        self.glance = self._measured(sieve.glance, lambda: copy)
        rounds = self.limit.rounds
        self.misfit = self._measured(sieve.misfit, lambda: copy)
        self.patience = max(_PATIENCE * max(rounds, self.limit.rounds), _FEWEST_ROUNDS)
        own = self._measured(sieve.glance, lambda: program.code)
        self.outcome.is_readable = bool(seen)
        gap = math.inf if own is None or self.glance is None else _length(own - self.glance)
        if own is not None and gap > _ROUNDING * (1 + _length(own)):
            self.outcome.is_current = False
            return
        for place, (values, shared) in seen.items():
            holders = (Place(place.block, node) for node in place.block.above(place.node))
            outer = [seen[holder][0] for holder in holders if holder in seen]
            yield from Editor(place, dict(ChainMap(values, *outer)), shared, sieve.h)
        for place, scope in list(program.constants.items()):
            yield from Editor(place, {}, scope.module | dict(scope.values or {}), math.nan)

    def _measured(self, measure: Callable[[Code], Array], make: Callable[[], Code]) -> Array | None:
        """None if the code raises an exception, loops, or gives a value that is not finite."""
        self.overall()
        self.limit.reset(self.overall.until, self.patience)
        try:
            found = measure(make())
        except (Exception, OutOfTime, SystemExit):
            return None
        return found if np.isfinite(found).all() else None

    def _sifted(self, edit: Edit) -> list[tuple[float, Edit]]:
        """The edit with the length of its misfit, if that is much less than the code's own."""
        can_solve = self.sieve.is_measured and self.glance is not None and self.misfit is not None
        if edit.unknown and not can_solve:
            return []
        try:
            copy = self.program.edited(edit.block, bracketed(edit.text))
        except SyntaxError:
            return []
        if edit.unknown:
            return self._solved(edit, edit.unknown.neutral, copy)
        if _length(self._measured(self.sieve.glance, lambda: copy(0))) > self.sieve.glance_bound:
            return []
        length = _length(self._measured(self.sieve.misfit, lambda: copy(0)))
        return [(length, edit)] if length < max(self.sieve.bound, _length(self.misfit) / 2) else []

    def _solved(self, edit: Edit, neutral: float, copy: Callable[[float], Code]) -> list[tuple[float, Edit]]:
        """With the simplest number that is as good as the best, which the secant method finds."""
        nudge = _NUDGE * (abs(neutral) or 1)
        nudged = self._measured(self.sieve.glance, lambda: copy(neutral + nudge))
        number, _, left = _secant(neutral, self.glance, neutral + nudge, nudged)
        if not left < max(_EXPLAINED * _length(self.glance), self.sieve.glance_bound):
            return []
        last, last_misfit, slope = neutral, self.misfit, math.nan
        for _ in range(_ROUNDS):
            misfit = self._measured(self.sieve.misfit, partial(copy, number))
            if misfit is None:  # it has gone too far, as under a square root
                number = (number + last) / 2
                continue
            following, slope, left = _secant(last, last_misfit, number, misfit)
            if not left < _EXPLAINED * _length(self.misfit):
                return []
            last, last_misfit, number = number, misfit, following
            if _length(misfit) < 2 * left or abs(number - last) < 1e-7 * abs(number):
                break
        # What is left of the misfit may have pulled the number by about as much as it takes to make that.
        slack = (3 * left + 1e-7 * _length(self.misfit)) / slope
        for simple in near(number, slack):
            known = edit.with_value(simple)
            is_literal = edit.new.isidentifier()
            is_plausible = simple.value != neutral and (is_literal or simple.digits <= _MOST_DIGITS)
            if is_plausible and (found := self._sifted(known)):
                return found
        return []

    def _confirm(self, edits: list[Edit]) -> None:
        outcome = self.outcome
        for edit in edits:
            found = outcome.edits
            if len(found) == _MOST_LINES or (found and edit.cost > found[0].cost + _AS_LIKELY):
                return
            if found and time.monotonic() > self._others_until:
                return
            is_new = _line(edit) not in map(_line, found)
            start = time.monotonic()
            is_wanted = is_new or not outcome.holds_widely
            if (
                is_wanted
                and self._passes(self.sieve.could_mend, edit)
                and self._passes(self.judge.confirms, edit)
            ):
                holds_widely = self._passes(self.judge.holds_widely, edit)
                if not found:
                    self._others_until = time.monotonic() + _FOR_OTHERS * (time.monotonic() - start)
                if holds_widely > outcome.holds_widely:
                    outcome.edits, outcome.holds_widely = [edit], True
                elif is_new and holds_widely == outcome.holds_widely:
                    found.append(edit)

    def _passes(self, test: Callable[[Code], bool], edit: Edit) -> bool:
        self.overall()
        self.limit.reset(min(time.monotonic() + _LONGEST_VERDICT, self.overall.until))
        try:
            return test(self.program.copy(edit.block, bracketed(edit.text)))
        except (Exception, OutOfTime, SystemExit):
            self.overall()
            return False


def _rank(pair: tuple[float, Edit]) -> tuple[float, int, int]:
    """Of two edits with one cost, the later line comes first: a slip is likelier in a formula than in its parts."""
    edit = pair[1]
    return round(edit.cost, 6), -_line(edit)[1], len(edit.new) - (edit.span[1] - edit.span[0])


def _line(edit: Edit) -> tuple[str, int]:
    block = edit.block
    first = block.first_change(tidied(edit.text))
    return block.file, block.first + block.text.count("\n", 0, first)


def _secant(a: float, at_a: Array | None, b: float, at_b: Array | None) -> tuple[float, float, float]:
    """On the line through two misfits: the number that leaves the least, the slope's length, and what is left."""
    if at_a is None or at_b is None or a == b or not (size := _length(slope := (at_b - at_a) / (b - a))):
        return math.nan, math.nan, math.inf
    move = -float(slope @ at_b) / size**2
    return b + move, size, _length(at_b + move * slope)


@contextmanager
def _locals_of(functions: dict[Any, Place]) -> Iterator[dict[Place, tuple[dict[str, Any], dict[str, Any]]]]:
    """For each of these functions that runs within it: its local names as it returns, and its global ones."""
    seen: dict[Place, tuple[dict[str, Any], dict[str, Any]]] = {}

    def note(frame: FrameType, event: str, _: Any) -> None:
        if event == "return" and (place := functions.get(frame.f_code)):
            seen.setdefault(place, ({}, frame.f_globals))[0].update(frame.f_locals)

    before = sys.getprofile()
    sys.setprofile(note)
    try:
        yield seen
    finally:
        sys.setprofile(before)
