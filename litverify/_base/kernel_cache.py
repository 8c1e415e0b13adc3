"""Compiled kernels on disk. A cache that is stale, damaged, full or unwritable costs time, and nothing else."""

import inspect
import pickle
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

_IMPORT = re.compile(rb"^[ \t]*(?:from (litverify[\w.]*) import (\([^)]*|.*)|import (litverify[\w.]*))", re.M)
_ROOT = Path(__file__).parents[2]

unkept: list[str] = []
"""The kernels that have no place on disk, and so are compiled in every process."""


@cache
def _imports(file: Path) -> list[Path]:
    """The files of litverify that `file` imports."""
    modules = []
    for parent, names, whole in _IMPORT.findall(file.read_bytes()):
        modules += [whole or parent, *(parent + b"." + name for name in re.findall(rb"\w+", names))]
    files = (_ROOT / f"{module.decode().replace('.', '/')}.py" for module in modules)
    return [file for file in files if file.is_file()]


@cache
def fingerprint(file: Path) -> str:
    """Numba watches only a kernel's own file, but its pieces and constants come from all that this imports."""
    found, waiting = set(), [file]
    while waiting:
        if (source := waiting.pop()) not in found and source.is_file():
            found.add(source)
            waiting += _imports(source)
    return f"{zlib.crc32(b''.join(source.read_bytes() for source in sorted(found))):x}"


class _Summed(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Machine code with a checksum, since a damaged byte of it could crash the process or move a path."""

    def reduce(self, result: Any) -> tuple[int, bytes]:
        data = serialize.dumps(super().reduce(result))
        return zlib.crc32(data), data

    def rebuild(self, context: Any, stored: tuple[int, bytes]) -> Any:
        checksum, data = stored
        return super().rebuild(context, pickle.loads(data)) if zlib.crc32(data) == checksum else None


class _Forgiving(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Summed

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """A named tuple brings the code of its methods, from a file that the kernel's own may not import."""
        classes = (kind.instance_class for kind in signature if hasattr(kind, "instance_class"))
        layers = tuple(fingerprint(Path(inspect.getfile(owner))) for owner in classes)
        return *super()._index_key(signature, codegen), layers

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except Exception:  # a full disk, or a damaged index that cannot be replaced
            unkept.append(self._name)


def cached(function: Callable[..., Any], jit: Callable[..., Any]) -> Any:
    """jit(function), kept on disk if there is a place for it."""
    function.__qualname__ += f"_{fingerprint(Path(function.__code__.co_filename))}"
    dispatcher = jit(function)
    try:
        dispatcher._cache = _Forgiving(function)  # noqa: SLF001
    except (RuntimeError, OSError):
        unkept.append(function.__name__)
    return dispatcher
