"""What is known so far of a solver under test, and what its paths can add to that."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from litverify._base.errors import AssumptionError
from litverify._base.inputs import Array
from litverify._report.contents import Check, Verdict
from litverify._solver.equation.equation import Equation
from litverify._systems.system import AnyEquation
from litverify._systems.vector import VectorEquation
from litverify._verifier.convergence.time_scale import pace, paces
from litverify._verifier.replay.reading import Draw
from litverify._verifier.replay.solver_calls import Solver
from litverify._verifier.terms.subject import InitialValueProblem
from litverify._verifier.verdicts.by_paths import MOST_CALLS, ByPaths
from litverify._verifier.verdicts.claim import Claim
from litverify._verifier.verdicts.settings import Setting
from litverify._verifier.verdicts.summary import Findings
from litverify._verifier.verdicts.trial import Trial

READ = "Its noise can be read"
Noise = Callable[[Draw], Array]
"""Gives the ΔB/√h of a run."""
_FIRST_STEP = 0.002
"""Of the first runs, as a share of the time scale."""
_NO_SCALE = 1e100
"""A rate above this is that of a start on a singularity, and says nothing of the paths."""


class Inquiry:
    """`rate` is one over the time scale of the first equation, and `obstacle` why its paths have no reference."""

    def __init__(self, solver: Solver, claim: Claim, setting: Setting, seed: int) -> None:
        self.solver = solver
        self.claim = claim
        self.setting = setting
        self.seed = seed
        self.found = Findings()
        self.equation, self.x0, _ = setting.problems[0]
        self.system = isinstance(self.equation, VectorEquation)
        self.rate, self.obstacle = _rate(setting.problems[0])
        self.start = self.equation, self.x0, 2.0 ** math.floor(math.log2(_FIRST_STEP / self.rate))
        """The equation, the start and the step of the first runs."""
        self._untested = list(setting.untested)

    def stop(self, claim: str, verdict: Verdict, detail: str) -> None:
        """A finding that leaves the order and the terms untested."""
        self.setting.untested.insert(0, "its order and its terms")
        self.found.checks.append(Check(self.solver.name, claim, verdict, detail))

    def start_again(self) -> None:
        """Forget the checks so far."""
        self.found = Findings(notes=self.found.notes)
        self.setting.untested[:] = self._untested
        self.setting.kinds.clear()

    def _paths(
        self,
        problem: InitialValueProblem,
        order: float | None,
        noise: Noise | None,
        seeds_itself: bool = False,
    ) -> ByPaths:
        rate = self.rate if problem == self.setting.problems[0] else _rate(problem)[0]
        return ByPaths(self.solver, problem, rate, self.seed, order if noise else None, noise, seeds_itself)

    def explain(self, trial: Trial | None = None, noise: Noise | None = None) -> None:
        """It may solve another equation. If its paths show that, they say which, in the modeller's words.

        With their noise they also show a term that goes wrong only after the first step.
        """
        if self.found.sections:  # its paths have spoken already
            return
        problem = self.setting.problems[0]
        if trial:
            problem = InitialValueProblem(trial.subject.equation, trial.subject.x0, trial.subject.T)
        paths = self._paths(problem, self.claim.order and min(self.claim.order, 1), noise)
        examined = paths.in_full
        if examined.verdict != "fail" and self.solver.affords(MOST_CALLS):
            examined = paths.long
        if examined.verdict == "fail" and not examined.whole.lost:
            self.found.checks[:0] = [check for check in examined.checks if check.verdict == "fail"]
            self.found.sections.append(examined.section)
            self.setting.kinds.update(dict.fromkeys(self.setting.kinds, "fail"))

    def by_paths(
        self,
        claim: str = READ,
        advice: str = "",
        noise: Noise | None = None,
        in_law: bool = False,
        seeds_itself: bool = False,
    ) -> None:
        """Judge it by its paths. If they cannot show what is claimed, `claim` stays open, with the advice."""
        runs = [self._paths(each, self.claim.order, noise, seeds_itself) for each in self.setting.problems]
        checks = [check for each in runs for check in each.checks]
        moments = [each.found[0].moments for each in runs]
        skewed = any(each.shapeless(each.thirds) for each in moments)
        normal = not skewed and not any(each.shapeless(each.fourths) for each in moments)
        if not seeds_itself and self._paths_can_show(bool(noise), in_law and normal, skewed):
            if not noise:
                self.setting.untested.insert(0, "its terms, as its paths were judged without their noise")
        elif not any(check.verdict == "fail" for check in checks):
            way = "" if seeds_itself or skewed else " Its paths alone can show weak_order=1, and no more."
            self.stop(claim, "inconclusive", f"{advice}{way}".strip() or "Its noise is skewed.")
        self.found.checks += checks
        self.found.sections += [each.found[0].section for each in runs]
        wrong_terms = (each.wrong_terms for run in runs for each in run.found)
        self.found.wrong_terms = next(filter(None, wrong_terms), {})
        self.setting.untested += [text for each in runs for text in each.untested]

    def _paths_can_show(self, with_noise: bool, brownian: bool, skewed: bool) -> bool:
        """They show a weak order up to 1, unless the noise is skewed, and with their noise a strong order.

        If they have some `brownian` motion that is not known, they show the strong order of Euler's step.
        """
        order, weak = self.claim.order, self.claim.weak_order
        if self.claim.keep_domain or (weak and (weak > 1 or skewed)):
            return False
        if not order or with_noise:
            return True
        return brownian and order <= _order_of_euler(self.equation)


def _rate(problem: InitialValueProblem) -> tuple[float, str]:
    """One over the time scale; and why paths have no reference, if they have none. The scale is then that at x0."""
    equation, x0, T = problem
    try:
        return max(pace(equation, np.array([x0]), T), 1 / T), ""
    except AssumptionError as error:
        with suppress(AssumptionError):
            if (rate := float(paces(equation, np.array([x0]))[0])) < _NO_SCALE:
                return max(rate, 1 / T), str(error)
        return 1 / T, str(error)


def _order_of_euler(equation: AnyEquation) -> float:
    additive = not equation.g.varies if isinstance(equation, Equation) else equation.kind == "additive"
    return 1.0 if additive else 0.5
