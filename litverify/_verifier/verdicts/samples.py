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
from litverify._report.contents import Section, Verdict, passes, run_record
from litverify._solver.equation.sde import SDE, altered, equation_of
from litverify._systems.system import state_names
from litverify._verifier.findings import Aside, Fact, Finding, Findings, Untested
from litverify._verifier.statistics.fit import FALSE_ALARM, Fit
from litverify._verifier.statistics.rounding import Rounding
from litverify._verifier.verdicts.assembler import assembled
from litverify._verifier.verdicts.result import Result
from litverify._verifier.wording import say

_BLIND = 0.25
"""A test that could miss a larger error of the CDF decides nothing."""
_SOME_MASS = 1e-3
"""Where the law puts more on an end, too many samples there are a wrong mass and no sign of clipping."""
_LANDMARKS = np.array([0.03, 0.16, 0.5, 0.84, 0.97])
"""The shares below the median, and below one and two deviations each way, which tell the scale of the noise."""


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
    title = Fact("law.title", count=values.size, T=judged.law.T)
    found = Findings([*judged.findings(), *judged.untested(), judged.section])
    found += [Aside("law.false_alarm", rate=FALSE_ALARM)]
    return Result(*assembled(title, found, run_record(call, None)))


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

    def findings(self) -> Iterator[Finding]:
        name = self.law.sde.name
        claim = Fact("law.claim_within", tolerance=self.tolerance) if self.tolerance else Fact("law.claim")
        yield Finding(name, claim, *self._fits())

        x = self.samples
        low, high = self.law.sde.domain
        reach = self.rounding.reach(np.nan_to_num([low, high]))
        outside = (x < low - reach[0]) | (x > high + reach[1]) | np.isinf(x)
        if count := np.count_nonzero(outside):
            worst = x[0] if outside[0] and x[0] <= low else x[-1]
            seen = Fact("law.outside", count=count, total=x.size, low=low, high=high, worst=worst)
            allowed = Fact("law.outside_allowed") if count <= self.tolerance * x.size else None
            yield Finding(name, Fact("law.inside"), passes(allowed), seen, allowed)

    def _fits(self) -> tuple[Verdict, *tuple[Fact | None, ...]]:
        fit = self.fit
        if not fit.holds:
            return "fail", fit.widest, fit.interval, self._cause()
        seen = Fact("law.tolerated", gap=fit.gap) if self.tolerance else Fact("law.chance", gap=fit.gap)
        if fit.missable - self.tolerance > _BLIND:
            if self.law.error > _BLIND / 10:
                return "inconclusive", seen, Fact("law.unconverged", error=min(fit.missable, 1))
            return "inconclusive", seen, Fact("law.few_samples", error=min(fit.missable, 1))
        if self.rounding.fact and fit.coarsest > 1 - _BLIND:
            return "inconclusive", seen, Fact("law.few_digits", share=fit.coarsest)
        return "pass", seen

    def _cause(self) -> Fact:
        """Clipping or a usual slip, if one fits; or else what to do about a scheme's bias."""
        x = self.samples
        for value, end, mass in zip(x[[0, -1]].tolist(), self.law.sde.domain, self.law.absorbed, strict=True):
            if share := self._piled_at(value):
                if value != end:
                    return Fact("law.clipped", value=value, share=share)
                if mass <= _SOME_MASS:
                    return Fact("law.clipped_at_end", value=value, share=share)
                break
        else:
            if slip := self._slip():
                return Fact("causes.fits", cause=slip)
        enough = rounded(self.fit.gap + self.fit.chance)
        return Fact("law.shorten_or_allow", tolerance=enough) if enough < 1 else Fact("law.shorten")

    def _piled_at(self, value: float) -> float:
        """The share of the samples that tie at this value, if the law and their rounding give far fewer; else 0."""
        count = self.samples.size
        ties = int(np.count_nonzero(self.samples == value))
        if math.isinf(value) or ties == count:
            return 0.0
        reach = float(self.rounding.reach(np.array(value)))
        expected = count * float(self.law.cdf(value + reach) - self.law.cdf(value - reach))
        # A Poisson count passes its mean by 8 deviations and 10 less than once in 1e12 runs.
        return ties / count if ties > expected + 8 * math.sqrt(expected) + 10 else 0.0

    def _slip(self) -> Fact | None:
        """One is named if the law that it gives fits far better."""
        equation = equation_of(self.law.sde)
        f, g = equation.f, equation.g
        if g.varies and self._better(self._other(f + g * g.derivative / 2, g)):
            return Fact("causes.stratonovich")
        if g.varies and self._better(self._other(f - g * g.derivative / 2, g)):
            return Fact("causes.converted_twice")
        if times := self._noise_scale():
            return Fact("causes.noise_scale", name=state_names(equation)[0], times=times)
        return None

    def _other(self, f: Expr, g: Expr) -> Law | None:
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            return law(altered(equation_of(self.law.sde), f, g), self.law.x0, self.law.T, t0=self.law.t0)
        return None

    def _better(self, other: Law | None) -> bool:
        fit = Fit(self.samples, self.rounding, other, self.tolerance + self.fit.gap / 10) if other else None
        return bool(fit and fit.holds and fit.gap < self.fit.gap / 2)

    def _noise_scale(self) -> float | None:
        """By the secant method, on the samples' CDF at five of the law's quantiles."""
        equation = equation_of(self.law.sde)
        cuts = self.rounding.cuts(self.law.quantile(_LANDMARKS))
        seen = np.searchsorted(self.samples, cuts, side="right") / self.samples.size
        # The unknown is the logarithm of the factor on g. The first guess is from the ratio of the two widths.
        width = np.ptp(np.quantile(self.samples, _LANDMARKS[1::2], method="lower"))
        with np.errstate(all="ignore"):
            power = float(np.nan_to_num(np.log(width / np.ptp(cuts[1::2]))).clip(-9, 3)) or 0.1
        before = 0.0, self.law.cdf(cuts)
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

    def untested(self) -> Iterator[Untested]:
        if self.fit.holds:
            yield Untested("law.missable", error=min(self.fit.missable, 1))
        if rounding := self.rounding.fact:
            yield Untested("law.rounded", rounding=rounding)
        yield Untested("law.paths")

    @property
    def section(self) -> Section:
        exact, x = self.law, self.samples[np.isfinite(self.samples)]
        about = Fact("law.about", equation=str(equation_of(exact.sde)), x0=exact.x0, T=exact.T)
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            found, expected = (x.mean(), x.std(ddof=1)), (exact.mean, math.sqrt(abs(exact.variance)))
        moments = Fact("law.moments", found=found, expected=expected)
        figures = [law_figure(exact, self.samples), self.fit.figure]
        return Section(exact.sde.name, [say(about), say(moments)], figures)
