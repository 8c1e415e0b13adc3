"""The library's advice, respelled for the command line: "Use steps=400" becomes "Use --steps 400"."""

import re
from collections.abc import Collection

_VERB = r"\b(?:[Uu]se|[Tt]ry|[Gg]ive|[Pp]ass|[Cc]laim|allow it with|such as|pay the cost,|can show)\s"
_ADVICE = re.compile(_VERB + r".*?(?:\.(?=\s|$)|$)", re.DOTALL)
"""From such a word to the end of its sentence. A name=value before that is what the user gave, perhaps in a file."""
_ARGUMENT = re.compile(r"""\b(\w+)=('[\w.-]+'|\[[\d,\s]+\]|[\d.]*\d(?:e[+-]?\d+)?)""")
_CALLS = {
    "litverify.verify_solver": "--solver",
    "verify_solver": "--solver",
    "verify_law": "litverify verify --samples",
    "as sde=": "as MODEL",
    "give sde": "give MODEL",
    "call repairs() on this result": "add --repair",
}


def respelled(text: str, flags: Collection[str]) -> str:
    """`flags` holds the names of the command's options, with underscores."""

    def flag(match: re.Match[str]) -> str:
        name, value = match.groups()
        if name not in flags:
            return match[0]
        words = re.sub(r"[][',]", "", value)
        return f"--{name.replace('_', '-')} {words}"

    text = _ADVICE.sub(lambda advice: _ARGUMENT.sub(flag, advice[0]), text)
    for call, words in _CALLS.items():
        text = re.sub(rf"(?<=[\s,]){re.escape(call)}(?![\w(])", words, text)
    return text
