"""The Lamperti–Itô–Taylor step of any order: Y ← Y + Σ id_α(Y)·I_α, with the id_α read from a table."""

from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any, ClassVar

import numpy as np

from litverify._base.compiled import aligned, inline, kernel
from litverify._base.errors import LimitError
from litverify._base.inputs import Array
from litverify._base.simd import Row, lanes
from litverify._noise.brownian import CALL, Brownian, Tick
from litverify._noise.iterated import Plan, fill
from litverify._noise.multi_indices import Word, random_words, time_integral
from litverify._schemes.stepper import Stepper, Values
from litverify._schemes.terms import evaluate, highest_derivative, terms
from litverify._transform.lamperti import HUGE, Transform
from litverify._transform.table import GROUP, Lookup, Table, locate, pair

_TOLERANCE = 2e-14
_SMALL_TILE, _NARROW = 8192, 256


def lit_words(order: float) -> tuple[Word, ...]:
    """The random integrals in the scheme of this order."""
    return ((1,), *random_words(terms(order)))


def central_sizes(transform: Transform, derivative: int) -> Array:
    """The largest |H|, |H'|, ... over the middle of the domain."""

    def build() -> Array:
        drift = transform.drift(0, derivative)
        u = np.linspace(-3, 3, 49).clip(*drift.window[:2])
        sizes: Array = np.abs(drift(u)).max(axis=0)
        return sizes

    return transform.cached(("sizes", derivative), build)


@dataclass(frozen=True)
class LIT(Stepper):
    """The state is Y."""

    order: float

    stored: ClassVar[int] = 2

    @cached_property
    def words(self) -> tuple[Word, ...]:
        return lit_words(self.order)

    def start(self, x0: Array) -> Array:
        transform = self.sde._analysis.transform
        return transform.y(transform.chart.u(x0)).clip(-HUGE, HUGE)

    def advance(self, state: Array, tile: Array) -> Array:
        transform, history = self.sde._analysis.transform, aligned(*tile.shape[1:])

        def attempt(level: int) -> Array:
            _advance(_step_table(transform, self.order, level, self.h), state, tile, len(self.words), history)
            return history[-1:] * 0  # NaN spreads, so the last step tells

        transform.reaching(attempt)
        return history

    def leaps(self, noise: Brownian, paths: int, steps: int) -> int:
        """How many of these steps one call of the fused kernel may take; 0 if too few to be worth it."""
        cost = (noise._plan(self.words, self.steps).cost + 3) * (noise.steps // self.steps) * paths
        return min(steps, int(CALL / cost)) * (steps * paths >= 4 * _SMALL_TILE)

    def leap(self, state: Array, noise: Brownian, paths: range, steps: range, tick: Tick) -> Array:
        """The state that `advance` would reach after these steps, to the bit, without the states between."""
        transform, parts = self.sde._analysis.transform, noise.steps // self.steps
        plan, rows = noise._plan(self.words, self.steps), len(noise._rows(self.words, parts > 1))
        length = self.leaps(noise, len(paths), len(steps)) or len(steps)

        def attempt(old: Array, some: range, level: int) -> Array:
            table, new = _step_table(transform, self.order, level, self.h), old.copy()
            counters = *noise._key, paths.start, some.start, len(some), parts
            _leap(table, len(self.words), plan, rows, *counters, new)
            return new

        for first in range(0, len(steps), length):
            some = steps[first : first + length]
            state = transform.reaching(partial(attempt, state, some))
            tick(len(some) * len(paths))
        return state

    def values(self, states: Array) -> Values:
        transform = self.sde._analysis.transform
        u = transform.u(states.ravel()).reshape(states.shape)
        return Values(transform.chart.x(u), states, u)


def _coefficient_table(transform: Transform, order: float, level: int) -> Table:
    derivative = highest_derivative(order)
    drift = transform.drift(level, derivative)

    def coefficients(u: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            values = evaluate(order, drift(u, slice(derivative + 1)))
        if not np.abs(values).max() < 1e300:
            raise LimitError(
                f"The coefficients of lit{order:g} overflow float64. Rescale time so that f and g are smaller."
            )
        return values

    with np.errstate(over="ignore", invalid="ignore"):
        floor = 0.1 * evaluate(order, central_sizes(transform, derivative)[None]) + 1e-290
    return transform.in_y(level, coefficients, drift, tolerance=_TOLERANCE, floor=floor)


@lru_cache(maxsize=64)
def _step_table(transform: Transform, order: float, level: int, h: float) -> Lookup:
    """Column 0 gathers the terms without noise, for this h; column k goes with row k of a tile."""
    table = transform.cached(("lit", order, level), lambda: _coefficient_table(transform, order, level))
    words = lit_words(order)
    weights = np.zeros((len(terms(order)), len(words)))
    for k, word in enumerate(terms(order)):
        weights[k, words.index(word) if 1 in word else 0] = 1 if 1 in word else time_integral(word, h)
    return table.mixed(weights).lookup


@lanes(4, padded=False)
def _gather(rows: Row, cells: Row, t: Row, squares: Row, a: Row, b: Row, total: Row) -> None:
    p, q = pair(rows, cells, t, squares)
    total.store(q.fma(b.load(), p.fma(a.load(), total.load())))


@lanes(4, padded=False)
def _finish(
    rows: Row, cells: Row, t: Row, squares: Row, dB: Row, b: Row, total: Row, old: Row, new: Row
) -> None:
    p, q = pair(rows, cells, t, squares)
    new.store(old.load() + (q.fma(b.load(), p) + (total.load() + dB.load())))


@kernel
def _advance(table: Lookup, state: Array, tile: Array, words: int, history: Array) -> None:
    n = state.size
    _steps(table, state, tile, words, history, np.empty(n, np.uint64), np.zeros((3, n // 8 * 8 + 24)))


@kernel
def _leap(
    table: Lookup,
    words: int,
    plan: Plan,
    rows: int,
    k0: Any,
    k1: Any,
    path: int,
    step: int,
    steps: int,
    parts: int,
    y: Array,
) -> None:
    """`fill` and `_advance` in turn, on tiles that are too small to be worth a call from Python."""
    buffer, history = np.empty(rows * _SMALL_TILE), np.empty(_SMALL_TILE)
    for start in range(0, y.size, _NARROW):
        state = y[start : start + _NARROW]
        n, most = state.size, max(1, _SMALL_TILE * 2 // max(rows, 2) // state.size)
        for done in range(0, steps, most):
            count = min(most, steps - done)
            tile, states = buffer[: rows * count * n], history[: count * n].reshape(count, n)
            fill(plan, k0, k1, path + start, n, step + done, parts, 0, parts, tile.reshape(rows, -1))
            _advance(table, state, tile.reshape(rows, count, n), words, states)
            for i in range(n):
                state[i] = states[-1, i]


@inline
def _steps(
    table: Lookup, state: Array, tile: Array, words: int, history: Array, cells: Any, work: Array
) -> None:
    n, t, squares, total = state.size, work[0], work[1], work[2]
    for step in range(history.shape[0]):
        old = history[step - 1] if step else state
        locate(table, old, cells, t, squares)
        # Past the last word the coefficient is zero, so any row serves.
        for k in range(2, words, 2):
            rows = table.rows[GROUP * np.uint64(k // 2) :]
            _gather(n, (rows, cells, t, squares, tile[k, step], tile[min(k + 1, words - 1), step], total))
        _finish(
            n,
            (
                table.rows,
                cells,
                t,
                squares,
                tile[0, step],
                tile[min(1, words - 1), step],
                total,
                old,
                history[step],
            ),
        )
        for i in range(n if words > 2 else 0):
            total[i] = 0.0
