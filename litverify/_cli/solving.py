"""The commands that write arrays and a plot: solve and law."""

from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from litverify._base.console import show
from litverify._base.errors import InputError
from litverify._cli.cluster import executor_at
from litverify._cli.examples import model_file
from litverify._cli.hit_times import hit_times_of_law, hit_times_of_run
from litverify._cli.model_options import model_of
from litverify._cli.output import (
    checkpoint,
    folder,
    repeating,
)
from litverify._cli.progress import Stages
from litverify._cli.saving import Target, of_law, of_paths, of_summary
from litverify._model_file import GRID, Model
from litverify._oracles.law import law as exact_law
from litverify._solver.runs import solve as solver
from litverify._solver.runs.brownian import check_seed
from litverify._solver.runs.ensemble import Ensemble, ensemble


def solve(options: Namespace) -> int:
    model = model_of(options)
    found: solver.Solution | Ensemble
    settings = _settings(model, options)
    seed = settings["seed"] = check_seed(settings.get("seed"))
    target, command = Target.of(options.out, options.format), repeating(options, seed)
    with (
        executor_at(options.scheduler) as executor,
        folder(target.folder, "solve") as out,
        ExitStack() as stack,
    ):
        path = target.file(out, "summary" if options.summary else "paths", model_file(options.model))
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
        hits = hit_times_of_run(found, model.x0, settings["T"] or float(found.t[-1]))
        about = {"seed": str(seed), "command": command}
        files = target.write(path, output, about, model.sde.name, hits.figure if hits else None)
    if "tol" in settings:
        show(f"The strong error is about {found.error:.1e}.")
    show(output.headline, *(hits.lines if hits else ()), _wrote(files), f"Repeat with: {command}")
    return 0


def law(options: Namespace) -> int:
    model = model_of(options, long_run=True)
    target = Target.of(options.out, None)
    if not target.csv:
        raise InputError(f"--out {options.out} must be a folder, or a file that ends in .csv.")
    with folder(target.folder, "law") as out:
        path = target.file(out, "law", model_file(options.model))
        exact = exact_law(*model, t0=model.t0)
        output, hits = of_law(exact), hit_times_of_law(exact)
        files = target.write(path, output, {}, model.sde.name, hits.figure if hits else None)
    show(output.headline, *(hits.lines if hits else ()), _wrote(files))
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
    if options.T is not None:
        settings.pop("times", None)
    elif "times" in flags:
        settings["T"] = None
    return settings | flags
