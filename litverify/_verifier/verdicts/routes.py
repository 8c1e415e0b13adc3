"""How a solver is judged: as a scheme, if it takes its noise; on its own noise, if that can be read; else by paths."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from litverify._base.errors import AssumptionError
from litverify._base.inputs import Array
from litverify._report.contents import Check, Verdict
from litverify._solver.equation.equation import Equation
from litverify._solver.methods.functions import Function
from litverify._solver.runs.workers import Workers
from litverify._systems.system import AnyEquation, any_equation
from litverify._systems.vector import VectorEquation
from litverify._verifier.convergence.time_scale import pace, paces
from litverify._verifier.paths.bias import Local
from litverify._verifier.paths.examination import OTHER_ROOT
from litverify._verifier.paths.recorded import Recorded
from litverify._verifier.paths.with_increments import own_root
from litverify._verifier.replay.clock import Clock, clock
from litverify._verifier.replay.levy_areas import AreaLaw
from litverify._verifier.replay.own_equation import OwnEquation, UnsteadyError, has_full_rank, own_equation
from litverify._verifier.replay.reading import PILOT, READABLE, Draw, Reading, seed_for
from litverify._verifier.replay.recovery import recovery
from litverify._verifier.replay.replayed import Replayed
from litverify._verifier.replay.solver_calls import Solver, increments
from litverify._verifier.replay.solver_noise import LAW, Law, scale_fault
from litverify._verifier.replay.vector_recovery import vector_recovery
from litverify._verifier.terms.subject import AT_ONCE, InitialValueProblem, one_by_one
from litverify._verifier.verdicts.by_paths import MOST_CALLS, ByPaths
from litverify._verifier.verdicts.scheme import trial_of
from litverify._verifier.verdicts.settings import Setting, TrialMaker
from litverify._verifier.verdicts.summary import Findings
from litverify._verifier.verdicts.trial import GRID, Claim, Trial

_REPLAY = "The same seed gives the same noise"
_READ = "Its noise can be read"
_FIX = (
    "Let it take `rng` or `seed` and draw from that, or take `dW`, or draw from the global state of random, NumPy "
    "or PyTorch without seeding it."
)
_FIRST_STEP = 0.002
"""Of the first runs, as a share of the time scale."""
_TURN_STEP = 2.0**-16
"""Of the run that shows how it turns dW, as a share of that."""
_TURN_ERROR = 1e-6
"""That run gives the turn to this, at worst."""


@dataclass
class Routes:
    solver: Solver
    claim: Claim
    setting: Setting
    seed: int
    found: Findings = field(default_factory=Findings)

    def __post_init__(self) -> None:
        self.equation, self.x0, _ = self.setting.problems[0]
        self.system = isinstance(self.equation, VectorEquation)
        self.rate, self.obstacle = _rate(self.setting.problems[0])
        self.start = self.equation, self.x0, 2.0 ** math.floor(math.log2(_FIRST_STEP / self.rate))
        self._untested = list(self.setting.untested)
        self.share = 1 / len(self.setting.problems) if self.setting.given or not self.system else 1 / 3

    def run(self) -> Findings:
        solver = self.solver
        if self.equation.timed and (slip := solver.time_slip(*self.start)):
            self._stop(GRID, "fail", self._clock().slip or slip)  # a wrong grid is the first cause
            return self.found
        repeats, unseeded, handed = self._replays()
        if handed:
            self._handed()
        elif not repeats and not (self.system and solver.general):  # its areas alone may be what differs
            self._by_paths(_REPLAY, f"Two runs with one seed differ, so its noise cannot be read. {_FIX}")
        elif (time := self._clock()).slip:
            self._stop(GRID, "fail", time.slip)
        elif unseeded:
            self._seeds_itself()
        elif noise := self._reading():
            try:
                self._read(noise, time)
            except UnsteadyError:
                self._start_again()
                self._unsteady()
        return self.found

    def _replays(self) -> tuple[bool, bool, bool]:
        """Whether a seed repeats a run; whether any seed does; and whether dW is then its only noise."""
        solver = self.solver
        shape = (16, self.equation.noises) if self.system else (16,)
        dW = increments(0, 2, *shape) * self.start[2] ** 0.5 if "dW" in solver.names else None

        def same(seed: int, other: Array | None = dW) -> bool:
            runs = [
                solver(*self.start, 16, seed_for(self.seed, k), 2, w) for k, w in ((0, dW), (seed, other))
            ]
            return np.array_equal(runs[0], runs[1], equal_nan=True)

        repeats = same(0) or (solver.seeds_numba() and same(0))
        unseeded = repeats and same(1)
        if repeats and solver.ignores_seed(*self.start):
            self.found.notes.append(
                "Its `seed` alone does not repeat a run: it also draws from a global generator, as when it seeds that "
                "after drawing. That generator was seeded for it."
            )
        return repeats, unseeded, unseeded and dW is not None and not same(0, -dW)

    def _clock(self) -> Clock:
        def path(drifting: AnyEquation, h: float, steps: int) -> Array:
            return self.solver(drifting, self.x0, h, steps, 1, 1)[0, 1:]

        return (
            clock(path, self.equation, self.x0)
            if self.solver.general or "f" in self.solver.names
            else Clock()
        )

    def _start_again(self) -> None:
        """Forget the checks so far."""
        self.found = Findings(notes=self.found.notes)
        self.setting.untested[:] = self._untested
        self.setting.kinds.clear()

    def _stop(self, claim: str, verdict: Verdict, detail: str) -> None:
        self.setting.untested.insert(0, "its order and its terms")
        self.found.checks.append(Check(self.solver.name, claim, verdict, detail))

    def _reading(self) -> Reading | None:
        """None if there is none; the verdict is then given here."""
        solver, equation, seed = self.solver, self.equation, seed_for(self.seed, 2)
        if isinstance(equation, VectorEquation):
            if {"f", "g"} <= set(solver.names) or "sde" in solver.names:
                return vector_recovery(solver, equation, np.array(self.x0), seed)
        elif solver.general and (found := recovery(solver, equation, self.x0, seed)):
            return found
        if not has_full_rank(equation, self.x0):
            why = (
                "a step from x0 does not show every noise. Let it take `dW`, or start where g has full rank."
            )
            self._by_paths(_READ, f"Its noise cannot be read, as {why}", in_law=True)
            return None
        if not solver.draws_change(*self.start):
            with suppress(ArithmeticError, ValueError, MemoryError):  # a sampler may refuse so short a step
                return own_equation(solver, equation, self.x0, self.rate, seed)
        self._unsteady()
        return None

    def _unsteady(self) -> None:
        why = "as with an exact sampler or steps of its own inside ours, or has too few digits"
        self._by_paths(
            _READ, f"Its noise changes with dt, {why}. Let it take one step for each dt, or take `dW`."
        )

    def _seeds_itself(self) -> None:
        self._by_paths(_REPLAY, f"Every seed gives the same path: it seeds itself. {_FIX}", seeds_itself=True)

    def _read(self, noise: Reading, time: Clock) -> None:
        if isinstance(noise, OwnEquation):
            if text := noise.drift_fault:
                return self._stop("Its drift shrinks with the step", "fail", text)
            if (own := noise.clock()).slip:
                return self._stop(GRID, "fail", own.slip)
        if noise.with_dt and math.isfinite(noise.power) and not noise.blur < READABLE:
            return self._by_paths(_REPLAY, f"Two runs with one seed have other increments. {_FIX}")
        if text := scale_fault(noise.power):
            return self._wrong_noise(noise, (LAW, "fail", text))
        if not (noise.blur < READABLE and noise.steady):
            return self._unsteady()
        order = self.claim.order or 0
        drawn = Law(noise, self.claim.order)
        if not (drawn.known or order or drawn.faults):
            return self._by_paths(*drawn.finding(False)[::2])
        if drawn.faults and (drawn.atoms or not order or self.system):
            return self._wrong_noise(noise, drawn.finding(False))
        if self.system and not order:
            return self._by_paths(_READ, "")
        with_trials = self._system if self.system else self._scalar
        return self._unless_at_an_end(partial(with_trials, noise, drawn, time), noise.increments)

    def _wrong_noise(self, noise: Reading, finding: tuple[str, Verdict, str]) -> None:
        self._stop(*finding)
        if isinstance(noise, OwnEquation):
            self._explain()

    def _explain(self, trial: Trial | None = None, noise: Callable[[Draw], Array] | None = None) -> None:
        """It may solve another equation. If its paths show that, they say which, in the modeller's words.

        With their noise they also show a term that goes wrong only after the first step.
        """
        subject = trial and trial.subject
        problem = (
            InitialValueProblem(subject.equation, subject.x0, subject.T)
            if subject
            else self.setting.problems[0]
        )
        order = min(self.claim.order, 1) if noise and self.claim.order else None
        paths = ByPaths(self.solver, problem, _rate(problem)[0], self.seed, order, noise)
        examined = paths.in_full
        if examined.verdict != "fail" and self.solver.affords(MOST_CALLS):
            examined = paths.long
        if examined.verdict == "fail" and not (self.found.sections or examined.whole.lost):
            self.found.checks[:0] = [check for check in examined.checks if check.verdict == "fail"]
            self.found.sections.append(examined.section)
            self.setting.kinds.update(dict.fromkeys(self.setting.kinds, "fail"))

    def _unless_at_an_end(self, judge: Callable[[], None], noise: Callable[[Draw], Array]) -> None:
        """`judge` sets its paths beside a reference's, which refuses paths that reach an end or blow up."""
        obstacle = self.obstacle
        try:
            if not obstacle:
                judge()
                for trial in self.found.trials:
                    trial.checks  # noqa: B018
        except AssumptionError as error:
            obstacle = str(error)
        if obstacle:
            self._start_again()
            self.found.notes.append(
                "Paths reach an end, or where f or g is not smooth. No scheme keeps its order there, so the claim is "
                "tested only on the steps away from it."
            )
            self._by_paths(_READ, "", noise)
        elif self._weak_is_open:
            if not self.claim.order:
                self._start_again()
            for trial in self.found.trials:
                trial.checks[:] = [check for check in trial.checks if "weak order" not in check.claim]
            self.claim = self.claim._replace(order=None)
            self._by_paths(_READ, "")
        else:
            slopes = [each for each in self.found.trials if each.judged and each.judged.verdict != "pass"]
            if slopes and not any(each.faults for each in self.found.trials):
                self._explain(slopes[0], noise)

    @property
    def _weak_is_open(self) -> bool:
        """Whether single steps leave undecided a weak order that paths can show, and nothing has failed."""
        weak = self.claim.weak_order or math.inf
        trials = self.found.trials
        checks = self.found.checks + [check for trial in trials for check in trial.checks]
        if weak > 1 or self.claim.keep_domain or any(check.verdict == "fail" for check in checks):
            return False
        return any(trial.weak.verdict(weak) == "inconclusive" for trial in trials)

    def _by_paths(
        self,
        claim: str,
        advice: str,
        noise: Callable[[Draw], Array] | None = None,
        in_law: bool = False,
        seeds_itself: bool = False,
    ) -> None:
        """Paths alone show a weak order up to 1. With their `noise`, they show a strong order up to 1 too.

        So they do `in_law`, for a Brownian motion that is not known, if the noise is normal and Euler's step has that
        order. Any other claim stays open, with the advice.
        """
        order, weak = self.claim.order, self.claim.weak_order
        runs = [
            ByPaths(self.solver, each, _rate(each)[0], self.seed, noise and order, noise, seeds_itself)
            for each in self.setting.problems
        ]
        checks = [check for each in runs for check in each.checks]
        moments = [each.found[0].moments for each in runs]
        normal = not any(each.shapeless(each.thirds) or each.shapeless(each.fourths) for each in moments)
        strong = not order or noise or (in_law and normal and order <= _order_of_euler(self.equation))
        skewed = any(each.shapeless(each.thirds) for each in moments)
        if seeds_itself or not strong or (weak and (weak > 1 or skewed)) or self.claim.keep_domain:
            if not any(check.verdict == "fail" for check in checks):
                way = "" if seeds_itself or skewed else " Its paths alone can show weak_order=1, and no more."
                self._stop(claim, "inconclusive", f"{advice}{way}".strip() or "Its noise is skewed.")
        elif not noise:
            self.setting.untested.insert(0, "its terms, as its paths were judged without their noise")
        self.found.checks += checks
        self.found.sections += [each.found[0].section for each in runs]
        self.found.wrong_terms = next(
            filter(None, (each.wrong_terms for run in runs for each in run.found)), {}
        )
        self.setting.untested += [text for each in runs for text in each.untested]

    def _handed(self) -> None:
        """A solver whose only noise is dW is a scheme like any other."""
        solver = self.solver
        if not solver.general:
            self._turn()
        method = Function(solver.name, None, partial(_on_increments, solver), whole_path=True, reads=((1,),))
        effort = AT_ONCE if solver.batched else one_by_one(self.share, 1)

        def trial_on(problem: InitialValueProblem) -> Trial:
            trial = trial_of(method, problem, self.claim, self.seed, Workers(1), effort)
            trial.subject.affords = solver.affords  # type: ignore[method-assign]
            return trial if solver.turn is None else replace(trial, blur=_TURN_ERROR)

        def judge() -> None:
            self.found.trials = self.setting.trials(trial_on)
            if not solver.general:
                self._own_faults(None)

        def given(draw: Draw) -> Array:
            return increments(draw.seed, draw.paths, draw.steps, self.equation.noises).T

        if self.system and not self.claim.order:
            return self._by_paths(_READ, "")
        return self._unless_at_an_end(judge, given)

    def _turn(self) -> None:
        """If it has a fixed turn of g, it is handed dW turned back."""
        equation, x0, h = self.start
        h = max(h * _TURN_STEP, 1e4 * math.ulp(self.solver.t0))
        x = self.solver(equation, x0, h, PILOT, 0, 2).reshape(2, PILOT + 1, -1)
        dW = increments(0, 2, PILOT, equation.noises) * math.sqrt(h)
        recorded = Recorded(equation, x, self.solver.t0 + h * np.arange(PILOT + 1), dW)
        self.solver.turn = own_root(Local(recorded, recorded.sample))
        if self.solver.turn is not None:
            self.found.notes.append(OTHER_ROOT)

    def _own_faults(self, noise: OwnEquation | None) -> None:
        """With its equation built in, a wrong f or g is put in the modeller's words; another root of ggᵀ is none."""
        faults = [fault for trial in self.found.trials for fault in trial.faults]
        if not (self.system and faults and (faults[0].level == 1 or faults[0].word == (0,))):
            return
        state = faults[0].point.state
        if faults[0].level == 1 and has_full_rank(self.equation, self.x0):
            reading = noise or own_equation(self.solver, self.equation, self.x0, self.rate, self.seed)
            if reading.turns_at(state):
                self._start_again()
                self.found.notes[:] = [OTHER_ROOT]
                advice = (
                    "That root changes with the state. To have its terms tested, write g as the code does."
                )
                self._by_paths(_READ, advice, in_law=True)
                return
        self._explain()

    def _trials(self, trial_on: TrialMaker) -> list[Trial]:
        """Also on further built-in equations, where a loop must keep the time."""

        def timed_trial(problem: InitialValueProblem) -> Trial:
            trial = trial_on(problem)
            if problem.equation.timed and (slip := self.solver.time_slip(*problem[:2], self.start[2])):
                return replace(trial, clock=Clock(slip))
            return trial

        return self.setting.trials(timed_trial)

    def _system(self, noise: Reading, drawn: Law, time: Clock) -> None:
        order = self.claim.order or 0

        def trial_on(problem: InitialValueProblem) -> Trial:
            system, x0, _ = problem
            own = noise
            if isinstance(system, VectorEquation) and system.g.shape != self.equation.g.shape:  # type: ignore[union-attr]
                own = vector_recovery(self.solver, system, np.array(x0), noise.seed)
            subject = Replayed(own, problem, order, self.share)
            areas = AreaLaw(own, own is noise) if subject.own_areas and order > 0.5 else None
            if own is noise:
                unread = subject.unread if order > 0.5 else []
                self.setting.untested[:0] = [*unread, drawn.untested, *([areas.untested] if areas else [])]
            findings = [areas.finding] if areas else []
            return Trial(
                subject, self.claim, time, own.blur, all(each[1] == "pass" for each in findings), findings
            )

        self.found.checks = [Check(self.solver.name, *drawn.finding(False))]
        self.found.notes += drawn.notes
        self.found.trials = self._trials(trial_on)
        if isinstance(noise, OwnEquation):
            if noise.noises > 1:
                self.found.notes.append(
                    "Its noise is read as g⁺Δx, so any square root of g·gᵀ is the same model."
                )
            self._own_faults(noise)

    def _scalar(self, noise: Reading, drawn: Law, time: Clock) -> None:
        """Its noise is read through its own terms. If the formula is wrong for it, the law is taken to be right."""
        order = self.claim.order or 0
        exact = noise.covariance
        lawful = not drawn.faults
        modes = noise.modes if order > 1 or (not drawn.atoms and (exact is not None or not drawn.area)) else 1
        white = np.eye(modes) if exact is None else np.linalg.inv(np.linalg.cholesky(exact))
        values = drawn.atoms[0].size if drawn.atoms else 0

        def trial_on(mix: Array, lawful: bool, problem: InitialValueProblem) -> Trial:
            subject = Replayed(noise, problem, order, self.share, mix, values)
            return Trial(subject, self.claim, time, noise.blur, lawful)

        found = self._trials(partial(trial_on, white if lawful else np.eye(modes), lawful))
        excused = not lawful and exact is not None and any(trial.faults for trial in found)
        if excused:
            rest = all(flaw.kind == "variance" for flaw in drawn.faults)
            mixes = [np.diag([1, sign][:modes]) @ white for sign in (1, -1)[:modes]]
            ways = [[trial_on(mix, rest, problem) for problem in self.setting.problems] for mix in mixes]
            found = min(ways, key=lambda way: len(way[0].faults))
        unread = ["its area, which can be read only if it takes f and g"]
        self.setting.untested[:0] = [
            drawn.untested,
            *(unread if order > 1 and noise.draws((1, 0)) is None else []),
        ]
        self.found.checks = [Check(self.solver.name, *drawn.finding(excused))]
        self.found.notes += drawn.notes
        self.found.trials = found
        if isinstance(noise, OwnEquation) and not lawful:
            self._explain()


def _rate(problem: InitialValueProblem) -> tuple[float, str]:
    """One over the time scale; and why paths have no reference, if they have none. The scale is then that at x0."""
    equation, x0, T = problem
    try:
        return max(pace(equation, np.array([x0]), T), 1 / T), ""
    except AssumptionError as error:
        with suppress(AssumptionError):
            if (rate := float(paces(equation, np.array([x0]))[0])) < 1e100:
                return max(rate, 1 / T), str(error)
        return 1 / T, str(error)


def _order_of_euler(equation: AnyEquation) -> float:
    additive = not equation.g.varies if isinstance(equation, Equation) else equation.kind == "additive"
    return 1.0 if additive else 0.5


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
