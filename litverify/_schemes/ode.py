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

    def advance(self, track: Track, first: int, tile: Array) -> Array:
        if first == 0:
            starts, self._places = np.unique(self.state, return_inverse=True)
            self._flows = [self._solve(x0, track) for x0 in starts.tolist()]
        t, (a, b) = track.h * np.arange(first + 1, first + tile.shape[1] + 1), self.equation.chart[:2]
        x = np.stack([flow(t)[0] for flow in self._flows], axis=1)
        history = x.clip(np.nextafter(a, b), np.nextafter(b, a))[:, self._places]  # the nearest float inside
        self.state = history[-1]
        return np.asarray(history)

    def values(self, states: Array) -> Values:
        return Values(states)

    def _solve(self, x0: float, track: Track) -> Any:
        from scipy.integrate import LSODA, OdeSolution

        f, chart, calls = self.equation.f, self.equation.chart, 0
        size = float(chart.slope(chart.u(np.array(x0))))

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

        floor = 1e-200 if 0 in chart[:2] else self.tolerance * size / 100
        solver = LSODA(slope, 0, [x0], track.h * track.steps, rtol=self.tolerance, atol=floor)
        times, pieces, slack = [0.0], [], 1e-8 * (size + abs(x0))
        while solver.status == "running":
            solver.step()
            x, lost = float(solver.y[0]), f"With g = 0, the solution from x0={x0:g}"
            if solver.status == "failed" or math.isnan(x):
                raise AssumptionError(f"{lost} cannot be followed past t = {solver.t:g}.")
            if not (chart.a - slack < x < chart.b + slack and abs(x) < 1e150):
                raise AssumptionError(f"{lost} leaves domain={chart} by t = {solver.t:.6g}.")
            if solver.t > times[-1]:
                times.append(solver.t)
                pieces.append(solver.dense_output())
        return OdeSolution(times, pieces, alt_segment=True)
