"""One function for each command. Each returns the exit status."""

from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from litverify._base.errors import InputError
from litverify._base.inputs import whole
from litverify._claims.diagnosis import check as diagnose
from litverify._claims.paper import Experiments, experiments
from litverify._claims.suite import Case, Stage, Suite, noise_checks, paper_cases
from litverify._cli.cluster import executor_at
from litverify._cli.output import STATUS, Stages, checkpoint, conclude, folder, repeating
from litverify._cli.samples_file import read_samples
from litverify._cli.saving import Target, of_law, of_paths, of_summary
from litverify._cli.user_code import load_scheme, users_traceback
from litverify._noise.brownian import check_seed
from litverify._oracles.law import law as exact_law
from litverify._report.contents import Check, Report, run_record
from litverify._report.page import redraw, write
from litverify._runs import solve as solver
from litverify._runs.ensemble import Ensemble, ensemble
from litverify._runs.model_file import GRID, Model, load_model
from litverify._runs.workers import Workers
from litverify._schemes.scheme import Scheme
from litverify._verify import scheme
from litverify._verify.result import report_of
from litverify._verify.samples import verify_law
from litverify._verify.solver import verify_solver


def verify(options: Namespace) -> int:
    names = ("order", "weak_order", "steps", "calculus", "whole_path", "keep_domain")
    given = {name: getattr(options, name) for name in names if getattr(options, name) is not None}
    if options.samples is not None:
        return _verify_samples(
            options, [*given, *(name for name in ("scheme", "solver", "paths") if getattr(options, name))]
        )
    if stray := [name for name in ("column", "tolerance", "T") if getattr(options, name) is not None]:
        raise InputError(f"--{stray[0]} describes samples: give --samples too.")
    if options.scheme is not None or options.solver is not None:
        return _verify_scheme(options, given)
    if given:
        raise InputError(
            f"--{next(iter(given)).replace('_', '-')} describes a scheme: give --scheme or --solver too."
        )
    seed, paths = check_seed(options.seed), whole("paths", 500 if options.paths is None else options.paths, 3)
    model = load_model(options.model) if options.model else None
    title = f"The solver on {model.sde.name}" if model else "The solver on the paper's equations"
    with executor_at(options.scheduler) as executor:
        workers = Workers(options.threads, executor)
        suites = [
            Suite(case, paths, seed, workers) for case in ([Case(model, model)] if model else paper_cases())
        ]
        with folder(options.out, "verify") as out:
            return conclude(_run(options, title, seed, suites, [("noise", partial(noise_checks, seed))]), out)


def _verify_scheme(options: Namespace, given: dict[str, Any]) -> int:
    if options.scheduler is not None:
        raise InputError("Your code is verified on this machine: leave out --scheduler.")
    if options.solver is not None and (options.scheme is not None or options.whole_path):
        raise InputError("--solver is for a whole loop: leave out --scheme and --whole-path.")
    seed, model = check_seed(options.seed), load_model(options.model)._asdict() if options.model else {}
    with folder(options.out, "verify") as out:
        with users_traceback(), Stages(1) as progress:
            progress.begin(f"Verifying {options.scheme or options.solver}")
            given |= {"paths": options.paths, "seed": seed, **model}
            if options.solver is None:
                found = scheme.verify(load_scheme(options.scheme), **given, threads=options.threads)
            else:
                found = verify_solver(load_scheme(options.solver, "--solver"), **given)
        page = write(replace(report_of(found), run=run_record(repeating(options, seed), seed)), out)
    print(found, f"Report: {page}", sep="\n")
    return STATUS[found.verdict]


def _verify_samples(options: Namespace, others: list[str]) -> int:
    if others:
        raise InputError(f"--{others[0].replace('_', '-')} has no meaning with --samples: leave it out.")
    if options.model is None:
        raise InputError(
            "--samples needs the model that they are of: litverify verify MODEL.toml --samples FILE."
        )
    (sde, x0, T), samples = load_model(options.model), read_samples(options.samples, options.column)
    with folder(options.out, "verify") as out:
        found = verify_law(
            samples, sde, x0, T if options.T is None else options.T, tolerance=options.tolerance or 0
        )
        page = write(replace(report_of(found), run=run_record(repeating(options, None), None)), out)
    print(found, f"Report: {page}", sep="\n")
    return STATUS[found.verdict]


def law(options: Namespace) -> int:
    sde, x0, T = load_model(options.model)
    with folder(options.out, "law") as out:
        found = exact_law(sde, x0, T if options.T is None else options.T)
        output = of_law(found)
        print(output.headline)
        files = Target(out, None, True).write(out, output, {}, sde.name)
    print(_wrote(files))
    return 0


def paper(options: Namespace) -> int:
    seed, title = check_seed(options.seed), "The paper's experiments"
    if options.full:
        title += " at full scale"
    place = options.out or (Path("reports", "runs", "paper-full") if options.full else None)
    with (
        executor_at(options.scheduler) as executor,
        folder(place, "paper") as out,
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


def solve(options: Namespace) -> int:
    model = load_model(options.model)
    found: solver.Solution | Ensemble
    settings = _settings(model, options)
    seed = settings["seed"] = check_seed(settings.get("seed"))
    target, command = Target.of(options.out, options.format), repeating(options, seed)
    with (
        executor_at(options.scheduler) as executor,
        folder(target.folder, "solve") as out,
        ExitStack() as stack,
    ):
        with Stages(1) as progress:
            progress.begin(f"Solving with seed {seed}")
            settings |= {"threads": options.threads, "executor": executor, "progress": progress}
            if options.summary:
                kept = stack.enter_context(checkpoint(out, seed))
                found = summary = ensemble(model.sde, model.x0, **settings, checkpoint=kept)
                output = of_summary(summary, target.csv)
            else:
                found = paths = solver.solve(model.sde, model.x0, **settings)
                output = of_paths(paths, target.csv)
        files = target.write(out, output, {"seed": str(seed), "command": command}, model.sde.name)
    if "tol" in settings:
        print(f"The strong error is about {found.error:.1e}.")
    print(output.headline, _wrote(files), f"Repeat with: {command}", sep="\n")
    return 0


def _wrote(files: list[Path]) -> str:
    return f"Wrote {', '.join(map(str, files[:-1]))} and {files[-1]}"


def _settings(model: Model, options: Namespace) -> dict[str, Any]:
    """The file's settings, and over them the flags that were typed. A flag replaces its rivals too."""
    names = (*GRID, "times", "save_every", "method", "paths", "seed")
    typed = {word.partition("=")[0] for word in options.words}
    flags = {name: getattr(options, name) for name in names if f"--{name.replace('_', '-')}" in typed}
    settings = {"T": model.T, "paths": options.paths, **model.settings}
    for rivals in (GRID, ("times", "save_every")):
        if flags.keys() & rivals:
            settings = {name: value for name, value in settings.items() if name not in rivals}
    if "times" in flags:
        settings["T"] = None
    return settings | flags


def check(options: Namespace) -> int:
    found = diagnose(load_model(options.model).sde)
    print(found)
    return STATUS[found.verdict]


def formula(options: Namespace) -> int:
    print(Scheme(options.method).formula(options.latex))
    return 0


def report(options: Namespace) -> int:
    print(f"Report: {redraw(options.results, options.out or options.results.parent)}")
    return 0
