"""Strong errors on shared Brownian paths, against a reference whose own error is measured too."""

import math
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from litverify._base.errors import InputError, LimitError
from litverify._base.inputs import Array, check_size, positive, shown, whole
from litverify._convergence import regression
from litverify._convergence.coupling import Gaps, Pair, Race, Run
from litverify._convergence.reference import reference_for
from litverify._equation.sde import SDE, check_sde
from litverify._noise.brownian import Brownian, check_seed
from litverify._runs.problem import check_start
from litverify._runs.workers import Progress, Workers
from litverify._schemes.methods import Method, Scheme, choose

MARGIN = 10
"""A level counts only if its error is this many times the reference's, and round-off's."""
_ROUND_OFF = 1e-14
_MAX_REFERENCE = 10**9
_REFINE_WORK = 1e7
"""Path-steps up to which a reference that is too coarse is computed again on a finer grid."""


@dataclass(frozen=True)
class Reference:
    """What the errors were measured against, and its own estimated error."""

    method: str
    steps: int
    error: float


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The errors (E sup_m |X_m − X(t_m)|^p)^(1/p) of a method on several grids, and the order fitted to them."""

    method: str
    T: float
    steps: NDArray[np.int64]
    p: float
    seed: int
    _gaps: Gaps
    _reference: Run
    _reference_gaps: Array = field(repr=False)
    """The reference against itself on half as many steps, and that against a quarter as many."""

    @property
    def paths(self) -> int:
        return int(self._gaps.largest.shape[1])

    @property
    def dt(self) -> Array:
        return self.T / self.steps

    @cached_property
    def errors(self) -> Array:
        """One for each of `steps`; infinite where a path diverged."""
        return regression.norms(self._gaps.largest, self.p)

    @cached_property
    def error_intervals(self) -> Array:
        """A 95% interval for each error, shaped (levels, 2)."""
        return np.array([regression.norm_interval(row, self.p) for row in self._gaps.largest])

    @cached_property
    def reference(self) -> Reference:
        """Its error is Richardson's estimate, at the rate observed if that is below the rate in theory."""
        fine, coarse = regression.norms(self._reference_gaps, self.p).tolist()
        rate = min(max(coarse / fine, 1.2), 2 ** (self._reference.method.order or 1)) if fine else 2
        return Reference(self._reference.method.name, self._reference.steps, fine / (rate - 1))

    @property
    def used(self) -> NDArray[np.bool_]:
        """Which levels the fit uses. `notes` says why any is left out."""
        return np.array([not reason for reason in self._reasons])

    @property
    def exact(self) -> bool:
        """Whether the method solves this equation to round-off at every level."""
        return bool(self._at_round_off.all())

    @property
    def order(self) -> float:
        """The fitted strong order: infinite if the method is exact, NaN with fewer than two usable levels."""
        return self._fit().value

    @property
    def interval(self) -> tuple[float, float]:
        """A 95% confidence interval for `order`."""
        return self._fit()[1:]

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
        return notes + ["Fewer than two levels remain, so no order is fitted."] * bool(self.used.sum() < 2)

    def with_p(self, p: float) -> "Study":
        """The same paths in another L^p norm."""
        return Study(
            self.method,
            self.T,
            self.steps,
            positive("p", p),
            self.seed,
            self._gaps,
            self._reference,
            self._reference_gaps,
        )

    def __repr__(self) -> str:
        low, high = self.interval
        head = f"{self.method}: strong order {self.order:.2f} (95% interval {low:.2f} to {high:.2f})"
        rows = [f"{steps:>10} {error:10.3e}" for steps, error in zip(self.steps, self.errors, strict=True)]
        method, steps, error = vars(self.reference).values()
        foot = f"{self.paths} paths, seed {self.seed}; reference {method} on {steps} steps, error about {error:.1e}."
        return "\n".join([head, "     steps      error", *rows, foot, *self.notes])

    @cached_property
    def _round_off(self) -> float:
        # Rounding errors add up like a random walk over the reference's steps.
        return (
            float(regression.norms(self._gaps.size, self.p).max())
            * _ROUND_OFF
            * math.sqrt(max(1, self._reference.steps / 4096))
        )

    @property
    def _at_round_off(self) -> NDArray[np.bool_]:
        return self.errors <= MARGIN * self._round_off

    @cached_property
    def _reasons(self) -> list[str]:
        floors = {
            "where the error is at round-off": self._round_off,
            f"where the error is within {MARGIN} times the reference's own": self.reference.error,
        }
        return [
            "where some paths reached inf or NaN"
            if math.isinf(error)
            else next((why for why, floor in floors.items() if error <= MARGIN * floor), "")
            for error in self.errors
        ]

    def _fit(self, confidence: float = regression.CONFIDENCE, last: int = 0) -> regression.Estimate:
        """Over the levels in use, or the `last` finest of them."""
        if self.exact:
            return regression.Estimate(math.inf, math.inf, math.inf)
        levels = np.array([k for k in np.argsort(self.steps) if self.used[k]][-last:], dtype=int)
        return regression.fit_order(self.dt[levels], self._gaps.largest[levels], self.p, confidence)


def convergence(
    method: Method,
    sde: SDE,
    x0: ArrayLike,
    T: float = 1.0,
    steps: Iterable[int] = (16, 32, 64, 128, 256),
    paths: int | None = None,
    seed: int | None = None,
    *,
    p: float = 2,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress = False,
) -> Study:
    """Measure the strong error of `method` on each grid in `steps`, and fit its order.

    All grids share the same Brownian paths: 300 of them, unless `paths` or `x0` says otherwise. The reference is
    a method of higher order on a finer grid.
    """
    sde = check_sde(sde)
    start, count = check_start(sde, x0, paths, default=300)
    arguments = (
        positive("T", T),
        check_levels(steps),
        count,
        check_seed(seed),
        Workers(threads, executor, progress),
    )
    chosen = choose(method, sde)
    return measure([chosen], sde, start, *arguments, positive("p", p), chosen.order or math.inf)[0]


def check_levels(steps: Any) -> list[int]:
    """`steps` as two or more different step counts."""
    if not isinstance(steps, Iterable) or isinstance(steps, str):
        raise InputError(f"steps={shown(steps)} must be a list of step counts, such as [16, 32, 64].")
    levels = [whole("steps", count) for _, count in zip(range(101), steps, strict=False)]
    if not 2 <= len(set(levels)) == len(levels) <= 100:
        raise InputError(f"steps={shown(levels)} must hold from 2 to 100 step counts, all different.")
    return levels


def measure(
    methods: Sequence[Scheme],
    sde: SDE,
    x0: Array,
    T: float,
    levels: list[int],
    paths: int,
    seed: int,
    workers: Workers,
    p: float = 2,
    expected: float = math.inf,
) -> list[Study]:
    """One study for each method, all against one reference, which suits the highest order `expected`."""
    check_size(
        4 * paths * len(levels) * len(methods), f"paths={paths:,} on {len(levels)} levels", "Use fewer paths."
    )
    best, common = reference_for(sde, expected), math.lcm(*levels)
    factor = {1.0: 32, 2.0: 8}.get(best.order or 0, 4)
    steps = 4 * common * math.ceil(factor * max(levels) / (4 * common))
    if steps > min(_MAX_REFERENCE, 1000 * max(levels) + 10**5):
        raise LimitError(
            f"steps={shown(levels)} needs a reference on {steps:,} steps, as every grid must divide it. "
            "Use fewer steps, or counts that divide each other."
        )
    while True:
        references = [Run(best, steps)] * len(methods)
        race = Race(sde, x0, Brownian(T, steps, paths, seed), pairs_for(methods, levels, references))
        found = studies_of(race, race.run(workers), len(levels), p)
        coarse = any(
            MARGIN * study._round_off < error <= MARGIN * study.reference.error
            for study in found
            for error in study.errors
        )
        if not coarse or 4 * steps * max(paths, 200) * (1 if best._is_lit else 4) > _REFINE_WORK:
            return found
        steps *= 4


def pairs_for(methods: Sequence[Scheme], levels: list[int], references: Sequence[Run]) -> list[Pair]:
    """For each method: its levels against its reference, then the two pairs that gauge that reference."""
    pairs = []
    for method, reference in zip(methods, references, strict=True):
        half, quarter = (Run(reference.method, reference.steps // k) for k in (2, 4))
        pairs += [Pair(Run(method, steps), reference, steps) for steps in levels]
        pairs += [Pair(half, reference, max(levels)), Pair(quarter, half, max(levels))]
    return pairs


def studies_of(race: Race, gaps: Gaps, levels: int, p: float = 2) -> list[Study]:
    """Sort the outcome of a race laid out by `pairs_for` into studies."""
    studies = []
    for first in range(0, len(race.pairs), levels + 2):
        own, (run, reference, _) = slice(first, first + levels), race.pairs[first]
        steps, gauge = (
            np.array([pair.steps for pair in race.pairs[own]]),
            gaps.largest[own.stop : own.stop + 2],
        )
        parts = Gaps(*(part[own] for part in gaps))
        studies.append(
            Study(run.method.name, race.noise.T, steps, p, race.noise.seed, parts, reference, gauge)
        )
    return studies
