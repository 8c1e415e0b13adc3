"""Whether the noise that a solver draws has the right law."""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy import stats

from litverify._base.inputs import Array
from litverify._report.contents import Verdict
from litverify._verifier.replay.recovery import Recovery
from litverify._verifier.replay.replayed import seed_for
from litverify._verifier.statistics.noise_law import Flaw, blind_spots, flaws, unpaired

FALSE_ALARM = 1e-6
_STEPS, _PATHS = 1024, 256
_POWERS = {
    1.0: "Its increments have variance Δt², not Δt: it takes the variance Δt where the deviation √Δt belongs.",
    0.0: "Its increments have the same variance at any Δt: the factor √Δt is missing.",
}


def scale_fault(power: float) -> str:
    """What is wrong with increments of size Δt to this power; empty if nothing is."""
    if math.isnan(power):
        return "Its paths have no noise, or no value, on short steps. If it changes x in place, store a copy of each."
    if abs(power - 0.5) <= 0.05:
        return ""
    return _POWERS.get(round(power, 1), f"Its increments are of size Δt^{power:.2f}, not √Δt.")


class Law:
    """The noise of a solver whose increments are of size √Δt. Only a `strong` claim needs it to be normal."""

    def __init__(self, noise: Recovery, strong: float | None) -> None:
        self.noise, self.strong = noise, strong
        self.blur = 32 * noise.blur + 1e-9  # long runs are read less sharply than single steps
        self._sample = unpaired(noise.normals(_STEPS, seed_for(noise.seed, 2), _PATHS, 1))

    @cached_property
    def atoms(self) -> tuple[Array, Array] | None:
        """The values of noise that has up to four, and how often each came."""
        values = np.sort(self._sample, axis=None)
        starts = np.flatnonzero(np.diff(values, prepend=-math.inf) > 0.05)
        ends = np.append(starts[1:], values.size)
        if starts.size > 4 or not (values[ends - 1] - values[starts]).max() < 0.05:
            return None
        return values[(starts + ends) // 2], ends - starts

    @cached_property
    def _increments(self) -> list[Flaw]:
        if not np.isfinite(self._sample).all():
            return [Flaw("shape", 0, "Some of its increments are not finite.")]
        return self._sharpened(flaws(self._sample, FALSE_ALARM / 2, self.blur), 0)

    @cached_property
    def area(self) -> list[Flaw]:
        """What is wrong with its I_(1,0), if it draws one."""
        if self.noise.modes == 1 or self.atoms:
            return []
        sample = unpaired(self.noise.normals(256, seed_for(self.noise.seed, 3), 128, 2))
        return self._sharpened(
            [flaw for flaw in flaws(sample, FALSE_ALARM / 2, self.blur + 2e-3) if flaw.mode], 1
        )

    def _sharpened(self, found: list[Flaw], mode: int) -> list[Flaw]:
        """With the exact variances, where they are known, in place of the sample's."""
        if (exact := self.noise.covariance) is None:
            return found
        others = [flaw for flaw in found if flaw.kind != "variance"]
        if np.abs(exact - np.eye(len(exact)))[mode, : mode + 1].max() <= 2e-4 + 8 * self.noise.blur:
            return found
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
        claim = (
            "Its noise has the law of Brownian motion" if self.strong else "Its noise has the right moments"
        )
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
