"""Code under test, as the checks see it; and a scheme that takes the noise which they choose."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss

from litverify._base.inputs import Array
from litverify._solver.core.moments import mean_square_error
from litverify._solver.core.multi_indices import Word, first_order
from litverify._solver.core.source import Noise, Tick, Track, no_tick
from litverify._solver.core.stream import Stream
from litverify._solver.methods.method import Method
from litverify._solver.runs.workers import Workers
from litverify._systems.sampled import Normals
from litverify._systems.signatures import Signatures
from litverify._systems.system import AnyEquation
from litverify._systems.vector import VectorEquation
from litverify._verifier.convergence.measurement import Measurement, measure
from litverify._verifier.convergence.times import in_ticks, tick_of, with_true_times
from litverify._verifier.findings import Fact
from litverify._verifier.terms import nodes
from litverify._verifier.terms.nodes import Rule
from litverify._verifier.terms.points import State


class Effort(NamedTuple):
    """How much work the checks ask of the code."""

    states: int
    """Those that are probed, beside the central ones."""
    nodes: int
    """For code that works to few digits."""
    paths: int
    budget: int
    """The most path-steps on its finest grid with which a study is repeated at four times the size."""
    chained: bool = False
    """Whether each path is a call, so that single steps are taken from runs of many."""
    shared: bool = False
    """Whether other trials need those calls too, so that it has none to spare."""

    def for_systems(self) -> "Effort":
        """Their steps and their reference cost far more."""
        return self._replace(
            states=self.states // 3,
            paths=min(max(self.paths * 5 // 8, _FEWEST_PATHS), 200),
            budget=self.budget // 2,
        )


AT_ONCE, ONE_BY_ONE = Effort(24, 2048, 500, 2**20), Effort(8, 256, 160, 2**18)
"""For code that takes many paths in a call, and for code that takes one."""
_STUDY_CALLS = 1800
_FEWEST_PATHS = 56
"""A solver of one path gets this many calls for its studies, of five grids each, unless that leaves fewer paths."""


def one_by_one(share: float, calls_a_path: int) -> Effort:
    """For a solver of one path, in a trial that has this share of its calls."""
    paths = int(share * _STUDY_CALLS / (5 * calls_a_path))
    paths = min(max(paths, _FEWEST_PATHS), ONE_BY_ONE.paths)
    return ONE_BY_ONE._replace(paths=paths, chained=True, shared=share < 1)


class InitialValueProblem(NamedTuple):
    """What code is tried on. The equation's `span` starts at t0."""

    equation: AnyEquation
    x0: Any
    """A float, or for a system a tuple."""
    length: float
    """T − t0."""


class Subject(ABC):
    """On one equation, from x0 at t0 over a time T."""

    equation: AnyEquation
    x0: State
    T: float
    words: dict[Word, None]
    """The random integrals that it has read."""
    whole_path: bool
    effort = AT_ONCE
    highest = math.inf
    """The highest strong order for which all of its noise is known."""
    first = 0.3
    """√h for its longest single step, on a time scale of 1."""
    unit = 0.0
    """It rounds its states to multiples of about this, if that is not 0."""
    local_rate = 0.0
    """If not 0, it is tried beside x0 alone, where this is one over the time scale. No paths are then needed."""

    @abstractmethod
    def walk(self, x: Array, h: float, normals: Normals, steps: int) -> Array:
        """The states after each of some steps from each x, shaped (steps, x, nodes), and for a system (…, d)."""

    @abstractmethod
    def rule(self, order: float, rough: bool) -> Rule:
        """Nodes that tell the terms of this order apart."""

    def chained_rule(self, order: float, rough: bool) -> Rule:
        """The same, as the steps of one path."""
        return self.rule(order, rough)

    def affords(self, calls: float) -> bool:
        """Whether it may be run on this many more paths, for what the verdict can do without."""
        return True

    def weak_rule(self, s: float) -> Rule | None:
        """Nodes that give the moments of a scalar step, by what one of length s² shows. None if no nodes can."""
        return None

    @abstractmethod
    def noise(self, steps: int) -> Normals:
        """Random normals for several steps."""

    def extremes(self, h: float) -> list[Normals]:
        """Normals that may take a step out of the domain, the likeliest first."""
        return [self.rule(0.5, False).normals]

    @abstractmethod
    def measure(self, horizon: float, levels: list[int], paths: int, expected: float) -> Measurement:
        """Its strong errors."""

    @property
    def t0(self) -> float:
        return self.equation.span[0]

    @property
    def tick(self) -> float:
        """Its steps are whole numbers of this length, unless that is 0."""
        return tick_of(self.equation, self.whole_path)

    @property
    def probed(self) -> AnyEquation:
        """The equation from the time at which single steps start.

        That is not t0, where a forcing often has no slope, unless the code has a loop, which may take it to be t0.
        """
        if self.equation.timed and not self.whole_path:
            return self.equation.over(self.t0 + 0.37 * self.T, self.t0 + self.T)
        return self.equation

    @property
    def system(self) -> bool:
        return isinstance(self.equation, VectorEquation)

    def kick(self, normals: Normals) -> Array:
        """g·ΔB at x0, on a step of length 1."""
        g = self.probed.g(np.array(self.x0), self.probed.span[0])
        return np.asarray(np.tensordot(normals.increments, np.atleast_1d(g), (0, -1)))

    def tails(self) -> Rule | None:
        """Nodes far out, if its noise can be chosen."""
        return None

    def has_memory(self, h: float) -> bool | None:
        """Whether two steps differ from one step and then another. None if that cannot be tried."""
        return None

    def normal(self, s: float) -> bool:
        """Whether a step of length s² moves by g·ΔB, and not by other noise that it makes from that."""
        normals = self.rule(0.5, False).normals
        return not np.abs(self._moves(s, normals) - normals[1,]).max() > 0.2

    def _moves(self, s: float, normals: Normals) -> Array:
        x = np.array([self.x0])
        return np.asarray((self.step(x, s * s, normals)[0] - x) / (self.probed.g(x, self.probed.span[0]) * s))

    def stiffness(self) -> float:
        return 0.0

    def missing_area(self, study: Measurement) -> Fact | None:
        """How far the Lévy areas of a study are from Brownian ones."""
        return None

    def step(self, x: Array, h: float, normals: Normals) -> Array:
        """One step from each x, shaped (x, nodes)."""
        return np.asarray(self.walk(x, h, normals, 1)[0])


class _Chosen(Noise):
    """Steps of length h on given normals, which repeat along paths and steps. `asked` gains each word drawn."""

    def __init__(self, normals: Normals, h: float, asked: dict[Word, None]) -> None:
        self.normals, self.h, self.asked = normals, h, asked

    def tiles(
        self, words: tuple[Word, ...], grid: int, steps: range, paths: range, tick: Tick = no_tick
    ) -> Iterator[Array]:
        self.asked |= dict.fromkeys(words)
        rows = np.array([np.atleast_2d(self.normals.on(word, self.h)) for word in words])
        yield np.tile(rows.take(steps, axis=1, mode="wrap"), len(paths) // self.normals.count)


class Stepped(Subject):
    """A method, a step function, or a solver that is handed its integrals."""

    def __init__(
        self, scheme: Method, equation: AnyEquation, x0: State, T: float, seed: int, workers: Workers
    ) -> None:
        self.scheme, self.equation, self.x0, self.T = scheme, equation, x0, T
        self.seed, self.workers = seed, workers
        self.words, self.whole_path = dict.fromkeys(scheme.words), scheme.whole_path

    def of(self, scheme: Method) -> "Stepped":
        """For an edited copy of its scheme."""
        twin = copy.copy(self)
        twin.scheme, twin.words = scheme, dict(self.words)
        return twin

    def walk(self, x: Array, h: float, normals: Normals, steps: int) -> Array:
        return self._run(x, h, normals, max(steps, self._fewest))[:steps]

    def _run(self, x: Array, h: float, normals: Normals, steps: int, later: float = 0.0) -> Array:
        starts, equation = x.repeat(normals.count, axis=0), cast(Any, self.probed)
        if later and equation.timed:
            equation = equation.over(self.t0 + later, self.t0 + self.T)
        h = in_ticks(h, self.tick)
        self.scheme.check_step(equation, starts, h, self.T)
        track = Track(_Chosen(normals, h, self.words), steps, h, range(len(starts)))
        stepper = with_true_times(self.scheme, equation).start(equation, starts, len(starts), self.T)
        history = stepper.advance(track, 0, track.draw(stepper.words, range(steps)))
        return np.asarray(stepper.values(history).x.reshape(steps, len(x), normals.count, *x.shape[1:]))

    @cached_property
    def _fewest(self) -> int:
        """A multistep solver may be written for several steps."""
        try:
            if self.whole_path:
                self._run(np.array([self.x0]), self.T / 1024, self.noise(1), 1)
        except (IndexError, ValueError):
            return 4
        return 1

    def rule(self, order: float, rough: bool) -> Rule:
        if self.system:
            count = 32 + 3 * nodes.spanning(round(2 * order) + 1, m := self.equation.noises)
            return nodes.scattered(m, max(count, self.effort.nodes) if rough else count)
        if rough:
            return nodes.many(2 if order < 2 else 4, self.effort.nodes)
        return nodes.gauss(6, 4) if order < 2 else nodes.gauss(6, 6, 3, 3)

    def weak_rule(self, s: float) -> Rule:
        """Gauss–Hermite's, unless the scheme makes other noise out of ΔB. Then panels end where that jumps."""
        normal = self.normal(s)
        others = {1.0: [], 1.5: [4]}.get(max(1.0, *map(first_order, self.words)), [4, 3, 3])
        if normal:
            return nodes.gauss(8, *others)

        def noise(points: Array) -> Array:
            return self._moves(s, Normals([points, 0 * points]))

        grid = np.linspace(-4, 4, 128)
        values = noise(grid)
        cells = np.flatnonzero(np.abs(np.diff(values)) > 0.3)
        low, high = grid[cells], grid[cells + 1]
        for _ in range(45 if cells.size else 0):
            middle = noise((low + high) / 2)
            before = np.abs(middle - values[cells]) < np.abs(middle - values[cells + 1])
            low, high = np.where(before, (low + high) / 2, low), np.where(before, high, (low + high) / 2)
        edges, (points, weights) = np.union1d(np.arange(-8, 9), low), leggauss(7)
        half = np.diff(edges)[:, None] / 2
        points = (edges[:-1, None] + half * (1 + points)).ravel()
        return nodes.tensor(
            (points, (half * weights).ravel() * np.exp(-(points**2) / 2)), *map(hermegauss, others)
        )

    def noise(self, steps: int) -> Normals:
        rng, m = np.random.default_rng(0), self.equation.noises
        if self.system:
            return Signatures(rng.standard_normal((4, m, steps, 8 * m * m)).clip(-3, 3))
        return Normals(rng.standard_normal((4, steps, 32)).clip(-3, 3))

    def extremes(self, h: float) -> list[Normals]:
        """Out to ten deviations, with ΔB a round number."""
        sizes = (3, 10) if self.effort.chained else (0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8, 10)
        areas = (0,) if self.effort.chained else (0, 2, -2, 5, -5)
        first = {float(f"{sign * size * h**0.5:.2g}") / h**0.5 for size in sizes for sign in (1, -1)}
        pairs = sorted(product(sorted(first), areas), key=lambda pair: math.hypot(*pair))
        return [Normals(np.transpose(pairs))]

    def measure(self, horizon: float, levels: list[int], paths: int, expected: float) -> Measurement:
        run = self.equation, np.array([self.x0]), horizon, levels, paths, self.seed, self.workers
        return measure([self.scheme], *run, expected=expected)[0]

    def missing_area(self, study: Measurement) -> Fact | None:
        if not (isinstance(self.equation, VectorEquation) and self.equation.kind == "general"):
            return None
        share = 4 * mean_square_error((1, 2), Stream.modes, study.reference.steps // int(study.steps.max()))
        return Fact("slope.areas_lack", share=float(share))

    def tails(self) -> Rule:
        return nodes.each_tail(self.equation.noises) if self.system else nodes.tails()

    def has_memory(self, h: float) -> bool:
        if not self.whole_path:
            return False
        h = in_ticks(h, self.tick)
        x, noise = np.array([self.x0]), self.noise(4)
        kind, rows = type(noise), noise.rows[..., :1]
        whole = self.walk(x, h, kind(rows), 4)[:, 0, 0]
        starts, fewest = np.concatenate([x, whole[:-1]]), self._fewest
        apart = [
            self._run(starts[k : k + 1], h, kind(rows[..., k, :]), fewest, k * h)[0, 0, 0] for k in range(4)
        ]
        slack = 1e-11 * np.abs(whole - x).max() + 2 * self.unit
        return not np.allclose(whole, apart, rtol=1e-13, atol=slack, equal_nan=True)

    def stiffness(self) -> float:
        return self.scheme.stiffness(cast(Any, self.equation))
