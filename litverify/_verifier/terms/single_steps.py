"""Single steps of a subject on a ladder of lengths, from the states that its paths visit."""

import math
from functools import cached_property

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.core.chart import Chart
from litverify._systems.vector import VectorEquation
from litverify._verifier.convergence.time_scale import paces, visited
from litverify._verifier.convergence.times import FEWEST_TICKS, check_step
from litverify._verifier.terms.local_error import Probe
from litverify._verifier.terms.nodes import Rule
from litverify._verifier.terms.points import Point, State, points_at
from litverify._verifier.terms.series import FEWEST, PER_OCTAVE, first_finite, ladder, on_ticks
from litverify._verifier.terms.subject import Subject

_FEWEST_RUNGS = FEWEST + 2 * PER_OCTAVE
"""Those of a fit, and the two octaves by which the steps of `multistep.Runs` are shorter."""


class Steps:
    """`rate` is a `pace`. With `only`, no other state is probed."""

    def __init__(self, subject: Subject, rate: float, only: State | None = None) -> None:
        self._only = only
        self.subject, self.rate, equation = subject, max(rate, min(1 / subject.T, 1)), subject.equation
        rungs = ladder(self._longest(subject.first / math.sqrt(self.rate)))
        check_step(rungs[_FEWEST_RUNGS] ** 2, subject.t0, subject.tick)
        self.s = on_ticks(rungs, subject.tick)
        self._x0 = np.array([subject.x0])
        # A coefficient such as cos(2πt) is known only to what it changes by in a tick.
        self._rounding = subject.tick * self.rate if equation.timed else 0.0
        self._runs: dict[tuple[State, Rule], Array] = {}
        if isinstance(equation, VectorEquation) and subject.local_rate:
            beside = self._x0[:0]
        elif isinstance(equation, VectorEquation):
            x = visited(equation, self._x0, subject.T)
            beside = x[[len(x) // 3, -1]]
        else:
            beside = equation.chart.x(equation.chart.u(self._x0) + np.array([0.7, -0.7]))
        self.central = self.points(np.concatenate([self._x0, beside]) if only is None else np.array([only]))
        """At x0, and at two states nearby in case a term vanishes there."""

    def points(self, x: Array) -> list[Point]:
        states = [tuple(state) for state in x.tolist()] if x.ndim > 1 else x.tolist()
        return [point for state in dict.fromkeys(states) for point in points_at(self.subject.probed, state)]

    def others(self, count: int) -> list[Point]:
        """Over the range that paths visit."""
        if self._only is not None or self.subject.local_rate:
            return []
        equation, x = self.subject.equation, visited(self.subject.equation, self._x0, self.subject.T)
        x = (
            _outermost(x, count)
            if isinstance(equation, VectorEquation)
            else _spread(equation.chart, x, count)
        )
        return self.points(x[paces(equation, x) < 100 * self.rate])

    def probes(self, points: list[Point], rule: Rule) -> list[Probe]:
        """Those from which steps give usable values."""
        found = []
        if new := [*dict.fromkeys(point.state for point in points if (point.state, rule) not in self._runs)]:
            runs = np.stack(
                [self.subject.step(np.array(new), s * s, rule.normals) for s in self.s.tolist()], 1
            )
            self._runs |= {(x, rule): own for x, own in zip(new, runs, strict=True)}
        for point in points:
            runs = point.of(self._runs[point.state, rule])
            if self.s.size - (first := first_finite(runs, 1e30 * (1 + abs(point.x)))) >= FEWEST:
                random = self.own_noise < math.inf
                s, unit = self.s[first:], self.subject.unit
                found.append(Probe(point, rule, s, runs[first:], random, self._rounding, unit))
        return found

    @cached_property
    def own_noise(self) -> float:
        """The power of s by which random numbers of its own move a step; infinite if it draws none."""
        x, normals = self._x0.repeat(2, axis=0), self.subject.rule(0.5, False).normals

        def scatter(s: float) -> float:
            runs = np.vstack([self.subject.step(x, s * s, normals) for _ in range(2)])
            return float(np.median(runs.std(axis=0), axis=0).max())

        long, short = scatter(self.s[PER_OCTAVE]), scatter(self.s[4 * PER_OCTAVE])
        return (
            round(math.log2(long / short) / 3) if long > 0 and short > 1e-15 * np.abs(x).max() else math.inf
        )

    def _longest(self, s: float) -> float:
        """√h for the longest step: s, unless the scheme has the right noise term only on much shorter ones."""
        x, normals, right = np.array([self.subject.x0]), self.subject.rule(0.5, False).normals, []
        kick = self.subject.kick(normals)
        kick = kick - kick.mean(axis=0)
        for root in [
            root for root in s * 0.25 ** np.arange(20) if kick.std() * root > 1e-12 * np.abs(x).max()
        ]:
            if root * root < FEWEST_TICKS * self.subject.tick:
                break
            moves = self.subject.step(x, root * root, normals)[0] - x
            with np.errstate(all="ignore"):
                right.append(abs(np.vdot(moves, kick) / np.vdot(kick, kick) / root - 1) < 0.1)
            if right[-2:] == [True, True]:
                return s if len(right) <= 3 else float(4 * root)
        return s


def _spread(chart: Chart, x: Array, count: int) -> Array:
    """To about four deviations from x[0], the start: half of them evenly in x, and half in the chart's coordinate."""
    u = chart.u(x)
    ends = u[0] + np.clip(1.5 * (np.array([u.min(), u.max()]) - u[0]), [-12, 1], [-1, 12])
    even = np.linspace(chart.x(ends)[0], chart.x(ends)[1], count // 2 + 2)[1:-1]
    return np.sort(np.append(even, chart.x(np.linspace(ends[0], ends[1], count - even.size))))


def _outermost(x: Array, count: int) -> Array:
    """Of a system's states, each the furthest from the start and from those before it."""
    scaled = x / (x.std(axis=0) + 1e-300)
    chosen, distances = [0], np.full(len(x), math.inf)
    for _ in range(count):
        distances = np.minimum(distances, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
        chosen.append(int(distances.argmax()))
    return x[chosen[1:]]
