"""What sums over steps do not show: steps and paths that share their noise, lost paths, and stray ones."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from litverify._verifier.findings import Fact, Finding
from litverify._verifier.paths.moments import Moments
from litverify._verifier.paths.recorded import Recorded
from litverify._verifier.paths.tally import FEWEST, critical

_TESTS = 18
"""Three correlations for each of up to six states."""
_TWINS = -0.5
"""Paths whose noises have a lower correlation are antithetic pairs."""
_SILENT = 0.05
"""Paths with less than this share of their variance lack noise, and so are alike for that reason."""
_LONG = 64
"""Two paths with this many steps in common do not agree by chance, even on noise of two values."""
JUMP = 30
"""In deviations. The most skewed step that is tested goes 14 deviations when its normal goes 6."""
_MIDDLE = np.array([0.5, 1.0])
_SAME_SHARE = 0.02
"""Noise is normal in the middle if as many steps lie within those deviations, to this. Weak schemes' is not."""
_LEAST_REACH = 3.0
"""Implicit schemes cut their noise at √(2|log dt|) deviations or more, which is this at dt = 0.01."""
_MISSED = 100
"""A tail counts as cut only if this many steps should lie in it."""
_SAME_VARIANCE = 0.05
"""Within this share, beside its bias, a multistep scheme's noise is taken to add up rightly."""


class WholePaths:
    """z holds the residuals, shaped (d, paths, steps), with 0 for a step that was left out."""

    def __init__(self, recorded: Recorded, moments: Moments, z: Any) -> None:
        self.recorded = recorded
        self.moments = moments
        self.z = z
        self.noisy = [state for state in moments.noisy if self._variance(state) > _SILENT]
        """The states that have noise, in the paths as well as in the equation."""
        # Twins are laid out as neighbours, or as two halves.
        half = recorded.paths // 2
        pairings = (np.s_[: 2 * half : 2], np.s_[1 : 2 * half : 2]), (np.s_[:half], np.s_[half : 2 * half])
        self._across = [found for pairing in pairings for found in self._correlations(*pairing)]
        self.antithetic = any(value < _TWINS for _, value in self._across)

    def _variance(self, state: int) -> float:
        """As a share of the equation's."""
        return self.moments.totals.values(self.moments.covariances[state], 0)[0]

    def _correlations(self, first: Any, second: Any) -> Iterator[tuple[int, float]]:
        """For each state with noise: E[z·z′] between these two parts of z, if chance and bias do not explain it.

        An error of the drift would add as much to that as to the variance, and is no dependence.
        """
        totals = self.moments.totals
        for state in self.noisy:
            products = self.z[state][first].astype(float) * self.z[state][second]
            count = np.count_nonzero(products)
            if count >= FEWEST:
                entry = self.moments.covariances[state]
                explained = totals.sums.slack[0, entry] + max(totals.sums.excess[0, entry], 0)
                chance = critical(_TESTS) * math.sqrt(2 * max(np.square(products).sum(), count))
                if abs(products.sum()) > count * explained / totals.steps[0, 0] + chance:
                    yield state, float(products.sum() / count)

    @property
    def dependence(self) -> Finding | None:
        """None if the paths are independent, and the steps too."""
        subject, claim = self.recorded.equation.name, Fact("paths.independent")
        if shared := self._shared_by_paths():
            return Finding(subject, claim, "fail", shared)
        along = list(self._correlations(np.s_[:, :-1], np.s_[:, 1:]))
        if not along:
            return None
        state, value = along[0]
        correlation = value / self._variance(state)
        shared = Fact("paths.shared_by_steps", name=self.recorded.names[state], correlation=correlation)
        if all(self._adds_up(*each) for each in along):
            return Finding(subject, claim, "inconclusive", shared, Fact("paths.multistep"))
        return Finding(subject, claim, "fail", shared, Fact("paths.draw_afresh"))

    def _shared_by_paths(self) -> Fact | None:
        for state, value in self._across:
            if value > 0:
                name = self.recorded.names[state]
                return Fact("paths.shared_by_paths", name=name, correlation=min(value, 1))
        # A sum with irrational weights is a fingerprint of a path, which finds a repeat at any distance.
        long = np.count_nonzero(self.z.any(axis=0), axis=1) >= _LONG
        marks = (self.z.sum(axis=0, dtype=float) @ np.sqrt(1 + np.arange(self.recorded.steps)))[long]
        if self.noisy and (repeats := marks.size - np.unique(marks).size):
            return Fact("paths.repeated", count=repeats, paths=self.recorded.paths)
        return None

    def _adds_up(self, state: int, shared: float) -> bool:
        """Whether steps that share noise have the right variance between them, as in a multistep scheme."""
        missable = sum(self.moments.totals.missable(self.moments.covariances[state]))
        return abs(self._variance(state) + 2 * shared - 1) < _SAME_VARIANCE + 3 * missable

    @property
    def lost(self) -> Fact | None:
        """None if every value is finite."""
        bad: Any = ~np.isfinite(self.recorded.x).all(axis=2)
        if not bad.any():
            return None
        path, step = np.argwhere(bad)[0].tolist()
        last = self.recorded.place(path, max(step - 1, 0))
        return Fact("paths.lost", count=np.count_nonzero(bad.any(axis=1)), paths=len(bad), step=last)

    @property
    def jumps(self) -> Fact | None:
        """None if no step is wild. A few such steps scatter the moments so much that those show nothing."""
        for state in self.noisy:
            if (wild := np.argwhere(np.abs(self.z[state]) > JUMP)).size:
                path, step = wild[0].tolist()
                name, size = self.recorded.names[state], abs(self.z[state, path, step])
                first = self.recorded.place(path, step)
                return Fact("paths.jumps", count=len(wild), name=name, limit=JUMP, size=size, step=first)
        return None

    @property
    def clipped(self) -> Fact | None:
        """None unless some noise is normal in the middle, and cut off nearer than a right scheme may cut it."""
        for state in self.noisy:
            sizes = np.abs(self.z[state][self.z[state] != 0])
            shares = [np.count_nonzero(sizes < cut) / sizes.size for cut in _MIDDLE]
            normal = np.abs(shares - special.erf(_MIDDLE / math.sqrt(2))).max() < _SAME_SHARE
            reach = float(sizes.max())
            expected = sizes.size * special.erfc(reach / math.sqrt(2))
            if normal and reach < _LEAST_REACH and expected > _MISSED:
                return Fact("paths.clipped", name=self.recorded.names[state], reach=reach, expected=expected)
        return None
