"""A solver with its own loop, as its checks are handed it."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from litverify._base.errors import AssumptionError
from litverify._base.inputs import Array
from litverify._systems.system import AnyEquation
from litverify._verifier.convergence.time_scale import pace, paces
from litverify._verifier.findings import Fact
from litverify._verifier.replay.reading import Draw
from litverify._verifier.replay.solver_calls import Solver, deviation
from litverify._verifier.terms.points import State
from litverify._verifier.terms.subject import InitialValueProblem
from litverify._verifier.verdicts.settings import Setting
from litverify._verifier.verdicts.spine import Case

Noise = Callable[[Draw], Array]
"""Gives the ΔB/√h of a run."""
_FIRST_STEP = 0.002
"""Of the first runs, as a share of the time scale."""
LONGEST = 2.0**-5
"""No step is a larger share of it, as the bias of a right scheme would then hide too much."""
_CLEAR = 32
"""Where it can, a step moves by this many units of the code's rounding. That is then 1% of its noise."""
_NO_SCALE = 1e100
"""A rate above this is that of a start on a singularity, and says nothing of the paths."""


@dataclass(frozen=True)
class Inquiry(Case):
    """`equation` and `x0` are those of the setting's first problem."""

    solver: Solver
    setting: Setting
    seed: int
    call: dict[str, Any] | None = None
    """One that the caller says it must get right."""

    @property
    def equation(self) -> AnyEquation:
        return self.setting.problems[0].equation

    @property
    def x0(self) -> Any:
        """A float, or for a system a tuple."""
        return self.setting.problems[0].x0

    @property
    def start(self) -> tuple[AnyEquation, State, float]:
        """The equation, the start and the step of short runs."""
        return self.equation, self.x0, self.step(self.setting.problems[0], _FIRST_STEP)

    def step(self, problem: InitialValueProblem, share: float) -> float:
        """A power of two near this share of the time scale, or longer if the code's rounding would hide it."""
        scale = 1 / time_scale(problem).rate
        h = 2.0 ** math.floor(math.log2(share * scale))
        while 2 * h <= LONGEST * scale and deviation(*problem[:2], h).max() < _CLEAR * self.can.unit:
            h *= 2
        return h


class ForPaths(NamedTuple):
    """Asks that the solver be judged by its paths. If they cannot show what is claimed, `claim` stays open."""

    claim: Fact = Fact("drawn.read")
    advice: Fact | None = None
    noise: Noise | None = None
    """Its increments, if they are known."""
    in_law: bool = False
    """Whether it takes one step for each dt, so that noise which looks normal is some Brownian motion's."""
    weak_alone: bool = False
    """Whether its strong order has been judged already."""


class Scale(NamedTuple):
    rate: float
    """One over the time scale."""
    has_reference: bool
    """Paths have none if they reach an end or blow up. The scale is then that at x0."""


@lru_cache(maxsize=8)
def time_scale(problem: InitialValueProblem) -> Scale:
    equation, x0, T = problem
    try:
        return Scale(max(pace(equation, np.array([x0]), T), 1 / T), True)
    except AssumptionError:
        with suppress(AssumptionError):
            if (rate := float(paces(equation, np.array([x0]))[0])) < _NO_SCALE:
                return Scale(max(rate, 1 / T), False)
        return Scale(1 / T, False)
