"""What the search draws: arguments of `verify` or `verify_solver`, as far as the caller lets them vary."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from hypothesis import strategies as st

from litverify._base.errors import InputError
from litverify._base.inputs import nearest, real, shown
from litverify._solver.equation.sde import SDE
from litverify._systems.system import System
from litverify._systems.vector import Kind, VectorEquation
from litverify._verifier.convergence.time_scale import visited
from litverify._verifier.terms.subject import InitialValueProblem
from litverify._verifier.verdicts import built_in
from litverify._verifier.verdicts.inquiry import Inquiry, time_scale
from litverify._verifier.verdicts.ordinary_calls import Typed, inexact, kinds_for
from litverify.strategies import _problems
from litverify.strategies._problems import Frame, Problem, frames, problems
from litverify.strategies._starts import grids, starts

FRAME = ("scale", "origin", "drift", "noise")
SHAPE = ("equation", "domain", *FRAME, "time")
KINDS = (*SHAPE, "start", "grid")
_PLAIN = {"domain": "line", "scale": 1, "origin": 0, "drift": 1, "noise": 1, "time": None}
"""The value of a kind that is switched off."""
_LONGEST = 0.02
"""A grid's longest step, as a share of the time scale. A step that is half as long as it should be then shows."""
_FIRST_TIMES = (1, -1, 10, 0.5, -100, 2020)
_SYSTEM_STATES = (0.4, 1, -1, 0, 2, 10, -10)


class Case(NamedTuple):
    """Some arguments of a verdict, and the kinds of variation in them."""

    arguments: dict[str, Any]
    kinds: tuple[str, ...]


class Variation:
    """The caller's `vary`."""

    def __init__(self, vary: Any) -> None:
        if not isinstance(vary, Mapping):
            raise InputError(
                f"vary={shown(vary)} must be a dict, such as {{'scale': [1, 1000], 'grid': False}}."
            )
        self.given = {kind: _checked(kind, value) for kind, value in vary.items() if value is not True}
        self.off = [kind for kind, value in self.given.items() if value is False]

    def plain(self) -> "Variation":
        """With x, f and g in their first units alone."""
        own = {kind: self.given.get(kind, False) for kind in FRAME}
        firsts = {kind: value[:1] if isinstance(value, list) else value for kind, value in own.items()}
        return Variation(self.given | firsts)

    def _choices(self, kinds: tuple[str, ...]) -> dict[str, Any]:
        return {
            kind: [_PLAIN[kind]] if kind in self.off else self.given[kind]
            for kind in kinds
            if kind in self.given
        }

    def _strategy(self, kind: str) -> st.SearchStrategy[Any] | None:
        own = None if kind in self.off else self.given.get(kind)
        return st.sampled_from(own) if isinstance(own, list) else own

    def equations(self, noise: Kind | None, systems: bool, takes_time: bool) -> st.SearchStrategy[Case]:
        """Each with a start."""
        if (own := self._strategy("equation")) is not None:
            return own.flatmap(self._with_start)
        if systems:
            states = [_SYSTEM_STATES[0]] if "start" in self.off else _SYSTEM_STATES
            pairs = st.tuples(st.sampled_from(states), st.sampled_from(states))
            return st.builds(_system, st.just(noise), pairs, frames(**self._choices(FRAME)))
        start = [0.5] if "start" in self.off else self.given.get("start")
        choices: dict[str, Any] = ({} if takes_time else {"time": [None]}) | self._choices(SHAPE[1:])
        return problems(**choices, start=start, additive=noise == "additive").map(_scalar)

    def _with_start(self, sde: Any) -> st.SearchStrategy[Case]:
        if isinstance(sde, Problem):
            return st.just(_scalar(sde))
        if isinstance(sde, tuple) and len(sde) == 2 and isinstance(sde[0], SDE | System):
            return st.just(Case({"sde": sde[0], "x0": sde[1]}, ("own",)))
        if not isinstance(sde, SDE):
            raise InputError(
                f"An equation of the search is {shown(sde)}. It must be an SDE, or a pair (sde, x0)."
            )
        if "start" in self.off:
            return st.just(Case({"sde": sde}, ("own",)))
        own = self._strategy("start")
        return (starts(sde) if own is None else own).map(lambda x0: Case({"sde": sde, "x0": x0}, ("own",)))

    def starts(self, problem: InitialValueProblem, fixed: dict[str, Any]) -> st.SearchStrategy[Case]:
        """On one equation. A system has no domain, so its starts are states that its paths visit."""
        equation, x0, length = problem
        drawn = self._strategy("start")
        if drawn is None and isinstance(equation, VectorEquation):
            states = visited(equation, np.array([x0]), length)
            drawn = st.sampled_from([tuple(float(f"{x:.3g}") for x in state) for state in states])
        elif drawn is None and not isinstance(equation, VectorEquation):
            drawn = starts(equation.sde)
        assert drawn is not None
        return drawn.map(lambda x0: Case(fixed | {"x0": x0}, ("start",)))

    def calls(self, inquiry: Inquiry, known: list[Typed]) -> st.SearchStrategy[Case]:
        """Those that a solver's parameters invite. The `known` ones are wrong already, and help it to begin."""
        drawn = self._strategy("grid")
        if drawn is None:
            first, kinds = inquiry.solver.first, kinds_for(inquiry.solver)
            longest = _LONGEST / time_scale(inquiry.setting.problems[0]).rate
            ways = [
                grids(longest).map(lambda call: _from(first, call)),
                st.sampled_from([_from(first, call) for call in inexact(math.floor(math.log10(longest)))]),
                st.sampled_from([{"t0": t0} for t0 in _FIRST_TIMES]),
                *map(st.just, known),
            ]
            drawn = st.one_of(ways).map(lambda call: call if set(call) in kinds else None)
        return drawn.map(lambda call: Case({"call": call}, ("grid",)))


def _from(first: float, call: Typed) -> Typed:
    """A grid from 0, moved to the solver's first time."""
    if "t" in call:
        return {"t": [first + t for t in call["t"]]}
    return {"T": first + call["T"], "dt": call["dt"]}


def _checked(kind: Any, value: Any) -> Any:
    if kind not in KINDS:
        raise InputError(
            f"vary has {shown(kind)}, which is none of {', '.join(KINDS)}.{nearest(str(kind), KINDS)}"
        )
    if value is False or isinstance(value, st.SearchStrategy):
        return value
    if not isinstance(value, list | tuple | np.ndarray) or not len(value):
        raise InputError(
            f"In vary, {kind}={shown(value)} must be False, a list of values, or a Hypothesis strategy."
        )
    for each in value:
        if kind == "domain" and each not in _problems.DOMAINS:
            raise InputError(f"In vary, the domain {shown(each)} is none of {', '.join(_problems.DOMAINS)}.")
        if kind in ("scale", "drift", "noise") and real(kind, each) == 0:
            raise InputError(f"In vary, {kind} is a factor, so it must not be 0.")
        if kind == "origin" or (kind == "time" and each is not None):
            real(kind, each)
    return [each.item() if isinstance(each, np.generic) else each for each in value]


def _kinds(frame: Frame) -> tuple[str, ...]:
    changed = {
        "scale": abs(frame.scale) != 1,
        "origin": frame.origin != 0,
        "drift": frame.drift != 1,
        "noise": abs(frame.noise) != 1,
        "negative": frame.noise * frame.scale < 0,
    }
    return tuple(kind for kind, differs in changed.items() if differs)


def _scalar(problem: Problem) -> Case:
    timed = () if problem.first_time is None else ("time",)
    return Case({"sde": problem.sde, **problem.run}, (problem.domain, *_kinds(problem.frame), *timed))


def _system(noise: Kind, start: tuple[float, float], frame: Frame) -> Case:
    """The built-in system of that kind, in other units."""
    names = {"x": "x", "y": "y"}
    f = [frame.carried(text, frame.drift, names) for text in built_in.DRIFT]
    g = [[frame.carried(text, frame.noise, names) for text in row] for row in built_in.NOISES[noise]]
    arguments = {"sde": System(f, g, state=list(names)), "x0": tuple(map(frame.x, start)), "T": frame.length}
    return Case(arguments, ("system", *_kinds(frame)))
