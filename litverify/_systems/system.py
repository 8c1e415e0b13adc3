"""`System`: an equation with several states and noises, on which other people's schemes are judged."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from litverify._base.errors import InputError, LimitError
from litverify._base.inputs import Array, reals, shown, whole
from litverify._expressions.convert import to_entries, to_expr
from litverify._expressions.field import Field
from litverify._expressions.graph import Expr
from litverify._expressions.names import Scope, canonical
from litverify._solver.core.multi_indices import MAX_NOISES
from litverify._solver.equation.definition import Definition, warn_of_slips
from litverify._solver.equation.equation import Equation
from litverify._solver.equation.reading import named_values, read_calculus, read_params, read_state
from litverify._solver.equation.sde import equation_of, face
from litverify._systems.vector import MAX_STATES, Kind, VectorEquation

AnyEquation = Equation | VectorEquation
_MAX_DERIVATIVE = 3


class System:
    """The Itô equation dX = f(X, t)dt + g(X, t)dB, with up to 6 states and 4 noises.

    f has an entry for each state, and g a row for each state with an entry for each noise. An entry is written as for
    an `SDE`. f and g may also be SymPy matrices, or Python functions of the vector x and of t. `state` names the
    states: x1, x2 and so on, unless it is given. With calculus="stratonovich", `f` is still the Itô drift.

    It is for `verify`, `verify_solver` and `convergence`. The solver takes scalar equations alone.
    """

    _now: float | None = None

    def __init__(
        self,
        f: Any,
        g: Any,
        params: Mapping[Any, Any] | None = None,
        name: str | None = None,
        *,
        state: Sequence[str] | None = None,
        calculus: str = "ito",
    ) -> None:
        given = Definition(f, g, None, {} if params is None else params, None, state, calculus)
        self._equation, scope = read_system(given, name)
        warn_of_slips(None, scope)

    @property
    def name(self) -> str:
        return self._equation.name

    @property
    def state(self) -> tuple[str, ...]:
        """The names of the states."""
        return self._equation.states

    @property
    def d(self) -> int:
        """The number of states."""
        return self._equation.d

    @property
    def m(self) -> int:
        """The number of noises."""
        return self._equation.noises

    @property
    def noise(self) -> Kind:
        """The narrowest kind that fits: "additive", "diagonal", "commutative" or "general"."""
        return self._equation.kind

    def f(self, x: ArrayLike, derivative: int = 0, *, t: ArrayLike | None = None) -> Array:
        """The Itô drift, shaped (paths, d) as x is. Each derivative adds a last axis of length d."""
        return self._value("f", x, derivative, t)

    def g(self, x: ArrayLike, derivative: int = 0, *, t: ArrayLike | None = None) -> Array:
        """The noise coefficient, shaped (paths, d, m). Each derivative adds a last axis of length d."""
        return self._value("g", x, derivative, t)

    def _value(self, name: str, x: ArrayLike, derivative: int, t: ArrayLike | None) -> Array:
        if type(derivative) is not int or not 0 <= derivative <= _MAX_DERIVATIVE:
            derivative = whole("derivative", derivative, 0, _MAX_DERIVATIVE)
        time = self._now if t is None else float(t) if isinstance(t, int | float) else reals("t", t)
        return self._equation.seen(name, derivative)(reals("x", x), time)

    def __repr__(self) -> str:
        given = self._equation.written
        f, g = (given.f, given.g) if given else self._equation.text
        more = f", params={given.params}" if given and given.params else ""
        more += f", calculus={given.calculus!r}" if given and given.calculus != "ito" else ""
        return f"System({f}, {g}, state={list(self.state)}{more})"


def read_system(given: Definition, name: Any) -> tuple[VectorEquation, Scope]:
    """The system and its names."""
    if not isinstance(name, str | None):
        raise InputError(f"name={shown(name)} must be text.")
    states, params = _read_states(given.state, given.f), named_values(given.params)
    scope, calculus, d = read_params(params, states), read_calculus(given.calculus), len(states)
    f, g = to_entries("f", given.f, scope), to_entries("g", given.g, scope)
    if f.shape not in ((d,), (d, 1)):
        raise InputError(
            f"f has shape {f.shape}; it must be ({d},), a list with an entry for each of {states}."
        )
    if g.ndim != 2 or len(g) != d or not g.size:
        ragged = g.ndim == 1 and any(isinstance(row, list | tuple) for row in g)
        raise InputError(
            f"g has {'rows of unequal length' if ragged else f'shape {g.shape}'}; it must be ({d}, m): a row for each "
            "state, with an entry for each of m noises. Write diagonal noise with its zeros."
        )
    if g.shape[1] > MAX_NOISES:
        raise LimitError(f"g has {g.shape[1]} noises, above the limit of {MAX_NOISES}.")
    (drift, f), (noise, g) = _read("f", f.ravel(), scope), _read("g", g, scope)
    equation = VectorEquation.of(drift, noise, tuple(states), name or f"The system in ({', '.join(states)})")
    equation = equation if calculus == "ito" else equation.with_correction(1)
    return replace(equation, written=Definition(f, g, None, params, None, states, calculus)), scope


def _read_states(state: Any, f: Any) -> list[str]:
    if state is None:
        if not hasattr(f, "__len__") or isinstance(f, str):
            raise InputError(
                f"f={shown(f)} must be a list with an entry for each state, or else give state=[...]."
            )
        state = [f"x{k + 1}" for k in range(len(f))]
    words = state.replace(",", " ").split() if isinstance(state, str) else state
    if not isinstance(words, list | tuple) or not words:
        raise InputError(f"state={shown(state)} must list the states' names, such as ['x', 'y'].")
    states = [read_state(str(word) if hasattr(word, "is_Symbol") else word) for word in words]
    if len(set(map(canonical, states))) < len(states):
        raise InputError(f"state={shown(state)} names a state twice.")
    if len(states) > MAX_STATES:
        raise LimitError(f"There are {len(states)} states, above the limit of {MAX_STATES}.")
    return states


def _read(name: str, entries: Any, scope: Scope) -> tuple[Any, Any]:
    """The expressions and their text, as nested lists."""
    exprs, texts = np.empty_like(entries), np.empty_like(entries)
    for place, entry in np.ndenumerate(entries):
        expr: Expr = to_expr(name + "".join(f"[{k}]" for k in place), entry, scope)
        exprs[place], texts[place] = expr, entry if isinstance(entry, str) else expr.text(scope.states)
    return exprs.tolist(), texts.tolist()


def state_names(equation: AnyEquation) -> tuple[str, ...]:
    return equation.states if isinstance(equation, VectorEquation) else (equation.sde.state,)


def fields_of(equation: AnyEquation) -> tuple[Field, Field]:
    """f and g, shaped (d,) and (d, m). A scalar equation is a system of one."""
    if isinstance(equation, VectorEquation):
        return equation.f, equation.g
    return _scalar_fields(equation.f, equation.g)


@lru_cache(maxsize=32)
def _scalar_fields(f: Expr, g: Expr) -> tuple[Field, Field]:
    return Field([f], (1,), 1), Field([g], (1, 1), 1)


def any_equation(sde: Any) -> AnyEquation:
    """What the inner code reads of an `SDE` or a `System`."""
    return sde._equation if isinstance(sde, System) else equation_of(sde)  # noqa: SLF001


@face.register
def _system_face(equation: VectorEquation, calculus: str = "ito") -> System:
    system = System.__new__(System)
    system._equation = equation if calculus == "ito" else equation.with_correction(-1)  # noqa: SLF001
    return system
