"""How an equation depends on time over a span.

If f = Σ a_k(t)·f_k(x) and g = s(t)·g₀(x), then on the clock τ = ∫s²dt it has the noise g₀ and the drift Σ (a_k/s²)·f_k.
So Φ does not depend on time, and H at any time is a weighted sum of its values at a few: the `corners`.
"""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from litverify._base.errors import AssumptionError
from litverify._base.inputs import Array
from litverify._expressions.graph import ONE, ZERO, Expr, call, constant, ordered

Terms = dict[Expr, Expr]
"""{a function of x: its factor, a function of t}."""
_SAMPLES, _MOST_TERMS = 1 << 14, 32
PHI_TIME = 0.37
"""The share of a span at which g is taken for Φ. It is no round number, at which g is likelier to vanish or jump."""
_FEW = 12
"""Where all of `times` would cost too much, this many stand for the span, and as many for the parts between breaks."""
_GENTLE = 0.1
"""The most by which a step may change s², or a weight of the corners, as a share of its size."""


def _product(a: Terms, b: Terms) -> Terms:
    return _sum((f * g, p * q) for f, p in a.items() for g, q in b.items())


def _sum(pairs: Iterable[tuple[Expr, Expr]]) -> Terms:
    total: Terms = {}
    for f, factor in pairs:
        total[f] = total.get(f, ZERO) + factor
    return total


def _terms(item: Expr, *args: Terms | None) -> Terms | None:
    if not (item.timed and item.varies):
        return {ONE: item} if item.timed else {item: ONE}
    a, b = args[0], args[-1]
    if a is None or b is None or len(a) * len(b) > _MOST_TERMS:
        return None
    if item.op in ("+", "-"):
        return _sum([*a.items(), *((f, p if item.op == "+" else -p) for f, p in b.items())])
    if item.op == "*":
        return _product(a, b)
    if item.op == "^" and item.value in (2, 3, 4):
        square = _product(a, a)
        return square if item.value == 2 else _product(square, a if item.value == 3 else square)
    if item.op in ("sin", "cos", "exp") and (parts := _apart(a)):
        (x, t), sign = parts, 1 if item.op == "sin" else -1
        if item.op == "exp":
            return {call("exp", x): call("exp", t)}
        other = "cos" if item.op == "sin" else "sin"
        return {call(item.op, x): call("cos", t), call(other, x): sign * call("sin", t)}
    if len(b) > 1:
        return None
    [(f, p)] = b.items()
    if item.op == "/":
        return _product(a, {1 / f: 1 / p})
    if item.op == "^":
        return {f**item.value: p**item.value}
    return {call("log", f): ONE, ONE: call("log", p)} if item.op == "log" else None


def _apart(terms: Terms) -> tuple[Expr, Expr] | None:
    """As a function of x plus one of t."""
    if any(f.varies and p.timed for f, p in terms.items()):
        return None
    x, t = ([f * p for f, p in terms.items() if f.varies == wanted] for wanted in (True, False))
    return sum(x, ZERO), sum(t, ZERO)


def breaks(exprs: list[Expr], start: float, end: float) -> Array:
    """The times inside the span at which a coefficient jumps or has a corner."""
    found, t = [], np.linspace(start, end, _SAMPLES + 1)
    for item in ordered(exprs):
        if item.data:
            found.append(np.array(item.data[0]))
        elif item.op in ("abs", "sign") and item.timed and not item.varies:
            signs = item.args[0](t, t) >= 0
            k = np.flatnonzero(np.diff(signs))
            low, high = t[k], t[k + 1]
            for _ in range(60):
                same = (item.args[0](middle := (low + high) / 2, middle) >= 0) == signs[k]
                low, high = np.where(same, middle, low), np.where(same, high, middle)
            found.append(high)
    times, slack = np.unique(np.concatenate([[], *found])), 1e-12 * (end - start) + 4 * math.ulp(end)
    return np.asarray(
        times[(np.diff(times, prepend=-math.inf) > slack) & (times > start + slack) & (times < end - slack)]
    )


class Forcing:
    """f and g from `start` to `end`. `obstacle` says why they have no such form; empty if they have."""

    def __init__(self, f: Expr, g: Expr, start: float, end: float, states: Array) -> None:
        self.f, self.g, self.start, self.end, self._states = f, g, start, end, states
        self.breaks = breaks([f, g], start, end)
        edges = np.concatenate([[start], self.breaks, [end]])
        spread = (
            np.arange(_SAMPLES) * (math.sqrt(5) - 1) / 2 + PHI_TIME
        ) % 1  # no period is in step with these
        self.times: Array = np.append(start + (end - start) * spread, (edges[:-1] + edges[1:]) / 2)
        middles = self.times[_SAMPLES:]
        some = np.linspace(0, middles.size - 1, min(middles.size, _FEW)).astype(int)
        self.few_times = np.append(self.times[:_FEW], middles[some])
        parts = [item for item in ordered([f, g]) if item.timed and not item.varies]
        used = {f, g, *(arg for item in ordered([f, g]) if item.varies for arg in item.args)}
        self._parts, t = [part for part in parts if part.op != "t"], np.append(self.times, [start, end])
        for part in (part for part in parts if part in used):
            if (bad := t[~np.isfinite(part(t, t))]).size:
                raise AssumptionError(
                    f"{str(part)[:60]} has no finite value at t = {bad.min():.6g}. Choose t0 and T to leave that out."
                )
        self._noisy = (
            self.times[(g(states[::4, None], self.times) != 0).any(axis=0)] if g.timed else self.times
        )
        self.pauses = 0 < self._noisy.size < self.times.size - 2 - self.breaks.size
        """Whether the noise stops for a while."""
        self.obstacle = self._separate()

    def _separate(self) -> str:
        drift, t = self.f.fold(_terms), self.times
        with np.errstate(all="ignore"):
            noise = self.g(self._states[:, None], t[:512])
            row = int(np.nan_to_num(np.abs(noise), posinf=0).sum(axis=1).argmax())
            shapes = noise / noise[row]
            proportional = np.nanmax(np.abs(shapes - shapes[:, :1]), initial=0) < 1e-12
        if self.pauses:
            return "g is zero for a while"
        if drift is None:
            return "f is not a sum of products of a function of t and a function of x"
        if not proportional:
            return "g is not a function of t times a function of x"
        self._anchor = self._states[row]
        self.noise = self.g.frozen(float(t[0]))
        """g₀, which is g at the first of `times`."""
        if self.g is not ZERO and not ((s := self.size(t)).min() > 1e-3 * s.max()):
            return "g vanishes, or nearly, at some time"
        self._drift: Terms = drift
        return ""

    def size(self, t: Array) -> Array:
        """s."""
        with np.errstate(all="ignore"):
            return np.asarray(
                np.nan_to_num(self.g(np.full(t.shape, self._anchor), t) / self.noise(self._anchor), nan=1)
            )

    def _factors(self, t: Array) -> Array:
        """a_k/s², along a last axis."""
        return (
            np.stack([factor(t, t) for factor in self._drift.values()], axis=-1)
            / self.size(t)[..., None] ** 2
        )

    @cached_property
    def _simplex(self) -> tuple[Array, Array, Array]:
        """The corners' times, each as far as can be from the flat that those before it span; and how to weigh them."""
        factors = self._factors(self.times)
        scale = np.abs(factors).max(axis=0) + 1e-300
        chosen = [int(np.linalg.norm(factors / scale - (factors / scale).mean(axis=0), axis=1).argmax())]
        rest = (factors - factors[chosen[0]]) / scale
        while (sizes := np.linalg.norm(rest, axis=1)).max() > 1e-11:
            chosen.append(int(sizes.argmax()))
            rest -= np.outer(rest @ rest[chosen[-1]], rest[chosen[-1]]) / sizes.max() ** 2
        edges = (factors[chosen[1:]] - factors[chosen[0]]) / scale
        return self.times[chosen], factors[chosen[0]], np.linalg.pinv(edges) / scale[:, None]

    @cached_property
    def corners(self) -> list[tuple[Expr, Expr]]:
        """Equations with no time, on the clock τ. If there is an obstacle, the equation itself at a few times."""
        if self.obstacle:
            return [
                (self.f.frozen(t), self.g.frozen(t))
                for t in (self._noisy if self._noisy.size else self.times)[:5].tolist()
            ]
        times = self._simplex[0]
        pairs = zip(times.tolist(), self.size(times).tolist(), strict=True)
        return [(self.f.frozen(t) / constant(s * s), self.noise) for t, s in pairs]

    def weights(self, t: Array) -> Array:
        """Of the corners at each time, along a last axis. They add up to 1."""
        _, first, inverse = self._simplex
        others = (self._factors(t) - first) @ inverse
        return np.concatenate([1 - others.sum(axis=-1, keepdims=True), others], axis=-1)

    @cached_property
    def gentle(self) -> float:
        """A step over which every part of f and g changes little, apart from its breaks."""
        t, span = np.sort(self.times[: 512 if self.obstacle else None]), self.end - self.start
        with np.errstate(all="ignore"):
            rates = [np.abs(part.rate(t, t)) / (np.ptp(part(t, t)) or 1) / 2 for part in self._parts]
            if self.obstacle:
                x = np.repeat(self._states[:, None], t.size, axis=1)
                rates += [
                    np.fmax.reduce(np.abs(e.rate(x, t))) / np.nanmax(np.abs(e(x, t)))
                    for e in (self.f, self.g)
                ]
            else:
                x = np.full(t.shape, self._anchor)
                rates.append(2 * np.abs(self.g.rate(x, t) / self.g(x, t)))
        rate = np.nan_to_num(np.fmax.reduce(rates), posinf=0).clip(_GENTLE / span, 2.0**24 / span)
        change = np.cumsum(rate * np.gradient(t))  # finite even where the rate is not, as for √t
        waits = np.interp(change + _GENTLE, change, t, right=math.inf) - t
        return float(min(waits.min(), span))
