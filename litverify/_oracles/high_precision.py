"""The Lamperti transform in mpmath, as a check on the solver.

The two share the parsed form of f and g and nothing else. The solver expands series in ball arithmetic and
reads tables. This differentiates symbolically, integrates 1/g by quadrature and inverts by Newton's method.

A point is named by s, the logarithm of (x − a)/(b − x), so that 1e-300 from an end is as easy as the middle.
A factor is dropped where its end is infinite, and on the whole line s is an asinh. There it takes the
centre and unit of the solver's chart, so that both have the same zero of Φ.
"""

import math
import operator
from contextlib import suppress
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

import mpmath
from mpmath.calculus.quadrature import GaussLegendre

from litverify._expressions.graph import Expr, ordered
from litverify._oracles import ito_taylor
from litverify._solver.equation.sde import SDE, equation_of

Number = Any
_OPERATORS: dict[str, Any] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "abs": abs,
}
_EXACT, _CLEAR = 1e-60, 1e-11
"""At 200 digits a Taylor term below the first share of the others is zero. One above the second is no rounding of a
float, even where expanding a polynomial has magnified that."""
_SHORT = 0.02
"""On a shorter half-panel, as in a step of Newton's method, a rule of few nodes may do."""


@cache
def _gauss(degree: int, bits: int) -> list[list[Number]]:
    """n = 3·2^(degree − 1) nodes on (−1, 1); their weights; and those for the Legendre coefficients n − 2 and n − 1."""
    mp = mpmath.mp.clone()
    mp.prec = bits
    nodes, weights = zip(*GaussLegendre(mp).get_nodes(-1, 1, degree, bits), strict=True)
    last = [
        [(k + 0.5) * weight * mp.legendre(k, t) for t, weight in zip(nodes, weights, strict=True)]
        for k in (len(nodes) - 2, len(nodes) - 1)
    ]
    return [list(nodes), list(weights), *last]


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
        self._numbers: dict[tuple[Expr, int], Number] = {}

    @cached_property
    def exact_ends(self) -> bool:
        """Whether g's root at each finite end is pinned down, and f vanishes there exactly or clearly not.

        Rounded coefficients can split a multiple root. Then only the solver's choice defines the far tails.
        """
        a, b = self.sde.domain
        width = b - a if math.isfinite(b - a) else self._unit
        with self.mp.workdps(200):
            ends = [self._end(side) for side in (0, 1) if math.isfinite(self.sde.domain[side])]
            middle = self._jets(self._x(0.3), 1)
            for end in ends:
                try:
                    jets = self._jets(end, 4)
                except ZeroDivisionError:
                    continue
                for jet, size in zip(jets, middle, strict=True):
                    terms = [abs(value) * width**k for k, value in enumerate(jet)]
                    scale = max(abs(size[0]), *terms)
                    leading = next((term for term in terms if term > _EXACT * scale), scale)
                    if leading < _CLEAR * scale:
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
        with self._near(s):
            x, speed = self._place(s)
            return speed / self._evaluate(self.equation.g.nodes, x)[self.equation.g]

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

    def _near(self, s: Number, order: int = 0) -> Any:
        """Enough digits for the cancellation that multiple roots, and each derivative, cause near an end."""
        return self.mp.workdps(self.digits + 30 + int((6 + order) * abs(float(s)) / 2.3))

    def _end(self, side: int) -> Number:
        """The end as typed, or the root of g that it rounds.

        Newton's method runs on g/g', whose roots are all simple.
        """
        mp, key = self.mp, (side, 1 << self.mp.prec.bit_length())
        if key not in self._roots:
            with mp.workprec(key[1]):
                end = root = self._number(Fraction(repr(self.sde.domain[side])))
                with suppress(ZeroDivisionError):
                    for _ in range(key[1].bit_length()):
                        g, slope, curvature = self._jets(root, 3)[1]
                        root -= g * slope / (slope**2 - g * curvature)
                self._roots[key] = root if not mp.im(root) and abs(root - end) <= 1e-14 * abs(end) else end
        return self._roots[key]

    def _x(self, s: Number) -> Number:
        return self._place(s)[0]

    def _place(self, s: Number) -> tuple[Number, Number]:
        """x and dx/ds. The distance from the nearer end needs only the plain digits; adding the end takes more."""
        a, b = (self._end(side) if math.isfinite(end) else None for side, end in enumerate(self.sde.domain))
        digits = self.digits + 10
        if a is None and b is None:
            return self._centre + self._unit * self.mp.sinh(s), self._unit * self.mp.cosh(s)
        if a is None or b is None:
            distance = self._unit * self.mp.exp(s if b is None else -s, dps=digits)
            return a + distance if b is None else b - distance, distance
        odds = self.mp.exp(-abs(s), dps=digits)
        distance = (b - a) * odds / (1 + odds)
        return a + distance if s < 0 else b - distance, distance / (1 + odds)

    def _integral(self, near: Number, far: Number, beside: Number = 0, depth: int = 0) -> Number:
        """Of dΦ/ds, which is to be added to `beside`. The far half goes first, as it may dwarf the near one.

        A Gauss–Legendre rule has twice the digits of the polynomial through its nodes, whose error the last two
        Legendre coefficients tell.
        """
        mp, half, middle = self.mp, (far - near) / 2, (far + near) / 2
        for degree in (2, 3, 5) if abs(half) < _SHORT else (5,):
            nodes, *rules = _gauss(degree, mp.prec)
            slopes = [self.slope(middle + half * t) for t in nodes]
            value, *last = (half * mp.fdot(weights, slopes) for weights in rules)
            error = mp.fsum(last, absolute=True) ** 2 / abs(value)
            if error < abs(value + beside) * mp.mpf(10) ** (-self.digits - 5):
                return value
        if depth > 80:
            return value
        outer = self._integral(middle, far, beside, depth + 1)
        return outer + self._integral(near, middle, beside + outer, depth + 1)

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
                values[item] = args[0] ** (int(item.value) if whole else self._constant(item))
            elif args:
                values[item] = (_OPERATORS.get(item.op) or getattr(self.mp, item.op))(*args)
            else:
                values[item] = x if item.op == "x" else self._constant(item)
        return values

    def _constant(self, item: Expr) -> Number:
        key = item, self.mp.prec
        if key not in self._numbers:
            self._numbers[key] = +self.mp.pi if item.op == "pi" else self._number(item.value)
        return self._numbers[key]
