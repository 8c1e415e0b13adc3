"""The function of each command, which returns its exit status; and those of the small ones."""

import os
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from litverify._base.console import show
from litverify._base.files import replacing
from litverify._base.ownership import check_replaceable
from litverify._claims.diagnosis import check as diagnose
from litverify._cli.model_options import model_of
from litverify._cli.output import (
    STATUS,
    check_folder_name,
    folder,
)
from litverify._cli.solving import law, solve
from litverify._cli.verifying import paper, verify
from litverify._report.page import redraw
from litverify._solver.methods.scheme import Scheme


def check(options: Namespace) -> int:
    model = model_of(options)
    found = diagnose(model.sde, T=model.T, t0=model.t0)
    show(found)
    return STATUS[found.verdict]


def formula(options: Namespace) -> int:
    show(Scheme(options.method).formula(options.latex))
    return 0


def report(options: Namespace) -> int:
    stored = options.results / "results.json" if os.path.isdir(options.results) else options.results
    check_folder_name(options.out)
    with TemporaryDirectory() as scratch:
        drawn = redraw(stored, Path(scratch)).parent
        with folder(options.out or stored.parent, "report") as out:
            copy = out / "results.json"
            is_there = out.samefile(stored.parent) or (copy.exists() and copy.samefile(stored))
            names = ["index.html"] if is_there else ["results.json", "index.html"]
            check_replaceable(out, names)
            for name in names:
                with replacing(out / name) as stream:
                    stream.write((drawn / name).read_bytes())
    show(f"Report: {out / 'index.html'}")
    return 0


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    command.__name__: command for command in (verify, law, paper, solve, check, formula, report)
}
