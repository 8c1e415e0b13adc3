"""The misfit by which edits of some code are sifted, fitted to the way in which that code fails."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from litverify._base.inputs import Array
from litverify._verifier.replay.reading import Draw, H
from litverify._verifier.replay.replayed import Replayed
from litverify._verifier.replay.solver_noise import Law
from litverify._verifier.terms import chained
from litverify._verifier.terms.local_error import Fault
from litverify._verifier.terms.misfit import Misfit
from litverify._verifier.terms.nodes import Rule
from litverify._verifier.terms.single_steps import Steps
from litverify._verifier.terms.subject import Subject
from litverify._verifier.verdicts.job import Code, Job

_SMALL = 2e-3
"""The misfit of right code stays under this, in units of the terms themselves."""
_LEFT, _MOST_LEFT = 0.1, 5 * _SMALL
"""A repair leaves at most the first as a share of the code's own misfit, and at most the second outright."""
_NEXT_POWER = 20
"""On one rung s, the higher terms of right code give a misfit of up to this many times s."""
_ROOM = 3
"""The glance stays this far above the shortest rung, as code that goes through a transform rounds more than a step."""
_CHANCE = 4
"""In standard errors: how far the sample covariance of right normals may stray."""
_SAME = 1e-4
"""Two readings of the same normals give covariances that agree to this."""
_SHORT = 1e-4
"""The rung on which a weak scheme's noise is looked at. Its step is then g·ΔB alone."""


class Sieve:
    """The `Sieve` that a search for repairs asks for. With `chains`, it takes the steps of a run and not single ones.

    If a solver's noise is wrong, an edit may change it. So it is read again for each, and its covariance is part of
    the misfit.
    """

    def __init__(self, job: Job, subject: Subject, faults: list[Fault], chains: bool) -> None:
        self._job, self._subject, self._chains = job, subject, chains
        order, weak = orders_of(job, subject)
        seen, steps = self._seen(subject), Steps(subject, subject.local_rate)
        points = [*(fault.point for fault in faults[:1]), *steps.central]
        states = list(dict.fromkeys(point.state for point in points))
        if subject.whole_path:  # each start is a call
            states = states[:2]
        self._misfit = Misfit(seen, states, steps.rate, order, weak)
        self._rule = self._rule_of(seen)

        law = job.found.first(Law)
        self._rereads = isinstance(subject, Replayed) and (law is None or bool(law.faults))
        self._own = self._covariance(subject) if self._rereads else np.zeros((0, 0))
        self._target = self._whitened(law) if law and self._rereads and not subject.system else None
        self._is_miscaled = (
            self._rereads and law is not None and any(flaw.kind == "variance" for flaw in law.faults)
        )

        by_power = np.linalg.norm(self._misfit.coefficients(seen, self._rule), axis=1)
        by_power = np.nan_to_num(by_power, nan=math.inf)
        whole = math.hypot(*by_power, *self._noise_error(subject))
        self.is_plain = whole > _SMALL
        """Whether the misfit alone shows that the code, as it is now, is wrong."""
        self.is_measured = self.is_plain or bool(faults)
        is_sampled = self._rereads and self._target is None
        self.bound = min(_LEFT * whole, _MOST_LEFT) if self.is_measured else _SMALL
        self.bound = max(self.bound, _SMALL * is_sampled)
        self._aim_glance(by_power)

    def _aim_glance(self, by_power: Array) -> None:
        """The lowest power that is wrong rules on a short step. So one rung shows it, if the next is a tenth of it."""
        wrong = np.flatnonzero(by_power > np.clip(by_power.max() / 2, _SMALL / 20, _SMALL))
        self._power = int(wrong[0]) + 1 if wrong.size else self._misfit.top
        size = min(by_power[self._power - 1], 1)
        rung = max(size / 10 / _NEXT_POWER, _ROOM * self._misfit.shortest(self._power))
        self._rung = min(rung, self._misfit.rungs[-1])
        self.glance_bound = size / 4 + _NEXT_POWER * self._rung + _SMALL

    def _seen(self, subject: Subject) -> Subject:
        return chained.Chained(subject) if self._chains else subject

    def _rule_of(self, subject: Subject) -> Rule:
        misfit = self._misfit
        if misfit.weak and not self._chains and (rule := subject.weak_rule(math.sqrt(misfit.h(_SHORT)))):
            return rule
        return subject.rule(misfit.order or chained.HIGHEST, False)

    def _measured(self, code: Code, terms: Callable[[Subject, Rule], Array]) -> Array:
        edited = self._job.edited(self._subject, code)
        seen = self._seen(edited)
        return np.append(
            terms(seen, self._rule_of(seen) if self._rereads else self._rule), self._noise_error(edited)
        )

    @property
    def h(self) -> float:
        """A solver for systems always gets steps of one length, on a system at the speed that suits."""
        is_fixed = isinstance(self._subject, Replayed) and self._subject.reading.with_dt
        return H if is_fixed else self._misfit.h(self._rung)

    def run(self, code: Code) -> None:
        self._misfit.leading(
            self._seen(self._job.edited(self._subject, code)), self._rule, self._power, self._rung
        )

    def glance(self, code: Code) -> Array:
        return self._measured(code, partial(self._misfit.leading, power=self._power, s=self._rung))

    def misfit(self, code: Code) -> Array:
        return self._measured(code, self._misfit.coefficients)

    def could_mend(self, code: Code) -> bool:
        """Not if the size of its noise was wrong, by less than the misfit shows, and is just the same."""
        if not self._is_miscaled:
            return True
        return not np.allclose(self._covariance(self._job.edited(self._subject, code)), self._own, _SAME, 0)

    def _noise_error(self, subject: Subject) -> Array:
        """The logarithms of its normals' sizes, and their correlations, beside what they should be."""
        if not self._rereads:
            return np.zeros(0)
        found = self._covariance(subject)
        target, weight = self._target, 1.0
        if target is None:  # they are scaled so that chance stays under the misfit of right code
            target, weight = np.eye(len(found)), _SMALL / self._chance
        own, right = np.sqrt(np.diag(found)), np.sqrt(np.diag(target))
        correlations = np.abs(found / np.outer(own, own)) - np.abs(target / np.outer(right, right))
        return np.asarray(weight * np.append(np.log(own / right), correlations))

    @property
    def _chance(self) -> float:
        """How far from 0 the `_noise_error` of right normals may lie."""
        draw = _sample(self._subject)
        return _CHANCE * math.sqrt(self._own.size / (draw.steps * draw.paths))

    def _whitened(self, law: Law) -> Array | None:
        """The sample covariance that right code would have, with no sampling error.

        It is known if the code's normals are standard ones, mixed in every step as they are in a run of one step.
        """
        if (exact := law.noise.covariance) is None or any(flaw.kind != "variance" for flaw in law.faults):
            return None
        with suppress(np.linalg.LinAlgError):
            white = np.linalg.inv(np.linalg.cholesky(exact[: len(self._own), : len(self._own)]))
            target = np.asarray(white @ self._own @ white.T)
            return target if np.abs(np.log(np.diag(target))).max() / 2 < self._chance else None
        return None

    def _covariance(self, subject: Subject) -> Array:
        """Of a system's increments, or of the modes that a scalar solver draws."""
        assert isinstance(subject, Replayed)
        draw = _sample(subject)
        rows = subject.reading.normals(draw, max(len(subject.words), 1)).reshape(-1, draw.steps * draw.paths)
        return np.asarray(rows @ rows.T / rows.shape[1])


def _sample(subject: Subject) -> Draw:
    """The run that shows its noise, in about a millisecond."""
    return Draw(H, 128, 0, 1) if subject.effort.chained else Draw(H, 2, 0, 1024)


def orders_of(job: Job, subject: Subject) -> tuple[float | None, float | None]:
    """The strong and the weak order, as far as short steps can show them."""
    claim = job.case.claim
    order = claim.order and min(claim.order, subject.highest)
    if subject.system:  # weak order 1 asks for the drift and the noise, as Euler's strong order does
        return order or 0.5, None
    return order, claim.weak_order


def sieve_for(job: Job, subject: Subject, faults: list[Fault]) -> Sieve:
    """Whichever costs less, if it shows the failure: single steps of many paths, or the steps of a run."""
    order, weak = orders_of(job, subject)
    may_chain = subject.whole_path and (order or 0) <= chained.HIGHEST and (weak or 0) <= 1
    sieve = Sieve(job, subject, faults, chains=may_chain and subject.effort.chained)
    if may_chain and not (sieve.is_measured or subject.effort.chained):
        in_runs = Sieve(job, subject, faults, chains=True)
        return in_runs if in_runs.is_measured else sieve
    return sieve
