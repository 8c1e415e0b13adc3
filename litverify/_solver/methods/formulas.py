"""The update formula of an Itô–Taylor scheme, as text and as LaTeX."""

import math
from collections import Counter
from fractions import Fraction

from litverify._solver.core.assumptions import prime
from litverify._solver.core.multi_indices import Word, label, weight
from litverify._solver.core.terms import Polynomial, terms


def lit_formula(order: float, latex: bool) -> str:
    """From the same terms that the compiled step reads."""
    found = terms(order)
    words = sorted(found, key=lambda word: (weight(word), 1 in word, word))
    parts = [f"{_polynomial(found[word], latex)} {_integral(word, latex)}" for word in words]
    return " + ".join([r"Y_{m+1} = Y_m + \Delta B" if latex else "Y ← Y + ΔB", *parts])


def _integral(word: Word, latex: bool) -> str:
    if 1 in word:
        return f"I_{{{label(word)[2:]}}}" if latex else label(word)
    n = len(word)
    if n == 1:
        return r"\Delta t" if latex else "Δt"
    return rf"\frac{{\Delta t^{n}}}{{{math.factorial(n)}}}" if latex else f"Δt^{n}/{math.factorial(n)}"


def _polynomial(polynomial: Polynomial, latex: bool) -> str:
    parts = [
        " ".join([*_number(polynomial[factors], latex), *_powers(factors, latex)])
        for factors in sorted(polynomial, key=lambda factors: (-len(factors), factors))
    ]
    return parts[0] if len(parts) == 1 else f"({' + '.join(parts)})"


def _number(value: Fraction, latex: bool) -> list[str]:
    if latex and value.denominator > 1:
        return [rf"\frac{{{value.numerator}}}{{{value.denominator}}}"]
    return [] if value == 1 else [str(value)]


def _powers(factors: tuple[int, ...], latex: bool) -> list[str]:
    found = []
    for derivative, power in Counter(factors).items():
        name = f"H^{{({derivative})}}" if latex and derivative > 3 else prime("H", derivative)
        found.append(name if power == 1 else f"({name})^{power}" if derivative else f"H^{power}")
    return found
