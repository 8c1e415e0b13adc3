"""Sums of what steps leave unexplained, over regions of the states and of time; and the test of those sums.

Each term D has, given all that came before, a mean within its slack and a variance of at most V. A region is chosen by
a step's start, so the terms in it form a martingale. By Delyon's inequality (see `noise_law.mean_test`) their sum
passes the slack by z·√((ΣD² + 2ΣV)/3) with a chance of about 2·exp(−z²/2) at most. Bonferroni's inequality shares the
false-alarm rate among the regions and the entries.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from litverify._base.inputs import Array
from litverify._verifier.findings import Fact
from litverify._verifier.paths.bias import Local

FALSE_ALARM = 1e-6
_KINDS_OF_TEST = 4
"""Those that share it: of the moments, of independence, of the terms, and of the increments' law."""
_CUTS = np.array([0.02, *(np.arange(1, 9) / 9), 0.98])
"""The quantiles between bins: ninths, for a plot, and the outer 2%, where a state is clipped."""
BINS = _CUTS.size + 1
_RANGES = ((0, 4), (4, 7), (7, BINS), (0, 1), (BINS - 1, BINS))
"""The bins of each region: the three thirds, and the two outer ones."""
FEWEST = 30
"""A region with fewer steps is not tested."""
_FAR_SURER = 1.3
"""An error that lies in one third alone scores √3 times as much there as over all steps."""
_SUSPECT, _SUSPECT_ANYWHERE = 4.0, 5.0
"""In standard errors, beyond the slack: over all steps, and in one of the many regions. That is no pass."""
_SUSPECT_IF_REAL = 2.5
"""The same for a sum that chance alone cannot explain. A scheme with all the bias of any does so 1 time in 200."""
_SURELY = 1.4
"""An error of this many margins is missed less than once in 100 runs."""


def critical(tests: int) -> float:
    """z, for this many tests of one kind."""
    return math.sqrt(2 * math.log(2 * tests * _KINDS_OF_TEST / FALSE_ALARM))


class Regions:
    """Bins along each of some features of a step's start: the states, the time, and the drifts and noises."""

    def __init__(self, sample: Local) -> None:
        recorded = sample.recorded
        self.d = len(recorded.names)
        self._of_coefficients = recorded.equation.timed or self.d > 1
        self.names = [*recorded.names, "t"]
        self.features: list[str | Fact] = [*self.names]
        # A state's own bins do not follow a coefficient that also depends on time or on other states.
        if self._of_coefficients:
            self.features += [Fact("paths.drift_of", name=name) for name in recorded.names]
            self.features += [Fact("paths.noise_of", name=name) for name in recorded.names]
        count = len(self.features)
        values = self._features(sample)[:, sample.usable]
        self.cuts = np.quantile(values, _CUTS, axis=1).T if values.size else np.zeros((count, _CUTS.size))
        # The outer bins of time hold the first step and the last, where a loop is off by one.
        t = recorded.t
        self.cuts[self.d] = [t[1], *self.cuts[self.d, 1:-1].clip(t[1], max(t[1], t[-2])), max(t[1], t[-2])]
        self.spans = [(0, 0, BINS), *((k, *span) for k in range(count) for span in _RANGES)]
        """For each region: its feature, its first bin and the bin after its last. The first holds every step."""
        self.joined = np.zeros((len(self.spans), count * BINS))
        for row, (feature, first, after) in zip(self.joined, self.spans, strict=True):
            row[feature * BINS + first : feature * BINS + after] = 1

    def _features(self, local: Local) -> Array:
        rows = [local.lot.x, local.lot.t[None]]
        return np.vstack([*rows, local.f, local.move / local.root] if self._of_coefficients else rows)

    def members(self, local: Local, kept: Any) -> Any:
        """A sparse matrix with a row for each bin, and a column for each step that is kept."""
        features = self._features(local)[:, kept]
        pairs = enumerate(zip(self.cuts, features, strict=True))
        rows = np.transpose([k * BINS + np.searchsorted(cuts, own, "right") for k, (cuts, own) in pairs])
        starts = np.arange(len(rows) + 1) * len(features)
        return sparse.csc_array((np.ones(rows.size), rows.ravel(), starts), (len(features) * BINS, len(rows)))

    def middles(self, sample: Local, feature: int) -> Array:
        """The mean of a feature in each of its bins; NaN if the sample has no step there."""
        members = self.members(sample, sample.usable)[feature * BINS : (feature + 1) * BINS]
        return np.asarray(members @ self._features(sample)[feature, sample.usable] / members.sum(axis=1))

    def where(self, region: int) -> Fact:
        k, first, after = self.spans[region]
        if after - first == BINS:
            return Fact("paths.everywhere")
        if k == self.d and after - first == 1:
            return Fact("paths.last_step") if first else Fact("paths.first_step")
        feature, cuts = self.features[k], self.cuts[k]
        # Far from the origin, it takes more digits to tell two cuts apart.
        digits = 3 + int(np.log10(1 + np.abs(cuts).max() / (np.ptp(cuts) or 1)))
        low, high = np.r_[-math.inf, cuts, math.inf][[first, after]]
        if first == 0:
            return Fact("paths.below", feature=feature, high=high, digits=digits)
        if after == BINS:
            return Fact("paths.above", feature=feature, low=low, digits=digits)
        return Fact("paths.between", feature=feature, low=low, high=high, digits=digits)


class Terms(NamedTuple):
    """For each entry and step; or their sums, for each bin or region and each entry."""

    excess: Array
    """D: what was found, less what the equation says."""
    slack: Array
    variance: Array
    expected: Array
    unit: Array
    """`excess` and `expected`, over this, are in the modeller's units."""


class Tally:
    """The sums of some entries, in every bin."""

    def __init__(self, regions: Regions, entries: int) -> None:
        self.regions = regions
        self.entries = entries
        self.inflation = 1.0
        """The factor on the variances, where steps depend on each other."""
        self._sums = np.zeros((len(regions.features) * BINS, (len(Terms._fields) + 1) * entries + 1))

    def add(self, members: Any, kept: Any, terms: Terms) -> None:
        rows = np.vstack([*terms, np.square(terms.excess), np.ones(kept.size)])
        self._sums += members @ rows.T[kept]

    def by_region(self) -> "Totals":
        return self._totals(self.regions.joined @ self._sums)

    def by_bin(self, feature: int) -> "Totals":
        return self._totals(self._sums[feature * BINS : (feature + 1) * BINS])

    def _totals(self, sums: Array) -> "Totals":
        *columns, squares = np.split(sums[:, :-1], len(Terms._fields) + 1, axis=1)
        terms = Terms(*columns)
        count = sums[:, -1:]
        # An error in another entry may scatter these terms more than V allows. That must not fail this one.
        scatter = np.maximum(squares - terms.excess**2 / np.maximum(count, 1), 0)
        variance = self.inflation * (scatter + 2 * np.maximum(terms.variance, scatter)) / 3
        margin = critical(len(self.regions.spans) * self.entries) * np.sqrt(variance)
        _, middle, _, *one_step = (self.regions.spans.index((self.regions.d, *span)) for span in _RANGES)
        return Totals(terms, count, margin, np.sqrt(self.inflation * scatter), one_step, middle)


class Totals(NamedTuple):
    """Each array has a row for each region or bin, and a column for each entry."""

    sums: Terms
    steps: Array
    margin: Array
    """What chance may add to the slack."""
    error: Array
    """The standard error of `sums.excess`."""
    one_step: list[int]
    middle: int
    """The regions of the first step and of the last, and that of the middle third of the time."""

    @property
    def scores(self) -> Array:
        """Above 1 where an entry is wrong."""
        found = (np.abs(self.sums.excess) - self.sums.slack) / (self.margin + 1e-300)
        return np.where((self.steps >= FEWEST) & ~np.isnan(found), found, 0)

    def suspect(self, entries: range) -> tuple[int, int] | None:
        """The entry and region of a sum that chance and bias seldom explain, if there is one."""
        z = self.scores[:, entries] * critical(self.margin.size)
        z[1:] -= _SUSPECT_ANYWHERE - _SUSPECT
        is_real = (np.abs(self.sums.excess) > self.margin)[0, entries]
        z[0, is_real] += _SUSPECT - _SUSPECT_IF_REAL
        region, entry = np.unravel_index(z.argmax(), z.shape)
        return (entries[entry], int(region)) if z.max() > _SUSPECT else None

    def wrong(self, entries: range) -> list[tuple[int, int]]:
        """Those of these entries that are, the surest first. Each has its region: all steps, or one far surer."""
        scores = self.scores
        surest = scores.max(axis=0)
        wrong = sorted((entry for entry in entries if surest[entry] > 1), key=lambda entry: -surest[entry])
        everywhere = scores[0] > np.maximum(surest / _FAR_SURER, 1)
        # An error that grows with time is surest in the last step, but it is not of that step alone.
        scores[np.ix_(self.one_step, scores[self.middle] > 1)] = 0
        return [(entry, 0 if everywhere[entry] else int(scores[:, entry].argmax())) for entry in wrong]

    def values(self, entry: int, region: int) -> tuple[float, float, float]:
        """What was found, what was expected, and the standard error, in the modeller's units."""
        excess, _, _, expected, unit = (float(sums[region, entry]) for sums in self.sums)
        unit = unit or math.nan
        return (expected + excess) / unit, expected / unit, float(self.error[region, entry]) / unit

    def missable(self, entry: int) -> tuple[float, float]:
        """How large an error in all steps could escape, in those units: as a scheme's bias, and by chance."""
        unit = float(self.sums.unit[0, entry]) or math.nan
        return float(self.sums.slack[0, entry]) / unit, _SURELY * float(self.margin[0, entry]) / unit
