"""What short steps show about a scheme: its wrong terms and its one-step orders. `local_error` has the method."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from litverify._base.inputs import Array
from litverify._convergence.verdict import paces
from litverify._noise.multi_indices import Word, weight
from litverify._runs.pilot import survey
from litverify._verify import multistep
from litverify._verify.local_error import LEVELS, Fault, Point, Probe, Sizes, point_at
from litverify._verify.nodes import Rule
from litverify._verify.series import FEWEST, PER_OCTAVE, ROUGH, first_finite, ladder, slopes
from litverify._verify.subject import Subject

_TOP = 6
"""The highest weight whose coefficients float64 can tell apart: that of order 3."""
_FIRST = 0.3
"""√h for the longest step, on a time scale of 1."""


class Steps:
    """Single steps of a subject on a ladder, from the states that its paths visit. `rate` is a `pace`."""

    def __init__(self, subject: Subject, rate: float) -> None:
        self.subject, self.rate = subject, max(rate, min(1 / subject.T, 1))
        self.s = ladder(self._longest(_FIRST / math.sqrt(self.rate)))
        self._runs: dict[tuple[float, Rule], Array] = {}
        chart = subject.equation.chart
        beside = chart.x(chart.u(np.array([subject.x0])) + np.array([0.7, -0.7]))
        self.central = self.points([subject.x0, *beside.tolist()])
        """At x0, and on each side in case a term vanishes there."""

    def points(self, states: list[float]) -> list[Point]:
        return [point for x in states if (point := point_at(self.subject.probed, x))]

    def others(self, count: int) -> list[Point]:
        """Over the range that paths visit, widened from the pilot's to about four deviations."""
        equation, x0 = self.subject.equation, np.array([self.subject.x0])
        chart = equation.chart
        u, start = chart.u(survey(equation, x0, self.subject.T).x), chart.u(x0)[0]
        ends = start + np.clip(1.5 * (np.array([u.min(), u.max()]) - start), [-12, 1], [-1, 12])
        even = np.linspace(chart.x(ends)[0], chart.x(ends)[1], count // 2 + 2)[1:-1]
        x = np.sort(np.append(even, chart.x(np.linspace(ends[0], ends[1], count - even.size))))
        return self.points(x[paces(equation, x) < 100 * self.rate].tolist())

    def probes(self, points: list[Point], rule: Rule) -> list[Probe]:
        """Those from which steps give usable values."""
        found = []
        if new := [point.x for point in points if (point.x, rule) not in self._runs]:
            runs = np.stack(
                [self.subject.step(np.array(new), s * s, rule.normals) for s in self.s.tolist()], 1
            )
            self._runs |= {(x, rule): own for x, own in zip(new, runs, strict=True)}
        for point in points:
            runs = self._runs[point.x, rule]
            if self.s.size - (first := first_finite(runs, 1e30 * (1 + abs(point.x)))) >= FEWEST:
                found.append(Probe(point, rule, self.s[first:], runs[first:], self.own_noise < math.inf))
        return found

    @cached_property
    def own_noise(self) -> float:
        """The power of s by which random numbers of its own move a step; infinite if it draws none."""
        x, normals = np.full(2, self.subject.x0), self.subject.rule(0.5, False).normals

        def scatter(s: float) -> float:
            runs = np.vstack([self.subject.step(x, s * s, normals) for _ in range(2)])
            return float(np.median(runs.std(axis=0)))

        long, short = scatter(self.s[PER_OCTAVE]), scatter(self.s[4 * PER_OCTAVE])
        return round(math.log2(long / short) / 3) if long > 0 and short > 1e-15 * abs(x[0]) else math.inf

    def _longest(self, s: float) -> float:
        """√h for the longest step: s, unless the scheme has the right noise term only on much shorter ones."""
        x, normals, right = np.array([self.subject.x0]), self.subject.rule(0.5, False).normals, []
        noise, dB = (
            float(self.subject.probed.g(x, self.subject.probed.span[0])[0]),
            normals[1,] - normals[1,].mean(),
        )
        for root in [root for root in s * 0.25 ** np.arange(20) if abs(noise) * root > 1e-12 * abs(x[0])]:
            moves = self.subject.step(x, root * root, normals)[0] - x
            with np.errstate(all="ignore"):
                right.append(abs(moves @ dB / (dB @ dB) / (noise * root) - 1) < 0.1)
            if right[-2:] == [True, True]:
                return s if len(right) <= 3 else float(4 * root)
        return s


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
            nearest = [0.0] if points and points[0].x < 0 < points[-1].x else []
            sharp = steps.probes(steps.central + steps.points(nearest), subject.rule(order, True))
            self.probes = sharp + self.probes[len(self.central) :]
        self.memory = subject.has_memory(0.02 / self.rate)
        self.walks: list[multistep.Walks] = []
        self.faults = self._faults() if self.central else []
        """What keeps the scheme from its order, lowest weight first."""

    @cached_property
    def sizes(self) -> Sizes:
        return Sizes.of([probe.point for probe in self.central], self.rate)

    def _faults(self) -> list[Fault]:
        """A solver's first step may be worse than the others by half an order, so longer runs have the last word."""
        single = self._single()
        if self.memory is False:
            return single
        if single and single[0].level < self.top:
            prefix = "In its first step: " if self.memory else ""
            return [fault._replace(text=prefix + fault.text) for fault in single if self._sure(fault)]
        where = single[0].x if single else self.central[0].point.x
        later = self._later([probe.point for probe in self.probes if probe.point.x == where][:1])
        if single and not self.memory:
            seen = self.walks[0].seen.get(single[0].word or (), math.inf)
            self.memory = None if later or not seen < abs(single[0].found - single[0].expected) / 2 else True
            if not self.memory:
                return single
        if later or not self.memory:
            return later
        points = sorted((probe.point for probe in self.probes), key=lambda point: point.x)
        return self._later([points[k] for k in np.linspace(0, len(points) - 1, 4).round().astype(int)])

    def _sure(self, fault: Fault) -> bool:
        return not self.memory or fault.level < self.top

    def _later(self, points: list[Point]) -> list[Fault]:
        for point in points:
            self.walks.append(multistep.Walks(self.steps.subject, point, self.steps.s, self.order))
            if found := self.walks[-1].faults(self.rate, self.sizes, self.blur):
                return found
        return []

    def _single(self) -> list[Fault]:
        found, rule = dict[Word | None, Fault](), self.steps.subject.tails()
        tails = self.steps.probes(self.steps.central[:2], rule) if rule else []
        for k in range(self.top + 2):
            far = (probe.tail_fault(k, self.rate, self.sizes) for probe in tails if 0 < k <= min(self.top, 3))
            if not found and (fault := next(filter(None, far), None)):
                return [fault]
            own = [
                f for p in self.probes for f in p.faults(k, k > self.top, self.rate, self.sizes, self.blur)
            ]
            for fault in own:
                if fault.word not in found and (fault.word is not None or not found):
                    found[fault.word] = self._placed(
                        fault, [other.x for other in own if other.word == fault.word]
                    )
        return list(found.values())

    def _placed(self, fault: Fault, states: list[float]) -> Fault:
        """With the range of an error that the start does not show."""
        if self.central[0].point.x in states or 2 * len(states) > len(self.probes):
            return fault
        place = f"It shows at {len(states)} of {len(self.probes)} states, from {min(states):.3g} to {max(states):.3g}."
        return fault._replace(text=f"{fault.text} {place}")

    @cached_property
    def _curves(self) -> tuple[dict[float, float], dict[float, float]]:
        """`slopes` of the mean error and of the root-mean-square error."""
        if not self.central or self.memory:
            return {}, {}
        rungs, rule = min(probe.s.size for probe in self.central), self.central[0].rule
        errors = np.array([probe.errors[-rungs:] for probe in self.central])
        noise, means = (
            np.max([probe.noise[-rungs:] for probe in self.central], axis=0),
            rule.means(self.top + 2),
        )
        mean = np.linalg.norm(errors @ means, axis=0)
        doubt = np.linalg.norm(rule.unexplained(self.top + 2, errors), axis=0)
        noise = noise + self.blur * self.steps.s[-rungs:] * self.sizes.own[1,]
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
        return _FIRST**2 / min(steps)

    def blind(self) -> Iterator[tuple[Word, float]]:
        """Each word in which an error of 1% could escape, with the least that could not."""
        top = min(self.top, multistep.TOP - 1) if self.memory else self.top
        for word in (word for k in range(1, top + 2) for word in LEVELS[k] if k <= top or 1 not in word):
            if self.memory:
                least = min((walks.seen.get(word, math.inf) for walks in self.walks), default=math.inf)
            else:
                least = min(p.errors_of(weight(word), weight(word) > top)[word][1] for p in self.probes)
            if (share := least / self.sizes.kind[word] + 8 * self.blur) > 0.01:
                yield word, share

    def mixed_up(self) -> int:
        """+1 if the drift is off by gg'/2, −1 if by −gg'/2, and else 0."""
        fault = next((fault for fault in self.faults if fault.word == (0,)), None)
        if fault is None:
            return 0
        points = {probe.point.x: probe for probe in self.probes}
        errors = {fault.x: fault.found - fault.expected}
        if not self.memory:
            errors |= {probe.point.x: probe.errors_of(2, True)[0,][0] for probe in self.central}
        slack = 0.02 * self.sizes.own[1, 1]
        for sign in (1, -1):
            if all(
                abs(error - sign * points[x].point.exact[1, 1] / 2) <= slack
                for x, error in errors.items()
                if x in points
            ):
                return sign
        return 0
