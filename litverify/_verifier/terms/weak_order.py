"""The weak order, from the moments of one step by quadrature.

Order p needs E[(step)^k] = Σ h^j L^j (x − x0)^k / j! to within h^(p + 1), for k up to 2p + 1, where L is the
equation's generator (Milstein's theorem). The difference is a series in s = √h, and its first term gives p.
"""

import math
from typing import NamedTuple

import numpy as np

from litverify._report.contents import Verdict
from litverify._verifier.findings import Fact
from litverify._verifier.terms.local_error import Probe, share_tolerance
from litverify._verifier.terms.points import TOLERANCE
from litverify._verifier.terms.series import SURE, Series

HIGHEST = 3.0
_TOP = round(2 * HIGHEST) + 1


class Weak(NamedTuple):
    """The weak order lies from `low` to `high`. `cause` says what keeps it from being higher."""

    low: float = -math.inf
    high: float = math.inf
    cause: Fact | None = None

    @property
    def order(self) -> float:
        return self.high if self.high < math.inf else self.low if self.low == HIGHEST else math.nan

    @property
    def fact(self) -> Fact:
        if self.low == self.high:
            return Fact("weak.exactly", order=self.low)
        if self.high < math.inf:
            return Fact("weak.at_most", order=self.high)
        return Fact("weak.at_least", order=self.low) if self.low > 0 else Fact("weak.unknown")

    def verdict(self, claimed: float) -> Verdict:
        return "fail" if self.high < claimed else "pass" if self.low >= claimed else "inconclusive"


def weak_order(probes: list[Probe], rate: float, blur: float = 0.0) -> Weak:
    """From the first power of s in which a moment is wrong at some probe."""
    share_tolerance(probes)
    moments, low = [_Moments(probe, rate) for probe in probes], math.inf
    for level in range(1, _TOP + 1 if probes else 0):
        for k in range(1, level + 1):
            sharp = False
            for each in moments:
                (error, doubt), scale = each.error(k, level), each.scale(k, level)
                sharp |= SURE * (doubt + blur * scale) < 0.01 * scale
                if abs(error) > SURE * doubt + (TOLERANCE + SURE * blur) * scale:
                    place = each.probe.point.place
                    cause = Fact("weak.moment", degree=k, size=error, power=level / 2, place=place)
                    high = max(level / 2 - 1, 0)
                    return Weak(max(min(low, high), 0), high, cause)
            if not sharp:
                low = min(low, level / 2 - 1)
    return Weak(min(low, HIGHEST)) if probes else Weak()


class _Moments:
    """The errors of the moments of the steps of a probe."""

    def __init__(self, probe: Probe, rate: float) -> None:
        self.probe, self.rate, self._fits = probe, rate, dict[int, Series]()
        self._exact = probe.point.moments(_TOP, _TOP // 2 + 1)

    def scale(self, k: int, level: int) -> float:
        point = self.probe.point
        move = point.noise + abs(point.exact[0,]) / math.sqrt(self.rate)
        return move**k * math.sqrt(math.factorial(k)) * math.pow(self.rate, (level - k) / 2)

    def error(self, k: int, level: int) -> tuple[float, float]:
        """The coefficient of s^level in the error of moment k, and its uncertainty."""
        probe = self.probe
        if k not in self._fits:
            gain = k * probe.rule.rms((np.abs(probe.steps) + probe.noise[:, None]) ** (k - 1))
            self._fits[k] = probe.fits(gain, least=1e-140)
        exact = np.polynomial.polynomial.polyval(probe.s**2, self._exact[k])
        return probe.rule.mean(self._fits[k], level, probe.steps**k - exact[:, None])
