"""`verify_solver`: the checks, turned on a solver with its own loop and its own generator."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from litverify._base.errors import InputError
from litverify._base.heartbeat import watched
from litverify._base.inputs import real
from litverify._solver.equation.sde import SDE
from litverify._solver.methods.scheme import check_calculus
from litverify._solver.runs.brownian import check_seed
from litverify._systems.system import System
from litverify._verifier.findings import Note, Untested
from litverify._verifier.replay.solver_calls import Solver
from litverify._verifier.verdicts.by_paths import PATHS
from litverify._verifier.verdicts.claim import Claim
from litverify._verifier.verdicts.inquiry import Inquiry
from litverify._verifier.verdicts.near_an_end import ENDS
from litverify._verifier.verdicts.ordinary_calls import CALLS, GIVEN, ORIGIN, checked_call
from litverify._verifier.verdicts.probing import NOISE, PROBES, START
from litverify._verifier.verdicts.result import Verification
from litverify._verifier.verdicts.settings import Setting
from litverify._verifier.verdicts.solver_job import SolverJob, rehearsal
from litverify._verifier.verdicts.solver_trials import TRIALS
from litverify._verifier.verdicts.spine import Capabilities, run
from litverify._verifier.verdicts.verification import command, verification


@watched
def verify_solver(
    solver: Callable[..., Any],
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
    keep_domain: bool = False,
    weak_order: float | None = None,
    noise: str | None = None,
    call: dict[str, Any] | None = None,
) -> Verification:
    """As `verify`, for a solver that has its own loop and may draw its own noise.

    Its parameters are filled by name, from: f, g, df, dg, d2f, d2g, dfdt, dgdt, sde, x0, t, t0, T, t_span, dt, steps,
    paths, seed, rng and dW. One that names `paths` returns x shaped (paths, steps + 1), and any other one path; for a
    system, with a last axis of length d. The global generators of random, NumPy and PyTorch are seeded for it, and put
    back afterwards. If its noise cannot be read, or its paths reach an end, it is judged as by `verify_paths`.

    A solver that names `t0`, `t_span`, or `t` without `T` is told the true times, and its T is the last time. Any
    other runs from 0, on f and g shifted by t0.

    `call` holds arguments with which the solver must be right, even if it would else be said to assume otherwise:
    {"t": times}, {"T": T, "dt": dt}, {"t0": t0}, or {"x0": x0} in integers.
    """
    t0, seed = real("t0", t0), check_seed(seed)
    arguments: dict[str, Any] = {"sde": sde, "order": order, "x0": x0, "T": T, "paths": paths, "seed": seed}
    arguments |= {"t0": t0, "calculus": calculus, "keep_domain": keep_domain, "weak_order": weak_order}
    arguments |= {"noise": noise, "call": call}
    code = Solver(solver, check_calculus(calculus), t0)
    claim = Claim.checked(code.name, sde, order, weak_order, steps, paths, keep_domain)._replace(
        by_paths=True
    )
    code.keep_to(claim.paths)
    if sde is None and not code.general:
        raise InputError(
            f"{code.name} takes neither g nor sde, so give the equation that it solves, as sde=."
        )
    setting = Setting.of(sde, x0, t0, T, noise, claim, partial(rehearsal, code))
    if call is not None:
        call = checked_call(call, code, setting.problems[0].x0)
    options: dict[str, Any] = {
        "calculus": None if code.calculus == "ito" else code.calculus,
        "noise": noise,
        "call": call,
    }
    typed = command("verify_solver", code.name, sde, claim, x0=x0, t0=t0 or None, T=T, seed=seed, **options)
    inquiry = Inquiry(claim, Capabilities(takes_equation=code.general), code, setting, seed, call)
    code.check_start(*inquiry.start)
    with code.in_use(*inquiry.start):
        inquiry, found = run(inquiry, START, PROBES, NOISE, TRIALS, PATHS, ENDS, ORIGIN, GIVEN, CALLS)
    if code.spares:
        found += [Note("calls.spares")]
    if code.omits_start:
        found += [Note("calls.omits_start")]
    if t0 and not code.takes_start:
        found += [Untested("calls.shifted", t0=t0)]
    job = SolverJob(solver, arguments | {"steps": claim.levels}, inquiry, setting, found, verify_solver)
    return verification(code.name, job, typed)
