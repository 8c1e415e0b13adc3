"""The paper's claims about Φ and H, and the solver's float64 values, checked at 50 digits for one equation."""

import math
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from litverify._claims import bounds
from litverify._oracles.high_precision import Number, Oracle
from litverify._report.contents import Check, Table, passes
from litverify._solver.equation.sde import SDE, equation_of
from litverify._solver.runs.brownian import Brownian
from litverify._solver.runs.solve import Solution, solve

_DEPTHS = (0.3, 2, 9, 30, 230)
"""The |s| of the points: from the middle of the domain to 1e-100 from an end."""


def quietly(sde: SDE, *args: Any, **options: Any) -> Solution:
    """`solve`, on steps that are meant to be long, where a comparison scheme is expected to lose paths."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* (reached inf or NaN|steps are too long)")
        return solve(sde, *args, **options)


class Claims:
    """`derivatives` is the highest derivative of H to look at."""

    def __init__(self, sde: SDE, derivatives: int = 6) -> None:
        self.sde, self.derivatives = sde, derivatives
        self.oracle = Oracle(sde, 50)
        self.mp = self.oracle.mp

    def _check(self, claim: str, holds: object, detail: str) -> Check:
        return Check(self.sde.name, claim, passes(holds), detail)

    @cached_property
    def points(self) -> list[Number]:
        """In increasing order, out to 1e-100 from a finite end, while Φ is in float64's range and tells them apart."""
        found = []
        for end, sign in zip(self.sde.domain, (-1, 1), strict=True):
            reach = (math.inf if self.oracle.exact_ends else 2) if math.isfinite(end) else 2
            for s in (self.mp.mpf(sign * depth) for depth in _DEPTHS if depth <= reach):
                slope = abs(self.oracle.slope(s))
                if not 1e-290 < slope < 1e290 or abs(self.oracle.phi(s)) > 1e4 * slope:
                    break
                found.append(s)
        return sorted(found)

    def transform(self) -> Iterator[Check]:
        """Proposition 1."""
        oracle, mp, points = self.oracle, self.mp, self.points
        reach = (
            f"at {len(points)} points, to within {mp.nstr(min(map(oracle.distance, points)), 1)} of an end"
        )
        reach = reach if any(map(math.isfinite, self.sde.domain)) else f"at {len(points)} points"
        fresh, errors = Oracle(self.sde, 50), []
        for s in sorted(points, key=abs):  # a second oracle integrates along other routes
            y = oracle.phi(s)
            back = fresh.phi_inv(y, s + 0.01)
            errors += [abs(back - s), abs(oracle.phi(back) / y - 1)]
        detail = f"Largest error {_largest(errors):.0e} {reach}."
        yield self._check("Φ⁻¹∘Φ and Φ∘Φ⁻¹ are the identity", _largest(errors) < 1e-45, detail)

        def quotient(low: Number, high: Number) -> Number:
            with mp.workdps(300):
                rise = oracle.x(high) - oracle.x(low)
            return rise / (oracle.phi(high) - oracle.phi(low))

        step = mp.mpf(10) ** -20
        worst = _largest([abs(quotient(s - step, s + step) / oracle.g(s) - 1) for s in points])
        yield self._check("Φ' = 1/g", worst < 1e-25, f"Central differences agree to {worst:.0e}.")
        if equation_of(self.sde).chart.bounded:
            top = bounds.peaks(lambda s, _: [oracle.g(s)], 0)[0][1]
            slopes = [quotient(*pair) * mp.sign(oracle.g(points[0])) for pair in pairwise(points)]
            detail = (
                f"Its difference quotients are at most {float(max(slopes)):.4g}, and sup |g| = {top:.4g}."
            )
            holds = all(0 < slope <= top * (1 + 1e-6) for slope in slopes)
            yield self._check("Φ⁻¹ is monotone and Lipschitz", holds, detail)

    def floats(self, points: Sequence[Number] | None = None) -> Check:
        """The solver's Φ, Φ⁻¹ and H against the oracle's, at these s or else at `self.points`."""
        oracle, sde, errors = self.oracle, self.sde, [0.0]
        middle = self._sizes([oracle.H(self.mp.mpf(s), self.derivatives) for s in (-2, -0.7, 0.1, 1.3)])
        for s in self.points if points is None else points:
            y, x = float(oracle.phi(s)), float(oracle.x(s))
            near, distance = min(sde.distance(y)), oracle.distance(s)
            errors.append((abs(float(sde.phi_inv(y)) - oracle.x(s)) - 2 * math.ulp(x)) / distance)
            errors += [abs(near / distance - 1)] if math.isfinite(near) else []
            if abs(s) < 10 or abs(x) <= 2 * distance:
                errors.append(abs(float(sde.phi(x)) / oracle.phi(oracle.s(x)) - 1))
            for k, exact in enumerate(oracle.H(s, self.derivatives)):
                errors.append(abs(float(sde.H(y, k)) - exact) / (abs(exact) + 1e-3 * middle[k] + 1e-40))
        worst = _largest(errors)
        claim = f"Φ, Φ⁻¹ and H to derivative {self.derivatives} are right in float64"
        return self._check(claim, worst < 1e-10, f"Largest relative error {worst:.0e}, against 50 digits.")

    def implicit_path(self, x0: float, T: float, seed: int) -> Check:
        """Each point of a short path against the root of its implicit equation, by one step of Newton's method."""
        oracle, noise, errors = self.oracle, Brownian(T, 4, seed=seed), []
        u = quietly(self.sde, x0, T, 4, "lamperti-implicit", noise=noise)._u  # noqa: SLF001
        assert u is not None
        points = [oracle.s(x0), *map(self.mp.mpf, u[0, 1:].tolist())]
        for (old, new), dB in zip(pairwise(points), noise.integrals(order=0.5)[1,][0].tolist(), strict=True):
            H, slope = oracle.H(new, 1)
            residual = oracle.phi(new) - H * T / 4 - oracle.phi(old) - dB
            errors.append(float(abs(residual / (oracle.slope(new) * (1 - slope * T / 4)))))
        detail = f"The error is {_largest(errors):.0e} of the distance from the nearer end."
        return self._check(
            "Implicit steps solve their equation at 50 digits", _largest(errors) < 1e-10, detail
        )

    def bounded(self) -> tuple[Check, Table]:
        """Proposition 2."""
        return bounds.bounded(self.oracle, self.derivatives)

    @staticmethod
    def _sizes(rows: list[list[Number]]) -> list[float]:
        return [float(max(map(abs, column))) for column in zip(*rows, strict=True)]


def _largest(errors: list[Number]) -> float:
    """NaN if any is. Python's `max` would pass over that."""
    return float(np.max(np.array(errors, dtype=float)))
