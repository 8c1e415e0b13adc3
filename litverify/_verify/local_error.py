"""One step of a scheme beside the Itô–Taylor expansion of the equation, as the step shrinks.

With the normals held fixed, I_α is a multiple of s^weight(α), where s = √h. So the scheme's step less the
expansion is a series Σ c_k·s^k, and c_k holds the errors of the coefficients of weight k. Order γ needs c_k = 0
up to k = 2γ, and a zero mean for the next. Each c_k comes from extrapolating to s = 0, so that the higher terms
of a derivative-free scheme cannot pass for an error. Means come from a `Rule`, and carry no sampling error.
"""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._equation.equation import Equation
from litverify._noise.multi_indices import MAX_ORDER, Word, label, weight
from litverify._oracles import ito_taylor
from litverify._verify.nodes import Rule
from litverify._verify.series import EPS, ROUGH, SMOOTH, SURE, Series, Sharpened, roughness

WORDS = [(), *ito_taylor.index_set(MAX_ORDER)]
LEVELS = [[word for word in WORDS if weight(word) == k] for k in range(round(2 * MAX_ORDER) + 1)]
"""The words of each weight."""
TOLERANCE = 1e-4
"""A smaller relative error, as of a difference quotient, is no fault."""


class Fault(NamedTuple):
    """A wrong coefficient, or with no `word` an error that is no iterated integral's."""

    level: int
    x: float
    text: str
    word: Word | None = None
    found: float = math.nan
    expected: float = math.nan


class Point(NamedTuple):
    """What the equation says at a state."""

    x: float
    f: list[float]
    g: list[float]
    """With their derivatives."""
    exact: dict[Word, float]
    timed: ito_taylor.Timed | None = None

    def moments(self, top: int, terms: int) -> list[list[float]]:
        return (
            self.timed.moments(top, terms) if self.timed else ito_taylor.moments(self.f, self.g, top, terms)
        )

    def scale(self, k: int, rate: float) -> float:
        """The size of the terms of weight k, or what it would be if they did not vanish."""
        return max(
            abs(self.g[0]) * math.pow(rate, (k - 1) / 2), *(abs(self.exact[word]) for word in LEVELS[k])
        )

    def wrong(self, word: Word, error: float, least: float) -> Fault:
        """The fault of a coefficient that is off by `error`, give or take `least`."""
        expected = self.exact[word]
        found = expected + error if abs(expected + error) > least / SURE else 0.0
        what = f"The coefficient of {label(word)}" if word else "The old state's share of the step"
        text = f"{what} is {found:.6g}, not {expected:.6g}{_ratio(found, expected)}, at x = {self.x:.6g}."
        return Fault(weight(word), self.x, text, word, found, expected)


@lru_cache(maxsize=512)
def point_at(equation: Equation, x: float) -> Point | None:
    """From series in ball arithmetic, not from the derivatives that the scheme is handed. None at a kink."""
    if equation.timed:
        return _timed_point(equation, x)
    top, u = round(2 * MAX_ORDER), float(equation.chart.u(np.array(x)))
    jets = equation.analysis.precise.values(
        u, top + 1, lambda point: point.derivatives(point.f, top) + point.derivatives(point.g, top), 1e-60
    )
    f, g = np.array([float(value) for value in jets]).reshape(2, -1).tolist()
    exact = {(): x} | ito_taylor.coefficients(f, g, WORDS[1:])
    return Point(x, f, g, exact) if np.isfinite(list(exact.values())).all() else None


def _timed_point(equation: Equation, x: float) -> Point | None:
    """At the equation's first time, from the derivatives that the terms up to order 3 hold."""
    series = np.zeros((2, 9, 5))
    for own, expr in zip(series, (equation.f, equation.g), strict=True):
        for b in range(4):
            part = expr
            for a in range(7 - 2 * b):
                own[a, b] = part(np.array(x), equation.span[0]) / math.factorial(a) / math.factorial(b)
                part = part.derivative if a < 6 - 2 * b else part
            expr = expr.rate
    timed, (f, g) = ito_taylor.Timed(*series), series[:, :1, 0].tolist()
    return (
        Point(x, f, g, {(): x} | timed.coefficients(WORDS[1:]), timed) if np.isfinite(series).all() else None
    )


def _ratio(found: float, expected: float) -> str:
    if not (found and expected):
        return ""
    return (
        f" ({found / expected - 1:+.2%})" if 0.8 < found / expected < 1.2 else f" (×{found / expected:.3g})"
    )


class Sizes(NamedTuple):
    """What errors are set against: each word's largest coefficient nearby, and the largest of its kind.

    A kind is the words with as many dt and dB. Small noise spreads the kinds of one weight far apart.
    """

    own: dict[Word, float]
    kind: dict[Word, float]

    @classmethod
    def of(cls, points: list[Point], rate: float) -> "Sizes":
        own = {word: max(abs(point.exact[word]) for point in points) for word in WORDS}
        largest = dict(sorted((tuple(sorted(word)), size) for word, size in own.items()))
        scales = [max(point.scale(k, rate) for point in points) for k in range(len(LEVELS))]
        kinds = {word: largest[tuple(sorted(word))] for word in WORDS if weight(word) < len(LEVELS)}
        return cls(
            own, {word: size if size > 1e-40 else scales[weight(word)] for word, size in kinds.items()}
        )

    def tolerance(self, word: Word, point: Point) -> float:
        return TOLERANCE * max(self.own[word], abs(point.exact[word]), self.kind[word] / 100)


class Probe:
    """Single steps from one point. `runs` is shaped (rungs, nodes), and differs from call to call if `random`."""

    def __init__(self, point: Point, rule: Rule, s: Array, runs: Array, random: bool = False) -> None:
        self.point, self.rule, self.s, self.steps = point, rule, s, runs - point.x
        terms = [sum(point.exact[word] * rule.normals[word] for word in words) for words in LEVELS[1:]]
        change = s[:, None] ** np.arange(1, len(LEVELS)) @ np.array(terms)
        self.errors: Array = self.steps - change
        self.size: Array = abs(point.x) + rule.rms(change) + rule.rms(self.errors) + 1e-280
        self.noise: Array = np.maximum(EPS * self.size, roughness(s, self.errors * rule.root, random))
        if (runs[-1] == runs[-2]).all():  # the shortest steps are lost to rounding, which then looks smooth
            self.noise = np.maximum(self.noise, min(np.diff(np.unique(runs)), default=0))
        self._errors: dict[tuple[int, bool], dict[Word, tuple[float, float]]] = {}

    @property
    def digits(self) -> float:
        """Those to which its steps are smooth."""
        return -math.log10(self.noise[SMOOTH] / self.size[SMOOTH])

    @cached_property
    def series(self) -> Series:
        return self.fits(self.noise)

    def fits(self, noise: Array) -> Series:
        return (Sharpened if self.digits < ROUGH else Series)(self.s, noise)

    def at_nodes(self, k: int) -> tuple[Array, float]:
        """c_k, and its root-mean-square uncertainty."""
        rungs, doubt = self.series.level(k, self.errors * self.rule.root)
        return rungs @ self.errors, doubt

    def errors_of(self, k: int, mean_only: bool = False) -> dict[Word, tuple[float, float]]:
        """For each word of weight k, the error of its coefficient and the least that counts.

        With `mean_only`, just the word that has no noise. At an odd weight that is the empty one, with the mean.
        """
        if (k, mean_only) not in self._errors:
            if mean_only:
                (mean, doubt), factor = self.rule.mean(self.series, k, self.errors), math.factorial(k // 2)
                found = {
                    () if k % 2 else (0,) * (k // 2): (mean, doubt)
                    if k % 2
                    else (mean * factor, doubt * factor)
                }
            else:
                q, r = np.linalg.qr(self._basis(k).T)
                columns, inverse = self.errors * self.rule.root @ q, np.linalg.pinv(r)
                rungs, doubt = self.series.level(k, columns, self.rule.share(len(r)))
                pairs = zip(inverse @ (rungs @ columns), doubt * np.linalg.norm(inverse, axis=1), strict=True)
                found = dict(zip(LEVELS[k], pairs, strict=True))
            self._errors[k, mean_only] = {
                w: (float(error), SURE * float(d)) for w, (error, d) in found.items()
            }
        return self._errors[k, mean_only]

    def _basis(self, k: int) -> Array:
        return np.asarray(np.array([self.rule.normals[word] for word in LEVELS[k]]) * self.rule.root)

    def faults(self, k: int, mean_only: bool, rate: float, sizes: Sizes, blur: float) -> Iterator[Fault]:
        """`blur` is the error with which the normals are known."""
        point, scale = self.point, max(self.point.scale(k, rate), *(sizes.own[word] for word in LEVELS[k]))
        at, slack = f"·Δt^{k / 2:g} at x = {point.x:.6g}.", SURE * blur * scale
        for word, (error, least) in self.errors_of(k, mean_only).items():
            if weight(word) != k:
                if abs(error) > least + TOLERANCE * scale + slack:
                    yield Fault(k, point.x, f"The mean error in one step is {abs(error):.3g}{at}")
            elif abs(error) > least + sizes.tolerance(word, point) + slack:
                yield point.wrong(word, error, least + sizes.tolerance(word, point) / 100)
        if not mean_only:
            (values, doubt), q = self.at_nodes(k), np.linalg.qr(self._basis(k).T)[0]
            values = values * self.rule.root
            stray = float(np.linalg.norm(values - q @ (values @ q)))
            if stray > SURE * doubt + TOLERANCE * scale + slack:
                yield Fault(
                    k, point.x, f"The error that no iterated integral explains in one step is {stray:.3g}{at}"
                )

    def tail_fault(self, k: int, rate: float, sizes: Sizes) -> Fault | None:
        """For the rule `tails`: an error that only large noise shows."""
        (values, doubt), rows = self.at_nodes(k), np.abs(self.rule.normals.rows)
        scale = max(self.point.scale(k, rate), *(sizes.own[word] for word in LEVELS[k]))
        reach = rows.max(axis=0)
        wrong = np.abs(values) > SURE * doubt + 2 * TOLERANCE * scale * np.maximum(reach, 1) ** k
        if not wrong.any():
            return None
        first = np.flatnonzero(wrong)[reach[wrong].argmin()]
        inner = np.abs(values[reach < reach[first]]).max(initial=0)
        if reach[first] < 1.5 or inner > 0.01 * abs(values[first]):  # the error is there for small noise too
            return None
        what = "ΔB" if rows[0, first] > rows[1, first] else "the area"
        text = (
            f"Its step is right for small noise, but off by {abs(values[first]):.3g}·Δt^{k / 2:g} when {what} is "
            f"{reach[first]:.2g} deviations out, at x = {self.point.x:.6g}: the noise seems to be clipped. A bound "
            "on it must grow as Δt shrinks, like √(4·|log Δt|) deviations."
        )
        return Fault(k, self.point.x, text)
