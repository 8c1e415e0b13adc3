"""Calls to a solver as its author wrote it: its parameters filled by name, and every generator seeded."""

import inspect
import math
import random
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array, nearest, shown
from litverify._solver.equation.sde import face
from litverify._systems.system import AnyEquation, any_equation
from litverify._systems.vector import VectorEquation
from litverify._verifier.convergence.times import in_ticks, tick_at
from litverify._verifier.replay.clock import Watch, with_times
from litverify._verifier.replay.coefficients import _array, _coefficient, _field
from litverify._verifier.terms.points import State

_FUNCTIONS = ("f", "g", "df", "dg", "d2f", "d2g")
NAMES = (*_FUNCTIONS, "sde", "x0", "t", "t0", "T", "t_span", "dt", "steps", "paths", "seed", "rng", "dW")


class _Global(NamedTuple):
    """A generator that code draws from without being handed it."""

    seed: Callable[[int], Any]
    save: Callable[[], Any]
    restore: Callable[[Any], Any]


def _globals() -> dict[str, _Global]:
    legacy: Any = np.random
    found = {
        "random": _Global(random.seed, random.getstate, random.setstate),
        "numpy": _Global(legacy.seed, legacy.get_state, legacy.set_state),
    }
    if torch := sys.modules.get("torch"):
        found["torch"] = _Global(
            torch.default_generator.manual_seed, torch.get_rng_state, torch.set_rng_state
        )
    return found


def _same(a: Any, b: Any) -> bool:
    return all(map(_same, a, b)) if isinstance(a, tuple) else bool(np.array_equal(a, b))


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
        self._seeders: list[Callable[[int], Any]] = []
        self._equations: dict[AnyEquation, dict[str, Any]] = {}
        self._fewest, self._part, self._tried = 1, -1, False
        self._axes: list[int] = []
        """Where a system's paths, times and states lie in what it returns."""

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

    @contextmanager
    def in_use(self, equation: AnyEquation, x0: State, h: float) -> Iterator[None]:
        """Make a first call, and at the end put back the global generators' states."""
        with ExitStack() as stack, np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            for each in _globals().values():
                stack.callback(each.restore, each.save())
            self.rehearse(equation, x0, h)  # it may import a library
            for each in _globals().values():
                each.seed(1)
            before = {name: each.save() for name, each in _globals().items()}
            self(equation, x0, h, 8, 1, 2)
            self._seeders = [
                each.seed for name, each in _globals().items() if not _same(each.save(), before[name])
            ]
            try:
                self(equation, x0, h, 1, 1, 2)
            except (IndexError, ValueError):  # a multistep solver may be written for several steps
                self._fewest = 4
            self._tried = True
            yield

    def rehearse(self, equation: AnyEquation, x0: State, h: float) -> Array:
        """A short run that leaves the global generators alone. No two of its sizes are the same."""
        with ExitStack() as stack, np.errstate(all="ignore"):
            for each in _globals().values():
                stack.callback(each.restore, each.save())
            return self(equation, x0, h, 8, 1, 7)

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
        n, shape = max(steps, self._fewest), np.shape(x0)
        noises = [equation.noises] if shape else []
        t0 = self.t0 if t0 is None else t0
        first = self._origin(t0)
        if self.takes_start:
            h = in_ticks(h, tick_at(self.t0))
        last = first + n * h
        grid = {"t0": first, "T": last, "t_span": (first, last), "dt": h, "steps": n}
        known = self._handed(equation, t0) | grid | {"x0": x0, "paths": count}
        given = {name: known[name] for name in self.names if name in known}
        if "dW" in self.names:
            dW = (
                increments(seed, count, n, *noises) * math.sqrt(h)
                if dW is None
                else dW.take(range(n), 1, mode="wrap")
            )
        seeds = [seed] if self.batched else seeds_of(seed, count)
        t = first + h * np.arange(n + 1, dtype=np.float64)
        found = []
        for k, own in enumerate(seeds):
            if shape:
                given["x0"] = np.array(x0)
            if "t" in self.names:
                given["t"] = t.copy()
            if dW is not None:
                given["dW"] = dW if self.batched else dW[k]
            if "rng" in self.names:
                given["rng"] = np.random.default_rng(own)
            if "seed" in self.names:
                given["seed"] = own
            for seeder in self._seeders:
                seeder(own)
            found.append(self._call(given, t, count if self.batched else 1, x0))
        return np.concatenate(found)[:, : steps + 1]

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

    def _call(self, given: dict[str, Any], t: Array, count: int, x0: State) -> Array:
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
                return np.full((count, t.size, *np.shape(x0)), math.nan)
            raise
        if isinstance(result, tuple) and 1 < len(result) < 5 and np.ndim(result[0]):  # such as (t, x)
            if self._part < 0:
                fits = (
                    np.allclose(_array(part).flat[:1], np.ravel(x0)[0]) and not _same(_array(part), t)
                    for part in result
                )
                self._part = next((k for k, good in enumerate(fits) if good), 0)
            result = result[self._part]
        x = _array(result)
        if np.ndim(x0):
            return self._arranged(x, (count, t.size, np.size(x0)))
        if x.size != count * t.size or (count > 1 and t.size not in x.shape):
            wanted = f"shape ({count}, {t.size}) for paths={count}" if self.batched else f"{t.size} values"
            found = f"shape {x.shape}" if x.ndim else shown(result)
            raise InputError(
                f"{self.name} returned {found}. On {t.size - 1} steps it must return {wanted}: the start, and the "
                "state after each step."
            )
        return x.reshape(t.size, count).T if count > 1 and x.shape[0] != count else x.reshape(count, t.size)

    def _arranged(self, x: Array, shape: tuple[int, int, int]) -> Array:
        """A system's paths in this shape. The first call shows the order of their axes."""
        wanted = shape if self.batched else shape[1:]
        x = x[..., None] if x.ndim < len(wanted) and shape[2] == 1 else x
        if not self._axes and sorted(x.shape) == sorted(wanted):
            self._axes = [x.shape.index(size) for size in wanted]
        if x.ndim != len(self._axes) or x.transpose(self._axes).shape != wanted:
            raise InputError(
                f"{self.name} returned shape {x.shape}. On {shape[1] - 1} steps it must return shape {wanted}: the "
                "start, and the state after each step."
            )
        return x.transpose(self._axes).reshape(shape)
