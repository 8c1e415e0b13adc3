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
from litverify._solver.methods.functions import FunctionStepper, StepIntegrals
from litverify._solver.methods.method import Method

_TAMING_MARGIN = 50
"""Steps are enough if taming shortens each by at most one part in this many."""
_FIRST_STRIDE = 1e-3
"""Of the search for a bracket, relative to 1 + |z|. It is short so that the nearest root is met first."""
_MOST_ITERATIONS = 1500
"""A stride that doubles leaves the floats in about 1,030. The rest are for halving the bracket."""
_NEWTON_TOLERANCE = 1e-14
"""A relative step of some 50 roundings, which leaves room for those in f."""
_BRACKET_TOLERANCE = 1e-15
"""A relative width of a few floats, which cannot be halved much further."""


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
        f = sde.f
        g = sde.g
        with np.errstate(all="ignore"):
            # rate = |f'| + g'² + |gg''| is one over the time in which the coefficients change.
            rate = np.abs(f(x, 1)) + g(x, 1) ** 2 + np.abs(g(x) * g(x, 2))
            # The drift is off by about h·rate·|f|/2, which adds up over that time. The noise adds up to |g|·√time.
            bias = np.abs(f(x) / g(x)) * rate * np.sqrt(np.minimum(T, 1 / rate))
            # (|f| + g²)/√M ≤ 1/margin, on M steps in the time T
            taming = (_TAMING_MARGIN * (np.abs(f(x)) + g(x) ** 2)) ** 2 / T if self.tames else 0.0
        rate = np.nan_to_num(rate, posinf=0)
        bias = np.nan_to_num(bias, posinf=0)
        return np.fmax(first_order_needs(rate, bias), taming)

    def start(self, equation: Equation, x0: Array, paths: int, T: float) -> Stepper:
        return FunctionStepper(partial(self.step, T), equation, self.calculus, self.words, spread(x0, paths))


def euler(T: float, sde: SDE, x: Array, dt: float, I: StepIntegrals) -> Array:
    """Euler–Maruyama."""
    return x + sde.f(x) * dt + sde.g(x) * I[1]


def tamed(T: float, sde: SDE, x: Array, dt: float, I: StepIntegrals) -> Array:
    """The tamed Euler scheme. The paper tames by the number of steps, not by their length."""
    f = sde.f(x)
    g = sde.g(x)
    steps = max(1, round(T / dt))
    # X + (f Δt + g ΔB)/(1 + (|f| + g²)/√M), on M steps
    return x + (f * dt + g * I[1]) / (1 + (np.abs(f) + g * g) / math.sqrt(steps))


def semi_implicit(T: float, sde: SDE, x: Array, dt: float, I: StepIntegrals) -> Array:
    """Solves z − dt·f(z) = x + g(x)ΔB, for the root that the drift leads to from the right-hand side.

    This is Newton's method, safeguarded by bisection. A path whose root is not found gets NaN.
    """
    target = x + sde.g(x) * I[1]
    z = target.copy()
    lower = np.full(z.shape, -np.inf)
    upper = np.full(z.shape, np.inf)
    last_move = np.full(z.shape, np.inf)
    stride = _FIRST_STRIDE * (1 + np.abs(target))
    active = np.flatnonzero(np.isfinite(z))
    for _ in range(_MOST_ITERATIONS):
        if not active.size:
            break
        guess = z[active]
        # r(z) = z − target − dt·f(z). Its sign says on which side of the root z lies.
        residual = guess - target[active] - dt * sde.f(guess)
        a = np.where(residual < 0, guess, lower[active])
        b = np.where(residual > 0, guess, upper[active])
        lower[active] = a
        upper[active] = b

        # z − r(z)/r'(z)
        newton = guess - residual / (1 - dt * sde.f(guess, derivative=1))
        newton_move = np.abs(newton - guess)
        converged = newton_move <= _NEWTON_TOLERANCE * (np.abs(guess) + np.abs(target[active]))
        converged |= b - a <= _BRACKET_TOLERANCE * np.abs(guess)

        # Where Newton's step leaves the bracket or stops shrinking, halve the bracket, or search for one.
        trusted = (newton > a) & (newton < b) & (newton_move < last_move[active] / 2)
        bracketed = np.isfinite(b - a)
        fallback = np.where(bracketed, (a + b) / 2, guess - np.sign(residual) * stride[active])
        z[active] = np.where(trusted | converged, newton, fallback)
        z[active[~np.isfinite(residual)]] = np.nan

        last_move[active] = np.abs(z[active] - guess)
        stride[active] *= 2
        active = active[~converged & np.isfinite(z[active])]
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
