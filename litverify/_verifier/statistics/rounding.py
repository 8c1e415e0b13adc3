"""How samples were rounded, and so what each one may stand for."""

from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._verifier.findings import Fact

_WHOLE = 1e-3
"""A number is whole if it is this near to one. Floats of up to 1e11 are, where they should be."""
_SINGLE = 2.4e-7, 2e-38
"""The relative and the least error of a value in single precision: two epsilons, and the least normal float."""
_DOUBLE = 1e-11, 1e-300
"""The same in double precision, where 11 or more printed digits are not told from all 16."""
_FEWEST_POINTS = 4
"""Fewer values may be evenly spaced by design, as two ends and a start between them are."""


class Rounding(NamedTuple):
    """To `offset` plus a multiple of `unit`, or to so many significant `digits`; and then to a float."""

    relative: float
    least: float
    unit: float = 0.0
    digits: int = 0
    offset: float = 0.0

    @classmethod
    def of(cls, samples: Array) -> "Rounding":
        """Values that were rounded and then put into other units are no longer round, but are still evenly spaced."""
        found = cls.to_decimals(samples)
        points = np.unique(samples[np.isfinite(samples)])
        if points.size < _FEWEST_POINTS:
            return found
        with np.errstate(all="ignore"):
            gaps = np.diff(points)
            # The least gap is one unit. The whole span gives that unit more precisely.
            unit = float((points[-1] - points[0]) / np.round(gaps / gaps.min()).sum())
            coarser = unit > max(1.5 * found.unit, 4 * found.blur(points).max())
            if coarser and _whole((points - points[0]) / unit, relative=1):
                return found._replace(unit=unit, offset=float(points[0]))
        return found

    @classmethod
    def to_decimals(cls, samples: Array) -> "Rounding":
        """As far as the digits of each value show it."""
        sizes = np.abs(samples[np.isfinite(samples) & (samples != 0)])
        with np.errstate(all="ignore"):
            relative, least = _SINGLE if (sizes.astype(np.float32) == sizes).all() else _DOUBLE
            leading = sizes / 10.0 ** np.floor(np.log10(sizes))
            unit = next((10.0**-d for d in range(-6, 30) if _whole(sizes, relative, 10.0**d)), 0.0)
            digits = next((k for k in range(1, 11) if _whole(leading, relative, 10.0 ** (k - 1))), 0)
        return cls(relative, least, unit, digits)

    def _width(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            significant = 10.0 ** (np.floor(np.log10(np.abs(x))) + 1 - self.digits) if self.digits else 0 * x
        return np.asarray(np.fmax(self.unit, significant))

    def cuts(self, x: Array) -> Array:
        """The nearest points that rounding does not move a value across."""
        width = self._width(x)
        with np.errstate(all="ignore"):
            middles = self.offset + (np.floor((x - self.offset) / width) + 0.5) * width
        return np.where(width > 0, middles, x)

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


def _whole(values: Array, relative: float, factor: float = 1.0) -> bool:
    """Whether they all are, times the factor. Values that only lie near 1, or near 0, fail the `relative` error."""
    for some in (values[:50], values):  # the first few settle most cases
        scaled = some * factor
        near = np.abs(scaled - np.round(scaled)) <= np.minimum(relative * scaled, _WHOLE)
        if not (scaled.size and scaled.max() < 1e11 and near.all()):
            return False
    return True
