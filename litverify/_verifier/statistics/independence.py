"""Tests of independence that keep their level for any law: discrete or not, of any mean and variance.

Each value gives two marks: whether it is above the mean, and whether it is large. The marks of independent values
of one law are exchangeable, so over disjoint pairs the number with both marked is hypergeometric (Fisher's exact
test). A quick scan picks the lags to test so, and the level is shared among all that it could have picked.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from litverify._base.inputs import Array
from litverify._verifier.findings import Fact

NEAR = 64
"""Every lag up to this is tested; beyond it, the powers of two and half the length."""
_TESTS = 2 * 128 * 2 * 16 * 2  # at most: axes, lags, pairings, pairs of marks, tails
_LARGE = 1.25  # in root mean squares: about where a mark says most of a normal's square
_WORD = 64
Bits = NDArray[np.bool_]


class Dependence(NamedTuple):
    """What was seen, with the correlation of the marks or the share of the values that repeat."""

    axis: int
    mode: int
    seen: Fact
    strength: float


class _Marks(NamedTuple):
    """Shaped (2·modes, length, width): the marks that hold despite the blur, and those that may hold."""

    sure: Bits
    possible: Bits

    @classmethod
    def of(cls, values: Array, blur: float) -> "_Marks":
        sure, possible = [], []
        for z in values:
            size = np.abs(z)
            large = _LARGE * math.sqrt(np.einsum("ij,ij", z, z) / z.size)
            margin = (1 + _LARGE) * blur  # the blur moves the cut too
            for x, cut in ((z, z.mean()), (size, large)):
                sure.append(x > cut + margin)
                possible.append(x > cut - margin)
        return cls(np.array(sure), np.array(possible))

    def transposed(self) -> "_Marks":
        return _Marks(*(np.ascontiguousarray(bits.swapaxes(1, 2)) for bits in self))


class _Suspect(NamedTuple):
    """Mark `first` with mark `second`, `lag` later, of sums over `block` values along an axis."""

    score: float
    marks: _Marks
    axis: int
    block: int
    lag: int
    first: int
    second: int


def dependence(
    values: Array, false_alarm: float, blur: float, units: tuple[str, ...] = ("path", "step")
) -> Dependence | None:
    """The strongest dependence in a (modes, rows, columns) array, along the axes that `units` names."""
    marks = _Marks.of(values, blur)
    suspects: list[_Suspect] = []
    for axis in range(len(units)):
        length = values.shape[axis + 1]
        lags = {*range(1, NEAR + 1), *(2**k for k in range(length.bit_length())), length // 2}
        suspects += _scan(marks.transposed() if axis else marks, axis, 1, lags)
        # A weak dependence over many lags adds up in sums over blocks.
        for block in {8, length // 2} & {*range(2, length // 2 + 1)}:
            rows = np.moveaxis(values, axis + 1, 1)[:, : length - length % block]
            sums = rows.reshape(len(values), length // block, block, -1).sum(axis=2)
            suspects += _scan(_Marks.of(sums, block * blur), axis, block, {1})
    strongest = sorted(suspects, key=lambda suspect: -suspect.score)[:8]
    confirmed = (_fisher(suspect, _level(false_alarm), units[suspect.axis]) for suspect in strongest)
    found = [next(filter(None, confirmed), None), _repeats(marks, false_alarm / 2)]
    return max(filter(None, found), key=lambda seen: seen.strength, default=None)


def least_correlation(count: int, false_alarm: float, miss: float) -> float:
    """About the correlation of neighbouring normals that is missed with probability `miss`, by Sheppard's formula."""
    signs = (stats.norm.isf(_level(false_alarm)) + stats.norm.isf(miss)) / math.sqrt(count / 2)
    return math.sin(math.pi / 2 * min(signs, 1))


def _level(false_alarm: float) -> float:
    return false_alarm / 2 / _TESTS


def _words(bits: Bits) -> NDArray[np.uint64]:
    """The last axis in whole words."""
    return np.packbits(bits[..., : bits.shape[-1] // _WORD * _WORD], axis=-1).view(np.uint64)


def _scan(marks: _Marks, axis: int, block: int, lags: set[int]) -> Iterator[_Suspect]:
    """The pairs of marks that are correlated by over three standard errors."""
    kinds, length, width = marks.sure.shape
    bits = marks.sure.reshape(kinds, -1)
    early = _words(bits)
    for lag in sorted(lag for lag in lags if 0 < lag < length):
        late = _words(bits[:, lag * width :])
        if n := late.shape[1] * _WORD:
            a = early[:, : late.shape[1]]
            p, q = (np.bitwise_count(words).sum(axis=1, dtype=np.uint32) / n for words in (a, late))
            both = np.array([np.bitwise_count(row & late).sum(axis=1, dtype=np.uint32) for row in a])
            variance = n * np.outer(p * (1 - p), q * (1 - q))
            scores = np.abs(both - n * np.outer(p, q)) / np.sqrt(variance + 1)
            for first, second in np.argwhere(scores > 3).tolist():
                yield _Suspect(scores[first, second], marks, axis, block, lag, first, second)


def _fisher(suspect: _Suspect, level: float, unit: str) -> Dependence | None:
    """Fisher's test on each of two ways to make disjoint pairs, with every doubtful mark counted against it."""
    _, marks, axis, block, lag, first, second = suspect
    index, found = np.arange(marks.sure.shape[1] - lag), []
    for phase, sign in product((0, 1), (1, -1)):
        rows = index[index // lag % 2 == phase]
        (a, b), (c, d) = ((bits[first, rows], bits[second, rows + lag]) for bits in marks[::sign])
        n, both, left, right = a.size, *(int(np.count_nonzero(bits)) for bits in (a & b, c, d))
        if 0 < left < n and 0 < right < n and sign * (excess := n * both - left * right) > 0:
            law = stats.hypergeom(n, left, right)
            if (law.sf(both - 1) if sign > 0 else law.cdf(both)) < level:
                found.append(excess / math.sqrt(left * (n - left) * right * (n - right)))
    if not found:
        return None
    correlation = max(found, key=abs)
    pair = first, second, correlation
    if block > 1:
        seen = Fact("normals.correlated_sums", block=block, across=unit, marks=pair)
    else:
        seen = Fact("normals.correlated", marks=pair, lag=(lag, unit))
    return Dependence(axis, max(first, second) // 2, seen, abs(correlation))


def _repeats(marks: _Marks, level: float) -> Dependence | None:
    """Runs of 64 signs that come twice, or once negated, at any distance. Markov's inequality bounds their number."""
    modes = len(marks.sure) // 2
    for mode in range(modes):
        sure, possible = (bits[2 * mode].ravel() for bits in marks)
        if (n := sure.size) <= 2 * _WORD:
            break
        doubtful = sure != possible
        runs = np.concatenate([_words(sure[k:])[_words(doubtful[k:]) == 0] for k in range(_WORD)])
        np.minimum(runs, ~runs, out=runs)
        runs.sort()
        count = np.count_nonzero(runs[1:] == runs[:-1])
        commoner = max(np.count_nonzero(possible), n - np.count_nonzero(sure)) / (n - 2 * _WORD)
        if n**2 * commoner**_WORD < count * level / modes:  # n²/2 pairs, each equal or opposite
            seen = Fact("normals.repeats", count=count, length=_WORD, mode=mode)
            return Dependence(0, mode, seen, count / runs.size)
    return None
