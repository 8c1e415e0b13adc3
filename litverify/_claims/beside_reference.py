"""The compiled solver beside `litverify.reference`, on the same iterated integrals."""

import math
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from litverify import reference
from litverify._base.inputs import Array
from litverify._claims.propositions import quietly
from litverify._expressions.convert import to_sympy
from litverify._report.contents import Check, passes
from litverify._solver.core.multi_indices import Word
from litverify._solver.equation.sde import SDE, equation_of
from litverify._solver.runs.brownian import Brownian

AGREEMENT = 1e-9
"""As a share of the domain's width. The reference is good to about 1e-12, and neighbouring orders differ by 1e-7
or more on steps of half a time scale."""
STEPS, PATHS = 4, 8
"""Enough to meet every term at 32 states, round the start."""


def beside_reference(sde: SDE, x0: float, T: float, orders: Sequence[float], seed: int) -> Check:
    """From x0 or, if the reference cannot resolve paths from there, from the middle of the domain."""
    claim = f"Paths are those of the plain reference solver, at orders {', '.join(f'{o:g}' for o in orders)}"
    integrals = Brownian(T, STEPS, PATHS, seed).integrals(order=max(orders))
    whole = "the domain's width" if equation_of(sde).chart.bounded else "the paths' range"
    for start in (x0, float(equation_of(sde).chart.x(np.zeros(())))):
        try:
            gaps = [_gap(sde, start, T, integrals, order) for order in orders]
        except _Unresolved as error:
            cause = str(error)
            continue
        detail = f"From x0 = {start:.6g}, they differ by at most {np.max(gaps):.0e} of {whole}."
        if apart := [order for order, gap in zip(orders, gaps, strict=True) if not gap <= AGREEMENT]:
            detail += f" The first to differ by over {AGREEMENT:g} is order {apart[0]:g}."
        return Check(sde.name, claim, passes(not apart), detail)
    return Check(sde.name, claim, "inconclusive", f"The reference cannot follow them: {cause}")


class _Unresolved(Exception):
    """The reference has refused, or warned."""


def _gap(sde: SDE, x0: float, T: float, integrals: Mapping[Word, Array], order: float) -> float:
    """The largest, beyond the rounding of x. The reference measures x from an end, so that it keeps its digits."""
    equation = equation_of(sde)
    a, b, centre, _ = equation.chart
    origin = next(place for place in (a, b, centre) if math.isfinite(place))
    shift = {reference.x: reference.x + sympy.Rational(repr(origin))}
    f, g = (to_sympy(part).xreplace(shift) for part in (equation.f, equation.g))
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            plain = reference.solve(f, g, x0 - origin, T / STEPS, integrals, order)
    except (ValueError, RuntimeWarning) as error:
        raise _Unresolved(error) from None
    compiled = quietly(sde, x0, T, STEPS, f"lit{order:g}", noise=integrals).x
    excess = np.abs(compiled - origin - plain) - 4 * np.spacing(np.abs(compiled))
    return float(excess.max().clip(0) / (b - a if equation.chart.bounded else np.ptp(plain)))
