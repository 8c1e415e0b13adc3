"""What the names in an expression stand for: the state, the parameters and the constants."""

import copy
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence

from litverify._base.errors import ExpressionError, InputError
from litverify._base.inputs import nearest, shown
from litverify._expressions import forms
from litverify._expressions.graph import Expr, T, constant, variable

SUBSCRIPTS = "₀-₉ₐ-ₜᵢ-ᵪⱼ"
"""As the inside of a character class."""


def canonical(name: str) -> str:
    """One spelling for a name typed in several ways, such as the micro sign and μ, or R₀ and R_0."""
    return unicodedata.normalize("NFKC", re.sub(f"[{SUBSCRIPTS}]+", r"_\g<0>", name))


def is_name(word: object) -> bool:
    """Whether a parameter or the state can be called so."""
    return isinstance(word, str) and re.sub("(?<=.)[₀-₉]", "0", word).isidentifier()


def _loose(name: str) -> str:
    """'beta1' for 'β_1'. Names that differ only so are one name, unless both are given."""
    title = unicodedata.name(name[0], "") if re.fullmatch(r".(_.+|[0-9]*)", name) else ""
    if title.startswith("GREEK SMALL LETTER"):
        name = title.split()[-1].lower().replace("lamda", "lambda") + name[1:]
    return re.sub("(?<=.)_(?=[0-9])", "", name)


class Scope:
    """The names of one equation. `used` gathers the parameters, and the states, that were asked for.

    `state` is a name, or for a system a list of names.
    """

    def __init__(self, params: Mapping[str, float], state: str | Sequence[str] = "x") -> None:
        self.system, self.states = not isinstance(state, str), [state] if isinstance(state, str) else [*state]
        self.params, self.state, self.may_vary = params, self.states[0], True
        self.used: set[str] = set()
        self.timed: dict[str, Expr] = {}
        """The parameters that depend on time."""
        self._states = ({"X": "x"} if "x" in self.states else {}) | {canonical(s): s for s in self.states}
        self._states = {f"{word}_t": name for word, name in self._states.items()} | self._states
        given: dict[str, str] = {}
        for name in params:
            if (first := given.setdefault(canonical(name), name)) != name:
                raise InputError(f"The parameters {first!r} and {name!r} are one name. Rename one of them.")
        self._exact = self._states | given
        self._alike: dict[str, set[str]] = defaultdict(set)
        for name in (*self.states, *params):
            for spelling in (canonical(name), unicodedata.normalize("NFKC", name)):
                self._alike[_loose(spelling)].add(name)

    def fixed(self) -> "Scope":
        """The same names for a number, which may not depend on the state."""
        scope = copy.copy(self)
        scope.may_vary = False
        return scope

    def find(self, word: str) -> str | None:
        """The state or the parameter that `word` spells, by the name that it was given."""
        name = canonical(word) if word else "?"
        if name in self._exact or name in ("π", "e", "E"):
            return self._exact.get(name)
        alike = self._alike.get(_loose(name)) or self._alike.get(unicodedata.normalize("NFKC", word), set())
        return next(iter(alike)) if len(alike) == 1 else None

    def knows(self, word: str) -> bool:
        return self.find(word) is not None or word in forms.CONSTANTS or word == "t"

    def split(self, word: str) -> list[str]:
        """'ax' or 'κθ' as the known names that it joins; any other word as it is."""
        if self.knows(word) or word in forms.UNARY or word in forms.BINARY:
            return [word]
        name = canonical(word)
        ways = [[name.removesuffix(state), state] for state in self._states if name.endswith(state)]
        ways.append([piece for piece in re.split(r"([^\0-~](?:_[0-9]+)?)", name) if piece])
        return next((pieces for pieces in ways if all(map(self.knows, pieces))), [word])

    def value(self, word: str) -> Expr:
        """What `word` stands for."""
        name = self.find(word)
        if name is None:
            if word in forms.CONSTANTS:
                return forms.CONSTANTS[word]
            if word == "t":
                return T
            raise self.unknown(word)
        if name in self.states and not self.may_vary:
            raise ExpressionError(f"it may not depend on {name}")
        self.used.add(name)
        if name in self.states:
            return variable(self.states.index(name))
        return self.timed.get(name) or constant(self.params[name])

    def unknown(self, word: str) -> ExpressionError:
        """The refusal of a name that stands for nothing."""
        functions = [*forms.UNARY, *forms.BINARY, "pi"] if len(word) > 2 else []
        hint = nearest(word, self.params) or nearest(word, functions)
        if self.may_vary and self.system:
            hint = hint or " If it is a state, list the states' names as state=[...]."
        elif self.may_vary and self.state not in self.used:
            state = re.sub("(?<=.)_t$", "", canonical(word))
            hint = f" If it is the state, give state={shown(state)}.{hint}"
        kinds = f"{', '.join(self.states)}, a known function" if self.may_vary else "a known function"
        given = ", ".join(self.params)[:200] or "none"
        return ExpressionError(
            f"{word[:40]!r} is not {kinds} or a parameter (parameters given: {given}).{hint}"
        )
