"""Whether the noise that a solver draws has the right law."""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy import stats

from litverify._base.inputs import Array
from litverify._report.contents import Verdict
from litverify._verifier.replay.reading import DISTINCT, WRONG_POWER, Draw, H, Reading, seed_for
from litverify._verifier.statistics.noise_law import Flaw, blind_spots, independent_paths, several_flaws

FALSE_ALARM = 1e-6
LAW = "Its noise has the law of Brownian motion"
_SAMPLE = 1 << 18
"""The increments that are read: a variance 2% off then shows. A system's steps and an area cost 8 times as much."""
_PATHS, _FEW_PATHS = 256, 32
"""They lie on this many paths; on the second, if each takes a call."""
_POWERS = {
    1.0: "Its increments have variance Δt², not Δt: it takes the variance Δt where the deviation √Δt belongs.",
    0.0: "Its increments have the same variance at any Δt: the factor √Δt is missing.",
}


def scale_fault(power: float) -> str:
    """What is wrong with increments of size Δt to this power; empty if nothing is."""
    if math.isnan(power):
        return "Its paths have no noise, or no value, on short steps. If it changes x in place, store a copy of each."
    if abs(power - 0.5) <= WRONG_POWER:
        return ""
    return _POWERS.get(round(power, 1), f"Its increments are of size Δt^{power:.2f}, not √Δt.")


class Law:
    """The noise of a solver whose increments are of size √Δt. Only a `strong` claim needs it to be normal."""

    def __init__(self, noise: Reading, strong: float | None) -> None:
        self.noise = noise
        self.strong = strong
        self.blur = 32 * noise.blur + 1e-9  # long runs are read less sharply than single steps
        self.notes: list[str] = []
        """What ties its paths to each other, and is allowed."""
        self._sample = self._read(H, 1)

    def _read(self, h: float, modes: int) -> Array:
        """Shaped (noises, modes, paths, steps)."""
        noise = self.noise
        solver = noise.solver
        batch = min(solver.batch or _PATHS, _PATHS) if solver.batched else _FEW_PATHS
        calls = -(-_PATHS // batch) if solver.batched else 1
        paths = calls * batch
        size = _SAMPLE // 8 if modes > 1 or noise.with_dt else _SAMPLE
        steps = max(size // paths, 32)
        normals = noise.normals(Draw(h, steps, seed_for(noise.seed, 2, modes, round(1 / h)), paths), modes)
        each_call = np.split(normals.reshape(-1, steps, paths), calls, axis=-1)
        batches, ties = zip(*map(independent_paths, each_call), strict=True)
        rows = np.hstack(batches)
        self.notes = [f"Its paths are tied by {ties[0]}, which is allowed."] if ties[0] else self.notes
        return rows.reshape(modes, noise.noises, -1, steps).swapaxes(0, 1)

    def _lasting(self, sample: Array, blur: float) -> list[Flaw]:
        """Where its draws may change with dt, a flaw must stay on shorter steps: it may clip on long ones."""
        found = several_flaws(sample, FALSE_ALARM / 2, blur)
        if found and self.noise.with_dt:
            return several_flaws(self._read(H / 16, sample.shape[1]), FALSE_ALARM / 2, blur)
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

    @cached_property
    def _increments(self) -> list[Flaw]:
        if not np.isfinite(self._sample).all():
            return [Flaw("shape", 0, "Some of its increments are not finite.")]
        return self._sharpened(self._lasting(self._sample, self.blur), 0)

    @cached_property
    def area(self) -> list[Flaw]:
        """What is wrong with its I_(1,0), if it draws one."""
        if self.noise.modes == 1 or self.atoms:
            return []
        found = [flaw for flaw in self._lasting(self._read(H, 2), self.blur + 2e-3) if flaw.mode]
        if found and self.noise.with_dt:
            doubt = "That normal is read through its term in I_(j,0), so the fault may be in that term."
            return [*found, Flaw("shape", 1, doubt)]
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
            text = f"Its increments have the covariance {exact.round(4).tolist()}·Δt, unless g is off by as much."
            return [Flaw("variance", 0, text)]
        if mode == 0:
            text = f"ΔB has variance {exact[0, 0]:.5g}·Δt, not Δt, unless g is scaled by {exact[0, 0] ** 0.5:.5g}."
        else:
            text = (
                f"The part of I_(1,0) beyond Δt·ΔB/2 has {exact[1, 1]:.5g} of its right variance, Δt³/12, and a "
                f"correlation with ΔB of {exact[0, 1] / math.sqrt(exact[0, 0] * exact[1, 1]):z.4f}."
            )
        return [Flaw("variance", mode, text), *others]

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
        return [Flaw("variance", 0, f"ΔB has variance {squares.mean():.4g}·Δt, not Δt.")]

    def _frequencies(self, values: Array, counts: Array) -> list[Flaw]:
        """Single steps are weighted so that the values have the normal's first moments."""
        needed = np.linalg.inv(hermevander(values, values.size - 1))[0]
        chances = [
            stats.binomtest(int(n), int(counts.sum()), p).pvalue
            for n, p in zip(counts, needed.clip(0, 1), strict=True)
        ]
        if values.size > 1 and min(chances) > FALSE_ALARM / 8:
            return []
        listed = [
            ", ".join(f"{value:z.4g}" for value in row) for row in (values, counts / counts.sum(), needed)
        ]
        text = "ΔB/√Δt takes the values {} with frequencies {}. For a normal's first moments they must be {}."
        return [Flaw("variance", 0, text.format(*listed))]

    @property
    def known(self) -> bool:
        """Whether the moments of its noise are: it is normal, or has a few values."""
        return self.atoms is not None or not any(flaw.kind == "shape" for flaw in self._increments)

    def finding(self, excused: bool) -> tuple[str, Verdict, str]:
        """With `excused`, the variances are put down to a wrong term."""
        claim = LAW if self.strong else "Its noise has the right moments"
        if texts := [flaw.text for flaw in self.faults if not (excused and flaw.kind == "variance")]:
            return claim, "fail", " ".join(texts)
        if not self.known:
            return (
                claim,
                "inconclusive",
                "It is not normal and has over four values, so its moments are not known.",
            )
        kind = "normal" if self.atoms is None else f"of {self.atoms[0].size} values"
        return (
            claim,
            "pass",
            f"{self._sample.size:,} increments, read from seeded runs, are independent and {kind}.",
        )

    @property
    def untested(self) -> str:
        spots = blind_spots(self._sample.size, FALSE_ALARM / 2)
        return f"in its noise, {spots if self.noise.covariance is None else 'faults rarer than 1 draw in 30,000'}"
