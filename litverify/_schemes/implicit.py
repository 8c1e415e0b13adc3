"""The drift-implicit Euler scheme on the transformed equation: Y ← the Z with Z − H(Z)·h = Y + ΔB.

Where an end cannot be reached, Z − H(Z)·h runs to infinity toward it, so every increment has a solution inside.
The root is sought in the chart's coordinate u, which keeps the distance to an end where Φ's range is finite.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from litverify._base.compiled import kernel
from litverify._base.errors import AssumptionError, LimitError
from litverify._base.inputs import Array
from litverify._noise.multi_indices import Word
from litverify._schemes.stepper import Stepper, Values
from litverify._transform.chebyshev import FAR
from litverify._transform.lamperti import HUGE, root
from litverify._transform.table import Lookup, evaluate

NAME = "lamperti-implicit"


@dataclass(frozen=True)
class Implicit(Stepper):
    """The state is (Y, u)."""

    stored: ClassVar[int] = 3

    def __post_init__(self) -> None:
        if self.h * (slope := self.sde._analysis.steepest * (1 + 1e-7)) >= 1:  # the supremum is from a grid
            steps = math.floor(self.h * self.steps * slope) + 1
            raise AssumptionError(
                f"A step of dt={self.h:.6g} is too long for {NAME}: its equation has one solution only if "
                f"dt·H' < 1, and H' reaches {slope:.6g}. Use dt < {1 / slope:.6g}, which is {steps:,} steps or more."
            )

    @property
    def words(self) -> tuple[Word, ...]:
        return ((1,),)

    def start(self, x0: Array) -> Array:
        u, root_h = self.sde._chart.u(x0), math.sqrt(self.h)
        y = self.sde._analysis.transform.y(u).clip(-HUGE, HUGE)
        with np.errstate(all="ignore"):
            matters = np.abs(self.sde.g(x0)) * root_h > 1e-8 * self.sde._chart.slope(u)
        if (lost := matters & (np.abs(y) > 1e11 * root_h)).any():
            raise LimitError(
                f"At x0={x0[lost][0]:.6g}, Φ = {y[lost][0]:.3g} is too large beside a step's noise, which would "
                "be lost to rounding. Use longer steps, or units in which x0 is nearer the equation's own scale."
            )
        return np.stack([y, u])

    def advance(self, state: Array, tile: Array) -> Array:
        transform, history = self.sde._analysis.transform, np.empty((tile.shape[1], *state.shape))

        def attempt(level: int) -> Array:
            psi, push = transform.psi(level), transform.push(level)
            # An open side is no bracket: a search that passes it gets NaN, and begins again at the next level.
            low, high, closed = push.window
            bracket = low if closed[0] else -FAR, high if closed[1] else FAR
            _advance(psi.lookup, push.lookup, self.h, transform.sign, *bracket, state, tile[0], history)
            return np.where(np.isfinite(history[-1:]), 0.0, np.nan)

        transform.reaching(attempt)
        return history

    def values(self, states: Array) -> Values:
        return Values(self.sde._chart.x(states[:, 1]), states[:, 0], states[:, 1])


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
