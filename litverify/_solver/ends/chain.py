"""A step beside an end where g is a power below ½ and f is not zero. No Bessel process is near such a path.

The distance z from the end is watched at the nodes 0, Δ, 2Δ, … That is a birth–death chain, whose rates follow from
the scale S and the speed measure M. With φ_i the hat function of node i, linear in S,

    mass_i = ∫φ_i dM,      up_i = 1/(mass_i·(S_{i+1} − S_i)),      down_i = 1/(mass_i·(S_i − S_{i−1})).

A path joins node i with the chance φ_i(z), and leaves the chain with the law φ_i·M. A sticky end is an atom of M.
"""

import math
from typing import Any

import numpy as np
from scipy.special import exprel

from litverify._base.compiled import bare, inline
from litverify._base.inputs import Array
from litverify._solver.ends.variates import gamma, poisson, uniform

_FINENESS = 8
"""A step's deviation spans 8 to 8√2 cells. Its CDF is then right to about 5e-4, in about a hundred jumps."""
_NODES = 128
REACH = _NODES / _FINENESS
"""How far the nodes go, in deviations of the longest step."""
_LEVELS = 32
"""Each has nodes for steps half as long as the one before."""
_FINE = np.geomspace(1e-7, 1, 1400)
PLACES = np.append(_FINE[0] * np.exp(-np.geomspace(400, 0.012, 600)), _FINE)
"""Where S and M are tabulated, as shares of the reach: 1% apart down to the finest Δ, and then ever more sparsely."""
_POINTS = PLACES.size
_HEAD = 3 * _POINTS + 1
_ROW = 2 + 4 * _NODES
"""A table holds log z, S and M at the points, and the atom. Then come the rows of `_levels`."""
_STRONGEST = 20
"""The most that 2z·rest is where a step is mild. A stronger drift is capped, to keep S and M in range. It occurs only
within 5e-4 of the way from the end to the middle, which paths then leave at once."""
DECLINED = -1.0
"""In place of a new z: the step must be halved."""


def table(z: Array, rest: Array, delta: float, h: float, sticky: bool, absorbs: bool) -> Array:
    """For steps up to h of a distance with the drift (δ − 1)/2z + rest. Near 0, z·rest is a multiple of z^δ."""
    log_z = np.log(z)
    widths = np.diff(log_z)
    pulls = (2 * z * rest).clip(-_STRONGEST, _STRONGEST)
    # The potential is twice the integral of the drift. Then dS = exp(−potential)dz, and dM = 2·exp(potential)dz.
    potential = (delta - 1) * log_z + np.append(0, np.cumsum(widths * (pulls[1:] + pulls[:-1]) / 2))
    potential -= potential[-_FINE.size // 2]

    def integrals(logarithm: Array) -> Array:
        return np.asarray(widths * np.exp(logarithm[:-1]) * exprel(np.diff(logarithm)))

    rises = integrals(log_z - potential)
    origin = (
        rises.size - 1 - int(rises[: -_FINE.size : -1].argmin())
    )  # where S is flattest, lest its rises round away
    S = np.concatenate([-rises[:origin][::-1].cumsum()[::-1], [0], rises[origin:].cumsum()])
    M = np.append(0, integrals(log_z + potential + math.log(2)).cumsum())
    # What lies below the first point counts as the atom. With no flux, a sticky end makes it exp(potential)/rest.
    inner = max(pulls[0] / delta, 1e-250) if sticky else 1 / exprel(-pulls[0] / delta)
    atom = 2 * math.exp(log_z[0] + potential[0]) / (delta * inner)
    levels = _levels(log_z, S, M, atom, math.sqrt(h) / _FINENESS * 2 ** (-np.arange(_LEVELS) / 2), absorbs)
    return np.concatenate([log_z, S, M, [atom], levels.ravel()])


def _levels(log_z: Array, S: Array, M: Array, atom: float, cells: Array, absorbs: bool) -> Array:
    """A row for each Δ in `cells`. By parts, mass_i is the mean of M over the cell above, less that below."""
    with np.errstate(divide="ignore"):
        places = np.log(cells[:, None] * np.arange(2 * _NODES + 1) / 2)
    S_at, M_at = np.interp(places, log_z, S), np.interp(places, log_z, M)
    halves = np.diff(S_at) * (M_at[:, 1:] + M_at[:, :-1]) / 2
    S_at, M_at = S_at[:, ::2], M_at[:, ::2]
    areas = halves[:, ::2] + halves[:, 1::2]
    # In the first cell M is far from a line, so its area is summed over the points.
    areas[:, 0] = np.interp(places[:, 2], log_z, np.append(0, (np.diff(S) * (M[1:] + M[:-1]) / 2).cumsum()))
    rises = np.diff(S_at)
    masses = np.diff(areas / rises, prepend=-atom).clip(1e-13 * M_at[:, 1:])  # smaller ones are rounding
    up = 1 / (masses * rises)
    down = np.pad(1 / (masses[:, 1:] * rises[:, :-1]), ((0, 0), (1, 0)))
    up[:, -2:] = 0  # no path gets so far, and the last node has no cell above it
    if absorbs:
        up[:, 0] = 0
    rates = (up + down).max(axis=1, keepdims=True)
    return np.hstack([cells[:, None], rates, up / rates, (up + down) / rates, S_at[:, :-1], M_at[:, :-1]])


@bare
def _interpolated(known: Array, wanted: Array, value: float) -> float:
    """`known` increases. Outside it, the nearer last value."""
    low, high = 0, known.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        if known[middle] <= value:
            low = middle
        else:
            high = middle
    share = (value - known[low]) / (known[high] - known[low]) if value > known[low] else 0.0
    return float(wanted[low] + min(share, 1.0) * (wanted[high] - wanted[low]))


@inline
def _leave(data: Array, S: Array, M: Array, node: int, state: Any) -> float:
    """A z from φ_node·M, by rejection from M on the two cells."""
    log_z, all_S, all_M = data[:_POINTS], data[_POINTS : 2 * _POINTS], data[2 * _POINTS : 3 * _POINTS]
    least = M[node - 1] if node else -data[3 * _POINTS]
    while True:
        mass = least + uniform(state) * (M[node + 1] - least)
        if mass <= 0:
            return 0.0
        scale = _interpolated(all_M, all_S, mass)
        other = node + 1 if scale >= S[node] else node - 1
        if not uniform(state) < (scale - S[node]) / (S[other] - S[node]):
            return math.exp(_interpolated(all_M, log_z, mass))


@bare
def step(data: Array, longest: float, absorbs: bool, state: Any, h: float, z: float) -> tuple[float, float]:
    """The new z, or DECLINED; and when in the step the path was absorbed, or infinity."""
    level = min(max(math.ceil(math.log2(longest / h) - 1e-6), 0), _LEVELS - 1)
    row = data[_HEAD + level * _ROW :]
    cell, rate = row[0], row[1]
    up, moves = row[2:], row[2 + _NODES :]
    S, M = row[2 + 2 * _NODES :], row[2 + 3 * _NODES :]
    too_near = absorbs and z * z < h and level < _LEVELS - 1  # for the nodes to tell when it is absorbed
    if too_near or z > cell * (_NODES - 2):
        return DECLINED, math.inf
    node = int(z / cell)
    if z > 0:
        scale = _interpolated(data[:_POINTS], data[_POINTS : 2 * _POINTS], math.log(z))
        node += uniform(state) * (S[node + 1] - S[node]) < scale - S[node]
    # Joining the chain and leaving it each spread a path as the time Δ²/6 would.
    spread = min(cell * cell / 6, h / 2)
    jumps = int(poisson(state, rate * (h - 2 * spread)))
    done = 0
    while done < jumps and not (absorbs and node == 0):
        chance = uniform(state)
        node += 2 * (chance < up[node]) - (chance < moves[node])
        done += 1
    if not (absorbs and node == 0):
        return _leave(data, S, M, node, state), math.inf
    before = gamma(state, done) if done else 0.0  # the jumps fall at uniform times
    return 0.0, spread + (h - 2 * spread) * before / (before + gamma(state, jumps - done + 1))
