"""The equation in the chart's coordinate, dU = μ dt + √(2D) dB, and how far toward each end it need be followed.

It reads f and g in float64, and none of the solver's tables.
"""

import copy
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from litverify._base.inputs import Array
from litverify._oracles.offsets import beside
from litverify._solver.ends.fates import Fate
from litverify._solver.ends.reach import Reach, reach
from litverify._solver.equation.equation import Equation

_FASTEST = 1e10
"""Beyond where U moves this many times faster than in the middle, the law is taken to be in balance."""
_DEEPEST = 640.0
_NEAR = 2.0**-12
"""Within this share of an end's size, or of the domain's, plain floats may lose over four digits."""


class Rim(NamedTuple):
    """The last u on one side. If it is `cut`, what lies beyond is known; else no mass may get there."""

    u: float
    cut: bool
    absorbs: bool


class Diffusion:
    """D and μ at some u, a time t after the start."""

    def __init__(self, equation: Equation, fates: tuple[Fate, Fate], x0: float, T: float) -> None:
        self.equation, self.chart, self.fates = equation, equation.chart, fates
        self.piece = -math.inf, math.inf
        """Times are held within these, so that rounding cannot carry one across a jump."""
        self.times = equation.forcing.few_times - equation.span[0] if equation.timed else np.zeros(1)
        """Some times after the start that stand for all."""
        self._near = {side: self._cancels_within(side) for side in (0, 1) if math.isfinite(self.chart[side])}
        start = float(self.chart.u(np.array(x0)))
        lower, upper = (self._rim(side, start, T) for side in (0, 1))
        self.rims = lower, upper
        self.start = start if math.isfinite(start) else self._beside_the_end(int(start > 0), T)
        self.from_cut = math.isinf(start) and self.rims[start > 0].cut
        """Whether it starts so near an end that the start is soon forgotten."""
        carried = math.isinf(start) and not self.from_cut
        self.elapsed = 1 / abs(float(self(np.array([self.start]))[1][0])) if carried else 0.0
        """The time that the drift takes to carry a path from its end to `start`."""
        self._T = T

    @cached_property
    def _reaches(self) -> list[Reach]:
        equation = self.equation
        times = self.times + equation.span[0]
        return [
            reach(equation.f, equation.g, self.chart, self.start, side, self._T, times) for side in (0, 1)
        ]

    def within(self, rarity: float) -> "Diffusion":
        """With its rims drawn in to where paths come with a chance of exp(−rarity) at most."""
        rims = list(self.rims)
        for side, found in enumerate(self._reaches):
            edge = found.edge(rarity)
            if edge is not None and (2 * side - 1) * (rims[side].u - edge) > 0:
                rims[side] = Rim(edge, False, False)
        narrower = copy.copy(self)
        narrower.rims = rims[0], rims[1]
        return narrower

    def _beside_the_end(self, side: int, T: float) -> float:
        """The u that stands for a start on this end: inside its rim, and no further than the drift goes in no time."""
        outward, rim = 2 * side - 1, self.rims[side]
        depth = np.arange(1.0, abs(rim.u))
        if rim.cut and math.isfinite(T):
            t = self.times[:, None]
            f = self.coefficients(outward * depth + 0 * t, t)[0]
            depth = depth[: np.argmax(np.append((np.abs(f) * T > _FASTEST).all(axis=0), True)) + 1]
        return outward * float(depth[-1]) if depth.size else rim.u - outward

    def _cancels_within(self, side: int) -> float:
        """The distance from a finite end within which f and g need `beside`. Zero if floats serve all the way."""
        end, inward, t = self.chart[side], 1 - 2 * side, self.equation.span[0] + self.times[:, None]
        width = float(self.chart.slope(np.zeros(())))
        within = min(_NEAR * max(abs(end), width), width)
        offsets = inward * within * np.exp(-np.arange(0, _DEEPEST, 2.3))
        with np.errstate(all="ignore"):
            agree = [
                np.isclose(expr(end + offsets, t), beside(expr, end, offsets, t), 1e-10, 0, equal_nan=True)
                for expr in (self.equation.f, self.equation.g)
            ]
        return 0.0 if all(same.all() for same in agree) else within

    def __call__(self, u: Array, t: Array | float = 0.0) -> tuple[Array, Array]:
        """By Itô's lemma, D = (g/x')²/2 and μ = f/x' − D·x''/x', where x' is dx/du."""
        f, g = self.coefficients(u, t)
        if self.chart.bounded:
            bend = -np.tanh(u / 2)
        else:
            bend = np.full(u.shape, 1.0 - 2 * min(self._near)) if self._near else np.tanh(u)
        with np.errstate(all="ignore"):
            D = g**2 / 2
            return D, f - D * bend

    def coefficients(self, u: Array, t: Array | float = 0.0) -> list[Array]:
        """f/x' and g/x'."""
        chart, exprs = self.chart, (self.equation.f, self.equation.g)
        x, slope = chart.x(u), chart.slope(u)
        now = (self.equation.span[0] + np.asarray(t)).clip(*self.piece)
        with np.errstate(all="ignore"):
            values = [expr(x, now) for expr in exprs]
            for side in (side for side, within in self._near.items() if within):
                distance = chart.distances(u)[side]
                if (near := distance < self._near[side]).any():
                    offsets = (1 - 2 * side) * distance
                    precise = (beside(expr, chart[side], offsets, now) for expr in exprs)
                    values = [np.where(near, *pair) for pair in zip(precise, values, strict=True)]
            return [value / slope for value in values]

    def decay(self, side: int, u: Array, t: Array | float = 0.0) -> Array:
        """The rate in u at which a density with no flux falls outward."""
        D, drift = self(u[..., None] + np.array([-0.25, 0, 0.25]), np.asarray(t)[..., None])
        with np.errstate(all="ignore"):
            return np.asarray(
                (1 - 2 * side) * (drift[..., 1] / D[..., 1] - 2 * np.log(D[..., 2] / D[..., 0]))
            )

    def leak(self, side: int, t: Array | float) -> Array:
        """At a cut that does not absorb: the density, over all the mass beyond it.

        With no flux, the mass up to x is p·g²/2f if the end is sticky, where p is the density.
        """
        u = np.full(np.shape(t), self.rims[side].u)
        if self.fates[side] != "sticky":
            return self.decay(side, u, t)
        f, g = self.coefficients(u, t)
        return np.asarray(2 * np.abs(f) / g**2)

    def on_the_end(self, side: int, t: float) -> float:
        """The share of that mass which is on the end itself: exp(−∫2f/g²), from the end to the cut."""
        if self.fates[side] != "sticky":
            return 0.0
        leak = self.leak(side, t)
        return float(np.exp(-leak / (self.decay(side, np.array(self.rims[side].u), t) - leak)))

    def _rim(self, side: int, start: float, T: float) -> Rim:
        outward, absorbs = 2 * side - 1, self.fates[side] in ("absorb", "undeclared")
        depth = np.arange(1, _DEEPEST if side in self._near else 340)
        t = self.times[:, None]
        u = outward * depth + 0 * t
        (D, drift), (middle, _) = self(u, t), self(0 * t, t)
        with np.errstate(all="ignore"):
            speed, decay = np.maximum(D, np.abs(drift)), self.decay(side, u, t)
            usable = np.cumprod(((speed < 1e200) & (D > 1e-280) & (speed < 1e200 * D)).all(axis=0)).astype(
                bool
            )
            steady = np.abs(np.diff(decay)) < 1e-5 * np.abs(decay[:, 1:]) + 1e-12
            settled = np.append((steady & (decay[:, 1:] > -1e-12)).all(axis=0), False)
            pace = (speed / np.maximum(1 / T, middle)).min(axis=0)
        far = (pace > _FASTEST) & (depth > 11) & usable
        if math.isfinite(start):
            far &= depth > outward * start + 7
        if self.fates[side] == "sticky":  # its condition at a cut is exact, settled or not
            settled |= depth == depth[usable].max(initial=0)
        cuts = depth[far & (settled | absorbs)] if self.fates[side] != "undecided" else depth[:0]
        if (
            not cuts.size and math.isinf(start) and start * outward > 0
        ):  # a strong drift takes paths off the end
            quick = (pace > _FASTEST**0.5) & (depth > 5)
            return Rim(outward * float(depth[np.argmax(quick | ~usable)] + 1), False, False)
        if cuts.size:
            return Rim(outward * float(cuts[0]), True, absorbs)
        return Rim(outward * float(depth[usable].max(initial=0.5)), False, absorbs)
