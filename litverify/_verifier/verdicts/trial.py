"""The checks of some code on one equation, where its noise is known: its terms, its slope, its moments, its domain."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from litverify._base.errors import AssumptionError
from litverify._report.contents import Verdict, combined, passes
from litverify._solver.core.multi_indices import Word
from litverify._verifier.convergence.time_scale import pace
from litverify._verifier.convergence.verdict import Judged, grids, judge, retry
from litverify._verifier.findings import Fact, Finding, Findings, Untested
from litverify._verifier.terms import chained, weak_order
from litverify._verifier.terms.causes import causes
from litverify._verifier.terms.expansion import Expansion
from litverify._verifier.terms.local_error import Fault
from litverify._verifier.terms.series import ROUGH
from litverify._verifier.terms.single_steps import Steps
from litverify._verifier.terms.subject import Subject
from litverify._verifier.terms.weak_order import Weak
from litverify._verifier.verdicts import domain
from litverify._verifier.verdicts.spine import Case, Checklist, Final, run

GRID = Fact("clock.claim")
_RARE = 0.02
"""The share of paths that may be set aside: ten of the usual 500, and too few to hide a fault that most steps have."""
_MOST_FAULTS = 6
"""Those that are named. Later ones mostly follow from them."""
_COARSEST = 1e-5
"""No more of a path's size is put down to the code's precision: ten times this is a fine grid's error at order 1."""
_CALLS_A_PATH = 3
"""About those of a solver of one path, on each grid of a study: one to run it, and two to read its noise."""
_WEAK_CALLS = 1300
"""For each normal of a step: those for its weak order. Unless that is claimed, they must be spare."""
_HIDDEN = 0.5
"""If rounding could hide an error of this share in a term, it could hide a term that is missing."""
_SHORT = 0.02
"""The share of a time scale that a step takes when it is tried for memory or for rounding."""


@dataclass(frozen=True)
class Trial(Case):
    """Some code on one equation. `subject` runs it."""

    subject: Subject
    earlier: tuple[object, ...] = ()
    """What was found of its noise and its clock on this equation, before any step was tried."""
    terms_alone: bool = False
    """Whether its paths are left to the trials on other equations."""

    @property
    def name(self) -> str:
        return self.subject.equation.name


class Tried(NamedTuple):
    """A trial, with all that it found."""

    trial: Trial
    found: Findings

    @property
    def verdict(self) -> Verdict:
        verdicts = [finding.verdict for finding in self.found.all(Finding)]
        return combined([*verdicts, "inconclusive"] if self.found.first(Open) else verdicts)

    @property
    def items(self) -> list[object]:
        """What it adds to the findings on all the equations."""
        return [*self.found, self]

    @property
    def faults(self) -> list[Fault]:
        return _faults(self.found)


class Open(NamedTuple):
    """A part of the claim that single steps cannot decide, and that a solver's own paths may."""

    strong: bool
    """Whether that is its strong order, and not its weak one."""


TRIAL = Checklist[Trial]()


def tried(trial: Trial) -> Tried:
    """Run every check."""
    return Tried(*run(trial, TRIAL))


def rate_of(subject: Subject) -> float:
    """One over the time scale. It refuses if the paths have no reference."""
    rate = subject.local_rate or pace(subject.equation, np.array([subject.x0]), subject.T)
    return max(rate, subject.stiffness())


def short_step(subject: Subject) -> float:
    return _SHORT / max(rate_of(subject), 1 / subject.T)


def _faults(found: Findings) -> list[Fault]:
    expansion = found.first(Expansion)
    return expansion.faults if expansion else []


def _steps(found: Findings) -> Steps:
    return found.all(Steps)[0]


@TRIAL.add()
def _single_steps(trial: Trial, found: Findings) -> Iterator[object]:
    """Prepare its single steps: from runs of many, if each run is a call and such steps can stand for single ones."""
    subject = trial.subject
    yield from trial.earlier
    chains = subject.effort.chained and min(trial.claim.order or 0, subject.highest) <= chained.HIGHEST
    if chains and not (trial.can.counts_steps or subject.has_memory(short_step(subject))):
        subject = chained.Chained(subject)
    steps = Steps(subject, rate_of(trial.subject))
    yield steps
    if steps.own_noise <= 1:
        yield Finding(
            trial.name, Fact("drawn.handed"), "inconclusive", Fact("drawn.its_own"), Fact("drawn.use_solver")
        )
        yield Final("spine.rest")
        return
    if not trial.can.brownian:
        yield Untested("slope.wrong_noise")
    if trial.claim.order is None:
        yield Untested("slope.not_claimed")
    elif trial.can.counts_steps:
        yield Untested("terms.counts")


@TRIAL.add(needs=lambda can: not can.counts_steps)
def _terms(trial: Trial, found: Findings) -> Iterator[object]:
    """Each coefficient of a step, beside that of the Itô–Taylor expansion."""
    order, subject = trial.claim.order, trial.subject
    if order is None:
        return
    expansion = _expanded(trial, _steps(found), min(order, subject.highest))
    if not expansion.central:
        yield Untested("terms.unusable")
        return
    yield expansion
    highest = expansion.highest / 2
    claim = (
        Fact("terms.of_steps", order=highest) if expansion.memory else Fact("terms.of_step", order=highest)
    )
    if expansion.faults:
        yield Finding(trial.name, claim, "fail", *_diagnosis(expansion, subject))
    elif subject.unit and (hidden := [word for word, share in expansion.blind() if share > _HIDDEN]):
        yield from _hidden_by_rounding(trial, claim, hidden)
    else:
        yield Finding(
            trial.name,
            claim,
            "pass",
            Fact("terms.right", count=len(expansion.states), states=expansion.states),
        )
        if expansion.falls_short():
            yield Finding(
                trial.name,
                Fact("terms.falls"),
                "inconclusive",
                one_step(expansion, order),
                Fact("terms.no_term"),
            )
    if highest < order and not expansion.faults:
        yield Untested("terms.above", order=highest)


def _expanded(trial: Trial, steps: Steps, order: float) -> Expansion:
    """In a run of steps, faults count if the step's own integrals explain them. Else it may have memory."""
    expansion = Expansion(steps, order, trial.can.blur)
    if not expansion.faults or steps.subject is trial.subject:
        return expansion
    first = expansion.faults[0]
    for probe in expansion.probes:
        if first.level and probe.point is first.point:
            strays = probe.faults(
                first.level, False, steps.rate, expansion.sizes(first.point), trial.can.blur
            )
            if any(fault.word is None for fault in strays):
                return Expansion(Steps(trial.subject, steps.rate, first.point.state), order, trial.can.blur)
            break
    return expansion.lowest()


def _diagnosis(expansion: Expansion, subject: Subject) -> Iterator[Fact]:
    """The wrong terms, and the slips that would give them."""
    steps, faults, fitting = expansion.steps, expansion.faults[:_MOST_FAULTS], causes(expansion, subject)
    if fitting and fitting[0].numbers["cause"].kind == "causes.square_alone":
        faults = [fault for fault in faults if fault.word != (0,)] or faults
    yield from (fault.fact for fault in faults)
    if words := [(fault.word, fault.point.noises) for fault in faults if fault.word]:
        yield Fact("terms.glossary", words=words)
    if steps.subject.equation.timed:
        yield Fact("terms.at_time", t=steps.subject.probed.span[0])
    yield from fitting
    if steps.own_noise <= 2 * expansion.order:
        yield Fact("drawn.some", power=steps.own_noise / 2)
        yield Fact("drawn.use_solver")


def _hidden_by_rounding(trial: Trial, claim: Fact, words: list[Word]) -> Iterator[object]:
    """Single steps are short. The steps of a solver's own paths can be longer, and there are far more of them."""
    yield Open(strong=True)
    if not trial.claim.by_paths:
        yield Finding(
            trial.name, claim, "inconclusive", Fact("terms.hidden", unit=trial.subject.unit, word=words[0])
        )


def one_step(expansion: Expansion, order: float) -> Fact:
    """The orders of one step's error, beside those that the claim needs."""
    mean, square = expansion.orders()
    return Fact("terms.orders", mean=mean, square=square, mean_needs=order + 1, square_needs=order + 0.5)


@TRIAL.add(needs=lambda can: can.brownian)
def _slope(trial: Trial, found: Findings) -> Iterator[object]:
    """The error of whole paths on finer and finer grids."""
    order, subject = trial.claim.order, trial.subject
    if subject.whole_path and subject.equation.timed:
        yield Untested("terms.later", t0=subject.t0)
    if order is None or trial.terms_alone or found.all(Open):
        return
    wrong = bool(_faults(found)) or any(each.claim == GRID for each in found.all(Finding))
    try:
        judged, capped = _Study(
            trial, order, found, decided=wrong or (subject.system and order > subject.highest)
        ).settle()
    except AssumptionError:
        if wrong:  # single steps need no reference
            return
        raise
    yield judged
    study, _, verdict, evidence = judged
    if wrong and verdict != "fail":
        verdict, evidence = "fail", [Fact("slope.overruled", fit=study.fit())]
    elif (
        not wrong
        and order > subject.highest
        and (verdict == "fail" or (subject.system and verdict != "pass"))
    ):
        verdict, evidence = "inconclusive", [*evidence, Fact("slope.further_integrals")]
    yield Finding(trial.name, Fact("slope.claim", order=order), verdict, *evidence)
    if study.precision and study.at_round_off.any():
        yield Untested("slope.precision", share=10 * study.precision)
    if capped:
        yield Untested("slope.capped", share=_RARE)
    if study.T < subject.T * (1 - 1e-3):  # it is also cut to whole ticks, by far less
        yield Untested("slope.horizon", last=subject.t0 + study.T)


class _Study:
    """The grids and paths on which a slope is measured. If the verdict is `decided` already, the first will do."""

    def __init__(self, trial: Trial, order: float, found: Findings, decided: bool) -> None:
        self.trial, self.order, self.decided = trial, order, decided
        self.expansion = found.first(Expansion)
        self.rate = rate_of(trial.subject)
        self.horizon, self.levels = grids(self.rate, trial.subject.T)
        if trial.claim.levels:
            self.horizon, self.levels = trial.subject.T, trial.claim.levels
        elif trial.subject.system:
            self.levels = [count // 2 for count in self.levels]
        if self.expansion and not decided:
            self.rate = max(self.rate, self.expansion.own_rate())

    def settle(self) -> tuple[Judged, bool]:
        """The verdict, and whether rare paths were set aside. More are tried only if the caller chose no sizes."""
        claim, subject = self.trial.claim, self.trial.subject
        found, capped = self._attempt(self.levels, claim.paths or subject.effort.paths), False
        if self.decided:
            return found, False
        if claim.levels or claim.paths:
            return self._without_rare(found)
        for budget in (subject.effort.budget // 4, subject.effort.budget):
            found, capped = self._without_rare(retry(found, self._attempt, budget, self._affords))
            if found.verdict != "inconclusive":
                break
        return found, capped

    def _attempt(self, levels: list[int], paths: int) -> Judged:
        study = self.trial.subject.measure(self.horizon, levels, paths, self.order)
        found = judge(study, self.order, self.rate)
        if found.verdict == "pass" or self.decided:
            return found
        precision = self._precision(max(levels), float(study.gaps.size.mean()))
        coarse = judge(replace(study, precision=precision), self.order, self.rate)
        return coarse if coarse.verdict == "pass" else found

    def _affords(self, paths: int) -> bool:
        return self.trial.subject.affords(_CALLS_A_PATH * len(self.levels) * paths)

    def _precision(self, steps: int, size: float) -> float:
        """The share of a path's `size` below which its error is that of its digits, its tolerance or our reading."""
        expansion = self.expansion
        rounding = 10**-expansion.digits * math.sqrt(steps) if expansion else 0.0
        stopping = expansion.jump / float(expansion.central[0].size[0]) * steps if expansion else 0.0
        # Rounding to decimals is known for a fact. Each step adds a twelfth of the unit's square to the variance.
        decimals = self.trial.subject.unit * math.sqrt(steps / 12) / size
        return max(min(max(self.trial.can.blur, rounding, stopping), _COARSEST), decimals)

    def _without_rare(self, found: Judged) -> tuple[Judged, bool]:
        """If its terms are right, a few paths may be all that blurs its slope."""
        if found.verdict == "inconclusive" and self.expansion and found.study.paths >= 2 / _RARE:
            rest = judge(found.study.capped(_RARE), found.claimed, self.rate)
            if rest.verdict == "pass":
                return rest, True
        return found, False


@TRIAL.add(needs=lambda can: can.brownian)
def _moments(trial: Trial, found: Findings) -> Iterator[object]:
    """The weak order of a scalar step. It is measured even where it is not claimed, if that is cheap."""
    subject, claimed = trial.subject, trial.claim.weak_order
    if subject.system or (subject.local_rate and not claimed):
        return
    expansion = found.first(Expansion)
    memory = trial.can.counts_steps or (
        expansion.memory if expansion else subject.has_memory(short_step(subject))
    )
    weak = Weak() if memory else _weak(trial, found)
    yield weak
    if not claimed:
        return
    verdict, why = weak.verdict(claimed), weak.cause
    if verdict == "inconclusive":
        if claimed <= 1 and trial.claim.by_paths and not trial.claim.keep_domain:
            yield Open(strong=False)
            return
        why = Fact("weak.memory") if memory else Fact("weak.digits")
    measured = Fact("weak.measured", order=weak.fact)
    yield Finding(
        trial.name, Fact("weak.claim", order=claimed), verdict, measured, None if verdict == "pass" else why
    )


def _weak(trial: Trial, found: Findings) -> Weak:
    """At the central states or, if it is claimed, at all."""
    subject, claimed, steps = trial.subject, trial.claim.weak_order, _steps(found)
    is_chained = steps.subject is not subject
    # In runs of steps, the states at which its terms were tested cost no more calls.
    count = subject.effort.states if is_chained and trial.claim.order else subject.effort.states // 2
    points = steps.central + (steps.others(count) if claimed else [])
    in_runs = []
    if is_chained:
        # A run shows the first wrong moment, which settles order 1. A higher one needs a call for each step.
        in_runs = steps.probes(points, steps.subject.rule(1.5, False)) if claimed else []
        is_dear = trial.terms_alone or found.failed or (subject.effort.shared and bool(trial.claim.order))
        if (claimed or 0) <= 1 and (is_dear or not subject.affords(_WEAK_CALLS * len(subject.words))):
            return weak_order.weak_order(in_runs, steps.rate, trial.can.blur)
        steps = Steps(subject, steps.rate, subject.x0)
        points = steps.central
    short = float(steps.s[30])
    rule = subject.weak_rule(short)
    singly = steps.probes(points, rule) if rule else []
    rough = singly and max(probe.digits for probe in singly[:3]) < ROUGH
    if rough and not is_chained and subject.normal(short):
        singly = steps.probes(steps.central, subject.rule(1.5, True)) + singly[len(steps.central) :]
    return weak_order.weak_order(singly + in_runs, steps.rate, trial.can.blur)


@TRIAL.add()
def _domain(trial: Trial, found: Findings) -> Iterator[object]:
    """A search for one step that leaves the domain. It is part of the verdict only if that was asked for."""
    if trial.subject.local_rate:
        return
    search = domain.search(trial.subject, rate_of(trial.subject))
    yield search
    if trial.claim.keep_domain:
        verdict = "inconclusive" if search.keeps is None else passes(search.keeps)
        yield Finding(trial.name, Fact("domain.claim"), verdict, search.fact)
