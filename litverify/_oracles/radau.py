"""One step in time of the forward equation, which for the distribution function is F_t = (D·F′)′ − μ·F′.

Space is Galerkin's method on the elements, and time the Radau IIA method of order 11. The mesh may move at a constant
speed, so that a narrow law can travel far in a step. At a cut, an end that absorbs takes the flux μ·F′, and any other
holds the tail of a density with no flux. Where the mesh stops short of that, F is 0 or 1.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg.lapack import zgbtrf, zgbtrs

from litverify._base.inputs import Array
from litverify._oracles.diffusion import Diffusion
from litverify._oracles.elements import DEGREE, SLOPE, WEIGHTS, Distribution

STAGES = 6
_POINTS = np.sort((legendre.Legendre.basis(STAGES) - legendre.Legendre.basis(STAGES - 1)).roots().real)
_TIMES = (1 + _POINTS) / 2
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(np.append(-1, _POINTS), STAGES))
_RATES = (2 * legendre.legvander(_POINTS, STAGES - 1) @ legendre.legder(_TO_LEGENDRE))[:, 1:]
"""From the change at each stage to the rate there."""
_POLES, _VECTORS = np.linalg.eig(_RATES)
_UPPER = _POLES.imag > 0
_INTO, _BACK = np.linalg.inv(_VECTORS)[_UPPER], 2 * _VECTORS[:, _UPPER]
_STIFFNESS = np.einsum("k,ki,kj->kij", WEIGHTS, SLOPE, SLOPE).reshape(DEGREE + 1, -1)


class Step(NamedTuple):
    law: Distribution
    rough: Array
    """On each element, the highest Legendre coefficient of F over the step."""
    beyond: Array
    """Shaped (STAGES + 1, 2): the Legendre coefficients over the step of the mass below the mesh, and above."""


def _joined(local: Array) -> Array:
    """From the elements' nodes to the mesh's, adding where they meet."""
    total = np.zeros((*local.shape[:-2], local.shape[-2] * DEGREE + 1))
    total[..., :-1] = local[..., :-1].reshape(*local.shape[:-2], -1)
    total[..., DEGREE::DEGREE] += local[..., -1]
    return total


def step(
    diffusion: Diffusion, law: Distribution, t: float, h: float, speed: float, allowed: Array
) -> Step | None:
    """None if the stages do not converge to the error that is `allowed` on each element."""
    half = np.diff(law.edges)[:, None] / 2
    times = _TIMES if speed or diffusion.equation.timed else _TIMES[3:4]
    D, drift = diffusion(law.u + speed * h * times[:, None, None], t + h * times[:, None, None])
    drift, places = drift - speed, np.arange(len(half))[:, None] * DEGREE + np.arange(DEGREE + 1)
    mass, hold = np.tile(_joined(WEIGHTS * half), (len(times), 1)), np.zeros((2, len(times)))
    for side, rim in enumerate(diffusion.rims):
        own, flow = D[:, -side, -side], drift[:, -side, -side]
        if not at_cut(diffusion, law, side):
            hold[side] = 1e6 * (own / half[-side, 0] + np.abs(flow))
        elif rim.absorbs:
            mass[:, -side] += own / np.abs(flow)
        else:
            hold[side] = own * diffusion.leak(side, t + h * times)

    middle = len(times) // 2
    local = ((D[middle] / half) @ _STIFFNESS).reshape(-1, DEGREE + 1, DEGREE + 1)
    local += (drift[middle] * WEIGHTS)[:, :, None] * SLOPE
    count, rows, columns = mass.shape[1], places[:, :, None], places[:, None, :]
    flat = columns * (3 * DEGREE + 1) + 2 * DEGREE + rows - columns
    band: Any = np.bincount(flat.ravel(), local.ravel(), count * (3 * DEGREE + 1)).reshape(count, -1).T
    band[2 * DEGREE, [0, -1]] += hold[:, middle]
    factors = []
    for pole in _POLES[_UPPER]:
        matrix = band.astype(complex, order="F")
        matrix[2 * DEGREE] += pole / h * mass[middle]
        factors.append(zgbtrf(matrix, DEGREE, DEGREE, overwrite_ab=True)[:2])

    change, targets = np.zeros((STAGES, 2, count)), np.array([[0, -1], [1, 0]])
    for _ in range(12):
        values = law.values + change[..., places]
        slopes = (values - values[..., :1]) @ SLOPE.T * WEIGHTS
        rest = -_joined((D / half)[:, None] * slopes @ SLOPE + drift[:, None] * slopes)
        for side in (0, 1):
            rest[..., -side] -= hold[side][:, None] * (values[..., -side, -side] - targets[side])
        rest -= mass[:, None] * np.tensordot(_RATES / h, change, 1)
        parts = zip(factors, np.tensordot(_INTO, rest, 1), strict=True)
        solved = [zgbtrs(lu, DEGREE, DEGREE, part.T, pivots)[0].T for (lu, pivots), part in parts]
        update = np.tensordot(_BACK, solved, 1).real
        change += update
        if not np.isfinite(update).all():
            break
        if (_own(law, update[-1][:, places]) < allowed).all():
            new = Distribution(law.origin + speed * h, law.edges, law.values + change[-1][:, places])
            series = np.tensordot(_TO_LEGENDRE[:, 1:], change, 1)
            beyond = np.column_stack([series[:, 0, 0], -series[:, 1, -1]])
            beyond[0] += law.beyond
            return Step(new, _own(new, series[-1][:, places]), beyond)
    return None


def at_cut(diffusion: Diffusion, law: Distribution, side: int) -> bool:
    rim = diffusion.rims[side]
    return rim.cut and abs(law.origin + law.edges[-side] - rim.u) < 1e-9


def _own(law: Distribution, values: Array) -> Array:
    """The largest on each element, of the row that is precise there."""
    return np.asarray(np.where(law.lower, *np.abs(values).max(axis=-1)))
