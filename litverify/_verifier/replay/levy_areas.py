"""Whether the Lévy areas that a solver draws have the right moments.

A flaw counts only if it stays on shorter steps: a right solver may truncate a series on long ones.
"""

import math
from functools import cached_property

import numpy as np

from litverify._report.contents import passes
from litverify._verifier.findings import Fact, Finding, Untested
from litverify._verifier.replay.reading import Draw, H, Reading, seed_for
from litverify._verifier.replay.solver_noise import FALSE_ALARM
from litverify._verifier.statistics.levy_area import moment_flaws

_SAMPLE = 1 << 15
"""The areas that are read at first. That shows a variance 10% off."""


class AreaLaw:
    """With `sharp`, more are read where that can tell more."""

    def __init__(self, noise: Reading, sharp: bool) -> None:
        self.noise = noise
        self.sharp = sharp

    def _draw(self, h: float, size: int) -> Draw:
        paths = size // 128 if self.noise.solver.batched else 32
        return Draw(h, size // paths, seed_for(self.noise.seed, 2, round(1 / h), size), paths)

    @cached_property
    def _fixed(self) -> bool:
        """Whether its areas are the same at any dt, as those of a series of fixed length are."""
        long, short = (self.noise.areas(Draw(h, 1, self.noise.seed, 8))[1, 2] for h in (H, H / 16))
        return bool(np.abs(long - short).max() < 1e-4 + 32 * self.noise.blur)

    @cached_property
    def _size(self) -> int:
        """More for such a series, on a fresh sample: if that is cheap, or if the first one's variance looks short."""
        if not (self._fixed and self.sharp):
            return _SAMPLE
        if self.noise.solver.batched:
            return 16 * _SAMPLE
        squares = np.square(self.noise.areas(self._draw(H, _SAMPLE))[1, 2])
        return 4 * _SAMPLE if 1.5 < (0.25 - squares.mean()) * 2 * squares.size**0.5 < 8 else _SAMPLE

    def _flaws(self, h: float) -> list[Fact]:
        draw = self._draw(h, self._size)
        return moment_flaws(self.noise.increments(draw), self.noise.areas(draw), FALSE_ALARM / 2)

    def judge(self, subject: str) -> Finding:
        flaws = self._flaws(H)
        if flaws and not self._fixed:
            flaws = self._flaws(H / 16)
        evidence = (
            [*flaws, Fact("drawn.areas_stay")] if flaws else [Fact("drawn.areas_right", count=self._size)]
        )
        return Finding(subject, Fact("drawn.areas"), passes(not flaws), *evidence)

    @property
    def untested(self) -> Untested:
        least = 18 / math.sqrt(self._size)
        series = Fact("drawn.series", terms=0.6 / least) if self._fixed else None
        return Untested("drawn.areas_blind", share=least, series=series)
