"""Whether a study bears out a claimed strong order.

Orders come in halves, so the claim γ stands when the slope is above γ − ¼, midway to the order below. A pass
needs the 95% interval above that line. A failure needs the 99.9% interval of the finest levels below it, on
steps that are short beside the equation's time scale. Anything else is inconclusive.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._report.contents import Verdict
from litverify._solver.equation.equation import Equation
from litverify._solver.methods.method import Method
from litverify._solver.runs.workers import Workers
from litverify._verifier.convergence.measurement import Measurement, measure
from litverify._verifier.convergence.time_scale import pace
from litverify._verifier.findings import Fact

MARGIN = 0.25
"""Orders come in halves, so a slope that is this far under the claim lies midway to the next."""
_SURE = 0.999
_FEWEST_PATHS = 50
_RETRY = 2**20
"""The most path-steps on its finest grid with which a study is repeated at four times the size."""
_SHORT = 1 / 30
"""A step counts as short when it is below this share of the time scale."""


class Judged(NamedTuple):
    study: Measurement
    claimed: float
    verdict: Verdict
    evidence: list[Fact]


def grids(rate: float, T: float) -> tuple[float, list[int]]:
    """A horizon of at most 32 time scales, and five grids whose steps start near half of one."""
    horizon = T if rate * T <= 32 else float(f"{32 / rate:.2g}")
    first = 16 if rate * horizon <= 8 else 32 if rate * horizon <= 16 else 64
    return horizon, [first << k for k in range(5)]


def judge(study: Measurement, claimed: float, rate: float) -> Judged:
    """The verdict on `claimed`, for an equation of this `pace`."""
    return Judged(study, claimed, *_decide(study, claimed - MARGIN, rate * study.dt.min() <= _SHORT))


def _decide(study: Measurement, line: float, short: bool) -> tuple[Verdict, list[Fact]]:
    finest = int(study.steps.argmax())
    finer = Fact("slope.finer", steps=(4 * study.steps).tolist())
    left_out = Fact("slope.left_out", study=study)
    if study.exact:
        return "pass", [Fact("slope.exact")]
    if lost := int(study.lost[finest]):
        how = Fact("slope.nan") if np.isnan(study.gaps.end[finest]).sum() == lost else Fact("slope.diverges")
        seen = Fact("slope.lost", how=how, lost=lost, paths=study.paths, steps=study.steps[finest])
        # A right scheme may lose a few paths, but ever fewer as its steps shrink.
        lasting = lost >= 20 and 3 * lost > 2 * study.lost[np.argsort(study.steps)[-3:]].max()
        sure = lost == study.paths or (short and lasting)
        return ("fail", [seen]) if sure else ("inconclusive", [seen, finer])
    if study.used.sum() < 2:
        if study.at_round_off[np.argsort(study.steps)[1:]].all():
            return "pass", [Fact("slope.round_off", steps=np.sort(study.steps)[1])]
        return "inconclusive", [left_out, finer if study.lost.any() else Fact("slope.coarser")]
    whole, tail = study.fit(), study.fit(_SURE, last=3)
    measured = Fact("slope.fitted", fit=whole)
    if whole.low > line and tail.value > line:
        return "pass", [measured, left_out]
    if not math.isfinite(whole.low) and study.paths >= _FEWEST_PATHS:
        return "inconclusive", [Fact("slope.few_carry"), finer]
    if study.paths < _FEWEST_PATHS:
        return "inconclusive", [measured, Fact("slope.too_few", paths=study.paths)]
    if tail.high < line and short:
        return "fail", [measured, _shortfall(study, tail.value, finest)]
    margin, half = abs(whole.value - line), (whole.high - whole.low) / 2
    if tail.high < line or half < margin:
        return "inconclusive", [measured, Fact("slope.unsettled"), finer]
    more = study.paths * 4 ** math.ceil(min(math.log2(2 * half / max(margin, 0.1) + 1), 3))
    return "inconclusive", [measured, Fact("slope.holds_line", line=line, paths=more)]


def _shortfall(study: Measurement, slope: float, finest: int) -> Fact:
    error, size = study.errors[finest], study.gaps.size[finest].max()
    if error > 1e3 * size or slope < -0.25:
        return Fact("slope.grows", error=error, steps=study.steps[finest])
    if slope < 0.25:
        return Fact("slope.stays", error=error)
    return Fact("slope.falls", power=slope)


def settle(
    claims: Sequence[tuple[Method, float]],
    equation: Equation,
    x0: Array,
    T: float,
    paths: int,
    seed: int,
    workers: Workers,
    rate: float | None = None,
) -> list[Judged]:
    """Judge each claim on grids that suit the equation, and `retry` those that do not pass."""
    rate = pace(equation, x0, T) if rate is None else rate
    horizon, levels = grids(rate, T)

    def attempt(claims: Sequence[tuple[Method, float]], levels: list[int], paths: int) -> list[Judged]:
        methods, orders = zip(*claims, strict=True)
        studies = measure(methods, equation, x0, horizon, levels, paths, seed, workers, expected=max(orders))
        return [judge(study, claimed, rate) for study, claimed in zip(studies, orders, strict=True)]

    def again(claim: tuple[Method, float], levels: list[int], paths: int) -> Judged:
        return attempt([claim], levels, paths)[0]

    pairs = zip(attempt(claims, levels, paths), claims, strict=True)
    return [retry(first, partial(again, claim), _RETRY, more_paths=x0.size == 1) for first, claim in pairs]


def retry(
    found: Judged,
    attempt: Callable[[list[int], int], Judged],
    budget: int,
    affords: Callable[[int], bool] = lambda _: True,
    more_paths: bool = True,
) -> Judged:
    """Try a claim again, within a budget: on more paths if its interval is wide, and else on finer grids.

    `affords` says whether the code may be run on so many paths.
    """
    while found.verdict != "pass" and (study := found.study).paths * study.steps.max() <= budget:
        if found.verdict == "fail" and not study.order > 0.25:  # it does not converge at all
            break
        wide = 0.2 < study.interval[1] - study.interval[0] < 2 and not study.lost.any() and more_paths
        wide = wide and affords(4 * study.paths)
        steps, count = (study.steps, 4 * study.paths) if wide else (4 * study.steps, study.paths)
        if not affords(count):
            break
        again = attempt(steps.tolist(), count)
        if again.study.used.sum() < min(3, study.used.sum()) and not again.study.lost.any():
            break
        if found.verdict == again.verdict == "fail":
            return again
        found = again
    return found
