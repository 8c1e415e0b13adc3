"""How often `verify` is wrong, at its default settings: python benchmarks/calibration.py [SEEDS]

Each run is the verdict of verify(scheme, order=..., seed=...). The weak order and the domain search, which are no
part of it, are skipped, and so is the second equation once the first has failed.
"""

import math
import os
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

import numpy as np
from known_schemes import BROKEN, RIGHT
from timing import Goals

import litverify as lv
from litverify._convergence.measurement import measure
from litverify._equation.sde import equation_of
from litverify._report.contents import combined
from litverify._runs.workers import Workers
from litverify._schemes.scheme import method_of
from litverify._verify import scheme as verifier
from litverify._verify.expansion import Expansion
from litverify._verify.scheme import BUILT_IN, Trial

LARGE = 25_000
"""Paths behind the large-sample slope."""


@cache
def large_sample(name, k, T, steps):
    (scheme, order), (sde, x0, _) = RIGHT[name], BUILT_IN[k]
    return measure(
        [method_of(scheme)], equation_of(sde), np.array([x0]), T, [*steps], LARGE, 10**6, Workers(1), 2, order
    )[0].order


def calibrate(seeds, name):
    random = name in ("the area redrawn", "an increment of its own")
    verifier.Expansion = Expansion if random else cache(Expansion)  # it does not depend on the seed
    (scheme, order), verdicts, covered = (RIGHT | BROKEN)[name], Counter(), []
    for seed in range(seeds):
        checks = []
        for k, model in enumerate(BUILT_IN):
            trial = Trial(method_of(scheme), order, model, None, None, seed, False, Workers(1))
            checks, study = checks + trial.checks, trial.judged.study
            if name in RIGHT:
                low, high = study.interval
                covered.append(low <= large_sample(name, k, study.T, tuple(study.steps.tolist())) <= high)
            elif combined(check.verdict for check in checks) == "fail":
                break
        verdicts[combined(check.verdict for check in checks)] += 1
    coverage = np.mean(covered) if covered else math.nan
    print(f"{name}: {dict(verdicts)}" + f", coverage {coverage:.1%}" * bool(covered), file=sys.stderr)
    return verdicts, coverage


def seconds(scheme, order):
    start = time.perf_counter()
    lv.verify(scheme, order=order, seed=0)
    return time.perf_counter() - start


def main(seeds=100):
    with ProcessPoolExecutor() as pool:
        verdicts, coverage = zip(*pool.map(partial(calibrate, int(seeds)), RIGHT | BROKEN), strict=True)
    right, broken = (sum(part, Counter()) for part in (verdicts[: len(RIGHT)], verdicts[len(RIGHT) :]))
    goals, every = Goals(), right + broken
    goals.add("Runs that pass a broken scheme", broken["pass"], f"of {broken.total()}", 0)
    goals.add(
        "Runs that fail a right scheme, %", 100 * right["fail"] / right.total(), f"of {right.total()}", 1
    )
    open_ones = f"{right['inconclusive']} right and {broken['inconclusive']} broken"
    goals.add("Inconclusive runs, %", 100 * every["inconclusive"] / every.total(), open_ones, 5)
    spread = f"{np.nanmin(coverage):.1%} to {np.nanmax(coverage):.1%} by scheme"
    goals.add("Right schemes' intervals that cover, %", 100 * np.nanmean(coverage), spread, least=90)
    times = [seconds(*claim) for claim in (RIGHT | BROKEN).values()]
    goals.add("Seconds for the slowest whole verdict", max(times), f"median {np.median(times):.1f}", 10)
    return not goals.met


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
