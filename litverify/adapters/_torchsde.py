"""torchsde's methods, through `torchsde.sdeint` on fixed steps, with the paths as its batch."""

from functools import cache, partial
from typing import Any

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array, shown
from litverify._solver.methods.scheme import Scheme, check_calculus
from litverify._systems.system import any_equation
from litverify._systems.vector import VectorEquation
from litverify.adapters._common import (
    PART_OF_A_STEP,
    check_options,
    doubles,
    each_noise,
    evaluate,
    fields,
    library,
    whole_path_scheme,
    with_options,
)

_CALCULI = {
    "euler": ("ito",),
    "milstein": ("ito", "stratonovich"),
    "srk": ("ito",),
    "euler_heun": ("stratonovich",),
    "heun": ("stratonovich",),
    "log_ode": ("stratonovich",),
    "midpoint": ("stratonovich",),
    "reversible_heun": ("stratonovich",),
}
"""The forms of each method, the default first. adjoint_reversible_heun only runs backwards, so it is left out."""
_DRIFT = 1e-3
"""How far from the grid, in steps, torchsde's times may lie: it adds them up in floats."""


def torchsde(method: str, calculus: str | None = None, **options: Any) -> Scheme:
    """A method of torchsde.sdeint, such as "srk". `calculus` matters for "milstein", which has both forms.

    The options are `grad_free`, for "milstein", and `noise_type`: "diagonal", "scalar", "general" or "additive", for
    which torchsde has separate code. By default it is the narrowest that fits a system, or else "diagonal".
    """
    library("torchsde")
    if not isinstance(method, str) or method not in _CALCULI:
        raise InputError(f"method={shown(method)} is not one of torchsde's: {', '.join(_CALCULI)}.")
    name, forms = f"torchsde {method}", _CALCULI[method]
    calculus = forms[0] if calculus is None else check_calculus(calculus)
    if calculus not in forms:
        raise InputError(f"{name} has no form for calculus={calculus!r}. Leave it out, or pass {forms[0]!r}.")
    if options.pop("adaptive", False):
        raise InputError(f"With adaptive=True, {name} {PART_OF_A_STEP}. Leave it out to take fixed steps.")
    check_options(name, options, ("noise_type", "grad_free") if method == "milstein" else ("noise_type",))
    if options.get("grad_free", False) not in (True, False):
        raise InputError(f"grad_free={shown(options['grad_free'])} must be True or False.")
    name = with_options(name if calculus == forms[0] else f"{name}, Stratonovich", options)

    noise_type, noise_types = options.pop("noise_type", None), ["diagonal", "scalar", "additive"]
    if method not in ("milstein", "srk"):
        noise_types.append("general")
    if noise_type not in (None, *noise_types):
        raise InputError(
            f"noise_type={shown(noise_type)} is not one that torchsde {method} takes: {', '.join(noise_types)}."
        )
    run = partial(_run, method, calculus, noise_type, options)
    return whole_path_scheme(name, run, calculus, ((1,), (1, 0)))


def _noise_type(method: str, chosen: str | None, sde: Any) -> str:
    equation, g = any_equation(sde), fields(sde)[1]
    if isinstance(equation, VectorEquation):
        fitting = {"additive": not g.varies, "diagonal": equation.diagonal, "scalar": g.shape[1] == 1}
    else:
        fitting = {"diagonal": True, "additive": not g.varies, "scalar": True}
    fits = [
        name for name, holds in (fitting | {"general": method not in ("milstein", "srk")}).items() if holds
    ]
    if not fits:
        raise InputError(
            f"torchsde {method} takes diagonal, additive or scalar noise, not g = {equation.text[1]}. "
            "Give it such a system, or noise='diagonal'."
        )
    if chosen not in (None, *fits):
        needs = "needs a constant g, not" if chosen == "additive" else "does not fit"
        raise InputError(f"torchsde's noise_type={chosen!r} {needs} g = {equation.text[1]}. Use {fits[0]!r}.")
    return chosen or fits[0]


def _run(
    method: str,
    calculus: str,
    chosen: str | None,
    options: dict[str, Any],
    sde: Any,
    x0: Array,
    t: Array,
    I: Any,
) -> Array:
    torch, (f, g), noise = library("torch"), fields(sde), _noise_type(method, chosen, sde)

    class Equation:
        noise_type, sde_type = noise, calculus

        def f(self, now: Any, x: Any) -> Any:
            return evaluate(f, partial(getattr, torch), x, now)

        def g(self, now: Any, x: Any) -> Any:
            matrix = evaluate(g, partial(getattr, torch), x, now)
            return matrix.diagonal(0, -2, -1) if noise == "diagonal" else matrix

    with torch.no_grad():
        start, h = torch.tensor(x0.reshape(len(x0), -1)), float(t[1] - t[0])
        given = _brownian(float(t[0]), h, I, g.shape[1])
        x = library("torchsde").sdeint(Equation(), start, torch.tensor(t), given, method, h, options=options)
    return np.asarray(x).swapaxes(0, 1).reshape(len(x0), t.size, *x0.shape[1:])


def _brownian(t0: float, h: float, I: Any, m: int) -> Any:
    """Steps of length h as a Brownian motion of torchsde. Its U_j is I_(j,0), and its A_ij is (I_(i,j) − I_(j,i))/2."""
    torch, base = library("torch"), library("torchsde").BaseBrownian

    def by_step(values: Array) -> Any:
        """With a last step of no length, for when its times fall just short of the end."""
        return torch.tensor(np.concatenate([values, 0 * values[:, :1]], axis=1).swapaxes(0, 1))

    @cache
    def areas() -> Any:
        return by_step(((both := doubles(I, m)) - both.swapaxes(2, 3)) / 2)

    W, U = by_step(each_noise(I, m)), by_step(each_noise(I, m, 0))

    class Given(base):  # type: ignore[valid-type, misc]
        dtype, device, shape = W.dtype, W.device, W.shape[1:]
        levy_area_approximation = "foster"  # which promises both U and A

        def __call__(self, ta: Any, tb: Any = None, return_U: bool = False, return_A: bool = False) -> Any:
            start, end = (float(ta) - t0) / h, (float(tb) - t0) / h
            k = round(start)
            if max(abs(start - k), abs(end - min(k + 1, len(W) - 1))) >= _DRIFT or not 0 <= k < len(W):
                raise InputError(
                    f"torchsde {PART_OF_A_STEP}: from {float(ta):g} to {float(tb):g}, with dt={h:g}."
                )
            parts = [W[k], *([U[k]] if return_U else []), *([areas()[k]] if return_A else [])]
            return tuple(parts) if parts[1:] else parts[0]

        def __repr__(self) -> str:
            return "litverify's noise"

    return Given()
