"""One step of a scheme beside the Itô–Taylor expansion of the equation, as the step shrinks.

With the normals held fixed, I_α is a multiple of s^weight(α), where s = √h. So the scheme's step less the
expansion is a series Σ c_k·s^k, and c_k holds the errors of the coefficients of weight k. Order γ needs c_k = 0
up to k = 2γ, and a zero mean for the next. Each c_k comes from extrapolating to s = 0, so that the higher terms
of a derivative-free scheme cannot pass for an error. The normals are the nodes of a Gauss–Hermite rule, so means
carry no sampling error.
"""

import math
from collections.abc import Iterator
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from litverify._base.inputs import Array
from litverify._convergence.regression import slope_weights
from litverify._noise.multi_indices import MAX_ORDER, Word, label, weight
from litverify._oracles import ito_taylor
from litverify._verify.one_step import Normals

PER_OCTAVE, OCTAVES, _DEGREE = 5, 13, 12
_SURE = 8
"""An error counts when it is this many times its uncertainty."""
WORDS = [(), *ito_taylor.index_set(MAX_ORDER)]


@cache
def rule() -> tuple[Normals, Array]:
    rules = [hermegauss(n) for n in (6, 6, 3, 3)]
    nodes, weights = (np.array(list(product(*(rule[k] for rule in rules)))) for k in (0, 1))
    return Normals(nodes.T), weights.prod(axis=1) / weights.prod(axis=1).sum()


def rms(values: Array) -> Array:
    return np.asarray(np.sqrt(np.square(values) @ rule()[1]))


class Fault(NamedTuple):
    """A wrong coefficient, or with no `word` an error that is no iterated integral's."""

    level: int
    text: str
    word: Word | None = None
    found: float = math.nan
    expected: float = math.nan


class Probe:
    """The errors of single steps from one point x, shaped (steps, nodes)."""

    def __init__(self, x: float, exact: dict[Word, float], s: Array, runs: Array) -> None:
        self.x, self.exact, self.s = x, exact, s
        nodes = rule()[0]
        change = sum(exact[word] * np.outer(s ** weight(word), nodes[word]) for word in WORDS[1:])
        self.errors: Array = (runs - x).mean(axis=1) - change
        self.scatter = rms((runs - runs[:, :1]).std(axis=1))
        precision = np.float32 if (runs == runs.astype(np.float32)).all() else np.float64
        size = abs(x) + rms(np.asarray(change)) + rms(self.errors)
        self.rounding: Array = float(np.finfo(precision).eps) * size + 1e-300
        self._levels: dict[int, tuple[Array, float]] = {}
        self.noise: Array = self.rounding + self.scatter / math.sqrt(runs.shape[1])

    @cached_property
    def _fits(self) -> dict[tuple[int, int], tuple[Array, Array]]:
        """For each first octave and degree: the coefficients at each node, and the noise in each power."""
        fits = {}
        for octave in range(OCTAVES - 3):
            s, noise, errors = (v[octave * PER_OCTAVE :] for v in (self.s, self.noise, self.errors))
            powers, target = np.arange(_DEGREE + 1), errors / noise[:, None]
            q, r = np.linalg.qr((s[:, None] / s[0]) ** powers / (noise[:, None] / noise[0]))
            inverse, projected = np.linalg.inv(r) * noise[0] / s[0] ** powers[:, None], q.T @ target
            squares = np.square(rms(np.vstack([projected, target - q @ projected])))
            for n in range(2, _DEGREE + 2):  # a lower degree's factors are the leading blocks
                misfit = max(1, math.sqrt(squares[n:].sum() / (s.size - n)))
                gain = np.hypot.reduce(inverse[:n, :n], axis=1)
                fits[octave, n - 1] = inverse[:n, :n] @ projected[:n], gain * misfit
        return fits

    def level(self, k: int) -> tuple[Array, float]:
        """c_k at each node, and its uncertainty, from the fit that agrees best with its neighbours."""
        if k in self._levels:
            return self._levels[k]
        fits, found = self._fits, []
        for octave, degree in product(range(OCTAVES - 4), range(max(k, 1), _DEGREE)):
            values, noise = fits[octave, degree]
            others = fits[octave + 1, degree], fits[octave, degree + 1]
            found.append((values[k], noise[k] + sum(float(rms(values[k] - other[k])) for other, _ in others)))
        return self._levels.setdefault(k, min(found, key=lambda pair: pair[1]))

    def scale(self, k: int, rate: float) -> float:
        """The size of the terms of weight k, or what it would be if they did not vanish."""
        sizes = [abs(value) for word, value in self.exact.items() if weight(word) == k]
        return max(abs(self.exact[1,]) * math.pow(rate, (k - 1) / 2), *sizes)

    def errors_of(self, k: int, mean_only: bool = False) -> tuple[dict[Word, tuple[float, float]], float]:
        """For each word of weight k, the error of its coefficient and the least that counts; and what is left over."""
        (nodes, weights), (values, doubt) = rule(), self.level(k)
        words = [word for word in WORDS if weight(word) == k and not (mean_only and 1 in word)]
        values = np.full(values.size, values @ weights) if mean_only else values
        basis, root = np.array([nodes[word] for word in words]).reshape(-1, values.size), np.sqrt(weights)
        inverse = np.linalg.pinv((basis * root).T)
        errors, least = inverse @ (values * root), _SURE * doubt * np.linalg.norm(inverse, axis=1)
        stray = float(rms(values - errors @ basis))
        found = dict(zip(words, zip(errors.tolist(), least.tolist(), strict=True), strict=True))
        return found, stray if stray > _SURE * doubt else 0.0

    def faults(self, k: int, mean_only: bool, rate: float, sizes: dict[Word, float]) -> Iterator[Fault]:
        at, scale, (errors, stray) = f"at x = {self.x:.6g}", self.scale(k, rate), self.errors_of(k, mean_only)
        for word, (error, least) in errors.items():
            expected, least = self.exact[word], least + 1e-6 * (sizes[word] or scale)
            if abs(error) > least + 1e-4 * abs(expected):
                found = expected + error if abs(expected + error) > least / _SURE else 0.0
                what = f"The coefficient of {label(word)}" if word else "The old state's share of the step"
                text = f"{what} is {found:.6g}, not {expected:.6g}{_ratio(found, expected)}, {at}."
                yield Fault(k, text, word, found, expected)
        if stray > 1e-4 * scale:
            what = "The mean error" if mean_only else "The error that no iterated integral explains"
            yield Fault(k, f"{what} in one step is {stray:.3g}·Δt^{k / 2:g} {at}.")
        if not mean_only and abs(_slope(self.s, self.scatter, self.rounding) - k / 2) < 0.25:
            yield Fault(k, f"It draws random numbers of its own, which move a step by about Δt^{k / 2:g}.")


def _ratio(found: float, expected: float) -> str:
    if not (found and expected):
        return ""
    return (
        f" ({found / expected - 1:+.2%})" if 0.8 < found / expected < 1.2 else f" (×{found / expected:.3g})"
    )


def slopes(s: Array, sizes: Array, noise: Array) -> dict[float, float]:
    """The power of h over each octave of s in which the sizes stand clear of the noise, by its longest step."""
    clear = np.flatnonzero(sizes > 10 * noise)
    clear = clear[clear == np.arange(clear.size) + clear[:1].sum()]
    if clear.size <= 2:
        return {}
    octaves = [clear[k : k + PER_OCTAVE + 1] for k in range(max(1, clear.size - PER_OCTAVE))]
    return {float(s[k[0]] ** 2): float(slope_weights(s[k] ** 2) @ np.log(sizes[k])) for k in octaves}


def _slope(s: Array, sizes: Array, noise: Array) -> float:
    """The last of `slopes`."""
    return [math.inf, *slopes(s, sizes, noise).values()][-1]
