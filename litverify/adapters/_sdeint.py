"""sdeint's integrators, and functions that are called as they are."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array, positive, real, shown
from litverify._solver.methods.scheme import Scheme, check_calculus
from litverify.adapters._common import (
    check_options,
    doubles,
    each_noise,
    fields,
    library,
    whole_path_scheme,
    with_options,
)

_EXPLICIT = ("itoEuler", "itoSRI2", "stratHeun", "stratSRS2")
_NAMES = (*_EXPLICIT, "stratKP2iS")
_BLOCK = 32
"""The scalar paths that an explicit integrator takes at once. A root finder would couple them by its tolerance."""
_NOISE = ("dW", "I", "J", "Imethod", "Jmethod", "generator")
"""The arguments that give or draw the noise, which is the adapter's to give."""


def sdeint(integrator: Any, calculus: str | None = None, **options: Any) -> Scheme:
    """A function of sdeint that takes `dW`, such as sdeint.itoSRI2, or its name.

    Your own function(f, G, y0, tspan, dW=...) runs one path at a time, and gets `I` or `J` if it names them. It needs
    `calculus` unless its name starts with "ito" or "strat". The options are the function's keyword arguments; for
    stratKP2iS, the numbers `gam`, `al1`, `al2` and `rtol`. A path on which its root finder gives up is NaN.
    """
    module = library("sdeint")
    if isinstance(integrator, str) and integrator in _NAMES:
        integrator = getattr(module, integrator)
    arguments = _keywords(integrator)
    if "dW" not in arguments:
        raise InputError(
            f"integrator={shown(integrator)} must be one of sdeint's {', '.join(_NAMES)},"
            " or a function(f, G, y0, tspan, dW=...) like them."
        )
    function = getattr(integrator, "func", integrator)
    title = getattr(function, "__name__", type(function).__name__)
    of_sdeint = function is getattr(module, title, None)
    name = f"sdeint {title}" if of_sdeint else title

    named = "ito" if title.startswith("ito") else "stratonovich" if title.startswith("strat") else None
    calculus = named if calculus is None else check_calculus(calculus)
    if calculus is None:
        raise InputError(
            f"Pass calculus='ito' or 'stratonovich': the name {title} does not say which it is for."
        )
    if of_sdeint and calculus != named:
        raise InputError(f"{name} has no form for calculus={calculus!r}. Leave it out, or pass {named!r}.")

    check_options(name, options, [key for key in arguments if key not in _NOISE])
    name = with_options(name, options)
    if function is module.stratKP2iS:
        options = {
            key: positive(key, value) if key == "rtol" else real(key, value) for key, value in options.items()
        }
        integrator = partial(_nan_if_unsolved, integrator)
    takes: list[str] = [key for key in ("dW", "I", "J") if key in arguments]
    block = _BLOCK if of_sdeint and title in _EXPLICIT else 1
    run = partial(_run, partial(integrator, **options), takes, block)
    return whole_path_scheme(name, run, calculus, ((1,),))


def _keywords(integrator: Any) -> list[str]:
    """The names of its arguments after f, G, y0 and tspan."""
    try:
        parameters = list(inspect.signature(integrator).parameters.values())
    except (TypeError, ValueError):
        return []
    return [p.name for p in parameters[4:] if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]


def _nan_if_unsolved(
    integrator: Callable[..., Array], f: Any, G: Any, y0: Array, t: Array, **keywords: Any
) -> Array:
    try:
        sized = {key: np.full(y0.size, keywords[key]) for key in ("gam", "al1", "al2") if key in keywords}
        return integrator(f, G, y0, t, **keywords | sized)
    except RuntimeError:
        return np.full((t.size, y0.size), np.nan)


def _run(
    integrator: Callable[..., Array], takes: list[str], block: int, sde: Any, x0: Array, t: Array, I: Any
) -> Array:
    (f, g), h = fields(sde), t[1] - t[0]
    noise = {"dW": each_noise(I, m := g.shape[1])}
    if takes != ["dW"]:
        noise["I"] = doubles(I, m)
        noise["J"] = noise["I"] + h / 2 * np.eye(m)
    if x0.ndim > 1:
        return np.array(
            [integrator(f, g, x0[k], t, **{key: noise[key][k] for key in takes}) for k in range(len(x0))]
        )

    def system(paths: slice) -> Array:
        """Each scalar path is a component with a noise of its own. G is diagonal, so no mixed integral enters."""
        given = {key: noise[key][paths].reshape(-1, t.size - 1).T for key in takes}
        for key in given.keys() & {"I", "J"}:
            given[key] = given[key][..., None] * np.eye(x0[paths].size)
        x = integrator(
            lambda y, now: sde.f(y, t=now), lambda y, now: np.diag(sde.g(y, t=now)), x0[paths], t, **given
        )
        return np.asarray(x).T

    blocks = []
    for first in range(0, x0.size, block):
        x = system(slice(first, first + block))
        if len(x) > 1 and not np.isfinite(x).all():  # 0·inf has spread from one path to the others
            x = np.vstack([system(slice(k, k + 1)) for k in range(first, first + len(x))])
        blocks.append(x)
    return np.vstack(blocks)
