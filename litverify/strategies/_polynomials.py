"""Polynomial equations that meet the paper's assumptions, or break one of them.

The multiplicities at the ends are drawn first and the polynomials are built round them, so nothing is filtered.
Examples shrink toward SDE("0", "x*(1 - x)", (0, 1)).
"""

from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np
from hypothesis import strategies as st

from litverify._solver.equation.sde import SDE, equation_of

_TENTHS = st.integers(1, 9).map(lambda k: Decimal(k) / 10)
_GAPS = st.sampled_from(["1", "0.1", "0.01", "0.001"]).map(Decimal)
_SIZES = (0.25, -0.25, 0.5, -0.5)
"""Of a coefficient, in widths of the domain: paths then cross a good part of it in a unit of time."""


def _minus(root: Decimal) -> str:
    return f"(x {'-' if root > 0 else '+'} {abs(root).normalize():f})" if root else "x"


@dataclass(frozen=True)
class _Coefficient:
    """size·(x − a)^lower·(b − x)^upper·factors, scaled so that its largest value is about size·(b − a)."""

    size: float
    lower: float
    upper: float
    factors: tuple[str, ...]

    def text(self, a: Decimal, b: Decimal) -> str:
        ends = [(_minus(a), self.lower), (f"({b.normalize():f} - x)", self.upper)]
        product = "*".join(
            [base if power == 1 else f"{base}**{power}" for base, power in ends if power] + [*self.factors]
        )
        grid = np.linspace(float(a), float(b), 101)[1:-1]
        largest = np.abs(SDE(product or "1", "1", (float(a), float(b))).f(grid)).max()
        scale = f"{self.size * float(b - a) / largest:.1g}"
        return "0" if self.size == 0 else product if scale == "1" and product else f"{scale}*{product or 1}"


@st.composite
def _parts(
    draw: st.DrawFn, multiplicities: st.SearchStrategy[tuple[int, int]], drifts: tuple[float, ...]
) -> tuple[Decimal, Decimal, _Coefficient, _Coefficient]:
    width = Decimal(draw(st.sampled_from(["1", "2", "0.3", "10", "1000", "0.001"])))
    a = width * draw(st.integers(-300, 300)) / 10
    b = a + width
    cofactor = st.one_of(
        _GAPS.map(lambda gap: _minus(a - gap * width)),
        _GAPS.map(lambda gap: _minus(b + gap * width)),
        st.tuples(_TENTHS, st.sampled_from([1, 10, 100])).map(
            lambda pair: f"({_minus(a + pair[0] * width)}**2 + {(width**2 / pair[1]).normalize():f})"
        ),
    )
    lower, upper = draw(multiplicities)
    noise = draw(st.sampled_from(_SIZES))
    g = _Coefficient(noise, lower, upper, tuple(draw(st.lists(cofactor, max_size=2))))
    roots = draw(st.lists(st.integers(-5, 15).map(lambda k: _minus(a + k * width / 10)), max_size=2))
    more = draw(st.integers(0, 2)), draw(st.integers(0, 2))
    drift = draw(st.sampled_from(drifts))
    return a, b, _Coefficient(drift, lower + more[0], upper + more[1], tuple(roots)), g


def _build(a: Decimal, b: Decimal, f: _Coefficient, g: _Coefficient) -> SDE:
    return SDE(f.text(a, b), g.text(a, b), (float(a), float(b)))


def _up_to(most: int) -> st.SearchStrategy[tuple[int, int]]:
    return st.tuples(st.integers(1, most), st.integers(1, most))


def equations(
    max_multiplicity: int = 4, *, multiplicities: tuple[int, int] | None = None, drift: bool = False
) -> st.SearchStrategy[SDE]:
    """Polynomial equations that meet the paper's three assumptions.

    At each end g has a root of multiplicity β from 1 to `max_multiplicity`, and f one of multiplicity δ ≥ β.
    g has either sign, and may have real roots just outside the interval and complex ones near it.
    `multiplicities` fixes β at the lower and the upper end. With `drift`, f is never zero.
    """
    roots = st.just(multiplicities) if multiplicities else _up_to(max_multiplicity)
    return _parts(roots, _SIZES if drift else (0, *_SIZES)).map(lambda parts: _build(*parts))


@st.composite
def broken_equations(draw: st.DrawFn, assumption: int) -> SDE:
    """Equations that break `assumption` (1, 2 or 3) and keep the other two."""
    a, b, f, g = draw(_parts(_up_to(4), _SIZES))
    f, end = replace(f, factors=()), draw(st.sampled_from(["lower", "upper"]))
    inner, at_end = _minus(a + draw(_TENTHS) * (b - a)), draw(st.booleans())

    def at(part: _Coefficient, power: float) -> _Coefficient:
        return replace(part, lower=power) if end == "lower" else replace(part, upper=power)

    if assumption == 1:
        f, g = (at(f, 1.5), at(g, 1)) if at_end else (replace(f, factors=(f"abs({inner})",)), g)
    elif assumption == 2:
        g = at(g, 0) if at_end else replace(g, factors=(*g.factors, *[inner] * draw(st.integers(1, 2))))
    elif assumption == 3:
        f = at(f, draw(st.integers(0, getattr(g, end) - 1)))
    else:
        raise ValueError(f"assumption={assumption!r} must be 1, 2 or 3.")
    return _build(a, b, f, g)


def points(sde: SDE, reach: float = 30) -> st.SearchStrategy[float]:
    """Points strictly inside the domain, as near an end as exp(−reach) times its width."""
    return st.floats(-reach, reach).map(lambda u: float(equation_of(sde).chart.x(np.array(u))))
