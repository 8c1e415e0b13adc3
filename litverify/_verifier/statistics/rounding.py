"""How samples were rounded, and so what each one may stand for."""

from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._verifier.findings import Fact


class Rounding(NamedTuple):
    """To a multiple of `unit`, or to so many significant `digits`; and then to within `relative` or `least`."""

    unit: float
    digits: int
    relative: float
    least: float

    @classmethod
    def of(cls, samples: Array) -> "Rounding":
        with np.errstate(all="ignore"):
            x = samples[np.isfinite(samples) & (samples != 0)]
            single = bool((x.astype(np.float32) == x).all())

            def whole(values: Array) -> bool:
                return bool(
                    values.size and (np.abs(values - np.round(values)) < 1e-3).all() and values.max() < 1e11
                )

            sizes, tens = np.abs(x), 10.0 ** np.floor(np.log10(np.abs(x)))
            places = (d for d in range(-6, 30) if whole(sizes[:50] * 10.0**d) and whole(sizes * 10.0**d))
            unit = next((10.0**-d for d in places if sizes.min() * 10.0**d > 0.5), 0.0)
            leading = sizes / tens
            digits = next(
                (
                    k
                    for k in range(1, 11)
                    if whole(leading[:50] * 10.0 ** (k - 1)) and whole(leading * 10.0 ** (k - 1))
                ),
                0,
            )
        return cls(unit, digits, 2.4e-7, 2e-38) if single else cls(unit, digits, 1e-11, 1e-300)

    def _width(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            significant = 10.0 ** (np.floor(np.log10(np.abs(x))) + 1 - self.digits) if self.digits else 0 * x
        return np.asarray(np.fmax(self.unit, significant))

    def cuts(self, x: Array) -> Array:
        """The nearest points that rounding does not move a value across."""
        width = self._width(x)
        with np.errstate(all="ignore"):
            return np.asarray(np.where(width > 0, (np.floor(x / width) + 0.5) * width, x))

    def blur(self, x: Array) -> Array:
        """How far a value may have moved across a cut."""
        return np.asarray(self.relative * np.abs(x) + self.least)

    def reach(self, x: Array) -> Array:
        """How far it may have moved in all."""
        return self._width(x) / 2 + self.blur(x)

    @property
    def fact(self) -> Fact | None:
        """None if the values keep all the digits of their floats."""
        if self.unit:
            return Fact("law.multiples", unit=self.unit)
        return Fact("law.digits", digits=self.digits) if self.digits else None
