"""What short steps show about a scheme: its wrong terms and its one-step orders. `local_error` has the method."""

import copy
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from litverify._solver.core.multi_indices import Word, weight
from litverify._verifier.findings import Fact
from litverify._verifier.terms import multistep
from litverify._verifier.terms.local_error import Fault, share_tolerance
from litverify._verifier.terms.points import Point, Sizes, State
from litverify._verifier.terms.series import PER_OCTAVE, ROUGH, SURE, slopes
from litverify._verifier.terms.single_steps import Steps

_TOP = 6
"""The highest weight whose coefficients float64 can tell apart: that of order 3."""


class Expansion:
    """The terms of a scheme that claims this order. `blur` is the error with which its normals are known."""

    def __init__(self, steps: Steps, order: float, blur: float = 0.0) -> None:
        self.steps, self.order, self.blur, self.rate = steps, order, blur, steps.rate
        subject, self.top = steps.subject, min(round(2 * order), _TOP)
        self.central = steps.probes(steps.central, subject.rule(order, False))
        self.digits = max((probe.digits for probe in self.central), default=16)
        self.rough = self.digits < ROUGH or steps.own_noise < math.inf
        points = steps.others(subject.effort.states)
        self.probes = self.central + steps.probes(points, subject.rule(order, False))
        if self.rough:  # floats are finest near zero
            nearest = [0.0] if points and not subject.system and points[0].x < 0 < points[-1].x else []
            sharp = steps.probes(steps.central + steps.points(np.array(nearest)), subject.rule(order, True))
            self.probes = sharp + self.probes[len(self.central) :]
        self.jump = share_tolerance(self.probes)
        """The typical size of the jumps that a tolerance leaves in its steps, or 0."""
        self.memory = subject.has_memory(0.02 / self.rate)
        self.walks: list[multistep.Walks] = []
        single = self._single() if self.central else []
        self.faults = self._faults(single) if self.central else []
        """What keeps the scheme from its order, lowest weight first."""
        self.singly = self.faults == single
        """Whether single steps show them, and not longer runs alone."""

    @cached_property
    def _sizes(self) -> dict[int | None, Sizes]:
        points = self.steps.central
        return {
            c: Sizes.of([p for p in points if p.component == c], self.rate)
            for c in {p.component for p in points}
        }

    def sizes(self, point: Point) -> Sizes:
        """Those of its component."""
        return self._sizes[point.component]

    @property
    def states(self) -> list[State]:
        """Those that were probed, or walked from if it has memory."""
        tried = [each.point for each in (self.walks if self.memory and self.walks else self.probes)]
        return sorted({point.state for point in tried})

    @property
    def highest(self) -> int:
        """The weight up to which terms are analysed."""
        return min(self.top, multistep.highest_weight(self.steps.subject)) if self.memory else self.top

    def _faults(self, single: list[Fault]) -> list[Fault]:
        """A solver's first step may be worse than the others by half an order, so longer runs have the last word."""
        if self.memory is False or (self.steps.subject.system and not (self.memory or single)):
            return single
        if single and single[0].level < self.top:
            return self._located([fault for fault in single if not self.memory or fault.level < self.top])
        later = self._later([(single[0] if single else self.central[0]).point.state])
        if single and not self.memory:
            own = next(walks for walks in self.walks if walks.point.component == single[0].point.component)
            seen = own.seen.get(single[0].word or (), math.inf)
            self.memory = None if later or not seen < abs(single[0].found - single[0].expected) / 2 else True
            if not self.memory:
                return single
        if later or not self.memory:
            return later
        states = sorted({probe.point.state for probe in self.probes})
        count = 2 if self.steps.subject.system else 4
        return self._later([states[k] for k in np.linspace(0, len(states) - 1, count).round().astype(int)])

    def _located(self, single: list[Fault]) -> list[Fault]:
        """A run of one step is a loop's first step and its last. Longer runs show whether the others are right."""
        if self.memory:
            return [
                fault._replace(fact=Fact("terms.first_step", fault=fault.fact), step=1) for fault in single
            ]
        later = self._later([single[0].point.state])
        if not (later and (step := later[0].step)):
            return single
        return [
            fault._replace(
                fact=Fact("terms.in_step", fault=fault.fact, step=step, steps=multistep.STEPS), step=step
            )
            for fault in single
        ]

    def _later(self, states: list[State]) -> list[Fault]:
        subject = self.steps.subject
        for state in states:
            runs, top = (
                multistep.Runs(subject, state, self.steps.s),
                min(self.top, multistep.highest_weight(subject)),
            )
            walks = [multistep.Walks(runs, point, top) for point in self.steps.points(np.array([state]))]
            self.walks += walks
            faults = [f for each in walks for f in each.faults(self.rate, self.sizes(each.point), self.blur)]
            if faults:
                return sorted(
                    {fault.word: fault for fault in faults[::-1]}.values(),
                    key=lambda f: (f.level, f.word or ()),
                )
        return []

    def _single(self) -> list[Fault]:
        found, rule = dict[Word | None, Fault](), self.steps.subject.tails()
        tails = self.steps.probes(self.steps.central[: 2 * len(self._sizes)], rule) if rule else []
        for probe in tails:
            probe.allow(self.jump)
        for k in range(self.top + 2):
            far = (
                probe.tail_fault(k, self.rate, self.sizes(probe.point))
                for probe in tails
                if 0 < k <= min(self.top, 3)
            )
            if not found and (fault := next(filter(None, far), None)):
                return [fault]
            own = [
                f
                for p in self.probes
                for f in p.faults(k, k > self.top, self.rate, self.sizes(p.point), self.blur)
            ]
            for fault in own:
                if fault.word not in found and (fault.word is not None or not found):
                    found[fault.word] = self._placed(
                        fault, {other.point.state for other in own if other.word == fault.word}
                    )
        return list(found.values())

    def _placed(self, fault: Fault, states: set[State]) -> Fault:
        """With the range of an error that the start does not show."""
        count = len({probe.point.state for probe in self.probes})
        if self.central[0].point.state in states or 2 * len(states) > count:
            return fault
        return fault._replace(
            fact=Fact("terms.at_some", fault=fault.fact, some=len(states), count=count, states=sorted(states))
        )

    def lowest(self) -> "Expansion":
        """With the faults of the lowest weight alone."""
        twin = copy.copy(self)
        twin.faults = [fault for fault in self.faults if fault.level == self.faults[0].level]
        return twin

    def measured(self) -> dict[State, list[dict[Word, tuple[float, float, float]]]]:
        """For each state and component: each coefficient as found, as it should be, and the least error that counts.

        They go up to the weight of the first fault, as that one may spoil the measure of the later ones.
        """
        first = self.faults[0]
        if self.memory or not self.singly:
            # Runs give the wrong ones alone. Any other that they analyse is right, to a hundredth or so.
            point, sizes = first.point, self.sizes(first.point)
            words = [word for k in range(1, min(first.level, self.highest) + 1) for word in point.words(k)]
            own = {word: (point.exact[word], point.exact[word], sizes.own[word] / 100) for word in words}
            own |= {
                f.word: (f.found, f.expected, f.least) for f in self.faults if f.word and f.point is point
            }
            return {point.state: [own]}
        rows: dict[State, dict[int | None, dict[Word, tuple[float, float, float]]]] = {}
        for probe in self.probes:
            point, sizes = probe.point, self.sizes(probe.point)
            row = rows.setdefault(point.state, {}).setdefault(point.component, {})
            for k in range(1, first.level + 1):
                slack = SURE * self.blur * sizes.scale(point, k, self.rate)
                # Order ½ needs no I_(1,1), but whether the code has it tells one slip from another.
                for word, (error, least) in probe.errors_of(k, k > max(self.top, 2)).items():
                    if word:
                        allowed = least + sizes.tolerance(word, point) + slack
                        row.setdefault(word, (point.exact[word] + error, point.exact[word], allowed))
        return {state: list(components.values()) for state, components in rows.items()}

    @cached_property
    def _curves(self) -> tuple[dict[float, float], dict[float, float]]:
        """`slopes` of the mean error and of the root-mean-square error."""
        if not self.central or self.memory:
            return {}, {}
        rungs, rule = min(probe.s.size for probe in self.central), self.central[0].rule
        errors = np.array([probe.errors[-rungs:] for probe in self.central])
        noise, means = (
            np.max([(probe.noise + probe.bias)[-rungs:] for probe in self.central], axis=0),
            rule.means(self.top + 2),
        )
        mean = np.linalg.norm(errors @ means, axis=0)
        doubt = np.linalg.norm(rule.unexplained(self.top + 2, errors), axis=0)
        noise = noise + self.blur * self.steps.s[-rungs:] * max(probe.point.noise for probe in self.central)
        return (
            slopes(self.steps.s[-rungs:], mean, noise * np.abs(means).sum() + doubt),
            slopes(self.steps.s[-rungs:], np.linalg.norm(rule.rms(errors), axis=0), 3 * noise),
        )

    def orders(self) -> tuple[float, float]:
        """The orders of the mean error and of the root-mean-square error. Infinite where none shows."""
        hidden = not self.central or self.memory or self.rough or self.central[0].rule.scattered
        mean, square = ([math.nan if hidden else math.inf, *curve.values()][-1] for curve in self._curves)
        return mean, square

    def falls_short(self) -> bool:
        """Whether a one-step order is too low on all but the longest steps, as when the error is no power of √h."""
        tails = [list(curve.values())[2 * PER_OCTAVE :] for curve in self._curves]
        needs = self.order + 0.9, self.order + 0.4
        return any(
            len(tail) > PER_OCTAVE and max(tail) < need for tail, need in zip(tails, needs, strict=True)
        )

    def own_rate(self) -> float:
        """The pace, raised as far as the steps must shrink before they show the order, as for a tamed scheme."""
        pairs = zip(self._curves, (self.order + 0.75, self.order + 0.25), strict=True)
        steps = [max((h for h in curve if curve[h] > need), default=math.inf) for curve, need in pairs]
        return self.steps.subject.first**2 / min(steps)

    def blind(self) -> Iterator[tuple[Word, float]]:
        """Each word in which an error of 1% could escape, with the least that could not."""
        top, words = self.highest, self.central[0].point.words
        for word in (word for k in range(1, top + 2) for word in words(k) if k <= top or not any(word)):
            if self.memory:
                seen = [(walks.seen.get(word, math.inf), walks.point) for walks in self.walks]
            else:
                seen = [
                    (p.errors_of(weight(word), weight(word) > top)[word][1], p.point) for p in self.probes
                ]
            share = min((least / self.sizes(point).kind[word] for least, point in seen), default=math.inf)
            if share + 8 * self.blur > 0.01:
                yield word, share + 8 * self.blur
