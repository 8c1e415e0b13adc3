"""The verdict over the trials on several equations."""

import math
from collections.abc import Iterator
from typing import Any

from litverify._base.inputs import shown
from litverify._report.contents import Check, Report, run_record
from litverify._solver.core.multi_indices import label
from litverify._verifier.convergence.study import study_of
from litverify._verifier.terms.weak_order import Weak
from litverify._verifier.verdicts.result import Verification
from litverify._verifier.verdicts.settings import Setting
from litverify._verifier.verdicts.trial import Claim, Trial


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
    name: str,
    claim: Claim,
    trials: list[Trial],
    call: str,
    seed: int,
    checks: list[Check],
    setting: Setting,
) -> Verification:
    """The verdict over the trials, which may be none, and over `checks` that came before them."""
    checks = checks + [check for trial in trials for check in trial.checks]
    untested = [
        *dict.fromkeys(
            [*(text for trial in trials for text in trial.untested), *_blind(trials), *setting.untested]
        )
    ]
    sections, title = [trial.section for trial in trials], f"{name}, claimed to have {claim}"
    title += f" for {setting.noise} noise" if setting.noise else ""
    report, claimed = (
        Report(title, checks, sections, run_record(call, seed), untested, setting.summary),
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
