"""A solver for systems that draws its own noise, as a subject of the checks; and the law of that noise."""

import math
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from litverify._base.inputs import Array
from litverify._report.contents import Verdict, passes
from litverify._systems.sampled import Normals
from litverify._systems.signatures import Areas, with_areas
from litverify._systems.vector import VectorEquation
from litverify._verifier.convergence.given_paths import Known, measure_given
from litverify._verifier.convergence.measurement import Measurement
from litverify._verifier.replay.recovery import covariance
from litverify._verifier.replay.replayed import seed_for
from litverify._verifier.replay.solver_noise import FALSE_ALARM
from litverify._verifier.replay.vector_recovery import H, VectorRecovery
from litverify._verifier.statistics.levy_area import moment_flaws
from litverify._verifier.statistics.noise_law import blind_spots, several_flaws, unpaired
from litverify._verifier.terms import nodes
from litverify._verifier.terms.points import State
from litverify._verifier.terms.subject import AT_ONCE, ONE_BY_ONE, Subject

_STEPS, _PATHS = 128, 256


class VectorReplayed(Subject):
    """Single steps all have the length H, on the system at the speed that makes them stand for any other."""

    whole_path = True
    equation: VectorEquation

    def __init__(
        self, noise: VectorRecovery, equation: VectorEquation, x0: State, T: float, order: float
    ) -> None:
        self.recovery, self.equation, self.x0, self.T, self.words = noise, equation, x0, T, {}
        self.effort = (AT_ONCE if noise.solver.batched else ONE_BY_ONE).for_systems()
        self.own_areas = noise.draws((1, 2)) if equation.kind == "general" else False
        self.own_modes = noise.draws((1, 0))
        if equation.kind == "general":
            self.highest = 0.5 if self.own_areas is None else 1.0
        else:
            self.highest = 1.0 if self.own_modes is None else 1.5
        self._order = min(order, self.highest)
        self._rule, self._sped = cache(self._new_rule), cache(lambda h: replace(equation, speed=h / H))

    @property
    def unread(self) -> list[str]:
        """What of its noise the verdict does not cover."""
        if self.own_areas is None:
            why = (
                "a system with one state does not show them"
                if self.equation.d == 1
                else "the same seed gives others"
            )
            return [f"its Lévy areas, as {why}"]
        return []

    def _known(self, *draws: float) -> tuple[Array, Areas]:
        """The modes that it draws, and its areas. Those that the claim does not need are not read from long runs."""
        wanted, rows = 1.5 if draws[1] == 1 else self._order, [self.recovery.increments(*draws)]
        if self.own_modes and wanted > 1:
            rows.append(self.recovery.second_modes(*draws))
        return np.array(rows), self.recovery.areas(*draws) if self.own_areas and wanted > 0.5 else {}

    def _normals(self, steps: int, count: int) -> Normals:
        """Whatever it does not draw, the paths have all the same."""
        seed = seed_for(self.recovery.seed, steps, count)
        rows, areas = self._known(H, steps, seed, count)
        rest = np.random.default_rng([seed, 3]).standard_normal((nodes.MODES - len(rows), *rows.shape[1:]))
        rows = np.vstack([rows, rest])
        if steps == 1:
            return with_areas(rows[:, :, 0], {pair: area[0] for pair, area in areas.items()}, seed)
        return with_areas(rows, areas, seed)

    def _new_rule(self, count: int) -> nodes.Rule:
        return nodes.Rule(self._normals(1, count))

    def walk(self, x: Array, h: float, normals: Normals, steps: int) -> Array:
        run = self._sped(h), H, steps, normals.seed, normals.count
        solver = self.recovery.solver
        return np.stack([solver(run[0], tuple(x0), *run[1:]).swapaxes(0, 1)[1:] for x0 in x.tolist()], axis=1)

    def rule(self, order: float, rough: bool) -> nodes.Rule:
        count = 6 + 2 * nodes.spanning(round(2 * self._order) + 1, self.equation.noises)
        return self._rule(max(count, self.effort.nodes) if rough else count)

    def noise(self, steps: int) -> Normals:
        return self._normals(steps, 4 * self.equation.noises**2)

    def missing_area(self, study: Measurement) -> str:
        return "It is given the solver's own Lévy areas." if self.own_areas and self._order > 0.5 else ""

    def measure(self, horizon: float, levels: list[int], paths: int, expected: float) -> Measurement:
        solver = self.recovery.solver

        def run(h: float, steps: int) -> Known:
            draws = h, steps, seed_for(self.recovery.seed, steps, paths, 1), paths
            return Known(solver(self.equation, self.x0, *draws).swapaxes(0, 1)[1:], *self._known(*draws))

        x0, seed = np.array([self.x0]), self.recovery.seed
        return measure_given(solver.name, run, self.equation, x0, horizon, levels, seed, self._order)


class VectorLaw:
    """A flaw counts only if it stays on shorter steps: a right solver may truncate a series, or clip, on long ones."""

    def __init__(self, noise: VectorRecovery, order: float, sharp: bool = True) -> None:
        self.noise, self.order, self.sharp = noise, order, sharp

    def _draws(self, h: float, paths: int = _PATHS) -> tuple[float, int, int, int]:
        return h, _STEPS, seed_for(self.noise.seed, 2, round(1 / h), paths), paths

    @cached_property
    def _fixed(self) -> bool:
        """Whether its areas are the same at any dt, as those of a series of fixed length are."""
        long, short = (self.noise.areas(h, 1, self.noise.seed, 8)[1, 2] for h in (H, H / 16))
        return bool(np.abs(long - short).max() < 1e-4 + 32 * self.noise.blur)

    @cached_property
    def _area_paths(self) -> int:
        """More for such a series, on a fresh sample: if that is cheap, or if the first one's variance looks short."""
        if not (self._fixed and self.sharp):
            return _PATHS
        if self.noise.solver.batched:
            return 16 * _PATHS
        squares = np.square(self.noise.areas(*self._draws(H))[1, 2])
        return 4 * _PATHS if 1.5 < (0.25 - squares.mean()) * 2 * squares.size**0.5 < 8 else _PATHS

    @cached_property
    def _covariance(self) -> Array | None:
        noise = self.noise
        return covariance(lambda seed: noise.increments(H / 16, 1, seed, 1), noise.m, noise.seed, noise.blur)

    def _increments(self, h: float) -> list[str]:
        noise, rows = self.noise, [self.noise.increments(*self._draws(h))]
        if not np.isfinite(rows).all():
            return ["Some of its increments are not finite."]
        exact = self._covariance
        if exact is not None and np.abs(exact - np.eye(noise.m)).max() > 2e-4 + 8 * noise.blur:
            return [
                f"Its increments have the covariance {exact.round(4).tolist()}·Δt, unless g is off by as much."
            ]
        if self.order > 1 and noise.draws((1, 0)):
            rows.append(-noise.second_modes(*self._draws(h)))
        sample = unpaired(np.vstack(rows)).reshape(len(rows), noise.m, -1, _STEPS).swapaxes(0, 1)
        found = several_flaws(sample, FALSE_ALARM / 2, 32 * noise.blur + 1e-9)
        doubt = ["That normal is read through its term in I_(j,0), so the fault may be in that term."]
        return [*(flaw.text for flaw in found), *(doubt if any(flaw.mode for flaw in found) else ())]

    def _areas(self, h: float) -> list[str]:
        draws = self._draws(h, self._area_paths)
        return moment_flaws(self.noise.increments(*draws), self.noise.areas(*draws), FALSE_ALARM / 2)

    @cached_property
    def increments(self) -> tuple[str, Verdict, str]:
        texts = self._increments(H) and self._increments(H / 16)
        clean = f"{_STEPS * _PATHS:,} increments of each noise, read from seeded runs, are independent and normal."
        return "Its noise has the law of Brownian motion", passes(not texts), " ".join(texts) or clean

    @cached_property
    def areas(self) -> tuple[str, Verdict, str]:
        texts = self._areas(H)
        if texts and not self._fixed:
            texts = self._areas(H / 16)
        if texts:
            texts.append(
                "Shorter steps do not mend that. If it sums a series, add its tail, or take about 1/dt terms."
            )
        clean = (
            f"{_STEPS * self._area_paths:,} of each, read from seeded runs, have the right moments with ΔB."
        )
        return "Its Lévy areas have the right moments", passes(not texts), " ".join(texts) or clean

    def untested(self, areas: bool) -> list[str]:
        spots = blind_spots(_STEPS * _PATHS, FALSE_ALARM / 2 / self.noise.m)
        found = [
            f"in its noise, {spots if self._covariance is None else 'faults rarer than 1 draw in 4,000'}"
        ]
        if areas:
            least = 18 / math.sqrt(_STEPS * self._area_paths)
            series = (
                f", as from a series that is always cut after over {0.6 / least:.0f} terms"
                if self._fixed
                else ""
            )
            found.append(f"in its Lévy areas, a variance under {least:.1%} off{series}")
        return found
