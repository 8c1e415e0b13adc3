"""The paper's three assumptions, checked for one equation.

1. f has k continuous derivatives on the closed domain.
2. g has k + 1, is not zero inside, and 1/g is not integrable at either end.
3. f/g has a finite limit at each end.

Order γ needs k = 2⌈γ⌉.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from litverify._base.errors import AssumptionError
from litverify._expressions.graph import ZERO, Expr
from litverify._solver.core import singularities
from litverify._solver.core.asymptotics import bounded, integrable, limit, probe
from litverify._solver.core.ball_series import Precise
from litverify._solver.core.chart import OFF_CENTRE, Chart, number
from litverify._solver.core.lamperti import Transform

_SAMPLES_PER_CELL = 16
"""For the largest H'. The cells are narrow where H' changes fast, and a polynomial on one has fewer peaks."""
_ZERO_PLACE = 1e-13
"""A message gives x as 0 below this share of the chart's spacing there: bisection in u leaves a few roundings."""


class Breach(NamedTuple):
    """One way in which an assumption fails, for every regularity from `k` up."""

    assumption: int | None
    """None for a condition that is not one of the paper's."""
    k: int
    """It is −1 if g itself is not continuous."""
    text: str
    jump: bool = False
    """Whether it only makes H, or a derivative of H, jump."""

    def __str__(self) -> str:
        if self.assumption is not None:
            return f"Assumption {self.assumption} fails: {self.text}"
        if self.text.startswith(("the ", "it ")):  # but a symbol, like g, keeps its case
            return self.text[0].upper() + self.text[1:]
        return self.text


class _Smoothness(NamedTuple):
    """An assumption's demand that f or g has k + `extra` continuous derivatives."""

    assumption: int
    name: str
    expr: Expr
    extra: int


def regularity(order: float) -> int:
    """The k that strong order `order` needs."""
    return 2 * math.ceil(order)


def prime(name: str, order: int) -> str:
    """f, f', f'', f''', f^(4), ..."""
    return name + ("'" * order if order < 4 else f"^({order})")


class Analysis:
    """What is known about one equation. Each fact is worked out when it is first needed."""

    def __init__(self, f: Expr, g: Expr, chart: Chart) -> None:
        self.f = f
        self.g = g
        self.chart = chart
        self.precise = Precise(f, g, chart)
        self._demands = (_Smoothness(1, "f", self.precise.f, 0), _Smoothness(2, "g", self.precise.g, 1))

    def breaches(self, k: int) -> list[Breach]:
        """Why a Lamperti–Itô–Taylor scheme that needs regularity k does not apply; empty if it does."""
        inside = [breach for breach in self.inside if breach.k <= k]
        if any(breach.k <= 0 for breach in inside):  # then f and g may have no values to probe at the ends
            return inside
        return inside + [breach for breach in self._at_ends if breach.k <= k]

    @cached_property
    def transform(self) -> Transform:
        """The transform, which exists unless there are `obstacles`."""
        refuse(self.obstacles, "So the transformed equation cannot be built.")
        g = self.precise.values(OFF_CENTRE, 1, lambda point: [point.g[0]], of=self.precise.g)[0]
        sign = 1.0 if g > 0 else -1.0
        lower, upper = self.finite_range
        phi = None if self.f is ZERO else self._noise_alone.transform
        return Transform(self.precise, sign, (lower is not False, upper is not False), phi)

    @cached_property
    def _noise_alone(self) -> "Analysis":
        """That of the same g with no drift. It works out what does not depend on f, once for every drift."""
        return analyse(ZERO, self.g, self.chart)

    @property
    def obstacles(self) -> list[Breach]:
        """The breaches that leave no transform: g is zero or jumps, or f or g' has a pole or no value."""
        return [breach for breach in self.inside if breach.k < 0 or (breach.k == 0 and not breach.jump)]

    @cached_property
    def noiseless(self) -> bool:
        """Whether g is zero everywhere."""
        return not self.g.varies and bool(self.g(np.zeros(())) == 0)

    @cached_property
    def finite_range(self) -> list[bool | None]:
        """For each end, whether 1/g is integrable there. None is undecided."""
        if self.f is not ZERO:
            return self._noise_alone.finite_range

        def at(side: int) -> bool | None:
            depths, (slopes,) = probe(self.precise, side, 1, lambda p: [p.scale / p.g[0]], relative=True)
            return integrable(depths, slopes)

        return [at(0), at(1)]

    @cached_property
    def inside(self) -> list[Breach]:
        """Breaches at points inside the domain."""
        rough = [breach for demand in self._demands for breach in self._rough_inside(demand)]
        if any(breach.k < 0 for breach in rough):  # a jump or pole of g would pass for a zero
            return rough
        return self._zero_inside() + rough

    @cached_property
    def steepest(self) -> float:
        """The supremum of H': over the middle of the domain, and on the way to each end."""
        edges = self.transform.push(0).edges
        in_cells = np.arange(1, _SAMPLES_PER_CELL * (edges.size - 1)) / _SAMPLES_PER_CELL
        u = np.interp(in_cells, np.arange(edges.size), edges)
        slopes = [self.transform.H(u, 1).max()]
        for side in (0, 1):
            (tail,) = probe(self.precise, side, 3, lambda point: point.drift(1)[1:]).columns
            slopes += [limit(tail), *map(float, tail)]
        return float(np.nanmax(slopes))

    def at_end(self, side: int) -> tuple[float, float]:
        """The limits of f and g at an end."""
        f, g = probe(self.precise, side, 1, lambda point: [point.f[0], point.g[0]]).columns
        return limit(f), limit(g)

    def _rough_inside(self, demand: _Smoothness) -> list[Breach]:
        rough = singularities.roughest(self.precise, demand.expr)
        if rough is None:
            return []
        what = prime(demand.name, rough.order)
        where = f"x={self._place(rough.u)} inside domain={self.chart}"
        if math.isnan(rough.left + rough.right):
            text = f"{what} is not a real number near {where}."
        else:
            sides = f"{rough.left:.3g} just below, {rough.right:.3g} just above"
            text = f"{what} is not continuous at {where} ({sides})."
        return [Breach(demand.assumption, rough.order - demand.extra, text, rough.finite)]

    def _zero_inside(self) -> list[Breach]:
        u = 0.0 if self.noiseless else next(singularities.zeros(self.precise, self.precise.g), None)
        if u is None:
            return []
        x = self._place(u)
        text = f"g({x}) = 0 inside domain={self.chart}: the Lamperti transform needs g ≠ 0 there."
        if not self.noiseless:
            text += f" Solve on ({number(self.chart.a)}, {x}) or ({x}, {number(self.chart.b)})."
        return [Breach(2, 0, text)]

    @cached_property
    def _at_ends(self) -> list[Breach]:
        breaches = self._integrable_end(0) + self._integrable_end(1)
        for side in (0, 1):
            if self.chart.bounded:
                breaches += self._rough_end(side) + self._unbounded_ratio(side)
            else:
                breaches += self._unbounded_drift(side)
        return sorted(breaches, key=lambda breach: breach.assumption or 0)

    def _integrable_end(self, side: int) -> list[Breach]:
        """Assumption 2's demand that 1/g is not integrable, so that Φ maps onto the whole line."""
        if self.finite_range[side] is False:
            return []
        end = number(self.chart[side])
        _, g = self.at_end(side)
        if self.finite_range[side] is None:
            text = f"it could not be decided whether 1/g is integrable at x={end}."
        elif g != 0 and math.isfinite(self.chart[side]):
            text = f"the noise does not vanish at the end x={end}: g({end}) = {g:.6g}, so 1/g is integrable there."
        else:
            text = f"1/g is integrable at the end x={end}, where g tends to {g:.6g}, so Φ's range has an end."
        return [Breach(2 if self.chart.bounded else None, 0, text)]

    def _rough_end(self, side: int) -> list[Breach]:
        """Assumptions 1 and 2: the first derivative of f, and of g, that has no finite limit."""
        breaches = []
        end = number(self.chart[side])
        for demand in self._demands:
            if not singularities.guards(demand.expr):
                continue
            for order, value in enumerate(self._derivatives_at_end(demand.expr, side)):
                if not math.isfinite(value):
                    text = f"{prime(demand.name, order)} {_tends(value)} at the end x={end}."
                    breaches.append(Breach(demand.assumption, order - demand.extra, text))
                    break
        return breaches

    def _derivatives_at_end(self, expr: Expr, side: int) -> list[float]:
        top = singularities.HIGHEST
        columns = probe(self.precise, side, top + 1, lambda p: p.derivatives(p.series[expr], top)).columns
        return [limit(column) for column in columns]

    def _unbounded_ratio(self, side: int) -> list[Breach]:
        """Assumption 3."""
        ratio = limit(probe(self.precise, side, 1, lambda point: [point.f[0] / point.g[0]]).columns[0])
        if not math.isfinite(ratio):
            end = number(self.chart[side])
            f, g = self.at_end(side)
            return [
                Breach(3, 0, f"f/g {_tends(ratio)} at the end x={end}, where f = {f:.6g} and g = {g:.6g}.")
            ]
        return []

    def _unbounded_drift(self, side: int) -> list[Breach]:
        """On an unbounded domain, ask directly for what the three assumptions are there to give."""
        top = singularities.HIGHEST - 1
        end = number(self.chart[side])
        for order, column in enumerate(probe(self.precise, side, top + 2, lambda p: p.drift(top)).columns):
            if not bounded(column):
                text = f"{prime('H', order)} is unbounded toward x={end}, where H = f/g − g'/2."
                return [Breach(None, order, text)]
        return []

    def _place(self, u: float) -> str:
        """The x of a point, for a message."""
        x, beside = self.chart.x(np.array([u, u + 1]))
        return number(0.0 if abs(x) < _ZERO_PLACE * abs(beside - x) else x)


def _tends(value: float) -> str:
    return "has no limit" if math.isnan(value) else f"tends to {value}"


def refuse(breaches: list[Breach], verdict: str) -> None:
    """Raise if there are breaches."""
    if breaches:
        raise AssumptionError(" ".join([*map(str, breaches), verdict]).strip(), breaches[0].assumption)


analyse = lru_cache(maxsize=32)(Analysis)
"""Equal equations share one analysis, and so their tables."""
