"""The drift and the noise that paths show, plotted against the equation's."""

from collections.abc import Iterator

import numpy as np

from litverify._base.inputs import Array
from litverify._report.contents import Figure
from litverify._verifier.paths.bias import Local
from litverify._verifier.paths.moments import Moments
from litverify._verifier.paths.tally import BINS, FEWEST, Totals

_BARS = 3
"""A bar reaches this many standard errors each way, so that few of a right scheme's miss the line."""


def figures(moments: Moments, sample: Local) -> Iterator[Figure]:
    """For each state, along the feature on which its error shows most or, if none does, along which it varies most."""
    members = moments.regions.members(sample, sample.usable)
    for state, name in enumerate(moments.names):
        noise = members @ (sample.move / sample.root)[state, sample.usable] / members.sum(axis=1)
        plots = [(f"drift of {name}", state, False)]
        plots += [(f"noise of {name}", moments.covariances[state], True)] if state in moments.noisy else []
        for quantity, entry, squared in plots:
            features = range(len(moments.names) + 1)
            curves = [_curve(moments.tally.by_bin(k), entry) for k in features]
            if squared:
                curves = [_rooted(curves[k], noise[k * BINS : (k + 1) * BINS]) for k in features]
            wrong = bool(moments.totals.scores[:, entry].max() > 1)
            feature = _telling(curves, state, wrong)
            x = moments.regions.middles(sample, feature)
            shown = np.isfinite(x + curves[feature].sum(axis=0))
            found, expected, error, slack = curves[feature][:, shown]
            if shown.any():
                yield {
                    "kind": "coefficient",
                    "caption": f"The {quantity}, as the paths show it. Bars reach {_BARS} standard errors. The band "
                    "is the bias that a right scheme may have at this dt. The lower panel shows the difference.",
                    "along": moments.regions.names[feature],
                    "quantity": quantity,
                    "x": x[shown],
                    "found": found,
                    "expected": expected,
                    "bars": _BARS * error,
                    "band": slack,
                    "wrong": wrong,
                }


def _curve(bins: Totals, entry: int) -> Array:
    """In each bin: what was found, what was expected, the standard error and the slack."""
    excess, slack, _, expected, unit = (sums[:, entry] for sums in bins.sums)
    rows = np.array([expected + excess, expected, bins.error[:, entry], slack]) / unit
    return np.where(bins.steps[:, 0] >= FEWEST, rows, np.nan)


def _rooted(curve: Array, noise: Array) -> Array:
    """From shares of the variance to the size of g."""
    found, _, error, slack = curve
    size = np.sqrt(found.clip(0))
    return np.asarray(noise * np.array([size, np.ones(BINS), error / (size + 1e-300) / 2, slack / 2]))


def _telling(curves: list[Array], own: int, wrong: bool) -> int:
    """The state's own axis, unless another tells twice as much."""
    marks = []
    for found, expected, error, slack in curves:
        gaps = np.square((found - expected) / (error + slack))
        values = gaps if wrong else np.square(expected - np.nansum(expected) / np.isfinite(expected).sum())
        marks.append(float(np.nansum(values)))
    best = int(np.argmax(marks))
    return best if marks[best] > 2 * marks[own] + 1e-20 else own
