"""Typed or pasted text to numbers, names and symbols."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import groupby
from typing import Literal, NamedTuple

from litverify._base.errors import ExpressionError, LimitError
from litverify._expressions import forms
from litverify._expressions.names import SUBSCRIPTS, Scope

NO_LATEX = r"LaTeX is not read: write x/2 for \frac{x}{2}, beta or β for \beta, and e^(-x) for e^{-x}"
# In quotes, Python and TOML turn the start of \beta, \frac or \nu into a control character.
_LATEX = re.compile(
    r"[\\{}$\a\x08]|(?:\frac|\nu|\rho|\right|\t(?:au|heta|imes|anh?|ext|frac)|\var[a-z]+)(?![A-Za-z])"
)
_SYMBOLS = str.maketrans(dict.fromkeys("−–—‐‑", "-") | dict.fromkeys("⋅∙", "·") | {"∣": "|", "∕": "/"})
_OPERATORS = {"**": "^", "·": "*", "×": "*", "∗": "*", "÷": "/", "⁄": "/"}
_FRACTIONS = "¼-¾⅐-⅞"
_LETTER = rf"[^\W{SUBSCRIPTS}{_FRACTIONS}]"
_TOKEN = re.compile(
    r"(?P<space>\s+)"
    rf"|(?P<mixed>[0-9.]+\s*[{_FRACTIONS}]|[0-9]+\s+[0-9]+⁄[0-9]+)"
    rf"|(?P<fraction>[{_FRACTIONS}]|[0-9]+⁄[0-9]+(?![0-9.]|[eE][+-]?[0-9]))"
    r"|(?P<dotted>[0-9]+·(?!10(?:\^|\*\*|$))[0-9]+)"
    r"|(?P<number>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE](?P<exponent>[+-]?[0-9]+))?)"
    rf"|(?:(?:np|numpy|math)\.)?(?P<name>(?!\d){_LETTER}+[{SUBSCRIPTS}]*)"
    r"|(?P<symbol>\*\*|[-+*/^(),√\[\]|·×∗÷⁄])|(?P<other>.)"
)


class Token(NamedTuple):
    kind: Literal["number", "fraction", "name", "symbol", "end"]
    text: str
    spaced: bool = False
    """Whether a space comes before it."""


RAISE, LOWER = Token("symbol", "⁽"), Token("symbol", "⁾")
"""These enclose what was written as a superscript."""


def tokenize(text: str, scope: Scope) -> list[Token]:
    """The tokens of `text`. Joined names, as in 'ax', come apart."""
    if len(text) > forms.MAX_LENGTH:
        raise LimitError(f"it has {len(text):,} characters, above the limit of {forms.MAX_LENGTH:,}")
    if _LATEX.search(text):
        raise ExpressionError(NO_LATEX)
    tokens: list[Token] = []
    for raised, run in groupby(unicodedata.normalize("NFC", text), lambda c: _style(c) == "<super>"):
        found = _tokens("".join(map(_plain, run)).translate(_SYMBOLS), scope)
        tokens += [RAISE, *found, LOWER] if raised else found
    return tokens


def _style(character: str) -> str:
    return unicodedata.decomposition(character).partition(" ")[0]


def _plain(character: str) -> str:
    """Without its typeface. Other look-alikes, such as ② and ½, stay, since a plain digit would mislead."""
    style = _style(character)
    if style in ("<super>", "<font>", "<wide>", "<small>") or (style == "<compat>" and character.isalpha()):
        return unicodedata.normalize("NFKC", character)
    return character


def _tokens(text: str, scope: Scope) -> Iterator[Token]:
    for match in _TOKEN.finditer(text):
        kind, found = match.lastgroup, match[0]
        spaced = text[match.start() - 1 : match.start()].isspace()
        if kind == "mixed":
            raise ExpressionError(f"{found[:30]} is ambiguous: write a decimal, or put + or * between them")
        if kind == "dotted":
            left, right = found[:30].partition("·")[::2]
            raise ExpressionError(f"{left}·{right} is ambiguous: write {left}.{right} or {left}*{right}")
        if kind in ("number", "fraction") and (len(found) > 400 or abs(int(match["exponent"] or 0)) > 400):
            raise LimitError(f"the number {found[:30]} is outside the range of float64")
        if kind == "number":
            yield Token("number", found, spaced)
        elif kind == "fraction":
            yield Token("fraction", unicodedata.normalize("NFKC", found).replace("⁄", "/"), spaced)
        elif kind == "symbol":
            yield Token("symbol", _OPERATORS.get(found, found), spaced)
        elif kind == "name":
            for k, name in enumerate(scope.split(_checked(match["name"]))):
                yield Token("name", name, spaced and k == 0)
        elif kind == "other":
            raise ExpressionError(f"the character {found!r} is not allowed")


def _checked(name: str) -> str:
    for character in name:
        if _style(character).startswith("<") and _style(character) != "<sub>":
            raise ExpressionError(f"the character {character!r} is not allowed")
    return name
