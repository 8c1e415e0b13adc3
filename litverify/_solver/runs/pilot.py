"""A few paths run ahead of the rest, to learn where paths go and how many steps they will need.

The pilot has a seed and a size of its own. It chooses a run's steps only if the user has not, and no step's halves.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from litverify._base.errors import AssumptionError, LimitError
from litverify._base.inputs import Array, rounded
from litverify._solver.core.source import Track
from litverify._solver.core.stepper import TaylorSteps
from litverify._solver.core.stream import Stream
from litverify._solver.ends.feller import findings
from litverify._solver.equation.equation import Equation
from litverify._solver.halving.control import Settings
from litverify._solver.methods.adaptive import off_the_ends
from litverify._solver.methods.comparison import EM
from litverify._solver.methods.method import Method
from litverify._solver.methods.names import DEFAULT
from litverify._solver.methods.transformed import Transformed

PATHS = 64
"""Enough for the quantiles that are read from them, and one block of the kernel's."""
_STRETCH = 8
_STRETCHES = 16
_PARTS = 1024
"""It takes stretches of so many steps, at most so many of them, with about so many parts to a step. That bounds its
cost at a third of a second."""
_FEWEST_STEPS = 32
"""It shows where paths are at this many times, at least."""
_MOST_PLAIN_STEPS = 1 << 14
"""Of Euler's scheme, which runs in NumPy."""
_LEAST_ALLOWANCE = 2**17
"""Of halvings, for a path of a run: some milliseconds' worth."""


class Survey(NamedTuple):
    """What the pilot has found."""

    x: Array
    """Shaped (times, paths), from the start on."""
    halvings: Array
    """For each path, about how many steps it needs up to T, however long those of the grid are."""
    beside: bool = False
    """Whether any came near a reachable end, and so left its Brownian path."""
    hits: Any = np.zeros(2, int)
    """How many have `hits` at each end."""

    @property
    def most_halvings(self) -> float:
        """Those of all but the worst two paths."""
        return float(np.quantile(self.halvings, 0.97))

    def allowance(self, factor: float) -> float:
        """For the paths of a run: this many times what the pilot's have needed."""
        return max(_LEAST_ALLOWANCE, factor * self.most_halvings)


def sample(x0: Array, paths: int) -> Array:
    """Starts for this many paths, evenly from those of a run."""
    return np.take(x0, np.linspace(0, x0.size - 1, paths).round().astype(int))


def survey(equation: Equation, x0: Array, T: float) -> Survey:
    """By the default method or, for an equation with time to which that does not apply, by Euler's."""
    return _survey(equation, tuple(sample(x0, PATHS).tolist()), T)


@lru_cache(maxsize=32)
def _survey(equation: Equation, starts: tuple[float, ...], T: float) -> Survey:
    x0 = np.array(starts)
    if equation.analysis.noiseless:
        return Survey(x0[None], np.zeros(PATHS))
    if not equation.timed:
        _check_reach(equation, x0, T)
    elif not _default_applies(equation, T):
        return _by_euler(equation, x0, T)
    return _by_halving(equation, x0, T)


def _default_applies(equation: Equation, T: float) -> bool:
    """With time, it may refuse an end only as it builds its coefficients. Other methods still need a pilot."""
    try:
        return not DEFAULT.breaches(equation) and bool(DEFAULT.control(equation, PATHS, T))
    except LimitError:
        return False


def _stretch(number: int, start: float, h: float, parts: int = 1) -> Track:
    """Of `_STRETCH` steps of length h, each in this many parts."""
    steps = _STRETCH * parts
    return Track(Stream(_STRETCH * h, steps, PATHS, seed=number), steps, h / parts, range(PATHS), start=start)


def _step(longest: Array, t: float, T: float) -> float:
    """That of the next stretch from time t: about `_PARTS` times what most paths can take."""
    part = max(float(np.quantile(longest, 0.25)), T * 2.0**-50)
    steps = 2.0 ** math.ceil(math.log2(max(T / (_PARTS * part), _FEWEST_STEPS)))
    return min(T / steps, (T - t) / _STRETCH)


def _by_halving(equation: Equation, x0: Array, T: float) -> Survey:
    """If T is out of its reach, the rest is extrapolated from the last stretch."""
    control = replace(DEFAULT, settings=Settings(allowance=4 * _STRETCH * _PARTS)).control(equation, PATHS, T)
    stepper = TaylorSteps(control, off_the_ends(equation, x0, T), PATHS)
    ledger = control.ledger
    rows = [x0[None]]
    halvings = np.zeros(PATHS)
    t = 0.0
    for number in range(_STRETCHES):
        track = _stretch(number, t, _step(control.coefficients.longest(stepper.state), t, T))
        ledger.halvings[:] = ledger.unmet[:] = 0
        rows.append(stepper.values(stepper.advance(track, 0, next(track.tiles(stepper.words)))).x)
        length = _STRETCH * track.h
        latest = ledger.halvings + (ledger.unmet * length if equation.timed else 0)
        halvings += latest
        t += length
        if t >= T * (1 - 1e-9):
            break
    hits = stepper.outcome().hits
    reached = np.zeros((2, PATHS), bool) if hits is None else np.isfinite(hits)
    absorbed = sum((reached[end.side] for end in control.coefficients.ends if end.absorbs), np.zeros(PATHS))
    halvings += latest / length * (1 - absorbed) * min(max(T - t, 0), _lifetime(absorbed, t))
    return Survey(np.vstack(rows), halvings, bool(ledger.beside[0]), reached.sum(axis=1))


def _lifetime(absorbed: Array, t: float) -> float:
    """At most about how much longer a path lasts, if these were absorbed by time t: four times the mean."""
    return 4 * t * PATHS / float(absorbed.sum()) if absorbed.any() else math.inf


def _by_euler(equation: Equation, x0: Array, T: float) -> Survey:
    """On steps that are gentle for the forcing."""
    needed = max(2 * _FEWEST_STEPS, math.ceil(T / equation.forcing.gentle))
    steps = min(needed, _MOST_PLAIN_STEPS)
    track = Track(Stream(T, steps, PATHS, seed=0), steps, T / steps, range(PATHS))
    saved = np.unique(np.linspace(1, steps, 1009).astype(int))  # a prime, with which no season is in step
    x = np.vstack([x0, *(values.x.copy() for values in EM.start(equation, x0, PATHS, T).march(track, saved))])
    return Survey(np.where(equation.chart.contains(x), x, x0), np.full(PATHS, needed))


def states(method: Method, equation: Equation, x0: Array, T: float) -> Array:
    """Where a method's paths go, shaped (times, paths). Only their starts, if that cannot be told."""
    if isinstance(method, Transformed) and not equation.timed:  # it applies where the paper's scheme does
        method = method.like
    if method.proved and not equation.timed:
        return _by_fixed_steps(method, equation, tuple(sample(x0, PATHS).tolist()), T)
    if DEFAULT.breaches(equation) or survey(equation, x0, T).beside:
        return sample(x0, PATHS)[None]
    return survey(equation, x0, T).x


@lru_cache(maxsize=32)
def _by_fixed_steps(method: Method, equation: Equation, starts: tuple[float, ...], T: float) -> Array:
    """The paper's scheme is its own pilot, at order 2 at most, and on steps as short as its paths need."""
    x0 = np.array(starts)
    _check_reach(equation, x0, T)
    method = replace(method, order=min(method.order or 1, 2))
    stepper = method.start(equation, x0, PATHS, T)
    rows = [x0[None]]
    t = 0.0
    for number in range(_STRETCHES):
        needs = np.maximum(method.needs(equation, rows[-1][-1], T), 1 / T)
        h = _step(1 / needs, t, T)
        parts = min(math.ceil(h * float(np.quantile(needs, 0.75))), _PARTS)
        saved = parts * np.arange(1, _STRETCH + 1)
        rows += [values.x for values in stepper.march(_stretch(number, t, h, parts), saved)]
        t += _STRETCH * h
        if t >= T * (1 - 1e-9):
            break
    return np.vstack(rows)


def check_pathwise(equation: Equation, x0: Array, T: float, what: str) -> None:
    """Refuse work that sets paths beside exact ones, if they come near a reachable end."""
    if (
        not equation.analysis.noiseless
        and any(end.reachable for end in findings(equation.analysis))
        and survey(equation, x0, T).beside
    ):
        raise AssumptionError(
            f"Paths come near an end that is reachable, where only their law can be trusted, so {what}. "
            "Use a shorter time, or test the law with verify_law."
        )


def _check_reach(equation: Equation, x0: Array, T: float) -> None:
    """Tables of an oscillating f or g are slow to build, so refuse first if paths would outrun them."""
    for end, start in zip(equation.transform.furthest().tolist(), (x0.min(), x0.max()), strict=True):
        if math.isnan(end):
            continue
        # The mean time to get there, with a wall at the start, is ∫exp(−V(x))·∫2·exp(V)/g², where V = ∫2f/g².
        x, dx = np.linspace(start, end, 1 << 20, retstep=True)
        with np.errstate(all="ignore"):
            variance = equation.g(x) ** 2
            rises = 2 * equation.f(x) / variance * dx
            potential = np.cumsum(rises)
            within_cells = np.where(rises == 0, 1, -np.expm1(-rises) / rises)
            log_speed = np.logaddexp.accumulate(potential + np.log(2 * within_cells * abs(dx) / variance))
            time = float(np.exp(log_speed - potential).sum() * abs(dx))
        if time < 1.1 * T:
            raise LimitError(
                f"Paths would pass x = {end:.2g} at about t = {time:.2g}, and f or g oscillates too often on the "
                f"way to be tabulated. Use T={rounded(time / 16):g} or less, or method='em'."
            )
