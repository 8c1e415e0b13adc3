"""One step of a scheme beside the Itô–Taylor expansion of the equation, as the step shrinks.

With the normals held fixed, I_α is a multiple of s^weight(α), where s = √h. So the scheme's step less the
expansion is a series Σ c_k·s^k, and c_k holds the errors of the coefficients of weight k. Order γ needs c_k = 0
up to k = 2γ, and a zero mean for the next. Each c_k comes from extrapolating to s = 0, so that the higher terms
of a derivative-free scheme cannot pass for an error. Means come from a `Rule`, and carry no sampling error.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from statistics import median_high
from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.core.multi_indices import MAX_ORDER, Word, weight
from litverify._verifier.findings import Fact
from litverify._verifier.terms.nodes import Rule
from litverify._verifier.terms.points import TOLERANCE, Point, Sizes
from litverify._verifier.terms.series import EPS, ROUGH, SMOOTH, SURE, Series, Sharpened, roughness
from litverify._verifier.terms.tolerance import TOLERANCE_PER_JUMP, Biased, bias_of, jumps

_DITHERED = 2
"""Steps that spread over this many units of rounding are rounded up as often as down. Shorter ones are not."""


class Fault(NamedTuple):
    """A wrong coefficient, or with no `word` an error that is no iterated integral's."""

    level: int
    point: Point
    fact: Fact
    word: Word | None = None
    found: float = math.nan
    expected: float = math.nan
    least: float = 0.0
    """The least error that would have counted."""
    step: int = 0
    """If one step of a run alone has it, that step's number, from 1."""

    @classmethod
    def in_term(cls, point: Point, word: Word, error: float, least: float) -> "Fault":
        """Of a coefficient that is off by `error`, give or take `least`."""
        expected = point.exact[word]
        found = expected + error if abs(expected + error) > least / SURE else 0.0
        what = Fact("terms.coefficient", word=word) if word else Fact("terms.old_state")
        fact = Fact("terms.wrong", what=what, pair=(found, expected), place=point.place)
        return cls(weight(word), point, fact, word, found, expected, least)

    @classmethod
    def sized(cls, point: Point, k: int, what: Fact, size: float) -> "Fault":
        """Of an error of weight k that has no word."""
        return cls(k, point, Fact("terms.sized", what=what, size=abs(size), power=k / 2, place=point.place))


class Probe:
    """Single steps from one point. `runs` is shaped (rungs, nodes), and differs from call to call if `random`.

    `rounding` is the relative error that the rounding of t leaves in f and g. The code rounds to `unit`, or 0.
    """

    def __init__(
        self,
        point: Point,
        rule: Rule,
        s: Array,
        runs: Array,
        random: bool = False,
        rounding: float = 0.0,
        unit: float = 0.0,
    ) -> None:
        self.point, self.rule, self.s, self.steps = point, rule, s, runs - point.x
        terms = np.zeros((round(2 * MAX_ORDER) + 1, rule.normals.count))
        for word, coefficient in point.exact.items():
            if word and (k := weight(word)) < len(terms):
                terms[k] += coefficient * rule.normals[word]
        change = s[:, None] ** np.arange(1, len(terms)) @ terms[1:]
        self.errors: Array = self.steps - change
        self.size: Array = abs(point.x) + rule.rms(change) + rule.rms(self.errors) + 1e-280
        self.noise: Array = np.maximum(EPS * self.size, roughness(s, self.errors * rule.root, random))
        self.noise = np.maximum(self.noise, rounding * rule.rms(change))
        if (runs[-1] == runs[-2]).all():  # the shortest steps are lost to rounding, which then looks smooth
            self.noise = np.maximum(self.noise, min(np.diff(np.unique(runs)), default=0))
        self._unit = np.where(rule.rms(change) < _DITHERED * unit, unit, 0.0)
        self._jumps = (
            np.zeros(s.size) if random or unit else jumps(s, self.errors * rule.root, float(self.size[0]))
        )
        self.jump = float(self._jumps.max())
        """The largest small jump of its steps along the ladder, which a tolerance leaves. 0 if there is none."""
        self._errors: dict[tuple[int, bool], dict[Word, tuple[float, float]]] = {}

    @property
    def digits(self) -> float:
        """Those to which its steps are smooth."""
        return -math.log10(self.noise[SMOOTH] / self.size[SMOOTH])

    def allow(self, jump: float) -> None:
        """Allow for a jump of this size above the longest step. This must come before any fit."""
        self._jumps[0] = max(self._jumps[0], jump)
        errors = self.rule.rms(self.errors)
        if errors.max() < TOLERANCE_PER_JUMP * jump:  # all of its error may be under the tolerance
            self._jumps = np.maximum(self._jumps, errors)

    @property
    def bias(self) -> Array:
        """At each rung, the error that the code's tolerance or rounding may leave, which does not average out."""
        # Code whose first guess is the old state does not move at all once that guess is good enough.
        unmoved = self.rule.rms(np.where(self.steps == 0, self.errors, 0.0))
        unmoved = np.minimum(unmoved, TOLERANCE_PER_JUMP * self._jumps.max())
        return np.asarray(np.max([bias_of(self.s, self._jumps), unmoved, self._unit], axis=0))

    @cached_property
    def series(self) -> Series:
        return self.fits(1.0)

    def fits(self, gain: Array | float, least: float = 0.0) -> Series:
        """For values in which the errors of its steps are multiplied by `gain`, with `least` more noise."""
        bias = gain * self.bias
        noise = np.maximum(gain * self.noise, bias) + least
        series = (Sharpened if self.digits < ROUGH else Series)(self.s, noise)
        return Biased(series, bias) if bias.any() else series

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
                q, inverse = self.rule.basis(k)
                columns = self.errors * self.rule.root @ q
                rungs, doubt = self.series.level(k, columns, self.rule.share(len(inverse)))
                pairs = zip(inverse @ (rungs @ columns), doubt * np.linalg.norm(inverse, axis=1), strict=True)
                found = dict(zip(self.point.words(k), pairs, strict=True))
            self._errors[k, mean_only] = {
                w: (float(error), SURE * float(d)) for w, (error, d) in found.items()
            }
        return self._errors[k, mean_only]

    def faults(self, k: int, mean_only: bool, rate: float, sizes: Sizes, blur: float) -> Iterator[Fault]:
        """`blur` is the error with which the normals are known."""
        point, scale = self.point, sizes.scale(self.point, k, rate)
        slack = SURE * blur * scale
        for word, (error, least) in self.errors_of(k, mean_only).items():
            if weight(word) != k:
                if abs(error) > least + TOLERANCE * scale + slack:
                    yield Fault.sized(point, k, Fact("terms.mean"), error)
            elif abs(error) > least + sizes.tolerance(word, point) + slack:
                yield Fault.in_term(point, word, error, least + sizes.tolerance(word, point) / 100)
        if not mean_only:
            (values, doubt), q = self.at_nodes(k), self.rule.basis(k)[0]
            values = values * self.rule.root
            stray = float(np.linalg.norm(values - q @ (values @ q)))
            if stray > SURE * doubt + TOLERANCE * scale + slack:
                yield Fault.sized(point, k, Fact("terms.stray"), stray)

    def tail_fault(self, k: int, rate: float, sizes: Sizes) -> Fault | None:
        """For the rule `tails`: an error that only large noise shows."""
        (values, doubt), normals = self.at_nodes(k), self.rule.normals
        scale, reach = (
            sizes.scale(self.point, k, rate),
            np.abs(normals.rows).reshape(-1, normals.count).max(axis=0),
        )
        wrong = np.abs(values) > SURE * doubt + 2 * TOLERANCE * scale * np.maximum(reach, 1) ** k
        if not wrong.any():
            return None
        first = np.flatnonzero(wrong)[reach[wrong].argmin()]
        inner = np.abs(values[reach < reach[first]]).max(initial=0)
        if reach[first] < 1.5 or inner > 0.01 * abs(values[first]):  # the error is there for small noise too
            return None
        in_increment = np.abs(normals.increments[:, first]).max() == reach[first]
        what = Fact("terms.increment") if in_increment else Fact("terms.area")
        size, out = abs(values[first]), reach[first]
        place = self.point.place
        return Fault(
            k, self.point, Fact("terms.clipped", size=size, power=k / 2, of=what, out=out, place=place)
        )


def share_tolerance(probes: list[Probe]) -> float:
    """Let each allow for the typical jump, and give that. It is 0 unless half of the states show one.

    Where a term is small, the code may stop after its first iteration on every rung, so no jump shows there. A jump at
    a few states alone is no tolerance but a branch, as beside an end.
    """
    if not probes:
        return 0.0
    typical = {
        component: median_high(probe.jump for probe in probes if probe.point.component == component)
        for component in {probe.point.component for probe in probes}
    }
    for probe in probes:
        probe.allow(typical[probe.point.component])
    return max(typical.values())
