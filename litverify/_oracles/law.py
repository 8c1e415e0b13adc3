"""`law`: the distribution of X(T), with no sampling."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from litverify._base.console import for_console
from litverify._base.errors import InputError, LimitError, warn
from litverify._base.heartbeat import watched
from litverify._base.inputs import Array, real, reals, shown
from litverify._oracles.absorption import mean_time
from litverify._oracles.figures import law_figure
from litverify._oracles.forward import COARSE, FINE
from litverify._oracles.problem import Problem
from litverify._oracles.solved import Solved
from litverify._report.contents import Figure
from litverify._report.pictures import Pictured
from litverify._solver.equation.sde import SDE, computed, equation_of

_CONVERGED = 1e-5
_SHARED_ERROR = 1e-7
"""What both meshes may have wrong alike: the mass that their cuts misplace."""
_THIN, _THINNEST = 1e-7, 1e-26
"""In a tail with less than the first mass, the density takes a run of its own. That is right down to the second."""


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
    _problem: Problem

    @property
    def absorbed(self) -> tuple[float, float]:
        """The mass on the lower end, and on the upper. On a sticky end it is there only for now."""
        return self._fine.absorbed

    def absorbed_by(self, t: ArrayLike) -> tuple[Array, Array]:
        """The chance to be absorbed by the time t ≤ T, at the lower end and at the upper."""
        return self._absorption(t, 0)

    def hit_density(self, t: ArrayLike) -> tuple[Array, Array]:
        """The derivative in t of `absorbed_by`."""
        return self._absorption(t, 1)

    def _absorption(self, t: ArrayLike, derivative: int) -> tuple[Array, Array]:
        times, problem = reals("t", t), self._problem
        if (late := times[~(times <= self.T + 4 * np.spacing(min(abs(self.T), 1e300)))]).size:
            raise InputError(
                f"t={shown(late.flat[0])} must be a time up to T={self.T:g}. Give law a later T."
            )
        absorbs = np.array([fate == "absorb" for fate in problem.fates])
        final = np.multiply.outer(np.multiply(self.absorbed, absorbs), times >= self.t0) * (derivative == 0)
        latest = times[np.isfinite(times)].max(initial=self.t0) - self.t0
        if problem.starts_absorbed or not absorbs.any() or latest == 0:
            found = final * (problem.starts_absorbed or times == math.inf)
        else:
            history = self._fine.history or _until(problem, 4.0 ** math.ceil(math.log(latest, 4))).history
            assert history is not None
            found = np.where(times == math.inf, final, history.shares(times - self.t0, derivative))
        lower, upper = found if derivative else found.clip(0, 1)
        return lower[()], upper[()]

    @cached_property
    def mean_hit_time(self) -> float:
        """The mean of `hit_time` if paths run for ever, whatever T is. Infinite unless all are absorbed."""
        problem = self._problem
        if problem.equation.timed or problem.equation.whole or problem.doubt:
            raise InputError(
                "The mean time of absorption needs the long run, which this equation lacks. "
                "Integrate t·hit_density(t) up to a T by which nearly all paths are absorbed."
            )
        if problem.starts_absorbed:
            return self.t0
        return self.t0 + mean_time(problem.diffusion(math.inf))

    def cdf(self, x: ArrayLike) -> Array:
        """P(X ≤ x)."""
        points, chart = reals("x", x), self._fine.chart
        below, above = self._fine.sides(chart.u(np.nan_to_num(points).clip(*chart[:2])))
        inside = np.where(points == chart.a, self.absorbed[0], np.where(below < 0.5, below, 1 - above))
        found = np.where(points < chart.a, 0, np.where(points >= chart.b, 1, inside))
        return np.where(np.isnan(points), math.nan, found)[()]

    def pdf(self, x: ArrayLike) -> Array:
        """The density of what is not on an end. It is 0 where the tail beyond x holds under 1e-26."""
        points, chart = reals("x", x), self._fine.chart
        inside, found = chart.contains(points), np.where(np.isnan(points), math.nan, 0)
        u = chart.u(points[inside])
        density = self._fine.density(u)
        if self._fine.inner and (thin := self._fine.sides(u).min(axis=0) < _THIN).any():
            followed = self._with_tails.sides(u).min(axis=0) >= _THINNEST
            density = np.where(
                thin, self._with_tails.density(u) * (followed | self._fine.past_cut(u)), density
            )
        found[inside] = density.clip(0) / chart.slope(u)
        return found[()]

    @cached_property
    def _with_tails(self) -> Solved:
        try:
            return self._problem.solved(self.T - self.t0, FINE._replace(thinnest=_THINNEST))
        except LimitError:
            message = (
                f"The density has not converged where a tail holds under {_THIN:g}, and may be far off there."
            )
            warn(message)
            return self._fine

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
        found = np.where(upper, self.sde.domain[1], chart.x(np.asarray(high)))
        return np.where(shares <= self.absorbed[0], self.sde.domain[0], found)[()]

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
            warn(f"{what} is NaN, as the function is where the law has mass.")
        elif abs(fine - coarse) > 1e-3 * size + 1e-12 and math.isfinite(fine):
            message = (
                f"{what} has not converged, as it rests on the far tails: a coarser mesh gives {coarse:.6g}."
            )
            warn(message)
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


@watched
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
    problem = Problem.checked(equation.over(t0, T), x0, T - t0)
    fine, coarse = (problem.solved(T - t0, accuracy) for accuracy in (FINE, COARSE))
    error = 0.0 if problem.starts_absorbed else fine.gap(coarse) + fine.lost + _SHARED_ERROR
    if not error < _CONVERGED:
        cause = (
            "its mass goes further than floats can follow" if fine.lost > error / 2 else "two meshes disagree"
        )
        message = f"The law has not converged: {cause}, so its CDF may be off by {error:.1g}."
        warn(message)
    return Law(sde, x0, T, t0, error + problem.doubt, fine, coarse, problem)


@lru_cache(maxsize=8)
def _until(problem: Problem, T: float) -> Solved:
    """For the times of absorption in a long run, which takes no steps of its own."""
    return problem.solved(T, FINE)
