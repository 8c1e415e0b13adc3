"""What sums over steps do not show: steps and paths that share their noise, lost paths, and stray ones."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.equation.equation import Equation
from litverify._verifier.paths.moments import Moments
from litverify._verifier.paths.recorded import Recorded
from litverify._verifier.paths.tally import FEWEST, critical

_TESTS = 18
"""Three correlations for each of up to six states."""
_TWINS = -0.5
"""Paths whose noises have a lower correlation are antithetic pairs."""
_LONG = 64
"""Two paths with this many steps in common do not agree by chance, even on noise of two values."""
_JUMP = 30
"""In deviations. The most skewed step that is tested goes 14 deviations when its normal goes 6."""
_PAST_A_WALL = 8
"""In deviations of a step. A path that is stopped once it is past a wall lies less far beyond it."""
_SAME_VARIANCE = 0.05
"""Within this share, beside its bias, a multistep scheme's noise is taken to add up rightly."""


class WholePaths:
    """z holds the residuals, shaped (d, paths, steps), with 0 for a step that was left out."""

    def __init__(self, recorded: Recorded, moments: Moments, z: Any) -> None:
        self.recorded = recorded
        self.moments = moments
        self.z = z

    def _correlations(self, first: Any, second: Any) -> Iterator[tuple[int, float]]:
        """For each state with noise: E[z·z′] between these two parts of z, if chance and bias do not explain it.

        An error of the drift would add as much to that as to the variance, and is no dependence.
        """
        totals = self.moments.totals
        for state in self.moments.noisy:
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
        if self.moments.noisy and (repeats := marks.size - np.unique(marks).size):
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
        bad = ~np.isfinite(self.recorded.x).all(axis=2)
        if not bad.any():
            return ""
        path, step = np.argwhere(bad)[0].tolist()
        text = f"{np.count_nonzero(bad.any(axis=1)):,} of {len(bad):,} paths reach NaN or inf"
        return f"{text}. The first is {self._place(path, max(step - 1, 0))}."

    @property
    def jumps(self) -> str:
        """Empty if no step is wild."""
        for state in self.moments.noisy:
            if (wild := np.argwhere(np.abs(self.z[state]) > _JUMP)).size:
                path, step = wild[0].tolist()
                return (
                    f"{len(wild):,} steps of {self.recorded.names[state]} go over {_JUMP} deviations. The first goes "
                    f"{abs(self.z[state, path, step]):.3g}, on {self._place(path, step)}."
                )
        return ""

    def at_ends(self) -> Iterator[str]:
        """What no right scheme does there: ignore a wall, or stay for good where the drift leads away."""
        recorded = self.recorded
        f, g = recorded.fields
        for side, end in enumerate(recorded.domain):
            if math.isfinite(end):
                noise = np.abs(g.by_rows(np.full((1, recorded.t.size), end), recorded.t)).max()
                depth = (2 * side - 1) * (recorded.x - end)
                deviation = noise * math.sqrt(np.diff(recorded.t).max())
                if deviation > 1e-6 * (1 + abs(end)) and np.nanmax(depth) > _PAST_A_WALL * deviation:
                    yield f"Paths pass the end at {end:g} by up to {np.nanmax(depth):.3g}, as if it were not there."
        if isinstance(recorded.equation, Equation) and "absorb" in recorded.equation.declared:
            return
        for state in self.moments.noisy:
            x: Array = recorded.x[..., state]
            for inward, edge in ((1, np.nanmin(x)), (-1, np.nanmax(x))):
                path, step = np.nonzero(x[:, :-1] == edge)
                if path.size >= FEWEST and (x[path, step + 1] == edge).all():
                    drift = inward * f.by_rows(recorded.x[path, step].T, recorded.t[step])[state]
                    if (drift * recorded.dt > 2 * recorded.roundings[state].reach(edge)).all():
                        yield (
                            f"{np.unique(path).size:,} paths reach {recorded.names[state]} = {edge:.6g} and never "
                            "leave, though the drift there leads away."
                        )
