"""Strong errors of paths that were made elsewhere, on normals that are known."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.core.multi_indices import Word
from litverify._solver.core.source import Track
from litverify._solver.equation.equation import Equation
from litverify._solver.halving.bridge import two_scale
from litverify._solver.methods.method import Method
from litverify._solver.methods.names import default
from litverify._solver.runs.given import Given
from litverify._systems.sampled import Normals
from litverify._systems.signatures import Areas, areas_of, with_areas
from litverify._systems.system import AnyEquation
from litverify._verifier.convergence.coupling import Gaps, Run, gaps_between
from litverify._verifier.convergence.measurement import Measurement
from litverify._verifier.convergence.reference import reference_for
from litverify._verifier.convergence.times import exact_horizon, tick_at

_CHUNK = 16
"""The steps of a system whose integrals are formed at once, which bounds the memory."""


class Known(NamedTuple):
    """Paths, and what is known of their noise."""

    x: Array
    """The states after each step, shaped (steps, paths) or (steps, paths, d)."""
    rows: Array
    """The first modes of their normals, shaped (modes, steps, paths) or (modes, noises, steps, paths)."""
    areas: Areas


def _halved(rows: Array, rng: np.random.Generator) -> Array:
    """On twice the steps of the same Brownian paths."""
    halves = np.tensordot(two_scale(len(rows)), np.vstack([rows, rng.standard_normal(rows.shape)]), 1)
    return np.moveaxis(halves.reshape(2, *rows.shape), 0, -2).reshape(*rows.shape[:-2], -1, rows.shape[-1])


def _integrals(words: tuple[Word, ...], rows: Array, known: Known, h: float) -> dict[Word, Array]:
    if rows.ndim == 3:
        normals = Normals(rows)
        return {word: normals.on(word, h).T for word in words}
    parts, lots = rows.shape[-2] // len(known.x), []
    for k in range(0, len(known.x), _CHUNK):
        areas = {pair: area[k : k + _CHUNK] for pair, area in known.areas.items()}
        normals = with_areas(rows[:, :, k * parts : (k + _CHUNK) * parts], areas, parts=parts)
        lots.append([normals.on(word, h) for word in words])
    return {word: np.vstack(values).T for word, values in zip(words, zip(*lots, strict=True), strict=True)}


def _solved(method: Method, equation: Any, x0: Array, T: float, rows: Array, known: Known) -> Array:
    steps, paths = rows.shape[-2:]
    noise = Given(_integrals(method.words, rows, known, T / steps), noises=equation.noises)
    stepper, every = method.start(equation, x0, paths, T), steps // len(known.x)
    lots = stepper.march(Track(noise, steps, T / steps, range(paths)), np.arange(every, steps + 1, every))
    return np.vstack([values.x.copy() for values in lots])


def measure_given(
    name: str,
    run: Callable[[float, int], Known],
    equation: AnyEquation,
    x0: Array,
    T: float,
    levels: list[int],
    seed: int,
    expected: float,
) -> Measurement:
    """run(h, steps) makes the paths of a level.

    The reference keeps the normals and areas that are known, draws the rest, and takes shorter steps.
    """
    t0 = equation.span[0]
    tick = tick_at(t0)
    T = exact_horizon(T, levels, t0, tick)
    if isinstance(equation, Equation):
        method, modes, halvings = reference_for(equation) if equation.timed else default(equation), 4, 2
    else:
        method, modes, halvings = (
            reference_for(equation),
            2,
            3 if expected > 1 or (expected == 1 and equation.kind == "general") else 2,
        )
    rng, rows, gauge = np.random.default_rng([seed, 2]), [], []
    for steps in levels:
        known = run(T / steps, steps)
        grids = [
            np.vstack([known.rows, rng.standard_normal((modes - len(known.rows), *known.rows.shape[1:]))])
        ]
        for _ in range(halvings):
            grids.append(_halved(grids[-1], rng))
        if equation.noises > 1 and not known.areas:  # else each grid would have areas of its own
            known = known._replace(areas=areas_of(grids[-1], 1 << halvings))
        exact = _solved(method, equation, x0, T, grids[-1], known)
        rows.append(gaps_between(known.x, exact))
        if steps == max(levels):
            quarter, half = (_solved(method, equation, x0, T, grid, known) for grid in grids[-3:-1])
            gauge = [gaps_between(half, exact).largest, gaps_between(quarter, half).largest]
    reference, found = Run(method, max(levels) << halvings), Gaps(*np.swapaxes(rows, 0, 1))
    return Measurement(name, T, np.array(levels), 2, seed, found, reference, np.array(gauge), t0, tick)
