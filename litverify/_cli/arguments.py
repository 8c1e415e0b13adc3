"""The command line's grammar. It imports nothing heavy, so that --help is instant."""

import argparse
from pathlib import Path

from litverify._base.version import VERSION


def count(text: str) -> float:
    """1000, 1_000 or 1e3. The library checks that it is whole and in range."""
    try:
        return int(text)
    except ValueError:
        return float(text)


def parser() -> argparse.ArgumentParser:
    """The parser of every command."""
    status = "Exit status: 0 pass, 1 fail, 2 bad input, 3 inconclusive."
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

    verify = command("verify", "verify the solver, or your scheme, on built-in equations or on a model file")
    verify.add_argument("model", nargs="?", type=Path, metavar="MODEL.toml")
    verify.add_argument("--paths", type=count, help="paths in each convergence study (default: 500)")
    verify.add_argument("--seed", type=count, default=0, help="default: 0")
    own = verify.add_argument_group("to verify your own code in place of the solver")
    own.add_argument("--scheme", metavar="FILE.py:NAME", help="a function, a Scheme, or a method such as em")
    own.add_argument("--solver", metavar="FILE.py:NAME", help="a function with its own loop and generator")
    own.add_argument("--weak-order", type=float, help="the weak order that it should have")
    own.add_argument("--order", type=float, help="the strong order that it should have")
    own.add_argument("--steps", type=count, nargs="+", metavar="N", help="default: chosen for the equation")
    own.add_argument("--calculus", choices=["ito", "stratonovich"], help="the drift that it expects")
    own.add_argument("--whole-path", action="store_true", default=None, help="it is solver(sde, x0, t, I)")
    own.add_argument(
        "--keep-domain", action="store_true", default=None, help="fail it if it leaves the domain"
    )
    drawn = verify.add_argument_group("to verify samples of X(T), from any program")
    drawn.add_argument(
        "--samples", type=Path, metavar="FILE", help="CSV, TSV, text, NPY or NPZ, up to 100 MB"
    )
    drawn.add_argument("--column", help="its name or number, if there are several; or all")
    drawn.add_argument("--tolerance", type=float, help="the error of the CDF to allow for bias (default: 0)")
    drawn.add_argument("--T", type=float, help="their time, or inf (default: the model's)")

    law = command("law", "print the exact law at time T, and draw its density", runs=False)
    law.add_argument("model", type=Path, metavar="MODEL.toml")
    law.add_argument("--T", type=float, help="the time, or inf for the long run (default: the model's)")
    law.add_argument("--out", type=Path, help="the folder to write into (default: a new one in reports/runs)")

    paper = command("paper", "redraw the paper's figures and tables, and test each printed cell")
    paper.add_argument(
        "--full", action="store_true", help="use its reference step of 1e-7; resumes if run again"
    )
    paper.add_argument(
        "--trapezoid", action="store_true", help="use its rule for I_(1,1,0), on a 32-fold grid"
    )
    paper.add_argument("--seed", type=count, default=0, help="default: 0")

    solve = command("solve", "solve a model file, and write its paths and a plot")
    solve.add_argument("model", type=Path, metavar="MODEL.toml")
    solve.add_argument(
        "--method",
        help="lit2-adaptive (the default), lit1.5-adaptive, ..., lem, lit1.5, ..., lamperti-implicit, em, sem, te",
    )
    solve.add_argument("--steps", type=count, help="default: from the equation, at least 200")
    solve.add_argument("--dt", type=float, help="the longest step, in place of --steps")
    solve.add_argument("--tol", type=float, help="the strong error in x, in place of --steps")
    solve.add_argument(
        "--times", type=float, nargs="+", metavar="T", help="save these times, and end at the last"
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
    check.add_argument("model", type=Path, metavar="MODEL.toml")

    formula = command("formula", "print the update formula of a method", runs=False)
    formula.add_argument("method", metavar="METHOD", help="such as lit2.5")
    formula.add_argument("--latex", action="store_true", help="as LaTeX")

    report = command("report", "draw the page of a stored results.json again", runs=False)
    report.add_argument("results", type=Path, metavar="results.json")
    report.add_argument("--out", type=Path, help="where to write (default: beside it)")
    return top
