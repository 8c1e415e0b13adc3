"""One function for each command. Each returns the exit status."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from litverify._cli.output import STATUS, Stages, conclude, folder, repeating
from litverify._cli.saving import Target
from litverify._cli.schemes import load_scheme, users_traceback
from litverify._errors import InputError
from litverify._inputs import whole
from litverify._model_file import load_model
from litverify._noise.brownian import check_seed
from litverify._paper import Experiments, experiments
from litverify._report.results import Check, Report, redraw, run_record
from litverify._schemes import solve as solver
from litverify._schemes.batches import Workers
from litverify._schemes.methods import Scheme
from litverify._verify import scheme
from litverify._verify.check import check as diagnose
from litverify._verify.exhibits import paths_figure
from litverify._verify.suite import Case, Stage, Suite, noise_checks, paper_cases


def verify(options: Namespace) -> int:
    names = ("order", "steps", "calculus", "whole_path", "keep_domain")
    given = {name: getattr(options, name) for name in names if getattr(options, name) is not None}
    if options.scheme is not None:
        return _verify_scheme(options, given)
    if given:
        raise InputError(f"--{next(iter(given)).replace('_', '-')} describes a scheme: give --scheme too.")
    seed, paths = check_seed(options.seed), whole("paths", 500 if options.paths is None else options.paths, 3)
    model = load_model(options.model) if options.model else None
    cases, workers = [Case(model, model)] if model else paper_cases(), Workers(options.threads)
    suites = [Suite(case, paths, seed, workers) for case in cases]
    title = f"The solver on {model.sde.name}" if model else "The solver on the paper's equations"
    return _run(options, title, seed, suites, [("noise", partial(noise_checks, seed))])


def _verify_scheme(options: Namespace, given: dict[str, Any]) -> int:
    seed, model = check_seed(options.seed), load_model(options.model)._asdict() if options.model else {}
    with folder(options.out, "verify") as out:
        with users_traceback(), Stages(1) as progress:
            progress.begin(f"Verifying {options.scheme}")
            more = {"paths": options.paths, "seed": seed, "threads": options.threads}
            found = scheme.verify(load_scheme(options.scheme), **model, **given, **more)
        page = replace(found._report, run=run_record(repeating(options, seed), seed)).write(out)
    print(found, f"Report: {page}", sep="\n")
    return STATUS[found.verdict]


def paper(options: Namespace) -> int:
    seed = check_seed(options.seed)
    return _run(options, "The paper's experiments", seed, experiments(seed, Workers(options.threads)), [])


def _run(
    options: Namespace, title: str, seed: int, parts: Sequence[Suite | Experiments], more: list[Stage]
) -> int:
    stages = [stage for part in parts for stage in part.stages] + more
    checks: list[Check] = []
    with folder(options.out, options.command) as out:
        with Stages(len(stages)) as progress:
            for name, stage in stages:
                progress.begin(name)
                checks += stage()
        record = run_record(repeating(options, seed), seed)
        return conclude(Report(title, checks, [part.section for part in parts], record), out)


def solve(options: Namespace) -> int:
    model, seed = load_model(options.model), check_seed(options.seed)
    target, command = Target.of(options.out, options.format), repeating(options, seed)
    steps = 200 if options.steps is None and options.dt is None else options.steps
    with folder(target.folder, "solve") as out:
        with Stages(1) as progress:
            progress.begin("Solving")
            more = {"dt": options.dt, "save_every": options.save_every, "threads": options.threads}
            found = solver.solve(
                *model, steps, options.method, options.paths, seed, progress=progress, **more
            )
        figure = paths_figure(model.sde, found.t, {found.method: found.x[:30]}, "")
        columns = {f"path_{k}": row for k, row in enumerate(found.x)} if target.csv else {}
        arrays = {"x": found.x} | ({} if found.y is None else {"y": found.y})
        about = {"method": found.method, "seed": str(seed), "command": command}
        files = target.write(out, "paths", found.t, columns or arrays, about, figure, model.sde.name)
    kept = int(np.count_nonzero(found.inside))
    print(
        f"{found.method}: {kept:,} of {len(found.x):,} paths are inside at all {found.t.size:,} saved times."
    )
    print("Wrote {} and {}".format(*files), f"Repeat with: {command}", sep="\n")
    return 0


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
