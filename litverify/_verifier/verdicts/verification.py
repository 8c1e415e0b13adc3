"""The verdict on some code, assembled from all that its checks found on every equation."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from litverify._base.inputs import shown
from litverify._report.contents import Section, run_record
from litverify._systems.system import state_names
from litverify._verifier.convergence import figures
from litverify._verifier.convergence.study import study_of
from litverify._verifier.convergence.verdict import MARGIN, Judged
from litverify._verifier.findings import Aside, Assumes, Fact, Findings, Note, Untested
from litverify._verifier.terms.expansion import Expansion
from litverify._verifier.terms.figures import term_figures
from litverify._verifier.terms.local_error import Fault
from litverify._verifier.terms.series import ROUGH
from litverify._verifier.terms.weak_order import Weak
from litverify._verifier.verdicts.assembler import assembled, said
from litverify._verifier.verdicts.by_paths import Examined
from litverify._verifier.verdicts.claim import Claim
from litverify._verifier.verdicts.domain import Search
from litverify._verifier.verdicts.job import Job
from litverify._verifier.verdicts.paths import section_of
from litverify._verifier.verdicts.result import Verification
from litverify._verifier.verdicts.settings import Kinds, Setting
from litverify._verifier.verdicts.trial import Tried, one_step
from litverify._verifier.wording import say

_MOST_WORDS = 4
"""Of the terms in which an error could hide, those that are named."""


def command(function: str, code: str, sde: Any, claim: Claim, **given: Any) -> str:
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


def verification(name: str, job: Job, call: str) -> Verification:
    """Over several trials, its figures are those of the one that did worst. There may be no trials."""
    claim, found, setting, seed = job.case.claim, job.found, job.setting, job.arguments["seed"]
    trials, examined = found.all(Tried), found.all(Examined)
    kinds = found.first(Kinds) or Kinds({})
    whole = Findings([_of_kinds(setting, kinds), *found, _precision(found), _blind(found.all(Expansion))])
    whole += [setting.scope]
    with np.errstate(all="ignore"):
        whole += [*(section_of(each.runs[0]) for each in examined), *map(_section, trials)]

    standing = ("fail", "inconclusive", "pass").index
    worst = min(trials, key=lambda each: (standing(each.verdict), not each.faults), default=None)
    leaving = min(whole.all(Search), key=lambda each: (False, None, True).index(each.keeps), default=None)
    weak = min(whole.all(Weak), key=lambda each: (each.high, each.low), default=Weak())
    wrong_terms = next(filter(None, (run.wrong_terms for each in examined for run in each.runs)), {})
    judged = expansion = None
    if worst:
        whole += _asides(worst, leaving)
        wrong_terms = {
            f.word: (f.found, f.expected) for f in worst.faults if f.word is not None
        } or wrong_terms
        judged = (trials[0] if worst.trial.terms_alone else worst).found.first(Judged)
        expansion = worst.found.first(Expansion)

    orders = [
        *([Fact("spine.strong", order=claim.order)] if claim.order else []),
        *([Fact("spine.weak", order=claim.weak_order)] if claim.weak_order else []),
    ]
    noise = Fact("spine.for_noise", kind=setting.noise) if setting.noise else None
    return Verification(
        *assembled(Fact("spine.title", name=name, orders=orders, noise=noise), whole, run_record(call, seed)),
        claim.order or math.nan,
        study_of(judged.study) if judged else None,
        *(expansion.orders() if expansion else (math.nan, math.nan)),
        wrong_terms,
        weak.order,
        weak[:2],
        *(leaving[:2] if leaving else (None, None)),
        setting.holds_for(kinds.verdicts),
        said(whole, Assumes),
        _job=job,
    )


def _of_kinds(setting: Setting, kinds: Kinds) -> Note | None:
    """For which noise the claim holds, and for which it does not."""
    holds = setting.holds_for(kinds.verdicts)
    fails, undecided = (
        [kind for kind, own in kinds.verdicts.items() if own == verdict]
        for verdict in ("fail", "inconclusive")
    )
    parts = [Fact("setting.holds", kinds=holds)] if holds else []
    parts += [Fact("setting.fails", kinds=fails)] if fails else []
    parts += [Fact("setting.undecided", kinds=undecided)] if undecided else []
    if not parts:
        return None
    if setting.given:
        return Note("setting.on_this", parts=parts)
    advice = Fact("setting.claim_less", kind=holds[0]) if holds and setting.noise not in holds else None
    return Note("setting.kinds", parts=parts, advice=advice)


def _precision(found: Findings) -> Untested | None:
    """What a pass cannot see for the code's rounding, or for the tolerance of its iterations."""
    if found.failed:
        return None
    if unit := max((each.trial.subject.unit for each in found.all(Tried)), default=0):
        return Untested("terms.rounded", unit=unit)
    jump = max((each.jump for each in found.all(Expansion)), default=0)
    return Untested("terms.tolerance", jump=jump) if jump else None


def _blind(expansions: list[Expansion]) -> Untested | None:
    """The terms in which an error of 1% would show on none of the equations."""
    if not expansions or any(each.faults for each in expansions):
        return None
    first, *others = (dict(each.blind()) for each in expansions)
    least = {word: min([share, *(other.get(word, 0) for other in others)]) for word, share in first.items()}
    if not (words := [word for word in least if least[word]]):
        return None
    return Untested(
        "terms.blind",
        size=Fact("terms.under", share=max(least.values())) if max(least.values()) < 1 else None,
        words=words[:_MOST_WORDS],
        more=Fact("terms.and_others") if words[_MOST_WORDS:] else None,
        why=Fact("terms.for_digits", digits=int(expansions[0].digits)) if expansions[0].rough else None,
    )


def _asides(tried: Tried, search: Search | None) -> Iterator[Aside]:
    """Measurements that are no part of the verdict."""
    claim, subject = tried.trial.claim, tried.trial.subject
    if expansion := tried.found.first(Expansion):
        if not expansion.memory:
            yield Aside("spine.aside", fact=one_step(expansion, claim.order or 0))
        if expansion.digits < ROUGH and expansion.steps.own_noise == math.inf:
            yield Aside("terms.digits", digits=int(expansion.digits))
    if subject.system:
        if judged := tried.found.first(Judged):
            yield Aside(
                "slope.reference", own=judged.study.reference, areas=subject.missing_area(judged.study)
            )
        return
    if not claim.weak_order:
        yield Aside("weak.aside", order=(tried.found.first(Weak) or Weak()).fact)
    if search and not claim.keep_domain:
        kept = {True: Fact("domain.yes"), False: Fact("domain.no"), None: Fact("domain.unknown")}[
            search.keeps
        ]
        yield Aside("domain.aside", kept=kept, search=search.fact)


def _section(tried: Tried) -> Section:
    """The report's plots of one trial."""
    subject = tried.trial.subject
    equation, x0 = subject.equation, np.ravel(subject.x0)
    about = Fact("spine.problem", equation=str(equation), x0=x0, span=(subject.t0, subject.t0 + subject.T))
    text = [say(fact).strip() for fact in (about, *_asides(tried, tried.found.first(Search)))]
    plots = [
        plot for each in tried.found.all(Expansion) for plot in term_figures(each, state_names(equation))
    ]
    if not (judged := tried.found.first(Judged)):
        return Section(equation.name, text, plots)
    claims = [(judged.study, tried.trial.claim.order)]
    looks_right = judged.verdict != "fail" and not judged.study.fit().high < judged.claimed - MARGIN
    hidden = say(_why_hidden(tried.faults[0])) if tried.faults and looks_right else ""
    return Section(
        equation.name, text, [*plots, figures.errors_figure(claims, hidden)], [figures.orders_table(claims)]
    )


def _why_hidden(fault: Fault) -> Fact:
    """For the plot of the paths' errors, where that looks right."""
    # Errors with a mean add up over 1/Δt steps, and others like the root of that.
    power = max((fault.level - (1 if fault.word and any(fault.word) else 2)) / 2, 0)
    return Fact("slope.hides", fall=Fact("slope.falls_like", power=power) if power else Fact("slope.no_fall"))
