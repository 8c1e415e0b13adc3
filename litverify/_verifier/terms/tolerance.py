"""The error that code leaves when it iterates to a tolerance.

As the step shrinks, such code iterates less often, and its result jumps each time that it saves an iteration. Below
the last jump it is a cruder scheme, whose steps are smooth and whose terms are wrong, though its error never passes
the tolerance. That error is about the size of the jump where it begins, and falls at least as fast as s = √h. Unlike
rounding, it does not average out over nodes or rungs. So it is a bias, and is bounded as one.
"""

import numpy as np

from litverify._base.inputs import Array
from litverify._verifier.terms.series import PER_OCTAVE, SMOOTH, SURE, Series, roughness

_CLIFF = 2.0**13
"""Roughness falls by more than this in the octave below a jump. That of a smooth series falls by 2^8 to 2^10."""
_DROP = 64
"""Rounding falls no faster than s, give or take a factor of 10 by chance. Below a jump it falls this much more."""
TOLERANCE_PER_JUMP = 16
"""Jumps are measured by roughness, which was a fifth to a tenth of the tolerance where that error is left in full."""
_LOOSEST = 3e-4
"""Roughness above this share of a state's size is a branch of the scheme. A tolerance of 1e-4 leaves less."""


def jumps(s: Array, values: Array, size: float) -> Array:
    """At each rung, the size of a small jump in `values` that lies just above it, or 0. `size` is that of a state."""
    rough = np.maximum(roughness(s, values, random=True), np.spacing(size))
    least_below = np.minimum.accumulate((rough / s)[::-1])[::-1] * s
    found = rough > _DROP * least_below
    # On long steps the high powers of a smooth series look rough too, but they have no cliff.
    found[:SMOOTH] = rough[:SMOOTH] > _CLIFF * rough[PER_OCTAVE : SMOOTH + PER_OCTAVE]
    return np.where(found & (rough < _LOOSEST * size), rough, 0.0)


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
