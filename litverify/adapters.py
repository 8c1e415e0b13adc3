"""The solvers of diffrax, torchsde and sdeint as schemes, run in float64 on litverify's noise.

Each needs the extra of its name. A `Scheme` stands wherever a method does: in `verify`, `convergence` and `solve`.
"""

import importlib
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array, shown
from litverify._equation.sde import SDE, equation_of
from litverify._expressions.graph import FUNCTIONS, Expr, X, operation
from litverify._noise.multi_indices import Word
from litverify._schemes.functions import Function
from litverify._schemes.scheme import Scheme, check_calculus

__all__ = ["diffrax", "sdeint", "torchsde"]


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(f"{name} cannot be imported ({error}). Install litverify[{name}].") from None


def _scheme(
    name: str, run: Callable[..., Array], calculus: str, reads: tuple[Word, ...] = ((1,), (1, 0))
) -> Scheme:
    return Scheme(Function(name, None, run, check_calculus(calculus), whole_path=True, reads=reads))


def _evaluate(expr: Expr, functions: Callable[[str], Any], x: Any) -> Any:
    """In another library's arrays, so that it can trace and differentiate the result."""

    def rule(item: Expr, *args: Any) -> Any:
        if not item.varies:
            return float(operation(item)(*map(np.float64, args)))
        return x if item is X else (functions(item.op) if item.op in FUNCTIONS else operation(item))(*args)

    return expr.fold(rule) if expr.varies else expr.fold(rule) * functions("ones_like")(x)


def diffrax(solver: Any) -> Scheme:
    """A solver such as diffrax.SlowRK(). It is handed the drift of its own calculus."""
    library = _library("diffrax")
    solver = solver() if isinstance(solver, type) else solver
    if not isinstance(solver, library.AbstractItoSolver | library.AbstractStratonovichSolver):
        raise InputError(
            f"solver={shown(solver)} must be an SDE solver of diffrax, such as diffrax.SlowRK()."
        )
    calculus = "ito" if isinstance(solver, library.AbstractItoSolver) else "stratonovich"
    name = f"diffrax {type(solver).__name__}"
    return _scheme(name, partial(_run_diffrax, solver), calculus)


def _run_diffrax(solver: Any, sde: SDE, x0: Array, t: Array, I: Any) -> Array:
    W, H = I[1], I[1, 0] / t[1] - I[1] / 2
    with _library("jax").enable_x64(True):
        return np.asarray(_jitted_diffrax()(solver, equation_of(sde).f, equation_of(sde).g, x0, t, W, H))


@cache
def _jitted_diffrax() -> Any:
    library, equinox, jax = map(_library, ("diffrax", "equinox", "jax"))

    class Given(library.AbstractBrownianPath):  # type: ignore[name-defined, misc]
        t: Any
        W: Any
        H: Any
        levy_area = library.SpaceTimeLevyArea
        t0 = property(lambda self: self.t[0])
        t1 = property(lambda self: self.t[-1])

        def evaluate(self, t0: Any, t1: Any = None, left: bool = True, use_levy: bool = False) -> Any:
            k = jax.numpy.rint(t0 / self.t[1]).astype(int)
            return library.SpaceTimeLevyArea(t1 - t0, self.W[k], self.H[k]) if use_levy else self.W[k]

    def functions(name: str) -> Any:
        return getattr(jax.scipy.special if name == "erf" else jax.numpy, name)

    def path(solver: Any, f: Expr, g: Expr, x0: Any, t: Any, W: Any, H: Any) -> Any:
        drift = library.ODETerm(lambda _, x, args: _evaluate(f, functions, x))
        noise = library.ControlTerm(lambda _, x, args: _evaluate(g, functions, x), Given(t, W, H))
        grid = {"saveat": library.SaveAt(t0=True, steps=True), "stepsize_controller": library.StepTo(t)}
        terms = library.MultiTerm(drift, noise)
        return library.diffeqsolve(
            terms, solver, t[0], t[-1], None, x0, max_steps=W.size, throw=False, **grid
        ).ys

    return equinox.filter_jit(equinox.filter_vmap(path, in_axes=(None, None, None, 0, None, 0, 0)))


def torchsde(method: str, calculus: str | None = None, **options: Any) -> Scheme:
    """A method of torchsde.sdeint, such as "srk". `calculus` matters for "milstein", which has both forms."""
    methods = _library("torchsde").settings.METHODS.all()
    if method not in methods:
        raise InputError(f"method={shown(method)} is not one of torchsde's: {', '.join(methods)}.")
    calculus = calculus or ("ito" if method in ("euler", "milstein", "srk") else "stratonovich")
    run = partial(_run_torchsde, method, calculus.lower().replace("ô", "o"), options)
    return _scheme(f"torchsde {method}", run, calculus)


def _run_torchsde(method: str, calculus: str, options: Any, sde: SDE, x0: Array, t: Array, I: Any) -> Array:
    library, torch = _library("torchsde"), _library("torch")
    W, U = (torch.tensor(I[word].T[..., None]) for word in ((1,), (1, 0)))

    class Given(library.BaseBrownian):  # type: ignore[name-defined, misc]
        dtype, device, shape, levy_area_approximation = W.dtype, W.device, W.shape[1:], "space-time"

        def __call__(self, ta: Any, tb: Any = None, return_U: bool = False, return_A: bool = False) -> Any:
            # torchsde adds up time in floats, so it may end with a sliver of a step. That gets no noise.
            k, whole = min(round(float(ta) / t[1]), len(W) - 1), float(tb - ta > t[1] / 2)
            return (W[k] * whole, U[k] * whole) if return_U else W[k] * whole

        def __repr__(self) -> str:
            return "litverify's noise"

    class Equation:
        noise_type, sde_type = "diagonal", calculus
        f, g = (
            staticmethod(lambda _, x, e=e: _evaluate(e, partial(getattr, torch), x))
            for e in (equation_of(sde).f, equation_of(sde).g)
        )

    with torch.no_grad():
        start, times = torch.tensor(x0[:, None]), torch.tensor(t)
        x = library.sdeint(Equation(), start, times, Given(), method, float(t[1]), options=options)
    return np.asarray(x[..., 0].T)


def sdeint(integrator: Any) -> Scheme:
    """A function of sdeint that takes `dW`, such as sdeint.itoSRI2, or its name. It runs one path at a time."""
    name = getattr(integrator, "__name__", integrator)
    known = ("itoEuler", "itoSRI2", "stratHeun", "stratSRS2", "stratKP2iS")
    if name not in known:
        raise InputError(f"integrator={shown(name)} must be one of sdeint's {', '.join(known)}.")
    run = partial(_run_sdeint, getattr(_library("sdeint"), name))
    calculus = "ito" if name.startswith("ito") else "stratonovich"
    return _scheme(f"sdeint {name}", run, calculus, ((1,),))


def _run_sdeint(integrator: Any, sde: SDE, x0: Array, t: Array, I: Any) -> Array:
    given = {"dW": I[1][..., None]}
    if integrator.__name__ == "itoSRI2":
        given["I"] = I[1, 1][..., None, None]
    elif integrator.__name__ in ("stratSRS2", "stratKP2iS"):
        given["J"] = I[1][..., None, None] ** 2 / 2
    f, g = (lambda x, _: equation_of(sde).f(x)), (lambda x, _: equation_of(sde).g(x)[:, None])
    paths = [
        integrator(f, g, x0[k : k + 1], t, **{key: v[k] for key, v in given.items()}) for k in range(x0.size)
    ]
    return np.array(paths)[..., 0]
