"""The weak order, from the mean difference between a scheme and its reference on the same paths."""

from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._convergence import regression
from litverify._convergence.coupling import Coupling, Pair, Run
from litverify._equation.equation import Equation
from litverify._noise.stream import Stream
from litverify._report.contents import Table
from litverify._runs.workers import Workers
from litverify._schemes.method import Method

_CLEAR = 3
"""A level counts if its mean error is this many standard errors from zero."""
_LEVELS = (4, 8, 16, 32, 64)


class Weak(NamedTuple):
    order: regression.Estimate
    levels: int
    table: Table


def weak_order(
    scheme: Method,
    reference: Method,
    equation: Equation,
    x0: float,
    T: float,
    seed: int,
    workers: Workers,
    paths: int,
) -> Weak:
    """For the moment of X(T) − x0, of the first three, that shows its error most clearly.

    A mean error is far smaller than the strong error that blurs it, so this takes many paths and few steps.
    """
    exact = Run(reference, _LEVELS[-1] * (1 if (reference.order or 0) > 2 else 16))
    pairs = [Pair(Run(scheme, steps), exact, 1) for steps in _LEVELS]
    gaps = Coupling(equation, np.array([x0]), Stream(T, exact.steps, paths, seed), pairs).run(workers)
    with np.errstate(all="ignore"):
        samples = np.array([(gaps.end - x0) ** n - (gaps.reference_end - x0) ** n for n in (1, 2, 3)])
        means, errors = samples.mean(axis=2), samples.std(axis=2) / paths**0.5
        rounding = 1e-13 * np.median(gaps.size) ** np.array([[1], [2], [3]])
        clarity = np.nan_to_num(np.abs(means) / (errors + rounding), posinf=0)
    h, kept = T / np.array(_LEVELS), clarity > _CLEAR
    kept[:, 0] &= kept.sum(axis=1) < 4  # the longest step only if it is needed
    orders = [_fit(h[used], rows[used]) for used, rows in zip(kept, samples, strict=True)]
    best = min(range(3), key=lambda n: (kept[n].sum() < 3, orders[n].high - orders[n].low))
    used, order = kept[best], orders[best]
    rows = [
        [f"{h[k]:.3g}", f"{means[best, k]:.2e}", f"{errors[best, k]:.1e}", "yes" if used[k] else "no"]
        for k in range(h.size)
    ]
    caption = (
        f"Weak error of {('X(T)', '(X(T) − x0)²', '(X(T) − x0)³')[best]} at T = {T:g}, on {paths:,} paths"
    )
    return Weak(
        order, int(used.sum()), Table(caption, ["Δt", "mean error", "standard error", "in the fit"], rows)
    )


def _fit(h: Array, samples: Array) -> regression.Estimate:
    """The steps are long, so the interval is widened by twice the change of the slope along them."""
    if h.size < 2 or np.ptp(np.sign(samples.mean(axis=1))):
        return regression.UNKNOWN
    value, low, high = regression.log_mean_combination(samples, regression.slope_weights(h))
    change = np.pad(regression.slope_weights(h[:2]), (0, h.size - 2)) - np.pad(
        regression.slope_weights(h[-2:]), (h.size - 2, 0)
    )
    _, least, most = regression.log_mean_combination(samples, change)
    bend = 2 * max(least, -most, 0)
    return regression.Estimate(value, low - bend, high + bend)
