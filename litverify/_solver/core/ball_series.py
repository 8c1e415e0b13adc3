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

_ACCURATE_BITS = 60
"""What a value must be right to: float64's 53 bits, and a margin."""
_FIRST_BITS = 128
"""The precision that is tried first in the middle of the domain."""
_LAST_BITS = 2048
_LAST_BITS_PER_U = 24
"""The precision stops rising once it has passed both of these. The distance to an end is exp(−|u|), or 1.44·|u|
bits, so the second leaves room for a cancellation like the 16th power of that distance."""
_ZERO_RADIUS = 1e-30
"""At the last precision, a ball round 0 that is no wider is zero, and a wider one has no value. A margin."""
_LONGEST_SERIES = 64
"""FLINT cuts every series to this length. Its default, 10, is too few for `_SNAPPED_TERMS`."""

_ROUNDING = 2.0**-47
"""The relative error allowed to an end or a constant as it was typed: 32 times float64's epsilon, a margin."""
_ROUNDING_BITS = 512
"""The precision of sums that carry `_ROUNDING`. It only has to make their own error negligible beside that."""
_SNAPPED_TERMS = 16
"""The Taylor terms looked at at an end. A root of this multiplicity or more is not made exact."""
_NEGLIGIBLE_TERM = 1e-8
"""A term is dropped only below this share of the largest, so that a wide ball alone does not drop it. A margin."""

_DEFINED_EVERYWHERE = frozenset("+-*")
_lock = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """FLINT's precision is global: hold it, and put it back."""
    with _lock:
        bits_before = ctx.prec
        cap_before = ctx.cap
        ctx.prec = bits
        ctx.cap = _LONGEST_SERIES
        try:
            yield
        finally:
            ctx.prec = bits_before
            ctx.cap = cap_before


def certain_sign(value: Ball) -> int:
    """1 or −1 if the whole ball has that sign. 0 if it holds zero, or is NaN."""
    if value > 0:
        return 1
    return -1 if value < 0 else 0


def _exact(value: Fraction) -> Ball:
    return arb(fmpq(value.numerator, value.denominator))


def _undefined(length: int) -> Series:
    return arb_series([arb("nan")] * length, prec=length)


def _apply(item: Expr, args: list[Series], length: int) -> Series:
    """The series of a node that is not `_DEFINED_EVERYWHERE`. It is NaN where the node may have none."""
    op = item.op
    if op == "^":
        return _power(args[0], item.value, length)
    if op == "/":
        numerator, denominator = args
        return numerator / denominator if certain_sign(denominator[0]) else _undefined(length)
    if op in ("abs", "sign"):
        sign = certain_sign(args[0][0])
        if not sign:
            return _undefined(length)
        return args[0] * sign if op == "abs" else arb_series([sign], prec=length)
    return getattr(args[0], op)()


def _power(base: Series, exponent: Fraction, length: int) -> Series:
    numerator, denominator = exponent.as_integer_ratio()
    if denominator == 1 and (numerator > 0 or certain_sign(base[0])):
        return base**numerator
    if not base[0] > 0:
        return _undefined(length)
    if denominator == 2:  # at thousands of bits, far quicker than by the logarithm
        return base.sqrt() ** numerator
    return (base.log() * _exact(exponent)).exp()


class Point:
    """The series of every subexpression at x + scale·t, where scale = dx/du."""

    def __init__(self, x: Ball, scale: Ball, series: dict[Expr, Series], f: Expr, g: Expr) -> None:
        self.x = x
        self.scale = scale
        self.series = series
        self.f: Series = series.get(f)
        self.g: Series = series.get(g)

    def derivatives(self, series: Series, order: int) -> list[Ball]:
        """The value and x-derivatives of a series."""
        return [series[k] * math.factorial(k) / self.scale**k for k in range(order + 1)]

    def drift(self, order: int) -> list[Ball]:
        """H = f/g − g'/2, the paper's (7), and its y-derivatives, by d/dy = g·d/dx.

        Takes series of length order + 2.
        """
        if not certain_sign(self.g[0]):
            return [arb("nan")] * (order + 1)
        speed = self.g * (1 / self.scale)  # dt/dy
        series = self.f / self.g - speed.derivative() / 2
        values = [series[0]]
        for _ in range(order):
            series = speed * series.derivative()
            values.append(series[0])
        return values


class Precise:
    """f and g on a domain, evaluated at a value of the coordinate u."""

    def __init__(self, f: Expr, g: Expr, chart: Chart) -> None:
        self.f = elementary(f)
        self.g = elementary(g)
        self.chart = chart
        self.nodes = ordered([self.g, self.f])
        self._ends = [constant(end).value if math.isfinite(end) else None for end in (chart.a, chart.b)]
        self._end_balls: dict[int, list[Ball]] = {}  # by precision
        self._snapped = [self._zero_to_rounding(side) for side in (0, 1)]
        self._corrections: dict[tuple[int, int], dict[Expr, list[Ball]]] = {}  # by side and precision
        self._constants: dict[tuple[int, int], dict[Expr, Series]] = {}  # by precision and length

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
        depth = abs(float(u))
        nodes = of.nodes if of else self.nodes
        # To hold x apart from an end takes 1.44·|u| bits. From |u| = 6.4 on, start with at least 2·|u| + 115,
        # as a power of two, so that few precisions need their own constants.
        bits = _FIRST_BITS << int(depth / 64 + 0.9).bit_length()
        last_bits = max(_LAST_BITS, _LAST_BITS_PER_U * depth)
        while True:
            with precision(bits):
                balls = read(self._point(u, length, nodes))
                if bits >= last_bits or all(_is_accurate(ball, floor) for ball in balls):
                    return [_midpoint(ball) for ball in balls]
            bits *= 4

    def could_vanish(self, expr: Expr, u: float) -> bool:
        """Whether a subexpression may be zero at u, if x and the constants are known only to float64's rounding."""
        with precision(_ROUNDING_BITS):
            x = self._point(u, 1, []).x
            x += arb(0, _ROUNDING * (abs(x) + self._length_scale()))
            series = _expand(expr.nodes, arb_series([x], prec=1), self._leaves(1, _ROUNDING))
            return bool(series[expr][0].contains(0))

    def _length_scale(self) -> float:
        """A typical distance in x: half the domain, or else the larger of the chart's unit and the end's size."""
        a, b, _, unit = self.chart
        if self.chart.bounded:
            return (b - a) / 2
        return max([unit, *(abs(end) for end in (a, b) if math.isfinite(end))])

    def _leaves(self, length: int, relative_error: float = 0.0) -> dict[Expr, Series]:
        """The constants, as series."""
        values = {item: _exact(item.value) for item in self.nodes if item.op == "const"}
        values[PI] = arb.pi()
        if relative_error:
            values = {item: value * arb(1, relative_error) for item, value in values.items()}
        return {item: arb_series([value], prec=length) for item, value in values.items()}

    def _place(self, u: Ball) -> tuple[Ball, Ball, Ball]:
        """x, dx/du, and x less the nearer finite end, which is None on the whole line. See `Chart`."""
        chart = self.chart
        if ctx.prec not in self._end_balls:
            self._end_balls[ctx.prec] = [None if end is None else _exact(end) for end in self._ends]
        a, b = self._end_balls[ctx.prec]
        if a is None and b is None:
            return u.sinh() * chart.unit + chart.centre, u.cosh() * chart.unit, None
        from_above = a is None or (b is not None and u > 0)
        growth = (-u if from_above else u).exp() * chart.unit
        if a is None or b is None:
            distance = scale = growth
        else:
            stretched, total = (b - a) * growth, 1 + growth
            distance = stretched / total
            scale = stretched / total**2
        if from_above:
            return b - distance, scale, -distance
        return a + distance, scale, distance

    def _point(self, u: Any, length: int, nodes: list[Expr]) -> Point:
        u = arb(u)
        x, scale, offset = self._place(u)
        key = (ctx.prec, length)
        if key not in self._constants:
            fixed = [item for item in self.nodes if not item.varies]
            self._constants[key] = _expand(fixed, arb_series([x], prec=length), self._leaves(length))
            del self._constants[key][X]
        corrections = self._corrections_at(int(u > 0))
        snap = _subtracting(corrections, arb_series([offset, scale], prec=length)) if corrections else None
        series = _expand(nodes, arb_series([x, scale], prec=length), self._constants[key], snap)
        return Point(x, scale, series, self.f, self.g)

    def _leading_terms(
        self, side: int, relative_error: float, count: Callable[[Expr, Series], int]
    ) -> dict[Expr, list[Ball]]:
        """Expand at an end, taking count(node, series) leading terms off each node. Returns those terms."""
        end = self._ends[side]
        if end is None:
            return {}
        taken = {}

        def drop(item: Expr, series: Series) -> Series:
            terms = [series[k] for k in range(_SNAPPED_TERMS)]
            n = count(item, series)
            if not all(term.is_zero() for term in terms[:n]):
                taken[item] = terms[:n]
            return arb_series([0] * n + terms[n:], prec=_SNAPPED_TERMS)

        x = arb_series([_exact(end) * arb(1, relative_error), 1], prec=_SNAPPED_TERMS)
        _expand(self.nodes, x, self._leaves(_SNAPPED_TERMS, relative_error), drop)
        return taken

    def _zero_to_rounding(self, side: int) -> dict[Expr, int]:
        """How many leading terms at the end rounding could explain, and are negligible beside the others."""
        length_scale = arb(self._length_scale())

        def count(item: Expr, series: Series) -> int:
            if not item.varies:
                return 0
            terms = [series[k] for k in range(_SNAPPED_TERMS)]
            if not all(term.is_finite() for term in terms):
                return 0
            sizes = [abs(term.mid()) * length_scale**k for k, term in enumerate(terms)]
            negligible = max(size.mid() for size in sizes) * _NEGLIGIBLE_TERM
            for k, term in enumerate(terms):
                if not (term.contains(0) and sizes[k] <= negligible):
                    return k
            return 0

        with precision(_ROUNDING_BITS):
            return {item: len(terms) for item, terms in self._leading_terms(side, _ROUNDING, count).items()}

    def _corrections_at(self, side: int) -> dict[Expr, list[Ball]]:
        """The terms that `_zero_to_rounding` has chosen, at the present precision."""
        snapped = self._snapped[side]
        if not snapped:
            return {}
        key = (side, ctx.prec)
        if key not in self._corrections:
            self._corrections[key] = self._leading_terms(side, 0, lambda item, _: snapped.get(item, 0))
        return self._corrections[key]


def _expand(
    nodes: list[Expr],
    x: Series,
    leaves: dict[Expr, Series],
    adjust: Callable[[Expr, Series], Series] | None = None,
) -> dict[Expr, Series]:
    """The series of each node. `adjust` may change one before the nodes above it read it."""
    series = {X: x} | leaves
    length = x.prec
    for item in nodes:
        if item in series:
            continue
        if item.op in _DEFINED_EVERYWHERE:  # most nodes, and this loop is most of a table's cost
            left, right = item.args
            value = ARITHMETIC[item.op](series[left], series[right])
        else:
            value = _apply(item, [series[arg] for arg in item.args], length)
        series[item] = adjust(item, value) if adjust else value
    return series


def _subtracting(corrections: dict[Expr, list[Ball]], offset: Series) -> Callable[[Expr, Series], Series]:
    """For `_expand`: takes Σ c_k·offset^k from each node that has corrections c."""

    def subtract(item: Expr, series: Series) -> Series:
        for power, coefficient in enumerate(corrections.get(item, ())):
            series = series - offset**power * coefficient
        return series

    return subtract


def _is_accurate(value: Ball, floor: Ball) -> bool:
    return bool(value.rel_accuracy_bits() >= _ACCURATE_BITS or value.rad() < floor)


def _midpoint(value: Ball) -> Ball:
    """The number that a ball stands for, once no more precision will be tried."""
    if not value.is_finite():
        return arb("nan")
    if value.contains(0):
        return arb("nan") if value.rad() > _ZERO_RADIUS else arb(0)
    return value.mid()
