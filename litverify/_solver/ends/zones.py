"""How long a step beside a reachable end may be, and its table, where the equation has no time."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.ends import chain
from litverify._solver.ends.kernel import CELLS, Ends, Zone, extent
from litverify._solver.ends.reachable import End

MOST_MOVE = 0.04
"""The most by which the rest of the drift may move a path in a step, as a share of its distance from the end."""
MOST_CHAIN_MOVE = 0.6
"""The same for a chain, in deviations of the step. Its variance is then off by under 0.2%."""
CHAIN_UNRESOLVED = 30
"""A chain's step is taken in any case if its deviation is under this many times `near`. Halving must end somewhere."""
MOST_SHRINK = 1.0
MOST_GROWTH = 0.25
"""The bounds on −c·h and on c·h. The step is exact for any, but paths must stay within its table."""
ROOM_USED = 0.95
"""The share of the tables in y that a step's own table may span."""
NEGLIGIBLE_MOVE = 1e-9
"""If R moves paths by less in a step, it is left out."""
_NO_TABLE = np.zeros(1)


def strictness(speed: float, absorbs: bool) -> float:
    """How many times as much R's move counts at a wall whose own drift is `speed` deviations a step.

    The splitting's error grows with that drift, the more so if it presses paths into a thin layer on the wall.
    """
    layer = 1.0 if absorbs else 1 + 3 * min(speed, 1) ** 2
    return layer * math.sqrt(1 + speed)


class Zones:
    """Those of one end, in a run no longer than `horizon`."""

    def __init__(self, end: End, horizon: float) -> None:
        self.end = end
        self._horizon = horizon
        self._zones = lru_cache(maxsize=16)(self._zone)

    @cached_property
    def longest(self) -> float:
        """The longest step. The search starts where a table's own points resolve the middle of the domain."""
        end = self.end
        resolved = min(end.room, 4 * abs(end.y) + 4) / extent(0, 0, 1)
        first = h = 2.0 ** math.floor(math.log2(resolved**2))
        while not self._allows(h, np.zeros(0)) and h > 1e-18 * end.y**2:  # below that, y is too coarse
            h /= math.sqrt(2)
        while first <= h < self._horizon and self._allows(2 * h, end.features):
            h *= 2
        return h

    def knots(self) -> Array:
        """For the tables in y."""
        return self.end.knots(self.end.near or 1e-3 * math.sqrt(self.longest))

    def up_to(self, h: float) -> tuple[Zone, Array]:
        """With its table, for steps up to h."""
        return self._zones(min(h, self.longest))

    def _extent(self, h: float) -> float:
        end = self.end
        return chain.EXTENT * math.sqrt(h) if end.chained else extent(end.near, end.mu, h)

    def _points(self, h: float) -> Array:
        """The z of a table. R(z)/z is read no nearer to the end than one cell, nor past the tables in y."""
        top = self._extent(h)
        if self.end.chained:
            return top * chain.PLACES
        return np.linspace(0, top, CELLS + 1).clip(max(top / CELLS, 1.001 * self.end.near))

    def _split(self, h: float, z: Array) -> tuple[float, Array]:
        """c, which is taken one deviation from the end; and R(z)/z."""
        rates = (self.end.rest(z) - self.end.mu) / z
        c = 0.0 if self.end.mu else float(np.interp(math.sqrt(h), z, rates))
        return c, rates - c

    def _allows(self, h: float, features: Array) -> bool:
        """Whether the rest of the drift does little in a step: at the table's points, and at the z of `features`."""
        end = self.end
        if self._extent(h) > ROOM_USED * end.room:
            return False
        deviation = math.sqrt(h)
        z = self._points(h)
        z = np.union1d(z, features[(features > z[0]) & (features < z[-1])])
        if end.chained:
            move = np.abs(end.rest(z[z > deviation])).max() * deviation
            return bool(move <= MOST_CHAIN_MOVE or deviation < CHAIN_UNRESOLVED * end.near)
        c, rates = self._split(h, z)
        move = (h * np.abs(rates) * np.minimum(z / deviation, 1)).max()
        move *= strictness(abs(end.mu) * deviation, end.absorbs)
        return bool(move <= MOST_MOVE and -MOST_SHRINK <= c * h <= MOST_GROWTH)

    def _zone(self, h: float) -> tuple[Zone, Array]:
        end = self.end
        z = self._points(h)
        longest = h * (1 + 1e-12)  # a part may be a rounding longer than its share of a step
        zone = end.zone._replace(delta=end.delta, mu=end.mu, longest=longest, cell=0.0)
        zone = zone._replace(watched=zone.watched and end.delta < 2)
        if end.chained:
            return zone, chain.table(z, end.rest(z), end.delta, h, end.fate == "sticky", end.absorbs)
        c, rates = self._split(h, z)
        cell = float(z[-1]) / CELLS if h * np.abs(rates).max() > NEGLIGIBLE_MOVE else 0.0
        return zone._replace(c=c, cell=cell), rates


zones_of = lru_cache(maxsize=64)(Zones)


def kernel_ends(zones: Sequence[tuple[Zone, Array]]) -> Ends | None:
    """Those of the reachable ends, with their tables, as a kernel takes them."""
    if not zones:
        return None
    sides = [(Zone(), _NO_TABLE)] * 2
    for zone, table in zones:
        sides[int(zone.inward < 0)] = zone, table
    (lower, lower_table), (upper, upper_table) = sides
    return Ends((lower, upper), (lower_table, upper_table))
