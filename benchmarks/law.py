"""The time and error of `law`, beside sampling to 1e-3: python benchmarks/law.py"""

import os
import sys
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

import numpy as np
from closed_forms import HITS, LAWS, MEAN_HITS
from timing import Goals, fastest

import litverify as lv

PATHS = 750_000
"""The mean of Kolmogorov's statistic is 0.87/√n, which is 1e-3 here."""


def hit_times(goals):
    def shares(sde, x0, T, t):
        return lv.law(sde, x0, T).absorbed_by(t)

    def mean(sde, x0):
        return lv.law(sde, x0, np.inf).mean_hit_time

    errors, seconds = [], []
    for sde, x0, T, exact in HITS.values():
        job = partial(shares, sde, x0, T, t := T * np.geomspace(1e-6, 1, 2000))
        errors.append(np.abs(np.subtract(job(), exact(t))).max())
        seconds += fastest(job, rounds=3)
    goals.add("The largest error of `absorbed_by`", max(errors), f"{len(HITS)} laws", 1e-6)
    goals.add("Its most seconds", max(seconds), f"median {np.median(seconds):.2f}", 1)
    finite = [case for case in MEAN_HITS.values() if case[2] < np.inf]
    errors = [abs(mean(sde, x0) / exact - 1) for sde, x0, exact in finite]
    seconds = [fastest(partial(mean, sde, x0), rounds=3)[0] for sde, x0, _ in finite]
    goals.add("The largest relative error of `mean_hit_time`", max(errors), f"{len(finite)} means", 1e-6)
    goals.add("Its most seconds", max(seconds), f"median {np.median(seconds):.2f}", 1)


def main():
    tail, rows = np.geomspace(1e-4, 0.5, 100), []
    for sde, x0, T, cdf, mean, deviation in LAWS.values():
        [seconds], law = fastest(partial(lv.law, sde, x0, T), rounds=2), lv.law(sde, x0, T)
        x = law.quantile(np.append(tail, 1 - tail))
        rows.append([np.abs(law.cdf(x) - cdf(x)).max(), abs(law.mean - mean) / deviation, seconds])
    goals, (errors, means, seconds) = Goals(), np.transpose(rows)
    goals.add("The largest error of the CDF", errors.max(), f"{len(LAWS)} laws", 1e-6)
    goals.add("The largest error of the mean, in deviations", means.max(), "", 1e-5)
    goals.add("The most seconds", seconds.max(), f"median {np.median(seconds):.2f}", 1)
    hit_times(goals)
    sde, x0, T = LAWS["CIR, 4κθ/σ² = 16"][:3]
    sample = partial(lv.solve, sde, x0, T, 32, paths=PATHS, seed=0, save_every=32, threads=1)
    exact, sampled = fastest(partial(lv.law, sde, x0, T), sample)
    print(
        f"| Sampling CIR to 1e-3 over its law | | {sampled / exact:.3g} | {sampled:.2f} s against {exact:.2f} s |"
    )
    return not goals.met


if __name__ == "__main__":
    sys.exit(main())
