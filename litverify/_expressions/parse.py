"""Text to an expression. The grammar below is all that is read; nothing is evaluated as Python.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed | power}      two factors side by side multiply
signed  = {"+" | "-"} power
power   = atom ["^" signed | superscript]
atom    = number | name | function "(" sum ["," sum] ")" | "(" sum {comparison sum} ")" | "|" sum "|" | "√" signed

Where people disagree on how far a divisor, an exponent, a root or a bar reaches, the text is refused.
"""

from collections.abc import Callable
from fractions import Fraction

from litverify._base.errors import ExpressionError, LimitError
from litverify._expressions import forms
from litverify._expressions.graph import HALF, Expr, combine, constant
from litverify._expressions.names import Scope
from litverify._expressions.tokens import LOWER, RAISE, Token, tokenize

_CLOSING = {"(": ")", "[": "]"}
_END = Token("end", "")
_TOO_DEEP = f"it is nested more deeply than the limit of {forms.MAX_NESTING}"


def parse(text: str, scope: Scope) -> Expr:
    """The expression that `text` stands for."""
    parser = _Parser(tokenize(text, scope), scope)
    result = parser.sum()
    if parser.next is not _END:
        hint = " (write decimals with a point)" if parser.next.text == "," else ""
        raise ExpressionError(f"{parser.next.text!r} is out of place{hint}")
    return result


class _Parser:
    def __init__(self, tokens: list[Token], scope: Scope) -> None:
        self.tokens, self.scope = [*tokens, _END], scope
        self.place = 0
        self.depth = 0
        self.awaited = ""  # The innermost bracket or bar that is still to be closed.
        self.after_bars: list[Token] = []  # What followed each closing bar inside that bracket.

    @property
    def next(self) -> Token:
        return self.tokens[self.place]

    def take(self, *choices: str) -> str:
        if self.next.text not in choices:
            return ""
        self.place += 1
        return self.tokens[self.place - 1].text

    def factor_follows(self) -> bool:
        """Whether the next token starts a factor, with no operator before it."""
        return _starts_factor(self.next) or (self.next.text == "|" and self.awaited != "|")

    def unbracketed_before_factor(self) -> bool:
        return self.factor_follows() and self.tokens[self.place - 1].text not in (")", "]", "|")

    def sum(self) -> Expr:
        result = self.product()
        while op := self.take("+", "-"):
            result = combine(op, result, self.product())
        return result

    def product(self) -> Expr:
        result, op = self.signed(), "*"
        while (written := self.take("*", "/")) or self.factor_follows():
            if written:
                op = written
            elif op == "/":
                raise ExpressionError("a form like a/b c is ambiguous: write a/(b*c) or a/b*c")
            elif self.next.kind == "number":
                raise ExpressionError(f"an operator is missing before {self.next.text}")
            elif self.next.text == "|" and self.bar_could_close():
                raise ExpressionError("a form like |a|b|c| is ambiguous: write abs(...) for the bars")
            result = combine(op, result, self.signed())
        return result

    def bar_could_close(self) -> bool:
        """Whether the next bar could as well close what an earlier one opened, as the third in |2|x| - 1|."""
        before_sign = self.tokens[self.place + 1].text in ("+", "-")
        return any(before_sign or _starts_factor(token) for token in self.after_bars)

    def signed(self) -> Expr:
        signs = list(iter(lambda: self.take("+", "-"), ""))
        if len(signs) > forms.MAX_NESTING:
            raise LimitError(_TOO_DEEP)
        result = self.power()
        for _ in range(signs.count("-")):
            result = -result
        return result

    def power(self) -> Expr:
        first, base = self.next, self.atom()
        if self.take(RAISE.text):
            return forms.power(base, self.enclosed(LOWER.text))
        if not self.take("^"):
            return base
        start, exponent = self.place, self.nested(self.signed)
        if self.unbracketed_before_factor():
            written = self.tokens[start : self.place]
            if base is forms.E or (first.kind == "number" and first.text != "10"):
                doubtful = not (self.next.spaced and (exponent.varies or exponent.timed))
            else:
                plain = written[-1].kind != "name" and (len(written) == 1 or first.text == "10")
                doubtful = not (plain or self.next.spaced) and self.scope.knows(self.next.text)
            if doubtful:
                raise ExpressionError("a form like a^b c is ambiguous: write a^(b*c) or a^b*c")
        return forms.power(base, exponent)

    def atom(self) -> Expr:
        token = self.next
        if token is _END:
            raise ExpressionError("it ends where a number, a name or '(' should follow")
        self.place += 1
        if token.kind in ("number", "fraction"):
            above, _, below = token.text.partition("/")
            return constant(Fraction(above)) / int(below or 1)
        if token.kind == "name":
            return self.named(token.text)
        if token.text in _CLOSING:
            return self.enclosed(_CLOSING[token.text])
        if token.text == "|":
            inside = self.enclosed("|")
            self.after_bars.append(self.next)
            return forms.UNARY["abs"](inside)
        if token.text == "√":
            return self.root()
        raise ExpressionError(
            "a superscript is out of place" if token is RAISE else f"{token.text!r} is out of place"
        )

    def root(self) -> Expr:
        first, inside = self.next, self.nested(self.signed)
        clear = self.next.text == "√" or (first.kind == "number" and self.next.spaced)
        if self.unbracketed_before_factor() and first.text not in _CLOSING and not clear:
            raise ExpressionError("a form like √a b is ambiguous: write √(a*b) or √(a)*b")
        return inside**HALF

    def named(self, name: str) -> Expr:
        if self.scope.knows(name) or (name not in forms.UNARY and name not in forms.BINARY):
            ahead = [token.text for token in self.tokens[self.place : self.place + 3]]
            if ahead == ["(", "t", ")"] and self.scope.find(name) in self.scope.states:
                if self.scope.find("t"):
                    raise ExpressionError(
                        f"{name}(t) is ambiguous, as t is a parameter: write {name} or {name}*t"
                    )
                self.place += 3
            elif ahead == ["(", "t", ")"] and not self.scope.find("t"):
                if self.scope.find(name) in self.scope.timed:
                    self.place += 3
                elif name != "t" and self.scope.find(name):
                    raise ExpressionError(
                        f"{name}(t) is ambiguous, as {name} is a number: write {name}*t, or let it depend on t"
                    )
            return self.scope.value(name)
        if not self.take("("):
            raise ExpressionError(f"{name} needs brackets, as in {name}({self.scope.state})")
        if name in forms.UNARY:
            return forms.UNARY[name](self.enclosed(")"))
        first = self.enclosed(",", f"{name} takes two arguments")
        return forms.BINARY[name](first, self.enclosed(")"))

    def enclosed(self, closing: str, complaint: str = "") -> Expr:
        """The sum up to `closing`."""
        outer = self.awaited, self.after_bars
        self.awaited, self.after_bars = closing, []
        result = self.nested(self.sum)
        left, holds = result, constant(1)
        while closing == ")" and (comparison := self.take(*forms.COMPARISONS)):
            right = self.nested(self.sum)
            result = holds = holds * forms.COMPARISONS[comparison](left, right)
            left = right
        self.awaited, self.after_bars = outer
        if not self.take(closing):
            place = "at the end" if self.next is _END else f"before {self.next.text!r}"
            hint = " (write decimals with a point)" if self.next.text == "," else ""
            raise ExpressionError(complaint or f"{closing!r} is missing {place}{hint}")
        return result

    def nested(self, rule: Callable[[], Expr]) -> Expr:
        self.depth += 1
        if self.depth > forms.MAX_NESTING:
            raise LimitError(_TOO_DEEP)
        result = rule()
        self.depth -= 1
        return result


def _starts_factor(token: Token) -> bool:
    return token.kind in ("number", "fraction", "name") or token.text in ("(", "[", "√")
