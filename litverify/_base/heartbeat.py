"""A sign of life on stderr, whatever work a command or a call is in."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import ParamSpec, TypeVar

from litverify._base.console import say

_P = ParamSpec("_P")
_T = TypeVar("_T")

FIRST, FIRST_IN_A_CALL = 4.0, 9.0
"""Seconds until the first line of a command, and of a call from Python. The gaps then grow to a minute."""

_beating = threading.Lock()
"""Held by the outermost heartbeat. Any within it is silent."""

bar_is_drawn = threading.Event()
"""A bar's clock is a sign of life already."""

note = ""
"""Why the work is slow just now, if that is known."""


class Heartbeat:
    """Prints from a thread of its own, so the work need not report to it."""

    def __init__(self, first: float | None = None) -> None:
        self._first = first or FIRST
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> "Heartbeat":
        self._outermost = _beating.acquire(blocking=False)
        if self._outermost:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._outermost:
            self._over.set()
            _beating.release()
            self._thread.join()

    def _beat(self) -> None:
        start = time.monotonic()
        gap = self._first
        while not self._over.wait(gap):
            elapsed = time.monotonic() - start
            if note or not bar_is_drawn.is_set():
                with suppress(OSError):
                    say(f"{elapsed:.0f} s: {note or 'still working. Ctrl-C stops it.'}")
            gap = min(max(self._first, elapsed / 3), 60)


def watched(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Make a public function say that it is working, if it takes long."""

    @wraps(function)
    def call(*args: _P.args, **options: _P.kwargs) -> _T:
        with Heartbeat(FIRST_IN_A_CALL):
            return function(*args, **options)

    return call
