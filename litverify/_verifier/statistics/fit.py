"""Whether samples fit a law: exact tests that hold for any law, with mass on its ends too.

The distribution function is tested everywhere by the Dvoretzky–Kiefer–Wolfowitz bound, and the share of each interval
between some fixed quantiles by the binomial law. Bonferroni's inequality shares the false-alarm rate among them.
"""

import math
from functools import cached_property

import numpy as np
from scipy import stats

from litverify._base.inputs import Array
from litverify._oracles.law import Law
from litverify._report.contents import Figure
from litverify._verifier.findings import Fact
from litverify._verifier.statistics.rounding import Rounding

FALSE_ALARM = 1e-6
_TAIL = np.array([1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.025])
_SHARES = np.concatenate([_TAIL, np.arange(1, 20) / 20, 1 - _TAIL[::-1]])


class Fit:
    """Of sorted samples to a law whose distribution function may be off by `tolerance`."""

    def __init__(self, samples: Array, rounding: Rounding, law: Law, tolerance: float) -> None:
        self.samples, self.rounding, self.law, self.slack = samples, rounding, law, tolerance + law.error
        self.chance = math.sqrt(math.log(4 / FALSE_ALARM) / (2 * samples.size))
        finite = samples[np.isfinite(samples)]
        seen = finite[np.linspace(0, finite.size - 1, min(finite.size, 2000)).astype(int)]
        self._cuts = self._around(np.append(seen, self._ends))
        self._counts, self._least, self._most = self._at(self._cuts)
        shares = self._counts / samples.size
        self._expected = np.clip(shares, self._least, self._most)
        """The law's CDF at each cut, with the doubt from rounding in the samples' favour."""
        self.gaps: Array = shares - self._expected

    @property
    def _ends(self) -> list[float]:
        return [end for end in self.law.sde.domain if math.isfinite(end)]

    def _around(self, x: Array) -> Array:
        """Cuts just below each point, and just above."""
        reach = self.rounding.reach(x)
        points = np.concatenate([x - 1.5 * reach, x + reach / 2, x + 1.5 * reach])
        return np.unique(self.rounding.cuts(points))

    def _at(self, cuts: Array) -> tuple[Array, Array, Array]:
        """The samples up to each cut, and the least and most that the law puts there."""
        blur, counts = self.rounding.blur(cuts), np.searchsorted(self.samples, cuts, side="right")
        return counts.astype(float), self.law.cdf(cuts - blur), self.law.cdf(cuts + blur)

    @property
    def gap(self) -> float:
        return float(np.abs(self.gaps).max(initial=0))

    @property
    def widest(self) -> Fact:
        """The largest gap."""
        k = int(np.abs(self.gaps).argmax())
        found, cut = self._counts[k] / self.samples.size, self._point(self._cuts[k])
        return Fact("law.gap", gap=self.gap, cut=cut, found=found, expected=self._expected[k])

    def _point(self, x: float) -> Fact:
        """A cut beside an end is there to tell the mass on that end, so it is named after it."""
        for end in self._ends if math.isfinite(x) else ():
            if abs(x - end) <= 2 * self.rounding.blur(np.array(x)):
                return Fact("law.just_below", x=end) if x < end else Fact("law.point", x=end, digits=6)
        # Far from the origin, it takes more digits to tell two cuts apart.
        width = np.ptp(self._cuts) if self._cuts.size and math.isfinite(x) else 0
        return Fact("law.point", x=x, digits=5 + int(math.log10(1 + abs(x) / width / 10) if width else 0))

    @cached_property
    def interval(self) -> Fact | None:
        """The interval whose share is least likely, if chance does not explain it."""
        quantiles, n = self.law.quantile(_SHARES), self.samples.size
        cuts = np.union1d(self.rounding.cuts(quantiles), self._around(np.array(self._ends)))
        # The first cut is −inf, and the last is inf.
        counts, least, most = np.column_stack([(0, 0, 0), np.array(self._at(cuts)), (n, 1, 1)])
        i, j = np.triu_indices(counts.size, 1)
        inside = counts[j] - counts[i]
        # The tolerance counts once for each finite end of an interval.
        slack = self.slack * ((i > 0) + 1.0 * (j < counts.size - 1))
        low, high = (least[j] - most[i] - slack).clip(0, 1), (most[j] - least[i] + slack).clip(0, 1)
        chances = np.minimum(stats.binom.cdf(inside, n, low), stats.binom.sf(inside - 1, n, high))
        if chances.min() > FALSE_ALARM / 4 / chances.size:
            return None
        # The chances of gross errors all underflow, so the worst is chosen by its standard errors.
        excess = np.maximum(inside / n - high, low - inside / n) / np.sqrt(high * (1 - low) + 1 / n)
        k = int(np.where(chances <= FALSE_ALARM / 4 / chances.size, excess, -1).argmax())
        first, last = (self._point(cut) for cut in np.r_[-math.inf, cuts, math.inf][[i[k], j[k]]])
        expected = (least[j[k]] + most[j[k]] - least[i[k]] - most[i[k]]) / 2
        return Fact("law.interval", found=inside[k] / n, low=first, high=last, expected=expected)

    @property
    def holds(self) -> bool:
        return self.gap <= self.slack + self.chance and not self.interval

    @property
    def missable(self) -> float:
        """A larger error of the CDF is seen 99 times in 100."""
        return self.slack + self.law.error + self.chance + math.sqrt(math.log(100) / (2 * self.samples.size))

    @property
    def coarsest(self) -> float:
        """The largest share of the law, off its ends, that rounds to one value."""
        x = self.law.quantile(self.law.absorbed[0] + (1 - sum(self.law.absorbed)) * np.arange(1, 10) / 10)
        reach, (a, b) = self.rounding.reach(x), self.law.sde.domain
        above, below = np.minimum(x + reach, np.nextafter(b, a)), np.maximum(x - reach, a)
        return float((self.law.cdf(above) - self.law.cdf(below)).max())

    @property
    def figure(self) -> Figure:
        shown = slice(None, None, max(1, self._cuts.size // 500))
        shares = self._expected[shown]
        band = 5.5 * np.sqrt(shares * (1 - shares) / self.samples.size) + self.slack
        caption = "The error of the samples' CDF. The band is about what chance and the tolerance allow at one point."
        return {"kind": "gap", "caption": caption, "shares": shares, "gaps": self.gaps[shown], "band": band}
