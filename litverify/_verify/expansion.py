"""What single steps show about a scheme: its wrong terms and its one-step orders. `local_error` has the method."""

import math
from functools import cached_property
from itertools import product

import numpy as np

from litverify._equation.equation import Equation
from litverify._noise.multi_indices import MAX_ORDER, Word
from litverify._oracles import ito_taylor
from litverify._schemes.method import Method
from litverify._verify.local_error import OCTAVES, PER_OCTAVE, WORDS, Fault, Probe, rms, rule, slopes
from litverify._verify.one_step import Normals, OneStep

_TOP = 6
"""The highest weight whose coefficients float64 can tell apart: that of order 3."""
_FIRST = 0.3
"""√h for the longest step, on a time scale of 1."""
_REPLICAS = 192
"""A scheme that draws random numbers of its own is averaged over this many runs."""


class Expansion:
    """A scheme probed at x0, and at a point on each side in case a term vanishes there. `rate` is a `pace`."""

    def __init__(self, scheme: Method, equation: Equation, x0: float, T: float, rate: float) -> None:
        self.rate, self.probes = max(rate, min(1 / T, 1)), list[Probe]()
        step, nodes, chart = OneStep(scheme, equation, T), rule()[0], equation.chart
        self.skipped = (
            "Its steps depend on each other, so its terms are not checked: a small error in one can escape."
        )
        if step.has_memory(x0, 0.02 / self.rate):
            return
        s = _longest(step, x0, _FIRST / math.sqrt(self.rate)) * 2 ** (
            -np.arange(OCTAVES * PER_OCTAVE) / PER_OCTAVE
        )
        points = np.array([x0, *chart.x(chart.u(np.array([x0])) + np.array([0.7, -0.7]))])
        x = points.repeat(nodes.rows.shape[1])
        if not np.array_equal(step(x, s[0] ** 2, nodes), step(x, s[0] ** 2, nodes), equal_nan=True):
            points, x = points[:1], np.full(_REPLICAS * nodes.rows.shape[1], x0)
        runs = np.array([step(x, h, nodes) for h in (s * s).tolist()])
        for point, own in zip(points.tolist(), np.split(runs, points.size, axis=1), strict=True):
            exact, own = _coefficients(equation, point), own.reshape(s.size, -1, nodes.rows.shape[1])
            if np.isfinite(list(exact.values())).all() and (np.abs(own) < 1e30 * (1 + abs(point))).all():
                self.probes.append(Probe(point, exact, s, own))
        self.skipped = (
            "" if self.probes else "Single steps give no usable value, or f and g are not smooth there."
        )

    @cached_property
    def _sizes(self) -> dict[Word, float]:
        """The largest coefficient, at any probe, among the words with as many dt and dB. Small noise spreads them."""
        kinds = {word: tuple(sorted(word)) for word in WORDS}
        found = [(kinds[word], abs(value)) for probe in self.probes for word, value in probe.exact.items()]
        largest = dict(sorted(found))
        return {word: largest[kind] if largest[kind] > 1e-40 else 0.0 for word, kind in kinds.items()}

    @cached_property
    def _curves(self) -> tuple[dict[float, float], dict[float, float]]:
        """`slopes` of the mean error and of the root-mean-square error."""
        if not self.probes:
            return {}, {}
        means = np.hypot.reduce([probe.errors @ rule()[1] for probe in self.probes], initial=0)
        sizes = np.hypot.reduce([np.hypot(rms(probe.errors), probe.scatter) for probe in self.probes])
        s, noise = self.probes[0].s, np.max([probe.noise for probe in self.probes], axis=0)
        return slopes(s, means, noise), slopes(
            s, sizes, 3 * np.max([p.rounding for p in self.probes], axis=0)
        )

    def orders(self) -> tuple[float, float]:
        """The orders of the mean error and of the root-mean-square error. Infinite where none shows."""
        hidden = not self.probes or self.probes[0].scatter.any()
        mean, square = ([math.nan if hidden else math.inf, *curve.values()][-1] for curve in self._curves)
        return mean, square

    def falls_short(self, order: float) -> bool:
        """Whether a one-step order is too low on all but the longest steps, as when the error is no power of √h."""
        tails = [list(curve.values())[2 * PER_OCTAVE :] for curve in self._curves]
        needs = order + 0.9, order + 0.4
        return any(
            len(tail) > PER_OCTAVE and max(tail) < need for tail, need in zip(tails, needs, strict=True)
        )

    def own_rate(self, order: float) -> float:
        """The pace, raised as far as the steps must shrink before they show this order, as for a tamed scheme."""
        pairs = zip(self._curves, (order + 0.75, order + 0.25), strict=True)
        steps = [max((h for h in curve if curve[h] > need), default=math.inf) for curve, need in pairs]
        return _FIRST**2 / min(steps)

    def faults(self, order: float) -> list[Fault]:
        """What keeps the scheme from this order, lowest weight first."""
        top, found = min(round(2 * order), _TOP), dict[Word | None, Fault]()
        for k, probe in product(range(top + 2), self.probes):
            for fault in probe.faults(k, k > top, self.rate, self._sizes):
                if fault.word is not None or not found:
                    found.setdefault(fault.word, fault)
        return list(found.values())

    def resolved(self, order: float) -> float:
        """The highest order, up to this one, at which an error of 1% in the largest term of each kind would show."""

        def sharp(probe: Probe, k: int) -> bool:
            errors, scale = probe.errors_of(k)[0], probe.scale(k, self.rate)
            return all(least <= 0.01 * (self._sizes[word] or scale) for word, (_, least) in errors.items())

        for k in range(min(round(2 * order), _TOP) + 1):
            if not any(sharp(probe, k) for probe in self.probes):
                return max(k - 1, 0) / 2
        return min(order, _TOP / 2)

    def mixed_up(self, faults: list[Fault]) -> int:
        """+1 if the drift is off by gg'/2, −1 if by −gg'/2, and else 0."""

        def off_by(sign: int, probe: Probe) -> bool:
            drift, half = float(probe.level(2)[0] @ rule()[1]), sign * probe.exact[1, 1] / 2
            return abs(drift - half) <= 0.02 * max(abs(other.exact[1, 1]) for other in self.probes)

        suspect = any(fault.word == (0,) for fault in faults)
        return next((sign for sign in (1, -1) if suspect and all(off_by(sign, p) for p in self.probes)), 0)


def _longest(step: OneStep, x0: float, s: float) -> float:
    """√h for the longest step: s, unless the scheme has the right noise term only on much shorter ones."""
    noise, normals, right = float(step.equation.g(np.array(x0))), Normals([[1.0, -1.0], [0, 0]]), []
    ladder = [root for root in s * 0.25 ** np.arange(20) if abs(noise) * root > 1e-12 * abs(x0)]
    for root in ladder:
        up, down = step(np.full(2, x0), root * root, normals).tolist()
        right.append(abs((up - down) / (2 * noise * root) - 1) < 0.1)
        if right[-2:] == [True, True]:
            return s if len(right) <= 3 else float(4 * root)
    return s


def _coefficients(equation: Equation, x: float) -> dict[Word, float]:
    """From series in ball arithmetic, not from the derivatives that the scheme is handed."""
    top, u = round(2 * MAX_ORDER), float(equation.chart.u(np.array(x)))
    jets = equation.analysis.precise.values(
        u, top + 1, lambda point: point.derivatives(point.f, top) + point.derivatives(point.g, top), 1e-60
    )
    f, g = np.array([float(value) for value in jets]).reshape(2, -1).tolist()
    return {(): x} | ito_taylor.coefficients(f, g, WORDS[1:])
