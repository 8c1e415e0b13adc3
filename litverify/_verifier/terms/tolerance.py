"""The error that code leaves when it iterates to a tolerance.

As the step shrinks, such code iterates less often, and its result jumps each time that it saves an iteration. Below
the last jump it is a cruder scheme, whose steps are smooth and whose terms are wrong, though its error never passes
the tolerance. That error is about the size of the jump where it begins, and falls at least as fast as s = √h. Unlike
rounding, it does not average out over nodes or rungs. So it is a bias, and is bounded as one.
"""

import numpy as np

from litverify._base.inputs import Array
from litverify._verifier.terms.series import PER_OCTAVE, SURE, Series, roughness

_CLIFF = 2.0**13
"""Roughness falls by more than this in the octave below a jump. That of a smooth series falls by 2^8 to 2^10."""
_LOOSEST = 3e-4
"""Roughness above this share of a state's size is a branch of the scheme. A tolerance of 1e-4 leaves at most a third."""


def jumps(s: Array, values: Array, size: float) -> Array:
    """At each rung, the size of a small jump in `values` that lies just above it, or 0. `size` is that of a state."""
    rough = roughness(s, values, random=True)
    above = rough[:-PER_OCTAVE]
    below = np.maximum(rough[PER_OCTAVE:], np.spacing(size))
    found = np.where((above > _CLIFF * below) & (above < _LOOSEST * size), above, 0.0)
    return np.pad(found, (0, PER_OCTAVE))


def bias_of(s: Array, sizes: Array) -> Array:
    """At each rung, the error that jumps of these sizes leave. Above a jump, the next iteration leaves as much."""
    from_above = np.maximum.accumulate(sizes / s) * s
    from_below = np.maximum.accumulate(sizes[::-1])[::-1]
    return np.asarray(np.maximum(from_above, from_below))


class Biased(Series):
    """The fits of `series`, where the values at each rung may also be off by `bias`, all in the worst direction."""

    def __init__(self, series: Series, bias: Array) -> None:
        self._series = series
        self._bias = bias

    def level(self, k: int, values: Array, least: float = 1.0) -> tuple[Array, float]:
        weights, doubt = self._series.level(k, values, least)
        # A bound needs no margin, and callers multiply the uncertainty by SURE.
        return weights, doubt + float(np.abs(weights) @ self._bias) / SURE
