"""The step that is left when halving must stop: Y ← the Z with Z = Y + ∫H(Z, t)dt + noise, compiled.

Where an end cannot be reached, Z − ∫H(Z)dt runs to infinity toward it, so every increment has a solution inside.
"""

import math
from typing import Any

from litverify._base.compiled import piece
from litverify._solver.core.kernel import unwound
from litverify._solver.halving.interface import Limits, drift_over, noise_over

_FIRST_STRIDE = 2.0**-40
"""As a share of |Y| + |noise|. A start beside a wall may be a billionth of its size from the root."""
_GROWTH = 8
"""Of the stride. The search then takes about as many tries as it adds to the bisection."""


@piece
def implicit_step(coefficients: Any, limits: Limits, h: float, y: float, dB: float) -> float:
    """The first root on the way from y, or a wall that comes before it. NaN if the next level of tables is needed."""
    start = unwound(y, limits.period)
    noise = noise_over(coefficients, dB)
    least = math.nextafter(limits.low, math.inf)
    most = math.nextafter(limits.high, -math.inf)

    # Walk with growing strides until the residual changes its sign, and then bisect.
    behind = min(max(start, least), most)
    ahead = z = behind
    stride = _FIRST_STRIDE * (abs(behind) + abs(noise)) + 1e-300
    direction = 0.0
    bracketed = False
    while True:
        residual = (start - z) + noise + drift_over(coefficients, h, unwound(z, limits.period))
        if not direction:
            direction = math.copysign(1.0, residual)
        if math.isnan(residual):
            return math.nan
        if residual * direction > 0:
            behind = z
        else:
            ahead = z
            bracketed = True
        if bracketed:
            z = (behind + ahead) / 2
            if z == behind or z == ahead:  # noqa: SIM109
                return (y - start) + z
        else:
            z = min(max(behind + direction * stride, least), most)
            stride *= _GROWTH
            if z == behind:
                return z if limits.closed[int(direction > 0)] else math.nan
