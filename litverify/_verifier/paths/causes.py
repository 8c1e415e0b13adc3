"""Which of the usual slips give the drift and the covariance that paths show, in every region."""

import math
from itertools import chain

import numpy as np

from litverify._verifier.causes import Place, Slip, Step, covariance_of, likeliest, of_grid, slips
from litverify._verifier.findings import Fact
from litverify._verifier.paths.bias import Local
from litverify._verifier.paths.moments import Moments
from litverify._verifier.paths.tally import FEWEST, Tally, Terms

_ERRORS = 5
"""A slip must foretell each region's mean to this many standard errors. A true one misses once in 10,000 runs."""
_LOOSENESS = 0.02
"""Its effect is known only to this share, as a scheme for the equation that it solves has another bias."""
_MOST_LEFT = 0.25
"""And whatever chance allows, it must leave no more than this share of the surest error."""
_TIE = 0.1
"""Slips whose misfit is within this of the best one's fit as well."""


def causes(moments: Moments, sample: Local) -> list[Fact]:
    """Those that fit, the likeliest first."""
    recorded, kept = sample.recorded, sample.usable
    lot = sample.lot
    positive = np.flatnonzero(recorded.one_signed).tolist()
    place = Place(recorded.fields, recorded.names, lot.x[:, kept], lot.t[kept], recorded.t[0], positive)
    on_grid = of_grid(place, lot.h[kept], recorded.steps, recorded.t[-1] - recorded.t[0])
    # Paths do not show the terms in ΔB², so a slip that is told by those cannot be told here.
    candidates = [
        slip for slip in chain(on_grid, slips(place, _found(moments, place))) if slip.step.doubles is None
    ]
    members = moments.regions.members(sample, kept)
    misfits = [_misfit(moments, _foretold(moments, sample, members, slip)) for slip in candidates]
    fits = [(misfit, slip) for misfit, slip in zip(misfits, candidates, strict=True) if misfit < math.inf]
    best = min((misfit for misfit, slip in fits if not slip.fitted), default=math.inf)
    return likeliest([slip for misfit, slip in fits if misfit <= best + _TIE])


def _found(moments: Moments, place: Place) -> Step:
    """The equation's step, with each state's drift and noise scaled as the paths show, to the digits that they show."""
    seen = moments.totals
    d = len(place.names)
    weighted = seen.sums.expected[:, :d] / (seen.margin[:, :d] ** 2 + 1e-300)
    drifts = 1 + (weighted * seen.sums.excess[:, :d]).sum(axis=0) / (
        weighted * seen.sums.expected[:, :d]
    ).sum(axis=0)
    noises = [math.sqrt(max(seen.values(moments.covariances[state], 0)[0], 0)) for state in range(d)]
    f, g, _ = place.right
    return Step(
        f * np.array([[float(f"{times:.2g}")] for times in np.nan_to_num(drifts, nan=1)]),
        g * np.array([[[float(f"{times:.3g}")]] for times in np.nan_to_num(noises, nan=1)]),
    )


def _foretold(moments: Moments, sample: Local, members: object, slip: Slip) -> Tally:
    """What the slip would add to the drift and to the covariance of each step in the sample."""
    kept = sample.usable
    h, scale = sample.lot.h[kept], sample.scale[:, kept]
    rows, columns = moments.rows, moments.columns
    covariance = covariance_of(slip.step.g) if slip.covariance is None else slip.covariance
    shift = (slip.step.f - sample.f[:, kept]) * h / scale
    spread = (
        (covariance - covariance_of(sample.g[..., kept]))[rows, columns] * h / scale[rows] / scale[columns]
    )
    excess = np.vstack([shift, spread + shift[rows] * shift[columns]])
    tally = Tally(moments.regions, len(excess))
    tally.add(members, np.ones(h.size, bool), Terms(excess, *np.zeros((4, *excess.shape))))
    return tally


def _misfit(moments: Moments, tally: Tally) -> float:
    """The mean square of the gaps between what was found and foretold, in units of what is allowed; or infinity."""
    seen = moments.totals
    foretold = tally.by_region()
    entries = slice(tally.entries)
    known = ((seen.steps >= FEWEST) & (foretold.steps >= FEWEST))[:, 0]
    found, error, slack, expected = (
        (sums / seen.steps)[known, entries]
        for sums in (seen.sums.excess, seen.error, seen.sums.slack, seen.sums.expected)
    )
    effect, effect_error = ((sums / foretold.steps)[known] for sums in (foretold.sums.excess, foretold.error))
    # Beside the equation's variance, any small one is next to none. So a variance is held to its own size.
    variances = slice(moments.covariances.start, moments.covariances.start + len(moments.names))
    size = np.abs(effect)
    own = np.abs(expected + effect)[:, variances]
    size[:, variances] = np.minimum(size[:, variances], own)
    slack[:, variances] *= np.fmin(np.sqrt(own / expected[:, variances]), 1)
    slack[:, variances] += np.square(slack[:, moments.drifts])
    room = _ERRORS * np.hypot(error, effect_error) + slack + _LOOSENESS * size + 1e-300
    # What the slip leaves alone need only have passed.
    room = np.where(effect == 0, np.maximum(room, (seen.margin / seen.steps)[known, entries] + slack), room)
    gaps = np.abs(found - effect)
    if not (gaps.size and (gaps <= room).all()):
        return math.inf
    surest = seen.scores[known, entries].argmax()
    if gaps.flat[surest] > _MOST_LEFT * abs(found.flat[surest]) + slack.flat[surest]:
        return math.inf
    return float(np.square(gaps / room).mean())
