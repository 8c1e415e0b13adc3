"""Reachable ends where f or g depends on time.

On the clock τ = ∫s²dt, the drift beside an end is linear in the weights W_k/τ, and so are δ, μ and R. The kernel
mixes them for each part of a step, and takes the step of an end with no time if they change little over that part.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from litverify._base.compiled import inline, piece
from litverify._base.inputs import Array
from litverify._solver.ends import chain
from litverify._solver.ends.kernel import (
    CELLS,
    Clock,
    Part,
    Zone,
    compiled_extent,
    compiled_reach,
    mark_absorbed,
    steps,
)
from litverify._solver.ends.reachable import End
from litverify._solver.ends.zones import (
    CHAIN_UNRESOLVED,
    MOST_CHAIN_MOVE,
    MOST_GROWTH,
    MOST_MOVE,
    MOST_SHRINK,
    NEGLIGIBLE_MOVE,
    ROOM_USED,
    strictness,
)
from litverify._solver.time.timeline import Timeline, Weights, mean_sizes

_MOST_CLOCK_CHANGE = 0.2
"""Of s² over a part, relative, and of any weight in an instant. A hit's time is right to second order in that."""
_MOST_WALL_CHANGE = 0.03
"""Of μ·τ over a part, in deviations. A wall remembers when the drift came, and a path is off by an eighth of that."""
_MOST_DELTA_CHANGE = 0.02
"""Of δ over a part at an end that absorbs, times √δ above 1. The chance of a hit moves by about a tenth of that."""
_MOST_INFLOW_CHANGE = 0.15
"""At any other end δ may also change by this times √δ, as later steps forget it. For a chain, the relative change."""
_MOST_FINAL_CHANGE = 0.016
"""The mass beside an end goes as z^δ with the δ of that instant. So in the last part of a step, δ may change by only
this share, times the chance to land there. That moves the CDF by 0.016/2e = 0.003 at most."""
_INSTANT = 2.0**-12
"""Below this share of the grid's step, it is enough that each weight changes little in proportion to itself. Where the
noise fades, δ and μ grow without bound, and their own limits would let no part through."""
_QUIETEST = 1e-10
"""The least s² beside an end, as a share of its mean. In a pause, δ and μ would have no value."""
_HELD_BITS = 9
"""A chain's table is built for the W_k/τ rounded to this many bits, or 0.2%, and so serves many parts."""
_CHAIN_STRIDE = 8
"""A chain's drift is checked at every eighth of its points, which are then 9% apart."""

_strictness = inline(strictness)


class Drifts(NamedTuple):
    """The drift of z for each term."""

    zone: Zone
    """With `longest` the most τ that the tables allow."""
    sticky: bool
    room: float
    deltas: Array
    """δ = Σ deltas_k·W_k/τ. So too for the next two, and for each row of `rests`."""
    mus: Array
    inflows: Array
    z: Array
    rests: Array


def drifts_at(terms: Sequence[End]) -> Drifts:
    """From one end as each term has it. The first is that of w_0 = s², and so has the noise's own part of δ."""
    first = terms[0]
    deltas = np.array([first.delta, *(end.delta - 1 for end in terms[1:])])
    at_wall = all(end.delta == 1 for end in terms)
    mus = np.array([end.mu if at_wall else 0.0 for end in terms])
    if first.chained:
        top = min(ROOM_USED * first.room, 8 * abs(first.y))  # so that its levels go down to `near`
        z = top * chain.PLACES
        longest = (top / chain.EXTENT) ** 2
        inflows = np.array([end.push for end in terms])
    else:
        z = np.unique(np.concatenate([first.ladder(first.near), *(end.features for end in terms)]))
        z = z[(z > 1.1 * first.near) & (z < ROOM_USED * first.room)]
        longest = math.inf
        inflows = np.zeros(len(terms)) if at_wall else deltas
    u = first.u_at(z)
    rests = np.stack([end.rest(z, u) for end in terms], axis=1)
    zone = first.zone._replace(longest=longest)
    return Drifts(zone, first.fate == "sticky", float(z[-1]), deltas, mus, inflows, z, rests)


class Side(NamedTuple):
    """One end, with the room in which its table for a part is made."""

    drifts: Drifts
    table: Array
    work: Array
    held: Array
    """For a chain, the W_k/τ for which its table was built."""

    @classmethod
    def of(cls, drifts: Drifts) -> "Side":
        table = chain.empty_table(drifts.z) if drifts.zone.chained else np.zeros(CELLS + 1)
        return cls(drifts, table, np.zeros(drifts.z.size), np.full(drifts.deltas.size, math.nan))


class ForcedEnds(NamedTuple):
    """One end or two. With one, both entries are that."""

    sides: tuple[Side, Side]
    reachable: int
    weights: Weights
    quietest: float
    """The least s²."""
    h: float
    """The grid's step."""
    rounding: float
    """That of time. Over a part so short the weights count as constant, as halving a jump must end."""

    def step_beside(
        self, part: Part, state: Any, lanes: Any, y: Array, done: Any, hits: Array
    ) -> tuple[int, int]:
        absorbed = mark_absorbed(y, done)
        taken = 0
        for k in range(self.reachable):
            side = self.sides[k]
            zone, clock = _prepare(self, side, part, y, done)
            if zone.longest:
                own_hits = hits[int(zone.inward < 0)]
                taken += steps(zone, side.table, part, clock, state, lanes, y, done, own_hits)
        return taken, absorbed + taken


def forced_ends(
    drifts: Sequence[Drifts], weights: Weights, timeline: Timeline, h: float
) -> ForcedEnds | None:
    """As a kernel takes them."""
    sides = [Side.of(each) for each in drifts]
    if not sides:
        return None
    quietest = _QUIETEST * float(mean_sizes(timeline)[0])
    return ForcedEnds((sides[0], sides[-1]), len(sides), weights, quietest, h, timeline.rounding)


@inline
def _mixed(weights: Weights, tau: float, values: Array) -> tuple[float, float]:
    """Σ values_k·W_k/τ, and a bound on its change over the part. Term 0 keeps pace with the clock."""
    others = 0.0
    change = 0.0
    for k in range(1, values.size):
        others += weights.integrals[k] * values[k] / tau
        change += weights.swings[k] * abs(values[k]) / tau
    return values[0] + others, change + abs(others) * weights.swings[0] / tau


@piece
def _prepare(ends: ForcedEnds, side: Side, part: Part, y: Array, done: Any) -> tuple[Zone, Clock]:
    """The zone for this part, with its table filled. Its `longest` is 0 if the part is too long, or no path is near."""
    drifts = side.drifts
    weights = ends.weights
    base = drifts.zone
    tau = max(weights.integrals[0], ends.quietest * part.h)
    delta, delta_change = _mixed(weights, tau, drifts.deltas)
    mu, mu_change = _mixed(weights, tau, drifts.mus)
    inflow, inflow_change = _mixed(weights, tau, drifts.inflows)
    clock_change = weights.swings[0] / tau
    relative_change = inflow_change / abs(inflow) if inflow_change else 0.0
    if not base.absorbs:
        delta = max(delta, 0.0)

    most_delta_change = _MOST_DELTA_CHANGE * math.sqrt(max(abs(delta), 1.0))
    if not base.absorbs:
        most_delta_change += _MOST_INFLOW_CHANGE * math.sqrt(delta)
    steady = (
        clock_change <= _MOST_CLOCK_CHANGE
        and (mu_change + abs(mu) * clock_change) * math.sqrt(tau) <= _MOST_WALL_CHANGE
        and delta_change <= most_delta_change
        and not (base.chained and relative_change > _MOST_INFLOW_CHANGE)
    )
    instant = part.h <= _INSTANT * ends.h and clock_change <= _MOST_CLOCK_CHANGE
    for k in range(1, drifts.deltas.size):
        instant &= weights.swings[k] <= _MOST_CLOCK_CHANGE * abs(weights.integrals[k])
    instant |= part.h <= ends.rounding
    nearest = 0.0
    if part.last and not (base.absorbs or instant) and relative_change > _MOST_FINAL_CHANGE:
        # A path from z lands beside the end with a chance of about exp(−z²/2τ).
        nearest = math.sqrt(2 * tau * math.log(relative_change / _MOST_FINAL_CHANGE))
    now = weights.part[0]
    bend = (
        min(max(2 * now.tilt * part.h / now.size, -1.9), 1.9) if now.size else 0.0
    )  # so that the rate stays positive
    clock = Clock(tau, bend, nearest)

    declined = _zone(base, delta, mu, 0.0, 0.0, 0.0)
    if not ((steady or instant) and tau <= base.longest and _any_near(declined, tau, y, done)):
        return declined, clock
    if base.chained:
        allowed = _fill_chain(side, weights, tau)
        return _zone(base, delta, mu, 0.0, base.longest if allowed else 0.0, 0.0), clock
    return _fill_rates(side, weights, tau, delta, mu), clock


@inline
def _zone(base: Zone, delta: float, mu: float, c: float, longest: float, cell: float) -> Zone:
    watched = base.watched and delta < 2
    return Zone(
        base.y, base.inward, base.near, delta, mu, c, longest, cell, base.absorbs, watched, base.chained
    )


@inline
def _any_near(zone: Zone, tau: float, y: Array, done: Any) -> bool:
    furthest = compiled_reach(zone, tau)
    count = 0
    for i in range(y.size):
        count += ((y[i] - zone.y) * zone.inward < furthest) & (not done[i])
    return count > 0


@inline
def _first_above(z: Array, value: float) -> int:
    """By bisection. The last, if none is."""
    low = -1
    high = z.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        if z[middle] > value:
            high = middle
        else:
            low = middle
    return high


@inline
def _between(z: Array, values: Array, index: int, at: float) -> float:
    """By the line through the point `index` and the one before. Below the first point, its value."""
    if index == 0:
        return float(values[0])
    share = (at - z[index - 1]) / (z[index] - z[index - 1])
    return float(values[index - 1] + share * (values[index] - values[index - 1]))


@inline
def _fill_rates(side: Side, weights: Weights, tau: float, delta: float, mu: float) -> Zone:
    """The table of R(z)/z, if R and its change move paths as little as `Zones` asks where there is no time."""
    drifts = side.drifts
    base = drifts.zone
    z = drifts.z
    deviation = math.sqrt(tau)
    top = compiled_extent(base.near, mu, tau) + math.sqrt(max(delta, 0.0) * tau)
    if not top < drifts.room:
        return _zone(base, delta, mu, 0.0, 0.0, 0.0)
    cell = top / CELLS
    first = max(_first_above(z, min(cell, deviation)) - 1, 0)
    last = _first_above(z, top)

    rates = side.work
    swing = 0.0
    for index in range(first, last + 1):
        rates[index] = (_mixed(weights, tau, drifts.rests[index])[0] - mu) / z[index]
        change = 0.0
        for k in range(drifts.mus.size):
            change += weights.swings[k] * abs(drifts.rests[index, k] - drifts.mus[k])
        swing = max(swing, change / max(z[index], deviation))
    c = 0.0 if mu else _between(z, rates, _first_above(z, deviation), deviation)
    move = 0.0
    for index in range(first, last + 1):
        move = max(move, tau * abs(rates[index] - c) * min(z[index] / deviation, 1.0))
    total = (move + swing) * _strictness(abs(mu) * deviation, base.absorbs)
    if not (total <= MOST_MOVE and -MOST_SHRINK <= c * tau <= MOST_GROWTH):
        return _zone(base, delta, mu, 0.0, 0.0, 0.0)

    index = first
    for j in range(CELLS + 1):
        at = max(j, 1) * cell
        while index < last and z[index] <= at:
            index += 1
        side.table[j] = _between(z, rates, index, at) - c
    return _zone(base, delta, mu, c, tau, cell if move > NEGLIGIBLE_MOVE else 0.0)


@inline
def _fill_chain(side: Side, weights: Weights, tau: float) -> bool:
    """The level of the chain's table that this part needs. False if the drift is too strong for so long a part."""
    drifts = side.drifts
    zone = drifts.zone
    z = drifts.z
    deviation = math.sqrt(tau)
    if deviation >= CHAIN_UNRESOLVED * zone.near:
        last = _first_above(z, chain.EXTENT * deviation)
        for index in range(_first_above(z, deviation), last + 1, _CHAIN_STRIDE):
            rest, change = _mixed(weights, tau, drifts.rests[index])
            if not (abs(rest) + change) * deviation <= MOST_CHAIN_MOVE:
                return False

    stale = False
    for k in range(side.held.size):
        mantissa, exponent = math.frexp(weights.integrals[k] / tau if k else 1.0)
        ratio = math.ldexp(np.rint(math.ldexp(mantissa, _HELD_BITS)), exponent - _HELD_BITS)
        stale |= ratio != side.held[k]
        side.held[k] = ratio
    if stale:
        pulls = side.work
        for index in range(z.size):
            pulls[index] = 0.0
            for k in range(side.held.size):
                pulls[index] += 2 * z[index] * side.held[k] * drifts.rests[index, k]
        chain.tabulate(side.table, pulls, drifts.deltas[0], drifts.sticky)
    chain.fill_level(side.table, zone.longest, chain.level_for(zone.longest, tau), zone.absorbs)
    return True
