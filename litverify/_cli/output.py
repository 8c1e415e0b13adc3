"""Where a command writes, and what it prints."""

import shlex
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import count, groupby
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from litverify._base.files import make_folder
from litverify._report.contents import Report
from litverify._report.page import write

STATUS = {"pass": 0, "fail": 1, "inconclusive": 3}
_STYLES = {"pass": "green", "fail": "bold red", "inconclusive": "yellow"}


@contextmanager
def folder(out: Path | None, command: str) -> Iterator[Path]:
    """`out`, or a new folder under reports/runs. One made here is removed again if it stays empty."""
    if out is None:
        stem = f"{command}-{datetime.now():%Y%m%d-%H%M%S}"
        names = (Path("reports", "runs", f"{stem}-{k}" if k > 1 else stem) for k in count(1))
        out = next(name for name in names if not name.exists())
    made = []
    with suppress(OSError):
        made = [path for path in (out, *out.parents) if not path.exists()]
    try:
        yield make_folder(out)
    finally:
        with suppress(OSError):
            for path in made:
                path.rmdir()


@contextmanager
def checkpoint(out: Path, seed: int) -> Iterator[Path]:
    """A folder for finished batches, which is removed once the work is written."""
    batches = out / "unfinished"
    try:
        yield batches
        for path in (*batches.glob("*-*-*.npz"), *batches.glob(".*.part")):
            path.unlink()
    finally:
        with suppress(OSError):
            batches.rmdir()
        if batches.exists():
            print(
                f"Finished batches are kept. To resume, repeat with --seed {seed} --out {out}",
                file=sys.stderr,
            )


def repeating(options: Namespace, seed: int | None) -> str:
    """The command that repeats this run, into a new folder."""
    words, kept = iter(options.words), ["litverify"]
    for word in words:
        if word in ("--out", "--seed"):
            next(words)
        elif not word.startswith(("--out=", "--seed=")):
            kept.append(word)
    return shlex.join(kept if seed is None else [*kept, "--seed", str(seed)])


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
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def begin(self, name: str) -> None:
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


def conclude(report: Report, out: Path) -> int:
    """Write the report, print its verdicts, and return the exit status."""
    page = write(report, out)
    console = Console(highlight=False)
    console.width = console.width if console.is_terminal else 160
    for subject, checks in groupby(report.checks, key=lambda check: check.subject):
        table = Table(box=None, show_header=False)
        for check in checks:
            table.add_row(Text(check.verdict, _STYLES[check.verdict]), Text(check.claim), Text(check.detail))
        console.print(Text(subject, "bold"), table, "")
    passed = sum(check.verdict == "pass" for check in report.checks)
    console.print(
        Text(f"{report.verdict}: {passed} of {len(report.checks)} checks pass.", _STYLES[report.verdict])
    )
    console.out(f"Report: {page}")
    return STATUS[report.verdict]
