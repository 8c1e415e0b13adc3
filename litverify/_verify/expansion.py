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

from litverify._equation.sde import SDE
from litverify._inputs import Array
from litverify._noise.words import MAX_ORDER, Word, label, weight
from litverify._schemes.methods import Scheme
from litverify._verify import taylor
from litverify._verify.fit import slope_weights
from litverify._verify.single import Normals, Single

_TOP = 6
"""The highest weight whose coefficients float64 can tell apart: that of order 3."""
_PER_OCTAVE, _OCTAVES, _DEGREE = 5, 13, 12
_REPLICAS = 192
"""A scheme that draws random numbers of its own is averaged over this many runs."""
_SURE = 8
"""An error counts when it is this many times its uncertainty."""
_WORDS = [(), *taylor.index_set(MAX_ORDER)]


@cache
def _rule() -> tuple[Normals, Array]:
    rules = [hermegauss(n) for n in (6, 6, 3, 3)]
    nodes, weights = (np.array(list(product(*(rule[k] for rule in rules)))) for k in (0, 1))
    return Normals(nodes.T), weights.prod(axis=1) / weights.prod(axis=1).sum()


def _rms(values: Array) -> Array:
    return np.asarray(np.sqrt(np.square(values) @ _rule()[1]))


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
        nodes = _rule()[0]
        change = sum(exact[word] * np.outer(s ** weight(word), nodes[word]) for word in _WORDS[1:])
        self.errors: Array = (runs - x).mean(axis=1) - change
        self.scatter = _rms((runs - runs[:, :1]).std(axis=1))
        precision = np.float32 if (runs == runs.astype(np.float32)).all() else np.float64
        size = abs(x) + _rms(np.asarray(change)) + _rms(self.errors)
        self.rounding: Array = float(np.finfo(precision).eps) * size + 1e-300
        self.noise: Array = self.rounding + self.scatter / math.sqrt(runs.shape[1])

    @cached_property
    def _fits(self) -> dict[tuple[int, int], tuple[Array, Array]]:
        """For each first octave and degree: the coefficients at each node, and the noise in each power."""
        fits = {}
        for octave in range(_OCTAVES - 3):
            s, noise, errors = (v[octave * _PER_OCTAVE :] for v in (self.s, self.noise, self.errors))
            powers, target = np.arange(_DEGREE + 1), errors / noise[:, None]
            q, r = np.linalg.qr((s[:, None] / s[0]) ** powers / (noise[:, None] / noise[0]))
            inverse, projected = np.linalg.inv(r) * noise[0] / s[0] ** powers[:, None], q.T @ target
            squares = np.square(_rms(np.vstack([projected, target - q @ projected])))
            for n in range(2, _DEGREE + 2):  # a lower degree's factors are the leading blocks
                misfit = max(1, math.sqrt(squares[n:].sum() / (s.size - n)))
                gain = np.hypot.reduce(inverse[:n, :n], axis=1)
                fits[octave, n - 1] = inverse[:n, :n] @ projected[:n], gain * misfit
        return fits

    def level(self, k: int) -> tuple[Array, float]:
        """c_k at each node, and its uncertainty, from the fit that agrees best with its neighbours."""
        fits, found = self._fits, []
        for octave, degree in product(range(_OCTAVES - 4), range(max(k, 1), _DEGREE)):
            values, noise = fits[octave, degree]
            others = fits[octave + 1, degree], fits[octave, degree + 1]
            found.append(
                (values[k], noise[k] + sum(float(_rms(values[k] - other[k])) for other, _ in others))
            )
        return min(found, key=lambda pair: pair[1])

    def scale(self, k: int, rate: float) -> float:
        """The size of the terms of weight k, or what it would be if they did not vanish."""
        sizes = [abs(value) for word, value in self.exact.items() if weight(word) == k]
        return max(abs(self.exact[1,]) * math.pow(rate, (k - 1) / 2), *sizes)

    def faults(self, k: int, mean_only: bool, rate: float) -> Iterator[Fault]:
        (nodes, weights), at = _rule(), f"at x = {self.x:.6g}"
        words = [word for word in _WORDS if weight(word) == k]
        (values, doubt), scale = self.level(k), self.scale(k, rate)
        if mean_only:
            values, words = np.full(values.size, values @ weights), [word for word in words if 1 not in word]
        basis, root = np.array([nodes[word] for word in words]).reshape(-1, values.size), np.sqrt(weights)
        inverse = np.linalg.pinv((basis * root).T)
        errors = inverse @ (values * root)
        for word, error, gain in zip(words, errors.tolist(), np.linalg.norm(inverse, axis=1), strict=True):
            expected, least = self.exact[word], _SURE * doubt * gain + 1e-6 * scale
            if abs(error) > least + 1e-4 * abs(expected):
                found = expected + error if abs(expected + error) > least / _SURE else 0.0
                what = f"The coefficient of {label(word)}" if word else "The old state's share of the step"
                text = f"{what} is {found:.6g}, not {expected:.6g}{_ratio(found, expected)}, {at}."
                yield Fault(k, text, word, found, expected)
        if (stray := float(_rms(values - errors @ basis))) > _SURE * doubt + 1e-4 * scale:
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


def _slope(s: Array, sizes: Array, noise: Array) -> float:
    """The power of h, over the last octave of s in which the sizes stand clear of the noise."""
    clear = np.flatnonzero(sizes > 10 * noise)
    last = clear[clear == np.arange(clear.size) + clear[:1].sum()][-_PER_OCTAVE - 1 :]
    return float(slope_weights(s[last] ** 2) @ np.log(sizes[last])) if last.size > 2 else math.inf


class Expansion:
    """A scheme probed at x0, and at a point on each side in case a term vanishes there. `rate` is a `pace`."""

    def __init__(self, scheme: Scheme, sde: SDE, x0: float, T: float, rate: float) -> None:
        self.rate, self.probes = max(rate, 1 / T), list[Probe]()
        single, nodes, chart = Single(scheme, sde, T), _rule()[0], sde._chart
        s = 0.3 / math.sqrt(self.rate) * 2 ** (-np.arange(_OCTAVES * _PER_OCTAVE) / _PER_OCTAVE)
        self.skipped = "Its steps depend on each other, so a single step tells nothing."
        if single.has_memory(x0, s[0] ** 2 / 4):
            return
        points = np.array([x0, *chart.x(chart.u(np.array([x0])) + np.array([0.7, -0.7]))])
        x = points.repeat(nodes.rows.shape[1])
        if not np.array_equal(single(x, s[0] ** 2, nodes), single(x, s[0] ** 2, nodes), equal_nan=True):
            points, x = points[:1], np.full(_REPLICAS * nodes.rows.shape[1], x0)
        runs = np.array([single(x, h, nodes) for h in (s * s).tolist()])
        for point, own in zip(points.tolist(), np.split(runs, points.size, axis=1), strict=True):
            exact, own = _coefficients(sde, point), own.reshape(s.size, -1, nodes.rows.shape[1])
            if np.isfinite(list(exact.values())).all() and (np.abs(own) < 1e30 * (1 + abs(point))).all():
                self.probes.append(Probe(point, exact, s, own))
        self.skipped = (
            "" if self.probes else "Single steps give no usable value, or f and g are not smooth there."
        )

    def orders(self) -> tuple[float, float]:
        """The orders of the mean error and of the root-mean-square error. Infinite where none shows."""
        if not self.probes:
            return math.nan, math.nan
        means = np.hypot.reduce([probe.errors @ _rule()[1] for probe in self.probes], initial=0)
        sizes = np.hypot.reduce([np.hypot(_rms(probe.errors), probe.scatter) for probe in self.probes])
        s, noise = self.probes[0].s, np.max([probe.noise for probe in self.probes], axis=0)
        rounding = np.max([probe.rounding for probe in self.probes], axis=0)
        mean, hidden = _slope(s, means, noise), bool((noise > 2 * rounding).any())
        return math.nan if hidden and math.isinf(mean) else mean, _slope(s, sizes, 3 * rounding)

    def faults(self, order: float) -> list[Fault]:
        """What keeps the scheme from this order, lowest weight first."""
        top, found = round(2 * order), dict[Word | None, Fault]()
        for k, probe in product(range(min(top, _TOP) + 2), self.probes):
            for fault in probe.faults(k, k > min(top, _TOP), self.rate):
                if fault.word is not None or not found:
                    found.setdefault(fault.word, fault)
        return list(found.values())

    def resolved(self, order: float) -> float:
        """The highest order, up to this one, at which an error of 1% of a weight's largest term would show."""
        for k in range(min(round(2 * order), _TOP) + 1):
            if not any(_SURE * p.level(k)[1] <= 0.01 * p.scale(k, self.rate) for p in self.probes):
                return max(k - 1, 0) / 2
        return min(order, _TOP / 2)

    def mixed_up(self, faults: list[Fault]) -> int:
        """+1 if the drift is off by gg'/2, −1 if by −gg'/2, and else 0."""

        def off_by(sign: int, probe: Probe) -> bool:
            drift, half = float(probe.level(2)[0] @ _rule()[1]), sign * probe.exact[1, 1] / 2
            return abs(drift - half) <= 0.02 * max(abs(other.exact[1, 1]) for other in self.probes)

        suspect = any(fault.word == (0,) for fault in faults)
        return next((sign for sign in (1, -1) if suspect and all(off_by(sign, p) for p in self.probes)), 0)


def _coefficients(sde: SDE, x: float) -> dict[Word, float]:
    """From series in ball arithmetic, not from the derivatives that the scheme is handed."""
    top, u = round(2 * MAX_ORDER), float(sde._chart.u(np.array(x)))
    jets = sde._analysis.precise.values(
        u, top + 1, lambda point: point.derivatives(point.f, top) + point.derivatives(point.g, top), 1e-60
    )
    f, g = np.array([float(value) for value in jets]).reshape(2, -1).tolist()
    return {(): x} | taylor.coefficients(f, g, _WORDS[1:])
