"""The quick tests of a case. They take single steps, since paths would blame a right scheme for a stiff equation."""

import math
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from litverify._base.errors import AssumptionError, LimitError
from litverify._falsify.cases import Case
from litverify._falsify.hunt import RefusedError
from litverify._systems.system import fields_of
from litverify._verifier.convergence.time_scale import paces
from litverify._verifier.findings import Assumes, Finding
from litverify._verifier.replay.solver_calls import deviation
from litverify._verifier.terms.expansion import Expansion
from litverify._verifier.terms.single_steps import Steps
from litverify._verifier.terms.subject import InitialValueProblem, Subject
from litverify._verifier.verdicts.inquiry import Inquiry
from litverify._verifier.verdicts.job import Job
from litverify._verifier.verdicts.ordinary_calls import checked_call, outcome
from litverify._verifier.verdicts.settings import Setting
from litverify._verifier.verdicts.trial import Trial, Tried, tried

_CLEAR = 1e4
"""A step of a ten-thousandth of the time scale then moves by a hundred times the rounding."""
_SHORTER = 100
"""A second look is taken only on steps that are at least this many times shorter. The first spans far more."""
_HUGE = 1e30
"""The powers of a shorter step would underflow."""
_TAME = 30
"""Where x, f and g are under this, not even an exponential of them overflows in float32."""


def shortened(job: Job, case: Case) -> Case:
    """With a T of a few time scales at its start, and without the arguments that have their defaults."""
    arguments = dict(case.arguments)
    t0 = arguments.get("t0", 0)
    with suppress(AssumptionError, LimitError):
        problem = _problem(job, case)
        length = float(f"1e{math.ceil(-math.log10(_rate(problem)))}")
        if length < problem.length * (1 - 1e-6):
            arguments["T"] = float(f"{t0 + length:.15g}")
    defaults = {"t0": 0, "T": t0 + 1}
    return case._replace(
        arguments={
            name: value
            for name, value in arguments.items()
            if name not in defaults or value != defaults[name]
        }
    )


def _problem(job: Job, case: Case) -> InitialValueProblem:
    given: dict[str, Any] = {"x0": None, "t0": 0.0, "T": None} | case.arguments
    times = given["x0"], given["t0"], given["T"]
    return Setting.of(given["sde"], *times, None, job.case.claim, job.setting.rehearse).problems[0]


def _rate(problem: InitialValueProblem) -> float:
    return max(
        float(paces(problem.equation, np.array([problem.x0]), transformed=False)[0]), 1 / problem.length
    )


def in_steps(job: Job, case: Case) -> bool | None:
    """Whether a term or a moment of its steps from this start is wrong."""
    try:
        problem = _problem(job, case)
        rate = _rate(problem)
    except (AssumptionError, LimitError):
        return None
    if not (math.isfinite(rate) and _is_resolved(job, problem, rate)):
        return None
    is_wrong = _look(job, problem, rate)
    if is_wrong and (untamed := _untamed_rate(problem)) > _SHORTER * rate:
        return _look(job, problem, untamed) or None
    return is_wrong


def _untamed_rate(problem: InitialValueProblem) -> float:
    """One over a step that no scheme tames or truncates. Such schemes set √dt beside f, g² or a power of x."""
    x0 = np.ravel(problem.x0)
    f, g = (np.abs(field(x0, problem.equation.span[0])).max() for field in fields_of(problem.equation))
    return float(min(max(f, g**2, np.abs(x0).max() ** 4), _HUGE) ** 2)


def _look(job: Job, problem: InitialValueProblem, rate: float) -> bool | None:
    """On steps that are short beside one over this rate."""
    earlier = job.found.first(Tried)
    can = earlier.trial.can if earlier else job.case.can
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            if problem.equation.timed:
                job.setting.rehearse(problem)  # it refuses a step that is not written for time
            if (subject := job.subject(problem)) is None:
                return None
            subject.local_rate = rate
            found = tried(Trial(job.case.claim, can, subject, terms_alone=True)).found
            if found.failed or _is_lost(subject, found.all(Steps)[0]):
                return True
    except (AssumptionError, LimitError):
        return None
    except NameError:  # that is a slip in a branch that has not run before, and no refusal
        raise
    except Exception as error:
        raise RefusedError(f"{type(error).__name__}: {error}".partition("\n")[0].rstrip(".")) from None
    expansion = found.first(Expansion)
    is_blind = expansion and any(share > 1 for _, share in expansion.blind())
    return None if is_blind or not any(each.verdict == "pass" for each in found.all(Finding)) else False


def _is_resolved(job: Job, problem: InitialValueProblem, rate: float) -> bool:
    """Whether a step there is far larger than the code's rounding, and than the tolerance of its iterations."""
    expansions = job.found.all(Expansion)
    digits = min((each.digits for each in expansions), default=math.inf)
    fixed = max([job.case.can.unit, *(max(each.jump, each.steps.subject.unit) for each in expansions)])
    moves = deviation(problem.equation, problem.x0, 1 / rate)
    return bool((moves > _CLEAR * np.maximum(np.abs(problem.x0) * 10.0**-digits, fixed)).all())


def _is_lost(subject: Subject, steps: Steps) -> bool:
    """Whether even short steps give NaN, as from 0/0, where no overflow can be the cause."""
    if not steps.central or steps.central[0].state != subject.x0:
        return False
    if (
        max(abs(value) for point in steps.central for word, value in point.exact.items() if len(word) < 2)
        > _TAME
    ):
        return False
    short = steps.s[steps.s.size // 2] ** 2
    return bool(np.isnan(subject.step(np.array([subject.x0]), short, subject.rule(0.5, False).normals)).all())


def in_call(inquiry: Inquiry, case: Case) -> bool | None:
    """Whether it gets this call wrong.

    A T that dt does not divide has no one meaning, so code that takes whole steps of dt there is let be.
    """
    call = case.arguments["call"]
    if call is None:
        return None
    found = outcome(replace(inquiry, call=checked_call(call, inquiry.solver, inquiry.x0)), call)
    if found is None:
        raise RefusedError(f"call={call}")
    return found.failed or any(each.kind != "calls.divides" for each in found.all(Assumes))
