"""A step beside an end that paths can reach, compiled. It has the right law, and does not follow the Brownian path.

In y, the distance z to the end has the drift (δ − 1)/2z + μ + c·z + R(z). A step is half a step of the rest R, an
exact step without it, and another half step of R. The exact step is Brownian motion with drift μ at a wall
(δ = 1, c = 0), and otherwise a Bessel process of dimension δ, which c only rescales (μ = 0).
Where R has a pole too, the step is that of `chain`.

Tables stop at z = `near`. So that y keeps the digits of a smaller z, it goes on past there as near·log(z/near).
"""

import math
from typing import Any, NamedTuple

from litverify._base.compiled import bare, inline
from litverify._base.inputs import Array
from litverify._solver.ends import chain
from litverify._solver.ends.variates import gamma, mixed, normal, poisson, uniform

ABSORBED = 1e300
"""The size of the y of an absorbed path."""
CELLS = 64


class Zone(NamedTuple):
    """One end. With `longest` zero, paths cannot reach it."""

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


class Ends(NamedTuple):
    """The zones at the least y and at the greatest, as a kernel takes them."""

    zones: tuple[Zone, Zone]
    tables: tuple[Array, Array]
    """For each, R(z)/z or the chain's table."""


def reach(zone: Zone, h: float) -> float:
    """Steps of this length are its own up to this far from `zone.y`, where no Itô–Taylor step would be safe."""
    return (
        0.6 * zone.near + 6.5 * math.sqrt(h) + 1.7 * h * max(-zone.mu, 0.0)
        if h <= zone.longest
        else -math.inf
    )


_reach = inline(reach)


@inline
def _rest(zone: Zone, rates: Array, z: float) -> float:
    place = min(z / zone.cell, CELLS - 1e-9)
    k = int(place)
    return float(rates[k] + (place - k) * (rates[k + 1] - rates[k]))


@inline
def _flow(zone: Zone, rates: Array, h: float, z: float) -> float:
    """Half a step of R, by the midpoint rule in log z."""
    if not zone.cell:
        return z
    growth = _rest(zone, rates, z * (1 + _rest(zone, rates, z) * h / 4)) * h / 2
    return z * (1 + growth * (1 + growth / 2))


@inline
def _wall(zone: Zone, state: Any, h: float, z: float) -> tuple[float, float]:
    """From the free path's end and its least value. Given its end, the time of passage is inverse Gaussian."""
    move = zone.mu * h + math.sqrt(h) * normal(state)
    depth = (math.sqrt(move * move - 2 * h * math.log(uniform(state))) - move) / 2
    if depth < z:
        return z + move, math.inf
    if not (zone.watched and z > 0):
        return move + depth, 0.0
    far = abs(z + move) / z
    spread = normal(state) ** 2 * h / (2 * z * z)
    ratio = (
        far + spread + math.sqrt(spread * (spread + 2 * far))
    )  # (h − time)/time: Michael, Schucany and Haas
    if uniform(state) * (ratio + far) > ratio:
        ratio = far * far / ratio
    return move + depth, h / (1 + ratio)


@inline
def _bessel(zone: Zone, state: Any, h: float, shrink: float, z: float) -> tuple[float, float]:
    """z²/2h is a gamma variate whose shape is a Poisson one. Its first passage takes the time z²/2·Gamma(1 − δ/2)."""
    c, hit = zone.c, math.inf
    span = -shrink / (2 * c) if c else h
    mean, shape = z * z / (2 * span), zone.delta / 2
    if zone.watched:
        passage = gamma(state, 1 - shape)
        if passage >= mean:
            gone = z * z / (2 * passage) if z > 0 else 0.0
            hit, span, mean = -math.log1p(-2 * c * gone) / (2 * c) if c else gone, span - gone, 0.0
            if zone.absorbs:
                return 0.0, hit
        else:
            mean, shape = mean - passage, 1.0
    return math.sqrt(2 * span * gamma(state, poisson(state, mean) + shape) / (1 + shrink)), hit


@inline
def _step(zone: Zone, rates: Array, state: Any, h: float, shrink: float, y: float) -> tuple[float, float]:
    """The new y; and when in the step the path first reached the end, or infinity. NaN declines the step."""
    z = (y - zone.y) * zone.inward
    if z >= 0:
        z += zone.near
    else:
        z = zone.near * math.exp(z / zone.near) if z > -40 * zone.near else 0.0
    if zone.chained:
        z, hit = chain.step(rates, zone.longest, zone.absorbs, state, h, z)
        if z == chain.DECLINED:
            return math.nan, hit
    else:
        z = _flow(zone, rates, h, z)
        z, hit = _wall(zone, state, h, z) if zone.mu else _bessel(zone, state, h, shrink, z)
        if hit < math.inf:  # R has acted for half a step, where it should have for half of this time
            hit = min(hit * (1 - rates[0] * (h - hit)), h)
        z = _flow(zone, rates, h, z)
    if hit < math.inf and zone.absorbs:
        return -zone.inward * ABSORBED, hit
    past = z - zone.near if z >= zone.near else zone.near * math.log(max(z / zone.near, 1e-300))
    return zone.y + zone.inward * past, hit


@bare
def steps(
    zone: Zone, rates: Array, span: Any, state: Any, lanes: Any, y: Array, done: Array, hits: Array
) -> int:
    """Step each y that is within `reach` and not `done`, and mark it so. Returns how many there are.

    `span` holds the hash of the seed and the place in time, the number of the first path, the time, and the step.
    """
    key, path, t, h = span
    if h > zone.longest:
        return 0
    most, shrink, count = _reach(zone, h), math.expm1(-2 * zone.c * h), 0
    for i in range(y.size):
        if (y[i] - zone.y) * zone.inward < most and not done[i]:
            state[0] = mixed(key, path + lanes[i])
            new, hit = _step(zone, rates, state, h, shrink, y[i])
            if math.isnan(new):
                continue
            y[i] = new
            if zone.watched:
                hits[lanes[i]] = min(hits[lanes[i]], t + hit)
            done[i], count = 1, count + 1
    return count
