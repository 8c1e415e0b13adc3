"""The normals on which single steps are taken, and how to average over them."""

import math
from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import eval_hermitenorm

from litverify._base.inputs import Array
from litverify._solver.core.multi_indices import of_weight
from litverify._systems.sampled import Normals
from litverify._systems.signatures import Signatures
from litverify._verifier.terms.series import Series

MODES = 6
"""With as many Legendre normals, the integrals of several noises up to weight 4 are linearly independent."""


class Rule:
    """Nodes with the weights of a quadrature. Without weights they are scattered, and means come from regression."""

    def __init__(self, normals: Normals, weights: Array | None = None) -> None:
        self.normals, self.scattered = normals, weights is None
        self.weights: Array = np.ones(normals.count) if weights is None else weights
        self.weights = self.weights / self.weights.sum()
        self.root: Array = np.sqrt(self.weights)
        self._fit, self.basis = cache(self._new_fit), cache(self._basis)

    def _basis(self, k: int) -> tuple[Array, Array]:
        """Orthonormal columns that span the weighted integrals of weight k, and the matrix back to those."""
        q, r = np.linalg.qr((self._integrals(k) * self.root).T)
        return q, np.linalg.pinv(r)

    def _integrals(self, k: int) -> Array:
        return np.array([self.normals[word] for word in of_weight(k, self.normals.noises)])

    def rms(self, values: Array) -> Array:
        return np.asarray(np.sqrt(np.square(values) @ self.weights))

    def share(self, columns: int) -> float:
        """How much of the rounding at the nodes is left in this many averages over them, at least."""
        return math.sqrt(columns / self.normals.count) if self.scattered else 1.0

    def means(self, degree: int) -> Array:
        """Weights that give the exact mean of a polynomial of this degree in the normals."""
        return self._fit(degree)[1][0] if self.scattered else self.weights

    def mean(self, series: Series, k: int, values: Array) -> tuple[float, float]:
        """The mean of the coefficient of s^k in `values`, shaped (rungs, nodes), and its uncertainty.

        That coefficient is a polynomial of degree k in the normals. Whatever else it holds adds to the uncertainty.
        """
        means = self.means(k)
        size = float(np.linalg.norm(means)) if self.scattered else 1.0
        rungs, doubt = series.level(k, values @ means[:, None], size)
        found = rungs @ values
        return float(found @ means), doubt + float(self.unexplained(k, found))

    def unexplained(self, degree: int, values: Array) -> Array:
        """The standard error of a mean by `means`, from the part of the values that is no such polynomial."""
        if not self.scattered:
            return np.zeros(values.shape[:-1])
        basis, inverse = self._fit(degree)
        rest = np.linalg.norm(values - values @ inverse.T @ basis.T, axis=-1)
        return np.asarray(np.linalg.norm(inverse[0]) * rest / math.sqrt(len(basis) - len(inverse)))

    def _new_fit(self, degree: int) -> tuple[Array, Array]:
        """The constant, then polynomials whose mean is zero; and their pseudo-inverse."""
        basis = self._words(degree) if isinstance(self.normals, Signatures) else self._hermite(degree)
        return basis, np.asarray(np.linalg.pinv(basis))

    def _hermite(self, degree: int) -> Array:
        rows = self.normals.rows
        top = min(degree, np.unique(rows[0].round(3)).size - 1)
        while 2 * math.comb(top + len(rows), top) > self.normals.count:
            top -= 1
        hermite = [eval_hermitenorm(n, rows) / math.sqrt(math.factorial(n)) for n in range(top + 1)]
        degrees = [each for each in product(range(top + 1), repeat=len(rows)) if sum(each) <= top]
        return np.transpose([np.prod([hermite[n][j] for j, n in enumerate(d)], axis=0) for d in degrees])

    def _words(self, degree: int) -> Array:
        """On a step of length 1, the integrals of two weights in a row span those of all lower ones."""
        top, noises = min(degree, 4), self.normals.noises
        while 2 * spanning(top, noises) > self.normals.count:
            top -= 1
        words = [word for k in range(max(top - 1, 0), top + 1) for word in of_weight(k, noises) if any(word)]
        return np.transpose([self.normals[word] for word in [(), *words]])


def spanning(degree: int, noises: int) -> int:
    """How many integrals span the polynomials of this weight."""
    return len(of_weight(degree, noises)) + len(of_weight(max(degree - 1, 0), noises))


def tensor(*rules: tuple[Array, Array]) -> Rule:
    """From the nodes and weights of each mode."""
    nodes, weights = (np.array(list(product(*(rule[k] for rule in rules)))) for k in (0, 1))
    return Rule(Normals(nodes.T), weights.prod(axis=1))


@cache
def gauss(*counts: int) -> Rule:
    """The Gauss–Hermite rule with this many nodes in each mode."""
    return tensor(*map(hermegauss, counts))


@cache
def many(modes: int, count: int) -> Rule:
    """Enough nodes to average out the rounding of code that works to few digits."""
    return Rule(Normals(np.random.default_rng(0).uniform(-3, 3, (modes, count))))


@cache
def tails() -> Rule:
    """ΔB, and then the area's own normal, out to six deviations."""
    sizes = np.array([0.3, 1, *np.arange(1.6, 6.2, 0.5)])
    far, near = np.append(sizes, -sizes), np.full(2 * sizes.size, 0.4)
    return Rule(Normals(np.hstack([[far, near], [near, far]])), np.ones(2 * far.size))


@cache
def scattered(noises: int, count: int) -> Rule:
    """For a system."""
    return Rule(Signatures(np.random.default_rng(0).standard_normal((MODES, noises, count)).clip(-3, 3)))


@cache
def each_tail(noises: int) -> Rule:
    """The same as `tails`, for each noise of a system in turn."""
    own = tails().normals.rows
    rows = np.full((2, noises, noises, own.shape[1]), 0.4)
    rows[:, range(noises), range(noises)] = own[:, None]
    return Rule(Signatures(rows.reshape(2, noises, -1)), np.ones(noises * own.shape[1]))
