"""Which equations some code is tried on: the caller's, or the built-in ones that suit it."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from litverify._base.errors import InputError, LimitError
from litverify._base.inputs import Array, nearest, real, shown
from litverify._model_file import Model
from litverify._report.contents import Verdict, combined
from litverify._solver.runs.problem import check_start
from litverify._systems.system import AnyEquation, any_equation
from litverify._systems.vector import NARROWER, Kind, VectorEquation
from litverify._verifier.convergence.times import last_time
from litverify._verifier.terms.subject import InitialValueProblem
from litverify._verifier.verdicts import built_in
from litverify._verifier.verdicts.claim import Claim
from litverify._verifier.verdicts.trial import Trial

Rehearsal = Callable[[InitialValueProblem], Array]
"""Runs the code for a few steps on fixed noise, and gives the states."""
TrialMaker = Callable[[InitialValueProblem], Trial]
_TIME = "time in f or g"
_SHAPES = {(2, 3): "more noises than states", (3, 2): "more states than noises"}
"""A loop over the states where the noises are meant is wrong in silence on the first, and the reverse on the second."""
_SQUARE = {(3, 3): "more than two states or noises"}
"""For diagonal noise, and for code that takes neither of the others."""


@dataclass
class Setting:
    """`noise` is the kind that is claimed, for a system. `untested` grows as the trials are made."""

    problems: list[InitialValueProblem]
    noise: Kind | None
    given: bool
    rehearse: Rehearsal
    untested: list[str] = field(default_factory=list)
    kinds: dict[Kind, Verdict] = field(default_factory=dict)
    """The verdict for each kind of noise that was tried."""
    _limits: dict[str, None] = field(default_factory=dict)
    """What a further equation had, on which a claim did not stand though it had on the first."""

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
        elif noise := noise or _detected(rehearse, t0):
            scope = "other systems than the built-in ones"
            found = cls([_posed(built_in.system(noise), t0, T)], noise, False, rehearse, [scope])
        else:
            problems = [_posed(model, t0, T) for model in built_in.BUILT_IN]
            found = cls(problems, None, False, rehearse, ["other equations than the built-in ones"])
        if found.noise:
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
            scope = "other systems" if kind == "general" else f"other systems, and noise that is not {kind}"
            return cls(
                [InitialValueProblem(equation, equation.start(x0), length)], kind, True, rehearse, [scope]
            )
        start = float(equation.chart.x(np.array(math.log(7 / 13)))) if x0 is None else real("x0", x0)
        check_start(equation, start, None)
        return cls([InitialValueProblem(equation, start, length)], None, True, rehearse, ["other equations"])

    def trials(self, trial_on: TrialMaker) -> list[Trial]:
        """Where the claim does not stand for a kind of noise, its special cases are tried too."""
        found = self.completed([trial_on(problem) for problem in self.problems], trial_on, self.noise)
        if not self.noise:
            return found
        self.kinds[self.noise] = combined(trial.verdict for trial in found)
        for wider in (
            wider for wider in NARROWER if not self.given and self.kinds.get(wider, "pass") != "pass"
        ):
            for kind in NARROWER[wider]:
                own = self.completed([trial_on(self._alike(built_in.system(kind)))], trial_on, kind)
                self.kinds[kind] = combined(trial.verdict for trial in own)
                found += own
        for wider in reversed([kind for kind in NARROWER if kind in self.kinds]):
            self.kinds[wider] = combined(self.kinds.get(kind, "pass") for kind in (wider, *NARROWER[wider]))
        return found

    def completed(self, first: list[Trial], trial_on: TrialMaker, kind: Kind | None = None) -> list[Trial]:
        """The first trials and, if they are built in and pass, trials of the terms with time and in other shapes."""
        if self.given or not _pass(first):
            found = first
        elif kind is None:
            timed = self._further(built_in.timed_equation(), _TIME, trial_on)
            found = first + self._noted(timed, _TIME)
        else:
            found = first + self._further_systems(kind, trial_on)
        jump = max((trial.expansion.jump for trial in found if trial.expansion), default=0.0)
        if jump and _pass(found):
            self.untested.append(
                f"errors of the size of its tolerance: its steps scatter by about {jump:.0e} as dt shrinks, as when an "
                "iteration stops sooner (a tighter tolerance shows more)"
            )
        return found

    def _further_systems(self, kind: Kind, trial_on: TrialMaker) -> list[Trial]:
        """One trial for each shape that the code takes. The first has time too, if the code takes that."""
        shapes = {} if kind == "diagonal" else self._taken(kind, _SHAPES)
        shapes = shapes or self._taken(kind, _SQUARE)
        d, m = next(iter(shapes), (2, 2))
        timed = self._further(built_in.shaped(kind, d, m, True), _TIME, trial_on)
        found = []
        for shape, feature in shapes.items():
            # If the trial with time did not pass, one without shows whether the time or the shape is to blame.
            if not (shape == (d, m) and timed and _pass(timed)):
                found += self._noted(
                    self._further(built_in.shaped(kind, *shape, False), feature, trial_on), feature
                )
            if not _pass(found):
                return found
        return found + self._noted(timed, _TIME)

    def _taken(self, kind: Kind, shapes: dict[tuple[int, int], str]) -> dict[tuple[int, int], str]:
        return {
            shape: feature
            for shape, feature in shapes.items()
            if self._takes(built_in.shaped(kind, *shape, False), feature)
        }

    def _takes(self, model: Model, feature: str) -> bool:
        """Whether the code runs on it. If not, its feature is untested."""
        try:
            with warnings.catch_warnings(action="ignore"):
                states = self.rehearse(self._alike(model))
        except Exception as error:
            self._stops(feature, error)
            return False
        if not np.isfinite(states).all():
            self.untested.append(f"{feature} (it gives values that are not finite)")
            return False
        return True

    def _further(self, model: Model, feature: str, trial_on: TrialMaker) -> list[Trial]:
        """The trial of its terms, or none if the code or the checks refuse it."""
        if not self._takes(model, feature):
            return []
        try:
            trial = replace(trial_on(self._alike(model)), terms_alone=True)
            return [trial] if trial.checks else self._unusable(feature)
        except InputError as error:
            self._stops(feature, error)
            return []

    def _unusable(self, feature: str) -> list[Trial]:
        self.untested.append(f"{feature} (single steps give no usable value)")
        return []

    def _stops(self, feature: str, error: Exception) -> None:
        why = str(error).partition("\n")[0].rstrip(".")
        if not isinstance(error, InputError):
            why = f"it raises {type(error).__name__}: {why}"
        self.untested.append(f"{feature} ({why})")

    def _noted(self, trials: list[Trial], feature: str) -> list[Trial]:
        if not _pass(trials):
            self._limits[feature] = None
        return trials

    def _alike(self, model: Model) -> InitialValueProblem:
        """Another built-in model, over the same times as the first."""
        equation, _, length = self.problems[0]
        t0 = equation.span[0]
        return _posed(model, t0, t0 + length)

    @property
    def holds_for(self) -> tuple[Kind, ...]:
        """The kinds that passed and, for the built-in systems, their special cases."""
        held = {kind for kind, verdict in self.kinds.items() if verdict == "pass"}
        for kind in () if self.given else NARROWER:
            held |= set(NARROWER[kind] if kind in held else ())
        return tuple(kind for kind in NARROWER if kind in held)

    @property
    def summary(self) -> str:
        """For which noise the claim holds, and what it does not stand with."""
        words = {"fail": "fails", "inconclusive": "is undecided"}
        groups = {"holds": self.holds_for} | {
            word: tuple(kind for kind, own in self.kinds.items() if own == verdict)
            for verdict, word in words.items()
        }
        parts = [f"{word} for {_listed(kinds)} noise" for word, kinds in groups.items() if kinds]
        text = (
            f"{'On this system the' if self.given else 'The'} claim {'; it '.join(parts)}." if parts else ""
        )
        if self.holds_for and self.noise not in self.holds_for:
            text += f" To claim no more than that, give noise={self.holds_for[0]!r}."
        if self._limits:
            text += (
                f" It passes on the first built-in equations, but not with {' or with '.join(self._limits)}. "
                "If it is not meant for that, give an equation that it is meant for, as sde=."
            )
        return text.strip()


def _pass(trials: list[Trial]) -> bool:
    return all(trial.verdict == "pass" for trial in trials)


def _listed(words: tuple[str, ...]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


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


def _detected(rehearse: Rehearsal, t0: float) -> Kind | None:
    """Code that cannot step a scalar equation, but can step a system, is for systems."""
    if (error := _fails(rehearse, _posed(built_in.BUILT_IN[0], t0))) is None:
        return None
    if _fails(rehearse, _posed(built_in.system("general"), t0)) is None:
        return "general"
    error.add_note(
        "It was tried on a scalar equation. If it is for systems, give noise='general', or a System."
    )
    raise error
