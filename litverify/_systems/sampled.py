"""Iterated integrals from normals that are held in arrays."""

import math
from collections import Counter
from typing import Any

import numpy as np
from scipy.special import eval_hermitenorm

from litverify._base.inputs import Array
from litverify._solver.core.moments import norm, projection
from litverify._solver.core.multi_indices import Word, weight


class Normals(dict[Word, Array]):
    """The integrals on a step of length 1 that rows of Legendre normals determine, each made when asked for.

    `rows` is shaped (modes, nodes), or (modes, steps, nodes). `seed` is the one on which a solver drew them.
    """

    noises = 1

    def __init__(self, rows: Any, seed: int = 0) -> None:
        super().__init__()
        self.rows: Array = np.array(rows, dtype=float)
        self.seed, self.count = seed, int(self.rows.shape[-1])

    @property
    def increments(self) -> Array:
        """ΔB of each noise, along a first axis."""
        return self.rows[:1]

    def __missing__(self, word: Word) -> Array:
        total = np.zeros(self.rows.shape[1:])
        for monomial, value in projection(word, len(self.rows)).items():
            wick = math.prod(
                eval_hermitenorm(n, self.rows[j]) if n > 1 else self.rows[j]
                for j, n in Counter(monomial).items()
            )
            total += float(value) * math.sqrt(norm(monomial)) * wick
        self[word] = total
        return total

    def on(self, word: Word, h: float) -> Array:
        """The integral on a step of length h."""
        return self[word] * math.sqrt(h) ** weight(word)
