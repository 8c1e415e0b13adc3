"""verify --samples and --trajectories: a verdict on what another program wrote."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from litverify._base.console import show
from litverify._base.errors import InputError
from litverify._cli.model_options import model_of
from litverify._cli.output import STATUS, repeating, report_folder
from litverify._cli.reading.paths_file import read_increments, read_paths
from litverify._cli.reading.samples_file import read_samples
from litverify._cli.spelling import respelled
from litverify._report.contents import run_record
from litverify._report.page import write
from litverify._systems.system import System
from litverify._verifier.verdicts.paths import verify_paths
from litverify._verifier.verdicts.result import Result, report_of
from litverify._verifier.verdicts.samples import verify_law

FILE_FLAGS = {
    "column": ("samples", "trajectories"),
    "decimal": ("samples", "trajectories"),
    "tolerance": ("samples",),
    "increments": ("trajectories",),
}
"""Each flag that describes a file, and the kinds of file that take it."""
_TAKEN = FILE_FLAGS | {"trajectories": ("trajectories",), "order": ("trajectories",)}


def verify_file(options: Namespace, code_flags: list[str]) -> int:
    """`code_flags` are those that describe a scheme or a run."""
    kind = "trajectories" if options.samples is None else "samples"
    for name in [*code_flags, *_TAKEN]:
        if getattr(options, name) is not None and kind not in _TAKEN.get(name, ()):
            raise InputError(f"--{name.replace('_', '-')} has no meaning with --{kind}: leave it out.")
    if options.model is None:
        raise InputError(f"--{kind} needs the model that they are of: litverify verify MODEL --{kind} FILE.")
    judge = _samples(options) if kind == "samples" else _trajectories(options)
    with report_folder(options.out, "verify") as out:
        found = judge()
        page = write(replace(report_of(found), run=run_record(repeating(options, None), None)), out)
    show(respelled(str(found), vars(options)), f"Report: {page}")
    return STATUS[found.verdict]


def _samples(options: Namespace) -> Callable[[], Result]:
    model = model_of(options, long_run=True)
    if isinstance(model.sde, System):
        raise InputError(
            "--samples is for a scalar equation, and the model is a system. Give --trajectories."
        )
    samples = read_samples(options.samples, model, options.column, options.decimal)
    show(samples.account)
    return partial(verify_law, samples.values, *model, tolerance=options.tolerance or 0, t0=model.t0)


def _trajectories(options: Namespace) -> Callable[[], Result]:
    if options.order is not None and options.increments is None:
        raise InputError(
            "--order is tested against the paths' noise: give --increments too, or leave it out."
        )
    model = model_of(options)
    paths = read_paths(options.trajectories, model, options.column, options.decimal)
    show(paths.account)
    if options.increments is None:
        return partial(verify_paths, paths.values, model.sde, paths.t)
    increments = read_increments(options.increments, model, paths, options.decimal)
    show(increments.account)
    return partial(verify_paths, paths.values, model.sde, paths.t, dW=increments.values, order=options.order)
