"""Every check of some code on one equation."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from litverify._report.contents import Check, Section, Verdict, combined, passes
from litverify._systems.system import state_names
from litverify._verifier.convergence import figures
from litverify._verifier.convergence.time_scale import pace
from litverify._verifier.convergence.times import span_text
from litverify._verifier.convergence.verdict import Judged, grids, judge, retry
from litverify._verifier.replay.clock import Clock
from litverify._verifier.terms import chained, weak_order
from litverify._verifier.terms.causes import OWN_NOISE, causes
from litverify._verifier.terms.expansion import Expansion, span
from litverify._verifier.terms.figures import glossary, term_figures, why_hidden
from litverify._verifier.terms.local_error import Fault
from litverify._verifier.terms.series import ROUGH
from litverify._verifier.terms.single_steps import Steps
from litverify._verifier.terms.subject import Subject
from litverify._verifier.terms.weak_order import Weak
from litverify._verifier.verdicts import domain
from litverify._verifier.verdicts.claim import Claim

GRID = "Its steps are those of the grid"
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


@dataclass
class Trial:
    """A subject and its claim. `blur` is the error with which its normals are known."""

    subject: Subject
    claim: Claim
    clock: Clock
    blur: float = 0.0
    lawful: bool = True
    """Whether its noise is Brownian, so that its paths can be set beside exact ones."""
    earlier: Sequence[tuple[str, Verdict, str]] = ()
    """Findings about its noise on this equation."""
    terms_alone: bool = False
    _capped = False

    @cached_property
    def rate(self) -> float:
        subject = self.subject
        return max(pace(subject.equation, np.array([subject.x0]), subject.T), subject.stiffness())

    @cached_property
    def steps(self) -> Steps:
        """From runs of many steps, if each run is a call and such steps can stand for single ones."""
        subject = self.subject
        chains = subject.effort.chained and min(self.claim.order or 0, subject.highest) <= chained.HIGHEST
        if chains and not (self.clock.counts or subject.has_memory(0.02 / max(self.rate, 1 / subject.T))):
            return Steps(chained.Chained(subject), self.rate)
        return Steps(subject, self.rate)

    @property
    def draws(self) -> bool:
        """Whether it moves by increments that were not handed to it."""
        return self.steps.own_noise <= 1

    @cached_property
    def expansion(self) -> Expansion | None:
        if self.claim.order is None or self.clock.counts or self.draws:
            return None
        found = Expansion(self.steps, min(self.claim.order, self.subject.highest), self.blur)
        if found.faults and self.steps.subject is not self.subject:
            found = self._confirmed(found)
        return found if found.central else None

    def _confirmed(self, chain: Expansion) -> Expansion:
        """Its lowest faults, if the step's own integrals explain them. Else it may have memory, and steps go singly."""
        first = chain.faults[0]
        probe = next((probe for probe in chain.probes if probe.point is first.point), None)
        strays = (
            probe.faults(first.level, False, chain.rate, chain.sizes(first.point), self.blur) if probe else ()
        )
        if first.level and any(fault.word is None for fault in strays):
            return Expansion(Steps(self.subject, self.rate, first.point.state), chain.order, self.blur)
        chain.faults = [fault for fault in chain.faults if fault.level == first.level]
        return chain

    @property
    def faults(self) -> list[Fault]:
        return self.expansion.faults if self.expansion else []

    @property
    def _horizon(self) -> float:
        """The time over which its paths are measured."""
        return self.subject.T if self.claim.levels else grids(self.rate, self.subject.T)[0]

    @cached_property
    def judged(self) -> Judged | None:
        """More paths or steps are tried only if the caller chose neither, and single steps have not decided."""
        (order, _, levels, paths, *_), subject = self.claim, self.subject
        if order is None or self.draws or not self.lawful or self.terms_alone:
            return None
        decided = bool(self.faults or self.clock.slip) or (subject.system and order > subject.highest)
        rate = max(self.rate, self.expansion.own_rate() if self.expansion and not decided else 0)
        first = levels or grids(self.rate, subject.T)[1]
        first = [count // 2 for count in first] if subject.system and not levels else first

        def attempt(levels: list[int], paths: int) -> Judged:
            study = subject.measure(self._horizon, levels, paths, order)
            found = judge(study, order, rate)
            if found.verdict == "pass" or decided:
                return found
            coarse = judge(replace(study, precision=self._precision(max(levels))), order, rate)
            return coarse if coarse.verdict == "pass" else found

        def affords(paths: int) -> bool:
            return subject.affords(_CALLS_A_PATH * len(first) * paths)

        found = attempt(first, paths or subject.effort.paths)
        if decided:
            return found
        if levels or paths:
            return self._without_rare(found, rate)
        for budget in (subject.effort.budget // 4, subject.effort.budget):
            found = self._without_rare(retry(found, attempt, budget, affords), rate)
            if found.verdict != "inconclusive":
                break
        return found

    def _precision(self, steps: int) -> float:
        """The share of a path's size below which its error is that of its digits, its tolerance or our reading."""
        expansion = self.expansion
        rounding = 10**-expansion.digits * math.sqrt(steps) if expansion else 0.0
        stopping = expansion.jump / float(expansion.central[0].size[0]) * steps if expansion else 0.0
        return min(max(self.blur, rounding, stopping), _COARSEST)

    def _without_rare(self, found: Judged, rate: float) -> Judged:
        """If its terms are right, a few paths may be all that blurs its slope."""
        if found.verdict != "inconclusive" or not self.expansion or found.study.paths < 2 / _RARE:
            return found
        rest = judge(found.study.capped(_RARE), found.claimed, rate)
        self._capped = rest.verdict == "pass"
        return rest if self._capped else found

    @cached_property
    def weak(self) -> Weak:
        """At the central states or, if it is claimed, at all."""
        steps, memory = self.steps, self.expansion.memory if self.expansion else self._memory
        if memory or self.clock.counts or self.draws or not self.lawful or self.subject.system:
            return Weak()
        points = steps.central + (
            steps.others(self.subject.effort.states // 2) if self.claim.weak_order else []
        )
        probes = []
        if (
            steps.subject is not self.subject
        ):  # a run of steps shows the first error, but not that there is none
            spare = not self.terms_alone and self.subject.affords(_WEAK_CALLS * len(self.subject.words))
            if not (self.claim.weak_order or spare):
                return Weak()
            probes = steps.probes(points[1:], steps.subject.rule(1.5, False)) if self.claim.weak_order else []
            steps = Steps(self.subject, self.rate, self.subject.x0)
            points = steps.central
        rule = self.subject.weak_rule(float(steps.s[30]))
        singly = steps.probes(points, rule) if rule else []
        rough = singly and max(probe.digits for probe in singly[:3]) < ROUGH
        if rough and steps is self.steps and self.subject.normal(float(steps.s[30])):
            singly = steps.probes(steps.central, self.subject.rule(1.5, True)) + singly[len(steps.central) :]
        return weak_order.weak_order(singly + probes, steps.rate, self.blur)

    @property
    def _memory(self) -> bool | None:
        return self.subject.has_memory(0.02 / self.steps.rate)

    @cached_property
    def search(self) -> domain.Search:
        return domain.search(self.subject, self.rate)

    @property
    def verdict(self) -> Verdict:
        return combined(check.verdict for check in self.checks)

    @property
    def standing(self) -> int:
        return ("fail", "inconclusive", "pass").index(self.verdict)

    @cached_property
    def checks(self) -> list[Check]:
        return [Check(self.subject.equation.name, *found) for found in self._findings()]

    def _findings(self) -> Iterator[tuple[str, Verdict, str]]:
        yield from self.earlier
        if self.clock.slip:
            yield GRID, "fail", self.clock.slip
        if self.draws:
            cause = "It draws its own noise, so its paths cannot be set beside exact ones."
            yield "It takes the noise that it is handed", "inconclusive", f"{cause} {OWN_NOISE}"
            return
        if self.expansion:
            yield from self._terms(self.expansion)
        if self.judged:
            yield f"Paths converge with strong order {self.claim.order:g}", *self._slope(self.judged)
        if self.lawful and not self.subject.system and (claimed := self.claim.weak_order):
            verdict, detail = self.weak.verdict(claimed), f"The weak order is {self.weak.text}."
            cause = (
                self._no_weak if verdict == "inconclusive" else self.weak.cause if verdict == "fail" else ""
            )
            yield f"One step has the moments of weak order {claimed:g}", verdict, f"{detail} {cause}".strip()
        if self.claim.keep_domain:
            verdict = "inconclusive" if self.search.keeps is None else passes(self.search.keeps)
            yield "Steps keep the domain", verdict, self.search.detail

    def _terms(self, expansion: Expansion) -> Iterator[tuple[str, Verdict, str]]:
        faults = self.faults[:_MOST_FAULTS]
        texts = [*(fault.text for fault in faults), *glossary(faults), *causes(expansion)]
        states = expansion.states
        clean = f"No error shows at {len(states)} states{span(states)}."
        what = "Its steps, which depend on each other, have" if expansion.memory else "One step has"
        yield (
            f"{what} the Itô–Taylor terms of order {expansion.highest / 2:g}",
            passes(not texts),
            " ".join(texts) or clean,
        )
        if not texts and expansion.falls_short():
            why = "No wrong term explains it: look for a power of dt that is no multiple of ½, or a long taming scale."
            yield "One step's error falls fast enough", "inconclusive", f"{self.one_step_text} {why}"

    def _slope(self, judged: Judged) -> tuple[Verdict, str]:
        study, _, verdict, detail = judged
        if (self.faults or self.clock.slip) and verdict != "fail":
            measured = f"Fitted order: {figures.fitted(study.order, *study.interval)}."
            return "fail", f"{measured} The fault above decides, whatever these steps show."
        short = verdict == "fail" or (self.subject.system and verdict != "pass")
        if short and not self.faults and judged.claimed > self.subject.highest:
            return (
                "inconclusive",
                f"{detail} That may be for want of its further integrals: hand them in, with verify.",
            )
        return verdict, detail

    @property
    def _no_weak(self) -> str:
        """Why a claim of a weak order stays open."""
        if self.clock.counts or self._memory:
            return "Its steps depend on each other or on their number, so one step does not tell."
        return "Its steps have too few digits, or noise that is neither normal nor of a few values, to tell more."

    @property
    def untested(self) -> Iterator[str]:
        if self.draws:
            yield "its order and its terms"
            return
        if not self.lawful:
            yield "the order of its paths, as their noise is wrong"
        if self.claim.order is None:
            yield "its strong order"
        elif self.expansion is None:
            why = (
                "a step depends on the number of steps"
                if self.clock.counts
                else "single steps give no usable value"
            )
            yield f"its terms, as {why}, so a small error in one can escape"
        elif self.expansion.highest < 2 * self.claim.order and not self.faults:
            yield f"terms above order {self.expansion.highest / 2:g}"
        if self.subject.whole_path and self.subject.equation.timed:
            yield f"its terms at later times than {self.subject.t0:.10g}, except through its paths"
        if (
            self.judged
            and (precision := self.judged.study.precision)
            and self.judged.study.at_round_off.any()
        ):
            yield f"errors of its paths under {10 * precision:.0e} of their size, which its own precision may explain"
        if self.judged and self._capped:
            yield f"the worst {_RARE:.0%} of its paths, whose errors are too scattered to fit"
        if self.judged and self._horizon < self.subject.T:
            last = self.subject.t0 + self._horizon
            yield f"times after {last:.10g}, about 32 of the equation's time scales (give steps to reach T)"

    def orders(self) -> tuple[float, float]:
        return self.expansion.orders() if self.expansion else (math.nan, math.nan)

    @property
    def one_step_text(self) -> str:
        mean, square = (
            f"{order:z.2f}" if math.isfinite(order) else "not measurable" for order in self.orders()
        )
        needs = f"the claim needs {(self.claim.order or 0) + 1:g} and {(self.claim.order or 0) + 0.5:g}"
        return f"One-step orders: mean {mean}, mean square {square}; {needs}."

    def facts(self, search: domain.Search) -> list[str]:
        """Measurements that are no part of the verdict."""
        found = [self.one_step_text] if self.expansion and not self.expansion.memory else []
        if self.expansion and self.expansion.digits < ROUGH and self.steps.own_noise == math.inf:
            found.append(f"It works to about {int(self.expansion.digits)} digits.")
        if self.subject.system:
            return [*found, *self._reference()]
        if not self.claim.weak_order:
            found.append(f"Weak order: {self.weak.text}.")
        if not self.claim.keep_domain:
            word = {True: "kept", False: "not kept", None: "not known to be kept"}[search.keeps]
            found.append(f"The domain is {word} (no part of the verdict). {search.detail}")
        return found

    def _reference(self) -> Iterator[str]:
        if self.judged:
            own = self.judged.study.reference
            yield (
                f"The reference is {own.method} on {own.steps:,} steps of the same paths; its error is about "
                f"{own.error:.1e}. {self.subject.missing_area(self.judged.study)}"
            ).strip()

    @property
    def section(self) -> Section:
        equation = self.subject.equation
        x0 = ", ".join(f"{value:g}" for value in np.ravel(self.subject.x0))
        x0 = f"({x0})" if self.subject.system else x0
        times = span_text(self.subject.t0, self.subject.t0 + self.subject.T)
        text = [f"{equation}; x0 = {x0}, {times}.", *self.facts(self.search)]
        plots = list(term_figures(self.expansion, state_names(equation))) if self.expansion else []
        if not self.judged:
            return Section(equation.name, text, plots)
        claims = [(self.judged.study, self.claim.order)]
        hidden = why_hidden(self.faults[0]) if self.faults and self.judged.verdict != "fail" else ""
        plots.append(figures.errors_figure(claims, hidden))
        return Section(equation.name, text, plots, [figures.orders_table(claims)])
