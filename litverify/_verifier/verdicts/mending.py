"""`Verification.repairs`: what an edited copy of the code must do to count as mended."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from litverify._base.errors import warn
from litverify._base.inputs import Array
from litverify._expressions.graph import ZERO
from litverify._repair.repairs import Repairs, repair_of
from litverify._repair.search import Outcome, Sieve, search
from litverify._verifier.findings import Fact
from litverify._verifier.replay.reading import seed_for
from litverify._verifier.replay.solver_calls import deviation
from litverify._verifier.terms.subject import InitialValueProblem
from litverify._verifier.verdicts.inquiry import time_scale
from litverify._verifier.verdicts.job import Code, Job
from litverify._verifier.verdicts.sieve import sieve_for
from litverify._verifier.verdicts.trial import Tried
from litverify._verifier.wording import sentences

_STEP = 2.0**-10
"""Any short one will do, as a share of the whole time."""
_FAR_OFF = 5
"""The steps of right code have a root mean square within this factor of the equation's, even 16 of them."""


class _Runs:
    """The sieve for a solver whose noise is not known. It keeps each edit that passes the cheapest checks."""

    is_measured = False
    glance_bound = bound = 0.5

    def __init__(self, job: Job, problem: InitialValueProblem) -> None:
        self._job, self._problem, self.h = job, problem, _STEP * problem.length

    def run(self, code: Code) -> None:
        self._job.run_once(code, self._problem, self.h)

    def glance(self, code: Code) -> Array:
        """First, whether its steps are of about the right size, which takes one call."""
        equation, x0, _ = self._problem
        moves = np.diff(self._job.run_once(code, self._problem, self.h), axis=1)
        size = np.linalg.norm(moves / deviation(equation, x0, self.h).max()) / math.sqrt(
            math.prod(moves.shape[:2])
        )
        is_sound = 1 / _FAR_OFF < size < _FAR_OFF and self._job.may_pass(code, self._problem)
        return np.array([0.0 if is_sound else 1.0])

    def misfit(self, code: Code) -> Array:
        return np.zeros(1)

    def could_mend(self, code: Code) -> bool:
        return True


class _Judge:
    """Edits are sifted on the problem where the code failed."""

    def __init__(self, job: Job) -> None:
        self.job, self.seed = job, seed_for(job.arguments["seed"], 8)
        self._problem, faults = job.setting.problems[0], []
        if failed := next((each for each in job.found.all(Tried) if each.verdict == "fail"), None):
            own = failed.trial.subject
            self._problem, faults = InitialValueProblem(own.equation, own.x0, own.T), failed.faults
        self.sieve: Sieve = _Runs(job, self._problem)
        self.is_plain = False
        self._features = job.setting.features()
        with suppress(Exception):  # code that is far wrong may give no steps that can be used
            if subject := job.subject(self._problem):
                subject.local_rate = time_scale(self._problem).rate
                self.sieve = sieve = sieve_for(job, subject, faults)
                self.is_plain = sieve.is_plain

    def confirms(self, code: Code) -> bool:
        """On a fresh seed: the verdict that failed, and the search if there was one."""
        job = self.job
        # Code is not tried on what it refuses. So an edit could pass by raising an exception where it was wrong.
        if not (job.may_pass(code, self._problem) and self._features <= job.setting_of(code).features()):
            return False
        if not job.again(code, seed=self.seed, **job.repeated):
            return False
        return not job.passes_search or job.passes_search(code, self.seed)

    def holds_widely(self, code: Code) -> bool:
        """A verdict on the built-in equations has tried others than the one on which the edit was fitted."""
        job, equation = self.job, self.job.setting.problems[0].equation
        if not job.setting.given:
            return job.case.can.takes_equation
        noise = job.setting.noise or ("additive" if equation.g.derivative is ZERO else None)
        built_in = {"sde": None, "x0": None, "t0": 0, "T": None, "steps": None, "keep_domain": False}
        built_in |= {"call": None} if "call" in job.arguments else {}
        with suppress(Exception):  # it may be written for the caller's equation alone
            return job.case.can.takes_equation and bool(
                job.again(code, seed=self.seed, noise=noise, **built_in)
            )
        return False


def repairs(job: Job | None, failed: bool, seconds: float, progress: Callable[[float], None]) -> Repairs:
    if not failed:
        found = Repairs()
        found.summary = sentences([Fact("repair.passed")])
        return found
    if job is None or job.function is None:
        return _none(Fact("repair.no_code"))
    start = time.monotonic()
    with job.in_use(), np.errstate(all="ignore"):
        judge = _Judge(job)
        if (
            not judge.is_plain and job.again().verdict != "fail"
        ):  # as when a notebook has changed a constant since
            return _none(Fact("repair.passes_now"))
        outcome = search(job.function, judge, seconds - (time.monotonic() - start), progress)
    name = getattr(getattr(job.function, "func", job.function), "__name__", type(job.function).__name__)
    if not outcome.is_current:
        return _none(Fact("repair.changed", name=name))
    if not outcome.is_readable:
        return _none(Fact("repair.no_source", name=name))
    found = Repairs(map(repair_of, outcome.edits))
    found.summary = sentences(_summary(outcome, seconds))
    home = getattr(getattr(job.function, "__code__", None), "co_filename", None)
    if home and any(repair.file != home for repair in found):
        found.summary = f"{sentences([Fact('repair.shared', name=name)])} {found.summary}"
    if not (found or outcome.is_finished):
        warn(found.summary, UserWarning)
    return found


def _summary(outcome: Outcome, seconds: float) -> Iterator[Fact]:
    where = Fact("repair.widely") if outcome.holds_widely else Fact("repair.narrowly")
    if not outcome.is_finished:
        yield Fact("repair.out_of_time", seconds=seconds, more=2 * seconds)
    if len(outcome.edits) > 1:
        yield Fact("repair.several", count=len(outcome.edits), where=where)
    elif outcome.edits:
        yield Fact("repair.one", where=where)
    elif outcome.is_finished:
        yield Fact("repair.none", tried=outcome.tried)


def _none(why: Fact) -> Repairs:
    """An empty list alone would say that the source was searched."""
    found = Repairs()
    found.summary = sentences([why])
    warn(found.summary, UserWarning)
    return found
