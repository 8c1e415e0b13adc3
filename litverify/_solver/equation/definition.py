"""An equation as it was given, kept so that it can be read again with other parameters."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from litverify._base.errors import InputError, warn
from litverify._base.inputs import nearest
from litverify._expressions.convert import to_expr
from litverify._expressions.graph import Expr
from litverify._expressions.names import Scope
from litverify._expressions.tokens import tokenize

_MOST_WARNINGS = 20
"""Of unused parameters, so that a long list of them does not flood the console."""


@dataclass(frozen=True)
class Definition:
    """The arguments of `SDE`, but for its name."""

    f: Any
    g: Any
    domain: Any
    params: Any
    ends: Any
    state: Any
    calculus: Any


@dataclass(frozen=True)
class _Function:
    """A Python function of parameters. Pickling leaves it behind, since a lambda cannot be pickled."""

    function: Callable[..., Any] | None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Function, (None,)

    def __deepcopy__(self, memo: Any) -> "_Function":
        return self


def read_coefficient(name: str, source: Any, scope: Scope) -> tuple[Expr, Any]:
    """f or g, and what to keep of its source."""
    if isinstance(source, Expr):
        return source, source
    if isinstance(source, _Function):
        if source.function is None:
            raise InputError(
                f"{name} was a Python function, which pickling left behind. "
                f"Call with_params before pickling, or give {name} as text."
            )
        source = source.function
    # A scope of its own shows which names this coefficient uses.
    local = Scope(scope.params, scope.state)
    local.timed = scope.timed
    expr = to_expr(name, source, local)
    scope.used |= local.used
    if isinstance(source, str):
        return expr, source
    if local.used <= {scope.state}:  # with no parameters, it need never be read again
        return expr, expr
    if callable(source):
        return expr, _Function(source)
    return expr, source


def warn_of_slips(f: Any, scope: Scope, settings: Collection[str] = ()) -> None:
    """Name the parameters that nothing uses, and one that looks like the state.

    `settings` are the keys of a model file, which are easily typed below the line [params].
    """
    used = [name for name in scope.params if name in scope.used]
    unused = [name for name in scope.params if name not in scope.used]
    for name in unused[:_MOST_WARNINGS]:
        if name in settings:
            hint = "To make it a setting, move it above the line [params]."
        else:
            hint = f"Remove it, or use it in f or g.{nearest(name, used)}"
        warn(f"The parameter {name!r} is not used. {hint}", UserWarning)
    if not isinstance(f, str) or scope.state in scope.used:
        return
    if re.search(r"(?<![A-Za-z_])t\b", f):  # a drift in the time alone is no slip
        return
    if letter := _last_letter(f, scope):
        warn(
            f"Neither f nor g depends on {scope.state}. If {letter} is the state, give state={letter!r} and take it "
            "out of params. If f is meant to be constant, make all of it one parameter.",
            UserWarning,
        )


def _last_letter(text: str, scope: Scope) -> str | None:
    """The last parameter in a formula that is one Latin letter, as a state usually is."""
    names = [scope.find(token.text) or "" for token in tokenize(text, scope) if token.kind == "name"]
    letters = [name for name in names if re.fullmatch("[A-Za-z]", name)]
    return letters[-1] if letters and len(names) > 1 else None


def overridden(params: Mapping[str, Any], values: Any) -> dict[str, Any]:
    """`params` with new values for some of them."""
    if not isinstance(values, Mapping):
        raise InputError(f"params={values!r:.80} must map names to numbers.")
    scope = Scope(params, state="?")  # no word can be taken for this state
    result = dict(params)
    for word, value in values.items():
        name = scope.find(str(word))
        if name is None or name not in params:
            known = ", ".join(params) or "none"
            raise InputError(
                f"{word!r} is not a parameter (parameters given: {known}).{nearest(str(word), params)}"
            )
        result[name] = value
    return result
