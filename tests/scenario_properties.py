"""What must hold of every `Scenario`, however its features combine. Any warning counts as a failure."""

import math
import tempfile
from dataclasses import replace
from functools import lru_cache

import numpy as np
from common import SEED
from laws import FALSE_ALARM, deviation
from scenario_laws import closed_form, mean_of, plain

import litverify as lv

PROMISE = 0.005
SHARES = np.concatenate([[1e-4, 1e-3, 0.01], np.linspace(0.03, 0.97, 48), [0.99, 0.999, 0.9999]])


@lru_cache(maxsize=64)
def law_of(run):
    return lv.law(run.sde, run.x0, run.T, t0=run.t0)


def moved(run):
    return plain(run) if plain(run) != run else replace(run, scale=-1e3, shift=7, rate=52, t0=1990)


def solved(run, paths, **changes):
    return lv.solve(run.sde, paths=paths, seed=SEED, **run.run | changes)


def probes(run, nearest=1e-90):
    """Quantiles of x at T, clear of the ends, beside which many values round alike.

    They keep 1e-9 of an end's size from it, or of `nearest` times the scale if that is more.
    """
    a, b = run.sde.domain
    margin = [1e-9 * max(abs(end), abs(run.scale) * nearest) if math.isfinite(end) else 0 for end in (a, b)]
    return law_of(run).quantile(SHARES).clip(a + margin[0], b - margin[1])


def assert_fits(run, x, hit_time):
    """The law's CDFs of x and, at each end, of the time of absorption; to the promise, and sampling."""
    law, points = law_of(run), probes(run)
    allowed = PROMISE + deviation(FALSE_ALARM / 6, x.size)
    gap = np.abs(np.mean(x <= points[:, None], axis=1) - law.cdf(points)).max()
    assert gap < allowed, f"The CDF of x is off by {gap:.4f}"
    times = run.t0 + (run.T - run.t0) * np.append(np.geomspace(1e-5, 0.04, 15), np.linspace(0.05, 0.9999, 20))
    for end, exact in zip(run.sde.domain, law.absorbed_by(times), strict=True):
        gap = np.abs(np.mean((hit_time <= times[:, None]) & (x == end), axis=1) - exact).max()
        assert gap < allowed, f"The CDF of hit_time is off by {gap:.4f}"


def the_law_converges_and_knows_its_error(run):
    law, cdf = law_of(run), closed_form(run)
    assert law.error < 1e-5
    if cdf:
        error = np.abs(law.cdf(probes(run)) - cdf(probes(run))).max()
        assert error <= 10 * law.error, f"It is off by {error:.1e}, and says {law.error:.1e}"


def paths_have_the_law(run, paths=10_000):
    found = solved(run, paths, save_every=1 if run.saved else run.steps)
    assert_fits(run, found.x[:, -1], found.hit_time)


def hit_times_run_to_T_whichever_times_are_saved(run, paths=3000):
    share = sum(law_of(run).absorbed_by(run.T))
    if share > PROMISE:
        found = solved(run, paths, times=[run.t(run.duration / math.pi)])
        assert abs(np.isfinite(found.hit_time).mean() - share) < PROMISE + deviation(FALSE_ALARM / 2, paths)


def a_restart_halfway_keeps_the_law(run, paths=10_000):
    half = run.t(run.duration / 2)
    first = solved(run, paths, T=half, times=None, save_every=run.steps)
    second = lv.solve(run.sde, first.x[:, -1], run.T, run.steps, seed=SEED + 1, t0=half, save_every=run.steps)
    assert_fits(run, second.x[:, -1], np.minimum(first.hit_time, second.hit_time))


def the_law_is_the_same_in_other_units(run):
    """Or in a mirror, from another t0, or in the other calculus. Each side knows its error to a factor of ten."""
    other = moved(run)
    law, same, x = law_of(run), law_of(other), probes(run, nearest=100)
    mirrored = run.scale * other.scale < 0
    there = same.cdf(other.shift + other.scale * (x - run.shift) / run.scale)
    allowed = 10 * (law.error + same.error)
    np.testing.assert_allclose(1 - there if mirrored else there, law.cdf(x), rtol=0, atol=allowed)
    if math.isinf(run.duration):
        return
    s = run.duration * np.array([0.01, 0.3, 0.999])
    absorbed = same.absorbed_by(other.t(s))[:: -1 if mirrored else 1]
    np.testing.assert_allclose(absorbed, law.absorbed_by(run.t(s)), rtol=0, atol=allowed)


def the_long_run_is_the_same_in_other_units(run):
    """In the families that must have one. So is the mean time of absorption, on the clock of each."""
    if run.timed or run.family in ("geometric Brownian motion", "branching", "a queue"):
        return
    run = replace(run, duration=math.inf)
    the_law_is_the_same_in_other_units(run)
    means = [(law_of(each).mean_hit_time - each.t0) * each.rate for each in (run, moved(run))]
    np.testing.assert_allclose(*means, rtol=1e-6)


def the_mean_solves_its_ode(run, paths=10_000):
    """The paths' mean may be off by six standard errors, and by the shift that moves a normal CDF by the promise.

    Where nearly all paths are absorbed, the few others rule the error, and three more of them are allowed for.
    """
    if not run.linear:
        return
    law, mean = law_of(run), mean_of(run)
    spread = math.sqrt(law.variance)
    assert abs(law.mean - mean) <= 1e-5 * spread + 4 * math.ulp(mean)
    x = solved(run, paths, save_every=1 if run.saved else run.steps).x[:, -1]
    assert abs(x.mean() - mean) <= spread * (6 / paths**0.5 + PROMISE / 0.4) + 3 * np.ptp(
        x
    ) / paths + 1e-12 * abs(mean)


def every_view_agrees_with_the_paths(run, paths=300):
    found, (a, b), sde = solved(run, paths), run.sde.domain, run.sde
    x, rounding = found.x, 4 * np.spacing(np.abs(found.x))
    for distance, end in zip(found.distance, (a, b), strict=True):
        if math.isfinite(end):
            assert (abs(distance - abs(x - end)) <= 1e-9 * distance + rounding).all(), (
                "distance is not that of x"
            )
    clear = np.minimum(x - a, b - x) > 1e7 * rounding
    np.testing.assert_allclose(found.y[clear], sde.phi(x[clear]), rtol=1e-6, atol=1e-6)
    assert (found.inside == ((a < x) & (x < b)).all(axis=1)).all()
    assert np.isin(x[found.t >= found.hit_time[:, None]], (a, b)).all()
    with tempfile.TemporaryDirectory() as folder:
        later = {"t0": run.t(0.25), "T": run.T + 0.25 / run.rate, "times": None}
        lv.ensemble(sde, paths=paths, seed=SEED, bins=10, checkpoint=folder, **run.run | later)
        for _ in ("afresh, beside another run's batches", "resumed"):
            summary = lv.ensemble(sde, paths=paths, seed=SEED, bins=10, checkpoint=folder, **run.run)
            np.testing.assert_allclose(summary.mean, x.mean(axis=0), 1e-12, 1e-12 * np.abs(x).max())
            absorbed = np.mean(found.hit_time[:, None] <= found.t, axis=0)
            np.testing.assert_allclose(summary.absorbed.sum(axis=0), absorbed, rtol=1e-12)


def a_path_is_the_same_in_any_batch(run):
    """Among more paths, and on more threads."""
    few, many = solved(run, 3, threads=1), solved(run, 1200, threads=2)
    np.testing.assert_array_equal(few.x, many.x[:3])
    np.testing.assert_array_equal(few.hit_time, many.hit_time[:3])


def a_path_is_the_same_beside_other_starts(run):
    few = solved(run, 3)
    others = np.append([run.x0] * 3, solved(run, 200).x[:, -1])
    mixed = solved(run, others.size, x0=others)
    np.testing.assert_array_equal(few.x, mixed.x[:3])
    np.testing.assert_array_equal(few.hit_time, mixed.hit_time[:3])


PROPERTIES = [
    the_law_converges_and_knows_its_error,
    the_law_is_the_same_in_other_units,
    the_long_run_is_the_same_in_other_units,
    paths_have_the_law,
    hit_times_run_to_T_whichever_times_are_saved,
    a_restart_halfway_keeps_the_law,
    the_mean_solves_its_ode,
    every_view_agrees_with_the_paths,
    a_path_is_the_same_in_any_batch,
    a_path_is_the_same_beside_other_starts,
]
