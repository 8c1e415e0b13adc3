"""Where a command writes, and what it prints."""

import os
import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import count, groupby
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from litverify._base.console import command_line, printable, say, show
from litverify._base.errors import InputError
from litverify._base.files import make_folder
from litverify._base.ownership import check_replaceable
from litverify._report.contents import Report
from litverify._report.page import write

STATUS = {"pass": 0, "fail": 1, "inconclusive": 3}
_STYLES = {"pass": "green", "fail": "bold red", "inconclusive": "yellow"}
_FILE_ENDING = re.compile(
    r"\.(csv|tsv|txt|dat|xlsx?|json|toml|ya?ml|np[yz]|parquet|feather|pkl|h5|hdf5|nc|mat|rds|gz|zip"
    r"|png|jpe?g|gif|tiff?|svg|pdf|eps|html?|md|tex|py)",
    re.IGNORECASE,
)
_BATCH = re.compile(r"[0-9a-f]{24}-\d+-\d+\.npz|\.[0-9a-f]{12}\.part")


def check_folder_name(out: Path | None, wanted: str = "a folder, such as results") -> None:
    """Refuse to make a folder whose name shows that a file was meant."""
    if out is not None and _FILE_ENDING.fullmatch(out.suffix) and not os.path.exists(out):
        raise InputError(f"--out {out} must be {wanted}.")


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
def report_folder(out: Path | None, command: str) -> Iterator[Path]:
    """A `folder` in which a report replaces nothing of the user's."""
    check_folder_name(out)
    with folder(out, command) as made:
        check_replaceable(made, ("results.json", "index.html"))
        yield made


@contextmanager
def checkpoint(out: Path, seed: int) -> Iterator[Path]:
    """A folder for finished batches, which is removed once the work is written."""
    batches = out / "unfinished"
    try:
        yield batches
        for path in list(batches.glob("*")):
            if _BATCH.fullmatch(path.name):
                path.unlink()
    finally:
        with suppress(OSError):
            batches.rmdir()
        if any(_BATCH.fullmatch(path.name) for path in batches.glob("*")):
            flags = command_line(["--seed", str(seed), "--out", str(out)])
            say(f"Finished batches are kept. To resume, repeat with {flags}")


def repeating(options: Namespace, seed: int | None) -> str:
    """The command that repeats this run, into a new folder."""
    words, kept = iter(options.words), ["litverify"]
    for word in words:
        if word in ("--out", "--seed"):
            next(words)
        elif not word.startswith(("--out=", "--seed=")):
            kept.append(word)
    return command_line(kept if seed is None else [*kept, "--seed", str(seed)])


def conclude(report: Report, out: Path) -> int:
    """Write the report, print its checks with the verdict above and below them, and return the exit status."""
    page = write(report, out)
    console = Console(highlight=False)
    console.width = console.width if console.is_terminal else 160
    passed = sum(check.verdict == "pass" for check in report.checks)
    answer = f"{report.verdict}: {passed} of {len(report.checks)} checks pass. {report.summary}".strip()
    verdict = Text(printable(answer), _STYLES[report.verdict])
    console.print(verdict, soft_wrap=True, end="\n\n")
    for subject, checks in groupby(report.checks, key=lambda check: check.subject):
        table = Table(box=None, show_header=False)
        for check in checks:
            table.add_row(
                Text(check.verdict, _STYLES[check.verdict]),
                Text(printable(check.claim)),
                Text(printable(check.detail)),
            )
        console.print(Text(printable(subject), "bold"), table, "")
    console.print(verdict, soft_wrap=True)
    if report.untested:
        show(f"Not tested: {'; '.join(report.untested)}.")
    show(f"Report: {page}")
    return STATUS[report.verdict]
