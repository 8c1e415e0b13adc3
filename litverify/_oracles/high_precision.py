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

from litverify._expressions.graph import PI, Expr, X, ordered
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
_DIGITS_STEP = 16
"""Working digits are rounded up to a multiple of this, so that few precisions need their own constants."""
_RULES = ((0.02, (2, 3, 4, 5)), (0.25, (4, 5)), (4, (5,)), (math.inf, (6,)))
"""For half-panels shorter than each length, the degrees of `_gauss` to try before halving. This only saves time, as
every rule must pass the same test. Few nodes do for a step of Newton's method. In a tail the integrand is nearly
exponential, and twice the nodes span more than four times the length."""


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


class _Program:
    """Expressions as a list of operations, which runs at the precision that `mp` has at the time."""

    def __init__(self, mp: Any, roots: list[Expr]) -> None:
        self._mp = mp
        nodes = ordered(roots)
        self._leaves = [item for item in nodes if not item.args and item is not X]
        inner = [item for item in nodes if item.args]
        place = {item: k for k, item in enumerate([X, *self._leaves, *inner])}
        self._steps = [(self._operation(item), [place[arg] for arg in item.args]) for item in inner]
        self._results = [place[root] for root in roots]
        self._constants: dict[int, list[Number]] = {}  # by precision

    def __call__(self, x: Number) -> list[Number]:
        mp = self._mp
        if mp.prec not in self._constants:
            self._constants[mp.prec] = [
                +mp.pi if item is PI else _number(mp, item.value) for item in self._leaves
            ]
        values = [x, *self._constants[mp.prec]]
        for operation, places in self._steps:
            values.append(operation(*map(values.__getitem__, places)))
        return [values[k] for k in self._results]

    def _operation(self, item: Expr) -> Any:
        if item.op != "^":
            return _OPERATORS.get(item.op) or getattr(self._mp, item.op)
        exponent = item.value
        if exponent.denominator == 1:
            return lambda base: base**exponent.numerator
        return lambda base: base ** _number(self._mp, exponent)


def _number(mp: Any, value: Fraction) -> Number:
    return mp.mpf(value.numerator) / value.denominator


class Oracle:
    """Right to `digits` significant digits."""

    def __init__(self, sde: SDE, digits: int = 50) -> None:
        self.mp = mpmath.mp.clone()
        self.mp.dps = digits + 10
        self.sde, self.equation, self.digits = sde, equation_of(sde), digits
        self._centre, self._unit = map(self.mp.mpf, self.equation.chart[2:])
        self._known = {self.mp.mpf(0): self.mp.mpf(0)}
        self._jet_programs: dict[int, _Program] = {}
        self._roots: dict[tuple[int, int], Number] = {}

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
            return self._g(self._x(s))[0]

    def slope(self, s: Number) -> Number:
        """dΦ/ds."""
        offset, speed = self._offset(s)
        with self._near(s):
            (g,) = self._g(self._origin(s) + offset)
        return speed / g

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
        digits = self.digits + 30 + (6 + order) * abs(float(s)) / 2.3
        return self.mp.workdps(_DIGITS_STEP * math.ceil(digits / _DIGITS_STEP))

    def _end(self, side: int) -> Number:
        """The end as typed, or the root of g that it rounds.

        Newton's method runs on g/g', whose roots are all simple.
        """
        mp, key = self.mp, (side, 1 << self.mp.prec.bit_length())
        if key not in self._roots:
            with mp.workprec(key[1]):
                end = root = _number(mp, Fraction(repr(self.sde.domain[side])))
                with suppress(ZeroDivisionError):
                    for _ in range(key[1].bit_length()):
                        g, slope, curvature = self._jets(root, 3)[1]
                        root -= g * slope / (slope**2 - g * curvature)
                self._roots[key] = root if not mp.im(root) and abs(root - end) <= 1e-14 * abs(end) else end
        return self._roots[key]

    @cached_property
    def _g(self) -> _Program:
        return _Program(self.mp, [self.equation.g])

    @cached_property
    def _width(self) -> Number:
        with self._near(0):
            return self._end(1) - self._end(0)

    def _x(self, s: Number) -> Number:
        return self._origin(s) + self._offset(s)[0]

    def _origin(self, s: Number) -> Number:
        """The nearer finite end, or on the whole line the centre."""
        chart = self.equation.chart
        if chart.bounded:
            return self._end(0 if s < 0 else 1)
        if chart.whole_line:
            return self._centre
        return self._end(0 if math.isfinite(chart.a) else 1)

    def _offset(self, s: Number) -> tuple[Number, Number]:
        """x less its origin, and dx/ds. These need only the plain digits; adding the origin takes more."""
        mp = self.mp
        chart = self.equation.chart
        if chart.whole_line:
            return self._unit * mp.sinh(s), self._unit * mp.cosh(s)
        from_below = s < 0 if chart.bounded else math.isfinite(chart.a)
        growth = mp.exp(s if from_below else -s, dps=self.digits + 10)
        if chart.bounded:
            total = 1 + growth
            distance = self._width * growth / total
            speed = distance / total
        else:
            distance = speed = self._unit * growth
        return distance if from_below else -distance, speed

    def _integral(self, near: Number, far: Number, beside: Number = 0, depth: int = 0) -> Number:
        """Of dΦ/ds, which is to be added to `beside`. The far half goes first, as it may dwarf the near one.

        A Gauss–Legendre rule has twice the digits of the polynomial through its nodes, whose error the last two
        Legendre coefficients tell.
        """
        mp, half, middle = self.mp, (far - near) / 2, (far + near) / 2
        degrees = next(degrees for longest, degrees in _RULES if abs(half) < longest)
        for degree in degrees:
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
        """f and g, each with its derivatives."""
        if length not in self._jet_programs:
            roots = [self.equation.f, self.equation.g]
            while len(roots) < 2 * length:
                roots.append(roots[-2].derivative)
            self._jet_programs[length] = _Program(self.mp, roots)
        values = self._jet_programs[length](x)
        return values[::2], values[1::2]
