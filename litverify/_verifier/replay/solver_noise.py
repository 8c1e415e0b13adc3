"""Whether the noise that a solver draws has the right law."""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy import stats

from litverify._base.inputs import Array
from litverify._verifier.causes import POWERS
from litverify._verifier.findings import Fact, Finding, Note, Untested
from litverify._verifier.replay.reading import DISTINCT, WRONG_POWER, Draw, H, Reading, seed_for
from litverify._verifier.statistics.noise_law import Flaw, blind_spots, independent_paths, several_flaws

FALSE_ALARM = 1e-6
LAW = Fact("drawn.law")
_SAMPLE = 1 << 18
"""The increments that are read: a variance 2% off then shows. A system's steps and an area cost 8 times as much."""
_PATHS, _FEW_PATHS = 256, 32
"""They lie on this many paths; on the second, if each takes a call."""
_GLANCE = 1 << 12
"""Those of a first look, which shows a variance 15% off. A solver of one path is spared the rest if that fails."""
_GLANCE_ALARM = FALSE_ALARM / 100
"""That look's share of the false alarms."""


def scale_fault(power: float) -> Fact | None:
    """What is wrong with increments of size Δt to this power."""
    if math.isnan(power):
        return Fact("drawn.none")
    if abs(power - 0.5) <= WRONG_POWER:
        return None
    return POWERS.get(round(power, 1), Fact("drawn.power", power=power))


def law_of(noise: Reading, strong: float | None) -> "Law":
    """On as few increments as decide."""
    if not noise.solver.batched and (glance := Law(noise, strong, _GLANCE, _GLANCE_ALARM)).faults:
        return glance
    return Law(noise, strong, _SAMPLE, FALSE_ALARM - _GLANCE_ALARM)


class Law:
    """The noise of a solver whose increments are of size √Δt. Only a `strong` claim needs it to be normal."""

    def __init__(self, noise: Reading, strong: float | None, size: int, alarm: float) -> None:
        self.noise = noise
        self.strong = strong
        self._size = size
        self._alarm = alarm
        self.blur = 32 * noise.blur + 1e-9  # long runs are read less sharply than single steps
        self._sample, tie = self._read(H, 1)
        self.note = Note("drawn.tied", by=tie) if tie else None
        self._increments = self._increment_flaws()

    def _read(self, h: float, modes: int) -> tuple[Array, Fact | None]:
        """Normals shaped (noises, modes, paths, steps), and what ties its paths to each other, which is allowed."""
        noise = self.noise
        solver = noise.solver
        batch = min(solver.batch or _PATHS, _PATHS) if solver.batched else _FEW_PATHS
        calls = -(-_PATHS // batch) if solver.batched else 1
        paths = calls * batch
        size = self._size // 8 if modes > 1 or noise.with_dt else self._size
        steps = max(size // paths, 32)
        normals = noise.normals(Draw(h, steps, seed_for(noise.seed, 2, modes, round(1 / h)), paths), modes)
        each_call = np.split(normals.reshape(-1, steps, paths), calls, axis=-1)
        batches, ties = zip(*map(independent_paths, each_call), strict=True)
        rows = np.hstack(batches)
        return rows.reshape(modes, noise.noises, -1, steps).swapaxes(0, 1), ties[0]

    def _lasting(self, sample: Array, blur: float) -> list[Flaw]:
        """Where its draws may change with dt, a flaw must stay on shorter steps: it may clip on long ones."""
        found = several_flaws(sample, self._alarm / 2, blur)
        if found and self.noise.with_dt:
            return several_flaws(self._read(H / 16, sample.shape[1])[0], self._alarm / 2, blur)
        return found

    @cached_property
    def atoms(self) -> tuple[Array, Array] | None:
        """The values of noise that has up to four, and how often each came."""
        values = np.sort(self._sample, axis=None)
        starts = np.flatnonzero(np.diff(values, prepend=-math.inf) > DISTINCT)
        ends = np.append(starts[1:], values.size)
        if starts.size > 4 or not (values[ends - 1] - values[starts]).max() < DISTINCT:
            return None
        return values[(starts + ends) // 2], ends - starts

    def _increment_flaws(self) -> list[Flaw]:
        if not np.isfinite(self._sample).all():
            return [Flaw("shape", 0, Fact("drawn.not_finite"))]
        return self._sharpened(self._lasting(self._sample, self.blur), 0)

    @cached_property
    def area(self) -> list[Flaw]:
        """What is wrong with its I_(1,0), if it draws one."""
        if self.noise.modes == 1 or self.atoms:
            return []
        found = [flaw for flaw in self._lasting(self._read(H, 2)[0], self.blur + 2e-3) if flaw.mode]
        if found and self.noise.with_dt:
            return [*found, Flaw("shape", 1, Fact("drawn.through_term"))]
        return found if self.noise.with_dt else self._sharpened(found, 1)

    def _sharpened(self, found: list[Flaw], mode: int) -> list[Flaw]:
        """With the exact variances, where they are known, in place of the sample's."""
        if (exact := self.noise.covariance) is None:
            return found
        others = [flaw for flaw in found if flaw.kind != "variance"]
        errors = np.abs(exact - np.eye(len(exact)))
        if (
            errors if self.noise.noises > 1 else errors[mode, : mode + 1]
        ).max() <= 2e-4 + 8 * self.noise.blur:
            return found
        if self.noise.noises > 1:
            return [Flaw("variance", 0, Fact("drawn.covariance", matrix=exact.round(4).tolist()))]
        if mode:
            correlation = exact[0, 1] / math.sqrt(exact[0, 0] * exact[1, 1])
            return [
                Flaw("variance", 1, Fact("drawn.area", share=exact[1, 1], correlation=correlation)),
                *others,
            ]
        # The exact variance is that of a run of one step, which is a loop's first step and its last.
        variance = float(exact[0, 0])
        squares = np.square(self._sample[..., 1:-1])
        if abs(squares.mean() - variance) > 8 * squares.std() / math.sqrt(squares.size) + 2 * self.blur:
            fact = Fact("drawn.variance_once", variance=variance, others=squares.mean())
        else:
            fact = Fact("drawn.variance", variance=variance, scale=variance**0.5)
        return [Flaw("variance", 0, fact), *others]

    @cached_property
    def faults(self) -> list[Flaw]:
        """Those that matter to the claim. One in ΔB shows in the area too, and is given once."""
        if self.strong:
            return self._increments or (self.area if self.strong > 1 else [])
        found = [flaw for flaw in self._increments if flaw.kind != "shape"]
        return found or (self._variance() if self.atoms is None else self._frequencies(*self.atoms))

    def _variance(self) -> list[Flaw]:
        """For noise of any shape: by eight standard errors of its own squares."""
        squares = np.square(self._sample)
        if abs(squares.mean() - 1) <= 8 * squares.std() / math.sqrt(squares.size) + 2 * self.blur:
            return []
        return [Flaw("variance", 0, Fact("drawn.sample_variance", variance=squares.mean()))]

    def _frequencies(self, values: Array, counts: Array) -> list[Flaw]:
        """Single steps are weighted so that the values have the normal's first moments."""
        needed = np.linalg.inv(hermevander(values, values.size - 1))[0]
        chances = [
            stats.binomtest(int(n), int(counts.sum()), p).pvalue
            for n, p in zip(counts, needed.clip(0, 1), strict=True)
        ]
        if values.size > 1 and min(chances) > self._alarm / 8:
            return []
        fact = Fact("drawn.frequencies", values=values, found=counts / counts.sum(), needed=needed)
        return [Flaw("variance", 0, fact)]

    @property
    def scale(self) -> float | None:
        """The factor on ΔB, if that is wrong in every step and is known exactly."""
        facts = [flaw.fact for flaw in self._increments if flaw.fact.kind == "drawn.variance"]
        return float(facts[0].numbers["scale"]) if facts else None

    @property
    def known(self) -> bool:
        """Whether the moments of its noise are: it is normal, or has a few values."""
        return self.atoms is not None or not any(flaw.kind == "shape" for flaw in self._increments)

    def finding(self, excused: bool = False) -> Finding:
        """With `excused`, the variances are put down to a wrong term."""
        name = self.noise.solver.name
        claim = LAW if self.strong else Fact("drawn.moments")
        if facts := [flaw.fact for flaw in self.faults if not (excused and flaw.kind == "variance")]:
            return Finding(name, claim, "fail", *facts)
        if not self.known:
            return Finding(name, claim, "inconclusive", Fact("drawn.unknown"))
        if self.atoms is None:
            return Finding(name, claim, "pass", Fact("drawn.normal", count=self._sample.size))
        return Finding(
            name, claim, "pass", Fact("drawn.few", count=self._sample.size, values=self.atoms[0].size)
        )

    @property
    def untested(self) -> Untested:
        if self.noise.covariance is None or self._size < _SAMPLE:
            return Untested("drawn.blind", spots=blind_spots(self._sample.size, self._alarm / 2))
        return Untested("drawn.rare")
