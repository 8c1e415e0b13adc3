"""`verify`: the checks, turned on a scheme that takes the noise which it is handed."""

from collections.abc import Iterable

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array
from litverify._equation.equation import Equation
from litverify._equation.sde import SDE, equation_of
from litverify._noise.brownian import check_seed
from litverify._noise.sampled import Normals
from litverify._runs.model_file import Model
from litverify._runs.workers import Workers
from litverify._schemes.method import Method
from litverify._schemes.scheme import MethodLike, Scheme, as_typed, choose, method_of
from litverify._verify.clock import Clock, clock
from litverify._verify.result import Verification
from litverify._verify.subject import AT_ONCE, Effort, Stepped
from litverify._verify.trial import Claim, Trial, command, models_of, scope, verification


def verify(
    scheme: MethodLike,
    sde: SDE | None = None,
    order: float | None = None,
    x0: float | None = None,
    T: float | None = None,
    steps: Iterable[int] | None = None,
    paths: int | None = None,
    seed: int | None = None,
    *,
    calculus: str = "ito",
    whole_path: bool = False,
    keep_domain: bool = False,
    threads: int | None = None,
    weak_order: float | None = None,
) -> Verification:
    """Test the claim that `scheme` has strong order `order`, or `weak_order`, and say what is wrong if it has not.

    `scheme` is a step function, a method's name or a `Scheme`, which describes `calculus` and `whole_path`. With
    no `sde`, two built-in equations are used. `steps` and `paths` are chosen to suit the equation unless they are
    given. With `keep_domain`, a step that leaves the domain fails the scheme too.
    """
    if isinstance(scheme, Scheme) and (calculus != "ito" or whole_path):
        raise InputError(f"{scheme!r} already has its calculus and whole_path: leave them out here.")
    if not isinstance(scheme, Scheme):
        scheme = Scheme(scheme, calculus=calculus, whole_path=whole_path)
    claim = Claim.checked(
        scheme.name, scheme.order if order is None else order, weak_order, steps, paths, keep_domain
    )
    seed, workers = check_seed(seed), Workers(threads)
    trials = [
        trial_of(choose(scheme, equation_of(model.sde).over(0.0, model.T)), model, claim, seed, workers)
        for model in models_of(sde, x0, T)
    ]
    options = {
        "calculus": None if scheme.calculus == "ito" else scheme.calculus,
        "whole_path": scheme.whole_path or None,
    }
    call = command("verify", as_typed(method_of(scheme)), sde, claim, x0=x0, T=T, seed=seed, **options)
    return verification(scheme.name, claim, trials, call, seed, [], scope(sde))


def trial_of(
    method: Method, model: Model, claim: Claim, seed: int, workers: Workers, effort: Effort = AT_ONCE
) -> Trial:
    """A method's trial. One whose steps seem to depend on each other has its clock read first."""
    sde, x0, T = model
    subject = Stepped(method, equation_of(sde).over(0.0, T), x0, T, seed, workers)
    subject.effort = effort

    def run(equation: Equation, h: float, steps: int) -> Array:
        other = Stepped(method, equation, x0, h * steps, seed, workers)
        return other.walk(np.array([x0]), h, Normals(np.zeros((2, 1))), steps).ravel()

    trial = Trial(subject, claim, Clock())
    if method.whole_path and subject.equation.timed:  # its memory cannot be told from its time
        trial.clock = Clock(counts=True)
    elif subject.has_memory(0.02 / max(trial.rate, 1 / T)):
        trial.clock = clock(run, subject.equation.chart, x0)
    return trial
