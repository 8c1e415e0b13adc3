"""Every check of some paths, and what they could have missed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from litverify._report.contents import Verdict, combined
from litverify._solver.core.multi_indices import Word
from litverify._systems.vector import VectorEquation
from litverify._verifier.findings import Aside, Fact, Finding, Untested
from litverify._verifier.paths.at_ends import faults_at_ends
from litverify._verifier.paths.bias import DEVIATIONS, Local
from litverify._verifier.paths.causes import causes
from litverify._verifier.paths.moments import Moments, residuals
from litverify._verifier.paths.recorded import Recorded
from litverify._verifier.paths.tally import Regions
from litverify._verifier.paths.whole_paths import WholePaths
from litverify._verifier.paths.with_increments import Coefficients, increment_flaws, own_root

_FEWEST_STEPS = 100
"""With fewer, chance alone hides an error of half of g."""
_BLIND = 0.25
"""Paths in which a larger error of g could hide decide nothing."""
_COARSE = 0.1
"""Rounding by this share of a step, in a quarter of the steps, is what hides an error."""
_MOST_FAULTS = 4
"""Of one kind, so that a system's diagnosis stays readable. The surest come first."""


class Examination:
    """With increments and an `order`, the terms are tested too. Floating-point warnings must be off."""

    def __init__(self, recorded: Recorded, order: float | None = None) -> None:
        self.order = order
        self.sample = Local(recorded, recorded.sample)
        turn = own_root(self.sample) if order else None
        self.other_root = turn is not None
        self.recorded = recorded if turn is None else replace(recorded, dW=np.asarray(recorded.dW) @ turn.T)
        regions = Regions(self.sample)
        self.moments = Moments(regions)
        self.coefficients = Coefficients(regions, recorded.equation.noises, min(order, 1)) if order else None
        z, self._beside = self._add_up(regions)
        self.near_end = int(np.count_nonzero(self._beside))
        """The number of steps that start too near an end for their moments to be tested."""
        self.used = int(self.moments.totals.steps[0, 0])
        """The number that are tested."""
        self.whole = WholePaths(recorded, self.moments, z)
        if self.whole.antithetic:  # twins count once
            self.moments.tally.inflation = 2.0
            if self.coefficients:
                self.coefficients.tally.inflation = 2.0

    def _add_up(self, regions: Regions) -> tuple[np.ndarray, np.ndarray]:
        """Fill the tallies. Return every step's residuals, and whether it starts near an end."""
        recorded = self.recorded
        every_z, beside = [], []
        for lot in recorded.lots():
            local = Local(recorded, lot)
            z = residuals(local)
            kept = local.usable & np.isfinite(lot.dx).all(axis=0)
            members = regions.members(local, kept)
            self.moments.tally.add(members, kept, self.moments.terms(local, z))
            if self.coefficients:
                self.coefficients.tally.add(members, kept, self.coefficients.terms(local))
            beside.append(local.near_end & np.isfinite(lot.x).all(axis=0))
            every_z.append(np.where(kept, z, 0).astype(np.float32))
        shape = recorded.paths, recorded.steps
        return np.hstack(every_z).reshape(-1, *shape), np.hstack(beside).reshape(shape)

    @cached_property
    def findings(self) -> list[Finding]:
        name = self.recorded.equation.name
        whole = self.whole
        if dependence := whole.dependence:  # the tests of moments assume that there is none
            found = [dependence]
        else:
            found = [Finding(name, Fact("paths.moments"), *self._of_moments())]
            if self.coefficients:
                found.append(self._of_terms(self.coefficients, found[0].verdict))
        if lost := whole.lost:
            found.append(Finding(name, Fact("paths.finite"), "fail", lost))
        if faults := list(faults_at_ends(self.recorded, whole.noisy, self._beside, whole.z)):
            found.append(Finding(name, Fact("ends.claim"), "fail", *faults))
        return found

    @property
    def verdict(self) -> Verdict:
        return combined(finding.verdict for finding in self.findings)

    def _of_moments(self) -> tuple[Verdict, *tuple[Fact, ...]]:
        moments = self.moments
        dt = self.recorded.dt
        drifts = list(moments.drift_faults())[:_MOST_FAULTS]
        noises = list(moments.noise_faults())[:_MOST_FAULTS]
        if noises and moments.looks_tamed:
            return "inconclusive", noises[0], Fact("paths.tamed", dt=dt / 100)
        if drifts or noises:
            return "fail", *(drifts + noises + causes(moments, self.sample))
        if fault := self.whole.jumps or self.whole.clipped:
            return "fail", fault

        # No error shows. That is a pass only if one would have.
        if self.used < _FEWEST_STEPS:
            total = self.recorded.paths * self.recorded.steps
            if 2 * self.used > total:
                return "inconclusive", Fact("paths.few_paths", used=self.used, total=total)
            return "inconclusive", Fact("paths.few_steps", used=self.used, total=total, dt=self._fine_enough)
        if suspect := self.suspect:
            advice = Fact("paths.could_be_chance", run=self._twice_as_sharp)
            return "inconclusive", moments.suspicion(*suspect), advice
        bias, chance = self._worst_missable
        if bias + chance > _BLIND:
            changes = list(self._changes(bias, chance, goal=_BLIND / 2))
            return "inconclusive", Fact("paths.blind", share=bias + chance, changes=changes)
        return "pass", Fact("paths.clean", steps=self.used)

    @property
    def suspect(self) -> tuple[int, int] | None:
        """A drift or a covariance that is nearly shown to be wrong, with its region."""
        totals = self.moments.totals
        entries = range(self.moments.covariances.stop)
        return None if totals.wrong(entries) else totals.suspect(entries)

    @property
    def _twice_as_sharp(self) -> Fact:
        """Bias falls like dt, and chance with the root of the paths."""
        return Fact("paths.run", paths=4 * self.recorded.paths, dt=self.recorded.dt / 2)

    @property
    def _fine_enough(self) -> float:
        """A step over which f and g change by a tenth or less, at most of the states."""
        changes = np.fmax(self.sample.stiffness, 10 * self.sample.change**2)
        changes = changes[np.isfinite(changes)]
        typical = float(np.median(changes)) if changes.size else 1.0
        return self.recorded.dt * min(0.02 / (typical + 1e-300), 0.1)

    @property
    def _worst_missable(self) -> tuple[float, float]:
        """As bias and by chance. It is a share of g or, if there is no noise, of f."""
        totals = self.moments.totals
        if states := self.moments.noisy or self.moments.faint:
            shares = [np.divide(totals.missable(self.moments.covariances[state]), 2) for state in states]
        else:
            drifts = np.abs(self.sample.f[:, self.sample.usable]).mean(axis=1)
            shares = [totals.missable(state) / size for state, size in enumerate(drifts) if size > 0]
        bias, chance = max(shares, key=sum, default=(0.0, 0.0))
        return float(bias), float(chance)

    def _changes(self, bias: float, chance: float, goal: float) -> Iterator[Fact]:
        """What gives a run that could miss no more than `goal`."""
        coarse = self.sample.lot.rounding > _COARSE * self.sample.move
        if coarse[self.moments.noisy or self.moments.faint].mean() > 1 / 4:
            yield Fact("paths.more_digits")
            return
        room = max(goal - chance, goal / 2)
        if bias > room:
            yield Fact("paths.dt", dt=self.recorded.dt * room / bias, digits=1)
        room = goal - min(bias, room)
        if chance > room:
            # It is raised by 5%, so that two digits do not round it down.
            count = 1.05 * self.recorded.paths * (chance / room) ** 2
            yield Fact("paths.count", paths=math.ceil(float(f"{count:.2g}")))

    def _of_terms(self, coefficients: Coefficients, of_moments: Verdict) -> Finding:
        name = self.recorded.equation.name
        if flaws := increment_flaws(self.recorded):
            return Finding(name, Fact("increments.brownian"), "fail", *flaws, Fact("increments.meaning"))
        claim = Fact("increments.terms", order=self.order)
        if faults := list(coefficients.faults())[:_MOST_FAULTS]:
            # A coefficient of ΔB that is off by far more than the covariance could hide is no error of size.
            if of_moments == "pass" and coefficients.noise_error > 2 * sum(self._worst_missable):
                return Finding(name, claim, "inconclusive", faults[0], Fact("increments.other_noise"))
            return Finding(name, claim, "fail", *faults)
        doubt = self._doubt(coefficients)
        verdict: Verdict = "inconclusive" if doubt else "pass"
        return Finding(name, claim, verdict, Fact("increments.clean", steps=self.used, doubt=doubt))

    def _doubt(self, coefficients: Coefficients) -> Fact | None:
        """Why the order may not hold, though no term is seen to be wrong."""
        equation = self.recorded.equation
        if self.used < _FEWEST_STEPS:
            return Fact("increments.few_steps")
        if coefficients.shorter < 1:
            return Fact("increments.long_steps", dt=self.recorded.dt * coefficients.shorter)
        if coefficients.order > 0.5 and isinstance(equation, VectorEquation) and equation.kind == "general":
            return Fact("increments.areas_unseen")
        if coefficients.order != self.order:
            return Fact("increments.high_order")
        return None

    @property
    def wrong_terms(self) -> dict[Word, tuple[float, float]]:
        """Those that fail it."""
        failed = any(
            each.claim.kind == "increments.terms" and each.verdict == "fail" for each in self.findings
        )
        return self.coefficients.wrong_terms if self.coefficients and failed else {}

    @property
    def left_out(self) -> Iterator[Untested]:
        """The steps that were not tested, the noises, and the digits."""
        recorded = self.recorded
        for state in self.moments.faint:
            yield Untested("paths.faint", name=recorded.names[state])
        roundings = list(zip(recorded.names, recorded.roundings, strict=True))
        if self.coefficients:
            roundings.append(("dW", recorded.dW_rounding))
        for name, rounding in roundings:
            if rounding.fact:
                yield Untested("paths.rounded", name=name, rounding=rounding.fact)
        total = recorded.paths * recorded.steps
        if self.near_end:
            yield Untested("paths.near_end", share=self.near_end / total, deviations=DEVIATIONS)
        finite = np.count_nonzero(np.isfinite(np.diff(recorded.x, axis=1)).all(axis=2))
        if (long := finite - self.used - self.near_end) > 0:
            yield Untested("paths.long_steps", share=long / total)

    def blind_spots(self, others: Sequence["Examination"] = ()) -> Iterator[Untested]:
        """The errors that neither these paths would show, nor some other runs of the same code."""
        runs = [each for each in (self, *others) if each.used >= _FEWEST_STEPS]
        if self.verdict == "fail" or not runs:
            return
        noise, correction, *drifts = np.fmin.reduce([row for each in runs for row in each.missable()])
        errors = [Fact("paths.missable_noise", share=noise)] if noise >= 0 else []
        if correction >= 0:  # and so not NaN
            errors.append(Fact("paths.missable_correction", share=correction))
        for name, size in zip(self.recorded.names, drifts, strict=True):
            errors.append(Fact("paths.missable_drift", size=size, name=name))
        run = self._twice_as_sharp
        if self.coefficients:  # what they miss falls like √dt, and hardly with the paths
            run = Fact("paths.dt", dt=self.recorded.dt / 4, digits=2)
        advice = None if others else Fact("paths.would_halve", run=run)
        yield Untested("paths.missable", errors=errors, advice=advice)

    def missable(self) -> Iterator[list[float]]:
        """For each kind of test, the errors that it could miss; NaN where it says nothing.

        They are a share of the noise, a share of Milstein's correction, and the size of each drift.
        """
        moments = self.moments
        noise = sum(self._worst_missable) if moments.noisy else math.nan
        yield [noise, math.nan, *(sum(moments.totals.missable(state)) for state in moments.drifts)]
        if self.coefficients:
            yield self.coefficients.missable

    @property
    def asides(self) -> list[Aside]:
        recorded = self.recorded
        found = [Aside("paths.antithetic")] if self.whole.antithetic else []
        low, high = recorded.domain
        if outside := np.count_nonzero(((recorded.x < low) | (recorded.x > high)).any(axis=(1, 2))):
            found.append(Aside("paths.outside", count=outside, paths=recorded.paths))
        return found
