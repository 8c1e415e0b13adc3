"""`falsify`."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import hypothesis
from hypothesis import strategies as st
from hypothesis.errors import NoSuchExample, Unsatisfiable
from numpy.typing import ArrayLike

from litverify._base.errors import InputError
from litverify._base.heartbeat import watched
from litverify._base.inputs import whole
from litverify._expressions.graph import ZERO
from litverify._falsify.cases import SHAPE, Case, Variation
from litverify._falsify.hunt import Hunt, Tally
from litverify._falsify.pasting import call_text
from litverify._falsify.suspicion import in_call, in_steps, shortened
from litverify._report.contents import Listing
from litverify._solver.equation.sde import SDE, equation_of, face
from litverify._solver.methods.functions import Function
from litverify._solver.methods.scheme import Scheme, method_of
from litverify._solver.runs.brownian import check_seed
from litverify._systems.system import System, any_equation
from litverify._verifier.findings import Fact, Finding, Note, Untested
from litverify._verifier.replay.reading import seed_for
from litverify._verifier.verdicts.inquiry import ForPaths, Inquiry
from litverify._verifier.verdicts.job import Job
from litverify._verifier.verdicts.ordinary_calls import Broken
from litverify._verifier.verdicts.result import Verification, job_of, report_of
from litverify._verifier.verdicts.scheme import verify
from litverify._verifier.verdicts.solver import verify_solver
from litverify._verifier.verdicts.trial import Open, Tried
from litverify._verifier.verdicts.verification import verification
from litverify._verifier.wording import say

_IN_A_REPAIR = 30
"""The most examples of the search that an edited copy must pass, after the case that the code failed."""
_IN_PLAIN_UNITS = 0.25
"""The share of the examples for that. A fifth of its starts are far out, so 25 examples seldom miss them all."""
_FOR_CALLS = 3
"""A solver's calls get one example for so many equations. There are far fewer kinds of them."""
_FOR_VERDICTS = 16
"""Where each case takes a full verdict, it gets one example for so many. That takes about as long."""


@watched
def falsify(
    code: Any,
    sde: SDE | System | st.SearchStrategy[Any] | None = None,
    order: float | None = None,
    x0: ArrayLike | None = None,
    T: float | None = None,
    seed: int | None = None,
    *,
    t0: float = 0.0,
    weak_order: float | None = None,
    calculus: str = "ito",
    whole_path: bool = False,
    noise: str | None = None,
    examples: int | None = None,
    vary: Mapping[str, Any] | None = None,
) -> Verification:
    """Search for an equation, a start and a grid on which a step, a `Scheme` or a solver misses its claimed order.

    It returns what `verify` does. After a failure, `result.case` holds the simplest arguments that show it, for
    `verify` or `verify_solver`. With an `sde`, only starts and grids are searched. `sde` may also be a Hypothesis
    strategy of equations.

    `examples` is the most equations or starts to draw: by default, `max_examples` of Hypothesis's settings. With no
    `seed`, failures are kept in Hypothesis's database and tried first the next time.

    `vary` narrows the search. Its keys are "equation", "domain", "scale", "origin", "drift", "noise", "time", "start"
    and "grid". Each value is False to leave that kind out, a list of the values to try, or a strategy.
    """
    claim = {"order": order, "weak_order": weak_order, "calculus": calculus, "noise": noise}
    claim |= {"whole_path": True} if whole_path else {}
    given = {"sde": sde, "x0": x0, "t0": t0, "T": T}
    return Search(code, claim, given, examples, {} if vary is None else vary, _is_solver(code, claim)).run(
        seed
    )


class Search:
    """`claim` holds the arguments that every verdict gets, and `given` those that a case replaces."""

    def __init__(
        self,
        code: Any,
        claim: dict[str, Any],
        given: dict[str, Any],
        examples: int | None,
        vary: Mapping[str, Any],
        is_solver: bool,
    ) -> None:
        claim = {"calculus": "ito", "noise": None} | claim
        if isinstance(given.get("sde"), st.SearchStrategy) and isinstance(vary, Mapping):
            vary, given = {**vary, "equation": given["sde"]}, given | {"sde": None}
        self.code, self.claim, self.vary, self.variation = code, claim, vary, Variation(vary)
        self.given = {
            name: value for name, value in given.items() if value is not None and (name != "t0" or value)
        }
        self.examples = (
            hypothesis.settings().max_examples if examples is None else whole("examples", examples)
        )
        self.verify: Callable[..., Verification] = verify_solver if is_solver else verify
        self.narrowed = [kind for kind in SHAPE if kind in self.variation.given]
        if "sde" in self.given and set(self.narrowed) - set(self.variation.off):
            raise InputError(
                f"vary has {self.narrowed[0]!r}, but sde= fixes the equation. Leave one of them out."
            )
        if self.narrowed and self.given and "sde" not in self.given and "equation" not in self.variation.off:
            raise InputError(
                f"{next(iter(self.given))}= has no meaning here, as each drawn equation has its own start and times. "
                "Leave it out, or give sde."
            )

    def run(self, seed: int | None, progress: Callable[[float], None] = lambda share: None) -> Verification:
        is_kept, seed = seed is None, check_seed(seed)
        first = self._first_case()
        plain = self._verdict(first, seed)
        job, tally = job_of(plain), Tally()
        assert job
        name = f"{getattr(job.function, '__module__', '')} {report_of(plain).title} {self.given} {self.vary}"
        with job.in_use():
            for k, part in enumerate(self._parts(job, first, seed)):
                hunt = Hunt(part.suspects, partial(self._confirmation, first, seed_for(seed, 9)), tally)
                shelf = f"{k} {name}" if is_kept else None
                with suppress(Unsatisfiable):
                    if found := hunt.run(part.cases, part.examples, seed, shelf, progress):
                        case, result = found
                        return self._failure(Fact("search.found"), self._whole(first, case), result, seed)
        if plain.verdict == "fail":
            return self._failure(Fact("search.plain"), first, plain, seed)
        return self._pass(job, tally, seed)

    def _first_case(self) -> Case:
        """That of the plain verdict. If the equations are narrowed, the built-in ones may not be among them."""
        if "sde" in self.given or not self.narrowed or "equation" in self.variation.off:
            return Case(self.given, ())
        noise = self.claim["noise"]
        cases = self.variation.equations(noise, systems=noise not in (None, "additive"), takes_time=False)
        is_scalar = noise in (None, "additive")
        if isinstance(self.code, Scheme | str) and is_scalar:  # a method may not apply to all of them
            cases = cases.filter(
                lambda case: not method_of(self.code).breaches(equation_of(case.arguments["sde"]))
            )
        settings = hypothesis.settings(database=None, derandomize=True, max_examples=50)
        try:
            with suppress(NoSuchExample):
                return hypothesis.find(cases, _has_every_term, settings=settings)
            return hypothesis.find(cases, bool, settings=settings)
        except Unsatisfiable:
            raise InputError(
                f"vary={self.vary} leaves no case. A start must lie inside the domain."
            ) from None

    def _verdict(self, case: Case, seed: int) -> Verification:
        claim = self.claim | ({"noise": None} if "sde" in case.arguments and "sde" not in self.given else {})
        return self.verify(self.code, **claim, **case.arguments, seed=seed)

    def _whole(self, first: Case, case: Case) -> Case:
        """A call is made on the first equation."""
        return case._replace(arguments=first.arguments | case.arguments) if "call" in case.arguments else case

    def _confirmation(self, first: Case, seed: int, case: Case) -> Verification | None:
        with suppress(Exception):  # it may refuse the steps of a whole path
            return self._verdict(self._whole(first, case), seed)
        return None

    def _parts(self, job: Job, first: Case, seed: int) -> Iterator["_Part"]:
        """Calls come first, as they cost least. If it fails already, only a case of the same kind could be simpler."""
        failed, broken = job.found.failed, [each.call for each in job.found.all(Broken)]
        inquiry = job.case if isinstance(job.case, Inquiry) and job.case.can.varies else None
        if inquiry and "grid" not in self.variation.off and (broken or not failed):
            suspects = partial(in_call, inquiry)
            yield _Part(self.variation.calls(inquiry, broken), suspects, max(self.examples // _FOR_CALLS, 1))
            if broken and "grid" not in self.variation.given:  # the draws may have missed them
                known = [Case({"call": call}, ("grid",)) for call in broken]
                yield _Part(st.sampled_from(known), suspects, len(known))
        if (cases := self._problems(job, self.variation)) is None:
            return
        if not _needs_verdicts(job):
            if not failed or any(each.verdict == "fail" for each in job.found.all(Tried)):
                # Shrinking cannot trade a wild unit for another start, so the plain units have a hunt of their own.
                has_units = "sde" not in self.given and "equation" not in self.variation.given
                plain = self._problems(job, self.variation.plain()) if has_units else None
                share = int(self.examples * _IN_PLAIN_UNITS) if plain is not None else 0
                if plain is not None and share:
                    yield _Part(plain, partial(in_steps, job), share)
                yield _Part(cases, partial(in_steps, job), self.examples - share)
        elif not failed:
            yield _Part(
                cases, partial(self._fails_in_full, first, seed), max(self.examples // _FOR_VERDICTS, 2)
            )

    def _problems(self, job: Job, variation: Variation) -> st.SearchStrategy[Case] | None:
        """Equations with their starts, or starts on the one equation."""
        setting = job.setting
        if "sde" not in self.given and "equation" not in variation.off:
            cases = variation.equations(
                setting.noise or self.claim["noise"], setting.system, setting.takes_time
            )
        elif "start" not in variation.off:
            equation, _, length = problem = setting.problems[0]
            t0 = equation.span[0]
            fixed = {"sde": self.given.get("sde") or face(equation, "ito"), "t0": t0, "T": t0 + length}
            cases = variation.starts(problem, fixed)
        else:
            return None
        return cases.map(partial(shortened, job))

    def _fails_in_full(self, first: Case, seed: int, case: Case) -> bool | None:
        result = self._confirmation(first, seed, case)
        return None if result is None or result.verdict == "inconclusive" else result.verdict == "fail"

    def _failure(self, how: Fact, case: Case, result: Verification, seed: int) -> Verification:
        job = job_of(result)
        assert job
        listing = Listing(say(how), self._typed(self.verify.__name__, case.arguments))
        job = replace(job, found=job.found + [listing], passes_search=self._passes)  # noqa: RUF005
        return replace(self._assembled(job, seed), case=case.arguments)

    def _passes(self, function: Callable[..., Any], seed: int) -> bool:
        code: Any = function
        if isinstance(self.code, Scheme):
            code = Scheme(replace(cast(Function, method_of(self.code)), function=function))
        examples = min(self.examples, _IN_A_REPAIR)
        return bool(
            Search(code, self.claim, self.given, examples, self.vary, self.verify is verify_solver).run(seed)
        )

    def _pass(self, job: Job, tally: Tally, seed: int) -> Verification:
        kinds = [
            Fact("search.kind", count=count, kind=_KINDS[kind])
            for kind in _KINDS
            if (count := tally.kinds[kind])
        ]
        found: list[object] = []
        if tally.judged:
            cases = Fact("search.cases", count=tally.judged, kinds=kinds)
            found += [
                Finding(say(Fact("search.subject")), Fact("search.claim"), "pass", cases),
                Note("spine.aside", fact=cases),
            ]
        else:
            found.append(
                Finding(
                    say(Fact("search.subject")), Fact("search.claim"), "inconclusive", Fact("search.nothing")
                )
            )
        if _needs_verdicts(job):
            found.append(Untested("search.no_steps"))
        if tally.refusals:
            found.append(Untested("search.refused", count=len(tally.refusals), error=tally.refusals[0]))
        if tally.unclear:
            found.append(Untested("search.unclear", count=tally.unclear))
        if tally.doubtful:
            call = self._typed(self.verify.__name__, tally.doubtful[0].arguments)
            found.append(Untested("search.doubtful", count=len(tally.doubtful), call=call))
        if self.variation.given:
            found.append(Untested("search.switched_off", kinds=list(self.variation.given)))
        setting = job.setting if "sde" in self.given else replace(job.setting, scope=Untested("search.scope"))
        return self._assembled(replace(job, found=job.found + found, setting=setting), seed)

    def _assembled(self, job: Job, seed: int) -> Verification:
        more = {"seed": seed, "examples": self.examples, "vary": self.vary or None}
        job = replace(job, arguments=job.arguments | {"seed": seed})
        name = job.case.solver.name if isinstance(job.case, Inquiry) else method_of(self.code).name
        return verification(name, job, self._typed("falsify", self.given | more))

    def _typed(self, function: str, arguments: dict[str, Any]) -> str:
        defaults = {"calculus": None} if self.claim["calculus"] == "ito" else {}
        defaults |= {"noise": None} if "sde" in arguments else {}  # an equation has its own kind
        return call_text(function, self.code, self.claim | defaults | arguments)


class _Part(NamedTuple):
    """One hunt."""

    cases: st.SearchStrategy[Case]
    suspects: Callable[[Case], bool | None]
    examples: int


_KINDS = {
    "line": Fact("search.line"),
    "half-line": Fact("search.half-line"),
    "interval": Fact("search.interval"),
    "system": Fact("search.system"),
    "own": Fact("search.own"),
    "start": Fact("search.start"),
    "scale": Fact("search.scale"),
    "origin": Fact("search.origin"),
    "drift": Fact("search.drift"),
    "noise": Fact("search.noise"),
    "negative": Fact("search.negative"),
    "time": Fact("search.time"),
    "grid": Fact("search.grid"),
}


def _needs_verdicts(job: Job) -> bool:
    """Whether single steps cannot judge it: its noise is not known, or it is judged by its law or by its whole run."""
    subject = job.subject(job.setting.problems[0])
    if subject is None or (subject.system and not job.case.claim.order):
        return True
    trials = job.found.all(Tried)
    is_open = any(each.found.first(Open) or each.trial.can.counts_steps for each in trials)
    return is_open or any(each.noise is None for each in job.found.all(ForPaths))


def _is_solver(code: Any, claim: dict[str, Any]) -> bool:
    """A solver takes x0, and is not handed its integrals."""
    with suppress(TypeError, ValueError):
        names = inspect.signature(code).parameters
        return "x0" in names and "I" not in names and "whole_path" not in claim
    return False


def _has_every_term(case: Case) -> bool:
    equation = any_equation(case.arguments["sde"])
    return equation.f.derivative is not ZERO and equation.g.derivative.derivative is not ZERO
