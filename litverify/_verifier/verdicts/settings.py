"""Which equations some code is tried on: the caller's, or the built-in ones that suit it."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from litverify._base.errors import AssumptionError, InputError, LimitError
from litverify._base.inputs import Array, nearest, real, shown
from litverify._model_file import Model
from litverify._report.contents import Verdict, combined
from litverify._solver.runs.problem import check_start
from litverify._systems.system import AnyEquation, any_equation
from litverify._systems.vector import NARROWER, Kind, VectorEquation
from litverify._verifier.convergence.times import last_time
from litverify._verifier.findings import Fact, Finding, Findings, Note, Untested
from litverify._verifier.terms.subject import InitialValueProblem
from litverify._verifier.verdicts import built_in
from litverify._verifier.verdicts.claim import Claim
from litverify._verifier.verdicts.trial import Trial, Tried, tried

Rehearsal = Callable[[InitialValueProblem], Array]
"""Runs the code for a few steps on fixed noise, and gives the states."""
TrialMaker = Callable[[InitialValueProblem], Trial]
_TIME = Fact("setting.time")
_SHAPES = {(2, 3): Fact("setting.more_noises"), (3, 2): Fact("setting.more_states")}
"""A loop over the states where the noises are meant is wrong in silence on the first, and the reverse on the second."""
_SQUARE = {(3, 3): Fact("setting.larger")}
"""For diagonal noise, and for code that takes neither of the others."""


class Kinds(NamedTuple):
    """The verdict for each kind of noise that was tried."""

    verdicts: dict[Kind, Verdict]


@dataclass(frozen=True)
class Setting:
    """`noise` is the kind that is claimed, if one is. `scope` is what these equations leave untested."""

    problems: list[InitialValueProblem]
    noise: Kind | None
    given: bool
    rehearse: Rehearsal
    scope: Untested

    @classmethod
    def of(
        cls, sde: Any, x0: Any, t0: float, T: Any, noise: Any, claim: Claim, rehearse: Rehearsal
    ) -> "Setting":
        last = last_time(t0, T, 1.0)
        T = None if T is None else last
        noise = _check_kind(noise)
        if sde is not None:
            found = cls._given(any_equation(sde).over(t0, last), x0, last - t0, noise, rehearse)
        elif x0 is not None:
            raise InputError(f"x0={shown(x0)} needs an equation: give sde too.")
        elif _is_for_systems(rehearse, t0, noise):
            noise = noise or "general"
            found = cls(
                [_posed(built_in.system(noise), t0, T)], noise, False, rehearse, Untested("setting.systems")
            )
        elif noise == "additive":
            problems = [_posed(model, t0, T) for model in built_in.additive()]
            found = cls(problems, noise, False, rehearse, Untested("setting.additive"))
        else:
            problems = [_posed(model, t0, T) for model in built_in.BUILT_IN]
            found = cls(problems, None, False, rehearse, Untested("setting.equations"))
        if found.system:
            claim.for_systems()
        return found

    @classmethod
    def _given(
        cls, equation: AnyEquation, x0: Any, length: float, noise: Kind | None, rehearse: Rehearsal
    ) -> "Setting":
        if noise:
            raise InputError(
                f"noise={noise!r} chooses among the built-in systems: leave it out, or leave out sde."
            )
        if isinstance(equation, VectorEquation):
            kind = equation.kind
            scope = (
                Untested("setting.other_systems")
                if kind == "general"
                else Untested("setting.other_noise", kind=kind)
            )
            return cls(
                [InitialValueProblem(equation, equation.start(x0), length)], kind, True, rehearse, scope
            )
        start = float(equation.chart.x(np.array(math.log(7 / 13)))) if x0 is None else real("x0", x0)
        check_start(equation, start, None)
        problem = InitialValueProblem(equation, start, length)
        return cls([problem], None, True, rehearse, Untested("setting.other_equations"))

    @property
    def system(self) -> bool:
        return isinstance(self.problems[0].equation, VectorEquation)

    def trials(self, trial_on: TrialMaker) -> Findings:
        """Each as a `Tried`. Where the claim does not stand for a kind of noise, its special cases are tried too."""
        found = self._series(self.problems, trial_on, self.noise)
        if not self.noise:
            return found
        kinds = {self.noise: _verdict(found)}
        for wider in () if self.given else NARROWER:
            for kind in NARROWER[wider] if kinds.get(wider, "pass") != "pass" else ():
                own = self._series([self._alike(built_in.system(kind))], trial_on, kind)
                kinds[kind] = _verdict(own)
                found += own
        for wider in reversed([kind for kind in NARROWER if kind in kinds]):
            kinds[wider] = combined(kinds.get(kind, "pass") for kind in (wider, *NARROWER[wider]))
        return found + [Kinds(kinds)]  # noqa: RUF005

    def _series(
        self, problems: list[InitialValueProblem], trial_on: TrialMaker, kind: Kind | None
    ) -> Findings:
        """Trials until one fails. If built-in ones pass, the terms are also tried with time and in other shapes."""
        found = Findings()
        for problem in problems:
            found += tried(trial_on(problem)).items
            if _verdict(found) == "fail":
                break
        if not self.given and _verdict(found) == "pass":
            found += (
                self._further_systems(kind, trial_on) if self.system and kind else self._with_time(trial_on)
            )
        return found

    def timed(self, d: int = 2, m: int = 2, kind: Kind | None = None) -> InitialValueProblem:
        """The built-in equation with time, for the kind of noise that is claimed unless another is given."""
        if self.system:
            return self._alike(built_in.shaped(kind or self.noise, d, m, True))
        general = self._alike(built_in.timed_equation(additive=self.noise == "additive"))
        if isinstance(_fails(self.rehearse, general), AssumptionError):  # it steps after the transform
            return self._alike(built_in.separable())
        return general

    @property
    def takes_time(self) -> bool:
        """Whether the code runs on an equation with time, and is written for one."""
        return not self._refusal(self.timed(), _TIME)

    def features(self) -> set[str]:
        """Of those that a verdict tries only if the code runs on them, the kinds that it does run on."""
        if self.given:
            return set()
        tried = [(self.timed(), _TIME)]
        if self.system and self.noise:
            shapes = _SQUARE if self.noise == "diagonal" else _SHAPES | _SQUARE
            tried += [
                (self._alike(built_in.shaped(self.noise, *shape, False)), shapes[shape]) for shape in shapes
            ]
        return {feature.kind for problem, feature in tried if not self._refusal(problem, feature)}

    def _with_time(self, trial_on: TrialMaker) -> Findings:
        return self._further(self.timed(), _TIME, trial_on)

    def _further_systems(self, kind: Kind, trial_on: TrialMaker) -> Iterator[object]:
        """One trial for each shape that the code takes. The first has time too, if the code takes that."""
        taken = {}
        for shapes in [_SQUARE] if kind == "diagonal" else [_SHAPES, _SQUARE]:
            for shape, feature in shapes.items():
                problem = self._alike(built_in.shaped(kind, *shape, False))
                if refusal := self._refusal(problem, feature):
                    yield refusal
                else:
                    taken[shape] = problem, feature
            if taken:
                break
        first = next(iter(taken), (2, 2))
        timed = self._further(self.timed(*first, kind), _TIME, trial_on)
        for shape, (problem, feature) in taken.items():
            # If the trial with time did not pass, one without shows whether the time or the shape is to blame.
            if shape != first or _verdict(timed) != "pass":
                own = self._further(problem, feature, trial_on)
                yield from own
                if _verdict(own) != "pass" and own.all(Tried):
                    return
        yield from timed

    def _refusal(self, problem: InitialValueProblem, feature: Fact) -> Untested | None:
        """If the code does not run on it, its feature is untested."""
        try:
            with warnings.catch_warnings(action="ignore"):
                states = self.rehearse(problem)
        except Exception as error:
            return _stopped(feature, error)
        return None if np.isfinite(states).all() else Untested("setting.not_finite", feature=feature)

    def _further(self, problem: InitialValueProblem, feature: Fact, trial_on: TrialMaker) -> Findings:
        """The trial of its terms, with a note if that does not pass; or why there is none."""
        if refusal := self._refusal(problem, feature):
            return Findings([refusal])
        try:
            own = tried(replace(trial_on(problem), terms_alone=True))
        except InputError as error:
            return Findings([_stopped(feature, error)])
        if not own.found.first(Finding):
            return Findings([Untested("setting.unusable", feature=feature)])
        return Findings(
            [*own.items, None if own.verdict == "pass" else Note("setting.not_with", feature=feature)]
        )

    def _alike(self, model: Model) -> InitialValueProblem:
        """Another built-in model, over the same times as the first."""
        equation, _, length = self.problems[0]
        t0 = equation.span[0]
        return _posed(model, t0, t0 + length)

    def holds_for(self, kinds: dict[Kind, Verdict]) -> tuple[Kind, ...]:
        """The kinds that passed and, for the built-in systems, their special cases."""
        held = {kind for kind, verdict in kinds.items() if verdict == "pass"}
        for kind in () if self.given else NARROWER:
            held |= set(NARROWER[kind] if kind in held else ())
        return tuple(kind for kind in NARROWER if kind in held)


def _verdict(found: Findings) -> Verdict:
    return combined(each.verdict for each in found.all(Tried))


def _stopped(feature: Fact, error: Exception) -> Untested:
    why = str(error).partition("\n")[0].rstrip(".")
    if isinstance(error, InputError):
        return Untested("setting.refused", feature=feature, why=why)
    return Untested("setting.raises", feature=feature, error=type(error).__name__, why=why)


def _posed(model: Model, t0: float, T: float | None = None) -> InitialValueProblem:
    """A built-in model from t0 to T, or for its own length."""
    T = last_time(t0, T, model.T)
    return InitialValueProblem(any_equation(model.sde).over(t0, T), model.x0, T - t0)


def _check_kind(noise: Any) -> Kind | None:
    kind = next((kind for kind in NARROWER if isinstance(noise, str) and kind == noise.strip().lower()), None)
    if noise is not None and kind is None:
        raise InputError(
            f"noise={shown(noise)} must be one of {', '.join(NARROWER)}.{nearest(str(noise), NARROWER)}"
        )
    return kind


def _fails(rehearse: Rehearsal, problem: InitialValueProblem) -> Exception | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            rehearse(problem)
    except LimitError:
        return None
    except Exception as error:
        return error
    return None


def _is_for_systems(rehearse: Rehearsal, t0: float, noise: Kind | None) -> bool:
    """A kind of noise is that of systems, but scalar code may claim additive noise. With none, scalars come first."""
    scalar, system = _posed(built_in.BUILT_IN[0], t0), _posed(built_in.system(noise or "general"), t0)
    if noise:
        return noise != "additive" or not _fails(rehearse, system) or bool(_fails(rehearse, scalar))
    error = _fails(rehearse, scalar)
    if error and _fails(rehearse, system):
        error.add_note(
            "It was tried on a scalar equation. If it is for systems, give noise='general', or a System."
        )
        raise error
    return bool(error)
