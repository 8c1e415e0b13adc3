"""`verify_law`: a verdict on anyone's samples of X(T)."""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from litverify._base.errors import InputError
from litverify._base.heartbeat import watched
from litverify._base.inputs import Array, real, reals, rounded, shown
from litverify._expressions.graph import Expr, constant
from litverify._oracles.figures import law_figure
from litverify._oracles.law import Law, law
from litverify._report.contents import Check, Report, Section, Verdict, passes, run_record
from litverify._solver.equation.sde import SDE, altered, equation_of
from litverify._verifier.statistics.fit import FALSE_ALARM, Fit
from litverify._verifier.statistics.rounding import Rounding
from litverify._verifier.verdicts.result import Result

_BLIND = 0.25
"""A test that could miss a larger error of the CDF decides nothing."""


@watched
def verify_law(
    samples: ArrayLike, sde: SDE, x0: float, T: float, *, tolerance: float = 0.0, t0: float = 0.0
) -> Result:
    """Test that independent samples have the law of X(T), to within `tolerance` in its CDF. T=inf is the long run.

    Right samples fail with probability below 1e-6. They may be rounded, and lie on an end.
    """
    values, tolerance = _checked(samples), real("tolerance", tolerance)
    if not 0 <= tolerance < 1:
        raise InputError(f"tolerance={tolerance:g} is an error of the CDF, so it must lie from 0 up to 1.")
    judged = Judgement(values, law(sde, x0, T, t0=t0), tolerance)
    call = f"litverify.verify_law(samples, {sde!r}, x0={shown(x0)}, T={shown(T)}, tolerance={tolerance:g}, t0={t0:g})"
    title = f"{values.size:,} samples at T = {judged.law.T:g}"
    report = Report(title, judged.checks(), [judged.section], run_record(call, None), judged.untested)
    return Result(report, [f"Right samples fail with probability below {FALSE_ALARM:g}."])


def _checked(samples: Any) -> Array:
    values = reals("samples", samples)
    if values.size < 2 or values.squeeze().ndim != 1:
        hint = " For paths shaped (paths, times), pass x[:, -1]." if values.ndim == 2 else ""
        raise InputError(
            f"samples has shape {values.shape}; it must be a list of values at the time T.{hint}"
        )
    if (lost := np.flatnonzero(np.isnan(values.ravel()) | np.ma.getmaskarray(samples).ravel())).size:
        raise InputError(
            f"samples holds {lost.size:,} NaN or masked values, the first at index {lost[0]}. Mend the scheme that "
            "lost them: leaving them out would bias the law."
        )
    return values.ravel()


class Judgement:
    """Samples beside a law."""

    def __init__(self, samples: Array, exact: Law, tolerance: float) -> None:
        self.samples, self.law, self.tolerance = np.sort(samples), exact, tolerance
        self.rounding = Rounding.of(samples)
        self.fit = Fit(self.samples, self.rounding, exact, tolerance)

    def checks(self) -> list[Check]:
        name, claim = self.law.sde.name, "The samples have the equation's law"
        claim += f", to within {self.tolerance:g} in the CDF" if self.tolerance else ""
        return [Check(name, claim, *self._fits()), *(Check(name, *found) for found in self._inside())]

    def _inside(self) -> Iterator[tuple[str, Verdict, str]]:
        (a, b), x = self.law.sde.domain, self.samples
        low, high = (
            end + sign * float(self.rounding.reach(np.array(end))) if math.isfinite(end) else end
            for end, sign in ((a, -1), (b, 1))
        )
        if outside := int(np.count_nonzero((x < low) | (x > high) | np.isinf(x))):
            worst = x[0] if x[0] < low or math.isinf(x[0]) else x[-1]
            text = f"{outside:,} of {x.size:,} lie outside [{a:g}, {b:g}], as far as {worst:.6g}."
            within = outside <= self.tolerance * x.size
            yield (
                "The samples lie in the domain",
                passes(within),
                text + (" The tolerance allows that." if within else ""),
            )

    def _fits(self) -> tuple[Verdict, str]:
        fit = self.fit
        if not fit.holds:
            texts = [
                f"The CDF is off by {fit.gap:.2g}: {fit.where}.",
                *([f"{fit.interval}."] if fit.interval else []),
            ]
            enough = rounded(fit.gap + fit.chance)
            allow = f", or allow it with tolerance={enough:g}" if enough < 1 else ""
            advice = f"If that is the bias of its steps, shorten them{allow}."
            return "fail", " ".join([*texts, self._cause() or advice])
        causes_of_gap = "chance and the tolerance" if self.tolerance else "chance"
        found = f"The largest gap of the CDF is {fit.gap:.2g}, which {causes_of_gap} can explain."
        if fit.missable - self.tolerance > _BLIND:
            cause = (
                "The law has not converged."
                if self.law.error > _BLIND / 10
                else "Give 1,000 samples or more."
            )
            return "inconclusive", f"{found} But so could an error of {min(fit.missable, 1):.2g}. {cause}"
        if str(self.rounding) and fit.coarsest > 0.75:
            return (
                "inconclusive",
                f"{found} But {fit.coarsest:.0%} of the law rounds to one value: give more digits.",
            )
        return "pass", found

    def _cause(self) -> str:
        """Clipping shows as ties at an extreme. Other causes are named if their law fits far better."""
        x, equation = self.samples, equation_of(self.law.sde)
        for value, end, mass in zip(x[[0, -1]].tolist(), self.law.sde.domain, self.law.absorbed, strict=True):
            ties, reach = int(np.count_nonzero(x == value)), float(self.rounding.reach(np.array(value)))
            near = (
                float(self.law.cdf(value + reach) - self.law.cdf(value - reach))
                if math.isfinite(value)
                else 1
            )
            if x.size > ties > x.size * near + 8 * math.sqrt(x.size * near) + 10:
                if value == end and mass > 1e-3:
                    return ""
                place = "the end " if value == end else ""
                return f"Likely cause: clipping at {place}{value:g}, where {ties / x.size:.2%} of the samples sit."
        half = equation.g * equation.g.derivative / 2
        for sign, cause in (
            (1, "a Stratonovich scheme with the Itô drift"),
            (-1, "an Itô scheme with the Stratonovich drift"),
        ):
            if equation.g.varies and self._better(self._other(equation.f + sign * half, equation.g)):
                return f"Likely cause: {cause}. The samples fit the drift f {'+' if sign > 0 else '−'} gg'/2."
        if scale := self._noise_scale():
            return f"Likely cause: a wrong scale of the noise. The samples fit {scale:.3g} times g."
        return ""

    def _other(self, f: Expr, g: Expr) -> Law | None:
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            return law(altered(equation_of(self.law.sde), f, g), self.law.x0, self.law.T, t0=self.law.t0)
        return None

    def _better(self, other: Law | None) -> bool:
        fit = Fit(self.samples, self.rounding, other, self.tolerance + self.fit.gap / 10) if other else None
        return bool(fit and fit.holds and fit.gap < self.fit.gap / 2)

    def _noise_scale(self) -> float | None:
        """By the secant method, on the samples' CDF at five of the law's quantiles."""
        equation, cuts = (
            equation_of(self.law.sde),
            self.rounding.cuts(self.law.quantile([0.03, 0.16, 0.5, 0.84, 0.97])),
        )
        seen = np.searchsorted(self.samples, cuts, side="right") / self.samples.size
        spread, own = (
            np.ptp(q) for q in (np.quantile(self.samples, [0.16, 0.84], method="lower"), cuts[1::2])
        )
        with np.errstate(all="ignore"):
            before, power, other = (
                (0.0, self.law.cdf(cuts)),
                float(np.nan_to_num(np.log(spread / own)).clip(-9, 3)) or 0.1,
                None,
            )
        for _ in range(4):
            scale = float(f"{math.exp(power):.4g}")
            if not (other := self._other(equation.f, constant(scale) * equation.g)):
                return None
            found = other.cdf(cuts)
            slope = (found - before[1]) / (power - before[0])
            move = float(np.clip(slope @ (seen - found) / (slope @ slope + 1e-30), -1, 1))
            if abs(move) < 0.001 + abs(power) / 50:
                break
            before, power = (power, found), power + move
        return scale if self._better(other) else None

    @property
    def untested(self) -> list[str]:
        found = [f"an error of the CDF under {min(self.fit.missable, 1):.2g}"] if self.fit.holds else []
        if text := str(self.rounding):
            found.append(f"anything finer than their rounding, to {text}")
        return [*found, "the paths that led to the samples, and whether the samples are independent"]

    @property
    def section(self) -> Section:
        exact, x = self.law, self.samples[np.isfinite(self.samples)]
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            text = (
                f"The samples have mean {x.mean():.6g} and deviation {x.std(ddof=1):.6g}. The law has mean "
                f"{exact.mean:.6g} and deviation {math.sqrt(abs(exact.variance)):.6g}."
            )
        about = f"{equation_of(exact.sde)}; x0 = {exact.x0:g}, T = {exact.T:g}."
        return Section(exact.sde.name, [about, text], [law_figure(exact, self.samples), self.fit.figure])
