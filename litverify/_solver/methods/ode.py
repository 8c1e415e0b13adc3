"""An equation with no noise, which SciPy's LSODA solves. A wall holds a path while f pushes it out."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from litverify._base.errors import AssumptionError, LimitError
from litverify._base.inputs import Array
from litverify._solver.core.multi_indices import Word
from litverify._solver.core.source import Track
from litverify._solver.core.stepping import Outcome, Stepper, Values, spread
from litverify._solver.equation.equation import Equation
from litverify._solver.time.landmarks import time_rounding

_TOLERANCE = 1e-11
_MAX_CALLS = 500_000
"""Of f, for one path: some seconds' worth."""
_GENTLE_STEPS = 5
"""The longest step, in gentle ones. The solver's own control then sees every change of a coefficient."""
_STEPS_A_LEG = 10
"""LSODA's longest step is fixed when it starts, so it starts afresh after this many."""
_EXPLODED = 1e150
"""A path beyond this has gone to infinity: its square is about to overflow."""
_SLACK = 1e-8
"""A path has passed an end once it is beyond it by this share of its size. Less may be the solver's error."""


class _Path(NamedTuple):
    flow: Callable[[Array], Array]
    absorbed: list[float]
    """When it is absorbed at the lower end, and at the upper."""


class Flow(Stepper):
    """The state is X. Each start is solved alone, so that a path does not depend on the others."""

    def __init__(
        self, equation: Equation, words: tuple[Word, ...], x0: Array, paths: int, looseness: float
    ) -> None:
        self.equation = equation
        self.words = words
        self.state = spread(x0, paths)
        self.tolerance = _TOLERANCE * looseness**2
        self.hits = np.full((2, paths), math.inf) if any(equation.declared) else None

    def advance(self, track: Track, first: int, tile: Array) -> Array:
        if first == 0:
            starts, self._places = np.unique(self.state, return_inverse=True)
            start = self.equation.span[0] + track.start
            paths = [
                _Integration(self.equation, x0, start, track, self.tolerance).run() for x0 in starts.tolist()
            ]
            self._flows = [path.flow for path in paths]
            self._absorbed = np.array([path.absorbed for path in paths]).T
            if self.hits is not None:
                self.hits = np.minimum(self.hits, track.start + self._absorbed[:, self._places])
        t = track.h * np.arange(first + 1, first + tile.shape[1] + 1)
        a, b = self.equation.chart[:2]
        x = np.stack([flow(t)[0] for flow in self._flows], axis=1)
        x = x.clip(np.nextafter(a, b), np.nextafter(b, a))  # the nearest float inside
        for end, times in zip((a, b), self._absorbed, strict=True):
            x[t[:, None] >= times] = end
        history = x[:, self._places]
        self.state = history[-1]
        return np.asarray(history)

    def values(self, states: Array) -> Values:
        return Values(states)

    def outcome(self) -> Outcome:
        return Outcome(self.hits)


class _Integration:
    """One path, in pieces. Its times count from `start`."""

    def __init__(self, equation: Equation, x0: float, start: float, track: Track, tolerance: float) -> None:
        self.equation = equation
        self.x0 = x0
        self.start = start
        self.tolerance = tolerance
        self.T = track.h * track.steps
        self.tick = track.tick
        self.calls = 0
        self.times = [0.0]
        self.pieces: list[Any] = []
        chart = equation.chart
        self.size = float(chart.slope(np.nan_to_num(chart.u(np.array(x0)), posinf=0, neginf=0)))
        self.name = f"With g = 0, the solution from x0={x0:g}"

    def run(self) -> _Path:
        from scipy.integrate import OdeSolution

        chart = self.equation.chart
        declared = self.equation.declared
        absorbed = [math.inf, math.inf]
        side = int(self.x0 == chart.b)
        stopped = self.x0 == chart[side] and declared[side] == "absorb"
        reached = side if stopped else self._follow(self.x0)
        while reached is not None:
            if declared[reached] == "absorb":
                absorbed[reached] = self.times[-1]
            self._hold(chart[reached], self.T if declared[reached] == "absorb" else self._release(reached))
            reached = self._follow(chart[reached]) if self.times[-1] < self.T else None
        return _Path(OdeSolution(self.times, self.pieces, alt_segment=True), absorbed)

    def _slope(self, t: float, x: Array) -> Array:
        self.calls += 1
        self.tick(0)
        if self.calls > _MAX_CALLS:
            raise LimitError(f"{self.name} takes too many steps near t = {self.start + t:g}.")
        f = self.equation.f
        a, b = self.equation.chart[:2]
        value = f(x, self.start + t)
        return f(x.clip(a, b), self.start + t) if np.isnan(value[0]) else value

    def _follow(self, x0: float) -> int | None:
        """Up to T, or to a declared end, whose side it returns."""
        while self.times[-1] < self.T:
            stop, longest = self._leg(self.times[-1])
            if (side := self._follow_to(stop, longest, x0)) is not None:
                return side
            x0 = float(self.pieces[-1](stop)[0])
        return None

    def _leg(self, now: float) -> tuple[float, float]:
        """Where the next leg stops, and its longest step. It halts at a landmark, lest it pass over one."""
        if not self.equation.timed:
            return self.T, math.inf
        forcing = self.equation.forcing
        slack = time_rounding(self.start, self.start + self.T)
        length = max(float(forcing.gentle_steps(self.start + now, _GENTLE_STEPS * _STEPS_A_LEG)), 2 * slack)
        stops = np.append(forcing.landmarks - self.start, now + length)
        stop = stops[(stops > now + slack) & (stops < self.T - slack)].min(initial=self.T)
        return float(stop), min(length, self.T - now) / _STEPS_A_LEG

    def _follow_to(self, stop: float, longest: float, x0: float) -> int | None:
        from scipy.integrate import LSODA

        chart = self.equation.chart
        declared = self.equation.declared
        # Beside an end at 0, x keeps its relative precision.
        floor = 1e-200 if 0 in chart[:2] and x0 and not any(declared) else self.tolerance * self.size / 100
        solver = LSODA(
            self._slope, self.times[-1], [x0], stop, rtol=self.tolerance, atol=floor, max_step=longest
        )
        slack = _SLACK * (self.size + abs(x0))
        while solver.status == "running":
            solver.step()
            x = float(solver.y[0])
            if solver.status == "failed" or math.isnan(x):
                raise AssumptionError(f"{self.name} cannot be followed past t = {self.start + solver.t:g}.")
            if solver.t == self.times[-1] and abs(x) <= _EXPLODED:
                continue  # a step below the rounding of t
            piece = solver.dense_output()
            t = np.linspace(self.times[-1], solver.t, 17)
            values = piece(t)[0]  # it may dip past an end and be back by the end of the step
            outside = (values < chart.a - slack) | (values > chart.b + slack) | (np.abs(values) > _EXPLODED)
            if not outside.any():
                self._add(solver.t, piece)
                continue
            last = int(outside.argmax())
            side = int(values[last] > x0)
            if not (declared[side] and math.isfinite(chart[side])):
                raise AssumptionError(
                    f"{self.name} leaves domain={chart} by t = {self.start + solver.t:.6g}."
                )
            self._add(_first(lambda t: not chart.a <= piece(t)[0] <= chart.b, t[0], t[last]), piece)  # noqa: B023
            return side
        return None

    def _release(self, side: int) -> float:
        """When f next points inward at a wall, or else T."""
        if not self.equation.timed:
            return self.T
        end = np.array(self.equation.chart[side])
        inward = 1 - 2 * side
        now = self.times[-1]
        times = np.sort(self.equation.forcing.times) - self.start
        times = np.append(times[(times > now) & (times < self.T)], self.T)
        later = times[inward * self.equation.f(end, self.start + times) > 0]
        if not later.size:
            return self.T
        return _first(lambda t: inward * self.equation.f(end, self.start + t) > 0, now, later[0])

    def _hold(self, x: float, until: float) -> None:
        self._add(until, lambda t: np.full((1, *np.shape(t)), x))

    def _add(self, until: float, piece: Any) -> None:
        if until > self.times[-1]:
            self.times.append(until)
            self.pieces.append(piece)


def _first(holds: Callable[[float], Any], before: float, after: float) -> float:
    """The time from which a condition holds, by bisection. It holds at `after`."""
    for _ in range(60):
        middle = (before + after) / 2
        before, after = (before, middle) if holds(middle) else (middle, after)
    return float(after)
