"""Three schemes for additive noise, each a step function that `Transformed` runs on dY = H(Y)dt + dB.

They are one of each of the families that the paper's last section names. None needs a derivative of H.
"""

from dataclasses import dataclass

from litverify._base.inputs import Array
from litverify._solver.equation.equation import Equation
from litverify._solver.equation.sde import SDE
from litverify._solver.halving.step_size import needs_at
from litverify._solver.methods.functions import StepIntegrals
from litverify._solver.methods.transformed import Transformed


def runge_kutta(sde: SDE, y: Array, dt: float, I: StepIntegrals, t: float) -> Array:
    """Rößler's SRA1 (SIAM J. Numer. Anal. 48, 2010). Strong order 1.5, from two values of H and two normals."""
    area, slope, noise = I[1, 0] / dt, sde.f(y, t=t), sde.g(y, t=t + dt)
    stage = y + 3 / 4 * slope * dt + 3 / 2 * noise * area
    drift = (slope + 2 * sde.f(stage, t=t + 3 / 4 * dt)) / 3
    return y + drift * dt + noise * (I[1,] - area) + sde.g(y, t=t) * area


def splitting(sde: SDE, y: Array, dt: float, I: StepIntegrals, t: float) -> Array:
    """Lie–Trotter, as in Ulander's Lamperti-splitting schemes (arXiv 2308.04075). Strong order 1.

    It follows y' = H(y) over the step, and then adds the noise. The classical Runge–Kutta step stands for that flow.
    """
    k1 = sde.f(y, t=t)
    k2 = sde.f(y + k1 * dt / 2, t=t + dt / 2)
    k3 = sde.f(y + k2 * dt / 2, t=t + dt / 2)
    k4 = sde.f(y + k3 * dt, t=t + dt)
    return y + (k1 + 2 * k2 + 2 * k3 + k4) * dt / 6 + sde.g(y, t=t + dt / 2) * I[1,]


def weak_second_order(sde: SDE, y: Array, dt: float, I: StepIntegrals, t: float) -> Array:
    """Platen's explicit scheme of weak order 2 (Kloeden and Platen, section 15.1), which here is Heun's.

    Strong order 1, from two values of H and one normal.
    """
    slope, kick = sde.f(y, t=t), sde.g(y, t=t + dt / 2) * I[1,]
    return y + (slope + sde.f(y + slope * dt + kick, t=t + dt)) * dt / 2 + kick


@dataclass(frozen=True, kw_only=True)
class Named(Transformed):
    weak_order: int
    text: str
    latex: str

    built_in = True

    def formula(self, latex: bool) -> str:
        return self.latex if latex else self.text

    def needs(self, equation: Equation, x: Array, T: float) -> Array:
        return needs_at(equation.analyses[0].transform, x, T, weak_order=self.weak_order)


LRK = Named(
    "lrk1.5",
    1.5,
    runge_kutta,
    reads=((1,), (1, 0)),
    weak_order=2,
    text="Y ← Y + ΔB + (H(Y) + 2 H(Z)) Δt/3, with Z = Y + 3/4 H(Y) Δt + 3/2 I_(1,0)/Δt",
    latex=r"Y_{m+1} = Y_m + \Delta B + \frac{\Delta t}{3} (H(Y_m) + 2 H(Z)),\quad "
    r"Z = Y_m + \frac{3}{4} H(Y_m) \Delta t + \frac{3}{2} \frac{I_{(1,0)}}{\Delta t}",
)
LSPLIT = Named(
    "lsplit",
    1.0,
    splitting,
    reads=((1,),),
    weak_order=1,
    text="Y ← Z(Δt) + ΔB, where Z' = H(Z) and Z(0) = Y",
    latex=r"Y_{m+1} = Z(\Delta t) + \Delta B,\quad Z' = H(Z),\quad Z(0) = Y_m",
)
LWEAK = Named(
    "lweak2",
    1.0,
    weak_second_order,
    reads=((1,),),
    weak_order=2,
    text="Y ← Y + ΔB + (H(Y) + H(Z)) Δt/2, with Z = Y + H(Y) Δt + ΔB",
    latex=r"Y_{m+1} = Y_m + \Delta B + \frac{\Delta t}{2} (H(Y_m) + H(Z)),\quad Z = Y_m + H(Y_m) \Delta t + \Delta B",
)
NAMED = (LRK, LSPLIT, LWEAK)
