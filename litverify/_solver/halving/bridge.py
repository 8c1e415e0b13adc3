"""A Brownian path inside one of its finest steps: Lévy's bridge construction, for Legendre normals.

The m normals of a step and m new ones give the m normals of each half, by one orthogonal matrix (the two-scale
relation of Alpert's multiwavelets). So the halves are independent steps that add up to the whole. The halves of
node n are nodes 2n and 2n + 1, from node 1 for the finest step. A node's new normals have the counter of its step
and path, under a key of its own, so they are the same whenever and by whichever method they are drawn.
"""

import math
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from litverify._base.compiled import inline, piece
from litverify._base.inputs import Array, Indices
from litverify._solver.core import iterated
from litverify._solver.core.iterated import Plan, Scratch, chen, project
from litverify._solver.core.multi_indices import Word, weight
from litverify._solver.core.normals import PADDING, draw
from litverify._solver.core.stream import Stream

_NEW = 1 << 15
"""The first pair of modes in the counter of new normals. No step has that many of its own."""


def two_scale(modes: int) -> Array:
    """The orthogonal matrix from (a step's normals, new ones) to (its first half's, its second half's)."""
    points, weights = leggauss(modes)
    norms = np.sqrt(2 * np.arange(modes) + 1)
    half = legvander(points, modes - 1) * norms * weights[:, None] / math.sqrt(8)
    known = np.vstack([half.T @ (legvander((points + side) / 2, modes - 1) * norms) for side in (-1, 1)])
    # Any fixed columns in general position complete it. Alpert's own lose their digits when there are many modes.
    others = np.sin(np.outer(np.arange(1, 2 * modes + 1) ** 2, np.arange(1, modes + 1)))
    q, r = np.linalg.qr(np.hstack([known, others]))
    return np.asarray(q * np.sign(np.diag(r)))


@cache
def _split_plan(modes: int) -> Plan:
    return iterated.linear_plan(two_scale(modes))


class Bridge(NamedTuple):
    """How a kernel draws some words on any part of a step. The plans are for finest steps of length 1."""

    single: Plan
    joined: Plan
    split: Plan
    weights: Indices
    rows: int
    """Those of `joined`."""
    k0: Any
    k1: Any
    parts: int
    """The finest steps in a step."""


@lru_cache(maxsize=64)
def bridge(noise: Stream, words: tuple[Word, ...], grid: int) -> Bridge:
    """For the steps of this grid."""
    parts = noise.steps // grid
    rows = noise.rows(words, parts > 1)
    single = iterated.plan(noise.rows(words, False), noise.modes, 1.0, False)
    joined = iterated.plan(rows, noise.modes, 1.0, parts > 1)
    split = _split_plan(noise.modes + noise.modes % 2)  # normals come in pairs
    weights = np.array([weight(word) for word in words])
    return Bridge(single, joined, split, weights, len(rows), *noise.key, parts)


def scratch(bridge: Bridge, lanes: int) -> Scratch:
    """For up to this many lanes."""
    return iterated.scratch(bridge[:3], bridge.rows, lanes + PADDING)


@piece
def finest_normals(bridge: Bridge, room: Scratch, part: int, pairs: int, out: Array, n: int) -> None:
    """The stream's own normals on one finest step."""
    for pair in range(pairs):
        draw(room.steps, room.paths, part, pair, bridge.k0, bridge.k1, room.bits, out[2 * pair :], n)


@inline
def join(bridge: Bridge, room: Scratch, begin: int, end: int, n: int) -> None:
    """`room.integrals` over several finest steps."""
    for part in range(begin, end):
        finest_normals(bridge, room, part, bridge.joined.pairs, room.products[1:], n)
        project(bridge.joined, room.products, room.integrals if part == begin else room.later, 0, n)
        if part > begin:
            chen(bridge.joined.chen, room.integrals, room.later, n)


@inline
def integrate(bridge: Bridge, room: Scratch, normals: Array, n: int) -> None:
    """`room.integrals` over a node with these normals."""
    for j in range(2 * bridge.single.pairs):
        source = normals[j]
        target = room.products[1 + j]
        for i in range(n):
            target[i] = source[i]
    project(bridge.single, room.products, room.integrals, 0, n)


@inline
def rescale(bridge: Bridge, room: Scratch, length: float, n: int) -> None:
    """Let the unit of time in `room.integrals` have this length."""
    for k in range(bridge.weights.size):
        row = room.integrals[k]
        factor = math.sqrt(length) ** bridge.weights[k]  # I_α grows as this power of its time
        for i in range(n):
            row[i] *= factor


@inline
def split(
    bridge: Bridge, room: Scratch, part: int, node: int, normals: Array, chosen: Any, halves: Array, n: int
) -> None:
    """The normals of a node's halves, one above the other, for the `chosen` columns of its own."""
    modes = bridge.split.pairs
    for j in range(modes):
        source = normals[j]
        target = room.products[1 + j]
        for i in range(n):
            target[i] = source[chosen[i]]
    k0 = bridge.k0 ^ np.uint64(node & 0xFFFFFFFF)
    k1 = bridge.k1 ^ np.uint64(node >> 32)
    for pair in range(modes // 2):
        out = room.products[1 + modes + 2 * pair :]
        draw(room.steps, room.paths, part, _NEW + pair, k0, k1, room.bits, out, n)
    project(bridge.split, room.products, halves, 0, n)
