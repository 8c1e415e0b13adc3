"""What the checks ask of any way to read a solver's noise. A seed stands for the normals that it gives."""

import copy
import math
import random
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple, Self

import numpy as np

from litverify._base.inputs import Array
from litverify._solver.core.multi_indices import Word
from litverify._systems.signatures import Areas
from litverify._verifier.replay.solver_calls import Solver, increments, seeds_of
from litverify._verifier.statistics.noise_law import MATCHED, independent_paths

H = 2.0**-6
"""The step at which noise is read, if it is the same at any step or the run does not say."""
PILOT = 40
"""The single steps that show how it draws: twice the unknowns of any regression on them."""
READABLE = 0.02
"""Normals that are known less well than this are not used."""
DISTINCT = 0.05
"""Two values of discrete noise lie further apart than this, and two readings of one value do not: 2.5 × READABLE."""
WRONG_POWER = 0.05
"""Increments are not of size √Δt if their power is further from ½ than this. The nearest usual slip is 0.5 off."""
OVER_ROUNDING = 2.0**36
"""Code that rounds its states is read on runs that go this many times as far. Its longest runs then keep 8 digits."""
_SAME_AS_GIVEN = 1e-3
"""Normals that are read to within this of the dW that was handed in are that dW. Other draws differ by about 1."""
_SAME_DRAWS = 0.9
"""The least cosine between the same draws on short steps and on long. That of 40 fresh ones is about ±0.16."""
_DRAWS = 16
"""A step's normals are sought among a generator's first so many: two modes of four noises, for two paths."""


class Draw(NamedTuple):
    """A run of the solver."""

    h: float
    steps: int
    seed: int
    paths: int


def seed_for(seed: int, *purpose: int) -> int:
    """Seeds for different purposes lie far apart."""
    return int(np.random.SeedSequence([seed, *purpose]).generate_state(1)[0] >> 1)


class Reading(ABC):
    """The noise behind a solver's runs."""

    solver: Solver
    seed: int
    noises = 1
    with_dt = False
    """Whether what it draws may change with dt, so that each run must be read at its own."""

    def of(self, solver: Solver) -> Self:
        """The same way of reading, for an edited copy of the solver."""
        twin = copy.copy(self)
        twin.solver = solver
        twin._forget_runs()  # noqa: SLF001
        return twin

    @abstractmethod
    def _forget_runs(self) -> None:
        """Start with none in memory."""

    @abstractmethod
    def increments(self, draw: Draw) -> Array:
        """ΔB/√h, shaped (noises, steps, paths)."""

    @property
    @abstractmethod
    def power(self) -> float:
        """Its increments are of size Δt to this power. NaN if it has none."""

    @property
    @abstractmethod
    def blur(self) -> float:
        """The error of the normals: how far they move when they are read in another way."""

    @abstractmethod
    def draws(self, word: Word) -> bool | None:
        """Whether it draws I_(1,0) or I_(1,2), beyond what ΔB gives. None if that cannot be read."""

    def second_modes(self, draw: Draw) -> Array:
        """√12·(I_(j,0)/h^1.5 − ΔB_j/2√h), shaped as `increments`. Only if it draws I_(1,0)."""
        raise NotImplementedError

    def areas(self, draw: Draw) -> Areas:
        """The Lévy areas. Only if it draws I_(1,2)."""
        raise NotImplementedError

    @property
    def steady(self) -> bool:
        """Whether the normals that are read are those of its longer steps too."""
        return True

    def _or_given(self, found: Array, draw: Draw) -> Array:
        """The increments that it was handed, which are exact, if those are what was found."""
        if "dW" not in self.solver.names:
            return found
        given = increments(draw.seed, draw.paths, draw.steps, self.noises).T
        return given if np.abs(found - given).max() < _SAME_AS_GIVEN else found

    @property
    def pilot(self) -> Draw:
        return Draw(H, 1, self.seed, PILOT)

    @property
    def signs(self) -> int:
        """How many its increments have. A solver may keep its paths on one side of 0."""
        return len({-1.0, 1.0} & set(np.sign(self.increments(self.pilot)).flat))

    @cached_property
    def modes(self) -> int:
        return 2 if self.draws((1, 0)) else 1

    def normals(self, draw: Draw, modes: int) -> Array:
        """Shaped (modes, noises, steps, paths)."""
        return np.array([self.increments(draw), *([self.second_modes(draw)] if modes > 1 else [])])

    @cached_property
    def covariance(self) -> Array | None:
        """That of a step's normals, with no sampling error, if they are sums of a usual generator's first draws.

        For a system it is that of the increments alone.
        """
        if (
            self.solver.batched
            and independent_paths(self.increments(Draw(H, 16, self.seed, 8)))[1] == MATCHED
        ):
            return None  # its variance then depends on the number of paths
        seeds = seeds_of(self.seed, PILOT)
        modes = 1 if self.with_dt else self.modes
        h = H / 16 if self.with_dt else H
        if self.solver.batched or "dW" in self.solver.names:
            own = np.array([self.normals(Draw(h, 1, seed, 1), modes).ravel() for seed in seeds])
        else:  # its paths have these very seeds
            own = self.normals(self.pilot._replace(h=h), modes).reshape(-1, PILOT).T
        given = np.array([increments(seed, 1, self.noises)[0] for seed in seeds])
        for draws in _generators():
            basis = np.hstack([given, [draws(seed) for seed in seeds]])
            weights = np.linalg.lstsq(basis, own, rcond=None)[0]
            if np.abs(own - basis @ weights).max() < 2e-5 + 8 * self.blur:
                return np.asarray(weights.T @ weights)
        return None


def beyond_increments(values: Array, dB: Array) -> Array:
    """The part of the pilot's values that is no quadratic in its increments, which are shaped (noises, paths)."""
    basis = np.transpose([a * b for a, b in combinations_with_replacement([np.ones(PILOT), *dB], 2)])
    return np.asarray(values - basis @ np.linalg.lstsq(basis, values, rcond=None)[0])


def same_draws(long: Array, short: Array) -> bool:
    """Whether the pilot's noise on steps of two lengths comes from the same normals."""
    return bool(np.vdot(long, short) > _SAME_DRAWS * np.linalg.norm(long) * np.linalg.norm(short))


def power_of(long: Array, short: Array, ratio: float) -> float:
    """`power`, from ΔB/√h on steps of this ratio. What all paths share is drift."""
    sizes = [float(np.linalg.norm(values - values.mean(axis=-1, keepdims=True))) for values in (long, short)]
    if min(sizes) <= 1e-9 * np.linalg.norm(long):  # one normal for all paths
        sizes = [float(np.linalg.norm(values)) for values in (long, short)]
    return (
        0.5 + math.log(sizes[0] / sizes[1], ratio) if all(0 < size < math.inf for size in sizes) else math.nan
    )


def _generators() -> Iterator[Callable[[int], Any]]:
    def one_by_one(draw: Callable[..., Any], *arguments: Any) -> list[float]:
        return [float(draw(*arguments)) for _ in range(_DRAWS)]

    yield lambda seed: np.random.default_rng(seed).standard_normal(_DRAWS)
    yield lambda seed: np.random.RandomState(seed).standard_normal(_DRAWS)
    yield lambda seed: one_by_one(random.Random(seed).gauss, 0, 1)
    yield lambda seed: one_by_one(random.Random(seed).normalvariate, 0, 1)
    if torch := sys.modules.get("torch"):
        for kind in (torch.float32, torch.float64):
            yield lambda seed, kind=kind: torch.randn(
                _DRAWS, generator=torch.Generator().manual_seed(seed), dtype=kind
            )  # type: ignore[misc]
