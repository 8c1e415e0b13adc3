"""A run's number of steps: the default, and a word in advance if they are too long or would cost too much."""

import math

import numpy as np

from litverify._base.errors import InputError, LimitError, warn
from litverify._base.inputs import Array, rounded
from litverify._solver.equation.equation import Equation
from litverify._solver.halving.kernel import COST
from litverify._solver.methods.comparison import EM
from litverify._solver.methods.method import Method
from litverify._solver.runs import pilot

MAX_SECONDS = 600
"""The processor time from which a run says how long it will take."""
_FEWEST, _MOST_SHOWN = 200, 1000
"""A default has enough steps for a plot. A method that halves its steps needs more only to show what happens."""


def steps_needed(method: Method, equation: Equation, x0: Array, T: float) -> int:
    """The equal steps with which a method that halves none gets the law right: for most paths, at every time."""
    x = pilot.states(method, equation, x0, T)
    if method.stable and len(x) > 1:
        x = x[1:]
    needs = method.needs(equation, x.ravel(), T).reshape(x.shape)
    margin = 2 if (method.order or 0) > 1 else 1  # for what lies round the states, which `needs` does not see
    return math.ceil(min(margin * T * float(np.quantile(needs, 0.8, axis=1).max()), 1e15))


def _steps_for_forcing(method: Method, equation: Equation, x0: Array, T: float) -> float:
    """The equal steps that follow the changes with time. Zero if there are none."""
    if not equation.timed:
        return 0.0
    forcing = equation.forcing
    longest = forcing.gentle
    if not method.transformed:  # it reads f and g at the grid's times alone, and could pass over a pulse
        longest = min(longest, np.diff(forcing.breaks).min(initial=math.inf))
    return max(T / longest, float(np.median(pilot.survey(equation, x0, T).halvings)))


def default_steps(method: Method, equation: Equation, x0: Array, T: float) -> int:
    """When the user gives none."""
    if method.halves:
        halvings = float(np.median(pilot.survey(equation, x0, T).halvings))
        return int(rounded(min(max(halvings, _FEWEST), _MOST_SHOWN)))
    if not (method.built_in or method.transformed):  # as Euler's scheme, for all that is known
        method = EM
    for_stability = 2 * T * method.stiffness(equation)
    for_forcing = _steps_for_forcing(method, equation, x0, T)
    return int(rounded(max(steps_needed(method, equation, x0, T), for_stability, for_forcing, _FEWEST)))


def check_length(method: Method, equation: Equation, x0: Array, T: float, steps: int, advice: str) -> None:
    """Warn if steps that will not be halved are several times too long for the equation."""
    if not method.built_in or equation.analysis.noiseless:
        return
    try:
        needed = steps_needed(method, equation, x0, T)
        for_forcing = _steps_for_forcing(method, equation, x0, T)
    except InputError:  # the pilot's limits are not those of the run
        return
    enough = int(rounded(max(needed, for_forcing, 1)))
    if steps * 2 < for_forcing:
        warn(
            f"{method.name}: {steps:,} steps are too long for the way in which f and g change with time. Use "
            f"steps={enough}{advice}."
        )
    elif steps * (4 if (method.order or 0) > 1 else 8) < needed:
        warn(
            f"{method.name}: {steps:,} steps are too long for this equation, so the paths and their law may be "
            f"far off. Use steps={enough}{advice}."
        )


def check_cost(halvings: Array, steps: int, paths: int) -> None:
    """Say at once if a run will take very long, and refuse if its steps do not show that."""
    work = float(halvings.clip(0, np.quantile(halvings, 0.97)).mean())
    # A step that is not halved costs about a quarter of a part, and fewer than 8 paths fill no vector.
    seconds = (work + steps / 4) * COST * max(paths, 8) * 1e-9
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
