"""An equation with no noise, which SciPy's LSODA solves."""

import math
from typing import Any

import numpy as np

from litverify._base.errors import AssumptionError, LimitError
from litverify._base.inputs import Array
from litverify._equation.equation import Equation
from litverify._noise.multi_indices import Word
from litverify._noise.source import Track
from litverify._schemes.method import Stepper, Values, spread

_TOLERANCE = 1e-11
_MAX_CALLS = 500_000


class Flow(Stepper):
    """The state is X. Each start is solved alone, so that a path does not depend on the others."""

    def __init__(
        self, equation: Equation, words: tuple[Word, ...], x0: Array, paths: int, looseness: float
    ) -> None:
        self.equation, self.words, self.state = equation, words, spread(x0, paths)
        self.tolerance = _TOLERANCE * looseness**2
        self.hits, self._elapsed = np.full((2, paths), math.inf) if any(equation.declared) else None, 0.0

    def advance(self, track: Track, first: int, tile: Array) -> Array:
        if first == 0:
            starts, self._places = np.unique(self.state, return_inverse=True)
            self._flows, stops = zip(*(self._solve(x0, track) for x0 in starts.tolist()), strict=True)
            self._stops = np.array(stops)
            if self.hits is not None:
                absorbs = np.array([[word == "absorb"] for word in self.equation.declared])
                self.hits = np.minimum(
                    self.hits, np.where(absorbs, self._elapsed + self._stops[self._places].T, math.inf)
                )
            self._elapsed += track.h * track.steps
        t, (a, b) = track.h * np.arange(first + 1, first + tile.shape[1] + 1), self.equation.chart[:2]
        x = np.stack(
            [flow(t.clip(0, stop.min()))[0] for flow, stop in zip(self._flows, self._stops, strict=True)],
            axis=1,
        )
        x = x.clip(np.nextafter(a, b), np.nextafter(b, a))  # the nearest float inside
        for end, word, stops in zip((a, b), self.equation.declared, self._stops.T, strict=True):
            x[(t[:, None] >= stops) & (word == "absorb")] = end
        history = x[:, self._places]
        self.state = history[-1]
        return np.asarray(history)

    def values(self, states: Array) -> Values:
        return Values(states)

    def _solve(self, x0: float, track: Track) -> tuple[Any, list[float]]:
        """The solution, and when it stops at the lower and at the upper end, if that is declared."""
        from scipy.integrate import LSODA, OdeSolution
        from scipy.optimize import brentq

        f, chart, calls = self.equation.f, self.equation.chart, 0
        size = float(chart.slope(np.nan_to_num(chart.u(np.array(x0)), posinf=0, neginf=0)))
        if x0 in chart[:2] and self.equation.declared[x0 == chart.b] == "absorb":
            return lambda t: np.full((1, t.size), x0), [0 if x0 == end else math.inf for end in chart[:2]]

        def slope(t: float, x: Array) -> Array:
            nonlocal calls
            calls += 1
            track.tick(0)
            if calls > _MAX_CALLS:
                raise LimitError(
                    f"With g = 0, the solution from x0={x0:g} takes too many steps near t = {t:g}."
                )
            value = f(x)
            return f(x.clip(chart.a, chart.b)) if np.isnan(value[0]) else value

        floor = (
            1e-200
            if 0 in chart[:2] and x0 and not any(self.equation.declared)
            else self.tolerance * size / 100
        )
        solver = LSODA(slope, 0, [x0], track.h * track.steps, rtol=self.tolerance, atol=floor)
        times, pieces, slack = [0.0], [], 1e-8 * (size + abs(x0))
        while solver.status == "running":
            solver.step()
            x, lost = float(solver.y[0]), f"With g = 0, the solution from x0={x0:g}"
            if solver.status == "failed" or math.isnan(x):
                raise AssumptionError(f"{lost} cannot be followed past t = {solver.t:g}.")
            if solver.t > times[-1]:
                times.append(solver.t)
                pieces.append(solver.dense_output())
            if not (chart.a - slack < x < chart.b + slack and abs(x) < 1e150):
                side = int(x > x0)
                if not (self.equation.declared[side] and math.isfinite(chart[side])):
                    raise AssumptionError(f"{lost} leaves domain={chart} by t = {solver.t:.6g}.")
                flow, stops = OdeSolution(times, pieces, alt_segment=True), [math.inf, math.inf]
                stops[side] = brentq(lambda t, flow, end: flow(t)[0] - end, 0, solver.t, (flow, chart[side]))
                return flow, stops
        return OdeSolution(times, pieces, alt_segment=True), [math.inf, math.inf]
