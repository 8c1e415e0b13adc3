"""The errors of a solver whose steps depend on each other, from short runs on random normals.

The error after each step is a series Σ c_k·s^k, as in `local_error`. A step adds to c_k a sum of the integrals of
weight k on it and on the steps before. What stays of an integral's effect is the sum of its coefficients over those
lags, and must be zero as for a one-step scheme. A starting step may be worse: its error does not add up.
"""

import math
from collections.abc import Iterator

import numpy as np

from litverify._base.inputs import Array
from litverify._noise.multi_indices import Word, weight
from litverify._noise.sampled import Normals
from litverify._oracles import ito_taylor
from litverify._verify.local_error import LEVELS, TOLERANCE, Fault, Point, Sizes
from litverify._verify.series import EPS, FEWEST, SURE, Series, first_finite, roughness
from litverify._verify.subject import Subject

STEPS, _LAGS, _SETTLED = 32, 8, 12
TOP = 4
"""The highest weight that is analysed."""
_CROSS: list[Word] = [(1, -1), (1, -2)]
"""ΔB times that of one step before, and of two."""


def _exact(subject: Subject, x: float, s: Array, normals: Normals, top: int) -> Array:
    """The expansion up to weight `top`, step by step. Shaped (rungs, steps, paths)."""
    words, sde = [word for words in LEVELS[1 : top + 1] for word in words], subject.equation.sde
    states = [np.full((s.size, normals.count), x)]
    with np.errstate(all="ignore"):
        for step in range(STEPS):
            f, g = ([part(states[-1], n) for n in range(top)] for part in (sde.f, sde.g))
            terms = ito_taylor.coefficients(f, g, words)
            states.append(
                states[-1] + sum(terms[w] * np.outer(s ** weight(w), normals[w][step]) for w in words)
            )
    return np.stack(states[1:], axis=1)


class Walks:
    """Runs of `STEPS` steps from one point, for a claim of this order."""

    def __init__(self, subject: Subject, point: Point, s: Array, order: float) -> None:
        self.point, self.normals, self.top = point, subject.noise(STEPS), min(round(2 * order), TOP - 1)
        s, x = s / 4, np.array([point.x])
        runs = np.array([subject.walk(x, h, self.normals, STEPS)[:, 0] for h in (s * s).tolist()])
        errors = runs - _exact(subject, point.x, s, self.normals, self.top + 1)
        first = first_finite(errors, 1e30 * (1 + abs(point.x)))
        self.usable, self.errors = s.size - first >= FEWEST, errors[first:]
        if self.usable:
            flat = self.errors.reshape(len(self.errors), -1) / math.sqrt(self.errors[0].size)
            size = np.abs(runs[first:]).max(axis=(1, 2)) + 1e-280
            self.series = Series(s[first:], np.maximum(4 * EPS * size, roughness(s[first:], flat)))
        self.seen: dict[Word, float] = {}
        """For each word that `faults` has tried, the least error that would count."""

    def _lagged(self, word: Word) -> Array:
        """Shaped (rows of the regression, lags)."""
        dB = self.normals[1,]
        values = dB * np.roll(dB, -word[1], axis=0) if word in _CROSS else self.normals[word]
        return np.transpose([values[_SETTLED - lag : STEPS - lag].ravel() for lag in range(_LAGS + 1)])

    def _lasting(self, k: int) -> Iterator[tuple[Word, float, float]]:
        """Each word, the lasting error of its coefficient, and the least that counts. The mean's word is empty."""
        words = [word for word in LEVELS[k] if 1 in word] + (_CROSS if k == 2 else [])
        # Taking two steps at once removes an error that alternates in sign, as the leapfrog's does.
        gains = ((self.errors[:, _SETTLED:] - self.errors[:, _SETTLED - 2 : -2]) / 2).reshape(
            len(self.errors), -1
        )
        design = np.hstack([np.ones((gains.shape[1], 1)), *map(self._lagged, words)])
        inverse = np.linalg.pinv(design)
        lags = [inverse[:1], *inverse[1:].reshape(-1, _LAGS + 1, len(design))]
        for word, rows in zip([(), *words], lags, strict=True):
            row, size = rows.sum(axis=0), float(np.linalg.norm(rows.sum(axis=0)))
            rungs, doubt = self.series.level(k, gains @ row[:, None], size / 2)
            found = rungs @ gains
            rest = float(np.linalg.norm(found - design @ (inverse @ found))) / math.sqrt(
                len(design) - len(inverse)
            )
            fading = float(np.abs(rows[-2:] @ found).max()) if word else 0.0
            yield word, float(row @ found), SURE * (doubt + 1.5 * size * rest + fading)

    def faults(self, rate: float, sizes: Sizes, blur: float) -> list[Fault]:
        """Those of the lowest weight that has any."""
        for k in range(self.top + 2 if self.usable else 0):
            if found := list(self._faults(k, rate, sizes, blur)):
                return found
        return []

    def _faults(self, k: int, rate: float, sizes: Sizes, blur: float) -> Iterator[Fault]:
        point, scale = self.point, max(self.point.scale(k, rate), *(sizes.own[word] for word in LEVELS[k]))
        at, slack, found = f"·Δt^{k / 2:g} at x = {point.x:.6g}.", SURE * blur * scale, False
        for word, error, least in self._lasting(k):
            if word and k > self.top:
                break
            if not word and k % 2 == 0:
                word, error, least = (
                    (0,) * (k // 2),
                    error * math.factorial(k // 2),
                    least * math.factorial(k // 2),
                )
            named = word in LEVELS[k]
            self.seen[word] = least
            if abs(error) <= least + slack + (sizes.tolerance(word, point) if named else TOLERANCE * scale):
                continue
            found = True
            if named:
                yield point.wrong(word, error, least + sizes.tolerance(word, point) / 100)
            elif word:
                yield Fault(
                    k, point.x, f"ΔB times that of an earlier step makes an error of {abs(error):.3g}{at}"
                )
            else:
                yield Fault(k, point.x, f"The mean error in one step is {abs(error):.3g}{at}")
        if k < self.top and not found:
            flat = self.errors.reshape(len(self.errors), -1)
            rungs, doubt = self.series.level(k, flat / math.sqrt(flat.shape[1]))
            sizes_by_step = np.sqrt(np.square(rungs @ flat).reshape(STEPS, -1).mean(axis=1))
            wrong = sizes_by_step > STEPS * (SURE * doubt / 4 + TOLERANCE * scale + slack)
            if wrong.any():
                step = int(wrong.argmax())
                yield Fault(
                    k, point.x, f"Step {step + 1} of {STEPS} makes an error of {sizes_by_step[step]:.3g}{at}"
                )
