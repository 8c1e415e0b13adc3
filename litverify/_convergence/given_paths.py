"""Strong errors of paths that were made elsewhere, on normals that are known."""

from collections.abc import Callable

import numpy as np

from litverify._base.inputs import Array
from litverify._convergence.coupling import Gaps, Run
from litverify._convergence.measurement import Measurement
from litverify._equation.equation import Equation
from litverify._noise.bridge import two_scale
from litverify._noise.given import Given
from litverify._noise.sampled import Normals
from litverify._noise.source import Track
from litverify._schemes.methods import default

_MODES = 4


def _halved(normals: Array, rng: np.random.Generator) -> Array:
    """Shaped (modes, steps, paths), on twice the steps of the same Brownian paths."""
    halves = np.tensordot(two_scale(_MODES), np.vstack([normals, rng.standard_normal(normals.shape)]), 1)
    return np.asarray(
        halves.reshape(2, *normals.shape).transpose(1, 2, 0, 3).reshape(_MODES, -1, normals.shape[2])
    )


def _solved(equation: Equation, x0: float, T: float, rows: Array, saved: int) -> Array:
    method, normals, (_, steps, paths) = default(equation), Normals(rows), rows.shape
    noise = Given({word: normals.on(word, T / steps).T for word in method.words})
    stepper, every = method.start(equation, np.array([x0]), paths, T), steps // saved
    lots = stepper.march(Track(noise, steps, T / steps, range(paths)), np.arange(every, steps + 1, every))
    return np.vstack([values.x.copy() for values in lots])


def measure_given(
    name: str,
    run: Callable[[int], tuple[Array, Array]],
    equation: Equation,
    x0: float,
    T: float,
    levels: list[int],
    seed: int,
) -> Measurement:
    """run(steps) gives the states after each step, shaped (steps, paths), and the first modes of their normals.

    The reference keeps those normals, draws the higher modes, and takes steps a quarter as long.
    """
    rng, rows, gauge = np.random.default_rng([seed, 2]), [], []
    for steps in levels:
        x, known = run(steps)
        grids = [np.vstack([known, rng.standard_normal((_MODES - len(known), *x.shape))])]
        for _ in range(2):
            grids.append(_halved(grids[-1], rng))
        exact = _solved(equation, x0, T, grids[2], steps)
        with np.errstate(all="ignore"):
            gaps = np.nan_to_num(np.abs(x - exact).max(axis=0), nan=np.inf, posinf=np.inf)
        rows.append([gaps, np.abs(exact).max(axis=0), x[-1], exact[-1]])
        if steps == max(levels):
            quarter, half = (_solved(equation, x0, T, grid, steps) for grid in grids[:2])
            gauge = [np.abs(half - exact).max(axis=0), np.abs(quarter - half).max(axis=0)]
    reference, found = Run(default(equation), 4 * max(levels)), Gaps(*np.swapaxes(rows, 0, 1))
    return Measurement(name, T, np.array(levels), 2, seed, found, reference, np.array(gauge))
