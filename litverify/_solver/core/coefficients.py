"""The coefficients id_α of the paper's scheme, tabulated in y once for each equation."""

from functools import lru_cache

import numpy as np

from litverify._base.errors import LimitError
from litverify._base.inputs import Array
from litverify._solver.core.chebyshev import Window
from litverify._solver.core.lamperti import Transform
from litverify._solver.core.lookup import Lookup
from litverify._solver.core.multi_indices import Word, random_words, time_integral
from litverify._solver.core.table import LEAST_SIZE, Table
from litverify._solver.core.terms import evaluate, highest_derivative, terms

_TOLERANCE = 2e-14
"""Of a table, relative: about a hundred roundings, as a coefficient is a sum of products of fitted derivatives."""
FLOOR_SHARE = 0.1
"""Where a function is below this share of its usual size, its error counts against that. It may pass through zero."""
_LARGEST = 1e300
"""Leaves room below float64's limit for the sums that fit a cell."""


def lit_words(order: float) -> tuple[Word, ...]:
    """The random integrals in the scheme of this order."""
    return ((1,), *random_words(terms(order)))


def coefficients(order: float, H: Array) -> Array:
    """id_α for each of the scheme's terms, from H's derivatives. One that overflows is not finite."""
    with np.errstate(over="ignore", invalid="ignore"):
        return evaluate(order, H)


def coefficient_table(
    transform: Transform,
    order: float,
    level: int,
    within: Window | None = None,
    knots: tuple[float, ...] = (),
) -> Table:
    """id_α as a function of y, over all of the level or, for an H with no bound, `within` some u.

    Cells are small where the y of `knots` lie close.
    """
    derivative = highest_derivative(order)
    drift = transform.drift(level, derivative)

    def sample(u: Array) -> Array:
        values = coefficients(order, drift(u, slice(derivative + 1)))
        if not np.abs(values).max() < _LARGEST:
            raise LimitError(
                f"The coefficients of lit{order:g} overflow float64. Rescale time so that f and g are smaller."
            )
        return values

    def build() -> Table:
        floor = FLOOR_SHARE * coefficients(order, transform.central_sizes(derivative)[None]) + LEAST_SIZE

        def local_floor(u: Array) -> Array:  # large products may cancel
            return floor + FLOOR_SHARE * coefficients(order, np.abs(drift(u, slice(derivative + 1))))

        return transform.in_y(
            level, sample, drift, within, local_floor if within else floor, knots, tolerance=_TOLERANCE
        )

    return transform.cached(("lit", order, level, within, knots), build)


def derivative_table(transform: Transform, derivative: int, level: int) -> Table:
    """One derivative of H as a function of y, over all of the level."""

    def build() -> Table:
        drift, column = transform.drift(level, derivative), slice(derivative, derivative + 1)
        floor = FLOOR_SHARE * transform.central_sizes(derivative)[column] + LEAST_SIZE
        return transform.in_y(level, lambda u: drift(u, column), drift, floor=floor, tolerance=_TOLERANCE)

    return transform.cached(("derivative", derivative, level), build)


@lru_cache(maxsize=64)
def step_table(table: Table, order: float, h: float) -> Lookup:
    """Column 0 gathers the terms without noise, for this h; column k goes with row k of a tile."""
    words = lit_words(order)
    weights = np.zeros((len(terms(order)), len(words)))
    for k, word in enumerate(terms(order)):
        if 1 in word:
            weights[k, words.index(word)] = 1
        else:
            weights[k, 0] = time_integral(word, h)
    return table.mixed(weights).lookup
