"""`law`: the distribution of X(T), with no sampling."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from litverify._base.console import for_console
from litverify._base.errors import AssumptionError, InputError
from litverify._base.inputs import Array, real, reals, shown
from litverify._equation.assumptions import refuse
from litverify._equation.ends import Fate, check_reached, explosions
from litverify._equation.equation import Equation
from litverify._equation.sde import SDE, computed, equation_of
from litverify._oracles.diffusion import Diffusion
from litverify._oracles.figures import law_figure
from litverify._oracles.forward import COARSE, FINE, Accuracy, forward
from litverify._oracles.long_run import long_run
from litverify._oracles.solved import Solved
from litverify._report.contents import Figure
from litverify._report.pictures import Pictured

_NEGLIGIBLE, _CONVERGED = 3e-7, 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class Law(Pictured):
    """The law of X(T). `cdf`, `pdf` and `quantile` take a number or an array."""

    sde: SDE
    x0: float
    T: float
    t0: float
    error: float
    """An estimate of the largest error of the CDF."""
    _fine: Solved
    _coarse: Solved

    @property
    def absorbed(self) -> tuple[float, float]:
        """The mass on the lower end, and on the upper."""
        return self._fine.absorbed

    def cdf(self, x: ArrayLike) -> Array:
        """P(X ≤ x)."""
        points, chart = reals("x", x), self._fine.chart
        below, above = self._fine.sides(chart.u(np.nan_to_num(points).clip(*chart[:2])))
        inside = np.where(points == chart.a, self.absorbed[0], np.where(below < 0.5, below, 1 - above))
        found = np.where(points < chart.a, 0, np.where(points >= chart.b, 1, inside))
        return np.where(np.isnan(points), math.nan, found)[()]

    def pdf(self, x: ArrayLike) -> Array:
        """The density of what is not on an end."""
        points, chart = reals("x", x), self._fine.chart
        inside, found = chart.contains(points), np.where(np.isnan(points), math.nan, 0)
        u = chart.u(points[inside])
        found[inside] = self._fine.density(u).clip(0) / chart.slope(u)
        return found[()]

    def quantile(self, p: ArrayLike) -> Array:
        """The least x with P(X ≤ x) ≥ p."""
        shares, chart = reals("p", p), self._fine.chart
        if not ((shares >= 0) & (shares <= 1)).all():
            raise InputError(f"p={shown(p)} must lie between 0 and 1.")
        low, high = np.full(shares.shape, -750.0), np.full(shares.shape, 750.0)
        for _ in range(68):
            below, above = self._fine.sides(middle := (low + high) / 2)
            short = np.where(shares < 0.5, below < shares, above > 1 - shares)
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        upper = (1 - shares < self.absorbed[1]) | (shares == 1)
        found = np.where(upper, chart.b, chart.x(np.asarray(high)))
        return np.where(shares <= self.absorbed[0], chart.a, found)[()]

    def expect(self, function: Callable[[Any], Any]) -> float:
        """E function(X), with the mass on the ends. The function takes an array or a float."""
        if not callable(function):
            raise InputError(f"function={shown(function)} must be a function of x, such as lambda x: x**2.")
        return self._expect(_on_arrays(function), "The expectation")

    def _expect(self, function: Callable[[Array], Array], what: str) -> float:
        with np.errstate(all="ignore"):
            fine, coarse = self._fine.expect(function), self._coarse.expect(function)
            size = self._fine.expect(lambda x: np.abs(function(x)))
        if math.isnan(fine):
            warnings.warn(
                f"{what} is NaN, as the function is where the law has mass.", RuntimeWarning, stacklevel=3
            )
        elif abs(fine - coarse) > 1e-3 * size + 1e-12 and math.isfinite(fine):
            message = (
                f"{what} has not converged, as it rests on the far tails: a coarser mesh gives {coarse:.6g}."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        return fine

    def _diverges(self, power: int) -> list[float]:
        """The infinite ends whose tails are too heavy for this moment."""
        own = zip(self._fine.chart[:2], self._fine.tails, self._fine.rates, strict=True)
        return [end for end, mass, rate in own if math.isinf(end) and mass > 0 and rate < power + 1e-6]

    @cached_property
    def mean(self) -> float:
        """Infinite or NaN if the tails are too heavy for one."""
        if ends := self._diverges(1):
            return float(sum(ends))
        centre = float(self.quantile(0.5))
        return centre + self._expect(lambda x: x - centre, "The mean")

    @cached_property
    def variance(self) -> float:
        if self._diverges(2):
            return math.inf
        return self._expect(lambda x: (x - self.mean) ** 2, "The variance")

    def _figure(self) -> Figure:
        return law_figure(self)

    @for_console
    def __repr__(self) -> str:
        ends = "".join(
            f", {m:.6g} on {end:g}" for m, end in zip(self.absorbed, self.sde.domain, strict=True) if m > 1e-9
        )
        with warnings.catch_warnings(action="ignore"):
            moments = f"mean {self.mean:.6g}, deviation {math.sqrt(abs(self.variance)):.6g}"
        return f"<Law of {self.sde.name} at T={self.T:g}: {moments}{ends}>"


def _on_arrays(function: Callable[[Any], Any]) -> Callable[[Array], Array]:
    def values(x: Array) -> Array:
        try:
            return np.broadcast_to(np.asarray(function(x), dtype=float), x.shape)
        except (TypeError, ValueError):
            return np.array([function(point) for point in x.tolist()], dtype=float)

    return values


def law(sde: SDE, x0: float | str, T: float | str, *, t0: float = 0.0) -> Law:
    """The law at time T of the solution from x0, by the forward equation. T=inf gives the long run."""
    equation, x0, t0 = equation_of(sde), real("x0", computed("x0", x0, sde)), real("t0", t0)
    T = (
        math.inf
        if isinstance(T, float | str) and T in (math.inf, "inf")
        else real("T", computed("T", T, sde))
    )
    if not t0 < T:
        raise InputError(f"T={T:g} must be after t0={t0:g}.")
    if equation.timed and math.isinf(T):
        raise InputError("There is no long-run law, as the equation depends on time. Give a finite T.")
    equation = equation.over(t0, T)
    if equation.timed and equation.forcing.pauses:
        raise AssumptionError("g is zero for a while, so the law is not found. Sample it, with method='em'.")
    analysis, chart = equation.analysis, equation.chart
    refuse(
        analysis.obstacles,
        "With no noise there is one path: use solve." if analysis.noiseless else "So its law is not found.",
    )
    refuse([breach for each in equation.analyses for breach in explosions(each)][:2], "")
    fates = equation.fates
    if not (chart.a < x0 < chart.b or (x0 in chart[:2] and equation.starts_on(x0))):
        raise InputError(f"x0={shown(x0)} must lie strictly inside domain={chart}.")
    if x0 in chart[:2] and fates[x0 == chart.b] == "absorb":
        at_end = Solved(chart, (float(x0 == chart.a), float(x0 == chart.b)))
        return Law(sde, x0, T, t0, 0.0, at_end, at_end)
    doubt = 0.0
    if "undeclared" in fates:
        certain = math.isinf(T) or x0 in chart[:2]
        reached = (1.0, 1.0) if certain else _solve(equation, fates, x0, T - t0, COARSE).absorbed
        for side in (side for side in (0, 1) if fates[side] == "undeclared"):
            doubt += reached[side]
            if reached[side] > _NEGLIGIBLE:
                check_reached(
                    analysis, side, reached[side], "Paths" if certain else f"{reached[side]:.2g} of the paths"
                )
        fates = (
            "reflect" if fates[0] == "undeclared" else fates[0],
            "reflect" if fates[1] == "undeclared" else fates[1],
        )
    fine, coarse = (_solve(equation, fates, x0, T - t0, accuracy) for accuracy in (FINE, COARSE))
    u = fine.inner.u if fine.inner else np.zeros(1)
    error = float(np.abs(fine.sides(u) - coarse.sides(u)).max()) + fine.lost + 1e-7
    if not error < _CONVERGED:
        cause = (
            "its mass goes further than floats can follow" if fine.lost > error / 2 else "two meshes disagree"
        )
        message = f"The law has not converged: {cause}, so its CDF may be off by {error:.1g}."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return Law(sde, x0, T, t0, error + doubt, fine, coarse)


def _solve(equation: Equation, fates: tuple[Fate, Fate], x0: float, T: float, accuracy: Accuracy) -> Solved:
    diffusion = Diffusion(equation, fates, x0, T)
    found = forward(diffusion, T, accuracy) if math.isfinite(T) else long_run(diffusion, accuracy.space / 10)
    return (
        Solved(equation.chart, (1 - found, found))
        if isinstance(found, float)
        else Solved.of(diffusion, found, T)
    )
