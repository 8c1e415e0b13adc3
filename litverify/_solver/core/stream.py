"""The noise behind a `Brownian`, recomputed from its seed whenever it is needed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from litverify._base.compiled import aligned
from litverify._base.errors import InputError
from litverify._base.inputs import Array, whole
from litverify._solver.core import iterated, normals
from litverify._solver.core.moments import TRAPEZOID
from litverify._solver.core.multi_indices import Word
from litverify._solver.core.source import CALL, TILE, Noise, Tick, no_tick

_TILE_ENTRIES = 4 * TILE
"""The numbers in a tile, at most: one with more than four rows has fewer lanes, so that it stays in the cache."""
_FEWEST_LANES = 256
"""Fewer would leave the row operations too short. If these take too long, each call adds only some of the parts."""


@dataclass(frozen=True)
class Stream(Noise):
    """`modes` normals on each of `steps` finest steps. A coarser grid must divide those."""

    T: float
    steps: int
    paths: int
    seed: int
    modes: int = 4
    rule: str = "legendre"

    @property
    def stream(self) -> "Stream":
        return self

    @property
    def key(self) -> tuple[np.uint64, np.uint64]:
        return normals.key(self.seed)

    def check_grid(self, steps: int | None) -> int:
        """`steps` as a grid of this noise: by default the finest."""
        steps = self.steps if steps is None else whole("steps", steps)
        if self.steps % steps:
            raise InputError(f"steps={steps} does not divide the noise's {self.steps} steps.")
        return steps

    def rows(self, words: tuple[Word, ...], closed: bool) -> tuple[Word, ...]:
        """What the rows of a tile hold: the words asked for and, if `closed`, any more that Chen's lemma needs."""
        if self.rule == "trapezoid":  # the paper's rule (37)
            words = tuple((1, 1, TRAPEZOID) if word == (1, 1, 0) else word for word in words)
        return iterated.closure(words) if closed else words

    def plan(self, words: tuple[Word, ...], grid: int, closed: bool = False) -> iterated.Plan:
        """How the kernels draw these words on this grid."""
        joined = grid < self.steps
        return iterated.plan(self.rows(words, closed or joined), self.modes, self.T / self.steps, joined)

    def tiles(
        self,
        words: tuple[Word, ...],
        grid: int,
        steps: range,
        paths: range,
        tick: Tick = no_tick,
        closed: bool = False,
    ) -> Iterator[Array]:
        parts = self.steps // grid
        plan = self.plan(words, grid, closed)
        rows = len(self.rows(words, closed or parts > 1))
        width = len(paths)
        lanes_in_cache = min(TILE, _TILE_ENTRIES / rows)
        lanes_in_call = max(_FEWEST_LANES, CALL / (plan.cost * parts))
        tile_steps = min(len(steps), max(1, int(min(lanes_in_cache, lanes_in_call)) // width))
        parts_in_call = max(1, int(CALL / (plan.cost * tile_steps * width)))
        # A full-sized block, whose unused part is never touched, keeps malloc from returning the pages of each
        # batch to the system. Faulting them in again would cost a quarter of a step.
        buffer = aligned(max(rows * tile_steps * width, _TILE_ENTRIES))
        room = iterated.scratch([plan], rows)
        for step in steps[::tile_steps]:
            lanes = min(tile_steps, steps.stop - step) * width
            tile = buffer[: rows * lanes].reshape(rows, lanes)
            for begin in range(0, parts, parts_in_call):
                end = min(begin + parts_in_call, parts)
                iterated.fill(plan, room, *self.key, paths.start, width, step, parts, begin, end, tile, lanes)
                tick(lanes * (end - begin) / parts)
            yield tile.reshape(rows, -1, width)
