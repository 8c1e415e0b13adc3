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
from litverify._verifier.verdicts.trial import Claim, Trial

Rehearsal = Callable[[InitialValueProblem], Array]
"""Runs the code for a few steps on fixed noise, and gives the states."""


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
            scope = "other systems than the built-in ones, which have no time in f or g"
            found = cls([_posed(built_in.system(noise), t0, T)], noise, False, rehearse, [scope])
        else:
            problems = [_posed(model, t0, T) for model in built_in.BUILT_IN]
            found = cls(problems, None, False, rehearse, ["other equations than the two built-in ones"])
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

    def trials(self, trial_on: Callable[[InitialValueProblem], Trial]) -> list[Trial]:
        """Where the claim does not stand for a kind of noise, its special cases are tried too."""
        found = [trial_on(problem) for problem in self.problems]
        if not self.noise:
            return found
        if not self.given and self.noise == "general" and found[0].verdict == "pass" and self._takes_more():
            found.append(replace(trial_on(self._alike(built_in.larger_system())), terms_alone=True))
        elif not self.given:
            self.untested.append("more than two states or noises")
        self.kinds[self.noise] = combined(trial.verdict for trial in found)
        for wider in (
            wider for wider in NARROWER if not self.given and self.kinds.get(wider, "pass") != "pass"
        ):
            for kind in NARROWER[wider]:
                found.append(trial_on(self._alike(built_in.system(kind))))
                self.kinds[kind] = found[-1].verdict
        for wider in reversed([kind for kind in NARROWER if kind in self.kinds]):
            self.kinds[wider] = combined(self.kinds.get(kind, "pass") for kind in (wider, *NARROWER[wider]))
        return found

    def _alike(self, model: Model) -> InitialValueProblem:
        """Another built-in model, over the same times as the first."""
        equation, _, length = self.problems[0]
        t0 = equation.span[0]
        return _posed(model, t0, t0 + length)

    def _takes_more(self) -> bool:
        """Whether the code runs on three states and noises. It may be written for two."""
        return _fails(self.rehearse, self._alike(built_in.larger_system())) is None

    @property
    def holds_for(self) -> tuple[Kind, ...]:
        """The kinds that passed and, for the built-in systems, their special cases."""
        held = {kind for kind, verdict in self.kinds.items() if verdict == "pass"}
        for kind in () if self.given else NARROWER:
            held |= set(NARROWER[kind] if kind in held else ())
        return tuple(kind for kind in NARROWER if kind in held)

    @property
    def summary(self) -> str:
        """For which noise the claim holds."""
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
        return text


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
