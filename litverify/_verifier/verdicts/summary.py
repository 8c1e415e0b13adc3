"""The verdict over the trials on several equations."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from litverify._base.inputs import shown
from litverify._report.contents import Check, Report, Section, run_record
from litverify._solver.core.multi_indices import Word, label
from litverify._verifier.convergence.study import study_of
from litverify._verifier.verdicts.claim import Claim
from litverify._verifier.verdicts.result import Verification, unmeasured
from litverify._verifier.verdicts.settings import Setting
from litverify._verifier.verdicts.trial import Trial


@dataclass
class Findings:
    """The trials of some code, and what was found apart from them."""

    trials: list[Trial] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What to say right after the verdict."""
    wrong_terms: dict[Word, tuple[float, float]] = field(default_factory=dict)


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
    name: str, claim: Claim, found: Findings, call: str, seed: int, setting: Setting
) -> Verification:
    """The verdict over all that was found. There may be no trials."""
    trials = found.trials
    checks = found.checks + [check for trial in trials for check in trial.checks]
    untested = [*(text for trial in trials for text in trial.untested), *_blind(trials), *setting.untested]
    sections = found.sections + [trial.section for trial in trials]
    title = f"{name}, claimed to have {claim}"
    title += f" for {setting.noise} noise" if setting.noise else ""
    summary = " ".join(filter(None, [setting.summary, *found.notes]))
    report = Report(title, checks, sections, run_record(call, seed), list(dict.fromkeys(untested)), summary)
    claimed = claim.order or math.nan
    if not trials:
        return unmeasured(report, [], claimed, found.wrong_terms)
    worst = min(trials, key=lambda trial: (trial.standing, not trial.faults))
    leaving = min(trials, key=lambda trial: (False, None, True).index(trial.search.keeps)).search
    weak = min((trial.weak for trial in trials), key=lambda weak: (weak.high, weak.low))
    terms = {fault.word: (fault.found, fault.expected) for fault in worst.faults if fault.word is not None}
    judged = worst.judged or (trials[0].judged if worst.terms_alone else None)
    study = study_of(judged.study) if judged else None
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
        setting.holds_for,
    )
