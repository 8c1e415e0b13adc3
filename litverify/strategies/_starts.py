"""Starts and grids, in short round numbers, for an equation that is given."""

import math
from decimal import Decimal
from itertools import accumulate
from typing import Any

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import brentq

from litverify._expressions.graph import Expr
from litverify._solver.core.chart import Chart
from litverify._solver.equation.sde import SDE, equation_of

_DISTANCES = [Decimal(digit).scaleb(power) for power in sorted(range(-6, 7), key=abs) for digit in (1, 2, 5)]
"""From an end or the centre, in the equation's own unit."""
_REACH = 14
"""Zeros are sought as far out as those starts go: to e¹⁴, or about a million."""
_MOST_ZEROS = 4
"""Of each function. Those of a periodic one are all alike."""


def starts(sde: SDE) -> st.SearchStrategy[float]:
    """Round numbers inside the domain, from 1e-6 to 1e6 of its size from an end, and the zeros of f, f' and g'."""
    equation = equation_of(sde)
    chart, slopes = equation.chart, (equation.f, equation.f.derivative, equation.g.derivative)
    unit = Decimal(1).scaleb(round(math.log10(chart.b - chart.a if chart.bounded else chart.unit)))
    anchors = [Decimal(repr(float(end))) for end in chart[:2] if math.isfinite(end)]
    anchors = anchors or [Decimal(f"{chart.centre:.6g}")]
    steps = [Decimal(0), *(sign * unit * distance for distance in _DISTANCES for sign in (1, -1))]
    round_ones = [
        x for step in steps for anchor in anchors if chart.a < (x := float(anchor + step)) < chart.b
    ]
    zeros = [x for part in slopes for x in _zeros(part, chart, equation.span[0])]
    return st.sampled_from(round_ones) | st.sampled_from(zeros or round_ones)


def _zeros(part: Expr, chart: Chart, t: float) -> list[float]:
    """Where it changes sign, the nearest to the middle first. Twelve digits make a round zero exact."""
    u = np.linspace(-_REACH, _REACH, 600)
    x = chart.x(u)
    with np.errstate(all="ignore"):
        signs = np.sign(part(x, t))
        cells = sorted(np.flatnonzero(signs[:-1] * signs[1:] < 0), key=lambda k: abs(u[k]))[:_MOST_ZEROS]
        found = [
            brentq(lambda x: part(np.array(x), t), x[k], x[k + 1], xtol=1e-300, disp=False) for k in cells
        ]
    return [
        0.0 if x[k] < 0 < x[k + 1] and abs(zero) < 1e-12 * x[k + 1] else float(f"{zero:.12g}")
        for k, zero in zip(cells, found, strict=True)
    ]


@st.composite
def grids(draw: st.DrawFn, longest: float = 0.1) -> dict[str, Any]:
    """Grids as people type them: {"T": …, "dt": …}, where dt may not divide T, or uneven times {"t": […]}.

    No step is longer than `longest`, and none is under a thousandth of that.
    """
    unit = Decimal(1).scaleb(math.floor(math.log10(longest)) - draw(st.integers(0, 1)))
    dt = unit * draw(st.integers(1, max(1, min(9, int(Decimal(longest) / unit)))))
    shares = st.sampled_from([Decimal(1), Decimal("0.5"), Decimal("0.1"), Decimal("0.8")])
    if draw(st.booleans()):
        steps = [dt * share for share in draw(st.lists(shares, min_size=2, max_size=6))]
        return {"t": [float(t) for t in accumulate(steps, initial=Decimal(0))]}
    return {"T": float(dt * (draw(st.integers(1, 60)) + draw(st.just(1) | shares))), "dt": float(dt)}
