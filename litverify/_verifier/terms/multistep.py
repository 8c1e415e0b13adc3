"""The errors of a solver whose steps depend on each other, from short runs on random normals.

The error after each step is a series Σ c_k·s^k, as in `local_error`. A step adds to c_k a sum of the integrals of
weight k on it and on the steps before. What stays of an integral's effect is the sum of its coefficients over those
lags, and must be zero as for a one-step scheme. A starting step may be worse: its error does not add up.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

from litverify._base.inputs import Array
from litverify._oracles.taylor_step import taylor_step
from litverify._solver.core.multi_indices import Word, weight
from litverify._verifier.findings import Fact
from litverify._verifier.terms.local_error import Fault
from litverify._verifier.terms.points import TOLERANCE, Point, Sizes, State
from litverify._verifier.terms.series import EPS, FEWEST, SURE, Series, first_finite, on_ticks, roughness
from litverify._verifier.terms.subject import Subject
from litverify._verifier.terms.tolerance import Biased, bias_of, jumps

STEPS, _LAGS, _SETTLED = 32, 8, 12


def highest_weight(subject: Subject) -> int:
    """Of the terms that are analysed. The mean of the next needs a step of `taylor_step`'s order."""
    return 2 if subject.system else 3


class Runs:
    """Runs of `STEPS` steps from one state, and their errors. Both are shaped (rungs, steps, paths) or (…, d)."""

    def __init__(self, subject: Subject, state: State, s: Array) -> None:
        self.s = on_ticks(s / 4, subject.tick)
        self.normals = subject.noise(STEPS)
        self.unit = subject.unit
        x = np.array([state])
        self.states = np.array([subject.walk(x, h, self.normals, STEPS)[:, 0] for h in (self.s**2).tolist()])
        x = x.repeat(self.s.size * self.normals.count, axis=0)
        equation = subject.probed
        exact = []
        with np.errstate(all="ignore"):
            for step in range(STEPS):
                t = equation.span[0] + step * (self.s**2).repeat(self.normals.count)
                x = taylor_step(equation, x, t, partial(self._integral, step))
                exact.append(x.reshape(self.states[:, 0].shape))
            self.errors: Array = self.states - np.stack(exact, axis=1)

    def _integral(self, step: int, word: Word) -> Array:
        return np.outer(self.s ** weight(word), self.normals[word][step]).ravel()


class Walks:
    """The analysis of one component of the runs, for terms up to the weight `top`."""

    def __init__(self, whole: Runs, point: Point, top: int) -> None:
        self.point, self.normals, self.top = point, whole.normals, top
        s, runs, errors = whole.s, point.of(whole.states), point.of(whole.errors)
        first = first_finite(errors, 1e30 * (1 + abs(point.x)))
        self.usable, self.errors = s.size - first >= FEWEST, errors[first:]
        if self.usable:
            flat = self.errors.reshape(len(self.errors), -1) / math.sqrt(self.errors[0].size)
            size = np.abs(runs[first:]).max(axis=(1, 2)) + 1e-280
            s = s[first:]
            bias = bias_of(s, jumps(s, flat, float(size[0]))) + whole.unit
            noise = np.max([4 * EPS * size, roughness(s, flat), bias], axis=0)
            self.series = Biased(Series(s, noise), bias)
        self.seen: dict[Word, float] = {}
        """For each word that `faults` has tried, the least error that would count."""

    def _lagged(self, word: Word) -> Array:
        """Shaped (rows of the regression, lags). The word (i, j, −n) stands for ΔB^i times ΔB^j of n steps before."""
        if word[-1] < 0:
            values = self.normals[word[:1]] * np.roll(self.normals[word[1:2]], -word[2], axis=0)
        else:
            values = self.normals[word]
        return np.transpose([values[_SETTLED - lag : STEPS - lag].ravel() for lag in range(_LAGS + 1)])

    def _lasting(self, k: int) -> Iterator[tuple[Word, float, float]]:
        """Each word, the lasting error of its coefficient, and the least that counts. The mean's word is empty."""
        noises = range(1, self.point.noises + 1)
        words = [*filter(any, self.point.words(k)), *(product(noises, noises, (-1, -2)) if k == 2 else ())]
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
        point, scale = self.point, sizes.scale(self.point, k, rate)
        slack, found = SURE * blur * scale, False
        for word, error, least in self._lasting(k):
            if word and k > self.top:
                break
            if not word and k % 2 == 0:
                word, error, least = (
                    (0,) * (k // 2),
                    error * math.factorial(k // 2),
                    least * math.factorial(k // 2),
                )
            named = word in point.words(k)
            self.seen[word] = least
            if abs(error) <= least + slack + (sizes.tolerance(word, point) if named else TOLERANCE * scale):
                continue
            found = True
            if named:
                yield Fault.in_term(point, word, error, least + sizes.tolerance(word, point) / 100)
            elif word:
                yield Fault.sized(point, k, Fact("terms.lagged"), error)
            else:
                yield Fault.sized(point, k, Fact("terms.mean"), error)
        if k < self.top and not found:
            flat = self.errors.reshape(len(self.errors), -1)
            rungs, doubt = self.series.level(k, flat / math.sqrt(flat.shape[1]))
            sizes_by_step = np.sqrt(np.square(rungs @ flat).reshape(STEPS, -1).mean(axis=1))
            wrong = sizes_by_step > STEPS * (SURE * doubt / 4 + TOLERANCE * scale + slack)
            if wrong.any():
                step = int(wrong.argmax())
                what = Fact("terms.one_step", step=step + 1, steps=STEPS)
                yield Fault.sized(point, k, what, sizes_by_step[step])._replace(step=step + 1)
