"""The trials of a solver whose noise is known: it is handed dW, or its own has been read."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from litverify._base.errors import AssumptionError
from litverify._base.inputs import Array
from litverify._solver.methods.functions import Function
from litverify._solver.runs.workers import Workers
from litverify._systems.system import any_equation
from litverify._systems.vector import VectorEquation
from litverify._verifier.causes import of_noise_scale
from litverify._verifier.convergence.verdict import Judged
from litverify._verifier.findings import Fact, Finding, Findings, Note, Untested
from litverify._verifier.paths.bias import Local
from litverify._verifier.paths.recorded import Recorded
from litverify._verifier.paths.with_increments import own_root
from litverify._verifier.replay.levy_areas import AreaLaw
from litverify._verifier.replay.own_equation import OwnEquation, UnsteadyError, has_full_rank, own_equation
from litverify._verifier.replay.reading import PILOT, Draw, Reading
from litverify._verifier.replay.replayed import Replayed
from litverify._verifier.replay.solver_calls import Solver, increments
from litverify._verifier.replay.solver_noise import Law
from litverify._verifier.replay.vector_recovery import vector_recovery
from litverify._verifier.terms.causes import place_of
from litverify._verifier.terms.expansion import Expansion
from litverify._verifier.terms.subject import AT_ONCE, InitialValueProblem, one_by_one
from litverify._verifier.verdicts.by_paths import explanation
from litverify._verifier.verdicts.inquiry import ForPaths, Inquiry, time_scale
from litverify._verifier.verdicts.probing import UNSTEADY
from litverify._verifier.verdicts.scheme import trial_of
from litverify._verifier.verdicts.settings import Kinds
from litverify._verifier.verdicts.spine import Checklist
from litverify._verifier.verdicts.trial import GRID, Open, Trial, Tried, tried

TRIALS = Checklist[Inquiry]()

_TURN_STEP = 2.0**-16
"""Of the run that shows how it turns dW, as a share of the first runs' step."""
_TURN_ERROR = 1e-6
"""That run gives the turn to this, at worst."""
_AREA_BLUR = 4e-6
"""I_(1,0) is read to about 2e-5, which is under `SURE` times this. That error shows in terms that should vanish."""
_SCALE_ERROR = 1e-3
"""A slip fits an exactly known factor on g to this share, which allows for a √2 that is typed as 1.414."""


@TRIALS.add(needs=lambda can: can.takes_noise and not can.takes_equation)
def _turn(inquiry: Inquiry, found: Findings) -> Iterator[object]:
    """If it has a fixed turn of g, it is handed dW turned back."""
    equation, x0, h = inquiry.start
    solver = inquiry.solver
    if not inquiry.can.unit:
        h = max(h * _TURN_STEP, 1e4 * math.ulp(solver.t0))
    x = solver(equation, x0, h, PILOT, 0, 2).reshape(2, PILOT + 1, -1)
    dW = increments(0, 2, PILOT, equation.noises) * math.sqrt(h)
    recorded = Recorded(equation, x, solver.t0 + h * np.arange(PILOT + 1), dW)
    solver.turn = own_root(Local(recorded, recorded.sample))
    if solver.turn is not None:
        yield Note("paths.other_root")
        yield replace(inquiry.can, blur=_TURN_ERROR)


@TRIALS.add(needs=lambda can: can.noise_is_known)
def _trials(inquiry: Inquiry, found: Findings) -> Iterator[object]:
    """Its terms and its slope on each equation. What those cannot judge is left to its paths."""
    reading = inquiry.can.reading

    def handed(draw: Draw) -> Array:
        return increments(draw.seed, draw.paths, draw.steps, inquiry.equation.noises).T

    with_noise = ForPaths(noise=reading.increments if reading else handed)
    if inquiry.setting.system and not inquiry.claim.order:
        yield ForPaths()
        return
    try:
        if not time_scale(inquiry.setting.problems[0]).has_reference:
            raise AssumptionError("Its paths have no reference.")
        own = _on_own_noise(inquiry, reading, found.all(Law)[0]) if reading else _on_handed_noise(inquiry)
        yield from list(_concluded(inquiry, own, with_noise, found.first(Law)))
    except AssumptionError:  # a rare path of the reference may be the first to show that
        yield Note("drawn.at_an_end")
        yield with_noise
    except UnsteadyError:
        yield UNSTEADY


def _concluded(inquiry: Inquiry, own: Findings, with_noise: ForPaths, law: Law | None) -> Iterator[object]:
    """What the trials found, after what its paths can add to that."""
    trials = own.all(Tried)
    faults = [fault for each in trials for fault in each.faults]
    left = [] if own.failed else own.all(Open)
    if (
        Open(strong=True) in left
    ):  # rounding hides its terms. Euler's order needs none but the drift and the noise.
        yield ForPaths(in_law=True) if inquiry.claim.order == 0.5 else with_noise
        return
    if left:
        yield from (item for item in own if not isinstance(item, Kinds))
        yield ForPaths(weak_alone=True)
        return

    # With its equation built in, a wrong f or g is put in the modeller's words.
    built_in = isinstance(inquiry.can.reading, OwnEquation) or not inquiry.can.takes_equation
    in_model = inquiry.setting.system and faults and (faults[0].level == 1 or faults[0].word == (0,))
    if built_in and in_model and faults[0].level == 1 and _turns_at(inquiry, faults[0].point.state):
        yield Note("paths.other_root")
        yield ForPaths(advice=Fact("drawn.turning_root"), in_law=True)
        return
    slopes = [
        each.trial.subject for each in trials for slope in each.found.all(Judged) if slope.verdict != "pass"
    ]
    explained = []
    is_plain = law and law.scale and not faults  # its g is off by one known factor at every state
    if built_in and (in_model or not (inquiry.can.brownian or is_plain)):
        # Single steps have tried each slip of the drift already, and far more sharply.
        explained = list(explanation(inquiry, with_causes=not (faults and faults[0].word == (0,))))
    elif (
        slopes and not faults
    ):  # with their noise, paths also show a term that goes wrong only after the first step
        problem = InitialValueProblem(slopes[0].equation, slopes[0].x0, slopes[0].T)
        explained = list(explanation(inquiry, problem, with_noise.noise))
    yield from explained
    for item in own:
        yield Kinds(dict.fromkeys(item.verdicts, "fail")) if explained and isinstance(item, Kinds) else item


def _turns_at(inquiry: Inquiry, state: Any) -> bool:
    """Whether it has another root of g·gᵀ, which turns with the state. That is no fault."""
    if not has_full_rank(inquiry.equation, inquiry.x0):
        return False
    reading = inquiry.can.reading
    if not isinstance(reading, OwnEquation):
        rate = time_scale(inquiry.setting.problems[0]).rate
        reading = own_equation(
            inquiry.solver, inquiry.equation, inquiry.x0, rate, inquiry.seed, inquiry.can.unit
        )
    return reading is not None and reading.turns_at(state)


def _on_handed_noise(inquiry: Inquiry) -> Findings:
    """A solver whose only noise is dW is a scheme like any other."""
    solver = inquiry.solver
    method, effort = as_method(solver), AT_ONCE if solver.batched else one_by_one(_share(inquiry), 1)

    def trial_on(problem: InitialValueProblem) -> Trial:
        trial = trial_of(method, problem, inquiry, inquiry.seed, Workers(1), effort)
        trial.subject.affords = solver.affords  # type: ignore[method-assign]
        return trial

    return inquiry.setting.trials(trial_on)


def _on_own_noise(inquiry: Inquiry, noise: Reading, law: Law) -> Findings:
    found = _system(inquiry, noise) if inquiry.setting.system else _scalar(inquiry, noise, law)
    # Its noise is read through its own terms. If the formula is wrong for that noise, the law is taken to be right.
    excused = noise.covariance is not None and any(each.faults for each in found.all(Tried))
    finding = law.finding(excused)
    if law.scale and not excused and (expansion := found.first(Expansion)):
        causes = of_noise_scale(
            place_of(expansion, expansion.states), law.scale, _SCALE_ERROR + 8 * noise.blur
        )
        finding = Finding(finding.subject, finding.claim, finding.verdict, *finding.evidence, *causes)
    return Findings([finding, law.untested, law.note, *found])


def _replayed(inquiry: Inquiry, subject: Replayed, *earlier: object) -> Trial:
    """On an equation with time, its loop must also keep that."""
    solver, equation = inquiry.solver, subject.equation
    subject.unit = inquiry.can.unit
    brownian = inquiry.can.brownian and not Findings(earlier).failed
    if equation.timed and (slip := solver.time_slip(equation, subject.x0, inquiry.start[2])):
        earlier = (*earlier, Finding(equation.name, GRID, "fail", slip))
    blur = max(
        subject.reading.blur, _AREA_BLUR if len(subject.words) > 1 and (inquiry.claim.order or 0) > 1 else 0
    )
    return Trial(inquiry.claim, replace(inquiry.can, blur=blur, brownian=brownian), subject, earlier)


def reading_on(inquiry: Inquiry, noise: Reading, problem: InitialValueProblem) -> Reading:
    """On a system of another shape, a solver draws other noise."""
    system, first = problem.equation, inquiry.equation
    if (
        isinstance(system, VectorEquation)
        and isinstance(first, VectorEquation)
        and system.g.shape != first.g.shape
    ):
        return vector_recovery(inquiry.solver, system, np.array(problem.x0), noise.seed, inquiry.can.unit)
    return noise


def _system(inquiry: Inquiry, noise: Reading) -> Findings:
    order = inquiry.claim.order or 0

    def trial_on(problem: InitialValueProblem) -> Trial:
        system, own = problem.equation, reading_on(inquiry, noise, problem)
        subject = Replayed(own, problem, order, _share(inquiry))
        if order == 0.5:
            return _replayed(inquiry, subject)
        if not subject.own_areas:
            return _replayed(inquiry, subject, subject.unread if own is noise else None)
        areas = AreaLaw(own, own is noise)
        return _replayed(inquiry, subject, areas.judge(system.name), areas.untested if own is noise else None)

    any_root = Note("drawn.any_root") if isinstance(noise, OwnEquation) and noise.noises > 1 else None
    return Findings([any_root, *inquiry.setting.trials(trial_on)])


def _scalar(inquiry: Inquiry, noise: Reading, law: Law) -> Findings:
    order = inquiry.claim.order or 0
    exact = noise.covariance
    modes = noise.modes if order > 1 or (not law.atoms and (exact is not None or not law.area)) else 1
    white = np.eye(modes) if exact is None else np.linalg.inv(np.linalg.cholesky(exact))
    values = law.atoms[0].size if law.atoms else 0

    def trial_on(case: Inquiry, mix: Array, problem: InitialValueProblem) -> Trial:
        return _replayed(case, Replayed(noise, problem, order, _share(inquiry), mix, values))

    unread = Untested("drawn.area_needs_g") if order > 1 and noise.draws((1, 0)) is None else None
    if inquiry.can.brownian:
        return Findings([unread, *inquiry.setting.trials(partial(trial_on, inquiry, white))])
    # The verdict is a failure. One equation shows whether its noise is to blame, or a term.
    problem = inquiry.setting.problems[0]
    as_read = tried(trial_on(inquiry, np.eye(modes), problem))
    if exact is None or not as_read.faults:
        return Findings([unread, *as_read.items])
    only_variances = all(flaw.kind == "variance" for flaw in law.faults)
    excused = replace(inquiry, can=replace(inquiry.can, brownian=only_variances))
    ways = [tried(trial_on(excused, np.diag([1, sign][:modes]) @ white, problem)) for sign in (1, -1)[:modes]]
    return Findings([unread, *min(ways, key=lambda way: len(way.faults)).items])


def _share(inquiry: Inquiry) -> float:
    """Of the calls, for one trial. If the built-in system does not pass, two or three narrower kinds follow it."""
    if inquiry.setting.system and not inquiry.setting.given:
        return 1 / 3
    return 1 / len(inquiry.setting.problems)


def as_method(solver: Solver) -> Function:
    """One whose only noise is dW."""
    return Function(solver.name, None, partial(_on_increments, solver), whole_path=True, reads=((1,),))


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
