"""A sign of life on stderr, whatever work the command is in."""

import threading
import time
from contextlib import suppress

from litverify._base.console import say

FIRST = 4.0
"""Seconds until the first line. The gaps then grow to a minute."""

bar_is_drawn = threading.Event()
"""A bar's clock is a sign of life already."""


class Heartbeat:
    """Prints from a thread of its own, so the work need not report to it."""

    def __init__(self) -> None:
        self.note = ""
        """Why the work is slow, if that is known."""
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> "Heartbeat":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._thread.join()

    def _beat(self) -> None:
        start, gap = time.monotonic(), FIRST
        while not self._over.wait(gap):
            note, elapsed = self.note, time.monotonic() - start
            if note or not bar_is_drawn.is_set():
                with suppress(OSError):
                    say(f"{elapsed:.0f} s: {note or 'still working. Ctrl-C stops it.'}")
            gap = min(max(FIRST, elapsed / 3), 60)
