"""Whether `falsify` ever fails right code: python benchmarks/search.py [SEEDS [FIRST [EXAMPLES]]] [NAME]

It searches every right case of the calibration collections. A solver that takes something for granted, such as an even
grid, does fail on a call that breaks that. It is counted apart, and searched again without other grids.
"""

import os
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

SYSTEMS = [(name, *known_systems.call(case)) for name, case in known_systems.RIGHT.items()]
CASES = [(name, code, options) for name, _, code, options, *_ in (*collection.RIGHT, *loops.RIGHT, *SYSTEMS)]
CASES += [
    (case.name, case.code, {"sde": case.sde, "x0": case.x0, "T": case.T, **case.claim})
    for case in built_in.RIGHT
]
TRULY_WRONG = {"milstein_by_differences"}
"""Its difference quotient has a fixed width. That is right on the built-in equations, and wrong in small units."""
SIZES = ("steps", "paths", "keep_domain")
"""Arguments of a verdict that a search does not take."""


def run(job):
    k, seed, examples = job
    name, code, options = CASES[k]
    options = {key: value for key, value in options.items() if key not in SIZES} | {
        "seed": seed,
        "examples": examples,
    }
    start = time.process_time()
    try:
        result = lv.falsify(code, **options)
        verdict = result.verdict
        if verdict == "fail" and "call" in result.case and "It assumes" in str(result):
            result = lv.falsify(code, **options, vary={"grid": False})
            verdict = "assumes" if result else result.verdict
        elif verdict == "fail" and name in TRULY_WRONG:
            verdict = "wrong"
    except Exception as error:
        result, verdict = repr(error), "error"
    if verdict not in ("pass", "assumes", "wrong"):
        print(f"{name}, seed {seed}: {result}\n", file=sys.stderr, flush=True)
    return verdict, time.process_time() - start


def main(*words):
    numbers = [int(word) for word in words if word.isdigit()]
    seeds, first, examples = (*numbers, *(3, 0, 100)[len(numbers) :])
    names = [word for word in words if not word.isdigit()] or [""]
    chosen = [k for k, case in enumerate(CASES) if any(name in case[0] for name in names)]
    jobs = [(k, first + seed, examples) for seed in range(seeds) for k in chosen]
    with ProcessPoolExecutor() as pool:
        verdicts, seconds = zip(*pool.map(run, jobs), strict=True)
    counts, goals = Counter(verdicts), Goals()
    goals.add("Searches that fail right code", counts["fail"], f"of {len(jobs)}", 0)
    goals.add("Searches that fail it on what it assumes", counts["assumes"], "", len(jobs))
    goals.add("Searches that fail a fixed difference step", counts["wrong"], "", len(jobs))
    goals.add("Inconclusive searches", counts["inconclusive"], "", len(jobs) // 20)
    goals.add("Searches that raise an exception", counts["error"], "", 0)
    goals.add("Median seconds for a search", np.median(seconds), f"longest {max(seconds):.0f}", 30)
    return not goals.met


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
