"""Whether a solver with its own loop keeps time: on dX = dt, its path is the time that it believes has passed."""

import copy
import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._expressions.graph import constant
from litverify._solver.core.chart import Chart
from litverify._solver.equation.equation import Equation
from litverify._solver.equation.sde import SDE, equation_of
from litverify._systems.system import AnyEquation
from litverify._systems.vector import VectorEquation
from litverify._verifier.causes import CLOCKS
from litverify._verifier.convergence.times import in_ticks, tick_at
from litverify._verifier.findings import Fact
from litverify._verifier.terms.points import State

_H, _COUNTS = 1 / 16, (4, 8)
_MATCH = 0.01
"""The relative gap within which the time that passes is that of a slip."""


class Clock(NamedTuple):
    slip: Fact | None = None
    counts: bool = False
    """Whether a step depends on how many there are, as with taming by that number."""


def linear(slope: float, centre: float, drift: float, noise: float) -> Equation:
    """dX = (slope·(X − centre) + drift)dt + noise·dB, on the whole line."""
    params = {"slope": slope, "centre": centre, "drift": drift, "noise": noise}
    return equation_of(SDE("slope*(x - centre) + drift", "noise", ("-inf", "inf"), params))


def room(chart: Chart, x0: float) -> float:
    """A power of two near the distance over which x may move from x0."""
    return float(2.0 ** np.round(np.log2(chart.slope(chart.u(np.array(x0))))))


def clock(
    run: Callable[[Any, float, int], Array], equation: AnyEquation, x0: State, unit: float = 0.0
) -> Clock:
    """run(equation, h, steps) gives the states after each step from x0. It is handed one of this equation's shape.

    The code rounds its states to multiples of `unit`, if that is not 0.
    """
    start = float(np.ravel(x0)[0])
    least = 10 * unit / (_MATCH * _H * min(_COUNTS))  # rounding then leaves the time to a tenth of `_MATCH`
    if isinstance(equation, VectorEquation):
        d, m = equation.g.shape
        speed = max(2.0 ** round(math.log2(abs(start) or 1)) / 128, least)
        noise = [[constant(speed * 1e-20 * (c == j)) for j in range(m)] for c in range(d)]
        drifting: AnyEquation = VectorEquation.of([constant(speed)] * d, noise, equation.states)
    else:
        speed = max(room(equation.chart, start) / 128, least)
        drifting = linear(0, 0, speed, speed * 1e-20)
    t0 = equation.span[0]
    drifting = drifting.over(t0, t0 + _H * max(_COUNTS))
    try:
        with warnings.catch_warnings(action="ignore"):
            times = [(run(drifting, _H, n).reshape(n, -1)[:, 0] - start) / speed for n in _COUNTS]
    except Exception:  # code that is written for one equation need not run on another
        return Clock()
    ends = np.array([t[-1] for t in times])
    lengths = _H * np.array(_COUNTS)
    for cause, share in CLOCKS:
        wrong = np.array([n * _H * share(n, t0, n * _H) for n in _COUNTS])
        # Near t0 = 0 one slip gives the right time, and would match a right solver.
        is_slip = (np.abs(wrong - lengths) > 2 * _MATCH * lengths).all()
        if is_slip and (np.abs(ends - wrong) < _MATCH * np.abs(wrong)).all():
            end = t0 + float(f"{ends[0]:.3g}")
            span = t0, t0 + lengths[0]
            return Clock(Fact("clock.ends", span=span, steps=_COUNTS[0], end=end, cause=cause), True)
    return Clock(counts=bool(abs(times[0][0] - times[1][0]) > 1e-9 * _H))


def clock_of_noise(first: Callable[[int], float]) -> Clock:
    """For code that runs on one equation alone. first(steps) is the noise of its first step, among so many."""
    few, more = _COUNTS
    ratio = (first(few) / first(more)) ** 2
    for cause, share in CLOCKS:
        foretold = share(few, 0, few * _H) / share(more, 0, more * _H)
        if foretold != 1 and abs(ratio / foretold - 1) < _MATCH / 10:
            return Clock(Fact("clock.variance", ratio=ratio, few=few, more=more, cause=cause), True)
    return Clock()


class Watch:
    """The latest time at which a loop takes f, g and g's derivative. Its first step cannot show that."""

    STEPS = 16

    def __init__(self) -> None:
        self._latest: dict[str, float] = {}

    def _note(self, name: str, t: Any) -> None:
        if t is not None:
            self._latest[name] = max(self._latest.get(name, -math.inf), float(np.asarray(t).max()))

    def function(self, name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def watched(x: Any, t: Any = None) -> Any:
            self._note(name, t)
            return function(x, t)

        return watched

    def sde(self, sde: Any) -> Any:
        def noted(name: str, t: Any) -> Any:
            self._note(name, t)
            return t

        return with_times(sde, noted)

    def saw(self, name: str) -> bool:
        """Whether the code has taken this function at some time."""
        return name in self._latest

    def slip(
        self, run: Callable[[float, int], object], equation: AnyEquation, h: float, t0: float
    ) -> Fact | None:
        """run(h, steps) hands the code what is watched, from t0. A Jacobian of f may rightly stay at the start."""
        h = in_ticks(h, tick_at(t0))
        length = self.STEPS * h
        with suppress(Exception):  # the checks meet it again
            run(h, self.STEPS)
            for name, part in (("f", equation.f), ("g", equation.g), ("dg", equation.g.derivative)):
                if not (part.timed and self.saw(name)):
                    continue
                latest = self._latest[name]
                if abs(latest - (t0 + length)) > 2.5 * h:
                    # Three digits of the length show beside those of t0.
                    digits = 3 + math.ceil(math.log10(1 + abs(t0) / length))
                    times = t0, t0 + length, latest
                    return Fact("clock.latest", steps=self.STEPS, name=name, times=times, digits=digits)
        return None


def with_times(sde: Any, time: Callable[[str, Any], Any]) -> Any:
    """A copy whose f and g, when they are asked for at t, are taken at time(name, t). A name is "f", "dg" and so on."""

    def value(name: str, x: Any, derivative: int = 0, *, t: Any = None) -> Any:
        return getattr(sde, name)(x, derivative, t=time("d" * derivative + name, t))

    twin = copy.copy(sde)
    twin.f = partial(value, "f")
    twin.g = partial(value, "g")
    return twin
