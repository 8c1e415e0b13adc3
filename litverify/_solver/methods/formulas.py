"""The update formula of an Itô–Taylor scheme, as text and as LaTeX."""

import math
from collections import Counter
from fractions import Fraction

from litverify._solver.core.assumptions import prime
from litverify._solver.core.multi_indices import Word, label, weight
from litverify._solver.core.terms import Polynomial, terms

_MOST_PRIMES = 3
"""A higher derivative is written with its order, as H^(4)."""


def lit_formula(order: float, latex: bool) -> str:
    """From the same terms that the compiled step reads."""
    coefficients = terms(order)
    # By size, and within a size the powers of Δt first.
    words = sorted(coefficients, key=lambda word: (weight(word), 1 in word, word))
    start = r"Y_{m+1} = Y_m + \Delta B" if latex else "Y ← Y + ΔB"
    parts = [f"{_polynomial(coefficients[word], latex)} {_integral(word, latex)}" for word in words]
    return " + ".join([start, *parts])


def _integral(word: Word, latex: bool) -> str:
    if 1 in word:
        letters = label(word).removeprefix("I_")
        return f"I_{{{letters}}}" if latex else label(word)
    # I_(0,…,0) = Δtⁿ/n!
    n = len(word)
    if n == 1:
        return r"\Delta t" if latex else "Δt"
    if latex:
        return rf"\frac{{\Delta t^{n}}}{{{math.factorial(n)}}}"
    return f"Δt^{n}/{math.factorial(n)}"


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
    """`factors` lists the derivatives of H in a product, so (0, 0, 1) gives H^2 and H'."""
    powers = []
    for derivative, power in Counter(factors).items():
        name = f"H^{{({derivative})}}" if latex and derivative > _MOST_PRIMES else prime("H", derivative)
        if power == 1:
            powers.append(name)
        elif derivative == 0:
            powers.append(f"{name}^{power}")
        else:
            powers.append(f"({name})^{power}")
    return powers
