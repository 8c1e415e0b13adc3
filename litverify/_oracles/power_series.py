"""Itô–Taylor coefficients at a point of an equation with several states or with time, from power series.

A series is the vector of its coefficients of the monomials in δx and δt, up to a weight in which δt counts twice. The
operators L⁰ = ∂t + f·∂ + ½gg'·∂² and Lʲ = g_j·∂ are then matrices, and the coefficient of I_α is L^α applied to x.
"""

import math
from collections.abc import Sequence
from functools import cache, reduce
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from litverify._base.inputs import Array
from litverify._expressions.field import Field
from litverify._expressions.graph import ARITHMETIC, Expr, X, node
from litverify._solver.core.multi_indices import Word


class _Monomials:
    """Each is the powers of the d states and of time. The constant comes first."""

    def __init__(self, d: int, top: int) -> None:
        powers = [p for p in product(range(top + 1), repeat=d) if sum(p) <= top]
        self.all = np.array([(*p, k) for p in powers for k in range((top - sum(p)) // 2 + 1)])
        self.top, self.size, self._digits = top, len(self.all), (top + 1) ** np.arange(d, -1, -1)
        weights, self._codes = self.all.sum(axis=1) + self.all[:, -1], self.all @ self._digits
        self._a, self._b = np.nonzero(np.add.outer(weights, weights) <= top)
        self._product = np.searchsorted(self._codes, self._codes[self._a] + self._codes[self._b])
        self.slopes = [self._slope(k) for k in range(d + 1)]

    def _slope(self, k: int) -> Any:
        has = np.flatnonzero(self.all[:, k])
        lower = np.searchsorted(self._codes, self._codes[has] - self._digits[k])
        return sparse.csr_array((self.all[has, k].astype(float), (lower, has)), (self.size, self.size))

    def power(self, k: int, n: int) -> Array:
        """The series of (δx_k)ⁿ."""
        return np.asarray(self._codes == n * self._digits[k], dtype=float)

    def times(self, a: Array, b: Array) -> Array:
        return np.asarray(np.bincount(self._product, a[self._a] * b[self._b], self.size), dtype=float)

    def multiplier(self, a: Array) -> Any:
        """The matrix that multiplies a series by this one."""
        return sparse.csr_array((a[self._a], (self._product, self._b)), (self.size, self.size))

    def lifted(self, a: Any) -> Array:
        return np.asarray(a) if np.ndim(a) else a * self.power(0, 0)

    def composed(self, function: Expr, a: Array) -> Array:
        """A function of x, at a series. Horner's rule, on its Taylor coefficients."""
        rest, coefficients = a - self.lifted(a[0]), []
        for n in range(self.top + 1):
            coefficients.append(function.at(float(a[0])) / math.factorial(n))
            function = function.derivative
        return reduce(lambda total, c: self.times(total, rest) + self.lifted(c), coefficients[::-1], 0 * a)

    def operation(self, item: Expr) -> Any:
        def apply(*args: Any) -> Array:
            a, b = self.lifted(args[0]), self.lifted(args[-1])
            if item.data:
                return self.lifted(float(item(a[0], a[0]))) + item.rate(a[0], a[0]) * (a - self.lifted(a[0]))
            if item.op in ("+", "-"):
                return np.asarray(ARITHMETIC[item.op](a, b))
            if item.op in ("*", "/"):
                return self.times(a, b if item.op == "*" else self.composed(_RECIPROCAL, b))
            return self.composed(_function(item.op, item.value), a)

        return apply


_RECIPROCAL = 1 / X


@cache
def _function(op: str, value: Any) -> Expr:
    return node(op, X, value=value)


_monomials = cache(_Monomials)


class Operators:
    """L⁰, …, Lᵐ at a state and a time. They are exact for words up to the weight `top`."""

    def __init__(self, f: Field, g: Field, x: Sequence[float], t: float, top: int) -> None:
        self._basis = basis = _monomials(d := len(x), top)
        *states, time = (basis.lifted(value) + basis.power(k, 1) for k, value in enumerate([*x, t]))
        with np.errstate(all="ignore"):
            drift, noise = (
                np.array([basis.lifted(e) for e in part.program(basis.operation)(states, time)])
                for part in (f, g)
            )
            noise, slopes = noise.reshape(d, -1, basis.size), basis.slopes
            generator = slopes[d] + sum(basis.multiplier(drift[a]) @ slopes[a] for a in range(d))
            for a, b in product(range(d), repeat=2):
                covariance = sum(map(basis.times, noise[a], noise[b]))
                generator += basis.multiplier(np.asarray(covariance) / 2) @ (slopes[a] @ slopes[b])
            columns = (map(basis.multiplier, column) for column in noise.swapaxes(0, 1))
            self._matrices = [generator, *(sum(e @ slopes[a] for a, e in enumerate(c)) for c in columns)]
        self.finite = bool(np.isfinite(drift).all() and np.isfinite(noise).all())
        self._series: dict[Word, Array] = {(): np.transpose(states)}

    def _applied(self, word: Word) -> Array:
        if word not in self._series:
            self._series[word] = self._matrices[word[0]] @ self._applied(word[1:])
        return self._series[word]

    def coefficient(self, word: Word) -> list[float]:
        """Of I_word, for each state."""
        return list(self._applied(word)[0].tolist())

    def moments(self, top: int, terms: int) -> list[list[float]]:
        """As `ito_taylor.moments`, for the first state."""
        series, found = np.transpose([self._basis.power(0, k) for k in range(top + 1)]), []
        for j in range(terms + 1):
            found.append(series[0] / math.factorial(j))
            series = self._matrices[0] @ series
        return list(np.transpose(found).tolist())
