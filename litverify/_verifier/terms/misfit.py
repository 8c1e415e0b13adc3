"""All that keeps short steps from a claimed order, as one vector that is smooth in the code's own numbers.

A verdict weighs each error against its uncertainty, which takes hundreds of calls. A search for a repair needs only to
know whether an edit removes the errors, for thousands of edits. So the series in s = √h of `local_error` and of
`weak_order` are here solved on a few rungs. Steps are in units of the noise, and s in those of the time scale.
"""

import math
from functools import lru_cache

import numpy as np

from litverify._base.inputs import Array
from litverify._verifier.terms.nodes import Rule
from litverify._verifier.terms.points import Point, State, points_at
from litverify._verifier.terms.series import EPS, on_ticks
from litverify._verifier.terms.subject import Subject

_LONGEST, _RATIO = 0.2, 1.6
"""The first rung, as a share of the subject's longest, and the ratio of two rungs. They leave the highest coefficient
an error of about 1e-4, half from the powers that are left out and half from rounding."""
_SPARE = 2
"""Powers that are solved for beyond those that must vanish."""


class Misfit:
    """Of steps from these states, for a strong order or a weak one or both."""

    def __init__(
        self, subject: Subject, states: list[State], rate: float, order: float | None, weak: float | None
    ) -> None:
        self.order, self.weak, self._root = order, weak, math.sqrt(rate)
        self.points = [point for state in states for point in points_at(subject.probed, state)]
        self.states = list(dict.fromkeys(point.state for point in self.points))
        self.top = round(2 * max(order or 0, weak or 0)) + 1
        self.rungs = _LONGEST * subject.first * _RATIO ** -np.arange(self.top + _SPARE)
        self._tick = subject.tick
        self._moments = [point.moments(self.top, self.top // 2 + 1) if weak else [] for point in self.points]
        self._exact = lru_cache(maxsize=4)(self._exact_terms)
        self._units = [self._unit(point) for point in self.points]

    def _unit(self, point: Point) -> float:
        own = [other for other in self.points if other.component == point.component]
        return max(other.noise / self._root + abs(other.exact[0,]) / self._root**2 for other in own) or 1.0

    def h(self, s: float) -> float:
        """The step on a rung."""
        return float(on_ticks(np.array([s / self._root]), self._tick)[0] ** 2)

    def coefficients(self, subject: Subject, rule: Rule) -> Array:
        """Shaped (powers, errors), from the first power of s. One that need not vanish is given as 0."""
        s = np.sqrt([self.h(each) for each in self.rungs]) * self._root
        values, tops = zip(*(self._errors(subject, rule, each) for each in self.rungs), strict=True)
        powers = np.arange(1, s.size + 1)
        found = np.linalg.solve((s[:, None] / s[0]) ** powers, np.array(values)) / s[0] ** powers[:, None]
        return np.where(powers[:, None] <= tops[0], found, 0)[: self.top]

    def shortest(self, power: int) -> float:
        """The rung on which rounding is a thousandth of a term in this power."""
        size = max(abs(point.x) / unit for point, unit in zip(self.points, self._units, strict=True))
        return max(
            float((1000 * EPS * max(size, 1)) ** (1 / power)), self._root * math.sqrt(1024 * self._tick)
        )

    def leading(self, subject: Subject, rule: Rule, power: int, s: float) -> Array:
        """From one rung, the coefficients of this power if the lower ones vanish. Their error is about s."""
        values, tops = self._errors(subject, rule, s)
        return np.asarray(values / s ** np.minimum(tops, power))

    def _exact_terms(self, rule: Rule) -> Array:
        """Shaped (points, powers, nodes)."""
        return np.array(
            [
                [
                    sum(
                        point.exact[word] * rule.normals[word]
                        for word in point.words(k)
                        if word in point.exact
                    )
                    + np.zeros(rule.normals.count)
                    for k in range(1, round(2 * (self.order or 0)) + 2)
                ]
                for point in self.points
            ]
        )

    def _errors(self, subject: Subject, rule: Rule, s: float) -> tuple[Array, Array]:
        """On one rung; and for each, the highest power of s that must vanish in it."""
        h = self.h(s)
        runs = dict(zip(self.states, subject.step(np.array(self.states), h, rule.normals), strict=True))
        values: list[Array] = []
        tops: list[int] = []
        for k, (point, unit) in enumerate(zip(self.points, self._units, strict=True)):
            steps = point.of(runs[point.state]) - point.x
            if self.order:
                terms = self._exact(rule)[k]
                errors = (steps - math.sqrt(h) ** np.arange(1, len(terms) + 1) @ terms) / unit
                values += [errors * rule.root, errors @ rule.means(len(terms))[:, None]]
                tops += [len(terms) - 1] * errors.size + [len(terms)]
            for degree in range(1, round(2 * self.weak) + 2) if self.weak else ():
                exact = np.polynomial.polynomial.polyval(h, self._moments[k][degree])
                size = unit**degree * math.sqrt(math.factorial(degree))
                values.append((steps**degree @ rule.means(self.top)[:, None] - exact) / size)
                tops.append(round(2 * (self.weak or 0)) + 1)
        return np.concatenate(values), np.array(tops)
