"""What a command is doing, and how far it has come."""

import sys

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from litverify._base.console import printable
from litverify._base.heartbeat import bar_is_drawn


class Stages:
    """Progress through named stages: a bar on a terminal, and a line for each stage elsewhere."""

    def __init__(self, total: int) -> None:
        columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
        console = Console(stderr=True)
        self._bar = Progress(*columns, TimeElapsedColumn(), console=console, disable=not console.is_terminal)
        self._task, self._done, self._total = self._bar.add_task("", total=total), -1, total
        self._name, self._tenths = "", 0

    def __enter__(self) -> "Stages":
        self._bar.live.transient = True
        self._bar.start()
        if not self._bar.disable:
            bar_is_drawn.set()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            bar_is_drawn.clear()
            self._bar.stop()

    def begin(self, name: str) -> None:
        name = printable(name, sys.stderr)
        self._done, self._name, self._tenths = self._done + 1, name, 0
        self._bar.update(self._task, description=name, completed=self._done)
        if self._bar.disable:
            self._line("")

    def __call__(self, share: float) -> None:
        """`share` of the current stage is done."""
        self._bar.update(self._task, completed=self._done + share)
        if (
            self._bar.disable
            and 10 > int(10 * share) > self._tenths
            and (self._bar.tasks[0].elapsed or 0) > 10
        ):
            self._tenths = int(10 * share)
            self._line(f": {share:.0%}")

    def _line(self, more: str) -> None:
        self._bar.console.out(f"[{self._done + 1}/{self._total}] {self._name}{more}", highlight=False)
