"""A solver judged by its paths, as `verify_paths` does: where its noise cannot be read, or paths reach an end."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from litverify._solver.equation.equation import Equation
from litverify._systems.system import AnyEquation
from litverify._verifier.convergence.times import in_ticks, tick_at
from litverify._verifier.findings import Fact, Finding, Findings, Untested
from litverify._verifier.paths.examination import Examination
from litverify._verifier.paths.recorded import Recorded
from litverify._verifier.replay.own_equation import UnsteadyError
from litverify._verifier.replay.reading import Draw, seed_for
from litverify._verifier.terms.subject import InitialValueProblem
from litverify._verifier.verdicts.inquiry import LONGEST, ForPaths, Inquiry, Noise, time_scale
from litverify._verifier.verdicts.spine import Checklist

PATHS = Checklist[Inquiry]()


class _Grid(NamedTuple):
    step: float
    """As a share of the time scale."""
    increments: int
    """For a solver that takes many paths in a call. One that does not gets a fifth of them."""


_LONG = _Grid(LONGEST, 1 << 20)
"""Long steps show the drift, whose error is seen only over much time."""
_SHORT = _Grid(2.0**-10, 1 << 19)
"""Short ones show the noise, as a scheme's bias is then small."""
_TINY = _Grid(2.0**-20, 1 << 16)
"""With the increments, these show the terms to about 0.3%, though only near the start."""
_GLANCE = 8
"""A solver of one path is first run on this much less. A gross fault shows there, and it is spared the rest."""
_FEWEST_STEPS, _MOST_STEPS = 32, 2048
_SCALES = 2
"""The longest steps are those of a run of this many time scales."""
_MOST_CALLS = 1500
"""For one grid. The paths of a solver that needs a call for each are fewer, and so may be cut short."""
_MOST_BATCHES = 16
"""And of one whose caller has chosen how many paths it takes."""


class Examined(NamedTuple):
    """The runs of a solver on one equation. The first is the one that a report draws."""

    problem: InitialValueProblem
    runs: list[Examination]


@dataclass(frozen=True)
class _Runs:
    """With `noise`, the terms of an order can be tested too."""

    inquiry: Inquiry
    problem: InitialValueProblem
    noise: Noise | None

    def examine(self, grid: _Grid, order: float | None = None) -> Examination:
        """A suspicion is tried on a fresh run of four times the size."""
        found = self._run(grid, order)
        return self._run(grid._replace(increments=4 * grid.increments), order) if found.suspect else found

    def _run(self, grid: _Grid, order: float | None) -> Examination:
        equation, x0, T = self.problem
        solver = self.inquiry.solver
        h = min(self.inquiry.step(self.problem, grid.step), 2.0 ** math.floor(math.log2(T / _FEWEST_STEPS)))
        h = in_ticks(h, tick_at(solver.t0))
        size = grid.increments if solver.batched else grid.increments // 5
        steps = min(int(T / h), _MOST_STEPS, size // 64)
        paths = size // steps if solver.batched else min(size // steps, _MOST_CALLS // (3 if order else 1))
        paths = min(paths, _MOST_BATCHES * solver.batch or paths)
        if not self.inquiry.can.varies:  # every call gives the same paths, so only one is made
            paths = min(solver.batch or paths, paths) if solver.batched else 1
            steps = max(steps, min(size // paths, 16 * int(T / h)))
        draw = Draw(h, steps, seed_for(self.inquiry.seed, 4, steps, size), paths)
        x = solver(equation, x0, *draw).reshape(paths, steps + 1, -1)
        dW = self.noise(draw).T * math.sqrt(h) if self.noise and order else None
        return Examination(Recorded(equation, x, solver.t0 + h * np.arange(steps + 1), dW), order)

    def _long_runs(self) -> Iterator[Examination]:
        """Beside an end the time scale is short, and says nothing of the steps away from it. Those may be longer."""
        yield (long := self.examine(_LONG))
        scales = time_scale(self.problem).rate * self.problem.length / _SCALES
        if long.near_end and scales > 2 and self.inquiry.solver.affords(_MOST_CALLS):
            yield self.examine(_LONG._replace(step=_LONG.step * scales))

    def examine_all(self, order: float | None) -> Examined:
        """Short steps come first. Long steps count only if they fail, and not for paths that they lose."""
        if not self.inquiry.solver.batched:
            glance = self._run(_SHORT._replace(increments=_SHORT.increments // _GLANCE), order and 0.5)
            if glance.verdict == "fail":
                return Examined(self.problem, [glance])
        runs = [short := self.examine(_SHORT, order and 0.5)]
        for long in self._long_runs() if short.verdict != "fail" else ():
            if long.verdict == "fail" and not long.whole.lost:
                return Examined(self.problem, [long])
            if long.verdict == "pass" or long.suspect:
                runs.append(long)
        if order and short.verdict == "pass":
            runs.append(self.examine(_TINY, order))
        return Examined(self.problem, runs)


def explanation(
    inquiry: Inquiry,
    problem: InitialValueProblem | None = None,
    noise: Noise | None = None,
    with_causes: bool = True,
) -> Iterator[object]:
    """It may solve another equation. If its paths show that, they say which, in the modeller's words."""
    runs = _Runs(inquiry, problem or inquiry.setting.problems[0], noise)
    order = inquiry.claim.order if noise else None
    examined = runs.examine(_SHORT, order and min(order, 1))
    if examined.verdict != "fail" and inquiry.solver.affords(_MOST_CALLS):
        examined = runs.examine(_LONG)
    if examined.verdict == "fail" and not examined.whole.lost:
        for each in examined.findings:
            if each.verdict == "fail":
                evidence = [fact for fact in each.evidence if with_causes or "cause" not in fact.numbers]
                yield Finding(each.subject, each.claim, each.verdict, *evidence)
        yield Examined(runs.problem, [examined])


@PATHS.add()
def _by_paths(inquiry: Inquiry, found: Findings) -> Iterator[object]:
    """The drift and the noise of its steps, if an earlier check has asked for that."""
    if asked := found.first(ForPaths):
        try:
            yield from list(_judged(inquiry, asked))
        except UnsteadyError:  # on these runs its noise could not be read after all
            yield from _judged(inquiry, ForPaths(advice=Fact("drawn.unsteady")))


def _judged(inquiry: Inquiry, asked: ForPaths) -> Iterator[object]:
    order = None if asked.weak_alone else inquiry.claim.order
    examined = []
    for problem in inquiry.setting.problems:
        examined.append(_Runs(inquiry, problem, asked.noise).examine_all(order if asked.noise else None))
        if any(run.verdict == "fail" for run in examined[-1].runs):
            break
    findings = Findings(finding for each in examined for finding in _worst(each.runs))
    moments = [each.runs[0].moments for each in examined]
    skewed = any(each.shapeless(each.thirds) for each in moments)
    normal = not skewed and not any(each.shapeless(each.fourths) for each in moments)

    # Paths show a weak order up to 1, unless the noise is skewed; and with their noise, a strong order. If they have
    # some Brownian motion that is not known, they show the strong order of Euler's step.
    weak = inquiry.claim.weak_order
    shows_weak = not weak or (weak <= 1 and not skewed)
    shows_strong = (
        not order or asked.noise or (asked.in_law and normal and order <= _order_of_euler(inquiry.equation))
    )
    if shows_weak and shows_strong and inquiry.can.varies and not inquiry.claim.keep_domain:
        yield None if asked.noise else Untested("drawn.without_noise")
    elif not findings.failed:
        way = Fact("drawn.skewed") if skewed else Fact("drawn.paths_show") if inquiry.can.varies else None
        yield Untested("spine.rest")
        yield Finding(inquiry.solver.name, asked.claim, "inconclusive", asked.advice, way)
    yield from findings
    for each in examined:
        first, *others = each.runs
        yield each
        yield from first.blind_spots(others)
        yield from max(each.runs, key=lambda run: run.recorded.t[-1]).left_out


def _worst(runs: list[Examination]) -> list[Finding]:
    """Each claim once, on the run on which it did worst."""
    worst: dict[str, Finding] = {}
    for run in runs:
        for each in run.findings:
            if repr(each.claim) not in worst or each.verdict != "pass":
                at = Fact("drawn.at_step", dt=run.recorded.dt)
                worst[repr(each.claim)] = Finding(each.subject, each.claim, each.verdict, at, *each.evidence)
    return list(worst.values())


def _order_of_euler(equation: AnyEquation) -> float:
    additive = not equation.g.varies if isinstance(equation, Equation) else equation.kind == "additive"
    return 1.0 if additive else 0.5
