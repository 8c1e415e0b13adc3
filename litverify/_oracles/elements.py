"""A distribution function as polynomials on the elements of a mesh, by their values at Gauss–Lobatto nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from litverify._base.inputs import Array

DEGREE = 12
_TOP = legendre.Legendre.basis(DEGREE)
NODES: Array = np.array([-1, *np.sort(_TOP.deriv().roots().real), 1])
WEIGHTS: Array = 2 / (DEGREE * (DEGREE + 1) * _TOP(NODES) ** 2)
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(NODES, DEGREE))
SLOPE: Array = np.asarray(legendre.legvander(NODES, DEGREE - 1) @ legendre.legder(_TO_LEGENDRE), float)
"""From values to those of the derivative, on (−1, 1)."""
INTEGRAL: Array = np.asarray(
    legendre.legvander(NODES, DEGREE + 1) @ legendre.legint(_TO_LEGENDRE, lbnd=-1), float
)


def unresolved(values: Array) -> Array:
    """The size of the last two Legendre coefficients, along the last axis."""
    return np.asarray(np.abs((values - values[..., :1]) @ _TO_LEGENDRE[-2:].T).sum(axis=-1))


def nodes(edges: Array) -> Array:
    """Shaped (elements, DEGREE + 1)."""
    return np.asarray(edges[:-1, None] + np.diff(edges)[:, None] * (1 + NODES) / 2)


def interpolate(edges: Array, values: Array, points: Array) -> Array:
    """`values` is shaped (..., elements, nodes). Outside the mesh it is constant."""
    flat = points.ravel().clip(edges[0], edges[-1])
    cells = np.searchsorted(edges[1:-1], flat)
    places = 2 * (flat - edges[cells]) / (edges[cells + 1] - edges[cells]) - 1
    terms = ((values - values[..., :1]) @ _TO_LEGENDRE.T)[..., cells, :] * legendre.legvander(places, DEGREE)
    return np.asarray((terms.sum(axis=-1) + values[..., cells, 0]).reshape(*values.shape[:-2], *points.shape))


def halved(edges: Array, which: NDArray[np.bool_]) -> Array:
    return np.sort(np.append(edges, (edges[:-1] + edges[1:])[which] / 2))


@dataclass(frozen=True, eq=False)
class Distribution:
    """`values` holds F and F − 1, so that each tail keeps its relative precision. u is `origin` plus an edge."""

    origin: float
    edges: Array
    values: Array

    @cached_property
    def u(self) -> Array:
        return self.origin + nodes(self.edges)

    @cached_property
    def lower(self) -> NDArray[np.bool_]:
        """The elements on which F is the smaller."""
        return np.asarray(self.values[0, :, DEGREE // 2] < 0.5)

    @cached_property
    def tail(self) -> Array:
        return np.asarray(np.where(self.lower[:, None], self.values[0], self.values[1]))

    @cached_property
    def density(self) -> Array:
        """In u, at the nodes."""
        tail = self.tail
        return np.asarray((tail - tail[:, :1]) @ SLOPE.T * (2 / np.diff(self.edges))[:, None])

    @cached_property
    def masses(self) -> Array:
        """The weights of a quadrature over the mesh."""
        return np.asarray(self.density * WEIGHTS * np.diff(self.edges)[:, None] / 2)

    @property
    def beyond(self) -> tuple[float, float]:
        """The mass below the mesh, and above."""
        return float(self.values[0, 0, 0]), -float(self.values[1, -1, -1])

    def on(self, edges: Array) -> "Distribution":
        """On another mesh. An element that stays keeps its values, and one beyond the old mesh has no mass."""
        old = np.searchsorted(self.edges[:-2], edges[:-1])
        values, new = (
            self.values[:, old],
            (self.edges[old] != edges[:-1]) | (self.edges[old + 1] != edges[1:]),
        )
        values[:, new] = interpolate(self.edges, self.values, nodes(edges)[new])
        values[:, edges[1:] <= self.edges[0]] = [[[0]], [[-1]]]
        values[:, edges[:-1] >= self.edges[-1]] = [[[1]], [[0]]]
        values[:, 1:, 0] = values[:, :-1, -1]
        return Distribution(self.origin, edges, values)
