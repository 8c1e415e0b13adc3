"""How an equation depends on time over a span: its form, its pace, and the times at which it is most extreme."""

import math
from functools import cached_property

import numpy as np

from litverify._base.errors import AssumptionError
from litverify._base.inputs import Array
from litverify._expressions.graph import ONE, ZERO, Expr, constant, ordered, substituted
from litverify._solver.core.chart import Chart
from litverify._solver.time.landmarks import SAMPLES, landmarks
from litverify._solver.time.separation import Term, merged, separated

_FIRST_TIME = 0.37
"""The share of a span at which g is taken for Φ. It is no round number, at which g is likelier to vanish or jump."""
_GOLDEN = (math.sqrt(5) - 1) / 2
"""The stride of the sampled times round the span. No period is in step with it."""
_STATES = np.linspace(-3.1, 3.3, 17)
"""The u at which f and g are sampled. None is a round number either."""
_FEW = 12
"""Where all of `times` would cost too much, this many stand for the span, and as many for the parts between breaks."""
_SOME = 512
"""And this many, where each is taken at every one of the states."""
_GRADES = 2.0 ** -np.arange(14, 44, 0.5)
_MOST_GRADED = 256
"""Round each of up to this many landmarks, times are sampled at those shares of the span, which `SAMPLES` lack."""
_AUDIBLE = 1e-4
"""g₀ is g at the first time at which it is this share of its largest, so that y has a scale like the noise's."""
_QUIETEST = 1e-12
"""The least s², as a share of its largest, by which the drift is divided. It stands for a pause."""
_END_DEPTH = 16
"""The |u| at which the drift's pull on an end is compared between times. It is 1e-7 of the way from a finite end."""
_GENTLE = 0.1
"""A gentle step changes s² by at most this share of its mean, and any other part by twice that of its range."""
_FASTEST = 2.0**24
"""The most changes in a span that `gentle` follows."""


class Forcing:
    """f and g from `start` to `end`.

    `terms` add up to f, and g is `size` times `noise`. If they have no such form, `obstacle` says why.
    """

    def __init__(self, f: Expr, g: Expr, chart: Chart, start: float, end: float) -> None:
        self.f = f
        self.g = g
        self.chart = chart
        self.start = start
        self.end = end
        self.breaks, self.landmarks = landmarks([f, g], start, end)

        spread = start + (end - start) * ((np.arange(SAMPLES) * _GOLDEN + _FIRST_TIME) % 1)
        edges = np.concatenate([[start], self.breaks, [end]])
        middles = (edges[:-1] + edges[1:]) / 2
        offsets = (end - start) * np.concatenate([-_GRADES, _GRADES])
        graded = np.add.outer(np.setdiff1d(self.landmarks, self.breaks)[:_MOST_GRADED], offsets).ravel()
        self.times: Array = np.concatenate([spread, middles, graded[(graded > start) & (graded < end)]])
        some = np.linspace(0, middles.size - 1, min(middles.size, _FEW)).astype(int)
        self.few_times = np.append(spread[:_FEW], middles[some])

        self._states = chart.x(_STATES)
        self._parts = [item for item in ordered([f, g]) if item.timed and item.args and not item.varies]
        self._check_values()
        self.noise, self.size = self._factors_of_g()
        self.pauses = self.noise is not ZERO and self._vanishes_for_a_while()
        self.terms: list[Term] = []
        self.obstacle = self._separate()

    def _check_values(self) -> None:
        """Of the largest parts that depend on time alone. One inside those may be infinite and do no harm."""
        largest = {
            self.f,
            self.g,
            *(arg for item in ordered([self.f, self.g]) if item.varies for arg in item.args),
        }
        t = np.append(self.times, [self.start, self.end])
        for part in (part for part in self._parts if part in largest):
            if (bad := t[~np.isfinite(part(t, t))]).size:
                raise AssumptionError(
                    f"{str(part)[:60]} has no finite value at t = {bad.min():.6g}. Choose t0 and T to leave that out."
                )

    def _factors_of_g(self) -> tuple[Expr, Expr]:
        """g₀, which is g at one time; and s, which is g over g₀."""
        if not self.g.timed:
            return self.g, ONE
        t = np.append(self.times[:_SOME], self.times[SAMPLES:])
        sizes = np.nan_to_num(np.abs(self.g(self._states[:, None], t)), posinf=0)
        row = int(sizes.sum(axis=1).argmax())
        anchor = float(t[np.argmax(sizes[row] >= _AUDIBLE * sizes[row].max())])
        noise = self.g.frozen(anchor)
        if not sizes.any():
            return ZERO, ONE
        products = separated(self.g)
        if products and len(products) == 1:  # then no function of x need be rounded
            [factor] = products.values()
            return noise, factor / factor.frozen(anchor)
        state = constant(float(self._states[row]))
        return noise, substituted(self.g, state) / substituted(noise, state)

    def _vanishes_for_a_while(self) -> bool:
        """Whether g does: at two sampled times in a row, or between two breaks."""
        edges = np.concatenate([[self.start], self.breaks, [self.end]])
        inner = edges[:-1, None] + np.diff(edges)[:, None] * [_FIRST_TIME, 1 - _FIRST_TIME]
        t = np.union1d(self.times[:SAMPLES], inner)
        silent = (self.g(self._states[::4, None], t) == 0).all(axis=0)
        return bool((silent[1:] & silent[:-1]).any())

    def _separate(self) -> str:
        products = separated(self.f)
        if products is None:
            return "f is not a sum of products of a function of t and a function of x"
        x = self._states[:, None]
        t = np.append(self.times[:_SOME], self.few_times)
        with np.errstate(all="ignore"):
            g = self.g(x, t)
            gaps = np.abs(g - self.size(t, t) * self.noise(x)) / np.abs(g).max(axis=0)
        if np.nanmax(gaps, initial=0) > 1e-12:
            return "g is not a function of t times a function of x"
        self.terms = merged(products, self.size**2, self.times)
        return ""

    @cached_property
    def _squares(self) -> Array:
        """s² at `times`."""
        return np.asarray(self.size(self.times, self.times) ** 2)

    @cached_property
    def speed(self) -> float:
        """The largest s²."""
        return float(self._squares.max())

    @cached_property
    def extremes(self) -> list[tuple[Expr, Expr]]:
        """Equations with no time that have all its trouble between them. Each is f and g at one time.

        Whether paths reach an end turns on f/g² there, so they include the times at which that is least and greatest.
        Where g has the form for it, each is on the clock ∫s²dt, and so has the noise g₀.
        """
        t = self.times
        if self.noise is ZERO:
            return [(self.f.frozen(float(t[0])), ZERO)]
        squares = self._squares.clip(_QUIETEST * self.speed)
        ends = self.chart.x(np.array([[-_END_DEPTH], [_END_DEPTH]], float))
        with np.errstate(all="ignore"):
            variance = self.g(ends, t) ** 2 if self.obstacle else squares
            pulls = np.where(variance > 0, self.f(ends, t) / variance, math.nan)
        chosen = [int(np.argmax(self._squares >= _AUDIBLE**2 * self.speed))]
        for pull in pulls:
            if np.isfinite(pull).any():
                pull = np.where(np.isfinite(pull), pull, math.nan)
                chosen += [int(np.nanargmin(pull)), int(np.nanargmax(pull))]
        for term in self.terms:  # its f may have trouble of its own
            sizes = np.abs(term.weight(t, t))
            if not sizes[chosen].any():
                chosen.append(int(sizes.argmax()))
        if self.obstacle:
            pairs = [(self.f.frozen(t[k]), self.g.frozen(t[k])) for k in chosen]
        else:
            pairs = [(self.f.frozen(t[k]) / constant(float(squares[k])), self.noise) for k in chosen]
        return list(dict.fromkeys(pairs))

    @cached_property
    def _progress(self) -> tuple[Array, Array]:
        """Some times in order, and how many gentle steps it takes to get to each. Breaks do not count."""
        span = self.end - self.start
        t = np.unique(np.append(self.times[:_SOME], self.times[SAMPLES:]) if self.obstacle else self.times)
        with np.errstate(all="ignore"):
            rates = [np.abs(part.rate(t, t)) / (np.ptp(part(t, t)) or 1) / 2 for part in self._parts]
            if self.obstacle:
                x = self._states[:, None]
                for expr in (self.f, self.g):
                    rates.append(np.fmax.reduce(np.abs(expr.rate(x, t))) / np.nanmax(np.abs(expr(x, t))))
            else:
                rates.append(np.abs((self.size**2).rate(t, t)) / self._squares[:SAMPLES].mean())
        rate = np.nan_to_num(np.fmax.reduce(rates), posinf=0).clip(_GENTLE / span, _FASTEST / span)
        return t, np.cumsum(rate * np.gradient(t)) / _GENTLE  # finite even where the rate is not, as for √t

    def gentle_steps(self, t: Array | float, count: float) -> Array:
        """How long this many gentle steps take from each t. Infinite if they pass the end of the span."""
        times, progress = self._progress
        return np.asarray(
            np.interp(np.interp(t, times, progress) + count, progress, times, right=math.inf) - t
        )

    @cached_property
    def gentle(self) -> float:
        """The shortest gentle step: one over which every part of f and g changes little, apart from its breaks."""
        return float(min(self.gentle_steps(self._progress[0], 1).min(), self.end - self.start))
