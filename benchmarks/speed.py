"""The cost of a step, and how it scales: python benchmarks/speed.py"""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial

import numpy as np
from timing import Goals, fastest

import litverify as lv

QUADRATIC = lv.SDE("x - x**3", "1 - x**2", (-1, 1))
OTHERS = [
    lv.SDE("3x^2(1 - x)cos(3x)", "4x^2(1 - x)", (0, 1)),
    lv.SDE("x(1 - x)/3", "6x(1 - x)((x - 0.4)^2 + 0.01)", (0, 1)),
    lv.SDE("tanh(x)(1 - x)exp(x)", "log(1 + x)(e - exp(x))", (0, 1)),
]
PATHS, STEPS = 10_000, 1_000
NEW_PROCESS = """
import litverify as lv
lv.solve(lv.SDE("x*(1 - x)*(x - 0.37)", "1.3*x*(1 - x)*(2 + x)", (0, 1)), 0.5, 1, 100, paths=1000)
"""


def run(sde=QUADRATIC, paths=PATHS, steps=STEPS, threads=1):
    return partial(lv.solve, sde, 0.3, 1, steps, "lit1.5", paths, 0, save_every=steps, threads=threads)


def two_normals(rng=np.random.default_rng(0), out=np.empty((2, PATHS))):  # noqa: B008
    for _ in range(STEPS):
        rng.standard_normal(out=out)


def peak(job):
    tracemalloc.start()
    job()
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return most


def new_process(**env):
    return partial(subprocess.run, [sys.executable, "-c", NEW_PROCESS], check=True, env=os.environ | env)


def main():
    goals, ns = Goals(), 1e9 / (PATHS * STEPS)
    numpy, quadratic, *others = fastest(two_normals, run(), *map(run, OTHERS))
    for name, ours, most in (
        ("g quadratic", quadratic, 0.4),
        ("the slowest of three other g", max(others), 0.7),
    ):
        detail = f"{ours * ns:.1f} ns against {numpy * ns:.1f} ns"
        goals.add(f"A `lit1.5` step over two NumPy normals: {name}", ours / numpy, detail, most)

    one, two = fastest(run(steps=4 * STEPS), run(steps=4 * STEPS, threads=2))
    goals.add("Two threads against one", one / two, f"{two * ns / 4:.1f} ns a path-step", least=1.7)

    batch, single = fastest(run(), run(paths=1, steps=10**6))
    goals.add(
        "A step of one path over a path-step of a batch", 10 * single / batch, f"{single * 1e3:.0f} ns", 10
    )

    base, wide, long = fastest(run(), run(paths=10 * PATHS), run(steps=10 * STEPS), rounds=5)
    goals.add("Time for ten times the paths", wide / base, "", 11)
    goals.add("Time for ten times the steps", long / base, "", 11)
    small, more_steps, more_paths = map(peak, (run(), run(steps=10 * STEPS), run(paths=10 * PATHS)))
    goals.add("Memory for ten times the steps", more_steps / small, f"{more_steps / 1e6:.1f} MB", 1.1)
    saved = 9 * PATHS * 2 * 2 * 8  # x and y, at the start and the end
    goals.add("Memory for ten times the paths, less what is saved", (more_paths - saved) / small, "", 1.1)

    with tempfile.TemporaryDirectory() as empty:
        [cold] = fastest(new_process(NUMBA_CACHE_DIR=empty), rounds=1)
        [warm] = fastest(new_process(NUMBA_CACHE_DIR=empty), rounds=5)
    detail = f"{cold:.0f} s the first time, with compilation"
    goals.add("Seconds for a new process to import, build an equation and solve", warm, detail, 2)
    return not goals.met


if __name__ == "__main__":
    sys.exit(main())
