"""Calls to a solver as its author wrote it: its parameters filled by name, and every generator seeded."""

import copy
import inspect
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array, nearest, shown
from litverify._solver.equation.sde import face
from litverify._solver.methods.functions import stands_for_nan
from litverify._systems.system import AnyEquation, any_equation, fields_of
from litverify._systems.vector import VectorEquation
from litverify._verifier.convergence.times import in_ticks, tick_at
from litverify._verifier.findings import Fact
from litverify._verifier.replay.clock import Watch, with_times
from litverify._verifier.replay.coefficients import FUNCTIONS, as_floats, function_named
from litverify._verifier.replay.generators import Globals, same
from litverify._verifier.statistics.rounding import Rounding
from litverify._verifier.terms.points import State

NAMES = (*FUNCTIONS, "sde", "x0", "t", "t0", "T", "t_span", "dt", "steps", "paths", "seed", "rng", "dW")
_OTHER_NAMES = {
    "f": "drift a mu",
    "g": "diffusion diff b sigma",
    "dg": "dsigma db gprime g_prime",
    "dfdt": "ft f_t df_dt",
    "dgdt": "gt g_t dg_dt",
    "x0": "y0 X0 Y0 S0 start",
    "t": "times ts grid",
    "T": "t_end tf t1",
    "t_span": "tspan",
    "dt": "h",
    "steps": "N n n_steps nsteps num_steps",
    "paths": "M n_paths npaths num_paths",
    "dW": "dB dw",
}
"""What people call them. These are only suggested: `mu` or `M` may well mean something else."""
_EVERY_STATE = "the start, and the state after each step"
_CALLS = 3900
"""A solver of one path gets no more that it can be spared. The checks that follow leave the total under 5,000."""
ONE_STEP = 10
"""In deviations. A first value that lies further from x0 is not the state after one step."""


class Untidy(NamedTuple):
    """How a call departs from the usual one: an even grid that dt divides, from a start in floats."""

    later: float = 0.0
    """Its clock starts this much later, and f and g are shifted to suit."""
    shares: tuple[float, ...] = ()
    """Each step's length as a share of h, if they differ."""
    length: float = 0.0
    """T − t0 as a user would type it, if that is not 0."""
    whole_x0: bool = False


def increments(seed: int, count: int, *shape: int) -> Array:
    """The normals behind the dW that goes with a seed. They are not those of its `rng`."""
    return np.random.default_rng([seed, 1]).standard_normal((count, *shape))


def seeds_of(seed: int, count: int) -> list[int]:
    """One for each path of a solver that takes one at a time. The first is `seed`, and all suit any generator."""
    return [(seed + k * 0x4F1BBCDD) % 2**31 for k in range(count)]


def _shifted(handed: dict[str, Any], origin: float, start: float) -> dict[str, Any]:
    """The functions and the sde for a solver whose clock shows `origin` when the equation's shows `start`."""

    def time(t: Any) -> Any:
        return None if t is None else start + (as_floats(t) - origin)

    def shift(function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda x, t=None: function(x, time(t))

    functions = {name: shift(handed[name]) for name in FUNCTIONS if name in handed}
    return functions | {"sde": with_times(handed["sde"], lambda _, t: time(t))}


def _hint(name: str) -> str:
    if name in ("x", "I"):
        return " For a step function, use verify."
    meant = next((ours for ours, theirs in _OTHER_NAMES.items() if name in theirs.split()), name)
    return nearest(meant, NAMES)


def deviation(equation: AnyEquation, x0: State, h: float) -> Array:
    """About how far a step of length h from x0 moves each state."""
    f, g = (field(np.ravel(x0), equation.span[0]) for field in fields_of(equation))
    return np.asarray(np.linalg.norm(g, axis=-1) * math.sqrt(h) + np.abs(f) * h)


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
        self.omits_start = False
        """Whether it returns the state after each step, and not x0."""
        self.told_times: Array | None = None
        """Those that it returned beside the paths on its latest untidy call, if it did."""
        self.calls = 0
        self._globals = Globals()
        self._rng: np.random.Generator | None = None
        self._equations: dict[AnyEquation, dict[str, Any]] = {}
        self._fewest, self._part, self._tried = 1, -1, False
        self._orders: dict[int, list[int]] = {}
        """The order in which it returns the axes of paths, times and states: for a scalar, and for a system."""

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
                raise InputError(
                    f"{self.name} has the parameter {p.name!r}, which cannot be filled. {wrap}{_hint(p.name)}"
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

    def twin(self, function: Callable[..., Any]) -> "Solver":
        """An edited copy of the function, called in the way that this one has been found to need."""
        twin = copy.copy(self)
        twin.function = function
        return twin

    def affords(self, calls: float) -> bool:
        return self.batched or self.calls + calls <= _CALLS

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
        untidy: Untidy | None = None,
    ) -> Array:
        """`count` paths, shaped (count, steps + 1) or (…, d). Their dW, if it takes one, follows from the seed.

        On an `untidy` call they have as many values as it returns, and whatever it raises is passed on.
        """
        t0 = self.t0 if t0 is None else t0
        if self.takes_start:
            h = in_ticks(h, tick_at(self.t0))
        n = steps if untidy else max(steps, self._fewest)
        size = min(count + count % 2, self.batch or count + 1) if self.batched else 1
        calls = -(-count // size)
        if "dW" in self.names:
            noises = [equation.noises] if np.ndim(x0) else []
            dW = increments(seed, count, steps, *noises) * math.sqrt(h) if dW is None else dW
            dW = dW.take(range(n), 1, mode="wrap").take(range(calls * size), 0, mode="wrap")
            if untidy and untidy.shares:
                dW = (dW.swapaxes(1, -1) * np.sqrt(untidy.shares)).swapaxes(1, -1)
            if self.turn is not None:
                dW = dW @ self.turn if noises else dW * self.turn.item()
        first = self._origin(t0) + (untidy.later if untidy else 0)
        known = self._handed(equation, t0, first) | {"paths": size}
        found = []
        for k, own in enumerate(seeds_of(seed, calls)):
            if dW is not None:
                known["dW"] = dW[k * size : (k + 1) * size] if self.batched else dW[k]
            found.append(self._paths(known, equation, x0, self._grid(first, h, n, untidy), own, untidy))
        return np.concatenate(found)[:count, : None if untidy else steps + 1]

    def _grid(self, first: float, h: float, steps: int, untidy: Untidy | None) -> dict[str, Any]:
        """What its parameters of time get."""
        t = first + h * np.arange(steps + 1, dtype=np.float64)
        last = float(t[-1])
        if untidy and untidy.length:
            t[-1] = last = first + untidy.length
        elif untidy and untidy.shares:
            t[1:] = first + h * np.cumsum(untidy.shares)
            last = float(t[-1])
        elif self.spares and "dt" in self.names:
            last = first + (steps + 1) * h * (
                1 + 1e-15
            )  # code that rounds T/dt down must not lose a step to that
        return {
            "t0": first,
            "T": last,
            "t_span": (first, last),
            "dt": h,
            "steps": steps + self.spares,
            "t": t,
        }

    def _paths(
        self,
        known: dict[str, Any],
        equation: AnyEquation,
        x0: State,
        grid: dict[str, Any],
        seed: int,
        untidy: Untidy | None,
    ) -> Array:
        """Those of one call."""
        start: Any = np.array(x0, int if untidy and untidy.whole_x0 else float)
        self._rng = np.random.default_rng(seed) if "rng" in self.names else None
        given = known | grid | {"x0": start if start.ndim else start.item(), "rng": self._rng, "seed": seed}
        t = grid["t"].copy()
        self._globals.seed(seed)
        self.calls += 1
        x = self._call({name: given[name] for name in self.names}, t, x0, untidy is not None)
        count, state = known["paths"], np.shape(x0)
        if x is None:
            return np.full((count, t.size, *state), math.nan)
        values = x.size // (count * start.size)
        if values == t.size - 1 and not (self._orders or self.spares):
            # It is a value short: either the last, as when it counts its values where steps are meant, or the start.
            moved = np.abs(self._arranged(x, (count, values, *state), learn=False)[:, 0] - start)
            sizes = deviation(equation, x0, grid["dt"])
            if (moved <= sizes / 100 + rounding_at(x, start)).all() and not {"t", "dW"} & set(self.names):
                self.spares = 1
                return self._paths(
                    known, equation, x0, self._grid(t[0], grid["dt"], values, None), seed, None
                )
            self.omits_start = bool(moved.any() and (moved <= ONE_STEP * sizes.max()).all())
        if not (
            untidy or (self.spares and values == t.size + 1)
        ):  # rounding may have given it yet another step
            values = t.size - self.omits_start
        paths = self._arranged(x, (count, values, *state))
        if self.omits_start:
            paths = np.concatenate([np.broadcast_to(start, (count, 1, *state)), paths], axis=1)
        return paths if untidy else paths[:, : t.size]

    @property
    def first(self) -> float:
        """What its own clock shows at the start of a run."""
        return self._origin(self.t0)

    def _origin(self, t0: float) -> float:
        """What its own clock shows at t0."""
        return t0 if self.takes_start else 0.0

    def _handed(self, equation: AnyEquation, t0: float, origin: float) -> dict[str, Any]:
        """The functions and the sde for a run from t0, when its own clock shows `origin`."""
        handed = self._functions(equation)
        # A system multiplies the times that it is handed by its speed.
        start = t0 / equation.speed if isinstance(equation, VectorEquation) else t0
        if equation.timed and start != origin:
            handed = _shifted(handed, origin, start)
        if self._watch is None:
            return handed
        watched = {name: self._watch.function(name, handed[name]) for name in FUNCTIONS if name in handed}
        return watched | {"sde": self._watch.sde(handed["sde"])}

    def _functions(self, equation: AnyEquation) -> dict[str, Any]:
        if equation not in self._equations:
            sde = face(equation, self.calculus)
            names = [name for name in self.names if name in FUNCTIONS]
            functions = {name: function_named(name, any_equation(sde)) for name in names}
            self._equations[equation] = functions | {"sde": sde}
        return self._equations[equation]

    @contextmanager
    def _watched(self) -> Iterator[Watch]:
        self._watch = Watch()
        try:
            yield self._watch
        finally:
            self._watch = None

    def time_slip(self, equation: AnyEquation, x0: State, h: float) -> Fact | None:
        """What a `Watch` sees."""
        with self._watched() as watch:
            return watch.slip(lambda h, n: self(equation, x0, h, n, 1, 1), equation, h, self.first)

    def own_formula(self, equation: AnyEquation, x0: State, h: float) -> str | None:
        """ "f" or "g", if that has time and the code does not call the one that it is handed with a time."""
        with self._watched() as watch:
            if equation.timed and {"f", "g", "sde"} & set(self.names):
                self.rehearse(equation, x0, h)
        parts = {"f": equation.f, "g": equation.g}
        return next((name for name, part in parts.items() if part.timed and not watch.saw(name)), None)

    def check_start(self, equation: AnyEquation, x0: State, h: float) -> None:
        """Refuse a solver that can be neither told t0 nor handed a shifted f and g, as it has formulas of its own."""
        if self.t0 and not self.takes_start and (name := self.own_formula(equation, x0, h)):
            raise InputError(
                f"{self.name} cannot start at t0={self.t0:.15g}: it takes no start time, and {name} depends on "
                f"time but is not called as {name}(x, t). Let it take t0 or t_span, or call the f and g that it "
                "is handed."
            )

    def _call(self, given: dict[str, Any], t: Array, x0: State, may_refuse: bool) -> Array | None:
        """What it returns for x. None if its arithmetic overflows, unless it `may_refuse` the call in that way."""
        try:
            named = {name: value for name, value in given.items() if name not in self._by_place}
            result = self.function(*(given[name] for name in self._by_place), **named)
            result = list(result) if inspect.isgenerator(result) else result
        except (ArithmeticError, ValueError) as error:
            if self._tried and stands_for_nan(error) and not may_refuse:
                return None
            raise
        if isinstance(result, tuple) and 1 < len(result) < 5 and np.ndim(result[0]):  # such as (t, x)
            if self._part < 0:
                self._part = _place_of_paths([as_floats(part) for part in result], t, x0)
            if may_refuse:
                self.told_times = next(
                    (as_floats(part) for part in result if _is_time(as_floats(part), t)), None
                )
            result = result[self._part]
        x = as_floats(result)
        if not x.ndim:
            raise InputError(f"{self.name} returned {shown(result)}. It must return {_EVERY_STATE}.")
        return x

    def _arranged(self, x: Array, shape: tuple[int, ...], learn: bool = True) -> Array:
        """The paths in this shape. The first call shows the order of their axes. Those of length 1 do not count."""
        found = x.squeeze()
        axes = [k for k, size in enumerate(shape) if size > 1]
        order = self._orders.get(len(shape))
        if order is None:
            order = sorted(axes, key=lambda k: (*found.shape, shape[k]).index(shape[k]))
        own = [k for k in order if k in axes]
        if found.shape == tuple(shape[k] for k in own):
            if learn:
                self._orders[len(shape)] = order
            return found.transpose(np.argsort(own)).reshape(shape)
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


def unit_of(states: Array) -> float:
    """The multiple to which these states are rounded, by decimals or by digits; or 0."""
    values = np.unique(states[np.isfinite(states)])
    rounding = Rounding.of(values)
    if values.size < 3 or not rounding.fact:
        return 0.0
    units = 2 * rounding.reach(np.abs(values))
    # Values that hardly move from a round start are nearly round too, but lie closer together than that.
    return float(units.max()) if np.diff(values).min() > units.min() / 2 else 0.0


def rounding_at(states: Array, x: Array) -> Array:
    """How far from x a state may lie for being rounded as these are: to decimals, or to float32."""
    single = np.array_equal(states.astype(np.float32), states, equal_nan=True)
    return np.asarray(unit_of(states) + 4 * np.finfo(np.float32 if single else float).eps * np.abs(x))


def _is_time(part: Array, t: Array) -> bool:
    slack = 1.01 * (t[1] - t[0]) + 1e-6 * np.abs(t).max()  # they may lack an end, or be in float32
    values = part.ravel()
    rises = part.squeeze().ndim == 1 and bool((np.diff(values) >= 0).all())
    return rises and bool((np.abs(values[[0, -1]] - t[[0, -1]]) <= slack).all())


def _place_of_paths(parts: list[Array], t: Array, x0: State) -> int:
    """Among what it returns: the first that starts at x0, or else the first at all, that is not the times."""
    ranks = [(_is_time(part, t), not np.allclose(part.flat[:1], np.ravel(x0)[0])) for part in parts]
    return ranks.index(min(ranks))
