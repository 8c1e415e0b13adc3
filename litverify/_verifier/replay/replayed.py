"""A solver that draws its own noise, as a subject of the checks: a seed stands for the normals that it gives."""

from functools import cache

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.equation.equation import Equation
from litverify._systems.sampled import Normals
from litverify._verifier.convergence.given_paths import Known, measure_given
from litverify._verifier.convergence.measurement import Measurement
from litverify._verifier.replay.clock import linear, room
from litverify._verifier.replay.recovery import Recovery
from litverify._verifier.terms.nodes import Rule
from litverify._verifier.terms.subject import AT_ONCE, ONE_BY_ONE, InitialValueProblem, Subject


def seed_for(seed: int, *purpose: int) -> int:
    """Seeds for different purposes lie far apart."""
    return int(np.random.SeedSequence([seed, *purpose]).generate_state(1)[0] >> 1)


class Replayed(Subject):
    """`mix` turns the recovered normals into those that the solver is taken to have drawn."""

    whole_path = True
    equation: Equation
    x0: float

    def __init__(
        self, noise: Recovery, mix: Array, problem: InitialValueProblem, order: float, nodes: int
    ) -> None:
        assert isinstance(problem.equation, Equation)
        self.recovery = noise
        self.mix = mix
        self.equation = problem.equation
        self.x0 = problem.x0
        self.T = problem.length
        self.words, self.highest = dict.fromkeys([(1,), (1, 0)][: len(mix)]), 1.5 if noise.reach else 1.0
        self.effort = AT_ONCE._replace(states=12) if noise.solver.batched else ONE_BY_ONE
        self._area, self._nodes = min(order, self.highest) > 1, nodes
        self._rule = cache(self._new_rule)

    def _normals(self, steps: int, count: int, purpose: int) -> Normals:
        """If it draws no area and its claim needs one, the paths have one all the same."""
        seed = seed_for(self.recovery.seed, steps, count, purpose)
        rows = np.tensordot(self.mix, self.recovery.normals(steps, seed, count, len(self.mix)), 1)
        if self._area and len(rows) == 1:
            rows = np.vstack([rows, np.random.default_rng([seed, 3]).standard_normal(rows.shape)])
        rows[1:] *= -1  # the first Legendre polynomial rises, and the area's weight falls
        return Normals(rows, seed)

    def _new_rule(self, count: int) -> Rule:
        found = self._normals(1, count, 0)
        return Rule(Normals(found.rows[:, 0], found.seed))

    def walk(self, x: Array, h: float, normals: Normals, steps: int) -> Array:
        solver, draws = self.recovery.solver, (steps, normals.seed, normals.count)
        return np.stack([solver(self.equation, x0, h, *draws).T[1:] for x0 in x.tolist()], axis=1)

    def rule(self, order: float, rough: bool) -> Rule:
        return self._rule(self.effort.nodes if rough else self._nodes)

    def weak_rule(self, s: float) -> Rule:
        return self._rule(self._nodes * (2 if self._area else len(self.mix)))

    def has_memory(self, h: float) -> bool | None:
        """Only the drift's memory can be tried, on an equation with next to no noise."""
        if not self.recovery.reach:
            return None
        solver, speed = self.recovery.solver, room(self.equation.chart, self.x0) / 4
        equation = linear(-1, self.x0, speed, speed * 1e-20)
        whole = solver(equation, self.x0, 1 / 16, 4, 0, 1)[0]
        last = solver(equation, float(whole[3]), 1 / 16, 1, 0, 1)[0, 1]
        return True if abs(last - whole[4]) > 1e-5 * speed + 1e-6 * abs(self.x0) else None

    def normal(self, s: float) -> bool:
        return True

    def noise(self, steps: int) -> Normals:
        return self._normals(steps, 16, 0)

    def measure(self, horizon: float, levels: list[int], paths: int, expected: float) -> Measurement:
        def run(h: float, steps: int) -> Known:
            normals = self._normals(steps, paths, 1)
            return Known(self.walk(np.array([self.x0]), h, normals, steps)[:, 0], normals.rows, {})

        return measure_given(
            self.recovery.solver.name,
            run,
            self.equation,
            np.array([self.x0]),
            horizon,
            levels,
            self.recovery.seed,
            expected,
        )
