"""The limit, apart from the rate: a scheme that uses no transform must approach the same paths."""

from functools import partial
from typing import Any

import numpy as np

from litverify._base.inputs import Array
from litverify._oracles import ito_taylor
from litverify._report.contents import Check
from litverify._solver.equation.sde import SDE, equation_of
from litverify._solver.methods.scheme import method_of
from litverify._solver.runs.workers import Workers
from litverify._verifier.convergence.measurement import measure
from litverify.reference import hierarchical_set


def taylor_step(order: float, sde: SDE, x: Array, dt: float, I: Any) -> Array:
    """The Itô–Taylor scheme of any order on the equation as it is."""
    length, words = int(2 * order), hierarchical_set(order)[1:]
    f, g = ([coefficient(x, k) for k in range(length)] for coefficient in (sde.f, sde.g))
    terms = ito_taylor.coefficients(f, g, words)
    return sum((terms[word] * I[word] for word in words), x)


def same_limit(sde: SDE, x0: float, T: float, steps: int, seed: int, workers: Workers) -> Check:
    """On 16 times as many steps, the gap must fall as order ¾ would have it, or reach round-off.

    At a kink, where the plain scheme has no such order, it must fall as order ⅜ would have it.
    The gap is the median over paths, since the plain scheme may lose some across the boundary.
    """
    plain = method_of(partial(taylor_step, 1.5))
    [study] = measure(
        [plain], equation_of(sde), np.array([x0]), T, [steps, 16 * steps], 64, seed, workers, expected=1.5
    )
    coarse, fine = np.median(study.gaps.largest, axis=1).tolist()
    detail = f"The Itô–Taylor scheme of order 1.5 in x is {coarse:.1e} from {study.reference.method} on {steps} steps,"
    detail += f" and {fine:.1e} on {16 * steps:,} (medians)."
    claim = "A scheme with no transform has the same limit"
    if not np.isfinite(coarse + fine):
        return Check(sde.name, claim, "inconclusive", f"{detail} It loses most of its paths.")
    kinked = any(breach.k <= 2 for breach in equation_of(sde).analysis.inside)
    agrees = fine < coarse / 8 ** (0.5 if kinked else 1) or fine < 1e-12 * study.gaps.size.max()
    return Check(sde.name, claim, "pass" if agrees else "fail", detail)
