"""The ends that paths can reach: what the equation is like there, and x beyond the tables."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from litverify._base.inputs import Array
from litverify._solver.core.assumptions import Analysis
from litverify._solver.core.asymptotics import limit, probe
from litverify._solver.core.chebyshev import Window
from litverify._solver.core.stepping import Values
from litverify._solver.ends.fates import REACHED, Fate, needs_chain, pull
from litverify._solver.ends.kernel import ABSORBED, DEVIATIONS, Zone

_NEAR = 1e-6
"""Tables stop at this share of the way in y from an end to the middle. z then keeps ten digits in y."""
_DEEPEST = 30
_SPACING = 0.125
"""That point is sought on a grid in u with this spacing, within the first level of tables."""
_SWIFT = 3e4
"""Where a drift alone takes paths to an end, a wall stands where it has become this many times as fast. The rest of
the way then takes about that share of the time."""
_ON_THE_END = -680
"""A state whose log(z/near) is below this stands for z = 0, which the kernel gives as −690."""
_DEEPEST_LOGARITHM = -1e3
"""Of z/near. It keeps y finite, and its exponential is 0."""
_KNOT_RATIO = 1.13
"""Between neighbouring knots' distances from the end. A cell spans two at most."""


class End:
    """The lower (0) or upper (1) end in x. Near it, x − end is a `power` of z, and z has the dimension `delta`.

    Tables stop at `u`, which is at `y`, where z is `near` and x is `distance` from the end. `inflow` is f at the
    end, counted inward.
    """

    def __init__(self, analysis: Analysis, side: int, fate: Fate, chained: bool, inflow: float) -> None:
        self.transform = analysis.transform
        self.side = side
        self.fate = fate
        self.chained = chained
        self.x = analysis.chart[side]
        outward = 2 * side - 1
        self.inward = -outward * self.transform.sign
        self.y_side = int(self.inward < 0)

        psi = self.transform.psi(0)
        drift = self.transform.drift(0, 2)
        depths = [min(abs(end), _DEEPEST) for end in drift.window[:2]]
        u = outward * np.arange(0, min(abs(drift.window[:2][side]) - 0.01, _DEEPEST), _SPACING)
        # If g goes as the distance to the power 1 − growth, then z goes as its power `growth`.
        slope = limit(probe(analysis.precise, side, 2, lambda point: [point.g[1] / point.g[0]]).columns[0])
        growth = 1 + outward * slope
        delta = (pull(analysis, side) + 1) / growth if growth > 1e-9 else -math.inf
        if math.isfinite(delta):
            z = psi(u, 1) / growth
            k = _first(z < _NEAR * (abs(psi(u)[-1]) + z[-1]))
            self.near = float(z[k])
            self.power = 1 / growth
            self.delta = round(delta, 12)  # so that 0 and 1 are exact
        else:
            speed = np.abs(drift(u)[:, 0]) / psi(u, 1)
            k = _first(speed > _SWIFT * (speed[0] + psi(u, 1)[0] ** -2))
            self.near = 0.0
            self.power = 1.0
            self.delta = 1.0

        self.u = float(u[k])
        self.y = float(self.transform.sign * psi(u)[k])
        self.distance = float(analysis.chart.distances(u[k : k + 1])[side][0])
        far_side = float(psi(np.array([-outward * depths[1 - side] * 0.999]))[0])
        self.room = abs(self.y) + min(abs(far_side), 1e150)
        """The z up to which the first level of tables goes, at most one whose square is finite."""
        self.absorbs = fate == "absorb" or (fate == "undeclared" and not (self.delta > 0 and self.near))
        self.push = inflow * float(psi(u, 1)[k] / analysis.chart.slope(u)[k])
        """f/|g| where the tables stop, inward."""

    @property
    def zone(self) -> Zone:
        """With what does not depend on the drift."""
        watched = self.absorbs or self.fate == "undeclared"
        return Zone(
            self.y, self.inward, self.near, absorbs=self.absorbs, watched=watched, chained=self.chained
        )

    def u_at(self, z: Array) -> Array:
        """The chart's coordinate. For a chain, that of the tables' last point stands for all beyond it."""
        past = z - self.near
        return self.transform.u(self.y + self.inward * (np.maximum(past, 0) if self.chained else past))

    def rest(self, z: Array, u: Array | None = None) -> Array:
        """The drift of z, less (δ − 1)/2z."""
        H = self.transform.H(self.u_at(z) if u is None else u, 0)
        rest = self.inward * H - (self.delta - 1) / (2 * z)
        if self.chained:  # past the tables f is constant, and g a power of z
            past = z < self.near
            rest[past] = self.push * (z[past] / self.near) ** (1 - self.power)
        return np.asarray(rest)

    @cached_property
    def mu(self) -> float:
        """The drift at a wall, by a line through two points beside it. Zero at any other end."""
        if self.delta != 1:
            return 0.0
        z = self.near + (self.near or 1e-9 * abs(self.y)) * np.array([0.5, 1, 2])
        first, second, third = self.rest(z).tolist()
        if self.near and not abs(first - third) < 0.01 * abs(second):  # it has no limit other than 0
            return 0.0
        return float(second - (third - second) * z[1] / (z[2] - z[1]))

    @cached_property
    def features(self) -> Array:
        """Eight z in each of the cells that resolve H."""
        edges = self.transform.drift(0, 2).edges
        u = np.interp(np.arange(1, 8 * edges.size - 8) / 8, np.arange(edges.size), edges)
        return np.asarray((self.transform.sign * self.transform.psi(0)(u) - self.y) * self.inward + self.near)

    def ladder(self, first: float) -> Array:
        """Values of z in a fixed ratio, from the one above `first` to past `room`."""
        return np.asarray(first * _KNOT_RATIO ** np.arange(1, math.log(self.room / first) / 0.12))

    def knots(self, first: float) -> Array:
        """In y. With them, each cell of a table is small beside its distance from the end, down to z = `first`."""
        return np.asarray(self.y + self.inward * (self.ladder(first) - self.near))

    def is_near(self, y: Array, h: float) -> NDArray[np.bool_]:
        """Whether a step of length h from each y might get there."""
        return np.asarray((y - self.y) * self.inward < DEVIATIONS * math.sqrt(h))

    def entered(self, distance: Array) -> Array:
        """y for starts that are no further from the end than the tables' last point."""
        with np.errstate(divide="ignore"):
            past = self.near * np.log(distance / self.distance).clip(_DEEPEST_LOGARITHM) / self.power
        absorbed = self.absorbs & ((distance == 0) | (self.near == 0))
        return np.where(absorbed, -self.inward * ABSORBED, self.y + self.inward * past)

    def beyond(self, y: Array) -> tuple[Array, Array]:
        """x and Φ(x) for states past the tables. A path is exactly on the end only if it absorbs, or is sticky."""
        inward = 1 - 2 * self.side
        past = ((y - self.y) * self.inward).clip(_DEEPEST_LOGARITHM * self.near)
        logarithm = np.where(np.abs(y) == ABSORBED, -np.inf, past / (self.near or 1))
        if self.fate == "sticky":
            logarithm[logarithm < _ON_THE_END] = -np.inf
        x = self.x + inward * self.distance * np.exp(self.power * logarithm)
        x[(x == self.x) & (logarithm > -np.inf)] = np.nextafter(self.x, inward * math.inf)
        return x, self.y + self.inward * self.near * np.expm1(logarithm)


def _first(holds: NDArray[np.bool_]) -> int:
    """The first place at which it holds, or else the last."""
    return int(np.argmax(np.append(holds[:-1], True)))


def inflow(analysis: Analysis, side: int) -> float:
    """f at an end, counted inward."""
    return (1 - 2 * side) * analysis.at_end(side)[0]


@lru_cache(maxsize=32)
def reachable(analysis: Analysis, fates: tuple[Fate, Fate]) -> tuple[End, ...]:
    """None, one or both."""
    return tuple(
        End(analysis, side, fate, needs_chain(analysis, side, fate), inflow(analysis, side))
        for side, fate in enumerate(fates)
        if fate in REACHED
    )


def short_of(ends: Sequence[End], window: Window) -> Window:
    """The part of a window in u that tables are to cover."""
    for end in ends:
        low = -math.inf if end.side else end.u
        high = end.u if end.side else math.inf
        window = window.meet(Window(low, high, (True, True)))
    return window


def within_tables(ends: Sequence[End], x0: Array) -> Array:
    """The starts, with the middle of the domain in place of any that lie past the tables."""
    x0 = x0.copy()
    for end in ends:
        x0[np.abs(x0 - end.x) < end.distance] = end.transform.chart.x(np.zeros(()))
    return x0


def values(ends: Sequence[End], states: Array) -> Values:
    """x and Φ(x), for states that may lie past the tables."""
    transform = ends[0].transform
    flat = states.ravel()
    y = flat.copy()
    past = [np.flatnonzero((flat - end.y) * end.inward < 0) for end in ends]
    for places in past:
        y[places] = 0.0
    x = transform.x(y, short_of(ends, transform.psi(0).window))
    for end, places in zip(ends, past, strict=True):
        x[places], y[places] = end.beyond(flat[places])
    return Values(x.reshape(states.shape), y.reshape(states.shape))
