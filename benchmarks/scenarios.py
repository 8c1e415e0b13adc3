"""Every property of tests/scenario_properties.py on fresh scenarios: python benchmarks/scenarios.py COUNT SEED [WORDS]

It prints each failure, and then the counts. WORDS choose among the properties.
"""

import os
import signal
import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

import hypothesis
from scenario_properties import PROPERTIES

from litverify.strategies import scenarios

PATIENCE = 30
"""The seconds after which a property counts as failed."""


def drawn(count, seed):
    """Different ones. Hypothesis often varies its last example a little, so only each fifth is kept."""
    found = []

    @hypothesis.seed(seed)
    @hypothesis.settings(max_examples=6 * count, database=None, deadline=None)
    @hypothesis.given(scenarios())
    def keep(scenario):
        found.append(scenario)

    keep()
    return list(dict.fromkeys(found[::5]))[:count]


def give_up(*_):
    raise TimeoutError(f"It takes over {PATIENCE} s.")


def failures(properties, scenario):
    """The properties that fail, and the most seconds that one took."""
    failed, longest = [], 0
    signal.signal(signal.SIGALRM, give_up)
    for holds in properties:
        start = time.perf_counter()
        signal.alarm(PATIENCE)
        try:
            with warnings.catch_warnings(action="error"):
                holds(scenario)
        except Exception as error:
            failed.append(holds.__name__)
            cause = " ".join(str(error).split())[:260]
            print(f"{holds.__name__}: {type(error).__name__}: {cause}\n  {scenario}", flush=True)
        signal.alarm(0)
        seconds = time.perf_counter() - start
        if seconds > 5:
            print(f"{holds.__name__}: {seconds:.0f} s\n  {scenario}", flush=True)
        longest = max(longest, seconds)
    return failed, longest


def main(count, seed, *words):
    properties = [holds for holds in PROPERTIES if any(word in holds.__name__ for word in words or [""])]
    runs, counts, longest = drawn(int(count), int(seed)), Counter(), 0
    with ProcessPoolExecutor() as pool:
        for run, (failed, seconds) in zip(runs, pool.map(partial(failures, properties), runs), strict=True):
            counts.update((name, run.timed) for name in failed)
            longest = max(longest, seconds)
    timed = sum(run.timed for run in runs)
    print(
        f"\n| Property | Failures of {len(runs) - timed} with no time | Of {timed} with time |\n|---|---|---|"
    )
    for name in (holds.__name__ for holds in properties):
        print(f"| {name.replace('_', ' ').capitalize()} | {counts[name, False]} | {counts[name, True]} |")
    print(f"\nThe longest took {longest:.0f} s.")
    return bool(counts)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
