"""The drift-implicit Euler scheme on the transformed equation: Y ← the Z with Z − H(Z)·h = Y + ΔB.

Where an end cannot be reached, Z − H(Z)·h runs to infinity toward it, so every increment has a solution inside.
The root is sought in the chart's coordinate u, which keeps the distance to an end where Φ's range is finite.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from litverify._base.compiled import inline, kernel
from litverify._base.errors import AssumptionError
from litverify._base.inputs import Array
from litverify._solver.core.assumptions import Breach
from litverify._solver.core.chebyshev import FAR
from litverify._solver.core.lamperti import HUGE, Transform
from litverify._solver.core.lookup import Lookup, evaluate
from litverify._solver.core.newton import root
from litverify._solver.core.source import Track
from litverify._solver.core.stepping import Stepper, Values, spread
from litverify._solver.ends.feller import exits
from litverify._solver.equation.equation import Equation
from litverify._solver.halving.step_size import needs_at
from litverify._solver.methods.method import Method


@dataclass(frozen=True)
class Implicit(Method):
    """Of order 1, for any H whose slope has an upper bound."""

    stable = True
    transformed = True
    stored = 3

    def formula(self, latex: bool) -> str:
        if latex:
            return r"Y_{m+1} = Y_m + H(Y_{m+1}) \Delta t + \Delta B"
        return "Y ← the Z with Z = Y + H(Z) Δt + ΔB"

    def breaches(self, equation: Equation) -> list[Breach]:
        """The last one sums them up."""
        analysis = equation.analysis
        if rough := [breach for breach in analysis.inside if breach.k <= 0]:
            return [*rough, Breach(None, 0, "So the implicit equation may have no solution.")]
        if reachable := exits(analysis):
            return reachable
        if math.isinf(analysis.steepest):
            return [
                Breach(None, 0, "H' has no upper bound, so no step gives the implicit equation one solution.")
            ]
        return []

    def stiffness(self, equation: Equation) -> float:
        return max(equation.analysis.steepest, 0.0)

    def needs(self, equation: Equation, x: Array, T: float) -> Array:
        return needs_at(equation.transform, x, T, weak_order=1)

    def check_step(self, equation: Equation, x0: Array, h: float, T: float) -> None:
        slope = self.stiffness(equation) * (1 + 1e-7)  # the supremum is from a grid
        if h * slope >= 1:
            raise AssumptionError(
                f"A step of dt={h:.6g} is too long for {self.name}: its equation has one solution only if "
                f"dt·H' < 1, and H' reaches {slope:.6g}. Use dt < {1 / slope:.6g}, which is "
                f"{math.floor(T * slope) + 1:,} steps or more."
            )
        equation.check_rounding(x0, h)

    def start(self, equation: Equation, x0: Array, paths: int, T: float) -> Stepper:
        return _Stepper(equation.transform, x0, paths)


IMPLICIT = Implicit("lamperti-implicit", 1.0)


class _Stepper(Stepper):
    """The state is (Y, u)."""

    def __init__(self, transform: Transform, x0: Array, paths: int) -> None:
        self.transform = transform
        self.words = ((1,),)
        u = transform.chart.u(x0)
        self.state = spread(np.stack([transform.y(u).clip(-HUGE, HUGE), u]), paths)

    def advance(self, track: Track, first: int, tile: Array) -> Array:
        history = np.empty((tile.shape[1], *self.state.shape))

        def attempt(level: int) -> Array:
            _advance(_tables(self.transform, level), track.h, self.state, tile[0], history)
            return np.where(np.isfinite(history[-1:]), 0.0, np.nan)

        self.transform.reaching(attempt)
        self.state = history[-1]
        return history

    def values(self, states: Array) -> Values:
        return Values(self.transform.chart.x(states[:, 1]), states[:, 0], states[:, 1])


class _Tables(NamedTuple):
    """What a kernel needs for the implicit step. Its root is sought for u from `low` to `high`."""

    psi: Lookup
    push: Lookup
    sign: float
    low: float
    high: float


def _tables(transform: Transform, level: int) -> _Tables:
    """An open side is no bracket: a search that passes it gets NaN, and begins again at the next level."""
    push = transform.push(level)
    low, high, closed = push.window
    bracket = (low if closed[0] else -FAR), (high if closed[1] else FAR)
    return _Tables(transform.psi(level).lookup, push.lookup, transform.sign, *bracket)


@inline
def _step(tables: _Tables, h: float, y: float, u: float, dB: float) -> tuple[float, float]:
    psi, push, sign, low, high = tables
    target = sign * (y + dB)
    u = root(psi, push, h, target, u, low, high)
    if low + 1e-9 < u < high - 1e-9:  # a root outside the bracket gives its side
        return sign * evaluate(psi, u)[0], u
    if abs(u) > FAR - 1:  # x has long rounded to an end, and Y goes on alone with the last drift
        return sign * (target + h * evaluate(push, u)[0]), u
    return math.nan, u


@kernel
def _advance(tables: _Tables, h: float, state: Array, dB: Array, out: Array) -> None:
    for k in range(out.shape[0]):
        old = out[k - 1] if k else state
        for i in range(old.shape[1]):
            out[k, 0, i], out[k, 1, i] = _step(tables, h, old[0, i], old[1, i], dB[k, i])
