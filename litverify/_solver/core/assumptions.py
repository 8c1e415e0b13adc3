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
from litverify._expressions.graph import Expr
from litverify._solver.core import singularities
from litverify._solver.core.asymptotics import bounded, integrable, limit, probe
from litverify._solver.core.ball_series import Precise
from litverify._solver.core.chart import Chart, number
from litverify._solver.core.lamperti import Transform


class Breach(NamedTuple):
    """One way in which an assumption fails, for every regularity from `k` up."""

    assumption: int | None
    k: int
    text: str
    jump: bool = False
    """Whether it only makes H, or a derivative of H, jump."""

    def __str__(self) -> str:
        if self.assumption is None:
            return (
                self.text[0].upper() + self.text[1:] if self.text.startswith(("the ", "it ")) else self.text
            )
        return f"Assumption {self.assumption} fails: {self.text}"


def regularity(order: float) -> int:
    """The k that strong order `order` needs."""
    return 2 * math.ceil(order)


def prime(name: str, order: int) -> str:
    """f, f', f'', f''', f^(4), ..."""
    return name + ("'" * order if order < 4 else f"^({order})")


class Analysis:
    """What is known about one equation. Each fact is worked out when it is first needed."""

    def __init__(self, f: Expr, g: Expr, chart: Chart) -> None:
        self.f, self.g, self.chart = f, g, chart
        self.precise = Precise(f, g, chart)
        self._coefficients = (("f", self.precise.f, 1), ("g", self.precise.g, 2))

    def breaches(self, k: int) -> list[Breach]:
        """Why a Lamperti–Itô–Taylor scheme that needs regularity k does not apply; empty if it does."""
        found = [breach for breach in self.inside if breach.k <= k]
        if any(breach.k <= 0 for breach in found):
            return found
        return found + [breach for breach in self._at_ends if breach.k <= k]

    @cached_property
    def transform(self) -> Transform:
        """The transform, which exists unless there are `obstacles`."""
        refuse(self.obstacles, "So the transformed equation cannot be built.")
        value = self.precise.values(0.0101, 1, lambda point: [point.g[0]], of=self.precise.g)[0]
        lower, upper = self.finite_range
        return Transform(self.precise, 1.0 if value > 0 else -1.0, (lower is not False, upper is not False))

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
        """For each end, whether 1/g is integrable there."""
        probes = [
            probe(self.precise, side, 1, lambda p: [p.scale / p.g[0]], relative=True) for side in (0, 1)
        ]
        return [integrable(depths, columns[0]) for depths, columns in probes]

    @cached_property
    def inside(self) -> list[Breach]:
        """Breaches at points inside the domain."""
        found = []
        for name, expr, assumption in self._coefficients:
            if rough := singularities.roughest(self.precise, expr):
                what, x = prime(name, rough.order), self._place(rough.u)
                if math.isnan(rough.left + rough.right):
                    text = f"{what} is not a real number near x={x} inside domain={self.chart}."
                else:
                    sides = f"{rough.left:.3g} just below, {rough.right:.3g} just above"
                    text = f"{what} is not continuous at x={x} inside domain={self.chart} ({sides})."
                found.append(Breach(assumption, rough.order - (name == "g"), text, rough.finite))
        g = self.precise.g
        zero = 0.0 if self.noiseless else next(singularities.zeros(self.precise, g), None)
        if zero is not None and not any(b.assumption == 2 and b.k < 0 for b in found):
            a, x, b = number(self.chart.a), self._place(zero), number(self.chart.b)
            advice = "" if self.noiseless else f" Solve on ({a}, {x}) or ({x}, {b})."
            text = f"g({x}) = 0 inside domain={self.chart}: the Lamperti transform needs g ≠ 0 there.{advice}"
            found.insert(0, Breach(2, 0, text))
        return found

    @cached_property
    def steepest(self) -> float:
        """The supremum of H': over the middle of the domain, and on the way to each end."""
        edges = self.transform.push(0).edges
        u = np.interp(np.arange(1, 16 * edges.size - 16) / 16, np.arange(edges.size), edges)
        tails = [probe(self.precise, side, 3, lambda point: point.drift(1)[1:]).columns[0] for side in (0, 1)]
        values = [self.transform.H(u, 1).max(), *map(limit, tails), *(float(v) for t in tails for v in t)]
        return float(np.nanmax(values))

    def at_end(self, side: int) -> tuple[float, float]:
        """The limits of f and g at an end."""
        f, g = probe(self.precise, side, 1, lambda point: [point.f[0], point.g[0]]).columns
        return limit(f), limit(g)

    @cached_property
    def _at_ends(self) -> list[Breach]:
        check = self._paper if self.chart.bounded else self._bounded_drift
        found = [*self._range(0), *self._range(1), *check(0), *check(1)]
        return sorted(found, key=lambda breach: breach.assumption or 0)

    def _range(self, side: int) -> list[Breach]:
        if self.finite_range[side] is False:
            return []
        end, g = number(self.chart[side]), self.at_end(side)[1]
        if self.finite_range[side] is None:
            text = f"it could not be decided whether 1/g is integrable at x={end}."
        elif g != 0 and math.isfinite(self.chart[side]):
            text = f"the noise does not vanish at the end x={end}: g({end}) = {g:.6g}, so 1/g is integrable there."
        else:
            text = f"1/g is integrable at the end x={end}, where g tends to {g:.6g}, so Φ's range has an end."
        return [Breach(2 if self.chart.bounded else None, 0, text)]

    def _paper(self, side: int) -> list[Breach]:
        found, end = [], number(self.chart[side])
        for name, expr, assumption in self._coefficients:
            limits = self._derivatives_at_end(expr, side) if singularities.guards(expr) else []
            for order, value in enumerate(limits):
                if not math.isfinite(value):
                    text = f"{prime(name, order)} {_tends(value)} at the end x={end}."
                    found.append(Breach(assumption, order - (name == "g"), text))
                    break
        ratio = limit(probe(self.precise, side, 1, lambda point: [point.f[0] / point.g[0]]).columns[0])
        if not math.isfinite(ratio):
            f, g = self.at_end(side)
            text = f"f/g {_tends(ratio)} at the end x={end}, where f = {f:.6g} and g = {g:.6g}."
            found.append(Breach(3, 0, text))
        return found

    def _derivatives_at_end(self, expr: Expr, side: int) -> list[float]:
        top = singularities.HIGHEST
        columns = probe(self.precise, side, top + 1, lambda p: p.derivatives(p.series[expr], top)).columns
        return [limit(column) for column in columns]

    def _bounded_drift(self, side: int) -> list[Breach]:
        """On an unbounded domain, ask directly for what the three assumptions are there to give."""
        top = singularities.HIGHEST - 1
        for order, column in enumerate(probe(self.precise, side, top + 2, lambda p: p.drift(top)).columns):
            if not bounded(column):
                text = f"{prime('H', order)} is unbounded toward x={number(self.chart[side])}, where H = f/g − g'/2."
                return [Breach(None, order, text)]
        return []

    def _place(self, u: float) -> str:
        x, beside = self.chart.x(np.array([u, u + 1]))
        return number(0.0 if abs(x) < 1e-13 * abs(beside - x) else x)


def _tends(value: float) -> str:
    return "has no limit" if math.isnan(value) else f"tends to {value}"


def refuse(breaches: list[Breach], verdict: str) -> None:
    """Raise if there are breaches."""
    if breaches:
        raise AssumptionError(" ".join([*map(str, breaches), verdict]).strip(), breaches[0].assumption)


analyse = lru_cache(maxsize=32)(Analysis)
"""Equal equations share one analysis, and so their tables."""
