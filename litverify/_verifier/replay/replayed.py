"""A solver that draws its own noise, as a subject of the checks: a seed stands for the normals that it gives."""

import copy
import math
from dataclasses import replace
from functools import cache
from itertools import count
from typing import Any

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.equation.equation import Equation
from litverify._systems.sampled import Normals
from litverify._systems.signatures import Areas, with_areas
from litverify._verifier.convergence.given_paths import Known, measure_given
from litverify._verifier.convergence.measurement import Measurement
from litverify._verifier.findings import Fact, Untested
from litverify._verifier.replay.clock import linear, room
from litverify._verifier.replay.own_equation import OwnEquation
from litverify._verifier.replay.reading import DISTINCT, Draw, H, Reading, seed_for
from litverify._verifier.replay.recovery import Recovery
from litverify._verifier.replay.solver_calls import Solver, seeds_of
from litverify._verifier.terms import nodes
from litverify._verifier.terms.nodes import Rule
from litverify._verifier.terms.subject import AT_ONCE, InitialValueProblem, Subject, one_by_one

_NODES, _MORE_NODES = 20, 48
"""For a scalar step in one normal; and in two, or in noise of a few values. Twice the terms of degree 7, and of 5."""
_FEW_NODES = 16
"""For each normal, where each node is a call of its own. That gives moments up to degree 7."""


class Replayed(Subject):
    """`mix` turns the normals that are read into those that a scalar solver is taken to have drawn.

    `values` is how many its noise takes, if they are few. `share` is this trial's share of the solver's calls.
    """

    whole_path = True

    def __init__(
        self,
        noise: Reading,
        problem: InitialValueProblem,
        order: float,
        share: float,
        mix: Array | None = None,
        values: int = 0,
    ) -> None:
        self.reading = noise
        self.equation, self.x0, self.T = problem
        self.values = values
        general = getattr(self.equation, "kind", "") == "general"
        self.own_areas = noise.draws((1, 2)) if general else False
        if general:
            self.highest = 0.5 if self.own_areas is None else 1.0
        else:
            self.highest = 1.0 if noise.draws((1, 0)) is None else 1.5
        self._order = min(order, self.highest)
        self.mix = np.eye(noise.modes) if mix is None else mix
        self.words = {} if self.system else dict.fromkeys([(1,), (1, 0)][: len(self.mix)])

        # A path of a study takes a call, and others to read its noise.
        calls_a_path = 3 if isinstance(noise, OwnEquation) else 2
        calls_a_path += 2 * (self._order > 1) + bool(self.own_areas) * math.comb(noise.noises, 2)
        self.effort = AT_ONCE._replace(states=12) if noise.solver.batched else one_by_one(share, calls_a_path)
        self.effort = self.effort.for_systems() if self.system else self.effort
        self._rule = cache(self._new_rule)
        self._sped = cache(lambda h: replace(self.equation, speed=h / H))

    def of(self, solver: Solver) -> "Replayed":
        """For an edited copy of its solver, whose noise is read afresh."""
        twin = copy.copy(self)
        twin.reading = self.reading.of(solver)
        twin._rule = cache(twin._new_rule)  # noqa: SLF001
        return twin

    @property
    def unread(self) -> Untested | None:
        """Its Lévy areas, if they cannot be read."""
        if self.own_areas is not None:
            return None
        if not self.reading.with_dt:
            return Untested("drawn.areas_need_g")
        return Untested("drawn.areas_differ") if np.size(self.x0) > 1 else Untested("drawn.areas_one_state")

    def _known(self, draw: Draw, order: float) -> tuple[Array, Areas]:
        """The modes that it draws, and its areas, as far as this order needs them."""
        mix = self.mix if order > 1 else self.mix[:1, :1]
        rows = np.tensordot(mix, self.reading.normals(draw, len(mix)), 1)
        rows[1:] *= -1  # the first Legendre polynomial rises, and the area's weight falls
        areas = self.reading.areas(draw) if self.own_areas and order > 0.5 else {}
        return rows if self.system else rows[:, 0], areas

    def _normals(self, steps: int, paths: int, seed: int, flat: bool) -> Normals:
        """Whatever it does not draw, the paths have all the same. If `flat`, each step of each path is a node."""
        rows, areas = self._known(Draw(H, steps, seed, paths), 1.5 if flat else self._order)
        modes = nodes.MODES if self.system else 2 if self._order > 1 else 1
        fresh = np.random.default_rng([seed, 3]).standard_normal((max(modes - len(rows), 0), *rows.shape[1:]))
        rows = np.vstack([rows, fresh])
        if flat:
            rows = rows.reshape(*rows.shape[:-2], -1)
            areas = {pair: area.ravel() for pair, area in areas.items()}
        return with_areas(rows, areas, seed) if self.system else Normals(rows, seed)

    def _new_rule(self, steps: int, paths: int) -> Rule:
        """Noise of a few values must show each, so seeds are tried until it does."""
        for attempt in count():
            normals = self._normals(steps, paths, seed_for(self.reading.seed, steps, paths, attempt), True)
            if np.count_nonzero(np.diff(np.sort(normals.increments[0])) > DISTINCT) + 1 >= self.values:
                break
        return Rule(normals)

    def _nodes(self, rough: bool) -> int:
        if self.system:
            least = 6 + 2 * nodes.spanning(round(2 * self._order) + 1, self.equation.noises)
        else:
            least = _MORE_NODES if self.values or self._order > 1 or len(self.mix) > 1 else _NODES
        return max(least, self.effort.nodes) if rough else least

    def rule(self, order: float, rough: bool) -> Rule:
        return self._rule(1, self._nodes(rough))

    def chained_rule(self, order: float, rough: bool) -> Rule:
        return self._rule(max(self._nodes(rough), _MORE_NODES), 1)

    def weak_rule(self, s: float) -> Rule:
        modes = 2 if self._order > 1 else len(self.mix)
        return self._rule(1, modes * (_FEW_NODES if self.effort.chained else self._nodes(False)))

    def extremes(self, h: float) -> list[Normals]:
        normals = self.rule(0.5, False).normals
        if not self.effort.chained:
            return [normals]
        seeds = seeds_of(normals.seed, normals.count)
        return [self._normals(1, 1, seeds[k], True) for k in np.argsort(normals.increments[0])[[0, -1]]]

    def walk(self, x: Array, h: float, normals: Normals, steps: int) -> Array:
        """If its draws may change with dt, steps have the length H, on the system at the speed that suits."""
        run: Any = (self._sped(h), H) if self.reading.with_dt else (self.equation, h)
        starts = [tuple(x0) if self.system else x0 for x0 in x.tolist()]
        solver = self.reading.solver
        paths = [solver(run[0], x0, run[1], steps, normals.seed, normals.count) for x0 in starts]
        return np.stack([each.swapaxes(0, 1)[1:] for each in paths], axis=1)

    def has_memory(self, h: float) -> bool | None:
        """Only the drift's memory can be tried, on a scalar equation with next to no noise."""
        if not (isinstance(self.reading, Recovery) and isinstance(self.equation, Equation)):
            return None
        solver = self.reading.solver
        x0 = float(np.asarray(self.x0))
        speed = room(self.equation.chart, x0) / 4
        equation = linear(-1, x0, speed, speed * 1e-20)
        whole = solver(equation, x0, 1 / 16, 4, 0, 1)[0]
        last = solver(equation, float(whole[3]), 1 / 16, 1, 0, 1)[0, 1]
        return True if abs(last - whole[4]) > 1e-5 * speed + 1e-6 * abs(x0) + 2 * self.unit else None

    def normal(self, s: float) -> bool:
        return True

    def noise(self, steps: int) -> Normals:
        paths = 4 * self.equation.noises**2 if self.system else 16
        return self._normals(steps, paths, seed_for(self.reading.seed, steps, paths), False)

    def affords(self, calls: float) -> bool:
        return self.reading.solver.affords(calls)

    def missing_area(self, study: Measurement) -> Fact | None:
        return Fact("slope.own_areas") if self.own_areas and self._order > 0.5 else None

    def measure(self, horizon: float, levels: list[int], paths: int, expected: float) -> Measurement:
        solver = self.reading.solver
        seed = self.reading.seed

        def run(h: float, steps: int) -> Known:
            draw = Draw(h, steps, seed_for(seed, steps, paths, 1), paths)
            return Known(
                solver(self.equation, self.x0, *draw).swapaxes(0, 1)[1:], *self._known(draw, self._order)
            )

        x0 = np.array([self.x0])
        return measure_given(solver.name, run, self.equation, x0, horizon, levels, seed, self._order)
