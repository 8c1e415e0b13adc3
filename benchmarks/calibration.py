"""How often the verifier is wrong at its defaults: python benchmarks/calibration.py [SEEDS [FIRST]] [--systems]

Each run is a public call on a case of `collection` or, with --systems, of tests/known_systems.py.
"""

import os
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import collection
import numpy as np
from timing import Goals

import litverify as lv

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import known_systems

SYSTEMS = "--systems" in sys.argv
RIGHT, BROKEN = (
    [
        [(name, *known_systems.call(case)) for name, case in cases.items()]
        for cases in (known_systems.RIGHT, known_systems.BROKEN)
    ]
    if SYSTEMS
    else (collection.RIGHT, collection.BROKEN)
)
CASES = RIGHT + BROKEN


def run(job):
    """The verdict, and the processor-seconds that it took."""
    (k, seed), start = job, time.process_time()
    name, call, code, options = CASES[k]
    try:
        result = getattr(lv, call)(code, seed=seed, **options)
        verdict = result.verdict
    except Exception as error:
        result, verdict = repr(error), "error"
    if verdict != ("pass" if k < len(RIGHT) else "fail"):
        print(f"{name}, seed {seed}: {result}\n", file=sys.stderr, flush=True)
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
    goals.add("Inconclusive runs, %", 100 * every["inconclusive"] / every.total(), open_ones, 2)
    goals.add("Runs that raise an exception", every["error"], "", 0)
    goals.add(
        "Median seconds for a verdict",
        np.median(seconds),
        f"longest {max(seconds):.0f}",
        20 if SYSTEMS else 3,
    )
    return not goals.met


if __name__ == "__main__":
    sys.exit(main(*(word for word in sys.argv[1:] if word != "--systems")))
