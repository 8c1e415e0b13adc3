"""A step beside an end where g is a power below ½ and f is not zero. No Bessel process is near such a path.

The distance z from the end is watched at the nodes 0, Δ, 2Δ, … That is a birth–death chain, whose rates follow from
the scale S and the speed measure M. With φ_i the hat function of node i, linear in S,

    mass_i = ∫φ_i dM,      up_i = 1/(mass_i·(S_{i+1} − S_i)),      down_i = 1/(mass_i·(S_i − S_{i−1})).

A path joins node i with the chance φ_i(z), and leaves the chain with the law φ_i·M. A sticky end is an atom of M.
"""

import math
from typing import Any

import numpy as np

from litverify._base.compiled import bare, inline, piece
from litverify._base.inputs import Array
from litverify._solver.ends.variates import gamma, poisson, uniform

_FINENESS = 8
"""A step's deviation spans 8 to 8√2 cells. Its CDF is then right to about 5e-4, in about a hundred jumps."""
_NODES = 128
EXTENT = _NODES / _FINENESS
"""How far the nodes go, in deviations of the longest step."""
LEVELS = 32
"""Each has nodes for steps half as long as the one before."""
_FINE = np.geomspace(1e-7, 1, 1400)
PLACES = np.append(_FINE[0] * np.exp(-np.geomspace(400, 0.012, 600)), _FINE)
"""Where S and M are tabulated, as shares of the extent: 1% apart down to the finest Δ, then ever more sparsely."""
_POINTS = PLACES.size
_FIRST_FINE = _POINTS - _FINE.size
_STRONGEST = 20
"""The most that 2z·rest is where a step is short enough. A stronger drift is capped, to keep S and M in range. It
occurs only within 5e-4 of the way from the end to the middle, which paths then leave at once."""
_LEAST_MASS = 1e-13
"""As a share of M. A smaller difference of M's means is rounding."""
DECLINED = -1.0
"""In place of a new z: the step must be halved."""

# A table is one flat array: log z, S and M at the points; the atom; and then a row for each level.
_ATOM = 3 * _POINTS
# A row holds Δ, or 0 until it is filled; the rate of jumps; and four values for each node.
_CELL, _RATE = 0, 1
_UP, _MOVES, _S, _M, _ROW = (2 + k * _NODES for k in range(5))


def empty_table(z: Array) -> Array:
    """For points that are multiples of `PLACES`."""
    data = np.zeros(_ATOM + 1 + LEVELS * _ROW)
    data[:_POINTS] = np.log(z)
    return data


def table(z: Array, rest: Array, delta: float, h: float, sticky: bool, absorbs: bool) -> Array:
    """For steps up to h, with every level filled."""
    data = empty_table(z)
    _fill(data, 2 * z * rest, float(delta), h, sticky, absorbs)
    return data


@bare
def _fill(data: Array, pulls: Array, delta: float, h: float, sticky: bool, absorbs: bool) -> None:
    tabulate(data, pulls, delta, sticky)
    for level in range(LEVELS):
        fill_level(data, h, level, absorbs)


@inline
def _measures(data: Array) -> tuple[Array, Array, Array]:
    """log z, S and M."""
    return data[:_POINTS], data[_POINTS : 2 * _POINTS], data[2 * _POINTS : _ATOM]


@inline
def _row(data: Array, level: int) -> Array:
    return data[_ATOM + 1 + level * _ROW :]


@inline
def level_for(longest: float, h: float) -> int:
    """That which serves a step of length h. One that is a rounding longer than a level's takes the same."""
    return min(max(math.ceil(math.log2(longest / h) - 1e-6), 0), LEVELS - 1)


@inline
def _mean_exponential(first: float, last: float, rise: float) -> float:
    """The mean of the exponential that goes from `first` to `last`, whose logarithms differ by `rise`."""
    return (last - first) / rise if abs(rise) > 1e-5 else (first + last) / 2


@piece
def tabulate(data: Array, pulls: Array, delta: float, sticky: bool) -> None:
    """S, M and the atom, for a distance with the drift (δ − 1 + pull)/2z. Near 0, the pull is a multiple of z^δ.

    The potential V is twice the integral of the drift. Then dS = exp(−V)dz, and dM = 2·exp(V)dz.
    """
    log_z, S, M = _measures(data)
    for i in range(_POINTS):
        pulls[i] = min(max(pulls[i], -_STRONGEST), _STRONGEST)
    V = M  # each value is read before M replaces it
    V[0] = 0.0
    for i in range(1, _POINTS):
        V[i] = V[i - 1] + (log_z[i] - log_z[i - 1]) * (delta - 1 + (pulls[i] + pulls[i - 1]) / 2)
    middle = V[(_FIRST_FINE + _POINTS) // 2]

    # Between points, dS/d log z and dM/d log z are exponentials in log z. S holds its rises at first.
    potential = -middle
    scale = math.exp(log_z[0] - potential)
    speed = 2 * math.exp(log_z[0] + potential)
    # What lies below the first point counts as the atom. With no flux, a sticky end makes it exp(V)/rest.
    inner = pulls[0] / delta
    stay = 1 / max(inner, 1e-250) if sticky else _mean_exponential(1.0, math.exp(-inner), -inner)
    data[_ATOM] = stay * speed / delta
    for i in range(1, _POINTS):
        width = log_z[i] - log_z[i - 1]
        rise = V[i] - middle - potential
        potential = V[i] - middle
        next_scale = math.exp(log_z[i] - potential)
        next_speed = 2 * math.exp(log_z[i] + potential)
        S[i] = width * _mean_exponential(scale, next_scale, width - rise)
        M[i] = M[i - 1] + width * _mean_exponential(speed, next_speed, width + rise)
        scale = next_scale
        speed = next_speed

    # S counts from where it is flattest, lest its rises round away.
    origin = _FIRST_FINE
    for i in range(_FIRST_FINE, _POINTS - 1):
        if S[i + 1] <= S[origin + 1]:
            origin = i
    total = 0.0
    for i in range(origin, -1, -1):
        rise = S[i]
        S[i] = total
        total -= rise
    for i in range(origin + 1, _POINTS):
        S[i] += S[i - 1]

    for level in range(LEVELS):
        _row(data, level)[_CELL] = 0.0


@inline
def _first_area(log_z: Array, S: Array, M: Array, top: float) -> float:
    """∫M dS up to log z = top. In the first cell M is far from a line, so this is summed over the points."""
    area = 0.0
    for i in range(1, _POINTS):
        strip = (S[i] - S[i - 1]) * (M[i] + M[i - 1]) / 2
        if log_z[i] >= top:
            return float(area + strip * (top - log_z[i - 1]) / (log_z[i] - log_z[i - 1]))
        area += strip
    return area


@piece
def fill_level(data: Array, longest: float, level: int, absorbs: bool) -> None:
    """Its row, unless that is filled. By parts, mass_i is the mean of M over the cell above, less that below."""
    row = _row(data, level)
    if row[_CELL]:
        return
    log_z, S, M = _measures(data)
    cell = math.sqrt(longest) / _FINENESS * 2 ** (-level / 2)
    S_low = S[0]
    M_low = M[0]
    mean_below = -data[_ATOM]
    rise_below = math.inf
    rate = 0.0
    for node in range(_NODES):
        middle = math.log(cell * (node + 0.5))
        top = math.log(cell * (node + 1))
        S_middle = _interpolated(log_z, S, middle)
        M_middle = _interpolated(log_z, M, middle)
        S_high = _interpolated(log_z, S, top)
        M_high = _interpolated(log_z, M, top)
        if node:
            area = (S_middle - S_low) * (M_middle + M_low) / 2 + (S_high - S_middle) * (M_high + M_middle) / 2
        else:
            area = _first_area(log_z, S, M, top)
        rise = S_high - S_low
        mass = max(area / rise - mean_below, _LEAST_MASS * M_high)
        # No path gets as far as the last nodes, and the very last has no cell above it.
        stops = node >= _NODES - 2 or (absorbs and node == 0)
        up = 0.0 if stops else 1 / (mass * rise)
        row[_UP + node] = up
        row[_MOVES + node] = up + 1 / (mass * rise_below)
        row[_S + node] = S_low
        row[_M + node] = M_low
        rate = max(rate, row[_MOVES + node])
        S_low = S_high
        M_low = M_high
        mean_below = area / rise
        rise_below = rise
    # Jumps come at the fastest node's rate, and at any other some of them go nowhere.
    for k in range(_UP, _S):
        row[k] /= rate
    row[_CELL] = cell
    row[_RATE] = rate


@piece
def _interpolated(known: Array, wanted: Array, value: float) -> float:
    """`known` increases. Outside it, the nearer last value."""
    low = 0
    high = known.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        if known[middle] <= value:
            low = middle
        else:
            high = middle
    share = (value - known[low]) / (known[high] - known[low]) if value > known[low] else 0.0
    return float(wanted[low] + min(share, 1.0) * (wanted[high] - wanted[low]))


@inline
def _leave(data: Array, row: Array, node: int, state: Any) -> float:
    """A z from φ_node·M, by rejection from M on the two cells."""
    log_z, S, M = _measures(data)
    least = row[_M + node - 1] if node else -data[_ATOM]
    own_scale = row[_S + node]
    while True:
        mass = least + uniform(state) * (row[_M + node + 1] - least)
        if mass <= 0:
            return 0.0
        scale = _interpolated(M, S, mass)
        other = node + 1 if scale >= own_scale else node - 1
        if not uniform(state) < (scale - own_scale) / (row[_S + other] - own_scale):
            return math.exp(_interpolated(M, log_z, mass))


@piece
def step(data: Array, longest: float, absorbs: bool, state: Any, h: float, z: float) -> tuple[float, float]:
    """The new z, or DECLINED; and when in the step the path was absorbed, or infinity."""
    level = level_for(longest, h)
    row = _row(data, level)
    cell = row[_CELL]
    too_near = absorbs and z * z < h and level < LEVELS - 1  # for the nodes to tell when it is absorbed
    if too_near or z > cell * (_NODES - 2):
        return DECLINED, math.inf
    node = int(z / cell)
    if z > 0:
        log_z, S, _ = _measures(data)
        scale = _interpolated(log_z, S, math.log(z))
        node += uniform(state) * (row[_S + node + 1] - row[_S + node]) < scale - row[_S + node]
    # Joining the chain and leaving it each spread a path as the time Δ²/6 would.
    spread = min(cell * cell / 6, h / 2)
    jumps = int(poisson(state, row[_RATE] * (h - 2 * spread)))
    done = 0
    while done < jumps and not (absorbs and node == 0):
        chance = uniform(state)
        node += 2 * (chance < row[_UP + node]) - (chance < row[_MOVES + node])
        done += 1
    if not (absorbs and node == 0):
        return _leave(data, row, node, state), math.inf
    before = gamma(state, float(done)) if done else 0.0  # the jumps fall at uniform times
    return 0.0, spread + (h - 2 * spread) * before / (before + gamma(state, jumps - done + 1.0))
