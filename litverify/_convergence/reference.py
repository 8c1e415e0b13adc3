"""The most accurate method that applies to an equation, against which the others are measured."""

import math
from dataclasses import dataclass

import numpy as np

from litverify._base.inputs import Array
from litverify._equation.assumptions import regularity
from litverify._equation.sde import SDE
from litverify._noise.multi_indices import MAX_ORDER, Word, time_integral
from litverify._schemes import implicit
from litverify._schemes.lit import lit_words
from litverify._schemes.methods import Scheme, applicable, choose
from litverify._schemes.stepper import Stepper
from litverify._schemes.terms import evaluate, highest_derivative, terms

_STIFF = 1 / 16
"""A step is implicit from where it is this share of H's own time scale."""


def best_method(sde: SDE, most: float = math.inf) -> Scheme:
    """The method of highest order that keeps the domain, up to order `most`."""
    methods = [method for method in applicable(sde) if (method.order or 0) <= most]
    return methods[-1] if methods else choose(None, sde)


def reference_for(sde: SDE, expected: float) -> Scheme:
    """A reference for a scheme of this order. An order above it is enough, and much cheaper than the best."""
    order = min(max(expected + 1, 2.5), MAX_ORDER)
    best = best_method(sde, order)
    smooth = all(breach.k > regularity(order) for breach in sde._analysis.inside)
    return _Guarded(order) if smooth and best.order != order else best


class _Guarded(Scheme):
    """Where H is unbounded: the Itô–Taylor step while H is mild, and the implicit step close to an end.

    No order is proved for it, so it is no public method. A study measures its error, as for any reference.
    """

    def __init__(self, order: float) -> None:
        super().__init__(f"lit{order:g}")
        vars(self).update(name=f"{self.name} with implicit steps near the ends")

    @property
    def _is_lit(self) -> bool:
        return False

    def _stepper(self, sde: SDE, h: float, steps: int, words: tuple[Word, ...] = ((1,),)) -> Stepper:
        return _GuardedStep(sde, h, steps, self.order or 1)


@dataclass(frozen=True)
class _GuardedStep(implicit.Implicit):
    order: float

    @property
    def words(self) -> tuple[Word, ...]:
        return lit_words(self.order)

    def advance(self, state: Array, tile: Array) -> Array:
        history = np.empty((tile.shape[1], *state.shape))
        for step in range(len(history)):
            state = history[step] = self._step(state, np.ascontiguousarray(tile[:, step : step + 1]))
        return history

    def _step(self, state: Array, tile: Array) -> Array:
        transform, (y, u), top = self.sde._analysis.transform, state, highest_derivative(self.order)
        H = transform.reaching(lambda level: transform.drift(level, top)(u))
        rows = dict(zip(self.words, tile[:, 0], strict=False))
        with np.errstate(all="ignore"):
            columns = zip(terms(self.order), evaluate(self.order, H).T, strict=True)
            y = y + rows[1,] + sum(c * (rows[w] if 1 in w else time_integral(w, self.h)) for w, c in columns)
            rate = np.maximum(np.abs(H[:, 1]), np.abs(H[:, 2]) ** (2 / 3))
        low, high = transform.cached("range", lambda: np.sort(self.sde.phi(self.sde.domain)))
        mild, new = (self.h * rate < _STIFF) & (low < y) & (y < high), np.stack([y, u])
        new[1, mild] = transform.u(y[mild])
        if not mild.all():
            new[:, ~mild] = super().advance(state[:, ~mild].copy(), tile[..., ~mild].copy())[0]
        return new
