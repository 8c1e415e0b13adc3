"""A system as the inner code reads it, and the kinds of noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array, reals, shown
from litverify._expressions.field import Field
from litverify._expressions.graph import ZERO, Expr

MAX_STATES = 6
Kind = Literal["general", "commutative", "diagonal", "additive"]
NARROWER: dict[Kind, tuple[Kind, ...]] = {
    "general": ("commutative",),
    "commutative": ("diagonal", "additive"),
    "diagonal": (),
    "additive": (),
}
"""Each kind of noise, with the widest of its special cases."""


@dataclass(frozen=True, eq=False, repr=False)
class VectorEquation:
    """dX = f(X, t)dt + g(X, t)dB, with d states and m noises."""

    f: Field
    g: Field
    states: tuple[str, ...]
    name: str = ""
    written: Any = None
    """The arguments of its `System`, if it has one of its own."""
    span: tuple[float, float] = (0.0, 1.0)
    """The first and last time of a run."""
    speed: float = 1.0
    """Users' code sees it run this many times as fast, so that a step of fixed length stands for any other."""

    @classmethod
    def of(cls, f: list[Expr], g: Any, states: tuple[str, ...], name: str = "") -> "VectorEquation":
        """From the rows of g."""
        d = len(states)
        return cls(Field(f, (d,), d), Field([e for row in g for e in row], (d, len(g[0])), d), states, name)

    @property
    def d(self) -> int:
        return self.g.shape[0]

    @property
    def noises(self) -> int:
        return self.g.shape[1]

    @property
    def timed(self) -> bool:
        return self.f.timed or self.g.timed

    def over(self, t0: float, T: float) -> "VectorEquation":
        """For a run from t0 to T."""
        return _over(self, t0, T) if self.timed or t0 != self.span[0] else self

    def with_correction(self, sign: int) -> "VectorEquation":
        """With ½ Σ_j (∂g_j)·g_j added to f, as from Stratonovich's drift to Itô's, or taken from it."""
        return replace(self, f=_shifted(self.f, self.g, sign), written=None)

    @property
    def diagonal(self) -> bool:
        """Whether each state has a noise of its own, whose size depends on no other state."""
        places = [*np.argwhere(self.g.array != ZERO), *np.argwhere(self.g.derivative.array != ZERO)]
        return self.d == self.noises and all(np.ptp(place) == 0 for place in places)

    @cached_property
    def kind(self) -> Kind:
        """The narrowest that its noise is of. Whether it commutes is tried at scattered states and times."""
        slopes = self.g.derivative
        if not self.g.varies:
            return "additive"
        if self.diagonal:
            return "diagonal"
        rng = np.random.default_rng(0)
        x = rng.uniform(-1, 2, (512, self.d)) * 10.0 ** rng.integers(-2, 3, (512, 1))
        t = rng.uniform(*self.span, 512)
        with np.errstate(all="ignore"):
            parts = np.einsum("pai,pcja->pcija", self.g(x, t), slopes(x, t))
            terms, sizes = parts.sum(axis=-1), np.abs(parts).sum(axis=-1)
            apart = np.abs(terms - terms.swapaxes(2, 3)) > 1e-9 * (sizes + sizes.swapaxes(2, 3))
        return "general" if apart.any() else "commutative"

    def start(self, x0: Any) -> tuple[float, ...]:
        """x0, checked. By default a point at which few terms vanish by chance."""
        x = reals("x0", [0.4, 0.7, 0.3, 0.6, 0.5, 0.8][: self.d] if x0 is None else x0)
        if x.size != self.d or x.ndim > 1 or not np.isfinite(x).all():
            names = ", ".join(self.states)
            raise InputError(
                f"x0={shown(x0)} must have shape ({self.d},): a finite number for each of {names}."
            )
        start = tuple(x.ravel().tolist())
        for name, part in (("f", self.f), ("g", self.g)):
            if not np.isfinite(part(x.ravel(), self.span[0])).all():
                raise InputError(f"{name} has no finite value at x0={list(start)}, t={self.span[0]:g}.")
        return start

    def seen(self, name: str, derivative: int) -> Callable[[Array, Any], Array]:
        """f or g, or a derivative, at its `speed`: a function of x and t."""
        key = name, derivative
        if key not in self._seen:
            part = self.f if name == "f" else self.g
            self._seen[key] = _Seen(name, part, derivative, self.speed).value
        return self._seen[key]

    @cached_property
    def _seen(self) -> dict[tuple[str, int], Callable[[Array, Any], Array]]:
        return {}

    @property
    def text(self) -> tuple[Any, Any]:
        """f and g, as nested lists of text."""
        if self.written and self.written.calculus == "ito":
            return self.written.f, self.written.g
        return [e.text(self.states) for e in self.f.entries], [
            [e.text(self.states) for e in row] for row in self.g.array
        ]

    def __repr__(self) -> str:
        return str(self)

    def __str__(self) -> str:
        """The system in one sentence."""
        f, g = (str(part).replace("'", "") for part in self.text)
        sentence = f"f = {f} and g = {g} in ({', '.join(self.states)}), with {self.kind} noise"
        params = self.written.params.items() if self.written else ()
        return ", ".join([sentence, *(f"{name} = {shown(value)}" for name, value in params)])


class _Seen:
    """A coefficient as users' code calls it. Whatever does not change from call to call is found once."""

    def __init__(self, name: str, coefficient: Field, derivative: int, speed: float) -> None:
        self._name = name
        self._coefficient = coefficient
        self._derivative = derivative
        self._speed = speed
        self._factor = speed if name == "f" else math.sqrt(speed)
        self._state_shape = (coefficient.d,)

    @cached_property
    def _part(self) -> Field:
        part = self._coefficient
        for _ in range(self._derivative):
            part = part.derivative
        return part

    def value(self, x: Array, t: Any) -> Array:
        part = self._part
        if t is None and self._coefficient.timed:
            raise InputError(f"The system depends on time, so give that too, as in {self._name}(x, t=0.5).")
        time = t * self._speed if part.timed else 0.0
        if x.shape == self._state_shape and type(time) is float:
            values = np.array(part.at(*x.tolist(), time))
            if len(part.shape) > 1:
                values = values.reshape(part.shape)
        elif x.shape[-1:] == self._state_shape:
            values = part(x, time)
        else:
            raise InputError(
                f"x has shape {x.shape}; it must be (paths, {part.d}), or ({part.d},) for one state."
            )
        return values if self._speed == 1 else values * self._factor


@lru_cache(maxsize=32)
def _over(equation: VectorEquation, t0: float, T: float) -> VectorEquation:
    return replace(equation, span=(t0, T))


@lru_cache(maxsize=32)
def _shifted(f: Field, g: Field, sign: int) -> Field:
    rows = zip(f.entries, g.derivative.array, strict=True)
    return Field([e + sign * sum((slopes * g.array.T).flat, ZERO) / 2 for e, slopes in rows], f.shape, f.d)
