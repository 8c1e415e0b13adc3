"""What `law` and `solve` say and draw of the time of absorption."""

import math
import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from litverify._base.errors import InputError
from litverify._oracles.figures import hit_quantiles, hits_figure
from litverify._oracles.law import Law, law
from litverify._report.contents import Figure
from litverify._solver.runs.ensemble import Ensemble
from litverify._solver.runs.solve import Solution, hit_times_by_end

_SHARES = [0.05, 0.5, 0.95]
_FEWEST = 1e-6
"""A smaller absorbed share is within the law's error."""
_LEFT = 1e-3
"""The long run is shown until all but this share of the absorptions have happened."""


class HitTimes(NamedTuple):
    lines: list[str]
    figure: Figure


def hit_times_of_law(exact: Law) -> HitTimes | None:
    """None if next to no path is absorbed."""
    share = float(np.sum(exact.absorbed_by(exact.T)))
    if share < _FEWEST or any(exact.absorbed_by(exact.t0)):
        return None
    T = exact.T if math.isfinite(exact.T) else _horizon(exact, share)
    return HitTimes(_exact_lines(exact, T), hits_figure(exact.sde.domain, (exact.t0, T), exact))


def hit_times_of_run(found: Solution | Ensemble, x0: float, t0: float, T: float) -> HitTimes | None:
    """The paths' own, if they were kept, beside the law's, if that can be found. None if no path is absorbed."""
    lines, hits, exact = [], None, None
    if isinstance(found, Solution):
        times = found.hit_time[np.isfinite(found.hit_time)]
        if not (times > t0).any():
            return None
        quantiles = np.quantile(times, _SHARES).tolist()
        lines = [f"Times of the {times.size:,} absorbed paths: {_listed(quantiles, t0)}."]
        hits = hit_times_by_end(found)
    elif not found.absorbed[:, -1].any() or found.absorbed[:, 0].any():
        return None
    with (
        suppress(InputError, RuntimeWarning),
        warnings.catch_warnings(action="error", category=RuntimeWarning),
    ):
        exact = law(found.sde, x0, T, t0=t0)
    if exact is None:
        return None if hits is None else HitTimes(lines, hits_figure(found.sde.domain, (t0, T), None, hits))
    return HitTimes(lines + _exact_lines(exact, T), hits_figure(found.sde.domain, (t0, T), exact, hits))


def _exact_lines(exact: Law, T: float) -> list[str]:
    shares = zip(exact.sde.domain, exact.absorbed_by(T), strict=True)
    ends = " and ".join(f"{share:.6g} at {end:g}" for end, share in shares if share >= _FEWEST) or "none"
    lines = [f"By the law, the share absorbed by t = {_time(T, exact.t0, 6)} is {ends}."]
    lines.append(f"Their times: {_listed(hit_quantiles(exact, T, _SHARES), exact.t0)}.")
    with suppress(InputError):
        lines.append(f"With no limit on the time, the mean is {_time(exact.mean_hit_time, exact.t0, 7)}.")
    return lines


def _time(t: float, t0: float, digits: int) -> str:
    """With this many digits of t − t0, which those of a t0 such as 2020 would crowd out."""
    if t0 < t < math.inf:
        digits += max(0, round(math.log10(max(abs(t), abs(t0)) / (t - t0))))
    return f"{t:.{min(digits, 15)}g}"


def _listed(times: list[float], t0: float) -> str:
    return ", ".join(f"{share:.0%} by {_time(t, t0, 4)}" for share, t in zip(_SHARES, times, strict=True))


def _horizon(exact: Law, share: float) -> float:
    """From the mean wait or, if that is infinite, from 1. A heavy tail is cut at a million times as much."""
    wait = exact.mean_hit_time - exact.t0 if math.isfinite(exact.mean_hit_time) else 1.0
    for _ in range(5):
        wait *= 16
        if sum(exact.absorbed_by(exact.t0 + wait)) > (1 - _LEFT) * share:
            break
    return exact.t0 + wait
