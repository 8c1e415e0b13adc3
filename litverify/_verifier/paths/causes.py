"""The usual slips, each as the equation that it solves instead. One is named if the steps fit that equation."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._verifier.paths.bias import Local
from litverify._verifier.paths.moments import Moments
from litverify._verifier.paths.tally import FEWEST, Tally, Terms

_LOOSENESS = 0.1
"""A slip's effect is known to this share, as paths that it has moved lie elsewhere and have another bias."""
_TIE = 0.1
"""Of slips that fit, the first two are named whose misfit is within this of the best. The likelier come first."""


class _Slip(NamedTuple):
    """It has the drift f, and the covariance a in a unit of time."""

    text: str
    f: Array
    a: Array
    fitted: bool = False
    """Whether its size is taken from the paths. Then it fits more easily, and is named only if no other does."""


def cause(moments: Moments, sample: Local) -> str:
    """A sentence; empty if no usual slip fits."""
    members = moments.regions.members(sample, sample.usable)
    fits = []
    for slip in _slips(moments, sample):
        shift = (slip.f - sample.f) * sample.lot.h / sample.scale
        spread = moments.scaled(sample, (slip.a - _product(sample.g)) * sample.lot.h)
        excess = np.vstack([shift, spread + shift[moments.rows] * shift[moments.columns]])
        tally = Tally(moments.regions, len(excess))
        tally.add(members, sample.usable, Terms(excess, *np.zeros((4, *excess.shape))))
        if (misfit := _misfit(moments, tally)) < math.inf:
            fits.append((misfit, slip))
    fits = [fit for fit in fits if not fit[1].fitted] or fits
    best = min((misfit for misfit, _ in fits), default=0)
    texts = [slip.text for misfit, slip in fits if misfit <= best + _TIE]
    return " ".join(f"{lead} fits {text}." for lead, text in zip(("That", "It also"), texts, strict=False))


def _misfit(moments: Moments, tally: Tally) -> float:
    """Infinite unless the slip foretells every region's mean, and at least half of the surest error."""
    seen = moments.totals
    foretold = tally.by_region()
    entries = slice(tally.entries)
    known = ((seen.steps >= FEWEST) & (foretold.steps >= FEWEST))[:, 0]
    found = (seen.sums.excess / seen.steps)[known, entries]
    effect = (foretold.sums.excess / foretold.steps)[known]
    room = ((seen.margin + seen.sums.slack) / seen.steps)[known, entries]
    room += (foretold.margin / foretold.steps)[known] + _LOOSENESS * np.abs(effect)
    gaps = np.abs(found - effect)
    if not (gaps.size and (gaps <= room).all()):
        return math.inf
    surest = seen.scores[known, entries].argmax()
    return (
        float(np.square(gaps / room).mean()) if gaps.flat[surest] < abs(found.flat[surest]) / 2 else math.inf
    )


def _product(g: Array) -> Array:
    """ggᵀ."""
    return np.asarray(np.einsum("cjn,ejn->cen", g, g))


def _slips(moments: Moments, sample: Local) -> Iterator[_Slip]:
    yield from _of_calculus(sample)
    yield from _of_time(moments, sample)
    if len(moments.noisy) > 1:
        yield from _of_correlation(sample, moments.noisy)
    yield from _of_size(moments, sample)


def _of_calculus(sample: Local) -> Iterator[_Slip]:
    x = sample.lot.x
    f = sample.f
    a = _product(sample.g)
    slopes = sample.recorded.fields[1].derivative.by_rows(x, sample.lot.t)
    correction = np.einsum("cjan,ajn->cn", slopes, sample.g) / 2
    yield _Slip(
        "a missing Itô correction: the drift is off by +gg'/2, as when a Stratonovich scheme gets the Itô drift, or "
        "a change of variable lacks its second derivative",
        f + correction,
        a,
    )
    yield _Slip(
        "an Itô correction too many: the drift is off by −gg'/2, as when an Itô scheme gets the Stratonovich drift",
        f - correction,
        a,
    )
    shares = {1: "lacks its Itô correction −σ²/2", 2: "has its Itô correction with the wrong sign"}
    shares[-1] = "has its Itô correction twice, or as −σ² for −σ²/2"
    positive = np.flatnonzero(sample.recorded.one_signed).tolist()
    for states in [*([state] for state in positive), *([positive] if len(positive) > 1 else [])]:
        names = " and ".join(f"log {sample.recorded.names[state]}" for state in states)
        for share, text in shares.items():
            drift = f.copy()
            drift[states] += share * a[states, states] / (2 * x[states])
            yield _Slip(f"a step in {names} that {text}", drift, a)


def _of_time(moments: Moments, sample: Local) -> Iterator[_Slip]:
    recorded = sample.recorded
    x, _, t, h, *_ = sample.lot
    f = sample.f
    a = _product(sample.g)
    n = recorded.steps
    T = float(recorded.t[-1] - recorded.t[0])
    yield _Slip("a missing factor √dt in the noise", f, a / h)
    # Beside the equation's, that noise is next to none. So its own size must show.
    if any(moments.totals.values(moments.covariances[state], 0)[0] > h.min() / 2 for state in moments.noisy):
        yield _Slip("noise of size dt in place of √dt, as when a variance is given for a deviation", f, a * h)
    yield _Slip("a missing factor dt in the drift", f / h, a)
    clocks = {
        "a grid that is off by one: steps of T/n on n points, which lie T/(n − 1) apart": n / (n + 1),
        "a grid that is off by one: steps of T/(n − 1) on a grid of n steps": n / max(n - 1, 1),
        "steps of 1/n in place of T/n": 1 / T,
    }
    for text, share in clocks.items():
        yield _Slip(text, share * f, share * a)
    if recorded.equation.timed:
        times = {"coefficients that stay at their first time": 0 * t + recorded.t[0]}
        times["coefficients that are taken at the number of the step, in place of its time"] = (
            t - recorded.t[0]
        ) / h
        times["a time that counts from 0, in place of from t[0]"] = t - recorded.t[0]
        for text, then in times.items():
            drift, noise = (field.by_rows(x, then) for field in recorded.fields)
            yield _Slip(text, drift, _product(noise))


def _of_correlation(sample: Local, noisy: list[int]) -> Iterator[_Slip]:
    a = _product(sample.g)
    block = np.ix_(noisy, noisy)
    identity = np.eye(len(noisy))
    own = np.where(sample.usable[:, None, None], np.moveaxis(a[block], -1, 0), identity)
    deviations = np.sqrt(np.einsum("ncc->nc", own))
    sizes = deviations[:, :, None] * deviations[:, None, :]
    correlation = own / sizes
    rivals = {}
    with suppress(np.linalg.LinAlgError):  # a singular covariance has no such factor
        transposed = "a transposed Cholesky factor of the {}: its covariance is LᵀL, not LLᵀ"
        for name, matrix, factor in (("correlation", correlation, sizes), ("covariance", own, 1)):
            lower = np.linalg.cholesky(matrix)
            rivals[transposed.format(name)] = factor * (lower.swapaxes(1, 2) @ lower)
    rivals |= {
        "the correlation matrix in place of its Cholesky factor": sizes * (correlation @ correlation),
        "the covariance matrix in place of its Cholesky factor": own @ own,
        "independent noises, where the equation's are correlated": own * identity,
        "a correlation with the wrong sign": own * (2 * identity - 1),
        "one noise for all the states": sizes,
    }
    for text, covariance in rivals.items():
        changed = a.copy()
        changed[block] = np.moveaxis(covariance, 0, -1)
        yield _Slip(text, sample.f, changed)
    if sample.g.shape[0] == sample.g.shape[1]:
        yield _Slip(
            "a transposed g: its covariance is gᵀg, not ggᵀ", sample.f, _product(sample.g.swapaxes(0, 1))
        )


def _of_size(moments: Moments, sample: Local) -> Iterator[_Slip]:
    f = sample.f
    a = _product(sample.g)
    yield _Slip("paths that never move", 0 * f, 0 * a)
    yield _Slip("paths with no noise", f, 0 * a)
    yield _Slip("half the variance, as when the √2 of √(2D) is missing", f, a / 2)
    yield _Slip("twice the variance, as from a √2 too many", f, 2 * a)
    seen = moments.totals
    for state, name in enumerate(moments.names):
        own = np.arange(len(f))[:, None] == state
        for text, power in (
            ("g² in place of g, as a variance for a deviation", 1),
            ("√g in place of g", -0.5),
        ):
            factor = np.where(own, np.sqrt(a[state, state]) ** power, 1)
            yield _Slip(f"{text}, for {name}", f, a * factor * factor[:, None])
        expected = seen.sums.expected[:, state] / (seen.margin[:, state] + 1e-300)
        excess = seen.sums.excess[:, state] / (seen.margin[:, state] + 1e-300)
        times = 1 + (expected @ excess) / (expected @ expected + 1e-300)
        yield _Slip(f"no drift in {name}", np.where(own, 0, f), a)
        yield _Slip(f"a drift of {name} with the wrong sign", np.where(own, -f, f), a)
        yield _Slip(
            f"a drift of {name} that is {times:.2g} times the equation's",
            np.where(own, times * f, f),
            a,
            True,
        )
        if state in moments.noisy:
            size = math.sqrt(max(seen.values(moments.covariances[state], 0)[0], 0))
            factor = np.where(own, size, 1)
            yield _Slip(f"a wrong scale of the noise of {name}", f, a * factor * factor[:, None], True)


def causes(moments: Moments, sample: Local) -> list["Fact"]:
    return [Fact("causes.stopgap", text=cause(moments, sample))]


from litverify._verifier.findings import Fact  # noqa: E402
