"""One Itô–Taylor step in x, for many paths at once: of order 2 for a scalar equation, and 1.5 for a system."""

from collections.abc import Callable
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from litverify._base.inputs import Array
from litverify._expressions.field import Field
from litverify._expressions.graph import Expr
from litverify._oracles import ito_taylor
from litverify._solver.core.multi_indices import Word, hierarchy
from litverify._systems.system import AnyEquation
from litverify._systems.vector import VectorEquation

Integral = Callable[[Word], Array]


def taylor_step(equation: AnyEquation, x: Array, t: Any, I: Integral) -> Array:
    """x is shaped (paths,) or (paths, d), and each integral (paths,)."""
    if isinstance(equation, VectorEquation):
        return _vector_step(equation, np.ascontiguousarray(x.T), t, I).T
    words = hierarchy(2)[1:]
    if equation.timed:
        terms = {word: _coefficient(equation.f, equation.g, word)(x, t) for word in words}
    else:
        f, g = ([part(x, n) for n in range(4)] for part in (equation.sde.f, equation.sde.g))
        terms = ito_taylor.coefficients(f, g, words)
    return sum((terms[word] * I(word) for word in words), x)


@lru_cache(maxsize=256)
def _coefficient(f: Expr, g: Expr, word: Word) -> Expr:
    if len(word) == 1:
        return g if word[0] else f
    inner = _coefficient(f, g, word[1:])
    if word[0]:
        return g * inner.derivative
    return inner.rate + f * inner.derivative + g * g * inner.derivative.derivative / 2


def _vector_step(equation: VectorEquation, x: Array, t: Any, I: Integral) -> Array:
    """Paths lie along the last axis, p. States are a, b and c; noises are i, j and k.

    Time is column 0 of V = [f, g], so each term is a derivative of V, times a direction that holds the integrals.
    """
    noises, m = range(1, equation.noises + 1), equation.noises
    d, rows = len(x), _derivatives(equation.f, equation.g).by_rows(x, t)
    V, dV, d2V = rows[:, :, 0], rows[:, :, 1 : d + 1], rows[:, :, d + 1 :]
    g, double = V[:, 1:], np.array([[I((i, j)) for j in range(m + 1)] for i in range(m + 1)])
    triple = np.array([I(word) for word in product(noises, repeat=3)]).reshape(m, m, m, -1)
    inner = np.einsum("bip,ijkp->bjkp", g, triple)
    first = np.einsum("aip,ikp->akp", V, double)
    first[:, 1:] += np.einsum("ajbp,bjkp->akp", dV[:, 1:], inner)
    second = np.einsum("ajp,bjp->abp", g, g)[:, :, None] * (double[0] / 2)
    second[:, :, 1:] += np.einsum("ajp,bjkp->abkp", g, inner)
    new = x + np.einsum("ckp,kp->cp", V, [I((k,)) for k in range(m + 1)])
    new += np.einsum("ckap,akp->cp", dV, first) + np.einsum(
        "ckap,akp->cp", d2V, second.reshape(d * d, m + 1, -1)
    )
    if equation.timed:
        new += equation.f.rate.by_rows(x, t) * double[0, 0]
        new += np.einsum("ckp,kp->cp", equation.g.rate.by_rows(x, t), double[0, 1:])
    return np.asarray(new)


@lru_cache(maxsize=16)
def _derivatives(f: Field, g: Field) -> Field:
    """Each entry of V, then its first and second derivatives along a last axis. They share their parts."""
    V = Field(np.column_stack([f.array, g.array]).ravel().tolist(), (f.d, g.shape[1] + 1), f.d)
    parts = np.dstack(
        [part.array.reshape(*V.shape, -1) for part in (V, V.derivative, V.derivative.derivative)]
    )
    return Field(parts.ravel().tolist(), parts.shape, f.d)
