"""Equations with a start, in short round numbers, aimed at the thresholds that code may have.

Each is a shape in a state z of size about 1, carried to x = origin + scale·z. Every list here has its simplest value
first, which is where an example shrinks to: dX = dB from 0.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from hypothesis import strategies as st

from litverify._base.inputs import short
from litverify._solver.equation.sde import SDE

_T = TypeVar("_T")
Choice = Sequence[_T] | st.SearchStrategy[_T]
"""Some values, the simplest first, or a strategy."""


class _Shapes(NamedTuple):
    """With any of these drifts and noises, of any size and sign, paths neither reach an end nor blow up."""

    domain: tuple[float, float]
    drifts: tuple[str, ...]
    noises: tuple[str, ...]
    starts: tuple[float, ...]
    """Among them are zeros of f, f', g' and g'', and states far out or near an end."""


_SHAPES = {
    "line": _Shapes(
        (-math.inf, math.inf),
        ("0", "-z", "1", "cos(z)", "1 - z", "sin(z) - z/2", "z - z^3"),
        ("1", "2 + sin(z)", "2 + cos(z)", "sqrt(1 + z^2)", "1 + 1/(1 + z^2)"),
        (0, 1, -1, 0.5, 2, -2, 10, -10),
    ),
    "half-line": _Shapes(
        (0, math.inf),
        ("0", "z", "-z", "z*(1 - z)", "1 - z", "-z*log(z)"),
        ("z", "z/(1 + z)", "z*(2 + 1/(1 + z))", "z/(1 + z^2)"),
        (1, 0.5, 2, 0.1, 10, 0.001, 100),
    ),
    "interval": _Shapes(
        (0, 1),
        ("0", "z*(1 - z)", "-z*(1 - z)", "z*(1 - z)*(1 - 2*z)", "1 - 2*z"),
        ("z*(1 - z)", "z*(1 - z^2)", "sin(pi*z)", "z^2*(1 - z)"),
        (0.5, 0.2, 0.9, 0.01, 0.999),
    ),
}


def _powers_of_ten(most: int) -> list[float]:
    return [float(f"1e{sign * k}") for k in range(1, most + 1) for sign in (1, -1)]


DOMAINS = tuple(_SHAPES)
SCALES = (1, -1, *_powers_of_ten(6), -1e3, -1e-3)
ORIGINS = (0, *(sign * size for size in (1, *_powers_of_ten(6)) for sign in (1, -1)))
DRIFTS = (1, *_powers_of_ten(4))
NOISES = (1, -1, *_powers_of_ten(2), -10, -0.1)
"""The time scale goes with the square of this factor, so it spans as much as the drift's does."""
FIRST_TIMES = (None,) * 8 + (0, 1, -3, 2020)
"""A third of the equations have time."""
_FARTHEST = 1e6
"""The origin lies at most this many scales from 0, so that floats keep ten digits of z."""


def chosen(choice: Choice[_T]) -> st.SearchStrategy[_T]:
    return choice if isinstance(choice, st.SearchStrategy) else st.sampled_from(choice)


def times(factor: float, text: str) -> str:
    """factor·text, as someone would type it."""
    if factor == 1 or text == "0":
        return text
    if text == "1":
        return short(factor)
    if text.startswith("-") and not _is_sum(text):
        return times(-factor, text[1:])
    return f"{'-' if factor == -1 else short(factor) + '*'}{_factor(text)}"


def _is_sum(text: str) -> bool:
    while (outer := re.sub(r"\([^()]*\)", "", text)) != text:
        text = outer
    return " " in text


def _factor(text: str) -> str:
    return f"({text})" if _is_sum(text) else text


@dataclass(frozen=True)
class Frame:
    """x = origin + scale·z, with factors on the drift and on the noise."""

    scale: float = 1
    origin: float = 0
    drift: float = 1
    noise: float = 1

    def x(self, z: float) -> float:
        """The float that someone would type for the state z."""
        return float(Decimal(repr(self.origin)) + Decimal(repr(self.scale)) * Decimal(repr(z)))

    def carried(self, text: str, factor: float, names: dict[str, str]) -> str:
        """A coefficient in the new states. `names` gives the new name of each old one."""

        def new(match: re.Match[str]) -> str:
            name = names[match[0]]
            if self.origin:
                name = f"({name} {'-' if self.origin > 0 else '+'} {short(abs(self.origin))})"
            return name if self.scale == 1 else f"({name}/{_signed(self.scale)})"

        text = re.sub(rf"(?<![a-z])({'|'.join(names)})(?![a-z])", new, text)
        text = re.sub(r"(?<=[a-z])\((\((?:[^()]|\([^()]*\))*\))\)", r"\1", text)  # sin((x/2)) is sin(x/2)
        return times(float(Decimal(repr(factor)) * Decimal(repr(self.scale))), text)

    @property
    def length(self) -> float:
        """A power of ten, at most 1, in which a state moves by about its scale."""
        return float(f"1e-{math.ceil(math.log10(max(1, abs(self.drift), self.noise**2)))}")


def _signed(number: float) -> str:
    return short(number) if number > 0 else f"({short(number)})"


@st.composite
def frames(
    draw: st.DrawFn,
    scale: Choice[float] = SCALES,
    origin: Choice[float] = ORIGINS,
    drift: Choice[float] = DRIFTS,
    noise: Choice[float] = NOISES,
) -> Frame:
    """Often one kind varies alone, since a second extreme can put a threshold beyond the reach of floats."""
    alone = draw(st.sampled_from([0, None, 1, 2, 3, 0, None]))
    size, centre, on_f, on_g = (
        draw(chosen(choice)) if alone in (k, None) or isinstance(choice, st.SearchStrategy) else choice[0]
        for k, choice in enumerate((scale, origin, drift, noise))
    )
    centre = math.copysign(min(abs(centre), float(f"{_FARTHEST * abs(size):.6g}")), centre)
    return Frame(size, centre, on_f, on_g)


@dataclass(frozen=True)
class Problem:
    """An equation with its start: `solve(problem.sde, **problem.run)`."""

    domain: str
    """ "line", "half-line" or "interval"."""
    f: str
    g: str
    z0: float
    """These three are the shape, in z."""
    frame: Frame = Frame()
    first_time: float | None = None
    """None if f and g do not depend on time."""

    @cached_property
    def sde(self) -> SDE:
        frame, f, g = self.frame, self.f, self.g
        if self.first_time is not None:
            phase = times(1 / frame.length, "t")
            f = f if f == "0" else f"{_factor(f)}*(2 + sin({phase}))"
            g = f"{_factor(g)}*(2 + cos({phase}))".removeprefix("1*")
        ends = sorted(map(frame.x, _SHAPES[self.domain].domain))
        f, g = frame.carried(f, frame.drift, {"z": "x"}), frame.carried(g, frame.noise, {"z": "x"})
        return SDE(f, g, (ends[0], ends[1]))

    @property
    def run(self) -> dict[str, Any]:
        """x0, t0 and T."""
        t0 = self.first_time or 0
        return {"x0": self.frame.x(self.z0), "t0": t0, "T": t0 + self.frame.length}


@st.composite
def problems(
    draw: st.DrawFn,
    *,
    domain: Choice[str] = DOMAINS,
    scale: Choice[float] = SCALES,
    origin: Choice[float] = ORIGINS,
    drift: Choice[float] = DRIFTS,
    noise: Choice[float] = NOISES,
    time: Choice[float | None] = FIRST_TIMES,
    start: Choice[float] | None = None,
    additive: bool = False,
) -> Problem:
    """Smooth equations on the whole line, half-lines and intervals, whose paths stay inside, each with a start.

    Each argument is a list of values, the simplest first, or a strategy. `scale` and `origin` are those of x, and run
    from 1e-6 to 1e6. `drift` and `noise` are factors on f and on g. `time` is the first time of an equation that
    depends on time, or None for one that does not. `start` is in units of the scale, from the origin. With
    `additive`, g does not depend on x, so the domain is the line.
    """
    name = draw(chosen(domain))
    name = "line" if additive else name
    shapes = _SHAPES[name]
    f, g = (
        draw(st.sampled_from(shapes.drifts)),
        draw(st.sampled_from(shapes.noises[: 1 if additive else None])),
    )
    starts = chosen(shapes.starts if start is None else start)
    z0 = draw(starts.filter(lambda z: shapes.domain[0] < z < shapes.domain[1]))
    return Problem(name, f, g, z0, draw(frames(scale, origin, drift, noise)), draw(chosen(time)))
