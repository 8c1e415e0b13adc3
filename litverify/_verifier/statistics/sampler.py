"""Tests of a generator of iterated integrals: ours, or anyone's.

A right generator fails any of them with probability below FALSE_ALARM in all, by Bonferroni's inequality.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import combinations, combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from litverify._base.errors import InputError
from litverify._base.inputs import Array, shown
from litverify._oracles.identities import expectation, joined, product
from litverify._report.contents import Verdict
from litverify._solver.core.multi_indices import MAX_NOISES, Word, time_integral, weight
from litverify._solver.runs.given import Given
from litverify._verifier.findings import Fact, Finding
from litverify._verifier.statistics.independence import NEAR, dependence
from litverify._verifier.statistics.levy_area import moment_flaws, shape_flaws
from litverify._verifier.statistics.noise_law import Flaw, blind_spots, mean_test, several_flaws

FALSE_ALARM = 1e-6
_LAW_ALARM = FALSE_ALARM / 2
_OTHER_ALARM = FALSE_ALARM / 8  # each of: seeds, all moments, merged steps, Lévy areas
_STEPS, _T = 8, 0.3
_MOST_WORDS = 16
HEAVIEST = 3
"""The highest weight that is tested for several noises."""
_MOMENTS, _CHEN = Fact("sampler.moments"), Fact("sampler.chen")
Sampler = Callable[[float, int, int, int], Mapping[Any, Any]]
Evidence = list[tuple[float, Fact]]
"""p-values, each with what was seen."""
_Residual = tuple[float, float, tuple[Word, ...]]
"""Of an identity: its size over what is allowed, its size, and the integrals whose product it is about."""


class Draw(NamedTuple):
    """Integrals scaled to a step of length 1, shaped (paths, steps), with the errors that the sampler declares."""

    values: dict[Word, Array]
    errors: dict[Word, float]
    rounding: float

    @classmethod
    def of(cls, sampler: Sampler, steps: int, paths: int, seed: int, longest: float = math.inf) -> "Draw":
        raw, h = sampler(_T, steps, paths, seed), _T / steps
        raw = {(1,): raw} if isinstance(raw, np.ndarray) else raw
        if not isinstance(raw, Mapping):
            raise InputError(f"The sampler returned {shown(raw)}; it must return {{multi-index: array}}.")
        if not {1, (1,)} & raw.keys():
            raise InputError(
                f"The sampler returned the keys {shown(list(raw))}; it must give the increments, (1,)."
            )
        every = Given(raw, noises=MAX_NOISES).values
        noises = max(max(word, default=1) for word in every)
        if lacking := [(j,) for j in range(1, noises + 1) if (j,) not in every]:
            raise InputError(
                f"The sampler gives integrals of {noises} noises, but not the increments {lacking[0]}."
            )
        kept = {
            word: value
            for word, value in every.items()
            if len(word) <= longest and (noises == 1 or weight(word) <= HEAVIEST)
        }
        given = {word: value.clip(-1e20, 1e20) for word, value in kept.items()}  # wrong enough
        if given[1,].shape != (paths, steps):
            raise InputError(
                f"The sampler's I_(1) has shape {given[1,].shape}, not (paths, steps) = {paths, steps}."
            )
        values = {w: np.broadcast_to(v, (paths, steps)) / h ** (weight(w) / 2) for w, v in given.items()}
        times = {(0,) * n: np.broadcast_to(time_integral((0,) * n, 1.0), (paths, steps)) for n in range(5)}
        declared = getattr(raw, "mean_square_error", {})
        errors = {w: math.sqrt(declared.get(w, 0) / h ** weight(w)) for w in times | values}
        single = any(np.asarray(value).dtype == np.float32 for value in raw.values())
        return cls(times | values, errors, 1e-4 if single else 1e-11)

    @property
    def random(self) -> list[Word]:
        return sorted((word for word in self.values if any(word)), key=lambda word: (weight(word), word))

    def merged(self) -> "Draw":
        """Each two steps as one, by Chen's lemma. Merging makes no error larger."""
        halves = ({w: v[:, k::2] / 2 ** (weight(w) / 2) for w, v in self.values.items()} for k in (0, 1))
        return self._replace(values=joined(*halves))

    @property
    def noises(self) -> range:
        return range(1, max(map(max, self.random)) + 1)

    def normals(self) -> Array:
        """Independent standard normals, shaped (noises, modes, paths, steps).

        They are ΔB and, if I_(j,0) or I_(0,j) is there, the part of it that ΔB leaves open.
        """
        dB = np.array([self.values[j,] for j in self.noises])
        for sign in (1, -1):
            words = [(j, 0)[::sign] for j in self.noises]
            if all(word in self.values for word in words):
                own = np.array([self.values[word] for word in words]) - dB / 2
                return np.stack([dB, sign * math.sqrt(12) * own], axis=1)
        return dB[:, None]

    def areas(self) -> dict[Word, Array]:
        """The Lévy areas that its double integrals hold."""
        found = dict[Word, Array]()
        for i, j in combinations(self.noises, 2):
            for sign in (sign for sign in (-1, 1) if (i, j)[::sign] in self.values):
                found[i, j] = sign * (self.values[(i, j)[::sign]] - self.values[i,] * self.values[j,] / 2)
        return found

    @property
    def blur(self) -> float:
        """How far rounding can have moved the normals."""
        return self.rounding * max(1.0, float(self.values[1,].std()))


def check_sampler(
    sampler: Sampler, subject: str, paths: int, seed: int, steps: int = _STEPS
) -> list[Finding]:
    """sampler(T, steps, paths, seed) gives {multi-index: (paths, steps) array}.

    The normals are tested on `steps` values a path. A claim that would fail because another does is inconclusive.
    """
    draw, other = (Draw.of(sampler, _STEPS, paths, seed + k) for k in (0, 1))
    coarse, apart = (Draw.of(sampler, _STEPS // 2, paths, seed + k) for k in (0, 2))
    many = _many(sampler, draw, steps, seed)
    normals = many.normals()
    flaws = several_flaws(normals, _LAW_ALARM, draw.blur)
    means, shape, *independent = _law(subject, normals, flaws)
    seeds = _seeds(subject, draw, other)
    identities = list(_identities(subject, draw, coarse))
    areas = _areas(subject, many)
    moments = _bonferroni(subject, _MOMENTS, _moments(draw))
    of_merged = _moments(draw.merged()) + _same_law(draw.merged(), apart)
    merged = _bonferroni(subject, Fact("sampler.merged"), of_merged)

    # Each group assumes those before it.
    groups = [independent, [seeds], [means, shape]]
    groups += [[finding] for finding in (*identities, *areas, moments, merged)]
    # Paths that came from several seeds depend on each other if the seeds do.
    from_several = normals.shape[2] > paths
    if seeds.verdict == "fail" and from_several and not several_flaws(draw.normals(), _LAW_ALARM, draw.blur):
        groups.insert(0, [seeds])
    # Areas that are merged wrongly get a wrong law.
    only_areas = flaws and all(flaw.mode == 1 for flaw in flaws)
    if only_areas and identities and (chen := identities[-1]).claim == _CHEN and chen.verdict == "fail":
        identities[-1] = Finding(subject, _CHEN, "fail", *chen.evidence, *(flaw.fact for flaw in flaws))
        groups.insert(0, identities[-1:])
    # The moments of the normals and those of all the integrals are one claim.
    if means.verdict == moments.verdict == "pass":
        means = Finding(subject, _MOMENTS, "pass", *means.evidence, *moments.evidence)
    elif means.verdict == "pass":
        means = moments
    return list(_first_fault([means, shape, *areas, *independent, seeds, merged, *identities], groups))


def _first_fault(findings: list[Finding], groups: list[list[Finding]]) -> Iterator[Finding]:
    """The findings, with only the first group that fails still failing: the later ones assume it."""
    failed = ([finding for finding in group if finding.verdict == "fail"] for group in groups)
    first = next(filter(None, failed), [])
    for finding in findings:
        if finding.verdict == "pass" or finding in first:
            yield finding
        else:
            reason = Fact("sampler.not_judged", claim=first[0].claim)
            yield Finding(finding.subject, finding.claim, "inconclusive", reason)


def _many(sampler: Sampler, draw: Draw, steps: int, seed: int) -> Draw:
    """`steps` values a path: from one call if the sampler can and memory allows, or else from several short ones."""
    paths = len(draw.values[1,])
    if steps > _STEPS and len(draw.random) <= _MOST_WORDS:
        with suppress(Exception):  # its finest grid may be fixed; any other error comes again below
            return Draw.of(sampler, steps, paths, seed, 2)
    parts = [draw, *(Draw.of(sampler, _STEPS, paths, seed + k, 2) for k in range(1, steps // _STEPS))]
    words = [word for word in draw.random if len(word) <= 2]
    return draw._replace(values={word: np.vstack([part.values[word] for part in parts]) for word in words})


def _areas(subject: str, draw: Draw) -> list[Finding]:
    if not (areas := draw.areas()):
        return []
    normals = draw.normals()
    missing = max(draw.errors[word] ** 2 for word in draw.random if 0 not in word)
    seconds = normals[:, 1] if normals.shape[1] > 1 else None
    claim = Fact("sampler.areas")
    faults = moment_flaws(normals[:, 0], areas, _OTHER_ALARM / 2, seconds, missing)
    if not (faults or missing):
        faults = shape_flaws(areas, _OTHER_ALARM / 2)
    if faults:
        return [Finding(subject, claim, "fail", *faults)]
    count = normals[0, 0].size
    clean = Fact("sampler.areas_clean", count=count, missable=18 / math.sqrt(count))
    declared = Fact("sampler.areas_declared", share=4 * missing) if missing else None
    return [Finding(subject, claim, "pass", clean, declared)]


def _law(subject: str, normals: Array, flaws: list[Flaw]) -> Iterator[Finding]:
    """On the normals' moments, their shape, and their independence over steps, paths and noises."""
    noises, modes, paths, steps = normals.shape
    # The other tests are not run on normals that depend on each other.
    clean: Verdict = "inconclusive" if any(flaw.across for flaw in flaws) else "pass"

    def finding(claim: Fact, about: set[str], lags: Fact | None, unseen: Fact | None = None) -> Finding:
        if faults := [flaw.fact for flaw in flaws if about & {flaw.kind, flaw.across}]:
            return Finding(subject, claim, "fail", *faults)
        tested = Fact("sampler.tested", paths=paths, steps=steps, lags=lags)
        return Finding(subject, claim, clean, tested, unseen)

    errors = blind_spots(paths * steps, _LAW_ALARM / (noises + (noises > 1)))
    yield finding(_MOMENTS, {"mean", "variance"}, None, unseen=Fact("sampler.missable", errors=errors))
    normal = Fact("sampler.jointly_normal") if modes > 1 else Fact("sampler.normal")
    reach = stats.norm.isf(5 / (paths * steps))  # only a handful of values lie further out
    yield finding(normal, {"shape"}, None, unseen=Fact("sampler.missable_shape", reach=reach))
    near = Fact("sampler.near_lags", lag=NEAR)
    yield finding(Fact("sampler.steps"), {"step"}, near if steps > NEAR + 1 else Fact("sampler.every_lag"))
    yield finding(Fact("sampler.paths"), {"path"}, near)
    if noises > 1:
        yield finding(Fact("sampler.noises"), {"noise"}, None)


def _seeds(subject: str, draw: Draw, other: Draw) -> Finding:
    claim = Fact("sampler.seeds")
    both = np.stack([draw.normals(), other.normals()]).transpose(2, 0, 1, 3, 4)
    if found := dependence(both.reshape(len(both), 2, -1), _OTHER_ALARM, draw.blur, ("seed",)):
        return Finding(subject, claim, "fail", Fact("sampler.seeds_dependent", seen=found.seen))
    return Finding(subject, claim, "pass", Fact("sampler.seeds_clean"))


def _identities(subject: str, draw: Draw, coarse: Draw) -> Iterator[Finding]:
    identities = [(Fact("sampler.shuffles"), list(_shuffles(draw)))]
    merged = draw.merged()
    # Chen's lemma applies only to a sampler that gives the same path on both grids.
    if np.allclose(merged.values[1,], coarse.values[1,], atol=1e-3):
        identities.append((_CHEN, list(_chen(merged, coarse))))
    for claim, residuals in identities:
        excess, size, words = max(residuals, default=(0, 0, ()))
        if not excess <= 1:
            yield Finding(subject, claim, "fail", Fact("sampler.identity_off", size=size, words=words))
        elif residuals:
            yield Finding(subject, claim, "pass", Fact("sampler.identities", count=len(residuals)))


def _bonferroni(subject: str, claim: Fact, evidence: Evidence) -> Finding:
    level = _OTHER_ALARM / len(evidence)
    if rejected := [seen for p, seen in evidence if not p >= level]:
        seen = Fact("sampler.rejected", first=rejected[:3], count=len(rejected), tests=len(evidence))
        return Finding(subject, claim, "fail", seen)
    return Finding(subject, claim, "pass", Fact("sampler.tests", count=len(evidence), level=level))


def _moments(draw: Draw) -> Evidence:
    evidence = []
    for a, b in list(combinations_with_replacement([(), *draw.random], 2))[1:]:
        samples, exact = draw.values[a] * draw.values[b], float(expectation(a, b))
        sizes = [math.sqrt(expectation(word, word)) for word in (a, b)]
        slack = (sizes[0] + draw.errors[a]) * (sizes[1] + draw.errors[b]) - sizes[0] * sizes[1]
        variance = math.sqrt(expectation(*[a] * 4) * expectation(*[b] * 4))
        power = (weight(a) + weight(b)) / 2
        seen = Fact("sampler.moment", words=(a, b), found=samples.mean(), expected=exact, power=power)
        evidence.append((mean_test(samples, exact, variance, slack), seen))
    return evidence


def _same_law(merged: Draw, direct: Draw) -> Evidence:
    # An integral that is only estimated has another law on each grid.
    evidence = []
    for word in merged.random:
        if direct.errors[word] > 0.01 * math.sqrt(expectation(word, word)):
            continue
        a, b = merged.values[word].ravel(), direct.values[word].ravel()
        gap = float(stats.ks_2samp(a, b, method="asymp").statistic)
        p = 2 * math.exp(-a.size * gap**2 / (1 + gap))  # above 2·C(2n, n − n·gap)/C(2n, n), from reflection
        evidence.append((p, Fact("sampler.distributions", word=word, gap=gap)))
    return evidence


def _residual(draw: Draw, terms: list[Array], allowed: float, *words: Word) -> _Residual:
    size, scale = (math.sqrt(np.mean(np.square(total))) for total in (sum(terms), sum(map(np.abs, terms))))
    return size / (draw.rounding * scale + 2 * allowed + 1e-300), size, words


def _shuffles(draw: Draw) -> Iterator[_Residual]:
    for a, b in ((a, b) for a in ((0,), *zip(draw.noises)) for b in draw.values if b):
        if (terms := product(a, b)).keys() <= draw.values.keys():
            parts = [count * draw.values[w] for w, count in terms.items()]
            allowed = draw.errors[b] + sum(count * draw.errors[w] for w, count in terms.items())
            yield _residual(draw, [-draw.values[a] * draw.values[b], *parts], allowed, a, b)


def _chen(merged: Draw, coarse: Draw) -> Iterator[_Residual]:
    for word in merged.random:
        yield _residual(merged, [merged.values[word], -coarse.values[word]], coarse.errors[word], word)
