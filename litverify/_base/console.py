"""Text that is safe to print on any console, and to paste into its shell."""

import codecs
import re
import shlex
import sys
import unicodedata
from collections.abc import Callable, Iterable
from functools import wraps
from typing import TextIO, TypeVar

_T = TypeVar("_T")
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_SPELLED = {
    **{"−": "-", "–": "-", "·": "*", "×": "x", "±": "+-", "½": "1/2", "²": "^2", "³": "^3", "⁻": "^-"},
    **{"≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "→": "->", "∞": "inf", "√": "sqrt", "∫": "int "},
    **{"′": "'", "″": "''", "λ": "lambda"},
}


def _spelled(char: str) -> str:
    if char in _SPELLED:
        return _SPELLED[char]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(char, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    return unicodedata.normalize("NFKD", char).encode("ascii", "ignore").decode() or ascii(char)[1:-1]


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error("litverify", _spell)


def printable(text: str, stream: TextIO | None = None) -> str:
    """With control characters escaped, and those that the stream (by default stdout) lacks spelled out."""
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    text = _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)
    return text.encode(encoding, "litverify").decode(encoding)


def for_console(method: Callable[[_T], str]) -> Callable[[_T], str]:
    """Make a __repr__ or __str__ `printable`."""

    @wraps(method)
    def safe(self: _T) -> str:
        return printable(method(self))

    return safe


def show(*lines: object) -> None:
    """Print a result."""
    print(printable("\n".join(map(str, lines))))


def say(text: str) -> None:
    """Print a remark, apart from the results."""
    print(printable(f"litverify: {text}", sys.stderr), file=sys.stderr, flush=True)


def command_line(words: Iterable[str], platform: str = sys.platform) -> str:
    """The words, quoted for the platform's shell."""
    if platform != "win32":
        return shlex.join(words)
    return " ".join(word if re.fullmatch(r"[\w+=:./\\-]+", word) else _in_quotes(word) for word in words)


def _in_quotes(word: str) -> str:
    """Windows reads backslashes in pairs only before a quote."""
    return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '\\"') + '"'
