"""The Lamperti transform and the LIT schemes in mpmath, as a check on the solver.

The two share the parsed form of f and g and nothing else. The solver expands series in ball arithmetic and
reads tables. This differentiates symbolically, integrates 1/g by quadrature and inverts by Newton's method.

A point is named by s, the logarithm of (x − a)/(b − x), so that 1e-300 from an end is as easy as the middle.
A factor is dropped where its end is infinite, and on the whole line s is an asinh. There it takes the
centre and unit of the solver's chart, so that both have the same zero of Φ.
"""

import math
import operator
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import mpmath

from litverify._base.inputs import Array
from litverify._equation.sde import SDE, equation_of
from litverify._expressions.graph import Expr, ordered
from litverify._oracles import ito_taylor

Number = Any
_OPERATORS: dict[str, Any] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "abs": abs,
}


class Oracle:
    """Right to `digits` significant digits."""

    def __init__(self, sde: SDE, digits: int = 50) -> None:
        self.mp = mpmath.mp.clone()
        self.mp.dps = digits + 10
        self.sde, self.equation, self.digits = sde, equation_of(sde), digits
        self._centre, self._unit = map(self.mp.mpf, self.equation.chart[2:])
        self._known = {self.mp.mpf(0): self.mp.mpf(0)}
        self._graphs: dict[int, tuple[list[Expr], list[Expr]]] = {}
        self._roots: dict[tuple[int, int], Number] = {}

    @cached_property
    def exact_ends(self) -> bool:
        """Whether g's root at each finite end is pinned down, and f vanishes there exactly or clearly not.

        Rounded coefficients can split a multiple root. Then only the solver's choice defines the far tails.
        """
        with self.mp.workdps(200):
            ends = [self._end(side) for side in (0, 1) if math.isfinite(self.sde.domain[side])]
            middle = self._jets(self._x(0.3), 1)
            for end in ends:
                try:
                    jets = self._jets(end, 4)
                except ZeroDivisionError:
                    continue
                for jet, size in zip(jets, middle, strict=True):
                    scale = max(abs(size[0]), *(abs(value) for value in jet))
                    if any(1e-60 * scale < abs(value) < 1e-9 * scale for value in jet):
                        return False
        return True

    def s(self, x: float) -> Number:
        """The point x."""
        a, b = self.sde.domain
        if math.isinf(a) and math.isinf(b):
            return self.mp.asinh((x - self._centre) / self._unit)
        above, below = (self.mp.fsub(*pair, exact=True) for pair in ((x, a), (b, x)))
        return self.mp.log(
            (above if math.isfinite(a) else self._unit) / (below if math.isfinite(b) else self._unit)
        )

    def x(self, s: Number) -> Number:
        with self._near(s):
            return self._x(s)

    def distance(self, s: Number) -> Number:
        """To the nearer finite end; on the whole line, the distance from the centre plus a unit."""
        with self._near(s):
            x = self._x(s)
            gaps = [abs(x - self._end(side)) for side in (0, 1) if math.isfinite(self.sde.domain[side])]
            return min(gaps, default=self._unit + abs(x - self._centre))

    def g(self, s: Number) -> Number:
        with self._near(s):
            return self._evaluate(self.equation.g.nodes, self._x(s))[self.equation.g]

    def slope(self, s: Number) -> Number:
        """dΦ/ds."""
        a, b = self.sde.domain
        mp = self.mp
        if math.isfinite(a) and math.isfinite(b):
            return (self._end(1) - self._end(0)) / (2 * mp.cosh(s / 2)) ** 2 / self.g(s)
        growth = mp.exp(s) if math.isfinite(a) else mp.exp(-s) if math.isfinite(b) else mp.cosh(s)
        return self._unit * growth / self.g(s)

    def phi(self, s: Number) -> Number:
        """Φ, by quadrature from a point already known."""
        s = self.mp.mpf(s)
        if s not in self._known:
            # Going far inward would subtract large numbers.
            start = min((k for k in self._known if abs(k) <= abs(s) + 1), key=lambda k: abs(k - s))
            self._known[s] = self._known[start] + self._integral(start, s)
        return self._known[s]

    def phi_inv(self, y: Number, near: Number = 0) -> Number:
        """The point where Φ = y. Newton's method runs on asinh Φ, which is tame in every kind of tail."""
        mp, s, low, high = self.mp, self.mp.mpf(near), -self.mp.inf, self.mp.inf
        unit = abs(self.slope(mp.mpf(0.01)))
        for _ in range(300):
            value = self.phi(s)
            step = (mp.asinh(y / unit) - mp.asinh(value / unit)) * mp.hypot(unit, value) / self.slope(s)
            if abs(step) <= mp.mpf(10) ** (-self.digits // 2 - 4):
                return s + step
            low, high = (s, high) if step > 0 else (low, s)
            step = mp.sign(step) * min(abs(step), 2 + abs(s))
            s = s + step if low < s + step < high else (low + high) / 2
        raise ArithmeticError(f"The oracle found no point where Φ = {mp.nstr(y, 15)}.")

    def H(self, s: Number, order: int) -> list[Number]:
        """H and its derivatives in y."""
        with self._near(s, order):
            f, g = self._jets(self._x(s), order + 2)
            jet = [ratio - slope / 2 for ratio, slope in zip(ito_taylor.over(f, g), g[1:], strict=False)]
            values = []
            for _ in range(order + 1):
                values.append(jet[0])
                jet = ito_taylor.times(g, jet[1:])
        return values

    def path(
        self, x0: float, order: float, integrals: Mapping[tuple[int, ...], Sequence[float]]
    ) -> list[Number]:
        """The points of the LIT scheme of this order, on one path's integrals."""
        words, points = ito_taylor.index_set(order), [self.s(x0)]
        y, length = self.phi(points[0]), int(2 * order)
        for step in range(len(integrals[1,])):
            terms = ito_taylor.coefficients(self.H(points[-1], length - 1), [1] + [0] * length, words)
            y += self.mp.fsum(terms[word] * self.mp.mpf(float(integrals[word][step])) for word in words)
            points.append(self.phi_inv(y, points[-1]))
        return points

    def path_error(
        self, x: Array, distance: Array, order: float, integrals: Mapping[tuple[int, ...], Sequence[float]]
    ) -> float:
        """The largest error of a path's x and its distance to the nearer end, beyond rounding, over that distance."""
        points, errors = self.path(float(x[0]), order, integrals), []
        for s, value, near in zip(points, x.tolist(), distance.tolist(), strict=True):
            exact = self.distance(s)
            errors.append((abs(self.x(s) - value) - 2 * math.ulp(value)) / exact)
            if math.isfinite(near) and s != points[0]:
                errors.append((abs(near - exact) - 1e-323) / exact)
        return max(0.0, float(max(errors)))

    def _near(self, s: Number, order: int = 0) -> Any:
        """Enough digits for the cancellation that multiple roots, and each derivative, cause near an end."""
        return self.mp.workdps(self.digits + 30 + int((6 + order) * abs(float(s)) / 2.3))

    def _end(self, side: int) -> Number:
        """The end as typed, or the simple root of g that it rounds."""
        mp, key = self.mp, (side, 1 << self.mp.prec.bit_length())
        if key not in self._roots:
            with mp.workprec(key[1]):
                end = root = self._number(Fraction(repr(self.sde.domain[side])))
                try:
                    for _ in range(key[1].bit_length()):
                        values = self._evaluate(ordered([self.equation.g, self.equation.g.derivative]), root)
                        root -= values[self.equation.g] / values[self.equation.g.derivative]
                except ZeroDivisionError:
                    root = end
                self._roots[key] = root if not mp.im(root) and abs(root - end) <= 1e-14 * abs(end) else end
        return self._roots[key]

    def _x(self, s: Number) -> Number:
        a, b = (self._end(side) if math.isfinite(end) else None for side, end in enumerate(self.sde.domain))
        if a is not None:
            return a + self._unit * self.mp.exp(s) if b is None else a + (b - a) / (1 + self.mp.exp(-s))
        return self._centre + self._unit * self.mp.sinh(s) if b is None else b - self._unit * self.mp.exp(-s)

    def _integral(self, low: Number, high: Number, depth: int = 0) -> Number:
        mp = self.mp
        size = max(abs(self.slope(low + (high - low) * k / 7.1)) for k in (0.01, 7))

        def integrand(t: Number) -> Number:
            return self.slope(low + (high - low) * t) / size

        value, error = mp.quad(integrand, [0, 1], method="gauss-legendre", maxdegree=5, error=True)
        if error <= abs(value) * mp.mpf(10) ** (-self.digits - 3) or depth > 80:
            return value * size * (high - low)
        return self._integral(low, (low + high) / 2, depth + 1) + self._integral(
            (low + high) / 2, high, depth + 1
        )

    def _jets(self, x: Number, length: int) -> tuple[ito_taylor.Jet, ito_taylor.Jet]:
        if length not in self._graphs:
            roots = [self.equation.f, self.equation.g]
            while len(roots) < 2 * length:
                roots.append(roots[-2].derivative)
            self._graphs[length] = roots, ordered(roots)
        roots, nodes = self._graphs[length]
        values = self._evaluate(nodes, x)
        return [values[root] for root in roots[::2]], [values[root] for root in roots[1::2]]

    def _number(self, value: Fraction) -> Number:
        return self.mp.mpf(value.numerator) / value.denominator

    def _evaluate(self, nodes: list[Expr], x: Number) -> dict[Expr, Number]:
        values: dict[Expr, Number] = {}
        for item in nodes:
            args = [values[arg] for arg in item.args]
            if item.op == "^":
                whole = item.value.denominator == 1
                values[item] = args[0] ** (int(item.value) if whole else self._number(item.value))
            elif args:
                values[item] = (_OPERATORS.get(item.op) or getattr(self.mp, item.op))(*args)
            else:
                values[item] = (
                    x if item.op == "x" else +self.mp.pi if item.op == "pi" else self._number(item.value)
                )
        return values
