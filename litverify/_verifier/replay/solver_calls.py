"""Calls to a solver as its author wrote it: its parameters filled by name, and every generator seeded."""

import inspect
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array, nearest, shown
from litverify._solver.equation.sde import face
from litverify._systems.system import AnyEquation, any_equation
from litverify._systems.vector import VectorEquation
from litverify._verifier.convergence.times import in_ticks, tick_at
from litverify._verifier.replay.clock import Watch, with_times
from litverify._verifier.replay.coefficients import _array, _coefficient, _field
from litverify._verifier.replay.generators import Globals, same
from litverify._verifier.terms.points import State

_FUNCTIONS = ("f", "g", "df", "dg", "d2f", "d2g")
NAMES = (*_FUNCTIONS, "sde", "x0", "t", "t0", "T", "t_span", "dt", "steps", "paths", "seed", "rng", "dW")
_EVERY_STATE = "the start, and the state after each step"
_CALLS = 4200
"""A solver of one path gets no more that it can be spared. The domain's search then leaves the total under 5,000."""


def increments(seed: int, count: int, *shape: int) -> Array:
    """The normals behind the dW that goes with a seed. They are not those of its `rng`."""
    return np.random.default_rng([seed, 1]).standard_normal((count, *shape))


def seeds_of(seed: int, count: int) -> list[int]:
    """One for each path of a solver that takes one at a time. The first is `seed`, and all suit any generator."""
    return [(seed + k * 0x4F1BBCDD) % 2**31 for k in range(count)]


def _shifted(handed: dict[str, Any], origin: float, start: float) -> dict[str, Any]:
    """The functions and the sde for a solver whose clock shows `origin` when the equation's shows `start`."""

    def time(t: Any) -> Any:
        return None if t is None else start + (_array(t) - origin)

    def shift(function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda x, t=None: function(x, time(t))

    functions = {name: shift(handed[name]) for name in _FUNCTIONS}
    return functions | {"sde": with_times(handed["sde"], lambda _, t: time(t))}


class Solver:
    """The function, and what its signature and a first call show. Its runs start at `t0`."""

    def __init__(self, function: Any, calculus: str, t0: float = 0.0) -> None:
        if not callable(function):
            raise InputError(f"solver={shown(function)} must be a function, such as run(f, g, x0, T, steps).")
        self.function, self.calculus = function, calculus
        self.name = str(getattr(getattr(function, "func", function), "__name__", type(function).__name__))
        self.names, self._by_place = self._parameters()
        self.batched = "paths" in self.names
        self.general = "g" in self.names or "sde" in self.names
        """Whether it can be handed another equation."""
        self.t0 = t0
        names = set(self.names)
        self.takes_start = bool(names & {"t0", "t_span"}) or ("t" in names and "T" not in names)
        """If not, its clock starts at 0, and f and g are shifted to suit. With t, it may read T as a length."""
        self._watch: Watch | None = None
        self.turn: Array | None = None
        """If it has the noise g·turn·dW, its dW is turned back."""
        self.batch = 0
        """The most paths in a call, if the caller chose them."""
        self.spares = 0
        """1 if it returns no value at T, and so is asked for a step more."""
        self._calls = 0
        self._globals = Globals()
        self._rng: np.random.Generator | None = None
        self._equations: dict[AnyEquation, dict[str, Any]] = {}
        self._fewest, self._part, self._tried = 1, -1, False
        self._axes: list[int] = []
        """Where the paths, times and states lie in what it returns."""

    def _parameters(self) -> tuple[list[str], list[str]]:
        try:
            parameters = inspect.signature(self.function).parameters.values()
        except ValueError:
            raise InputError(f"{self.name} has no signature. Call it from a function of your own.") from None
        bound = self.function.keywords if isinstance(self.function, partial) else {}
        named = [
            p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD) and p.name not in bound
        ]
        wrap = f"Call it from a function such as run(f, g, x0, T, steps), whose names are among {', '.join(NAMES)}."
        for p in named:
            if p.name not in NAMES and p.default is p.empty:
                hint = " For a step function, use verify." if p.name in ("x", "I") else nearest(p.name, NAMES)
                raise InputError(
                    f"{self.name} has the parameter {p.name!r}, which cannot be filled. {wrap}{hint}"
                )
        names = [p.name for p in named if p.name in NAMES]
        grid = sum(bool(ways & {*names}) for ways in ({"T", "t_span"}, {"dt"}, {"steps", "dW"}))
        if "x0" not in names or not ("t" in names or grid >= 2):
            raise InputError(
                f"{self.name} must take x0, and either t or two of T, dt and steps; t_span may stand for T. {wrap}"
            )
        return names, [p.name for p in named if p.kind is p.POSITIONAL_ONLY and p.name in NAMES]

    def keep_to(self, paths: int | None) -> None:
        """Ask for no more paths than this in a call. Antithetic code needs an even number."""
        self.batch = max(paths - paths % 2, 2) if paths and self.batched else 0

    def affords(self, calls: float) -> bool:
        return self.batched or self._calls + calls <= _CALLS

    @contextmanager
    def in_use(self, equation: AnyEquation, x0: State, h: float) -> Iterator[None]:
        """Make a first call, and at the end put back the global generators' states."""
        self.rehearse(equation, x0, h)  # it may import a library
        with self._globals.kept(), np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            self._globals.find(lambda: self(equation, x0, h, 8, 1, 2))
            try:
                self(equation, x0, h, 1, 1, 2)
            except (IndexError, ValueError):  # a multistep solver may be written for several steps
                self._fewest = 4
            self._tried = True
            yield

    def rehearse(self, equation: AnyEquation, x0: State, h: float) -> Array:
        """A short run that leaves the global generators alone. No two of its sizes are the same."""
        with self._globals.kept(), np.errstate(all="ignore"):
            return self(equation, x0, h, 8, 1, 12 if self.batched else 2)

    def seeds_numba(self) -> bool:
        """Seed Numba's own generators from now on. False if it cannot be using them."""
        return self._globals.add_numba()

    def ignores_seed(self, equation: AnyEquation, x0: State, h: float) -> bool:
        """Whether it takes a `seed` which, without the global generators' own, does not repeat a run."""
        if "seed" not in self.names:
            return False
        runs = []
        for other in (2, 3):
            with self._globals.seeded_once(other):
                runs.append(self(equation, x0, h, 8, 1, 1))
        return not np.array_equal(runs[0], runs[1], equal_nan=True)

    def draws_change(self, equation: AnyEquation, x0: State, h: float) -> bool:
        """Whether it leaves its generators elsewhere on shorter steps. It may then draw without end on tiny ones."""
        states = []
        for length in (h, h / 64):
            self(equation, x0, length, 8, 1, 1)
            states.append((self._rng and self._rng.random(), self._globals.states()))
        return not same(*states)

    def __call__(
        self,
        equation: AnyEquation,
        x0: State,
        h: float,
        steps: int,
        seed: int,
        count: int,
        dW: Array | None = None,
        t0: float | None = None,
    ) -> Array:
        """`count` paths, shaped (count, steps + 1) or (…, d). Their dW, if it takes one, follows from the seed."""
        t0 = self.t0 if t0 is None else t0
        if self.takes_start:
            h = in_ticks(h, tick_at(self.t0))
        n = max(steps, self._fewest)
        size = min(count + count % 2, self.batch or count + 1) if self.batched else 1
        calls = -(-count // size)
        if "dW" in self.names:
            noises = [equation.noises] if np.ndim(x0) else []
            dW = increments(seed, count, steps, *noises) * math.sqrt(h) if dW is None else dW
            dW = dW.take(range(n), 1, mode="wrap").take(range(calls * size), 0, mode="wrap")
            if self.turn is not None:
                dW = dW @ self.turn if noises else dW * self.turn.item()
        known = self._handed(equation, t0) | {"paths": size}
        found = []
        for k, own in enumerate(seeds_of(seed, calls)):
            if dW is not None:
                known["dW"] = dW[k * size : (k + 1) * size] if self.batched else dW[k]
            found.append(self._paths(known, x0, self._origin(t0), h, n, own))
        return np.concatenate(found)[:count, : steps + 1]

    def _paths(
        self, known: dict[str, Any], x0: State, first: float, h: float, steps: int, seed: int
    ) -> Array:
        """Those of one call."""
        asked = steps + self.spares
        # Code that rounds T/dt down must not lose a step to that.
        last = first + asked * h * (1 + 1e-15 * self.spares * ("dt" in self.names))
        last = first + steps * h if self.spares and "dt" not in self.names else last
        t = first + h * np.arange(steps + 1, dtype=np.float64)
        grid = {"t0": first, "T": last, "t_span": (first, last), "dt": h, "steps": asked, "t": t.copy()}
        self._rng = np.random.default_rng(seed) if "rng" in self.names else None
        known = known | grid | {"x0": np.array(x0) if np.ndim(x0) else x0, "rng": self._rng, "seed": seed}
        self._globals.seed(seed)
        self._calls += 1
        shape: tuple[Any, ...] = (known["paths"], steps + 1, *np.shape(x0))
        x = self._call({name: known[name] for name in self.names}, t, x0)
        if x is not None and not (self._axes or self.spares) and self._is_short(x, shape, x0):
            self.spares = 1
            return self._paths(known, x0, first, h, steps, seed)
        return np.full(shape, math.nan) if x is None else self._arranged(x, shape)

    def _is_short(self, x: Array, shape: tuple[int, ...], x0: State) -> bool:
        """Whether it counts its values, the start included, where steps are meant."""
        counts = not {"t", "dW"} & set(self.names) and x.size * shape[1] == math.prod(shape) * (shape[1] - 1)
        return counts and bool(np.isclose(x.flat[0], np.ravel(x0)[0]))

    def _origin(self, t0: float) -> float:
        """What its own clock shows at t0."""
        return t0 if self.takes_start else 0.0

    def _handed(self, equation: AnyEquation, t0: float) -> dict[str, Any]:
        """The functions and the sde, on its own clock, for a run from t0."""
        handed = self._functions(equation)
        # A system multiplies the times that it is handed by its speed.
        start = t0 / equation.speed if isinstance(equation, VectorEquation) else t0
        if equation.timed and start != self._origin(t0):
            handed = _shifted(handed, self._origin(t0), start)
        if self._watch is None:
            return handed
        watched = {name: self._watch.function(name, handed[name]) for name in _FUNCTIONS}
        return watched | {"sde": self._watch.sde(handed["sde"])}

    def _functions(self, equation: AnyEquation) -> dict[str, Any]:
        if equation not in self._equations:
            sde = face(equation, self.calculus)
            if isinstance(own := any_equation(sde), VectorEquation):
                functions = [_field(own, name, derivative) for derivative in range(3) for name in "fg"]
            else:
                f, g = own.f, own.g
                parts = f, g, f.derivative, g.derivative, f.derivative.derivative, g.derivative.derivative
                functions = list(map(_coefficient, parts))
            self._equations[equation] = {"sde": sde, **dict(zip(_FUNCTIONS, functions, strict=True))}
        return self._equations[equation]

    def time_slip(self, equation: AnyEquation, x0: State, h: float) -> str:
        """What a `Watch` sees."""
        watch = self._watch = Watch()
        origin = self._origin(self.t0)
        slip = watch.slip(lambda h, steps: self(equation, x0, h, steps, 1, 1), equation, h, origin)
        self._watch = None
        return slip

    def check_start(self, equation: AnyEquation, x0: State, h: float) -> None:
        """Refuse a solver that can be neither told t0 nor handed a shifted f and g, as it has formulas of its own."""
        if self.takes_start or not (self.t0 and equation.timed):
            return
        watch = self._watch = Watch()
        try:
            if {"f", "g", "sde"} & set(self.names):
                self.rehearse(equation, x0, h)
        finally:
            self._watch = None
        for name, part in (("f", equation.f), ("g", equation.g)):
            if part.timed and not watch.saw(name):
                raise InputError(
                    f"{self.name} cannot start at t0={self.t0:.15g}: it takes no start time, and {name} depends on "
                    f"time but is not called as {name}(x, t). Let it take t0 or t_span, or call the f and g that it "
                    "is handed."
                )

    def _call(self, given: dict[str, Any], t: Array, x0: State) -> Array | None:
        """What it returns for x. None if its arithmetic overflows."""
        try:
            if self._by_place:
                named = {name: value for name, value in given.items() if name not in self._by_place}
                result = self.function(*(given[name] for name in self._by_place), **named)
            else:
                result = self.function(**given)
            result = list(result) if inspect.isgenerator(result) else result
        except (ArithmeticError, ValueError) as error:
            # Plain Python raises where NumPy gives inf or NaN.
            if self._tried and (isinstance(error, ArithmeticError) or "math domain" in str(error)):
                return None
            raise
        if isinstance(result, tuple) and 1 < len(result) < 5 and np.ndim(result[0]):  # such as (t, x)
            if self._part < 0:
                fits = (
                    np.allclose(_array(part).flat[:1], np.ravel(x0)[0]) and not same(_array(part), t)
                    for part in result
                )
                self._part = next((k for k, good in enumerate(fits) if good), 0)
            result = result[self._part]
        x = _array(result)
        if not x.ndim:
            raise InputError(f"{self.name} returned {shown(result)}. It must return {_EVERY_STATE}.")
        return x

    def _arranged(self, x: Array, shape: tuple[int, ...]) -> Array:
        """The paths in this shape. The first call shows the order of their axes. Those of length 1 do not count."""
        wanted = tuple(size for size in shape if size > 1)
        found = x.squeeze()
        axes = self._axes
        if len(axes) != len(wanted):
            axes = []
            for size in wanted:
                axes += [k for k, own in enumerate(found.shape) if own == size and k not in axes][:1]
        if len(axes) == found.ndim == len(wanted):
            if self.spares:  # rounding may have given it yet another step
                times = axes[self.batched]
                found = found.take(range(min(shape[1], found.shape[times])), times)
            if found.transpose(axes).shape == wanted:
                self._axes = axes
                return found.transpose(axes).reshape(shape)
        shown_shape = shape[not self.batched :]
        text = f"{shape[1]} values" if len(shown_shape) == 1 else f"shape {shown_shape}"
        text += f" for paths={shape[0]}" if self.batched else ""
        hint = ""
        if len(shape) > 2 and x.size < math.prod(shape) and x.size % (shape[0] * shape[1]) == 0:
            hint = f" Return all {shape[2]} states of the system, as np.stack([first, second], axis=-1) does for two."
        raise InputError(
            f"{self.name} returned shape {x.shape}. On {shape[1] - 1} steps it must return {text}: "
            f"{_EVERY_STATE}.{hint}"
        )
