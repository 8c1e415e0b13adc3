"""`verify`: the checks, turned on a scheme that takes the noise which it is handed."""

import math
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from litverify._base.errors import InputError, LimitError
from litverify._base.heartbeat import watched
from litverify._base.inputs import Array, real
from litverify._solver.equation.sde import SDE
from litverify._solver.methods.functions import Function, StepIntegrals, takes_time
from litverify._solver.methods.method import Method
from litverify._solver.methods.scheme import MethodLike, Scheme, as_typed, method_of
from litverify._solver.runs.brownian import check_seed
from litverify._solver.runs.workers import Workers
from litverify._systems.methods import method_for
from litverify._systems.sampled import Normals
from litverify._systems.signatures import Signatures
from litverify._systems.system import AnyEquation, System, any_equation
from litverify._verifier.findings import Finding, Findings, Untested
from litverify._verifier.replay.clock import Watch, clock
from litverify._verifier.replay.solver_calls import Solver, unit_of
from litverify._verifier.terms.subject import (
    AT_ONCE,
    ONE_BY_ONE,
    Effort,
    InitialValueProblem,
    Stepped,
    Subject,
)
from litverify._verifier.verdicts.claim import Claim
from litverify._verifier.verdicts.inquiry import Inquiry
from litverify._verifier.verdicts.job import Code, Job
from litverify._verifier.verdicts.ordinary_calls import ORIGIN
from litverify._verifier.verdicts.probing import START
from litverify._verifier.verdicts.result import Verification
from litverify._verifier.verdicts.settings import Setting
from litverify._verifier.verdicts.spine import Capabilities, Case, Final, run
from litverify._verifier.verdicts.trial import GRID, Trial, short_step
from litverify._verifier.verdicts.verification import command, verification

_MODES = 4
"""The normals that make up each step of a noise, as in a study."""


@watched
def verify(
    scheme: MethodLike,
    sde: SDE | System | None = None,
    order: float | None = None,
    x0: ArrayLike | None = None,
    T: float | None = None,
    steps: Iterable[int] | None = None,
    paths: int | None = None,
    seed: int | None = None,
    *,
    t0: float = 0.0,
    calculus: str = "ito",
    whole_path: bool = False,
    keep_domain: bool = False,
    threads: int | None = None,
    weak_order: float | None = None,
    noise: str | None = None,
) -> Verification:
    """Test the claim that `scheme` has strong order `order`, or `weak_order`, and say what is wrong if it has not.

    `scheme` is a step function, a method's name or a `Scheme`, which describes `calculus` and `whole_path`. With
    no `sde`, built-in equations are used. `steps` and `paths` are chosen to suit the equation unless they are
    given. With `keep_domain`, a step that leaves the domain fails the scheme too. Paths run from `t0` to the last
    time `T`. If that is left out, they run for a time of 1, or a built-in equation's own. A step that is written
    for floats is called for one path at a time.

    A scheme for systems is tried on the `System` given as `sde`, or on built-in ones whose `noise` is "general",
    "commutative", "diagonal" or "additive". That is "general" for a step that cannot take a scalar equation. A step
    for scalar equations may claim noise="additive" too.
    """
    if isinstance(scheme, Scheme) and (calculus != "ito" or whole_path):
        raise InputError(f"{scheme!r} already has its calculus and whole_path: leave them out here.")
    if not isinstance(scheme, Scheme):
        scheme = Scheme(scheme, calculus=calculus, whole_path=whole_path)
    claim = Claim.checked(
        scheme.name, sde, scheme.order if order is None else order, weak_order, steps, paths, keep_domain
    )
    seed, workers = check_seed(seed), Workers(threads)
    t0 = real("t0", t0)

    def setting_for(scheme: Scheme) -> Setting:
        return Setting.of(sde, x0, t0, T, noise, claim, partial(_rehearse, scheme, seed, workers))

    setting, stepped, floats_alone = _as_it_runs(scheme, setting_for)
    case = Case(claim, Capabilities())

    def trial_on(problem: InitialValueProblem) -> Trial:
        effort = AT_ONCE if stepped is scheme else ONE_BY_ONE
        return trial_of(method_for(stepped, problem.equation), problem, case, seed, workers, effort)

    found = setting.trials(trial_on)
    if isinstance(method := method_of(scheme), Function) and method.whole_path and not found.failed:
        found += _of_its_loop(method, case, setting, seed)
    options = {
        "calculus": None if scheme.calculus == "ito" else scheme.calculus,
        "whole_path": (scheme.whole_path and not scheme.transformed) or None,
        "noise": noise,
    }
    call = command(
        "verify", as_typed(method_of(scheme)), sde, claim, x0=x0, t0=t0 or None, T=T, seed=seed, **options
    )
    arguments = {"sde": sde, "order": claim.order, "x0": x0, "T": T, "steps": claim.levels, "paths": paths}
    arguments |= {"seed": seed, "t0": t0, "keep_domain": keep_domain, "threads": threads}
    arguments |= {"weak_order": weak_order, "noise": noise}
    function = method.function if isinstance(method, Function) and not method.built_in else None
    job = _SchemeJob(
        function, arguments, case, setting, Findings([*found, floats_alone]), method, method_of(stepped)
    )
    return verification(scheme.name, job, call)


@dataclass(frozen=True)
class _SchemeJob(Job):
    """`stepped` is the method as it runs, which may be for one path at a time."""

    method: Method
    stepped: Method

    def again(self, function: Code | None = None, **changes: Any) -> Verification:
        return verify(Scheme(_with_function(self.method, function)), **self.arguments | changes)

    def setting_of(self, function: Code) -> Setting:
        scheme = Scheme(_with_function(self.stepped, function))
        return replace(self.setting, rehearse=partial(_rehearse, scheme, self.arguments["seed"], Workers(1)))

    def subject(self, problem: InitialValueProblem) -> Subject:
        method = method_for(Scheme(self.stepped), problem.equation)
        subject = Stepped(method, *problem, self.arguments["seed"], Workers(1))
        subject.effort = AT_ONCE if self.stepped is self.method else ONE_BY_ONE
        return subject

    def edited(self, subject: Subject, function: Code) -> Subject:
        return cast(Stepped, subject).of(_with_function(self.stepped, function))


def _with_function(method: Method, function: Code | None) -> Method:
    return replace(method, function=function) if function and isinstance(method, Function) else method


def _of_its_loop(method: Function, case: Case, setting: Setting, seed: int) -> Findings:
    """A whole-path scheme has a start and a clock of its own, which the trials do not read."""

    def solver(sde: Any, x0: Any, t: Array, paths: int, rng: np.random.Generator) -> Any:
        noises, h = any_equation(sde).noises, t[1] - t[0]
        rows = rng.standard_normal((_MODES, noises, t.size - 1, paths))
        normals = Signatures(rows) if setting.system else Normals(rows[:, 0])
        I = StepIntegrals({(1,): normals.on((1,), h).T}, h, lambda word: normals.on(word, h).T, noises)
        return method.function(sde, np.broadcast_to(x0, (paths, *np.shape(x0))).copy(), t, I)

    solver.__name__ = method.name
    code = Solver(solver, method.calculus, setting.problems[0].equation.span[0])
    inquiry = Inquiry(case.claim, case.can, code, setting, seed)
    with code.in_use(*inquiry.start):
        return Findings(item for item in run(inquiry, START, ORIGIN)[1] if not isinstance(item, Final))


def _few_steps(method: Method, problem: InitialValueProblem, seed: int, workers: Workers) -> Array:
    """One short step of each of a few paths."""
    subject = Stepped(method, *problem, seed, workers)
    return subject.step(np.array([problem.x0]), problem.length / 1024, subject.rule(0.5, False).normals)


def _rehearse(scheme: Scheme, seed: int, workers: Workers, problem: InitialValueProblem) -> Array:
    """Refuses an equation with time to a step that is not written for one, though it would run there."""
    method = method_of(scheme)
    if not problem.equation.timed or method.whole_path:
        return _few_steps(method_for(scheme, problem.equation), problem, seed, workers)
    if not isinstance(method, Function):
        raise InputError("give an equation that has it, as sde=")
    function = method.function
    if not takes_time(function, timed=True):
        raise InputError("it takes no t")
    if not takes_time(function, timed=False):
        # A parameter t with a default may be anything, such as a tableau. It is the time if it reaches f or g.
        watch = Watch()
        watched = replace(method, function=lambda sde, x, dt, I, t: function(watch.sde(sde), x, dt, I, t=t))
        with suppress(Exception):
            _few_steps(watched, problem, seed, workers)
        if not any(map(watch.saw, ("f", "g", "df", "dg"))):
            raise InputError("its t has a default, and is not handed to f or g")
    return _few_steps(method, problem, seed, workers)


def _as_it_runs(
    scheme: Scheme, setting_for: Callable[[Scheme], Setting]
) -> tuple[Setting, Scheme, Untested | None]:
    """The setting, and the scheme as it is. A step that runs on floats alone is called path by path, with a remark."""
    method = method_of(scheme)
    if not isinstance(method, Function) or method.whole_path:
        return setting_for(scheme), scheme, None

    def tried(method: Function) -> Setting:
        setting = setting_for(Scheme(method))
        with warnings.catch_warnings(action="ignore"), suppress(LimitError):
            problem = setting.problems[0]
            _few_steps(method_for(Scheme(method), problem.equation), problem, 0, Workers(1))
        return setting

    try:
        return tried(method), scheme, None
    except InputError:
        raise
    except (TypeError, ValueError) as on_arrays:  # as from math.sqrt(x), `if x < 0` or max(x, 0)
        one_by_one = replace(method, one_by_one=True)
        try:
            setting = tried(one_by_one)
        except Exception as on_floats:
            if repr(on_floats) != repr(on_arrays):
                on_arrays.add_note(
                    f"It was handed arrays of paths. On one path at a time it raises {on_floats!r}."
                )
            raise on_arrays from on_arrays.__cause__
        return setting, Scheme(one_by_one), Untested("setting.arrays", error=type(on_arrays).__name__)


def trial_of(
    method: Method,
    problem: InitialValueProblem,
    case: Case,
    seed: int,
    workers: Workers,
    effort: Effort = AT_ONCE,
) -> Trial:
    """A method's trial. One whose steps seem to depend on each other has its clock read first."""
    x0 = problem.x0
    subject = Stepped(method, *problem, seed, workers)
    subject.effort = effort.for_systems() if subject.system else effort

    def quiet(method: Method, equation: AnyEquation, h: float, steps: int) -> Array:
        other = Stepped(method, equation, x0, h * steps, seed, workers)
        noise = other.noise(1)
        return other.walk(np.array([x0]), h, type(noise)(0 * noise.rows[..., :1]), steps)

    subject.unit = case.can.unit
    if not (subject.unit or subject.effort.chained or method.built_in):
        # The root of this step is irrational, so that noise of two values does not look like rounding.
        h = short_step(subject) * math.pi
        subject.unit = unit_of(subject.walk(np.array([x0]), h, subject.noise(4), 4))
    slip, counts = None, False
    if subject.has_memory(short_step(subject)):
        slip, counts = clock(partial(quiet, method), subject.equation, x0, subject.unit)
    if isinstance(method, Function) and method.whole_path and subject.equation.timed and not slip:
        watch, function = Watch(), method.function
        watched = replace(method, function=lambda sde, *rest: function(watch.sde(sde), *rest))
        h = short_step(subject) / 10  # the steps that are watched stay within a time scale
        slip = watch.slip(partial(quiet, watched, subject.equation), subject.equation, h, subject.t0)
    earlier = (Finding(subject.equation.name, GRID, "fail", slip),) if slip else ()
    return Trial(case.claim, replace(case.can, counts_steps=counts), subject, earlier)
