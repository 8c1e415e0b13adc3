"""diffrax's solvers, through `diffeqsolve` on fixed steps."""

from functools import cache, partial
from typing import Any

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array, shown
from litverify._expressions.field import Field
from litverify._solver.core.multi_indices import Word
from litverify._solver.methods.scheme import Scheme
from litverify._systems.system import any_equation
from litverify.adapters._common import (
    PART_OF_A_STEP,
    each_noise,
    evaluate,
    fields,
    library,
    whole_path_scheme,
)


def diffrax(solver: Any) -> Scheme:
    """A solver such as diffrax.SlowRK(), or your own subclass. It is handed the drift of its own calculus.

    It gets each step's increment W and space-time Lévy area H, and the space-time-time area K if its
    `minimal_levy_area` says so. A path is NaN from a step that the solver reports as failed.
    """
    dfx = library("diffrax")
    if isinstance(solver, type):
        try:
            solver = solver()
        except TypeError as error:
            raise InputError(
                f"diffrax {solver.__name__} needs arguments ({error}). Pass an instance."
            ) from None
    if not isinstance(solver, dfx.AbstractSolver):
        raise InputError(
            f"solver={shown(solver)} must be an SDE solver of diffrax, such as diffrax.SlowRK()."
        )
    name = f"diffrax {type(solver).__name__}"
    if not isinstance(solver, dfx.AbstractItoSolver | dfx.AbstractStratonovichSolver):
        raise InputError(
            f"{name} is not marked as converging to the Itô or the Stratonovich solution. Pass an SDE solver,"
            " such as diffrax.SlowRK(), or a subclass of AbstractItoSolver or AbstractStratonovichSolver."
        )
    if isinstance(solver, dfx.HalfSolver):
        raise InputError(
            f"{name} {PART_OF_A_STEP}. On fixed steps it is the solver that it wraps on twice as many: pass that."
        )
    if isinstance(solver, dfx.AbstractFosterLangevinSRK):
        raise InputError(f"{name} solves only underdamped Langevin systems, in terms of their own.")
    calculus = "ito" if isinstance(solver, dfx.AbstractItoSolver) else "stratonovich"
    needs_K = _needs_K(solver)
    reads: tuple[Word, ...] = ((1,), (1, 0), (1, 0, 0)) if needs_K else ((1,), (1, 0))
    return whole_path_scheme(name, partial(_run, name, solver, needs_K), calculus, reads)


def _needs_K(solver: Any) -> bool:
    dfx = library("diffrax")
    area = getattr(solver, "minimal_levy_area", dfx.AbstractBrownianIncrement)
    if issubclass(area, dfx.AbstractSpaceTimeTimeLevyArea):
        return True
    return isinstance(solver, dfx.AbstractWrappedSolver) and _needs_K(solver.solver)


def _run(name: str, solver: Any, needs_K: bool, sde: Any, x0: Array, t: Array, I: Any) -> Array:
    """With the bridge B(u) = W(u) − uW/h of a step, H = ∫B du / h and K = ∫B (h/2 − u) du / h²."""
    (f, g), h = fields(sde), t[1] - t[0]
    W, U = each_noise(I, m := g.shape[1]), each_noise(I, m, 0)
    noise = {"W": W, "H": U / h - W / 2}
    if needs_K:
        noise["K"] = each_noise(I, m, 0, 0) / h**2 - U / (2 * h) + W / 12
    try:
        with library("jax").enable_x64(True):
            x = _jitted()(solver, f, g, x0.reshape(len(x0), -1), t, noise)
        return np.asarray(x).reshape(len(x0), t.size, *x0.shape[1:])
    except ValueError as error:  # how diffrax refuses, say, an additive-noise solver where g varies
        raise InputError(f"{name} cannot take fixed steps on {any_equation(sde)}: {error}") from error
    except RuntimeError as error:
        if PART_OF_A_STEP not in str(error):
            raise
        raise InputError(f"{name} {PART_OF_A_STEP}. Make each part a step of its own.") from None


@cache
def _jitted() -> Any:
    dfx, equinox, jax = map(library, ("diffrax", "equinox", "jax"))
    jnp = jax.numpy

    class Given(dfx.AbstractBrownianPath):  # type: ignore[name-defined, misc]
        t: Any
        noise: dict[str, Any]
        t0 = property(lambda self: self.t[0])
        t1 = property(lambda self: self.t[-1])

        @property
        def levy_area(self) -> Any:
            return dfx.SpaceTimeTimeLevyArea if "K" in self.noise else dfx.SpaceTimeLevyArea

        def evaluate(self, t0: Any, t1: Any = None, left: bool = True, use_levy: bool = False) -> Any:
            if t1 is None:
                t0, t1 = self.t0, t0
            h = self.t[1] - self.t0
            k = jnp.rint((t0 - self.t0) / h).astype(int)
            whole = jnp.abs(t0 - self.t0 - k * h) + jnp.abs(t1 - t0 - h) < 1e-6 * h
            whole &= (k >= 0) & (k < self.t.size - 1)
            k = equinox.error_if(k, ~whole & (t0 != t1), PART_OF_A_STEP)
            step = {key: jnp.where(whole, values[k], 0) for key, values in self.noise.items()}
            return self.levy_area(dt=t1 - t0, **step) if use_levy else step["W"]

    def functions(name: str) -> Any:
        return getattr(jax.scipy.special if name.startswith("erf") else jnp, name)

    def path(solver: Any, f: Field, g: Field, x0: Any, t: Any, noise: dict[str, Any]) -> Any:
        terms = dfx.MultiTerm(
            dfx.ODETerm(lambda now, x, _: evaluate(f, functions, x, now)),
            dfx.ControlTerm(lambda now, x, _: evaluate(g, functions, x, now), Given(t, noise)),
        )
        grid = {"saveat": dfx.SaveAt(t0=True, steps=True), "stepsize_controller": dfx.StepTo(t)}
        found = dfx.diffeqsolve(
            terms, solver, t[0], t[-1], None, x0, max_steps=t.size - 1, throw=False, **grid
        )
        # diffrax stops at a failed step, but keeps that step's value: an implicit solver's last iterate.
        failed = (found.result != dfx.RESULTS.successful) & (jnp.arange(t.size) >= found.stats["num_steps"])
        return jnp.where(failed[:, None], jnp.nan, found.ys)

    return equinox.filter_jit(equinox.filter_vmap(path, in_axes=(None, None, None, 0, None, 0)))
