"""The paper's comparison schemes, which do not keep the domain."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.core.stepping import Stepper, spread
from litverify._solver.equation.equation import Equation
from litverify._solver.equation.sde import SDE, at_time
from litverify._solver.halving.step_size import first_order_needs
from litverify._solver.methods.functions import StepIntegrals, Steps
from litverify._solver.methods.method import Method


@dataclass(frozen=True)
class Comparison(Method):
    """A step in NumPy, on the equation as it is."""

    step: Callable[[float, SDE, Array, float, StepIntegrals], Array]
    """It is told the length T of the whole run."""
    text: str
    latex: str
    tames: bool = False

    compiled = False

    def formula(self, latex: bool) -> str:
        return self.latex if latex else self.text

    def needs(self, equation: Equation, x: Array, T: float) -> Array:
        """Its weak order is 1. Taming by (|f| + g²)/√M is an error of its own."""
        sde = at_time(equation.sde, equation.span[0])
        f, g = sde.f, sde.g
        with np.errstate(all="ignore"):
            rate = np.abs(f(x, 1)) + g(x, 1) ** 2 + np.abs(g(x) * g(x, 2))
            bias = np.abs(f(x) / g(x)) * rate * np.sqrt(np.minimum(T, 1 / rate))
            taming = (50 * (np.abs(f(x)) + g(x) ** 2)) ** 2 / T if self.tames else 0.0
        return np.fmax(
            first_order_needs(np.nan_to_num(rate, posinf=0), np.nan_to_num(bias, posinf=0)), taming
        )

    def start(self, equation: Equation, x0: Array, paths: int, T: float) -> Stepper:
        return Steps(partial(self.step, T), equation, self.calculus, self.words, spread(x0, paths))


def euler(T: float, sde: SDE, x: Array, dt: float, I: StepIntegrals) -> Array:
    """Euler–Maruyama."""
    return x + sde.f(x) * dt + sde.g(x) * I[1]


def tamed(T: float, sde: SDE, x: Array, dt: float, I: StepIntegrals) -> Array:
    """The tamed Euler scheme. The paper tames by the number of steps, not by their length."""
    f, g, steps = sde.f(x), sde.g(x), max(1, round(T / dt))
    return x + (f * dt + g * I[1]) / (1 + (np.abs(f) + g * g) / math.sqrt(steps))


def semi_implicit(T: float, sde: SDE, x: Array, dt: float, I: StepIntegrals) -> Array:
    """Solves z − dt·f(z) = x + g(x)ΔB, for the root that the drift leads to from the right-hand side."""
    target = x + sde.g(x) * I[1]
    z, stride = target.copy(), 1e-3 * (1 + np.abs(target))
    low, high, move = (np.full(z.shape, value) for value in (-np.inf, np.inf, np.inf))
    active = np.flatnonzero(np.isfinite(z))
    for _ in range(1500):
        if not active.size:
            break
        at = z[active]
        residual = at - target[active] - dt * sde.f(at)
        a = low[active] = np.where(residual < 0, at, low[active])
        b = high[active] = np.where(residual > 0, at, high[active])
        newton = at - residual / (1 - dt * sde.f(at, derivative=1))
        size = np.abs(newton - at)
        done = (size <= 1e-14 * (np.abs(at) + np.abs(target[active]))) | (b - a <= 1e-15 * np.abs(at))
        # Where Newton's step leaves the bracket or stops shrinking, halve the bracket, or search for one.
        search = np.where(np.isfinite(b - a), (a + b) / 2, at - np.sign(residual) * stride[active])
        z[active] = np.where(((newton > a) & (newton < b) & (size < move[active] / 2)) | done, newton, search)
        z[active[~np.isfinite(residual)]] = np.nan
        move[active], stride[active] = np.abs(z[active] - at), 2 * stride[active]
        active = active[~done & np.isfinite(z[active])]
    z[active] = np.nan
    return z


EM = Comparison("em", 0.5, euler, "X ← X + f Δt + g ΔB", r"X_{m+1} = X_m + f \Delta t + g \Delta B")
SEM = Comparison(
    "sem",
    0.5,
    semi_implicit,
    "X ← the Z with Z = X + f(Z) Δt + g ΔB",
    r"X_{m+1} = X_m + f(X_{m+1}) \Delta t + g \Delta B",
)
TE = Comparison(
    "te",
    0.5,
    tamed,
    "X ← X + (f Δt + g ΔB)/(1 + (|f| + g^2)/√M), on M steps",
    r"X_{m+1} = X_m + \frac{f \Delta t + g \Delta B}{1 + (|f| + g^2)/\sqrt{M}}",
    tames=True,
)
