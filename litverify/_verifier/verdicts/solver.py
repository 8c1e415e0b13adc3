"""`verify_solver`: the checks, turned on a solver with its own loop and its own generator."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from litverify._base.errors import InputError
from litverify._base.heartbeat import watched
from litverify._base.inputs import Array, real, rounded
from litverify._oracles.law import law
from litverify._report.contents import Check, Verdict
from litverify._solver.equation.equation import Equation
from litverify._solver.equation.sde import SDE
from litverify._solver.methods.functions import Function
from litverify._solver.methods.scheme import check_calculus
from litverify._solver.runs.brownian import check_seed
from litverify._solver.runs.workers import Workers
from litverify._systems.system import System, any_equation
from litverify._systems.vector import VectorEquation
from litverify._verifier.convergence.time_scale import pace
from litverify._verifier.convergence.times import exact_horizon, tick_at
from litverify._verifier.convergence.verdict import grids
from litverify._verifier.replay.clock import Clock, clock
from litverify._verifier.replay.recovery import Recovery, recovery
from litverify._verifier.replay.replayed import Replayed, seed_for
from litverify._verifier.replay.solver_calls import Solver, increments
from litverify._verifier.replay.solver_noise import FALSE_ALARM, Law, scale_fault
from litverify._verifier.replay.vector_recovery import vector_recovery
from litverify._verifier.replay.vector_replayed import VectorLaw, VectorReplayed
from litverify._verifier.statistics.noise_law import flaws
from litverify._verifier.terms.subject import AT_ONCE, ONE_BY_ONE, InitialValueProblem
from litverify._verifier.verdicts.result import Verification
from litverify._verifier.verdicts.samples import Judgement
from litverify._verifier.verdicts.scheme import trial_of
from litverify._verifier.verdicts.settings import Setting
from litverify._verifier.verdicts.summary import command, verification
from litverify._verifier.verdicts.trial import GRID, Claim, Trial

_REPLAY, _LAW = "The same seed gives the same noise", "Its noise has the law of Brownian motion"
_FIX = (
    "Let it take `rng` or `seed` and draw from that, or take `dW`, or draw from the global state of random, NumPy "
    "or PyTorch without seeding it."
)
_Found = tuple[list[Check], list[Trial]]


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
) -> Verification:
    """As `verify`, for a solver that has its own loop and may draw its own noise.

    Its parameters are filled by name, from: f, g, df, dg, d2f, d2g, sde, x0, t, t0, T, t_span, dt, steps, paths, seed,
    rng and dW. One that names `paths` returns x shaped (paths, steps + 1), and any other one path; for a system, with
    a last axis of length d. The global generators of random, NumPy and PyTorch are seeded for it, and put back
    afterwards.

    A solver that names `t0`, `t_span`, or `t` without `T` is told the true times, and its T is the last time. Any
    other runs from 0, on f and g shifted by t0.
    """
    t0 = real("t0", t0)
    code = Solver(solver, check_calculus(calculus), t0)
    seed = check_seed(seed)
    claim = Claim.checked(code.name, order, weak_order, steps, paths, keep_domain)
    if sde is None and not code.general:
        raise InputError(
            f"{code.name} takes neither g nor sde, so give the equation that it solves, as sde=."
        )
    setting = Setting.of(
        sde, x0, t0, T, noise, claim, lambda problem: code.rehearse(problem.equation, problem.x0, 2.0**-10)
    )
    options = {"calculus": None if code.calculus == "ito" else code.calculus, "noise": noise}
    call = command("verify_solver", code.name, sde, claim, x0=x0, t0=t0 or None, T=T, seed=seed, **options)
    examination = _Examination(code, claim, setting, seed)
    code.check_start(*examination.start)
    if t0 and not code.takes_start:
        setting.untested.append(
            f"its own handling of t0, as it takes none and was run from 0 on f and g shifted by {t0:.10g} "
            "(if it has other formulas in t, let it take t0)"
        )
    with code.in_use(*examination.start):
        checks, trials = examination.run()
        return verification(code.name, claim, trials, call, seed, checks, setting)


@dataclass
class _Examination:
    solver: Solver
    claim: Claim
    setting: Setting
    seed: int

    def __post_init__(self) -> None:
        self.equation, self.x0, T = self.setting.problems[0]
        rate = max(pace(self.equation, np.array([self.x0]), T), 1 / T)
        self.start = self.equation, self.x0, 2.0 ** np.floor(np.log2(0.002 / rate)).item()

    def _untested(self, *texts: str) -> None:
        self.setting.untested[:0] = texts

    def _ends(self, claim: str, verdict: Verdict, detail: str) -> _Found:
        self._untested("its order and its terms")
        return [Check(self.solver.name, claim, verdict, detail)], []

    def _by_law(self, advice: str, sampled: bool = True) -> _Found:
        """Its paths cannot be set beside exact ones, but the law of their ends can."""
        found = self._ends(_REPLAY, "inconclusive", advice)
        for problem in self.setting.problems if sampled else ():
            found[0].extend(self._law(problem))
        return found

    def _law(self, problem: InitialValueProblem) -> list[Check]:
        """A gap must persist on shorter steps. The tolerance is for the bias of a scheme of weak order ½."""
        equation, x0, T = problem
        assert isinstance(equation, Equation)
        count = self.claim.paths or (40_000 if self.solver.batched else 4000)
        rate = pace(equation, np.array([x0]), T)
        horizon, levels = grids(rate, T)
        t0 = self.solver.t0
        horizon = exact_horizon(horizon, levels, t0, tick_at(t0))
        exact = law(equation.sde, x0, t0 + horizon, t0=t0)
        checks = []
        for steps in levels[2::2]:
            x = self.solver(equation, x0, horizon / steps, steps, seed_for(self.seed, steps), count)[:, -1]
            tolerance = rounded(0.1 * (max(rate, 1 / T) * horizon / steps) ** 0.5)
            checks = Judgement(np.where(np.isnan(x), np.inf, x), exact, tolerance).checks(
                causes=steps == levels[-1]
            )
            if all(check.verdict != "fail" for check in checks):
                break
        return checks

    def run(self) -> _Found:
        solver, equation = self.solver, self.equation
        if equation.timed and (slip := solver.time_slip(*self.start)):
            return self._ends(GRID, "fail", slip)
        shape = (16, equation.noises) if isinstance(equation, VectorEquation) else (16,)
        dW = increments(0, 2, *shape) * self.start[2] ** 0.5 if "dW" in solver.names else None
        first, again, other = (solver(*self.start, 16, seed_for(self.seed, k), 2, dW) for k in (0, 0, 1))
        repeats = np.array_equal(first, again, equal_nan=True)
        unseeded = repeats and np.array_equal(first, other, equal_nan=True)
        if unseeded and dW is not None and not np.array_equal(first, solver(*self.start, 16, 0, 2, -dW)):
            return [], self.setting.trials(self._handed)
        if not repeats and isinstance(equation, Equation):
            return self._by_law(f"Two runs with one seed differ, so its noise cannot be read. {_FIX}")
        time = clock(lambda drifting, h, n: solver(drifting, self.x0, h, n, 1, 1)[0, 1:], equation, self.x0)
        if time.slip:
            return self._ends(GRID, "fail", time.slip)
        if isinstance(equation, VectorEquation):
            return self._system(equation, unseeded, time)
        return self._scalar(equation, unseeded, time)

    def _system(self, equation: VectorEquation, unseeded: bool, time: Clock) -> _Found:
        """Its increments must be read. Its areas may come from a generator that cannot be seeded."""
        solver, order = self.solver, self.claim.order or 0
        if unseeded:
            return self._ends(
                _REPLAY, "inconclusive", f"Every seed gives the same path: it seeds itself. {_FIX}"
            )
        if not ({"f", "g"} <= set(solver.names) or "sde" in solver.names):
            cause = (
                "It is written for one system, so its noise cannot be read. Let it take f and g, or dW alone."
            )
            return self._ends("Its noise can be read", "inconclusive", cause)
        noise = vector_recovery(solver, equation, np.array(self.x0), seed_for(self.seed, 2))
        if math.isfinite(noise.power) and not noise.blur < 0.02:
            return self._ends(
                _REPLAY, "inconclusive", f"Two runs with one seed have other increments. {_FIX}"
            )
        if text := scale_fault(noise.power):
            return self._ends(_LAW, "fail", text)
        drawn = VectorLaw(noise, order)
        if drawn.increments[1] == "fail":
            return self._ends(*drawn.increments)

        def trial_on(problem: InitialValueProblem) -> Trial:
            system, x0, length = problem
            assert isinstance(system, VectorEquation)
            own = (
                noise
                if system.g.shape == equation.g.shape
                else vector_recovery(solver, system, np.array(x0), noise.seed)
            )
            subject = VectorReplayed(own, system, x0, length, order)
            areas = bool(subject.own_areas) and order > 0.5
            if own is noise:
                self._untested(*(subject.unread if order > 0.5 else ()), *drawn.untested(areas))
            findings = (
                [(drawn if own is noise else VectorLaw(own, order, sharp=False)).areas] if areas else []
            )
            return Trial(
                subject, self.claim, time, own.blur, all(found[1] == "pass" for found in findings), findings
            )

        return [Check(solver.name, *drawn.increments)], self.setting.trials(trial_on)

    def _scalar(self, equation: Equation, unseeded: bool, time: Clock) -> _Found:
        solver = self.solver
        noise = recovery(solver, equation, self.x0, seed_for(self.seed, 2))
        if unseeded and not scale_fault(noise.power):
            found = flaws(noise.normals(4096, 0, 1, 1).swapaxes(1, 2), FALSE_ALARM, 1e-3)
            if texts := [flaw.text for flaw in found if self.claim.order or flaw.kind != "shape"]:
                return self._ends(_LAW, "fail", " ".join(texts))
            return self._by_law(
                f"Every seed gives the same path: it seeds itself. {_FIX}", sampled=solver.batched
            )
        if text := scale_fault(noise.power):
            return self._ends(_LAW, "fail", text)
        if not (noise.blur < 0.02 and noise.steady):
            cause = "Its noise changes with dt, as with steps of its own inside ours, or has too few digits"
            return self._by_law(f"{cause}. Let it take one step for each dt, or take `dW`.")
        return self._replayed(noise, time)

    def _handed(self, problem: InitialValueProblem) -> Trial:
        """A solver whose only noise is dW is a scheme like any other."""
        method = Function(
            self.solver.name, None, partial(_on_increments, self.solver), whole_path=True, reads=((1,),)
        )
        return trial_of(
            method, problem, self.claim, self.seed, Workers(1), AT_ONCE if self.solver.batched else ONE_BY_ONE
        )

    def _replayed(self, noise: Recovery, time: Clock) -> _Found:
        """Its noise is read through its own terms. If the formula is wrong for it, the law is taken to be right."""
        drawn, order = Law(noise, self.claim.order), self.claim.order or 0
        if not (drawn.known or order) or (drawn.faults and (drawn.atoms or not order)):
            return self._ends(*drawn.finding(False))
        exact, lawful = noise.covariance, not drawn.faults
        modes = noise.modes if order > 1 or (not drawn.atoms and (exact is not None or not drawn.area)) else 1
        white = np.eye(modes) if exact is None else np.linalg.inv(np.linalg.cholesky(exact))

        def trials(mix: Array, lawful: bool) -> list[Trial]:
            nodes = 48 if drawn.atoms or order > 1 or modes > 1 else 20
            subjects = [Replayed(noise, mix, problem, order, nodes) for problem in self.setting.problems]
            return [Trial(subject, self.claim, time, noise.blur, lawful) for subject in subjects]

        found, excused = trials(white if lawful else np.eye(modes), lawful), False
        if not lawful and exact is not None and any(trial.faults for trial in found):
            rest = all(flaw.kind == "variance" for flaw in drawn.faults)
            ways = [trials(np.diag([1, sign][:modes]) @ white, rest) for sign in (1, -1)[:modes]]
            found, excused = min(ways, key=lambda way: len(way[0].faults)), True
        if order > 1 and noise.reach is None:
            self._untested("its area, which can be read only if it takes f and g")
        self._untested(drawn.untested)
        return [Check(self.solver.name, *drawn.finding(excused))], found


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
