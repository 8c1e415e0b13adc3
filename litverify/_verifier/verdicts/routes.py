"""How a solver is judged: as a scheme, if it takes its noise; on its own noise, if that can be read; else by paths."""

import math
from contextlib import suppress

import numpy as np

from litverify._base.inputs import Array
from litverify._report.contents import Verdict
from litverify._systems.system import AnyEquation
from litverify._systems.vector import VectorEquation
from litverify._verifier.replay.clock import Clock, clock
from litverify._verifier.replay.own_equation import OwnEquation, UnsteadyError, has_full_rank, own_equation
from litverify._verifier.replay.reading import READABLE, Reading, seed_for
from litverify._verifier.replay.recovery import recovery
from litverify._verifier.replay.solver_calls import increments
from litverify._verifier.replay.solver_noise import LAW, Law, scale_fault
from litverify._verifier.replay.vector_recovery import vector_recovery
from litverify._verifier.verdicts.inquiry import READ, Inquiry
from litverify._verifier.verdicts.solver_trials import on_handed_noise, on_own_noise
from litverify._verifier.verdicts.summary import Findings
from litverify._verifier.verdicts.trial import GRID

_REPLAY = "The same seed gives the same noise"
_FIX = (
    "Let it take `rng` or `seed` and draw from that, or take `dW`, or draw from the global state of random, NumPy "
    "or PyTorch without seeding it."
)


def follow(inquiry: Inquiry) -> Findings:
    """Take the route that the solver allows, to its findings."""
    solver = inquiry.solver
    if inquiry.equation.timed and (slip := solver.time_slip(*inquiry.start)):
        inquiry.stop(GRID, "fail", _clock(inquiry).slip or slip)  # a wrong grid is the first cause
        return inquiry.found
    repeats, unseeded, handed = _replays(inquiry)
    if handed:
        on_handed_noise(inquiry)
    elif not repeats and not (inquiry.system and solver.general):  # its areas alone may be what differs
        inquiry.by_paths(_REPLAY, f"Two runs with one seed differ, so its noise cannot be read. {_FIX}")
    elif (time := _clock(inquiry)).slip:
        inquiry.stop(GRID, "fail", time.slip)
    elif unseeded:
        inquiry.by_paths(
            _REPLAY, f"Every seed gives the same path: it seeds itself. {_FIX}", seeds_itself=True
        )
    elif noise := _reading(inquiry):
        try:
            _read(inquiry, noise, time)
        except UnsteadyError:
            inquiry.start_again()
            _unsteady(inquiry)
    return inquiry.found


def _replays(inquiry: Inquiry) -> tuple[bool, bool, bool]:
    """Whether a seed repeats a run; whether any seed does; and whether dW is then its only noise."""
    solver = inquiry.solver
    shape = (16, inquiry.equation.noises) if inquiry.system else (16,)
    dW = increments(0, 2, *shape) * inquiry.start[2] ** 0.5 if "dW" in solver.names else None

    def same(seed: int, other: Array | None = dW) -> bool:
        runs = [
            solver(*inquiry.start, 16, seed_for(inquiry.seed, k), 2, w) for k, w in ((0, dW), (seed, other))
        ]
        return np.array_equal(runs[0], runs[1], equal_nan=True)

    repeats = same(0) or (solver.seeds_numba() and same(0))
    unseeded = repeats and same(1)
    if repeats and solver.ignores_seed(*inquiry.start):
        inquiry.found.notes.append(
            "Its `seed` alone does not repeat a run: it also draws from a global generator, as when it seeds that "
            "after drawing. That generator was seeded for it."
        )
    return repeats, unseeded, unseeded and dW is not None and not same(0, -dW)


def _clock(inquiry: Inquiry) -> Clock:
    def path(drifting: AnyEquation, h: float, steps: int) -> Array:
        return inquiry.solver(drifting, inquiry.x0, h, steps, 1, 1)[0, 1:]

    return (
        clock(path, inquiry.equation, inquiry.x0)
        if inquiry.solver.general or "f" in inquiry.solver.names
        else Clock()
    )


def _reading(inquiry: Inquiry) -> Reading | None:
    """None if there is none; the verdict is then given here."""
    solver, equation, seed = inquiry.solver, inquiry.equation, seed_for(inquiry.seed, 2)
    if isinstance(equation, VectorEquation):
        if {"f", "g"} <= set(solver.names) or "sde" in solver.names:
            return vector_recovery(solver, equation, np.array(inquiry.x0), seed)
    elif solver.general and (found := recovery(solver, equation, inquiry.x0, seed)):
        return found
    if not has_full_rank(equation, inquiry.x0):
        why = "a step from x0 does not show every noise. Let it take `dW`, or start where g has full rank."
        inquiry.by_paths(READ, f"Its noise cannot be read, as {why}", in_law=True)
        return None
    if not solver.draws_change(*inquiry.start):
        with suppress(ArithmeticError, ValueError, MemoryError):  # a sampler may refuse so short a step
            return own_equation(solver, equation, inquiry.x0, inquiry.rate, seed)
    _unsteady(inquiry)
    return None


def _unsteady(inquiry: Inquiry) -> None:
    why = "as with an exact sampler or steps of its own inside ours, or has too few digits"
    inquiry.by_paths(
        READ, f"Its noise changes with dt, {why}. Let it take one step for each dt, or take `dW`."
    )


def _read(inquiry: Inquiry, noise: Reading, time: Clock) -> None:
    if isinstance(noise, OwnEquation):
        if text := noise.drift_fault:
            return inquiry.stop("Its drift shrinks with the step", "fail", text)
        if (own := noise.clock()).slip:
            return inquiry.stop(GRID, "fail", own.slip)
    if noise.with_dt and math.isfinite(noise.power) and not noise.blur < READABLE:
        return inquiry.by_paths(_REPLAY, f"Two runs with one seed have other increments. {_FIX}")
    if text := scale_fault(noise.power):
        return _wrong_noise(inquiry, noise, (LAW, "fail", text))
    if not (noise.blur < READABLE and noise.steady):
        return _unsteady(inquiry)
    order = inquiry.claim.order or 0
    drawn = Law(noise, inquiry.claim.order)
    if not (drawn.known or order or drawn.faults):
        return inquiry.by_paths(*drawn.finding(False)[::2])
    if drawn.faults and (drawn.atoms or not order or inquiry.system):
        return _wrong_noise(inquiry, noise, drawn.finding(False))
    if inquiry.system and not order:
        return inquiry.by_paths()
    return on_own_noise(inquiry, noise, drawn, time)


def _wrong_noise(inquiry: Inquiry, noise: Reading, finding: tuple[str, Verdict, str]) -> None:
    inquiry.stop(*finding)
    if isinstance(noise, OwnEquation):
        inquiry.explain()
