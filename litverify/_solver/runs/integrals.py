"""Integrals ∫a(X, t)dt along paths, summed as the steps are taken."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from litverify._base.errors import InputError
from litverify._base.inputs import Array, Indices, shown
from litverify._expressions.convert import to_expr
from litverify._expressions.graph import Expr, T, operation
from litverify._expressions.names import Scope, canonical, is_name
from litverify._solver.core.source import Track
from litverify._solver.core.stepping import Stepper, Values
from litverify._solver.equation.equation import Equation
from litverify._solver.equation.sde import SDE, names_of

TIME_SLACK = 1e-12
"""Relative. A hit at a time of the grid counts by that time, however the two have rounded."""
_CLEARANCE = 2
"""The nodes inside a step must fit into the domain this many times over, as an integrand may have a pole at an end."""
_WORDS = ((1,), (1, 0))


def read_integrands(accumulate: Any, sde: SDE) -> dict[str, Expr]:
    """`accumulate`, as expressions in x and t."""
    return _read("accumulate", accumulate, names_of(sde), '{"r": "x"}')


def read_expectations(expect: Any, integrals: list[str], sde: SDE) -> dict[str, Expr]:
    """`expect`, as expressions in t and in variables: x, and then the integrals."""
    if expect is None:
        return {}
    known = names_of(sde)
    for name in integrals:
        if name == "t" or known.find(name) or [*map(canonical, integrals)].count(canonical(name)) > 1:
            raise InputError(f"In expect, {name!r} would have two meanings. Rename it in accumulate.")
    scope = Scope(known.params, [sde.state, *integrals])
    scope.timed = known.timed
    for name, source in expect.items() if isinstance(expect, Mapping) else ():
        if name in integrals:
            raise InputError(f"{name!r} is in both accumulate and expect. Rename one of them.")
        if not isinstance(source, str):
            raise InputError(f"expect[{name!r}]={shown(source)} must be text, such as 'exp(-r)'.")
    return _read("expect", expect, scope, '{"bond": "exp(-r)"}')


def _read(argument: str, given: Any, scope: Scope, example: str) -> dict[str, Expr]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{argument}={shown(given)} must map names to expressions, as in {example}.")
    found = {}
    for name, source in (given or {}).items():
        if not is_name(name):
            raise InputError(f"{shown(name)} cannot be a name in {argument}: use a word, as in {example}.")
        compares = isinstance(source, str) and any(sign in source for sign in "<>≤≥")
        # The grammar reads a comparison only in brackets.
        found[name] = to_expr(f"{argument}[{name!r}]", f"({source})" if compares else source, scope)
    return found


def evaluated(expr: Expr, variables: list[Array], t: Array) -> Array:
    """One of `read_expectations`."""

    def rule(item: Expr, *args: Array) -> Any:
        if item.op == "x":
            return variables[int(item.value)]
        return t if item is T else operation(item)(*args)

    return np.broadcast_to(expr.fold(rule), variables[0].shape)


class Sums:
    """The integrals of one batch. `absorbing` says of each end whether a hit stops them.

    With a `stride`, the rule sees only each so many steps, and so shows what longer ones would give on these paths.
    """

    def __init__(self, equation: Equation, integrands: list[Expr], absorbing: Any, stride: int = 1) -> None:
        self.equation = equation
        self.integrands = integrands
        self.absorbing = absorbing
        self.stride = stride

    def begin(self, x0: Array) -> None:
        """At one start a path."""
        self._x = x0
        self._total = np.zeros((len(self.integrands), x0.size))
        self.latest = self._total[:, None]
        """At the times of the values that were last yielded, shaped (integrands, times, paths)."""

    def march(
        self, stepper: Stepper, track: Track, saved: Indices, as_shown: Callable[[Values], Values]
    ) -> Iterator[Values]:
        """As `Stepper.march`, and to the same bits."""
        if not self.integrands:
            for values in stepper.march(track, saved):
                self.latest = np.empty((0, *values.x.shape))
                yield as_shown(values)
            return
        stride = self.stride
        coarse = track._replace(steps=track.steps // stride, h=track.h * stride)
        done = 0
        for tile in track.tiles(stepper.words):
            states = stepper.advance(track, done, tile)
            steps = range(done // stride, (done + len(states)) // stride)
            states, done = states[stride - 1 - done % stride :: stride], done + len(states)
            if not steps:
                continue
            area = None
            if (1, 0) in stepper.words:
                rows = [stepper.words.index(word) for word in _WORDS]
                dB, I_10 = tile[rows] if stride == 1 else coarse.draw(_WORDS, steps)
                area = I_10 - coarse.h * dB / 2
            values = as_shown(stepper.values(states))
            x = np.vstack([self._x, values.x])
            elapsed = track.start + coarse.h * np.arange(steps.start, steps.stop + 1)[:, None]
            with np.errstate(all="ignore"):
                parts = self._parts(x, elapsed, coarse.h, area, stepper.outcome().hits)
                parts[:, 0] += self._total  # so the order of the sum does not depend on where tiles end
                totals = parts.cumsum(axis=1)
            self._x, self._total = x[-1], totals[:, -1]
            low, high = np.searchsorted(saved, [steps.start * stride, steps.stop * stride], side="right")
            if high > low:
                kept = saved[low:high] // stride - steps.start - 1
                self.latest = totals[:, kept]
                yield Values._make(None if value is None else value[kept] for value in values)

    def _parts(self, x: Array, elapsed: Array, h: float, area: Array | None, hits: Array | None) -> Array:
        """The integrals over each step, shaped (integrands, steps, paths). x and `elapsed` have one row more.

        With no `area`, this is the trapezoid rule. That is I_(1,0) − hΔB/2, between B and its chord. Given it, B at
        the middle of the step is normal, with a mean 3·area/2h above the chord and variance h/16. Simpson's rule
        then takes the mean of the integrand at one standard deviation to each side. All weights are positive, so an
        integrand's bounds hold for its mean over time.
        """
        t = self.equation.span[0] + elapsed
        t_middle = t[:-1] + h / 2
        middle = x[:-1] / 2 + x[1:] / 2
        at_grid = np.array([a(x, t) for a in self.integrands])
        means = at_grid[:, :-1] / 2 + at_grid[:, 1:] / 2
        if area is not None:
            g = self.equation.g(middle, t_middle)
            shift = g * area * (1.5 / h)
            deviation = np.abs(g) * (h**0.5 / 4)
            bend = np.diff(self.equation.f(x, t), axis=0) * (-h / 8)  # of Hermite's cubic, at the middle
            reach = _CLEARANCE * (
                np.abs(shift) + np.abs(bend) + deviation
            )  # even in the area, so the choice adds no bias
            fits = (middle - reach > self.equation.chart.a) & (middle + reach < self.equation.chart.b)
            centre = middle + bend + shift
            below, above = centre - deviation, centre + deviation
            for mean, a in zip(means, self.integrands, strict=True):
                np.copyto(mean, (mean + a(below, t_middle) + a(above, t_middle)) / 3, where=fits)
        parts: Array = h * means
        if hits is not None and self.absorbing.any():
            hit = hits[self.absorbing].min(axis=0)
            stopped = hit <= elapsed * (1 + TIME_SLACK)
            parts[:, stopped[:-1]] = 0
            # Up to the hit, by the midpoint rule: the integrand may jump at the end, or have no value there.
            step, path = np.nonzero(stopped[1:] & ~stopped[:-1])
            length = hit[path] - elapsed[step, 0]
            for part, a in zip(parts, self.integrands, strict=True):
                part[step, path] = length * a(middle[step, path], t[step, 0] + length / 2)
        return parts
