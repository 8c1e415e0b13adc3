"""torchsde's methods, through `torchsde.sdeint` on fixed steps, with the paths as its batch."""

from functools import partial
from typing import Any

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array, shown
from litverify._equation.sde import SDE, equation_of
from litverify._schemes.scheme import Scheme, check_calculus
from litverify.adapters._common import (
    PART_OF_A_STEP,
    check_options,
    evaluate,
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

    The options are `grad_free`, for "milstein", and `noise_type`: "diagonal" (the default), "scalar", "general" or
    "additive". They describe the same scalar equation, but torchsde has separate code for each.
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

    noise_type, noise_types = options.pop("noise_type", "diagonal"), ["diagonal", "scalar", "additive"]
    if method not in ("milstein", "srk"):
        noise_types.append("general")
    if noise_type not in noise_types:
        raise InputError(
            f"noise_type={shown(noise_type)} is not one that torchsde {method} takes: {', '.join(noise_types)}."
        )
    run = partial(_run, method, calculus, noise_type, options)
    return whole_path_scheme(name, run, calculus, ((1,), (1, 0)))


def _run(
    method: str, calculus: str, noise: str, options: dict[str, Any], sde: SDE, x0: Array, t: Array, I: Any
) -> Array:
    torch, equation = library("torch"), equation_of(sde)
    if noise == "additive" and equation.g.varies:
        raise InputError(f"torchsde's noise_type='additive' needs a constant g, not g = {equation.text[1]}.")

    class Equation:
        noise_type, sde_type = noise, calculus

        def f(self, _: Any, x: Any) -> Any:
            return evaluate(equation.f, partial(getattr, torch), x)

        def g(self, _: Any, x: Any) -> Any:
            g = evaluate(equation.g, partial(getattr, torch), x)
            return g if noise == "diagonal" else g[..., None]

    with torch.no_grad():
        start, times, h = torch.tensor(x0[:, None]), torch.tensor(t), float(t[1])
        x = library("torchsde").sdeint(Equation(), start, times, _brownian(h, I), method, h, options=options)
    return np.asarray(x[..., 0].T)


def _brownian(h: float, I: Any) -> Any:
    """Steps of length h as a Brownian motion of torchsde. Its U is I_(1,0); the Lévy area A of one noise is 0."""
    torch, base = library("torch"), library("torchsde").BaseBrownian
    W, U = (torch.tensor(I[word].T[..., None]) for word in ((1,), (1, 0)))
    zero = torch.zeros_like(W[0])

    class Given(base):  # type: ignore[valid-type, misc]
        dtype, device, shape = W.dtype, W.device, W.shape[1:]
        levy_area_approximation = "foster"  # which promises both U and A

        def __call__(self, ta: Any, tb: Any = None, return_U: bool = False, return_A: bool = False) -> Any:
            start, end = float(ta) / h, float(tb) / h
            k = round(start)
            if max(abs(start - k), abs(end - k - 1)) < _DRIFT:
                increment, area = W[k], U[k]
            elif max(abs(start - len(W)), abs(end - len(W))) < _DRIFT:  # its times fell just short of the end
                increment, area = zero, zero
            else:
                raise InputError(
                    f"torchsde {PART_OF_A_STEP}: from {float(ta):g} to {float(tb):g}, with dt={h:g}."
                )
            if return_A:
                return (increment, area, zero[..., None]) if return_U else (increment, zero[..., None])
            return (increment, area) if return_U else increment

        def __repr__(self) -> str:
            return "litverify's noise"

    return Given()
