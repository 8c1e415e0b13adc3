"""The law of a solver's paths at T, where steps near an end were left out of every other check.

Near an end that paths reach, no scheme keeps its order, and the law converges slowly. So the allowance is wide and
falls slowly too. The CDF is compared as 2·arcsin √p, whose sampling error is 1/√n at any p.
"""

import math
import warnings
from collections.abc import Iterator

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array
from litverify._oracles.law import Law, law
from litverify._solver.equation.equation import Equation
from litverify._verifier.convergence.times import in_ticks, tick_at
from litverify._verifier.findings import Fact, Finding, Findings, Untested
from litverify._verifier.paths.bias import DEVIATIONS
from litverify._verifier.paths.examination import Examination
from litverify._verifier.replay.reading import seed_for
from litverify._verifier.verdicts.by_paths import Examined
from litverify._verifier.verdicts.inquiry import Inquiry
from litverify._verifier.verdicts.spine import Checklist

ENDS = Checklist[Inquiry]()

_STEPS = 512
"""The run has from this many steps to twice as many."""
_SCALES = 8
"""And lasts at most this many of the drift's time scales, so that its steps are short for any explicit scheme."""
_BIAS = 0.5
"""The allowance is this times (dt/T)^¼. On CIR with 2κθ/σ² = 0.44, Euler's scheme with |x| uses all of it, and one
with max(x, 0) half. Full truncation uses a tenth, even at 0.04."""
_SHARES = np.linspace(0.01, 0.99, 50)
"""The quantiles at which the CDF is compared."""
_SURE = 6.2
"""In standard errors: a false-alarm rate of 1e-6, shared among 100 quantiles and 5 looks, with room for skewness."""
_DOUBT, _SUSPECT = 1.5, 3.0
"""Beyond the first, the paths are doubled. If the second stays, that is no pass."""
_FIRST, _FIRST_BATCHED, _MOST = 500, 4000, 16_000
"""The paths of the first look, and of the last."""


@ENDS.add(needs=lambda can: can.varies)
def _law_at_T(inquiry: Inquiry, found: Findings) -> Iterator[object]:
    """Its samples beside `law`, at the points that lie clear of the ends for its steps."""
    for (equation, x0, length), runs in found.all(Examined) if not found.failed else ():
        if not any(run.near_end for run in runs):
            continue
        if not isinstance(equation, Equation):
            yield Untested("at_end.system")
            continue
        length = min(length, _SCALES / _drift_rate(runs[0]))
        h = in_ticks(2.0 ** math.floor(math.log2(length / _STEPS)), tick_at(inquiry.solver.t0))
        try:
            with warnings.catch_warnings(action="ignore"):
                target = _Target(equation, x0, h, int(length / h))
        except InputError as error:
            yield Untested("at_end.no_law", why=str(error).partition(". ")[0].rstrip("."))
        else:
            yield from _compared(inquiry, target) if target.cuts.size else [Untested("at_end.all_near")]


def _drift_rate(run: Examination) -> float:
    """About the largest |f'| on its paths."""
    rates = run.sample.stiffness[run.sample.usable] / run.recorded.dt
    return float(np.quantile(rates, 0.9)) + 1e-300 if rates.size else 1e-300


def _angle(shares: Array) -> Array:
    return np.asarray(2 * np.arcsin(np.sqrt(np.clip(shares, 0, 1))))


class _Target:
    """The law after so many steps of length h, and how far from it a right scheme may be."""

    def __init__(self, equation: Equation, x0: float, h: float, steps: int) -> None:
        self.equation, self.x0, self.h, self.steps = equation, x0, h, steps
        self.t0 = equation.span[0]
        self.T = self.t0 + steps * h
        exact = self._law(x0)
        lower, upper = exact.absorbed
        cuts = np.unique(exact.quantile(np.append(_SHARES, lower + (1 - lower - upper) * _SHARES).clip(0, 1)))
        self.cuts: Array = cuts[self._room(cuts) > DEVIATIONS * self._move(cuts, self.T)]
        self.shares: Array = exact.cdf(self.cuts)
        blur = _angle(self.shares + exact.error) - _angle(self.shares - exact.error)
        self.allowance: Array = _BIAS * steps**-0.25 + blur
        if lower + upper:
            # A scheme that looks for the end once a step misses some crossings, as if it started a step further in.
            low, high = equation.chart[:2]
            inward = math.copysign(float(self._move(np.array(x0), self.t0)), (high - x0) - (x0 - low))
            self.allowance += np.abs(_angle(self._law(x0 + inward).cdf(self.cuts)) - _angle(self.shares))

    def _law(self, x0: float) -> Law:
        return law(self.equation.sde, x0, self.T, t0=self.t0)

    def _room(self, x: Array) -> Array:
        return np.minimum(x - self.equation.chart.a, self.equation.chart.b - x)

    def _move(self, x: Array, t: float) -> Array:
        f, g = self.equation.f(x, t), self.equation.g(x, t)
        return np.asarray(np.abs(g) * math.sqrt(self.h) + np.abs(f) * self.h)


def _compared(inquiry: Inquiry, target: _Target) -> Iterator[object]:
    """On more and more paths, until the verdict is plain."""
    solver = inquiry.solver
    count = _FIRST_BATCHED if solver.batched and not solver.batch else _FIRST
    slack = inquiry.can.unit / 2
    samples = np.empty(0)
    while True:
        seed = seed_for(inquiry.seed, 6, samples.size)
        x = solver(target.equation, target.x0, target.h, target.steps, seed, count)
        samples = np.sort(np.append(samples, x[:, -1]))
        least, most = (
            np.searchsorted(samples, target.cuts + side) / samples.size for side in (-slack, slack)
        )
        shares = np.clip(target.shares, least, most)
        scores = (np.abs(_angle(shares) - _angle(target.shares)) - target.allowance) * math.sqrt(samples.size)
        if not _DOUBT < scores.max() < _SURE or samples.size >= _MOST:
            break
        count = samples.size

    k = scores.argmax()
    name, claim = target.equation.name, Fact("at_end.claim")
    run = Fact("at_end.run", paths=samples.size, dt=target.h, T=target.T)
    seen = Fact("at_end.gap", x=target.cuts[k], found=shares[k], exact=target.shares[k])
    if scores[k] >= _SURE:
        yield Finding(name, claim, "fail", run, seen, Fact("at_end.beyond"))
    elif scores[k] > _SUSPECT:
        yield Finding(name, claim, "inconclusive", run, seen, Fact("at_end.nearly"))
    else:
        yield Finding(
            name, claim, "pass", run, Fact("at_end.within", gap=np.abs(shares - target.shares).max())
        )
        # An angle is at least twice the change of the CDF that it stands for.
        yield Untested("at_end.blind", gap=(target.allowance.max() + _SUSPECT / math.sqrt(samples.size)) / 2)
