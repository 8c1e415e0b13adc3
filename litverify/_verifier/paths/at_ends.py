"""What no right scheme does: ignore an end or its declared fate, make a wall of its own, or stay where it should go."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import special

from litverify._base.inputs import Array
from litverify._solver.equation.equation import Equation
from litverify._verifier.findings import Fact
from litverify._verifier.paths.recorded import Recorded
from litverify._verifier.paths.tally import FALSE_ALARM, FEWEST

_PAST_A_WALL = 8
"""In deviations of a step. A path that is stopped once it is past a wall lies less far beyond it."""
_VANISHES = 1e-6
"""A step's noise at an end that is below this share of the end's size is the rounding of a zero of g."""
_CLEAR = 10
"""Values tie by rounding unless a step is this many times that."""
_CLOSE = 0.4
"""In deviations of a step: both the distance to a wall and the drift's move, for a step that the noise decides."""
_EITHER_WAY = 1 / 6
"""Such a step goes past the wall, or leaves it, with at least this chance.

Normal noise goes twice `_CLOSE` with the chance 0.21, and the noise of three values with 1/6.
"""


def faults_at_ends(recorded: Recorded, noisy: Iterable[int]) -> Iterator[Fact]:
    """`noisy` are the states that have noise."""
    for side, end in enumerate(recorded.domain):
        if math.isfinite(end):
            yield from _at_wall(recorded, side)
    for state in noisy:
        x = recorded.x[..., state]
        yield from _at_edge(recorded, state, float(np.nanmin(x)), 1)
        yield from _at_edge(recorded, state, float(np.nanmax(x)), -1)


def _declared(recorded: Recorded, side: int) -> str | None:
    return recorded.equation.declared[side] if isinstance(recorded.equation, Equation) else None


def _at_wall(recorded: Recorded, side: int) -> Iterator[Fact]:
    """At an end where g is not zero. Where it is, right schemes may never stop or never leave."""
    end = recorded.domain[side]
    h = np.diff(recorded.t)
    f, g = (field.by_rows(np.full((1, h.size), end), recorded.t[:-1]).ravel() for field in recorded.fields)
    deviations = np.abs(g) * np.sqrt(h)
    if not deviations.max() > _VANISHES * (1 + abs(end)):
        return
    beyond = (2 * side - 1) * (recorded.x[..., 0] - end)
    depth = np.fmax.reduce(beyond, axis=None)
    if depth > _PAST_A_WALL * deviations.max():
        yield Fact("ends.ignored", end=end, depth=depth)
        return
    rounding = recorded.roundings[0].reach(np.array(abs(end)))
    decided = (np.abs(f) * h < _CLOSE * deviations) & (deviations > _CLEAR * rounding)
    close = (beyond[:, :-1] > -_CLOSE * deviations) & decided
    if _declared(recorded, side) == "absorb":
        yield from _never_absorbed(beyond, close, end)
    elif _declared(recorded, side) == "reflect":
        yield from _never_reflected(beyond, close, end)


def _never_absorbed(beyond: Array, close: NDArray[np.bool_], end: float) -> Iterator[Fact]:
    """Each close step is a trial that stops its path. A path may stop on the end, past it, short of it or as NaN."""
    moves = np.abs(np.diff(beyond)) > 0
    going = int(np.count_nonzero(close[:, :-1] & moves[:, :-1] & moves[:, 1:]))
    stopped = int(np.count_nonzero(close.any(axis=1) & ~moves[:, -1]))
    if going and special.bdtr(stopped, stopped + going, _EITHER_WAY) < FALSE_ALARM / 100:
        yield Fact("ends.never_absorbed", end=end, going=going, stopped=stopped)


def _never_reflected(beyond: Array, close: NDArray[np.bool_], end: float) -> Iterator[Fact]:
    """Each close step is a trial that moves its path. Rounding aside, only a scheme that clips ever stays."""
    moves = np.abs(np.diff(beyond)) > 0
    stays = close & (np.diff(beyond) == 0)
    left = int(np.count_nonzero(close & moves))
    stayed = int(np.count_nonzero(stays))
    if stayed and special.bdtr(left, left + stayed, _EITHER_WAY) < FALSE_ALARM / 100:
        yield Fact("ends.never_reflected", end=end, steps=stayed, paths=np.count_nonzero(stays[:, -1]))


def _at_edge(recorded: Recorded, state: int, edge: float, inward: int) -> Iterator[Fact]:
    """On the steps from a state's least or greatest value, if many paths come to it."""
    path, step = np.nonzero(recorded.x[:, 1:-1, state] == edge)
    if path.size < FEWEST:
        return
    x = recorded.x[path, step + 1].T
    t = recorded.t[step + 1]
    f, g = (field.by_rows(x, t)[state] for field in recorded.fields)
    rounding = recorded.roundings[state].reach(np.array(edge))
    paths, name = np.unique(path).size, recorded.names[state]

    move = np.linalg.norm(g, axis=0) * math.sqrt(recorded.dt)
    x[state] -= inward * move
    low, high = recorded.domain
    has_room = (
        (low < x[state]) & (x[state] < high) & np.isfinite(recorded.fields[1].by_rows(x, t)).all(axis=(0, 1))
    )
    if (has_room & (move > _CLEAR * rounding)).all():
        yield Fact("ends.clipped", paths=paths, name=name, edge=edge)
        return
    absorbs = _declared(recorded, int(inward < 0)) == "absorb"
    stay = (recorded.x[path, step + 2, state] == edge).all()
    if stay and not absorbs and (inward * f * recorded.dt > 2 * rounding).all():
        yield Fact("ends.stuck", paths=paths, name=name, edge=edge)
