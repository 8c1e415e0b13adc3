"""The commands that give a verdict and write a report: verify and paper."""

import warnings
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from litverify._base.console import show
from litverify._base.errors import InputError
from litverify._base.inputs import positive, whole
from litverify._claims.paper import Experiments, experiments
from litverify._claims.suite import Case, Stage, Suite, noise_checks, paper_cases
from litverify._cli.cluster import executor_at
from litverify._cli.model_options import optional_model
from litverify._cli.output import (
    STATUS,
    checkpoint,
    conclude,
    repeating,
    report_folder,
)
from litverify._cli.progress import Stages
from litverify._cli.spelling import respelled
from litverify._cli.user_code import load_scheme, users_traceback
from litverify._cli.verifying_files import FILE_FLAGS, verify_file
from litverify._falsify.search import Search
from litverify._report.contents import Check, Report, run_record
from litverify._report.page import write
from litverify._solver.runs.brownian import check_seed
from litverify._solver.runs.workers import Workers
from litverify._verifier.verdicts import scheme
from litverify._verifier.verdicts.result import SECONDS, report_of, sought
from litverify._verifier.verdicts.solver import verify_solver

_OF_A_SEARCH = ("search", "examples", "repair", "seconds")


def verify(options: Namespace) -> int:
    names = ("order", "weak_order", "steps", "calculus", "whole_path", "keep_domain", "noise")
    given = {name: getattr(options, name) for name in names if getattr(options, name) is not None}
    if options.samples is not None or options.trajectories is not None:
        return verify_file(options, [*names, *_OF_A_SEARCH, "scheme", "solver", "paths"])
    for name, flags in FILE_FLAGS.items():
        if getattr(options, name) is not None:
            raise InputError(f"--{name} describes a file: give --{' or --'.join(flags)} too.")
    if options.scheme is not None or options.solver is not None:
        return _verify_scheme(options, given)
    for name in (name for name in (*names, *_OF_A_SEARCH) if getattr(options, name) is not None):
        raise InputError(f"--{name.replace('_', '-')} describes a scheme: give --scheme or --solver too.")
    seed, paths = check_seed(options.seed), whole("paths", 500 if options.paths is None else options.paths, 3)
    model = optional_model(options)
    title = f"The solver on {model.sde.name}" if model else "The solver on the paper's equations"
    with executor_at(options.scheduler) as executor:
        workers = Workers(options.threads, executor)
        suites = [
            Suite(case, paths, seed, workers) for case in ([Case(model, model)] if model else paper_cases())
        ]
        with report_folder(options.out, "verify") as out:
            report = _run(options, title, seed, suites, [("noise", partial(noise_checks, seed))])
            return conclude(_qualified(report, suites), out)


def _qualified(report: Report, suites: list[Suite]) -> Report:
    """With what its checks have left out, or have shown only in a weaker form."""
    weakened = [f"on {suite.sde.name}, {text}" for suite in suites for text in suite.weakened]
    untested = dict.fromkeys(text for suite in suites for text in suite.untested)
    return replace(
        report, summary=f"But {'; and '.join(weakened)}." if weakened else "", untested=list(untested)
    )


def _verify_scheme(options: Namespace, given: dict[str, Any]) -> int:
    if options.scheduler is not None:
        raise InputError("Your code is verified on this machine: leave out --scheduler.")
    if options.solver is not None and (options.scheme is not None or options.whole_path):
        raise InputError("--solver is for a whole loop: leave out --scheme and --whole-path.")
    for name, needed in (("examples", "search"), ("seconds", "repair")):
        if getattr(options, name) is not None and not getattr(options, needed):
            raise InputError(f"--{name} has no meaning without --{needed}: add that, or leave it out.")
    for name in ("steps", "paths", "keep_domain") if options.search else ():
        if getattr(options, name) is not None:
            raise InputError(
                f"--{name.replace('_', '-')} has no meaning with --search: leave one of them out."
            )
    seconds = positive("seconds", SECONDS if options.seconds is None else options.seconds)
    seed, model = check_seed(options.seed), optional_model(options)
    problem = {**model._asdict(), "t0": model.t0} if model else {}
    name, repairs = options.scheme or options.solver, None
    with report_folder(options.out, "verify") as out:
        with users_traceback(), Stages(2 if options.repair else 1) as progress:
            progress.begin(
                f"Searching for a case that fails {name}" if options.search else f"Verifying {name}"
            )
            code = load_scheme(name, "--scheme" if options.solver is None else "--solver")
            if options.search:
                search = Search(
                    code, given, problem, options.examples, {}, is_solver=options.solver is not None
                )
                found = search.run(seed, progress)
            elif options.solver is None:
                found = scheme.verify(
                    code, **given, **problem, paths=options.paths, seed=seed, threads=options.threads
                )
            else:
                found = verify_solver(code, **given, **problem, paths=options.paths, seed=seed)
            if options.repair and found.verdict == "fail":
                progress.begin("Looking for the line that mends it")
                with warnings.catch_warnings(action="ignore"):  # what they say is printed below
                    repairs = sought(found, seconds, progress)
        page = write(replace(report_of(found), run=run_record(repeating(options, seed), seed)), out)
    show(respelled(str(found), vars(options)))
    if repairs is not None:
        show(respelled(repairs.summary, vars(options)), *(repair.diff.rstrip("\n") for repair in repairs))
    show(f"Report: {page}")
    return STATUS[found.verdict]


def paper(options: Namespace) -> int:
    seed, title = check_seed(options.seed), "The paper's experiments"
    if options.full:
        title += " at full scale"
    place = options.out or (Path("reports", "runs", "paper-full") if options.full else None)
    with (
        executor_at(options.scheduler) as executor,
        report_folder(place, "paper") as out,
        checkpoint(out, seed) as batches,
    ):
        workers = Workers(options.threads, executor, checkpoint=batches if options.full else None)
        parts = experiments(seed, workers, options.full, options.trapezoid)
        return conclude(_run(options, title, seed, parts, [], workers), out)


def _run(
    options: Namespace,
    title: str,
    seed: int,
    parts: Sequence[Suite | Experiments],
    more: list[Stage],
    watched: Workers | None = None,
) -> Report:
    stages = [stage for part in parts for stage in part.stages] + more
    checks: list[Check] = []
    with Stages(len(stages)) as progress:
        if watched:
            watched.progress = progress
        for name, stage in stages:
            progress.begin(name)
            checks += stage()
    return Report(title, checks, [part.section for part in parts], run_record(repeating(options, seed), seed))
