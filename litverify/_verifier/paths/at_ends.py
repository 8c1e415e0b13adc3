"""What no right scheme does: ignore an end or its declared fate, leap from it, or make a wall of its own.

Beside an end, right schemes differ in their moments, so those are not tested. These checks count steps instead.
"""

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
from litverify._verifier.paths.whole_paths import JUMP

_LEVEL = FALSE_ALARM / 100
"""Of each count here. There are under ten, so they add little to the false alarms of the moments."""
_PAST_A_WALL = 8
"""In deviations of a step. A path that is stopped once it is past a wall lies less far beyond it."""
_VANISHES = 1e-4
"""An end is no wall if g is below this share of its usual size. √x at a rounded zero gives 1e-8, or 1e-5 far out."""
_CLEAR = 10
"""Values tie by rounding unless a step is this many times that."""
_CLOSE = 0.4
"""In deviations of a step: both the distance to a wall and the drift's move, for a step that the noise decides."""
_EITHER_WAY = 1 / 6
"""Such a step goes past the wall, or leaves it, with at least this chance.

Normal noise goes twice `_CLOSE` with the chance 0.21, and the noise of three values with 1/6.
"""
_LEAPS = {JUMP: 0.0, 8: 1e-7, 4: 2e-4}
"""Lengths in deviations, with the chance that a right step goes further. A normal's are 0, 1e-15 and 6e-5.

The longest shows one wild step, and the shortest a reflection that is often a few times too large.
"""
_HEAVIER = 3
"""Noise need not be normal. So steps at an end may also go that far this many times as often as the others do."""
_NEARLY_ALL = 0.9
"""The share of the leaps that a cause must account for. A few long steps come by chance."""
_Mask = NDArray[np.bool_]


def faults_at_ends(recorded: Recorded, noisy: Iterable[int], beside: _Mask, z: Array) -> Iterator[Fact]:
    """`noisy` are the states that have noise. `beside` marks the steps near an end, and z has the others' residuals."""
    for side, end in enumerate(recorded.domain):
        if math.isfinite(end):
            yield from _at_end(recorded, side, beside, np.abs(z[z != 0]))
    for state in noisy:
        x = recorded.x[..., state]
        yield from _at_edge(recorded, state, float(np.nanmin(x)), 1)
        yield from _at_edge(recorded, state, float(np.nanmax(x)), -1)


def _declared(recorded: Recorded, side: int) -> str | None:
    return recorded.equation.declared[side] if isinstance(recorded.equation, Equation) else None


def _sizes(recorded: Recorded, x: Array, t: Array, h: Array) -> tuple[Array, Array]:
    """|f|h and |g|√h. Outside the domain they are those of the mirror image, the most that a scheme makes of them."""
    inside = 2 * x.clip(*recorded.domain) - x
    f, g = (np.abs(own).ravel() for own in recorded.at(inside[None], t))
    return f * h, g * np.sqrt(h)


def _at_end(recorded: Recorded, side: int, beside: _Mask, others: Array) -> Iterator[Fact]:
    end = recorded.domain[side]
    h = np.diff(recorded.t)
    push, move = _sizes(recorded, np.full(h.size, end), recorded.t[:-1], h)
    # Where g vanishes, right schemes may never stop or never leave, and may stray outside.
    usual = _sizes(recorded, recorded.middle, recorded.t[:1], h[:1])[1]
    is_wall = bool(move.max() > _VANISHES * np.nan_to_num(usual[0]))
    beyond = (2 * side - 1) * (recorded.x[..., 0] - end)
    depth = np.fmax.reduce(beyond, axis=None)
    rounding = recorded.roundings[0].reach(np.array(abs(end)))
    if is_wall and depth > _PAST_A_WALL * move.max() + rounding:
        yield Fact("ends.ignored", end=end, depth=depth)
        return
    # A log step may leap from a wall only if the drift there is infinite, as in a Bessel process.
    yield from _leaps(recorded, side, beside, others, in_logs=not (is_wall and np.isfinite(push).all()))
    close = (beyond[:, :-1] > -_CLOSE * move) & (push < _CLOSE * move) & (move > _CLEAR * rounding)
    if is_wall and _declared(recorded, side) == "absorb":
        yield from _never_absorbed(beyond, close, end)
    elif is_wall and _declared(recorded, side) == "reflect":
        yield from _never_reflected(beyond, close, end)


def _leaps(recorded: Recorded, side: int, beside: _Mask, others: Array, in_logs: bool) -> Iterator[Fact]:
    """Steps from beside an end that go further than the drift and the noise along their way could take them."""
    end, other_end = recorded.domain[side], recorded.domain[1 - side]
    x = recorded.x[..., 0]
    nearer = np.abs(x - end) <= np.abs(x - other_end)
    path, step = np.nonzero(beside & nearer[:, :-1] & np.isfinite(x[:, 1:]) & (np.diff(x) != 0))
    start, landing = x[path, step], x[path, step + 1]
    t, h = recorded.t[step], np.diff(recorded.t)[step]
    # From a zero of g, a step's noise is that of the places that it passes.
    along = [_sizes(recorded, start + s * (landing - start), t + s * h, h) for s in (0, 0.5, 1)]
    most_push, most_move = np.fmax.reduce(along)
    rounding = recorded.roundings[0].reach(np.maximum(np.abs(start), np.abs(landing)))
    # Rounding may also have moved the start to where g is smaller.
    most_move = np.fmax(most_move, _sizes(recorded, start + (1 - 2 * side) * rounding, t, h)[1])
    distance = np.maximum((1 - 2 * side) * (start - end), 0)
    push, move = np.divide(along[0], distance)
    for limit, chance in _LEAPS.items():
        reach = limit * most_move + 2 * (most_push + rounding)
        far = np.abs(landing - start) > reach
        expected = path.size * (chance + _HEAVIER * np.count_nonzero(others > limit) / max(others.size, 1))
        if in_logs:  # a step in the logarithm of the distance has a long tail of its own
            expected += np.nansum(special.ndtr((push - move**2 / 2 - np.log1p(reach / distance)) / move))
        count = np.count_nonzero(far)
        if count and special.pdtrc(count - 1, expected) < _LEVEL:
            k = far.argmax()
            first = Fact("ends.first_leap", step=recorded.place(path[k], step[k]), landing=landing[k])
            yield Fact("ends.leaps", count=count, steps=path.size, end=end, limit=limit, first=first)
            yield from _where_to(x[path[far]], step[far], end, other_end)
            return


def _where_to(x: Array, step: NDArray[np.intp], end: float, other_end: float) -> Iterator[Fact]:
    """The slip that sends leaps where these go, if any. Each row of x is a path that leaps in that step."""
    landing = x[np.arange(len(x)), step + 1]
    if np.mean(landing == x[:, 0]) >= _NEARLY_ALL:
        yield Fact("ends.restarts")
    elif np.mean(np.abs(landing - other_end) < np.abs(landing - end) / 2) >= _NEARLY_ALL:
        stays = (landing == x[:, -1]) & (step + 2 < x.shape[1])
        if stays.mean() > 1 / 2:
            yield Fact("ends.stops_opposite", other=other_end)
        else:
            yield Fact("ends.wraps", other=other_end)


def _never_absorbed(beyond: Array, close: NDArray[np.bool_], end: float) -> Iterator[Fact]:
    """Each close step is a trial that stops its path. A path may stop on the end, past it, short of it or as NaN."""
    moves = np.abs(np.diff(beyond)) > 0
    going = int(np.count_nonzero(close[:, :-1] & moves[:, :-1] & moves[:, 1:]))
    stopped = int(np.count_nonzero(close.any(axis=1) & ~moves[:, -1]))
    if going and special.bdtr(stopped, stopped + going, _EITHER_WAY) < _LEVEL:
        yield Fact("ends.never_absorbed", end=end, going=going, stopped=stopped)


def _never_reflected(beyond: Array, close: NDArray[np.bool_], end: float) -> Iterator[Fact]:
    """Each close step is a trial that moves its path. Rounding aside, only a scheme that clips ever stays."""
    stays = close & (np.diff(beyond) == 0)
    left = int(np.count_nonzero(close & (np.abs(np.diff(beyond)) > 0)))
    stayed = int(np.count_nonzero(stays))
    if stayed and special.bdtr(left, left + stayed, _EITHER_WAY) < _LEVEL:
        yield Fact("ends.never_reflected", end=end, steps=stayed, paths=np.count_nonzero(stays[:, -1]))


def _at_edge(recorded: Recorded, state: int, edge: float, inward: int) -> Iterator[Fact]:
    """On the steps from a state's least or greatest value, if many paths come to it."""
    path, step = np.nonzero(recorded.x[:, 1:-1, state] == edge)
    if path.size < FEWEST:
        return
    x = recorded.x[path, step + 1].T
    t = recorded.t[step + 1]
    f, g = (own[state] for own in recorded.at(x, t))
    rounding = recorded.roundings[state].reach(np.array(edge))
    paths, name = np.unique(path).size, recorded.names[state]

    # A floor within a step of an end stands for that end. One with room beyond it does not.
    move = np.linalg.norm(g, axis=0) * math.sqrt(recorded.dt)
    x[state] -= inward * move
    low, high = recorded.domain
    has_noise = np.isfinite(recorded.at(x, t)[1]).all(axis=(0, 1))
    has_room = (low < x[state]) & (x[state] < high) & has_noise
    if (has_room & (move > _CLEAR * rounding)).all():
        yield Fact("ends.clipped", paths=paths, name=name, edge=edge)
        return
    absorbs = _declared(recorded, int(inward < 0)) == "absorb"
    stay = (recorded.x[path, step + 2, state] == edge).all()
    if stay and not absorbs and (inward * f * recorded.dt > 2 * rounding).all():
        yield Fact("ends.stuck", paths=paths, name=name, edge=edge)
