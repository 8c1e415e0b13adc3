"""What becomes of a path at an end of the domain.

Where g vanishes the equation decides: an inward drift sends paths back, and otherwise they are absorbed. Elsewhere the
user must say, unless paths hardly ever get there.

Where g vanishes more slowly than a square root, the drift needs time to send a path back, and the end is *sticky*.
Reflecting paths at once would add a push that the equation lacks.
"""

import math
from typing import Literal

from litverify._base.errors import AssumptionError, warn
from litverify._solver.core.assumptions import Analysis, Breach
from litverify._solver.core.asymptotics import limit, probe
from litverify._solver.core.ball_series import Ball, Point
from litverify._solver.core.chart import number
from litverify._solver.ends.feller import findings, wider

Fate = Literal["unreached", "undecided", "explodes", "absorb", "reflect", "sticky", "undeclared"]
REACHED = ("absorb", "reflect", "sticky", "undeclared")
"""The fates of a finite end that paths can reach."""
RARE = 1e-3
"""An undeclared end that a smaller share of paths reach reflects them, with a warning."""


def fate_over(analyses: list[Analysis], side: int, declared: str | None) -> Fate:
    """Over a span of time, from the equation at its extremes.

    An end may be out of reach for part of the span. If the drift there stops for a while, paths wait for it.
    """
    fed = [each for each in analyses if math.isfinite(each.chart[side]) and entered(each, side)]
    idle = [each for each in analyses if fed and declared != "absorb" and each.at_end(side) == (0, 0)]
    fates = {fate(analysis, side, declared) for analysis in analyses if analysis not in idle}
    if any(findings(analysis)[side].reachable for analysis in idle):
        sticks = declared is None and noise_outweighs_drift(fed[0], side)
        fates.add("sticky" if sticks else "reflect")
    for weaker in ("unreached", "undecided"):
        fates = fates - {weaker} or fates
    torn = (
        f"The end x={number(analyses[0].chart[side])} absorbs paths at some times and sends them back at others. "
        'Say ends="absorb" to stop them there for good'
    )
    if len(fates) > 1:
        raise AssumptionError(f"{torn}.")
    if fed and declared is None and fates == {"absorb"}:
        warn(f"{torn}, as this run does.")
    return fates.pop()


def fate(analysis: Analysis, side: int, declared: str | None) -> Fate:
    """For the lower (0) or upper (1) end of an equation that has a transform."""
    reachable = findings(analysis)[side].reachable
    end = analysis.chart[side]
    if not reachable:
        return "undecided" if reachable is None else "unreached"
    if math.isinf(end):
        return "explodes"
    if declared == "absorb":
        return "absorb"
    if declared == "reflect":
        if not pull(analysis, side) > -1 + 1e-12:
            raise AssumptionError(
                f"Paths cannot be reflected at x={number(end)}: once there, they have no way back. Leave ends "
                "out, and they are absorbed."
            )
        return "reflect"
    if analysis.at_end(side)[1] != 0:
        return "undeclared"
    if not entered(analysis, side):
        return "absorb"
    return "sticky" if noise_outweighs_drift(analysis, side) else "reflect"


def noise_outweighs_drift(analysis: Analysis, side: int) -> bool:
    """Whether f·distance/g² vanishes at a finite end, as where g is a power below ½."""
    ratios = probe(analysis.precise, side, 1, lambda point: [point.f[0] * point.scale / point.g[0] ** 2])
    return limit(ratios.columns[0]) == 0


def needs_chain(analysis: Analysis, side: int, fate: Fate) -> bool:
    """Whether the drift in y has a pole at the end besides that of a Bessel process."""
    f, g = analysis.at_end(side)
    return fate == "sticky" or (g == 0 < abs(f) < math.inf and noise_outweighs_drift(analysis, side))


def entered(analysis: Analysis, side: int) -> bool:
    """Whether the drift at a finite end points inward."""
    return analysis.at_end(side)[0] * (1 - 2 * side) > 0


def pull(analysis: Analysis, side: int) -> float:
    """The power of the distance to a finite end that the speed density has there. Over −1 it is integrable."""

    def read(point: Point) -> list[Ball]:
        return [(1 - 2 * side) * 2 * (point.f[0] * point.scale / point.g[0] - point.g[1]) / point.g[0]]

    return limit(probe(analysis.precise, side, 2, read).columns[0])


def check_reached(analysis: Analysis, side: int, share: float, how_many: str) -> None:
    """Warn or refuse, when this share of the paths has reached an end that is undeclared."""
    end = number(analysis.chart[side])
    noise = analysis.at_end(side)[1]
    cause = f"{how_many} reach the end x={end}, where g = {noise:.6g} does not vanish"
    if share >= RARE:
        raise AssumptionError(
            f'{cause}. Say what becomes of them, with ends="absorb" or ends="reflect" in the equation. '
            + wider(analysis.chart, analysis.g, side)
        )
    warn(f'{cause}. They were reflected; ends="reflect" says so.')


def explosions(analysis: Analysis) -> list[Breach]:
    """The infinite ends that paths can reach."""
    texts = [
        end.text
        for end, x in zip(findings(analysis), analysis.chart, strict=False)
        if end.reachable and math.isinf(x)
    ]
    advice = 'To follow paths up to a level, end the domain there, with ends="absorb".'
    return [Breach(None, 0, text) for text in (*texts, advice)] if texts else []
