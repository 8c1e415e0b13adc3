"""A zero of g, a value that is not real or an explosion need not stop a run whose paths stay far from it.

The run then takes the equation on a narrower domain, whose new ends absorb, and is refused if a path does get there.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from litverify._base.errors import AssumptionError
from litverify._base.inputs import Array
from litverify._solver.core.assumptions import Breach
from litverify._solver.core.chart import Chart, fitted
from litverify._solver.ends.fates import explosions
from litverify._solver.ends.reach import reach
from litverify._solver.equation.equation import Equation

_RARITIES = (40, 20, 10)
"""The new ends lie where a path comes with a chance of exp(−40) or, if the trouble is nearer, of up to exp(−10)."""


def troubles(equation: Equation) -> list[Breach]:
    """What leaves an equation with no transform, or with no solution for all time."""
    return equation.analysis.obstacles or [b for each in equation.analyses for b in explosions(each)][:2]


def clear_of_trouble(equation: Equation, x0: Array, T: float) -> Equation:
    """For paths from x0 over a time T. It is the equation itself, if that has no trouble or paths come near it."""
    if equation.analysis.noiseless or math.isinf(T) or not x0.size or not troubles(equation):
        return equation
    return _narrowed(equation, float(x0.min()), float(x0.max()), T)


@lru_cache(maxsize=32)
def _narrowed(equation: Equation, lowest: float, highest: float, T: float) -> Equation:
    f, g, chart = equation.f, equation.g, equation.chart
    if not chart.a <= lowest <= highest <= chart.b:
        return equation
    times = equation.forcing.few_times if equation.timed else np.zeros(1)
    starts = np.nan_to_num(
        chart.u(np.array([lowest, highest])), posinf=20, neginf=-20
    )  # from an end, from beside it
    reaches = [reach(f, g, chart, float(starts[side]), side, T, times) for side in (0, 1)]
    for rarity in _RARITIES:
        ends, declared = [chart.a, chart.b], list(equation.declared)
        for side, start in enumerate((lowest, highest)):
            edge = reaches[side].edge(rarity)
            if edge is not None and start != chart[side]:
                ends[side] = float(chart.x(np.array(edge)))
                declared[side] = "absorb"
        narrower = fitted(Chart(*ends), f.frozen(times[0]), g.frozen(times[0]))
        candidate = replace(equation, chart=narrower, declared=(declared[0], declared[1]), whole=equation)
        if not troubles(candidate):
            return candidate
    return equation


def is_new_end(equation: Equation, side: int) -> bool:
    """Whether the lower (0) or upper (1) end is one that `clear_of_trouble` has made."""
    return equation.whole is not None and equation.chart[side] != equation.whole.chart[side]


def refuse_passing(equation: Equation, side: int, how_many: str) -> None:
    """For paths that have reached a new end."""
    assert equation.whole is not None
    found = troubles(equation.whole)
    opening = f"{how_many} pass x={equation.chart[side]:.4g}, on the way to trouble."
    raise AssumptionError(" ".join([opening, *map(str, found)]), found[0].assumption)
