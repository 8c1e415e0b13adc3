"""The law at a finite time: steps of `radau`, on a mesh that follows the mass.

Errors are weighted by the squared distance from the mean, so that heavy tails keep their moments.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from litverify._base.errors import LimitError
from litverify._base.inputs import Array
from litverify._oracles import radau
from litverify._oracles.absorption import History
from litverify._oracles.diffusion import Diffusion
from litverify._oracles.elements import WEIGHTS, Distribution, halved, nodes, unresolved
from litverify._solver.ends.reach import RAREST

_WIDEST, _MOST_ELEMENTS, _MOST_WORK = 4.0, 3000, 600_000
"""The work is counted in steps of an element."""
_RELATIVE = 1e-4
"""Where a tail is to keep its relative precision, its errors count as if its mass were this."""
_PATIENCE = 6
"""After this many refinements of one step in a row, it is the step's length that spoils it."""
_AT_THE_END = 30
"""The absorbed mass is read between the steps too, where its error is this many times that at their ends."""


class Accuracy(NamedTuple):
    space: float
    time: float
    start: float
    """The share of the time scale that a normal law covers."""
    weight: float
    """The most by which the far tails' errors count."""
    rarity: float
    """The mesh ends where paths come with a chance of exp(−rarity)."""
    thinnest: float = 1.0
    """Tails keep their relative precision down to this mass."""


FINE = Accuracy(2e-9, 1e-5, 1e-6, 1e30, RAREST)
COARSE = Accuracy(4e-8, 5e-5, 2e-5, 1e22, 0.75 * RAREST)


def _first(diffusion: Diffusion, T: float, share: float) -> tuple[Distribution, float]:
    u = diffusion.start
    D, drift = (float(value[0]) for value in diffusion(np.array([u])))
    t = (0.003 if diffusion.from_cut else share) * min(T, 1 / (D + abs(drift) + 1e-300))
    D = float(diffusion(np.full(3, u), t * np.array([1, 3, 5]) / 6)[0].mean())  # g may start at zero
    deviation, z = math.sqrt(2 * D * t), np.array([-12, -9, -6.5, -4, -2, 0, 2, 4, 6.5, 9, 12])
    drift = float(diffusion(u + deviation * np.array([-1.0, 1.0]))[1].mean())  # it may jump at the start
    return Distribution(u + drift * t, z * deviation, np.array([ndtr(nodes(z)), -ndtr(-nodes(z))])), t


class _Forward:
    def __init__(self, diffusion: Diffusion, T: float, accuracy: Accuracy) -> None:
        self.diffusion, self.T, self.accuracy = diffusion, T, accuracy
        self.law, self.t = _first(diffusion, T, accuracy.start)
        self.h, self.work = self.t, 0
        self.t += diffusion.elapsed
        forcing = diffusion.equation.forcing if diffusion.equation.timed else None
        self._stops = np.append(forcing.breaks - forcing.start if forcing else [], T)
        self._starts, self._absorbed = [self.t], list[Array]()
        self._refinements, self._accepted = 0, self.law
        self._forcing = forcing

    def run(self) -> tuple[Distribution, History]:
        t0 = self.diffusion.equation.span[0]
        while self.t < self.T:
            self.work += self.law.edges.size + 20
            if self.work > _MOST_WORK or self.law.edges.size > _MOST_ELEMENTS:
                raise LimitError(
                    f"The law has not converged: by t = {t0 + self.t:.6g} of T={t0 + self.T:g} it has taken all the "
                    "work that is allowed. Use a shorter time, or sample it with ensemble."
                )
            self.stop = float(self._stops[self._stops > self.t][0])
            last = float(self._stops[self._stops <= self.t].max(initial=0))
            slack = 8 * math.ulp(abs(t0) + self.T)
            self.diffusion.piece = t0 + last + slack, t0 + self.stop - slack
            h = min(self.h, float(self._forcing.gentle_steps(t0 + self.t, 8))) if self._forcing else self.h
            self._attempt(self.stop - self.t if self.t + 1.1 * h > self.stop else h)
        return self.law, History(np.array(self._starts), np.array(self._absorbed))

    def _attempt(self, h: float) -> None:
        old = self.law
        self._evaluated: dict[float, tuple[Array, Array]] = {}
        speed = self._speed(h)
        found = radau.step(self.diffusion, old, self.t, h, speed, self._allowed(old, h)[1] * 10)
        if found is None:
            self.h = h / 3
            return
        weight, allowed = self._allowed(found.law, h)
        absorbing = [
            rim.absorbs and radau.at_cut(self.diffusion, old, k) for k, rim in enumerate(self.diffusion.rims)
        ]
        absorbed = found.beyond * absorbing
        error = max((found.rough * weight).max(), _AT_THE_END * np.abs(absorbed[-1]).max())
        excess = float(error) / self.accuracy.time
        self.h = h * min(max(0.8 * (excess + 1e-30) ** (-1 / radau.STAGES), 0.2), 6)
        errors = self._errors(found.law) / allowed
        small = np.abs(found.law.tail).max(axis=1) * self._turnover(old, h) / allowed
        sides = [
            side
            for side in (0, 1)
            if self._open(found.law, side) and not self._walled(found.law, side, speed)
        ]
        short = any(small[-side] > 10 for side in sides)
        if excess > 2 or errors.max() > 4 or short:
            self.h = min(self.h, h)
            self._refinements += 1
            if self._refinements % _PATIENCE == 0 and old.edges.size > 2 * self._accepted.edges.size:
                self.law, self.h = self._accepted, h / 4
            elif excess < 1e3:  # else the step says nothing of the mesh
                self.law = old.on(self._mesh(old, errors, small, sides, coarsen=False))
        else:
            self.t = self.stop if h == self.stop - self.t else self.t + h
            self.law = found.law.on(self._mesh(found.law, errors, small, sides, coarsen=True))
            self._refinements, self._accepted = 0, self.law
            self._starts.append(self.t)
            self._absorbed.append(absorbed)

    def _coefficients(self, law: Distribution) -> tuple[Array, Array]:
        """D and μ at the start of the step, on its mesh before it moves or after."""
        if law.origin not in self._evaluated:
            self._evaluated[law.origin] = self.diffusion(law.u, self.t)
        return self._evaluated[law.origin]

    def _allowed(self, law: Distribution, h: float) -> tuple[Array, Array]:
        """On each element: the weight of an error, and the error that is allowed in space.

        Over many times its own time scale, a law can leak through a tail that is otherwise too thin to matter.
        """
        u, masses, (below, above) = law.u, np.abs(law.masses), np.abs(law.beyond)
        masses[0, 0] += below
        masses[-1, -1] += above
        x, masses = self.diffusion.chart.x(u), masses / masses.sum()
        mean = float(np.vdot(masses, x))
        squares = np.square((x - mean) / np.abs(x - mean).max(initial=1e-300)) + 1e-300
        variance = max(
            float(np.vdot(masses, squares)), (1e-12 * mean / np.abs(x - mean).max(initial=1e-150)) ** 2
        )
        weight = 1 + np.minimum(squares.min(axis=1) / variance, self.accuracy.weight)
        weight = np.maximum(
            weight, _RELATIVE / np.maximum(np.abs(law.tail).max(axis=1), self.accuracy.thinnest)
        )
        spread = float(np.vdot(masses, np.square(u - np.vdot(masses, u))))
        inner = np.abs(law.masses)  # what lies on an end is at rest, however fast D is beside it
        rate = float(inner.sum() / np.vdot(inner, 1 / self._coefficients(law)[0])) / max(spread, 1e-300)
        least = 1 / np.fmin(1 + (self.t + h) * rate, 1e20)
        return weight, self.accuracy.space / weight * np.clip(
            100 * np.abs(law.tail).max(axis=1) * weight, least, 1
        )

    def _turnover(self, law: Distribution, h: float) -> Array:
        """On each element: the most mass that an end can have taken through it, over the mass that it holds.

        Beside an end that absorbs or is sticky, an element is so short that it holds next to nothing, however much
        passes.
        """
        ends = zip(self.diffusion.rims, self.diffusion.fates, strict=True)
        drained = np.where(law.lower, *(rim.absorbs or fate == "sticky" for rim, fate in ends))
        crossings = self._coefficients(law)[0].min(axis=1) * (self.t + h)
        return np.where(drained, np.maximum(crossings, 1), 1)

    def _errors(self, law: Distribution) -> Array:
        """Those of F, and those that come from f and g where they are not smooth."""
        (D, drift), half = self._coefficients(law), np.diff(law.edges) / 2
        rise, scale = np.abs(law.masses).sum(axis=1), D.max(axis=1) + np.abs(drift).max(axis=1) * half
        rough = (unresolved(drift) * half + unresolved(D)) / scale
        return np.asarray(
            unresolved(law.tail)
            + np.minimum(0.03 * np.abs(law.tail).max(axis=1), 1e5 * rise) * (rough - 1e-7).clip(0)
        )

    def _open(self, law: Distribution, side: int) -> bool:
        """Whether the mesh can grow on this side."""
        return bool((2 * side - 1) * (self.diffusion.rims[side].u - law.origin - law.edges[-side]) > 1e-9)

    def _walled(self, law: Distribution, side: int, speed: float) -> bool:
        """Whether the drift lets nothing through the outer two elements, so that what they hold is only error."""
        outer = slice(-2, None) if side else slice(2)
        D, drift = (values[outer] for values in self._coefficients(law))
        half = np.diff(law.edges)[outer] / 2
        return bool(((1 - 2 * side) * (drift - speed) / D) @ WEIGHTS @ half > 60)

    def _speed(self, h: float) -> float:
        """That of the mean, if it outruns the spread and the mesh has room."""
        law, (low, high) = self.law, (rim.u for rim in self.diffusion.rims)
        u, masses = law.u, law.masses
        mean, drift = np.vdot(masses, u), float(np.vdot(masses, self._coefficients(law)[1]))
        spread = math.sqrt(abs(np.vdot(masses, np.square(u - mean))))
        if not abs(drift) * h > 0.3 * spread or not (self._open(law, 0) and self._open(law, 1)):
            return 0.0
        speed = float(np.vdot(masses, self.diffusion((u + drift * h / 2).clip(low, high), self.t + h / 2)[1]))
        return speed if low < u[0, 0] + speed * h and u[-1, -1] + speed * h < high else 0.0

    def _mesh(self, law: Distribution, errors: Array, small: Array, sides: list[int], coarsen: bool) -> Array:
        """Halve rough elements, join smooth ones, and keep two on each side whose mass does not matter."""
        edges, widths = law.edges, np.diff(law.edges)
        split = (errors > 0.7) & (widths > 1e-13 * (1 + abs(law.origin)))
        keep = np.ones(edges.size, bool)
        if coarsen:
            both, outer = widths[:-1] + widths[1:], np.pad(widths, 1, "edge")
            growth = (both / np.minimum(widths[:-1], widths[1:])) ** 2 * 2.0**10
            calm = (np.maximum(errors[:-1], errors[1:]) * growth < 1) & (both <= _WIDEST)
            for k in np.flatnonzero(calm & (both <= 3 * np.minimum(outer[:-3], outer[3:]))):
                keep[k + 1] = not keep[k]
            if (heavy := np.flatnonzero(small > 0.1)).size:
                first, last = max(heavy[0] - 3, 0), min(heavy[-1] + 4, widths.size)
                keep[:first], keep[last + 1 :], keep[[first, last]] = False, False, True
                split[:first], split[last:] = False, False
        new = np.union1d(edges[keep], np.setdiff1d(halved(edges, split), edges))
        for side in sides:
            if (small[-2:] if side else small[:2]).max() > 1:
                outward, room = 2 * side - 1, abs(self.diffusion.rims[side].u - law.origin - edges[-side])
                reach = np.minimum(widths[-side] * np.array([1.4, 2]), _WIDEST).cumsum()
                reach = np.append(reach[reach < 0.8 * room], room) if reach[-1] >= 0.8 * room else reach
                new = np.union1d(new, edges[-side] + outward * reach)
        return new


def forward(diffusion: Diffusion, T: float, accuracy: Accuracy) -> tuple[Distribution, History]:
    """The law at time T, and what the ends have absorbed on the way."""
    with np.errstate(all="ignore"):
        return _Forward(diffusion, T, accuracy).run()
