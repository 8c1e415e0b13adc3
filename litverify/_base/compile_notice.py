"""Says that kernels are compiling, whichever call or command first needs them.

Someone at a terminal or in a notebook is told at once. A log or a pipe gets no line for it, though a heartbeat that
is due anyway gives it as the cause. Python's garbage collector rests meanwhile: it would take an eighth of the time.
"""

import gc
import math
import sys
import time
from contextlib import suppress
from typing import Any

from numba.core import event

from litverify._base import heartbeat, kernel_cache
from litverify._base.console import say

_PAUSE = 5.0
"""Seconds. Kernels that follow each other sooner than this are one wait to the user, and share one line."""
_NOTEBOOKS = ("ipykernel", "marimo")
"""The packages whose stderr is shown under a cell. Jupyter, Colab and VS Code all use the first."""


def _is_watched(stream: Any) -> bool:
    """Whether the stream leads to a terminal or a notebook."""
    stream = getattr(stream, "rich_proxied_file", stream)  # a progress bar puts a proxy before stderr
    if stream is None:
        return False
    return type(stream).__module__.partition(".")[0] in _NOTEBOOKS or bool(stream.isatty())


def _is_ours(compilation: Any) -> bool:
    """A user's step may be compiled by Numba too."""
    module = compilation.data["dispatcher"].py_func.__module__
    return str(module).startswith("litverify.")


def _notice() -> str:
    if kernel_cache.unkept:
        return "compiling kernels, which cannot be cached here. To keep them, set NUMBA_CACHE_DIR to a writable folder."
    return "compiling kernels, which later runs reuse."


class CompileNotice(event.Listener):  # type: ignore[misc]
    """Numba compiles one kernel at a time, and inside it those that it calls. One read from disk raises no event."""

    def __init__(self) -> None:
        self._depth = 0
        self._last_end = -math.inf
        self._collecting = False

    def on_start(self, compilation: Any) -> None:
        if not _is_ours(compilation):
            return
        self._depth += 1
        heartbeat.note = _notice()
        if self._depth == 1:
            self._collecting = gc.isenabled()
            gc.disable()
        if self._depth == 1 and time.monotonic() - self._last_end > _PAUSE:
            # stderr may be closed, or any object with `write`.
            with suppress(OSError, ValueError, AttributeError):
                if _is_watched(sys.stderr):
                    say(_notice())

    def on_end(self, compilation: Any) -> None:
        if not _is_ours(compilation):
            return
        self._depth -= 1
        if self._depth == 0:
            heartbeat.note = ""
            self._last_end = time.monotonic()
            if self._collecting:
                gc.enable()


listener = CompileNotice()


def announce_compilation() -> None:
    """From now on, in this process."""
    event.register("numba:compile", listener)
