"""Runs as modellers bring them, with their features combined: units, ends, time, the calculus and the grid.

Each is a family's equation in z and its own time s, carried to x = shift + scale·z and t = t0 + s/rate.
Examples shrink toward an Ornstein–Uhlenbeck process in plain units.
"""

import re
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

from hypothesis import strategies as st

from litverify._solver.equation.sde import SDE
from litverify.strategies._families import FAMILIES

_FORMULAS = {
    "constant": "1",
    "season": "(1 + 0.6*sin(2*pi*{s}))",
    "jump": "(1 + 0.6*({s} >= 0.4))",
    "late": "({s} >= 0.4)",
}
_TABLE = (0, 0.3, 0.7, 1.9), (1, 0.5, 1.5, 0.8)
_COURSES = ["constant", "season", "jump", "hold", "linear"]
"""How a factor changes with time: by a formula, or by a table that is held or joined by lines. A rate of growth may
also start late."""
_UNITS = [(1, 0), (1e6, 0), (0.001, 0), (10, -65), (-1, 1), (-1e4, 0)]
"""(scale, shift): a share, a head count, a rate, millivolts, and two mirror images."""


@dataclass(frozen=True)
class Scenario:
    """A run: `solve(scenario.sde, **scenario.run)`. `dataclasses.replace` gives the same run in other units."""

    family: str
    params: tuple[tuple[str, float], ...]
    start: float
    duration: float
    """The last two are in the family's own units."""
    drift_course: str = "constant"
    noise_course: str = "constant"
    scale: float = 1
    shift: float = 0
    rate: float = 1
    t0: float = 0
    calculus: str = "ito"
    steps: int = 1
    saved: tuple[float, ...] | None = None
    """The shares of the duration at which to save, if not at every step."""

    def x(self, z: float) -> float:
        """The float that a modeller would type for the family's state z."""
        return float(Decimal(repr(self.shift)) + Decimal(repr(self.scale)) * Decimal(repr(z)))

    def t(self, s: float) -> float:
        """The time at the family's time s."""
        return self.t0 + s / self.rate

    @property
    def x0(self) -> float:
        return self.x(self.start)

    @property
    def T(self) -> float:
        return self.t(self.duration)

    @property
    def timed(self) -> bool:
        """Whether f or g depends on time."""
        return {self.drift_course, self.noise_course} != {"constant"}

    @property
    def linear(self) -> bool:
        """Whether the mean solves x' = f(x, t)."""
        return FAMILIES[self.family].linear

    @property
    def run(self) -> dict[str, Any]:
        """The arguments of `solve` and `ensemble`, after the equation."""
        times = self.saved and [self.t(share * self.duration) for share in self.saved]
        return {"x0": self.x0, "T": self.T, "steps": self.steps, "t0": self.t0, "times": times}

    @cached_property
    def sde(self) -> SDE:
        family = FAMILIES[self.family]
        drift = family.f if self.calculus == "ito" else f"{family.f} - c**2*({family.correction})"
        f = f"{self.scale}*{self.rate}*({drift})"
        g = f"{self.scale}*sqrt({self.rate})*c*({family.g})"
        words = {name: f"({value})" for name, value in self.params}
        words["z"] = f"((x - ({self.shift}))/({self.scale}))"
        tables = {}
        for name, course in (("a", self.drift_course), ("c", self.noise_course)):
            if course in _FORMULAS:
                factor = _FORMULAS[course].format(s=f"({self.rate}*(t - {self.t0}))")
            else:
                factor = f"{name}_table"
                tables[factor] = {"times": [*map(self.t, _TABLE[0])], "values": _TABLE[1], "between": course}
            words[name] = f"({words[name]}*{factor})"
        f, g = (re.sub(r"\b[ackz]\b", lambda match: words[match[0]], text) for text in (f, g))
        order = 1 if self.scale > 0 else -1
        domain = [self.x(end) for end in family.domain][::order]
        return SDE(f, g, domain, tables, self.family, ends=family.ends[::order], calculus=self.calculus)


@st.composite
def scenarios(draw: st.DrawFn, timed: bool | None = None, linear: bool = False) -> Scenario:
    """Runs of over twenty families of model, with closed forms and without, in real units and with every kind of end.

    About half depend on time, unless `timed` says whether they do. With `linear`, the mean solves x' = f(x, t).
    """
    name = draw(st.sampled_from([name for name, family in FAMILIES.items() if family.linear or not linear]))
    family = FAMILIES[name]
    courses = [(drift, noise) for drift in _COURSES for noise in _COURSES]
    if family.f.startswith("a*z"):
        courses += [("late", noise) for noise in _COURSES]
    timed = draw(st.booleans()) if timed is None else timed
    return Scenario(
        name,
        tuple((key, draw(st.sampled_from(values))) for key, values in family.values.items()),
        draw(st.sampled_from(family.starts)),
        draw(st.sampled_from([1, 0.05, 2.5])),
        *(draw(st.sampled_from(courses[1:])) if timed else courses[0]),
        *draw(st.sampled_from(_UNITS)),
        draw(st.sampled_from([1, 1e-4, 365])),
        draw(st.sampled_from([0, 2020, -3.5])),
        draw(st.sampled_from(["ito", "ito", "stratonovich"])),
        draw(st.sampled_from([1, 2, 7, 32, 100])),
        draw(st.sampled_from([None, (0.5, 1), (0.13, 0.31, 1)])),
    )
