"""What the equation says of each step, and how far from that a right scheme may be.

Given its start, a step has the mean f·h and the covariance ggᵀ·h, up to terms in h². Euler's scheme lacks those terms,
and an implicit one has some of them twice. So a scheme is allowed each of them, in absolute value. They come from
differences of f and g over the distance of a step, which also serve at a kink or a jump.

Three kinds of right scheme add terms that depend on an origin or a unit of the state: a step in its logarithm, a split
step and a tamed one. A verdict must not. So the origin and the unit are taken from the equation and from the paths.
"""

import math
from typing import Any

import numpy as np

from litverify._base.inputs import Array
from litverify._verifier.paths.recorded import Lot, Recorded

DEVIATIONS = 4
"""A step is left out if an end lies within this many of its deviations. One in 30,000 would go further."""
_CROSSINGS = 1e-4
"""What those few can do to a step's mean and variance, in its own units."""
_MOST_CHANGE = 0.25
"""It is left out too if g changes by more than this share over it, or if it is this share of a time scale."""
_MARGIN = 1.25
"""On the terms in h². The implicit Euler scheme has them in full, and none that was tried has more."""
_BEND = 2
"""Second differences reach this many deviations each way, where most of a step's variance comes from."""
_LEAST_WIDTH = 1e-11
"""A difference reaches at least this share of the state, so that it keeps five digits."""
_MOST_TAMED = 0.1
"""Taming may take up to this share of a step's drift or noise. More would hide the errors that matter."""
_FURTHEST = 100
"""The unit of a tamed step is at least the paths' width over this, and the zero of g is an origin within this many
natural lengths. Populations and prices in their usual units lie within both."""
_FLOOR = 0.1
"""A state with no noise of its own is allowed this share of its mean bias anywhere, for terms beyond h²."""


class Local:
    """For a lot of steps. Sizes are shaped (d, steps) and have the units of their state.

    move    g√h
    first   the terms of size h that hold noise, as gg′h
    second  those of size h^1.5, as f′g·h^1.5; `of_g` is g's share of them
    bias    the error that is allowed in the mean
    scale   about the size of all that f·h leaves of the step, even where g = 0
    """

    def __init__(self, recorded: Recorded, lot: Lot) -> None:
        self.recorded = recorded
        self.lot = lot
        self.f, self.g = recorded.at(lot.x, lot.t)
        self.root = np.sqrt(lot.h)
        self.move = _length(self.g) * self.root
        push = np.abs(self.f) * lot.h

        # The change of a step's drift and of its noise, for a unit of each state.
        f_slopes, g_slopes = self._slopes(DEVIATIONS * self.move + push)
        f_rest, g_rest = np.add(self._bends(), self._in_time())
        self.first = _times(g_slopes, self.move)
        of_f = _times(f_slopes, self.move)
        travel = push + self.first + of_f
        mean = _times(f_slopes, travel) + f_rest
        self.of_g = _times(g_slopes, travel) + g_rest

        # A step in log x adds terms in powers of 1/x. Its origin is an end or, if there is none, the zero of g, which
        # lies g/g′ away for g = x and half as far for √x.
        low, high = recorded.domain
        distance = np.minimum(lot.x - low, high - lot.x)
        has_end = math.isfinite(low) or math.isfinite(high)
        to_zero = self.move / np.einsum("ccn->cn", g_slopes)
        to_origin = distance if has_end else to_zero / 2
        nearness = np.nan_to_num(1 / np.maximum(to_origin, DEVIATIONS * (self.move + push) + 1e-300))
        of_logs = self.move * (push * nearness + (self.move * nearness) ** 2 / 4)
        self.second = of_f + np.maximum(self.of_g, of_logs) + self.move * lot.h_error / 2

        rough_scale = self.move + self.first + self.second + mean + lot.rounding
        self.change: Array = (self.first / rough_scale).max(axis=0)
        """The share by which g changes over the step."""
        self.stiffness: Array = np.sqrt(f_slopes * f_slopes.swapaxes(0, 1)).max(axis=(0, 1))
        """The step over the time scale of f."""
        self.margin: Array = _MARGIN + 2 * np.maximum(self.stiffness, self.change**2)
        self.near_end: Any = ~(distance > DEVIATIONS * self.move + 2 * push).all(axis=0)
        self.near_end |= ~np.isfinite(rough_scale).all(axis=0)
        small = np.maximum(self.change * (1 + self.change), self.stiffness) <= _MOST_CHANGE
        self.usable: Any = small & ~self.near_end

        # The equation's natural length is what its noise covers in its shortest time scale, which is h/pace.
        pace = self._typical(np.maximum(self.stiffness, self.change**2))
        natural = np.nan_to_num(self.move / np.sqrt(pace), posinf=0)
        self.taming, self.noise_taming = self._tamings(natural + np.nan_to_num(push / pace / 4, posinf=0))
        """The shares of the drift and of the noise that taming may take."""
        if has_end:
            split = self._split(f_slopes, distance)
        else:  # with no zero of g either, the origin lies about as far away as the paths go
            nearby = np.maximum(recorded.width[:, None] / 2, 2 * natural)
            split = self._split(f_slopes, np.where(to_zero < _FURTHEST * natural, to_zero, nearby))

        bias = mean + self.change * self.second + (push + self.first) * lot.h_error
        bias += push * push * nearness / 2 + np.maximum(push * self.taming, split)
        # Rounding has no mean where the noise is far larger than it.
        bias += 2 * lot.rounding * (lot.rounding / (lot.rounding + self.move))
        self.bias: Array = self.margin * bias + np.where(self.move > 0, 0, _FLOOR * self._typical(bias))
        self.scale: Array = np.hypot(self.move, self.first + self.second + self.bias + lot.rounding)

    def _tamings(self, length: Array) -> tuple[Array, Array]:
        """A tamed step is divided by 1 + |f|h/unit, and its noise perhaps by 1 + |gΔB|/unit.

        The unit may always be half the paths' width or, on a run too short to show that, half this `length` of the
        equation's. It may be smaller where the drift is seen to fall short in that way.
        """
        recorded, h = self.recorded, self.lot.h
        unit = np.maximum(recorded.width[:, None], length) / 2 + 1e-300
        taming = recorded.habits.taming[:, None]
        seen = np.where(taming < _FURTHEST, taming, 0) * recorded.pushes(self.f, h)
        of_drift = np.maximum((np.abs(self.f) * h / unit).max(axis=0), seen)
        return np.minimum(of_drift, _MOST_TAMED), np.minimum(self.move / unit, _MOST_TAMED)

    def _split(self, f_slopes: Array, to_origin: Array) -> Array:
        """A split step errs by the parts of f that cancel, f′²·(x − origin)·h²/2.

        What a far origin adds to that is nearly the same in all steps, so no more of it is allowed than they show.
        """
        recorded = self.recorded
        to_middle = np.abs(self.lot.x - recorded.middle[:, None])
        most, near = (_times(f_slopes, _times(f_slopes, length)) / 2 for length in (to_origin, to_middle))
        return np.asarray(np.minimum(most, near + recorded.habits.offset[:, None] * self.lot.h))

    def _typical(self, values: Array) -> Array:
        """The mean over the steps that are tested; 0 if none is."""
        return np.asarray(values[..., self.usable].sum(axis=-1, keepdims=True) / max(self.usable.sum(), 1))

    @property
    def mean_slack(self) -> Array:
        """The error that is allowed in the mean of a step, in units of `scale`."""
        return np.asarray(self.bias / self.scale + _CROSSINGS)

    def covariance_slack(self, rows: Any, columns: Any) -> Array:
        """The same for these entries of its covariance."""
        move = self.move / self.scale
        second = self.second / self.scale
        rest = (self.first + self.second + self.bias + self.lot.rounding) / self.scale
        terms = move[rows] * second[columns] + move[columns] * second[rows] + rest[rows] * rest[columns]
        return np.asarray(self.margin * terms + _CROSSINGS)

    def _gaps(self, x: Array, t: Array) -> tuple[Array, Array]:
        """How f and g there differ from those at the start of the step."""
        f, g = self.recorded.at(x, t)
        return f - self.f, g - self.g

    def _sizes(self, f: Array, g: Array) -> Array:
        """Of the drift and the noise of a step with these coefficients."""
        return np.array([np.abs(f) * self.lot.h, _length(g) * self.root])

    def _slopes(self, widths: Array) -> Array:
        """Shaped (2, d, d, steps). NaN where f or g has no value within these widths."""
        x = self.lot.x
        columns = []
        for state, width in enumerate(widths + _LEAST_WIDTH * np.abs(x) + 1e-150):
            shift = np.zeros(x.shape)
            shift[state] = width
            up, down = (self._sizes(*self._gaps(x + sign * shift, self.lot.t)) for sign in (1, -1))
            columns.append((up + down) / (2 * width))
        return np.stack(columns, axis=2)

    def _bends(self) -> Array:
        """½ g_j·∇∇·g_j h applied to f and to g, and added over the noises j."""
        total = np.zeros((2, *self.f.shape))
        for column in self.g.swapaxes(0, 1) * (_BEND * self.root):
            up, down = (self._gaps(self.lot.x + sign * column, self.lot.t) for sign in (1, -1))
            total += self._sizes(up[0] + down[0], up[1] + down[1]) / (2 * _BEND**2)
        return total

    def _in_time(self) -> Array:
        """Their most change over the step. A jump at its start may be taken from either side."""
        x, _, t, h, *_ = self.lot
        most = np.zeros((2, *x.shape))
        for share in (-0.5, 0.5, 1) if self.recorded.equation.timed else ():
            then = np.maximum(t + share * h, self.recorded.t[0])
            most = np.fmax(most, np.nan_to_num(self._sizes(*self._gaps(x, then)), posinf=math.nan))
        return most


def _length(g: Array) -> Array:
    """That of each row."""
    return np.asarray(np.sqrt(np.einsum("cjn,cjn->cn", g, g)))


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("can,an->cn", matrices, vectors))
