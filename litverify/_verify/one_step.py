"""Single steps of a scheme, on normals that the caller chooses."""

import math
from collections import Counter
from typing import Any

import numpy as np
from scipy.special import eval_hermitenorm

from litverify._base.inputs import Array
from litverify._equation.sde import SDE
from litverify._noise.moments import norm, projection
from litverify._noise.multi_indices import Word, weight
from litverify._schemes.functions import discovering
from litverify._schemes.methods import Scheme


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


class Single:
    """A scheme that is meant to cover a time T. `words` are the random integrals that it has read."""

    def __init__(self, scheme: Scheme, sde: SDE, T: float) -> None:
        self.scheme, self.sde, self.T = scheme, sde, T
        self.words: tuple[Word, ...] = ((1,),)

    def __call__(self, x: Array, h: float, *steps: Normals) -> Array:
        """Where the steps lead from x. Their normals repeat along x."""

        def attempt(words: tuple[Word, ...]) -> Array:
            stepper = self.scheme._stepper(self.sde, h, max(1, round(self.T / h)), words)
            self.words = stepper.words
            tile = np.array([[np.resize(step.on(word, h), x.size) for step in steps] for word in self.words])
            return np.asarray(stepper.values(stepper.advance(stepper.start(x), tile)).x[-1])

        return discovering(attempt, self.words)

    def has_memory(self, x0: float, h: float) -> bool:
        """Whether a whole-path solver's two steps differ from one step and then another."""
        if not self.scheme.whole_path:
            return False
        first, second = map(Normals, np.random.default_rng(0).standard_normal((2, 4, 8)))
        x = np.full(8, x0)
        both, apart = self(x, h, first, second), self(self(x, h, first), h, second)
        return not np.allclose(both, apart, rtol=1e-13, atol=1e-11 * np.abs(both - x).max())
