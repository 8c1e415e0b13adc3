"""Text to an expression. The grammar below is all that is read; nothing is evaluated as Python.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed | power}      two factors side by side multiply
signed  = {"+" | "-"} power
power   = atom [("**" | "^") signed]
atom    = number | name | function "(" sum ["," sum] ")" | "(" sum ")" | "√" power
"""

import re
import unicodedata
from collections.abc import Mapping
from fractions import Fraction

from litverify._base.errors import ExpressionError, LimitError
from litverify._base.inputs import nearest
from litverify._expressions import forms
from litverify._expressions.graph import HALF, Expr, X, combine, constant

_SYMBOLS = str.maketrans(dict.fromkeys("−–—", "-") | dict.fromkeys("·⋅×∗∙", "*") | dict.fromkeys("÷⁄", "/"))
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE](?P<exponent>[+-]?[0-9]+))?)"
    r"|(?:(?:np|numpy|math)\.)?(?P<name>[^\W\d]\w*)|(?P<symbol>\*\*|[-+*/^(),√\[\]])|(?P<other>\S))"
)
_CLOSING = {"(": ")", "[": "]"}


def canonical(name: str) -> str:
    """One spelling for a name typed in several ways, such as the micro sign and μ."""
    return unicodedata.normalize("NFKC", name)


def parse(text: str, params: Mapping[str, float]) -> Expr:
    """The expression that `text` stands for."""
    if len(text) > forms.MAX_LENGTH:
        raise LimitError(f"it has {len(text):,} characters, above the limit of {forms.MAX_LENGTH:,}")
    text = re.sub("⁻?[⁰¹²³⁴-⁹]+", lambda match: f"^({match[0]})", text)
    text = re.sub("[¼-¾⅐-⅞]", lambda match: f"({match[0]})", text)
    names = {**forms.CONSTANTS, "X": X, "x": X} | {canonical(k): constant(v) for k, v in params.items()}
    parser = _Parser(canonical(text).translate(_SYMBOLS), names, [canonical(name) for name in params])
    result = parser.sum()
    if parser.tokens:
        token = parser.tokens[-1]
        hint = " (write decimals with a point)" if token == "," else ""
        raise ExpressionError(f"{token!r} is out of place{hint}")
    return result


def _spelt_out(name: str) -> str:
    """'beta' for 'β'; any other name as it is."""
    title = unicodedata.name(name, "") if len(name) == 1 else ""
    small = title.startswith("GREEK SMALL LETTER")
    return title.split()[-1].lower().replace("lamda", "lambda") if small else name


class _Parser:
    def __init__(self, text: str, names: dict[str, Expr], params: list[str]) -> None:
        self.names = {_spelt_out(name): value for name, value in names.items()} | names
        self.params = params
        self.depth = 0
        self.tokens: list[str] = []
        for match in _TOKEN.finditer(text):
            if match["other"]:
                raise ExpressionError(f"the character {match['other']!r} is not allowed")
            if match["number"] and (len(match["number"]) > 400 or abs(int(match["exponent"] or 0)) > 400):
                raise LimitError(f"the number {match['number'][:30]} is outside the range of float64")
            self.tokens += self.split(match["name"]) if match["name"] else [match[0].strip()]
        self.tokens.reverse()

    def split(self, name: str) -> list[str]:
        """A known name as it is; 'ax' or 'κθ' as the known names that it joins."""
        if name in self.names or name in forms.UNARY or name in forms.BINARY:
            return [name]
        for pieces in ([name], [name[:-1], "x"] if name[-1] == "x" else [], re.split(r"([^\0-~])", name)):
            pieces = [piece if piece in self.names else _spelt_out(piece) for piece in pieces if piece]
            if pieces and all(piece in self.names for piece in pieces):
                return pieces
        if name == "t":
            raise ExpressionError(forms.TIME)
        hint = nearest(name, self.params) or nearest(name, [*forms.UNARY, *forms.BINARY, "pi"])
        given = ", ".join(self.params) or "none"
        raise ExpressionError(
            f"{name[:40]!r} is not x, a known function or a parameter (parameters given: {given}).{hint}"
        )

    def take(self, *choices: str) -> str:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in choices else ""

    def sum(self) -> Expr:
        result = self.product()
        while op := self.take("+", "-"):
            result = combine(op, result, self.product())
        return result

    def product(self) -> Expr:
        result, op = self.signed(), "*"
        while self.tokens and self.tokens[-1] not in ("+", "-", ")", "]", ","):
            if written := self.take("*", "/"):
                op = written
            elif op == "/":
                raise ExpressionError("a form like a/b c is ambiguous: write a/(b*c) or a/b*c")
            elif self.tokens[-1][0] in "0123456789.":
                raise ExpressionError(f"an operator is missing before {self.tokens[-1]}")
            result = combine(op, result, self.signed())
        return result

    def signed(self) -> Expr:
        self.depth += 1
        if self.depth > forms.MAX_NESTING:
            raise LimitError(f"it is nested more deeply than the limit of {forms.MAX_NESTING}")
        if sign := self.take("+", "-"):
            result = -self.signed() if sign == "-" else self.signed()
        else:
            result = self.atom()
            if self.take("**", "^"):
                result = forms.power(result, self.signed())
        self.depth -= 1
        return result

    def atom(self) -> Expr:
        if not self.tokens:
            raise ExpressionError("it ends where a number, a name or '(' should follow")
        token = self.tokens.pop()
        if token in _CLOSING:
            return self.closed(self.sum(), _CLOSING[token])
        if token == "√":
            return self.signed() ** HALF
        if token[0] in "0123456789.":
            return constant(Fraction(token))
        if token in self.names:
            return self.names[token]
        if token not in forms.UNARY and token not in forms.BINARY:
            raise ExpressionError(f"{token!r} is out of place")
        if not self.take("("):
            raise ExpressionError(f"{token} needs brackets, as in {token}(x)")
        first = self.sum()
        if token in forms.UNARY:
            return self.closed(forms.UNARY[token](first), ")")
        if not self.take(","):
            raise ExpressionError(f"{token} takes two arguments")
        return self.closed(forms.BINARY[token](first, self.sum()), ")")

    def closed(self, result: Expr, bracket: str) -> Expr:
        if not self.take(bracket):
            place = f"before {self.tokens[-1]!r}" if self.tokens else "at the end"
            raise ExpressionError(f"{bracket!r} is missing {place}")
        return result
