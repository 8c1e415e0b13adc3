"""The default method at reachable ends, beside Euler's scheme with a fix: python benchmarks/ends.py"""

import math
import sys
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

import numba
import numpy as np
from closed_forms import HALF, cir_law
from scipy import stats
from timing import Goals, fastest

import litverify as lv

CIR, X0 = (0.5, 0.04, 1), 0.04
PATHS = 2_000_000
CASES = {
    "CIR, 4κθ/σ² = 0.08": (lv.models.cir(*CIR), X0, 1),
    "Extinction": (lv.SDE("0", "0.2sqrt(x)", HALF), 1, 100),
    "Fixation": (lv.SDE("x(1 - x)", "sqrt(x(1 - x)/4)", (0, 1)), 0.1, 8),
    "Two thresholds": (lv.SDE("0", "1", (0, 0.8), ends="absorb"), 0.2, 0.3),
    "Escape from a well": (lv.SDE("-3x", "1", ("-inf", 1.35), ends="absorb"), -0.5, 5),
    "A barrier option": (lv.SDE("0.01x", "0.3x", (0, 65), ends="absorb"), 50, 1),
}


@numba.njit
def full_truncation(rng, steps, paths):
    (kappa, theta, sigma), h, out = CIR, 1 / steps, np.empty(paths)
    for k in range(paths):
        x = X0
        for _ in range(steps):
            x += kappa * (theta - max(x, 0)) * h + sigma * math.sqrt(max(x, 0) * h) * rng.standard_normal()
        out[k] = max(x, 0)
    return out


def exact_steps(rng, steps, paths):
    (kappa, theta, sigma), x = CIR, np.full(paths, X0)
    scale = -(sigma**2) * math.expm1(-kappa / steps) / (4 * kappa)
    for _ in range(steps):
        x = scale * rng.noncentral_chisquare(
            4 * kappa * theta / sigma**2, x * math.exp(-kappa / steps) / scale
        )


def errors(sde, x0, T):
    """Of the CDF at T, with the absorbed shares, and of the CDF of the hitting time."""
    found, law = lv.solve(sde, x0, T, 32, paths=PATHS, seed=0, save_every=32), lv.law(sde, x0, T)
    cuts = np.append(law.quantile(np.arange(1, 100) / 100), np.nextafter(min(sde.domain[1], 1e300), 0))
    cdf = np.abs(np.searchsorted(np.sort(found.x[:, -1]), cuts, side="right") / PATHS - law.cdf(cuts)).max()
    times = T * np.geomspace(1e-4, 1, 200)
    hits = np.searchsorted(np.sort(found.hit_time), times, side="right") / PATHS
    return max(cdf, np.abs(hits - sum(law.absorbed_by(times))).max())


def main():
    goals, rng = Goals(), np.random.default_rng(0)
    run = partial(lv.solve, lv.models.cir(*CIR), X0, 1, 32, paths=100_000, seed=0, threads=1)
    numpy, end, every = fastest(partial(exact_steps, rng, 32, 100_000), partial(run, save_every=32), run)
    for name, time in (("the end saved", end), ("every step saved", every)):
        goals.add(
            f"A step of CIR over NumPy's draw, {name}",
            time / numpy,
            f"{time / 3.2e-3:.0f} ns against {numpy / 3.2e-3:.0f} ns",
            2,
        )
    for steps in (64, 16_384):
        gap = stats.kstest(full_truncation(rng, steps, 20_000), cir_law(*CIR, X0, 1).cdf).statistic
        goals.add(f"Full truncation's CDF error on {steps:,} steps", gap, "", least=1e-3)
    for name, case in CASES.items():
        goals.add(f"The largest error on 32 steps: {name}", errors(*case), "", 0.002)
    return not goals.met


if __name__ == "__main__":
    sys.exit(main())
