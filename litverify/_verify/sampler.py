"""Tests of a generator of iterated integrals: ours, or anyone's.

A right generator fails any of them with probability below FALSE_ALARM in all, by Bonferroni's inequality. Products
of iterated integrals have tails too heavy for a z-test, so means are tested with a bound that holds for any
sample size. Since exp(x − x²/6) ≤ 1 + x + x²/3, a sum S of n independent X with mean 0 and variance at most σ²
has E exp(λS − λ²(ΣX² + 2nσ²)/6) ≤ 1, and Markov's inequality turns that into a p-value.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from litverify._base.errors import InputError
from litverify._base.inputs import Array, shown
from litverify._noise.given import Given
from litverify._noise.multi_indices import Word, label, time_integral, weight
from litverify._oracles.identities import expectation, joined, product
from litverify._report.contents import Check, passes

FALSE_ALARM = 1e-6
_STATISTICAL = 6
_STEPS, _T = 8, 0.3
Sampler = Callable[[float, int, int, int], Mapping[Any, Any]]
Evidence = list[tuple[float, str]]
"""p-values, each with what was seen."""


def mean_test(samples: Array, mean: float, variance: float, slack: float = 0) -> float:
    """A p-value for independent samples with a mean within `slack` of `mean`, and at most this variance."""
    excess = samples.ravel() - mean
    shift = min(max(float(excess.mean()), -slack), slack)
    total, n = abs(float(excess.sum()) - shift * excess.size), excess.size
    spread = (float(np.square(excess - shift).sum()) + 2 * n * variance) / 6
    rates = 7 / math.sqrt(n * variance) / 16.0 ** np.arange(12)  # gross errors need the small ones
    return min(1.0, 2 * rates.size * math.exp(-min(float((rates * total - rates**2 * spread).max()), 700)))


class Draw(NamedTuple):
    """Integrals scaled to a step of length 1, shaped (paths, steps), with the errors that the sampler declares."""

    values: dict[Word, Array]
    errors: dict[Word, float]
    rounding: float

    @classmethod
    def of(cls, sampler: Sampler, steps: int, paths: int, seed: int) -> "Draw":
        raw, h = sampler(_T, steps, paths, seed), _T / steps
        raw = {(1,): raw} if isinstance(raw, np.ndarray) else raw
        if not isinstance(raw, Mapping):
            raise InputError(f"The sampler returned {shown(raw)}; it must return {{multi-index: array}}.")
        if not {1, (1,)} & raw.keys():
            raise InputError(
                f"The sampler returned the keys {shown(list(raw))}; it must give the increments, (1,)."
            )
        given = {word: value.clip(-1e20, 1e20) for word, value in Given(raw).values.items()}  # wrong enough
        if given[1,].shape != (paths, steps):
            raise InputError(
                f"The sampler's I_(1) has shape {given[1,].shape}, not (paths, steps) = {paths, steps}."
            )
        values = {w: np.broadcast_to(v, (paths, steps)) / h ** (weight(w) / 2) for w, v in given.items()}
        times = {(0,) * n: np.full((paths, steps), time_integral((0,) * n, 1)) for n in range(5)}
        declared = getattr(raw, "mean_square_error", {})
        errors = {w: math.sqrt(declared.get(w, 0) / h ** weight(w)) for w in times | values}
        single = any(np.asarray(value).dtype == np.float32 for value in raw.values())
        return cls(times | values, errors, 1e-4 if single else 1e-11)

    @property
    def random(self) -> list[Word]:
        return sorted((word for word in self.values if 1 in word), key=lambda word: (weight(word), word))

    def merged(self) -> "Draw":
        """Each two steps as one, by Chen's lemma. Merging makes no error larger."""
        halves = ({w: v[:, k::2] / 2 ** (weight(w) / 2) for w, v in self.values.items()} for k in (0, 1))
        return self._replace(values=joined(*halves))

    def normals(self) -> list[tuple[str, Array]]:
        """ΔB and, if I_(1,0) or I_(0,1) is there, the part of it that ΔB leaves open: independent standard normals."""
        areas = [word for word in ((1, 0), (0, 1)) if word in self.values][:1]
        dB = self.values[1,]
        return [
            ("ΔB", dB),
            *((f"the area in {label(w)}", (self.values[w] - dB / 2) * math.sqrt(12)) for w in areas),
        ]


def check_sampler(sampler: Sampler, subject: str, paths: int, seed: int) -> list[Check]:
    """sampler(T, steps, paths, seed) gives {multi-index: (paths, steps) array}."""
    draw, other = (Draw.of(sampler, _STEPS, paths, seed + k) for k in (0, 1))
    coarse, apart = (Draw.of(sampler, _STEPS // 2, paths, seed + k) for k in (0, 2))
    families = {
        "Means and covariances are the exact ones": _moments(draw),
        "ΔB and I_(1,0) are jointly normal" if len(draw.normals()) > 1 else "ΔB is normal": _normality(draw),
        "Steps are independent": _independence(_neighbours(draw, 1)),
        "Paths are independent": _repeats([draw], "in other paths or steps")
        + _independence(_neighbours(draw, 0)),
        "Seeds are independent": _repeats([draw, other], "under the next seed")
        + _independence(_across(draw, other)),
        "Merged steps have the law of steps drawn directly": _moments(draw.merged())
        + _same_law(draw.merged(), apart),
    }
    assert len(families) == _STATISTICAL
    checks = [_bonferroni(subject, claim, evidence) for claim, evidence in families.items()]
    identities = {"The shuffle identities hold": list(_shuffles(draw))}
    if np.allclose(draw.merged().values[1,], coarse.values[1,], atol=1e-3):
        identities["Chen's lemma holds path by path"] = list(_chen(draw.merged(), coarse))
    for claim, residuals in identities.items():
        excess, size, name = max(residuals, default=(0, 0, ""))
        detail = (
            f"Off by {size:.2g}, on a step of length 1, in {name}."
            if excess > 1
            else f"{len(residuals)} identities."
        )
        if residuals:
            checks.append(Check(subject, claim, passes(excess <= 1), detail))
    return checks


def _bonferroni(subject: str, claim: str, evidence: Evidence) -> Check:
    level = FALSE_ALARM / _STATISTICAL / len(evidence)
    if rejected := [seen for p, seen in evidence if not p >= level]:
        return Check(
            subject,
            claim,
            "fail",
            "; ".join(rejected[:3]) + f" ({len(rejected)} of {len(evidence)} tests reject).",
        )
    return Check(subject, claim, "pass", f"{len(evidence):,} tests, each at level {level:.0e}.")


def _moments(draw: Draw) -> Evidence:
    evidence = []
    for a, b in list(combinations_with_replacement([(), *draw.random], 2))[1:]:
        samples, exact = draw.values[a] * draw.values[b], float(expectation(a, b))
        sizes = [math.sqrt(expectation(word, word)) for word in (a, b)]
        slack = (sizes[0] + draw.errors[a]) * (sizes[1] + draw.errors[b]) - sizes[0] * sizes[1]
        variance = math.sqrt(expectation(*[a] * 4) * expectation(*[b] * 4))
        name, power = "·".join(label(word) for word in (a, b) if word), (weight(a) + weight(b)) / 2
        seen = f"E[{name}] is {samples.mean():.4g}·h^{power:g}, not {exact:.4g}·h^{power:g}"
        evidence.append((mean_test(samples, exact, variance, slack), seen))
    return evidence


def _normality(draw: Draw) -> Evidence:
    laws = [(name, z, "norm") for name, z in draw.normals()]
    if len(laws) > 1:
        z, w = laws[0][1], laws[1][1]
        laws += [
            ("their sum", (z + w) / math.sqrt(2), "norm"),
            ("their difference", (z - w) / math.sqrt(2), "norm"),
        ]
        laws += [("their radius", (z * z + w * w) / 2, "expon")]
    tests = [(name, stats.kstest(values.ravel(), law, method="asymp")) for name, values, law in laws]
    return [
        (test.pvalue, f"the distribution of {name} is off by {test.statistic:.2g}") for name, test in tests
    ]


def _neighbours(draw: Draw, axis: int) -> Iterator[tuple[str, Array, Array]]:
    """Disjoint pairs of normals a few steps (axis 1) or paths (axis 0) apart."""
    index = np.arange(draw.values[1,].shape[axis])
    for lag, phase in ((lag, phase) for lag in (1, 2, 4) for phase in (0, 1)):
        first = index[:-lag][index[:-lag] // lag % 2 == phase]
        for (name, z), (other, w) in ((p, q) for p in draw.normals() for q in draw.normals() if first.size):
            where = f"{name} and {other} {lag} {('path', 'step')[axis]}{'s' if lag > 1 else ''} later"
            yield where, z.take(first, axis), w.take(first + lag, axis)


def _across(draw: Draw, other: Draw) -> Iterator[tuple[str, Array, Array]]:
    for (name, z), (second, w) in ((p, q) for p in draw.normals() for q in other.normals()):
        yield f"{name} and {second} under the next seed", z, w


def _independence(pairs: Iterator[tuple[str, Array, Array]]) -> Evidence:
    """By signs and by sizes, each split at its median, so that a wrong variance raises no alarm here."""
    evidence = []
    for where, z, w in pairs:
        for what, a, b in (("signs", z, w), ("sizes", np.abs(z), np.abs(w))):
            a, b = a.ravel() > np.median(a), b.ravel() > np.median(b)
            both, law = int((a & b).sum()), stats.hypergeom(a.size, a.sum(), b.sum())
            p = 2 * min(law.cdf(both), law.sf(both - 1))
            evidence.append((p, f"the {what} of {where} agree {(a == b).mean():.1%} of the time"))
    return evidence


def _repeats(draws: list[Draw], where: str) -> Evidence:
    """Runs of three increments that occur twice, up to sign. Even in float32, chance makes none."""
    runs = [np.lib.stride_tricks.sliding_window_view(np.abs(d.values[1,]), 3, axis=1) for d in draws]
    keys = [(run[..., 0] + 1j * (run[..., 1] + math.pi * run[..., 2])).ravel() for run in runs]
    count = keys[0].size - np.unique(keys[0]).size if len(keys) == 1 else np.intersect1d(*keys).size
    return [(float(count < 2), f"{count:,} runs of increments come again {where}")]


def _same_law(merged: Draw, direct: Draw) -> Evidence:
    # An integral that is only estimated has another law on each grid.
    words = [
        word for word in merged.random if direct.errors[word] <= 0.01 * math.sqrt(expectation(word, word))
    ]
    tests = [
        (w, stats.ks_2samp(merged.values[w].ravel(), direct.values[w].ravel(), method="asymp")) for w in words
    ]
    return [
        (test.pvalue, f"the two distributions of {label(w)} differ by {test.statistic:.2g}")
        for w, test in tests
    ]


def _residual(draw: Draw, terms: list[Array], allowed: float, name: str) -> tuple[float, float, str]:
    size, scale = (math.sqrt(np.mean(np.square(total))) for total in (sum(terms), sum(map(np.abs, terms))))
    return size / (draw.rounding * scale + 2 * allowed + 1e-300), size, name


def _shuffles(draw: Draw) -> Iterator[tuple[float, float, str]]:
    for a, b in ((a, b) for a in ((0,), (1,)) for b in draw.values if b):
        if (terms := product(a, b)).keys() <= draw.values.keys():
            parts = [
                -draw.values[a] * draw.values[b],
                *(count * draw.values[w] for w, count in terms.items()),
            ]
            allowed = draw.errors[b] + sum(count * draw.errors[w] for w, count in terms.items())
            yield _residual(draw, parts, allowed, f"{label(a)}·{label(b)}")


def _chen(merged: Draw, coarse: Draw) -> Iterator[tuple[float, float, str]]:
    for word in merged.random:
        yield _residual(merged, [merged.values[word], -coarse.values[word]], coarse.errors[word], label(word))
