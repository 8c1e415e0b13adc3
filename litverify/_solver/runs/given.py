"""Iterated integrals that the caller supplies, behind the same tiles as a `Brownian`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array, reals
from litverify._solver.core.multi_indices import Word, check_word, label
from litverify._solver.core.source import TILE, Noise, Tick, no_tick


class Given(Noise):
    """{multi-index: (paths, steps) array}. A flat array is one path. `first` is the number of the first path."""

    def __init__(self, integrals: Mapping[Any, Any], first: int = 0, noises: int = 1) -> None:
        words = [check_word(key, noises) for key in integrals]
        self.values = {
            word: reals(label(word), value) for word, value in zip(words, integrals.values(), strict=True)
        }
        self._first = first
        shape = np.atleast_2d(self._get((1,))).shape
        if len(shape) != 2 or 0 in shape:
            raise InputError(f"I_(1) in noise has shape {shape}; it must be (paths, steps).")
        self.paths, self.steps = shape
        for word, value in self.values.items():
            if any(word) and np.atleast_2d(value).shape != shape:
                raise InputError(f"{label(word)} in noise has shape {value.shape}, but I_(1) has {shape}.")
            not_finite = value[~np.isfinite(value)]
            if not_finite.size:
                raise InputError(f"{label(word)} in noise holds {not_finite[0]}; it must be finite.")

    def part(self, paths: range) -> "Given":
        rows = slice(paths.start, paths.stop)
        random = {word: np.atleast_2d(value)[rows] for word, value in self.values.items() if any(word)}
        return Given(random, paths.start)

    def _get(self, word: Word) -> Array:
        if word not in self.values:
            held = ", ".join(map(label, self.values)) or "nothing"
            raise InputError(
                f"noise lacks {label(word)}, the integral with multi-index {word}, which the method needs "
                f"(it holds {held}). Pass a Brownian, or its integrals(steps, order)."
            )
        return self.values[word]

    def tiles(
        self, words: tuple[Word, ...], grid: int, steps: range, paths: range, tick: Tick = no_tick
    ) -> Iterator[Array]:
        rows = slice(paths.start - self._first, paths.stop - self._first)
        arrays = [np.atleast_2d(self._get(word))[rows, : steps.stop].T for word in words]
        steps_per_tile = max(1, TILE // len(paths))
        for step in steps[::steps_per_tile]:
            tile = np.array([array[step : step + steps_per_tile] for array in arrays], order="C")
            tick(tile[0].size)
            yield tile
