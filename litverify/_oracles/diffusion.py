"""The equation in the chart's coordinate, dU = μ dt + √(2D) dB, and how far toward each end it need be followed.

It reads f and g in float64, and none of the solver's tables.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._equation.ends import Fate
from litverify._equation.equation import Equation

_FASTEST = 1e10
"""Beyond where U moves this many times faster than in the middle, the law is taken to be in balance."""
_DEEPEST = 640.0


class Rim(NamedTuple):
    """The last u on one side. If it is `cut`, what lies beyond is known; else no mass may get there."""

    u: float
    cut: bool
    absorbs: bool


class _Power(NamedTuple):
    """value·(distance/anchor)^exponent."""

    anchor: float
    value: float
    exponent: float


def _power(function: Callable[[Array], Array], end: float, inward: float, size: float) -> _Power:
    """What a coefficient is like nearer an end than floats can tell, or than it can be trusted not to cancel."""
    depths = [27] if end else [27, 40, 60, 100, 200, 400, 900]
    for depth in depths:
        distances = 2.0 ** (math.floor(math.log2(max(abs(end), size))) - depth + np.array([0, 1, 2]))
        values = function(end + inward * distances)
        with np.errstate(all="ignore"):
            first, second = np.log2(values[1:] / values[:-1])
        if not values[0] or abs(first - second) < 3e-7:
            break
    simple = round(first * 600) / 600 if math.isfinite(first) else 0.0
    exponent = simple if not abs(first - simple) > 1e-6 else first
    return _Power(float(distances[0]), float(values[0]), exponent)


class Diffusion:
    """D and μ at some u, a time t after the start."""

    def __init__(self, equation: Equation, fates: tuple[Fate, Fate], x0: float, T: float) -> None:
        self.equation, self.chart, self.fates = equation, equation.chart, fates
        size, typical = float(self.chart.slope(np.zeros(()))), equation.span[0] + 0.37 * min(T, 1e300)
        self._powers = {
            side: [_power(part.frozen(typical), end, 1 - 2 * side, size) for part in (equation.f, equation.g)]
            for side, end in enumerate(self.chart[:2])
            if math.isfinite(end)
        }
        start = float(self.chart.u(np.array(x0)))
        lower, upper = (self._rim(side, start, T) for side in (0, 1))
        self.rims = lower, upper
        self.start = start if math.isfinite(start) else self.rims[start > 0].u - math.copysign(1, start)
        self.from_cut = math.isinf(start) and self.rims[start > 0].cut
        """Whether it starts so near an end that the start is soon forgotten."""
        carried = math.isinf(start) and not self.from_cut
        self.elapsed = 1 / abs(float(self(np.array([self.start]))[1][0])) if carried else 0.0
        """The time that the drift takes to carry a path from its end to `start`."""

    def __call__(self, u: Array, t: Array | float = 0.0) -> tuple[Array, Array]:
        chart = self.chart
        x, slope, distances = chart.x(u), chart.slope(u), chart.distances(u)
        with np.errstate(all="ignore"):
            exprs, t = (self.equation.f, self.equation.g), self.equation.span[0] + t
            parts = [expr(x, t) / slope for expr in exprs]
            for side, powers in self._powers.items():
                for k, (anchor, value, exponent) in enumerate(powers):
                    if (near := distances[side] < anchor).any():
                        own = (
                            exprs[k](np.array(chart[side] + (1 - 2 * side) * anchor), t)
                            if exprs[k].timed
                            else value
                        )
                        power = (distances[side] / anchor) ** (exponent - 1) * (distances[side] / slope)
                        parts[k] = np.where(near, own / anchor * power, parts[k])
            if chart.bounded:  # bend is x''/x'
                bend = -np.tanh(u / 2)
            else:
                bend = np.full(u.shape, 1.0 - 2 * min(self._powers)) if self._powers else np.tanh(u)
            D = parts[1] ** 2 / 2
            return D, parts[0] - D * bend

    def decay(self, side: int, u: Array, t: Array | float = 0.0) -> Array:
        """The rate in u at which a density with no flux falls outward."""
        (below, _), (D, drift), (above, _) = (self(u + shift, t) for shift in (-0.25, 0, 0.25))
        with np.errstate(all="ignore"):
            return np.asarray((1 - 2 * side) * (drift / D - 2 * np.log(above / below)))

    def _rim(self, side: int, start: float, T: float) -> Rim:
        outward, absorbs = 2 * side - 1, self.fates[side] in ("absorb", "undeclared")
        depth = np.arange(1, _DEEPEST if side in self._powers else 340)
        t = 0.37 * min(T, 1e300)  # not the start, at which g may be zero
        (D, drift), (middle, _) = self(outward * depth, t), self(np.zeros(1), t)
        with np.errstate(all="ignore"):
            speed, decay = np.maximum(D, np.abs(drift)), self.decay(side, outward * depth, t)
            usable = np.cumprod((speed < 1e200) & (D > 1e-280)).astype(bool)
            settled = np.append(np.abs(np.diff(decay)) < 1e-5 * decay[1:], False)
        far = (speed > _FASTEST * max(1 / T, middle[0])) & (depth > 11) & usable
        if math.isfinite(start):
            far &= depth > outward * start + 7
        cuts = depth[far & (settled | absorbs)] if self.fates[side] != "undecided" else depth[:0]
        if (
            not cuts.size and math.isinf(start) and start * outward > 0
        ):  # a strong drift takes paths off the end
            quick = (speed > _FASTEST**0.5 * max(1 / T, middle[0])) & (depth > 5)
            return Rim(outward * float(depth[np.argmax(quick | ~usable)] + 1), False, False)
        if cuts.size:
            return Rim(outward * float(cuts[0]), True, absorbs)
        return Rim(outward * float(depth[usable].max(initial=0.5)), False, absorbs)
