"""--scheme and --solver: a function in the user's own file or module."""

import importlib
import importlib.util
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from litverify._base.errors import InputError, LitverifyError
from litverify._base.files import read_bytes
from litverify._base.inputs import nearest

_CALLERS = {
    ("solver_calls.py", "_call"),
    ("functions.py", "advance"),
    ("user_code.py", "_run"),
    ("user_code.py", "_imported"),
}
"""Where the user's code is called."""


def load_scheme(text: str, flag: str = "--scheme") -> Any:
    """file.py:name, package.module:name, or the name of a method."""
    place, colon, name = text.rpartition(":")
    if text.endswith(".py") or ((colon or flag != "--scheme") and not (place and name)):
        raise InputError(f"{flag} {text} must name a file and a function in it, such as schemes.py:step.")
    if not colon:
        return text
    module = _run(Path(place)) if place.endswith(".py") else _imported(place)
    if not hasattr(module, name):
        raise InputError(f"{place} defines no {name!r}.{nearest(name, vars(module))}")
    return getattr(module, name)


def _run(path: Path) -> ModuleType:
    """As Python runs a script, but under another name, so that its main part stays idle."""
    source, module = read_bytes(path, 10**8), ModuleType("litverify_scheme")
    module.__file__, sys.modules[module.__name__] = str(path), module
    sys.path.insert(0, str(path.resolve().parent))
    exec(compile(source, path, "exec"), vars(module))
    return module


def _imported(name: str) -> ModuleType:
    sys.path.insert(0, str(Path.cwd()))
    if not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{name} is neither a file that ends in .py nor the name of a module.")
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise InputError(f"There is no module {name}. A file's name must end in .py.") from None


@contextmanager
def users_traceback() -> Iterator[None]:
    """Show an exception from the user's code with their own frames alone, and count it as bad input."""
    try:
        yield
    except (LitverifyError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        ours, frames = Path(__file__).parents[1], traceback.extract_tb(error.__traceback__)
        calls = [k for k, frame in enumerate(frames) if (Path(frame.filename).name, frame.name) in _CALLERS]
        if not calls:
            raise
        theirs = [frame for frame in frames[calls[0] :] if ours not in Path(frame.filename).parents]
        lines = traceback.format_list(theirs) + traceback.format_exception_only(error)
        raise InputError("The scheme raised an exception:\n" + "".join(lines).rstrip()) from None
