"""Tests of a sample's law, and of the solver's promise that a CDF is right to within some size."""

import math

import numpy as np
from common import SEED, SLOW
from scipy import integrate, stats

import litverify as lv

FALSE_ALARM = 1e-6
LOT, LOOKS = 250_000, 8
"""The paths that are solved at once, and how often their number is doubled: up to 32 million."""
MISS = 1e-3
"""The chance, at each look, that a broken promise passes."""


def stationary_cdf(sde, low, high):
    """From the speed density exp(∫2f/g²)/g², by quadrature over an interval that holds its mass."""
    x = np.linspace(low, high, 400_000)
    potential = integrate.cumulative_trapezoid(2 * sde.f(x) / sde.g(x) ** 2, x, initial=0)
    mass = integrate.cumulative_trapezoid(np.exp(potential - potential.max()) / sde.g(x) ** 2, x, initial=0)
    return lambda points: np.interp(points, x, mass / mass[-1])


def deviation(chance, count):
    """An empirical CDF errs by more on one side with at most this chance (Dvoretzky, Kiefer and Wolfowitz)."""
    return math.sqrt(-math.log(chance) / (2 * count))


def assert_law(samples, cdf, bias=0):
    gap = stats.kstest(samples, cdf, method="asymp").statistic
    assert gap < bias + deviation(FALSE_ALARM / 2, len(samples)), f"The CDF is off by {gap:.4f}"


def assert_promise(promise, paths, run, x=None, hit_time=None, thorough=SLOW, **options):
    """`run` is (sde, x0, T, steps). The CDFs `x` and `hit_time` are those of its paths, to within `promise`.

    The quick run takes `paths` paths, and so sees only a gross error. A `thorough` one doubles them until the error
    is shown to be under the promise, or over it.
    """
    sde, _, T, steps = run
    lot = LOT if thorough else paths
    cdfs = {name: cdf for name, cdf in (("x", x), ("hit_time", hit_time)) if cdf}
    points, exact, counts = {}, {}, dict.fromkeys(cdfs, 0)
    for k in range(1, 2 ** (LOOKS - 1) + 1):
        found = lv.solve(*run, paths=lot, seed=SEED + (k - 1 << 32), save_every=steps, **options)
        samples = {"x": np.sort(found.x[:, -1]), "hit_time": np.sort(found.hit_time)}
        if not points:
            points["x"] = _quantiles(samples["x"], *sde.domain)
            points["hit_time"] = _quantiles(samples["hit_time"], found.t[0], T)
            exact = {name: cdf(points[name]) for name, cdf in cdfs.items()}
        for name in cdfs:
            counts[name] += np.searchsorted(samples[name], points[name], side="right")
        if k.bit_count() > 1:
            continue
        count = k * lot
        gap = np.max([np.abs(counts[name] / count - exact[name]).max() for name in cdfs])
        chance = FALSE_ALARM / (2 * len(cdfs) * (LOOKS if thorough else 1))
        assert gap < promise + deviation(chance, count), f"The CDF is off by {gap:.4f} on {count:,} paths"
        if not thorough or gap + deviation(MISS, count) < promise:
            return
    raise AssertionError(f"The CDF is off by {gap:.4f}, too near the promise of {promise} to tell")


def _quantiles(ordered, low, high):
    """Up to 2,000 of them. They keep clear of the ends, beside which many values round alike."""
    inner = [
        end + sign * 1e-9 * abs(end) if math.isfinite(end) else end for end, sign in ((low, 1), (high, -1))
    ]
    return np.unique(ordered[np.linspace(0, ordered.size - 1, 2000).astype(int)].clip(*inner))
