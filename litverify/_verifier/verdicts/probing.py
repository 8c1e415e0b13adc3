"""The first checks of a solver with its own loop: its start, its clock, its seeds and its noise.

They are cheap, and the later checks rely on them. So a failure here is final.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from litverify._base.inputs import Array
from litverify._systems.system import AnyEquation
from litverify._systems.vector import VectorEquation
from litverify._verifier.findings import Fact, Finding, Findings, Note
from litverify._verifier.paths.bias import Local
from litverify._verifier.paths.moments import residuals
from litverify._verifier.paths.recorded import Recorded
from litverify._verifier.replay.clock import clock
from litverify._verifier.replay.own_equation import OwnEquation, UnsteadyError, has_full_rank, own_equation
from litverify._verifier.replay.reading import READABLE, Reading, seed_for
from litverify._verifier.replay.recovery import recovery
from litverify._verifier.replay.solver_calls import ONE_STEP, deviation, increments, rounding_at, unit_of
from litverify._verifier.replay.solver_noise import LAW, law_of, scale_fault
from litverify._verifier.replay.vector_recovery import vector_recovery
from litverify._verifier.verdicts.by_paths import explanation
from litverify._verifier.verdicts.inquiry import LONGEST, ForPaths, Inquiry, time_scale
from litverify._verifier.verdicts.spine import Checklist, Final
from litverify._verifier.verdicts.trial import GRID

START = Checklist[Inquiry]()
"""Those that a whole-path scheme gets too."""
PROBES = Checklist[Inquiry]()
NOISE = Checklist[Inquiry]()
"""It takes a large sample, where the others take a few short runs."""

_REPLAY = Fact("drawn.replay")
UNSTEADY = ForPaths(advice=Fact("drawn.unsteady"))
_STEPS, _PATHS = 8, 64
_STANDS_OUT = 4
"""A step whose noise is this many times that of the others, or that much less, is no chance among so many paths.

Nor is it the starting step of a multistep scheme, which differs by √2 or so.
"""


def _failed(inquiry: Inquiry, claim: Fact, *evidence: Fact | None) -> Iterator[object]:
    yield Finding(inquiry.solver.name, claim, "fail", *evidence)
    yield Final("spine.rest")


@START.add()
def _digits(inquiry: Inquiry, found: Findings) -> Iterator[object]:
    """Whether it rounds its states. The step has an irrational root, or noise of two values would look like that."""
    h = LONGEST * math.pi / 4 / time_scale(inquiry.setting.problems[0]).rate
    h = float(np.float32(h))  # its multiples are exact, so code that adds up its steps ends at T
    x = inquiry.solver(inquiry.equation, inquiry.x0, h, 16, 1, 2)
    yield replace(inquiry.can, unit=unit_of(x[:, 1:]))


@START.add()
def _starts_at_x0(inquiry: Inquiry, found: Findings) -> Iterator[object]:
    """A path of full length holds x0 first."""
    x0 = np.ravel(inquiry.x0)
    x = inquiry.solver(*inquiry.start, _STEPS, 1, 2).reshape(2, _STEPS + 1, -1)
    step = deviation(*inquiry.start).max()
    gaps = np.abs(x[:, 0] - x0)
    # Code may keep its start a little off an end, or go through a transform and back.
    if np.isnan(x).all() or (gaps <= step / 100 + inquiry.can.unit + rounding_at(x, x0)).all():
        return
    cause = None
    if (x == x[:, -1:]).all():
        cause = Fact("causes.in_place")
    elif not x[:, 0].any():
        cause = Fact("causes.start_not_stored")
    elif (gaps <= ONE_STEP * step).all() and (x[0, 0] != x[1, 0]).any():
        cause = Fact("causes.start_overwritten")
    seen = Fact("start.wrong", first=x[np.nan_to_num(gaps, nan=math.inf).sum(axis=1).argmax(), 0], x0=x0)
    yield from _failed(inquiry, Fact("start.claim"), seen, cause and Fact("causes.fits", cause=cause))


@PROBES.add()
def _keeps_time(inquiry: Inquiry, found: Findings) -> Iterator[object]:
    """The time that passes on dX = dt, and the times at which it takes f and g."""
    solver = inquiry.solver

    def path(drifting: AnyEquation, h: float, steps: int) -> Array:
        return solver(drifting, inquiry.x0, h, steps, 1, 1)[0, 1:]

    slip = None
    if solver.general or "f" in solver.names:
        slip, counts = clock(path, inquiry.equation, inquiry.x0, inquiry.can.unit)
        yield replace(inquiry.can, counts_steps=counts)
    if not slip and inquiry.equation.timed:  # a wrong grid is the first cause
        slip = solver.time_slip(*inquiry.start)
    if slip:
        yield from _failed(inquiry, GRID, slip)


@PROBES.add()
def _no_step_stands_out(inquiry: Inquiry, found: Findings) -> Iterator[object]:
    """Later checks take a run of one step to stand for every step. A gross fault in one step would mislead them."""
    equation, x0, h = inquiry.start
    x = inquiry.solver(equation, x0, h, _STEPS, seed_for(inquiry.seed, 5), _PATHS)
    if (x[:, 1:] == x[:, -1:]).all() and (x[:, 0] != x[:, 1]).all() and np.unique(x).size > _PATHS // 2:
        cause = Fact("causes.fits", cause=Fact("causes.in_place"))
        yield from _failed(inquiry, Fact("start.alike"), Fact("start.constant"), cause)
        return
    t = inquiry.solver.t0 + h * np.arange(_STEPS + 1)
    recorded = Recorded(equation, x.reshape(_PATHS, _STEPS + 1, -1), t)
    local = Local(recorded, next(recorded.lots()))
    is_noisy = local.usable & (local.move > local.scale / 2) & np.isfinite(local.lot.dx)
    squares = np.where(is_noisy, np.square(residuals(local)), 0).reshape(-1, _PATHS, _STEPS).sum(axis=(0, 1))
    counts = is_noisy.reshape(-1, _PATHS, _STEPS).sum(axis=(0, 1))
    sizes = np.where(counts >= _PATHS * 3 // 4, np.sqrt(squares / counts), math.nan)
    misses = np.abs(np.log(sizes))
    odd = np.flatnonzero(misses > math.log(_STANDS_OUT))
    others = np.delete(sizes, odd)
    # After a wild step, paths may lie where the later steps cannot be judged.
    if (
        odd.size == 1
        and not (np.abs(np.log(others)) > math.log(_STANDS_OUT) / 2).any()
        and np.isfinite(others).any()
    ):
        step, size = int(odd[0]), sizes[odd[0]]
        which = {0: Fact("start.first"), _STEPS - 1: Fact("start.last")}.get(
            step, Fact("start.numbered", step=step + 1)
        )
        seen = Fact("start.stands_out", which=which, steps=_STEPS, dt=h, size=size)
        yield from _failed(inquiry, Fact("start.alike"), seen)


@PROBES.add()
def seeds(inquiry: Inquiry, found: Findings) -> Iterator[object]:
    """Whether a seed repeats a run; whether another seed changes it; and whether dW is its only noise."""
    solver = inquiry.solver
    shape = (16, inquiry.equation.noises) if inquiry.setting.system else (16,)
    dW = increments(0, 2, *shape) * inquiry.start[2] ** 0.5 if "dW" in solver.names else None

    def same(seed: int, other: Array | None = dW) -> bool:
        runs = [
            solver(*inquiry.start, 16, seed_for(inquiry.seed, k), 2, w) for k, w in ((0, dW), (seed, other))
        ]
        return np.array_equal(runs[0], runs[1], equal_nan=True)

    repeats = same(0) or (solver.seeds_numba() and same(0))
    ignores_seeds = repeats and same(1)
    takes_noise = ignores_seeds and dW is not None and not same(0, -dW)
    yield replace(
        inquiry.can, repeats=repeats, varies=takes_noise or not ignores_seeds, takes_noise=takes_noise
    )
    if repeats and solver.ignores_seed(*inquiry.start):
        yield Note("drawn.late_seed")
    if ignores_seeds and not takes_noise:
        yield ForPaths(_REPLAY, Fact("drawn.seeds_itself", fix=Fact("drawn.fix")))
    elif not repeats and not (
        inquiry.setting.system and solver.general
    ):  # its areas alone may be what differs
        yield ForPaths(_REPLAY, Fact("drawn.differs", fix=Fact("drawn.fix")))


@NOISE.add(needs=lambda can: not can.takes_noise)
def _its_noise(inquiry: Inquiry, found: Findings) -> Iterator[object]:
    """Read the normals that it draws, and test their law."""
    if found.first(ForPaths):
        return
    try:
        reading = reading_of(inquiry)
        yield from list(_read(inquiry, reading)) if isinstance(reading, Reading) else [reading]
    except UnsteadyError:
        yield UNSTEADY


def reading_of(inquiry: Inquiry) -> Reading | ForPaths:
    """On equations that show its noise, if it takes them; else on very short steps of its own equation."""
    solver, equation, unit = inquiry.solver, inquiry.equation, inquiry.can.unit
    seed = seed_for(inquiry.seed, 2)
    if isinstance(equation, VectorEquation):
        if {"f", "g"} <= set(solver.names) or "sde" in solver.names:
            return vector_recovery(solver, equation, np.array(inquiry.x0), seed, unit)
    elif solver.general and (found := recovery(solver, equation, inquiry.x0, seed, unit)):
        return found
    if not has_full_rank(equation, inquiry.x0):
        return ForPaths(advice=Fact("drawn.rank"), in_law=True)
    if solver.draws_change(*inquiry.start):
        return UNSTEADY
    with suppress(ArithmeticError, ValueError, MemoryError):  # a sampler may refuse so short a step
        rate = time_scale(inquiry.setting.problems[0]).rate
        own = own_equation(solver, equation, inquiry.x0, rate, seed, unit)
        return own or ForPaths(advice=Fact("drawn.rounded", unit=unit), in_law=True)
    return UNSTEADY


def _read(inquiry: Inquiry, noise: Reading) -> Iterator[object]:
    """A final failure, or what is to judge it: its paths, or the checks that need its noise."""
    order, is_own = inquiry.claim.order, isinstance(noise, OwnEquation)
    if isinstance(noise, OwnEquation) and (fault := noise.drift_fault()):
        yield from _failed(inquiry, Fact("drawn.drift"), fault)
    elif isinstance(noise, OwnEquation) and (fault := noise.clock().slip):
        yield from _failed(inquiry, GRID, fault)
    elif noise.with_dt and math.isfinite(noise.power) and not noise.blur < READABLE:
        yield ForPaths(_REPLAY, Fact("drawn.other_increments", fix=Fact("drawn.fix")))
    elif fault := scale_fault(noise.power):
        yield from explanation(inquiry) if is_own else ()
        yield from _failed(inquiry, LAW, fault)
    elif not (noise.blur < READABLE and noise.steady):
        yield UNSTEADY
    elif (law := law_of(noise, order)).faults and (law.atoms or not order or inquiry.setting.system):
        # For a scalar scheme with normal noise, the fault may yet lie in the term through which that is read.
        yield from explanation(inquiry) if is_own else ()
        yield law.finding()
        yield Final("spine.rest")
    elif not (order or law.known):
        yield ForPaths(Fact("drawn.moments"), Fact("drawn.unknown"))
    else:
        yield law
        yield replace(inquiry.can, reading=noise, blur=noise.blur, brownian=not law.faults)
