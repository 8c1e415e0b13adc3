"""An edit as a person would write it: with a simple number, and with no needless brackets."""

import ast
import math
import re
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

OPEN, CLOSE = "\x02", "\x03"
"""Brackets that stay only if the meaning needs them."""
_DENOMINATORS = (1, 2, 4, 6, 12, 36, 120)
"""The bounds within which a fraction is sought, in turn. 120 is the factorial that order 2.5 brings."""
_MOST_DIGITS = 7
"""No more can be found from single steps in float64."""


class Simple(NamedTuple):
    """A fraction or, with `root`, the square root of one with that one's sign."""

    fraction: Fraction
    root: bool = False

    @property
    def value(self) -> float:
        return (
            math.copysign(math.sqrt(abs(self.fraction)), self.fraction) if self.root else float(self.fraction)
        )

    def __abs__(self) -> "Simple":
        return Simple(abs(self.fraction), self.root)

    @property
    def digits(self) -> int:
        """Those that are not 0, in its shortest spelling. 0.5 and 3 have one, and 1/3 has one too."""
        top, bottom = abs(self.fraction.numerator), self.fraction.denominator
        as_fraction = len(str(top)) + len(str(bottom)) - (top == 1 or bottom == 1)
        as_decimal = len(f"{abs(float(self.fraction)):.15e}".partition("e")[0].replace(".", "").rstrip("0"))
        return max(1, min(as_fraction, as_decimal)) + self.root

    def text(self, as_fraction: bool = False) -> str:
        top, bottom = self.fraction.numerator, self.fraction.denominator
        if self.root:
            return f"{'-' * (top < 0)}{OPEN}{Simple(abs(self.fraction)).text()}{CLOSE} ** 0.5"
        decimal = f"{float(self.fraction):.{_MOST_DIGITS}g}"
        is_decimal = Fraction(decimal) == self.fraction and not (as_fraction and bottom <= _DENOMINATORS[-1])
        return decimal if is_decimal or bottom == 1 else f"{top} / {bottom}"


def digits_of(value: float) -> int:
    """Those of a number that stands in the source."""
    return next(near(value, 1e-12 * abs(value)), Simple(Fraction(value))).digits


def near(value: float, slack: float) -> Iterator[Simple]:
    """The simple numbers within `slack` of the value, the simplest first."""
    exact = Fraction(value)
    found = [Simple(exact.limit_denominator(most)) for most in _DENOMINATORS]
    found += [Simple(Fraction(f"{value:.{digits}g}")) for digits in range(1, _MOST_DIGITS + 1)]
    found.append(Simple((exact * abs(exact)).limit_denominator(12), root=True))
    close = [number for number in dict.fromkeys(found) if abs(number.value - value) <= slack]
    return iter(sorted(close, key=lambda number: number.digits))


def bracketed(text: str) -> str:
    """With every marked bracket kept."""
    return text.replace(OPEN, "(").replace(CLOSE, ")")


def tidied(text: str) -> str:
    """With only those that the meaning needs."""
    meaning = ast.dump(ast.parse(bracketed(text)))
    while pair := re.search(f"{OPEN}([^{OPEN}{CLOSE}]*){CLOSE}", text):
        before, after = text[: pair.start()], text[pair.end() :]
        text = before + pair[1] + after
        if not _means(text, meaning):
            text = f"{before}({pair[1]}){after}"
    return text


def _means(text: str, meaning: str) -> bool:
    try:
        return ast.dump(ast.parse(bracketed(text))) == meaning
    except SyntaxError:
        return False
