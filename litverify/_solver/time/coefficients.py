"""Coefficients that depend on time, for halving: a table in y for the terms, and one in t for their weights."""

import math
from functools import cached_property, lru_cache, reduce

import numpy as np
from numpy.typing import NDArray

from litverify._base.errors import LimitError
from litverify._base.inputs import Array
from litverify._expressions.graph import ZERO
from litverify._solver.core.assumptions import Analysis, analyse
from litverify._solver.core.chart import number
from litverify._solver.core.chebyshev import Window
from litverify._solver.core.coefficients import FLOOR_SHARE, lit_words
from litverify._solver.core.period import period_of
from litverify._solver.core.source import Track
from litverify._solver.core.table import LEAST_SIZE, Table
from litverify._solver.ends.fates import REACHED, Fate, needs_chain
from litverify._solver.ends.reachable import End, inflow, short_of
from litverify._solver.halving.interface import Limits, Parts, Tables
from litverify._solver.halving.step_size import SAFETY_WITH_ENDS, BoundaryLayer, boundary_layer, recurs
from litverify._solver.halving.tagged import walls_of
from litverify._solver.time.ends import Drifts, drifts_at, forced_ends
from litverify._solver.time.forcing import Forcing
from litverify._solver.time.kernel import Forced
from litverify._solver.time.landmarks import SAMPLES, time_rounding
from litverify._solver.time.step_size import SAFETY, Judge, at_edges
from litverify._solver.time.timeline import Timeline, Weights, timeline

HIGHEST_ORDER = 2.0
_TOLERANCE = 1e-13
"""Of the table in y, relative. It is below that of the table in t."""
_LARGEST = 1e250
"""Tables end where a term is this large. Not before: while its weight is zero, paths may go anywhere."""
_BREAK_SHARE = 0.01
"""A part in which s has a break is halved down to this times h·(h/T)³. It then adds a tenth of (h/T)² to the error."""


class Terms:
    """The H_k of an equation over a span. Each is the H of an equation with no time and the noise g₀.

    That of term 0 has the noise's own part −g₀'/2. The others are f_k/g₀, which is the H of f_k + g₀g₀'/2.
    """

    def __init__(self, forcing: Forcing, fates: tuple[Fate, Fate]) -> None:
        self.forcing = forcing
        g = forcing.noise
        first, *others = (term.f for term in forcing.terms)
        drifts = [first, *(f + g * g.derivative / 2 for f in others)]
        self.analyses: list[Analysis] = [analyse(f, g, forcing.chart) for f in drifts]
        self.transform = self.analyses[0].transform
        sides = [self._end(side, fate) for side, fate in enumerate(fates) if fate in REACHED]
        self.ends = tuple(each[0] for each in sides)
        self.beside_ends: list[Drifts] = [drifts_at(each) for each in sides]
        self.tables = lru_cache(self._tables)
        self.boundary_layer = lru_cache(self._boundary_layer)
        self.timeline = lru_cache(maxsize=2)(self._timeline)

    def _end(self, side: int, fate: Fate) -> list[End]:
        """As each term has it."""
        forcing = self.forcing
        chart = forcing.chart
        chained = any(needs_chain(analyse(f, g, chart), side, fate) for f, g in forcing.extremes)
        ends = [
            End(analysis, side, fate, chained, inflow(analyse(term.f, forcing.noise, chart), side))
            for analysis, term in zip(self.analyses, forcing.terms, strict=True)
        ]
        if not all(end.near for end in ends):
            raise LimitError(
                f"Beside x={number(chart[side])}, which paths can reach, the drift outweighs the noise and depends on "
                "time. That is not supported. Use method='em', or let the drift there point inward at all times."
            )
        if chained and forcing.pauses:
            raise LimitError(
                f"g pauses, and vanishes at x={number(chart[side])} more slowly than a square root. The two together "
                "are not supported. Use method='em'."
            )
        return ends

    @cached_property
    def period(self) -> float:
        """That which all the terms share, in y."""
        forcing = self.forcing
        total = sum((term.f for term in forcing.terms), ZERO)
        if not (forcing.chart.whole_line and period_of(total, forcing.noise)):
            return 0.0
        return analyse(total, forcing.noise, forcing.chart).transform.period

    @cached_property
    def recurs(self) -> bool:
        return any(recurs(each.transform.drift(0, 2)) for each in self.analyses)

    @cached_property
    def _sampled(self) -> Array:
        """The weights over the span, shaped (terms, times)."""
        t = self.forcing.times[:SAMPLES]
        return np.array([term.weight(t, t) for term in self.forcing.terms])

    @cached_property
    def central_sizes(self) -> tuple[Array, float]:
        """About the mean |H|, |H'| and |H''| in the middle of the domain; and the mean of s²."""
        weights = np.abs(self._sampled).mean(axis=1)
        sizes = np.array([each.transform.central_sizes(2) for each in self.analyses])
        return weights @ sizes, float(weights[0])

    def _drifts(self, level: int, u: Array) -> Array:
        """H_k, H_k' and H_k'' for each term in turn, shaped (points, columns)."""
        return np.hstack([each.transform.drift(level, 2)(u) for each in self.analyses])

    def _window(self, level: int) -> Window:
        """The u at which every term is known."""
        return reduce(Window.meet, (each.transform.drift(level, 2).window for each in self.analyses))

    def _tables(self, level: int) -> tuple[Tables, Array]:
        """With the terms at the edges of its cells."""

        def in_range(u: Array) -> NDArray[np.bool_]:
            return np.asarray(np.abs(self._drifts(level, u)).max(axis=1) < _LARGEST)

        transform = self.transform
        window = short_of(self.ends, self._window(level).where(in_range))
        u = np.unique(np.concatenate([each.transform.drift(level, 2).edges for each in self.analyses]))
        knots = [transform.sign * transform.psi(level)(u[(u > window.low) & (u < window.high)])]
        knots += [end.knots(end.near) for end in self.ends]
        floor = (
            FLOOR_SHARE * np.hstack([each.transform.central_sizes(2) for each in self.analyses]) + LEAST_SIZE
        )
        table = transform.in_y(
            level,
            lambda u: self._drifts(level, u),
            None,
            window,
            floor,
            np.concatenate(knots).tolist(),
            tolerance=_TOLERANCE,
        )
        numbered = Table(
            table.edges, table.powers, table.unit, table.closed, np.arange(table.edges.size + 1.0)
        )
        tables = Tables(numbered, walls_of(transform, level, window))
        return tables, at_edges(tables)

    def _boundary_layer(self, side: int) -> BoundaryLayer:
        """That of the mean drift, with its times on the fastest clock."""
        weights = self._sampled.mean(axis=1)

        def mean_drift(u: Array) -> Array:
            return np.asarray(self._drifts(0, u)[:, ::3] @ weights[:, None])

        layer = boundary_layer(self.transform, side, mean_drift, self._window(0))
        speed = self.forcing.speed
        return layer._replace(time=layer.time / speed, resolved=layer.resolved / speed)

    def _timeline(self, end: float) -> Timeline:
        forcing = self.forcing
        return timeline([term.weight for term in forcing.terms], forcing.size, forcing.start, end)


terms_of = lru_cache(maxsize=16)(Terms)


class Timed:
    """The `Coefficients` of an equation with time. Unless it `adapts`, a step is halved only at a break of s."""

    def __init__(self, terms: Terms, order: float, adapts: bool) -> None:
        self.transform = terms.transform
        self.order = order
        self.ends = terms.ends
        self.period = terms.period
        self.speed = terms.forcing.speed
        self.words = lit_words(order)
        self.boundary_layer = terms.boundary_layer
        self._terms = terms
        self._adapts = adapts

    def tables(self, level: int, halving: bool) -> Tables:
        return self._terms.tables(level)[0]

    def longest(self, y: Array) -> Array:
        forcing = self._terms.forcing
        return np.full(y.size, forcing.end - forcing.start)

    def parts(self, track: Track, level: int, limits: Limits) -> Parts:
        terms = self._terms
        forcing = terms.forcing
        T = forcing.end - forcing.start
        halving = track.noise.stream is not None
        # The verifier may take steps past the span.
        last = forcing.start + track.start + track.steps * track.h
        weights_table = terms.timeline(
            last if last > forcing.end + time_rounding(forcing.start, last) else forcing.end
        )
        weights = Weights.of(weights_table)
        tables, drifts = terms.tables(level)
        safety = SAFETY_WITH_ENDS if self.ends else SAFETY
        looseness = limits.looseness if halving and self._adapts else math.inf
        forced = Forced(
            table=tables.table.lookup,
            terms=len(terms.analyses),
            second_order=self.order > 1,
            timeline=weights_table,
            weights=weights,
            cells=Judge.of(tables, drifts, self.period, T, terms.recurs, safety, looseness),
            limits=limits,
            start=track.start,
            across_breaks=_BREAK_SHARE * track.h * (track.h / T) ** 3 * limits.looseness**4
            if halving
            else math.inf,
        )
        return Parts(forced, forced, forced_ends(terms.beside_ends, weights, weights_table, track.h))
