"""Iterated integrals of several noises along paths that are polynomials, for checks that need no sampling.

They obey every identity that Itô's integrals do, at every weight, which conditional means do not. So any polynomial
in them is a sum of them, and its Brownian mean is the part of that sum which holds no noise.
"""

from collections.abc import Mapping
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss, legint, legvander

from litverify._base.inputs import Array
from litverify._solver.core.multi_indices import Word
from litverify._systems.sampled import Normals

Areas = Mapping[Word, Array]
"""{(i, j): (I_(i,j) − I_(j,i))/2} on a step of length 1, for i < j."""


@cache
def _quadrature(modes: int) -> tuple[Any, ...]:
    """At Gauss's points: the Legendre polynomials, the integral up to each point, and the weights."""
    points, weights = leggauss(count := 3 * modes + 1)  # exact for words of four letters
    primitives = legvander(points, count) @ legint(np.eye(count), lbnd=-1) / 2
    polynomials = legvander(points, modes - 1) * np.sqrt(2 * np.arange(modes) + 1)
    return polynomials, primitives @ np.linalg.inv(legvander(points, count - 1)), weights / 2


class Signatures(Normals):
    """`rows` is shaped (modes, noises, nodes) or (modes, noises, steps, nodes).

    With `loops`, each path ends in a loop that takes no time and adds those areas.
    """

    def __init__(self, rows: Array, seed: int = 0, loops: Areas | None = None) -> None:
        super().__init__(rows, seed)
        self.noises, loops = int(self.rows.shape[1]), loops or {}
        self._loops = {**loops, **{word[::-1]: -area for word, area in loops.items()}}
        polynomials, self._primitive, self._weights = _quadrature(len(self.rows))
        speeds = np.tensordot(polynomials, self.rows, 1).swapaxes(0, 1)
        self._speeds = [np.ones(speeds.shape[1:]), *speeds]
        self._running: dict[Word, Array] = {(): self._speeds[0]}

    @property
    def increments(self) -> Array:
        return np.asarray(self.rows[0])

    def _up_to(self, word: Word) -> Array:
        if word not in self._running:
            self._running[word] = np.tensordot(self._primitive, self._integrand(word), 1)
        return self._running[word]

    def _integrand(self, word: Word) -> Array:
        """With Itô's correction where a noise meets itself."""
        plain = self._up_to(word[:-1]) * self._speeds[word[-1]]
        return plain - self._up_to(word[:-2]) / 2 if word[-2:-1] == word[-1:] != (0,) else plain

    def _smooth(self, word: Word) -> Array:
        return np.tensordot(self._weights, self._integrand(word) if word else self._speeds[0], 1)

    def __missing__(self, word: Word) -> Array:
        total, rest, loop, turns = self._smooth(word), word, np.ones(()), 0
        while rest[-2:] in self._loops:  # Chen's lemma
            turns += 1
            rest, loop = rest[:-2], loop * self._loops[rest[-2:]] / turns
            total = total + self._smooth(rest) * loop
        self[word] = total
        return total


def areas_of(rows: Array, parts: int) -> Areas:
    """Those of the paths of `rows` over each `parts` steps, which count as a step of length 1."""
    plain, found = Signatures(rows), dict[Word, Array]()
    for i, j in combinations(range(1, plain.noises + 1), 2):
        a, b, own = (v.reshape(-1, parts, plain.count) for v in (rows[0, i - 1], rows[0, j - 1], plain[i, j]))
        whole = (own + (a.cumsum(axis=1) - a) * b).sum(axis=1) - a.sum(axis=1) * b.sum(axis=1) / 2
        found[i, j] = whole / parts
    return found


def with_areas(rows: Array, areas: Areas, seed: int = 0, parts: int = 1) -> Signatures:
    """The paths of `rows`, made to have these areas over each `parts` steps."""
    own = areas_of(rows, parts) if areas else {}
    loops = {
        pair: (area - own[pair].reshape(area.shape)).repeat(parts, axis=0) for pair, area in areas.items()
    }
    return Signatures(rows, seed, loops)
