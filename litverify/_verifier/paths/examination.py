"""Every check of some paths, and what they could have missed."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import cycle

import numpy as np

from litverify._report.contents import Check, Section, Verdict, combined
from litverify._solver.core.multi_indices import Word
from litverify._systems.vector import VectorEquation
from litverify._verifier.convergence.times import span_text
from litverify._verifier.paths.bias import DEVIATIONS, Local
from litverify._verifier.paths.causes import cause
from litverify._verifier.paths.figures import figures
from litverify._verifier.paths.moments import Moments, beside, residuals
from litverify._verifier.paths.recorded import Recorded
from litverify._verifier.paths.tally import FALSE_ALARM, Regions
from litverify._verifier.paths.whole_paths import WholePaths
from litverify._verifier.paths.with_increments import Coefficients, own_root, turned
from litverify._verifier.statistics.noise_law import independent_paths, several_flaws

OTHER_ROOT = "It uses another square root of the same g·gᵀ, which is the same model."
_MOMENTS = "Its steps have the equation's drift and noise"
_INDEPENDENT = "Its paths and its steps are independent"
_FEWEST_STEPS = 100
_BLIND = 0.25
"""Paths in which a larger error of g could hide decide nothing."""
_COARSE = 0.1
"""Rounding by this share of a step, in a quarter of the steps, is what hides an error."""
_MOST_TEXTS = 4
"""Of faults of one kind. The surest come first."""
_INCREMENTS = 1 << 18
_INCREMENT_PATHS = 512
"""The law of dW is tested on at most this many values, from at most this many paths."""
_INCREMENT_DIGITS = 2e-3
"""And as if each were known to this, which three digits give."""
_Finding = tuple[str, Verdict, str]


class Examination:
    """With increments and an `order`, the terms are tested too. Floating-point warnings must be off."""

    def __init__(self, recorded: Recorded, order: float | None = None) -> None:
        self.order = order
        self.sample = Local(recorded, recorded.sample)
        turn = own_root(self.sample) if order else None
        self.other_root = turn is not None
        self.recorded = recorded if turn is None else turned(recorded, turn)
        regions = Regions(self.sample)
        self.moments = Moments(regions)
        self.coefficients = Coefficients(regions, recorded.equation.noises, min(order, 1)) if order else None
        self.near_end = 0
        self.whole = WholePaths(recorded, self.moments, self._add_up(regions))
        if self.whole.antithetic:  # twins count once
            self.moments.tally.inflation = 2.0
            if self.coefficients:
                self.coefficients.tally.inflation = 2.0

    def _add_up(self, regions: Regions) -> np.ndarray:
        """Fill the tallies, and return every residual."""
        recorded = self.recorded
        lots = []
        for lot in recorded.lots():
            local = Local(recorded, lot)
            z = residuals(local)
            kept = local.usable & np.isfinite(lot.dx).all(axis=0)
            members = regions.members(local, kept)
            self.moments.tally.add(members, kept, self.moments.terms(local, z))
            if self.coefficients:
                self.coefficients.tally.add(members, kept, self.coefficients.terms(local))
            self.near_end += int(np.count_nonzero(local.near_end & np.isfinite(lot.x).all(axis=0)))
            lots.append(np.where(kept, z, 0).astype(np.float32))
        return np.hstack(lots).reshape(-1, recorded.paths, recorded.steps)

    @property
    def _used(self) -> int:
        return int(self.moments.totals.steps[0, 0])

    @cached_property
    def checks(self) -> list[Check]:
        return [Check(self.recorded.equation.name, *found) for found in self._findings()]

    @property
    def verdict(self) -> Verdict:
        return combined(check.verdict for check in self.checks)

    def _findings(self) -> Iterator[_Finding]:
        whole = self.whole
        if whole.shared_by_paths:  # the other tests assume that they are not
            yield _INDEPENDENT, "fail", whole.shared_by_paths
        elif whole.shared_by_steps and whole.adds_up:
            text = "Together they have the right variance, as in a multistep scheme, so no step can be judged alone."
            yield _INDEPENDENT, "inconclusive", f"{whole.shared_by_steps} {text}"
        elif whole.shared_by_steps:
            yield _INDEPENDENT, "fail", f"{whole.shared_by_steps} Draw fresh noise for each step."
        else:
            moments = self._moments()
            yield _MOMENTS, *moments
            if self.coefficients:
                yield from self._terms(self.coefficients, moments[0])
        if whole.lost:
            yield "Every path keeps a value", "fail", whole.lost
        if texts := list(whole.at_ends()):
            yield "Paths behave at the ends", "fail", " ".join(texts)

    def _moments(self) -> tuple[Verdict, str]:
        moments = self.moments
        drifts = list(moments.drift_faults())[:_MOST_TEXTS]
        noises = list(moments.noise_faults())[:_MOST_TEXTS]
        if noises and moments.looks_tamed:
            return "inconclusive", (
                f"{noises[0]} Large steps are shortened most, as by a tamed or balanced scheme, whose bias falls like "
                f"√dt. Try dt = {self.recorded.dt / 100:.1g}."
            )
        if drifts or noises:
            return "fail", " ".join(filter(None, [*drifts, *noises, cause(moments, self.sample)]))
        if text := self.whole.jumps or self.whole.clipped:
            return "fail", text
        total = self.recorded.paths * self.recorded.steps
        if self._used < _FEWEST_STEPS:
            more = f"dt = {self._fine_enough:.1g}, or paths that start further from an end"
            advice = "more paths" if 2 * self._used > total else more
            return "inconclusive", f"Only {self._used:,} of {total:,} steps can be tested. Give {advice}."
        if self.suspect:
            entry, region = self.suspect
            return "inconclusive", (
                f"{moments.name(entry)} is {beside(*moments.totals.values(entry, region))}, "
                f"{moments.regions.where(region)}. Chance and bias could just explain that: "
                f"{4 * self.recorded.paths:,} paths at dt = {self.recorded.dt / 2:.2g} would decide."
            )
        bias, chance = self._worst_missable
        if bias + chance > _BLIND:
            coarse = (self.sample.lot.rounding > _COARSE * self.sample.move)[moments.noisy or moments.faint]
            advice = (
                "More digits" if 4 * coarse.sum() > coarse.size else self._advice(bias, chance, _BLIND / 2)
            )
            return (
                "inconclusive",
                f"No error shows, but one of {bias + chance:.0%} could hide. {advice} would decide.",
            )
        return "pass", f"No error shows in {self._used:,} steps, in any region of the states or of time."

    @property
    def suspect(self) -> tuple[int, int] | None:
        """A drift or a covariance that is nearly shown to be wrong, with its region."""
        totals = self.moments.totals
        entries = range(self.moments.covariances.stop)
        return None if totals.wrong(entries) else totals.suspect(entries)

    @property
    def _fine_enough(self) -> float:
        """A step over which f and g change by a tenth or less, at most of the states."""
        sample = self.sample
        changes = np.fmax(sample.stiffness, 10 * sample.change**2)
        typical = (
            float(np.quantile(changes[np.isfinite(changes)], 0.5)) if np.isfinite(changes).any() else 1.0
        )
        return self.recorded.dt * min(0.02 / (typical + 1e-300), 0.1)

    @property
    def _worst_missable(self) -> tuple[float, float]:
        """As a share of g or, if there is no noise, of f."""
        totals = self.moments.totals
        states = self.moments.noisy or self.moments.faint
        shares = [np.divide(totals.missable(self.moments.covariances[state]), 2) for state in states]
        drifts = np.abs(self.sample.f[:, self.sample.usable]).mean(axis=1)
        shares = shares or [totals.missable(state) / size for state, size in enumerate(drifts) if size > 0]
        bias, chance = max(shares, key=sum, default=(0.0, 0.0))
        return float(bias), float(chance)

    def _advice(self, bias: float, chance: float, goal: float) -> str:
        """The run that could miss no more than `goal`. Bias falls like dt, and chance with the root of the paths."""
        room = max(goal - chance, goal / 2)
        changes = []
        if bias > room:
            changes.append(f"dt = {self.recorded.dt * room / bias:.1g}")
        room = goal - min(bias, room)
        if chance > room:
            count = self.recorded.paths * (chance / room) ** 2
            changes.append(f"{math.ceil(float(f'{1.05 * count:.2g}')):,} paths")
        return " with ".join(changes)

    def _terms(self, coefficients: Coefficients, moments: Verdict) -> Iterator[_Finding]:
        if flaws := self._increment_flaws():
            yield (
                "The increments are those of Brownian motion",
                "fail",
                f"{flaws} dW holds ΔB, of variance dt.",
            )
            return
        claim = f"Its steps have the Itô–Taylor terms of order {self.order:g}"
        if faults := list(coefficients.faults())[:_MOST_TEXTS]:
            if moments == "pass" and self._other_noise:
                advice = (
                    "Yet its paths have the right covariance. Either dW is not their noise, as when it is a step out, "
                    "or the code has another square root of g·gᵀ: then write g as the code does."
                )
                yield claim, "inconclusive", f"{faults[0]} {advice}"
            else:
                yield claim, "fail", " ".join(faults)
            return
        equation = self.recorded.equation
        doubt = ""
        if self._used < _FEWEST_STEPS:
            doubt = "too few steps can be tested"
        elif coefficients.shorter < 1:
            shorter = self.recorded.dt * coefficients.shorter
            doubt = f"at this dt a missing term could pass for a higher one. Give dt = {shorter:.1g}"
        elif coefficients.order > 0.5 and isinstance(equation, VectorEquation) and equation.kind == "general":
            doubt = "these noises do not commute, and dW does not show the Lévy areas. Claim order=0.5, or use verify"
        elif coefficients.order < (self.order or 0):
            doubt = "dW shows no term above order 1. Claim order=1, or use verify"
        clean = f"No term is wrong in {self._used:,} steps"
        yield claim, "inconclusive" if doubt else "pass", f"{clean}, but {doubt}." if doubt else f"{clean}."

    @property
    def _other_noise(self) -> bool:
        """Whether a coefficient of ΔB is off by far more than the covariance could hide."""
        errors = [
            abs(found - expected) / (abs(found) + abs(expected))
            for word, (found, expected) in self._wrong_terms.items()
            if len(word) == 1 and word != (0,)
        ]
        return max(errors, default=0) > 2 * sum(self._worst_missable)

    def _increment_flaws(self) -> str:
        recorded = self.recorded
        assert recorded.dW is not None
        paths = min(recorded.paths, _INCREMENT_PATHS)
        steps = min(recorded.steps, _INCREMENTS // paths)
        normals = recorded.dW[:paths, :steps].T / np.sqrt(np.diff(recorded.t)[:steps, None])
        if paths * steps < _FEWEST_STEPS:
            return ""
        flaws = several_flaws(independent_paths(normals)[0][:, None], FALSE_ALARM / 4, _INCREMENT_DIGITS)
        return " ".join(flaw.text for flaw in flaws)

    @property
    def _wrong_terms(self) -> dict[Word, tuple[float, float]]:
        return self.coefficients.wrong_terms if self.coefficients else {}

    @property
    def wrong_terms(self) -> dict[Word, tuple[float, float]]:
        """Those that fail it."""
        failed = any(check.verdict == "fail" and "Itô–Taylor" in check.claim for check in self.checks)
        return self._wrong_terms if failed else {}

    @property
    def left_out(self) -> Iterator[str]:
        """The steps that were not tested, and the noises."""
        for state in self.moments.faint:
            yield f"the noise of {self.moments.names[state]}, which is lost in a step's bias or rounding"
        total = self.recorded.paths * self.recorded.steps
        if self.near_end:
            yield (
                f"what happens at an end: {_share(self.near_end / total)} of the steps start within {DEVIATIONS} "
                "deviations of one, or of where f or g has no value"
            )
        finite = np.count_nonzero(np.isfinite(np.diff(self.recorded.x, axis=1)).all(axis=2))
        if (long := finite - self._used - self.near_end) > 0:
            yield f"{_share(long / total)} of the steps, over which f or g changes too much"

    def blind_spots(self, others: Sequence["Examination"] = ()) -> Iterator[str]:
        """The errors that neither these paths would show, nor some other runs of the same code."""
        runs = [each for each in (self, *others) if each._used >= _FEWEST_STEPS]  # noqa: SLF001
        if self.verdict == "fail" or not runs:
            return
        least: dict[str, float] = {}
        for name, size in (pair for each in runs for pair in each._missable()):  # noqa: SLF001
            least[name] = min(size, least.get(name, math.inf))
        errors = [
            f"{f'{size:.2g}' if 'drift' in name else _share(size)} in {name}" for name, size in least.items()
        ]
        advice = f"{4 * self.recorded.paths:,} paths at dt = {self.recorded.dt / 2:.2g} would halve that"
        if self.coefficients:
            advice = f"dt = {self.recorded.dt / 4:.2g} would halve that"
        yield f"errors under {', '.join(errors)}" + ("" if others else f" ({advice})")

    def _missable(self) -> Iterator[tuple[str, float]]:
        moments = self.moments
        drifts = [moments.totals.missable(state) for state in moments.drifts]
        if moments.noisy:
            yield "the size of the noise", sum(self._worst_missable)
        if self.coefficients:
            yield from self.coefficients.missable().items()
            drifts += self.coefficients.missable_drifts()
        for name, parts in zip(cycle(moments.names), drifts):
            yield f"the drift of {name}", sum(parts)

    @property
    def facts(self) -> list[str]:
        """Measurements that are no part of the verdict."""
        found = ["The paths come in antithetic pairs, which count once."] if self.whole.antithetic else []
        low, high = self.recorded.domain
        if outside := np.count_nonzero(((self.recorded.x < low) | (self.recorded.x > high)).any(axis=(1, 2))):
            found.append(
                f"{outside:,} of {self.recorded.paths:,} paths leave the domain (no part of the verdict)."
            )
        return found

    @property
    def section(self) -> Section:
        recorded = self.recorded
        run = f"{recorded.paths:,} paths of {recorded.steps:,} steps, with {span_text(*recorded.t[[0, -1]])}"
        plots = list(figures(self.moments, self.sample)) if self.sample.usable.any() else []
        return Section(recorded.equation.name, [f"{recorded.equation}; {run}.", *self.facts], plots)


def _share(value: float) -> str:
    return f"{100 * value:.2g}%" if value < 0.995 else f"{value:.0%}"
