"""The ends that paths can reach, for `end_kernels`: what the equation is like there, and x beyond the tables."""

import math
from collections.abc import Iterable
from functools import cached_property, lru_cache

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.core.assumptions import Analysis
from litverify._solver.core.asymptotics import limit, probe
from litverify._solver.core.chebyshev import Window
from litverify._solver.ends import chain
from litverify._solver.ends.fates import Fate, noise_outweighs_drift, pull
from litverify._solver.ends.kernel import ABSORBED, CELLS, Ends, Zone

_NEAR = 1e-6
"""Tables stop at this share of the way in y from an end to the middle."""
_MILD = 0.04
"""The most by which the rest of the drift may move a path in a step, as a share of its distance from the end."""
_CHAIN_MILD = 0.6
"""The same for a chain, in deviations of the step. Its variance is then off by under 0.2%."""
_ON_THE_END = -680
"""A state whose log(z/near) is below this stands for z = 0."""
_NO_TABLE = np.zeros(1)


def _split(h: float, z: Array, drift: Array, mu: float) -> tuple[float, Array]:
    """c, and R(z)/z."""
    rates = (drift - mu) / z
    c = 0.0 if mu else float(np.interp(math.sqrt(h), z, rates))
    return c, rates - c


class End:
    """The lower (0) or upper (1) end in x. Its distance from x is a `power` of z. No step is longer than `horizon`."""

    def __init__(self, analysis: Analysis, side: int, fate: Fate, horizon: float) -> None:
        self.horizon = horizon
        self.transform, self.side, self.fate, self.x = analysis.transform, side, fate, analysis.chart[side]
        outward, psi, drift = 2 * side - 1, self.transform.psi(0), self.transform.drift(0, 2)
        u = outward * np.arange(0, min(abs(drift.window[:2][side]) - 0.01, 30), 0.125)
        slope = limit(probe(analysis.precise, side, 2, lambda point: [point.g[1] / point.g[0]]).columns[0])
        growth = 1 + outward * slope
        self.delta = (pull(analysis, side) + 1) / growth if growth > 1e-9 else -math.inf
        if math.isfinite(self.delta):
            self.power, self.delta = 1 / growth, round(self.delta, 12)
            z = psi(u, 1) / growth
            k = int(np.argmax(np.append(z[:-1] < _NEAR * (abs(psi(u)[-1]) + z[-1]), True)))
            self.near = float(z[k])
        else:  # the drift alone takes paths there, so a wall may stand where the rest of the way takes no time
            speed = np.abs(drift(u)[:, 0]) / psi(u, 1)
            k = int(np.argmax(np.append(speed[:-1] > 3e4 * (speed[0] + psi(u, 1)[0] ** -2), True)))
            self.power, self.delta, self.near = 1.0, 1.0, 0.0
        self.u, self.inward = float(u[k]), -outward * self.transform.sign
        self.y = float(self.transform.sign * psi(u)[k])
        self.distance = float(analysis.chart.distances(u[k : k + 1])[side][0])
        self._room = abs(self.y) + min(
            abs(float(psi(np.array([-outward * min(abs(drift.window[:2][1 - side]), 30) * 0.999]))[0])), 1e150
        )
        self.absorbs = fate == "absorb" or (fate == "undeclared" and not (self.delta > 0 and self.near))
        f, g = analysis.at_end(side)
        self.chained = fate == "sticky" or (
            g == 0 < abs(f) < math.inf and noise_outweighs_drift(analysis, side)
        )
        self.inflow = -outward * f
        self._push = self.inflow * float(psi(u, 1)[k] / analysis.chart.slope(u)[k])
        """f/|g| where the tables stop, inward."""
        self._zones = lru_cache(maxsize=16)(self._zone)

    def drift(self, z: Array) -> Array:
        """That of z, less (δ − 1)/2z."""
        y = self.y + self.inward * (np.maximum(z, self.near) - self.near if self.chained else z - self.near)
        rest = self.inward * self.transform.H(self.transform.u(y), 0) - (self.delta - 1) / (2 * z)
        if self.chained:  # past the tables f is constant, and g a power of z
            rest[z < self.near] = self._push * (z[z < self.near] / self.near) ** (1 - self.power)
        return np.asarray(rest)

    @cached_property
    def mu(self) -> float:
        """The drift at a wall; zero at any other end."""
        if self.delta != 1:
            return 0.0
        z = self.near + (self.near or 1e-9 * abs(self.y)) * np.array([0.5, 1, 2])
        first, second, third = self.drift(z).tolist()
        at_end = second - (third - second) * z[1] / (z[2] - z[1])
        return float(at_end) if abs(first - third) < 0.01 * abs(second) or not self.near else 0.0

    def _reach(self, h: float) -> float:
        if self.chained:
            return chain.REACH * math.sqrt(h)
        return 1.6 * self.near + 11 * math.sqrt(h) + 1.7 * h * abs(self.mu)

    def points(self, h: float) -> Array:
        """The z of a table for steps up to h."""
        if self.chained:
            return self._reach(h) * chain.PLACES
        return np.linspace(0, self._reach(h), CELLS + 1).clip(max(self._reach(h) / CELLS, 1.001 * self.near))

    def _mild(self, h: float, features: Array) -> bool:
        """Whether the rest of the drift does little in a step: at the table's points, and at the z of `features`."""
        if self._reach(h) > 0.95 * self._room:
            return False
        z, root = self.points(h), math.sqrt(h)
        z = np.union1d(z, features[(features > z[0]) & (features < z[-1])])
        if self.chained:
            return bool(np.abs(self.drift(z[z > root])).max() * root <= _CHAIN_MILD or root < 30 * self.near)
        c, rates = _split(h, z, self.drift(z), self.mu)
        speed = abs(self.mu) * root
        moves = h * np.abs(rates) * np.minimum(z / root, 1)
        layer = 1 + 3 * min(speed, 1) ** 2 * (not self.absorbs)  # a drift may press paths into a thin layer
        return bool(moves.max() * layer * (1 + speed) ** 0.5 <= _MILD and -1 <= c * h <= 0.25)

    @cached_property
    def longest(self) -> float:
        """The longest step beside it. The search starts where a table's own points resolve the middle of the domain."""
        first = h = 2.0 ** math.floor(math.log2((min(self._room, 4 * abs(self.y) + 4) / 11) ** 2))
        while not self._mild(h, np.zeros(0)) and h > 1e-18 * self.y**2:
            h /= math.sqrt(2)
        while first <= h < self.horizon and self._mild(2 * h, self._features):
            h *= 2
        return h

    @cached_property
    def _features(self) -> Array:
        """Eight z in each of the cells that resolve H."""
        edges = self.transform.drift(0, 2).edges
        u = np.interp(np.arange(1, 8 * edges.size - 8) / 8, np.arange(edges.size), edges)
        return np.asarray((self.transform.sign * self.transform.psi(0)(u) - self.y) * self.inward + self.near)

    def zone(self, h: float) -> tuple[Zone, Array]:
        """With its table, for steps up to h."""
        return self._zones(min(h, self.longest))

    def _zone(self, h: float) -> tuple[Zone, Array]:
        return self.zone_of(h, z := self.points(h), self.drift(z), self.delta, self.mu)

    def zone_of(self, h: float, z: Array, drift: Array, delta: float, mu: float) -> tuple[Zone, Array]:
        """For any drift at the `points`, as at one time of many."""
        watched = (self.absorbs or self.fate == "undeclared") and delta < 2
        zone = Zone(
            self.y, self.inward, self.near, delta, mu, 0.0, h * (1 + 1e-12), 0.0, self.absorbs, watched
        )
        if self.chained:
            return zone._replace(chained=True), chain.table(
                z, drift, delta, h, self.fate == "sticky", self.absorbs
            )
        c, rates = _split(h, z, drift, mu)
        cell = float(z[-1]) / CELLS if h * np.abs(rates).max() > 1e-9 else 0.0
        return zone._replace(c=c, cell=cell), rates

    def knots(self) -> Array:
        """In y. They crowd toward the end, so that each cell of a table is small beside its distance from there."""
        first = self.near or 1e-3 * math.sqrt(self.longest)
        return np.asarray(
            self.y
            + self.inward * (first * 1.13 ** np.arange(1, math.log(self._room / first) / 0.12) - self.near)
        )

    def entered(self, distance: Array) -> Array:
        """y for starts that are no further from the end than the tables' last point."""
        with np.errstate(divide="ignore"):
            past = self.near * np.log(distance / self.distance).clip(-1e3) / self.power
        dead = self.absorbs & ((distance == 0) | (self.near == 0))
        return np.where(dead, -self.inward * ABSORBED, self.y + self.inward * past)

    def beyond(self, y: Array) -> tuple[Array, Array]:
        """x and Φ(x) for states past the tables. A path is exactly on the end only if it absorbs, or is sticky."""
        inward, dead = 1 - 2 * self.side, np.abs(y) == ABSORBED
        logarithm = np.where(
            dead, -np.inf, ((y - self.y) * self.inward).clip(-1e3 * self.near) / (self.near or 1)
        )
        if self.fate == "sticky":
            logarithm[logarithm < _ON_THE_END] = -np.inf
        x = self.x + inward * self.distance * np.exp(self.power * logarithm)
        x[(x == self.x) & (logarithm > -np.inf)] = np.nextafter(self.x, inward * math.inf)
        return x, self.y + self.inward * self.near * np.expm1(logarithm)


@lru_cache(maxsize=32)
def reachable(analysis: Analysis, fates: tuple[Fate, Fate], horizon: float) -> tuple[End, ...]:
    """None, one or both."""
    return tuple(
        End(analysis, side, fate, horizon)
        for side, fate in enumerate(fates)
        if fate in ("absorb", "reflect", "sticky", "undeclared")
    )


def zones(found: Iterable[tuple[Zone, Array]]) -> Ends:
    """Those of the reachable ends, with their tables, as a kernel takes them."""
    sides = {int(zone.inward < 0): (zone, table) for zone, table in found}
    lower, upper = (sides.get(side, (Zone(), _NO_TABLE)) for side in (0, 1))
    return Ends((lower[0], upper[0]), (lower[1], upper[1]))


def short_of(ends: tuple[End, ...], window: Window) -> Window:
    """The part of a window in u that tables are to cover."""
    for end in ends:
        window = window.meet(
            Window(-math.inf, end.u, (True, True)) if end.side else Window(end.u, math.inf, (True, True))
        )
    return window
