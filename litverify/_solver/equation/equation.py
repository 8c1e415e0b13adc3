"""An equation as the inner code reads it."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from litverify._base.errors import AssumptionError, InputError, LimitError
from litverify._base.inputs import Array, shown
from litverify._expressions.graph import Expr
from litverify._solver.core.assumptions import Analysis, analyse
from litverify._solver.core.chart import OFF_CENTRE, Chart, number
from litverify._solver.core.lamperti import HUGE, Transform
from litverify._solver.ends.fates import REACHED, Fate, entered, fate_over
from litverify._solver.ends.feller import findings
from litverify._solver.time.forcing import Forcing

if TYPE_CHECKING:
    from litverify._solver.equation.sde import SDE

_PHI_SPAN = (0.0, 1.0)
"""That of an `SDE` outside any run."""


@dataclass(frozen=True, eq=False, repr=False)
class Equation:
    """dX = f(X)dt + g(X)dB on the domain of `chart`."""

    f: Expr
    g: Expr
    chart: Chart
    text: tuple[str, str]
    """f and g as they were written."""
    sde: "SDE"
    """Its public face, which users' functions are handed."""
    declared: tuple[str | None, str | None] = (None, None)
    """What the user said of each end."""
    span: tuple[float, float] = _PHI_SPAN
    """The first and last time of a run."""
    whole: "Equation | None" = None
    """If its domain is cut short of some trouble, the equation as it was."""

    noises = 1

    @property
    def name(self) -> str:
        return self.sde.name

    @property
    def timed(self) -> bool:
        return self.f.timed or self.g.timed

    def over(self, t0: float, T: float) -> "Equation":
        """For a run from t0 to T."""
        return _over(self, t0, T) if self.timed or t0 != self.span[0] else self

    @cached_property
    def forcing(self) -> Forcing:
        """For an equation that is `timed`."""
        return Forcing(self.f, self.g, self.chart, *self.span)

    @cached_property
    def analyses(self) -> list[Analysis]:
        """Its own, or those at the extremes of its forcing."""
        return [
            analyse(f, g, self.chart)
            for f, g in (self.forcing.extremes if self.timed else [(self.f, self.g)])
        ]

    @cached_property
    def analysis(self) -> Analysis:
        """If it is `timed`, that of the extreme with the most to say."""

        def trouble(analysis: Analysis) -> int:
            return 9 if analysis.obstacles else sum(end.reachable is not False for end in findings(analysis))

        return max(self.analyses, key=trouble) if self.timed else self.analyses[0]

    @property
    def at_start(self) -> Analysis:
        """Its own, or that of its drift just after the first time."""
        if not self.timed:
            return self.analysis
        start, end = self.span
        return analyse(self.f.frozen(start + 1e-6 * (end - start)), self.analysis.g, self.chart)

    @property
    def identity(self) -> str:
        """All that a run's paths depend on. Unlike its repr, this holds each table in full."""
        return repr(
            (self.f.__reduce__()[1], self.g.__reduce__()[1], tuple(self.chart), self.declared, self.span)
        )

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def transform(self) -> Transform:
        """With time, its H is that of one term. Only its Φ is that of the equation."""
        if self.timed and self.forcing.terms and not self.analysis.obstacles:
            return analyse(self.forcing.terms[0].f, self.forcing.noise, self.chart).transform
        return self.analysis.transform

    @cached_property
    def fates(self) -> tuple[Fate, Fate]:
        """What becomes of a path at the lower and at the upper end."""
        lower, upper = (fate_over(self.analyses, side, self.declared[side]) for side in (0, 1))
        return lower, upper

    def starts_on(self, end: float) -> bool:
        """Whether a path may start on this end: it can leave it, or is absorbed by it."""
        side = int(end == self.chart.b)
        if math.isinf(end) or self.analysis.obstacles:
            return math.isfinite(end) and self.analysis.noiseless
        return self.fates[side] in REACHED or any(entered(each, side) for each in self.analyses)

    def phi(self, x: Array) -> Array:
        """Φ at each x of a flat array, the ends of the domain included."""
        transform = self.transform
        chart = self.chart
        if (outside := (x < chart.a) | (x > chart.b)).any():
            raise InputError(f"x={shown(x[outside][0])} is outside domain={chart}, where Φ is defined.")
        y = transform.y(chart.u(x))
        for side, finite in enumerate(self.analysis.finite_range):
            if not finite:
                y[x == chart[side]] = transform.sign * (math.inf if side else -math.inf)
        return y

    @cached_property
    def y_scale(self) -> float:
        """From this run's Φ to `SDE.phi`. Each divides by g at a time of its own, so they differ by a factor."""
        if not self.g.timed or self.analysis.noiseless:
            return 1.0
        x = self.chart.x(np.array(OFF_CENTRE))
        try:
            public = self.over(*_PHI_SPAN).forcing.noise
        except AssumptionError:  # then `SDE.phi` has no value either
            return 1.0
        with np.errstate(all="ignore"):
            ratio = float(self.forcing.noise(x) / public(x))
        return ratio if 0 < abs(ratio) < math.inf else 1.0

    def u(self, y: Array) -> Array:
        """The chart's coordinate of Φ⁻¹ at each y of a flat array."""
        if not self.transform.onto:
            low, high = np.sort(self.phi(np.array(self.chart[:2])))
            outside = (y < low - 1e-13 * abs(low)) | (y > high + 1e-13 * abs(high))
            if outside.any():
                raise InputError(f"y={shown(y[outside][0])} is outside Φ's range ({low:.12g}, {high:.12g}).")
        return self.transform.u(y)

    def check_rounding(self, x0: Array, h: float) -> None:
        """Refuse a start at which the noise of a step matters to x, and would round away in y."""
        u = self.chart.u(x0)
        root_h = math.sqrt(h)
        y = self.transform.y(u).clip(-HUGE, HUGE)
        with np.errstate(all="ignore"):
            matters = np.abs(self.g(x0, self.span[0])) * root_h > 1e-8 * self.chart.slope(u)
        if (lost := matters & (np.abs(y) > 1e11 * root_h)).any():
            raise LimitError(
                f"At x0={x0[lost][0]:.6g}, Φ = {y[lost][0]:.3g} is too large beside a step's noise, which would "
                "be lost to rounding. Use longer steps, or units in which x0 is nearer the equation's own scale."
            )

    def __repr__(self) -> str:
        return repr(self.sde)

    def __str__(self) -> str:
        """The equation in one sentence."""
        sentence = f"f = {self.text[0]} and g = {self.text[1]} on {self.chart}"
        words = [
            f"{number(end)} {word}s"
            for end, word in zip(self.chart, self.declared, strict=False)
            if word and math.isfinite(end)
        ]
        sentence += f", where {' and '.join(words)}" if words else ""
        params = ", ".join(f"{name} = {number(value)}" for name, value in self.sde.params.items())
        return f"{sentence}, with {params}" if params else sentence


@lru_cache(maxsize=32)
def _over(equation: Equation, t0: float, T: float) -> Equation:
    return replace(equation, span=(t0, T))
