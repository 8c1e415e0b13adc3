"""A few paths run ahead of the rest, to learn where paths go and how short their steps must be.

The pilot has a seed and a size of its own, so nothing that follows from it depends on those of the run.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from litverify._base.errors import AssumptionError, InputError, LimitError, warn
from litverify._base.inputs import Array, rounded
from litverify._solver.core.source import Track
from litverify._solver.core.stream import Stream
from litverify._solver.ends.feller import findings
from litverify._solver.equation.equation import Equation
from litverify._solver.halving.kernel import COST
from litverify._solver.methods.adaptive import HalvingSteps
from litverify._solver.methods.comparison import EM
from litverify._solver.methods.forced import ForcedSteps, forcing_step
from litverify._solver.methods.method import Method
from litverify._solver.methods.names import DEFAULT, suited

PATHS = 64
_STRETCH, _STRETCHES, _PARTS = 8, 16, 1024
"""It takes stretches of this many steps, at most this many of them, with about this many parts to a step."""
MAX_SECONDS = 600
"""The processor time from which a run says how long it will take."""


class Survey(NamedTuple):
    x: Array
    """Shaped (times, paths), from the start on."""
    halvings: Array
    """For each path, about how many steps it needs up to T, however long those of the grid are."""
    beside: bool = False
    """Whether any came near a reachable end, and so left its Brownian path."""
    hits: Any = np.zeros(2, int)
    """How many have `hits` at each end."""
    longest: float = math.inf
    """The longest step that suits coefficients which depend on time."""


def sample(x0: Array, paths: int) -> Array:
    """Starts for this many paths, evenly from those of a run."""
    return np.take(x0, np.linspace(0, x0.size - 1, paths).round().astype(int))


def survey(equation: Equation, x0: Array, T: float) -> Survey:
    """By the default method, which must apply. If T is out of its reach, the rest is extrapolated."""
    return _survey(equation, tuple(sample(x0, PATHS).tolist()), T)


@lru_cache(maxsize=32)
def _survey(equation: Equation, starts: tuple[float, ...], T: float) -> Survey:
    x0 = np.array(starts)
    if equation.analysis.noiseless:
        return Survey(x0[None], np.zeros(PATHS))
    if equation.timed:
        return _forced_survey(equation, x0, T)
    _check_reach(equation, x0, T)
    stepper = HalvingSteps(equation, replace(DEFAULT, allowance=4 * _STRETCH * _PARTS), x0, PATHS, T)
    rows, halvings, t = [x0[None]], np.zeros(PATHS), 0.0
    for stretch in range(_STRETCHES):
        longest = max(float(np.quantile(stepper.longest(), 0.25)), T * 2.0**-50)
        h = min(T / 2.0 ** max(5, math.ceil(math.log2(T / (_PARTS * longest)))), (T - t) / _STRETCH)
        track = Track(Stream(_STRETCH * h, _STRETCH, PATHS, seed=stretch), _STRETCH, h, range(PATHS))
        stepper.spent[:] = 0
        rows.append(stepper.values(stepper.advance(track, 0, next(track.tiles(stepper.words)))).x)
        spent = stepper.spent.copy()
        halvings, t = halvings + spent, t + _STRETCH * h
        if t >= T * (1 - 1e-9):
            break
    hits = np.zeros((2, PATHS), bool) if stepper.hits is None else np.isfinite(stepper.hits)
    absorbed = sum((hits[end.side] for end in stepper.ends if end.absorbs), np.zeros(PATHS))
    halvings += spent * (1 - absorbed) * min(max(T - t, 0), _lifetime(absorbed, t)) / (_STRETCH * h)
    return Survey(np.vstack(rows), halvings, bool(stepper.beside[0]), hits.sum(axis=1))


def _forced_survey(equation: Equation, x0: Array, T: float) -> Survey:
    """All the way, on steps that are gentle for the forcing. Where there is no transform, by Euler's scheme."""
    steps, method = max(64, math.ceil(T / equation.forcing.gentle)), suited(DEFAULT, equation)
    check_cost(np.full(1, 200.0 * steps), 1, 1)
    track, saved = (
        Track(Stream(T, steps, PATHS, seed=0), steps, T / steps, range(PATHS)),
        np.arange(1, steps + 1),
    )
    stepper = (EM if method.breaches(equation) else method.allowing(2**17)).start(equation, x0, PATHS, T)
    saved = np.unique(saved[np.linspace(0, steps - 1, 1009).astype(int)])
    lots = [(values.x.copy(), values.y) for values in stepper.march(track, saved)]
    x = np.vstack([x0, *(lot[0] for lot in lots)])
    if not isinstance(stepper, ForcedSteps):
        return Survey(np.where(equation.chart.contains(x), x, x0), np.full(PATHS, steps), longest=T / steps)
    longest = forcing_step(
        stepper, equation.span[0] + track.h * saved, np.vstack([y for _, y in lots if y is not None])
    )
    hits = np.zeros(2, int) if stepper.hits is None else np.isfinite(stepper.hits).sum(axis=1)
    return Survey(x, stepper.spent + T / longest, bool(stepper.beside[0]), hits, longest)


def check_forcing(method: Method, equation: Equation, x0: Array, T: float, steps: int) -> None:
    """Warn if steps that will not be cut are too long for coefficients that depend on time."""
    needed = T / min(survey(equation, x0, T).longest, equation.forcing.gentle)
    if steps * 2 < needed and not equation.analysis.noiseless:
        message = (
            f"{method.name}: {steps:,} steps are too long for the way in which f and g change with time. Use "
            f"steps={int(rounded(needed))}, or the default method with a seed."
        )
        warn(message)


def _lifetime(absorbed: Array, t: float) -> float:
    """About how much longer a path lasts, if these were absorbed by time t."""
    return 4 * t * PATHS / float(absorbed.sum()) if absorbed.any() else math.inf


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
        # The mean time to get there, from Feller's scale and speed densities, with a wall at the start.
        x, dx = np.linspace(start, end, 1 << 20, retstep=True)
        with np.errstate(all="ignore"):
            variance = equation.g(x) ** 2
            pull = 2 * equation.f(x) / variance * dx
            potential, within = np.cumsum(pull), np.where(pull == 0, 1, -np.expm1(-pull) / pull)
            speed = np.logaddexp.accumulate(potential + np.log(2 * within * abs(dx) / variance))
            time = float(np.exp(speed - potential).sum() * abs(dx))
        if time < 1.1 * T:
            raise LimitError(
                f"Paths would pass x = {end:.2g} at about t = {time:.2g}, and f or g oscillates too often on the "
                f"way to be tabulated. Use T={rounded(time / 16):g} or less, or method='em'."
            )


def steps_needed(method: Method, equation: Equation, x0: Array, T: float) -> int:
    """The equal steps with which a method that halves none gets the law right."""
    x = sample(x0, PATHS)[None]
    if not suited(DEFAULT, equation).breaches(equation) and not survey(equation, x0, T).beside:
        x = survey(equation, x0, T).x
        x = x[1:] if method.stable and len(x) > 1 else x
    needs = method.needs(equation, x.ravel(), T).reshape(x.shape)
    margin = 2 if (method.order or 0) > 1 else 1  # for what lies round the states, which `needs` does not see
    return math.ceil(min(margin * T * float(np.quantile(needs, 0.8, axis=1).max()), 1e15))


def default_steps(method: Method, equation: Equation, x0: Array, T: float) -> int:
    """At least 200. A method that halves its steps needs more only to show what happens, so up to 1,000."""
    if method.halves:
        return int(rounded(min(max(float(np.median(survey(equation, x0, T).halvings)), 200), 1000)))
    if not method.built_in:  # as Euler's scheme, for all that is known
        method = EM
    needed = max(steps_needed(method, equation, x0, T), 2 * T * method.stiffness(equation), 200)
    needed = max(needed, float(np.median(survey(equation, x0, T).halvings))) if equation.timed else needed
    return int(rounded(needed))


def check_length(method: Method, equation: Equation, x0: Array, T: float, steps: int, advice: str) -> None:
    """Warn if steps that will not be halved are too long for the equation."""
    if not method.built_in or equation.analysis.noiseless:
        return
    try:
        needed = steps_needed(method, equation, x0, T)
    except InputError:  # the pilot's limits are not those of the run
        return
    if steps * (4 if (method.order or 0) > 1 else 8) < needed:
        message = (
            f"{method.name}: {steps:,} steps are too long for this equation, so the paths and their law may be "
            f"far off. Use steps={int(rounded(needed))}{advice}."
        )
        warn(message)


def check_cost(halvings: Array, steps: int, paths: int) -> None:
    """Say at once if a run will take very long, and refuse if its steps do not show that."""
    work = float(halvings.clip(0, np.quantile(halvings, 0.97)).mean())
    seconds = (work * COST + steps * COST / 4) * max(paths, 8) * 1e-9
    if seconds > MAX_SECONDS and work > 16 * steps:
        enough = int(rounded(work / 8))
        raise LimitError(
            f"This equation needs about {work:.1g} steps a path: {_duration(seconds)} for {paths:,} paths. Use a "
            f"shorter time or fewer paths or, to pay the cost, steps={enough} with save_every={enough // steps or 1}."
        )
    if seconds > MAX_SECONDS:
        warn(f"This run will take {_duration(seconds)}.")


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"about {seconds:.2g} processor-seconds"
    return f"about {seconds / 60:,.0f} processor-minutes"
