"""`verify`: the checks, turned on anyone's scheme."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import positive, real, shown, whole
from litverify._convergence import figures
from litverify._convergence.measurement import measure
from litverify._convergence.reference import reference_for
from litverify._convergence.regression import UNKNOWN
from litverify._convergence.study import check_levels, study_of
from litverify._convergence.verdict import Judged, grids, judge, pace, settle
from litverify._equation.sde import SDE, equation_of
from litverify._noise.brownian import check_seed
from litverify._noise.multi_indices import check_order
from litverify._report.contents import Check, Report, Section, Verdict, combined, passes, run_record
from litverify._runs.model_file import Model
from litverify._runs.problem import check_start
from litverify._runs.workers import Workers
from litverify._schemes.method import Method
from litverify._schemes.scheme import MethodLike, Scheme, as_typed, choose, method_of
from litverify._verify import domain
from litverify._verify.expansion import Expansion
from litverify._verify.result import Verification
from litverify._verify.weak_order import Weak, weak_order

BUILT_IN = (
    Model(SDE("(1 - x^2)(x - 0.2)", "0.6(1 - x^2)(1 + x/3)", (-1, 1), name="Polynomial"), 0.5, 1.0),
    Model(SDE("sin(x)(0.4 + cos(x))", "0.7sin(x)(1 + 0.3cos(x))", (0, "pi"), name="Trigonometric"), 0.8, 1.0),
)
"""No coefficient of A_2 vanishes at their starts, and both have a meaning outside their domains."""
_PATHS = 500
_MIX_UPS = {
    1: "This looks like an Itô/Stratonovich mix-up: the drift is off by +gg'/2, as when a Stratonovich scheme"
    " gets the Itô drift. Subtract gg'/2 from f, or pass calculus='stratonovich'.",
    -1: "This looks like an Itô/Stratonovich mix-up: the drift is off by −gg'/2, as when an Itô scheme gets"
    " the Stratonovich drift, or the drift is converted twice.",
}


def verify(
    scheme: MethodLike,
    sde: SDE | None = None,
    order: float | None = None,
    x0: float | None = None,
    T: float | None = None,
    steps: Iterable[int] | None = None,
    paths: int | None = None,
    seed: int | None = None,
    *,
    calculus: str = "ito",
    whole_path: bool = False,
    keep_domain: bool = False,
    threads: int | None = None,
) -> Verification:
    """Test the claim that `scheme` has strong order `order`, and say what is wrong if it has not.

    `scheme` is a step function, a method's name or a `Scheme`, which describes `calculus` and `whole_path`. With
    no `sde`, two built-in equations are used. `steps` and `paths` are chosen to suit the equation unless they are
    given. With `keep_domain`, a step that leaves the domain fails the scheme too.
    """
    if isinstance(scheme, Scheme) and (calculus != "ito" or whole_path):
        raise InputError(f"{scheme!r} already has its calculus and whole_path: leave them out here.")
    if not isinstance(scheme, Scheme):
        scheme = Scheme(scheme, calculus=calculus, whole_path=whole_path)
    if order is None and scheme.order is None:
        raise InputError(f"Give the strong order that {scheme.name} should have, such as order=1.")
    claimed, seed = check_order(scheme.order if order is None else order), check_seed(seed)
    levels = None if steps is None else check_levels(steps)
    paths = None if paths is None else whole("paths", paths)
    trials = [
        Trial(
            choose(scheme, equation_of(model.sde)),
            claimed,
            model,
            levels,
            paths,
            seed,
            keep_domain,
            Workers(threads),
        )
        for model in _models(sde, x0, T)
    ]
    checks = [check for trial in trials for check in trial.checks]
    given: dict[str, Any] = {
        "order": claimed,
        "x0": x0,
        "T": T,
        "steps": levels,
        "paths": paths,
        "seed": seed,
    }
    if scheme.calculus != "ito":
        given["calculus"] = scheme.calculus
    given |= {"whole_path": scheme.whole_path or None, "keep_domain": keep_domain or None}
    arguments = [as_typed(method_of(scheme))]
    if sde is not None:
        arguments.append(repr(sde))
    arguments += [f"{name}={shown(value)}" for name, value in given.items() if value is not None]
    record = run_record(f"litverify.verify({', '.join(arguments)})", seed)
    title = f"{scheme.name}, claimed to have strong order {claimed:g}"
    worst = min(trials, key=lambda trial: (trial.standing, not trial.faults))
    leaving = min(trials, key=lambda trial: (False, None, True).index(trial.search.keeps))
    terms = {fault.word: (fault.found, fault.expected) for fault in worst.faults if fault.word is not None}
    facts = [worst.one_step_text, worst.weak_text]
    if not keep_domain:
        facts.append(leaving.domain_text)
    return Verification(
        Report(title, checks, [trial.section for trial in trials], record),
        facts,
        claimed,
        study_of(worst.judged.study),
        *worst.expansion.orders(),
        terms,
        worst.weak.order.value,
        worst.weak.order[1:],
        *leaving.search[:2],
    )


def _models(sde: Any, x0: Any, T: Any) -> list[Model]:
    T = 1.0 if T is None else positive("T", T)
    if sde is None:
        if x0 is not None:
            raise InputError(f"x0={shown(x0)} needs an equation: give sde too.")
        return [Model(model.sde, model.x0, T) for model in BUILT_IN]
    chart = equation_of(sde).chart
    start = float(chart.x(np.array(math.log(7 / 13)))) if x0 is None else real("x0", x0)
    check_start(chart, start, None)
    return [Model(sde, start, T)]


@dataclass
class Trial:
    """A scheme on one model."""

    scheme: Method
    claimed: float
    model: Model
    levels: list[int] | None
    paths: int | None
    seed: int
    keep_domain: bool
    workers: Workers

    def __post_init__(self) -> None:
        sde, x0, T = self.model
        self.equation = equation_of(sde)
        self.rate = max(pace(self.equation, np.array([x0]), T), self.scheme.stiffness(self.equation))
        self.expansion = Expansion(self.scheme, self.equation, x0, T, self.rate)
        self.faults = self.expansion.faults(self.claimed)
        self.judged = self._strong()

    @cached_property
    def weak(self) -> Weak:
        _, x0, T = self.model
        horizon = min(T, float(f"{2 / max(self.rate, 1e-300):.2g}"))
        reference, paths = reference_for(self.equation, self.claimed), min(32 * (self.paths or _PATHS), 10**6)
        run = partial(weak_order, self.scheme, reference, self.equation, x0, horizon, self.seed, self.workers)
        first = run(paths)
        found = run(4 * paths) if first.levels < 3 and not self.paths and self.claimed <= 2 else first
        # A weak order is never below the strong one, so such a slope has not settled.
        return (
            found._replace(order=UNKNOWN)
            if found.order.high < self.judged.study.interval[0] - 0.25
            else found
        )

    @cached_property
    def search(self) -> domain.Search:
        return domain.search(self.scheme, self.equation, *self.model[1:], self.rate)

    def _strong(self) -> Judged:
        """More paths or steps are tried only if the caller chose neither, and single steps have not decided."""
        _, x0, T = self.model
        start, rest = np.array([x0]), (self.paths or _PATHS, self.seed, self.workers)
        own = 0.0 if self.faults else self.expansion.own_rate(self.claimed)
        if not (self.levels or self.paths or self.faults):
            return settle([(self.scheme, self.claimed)], self.equation, start, T, *rest, self.rate, own)[0]
        horizon, levels = (T, self.levels) if self.levels else grids(self.rate, T)
        [study] = measure([self.scheme], self.equation, start, horizon, levels, *rest, expected=self.claimed)
        return judge(study, self.claimed, max(self.rate, own))

    @property
    def standing(self) -> int:
        return ("fail", "inconclusive", "pass").index(combined(check.verdict for check in self.checks))

    @cached_property
    def checks(self) -> list[Check]:
        return [Check(self.model.sde.name, *found) for found in self._findings()]

    def _findings(self) -> Iterator[tuple[str, Verdict, str]]:
        shown_to = self.claimed if self.faults else self.expansion.resolved(self.claimed)
        if shown_to:
            texts = [fault.text for fault in self.faults[:6]]
            if sign := self.expansion.mixed_up(self.faults):
                texts.append(_MIX_UPS[sign])
            places = ", ".join(f"{probe.x:.4g}" for probe in self.expansion.probes)
            claim = f"One step has the Itô–Taylor terms of order {shown_to:g}"
            yield claim, passes(not texts), " ".join(texts) or f"No error shows at x = {places}."
        if not self.faults and self.expansion.falls_short(self.claimed):
            why = "No wrong term explains it: look for a power of dt that is no multiple of ½, or a long taming scale."
            yield "One step's error falls fast enough", "inconclusive", f"{self.one_step_text} {why}"
        verdict, detail = self.judged[2:]
        if (horizon := self.judged.study.T) < self.model.T:
            detail += f" Paths run to t = {horizon:g}, about 32 of the equation's time scales; give steps to reach T."
        if self.faults and verdict != "fail":
            verdict, detail = "fail", f"{self._measured} The wrong term above lowers it on shorter steps."
        yield f"Paths converge with strong order {self.claimed:g}", verdict, detail
        if self.keep_domain:
            verdict = "inconclusive" if self.search.keeps is None else passes(self.search.keeps)
            yield "Steps keep the domain", verdict, self.search.detail

    @property
    def _measured(self) -> str:
        return f"Fitted order: {figures.fitted(self.judged.study.order, *self.judged.study.interval)}."

    @property
    def one_step_text(self) -> str:
        mean, square = (
            f"{order:z.2f}" if math.isfinite(order) else "not measurable" for order in self.expansion.orders()
        )
        needs = f"the claim needs {self.claimed + 1:g} and {self.claimed + 0.5:g}"
        return self.expansion.skipped or f"One-step orders: mean {mean}, mean square {square}; {needs}."

    @property
    def weak_text(self) -> str:
        if math.isnan(self.weak.order.value):
            return (
                "Weak order: not measured, as the mean error shows no steady slope above the sampling error."
            )
        return f"Weak order: {figures.fitted(*self.weak.order)}."

    @property
    def domain_text(self) -> str:
        word = {True: "kept", False: "not kept", None: "not known to be kept"}[self.search.keeps]
        return f"The domain is {word} (no part of the verdict). {self.search.detail}"

    @property
    def section(self) -> Section:
        (sde, x0, _), claims = self.model, [(self.judged.study, self.claimed)]
        text = [f"{self.equation}; x0 = {x0:g}.", self.one_step_text, self.weak_text]
        if not self.keep_domain:
            text.append(self.domain_text)
        tables = [figures.orders_table(claims), self.weak.table]
        return Section(sde.name, text, [figures.errors_figure(claims)], tables)
