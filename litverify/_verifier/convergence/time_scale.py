"""The states that an equation's paths visit, and how fast its coefficients change there."""

from functools import lru_cache
from typing import cast

import numpy as np

from litverify._base.errors import AssumptionError, LimitError
from litverify._base.inputs import Array
from litverify._solver.core.source import Track
from litverify._solver.core.stream import Stream
from litverify._solver.equation.equation import Equation
from litverify._solver.methods.functions import Function
from litverify._solver.runs.pilot import PATHS, check_pathwise, survey
from litverify._systems.system import AnyEquation
from litverify._systems.vector import VectorEquation
from litverify._verifier.convergence.reference import reference_for

_STEPS, _SCALES = 128, 32
"""A system's pilot takes this many steps, over at most about this many time scales."""


def visited(equation: AnyEquation, x0: Array, T: float) -> Array:
    """States along a few paths, shaped (states,) or (states, d). It refuses if paths have no reference."""
    if isinstance(equation, VectorEquation):
        return _pilot(equation, tuple(x0[0].tolist()), T)
    reference_for(equation)
    check_pathwise(equation, x0, T, "no strong order is measured")
    return survey(equation, x0, T).x.ravel()


@lru_cache(maxsize=32)
def _pilot(equation: VectorEquation, x0: tuple[float, ...], T: float) -> Array:
    method, start = cast(Function, reference_for(equation)), np.array([x0])
    horizon = min(T, _SCALES / (float(np.nan_to_num(paces(equation, start)[0])) + 1e-300))
    for steps in (_STEPS, 16 * _STEPS):
        track = Track(Stream(horizon, steps, PATHS, seed=0), steps, horizon / steps, range(PATHS))
        lots = method.start(equation, start, PATHS, horizon).march(track, np.arange(1, 33) * (steps // 32))
        try:
            x = np.vstack([start, *(lot.x.reshape(-1, equation.d) for lot in lots)])
        except AssumptionError:
            if steps > _STEPS:
                raise
            continue
        if np.quantile(paces(equation, x), 0.9, method="lower") * track.h < 1:
            return x
    raise LimitError(
        f"The system grows too stiff before t = {horizon:.3g} to be followed. Use a shorter time."
    )


def pace(equation: AnyEquation, x0: Array, T: float) -> float:
    """One over the time in which the coefficients change along typical paths, in x or after the transform."""
    return float(np.quantile(paces(equation, visited(equation, x0, T)), 0.9, method="lower"))


def paces(equation: AnyEquation, x: Array, transformed: bool = True) -> Array:
    """The same at each x. Without `transformed` it is that in x alone, for which no table need be built."""
    with np.errstate(all="ignore"):
        if isinstance(equation, VectorEquation):
            return _vector_paces(equation, x)
        return _scalar_paces(equation, x, transformed)


def _scalar_paces(equation: Equation, x: Array, transformed: bool) -> Array:
    f, g, t = equation.f, equation.g, equation.forcing.times[:16, None] if equation.timed else None
    plain = (
        np.abs(f.derivative(x, t)) + g.derivative(x, t) ** 2 + np.abs(g(x, t) * g.derivative.derivative(x, t))
    )
    if equation.timed:
        return np.asarray(np.fmax(np.atleast_2d(plain).max(axis=0), 0.2 / equation.forcing.gentle))
    if not transformed or equation.analysis.noiseless:
        return np.asarray(np.fmax(plain, 0))
    slope, curvature = (np.abs(equation.transform.H(equation.chart.u(x), k)) for k in (1, 2))
    return np.asarray(np.fmax(plain, np.maximum(slope, curvature ** (2 / 3))))


def _vector_paces(equation: VectorEquation, x: Array) -> Array:
    """A spectral radius, which does not change with the states' units."""
    f, g, (start, end) = equation.f, equation.g, equation.span
    t = start + (end - start) * (np.arange(len(x)) * 0.618034 % 1)
    slopes, bends = np.abs(g.derivative(x, t)), np.abs(g.derivative.derivative(x, t))
    rates = np.abs(f.derivative(x, t)) + np.einsum("pcja,pajb->pcb", slopes, slopes)
    rates += np.einsum("pcjab,paj->pcb", bends, np.abs(g(x, t)))
    radius = np.abs(np.linalg.eigvals(np.nan_to_num(rates, nan=1e100, posinf=1e100))).max(axis=1)
    forcing = [np.abs(part.rate(x, t)).max(axis=0) / np.abs(part(x, t)).max(axis=0) for part in (f, g)]
    return np.asarray(np.fmax(radius, np.fmax.reduce(np.append(*forcing)) if len(x) > 8 else 0))
