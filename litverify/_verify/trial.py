"""Every check of some code on one equation, and the verdict over several equations."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from litverify._base.errors import InputError, LimitError
from litverify._base.inputs import positive, real, shown, whole
from litverify._convergence import figures
from litverify._convergence.study import check_levels, study_of
from litverify._convergence.verdict import Judged, grids, judge, pace, retry
from litverify._equation.sde import SDE, equation_of
from litverify._noise.multi_indices import check_order, label
from litverify._report.contents import Check, Report, Section, Verdict, combined, passes, run_record
from litverify._runs.model_file import Model
from litverify._runs.problem import check_start
from litverify._verify import domain, multistep, weak_order
from litverify._verify.clock import Clock
from litverify._verify.expansion import Expansion, Steps
from litverify._verify.local_error import Fault
from litverify._verify.result import Verification
from litverify._verify.series import ROUGH
from litverify._verify.subject import Subject
from litverify._verify.weak_order import Weak

BUILT_IN = (
    Model(SDE("(1 - x^2)(x - 0.2)", "0.6(1 - x^2)(1 + x/3)", (-1, 1), name="Polynomial"), 0.5, 1.0),
    Model(
        SDE("sin(x)(0.4 + cos(x))", "-0.7sin(x)(1 + 0.3cos(x))", (0, "pi"), name="Trigonometric"), 0.8, 0.75
    ),
)
"""No coefficient of A_2 vanishes at their starts, both have a meaning outside their domains, and one has g < 0."""
_MIX_UPS = {
    1: "This looks like an Itô/Stratonovich mix-up: the drift is off by +gg'/2, as when a Stratonovich scheme"
    " gets the Itô drift. Subtract gg'/2 from f, or pass calculus='stratonovich'.",
    -1: "This looks like an Itô/Stratonovich mix-up: the drift is off by −gg'/2, as when an Itô scheme gets"
    " the Stratonovich drift, or the drift is converted twice.",
}
_RARE = 0.02
_OWN_NOISE = "Give its loop to litverify.verify_solver, which reads the noise that a solver draws."


class Claim(NamedTuple):
    """What is asked of the code, and the sizes that the caller chose."""

    order: float | None
    weak_order: float | None
    levels: list[int] | None
    paths: int | None
    keep_domain: bool

    @classmethod
    def checked(cls, name: str, order: Any, weak: Any, steps: Any, paths: Any, keep_domain: Any) -> "Claim":
        if order is None and weak is None:
            raise InputError(
                f"Give the strong order that {name} should have, such as order=1, or its weak_order."
            )
        if weak is not None and real("weak_order", weak) > weak_order.HIGHEST:
            raise LimitError(
                f"weak_order={weak:g} is above {weak_order.HIGHEST:g}, the highest that can be told."
            )
        return cls(
            None if order is None else check_order(order),
            None if weak is None else check_order(weak, "weak_order"),
            None if steps is None else check_levels(steps),
            None if paths is None else whole("paths", paths),
            bool(keep_domain),
        )

    def __str__(self) -> str:
        orders = {"strong": self.order, "weak": self.weak_order}
        return " and ".join(f"{kind} order {order:g}" for kind, order in orders.items() if order)


def models_of(sde: Any, x0: Any, T: Any) -> list[Model]:
    """The caller's, or the built-in ones."""
    T = None if T is None else positive("T", T)
    if sde is None:
        if x0 is not None:
            raise InputError(f"x0={shown(x0)} needs an equation: give sde too.")
        return [Model(model.sde, model.x0, T or model.T) for model in BUILT_IN]
    chart = equation_of(sde).chart
    start = float(chart.x(np.array(math.log(7 / 13)))) if x0 is None else real("x0", x0)
    check_start(equation_of(sde), start, None)
    return [Model(sde, start, T or 1.0)]


@dataclass
class Trial:
    """A subject and its claim. `blur` is the error with which its normals are known."""

    subject: Subject
    claim: Claim
    clock: Clock
    blur: float = 0.0
    lawful: bool = True
    """Whether its noise is Brownian, so that its paths can be set beside exact ones."""
    _capped = False

    @cached_property
    def rate(self) -> float:
        subject = self.subject
        return max(pace(subject.equation, np.array([subject.x0]), subject.T), subject.stiffness())

    @cached_property
    def steps(self) -> Steps:
        return Steps(self.subject, self.rate)

    @property
    def draws(self) -> bool:
        """Whether it moves by increments that were not handed to it."""
        return self.steps.own_noise <= 1

    @cached_property
    def expansion(self) -> Expansion | None:
        if self.claim.order is None or self.clock.counts or self.draws:
            return None
        found = Expansion(self.steps, min(self.claim.order, self.subject.highest), self.blur)
        return found if found.central else None

    @property
    def faults(self) -> list[Fault]:
        return self.expansion.faults if self.expansion else []

    @cached_property
    def judged(self) -> Judged | None:
        """More paths or steps are tried only if the caller chose neither, and single steps have not decided."""
        (order, _, levels, paths, _), subject = self.claim, self.subject
        if order is None or self.draws or not self.lawful:
            return None
        decided = bool(self.faults or self.clock.slip)
        rate = max(self.rate, self.expansion.own_rate() if self.expansion and not decided else 0)
        horizon, first = (subject.T, levels) if levels else grids(self.rate, subject.T)

        def attempt(levels: list[int], paths: int) -> Judged:
            return judge(subject.measure(horizon, levels, paths, order), order, rate)

        found = attempt(first, paths or subject.effort.paths)
        if not (levels or paths or decided):
            found = retry(found, attempt, subject.effort.budget // 4)
        if found.verdict != "inconclusive" or decided:
            return found
        if (
            self.expansion and found.study.paths >= 2 / _RARE
        ):  # its terms are right: a few paths may blur its slope
            rest = judge(found.study.capped(_RARE), order, rate)
            if rest.verdict == "pass":
                self._capped = True
                return rest
        return found if levels or paths else retry(found, attempt, subject.effort.budget)

    @cached_property
    def weak(self) -> Weak:
        """At the central states or, if it is claimed, at all."""
        steps, memory = self.steps, self.expansion.memory if self.expansion else self._memory
        if memory or self.clock.counts or self.draws or not self.lawful:
            return Weak()
        rule = self.subject.weak_rule(float(steps.s[30]))
        points = steps.central + (
            steps.others(self.subject.effort.states // 2) if self.claim.weak_order else []
        )
        probes = steps.probes(points, rule) if rule else []
        if (
            probes
            and max(probe.digits for probe in probes[:3]) < ROUGH
            and self.subject.normal(float(steps.s[30]))
        ):
            probes = steps.probes(steps.central, self.subject.rule(1.5, True)) + probes[len(steps.central) :]
        return weak_order.weak_order(probes, steps.rate, self.blur)

    @property
    def _memory(self) -> bool | None:
        return self.subject.has_memory(0.02 / self.steps.rate)

    @cached_property
    def search(self) -> domain.Search:
        return domain.search(self.subject, self.rate)

    @property
    def standing(self) -> int:
        return ("fail", "inconclusive", "pass").index(combined(check.verdict for check in self.checks))

    @cached_property
    def checks(self) -> list[Check]:
        return [Check(self.subject.equation.name, *found) for found in self._findings()]

    def _findings(self) -> Iterator[tuple[str, Verdict, str]]:
        if self.clock.slip:
            yield "Its steps are those of the grid", "fail", self.clock.slip
        if self.draws:
            cause = "It draws its own noise, so its paths cannot be set beside exact ones."
            yield "It takes the noise that it is handed", "inconclusive", f"{cause} {_OWN_NOISE}"
            return
        if self.expansion:
            yield from self._terms(self.expansion)
        if self.judged:
            yield f"Paths converge with strong order {self.claim.order:g}", *self._slope(self.judged)
        if self.lawful and (claimed := self.claim.weak_order):
            verdict, detail = self.weak.verdict(claimed), f"The weak order is {self.weak.text}."
            cause = (
                self._no_weak if verdict == "inconclusive" else self.weak.cause if verdict == "fail" else ""
            )
            yield f"One step has the moments of weak order {claimed:g}", verdict, f"{detail} {cause}".strip()
        if self.claim.keep_domain:
            verdict = "inconclusive" if self.search.keeps is None else passes(self.search.keeps)
            yield "Steps keep the domain", verdict, self.search.detail

    def _terms(self, expansion: Expansion) -> Iterator[tuple[str, Verdict, str]]:
        texts, states = (
            [fault.text for fault in self.faults[:6]],
            [probe.point.x for probe in expansion.probes],
        )
        if sign := expansion.mixed_up():
            texts.append(_MIX_UPS[sign])
        if any(
            f.word == (1,) and f.expected < 0 and abs(f.found / f.expected + 1) < 0.01 for f in self.faults
        ):
            texts.append("It seems to use |g| for g, which is negative here.")
        if self.subject.equation.timed and self.faults:
            texts.append(f"That is at t = {self.subject.probed.span[0]:g}; the terms hold ∂f/∂t and ∂g/∂t.")
            if any(fault.word in ((0, 1), (1, 0), (0, 0)) or fault.level < 3 for fault in self.faults):
                texts.append("Check the time at which each coefficient is taken.")
        if self.faults and self.steps.own_noise <= 2 * expansion.order:
            power = self.steps.own_noise / 2
            texts.append(
                f"It draws random numbers of its own, which move a step by about Δt^{power:g}. {_OWN_NOISE}"
            )
        if expansion.memory:
            states = [walks.point.x for walks in expansion.walks] or states
        clean = f"No error shows at {len(states)} states from {min(states):.3g} to {max(states):.3g}."
        what = "Its steps, which depend on each other, have" if expansion.memory else "One step has"
        yield (
            f"{what} the Itô–Taylor terms of order {self._top:g}",
            passes(not texts),
            " ".join(texts) or clean,
        )
        if not texts and expansion.falls_short():
            why = "No wrong term explains it: look for a power of dt that is no multiple of ½, or a long taming scale."
            yield "One step's error falls fast enough", "inconclusive", f"{self.one_step_text} {why}"

    @property
    def _top(self) -> float:
        """The order up to which terms are analysed."""
        assert self.expansion
        return min(self.expansion.top, multistep.TOP - 1 if self.expansion.memory else 99) / 2

    def _slope(self, judged: Judged) -> tuple[Verdict, str]:
        study, _, verdict, detail = judged
        if (self.faults or self.clock.slip) and verdict != "fail":
            measured = f"Fitted order: {figures.fitted(study.order, *study.interval)}."
            return "fail", f"{measured} The fault above decides, whatever these steps show."
        if verdict == "fail" and not self.faults and judged.claimed > self.subject.highest:
            return (
                "inconclusive",
                f"{detail} That may be for want of its further integrals: hand them in, with verify.",
            )
        return verdict, detail

    @property
    def _no_weak(self) -> str:
        """Why a claim of a weak order stays open."""
        if self.clock.counts or self._memory:
            return "Its steps depend on each other or on their number, so one step does not tell."
        return "Its steps have too few digits, or noise that is neither normal nor of a few values, to tell more."

    @property
    def untested(self) -> Iterator[str]:
        if self.draws:
            yield "its order and its terms"
            return
        if not self.lawful:
            yield "the order of its paths, as their noise is wrong"
        if self.claim.order is None:
            yield "its strong order"
        elif self.expansion is None:
            why = (
                "a step depends on the number of steps"
                if self.clock.counts
                else "single steps give no usable value"
            )
            why = (
                "it takes whole paths of an equation with time"
                if self.clock.counts and self.subject.equation.timed
                else why
            )
            yield f"its terms, as {why}, so a small error in one can escape"
        elif self._top < self.claim.order and not self.faults:
            yield f"terms above order {self._top:g}"
        if self.judged and self._capped:
            yield f"the worst {_RARE:.0%} of its paths, whose errors are too scattered to fit"
        if self.judged and self.judged.study.T < self.subject.T:
            yield f"times after {self.judged.study.T:g}, about 32 of the equation's time scales (give steps to reach T)"

    def orders(self) -> tuple[float, float]:
        return self.expansion.orders() if self.expansion else (math.nan, math.nan)

    @property
    def one_step_text(self) -> str:
        mean, square = (
            f"{order:z.2f}" if math.isfinite(order) else "not measurable" for order in self.orders()
        )
        needs = f"the claim needs {(self.claim.order or 0) + 1:g} and {(self.claim.order or 0) + 0.5:g}"
        return f"One-step orders: mean {mean}, mean square {square}; {needs}."

    def facts(self, search: domain.Search) -> list[str]:
        """Measurements that are no part of the verdict."""
        found = [self.one_step_text] if self.expansion and not self.expansion.memory else []
        if self.expansion and self.expansion.digits < ROUGH and self.steps.own_noise == math.inf:
            found.append(f"It works to about {int(self.expansion.digits)} digits.")
        if not self.claim.weak_order:
            found.append(f"Weak order: {self.weak.text}.")
        if not self.claim.keep_domain:
            word = {True: "kept", False: "not kept", None: "not known to be kept"}[search.keeps]
            found.append(f"The domain is {word} (no part of the verdict). {search.detail}")
        return found

    @property
    def section(self) -> Section:
        equation = self.subject.equation
        text = [f"{equation}; x0 = {self.subject.x0:g}, T = {self.subject.T:g}.", *self.facts(self.search)]
        if not self.judged:
            return Section(equation.name, text)
        claims = [(self.judged.study, self.claim.order)]
        return Section(equation.name, text, [figures.errors_figure(claims)], [figures.orders_table(claims)])


def command(function: str, code: str, sde: SDE | None, claim: Claim, **given: Any) -> str:
    """The call that repeats a run."""
    given = {
        "order": claim.order,
        "weak_order": claim.weak_order,
        "steps": claim.levels,
        "paths": claim.paths,
    } | given
    given["keep_domain"] = claim.keep_domain or None
    arguments = [code] if sde is None else [code, f"sde={sde!r}"]
    arguments += [f"{name}={shown(value)}" for name, value in given.items() if value is not None]
    return f"litverify.{function}({', '.join(arguments)})"


def _blind(trials: list[Trial]) -> Iterator[str]:
    """The terms in which an error of 1% would show on none of the equations."""
    expansions = [trial.expansion for trial in trials if trial.expansion]
    if not expansions or any(each.faults for each in expansions):
        return
    first, *others = (dict(each.blind()) for each in expansions)
    least = {word: min([share, *(other.get(word, 0) for other in others)]) for word, share in first.items()}
    if words := [label(word) for word in least if least[word]]:
        why = f", as it works to about {int(expansions[0].digits)} digits" if expansions[0].rough else ""
        size = f"errors under {max(least.values()):.0%} in " if max(least.values()) < 1 else ""
        yield f"{size}the coefficient of {', '.join(words[:4])}{' and others' if words[4:] else ''}{why}"


def verification(
    name: str,
    claim: Claim,
    trials: list[Trial],
    call: str,
    seed: int,
    checks: list[Check],
    untested: list[str],
) -> Verification:
    """The verdict over the trials, which may be none, and over `checks` that came before them."""
    checks = checks + [check for trial in trials for check in trial.checks]
    untested = [
        *dict.fromkeys([*(text for trial in trials for text in trial.untested), *_blind(trials), *untested])
    ]
    sections, title = [trial.section for trial in trials], f"{name}, claimed to have {claim}"
    report, claimed = (
        Report(title, checks, sections, run_record(call, seed), untested),
        claim.order or math.nan,
    )
    if not trials:
        return Verification(
            report, [], claimed, None, math.nan, math.nan, {}, math.nan, Weak()[:2], None, None
        )
    worst = min(trials, key=lambda trial: (trial.standing, not trial.faults))
    leaving = min(trials, key=lambda trial: (False, None, True).index(trial.search.keeps)).search
    weak = min((trial.weak for trial in trials), key=lambda weak: (weak.high, weak.low))
    terms = {fault.word: (fault.found, fault.expected) for fault in worst.faults if fault.word is not None}
    study = study_of(worst.judged.study) if worst.judged else None
    return Verification(
        report,
        worst.facts(leaving),
        claimed,
        study,
        *worst.orders(),
        terms,
        weak.order,
        weak[:2],
        *leaving[:2],
    )


def scope(sde: SDE | None) -> list[str]:
    """What no run tests."""
    return ["other equations than the two built-in ones" if sde is None else "other equations"]
