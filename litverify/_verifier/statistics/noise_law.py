"""Tests that numbers are independent standard normals, which name each fault once.

Every test has an exact distribution or a bound that holds for any sample size, and Bonferroni's inequality shares
the false-alarm rate among them. What keeps one fault from being named twice only ever withholds an alarm.
"""

import math
from itertools import compress
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from litverify._base.inputs import Array
from litverify._verifier.findings import Fact
from litverify._verifier.statistics.independence import Dependence, dependence, least_correlation

MATCHED = Fact("normals.matched")
_SHARES = 10  # each mode's mean, variance and shape; their correlation, sum and difference; dependence
_SINGLE = 1e-6  # the rounding of a normal to single precision
_CUTS = np.array([*np.arange(0.25, 6.25, 0.25), 7, 8, 10])  # in deviations: where the tails are counted
_MISS = 0.01  # the chance to miss an error that counts as one that would be seen
_Kind = Literal["mean", "variance", "shape", "dependence"]


class Flaw(NamedTuple):
    """A fault of mode 0, ΔB/√h, or of mode 1, the area's own normal √12·(I_(1,0)/h^1.5 − ΔB/(2√h))."""

    kind: _Kind
    mode: int
    fact: Fact
    across: str = ""
    """What a dependence ties together: "path", "step" or "noise"."""


def _flaw(kind: _Kind, mode: int, seen: Fact, across: str = "") -> Flaw:
    return Flaw(kind, mode, Fact("normals.flaw", seen=seen, noise=None), across)


def _dependent(found: Dependence, across: str) -> Flaw:
    return _flaw("dependence", found.mode, Fact("normals.dependent", across=across, seen=found.seen), across)


class _Sample(NamedTuple):
    """Values known to within `blur`, which moves their mean and their deviation by no more than itself."""

    values: Array
    mean: float
    deviation: float
    blur: float

    @classmethod
    def of(cls, values: Array, blur: float) -> "_Sample":
        return cls(values.ravel(), float(values.mean()), float(values.std()), blur)

    @property
    def constant(self) -> bool:
        return self.deviation <= 2 * self.blur


def flaws(normals: Array, false_alarm: float, blur: float = 0.0) -> list[Flaw]:
    """What keeps a (modes, paths, steps) array, known to within `blur`, from being independent standard normals.

    A dependence comes alone, since the other tests assume that there is none.
    """
    normals, level = np.asarray(normals, dtype=float), false_alarm / _SHARES
    blur += _SINGLE
    if found := dependence(normals, level, blur):
        return [_dependent(found, ("path", "step")[found.axis])]
    samples = [_Sample.of(z, blur) for z in normals]
    result = [flaw for mode, sample in enumerate(samples) for flaw in _marginal(sample, mode, level)]
    if len(samples) == 2 and not any(sample.constant for sample in samples):
        result += _correlation(samples[0], samples[1], level)
        result = result or _joint_shape(samples[0], samples[1], level)
    return result


def several_flaws(normals: Array, false_alarm: float, blur: float = 0.0) -> list[Flaw]:
    """The same for several noises, shaped (noises, modes, paths, steps). A flaw that all share is named once."""
    if len(normals) == 1:
        return flaws(normals[0], false_alarm, blur)
    level = false_alarm / (len(normals) + 1)
    side_by_side = normals.swapaxes(0, 1).reshape(normals.shape[1], len(normals), -1)
    if tied := dependence(side_by_side, level, blur + _SINGLE, ("noise",)):
        return [_dependent(tied, "noise")]
    found = dict[tuple[str, int], Flaw]()
    for j, own in enumerate(normals, 1):
        for flaw in flaws(own, level, blur):
            which = Fact("normals.of_noise", noise=j)
            fact = Fact("normals.flaw", seen=flaw.fact.numbers["seen"], noise=which)
            found.setdefault(flaw[:2], flaw._replace(fact=fact))
    return list(found.values())


def independent_paths(normals: Array) -> tuple[Array, Fact | None]:
    """From (rows, steps, paths) to (rows, paths, steps), without what ties paths on purpose; and that tie.

    An antithetic twin is left out. Normals that were centred, or also scaled, across the paths of each step get a
    random mean and scale back, which makes them independent again.
    """
    dB = normals[0] / np.linalg.norm(normals[0], axis=0)
    twins = np.tril(dB.T @ dB < -0.999).any(axis=1)
    normals = normals[..., ~twins]
    paths = normals.shape[-1]
    tie = Fact("normals.antithetic") if twins.any() else None
    # Chance gives a step's mean and deviation about 1/√paths of scatter. A hundredth of that is no chance.
    chance = 0.01 / math.sqrt(paths)
    rng = np.random.default_rng(0)
    shape = (*normals.shape[:2], 1)
    centred = paths > 1 and np.abs(normals.mean(axis=-1)).max() < chance * normals.std()
    scaled = paths > 2 and np.square(normals).mean(axis=-1).std() < chance * normals.var()
    # Noise of two values has a fixed size too.
    if scaled and normals.shape[1] > 2 and np.unique(np.abs(normals).round(2)).size > 1:
        normals = normals * np.sqrt(rng.chisquare(paths - centred, shape) / paths)
        tie = MATCHED
    if centred:
        normals = normals + rng.standard_normal(shape) * normals.std() / math.sqrt(paths)
        tie = MATCHED
    return normals.swapaxes(1, 2), tie


def mean_test(samples: Array, mean: float, variance: float, slack: float = 0) -> float:
    """A p-value for independent samples with a mean within `slack` of `mean`, and at most this variance.

    Products of iterated integrals have tails too heavy for a z-test, so this is a bound that holds for any sample
    size. Since exp(x − x²/6) ≤ 1 + x + x²/3, a sum S of n independent X with mean 0 and variance at most σ² has
    E exp(λS − λ²(ΣX² + 2nσ²)/6) ≤ 1, and Markov's inequality turns that into a p-value.
    """
    excess = samples.ravel() - mean
    shift = min(max(float(excess.mean()), -slack), slack)
    total, n = abs(float(excess.sum()) - shift * excess.size), excess.size
    spread = (float(np.square(excess - shift).sum()) + 2 * n * variance) / 6
    rates = 7 / math.sqrt(n * variance) / 16.0 ** np.arange(12)  # gross errors need the small ones
    exponent = np.clip((rates * total - rates**2 * spread).max(), 0, 700)
    return min(1.0, 2 * rates.size * math.exp(-exponent))


def blind_spots(count: int, false_alarm: float) -> Fact:
    """What `flaws` misses more than once in 100 runs, given `count` values of each mode and no blur."""
    level, law = false_alarm / _SHARES, stats.chi2(count - 1)
    variance = law.isf(level / 2) / law.ppf(_MISS) - 1
    correlation = least_correlation(count, level, _MISS)
    return Fact("normals.missable", percent=100 * variance, correlation=correlation)


def _marginal(sample: _Sample, mode: int, level: float) -> list[Flaw]:
    """Student's test of the mean, the χ² test of the variance, and the shape."""
    z, mean, deviation, blur = sample
    n = z.size
    shifted = abs(mean) - blur > stats.t.isf(level / 2, n - 1) * (deviation + blur) / math.sqrt(n - 1)
    low, high = _deviations(n, level)
    scaled = not low - blur <= deviation <= high + blur
    shape = _shape(sample, level)
    if shape and _standard_middle(sample, level):
        # The tails alone are wrong, and the moments follow from them.
        shifted = scaled = False
    elif shape and scaled:  # heavy tails scatter the variance more than χ² allows
        error = np.square(z - mean).std() / math.sqrt(n)
        scaled = abs(deviation**2 - 1) > stats.norm.isf(level / 2) * error
    if mode == 0:
        facts = Fact("normals.mean", mean=mean), Fact("normals.variance", variance=deviation**2)
        of_shape = Fact("normals.shape", seen=shape)
    else:
        facts = Fact("normals.area_mean", mean=mean), Fact("normals.area_variance", variance=deviation**2)
        of_shape = Fact("normals.area_shape", seen=shape)
    each = _flaw("mean", mode, facts[0]), _flaw("variance", mode, facts[1]), _flaw("shape", mode, of_shape)
    return list(compress(each, (shifted, scaled, shape)))


def _deviations(n: int, level: float) -> tuple[float, float]:
    """The range of the sample deviation of n standard normals, but for probability `level`."""
    return math.sqrt(stats.chi2.ppf(level / 2, n - 1) / n), math.sqrt(stats.chi2.isf(level / 2, n - 1) / n)


def _standard_middle(sample: _Sample, level: float) -> bool:
    """Whether as many values lie below ±1/2 and ±1 as for a standard normal."""
    cuts, n = np.array([-1, -0.5, 0.5, 1]), sample.values.size
    counts = np.array([np.count_nonzero(sample.values < cut) for cut in cuts])
    least, most = (stats.norm.cdf(cuts + shift) for shift in (-sample.blur, sample.blur))
    return bool(_binomial(counts, n, least, most).min() >= level)


def _binomial(counts: NDArray[np.intp], n: int, least: Array, most: Array) -> Array:
    """Two-sided p-values for counts whose probabilities are only known to lie between two bounds."""
    tails = stats.binom.cdf(counts, n, least), stats.binom.sf(counts - 1, n, np.minimum(most, 1))
    return np.asarray(2 * np.minimum(*tails))


def _shape(sample: _Sample, level: float) -> Fact | None:
    """What no normal law would give, whatever its mean and variance.

    But for half of `level`, the sample's mean and deviation are so near the true ones that a cut t sample deviations
    from the sample's mean is between t·low − shift and t·high + shift true deviations from the true mean.
    """
    if sample.constant:
        return None
    z = np.sort(sample.values)
    low, high = _deviations(z.size, level / 4)
    blur = sample.blur * high / (sample.deviation - sample.blur)  # in true deviations
    low, high, shift = low - blur, high + blur, stats.norm.isf(level / 8) / math.sqrt(z.size) + 2 * blur
    for ordered, mean in ((z, sample.mean), (-z[::-1], -sample.mean)):
        reach = (ordered[-1] - mean) / sample.deviation
        ties = z.size - int(np.searchsorted(ordered, ordered[-1] - 2 * sample.blur))
        if _ties(ties, reach * high + shift, 4 * blur) < level / 8:
            return Fact("normals.ties", count=ties, reach=reach)
    below = np.searchsorted(z, sample.mean - _CUTS * sample.deviation)
    above = z.size - np.searchsorted(z, sample.mean + _CUTS * sample.deviation)
    counts, sides = np.array([below, above, below + above]), np.array([[1], [1], [2]])
    least, most = (sides * stats.norm.sf(cuts) for cuts in (_CUTS * high + shift, _CUTS * low - shift))
    p = _binomial(counts, z.size, least, most)
    if p.min() >= level / 4 / p.size:
        return None
    side, k = np.unravel_index(p.argmin(), p.shape)
    cut = _CUTS[k]
    expected = z.size * sides[side, 0] * stats.norm.sf(cut)
    return Fact("normals.tail", count=counts[side, k], total=z.size, cut=cut, side=side, expected=expected)


def _ties(count: int, reach: float, width: float) -> float:
    """A p-value for the `count` largest of some standard normals, none beyond `reach`, to lie within `width`.

    Given the least of them, the rest are independent draws from the tail beyond it, which falls faster the further
    out it starts. Each count gets the share 1/(count·(count − 1)) of the level.
    """
    near = -math.expm1(stats.norm.logsf(reach + width) - stats.norm.logsf(reach))
    return count * (count - 1) * near ** (count - 1) if count > 1 else 1.0


def _correlation(z: _Sample, w: _Sample, level: float) -> list[Flaw]:
    """Pearson's test. The correlation is the cosine of an angle, which the blur turns only so far."""
    n = z.values.size
    r = float(np.einsum("i,i", z.values - z.mean, w.values - w.mean)) / (n * z.deviation * w.deviation)
    turn = sum(math.asin(sample.blur / sample.deviation) for sample in (z, w))
    t = stats.t.isf(level / 2, n - 2)
    if abs(r) - turn <= t / math.sqrt(n - 2 + t**2):
        return []
    return [_flaw("variance", 1, Fact("normals.area_correlation", correlation=r))]


def _joint_shape(z: _Sample, w: _Sample, level: float) -> list[Flaw]:
    """Two normals that are uncorrelated may yet not be jointly normal."""
    if seen := _shape(_Sample.of(z.values + w.values, z.blur + w.blur), level):
        return [_flaw("shape", 1, Fact("normals.sum_shape", seen=seen))]
    if seen := _shape(_Sample.of(z.values - w.values, z.blur + w.blur), level):
        return [_flaw("shape", 1, Fact("normals.difference_shape", seen=seen))]
    return []
