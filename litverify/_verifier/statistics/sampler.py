"""Tests of a generator of iterated integrals: ours, or anyone's.

A right generator fails any of them with probability below FALSE_ALARM in all, by Bonferroni's inequality.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from litverify._base.errors import InputError
from litverify._base.inputs import Array, shown
from litverify._oracles.identities import expectation, joined, product
from litverify._report.contents import Check, Verdict, passes
from litverify._solver.core.multi_indices import MAX_NOISES, Word, label, time_integral, weight
from litverify._solver.runs.given import Given
from litverify._verifier.statistics.independence import NEAR, dependence
from litverify._verifier.statistics.levy_area import moment_flaws, shape_flaws
from litverify._verifier.statistics.noise_law import DEPENDENT, Flaw, blind_spots, mean_test, several_flaws

FALSE_ALARM = 1e-6
_LAW_ALARM = FALSE_ALARM / 2
_OTHER_ALARM = FALSE_ALARM / 8  # each of: seeds, all moments, merged steps, Lévy areas
_STEPS, _T = 8, 0.3
_MOST_WORDS = 16
HEAVIEST = 3
"""The highest weight that is tested for several noises."""
_MOMENTS = "Means and covariances are the exact ones"
_MERGED = "Merged steps have the law of steps drawn directly"
_CHEN = "Chen's lemma holds path by path"
Sampler = Callable[[float, int, int, int], Mapping[Any, Any]]
Evidence = list[tuple[float, str]]
"""p-values, each with what was seen."""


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
                return np.stack(
                    [dB, ([self.values[word] for word in words] - dB / 2) * (sign * math.sqrt(12))], axis=1
                )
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


def check_sampler(sampler: Sampler, subject: str, paths: int, seed: int, steps: int = _STEPS) -> list[Check]:
    """sampler(T, steps, paths, seed) gives {multi-index: (paths, steps) array}.

    The normals are tested on `steps` values a path. A claim that would fail because another does is inconclusive.
    """
    draw, other = (Draw.of(sampler, _STEPS, paths, seed + k) for k in (0, 1))
    coarse, apart = (Draw.of(sampler, _STEPS // 2, paths, seed + k) for k in (0, 2))
    many = _many(sampler, draw, steps, seed)
    found = several_flaws(normals := many.normals(), _LAW_ALARM, draw.blur)
    law = _law(subject, normals, found)
    seeds, identities = _seeds(subject, draw, other), _identities(subject, draw, coarse)
    moments = _bonferroni(subject, _MOMENTS, _moments(draw))
    merged = _bonferroni(subject, _MERGED, _moments(draw.merged()) + _same_law(draw.merged(), apart))
    (means, shape, *independent), areas = law, _areas(subject, many)
    groups = [
        independent,
        [seeds],
        [means, shape],
        *([check] for check in [*identities, *areas]),
        [moments],
        [merged],
    ]
    if (
        seeds.verdict == "fail"
        and normals.shape[2] > paths
        and not several_flaws(draw.normals(), _LAW_ALARM, draw.blur)
    ):
        groups.insert(0, [seeds])  # the paths came from several seeds
    chen = next((check for check in identities if check.claim == _CHEN and check.verdict == "fail"), None)
    if (
        chen and found and all(flaw.mode == 1 for flaw in found)
    ):  # areas that are merged wrongly get a wrong law
        explained = replace(chen, detail=" ".join([chen.detail, *(flaw.text for flaw in found)]))
        identities[identities.index(chen)] = explained
        groups.insert(0, [explained])
    if means.verdict == "pass":
        means = (
            moments
            if moments.verdict == "fail"
            else replace(means, detail=f"{means.detail} {moments.detail}")
        )
    return _first_fault([means, shape, *areas, *independent, seeds, merged, *identities], groups)


def _first_fault(checks: list[Check], groups: list[list[Check]]) -> list[Check]:
    """The checks, with only the first group that fails still failing: the later ones assume it."""
    causes = next(filter(None, ([c for c in group if c.verdict == "fail"] for group in groups)), [])
    return [
        replace(check, verdict="inconclusive", detail=f'Not judged while "{causes[0].claim}" fails.')
        if check.verdict != "pass" and check not in causes
        else check
        for check in checks
    ]


def _many(sampler: Sampler, draw: Draw, steps: int, seed: int) -> Draw:
    """`steps` values a path: from one call if the sampler can and memory allows, or else from several short ones."""
    paths = len(draw.values[1,])
    if steps > _STEPS and len(draw.random) <= _MOST_WORDS:
        with suppress(Exception):  # its finest grid may be fixed; any other error comes again below
            return Draw.of(sampler, steps, paths, seed, 2)
    parts = [draw, *(Draw.of(sampler, _STEPS, paths, seed + k, 2) for k in range(1, steps // _STEPS))]
    words = [word for word in draw.random if len(word) <= 2]
    return draw._replace(values={word: np.vstack([part.values[word] for part in parts]) for word in words})


def _areas(subject: str, draw: Draw) -> list[Check]:
    if not (areas := draw.areas()):
        return []
    normals, missing = draw.normals(), max(draw.errors[word] ** 2 for word in draw.random if 0 not in word)
    seconds = normals[:, 1] if normals.shape[1] > 1 else None
    texts = moment_flaws(normals[:, 0], areas, _OTHER_ALARM / 2, seconds, missing)
    texts = texts or ([] if missing else shape_flaws(areas, _OTHER_ALARM / 2))
    count = normals[0, 0].size
    detail = f"Tests on {count:,} of each. They could miss a variance under {18 / math.sqrt(count):.1%} off."
    if missing:
        detail += (
            f" The sampler declares that {4 * missing:.1%} of it is missing, so their shape is not tested."
        )
    return [Check(subject, "Lévy areas have their law", passes(not texts), " ".join(texts) or detail)]


def _law(subject: str, normals: Array, found: list[Flaw]) -> list[Check]:
    """The checks of the normals' moments, their shape, and their independence over steps and over paths."""
    noises, modes, paths, steps = normals.shape
    unseen = f"They could miss {blind_spots(paths * steps, _LAW_ALARM / (noises + (noises > 1)))}."
    reach = stats.norm.isf(5 / (paths * steps))  # only a handful of values lie further out
    tested = f"Tests on {paths:,} paths of {steps} steps"
    lags = f"{tested}, at lags up to {{}} and some beyond."
    claims = [
        (_MOMENTS, [f for f in found if f.kind in ("mean", "variance")], f"{tested}. {unseen}"),
        (
            "ΔB and I_(1,0) are jointly normal" if modes > 1 else "ΔB is normal",
            [f for f in found if f.kind == "shape"],
            f"{tested}. They could miss a slight change of shape, or any beyond {reach:.1f} deviations.",
        ),
        (
            "Steps are independent",
            [f for f in found if f.text.startswith(DEPENDENT[1])],
            lags.format(NEAR) if steps > NEAR + 1 else f"{tested}, at every lag.",
        ),
        ("Paths are independent", [f for f in found if f.text.startswith(DEPENDENT[0])], lags.format(NEAR)),
    ]
    if noises > 1:
        claims.append(
            (
                "The noises are independent",
                [f for f in found if f.text.startswith(DEPENDENT[2])],
                f"{tested}.",
            )
        )
    dependent = any(flaw.kind == "dependence" for flaw in found)
    clean: Verdict = "inconclusive" if dependent else "pass"
    return [
        Check(subject, claim, "fail" if faults else clean, " ".join(f.text for f in faults) or detail)
        for claim, faults, detail in claims
    ]


def _seeds(subject: str, draw: Draw, other: Draw) -> Check:
    both = np.stack([draw.normals(), other.normals()]).transpose(2, 0, 1, 3, 4)
    found = dependence(both.reshape(len(both), 2, -1), _OTHER_ALARM, draw.blur, ("seed",))
    detail = f"Under two successive seeds, {found.seen if found else 'no dependence or repeat is seen'}."
    return Check(subject, "Seeds are independent", passes(not found), detail)


def _identities(subject: str, draw: Draw, coarse: Draw) -> list[Check]:
    identities, merged = {"The shuffle identities hold": list(_shuffles(draw))}, draw.merged()
    if np.allclose(merged.values[1,], coarse.values[1,], atol=1e-3):
        identities[_CHEN] = list(_chen(merged, coarse))
    checks = []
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
    level = _OTHER_ALARM / len(evidence)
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


def _same_law(merged: Draw, direct: Draw) -> Evidence:
    # An integral that is only estimated has another law on each grid.
    words = [
        word for word in merged.random if direct.errors[word] <= 0.01 * math.sqrt(expectation(word, word))
    ]
    evidence = []
    for word in words:
        a, b = merged.values[word].ravel(), direct.values[word].ravel()
        gap = float(stats.ks_2samp(a, b, method="asymp").statistic)
        p = 2 * math.exp(-a.size * gap**2 / (1 + gap))  # above 2·C(2n, n − n·gap)/C(2n, n), from reflection
        evidence.append((p, f"the two distributions of {label(word)} differ by {gap:.2g}"))
    return evidence


def _residual(draw: Draw, terms: list[Array], allowed: float, name: str) -> tuple[float, float, str]:
    size, scale = (math.sqrt(np.mean(np.square(total))) for total in (sum(terms), sum(map(np.abs, terms))))
    return size / (draw.rounding * scale + 2 * allowed + 1e-300), size, name


def _shuffles(draw: Draw) -> Iterator[tuple[float, float, str]]:
    for a, b in ((a, b) for a in ((0,), *zip(draw.noises)) for b in draw.values if b):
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
