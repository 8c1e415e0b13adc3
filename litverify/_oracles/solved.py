"""A law over the whole domain, from its part on a mesh."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import roots_laguerre

from litverify._base.inputs import Array
from litverify._oracles import radau
from litverify._oracles.absorption import History
from litverify._oracles.diffusion import Diffusion
from litverify._oracles.elements import NODES, WEIGHTS, Distribution, interpolate
from litverify._solver.core.chart import Chart


@dataclass(frozen=True, eq=False)
class Solved:
    """Masses on the ends; a distribution on a mesh; and beyond it on each side, a tail that falls at a rate in u."""

    chart: Chart
    absorbed: tuple[float, float]
    inner: Distribution | None = None
    tails: tuple[float, float] = (0.0, 0.0)
    rates: tuple[float, float] = (1.0, 1.0)
    lost: float = 0.0
    """The mass that has gone further than floats can follow."""
    history: History | None = None
    """For a finite time."""

    @classmethod
    def of(
        cls, diffusion: Diffusion, T: float, inner: Distribution, history: History | None = None
    ) -> "Solved":
        absorbed, tails, rates, lost = [0.0, 0.0], [0.0, 0.0], [1.0, 1.0], 0.0
        now = T if math.isfinite(T) else 0.0
        for side, (rim, mass) in enumerate(zip(diffusion.rims, inner.beyond, strict=True)):
            rate = float(diffusion.decay(side, np.array(rim.u), now))
            if radau.at_cut(diffusion, inner, side) and rim.absorbs:
                absorbed[side] = min(max(mass, 0), 1)
            elif (radau.at_cut(diffusion, inner, side) or math.isinf(T)) and rate > 0:
                tails[side] = max(mass, 0) * (1 - diffusion.on_the_end(side, now))
                absorbed[side] = max(mass, 0) - tails[side]
                rates[side] = rate
            elif abs(inner.u[-side, -side] - rim.u) < 1e-6:
                lost += float(np.abs(inner.tail[-side]).max())
        return cls(
            diffusion.chart,
            (absorbed[0], absorbed[1]),
            inner,
            (tails[0], tails[1]),
            (rates[0], rates[1]),
            lost,
            history,
        )

    def _outside(self, u: Array) -> Array:
        """The mass of each tail that lies further out than u."""
        assert self.inner
        depths = [self.inner.origin + self.inner.edges[0] - u, u - self.inner.origin - self.inner.edges[-1]]
        return np.array(
            [m * np.exp(-r * d.clip(0)) for m, r, d in zip(self.tails, self.rates, depths, strict=True)]
        )

    def sides(self, u: Array) -> Array:
        """The mass below u, and the mass above."""
        if self.inner is None:
            return np.multiply.outer(self.absorbed, np.ones(u.shape))
        (lower, upper), values = (
            self._outside(u),
            interpolate(self.inner.edges, self.inner.values, u - self.inner.origin),
        )
        shift = (lower - self.tails[0]) - (upper - self.tails[1])
        below = np.where(lower < self.tails[0], lower + self.absorbed[0], values[0] + shift)
        above = np.where(upper < self.tails[1], upper + self.absorbed[1], -values[1] - shift)
        return np.array([below, above]).clip(np.reshape(self.absorbed, (2, *[1] * u.ndim)), 1)

    def gap(self, other: "Solved") -> float:
        """The largest between their CDFs, of x and of the time of absorption."""
        u = self.inner.u if self.inner else np.zeros(1)
        gaps = [np.abs(self.sides(u) - other.sides(u)).max()]
        if self.history and other.history:
            t = (self.history.edges[1:] + 2 * self.history.edges[:-1]) / 3
            gaps.append(np.abs(self.history.shares(t) - other.history.shares(t)).max())
        return float(np.max(gaps))

    def past_cut(self, u: Array) -> Array:
        """Whether u lies in a tail that is known beyond the mesh."""
        return np.asarray((self._outside(u) < np.reshape(self.tails, (2, 1))).any(axis=0))

    def density(self, u: Array) -> Array:
        """In u."""
        if self.inner is None:
            return np.zeros(u.shape)
        edges, offsets, (lower, upper) = self.inner.edges, u - self.inner.origin, self._outside(u)
        within = interpolate(edges, self.inner.density, offsets)
        outer = np.where(offsets < edges[0], self.rates[0] * lower, self.rates[1] * upper)
        return np.where((offsets < edges[0]) | (offsets > edges[-1]), outer, within)

    def expect(self, function: Callable[[Array], Array]) -> float:
        """Cells are halved until the function is resolved, as it may have kinks and jumps."""
        total = sum(
            m * function(np.array([end]))[0] for m, end in zip(self.absorbed, self.chart, strict=False) if m
        )
        if self.inner is None:
            return float(total)
        origin, edges, density = self.inner.origin, self.inner.edges, self.inner.density
        depths, weights = roots_laguerre(60)
        for side in (side for side in (0, 1) if self.tails[side]):
            u = origin + edges[-side] + (2 * side - 1) * depths / self.rates[side]
            total += self.tails[side] * (weights @ function(self.chart.x(u.clip(-340, 340))))

        def integrals(low: Array, high: Array) -> Array:
            points = low[:, None] + (high - low)[:, None] * (1 + NODES) / 2
            masses = interpolate(edges, density, points.clip(np.nextafter(low, high)[:, None]))
            values = np.where(
                masses == 0, 0, function(self.chart.x(origin + points).ravel()).reshape(points.shape)
            )
            return np.asarray(values * masses @ WEIGHTS * (high - low) / 2)

        low, high = edges[:-1], edges[1:]
        whole = integrals(low, high)
        size = np.abs(whole).sum()
        for _ in range(45):
            low, high = np.append(low, (low + high) / 2), np.append((low + high) / 2, high)
            halves = integrals(low, high)
            rough = np.tile(np.abs(halves.reshape(2, -1).sum(axis=0) - whole) > 1e-11 * size, 2)
            total += halves[~rough].sum()
            low, high, whole = low[rough], high[rough], halves[rough]
            if not 0 < low.size < 50_000:
                break
        return float(total + whole.sum())
