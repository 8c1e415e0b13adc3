"""A step beside an end that paths can reach, compiled. It has the right law, and does not follow the Brownian path.

In y, the distance z to the end has the drift (δ − 1)/2z + μ + c·z + R(z). A step is half a step of the rest R, an
exact step without it, and another half step of R. The exact step is Brownian motion with drift μ at a wall
(δ = 1, c = 0), and otherwise a Bessel process of dimension δ, which c only rescales (μ = 0).
Where R has a pole too, the step is that of `chain`.

Tables stop at z = `near`. So that y keeps the digits of a smaller z, it goes on past there as near·log(z/near).
"""

import math
from typing import Any, NamedTuple

from litverify._base.compiled import inline, piece, virtual
from litverify._base.inputs import Array
from litverify._solver.ends import chain
from litverify._solver.ends.variates import gamma, mixed, normal, poisson, uniform

ABSORBED = 1e300
"""The size of the y of an absorbed path."""
CELLS = 64
"""Those of the table of R(z)/z, which is read by straight lines."""

DEVIATIONS = 6.5
"""Within this many deviations of the end, a step is the end's own. An Itô–Taylor step must keep four clear of it, and
the rest is a margin for the width of a cell."""
_LANDING_DEVIATIONS = 4.5
"""The table of R goes this much further, to where such a step may land."""
_PAST_NEAR = 0.6
_DRIFTS = 1.7
"""The zone also holds this many times `near`, and times the way that μ takes a path. Both cover two cells of the
tables in y, which are a quarter of their distance from the end wide."""
_ON_THE_END = -40
"""A z below near·exp(−40) is zero to the rounding of any step from it."""


class Zone(NamedTuple):
    """One end, for steps up to `longest`. If that is zero, paths cannot reach it."""

    y: float = 0.0
    """Where the tables stop."""
    inward: float = 1.0
    near: float = 0.0
    delta: float = 1.0
    mu: float = 0.0
    c: float = 0.0
    longest: float = 0.0
    cell: float = 1.0
    """The spacing in z of the table of R(z)/z; zero if R is."""
    absorbs: bool = False
    watched: bool = False
    """Whether the time at which a path first gets there is wanted."""
    chained: bool = False


class Part(NamedTuple):
    """A part of a step of the grid."""

    key: Any
    """A hash of the seed and of its place in time."""
    first_path: int
    start: float
    h: float
    last: bool
    """Whether it ends where the grid's step does."""


class Clock(NamedTuple):
    """The part in the time in which Y's noise has unit variance. Its rate at the share φ is as 1 + bend·(φ − ½)."""

    length: float
    bend: float
    nearest: float
    """A path nearer than this to the end must halve the part."""


@virtual
def step_beside(
    ends: Any, part: Part, state: Any, lanes: Any, y: Array, done: Any, hits: Array
) -> tuple[int, int]:
    """Take the steps that belong to an end, in place, and mark those lanes and the absorbed ones as `done`.

    Returns how many steps it took, and how many lanes are done.
    """
    return 0, 0


class Ends(NamedTuple):
    """The zones at the least y and at the greatest, of an equation with no time."""

    zones: tuple[Zone, Zone]
    tables: tuple[Array, Array]
    """For each, R(z)/z or the chain's table."""

    def step_beside(
        self, part: Part, state: Any, lanes: Any, y: Array, done: Any, hits: Array
    ) -> tuple[int, int]:
        absorbed = mark_absorbed(y, done)
        clock = Clock(part.h, 0.0, 0.0)
        taken = 0
        for side in range(2):
            if part.h <= self.zones[side].longest:
                taken += steps(
                    self.zones[side], self.tables[side], part, clock, state, lanes, y, done, hits[side]
                )
        return taken, absorbed + taken


def reach(zone: Zone, h: float) -> float:
    """Steps of this length are the end's own up to this far from `zone.y`."""
    return _PAST_NEAR * zone.near + DEVIATIONS * math.sqrt(h) + _DRIFTS * h * max(-zone.mu, 0.0)


def extent(near: float, mu: float, h: float) -> float:
    """The z up to which steps of this length need R."""
    return (1 + _PAST_NEAR) * near + (DEVIATIONS + _LANDING_DEVIATIONS) * math.sqrt(h) + _DRIFTS * h * abs(mu)


compiled_reach = inline(reach)
compiled_extent = inline(extent)


@inline
def mark_absorbed(y: Array, done: Any) -> int:
    """Returns how many they are."""
    count = 0
    for i in range(y.size):
        done[i] = abs(y[i]) == ABSORBED
        count += abs(y[i]) == ABSORBED
    return count


@inline
def _rest(zone: Zone, rates: Array, z: float) -> float:
    """R(z)/z."""
    place = min(z / zone.cell, CELLS - 1e-9)
    k = int(place)
    return float(rates[k] + (place - k) * (rates[k + 1] - rates[k]))


@inline
def _flow(zone: Zone, rates: Array, h: float, z: float) -> float:
    """Half a step of R, by the midpoint rule in log z."""
    if not zone.cell:
        return z
    middle = z * (1 + _rest(zone, rates, z) * h / 4)
    growth = _rest(zone, rates, middle) * h / 2
    return z * (1 + growth * (1 + growth / 2))


@inline
def _wall(zone: Zone, state: Any, h: float, z: float) -> tuple[float, float]:
    """From the free path's move, and the depth to which it falls: (√(move² − 2h·log U) − move)/2.

    Given the move, (h − time)/time is inverse Gaussian for the time of passage. It is drawn as by Michael, Schucany
    and Haas.
    """
    move = zone.mu * h + math.sqrt(h) * normal(state)
    depth = (math.sqrt(move * move - 2 * h * math.log(uniform(state))) - move) / 2
    if depth < z:
        return z + move, math.inf
    if not (zone.watched and z > 0):
        return move + depth, 0.0
    mean = abs(z + move) / z
    spread = normal(state) ** 2 * h / (2 * z * z)
    ratio = mean + spread + math.sqrt(spread * (spread + 2 * mean))
    if uniform(state) * (ratio + mean) > ratio:
        ratio = mean * mean / ratio
    return move + depth, h / (1 + ratio)


@inline
def _bessel(zone: Zone, state: Any, h: float, shrink: float, z: float) -> tuple[float, float]:
    """z²/2h is a gamma variate whose shape is δ/2 plus a Poisson one. First passage takes z²/2·Gamma(1 − δ/2).

    With the drift c·z it is that process at the time (1 − exp(−2ch))/2c, times exp(ch). `shrink` is exp(−2ch) − 1.
    """
    c = zone.c
    span = -shrink / (2 * c) if c else h
    mean = z * z / (2 * span)
    shape = zone.delta / 2
    hit = math.inf
    if zone.watched:
        passage = gamma(state, 1 - shape)
        if passage >= mean:
            gone = z * z / (2 * passage) if z > 0 else 0.0
            hit = -math.log1p(-2 * c * gone) / (2 * c) if c else gone
            if zone.absorbs:
                return 0.0, hit
            span -= gone
            mean = 0.0
        else:  # given that it does not get there
            mean -= passage
            shape = 1.0
    return math.sqrt(2 * span * gamma(state, poisson(state, mean) + shape) / (1 + shrink)), hit


@inline
def _distance(zone: Zone, y: float) -> float:
    """z."""
    past = (y - zone.y) * zone.inward
    if past >= 0:
        return past + zone.near
    return zone.near * math.exp(past / zone.near) if past > _ON_THE_END * zone.near else 0.0


@inline
def _state(zone: Zone, z: float) -> float:
    """y."""
    past = z - zone.near if z >= zone.near else zone.near * math.log(max(z / zone.near, 1e-300))
    return zone.y + zone.inward * past


@inline
def _split_step(
    zone: Zone, rates: Array, state: Any, h: float, shrink: float, z: float
) -> tuple[float, float]:
    """The new z; and when in the step the path first reached the end, or infinity."""
    z = _flow(zone, rates, h, z)
    z, hit = _wall(zone, state, h, z) if zone.mu else _bessel(zone, state, h, shrink, z)
    if hit < math.inf:  # R has acted for half a step, where it should have for half of this time
        hit = min(hit * (1 - rates[0] * (h - hit)), h)
    return _flow(zone, rates, h, z), hit


@inline
def _share_of_part(clock: Clock, time: float) -> float:
    """The φ with φ + bend·φ(φ − 1)/2 = time/length."""
    share = time / clock.length
    first_rate = 1 - clock.bend / 2
    return 2 * share / (first_rate + math.sqrt(first_rate**2 + 2 * clock.bend * share))


@piece
def steps(
    zone: Zone,
    table: Array,
    part: Part,
    clock: Clock,
    state: Any,
    lanes: Any,
    y: Array,
    done: Any,
    hits: Array,
) -> int:
    """Step each y that is within `reach` and not `done`, and mark it so. Returns how many there are."""
    h = clock.length
    furthest = compiled_reach(zone, h)
    shrink = math.expm1(-2 * zone.c * h)
    count = 0
    for i in range(y.size):
        if done[i] or not (y[i] - zone.y) * zone.inward < furthest:
            continue
        z = _distance(zone, y[i])
        if z < clock.nearest:
            continue
        state[0] = mixed(part.key, part.first_path + lanes[i])
        if zone.chained:
            z, hit = chain.step(table, zone.longest, zone.absorbs, state, h, z)
            if z == chain.DECLINED:
                continue
        else:
            z, hit = _split_step(zone, table, state, h, shrink, z)
        reached = hit < math.inf
        y[i] = -zone.inward * ABSORBED if reached and zone.absorbs else _state(zone, z)
        if reached and zone.watched:
            hits[lanes[i]] = min(hits[lanes[i]], part.start + part.h * _share_of_part(clock, hit))
        done[i] = True
        count += 1
    return count
