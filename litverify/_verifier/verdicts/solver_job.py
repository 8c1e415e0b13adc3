"""The call of `verify_solver`, kept so that it can be made again."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.runs.workers import Workers
from litverify._verifier.findings import Findings
from litverify._verifier.replay.reading import READABLE, Reading
from litverify._verifier.replay.replayed import Replayed
from litverify._verifier.replay.solver_calls import Solver
from litverify._verifier.replay.solver_noise import Law
from litverify._verifier.terms.subject import AT_ONCE, InitialValueProblem, Stepped, Subject, one_by_one
from litverify._verifier.verdicts.inquiry import Inquiry
from litverify._verifier.verdicts.job import Code, Job
from litverify._verifier.verdicts.ordinary_calls import GIVEN, ORIGIN, Broken
from litverify._verifier.verdicts.probing import PROBES, START, reading_of, seeds
from litverify._verifier.verdicts.result import Verification
from litverify._verifier.verdicts.settings import Setting
from litverify._verifier.verdicts.solver_trials import as_method, reading_on
from litverify._verifier.verdicts.spine import Capabilities, run


def rehearsal(solver: Solver, problem: InitialValueProblem) -> Array:
    """A few steps, of any short length."""
    return solver.rehearse(problem.equation, problem.x0, 2.0**-10)


@dataclass(frozen=True)
class SolverJob(Job):
    case: Inquiry
    verify: Callable[..., Verification]

    def again(self, function: Code | None = None, **changes: Any) -> Verification:
        return self.verify(function or self.function, **self.arguments | changes)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        with self.case.solver.in_use(*self.case.start):
            yield

    @cached_property
    def _can(self) -> Capabilities:
        """A verdict that ended early has not read its noise. That may still be done, though its size be wrong."""
        if self.case.can.reading:
            return self.case.can
        can = Findings(seeds(self.case, Findings())).all(Capabilities)[0]
        if self.found.failed and can.repeats and can.varies and not can.takes_noise:
            with suppress(Exception):
                reading = reading_of(replace(self.case, can=can))
                return replace(can, reading=reading if isinstance(reading, Reading) else None, brownian=False)
        return can

    def setting_of(self, function: Code) -> Setting:
        return replace(self.setting, rehearse=partial(rehearsal, self.case.solver.twin(function)))

    def subject(self, problem: InitialValueProblem) -> Subject | None:
        inquiry, can, law = self.case, self._can, self.found.first(Law)
        solver, order = inquiry.solver, inquiry.claim.order or 0
        solver.calls = 0
        subject: Subject
        if can.takes_noise:
            subject = Stepped(as_method(solver), *problem, inquiry.seed, Workers(1))
            subject.effort = AT_ONCE if solver.batched else one_by_one(1, 1)
        elif can.reading:
            reading = reading_on(inquiry, can.reading, problem)
            modes = reading.modes if order > 1 and reading.blur < READABLE else 1
            values = law.atoms[0].size if law and law.atoms else 0
            subject = Replayed(reading, problem, order, 1, np.eye(modes), values)
        else:
            return None
        subject.unit = can.unit
        return subject

    def edited(self, subject: Subject, function: Code) -> Subject:
        solver = self.case.solver.twin(function)
        if isinstance(subject, Replayed):
            return subject.of(solver)
        return cast(Stepped, subject).of(as_method(solver))

    @property
    def repeated(self) -> dict[str, Any]:
        """Else an edit could mend a call by taking for granted that it is never made."""
        broken = self.found.all(Broken)
        return {"call": broken[-1].call} if broken and self.case.call is None else {}

    def run_once(self, function: Code, problem: InitialValueProblem, h: float) -> Array:
        return self.case.solver.twin(function).rehearse(problem.equation, problem.x0, h)

    def may_pass(self, function: Code, problem: InitialValueProblem) -> bool:
        old = self.case.solver
        solver = Solver(function, old.calculus, old.t0)
        inquiry = replace(
            self.case,
            solver=solver,
            can=Capabilities(takes_equation=solver.general),
            setting=replace(self.setting, problems=[problem]),
            call=self.repeated.get("call", self.case.call),
        )
        with solver.in_use(*inquiry.start):
            return not run(inquiry, START, PROBES, ORIGIN, GIVEN)[1].failed
