"""The first and last time of a study, and steps that floats can hold there.

Near t0 = 2020 floats lie 2e-13 apart, which is 1e-4 of the shortest steps that the checks take. Code that forms
dt = t[1] − t[0] would seem to have wrong terms. So a step is a whole number of `tick`s, and that difference is exact.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from litverify._base.errors import LimitError
from litverify._base.inputs import Array
from litverify._model_file import checked_T
from litverify._solver.methods.functions import Function
from litverify._solver.methods.method import Method
from litverify._systems.system import AnyEquation

FEWEST_TICKS = 8
"""In a step. Neighbours on a ladder of steps differ by a third, so they stay apart when they are rounded to ticks."""


def last_time(t0: float, T: Any, default_length: float) -> float:
    """T, checked. If it is None, the default length counts from t0."""
    last = t0 + default_length if T is None else checked_T(t0, T)
    if not 0 < last - t0 < math.inf:
        raise LimitError(f"Floats cannot hold the time from t0={t0:.15g} to T={last:.15g}. Rescale the time.")
    return last


def span_text(t0: float, T: float) -> str:
    """For a report. Beside a t0 such as 2020, T needs more digits."""
    return f"t0 = {t0:.12g}, T = {T:.12g}" if t0 else f"T = {T:g}"


def tick_at(t0: float) -> float:
    """The spacing of floats out to 2·t0. Beyond that, times round no worse than they do in a run from 0."""
    return 2 * math.ulp(t0) if t0 else 0.0


def tick_of(equation: AnyEquation, whole_path: bool) -> float:
    """The same for a run, or 0 if neither the equation nor a loop reads its times."""
    return tick_at(equation.span[0]) if equation.timed or whole_path else 0.0


def in_ticks(length: float, tick: float) -> float:
    """The nearest length that is a whole number of ticks, one at least."""
    if not tick:
        return length
    return max(tick, length - math.remainder(length, tick))


def check_step(h: float, t0: float, tick: float) -> None:
    """Refuse a step that the rounding of times would distort."""
    if h < FEWEST_TICKS * tick:
        raise LimitError(
            f"The checks need steps of {h:.2g}, but floats near t0={t0:.15g} lie {math.ulp(t0):.2g} apart. "
            "Count the time from an origin nearer t0."
        )


def exact_horizon(horizon: float, levels: list[int], t0: float, tick: float) -> float:
    """The horizon, shortened until the steps of each level are whole ticks."""
    if not tick:
        return horizon
    common = math.lcm(*levels)
    check_step(horizon / common, t0, tick)
    return horizon - horizon % (common * tick)


def with_true_times(method: Method, equation: AnyEquation) -> Method:
    """`solve` hands a loop times from 0 if the equation has no time. A loop that mistakes t0 would not show there."""
    t0 = equation.span[0]
    if isinstance(method, Function) and method.whole_path and t0 and not equation.timed:
        return replace(method, function=partial(_from_t0, method.function, t0))
    return method


def _from_t0(function: Callable[..., Any], t0: float, sde: Any, x0: Array, t: Array, I: Any) -> Any:
    return function(sde, x0, t0 + t, I)
