"""The recursion that halves a step, on many paths at once, compiled.

    step(Y, part):
        beside a reachable end, if the part is short enough for that:    the step of that end
        else, if the coefficients accept a part so long from Y:          their Itô–Taylor step
        else, if the part can be halved:                                 step(step(Y, first half), second half)
        else:                                                            the implicit step, which stays inside

The halves lie on the same Brownian path. A step that would land outside the tables, as one in 30,000 may beside an
end, is halved too.

The paths try a part together. Those for which it is too long form a frame, which tries the first half and then the
second, so the work stays in vectors at every depth. The frames are kept outside the kernel, so that it can return now
and then and be called again.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from litverify._base.compiled import bare, inline
from litverify._base.inputs import Array, Indices
from litverify._solver.core.iterated import Scratch
from litverify._solver.core.kernel import Places, place
from litverify._solver.core.normals import PADDING
from litverify._solver.core.source import CALL
from litverify._solver.ends.kernel import Part, step_beside
from litverify._solver.ends.variates import mixed
from litverify._solver.halving.bridge import Bridge, finest_normals, integrate, join, rescale, scratch, split
from litverify._solver.halving.implicit import implicit_step
from litverify._solver.halving.interface import (
    ACCEPT,
    EXTEND,
    Limits,
    advance,
    begin_part,
    judge,
    steps_needed,
    strays,
)

LOST = -1
"""In place of a depth: a path has left the tables of this level."""
COST = 40
"""Roughly the nanoseconds that a path takes on a part of a step."""
_FRAME_COST = 8
"""A part costs about as much as this many more paths, however few it has."""
_DEEPEST = 1 << 48
"""The first node that is not halved. A part much shorter would be lost in the rounding of its own start."""
_FIRST_DEPTH = 4
"""The frames that there is room for at first. The room doubles when it runs out."""

_FRAME = np.dtype([(name, np.int64) for name in ("lanes", "side", "begin", "middle", "end", "node")])
"""How many lanes it has; the half to take next; and what it halves. That is a range of finest steps if `node` is 0."""


class Ledger(NamedTuple):
    """What has befallen each path."""

    halvings: Array
    unmet: Array
    """For a path that has had all the halvings that it may, the steps in a unit of time that it needed. Else 0."""
    hits: Array
    """Shaped (2, paths): when each first reached the end at the least y, and at the greatest."""
    beside: Any
    """The number of steps taken beside a reachable end."""
    bottomed: Any
    """Whether some path has reached the bottom or passed a wall: at a negative y, and at a positive one."""

    @classmethod
    def of(cls, paths: int) -> "Ledger":
        never = np.full((2, paths), math.inf)
        return cls(np.zeros(paths), np.zeros(paths), never, np.zeros(1, np.int64), np.zeros(2, bool))


class Walk(NamedTuple):
    """Where the recursion has got to, and the room in which it works."""

    frames: Any
    lanes: Any
    normals: Array
    """For each frame, those of its two halves."""
    room: Scratch
    places: Places
    old: Array
    new: Array
    done: Any
    """Whether a lane's step was that of an end, or it is absorbed."""
    chosen: Any
    """The places in the frame of the lanes that go on to the next."""

    @classmethod
    def of(cls, bridge: Bridge, paths: int) -> "Walk":
        width = -(-paths // PADDING) * PADDING + PADDING
        return cls(
            frames=np.zeros(_FIRST_DEPTH, _FRAME),
            lanes=np.empty((_FIRST_DEPTH, width), np.uint32),
            normals=np.empty((_FIRST_DEPTH, 2 * bridge.split.pairs, width)),
            room=scratch(bridge, paths),
            places=Places.of(width),
            old=np.zeros(width),
            new=np.zeros(width),
            done=np.zeros(width, bool),
            chosen=np.empty(width, np.uint32),
        )

    def begin(self, lanes: Indices, parts: int) -> None:
        """With a frame whose second half is a whole step."""
        self.lanes[0, : lanes.size] = lanes
        self.frames[0] = (lanes.size, 1, 0, 0, parts, 0)

    def deeper(self) -> "Walk":
        """With room for twice the frames."""
        frames, lanes, normals = (
            np.concatenate([rows, rows]) for rows in (self.frames, self.lanes, self.normals)
        )
        return self._replace(frames=frames, lanes=lanes, normals=normals)


class Step(NamedTuple):
    """A step of the grid."""

    number: int
    start: float
    first_path: int
    allowed: float
    """The halvings that a path may have had by its end."""


class _Node(NamedTuple):
    """A part of a step as the noise knows it: finest steps from `begin` to `end`, or a node of the first of those."""

    begin: int
    end: int
    node: int
    unit: float
    """The length that stands for 1 in its integrals."""
    fresh: bool
    """Whether its noise is still to be drawn. Below a finest step, the frame holds it."""


@bare
def descend(
    coefficients: Any,
    ends: Any,
    limits: Limits,
    bridge: Bridge,
    walk: Walk,
    ledger: Ledger,
    step: Step,
    depth: int,
    y: Array,
) -> int:
    """Go on from `depth` frames, and return how many are left, or LOST."""
    cost = 0.0
    while 0 < depth < len(walk.frames) and cost < CALL:
        frame = walk.frames[depth - 1]
        n = frame.lanes
        cost += COST * (n + _FRAME_COST)
        lanes = walk.lanes[depth - 1]
        normals = walk.normals[depth - 1, frame.side * bridge.split.pairs :]
        node = _next_half(frame, limits.h / bridge.parts)
        part = _part(node, bridge, limits, step)

        for i in range(n):
            walk.old[i] = y[lanes[i]]
        begin_part(coefficients, part.start, part.h)
        state = walk.room.bits[0]
        taken, done = step_beside(ends, part, state, lanes, walk.old[:n], walk.done, ledger.hits)
        ledger.beside[0] += taken
        if done < n:
            _attempt(coefficients, limits, bridge, walk, ledger, step, node, lanes, normals, n)
        rest = _settle(coefficients, limits, walk, ledger, step, node, depth, n, y)
        if rest == LOST:
            return LOST
        if rest:
            _push(bridge, walk, step, node, normals, depth, rest)
            depth += 1
        while depth > 0 and walk.frames[depth - 1].side == 2:
            depth -= 1
    return depth


@inline
def _next_half(frame: Any, finest: float) -> _Node:
    """The halves of node n are 2n and 2n + 1, and node 1 is a finest step."""
    side = frame.side
    frame.side += 1
    if frame.node:
        node = 2 * frame.node + side
        return _Node(frame.begin, frame.end, node, math.ldexp(finest, 1 - math.frexp(node)[1]), False)
    begin = frame.middle if side else frame.begin
    end = frame.end if side else frame.middle
    return _Node(begin, end, 1 if end - begin == 1 else 0, finest, True)


@inline
def _length(node: _Node) -> float:
    return node.unit * (node.end - node.begin)


@inline
def _part(node: _Node, bridge: Bridge, limits: Limits, step: Step) -> Part:
    """The node as the ends know it."""
    finest = limits.h / bridge.parts
    h = _length(node)
    within = h * node.node - finest if node.node else 0.0
    seed = bridge.k0 << np.uint64(32) | bridge.k1
    key = mixed(mixed(seed, step.number * bridge.parts + node.begin), node.node)
    last = node.end == bridge.parts and node.node & (node.node + 1) == 0
    return Part(key, step.first_path, step.start + node.begin * finest + within, h, last)


@inline
def _at_bottom(limits: Limits, node: _Node, y: float) -> bool:
    """Whether a part is too short to be halved, for a path at y."""
    h = _length(node)
    lower, upper = limits.layers
    return (node.node >= _DEEPEST) | ((y < lower.y) & (h <= lower.h)) | ((y > upper.y) & (h <= upper.h))


@inline
def _set_counters(bridge: Bridge, room: Scratch, step: Step, lanes: Any, n: int) -> None:
    for i in range(n):
        room.steps[i] = step.number * bridge.parts
        room.paths[i] = step.first_path + lanes[i]


@inline
def _attempt(
    coefficients: Any,
    limits: Limits,
    bridge: Bridge,
    walk: Walk,
    ledger: Ledger,
    step: Step,
    node: _Node,
    lanes: Any,
    normals: Array,
    n: int,
) -> None:
    """Judge the part for each lane. If any will take it, draw its integrals and put the steps in `walk.new`."""
    places = walk.places
    for i in range(n):  # the cells beside an end are slow to find
        places.sought[i] = 0.0 if walk.done[i] else walk.old[i]
    place(coefficients.table, limits.period, places, places.sought[:n])
    judge(coefficients, limits, places, _length(node), n)
    takers = 0
    for i in range(n):
        must = _at_bottom(limits, node, walk.old[i]) | (ledger.halvings[lanes[i]] >= step.allowed)
        takers += ((places.verdicts[i] == ACCEPT) | must) & (not walk.done[i])
    if node.fresh:
        _set_counters(bridge, walk.room, step, lanes, n)
        if node.node:
            finest_normals(bridge, walk.room, node.begin, bridge.split.pairs // 2, normals, n)
    if not takers:
        return
    if node.node:
        integrate(bridge, walk.room, normals, n)
    else:
        join(bridge, walk.room, node.begin, node.end, n)
    rescale(bridge, walk.room, node.unit, n)
    advance(coefficients, places, walk.room.integrals, 0, walk.old[:n], walk.new[:n])


@inline
def _needs_next_level(limits: Limits, verdict: int, new: float) -> bool:
    """For a step that has failed: whether it is for want of tables that the next level has."""
    if verdict == ACCEPT:
        return not limits.closed[int(new > limits.low)]
    return verdict == EXTEND


@inline
def _settle(
    coefficients: Any,
    limits: Limits,
    walk: Walk,
    ledger: Ledger,
    step: Step,
    node: _Node,
    depth: int,
    n: int,
    y: Array,
) -> int:
    """Keep the steps that are good, and list the lanes that must halve theirs. Returns how many, or LOST."""
    lanes = walk.lanes[depth - 1]
    verdicts = walk.places.verdicts
    failures = 0
    for i in range(n):  # with no branch, as about half of the lanes may fail
        good = (verdicts[i] == ACCEPT) & (not strays(limits, walk.new[i])) & (not walk.done[i])
        y[lanes[i]] = walk.new[i] if good else walk.old[i]
        walk.chosen[failures] = i
        failures += (not good) & (not walk.done[i])

    h = _length(node)
    rest = 0
    for j in range(failures):
        i = walk.chosen[j]
        lane = lanes[i]
        old = walk.old[i]
        if _needs_next_level(limits, verdicts[i], walk.new[i]):
            return LOST
        bottom = _at_bottom(limits, node, old)
        if not bottom and ledger.halvings[lane] < step.allowed:
            ledger.halvings[lane] += 1
            walk.chosen[rest] = i
            walk.lanes[depth, rest] = lane
            rest += 1
            continue
        # Beside a reachable end the implicit equation may have no solution, and the path stays where it is.
        planned = bottom and (node.node < _DEEPEST or not limits.reachable)
        if planned or not limits.reachable:
            y[lane] = implicit_step(coefficients, limits, h, old, walk.room.integrals[0, i])
        if not math.isfinite(y[lane]):
            return LOST
        ledger.bottomed[int(old > 0)] |= bottom or strays(limits, old)
        if not planned:
            needed = min(steps_needed(coefficients, walk.places.cells[i]), _DEEPEST / h)
            ledger.unmet[lane] = max(ledger.unmet[lane], needed)
    return rest


@inline
def _push(bridge: Bridge, walk: Walk, step: Step, node: _Node, normals: Array, depth: int, n: int) -> None:
    """A frame for the halves of the node, for the n lanes that `_settle` has listed."""
    frame = walk.frames[depth]
    frame.lanes = n
    frame.side = 0
    frame.begin = node.begin
    frame.middle = (node.begin + node.end) // 2
    frame.end = node.end
    frame.node = node.node
    if node.node:
        _set_counters(bridge, walk.room, step, walk.lanes[depth], n)
        split(bridge, walk.room, node.begin, node.node, normals, walk.chosen, walk.normals[depth], n)


@bare
def settle_whole(
    coefficients: Any, limits: Limits, places: Places, start: float, dB: Array, old: Array, new: Array
) -> bool:
    """Replace failed steps that cannot be halved by implicit ones. False if the next level of tables is needed."""
    begin_part(coefficients, start, limits.h)
    place(coefficients.table, limits.period, places, old)
    judge(coefficients, limits, places, limits.h, old.size)
    for i in range(old.size):
        if _needs_next_level(limits, places.verdicts[i], new[i]):
            return False
        new[i] = implicit_step(coefficients, limits, limits.h, old[i], dB[i])
        if not math.isfinite(new[i]):
            return False
    return True
