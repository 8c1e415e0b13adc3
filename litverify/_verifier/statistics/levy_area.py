"""Tests of Lévy areas A_ij = (I_(i,j) − I_(j,i))/2, on steps of length 1.

Given the increments, E[A_ij²] = (1 + ΔB_i² + ΔB_j²)/12 and E[A_ij·A_ik] = ΔB_j·ΔB_k/12. Over all increments, A_ij has
Lévy's density sech(πa), with variance ¼ and fourth moment 5/16.
"""

import math
from collections.abc import Iterator
from itertools import combinations, islice

from scipy import stats

from litverify._base.inputs import Array
from litverify._systems.signatures import Areas
from litverify._verifier.findings import Fact
from litverify._verifier.statistics.noise_law import mean_test

_ROUNDING = 1e-5
"""What single precision can do to a moment or to the CDF."""


def moment_flaws(
    dB: Array, areas: Areas, false_alarm: float, seconds: Array | None = None, missing: float = 0
) -> list[Fact]:
    """The first moment that is wrong, if any. `seconds` are the normals √12·(I_(j,0) − ΔB_j/2).

    `missing` is the variance that each area is declared to lack.
    """
    level = false_alarm / (5 * len(areas) + 3 * math.comb(len(dB), 3))

    def wrong(samples: Array, mean: float, variance: float, slack: float = 0) -> bool:
        """`variance` is a bound on that of the samples."""
        return not mean_test(samples, mean, variance, slack + _ROUNDING) >= level

    def flaws() -> Iterator[Fact]:
        """In the order in which one fault would spoil the next."""
        for (i, j), A in areas.items():
            x, y = dB[i - 1], dB[j - 1]
            if wrong(A, mean=0, variance=1 / 4):
                yield Fact("areas.mean", i=i, j=j, found=A.mean())
            if wrong(product := A * x * y, mean=0, variance=7 / 12):
                yield Fact("areas.product", i=i, j=j, found=product.mean())
            if wrong(square := A * A, mean=1 / 4, variance=1 / 4, slack=missing):
                yield Fact("areas.variance", i=i, j=j, found=square.mean())
            if wrong(growth := square * (x * x + y * y - 2), mean=1 / 3, variance=7, slack=4 * missing):
                yield Fact("areas.growth", i=i, j=j, found=growth.mean())
            if seconds is not None:
                part = A * (y * seconds[i - 1] - x * seconds[j - 1]) * math.sqrt(3)
                if wrong(part, mean=1, variance=9):
                    yield Fact("areas.part", i=i, j=j, found=part.mean())
        signed = {**areas, **{pair[::-1]: -A for pair, A in areas.items()}}
        for (i, j), (first, k) in combinations(sorted(signed), 2):
            if i == first:
                shared = 12 * signed[i, j] * signed[i, k] * dB[j - 1] * dB[k - 1]
                if wrong(shared, mean=1, variance=135, slack=12 * missing):
                    yield Fact("areas.covariance", i=i, j=j, k=k, found=shared.mean())

    return list(islice(flaws(), 1))


def shape_flaws(areas: Areas, false_alarm: float) -> list[Fact]:
    """By the inequality of Dvoretzky, Kiefer and Wolfowitz."""
    for (i, j), A in areas.items():
        gap = stats.kstest(A.ravel(), stats.hypsecant(scale=1 / math.pi).cdf, method="asymp").statistic
        if gap > math.sqrt(math.log(2 * len(areas) / false_alarm) / (2 * A.size)) + _ROUNDING:
            return [Fact("areas.shape", i=i, j=j, gap=gap)]
    return []
