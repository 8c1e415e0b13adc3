"""What sums over steps do not show: steps and paths that share their noise, lost paths, and stray ones."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from litverify._verifier.paths.at_ends import faults_at_ends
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
_JUMP = 30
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
        variances = {
            state: moments.totals.values(moments.covariances[state], 0)[0] for state in moments.noisy
        }
        self._noisy = [state for state, share in variances.items() if share > _SILENT]
        """The states that have noise, in the paths as well as in the equation."""

    def _correlations(self, first: Any, second: Any) -> Iterator[tuple[int, float]]:
        """For each state with noise: E[z·z′] between these two parts of z, if chance and bias do not explain it.

        An error of the drift would add as much to that as to the variance, and is no dependence.
        """
        totals = self.moments.totals
        for state in self._noisy:
            products = self.z[state][first].astype(float) * self.z[state][second]
            count = np.count_nonzero(products)
            if count >= FEWEST:
                entry = self.moments.covariances[state]
                explained = (
                    totals.sums.slack[0, entry] + max(totals.sums.excess[0, entry], 0)
                ) / totals.steps[0, 0]
                chance = critical(_TESTS) * math.sqrt(2 * max(np.square(products).sum(), count))
                if abs(products.sum()) > count * explained + chance:
                    yield state, float(products.sum() / count)

    @cached_property
    def _across(self) -> list[tuple[int, float]]:
        half = self.recorded.paths // 2
        pairings = (np.s_[: 2 * half : 2], np.s_[1 : 2 * half : 2]), (np.s_[:half], np.s_[half : 2 * half])
        return [found for pairing in pairings for found in self._correlations(*pairing)]

    @property
    def antithetic(self) -> bool:
        return any(value < _TWINS for _, value in self._across)

    @cached_property
    def shared_by_paths(self) -> str:
        """Empty if the paths are independent."""
        advice = "Seed the generator once, not for each path, and draw a normal for each path."
        for state, value in self._across:
            if value > 0:
                name = self.recorded.names[state]
                return f"The noise of {name} has the correlation {min(value, 1):.2g} between paths. {advice}"
        long = np.count_nonzero(self.z.any(axis=0), axis=1) >= _LONG
        marks = (self.z.sum(axis=0, dtype=float) @ np.sqrt(1 + np.arange(self.recorded.steps)))[long]
        if self._noisy and (repeats := marks.size - np.unique(marks).size):
            return f"{repeats:,} of {self.recorded.paths:,} paths repeat an earlier one. {advice}"
        return ""

    @cached_property
    def _along(self) -> list[tuple[int, float]]:
        return list(self._correlations(np.s_[:, :-1], np.s_[:, 1:]))

    @property
    def shared_by_steps(self) -> str:
        """Empty if the steps are independent."""
        for state, value in self._along:
            correlation = value / self.moments.totals.values(self.moments.covariances[state], 0)[0]
            name = self.recorded.names[state]
            return f"The noise of {name} has the correlation {correlation:.2g} with that of the next step."
        return ""

    @property
    def adds_up(self) -> bool:
        """Whether steps that share noise have the right variance between them, as in a multistep scheme."""
        totals = self.moments.totals
        entries = ((self.moments.covariances[state], value) for state, value in self._along)
        return all(
            abs(totals.values(entry, 0)[0] + 2 * value - 1) < _SAME_VARIANCE + 3 * sum(totals.missable(entry))
            for entry, value in entries
        )

    def _place(self, path: int, step: int) -> str:
        x = ", ".join(f"{value:.4g}" for value in self.recorded.x[path, step])
        names = ", ".join(self.recorded.names)
        return f"path {path} (counted from 0), from {names} = {x} at t = {self.recorded.t[step]:.6g}"

    @property
    def lost(self) -> str:
        """Empty if every value is finite."""
        bad: Any = ~np.isfinite(self.recorded.x).all(axis=2)
        if not bad.any():
            return ""
        path, step = np.argwhere(bad)[0].tolist()
        text = f"{np.count_nonzero(bad.any(axis=1)):,} of {len(bad):,} paths reach NaN or inf"
        return f"{text}. The first is {self._place(path, max(step - 1, 0))}."

    @property
    def jumps(self) -> str:
        """Empty if no step is wild."""
        for state in self._noisy:
            if (wild := np.argwhere(np.abs(self.z[state]) > _JUMP)).size:
                path, step = wild[0].tolist()
                return (
                    f"{len(wild):,} steps of {self.recorded.names[state]} go over {_JUMP} deviations. The first goes "
                    f"{abs(self.z[state, path, step]):.3g}, on {self._place(path, step)}."
                )
        return ""

    @property
    def clipped(self) -> str:
        """Empty unless some noise is normal in the middle, and cut off nearer than a right scheme may cut it."""
        for state in self._noisy:
            sizes = np.abs(self.z[state][self.z[state] != 0])
            shares = [np.count_nonzero(sizes < cut) / sizes.size for cut in _MIDDLE]
            normal = np.abs(shares - special.erf(_MIDDLE / math.sqrt(2))).max() < _SAME_SHARE
            reach = float(sizes.max())
            expected = sizes.size * special.erfc(reach / math.sqrt(2))
            if normal and reach < _LEAST_REACH and expected > _MISSED:
                return (
                    f"The noise of {self.recorded.names[state]} is clipped at about {reach:.2g} deviations, where "
                    f"{expected:,.0f} steps should go further. That takes from its variance at any dt."
                )
        return ""

    def at_ends(self) -> Iterator[str]:
        return faults_at_ends(self.recorded, self._noisy)
