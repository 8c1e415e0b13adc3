"""Model files: an equation with its start and horizon, in TOML."""

import os
import re
import tomllib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

from litverify._base.errors import InputError, warn
from litverify._base.files import decoded, read_bytes
from litverify._base.inputs import nearest, positive, real, shown, whole
from litverify._expressions.names import Scope
from litverify._expressions.tokens import NO_LATEX
from litverify._solver.equation.definition import Definition, overridden, warn_of_slips
from litverify._solver.equation.reading import number_in
from litverify._solver.equation.sde import defined, equation_of, face
from litverify._solver.methods.names import by_name
from litverify._solver.runs.grid import Grid
from litverify._solver.runs.problem import check_start
from litverify._systems.system import read_system

MAX_BYTES = 1_000_000
_REQUIRED = ("f", "g", "domain", "x0", "T")
GRID = ("steps", "dt", "tol")
"""A run takes one of these at most."""
_SETTINGS = (*GRID, "times", "save_every", "method", "paths", "seed")
_KEYS = (*_REQUIRED, "t0", *_SETTINGS, "name", "ends", "state", "calculus", "params")
_WORDS = ("name", "ends", "state", "calculus", "method")
"""The keys whose values are not arithmetic."""


class _Start(NamedTuple):
    sde: Any
    """An `SDE`, or a `System`."""
    x0: Any
    """A float, or for a system a tuple."""
    T: float


class Model(_Start):
    """The first three arguments of `solve` and, after the method, of `convergence`."""

    settings: Mapping[str, Any] = MappingProxyType({})
    """The other arguments of `solve` that its file holds: solve(*model, **model.settings)."""

    @property
    def t0(self) -> float:
        """The first time. It is among the `settings` if the file gives it."""
        return float(self.settings.get("t0", 0.0))


def load_model(path: str | os.PathLike[str], params: Mapping[str, float | str] | None = None) -> Model:
    """Read a model file: `f`, `g`, `domain`, `x0`, `T`, and optionally `t0`, `name`, `ends`, settings and `[params]`.

    If f is a list, it is a `System`: g is a list of rows, x0 a list, and there is no domain.

    `params` replaces values of the file's parameters, before anything is computed from them.
    """
    return read_model(Path(path), {} if params is None else params)


def read_model(path: Path, params: Any, x0: float | None = None) -> Model:
    """The same, with a start in place of the file's if one is given."""
    data = read_bytes(path, MAX_BYTES)
    try:
        table = _table(decoded(data))
        model, scope = _model(table, path.stem, params, x0)
    except InputError as error:
        error.args = (f"{path}: {error}",)
        raise
    _warn_of_encoding(path, data)
    warn_of_slips(table["f"], scope, _KEYS)
    return model


def _warn_of_encoding(path: Path, data: bytes) -> None:
    """Western text has few letters in a row outside ASCII. Cyrillic or Chinese text has, and would be garbled."""
    garbled = re.search(rb"(?m)^[^#\n]*?[\x80-\xff]{3}", data)
    if garbled and b"\0" not in data and "\ufffd" in data.decode(errors="replace"):
        line = data[: garbled.end()].count(b"\n") + 1
        warn(
            f"{path} is not UTF-8, so line {line} is read as Windows-1252, which may garble it. Save it as UTF-8."
        )


def checked_T(t0: float, T: Any) -> float:
    """The last time of a run from t0."""
    if t0 == 0:
        return positive("T", T)
    if real("T", T) <= t0:
        raise InputError(f"T={shown(T)} must be after t0={t0:.15g}: it is the last time, not a length.")
    return float(T)


def _table(text: str) -> dict[str, Any]:
    # Text copied from a page brings wide or no-break spaces, and Markdown's fences.
    text = re.sub("[\u00a0\u2000-\u200a\u202f\u3000]", " ", text)
    text = re.sub(r"(?m)^```\w* *$", "", text)
    # TOML wants quotes round a key such as β.
    text = re.sub(
        r"(?m)^([ \t]*)(\w+)(?=[ \t]*=)", lambda m: m[0] if m[0].isascii() else f'{m[1]}"{m[2]}"', text
    )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("it is nested too deeply to be read.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        if re.search(r"\\[A-Za-z]{2}", line) and not line.lstrip().startswith("name"):
            raise InputError(f"{shown(line)} cannot be read: {NO_LATEX}.") from None
        if line.count("{") > line.count("}") or re.search(r",\s*}", line):
            raise InputError(
                f"{shown(line)} is TOML 1.1, and a model file is TOML 1.0. Write each {{…}} on one line, with no comma "
                "before its }."
            ) from None
        raise InputError(
            f"this is not TOML: {error}, in {shown(line)}. "
            'Write f = "x*(1 - x)" with plain quotes, domain = [0, 1], numbers such as 0.5, '
            'and arithmetic in quotes, as T = "1/12".'
        ) from None


def _model(table: dict[str, Any], stem: str, values: Any, start: float | None) -> tuple[Model, Scope]:
    for key in table:
        if key not in _KEYS:
            hint = nearest(key, _KEYS) or " A parameter goes under [params]."
            raise InputError(f"the key {shown(key)} is unknown; the keys are {', '.join(_KEYS)}.{hint}")
    params = table.get("params", {})
    if not isinstance(params, dict):
        raise InputError(f"params={shown(params)} must map names to numbers, below a line [params].")
    system = isinstance(table.get("f"), list)
    if system and (stray := [key for key in ("domain", "ends", *_SETTINGS) if key in table]):
        raise InputError(
            f"{stray[0]} is for a scalar equation, and f is a list, which makes a system. Leave it out."
        )
    for key in _REQUIRED:
        if key not in table and not ((key == "T" and "times" in table) or (key == "domain" and system)):
            hint = " Move it above the line [params]." if key in params else ""
            raise InputError(f"the key {key!r} is missing.{hint}")
    for key, value in params.items():
        if (key in _WORDS and isinstance(value, str)) or (key in _KEYS and isinstance(value, list)):
            raise InputError(f"{key}={shown(value)} is not a parameter. Move it above the line [params].")
    given = Definition(
        table["f"],
        table["g"],
        table.get("domain"),
        overridden(params, values),
        table.get("ends"),
        table.get("state", None if system else "x"),
        table.get("calculus", "ito"),
    )
    if system:
        equation, scope = read_system(given, table.get("name", stem))
        t0 = number_in(scope, "t0", table.get("t0", 0.0))
        T = checked_T(t0, number_in(scope, "T", table["T"]))
        equation = equation.over(t0, T)
        x = table["x0"] if start is None else start
        x = [number_in(scope, "x0", value) for value in x] if isinstance(x, list) else x
        model = Model(face(equation), equation.start(x), T)
    else:
        sde, scope = defined(given, table.get("name", stem))
        x0 = number_in(scope, "x0", table["x0"])
        x0 = x0 if start is None else start
        settings = {key: _computed(key, table[key], scope) for key in _SETTINGS if key in table}
        t0 = number_in(scope, "t0", table.get("t0", 0.0))
        last = checked_T(t0, number_in(scope, "T", table["T"])) if "T" in table else None
        T = Grid.checked(t0, last, settings.get("times"), settings.get("save_every", 1)).T
        check_start(equation_of(sde).over(t0, T), x0, None, on_end=True)
        model = Model(sde, x0, T)
        model.settings = _checked(settings)
    if "t0" in table:
        model.settings = {"t0": t0, **model.settings}
    return model, scope


def _computed(key: str, value: Any, scope: Scope) -> Any:
    """A setting, with its arithmetic done."""
    if key == "times" and isinstance(value, list):
        return [number_in(scope, key, time) if isinstance(time, str) else time for time in value]
    if key in _WORDS or not isinstance(value, str):
        return value
    number = number_in(scope, key, value)
    if key == "seed" and number >= 2**53:
        raise InputError(f"seed={shown(value)} would be rounded. Write its digits without quotes.")
    return number


def _checked(settings: dict[str, Any]) -> dict[str, Any]:
    if len(given := [key for key in GRID if key in settings]) > 1:
        raise InputError(f"give {given[0]} or {given[1]}, not both.")
    checks: dict[str, Callable[[str, Any], Any]] = {
        **dict.fromkeys(["steps", "paths", "save_every"], whole),
        **dict.fromkeys(["dt", "tol"], positive),
        "seed": partial(whole, least=0),
        "method": lambda _, name: by_name(name).name,
    }
    return {key: checks[key](key, value) if key in checks else value for key, value in settings.items()}
