"""Model files: an equation with its start and horizon, in TOML."""

import os
import re
import tomllib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

from litverify._base.errors import InputError
from litverify._base.files import decoded, read_bytes
from litverify._base.inputs import nearest, positive, real, shown, whole
from litverify._equation.sde import SDE, equation_of
from litverify._runs.grid import Grid
from litverify._runs.problem import check_start
from litverify._schemes.methods import by_name

MAX_BYTES = 1_000_000
_REQUIRED = ("f", "g", "domain", "x0", "T")
GRID = ("steps", "dt", "tol")
"""A run takes one of these at most."""
_SETTINGS = (*GRID, "times", "save_every", "method", "paths", "seed")
_KEYS = (*_REQUIRED, *_SETTINGS, "name", "ends", "params")


class _Start(NamedTuple):
    sde: SDE
    x0: float
    T: float


class Model(_Start):
    """The first three arguments of `solve` and, after the method, of `convergence`."""

    settings: Mapping[str, Any] = MappingProxyType({})
    """The other arguments of `solve` that its file holds: solve(*model, **model.settings)."""


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model file: `f`, `g`, `domain`, `x0`, `T`, and optionally `name`, `ends`, settings and `[params]`."""
    path = Path(path)
    data = read_bytes(path, MAX_BYTES)
    try:
        return _model(_table(decoded(data)), path.stem)
    except InputError as error:
        error.args = (f"{path}: {error}",)
        raise


def _table(text: str) -> dict[str, Any]:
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
        raise InputError(
            f"this is not TOML: {error}, in {shown(line)}. "
            'Write f = "x*(1 - x)" with plain quotes, domain = [0, 1], and numbers such as 0.5.'
        ) from None


def _model(table: dict[str, Any], stem: str) -> Model:
    for key in table:
        if key not in _KEYS:
            hint = nearest(key, _KEYS) or " A parameter goes under [params]."
            raise InputError(f"the key {shown(key)} is unknown; the keys are {', '.join(_KEYS)}.{hint}")
    params = table.get("params", {})
    for key in _REQUIRED:
        if key not in table and not (key == "T" and "times" in table):
            hint = " Move it above the line [params]." if isinstance(params, dict) and key in params else ""
            raise InputError(f"the key {key!r} is missing.{hint}")
    sde = SDE(
        table["f"], table["g"], table["domain"], params, table.get("name", stem), ends=table.get("ends")
    )
    x0 = real("x0", table["x0"])
    check_start(equation_of(sde), x0, None, on_end=True)
    settings = {key: table[key] for key in _SETTINGS if key in table}
    T = positive("T", table["T"]) if "T" in table else None
    model = Model(sde, x0, Grid.checked(0, T, settings.get("times"), settings.get("save_every", 1)).T)
    model.settings = _checked(settings)
    return model


def _checked(settings: dict[str, Any]) -> dict[str, Any]:
    if len(given := [key for key in GRID if key in settings]) > 1:
        raise InputError(f"give {given[0]} or {given[1]}, not both.")
    checks: dict[str, Callable[[str, Any], Any]] = {
        **dict.fromkeys(["steps", "paths"], whole),
        **dict.fromkeys(["dt", "tol"], positive),
        "seed": partial(whole, least=0),
        "method": lambda _, name: by_name(name).name,
    }
    return {key: checks[key](key, value) if key in checks else value for key, value in settings.items()}
