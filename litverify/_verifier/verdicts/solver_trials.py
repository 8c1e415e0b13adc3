"""The trials of a solver whose noise is known: it is handed dW, or its own has been read."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from litverify._base.errors import AssumptionError
from litverify._base.inputs import Array
from litverify._report.contents import Check
from litverify._solver.methods.functions import Function
from litverify._solver.runs.workers import Workers
from litverify._systems.system import any_equation
from litverify._systems.vector import VectorEquation
from litverify._verifier.paths.bias import Local
from litverify._verifier.paths.examination import OTHER_ROOT
from litverify._verifier.paths.recorded import Recorded
from litverify._verifier.paths.with_increments import own_root
from litverify._verifier.replay.clock import Clock
from litverify._verifier.replay.levy_areas import AreaLaw
from litverify._verifier.replay.own_equation import OwnEquation, has_full_rank, own_equation
from litverify._verifier.replay.reading import PILOT, Draw, Reading
from litverify._verifier.replay.replayed import Replayed
from litverify._verifier.replay.solver_calls import Solver, increments
from litverify._verifier.replay.solver_noise import Law
from litverify._verifier.replay.vector_recovery import vector_recovery
from litverify._verifier.terms.subject import AT_ONCE, InitialValueProblem, one_by_one
from litverify._verifier.verdicts.inquiry import READ, Inquiry, Noise
from litverify._verifier.verdicts.scheme import trial_of
from litverify._verifier.verdicts.settings import TrialMaker
from litverify._verifier.verdicts.trial import Trial

_TURN_STEP = 2.0**-16
"""Of the run that shows how it turns dW, as a share of the first runs' step."""
_TURN_ERROR = 1e-6
"""That run gives the turn to this, at worst."""


def on_own_noise(inquiry: Inquiry, noise: Reading, drawn: Law, time: Clock) -> None:
    trials = _system if inquiry.system else _scalar
    _unless_at_an_end(inquiry, partial(trials, inquiry, noise, drawn, time), noise.increments)


def on_handed_noise(inquiry: Inquiry) -> None:
    """A solver whose only noise is dW is a scheme like any other."""
    solver = inquiry.solver
    if not solver.general:
        _turn(inquiry)
    method = Function(solver.name, None, partial(_on_increments, solver), whole_path=True, reads=((1,),))
    effort = AT_ONCE if solver.batched else one_by_one(_share(inquiry), 1)

    def trial_on(problem: InitialValueProblem) -> Trial:
        trial = trial_of(method, problem, inquiry.claim, inquiry.seed, Workers(1), effort)
        trial.subject.affords = solver.affords  # type: ignore[method-assign]
        return trial if solver.turn is None else replace(trial, blur=_TURN_ERROR)

    def judge() -> None:
        inquiry.found.trials = inquiry.setting.trials(trial_on)
        if not solver.general:
            _own_faults(inquiry, None)

    def given(draw: Draw) -> Array:
        return increments(draw.seed, draw.paths, draw.steps, inquiry.equation.noises).T

    if inquiry.system and not inquiry.claim.order:
        return inquiry.by_paths()
    return _unless_at_an_end(inquiry, judge, given)


def _unless_at_an_end(inquiry: Inquiry, judge: Callable[[], None], noise: Noise) -> None:
    """`judge` sets its paths beside a reference's, which refuses paths that reach an end or blow up."""
    obstacle = inquiry.obstacle
    try:
        if not obstacle:
            judge()
            for trial in inquiry.found.trials:
                trial.checks  # noqa: B018
    except AssumptionError as error:
        obstacle = str(error)
    if obstacle and (faulty := [trial for trial in inquiry.found.trials if trial.faults]):
        for trial in faulty:  # single steps need no reference
            trial.terms_alone = True
        inquiry.found.trials = faulty
    elif obstacle:
        inquiry.start_again()
        inquiry.found.notes.append(
            "Paths reach an end, or where f or g is not smooth. No scheme keeps its order there, so the claim is "
            "tested only on the steps away from it."
        )
        inquiry.by_paths(noise=noise)
    elif _weak_is_open(inquiry):
        if not inquiry.claim.order:
            inquiry.start_again()
        for trial in inquiry.found.trials:
            trial.checks[:] = [check for check in trial.checks if "weak order" not in check.claim]
        inquiry.claim = inquiry.claim._replace(order=None)
        inquiry.by_paths()
    else:
        slopes = [each for each in inquiry.found.trials if each.judged and each.judged.verdict != "pass"]
        if slopes and not any(each.faults for each in inquiry.found.trials):
            inquiry.explain(slopes[0], noise)


def _weak_is_open(inquiry: Inquiry) -> bool:
    """Whether single steps leave undecided a weak order that paths can show, and nothing has failed."""
    weak = inquiry.claim.weak_order or math.inf
    trials = inquiry.found.trials
    checks = inquiry.found.checks + [check for trial in trials for check in trial.checks]
    if weak > 1 or inquiry.claim.keep_domain or any(check.verdict == "fail" for check in checks):
        return False
    return any(trial.weak.verdict(weak) == "inconclusive" for trial in trials)


def _turn(inquiry: Inquiry) -> None:
    """If it has a fixed turn of g, it is handed dW turned back."""
    equation, x0, h = inquiry.start
    h = max(h * _TURN_STEP, 1e4 * math.ulp(inquiry.solver.t0))
    x = inquiry.solver(equation, x0, h, PILOT, 0, 2).reshape(2, PILOT + 1, -1)
    dW = increments(0, 2, PILOT, equation.noises) * math.sqrt(h)
    recorded = Recorded(equation, x, inquiry.solver.t0 + h * np.arange(PILOT + 1), dW)
    inquiry.solver.turn = own_root(Local(recorded, recorded.sample))
    if inquiry.solver.turn is not None:
        inquiry.found.notes.append(OTHER_ROOT)


def _own_faults(inquiry: Inquiry, noise: OwnEquation | None) -> None:
    """With its equation built in, a wrong f or g is put in the modeller's words; another root of ggᵀ is none."""
    faults = [fault for trial in inquiry.found.trials for fault in trial.faults]
    if not (inquiry.system and faults and (faults[0].level == 1 or faults[0].word == (0,))):
        return
    state = faults[0].point.state
    if faults[0].level == 1 and has_full_rank(inquiry.equation, inquiry.x0):
        reading = noise or own_equation(
            inquiry.solver, inquiry.equation, inquiry.x0, inquiry.rate, inquiry.seed
        )
        if reading.turns_at(state):
            inquiry.start_again()
            inquiry.found.notes[:] = [OTHER_ROOT]
            advice = "That root changes with the state. To have its terms tested, write g as the code does."
            inquiry.by_paths(READ, advice, in_law=True)
            return
    inquiry.explain()


def _trials(inquiry: Inquiry, trial_on: TrialMaker) -> list[Trial]:
    """Also on further built-in equations, where a loop must keep the time."""

    def timed_trial(problem: InitialValueProblem) -> Trial:
        trial = trial_on(problem)
        if problem.equation.timed and (slip := inquiry.solver.time_slip(*problem[:2], inquiry.start[2])):
            return replace(trial, clock=Clock(slip))
        return trial

    return inquiry.setting.trials(timed_trial)


def _system(inquiry: Inquiry, noise: Reading, drawn: Law, time: Clock) -> None:
    order = inquiry.claim.order or 0

    def trial_on(problem: InitialValueProblem) -> Trial:
        system, x0, _ = problem
        own = noise
        if isinstance(system, VectorEquation) and system.g.shape != inquiry.equation.g.shape:  # type: ignore[union-attr]
            own = vector_recovery(inquiry.solver, system, np.array(x0), noise.seed)
        subject = Replayed(own, problem, order, _share(inquiry))
        areas = AreaLaw(own, own is noise) if subject.own_areas and order > 0.5 else None
        if own is noise:
            unread = subject.unread if order > 0.5 else []
            inquiry.setting.untested[:0] = [*unread, drawn.untested, *([areas.untested] if areas else [])]
        findings = [areas.finding] if areas else []
        return Trial(
            subject, inquiry.claim, time, own.blur, all(each[1] == "pass" for each in findings), findings
        )

    inquiry.found.checks = [Check(inquiry.solver.name, *drawn.finding(False))]
    inquiry.found.notes += drawn.notes
    inquiry.found.trials = _trials(inquiry, trial_on)
    if isinstance(noise, OwnEquation):
        if noise.noises > 1:
            inquiry.found.notes.append(
                "Its noise is read as g⁺Δx, so any square root of g·gᵀ is the same model."
            )
        _own_faults(inquiry, noise)


def _scalar(inquiry: Inquiry, noise: Reading, drawn: Law, time: Clock) -> None:
    """Its noise is read through its own terms. If the formula is wrong for it, the law is taken to be right."""
    order = inquiry.claim.order or 0
    exact = noise.covariance
    lawful = not drawn.faults
    modes = noise.modes if order > 1 or (not drawn.atoms and (exact is not None or not drawn.area)) else 1
    white = np.eye(modes) if exact is None else np.linalg.inv(np.linalg.cholesky(exact))
    values = drawn.atoms[0].size if drawn.atoms else 0

    def trial_on(mix: Array, lawful: bool, problem: InitialValueProblem) -> Trial:
        subject = Replayed(noise, problem, order, _share(inquiry), mix, values)
        return Trial(subject, inquiry.claim, time, noise.blur, lawful)

    found = _trials(inquiry, partial(trial_on, white if lawful else np.eye(modes), lawful))
    excused = not lawful and exact is not None and any(trial.faults for trial in found)
    if excused:
        rest = all(flaw.kind == "variance" for flaw in drawn.faults)
        mixes = [np.diag([1, sign][:modes]) @ white for sign in (1, -1)[:modes]]
        ways = [[trial_on(mix, rest, problem) for problem in inquiry.setting.problems] for mix in mixes]
        found = min(ways, key=lambda way: len(way[0].faults))
    unread = ["its area, which can be read only if it takes f and g"]
    inquiry.setting.untested[:0] = [
        drawn.untested,
        *(unread if order > 1 and noise.draws((1, 0)) is None else []),
    ]
    inquiry.found.checks = [Check(inquiry.solver.name, *drawn.finding(excused))]
    inquiry.found.notes += drawn.notes
    inquiry.found.trials = found
    if isinstance(noise, OwnEquation) and not lawful:
        inquiry.explain()


def _share(inquiry: Inquiry) -> float:
    """Of the calls, for one trial. If the built-in system does not pass, two or three narrower kinds follow it."""
    if inquiry.system and not inquiry.setting.given:
        return 1 / 3
    return 1 / len(inquiry.setting.problems)


def _on_increments(solver: Solver, sde: Any, x0: Array, t: Array, I: Any) -> Array:
    equation, x = any_equation(sde), np.empty((len(x0), t.size, *x0.shape[1:]))
    dW = np.stack([I[j + 1] for j in range(equation.noises)], axis=-1) if x0.ndim > 1 else I[1]
    starts, groups = np.unique(x0, axis=0, return_inverse=True)
    for k, start in enumerate(starts.tolist()):
        own, state = groups.ravel() == k, tuple(start) if x0.ndim > 1 else start
        x[own] = solver(
            equation, state, float(t[1] - t[0]), t.size - 1, 0, int(own.sum()), dW[own], float(t[0])
        )
    return x
