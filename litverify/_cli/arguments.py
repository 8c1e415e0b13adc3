"""The command line's grammar. It imports nothing heavy, so that --help is instant."""

import argparse
import re
from pathlib import Path

from litverify._base.errors import InputError
from litverify._base.version import VERSION


def number(text: str) -> float:
    """0.004, inf, or arithmetic such as 1/252."""
    try:
        return float(text)
    except ValueError:
        pass
    try:
        from litverify._solver.equation.reading import arithmetic

        return arithmetic("value", text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def count(text: str) -> float:
    """1000, 1_000, 1e3 or 2^10. The library checks that it is whole and in range."""
    try:
        return int(text)
    except ValueError:
        return number(text)


def parse(words: list[str]) -> argparse.Namespace:
    """The options, with the `words` that they came from."""
    joined: list[str] = []
    for word in words:  # argparse would take -1/2 or -1e-3 for a flag
        if joined[-1:] in (["--x0"], ["--t0"], ["--T"]) and re.match("-[^-]", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    options = parser().parse_args(joined)
    options.words = words
    return options


def _add_model(command: argparse.ArgumentParser, optional: bool = False, start: bool = True) -> None:
    about = "a model file, or a name such as cir (litverify example lists them)"
    command.add_argument("model", nargs="?" if optional else None, type=Path, metavar="MODEL", help=about)
    command.add_argument(
        "--set", action="append", metavar="NAME=VALUE", help="change a parameter; repeatable"
    )
    if start:
        command.add_argument("--x0", type=number, help="the start (default: the model's)")
        command.add_argument("--t0", type=number, help="the first time (default: the model's, or 0)")


def parser() -> argparse.ArgumentParser:
    """The parser of every command."""
    status = "Exit status: 0 pass, 1 fail, 2 bad input, 3 inconclusive, 70 internal error."
    about = "Solve dX = f(X)dt + g(X)dB without leaving its domain, and verify SDE schemes."
    top = argparse.ArgumentParser(prog="litverify", description=about, epilog=status)
    top.add_argument("--version", action="version", version=f"litverify {VERSION}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, runs: bool = True) -> argparse.ArgumentParser:
        new = commands.add_parser(name, help=text, description=text.capitalize() + ".", allow_abbrev=False)
        if runs:
            new.add_argument(
                "--out", type=Path, help="where to write (default: a new folder in reports/runs)"
            )
            new.add_argument("--threads", type=count, help="default: all cores")
            new.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
        return new

    verify = command("verify", "verify the solver, or your scheme, on built-in equations or on a model")
    _add_model(verify, optional=True)
    verify.add_argument(
        "--T", type=number, help="the last time; for samples, also inf (default: the model's)"
    )
    verify.add_argument("--paths", type=count, help="paths in each convergence study (default: 500)")
    verify.add_argument("--seed", type=count, default=0, help="default: 0")
    own = verify.add_argument_group("to verify your own code in place of the solver")
    own.add_argument("--scheme", metavar="FILE.py:NAME", help="a function, a Scheme, or a method such as em")
    own.add_argument("--solver", metavar="FILE.py:NAME", help="a function with its own loop and generator")
    own.add_argument("--weak-order", type=number, help="the weak order that it should have")
    own.add_argument("--order", type=number, help="the strong order that it should have")
    own.add_argument("--steps", type=count, nargs="+", metavar="N", help="default: chosen for the equation")
    own.add_argument("--calculus", choices=["ito", "stratonovich"], help="the drift that it expects")
    own.add_argument(
        "--noise",
        choices=["general", "commutative", "diagonal", "additive"],
        help="try it on built-in systems with this noise",
    )
    own.add_argument("--whole-path", action="store_true", default=None, help="it is solver(sde, x0, t, I)")
    own.add_argument(
        "--keep-domain", action="store_true", default=None, help="fail it if it leaves the domain"
    )
    own.add_argument(
        "--search",
        action="store_true",
        default=None,
        help="search for an equation, start and grid that fail it",
    )
    own.add_argument("--examples", type=count, metavar="N", help="the most cases to search (default: 100)")
    own.add_argument(
        "--repair", action="store_true", default=None, help="if it fails, look for the line that mends it"
    )
    own.add_argument("--seconds", type=number, help="the time for that (default: 60)")
    drawn = verify.add_argument_group(
        "to verify what any program wrote, as CSV, TSV, text, NPY, NPZ or MAT, up to 100 MB"
    )
    drawn.add_argument("--samples", type=Path, metavar="FILE", help="samples of X(T)")
    drawn.add_argument(
        "--trajectories",
        type=Path,
        metavar="FILE",
        help="whole paths: in rows, in columns or in the long form",
    )
    drawn.add_argument(
        "--increments", type=Path, metavar="FILE", help="the paths' Brownian increments, to test --order"
    )
    drawn.add_argument("--column", help="its name or number, or an array's name; for samples, also all")
    drawn.add_argument(
        "--decimal", choices=["point", "comma"], help="the decimal mark (default: as the numbers show)"
    )
    drawn.add_argument("--tolerance", type=number, help="the error of the CDF to allow for bias (default: 0)")

    law = command("law", "print the exact law at time T, and draw its density", runs=False)
    _add_model(law)
    law.add_argument("--T", type=number, help="the time, or inf for the long run (default: the model's)")
    law.add_argument(
        "--out", type=Path, help="a folder, or a .csv file (default: a new folder in reports/runs)"
    )

    paper = command("paper", "redraw the paper's figures and tables, and test each printed cell")
    paper.add_argument(
        "--full", action="store_true", help="use its reference step of 1e-7; resumes if run again"
    )
    paper.add_argument(
        "--trapezoid", action="store_true", help="use its rule for I_(1,1,0), on a 32-fold grid"
    )
    paper.add_argument("--seed", type=count, default=0, help="default: 0")

    solve = command("solve", "solve a model, and write its paths and a plot")
    _add_model(solve)
    solve.add_argument("--T", type=number, help="the last time (default: the model's)")
    solve.add_argument(
        "--method",
        help="lit2-adaptive (the default), lit1.5-adaptive, ..., lem, lit1.5, ..., lrk1.5, lsplit, lweak2, "
        "lamperti-implicit, em, sem, te",
    )
    solve.add_argument("--steps", type=count, help="default: from the equation, at least 200")
    solve.add_argument("--dt", type=number, help="the longest step, in place of --steps")
    solve.add_argument("--tol", type=number, help="the strong error in x, in place of --steps")
    solve.add_argument(
        "--times", type=number, nargs="+", metavar="T", help="save these times, and end at the last"
    )
    solve.add_argument("--paths", type=count, default=100, help="default: 100")
    solve.add_argument(
        "--save-every", type=count, default=1, metavar="N", help="save each Nth step, and the end"
    )
    solve.add_argument(
        "--summary", action="store_true", help="write moments, quantiles and a fan chart, not paths"
    )
    solve.add_argument("--format", choices=["csv", "npz"], help="default: csv, or the ending of --out")
    solve.add_argument("--seed", type=count, help="default: a fresh seed, which is printed")

    check = command(
        "check", "say which assumptions hold, which ends are reachable and which methods apply", False
    )
    _add_model(check, start=False)

    example = command("example", "print a model file to start from", runs=False)
    example.add_argument("name", nargs="?", metavar="NAME", help="default: cir, with a list of the names")

    formula = command("formula", "print the update formula of a method", runs=False)
    formula.add_argument("method", metavar="METHOD", help="such as lit2.5")
    formula.add_argument("--latex", action="store_true", help="as LaTeX")

    report = command("report", "draw the page of a stored results.json again", runs=False)
    report.add_argument("results", type=Path, metavar="results.json", help="or the folder that holds it")
    report.add_argument("--out", type=Path, help="where to write (default: beside it)")
    return top
