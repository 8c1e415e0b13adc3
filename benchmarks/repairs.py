"""How often `repairs` finds the line of a single slip: python benchmarks/repairs.py [first|later] [SEED] [SCHEME]

Each slip of one of the two lists in `slips` is planted in a file of its own. The first repair is then written to that
file, as a user would, and the file is imported again and verified on yet another seed.
"""

import importlib.util
import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from slips import CLAIMS, LATER_SLIPS, SLIPS, planted
from timing import Goals

import litverify as lv


def applied(repair, name):
    """The code from a file that holds the repair."""
    lines = Path(repair.file).read_text("utf-8").splitlines()
    lines[repair.line - 1 : repair.line + repair.old.count("\n")] = repair.new.splitlines()
    file = Path(repair.file).with_name("mended.py")
    file.write_text("\n".join(lines), "utf-8")
    spec = importlib.util.spec_from_file_location("mended", file)
    module = sys.modules["mended"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return getattr(module, name)


def run(job):
    """Whether the first repair is on the slip's line, whether any is, how many then fail, and the seconds."""
    slip, seed = job
    call, name, options = CLAIMS[slip.scheme]
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        code, line = planted(slip, Path(folder))
        result = getattr(lv, call)(code, seed=seed, **options)
        start = time.perf_counter()
        repairs = result.repairs()
        seconds = time.perf_counter() - start
        failing = sum(
            not getattr(lv, call)(applied(each, name), seed=seed + 1, **options) for each in repairs[:1]
        )
    lines = [repair.line for repair in repairs]
    if lines[:1] != [line] or failing:
        print(
            f"{slip}, line {line}, {seconds:.0f} s, {failing} fail: {repairs}\n", file=sys.stderr, flush=True
        )
    return lines[:1] == [line], line in lines, bool(lines), failing, seconds


def main(which="first", seed=0, scheme=""):
    jobs = [
        (slip, int(seed)) for slip in {"first": SLIPS, "later": LATER_SLIPS}[which] if scheme in slip.scheme
    ]
    with ProcessPoolExecutor() as pool:
        first, among, any_found, failing, seconds = zip(*pool.map(run, jobs), strict=True)
    goals = Goals()
    detail = (
        f"of {len(jobs)}; the line is among the repairs for {sum(among)}, and {sum(any_found)} have a repair"
    )
    goals.add("Slips whose first repair is not on their line, %", 100 * (1 - np.mean(first)), detail, 15)
    goals.add("First repairs that then fail", sum(failing), "", 0)
    goals.add("Median seconds for the repairs", np.median(seconds), f"longest {max(seconds):.0f}", 10)
    return not goals.met


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
