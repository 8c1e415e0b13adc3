"""The drift and the covariance of steps, beside the equation's, and what is wrong with them."""

import math
from collections.abc import Iterator

import numpy as np

from litverify._base.inputs import Array
from litverify._verifier.findings import Fact
from litverify._verifier.paths.bias import Local
from litverify._verifier.paths.tally import Regions, Tally, Terms, Totals

_HUGE = 1e30
"""Residuals are cut here, so that their eighth powers stay finite."""
_NOISY = 0.25
"""A state has noise of its own if that is, on average, this share of the variance of what f·h leaves."""
_MOST_TAMED = 0.25
"""The share of its variance that a tamed step may lack. Beyond it, the relation to the kurtosis no longer holds."""


def residuals(local: Local) -> Array:
    """z: what f·h leaves of each step, in units of its scale."""
    return np.asarray(((local.lot.dx - local.f * local.lot.h) / local.scale).clip(-_HUGE, _HUGE))


class Moments:
    """The entries are the drift of each state, the covariance of each pair, and the third and fourth moments."""

    def __init__(self, regions: Regions) -> None:
        d = regions.d
        self.names = regions.names[:d]
        self.regions = regions
        # The variances come first.
        self.rows, self.columns = (np.append(range(d), indices) for indices in np.triu_indices(d, 1))
        self.drifts = range(d)
        self.covariances = range(d, d + self.rows.size)
        self.thirds = range(self.covariances.stop, self.covariances.stop + d)
        self.fourths = range(self.thirds.stop, self.thirds.stop + d)
        self.tally = Tally(regions, self.fourths.stop)

    def scaled(self, local: Local, covariance: Array) -> Array:
        """The entries of a step's covariance, shaped (d, d, steps), in the units of z."""
        rows, columns = self.rows, self.columns
        return np.asarray(covariance[rows, columns] / local.scale[rows] / local.scale[columns])

    def terms(self, local: Local, z: Array) -> Terms:
        h = local.lot.h
        d = len(z)
        one = np.ones(z.shape)
        drift = Terms(z, local.mean_slack, one, local.f * h / local.scale, h / local.scale)

        rho = self.scaled(local, np.einsum("cjn,ejn->cen", local.g, local.g) * h)
        slack = local.covariance_slack(self.rows, self.columns)
        unit = np.sqrt(rho[self.rows] * rho[self.columns])
        covariance = Terms(z[self.rows] * z[self.columns] - rho, slack, 1 + rho**2, rho, unit)

        # A normal's third and fourth moments have the variances 15 and 96. A step in x or in log x has a skewness of
        # up to 3·first/move, and a kurtosis that is off by about six times the variance and twice that squared.
        square = z * z
        skew = 3 * local.margin * (local.change + np.sqrt(slack[:d]))
        third = Terms(square * z, skew, 15 * one, 0 * one, one)
        normal = 3 * rho[:d] ** 2
        fourth = Terms(square * square - normal, 6 * slack[:d] + 18 * local.change**2, 96 * one, normal, one)
        return Terms(*map(np.vstack, zip(drift, covariance, third, fourth, strict=True)))

    @property
    def totals(self) -> Totals:
        return self.tally.by_region()

    def _with_noise_over(self, share: float) -> list[int]:
        variances = self.totals.sums.expected[0, self.covariances][: len(self.names)]
        return np.flatnonzero(variances > share * self.totals.steps[0, 0]).tolist()

    @property
    def noisy(self) -> list[int]:
        """The states that have noise of their own."""
        return self._with_noise_over(_NOISY)

    @property
    def faint(self) -> list[int]:
        """Those that have some, but less than the bias or the rounding of their steps."""
        return [state for state in self._with_noise_over(0) if state not in self.noisy]

    def shapeless(self, entries: range) -> bool:
        """Whether the third or the fourth moment of some noise is not a normal's."""
        return any(self.totals.scores[0, entries[state]] > 1 for state in self.noisy)

    def _pair(self, entry: int) -> list[int]:
        """The states of a covariance; only one for a variance."""
        k = entry - self.covariances.start
        return sorted({int(self.rows[k]), int(self.columns[k])})

    def _measured(self, entry: int, region: int) -> Fact:
        measured = self.totals.values(entry, region)
        return Fact("paths.measured", measured=measured, where=self.regions.where(region))

    def suspicion(self, entry: int, region: int) -> Fact:
        """A drift or a covariance that may be wrong."""
        measured = self._measured(entry, region)
        if entry in self.drifts:
            return Fact("paths.drift", name=self.names[entry], places=[measured])
        names = [self.names[state] for state in self._pair(entry)]
        if len(names) == 1:
            return Fact("paths.suspect_variance", name=names[0], measured=measured)
        return Fact("paths.suspect_covariance", names=names, measured=measured)

    def drift_faults(self) -> Iterator[Fact]:
        totals = self.totals
        for entry, region in totals.wrong(self.drifts):
            places = [self._measured(entry, region)]
            # An error of the other sign elsewhere tells a wrong slope from a wrong level.
            signs = np.sign(totals.sums.excess[:, entry])
            opposite = np.where(signs == signs[region], 0, totals.scores[:, entry])
            if opposite.max() > 1:
                places.append(self._measured(entry, int(opposite.argmax())))
            yield Fact("paths.drift", name=self.names[entry], places=places)

    def noise_faults(self) -> Iterator[Fact]:
        totals = self.totals
        for entry, region in totals.wrong(self.covariances):
            states = self._pair(entry)
            names = [self.names[state] for state in states]
            where = self.regions.where(region)
            # Without noise of its own a state has no deviation to measure by, only a right scheme's bias.
            have_noise = set(states) <= set(self.noisy)
            if len(states) == 2 and have_noise:
                yield Fact("paths.covariance", names=names, measured=self._measured(entry, region))
            elif len(states) == 2:
                yield Fact("paths.together", names=names, where=where)
            elif have_noise:
                share, _, error = totals.values(entry, region)
                size = math.sqrt(max(share, 0))
                yield Fact("paths.noise", name=names[0], size=size, where=where, variance=share, error=error)
            else:
                times = math.sqrt(totals.sums.excess[region, entry] / totals.steps[region, 0])
                yield Fact("paths.stray", name=names[0], times=times, where=where)

    @property
    def looks_tamed(self) -> bool:
        """Whether every noise that is wrong is short as z/(1 + c|z|) is: by 3.2c in variance, and 6.4c in kurtosis."""
        wrong = [entry - self.covariances.start for entry, _ in self.totals.wrong(self.covariances)]
        states = [state for state in wrong if state < len(self.names)]
        for state in states:
            variance = self.totals.values(self.covariances[state], 0)[0]
            found, normal, _ = self.totals.values(self.fourths[state], 0)
            if not (state in self.noisy and 0 < 1 - variance < _MOST_TAMED):
                return False
            if not 1 < 3 * (1 - found / normal / variance**2) / (1 - variance) < 3:
                return False
        return bool(states)
