"""Single steps of a scheme, on normals that the caller chooses."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import eval_hermitenorm

from litverify._base.inputs import Array
from litverify._equation.equation import Equation
from litverify._noise.moments import norm, projection
from litverify._noise.multi_indices import Word, weight
from litverify._noise.source import Noise, Tick, Track, no_tick
from litverify._schemes.method import Method


class Normals(dict[Word, Array]):
    """The integrals on a step of length 1 that rows of Legendre normals determine, each made when asked for."""

    def __init__(self, rows: Any) -> None:
        super().__init__()
        self.rows: Array = np.array(rows, dtype=float)

    def __missing__(self, word: Word) -> Array:
        total = np.zeros(self.rows.shape[1])
        for monomial, value in projection(word, len(self.rows)).items():
            wick = math.prod(eval_hermitenorm(n, self.rows[j]) for j, n in Counter(monomial).items())
            total += float(value) * math.sqrt(norm(monomial)) * wick
        self[word] = total
        return total

    def on(self, word: Word, h: float) -> Array:
        """The integral on a step of length h."""
        return self[word] * math.sqrt(h) ** weight(word)


class _Chosen(Noise):
    """Steps of length h on given normals, which repeat along the paths. `asked` gains each word that is drawn."""

    def __init__(self, normals: Sequence[Normals], h: float, asked: dict[Word, None]) -> None:
        self.normals, self.h, self.asked = normals, h, asked

    def tiles(
        self, words: tuple[Word, ...], grid: int, steps: range, paths: range, tick: Tick = no_tick
    ) -> Iterator[Array]:
        self.asked |= dict.fromkeys(words)
        yield np.array([[np.resize(self.normals[k].on(w, self.h), len(paths)) for k in steps] for w in words])


class OneStep:
    """A scheme that is meant to cover a time T. `words` are the random integrals that it has read."""

    def __init__(self, scheme: Method, equation: Equation, T: float) -> None:
        self.scheme, self.equation, self.T = scheme, equation, T
        self.words: dict[Word, None] = dict.fromkeys(scheme.words)

    def __call__(self, x: Array, h: float, *steps: Normals) -> Array:
        """Where the steps lead from x. Their normals repeat along x."""
        self.scheme.check_step(self.equation, x, h, self.T)
        track = Track(_Chosen(steps, h, self.words), len(steps), h, range(x.size))
        stepper = self.scheme.start(self.equation, x, x.size, self.T)
        history = stepper.advance(track, 0, track.draw(stepper.words, range(len(steps))))
        return np.asarray(stepper.values(history).x[-1])

    def has_memory(self, x0: float, h: float) -> bool:
        """Whether a whole-path solver's two steps differ from one step and then another."""
        if not self.scheme.whole_path:
            return False
        first, second = map(Normals, np.random.default_rng(0).standard_normal((2, 4, 8)))
        x = np.full(8, x0)
        both, apart = self(x, h, first, second), self(self(x, h, first), h, second)
        return not np.allclose(both, apart, rtol=1e-13, atol=1e-11 * np.abs(both - x).max())
