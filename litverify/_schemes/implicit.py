"""The drift-implicit Euler scheme on the transformed equation: Y ← the Z with Z − H(Z)·h = Y + ΔB.

Where an end cannot be reached, Z − H(Z)·h runs to infinity toward it, so every increment has a solution inside.
The root is sought in the chart's coordinate u, which keeps the distance to an end where Φ's range is finite.
"""

import math
from dataclasses import dataclass

import numpy as np

from litverify._base.compiled import kernel
from litverify._base.errors import AssumptionError, LimitError
from litverify._base.inputs import Array
from litverify._equation.assumptions import Breach
from litverify._equation.equation import Equation
from litverify._noise.source import Track
from litverify._schemes.method import Method, Stepper, Values, spread
from litverify._transform.chebyshev import FAR
from litverify._transform.lamperti import HUGE, Transform, root
from litverify._transform.table import Lookup, evaluate


@dataclass(frozen=True)
class Implicit(Method):
    """Of order 1, for any H whose slope has an upper bound."""

    cost = 4
    stored = 3

    def formula(self, latex: bool) -> str:
        if latex:
            return r"Y_{m+1} = Y_m + H(Y_{m+1}) \Delta t + \Delta B"
        return "Y ← the Z with Z = Y + H(Z) Δt + ΔB"

    def breaches(self, equation: Equation) -> list[Breach]:
        """The last one sums them up."""
        analysis = equation.analysis
        if found := [breach for breach in analysis.inside if breach.k <= 0]:
            return [*found, Breach(None, 0, "No method here keeps the domain of such an equation.")]
        if ends := [end for end in analysis.ends if end.reachable is not False]:
            openings = ("So it is not known whether a", "So no", "Both ends are reachable, so no")
            opening = openings[sum(bool(end.reachable) for end in ends)]
            closing = f"{opening} solution stays inside domain={equation.chart}."
            return [Breach(None, 0, text) for text in (*(end.text for end in ends), closing)]
        if math.isinf(analysis.steepest):
            return [
                Breach(None, 0, "H' has no upper bound, so no step gives the implicit equation one solution.")
            ]
        return []

    def stiffness(self, equation: Equation) -> float:
        return max(equation.analysis.steepest, 0.0)

    def check_step(self, equation: Equation, x0: Array, h: float, T: float) -> None:
        slope = self.stiffness(equation) * (1 + 1e-7)  # the supremum is from a grid
        if h * slope >= 1:
            raise AssumptionError(
                f"A step of dt={h:.6g} is too long for {self.name}: its equation has one solution only if "
                f"dt·H' < 1, and H' reaches {slope:.6g}. Use dt < {1 / slope:.6g}, which is "
                f"{math.floor(T * slope) + 1:,} steps or more."
            )
        u, root_h = equation.chart.u(x0), math.sqrt(h)
        y = equation.transform.y(u).clip(-HUGE, HUGE)
        with np.errstate(all="ignore"):
            matters = np.abs(equation.g(x0)) * root_h > 1e-8 * equation.chart.slope(u)
        if (lost := matters & (np.abs(y) > 1e11 * root_h)).any():
            raise LimitError(
                f"At x0={x0[lost][0]:.6g}, Φ = {y[lost][0]:.3g} is too large beside a step's noise, which would "
                "be lost to rounding. Use longer steps, or units in which x0 is nearer the equation's own scale."
            )

    def start(self, equation: Equation, x0: Array, paths: int, T: float) -> Stepper:
        return ImplicitStepper(equation.transform, x0, paths)


IMPLICIT = Implicit("lamperti-implicit", 1.0)


class ImplicitStepper(Stepper):
    """The state is (Y, u)."""

    def __init__(self, transform: Transform, x0: Array, paths: int) -> None:
        self.transform, self.words, u = transform, ((1,),), transform.chart.u(x0)
        self.state = spread(np.stack([transform.y(u).clip(-HUGE, HUGE), u]), paths)

    def advance(self, track: Track, first: int, tile: Array) -> Array:
        history = implicit_steps(self.transform, track.h, self.state, tile[0])
        self.state = history[-1]
        return history

    def values(self, states: Array) -> Values:
        return Values(self.transform.chart.x(states[:, 1]), states[:, 0], states[:, 1])


def implicit_steps(transform: Transform, h: float, state: Array, dB: Array) -> Array:
    """(Y, u) after each row of increments."""
    history = np.empty((len(dB), *state.shape))

    def attempt(level: int) -> Array:
        psi, push = transform.psi(level), transform.push(level)
        # An open side is no bracket: a search that passes it gets NaN, and begins again at the next level.
        low, high, closed = push.window
        bracket = low if closed[0] else -FAR, high if closed[1] else FAR
        _advance(psi.lookup, push.lookup, h, transform.sign, *bracket, state, dB, history)
        return np.where(np.isfinite(history[-1:]), 0.0, np.nan)

    transform.reaching(attempt)
    return history


@kernel
def _advance(
    psi: Lookup,
    push: Lookup,
    h: float,
    sign: float,
    low: float,
    high: float,
    state: Array,
    dB: Array,
    out: Array,
) -> None:
    for step in range(out.shape[0]):
        old = out[step - 1] if step else state
        for i in range(old.shape[1]):
            target = sign * (old[0, i] + dB[step, i])
            u = root(psi, push, h, target, old[1, i], low, high)
            if low + 1e-9 < u < high - 1e-9:
                out[step, 0, i] = sign * evaluate(psi, u)[0]
            elif abs(u) > FAR - 1:  # x has long rounded to an end, and Y goes on alone with the last drift
                out[step, 0, i] = sign * (target + h * evaluate(push, u)[0])
            else:
                out[step, 0, i] = math.nan
            out[step, 1, i] = u
