"""Tests of Lévy areas A_ij = (I_(i,j) − I_(j,i))/2, on steps of length 1.

Given the increments, E[A_ij²] = (1 + ΔB_i² + ΔB_j²)/12 and E[A_ij·A_ik] = ΔB_j·ΔB_k/12. Over all increments, A_ij has
Lévy's density sech(πa), with variance ¼ and fourth moment 5/16.
"""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

from scipy import stats

from litverify._base.inputs import Array
from litverify._systems.signatures import Areas
from litverify._verifier.statistics.noise_law import mean_test


class _Moment(NamedTuple):
    samples: Array
    mean: float
    variance: float
    """A bound on that of the samples."""
    share: float
    """How far the mean may move, for each unit of the area's variance that is declared to be missing."""
    text: str


def _moments(dB: Array, areas: Areas, seconds: Array | None) -> Iterator[_Moment]:
    """In the order in which one fault would spoil the next."""
    for (i, j), A in areas.items():
        x, y, name = dB[i - 1], dB[j - 1], f"The Lévy area of noises {i} and {j}"
        yield _Moment(A, 0, 1 / 4, 0, f"{name} has mean {{:.3g}}·Δt, not 0.")
        yield _Moment(
            A * x * y, 0, 7 / 12, 0, f"{name} holds {{:.3g}} times the product of their increments, not 0."
        )
        yield _Moment(A * A, 1 / 4, 1 / 4, 1, f"{name} has variance {{:.3f}}·Δt², not 0.25·Δt².")
        text = f"{name} does not grow with the increments as it should: Cov(A², |ΔB|²) is {{:.3f}}·Δt³, not 0.333·Δt³."
        yield _Moment(A * A * (x * x + y * y - 2), 1 / 3, 7, 4, text)
        if seconds is not None:
            text = f"{name} holds {{:.3g}} times the part that I_({i},0) and I_({j},0) give it, not 1."
            yield _Moment(A * (y * seconds[i - 1] - x * seconds[j - 1]) * math.sqrt(3), 1, 9, 0, text)
    signed = {**areas, **{pair[::-1]: -A for pair, A in areas.items()}}
    for (i, j), (first, k) in combinations(sorted(signed), 2):
        if i == first:
            text = f"The areas of noise {i} with {j} and with {k} have {{:.3g}} of the covariance that ΔB gives them."
            yield _Moment(12 * signed[i, j] * signed[i, k] * dB[j - 1] * dB[k - 1], 1, 135, 12, text)


def moment_flaws(
    dB: Array, areas: Areas, false_alarm: float, seconds: Array | None = None, missing: float = 0
) -> list[str]:
    """The first moment that is wrong, if any. `seconds` are the normals √12·(I_(j,0) − ΔB_j/2)."""
    tests = 5 * len(areas) + 3 * math.comb(len(dB), 3)
    for samples, mean, variance, share, text in _moments(dB, areas, seconds):
        if not mean_test(samples, mean, variance, share * missing + 1e-5) >= false_alarm / tests:
            return [text.format(samples.mean())]
    return []


def shape_flaws(areas: Areas, false_alarm: float) -> list[str]:
    """By the inequality of Dvoretzky, Kiefer and Wolfowitz."""
    for (i, j), A in areas.items():
        gap = stats.kstest(A.ravel(), stats.hypsecant(scale=1 / math.pi).cdf, method="asymp").statistic
        if gap > math.sqrt(math.log(2 * len(areas) / false_alarm) / (2 * A.size)) + 1e-5:
            return [
                f"The Lévy area of noises {i} and {j} has the right moments, but its CDF is off by {gap:.2g}."
            ]
    return []
