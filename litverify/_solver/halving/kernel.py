"""The recursion of `adaptive` on many paths at once, compiled.

The paths try a part of a step together. Those for which it is too long form a frame, which tries the first half and
then the second, so the work stays in vectors at every depth. The frames are kept outside the kernel, so that it can
return now and then and be called again.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from litverify._base.compiled import inline, kernel
from litverify._base.inputs import Array, Indices
from litverify._solver.core.iterated import Scratch
from litverify._solver.core.kernel import add_pair, unwound
from litverify._solver.core.lookup import GROUP, Lookup, locate, tag
from litverify._solver.core.normals import PADDING
from litverify._solver.core.source import CALL
from litverify._solver.ends import kernel as end_kernels
from litverify._solver.ends.kernel import ABSORBED, Ends
from litverify._solver.ends.variates import mixed
from litverify._solver.halving.bridge import Bridge, finest_normals, integrate, join, rescale, split
from litverify._solver.methods import implicit

LOST = -1
"""A path has left the tables of this level."""
COST = 40
"""Roughly the nanoseconds that a path takes on a part of a step."""
_DEEPEST = 1 << 48
"""The first node that is not halved."""
_COUNT, _SIDE, _BEGIN, _MIDDLE, _END, _NODE = range(6)
"""A frame: its lanes, the half to take next, and the halves. Those are ranges of finest steps if its node is 0."""


class Rule(NamedTuple):
    h: float
    looseness: float
    longest: float
    shallows: tuple[float, float, float, float]
    low: float
    high: float
    """An Itô–Taylor step must land between these."""
    closed: tuple[bool, bool]
    """Whether each of those is final. If not, the next level of tables may go further."""
    ends: Ends
    reachable: bool
    period: float


class Walk(NamedTuple):
    """Where the recursion has got to."""

    frames: Any
    lanes: Any
    normals: Array
    """For each frame, those of its two halves."""
    spent: Array
    """The halvings of each path."""
    unmet: Array
    """For a path that has spent all that it may, the steps in a unit of time that it needed. Else 0."""
    hits: Array
    """Shaped (2, paths): when each first reached the end at the least y, and at the greatest."""
    beside: Any
    """The number of steps taken beside a reachable end."""
    bottomed: Any
    """Whether some path has reached the bottom or passed a wall: at a negative y, and at a positive one."""

    @classmethod
    def of(cls, bridge: Bridge, spent: Array, unmet: Array, hits: Array, beside: Any) -> "Walk":
        width, modes = -(-spent.size // PADDING) * PADDING + PADDING, bridge.split.pairs
        stack = np.zeros((4, 6), np.int64), np.empty((4, width), np.uint32), np.empty((4, 2 * modes, width))
        return cls(*stack, spent, unmet, hits, beside, np.zeros(2, bool))

    def begin(self, lanes: Indices, parts: int) -> None:
        """With a frame whose second half is a whole step."""
        self.lanes[0, : lanes.size], self.frames[0] = lanes, (lanes.size, 1, 0, 0, parts, 0)

    def deeper(self) -> "Walk":
        """With room for more frames."""
        frames, lanes, normals = (
            np.concatenate([part, part]) for part in (self.frames, self.lanes, self.normals)
        )
        return self._replace(frames=frames, lanes=lanes, normals=normals)


@inline
def _mild(table: Lookup, cell: Any, rule: Rule, h: float) -> bool:
    return (h <= rule.looseness * abs(tag(table, cell))) & (h <= rule.longest)


@inline
def _strays(rule: Rule, y: float) -> bool:
    return not ((rule.low < y) & (y < rule.high))


@inline
def _at_bottom(rule: Rule, node: int, h: float, y: float) -> bool:
    low, below, high, above = rule.shallows
    return (node >= _DEEPEST) | ((y < low) & (h <= below)) | ((y > high) & (h <= above))


@kernel
def descend(
    table: Lookup,
    fallback: implicit.Tables,
    rule: Rule,
    bridge: Bridge,
    room: Scratch,
    walk: Walk,
    depth: int,
    counters: tuple[int, int, float, float],
    y: Array,
) -> int:
    """Go on from `depth` frames, and return how many are left, or LOST.

    `counters` holds the number of the first path and of the step, the halvings that a path may spend, and the
    time at which the step starts.
    """
    width, time = walk.frames[0, _COUNT] + PADDING, 0.0
    cells, chosen, work = np.empty(width, np.uint64), np.empty(width, np.uint32), np.zeros((6, width))
    while 0 < depth < len(walk.frames) and time < CALL:
        time += COST * (walk.frames[depth - 1, _COUNT] + 8)
        depth = _half(table, fallback, rule, bridge, room, walk, depth, counters, cells, chosen, work, y)
        while depth > 0 and walk.frames[depth - 1, _SIDE] == 2:
            depth -= 1
    return depth


@inline
def _set(frame: Any, count: int, side: int, begin: int, middle: int, end: int, node: int) -> None:
    frame[_COUNT], frame[_SIDE], frame[_NODE] = count, side, node
    frame[_BEGIN], frame[_MIDDLE], frame[_END] = begin, middle, end


@inline
def _count(room: Scratch, path: int, step: int, lanes: Any, n: int) -> None:
    for i in range(n):
        room.steps[i], room.paths[i] = step, path + lanes[i]


@inline
def _taylor(table: Lookup, integrals: Array, terms: int, cells: Any, work: Array, n: int) -> None:
    """The step from row 3 of `work`, into row 4."""
    old, new, dB = work[3], work[4], integrals[0]
    for i in range(n):
        new[i] = dB[i]
    for k in range(0, terms, 2):
        rows, a, b = table.rows[GROUP * np.uint64(k // 2) :], integrals[k + 1], integrals[min(k + 2, terms)]
        add_pair(n, (rows, cells, work[0], work[1], a, b, new))
    for i in range(n):
        new[i] += old[i]


@inline
def _beside_ends(rule: Rule, walk: Walk, span: Any, state: Any, lanes: Any, old: Array, done: Array) -> int:
    """Take the steps that belong to a reachable end. Returns how many are `done`, absorbed paths included."""
    count = 0
    for i in range(old.size):
        done[i] = abs(old[i]) == ABSORBED
        count += abs(old[i]) == ABSORBED
    for side in range(2):
        zone, rates = rule.ends.zones[side], rule.ends.tables[side]
        taken = end_kernels.steps(zone, rates, span, state, lanes, old, done, walk.hits[side])
        walk.beside[0], count = walk.beside[0] + taken, count + taken
    return count


@inline
def _half(
    table: Lookup,
    fallback: implicit.Tables,
    rule: Rule,
    bridge: Bridge,
    room: Scratch,
    walk: Walk,
    depth: int,
    counters: tuple[int, int, float, float],
    cells: Any,
    chosen: Any,
    work: Array,
    y: Array,
) -> int:
    """Take the next half of the top frame. Returns the number of frames, or LOST."""
    (path, grid_step, allowed, _), frame, lanes = counters, walk.frames[depth - 1], walk.lanes[depth - 1]
    n, side, modes = frame[_COUNT], frame[_SIDE], bridge.split.pairs
    frame[_SIDE] += 1
    unit, normals = rule.h / bridge.parts, walk.normals[depth - 1, side * modes :]
    if frame[_NODE]:
        begin, end, node = frame[_BEGIN], frame[_END], 2 * frame[_NODE] + side
        unit = math.ldexp(unit, 1 - math.frexp(node)[1])
    else:
        begin, end = frame[_BEGIN + side], frame[_MIDDLE + side]
        node = 1 if end - begin == 1 else 0
    h, old, new, done = unit * (end - begin), work[3], work[4], work[5]

    for i in range(n):
        old[i] = y[lanes[i]]
    if rule.reachable:
        t = (
            counters[3]
            + begin * (rule.h / bridge.parts)
            + (h * node - rule.h / bridge.parts if node else 0.0)
        )
        key = mixed(mixed(bridge.k0 << np.uint64(32) | bridge.k1, grid_step * bridge.parts + begin), node)
        if _beside_ends(rule, walk, (key, path, t, h), room.bits[0], lanes, old[:n], done) == n:
            for i in range(n):
                y[lanes[i]] = old[i]
            return depth
    for i in range(n):
        new[i] = 0.0 if done[i] else unwound(old[i], rule.period)  # the cells beside an end are slow to find
    locate(table, new[:n], cells, work[0], work[1])
    ready = 0
    for i in range(n):
        takes = _mild(table, cells[i], rule, h) | _at_bottom(rule, node, h, old[i])
        ready += (takes | (walk.spent[lanes[i]] >= allowed)) & (done[i] == 0)
    if not frame[_NODE]:
        _count(room, path, grid_step * bridge.parts, lanes, n)
        if node:
            finest_normals(bridge, room, begin, modes // 2, normals, n)
    if ready:
        if node:
            integrate(bridge, room, normals, n)
        else:
            join(bridge, room, begin, end, n)
        rescale(bridge, room, unit, n)
        _taylor(table, room.integrals, bridge.weights.size - 1, cells, work, n)

    failed = 0
    for i in range(n):
        good = _mild(table, cells[i], rule, h) & (not _strays(rule, new[i])) & (done[i] == 0)
        y[lanes[i]], chosen[failed] = new[i] if good else old[i], i
        failed += (not good) & (done[i] == 0)
    rest, next_lanes = 0, walk.lanes[depth]
    for j in range(failed):
        i, lane = chosen[j], lanes[chosen[j]]
        if _mild(table, cells[i], rule, h):
            if not rule.closed[int(new[i] > rule.low)]:
                return LOST
        elif not (tag(table, cells[i]) >= 0 or h <= -rule.looseness * tag(table, cells[i])):
            return LOST
        bottom = _at_bottom(rule, node, h, old[i])
        if bottom or walk.spent[lane] >= allowed:
            if (node < _DEEPEST and bottom) or not rule.reachable:  # else its equation may have no solution
                start = unwound(old[i], rule.period)
                y[lane] = (old[i] - start) + implicit.step(fallback, h, start, room.integrals[0, i])
            walk.bottomed[int(old[i] > 0)] |= bottom or _strays(rule, old[i])
            if not math.isfinite(y[lane]):
                return LOST
            if not bottom or (rule.reachable and node >= _DEEPEST):
                walk.unmet[lane] = max(walk.unmet[lane], 1 / max(abs(tag(table, cells[i])), h / _DEEPEST))
        else:
            walk.spent[lane] += 1
            chosen[rest], next_lanes[rest] = i, lane
            rest += 1
    if rest == 0:
        return depth
    _set(walk.frames[depth], rest, 0, begin, (begin + end) // 2, end, node)
    if node:
        _count(room, path, grid_step * bridge.parts, next_lanes, rest)
        split(bridge, room, begin, node, normals, chosen, walk.normals[depth], rest)
    return depth + 1
