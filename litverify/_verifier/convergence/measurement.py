"""Strong errors on shared Brownian paths, against a reference whose own error is measured too."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from litverify._base.errors import LimitError
from litverify._base.inputs import Array, check_size, shown
from litverify._solver.core.stream import Stream
from litverify._solver.equation.equation import Equation
from litverify._solver.methods.method import Method
from litverify._solver.runs.pilot import check_pathwise
from litverify._solver.runs.workers import Workers
from litverify._systems.system import AnyEquation
from litverify._verifier.convergence import regression
from litverify._verifier.convergence.coupling import Coupling, Gaps, Pair, Run
from litverify._verifier.convergence.reference import reference_for
from litverify._verifier.convergence.times import check_step, exact_horizon, tick_of, with_true_times

MARGIN = 10
"""A level counts only if its error is this many times the reference's, and round-off's."""
_ROUND_OFF = 1e-14
_MAX_REFERENCE = 10**9
_REFINE_WORK = 1e7
"""Path-steps up to which a reference that is too coarse is computed again on a finer grid, if it is compiled."""


@dataclass(frozen=True)
class Reference:
    """What the errors were measured against, and its own estimated error."""

    method: str
    steps: int
    error: float


@dataclass(frozen=True, eq=False, repr=False)
class Measurement:
    """A method's errors on several grids, and the order fitted to them. `Study` is its public face."""

    method: str
    T: float
    """The length of its runs."""
    steps: NDArray[np.int64]
    p: float
    seed: int
    gaps: Gaps
    reference_run: Run
    reference_gaps: Array
    """The reference against itself on half as many steps, and that against a quarter as many."""
    t0: float = 0.0
    tick: float = 0.0
    """The rounding of its times, where that matters."""
    precision: float = 0.0
    """The share of a path's size to which the code works, or to which its noise is known."""

    @property
    def paths(self) -> int:
        return int(self.gaps.largest.shape[1])

    @property
    def dt(self) -> Array:
        return self.T / self.steps

    @cached_property
    def errors(self) -> Array:
        """One for each of `steps`; infinite where a path diverged."""
        return regression.norms(self.gaps.largest, self.p)

    @cached_property
    def error_intervals(self) -> Array:
        """A 95% interval for each error, shaped (levels, 2)."""
        return np.array([regression.norm_interval(row, self.p) for row in self.gaps.largest])

    @cached_property
    def reference(self) -> Reference:
        """Its error is Richardson's estimate, at the rate observed if that is below the rate in theory."""
        fine, coarse = regression.norms(self.reference_gaps, self.p).tolist()
        rate = min(max(coarse / fine, 1.2), 2 ** (self.reference_run.method.order or 1)) if fine else 2
        return Reference(self.reference_run.method.name, self.reference_run.steps, fine / (rate - 1))

    @property
    def used(self) -> NDArray[np.bool_]:
        """Which levels the fit uses. `notes` says why any is left out."""
        return np.array([not reason for reason in self._reasons])

    @property
    def exact(self) -> bool:
        """Whether the method solves this equation to round-off at every level."""
        return bool(self.at_round_off.all())

    @property
    def order(self) -> float:
        """The fitted strong order: infinite if the method is exact, NaN with fewer than two usable levels."""
        return self.fit().value

    @property
    def interval(self) -> tuple[float, float]:
        """A 95% confidence interval for `order`."""
        return self.fit()[1:]

    @property
    def notes(self) -> list[str]:
        """What the fit left out, and why."""
        if self.exact:
            return [
                f"{self.method} is exact on this equation: every error is at round-off, so no order is fitted."
            ]
        left = {reason: self.steps[np.array(self._reasons) == reason] for reason in self._reasons if reason}
        notes = [
            f"Left out of the fit: {', '.join(map(str, steps))} steps, {why}." for why, steps in left.items()
        ]
        if self.used.sum() < 2:
            notes.append("Fewer than two levels remain, so no order is fitted.")
        return notes

    def capped(self, share: float) -> "Measurement":
        """With this share of the largest errors at each level cut down to the next."""
        caps = np.quantile(self.gaps.largest, 1 - share, axis=1, method="lower", keepdims=True)
        return replace(self, gaps=self.gaps._replace(largest=np.minimum(self.gaps.largest, caps)))

    def with_p(self, p: float) -> "Measurement":
        """The same paths in another L^p norm."""
        return replace(self, p=p)

    @cached_property
    def round_off(self) -> float:
        size = float(regression.norms(self.gaps.size, self.p).max())
        # Rounding errors add up like a random walk over the reference's steps.
        in_steps = size * _ROUND_OFF * math.sqrt(max(1, self.reference_run.steps / 4096))
        # A path moves by about its size in the time T, and times are known only to a tick.
        in_times = size * self.tick / self.T
        return max(in_steps, in_times, size * self.precision)

    @property
    def at_round_off(self) -> NDArray[np.bool_]:
        return self.errors <= MARGIN * self.round_off

    @cached_property
    def lost(self) -> NDArray[np.int64]:
        """At each level, the paths that blow up or lose their value."""
        return np.asarray((self.gaps.largest > 10 * self.gaps.size.max()).sum(axis=1))

    @cached_property
    def _reasons(self) -> list[str]:
        floors = {
            "where the error is at round-off": self.round_off,
            f"where the error is within {MARGIN} times the reference's own": self.reference.error,
        }
        return [
            "where some paths blow up or reach inf or NaN"
            if lost
            else next((why for why, floor in floors.items() if error <= MARGIN * floor), "")
            for error, lost in zip(self.errors, self.lost, strict=True)
        ]

    def fit(self, confidence: float = regression.CONFIDENCE, last: int = 0) -> regression.Estimate:
        """Over the levels in use, or the `last` finest of them."""
        if self.exact:
            return regression.Estimate(math.inf, math.inf, math.inf)
        levels = np.array([k for k in np.argsort(self.steps) if self.used[k]][-last:], dtype=int)
        return regression.fit_order(self.dt[levels], self.gaps.largest[levels], self.p, confidence)


def measure(
    methods: Sequence[Method],
    equation: AnyEquation,
    x0: Array,
    T: float,
    levels: list[int],
    paths: int,
    seed: int,
    workers: Workers,
    p: float = 2,
    expected: float = math.inf,
) -> list[Measurement]:
    """One study for each method, all against one reference, which suits the highest order `expected`."""
    check_size(
        4 * paths * len(levels) * len(methods), f"paths={paths:,} on {len(levels)} levels", "Use fewer paths."
    )
    best, common = reference_for(equation, expected), math.lcm(*levels)
    if isinstance(equation, Equation):
        check_pathwise(equation, x0, T, "no strong order is measured")
    factor = {1.0: 32, 1.5: 8 if expected > 1 else 4, 2.0: 8}.get(best.order or 0, 4)
    steps = 4 * common * math.ceil(factor * max(levels) / (4 * common))
    if steps > min(_MAX_REFERENCE, 1000 * max(levels) + 10**5):
        raise LimitError(
            f"steps={shown(levels)} needs a reference on {steps:,} steps, as every grid must divide it. "
            "Use fewer steps, or counts that divide each other."
        )
    t0 = equation.span[0]
    has_loop = any(method.whole_path for method in methods)
    tick = tick_of(equation, has_loop)
    check_step(T / steps, t0, tick)
    if has_loop:
        T = exact_horizon(T, levels, t0, tick)
    methods = [with_true_times(method, equation) for method in methods]
    while True:
        references = [Run(best, steps)] * len(methods)
        coupling = Coupling(
            equation, x0, Stream(T, steps, paths, seed), pairs_for(methods, levels, references)
        )
        studies = studies_of(coupling, coupling.run(workers), len(levels), p)
        found = [replace(study, t0=t0, tick=tick) for study in studies]
        coarse = any(
            MARGIN * study.round_off < error <= MARGIN * study.reference.error
            for study in found
            for error in study.errors
        )
        if not coarse or 4 * steps * max(paths, 200) > _REFINE_WORK / (1 if best.compiled else 8):
            return found
        steps *= 4


def pairs_for(methods: Sequence[Method], levels: list[int], references: Sequence[Run]) -> list[Pair]:
    """For each method: its levels against its reference, then the two pairs that gauge that reference."""
    pairs = []
    for method, reference in zip(methods, references, strict=True):
        half, quarter = (Run(reference.method.loosened(k), reference.steps // k) for k in (2, 4))
        pairs += [Pair(Run(method, steps), reference, steps) for steps in levels]
        pairs += [Pair(half, reference, max(levels)), Pair(quarter, half, max(levels))]
    return pairs


def studies_of(coupling: Coupling, gaps: Gaps, levels: int, p: float = 2) -> list[Measurement]:
    """Sort the outcome of a coupling that was laid out by `pairs_for` into studies."""
    studies = []
    for first in range(0, len(coupling.pairs), levels + 2):
        own, (run, reference, _) = slice(first, first + levels), coupling.pairs[first]
        steps, gauge = (
            np.array([pair.steps for pair in coupling.pairs[own]]),
            gaps.largest[own.stop : own.stop + 2],
        )
        parts = Gaps(*(part[own] for part in gaps))
        studies.append(
            Measurement(
                run.method.name, coupling.noise.T, steps, p, coupling.noise.seed, parts, reference, gauge
            )
        )
    return studies
