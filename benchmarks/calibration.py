"""How often the verifier is wrong at its defaults: python benchmarks/calibration.py [SEEDS [FIRST]] [KIND]

Each run is a public call on a case of `collection`. KIND chooses others: --systems for tests/known_systems.py,
--loops for `loops`, and --built-in or --paths for `built_in`, through verify_solver or verify_paths.
"""

import inspect
import os
import random
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import built_in
import collection
import loops
import numpy as np
from timing import Goals

import litverify as lv

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import known_systems

KIND = next((word for word in sys.argv[1:] if word.startswith("--")), "")
INCREMENTS = 1_000_000


def by_solver(case, seed):
    return lv.verify_solver(case.code, case.sde, x0=case.x0, T=case.T, seed=seed, **case.claim)


def by_paths(case, seed):
    """On a million increments of the case's own run, as its author would make them."""
    names, paths = inspect.signature(case.code).parameters, INCREMENTS // case.steps // 2 * 2
    t, rng = np.linspace(0, case.T, case.steps + 1), np.random.default_rng(seed)
    np.random.seed(seed)  # noqa: NPY002
    random.seed(seed)

    def call(*count):
        given = {"t": t, "T": case.T, "dt": t[1], "steps": case.steps, "paths": paths, "rng": rng}
        given |= {"x0": np.array(case.x0) if np.ndim(case.x0) else case.x0, "seed": int(rng.integers(2**31))}
        if "dW" in names:
            given["dW"] = rng.normal(
                0, t[1] ** 0.5, (*count, case.steps, *([case.sde.m] if np.ndim(case.x0) else []))
            )
        return case.code(**{name: given[name] for name in names if name in given})

    with np.errstate(all="ignore"):
        x = call(paths) if "paths" in names else [call() for _ in range(paths)]
    return lv.verify_paths(x, case.sde, t)


def as_claimed(case, seed):
    _, call, code, options, *_ = case
    return getattr(lv, call)(code, seed=seed, **options)


JUDGE = {"--built-in": by_solver, "--paths": by_paths}.get(KIND, as_claimed)
if KIND == "--systems":
    RIGHT, BROKEN = (
        [(name, *known_systems.call(case)) for name, case in cases.items()]
        for cases in (known_systems.RIGHT, known_systems.BROKEN)
    )
elif KIND == "--loops":
    RIGHT, BROKEN = loops.RIGHT, loops.BROKEN
elif KIND:  # paths alone cannot show a fault that leaves their law right
    RIGHT, BROKEN = (
        built_in.RIGHT,
        [case for case in built_in.BROKEN if KIND != "--paths" or not case.same_law],
    )
else:
    RIGHT, BROKEN = collection.RIGHT, collection.BROKEN
CASES = RIGHT + BROKEN


def run(job):
    """The verdict, and the processor-seconds that it took."""
    (k, seed), start = job, time.process_time()
    try:
        result = JUDGE(CASES[k], seed)
        verdict = result.verdict
    except Exception as error:
        result, verdict = repr(error), "error"
    if verdict != ("pass" if k < len(RIGHT) else "fail"):
        print(f"{CASES[k][0]}, seed {seed}: {result}\n", file=sys.stderr, flush=True)
    return verdict, time.process_time() - start


def main(seeds=10, first=0):
    jobs = [(k, int(first) + seed) for seed in range(int(seeds)) for k in range(len(CASES))]
    with ProcessPoolExecutor() as pool:
        verdicts, seconds = zip(*pool.map(run, jobs), strict=True)
    right, broken = Counter(), Counter()
    for (k, _), verdict in zip(jobs, verdicts, strict=True):
        (right if k < len(RIGHT) else broken)[verdict] += 1
    goals, every = Goals(), right + broken
    goals.add("Runs that pass a broken scheme", broken["pass"], f"of {broken.total()}", 0)
    goals.add(
        "Runs that fail a right scheme, %", 100 * right["fail"] / right.total(), f"of {right.total()}", 0.1
    )
    open_ones = f"{right['inconclusive']} right and {broken['inconclusive']} broken"
    goals.add(
        "Inconclusive runs, %",
        100 * every["inconclusive"] / every.total(),
        open_ones,
        5 if as_claimed != JUDGE else 2,
    )
    goals.add("Runs that raise an exception", every["error"], "", 0)
    goals.add(
        "Median seconds for a verdict",
        np.median(seconds),
        f"longest {max(seconds):.0f}",
        20 if KIND else 3,
    )
    return not goals.met


if __name__ == "__main__":
    sys.exit(main(*(word for word in sys.argv[1:] if word != KIND)))
