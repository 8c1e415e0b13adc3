"""Taylor series of f and g in ball arithmetic, correct to float64 however near an end they are taken.

Every value carries a rigorous error radius, so cancellation shows, and the precision is raised until it
is gone. That is how f/g is never formed as 0/0, for any way of writing f and g.

An end that matches a root only to rounding, like 3.141592653589793 for sin(x), is made an exact root: on that
half of the domain, each subexpression loses those leading Taylor terms at the end that are zero to rounding.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

from flint import arb, arb_series, ctx, fmpq

from litverify._expressions.graph import ARITHMETIC, PI, Expr, X, constant, elementary, ordered
from litverify._solver.core.chart import Chart

Ball = Any
Series = Any

_ROUNDING = 2.0**-47
_SNAPPED_TERMS = 16
_DEFINED_EVERYWHERE = frozenset("+-*")
_lock = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """FLINT's precision is global: hold it, and put it back."""
    with _lock:
        before = ctx.prec, ctx.cap
        ctx.prec, ctx.cap = bits, 64
        try:
            yield
        finally:
            ctx.prec, ctx.cap = before


def _exact(value: Fraction) -> Ball:
    return arb(fmpq(value.numerator, value.denominator))


def _apply(item: Expr, args: list[Series], length: int) -> Series:
    a, op = args[0], item.op
    if op in _DEFINED_EVERYWHERE:
        return ARITHMETIC[op](*args)
    if op in ("abs", "sign"):
        if a[0] > 0 or a[0] < 0:
            return (a if op == "abs" else arb_series([1], prec=length)) * (1 if a[0] > 0 else -1)
    elif op == "^":
        power, denominator = item.value.as_integer_ratio()
        if denominator == 1 and (power > 0 or a[0] > 0 or a[0] < 0):
            return a**power
        if a[0] > 0 and denominator == 2:  # at thousands of bits, far quicker than by the logarithm
            return a.sqrt() ** power
        if a[0] > 0:
            return (a.log() * _exact(item.value)).exp()
    elif op != "/":
        return getattr(a, op)()
    elif args[1][0] > 0 or args[1][0] < 0:
        return a / args[1]
    return arb_series([arb("nan")] * length, prec=length)


class Point:
    """The series of every subexpression at x + scale·t, where scale = dx/du."""

    def __init__(self, x: Ball, scale: Ball, series: dict[Expr, Series], f: Expr, g: Expr) -> None:
        self.x, self.scale, self.series = x, scale, series
        self.f: Series = series.get(f)
        self.g: Series = series.get(g)

    def derivatives(self, series: Series, order: int) -> list[Ball]:
        """The value and x-derivatives of a series."""
        return [series[k] * math.factorial(k) / self.scale**k for k in range(order + 1)]

    def drift(self, order: int) -> list[Ball]:
        """H = f/g − g'/2 and its y-derivatives, by d/dy = g·d/dx. Takes series of length order + 2."""
        if not (self.g[0] > 0 or self.g[0] < 0):
            return [arb("nan")] * (order + 1)
        speed = self.g * (1 / self.scale)
        series = self.f / self.g - speed.derivative() / 2
        values = [series[0]]
        for _ in range(order):
            series = speed * series.derivative()
            values.append(series[0])
        return values


class Precise:
    """f and g on a domain, evaluated at a value of the coordinate u."""

    def __init__(self, f: Expr, g: Expr, chart: Chart) -> None:
        self.f, self.g, self.chart = elementary(f), elementary(g), chart
        self.nodes = ordered([self.g, self.f])
        self._ends = [constant(end).value if math.isfinite(end) else None for end in chart[:2]]
        self._snapped = [self._zero_to_rounding(side) for side in (0, 1)]
        self._corrections: dict[tuple[int, int], dict[Expr, list[Ball]]] = {}
        self._constants: dict[tuple[int, int], dict[Expr, Series]] = {}

    def values(
        self,
        u: Any,
        length: int,
        read: Callable[[Point], Sequence[Ball]],
        floor: Ball = 0,
        of: Expr | None = None,
    ) -> list[Ball]:
        """What `read` takes from series of `length` terms at u, each right to 60 bits or to `floor`.

        A value that no precision tells from zero is zero; one that is not a real number is NaN. With `of`,
        only that subexpression is evaluated.
        """
        size = abs(float(u))
        bits = 128 << int(size / 64 + 0.9).bit_length()
        while True:
            with precision(bits):
                found = read(self._point(u, length, of.nodes if of else self.nodes))
                last = bits >= max(2048, 24 * size)
                if last or all(value.rel_accuracy_bits() >= 60 or value.rad() < floor for value in found):
                    return [_settled(value) for value in found]
            bits *= 4

    def blurred(self, u: float) -> dict[Expr, Ball]:
        """Every subexpression at u, with x and the constants known only to float64's rounding."""
        with precision(256):
            x = self._point(u, 1, []).x
            x += arb(0, _ROUNDING * (abs(x) + self._reach()))
            series = self._run(self.nodes, arb_series([x], prec=1), self._leaves(1, _ROUNDING), {}, None)
            return {item: value[0] for item, value in series.items()}

    def _reach(self) -> float:
        a, b, _, unit = self.chart
        return (
            (b - a) / 2 if self.chart.bounded else max([unit, *(abs(e) for e in (a, b) if math.isfinite(e))])
        )

    def _leaves(self, length: int, blur: float = 0.0) -> dict[Expr, Series]:
        """The constants, as series."""
        leaves = {item: _exact(item.value) for item in self.nodes if item.op == "const"} | {PI: arb.pi()}
        return {
            item: arb_series([value * arb(1, blur) if blur else value], prec=length)
            for item, value in leaves.items()
        }

    def _point(self, u: Any, length: int, nodes: list[Expr]) -> Point:
        ends: list[Ball] = [None if end is None else _exact(end) for end in self._ends]
        a, b = ends
        u = arb(u)
        side = int(u > 0)
        if a is None and b is None:
            x, scale, offset = (
                u.sinh() * self.chart.unit + self.chart.centre,
                u.cosh() * self.chart.unit,
                None,
            )
        else:
            anchor = side if self.chart.bounded else int(a is None)
            distance = scale = (-u if anchor else u).exp() * self.chart.unit
            if self.chart.bounded:
                distance, scale = (b - a) * scale / (1 + scale), (b - a) * scale / (1 + scale) ** 2
            offset = -distance if anchor else distance
            x = (b if anchor else a) + offset
        if (key := (ctx.prec, length)) not in self._constants:
            self._constants[key] = self._leaves(length)
        corrections = self._corrections_at(side)
        shift = arb_series([offset, scale], prec=length) if corrections else None
        series = self._run(
            nodes, arb_series([x, scale], prec=length), self._constants[key], corrections, shift
        )
        return Point(x, scale, series, self.f, self.g)

    @staticmethod
    def _run(
        nodes: list[Expr],
        x: Series,
        leaves: dict[Expr, Series],
        corrections: dict[Expr, list[Ball]],
        shift: Series,
        after: Callable[[Expr, Series], Series] | None = None,
    ) -> dict[Expr, Series]:
        series, length = {X: x} | leaves, x.prec
        for item in nodes:
            if item.args:
                value = _apply(item, [series[arg] for arg in item.args], length)
                for power, coefficient in enumerate(corrections.get(item, ())):
                    value = value - shift**power * coefficient
                series[item] = after(item, value) if after else value
        return series

    def _at_end(self, side: int, blur: float, count: Callable[[Expr, Series], int]) -> dict[Expr, list[Ball]]:
        """Expand at an end, taking count(node, series) leading terms off each node. Returns those terms."""
        end, taken = self._ends[side], {}

        def drop(item: Expr, series: Series) -> Series:
            terms = [series[k] for k in range(_SNAPPED_TERMS)]
            n = count(item, series)
            if not all(term.is_zero() for term in terms[:n]):
                taken[item] = terms[:n]
            return arb_series([0] * n + terms[n:], prec=_SNAPPED_TERMS)

        if end is not None:
            x = arb_series([_exact(end) * arb(1, blur), 1], prec=_SNAPPED_TERMS)
            self._run(self.nodes, x, self._leaves(_SNAPPED_TERMS, blur), {}, None, drop)
        return taken

    def _zero_to_rounding(self, side: int) -> dict[Expr, int]:
        """How many leading terms at the end rounding could explain, and are negligible beside the others."""

        def count(item: Expr, series: Series) -> int:
            if not (item.varies and all(series[k].is_finite() for k in range(_SNAPPED_TERMS))):
                return 0
            sizes = [abs(series[k].mid()) * arb(self._reach()) ** k for k in range(_SNAPPED_TERMS)]
            small = max(size.mid() for size in sizes) * 1e-8
            kept = (k for k, size in enumerate(sizes) if not (series[k].contains(0) and size <= small))
            return next(kept, 0)

        with precision(512):
            return {item: len(terms) for item, terms in self._at_end(side, _ROUNDING, count).items()}

    def _corrections_at(self, side: int) -> dict[Expr, list[Ball]]:
        key, snapped = (side, ctx.prec), self._snapped[side]
        if key not in self._corrections:
            self._corrections[key] = (
                self._at_end(side, 0, lambda item, _: snapped.get(item, 0)) if snapped else {}
            )
        return self._corrections[key]


def _settled(value: Ball) -> Ball:
    if not value.is_finite() or (value.contains(0) and value.rad() > 1e-30):
        return arb("nan")
    return arb(0) if value.contains(0) else value.mid()
