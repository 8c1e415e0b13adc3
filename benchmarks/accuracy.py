"""Time against strong error for each order, with the noise that `solve` makes: python benchmarks/accuracy.py

It redraws docs/work-precision.png.
"""

import math
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from timing import fastest, machine

import litverify as lv

ALLEN_CAHN = lv.SDE("x - x**3", "1 - x**2", (-1, 1))
METHODS = ["lem", "lit1.5", "lit2", "lit2.5", "lit3", "lit4", "lrk1.5", "lsplit", "lweak2"]


def strong_error(method, steps, paths=1000):
    """Against the true path, so the error of the noise counts too.

    The reference is lit4 on the run's own Brownian path, and lit2 adds what 16 times the modes change. Up to order
    1.5 the integrals are exact, so `convergence` gives the error.
    """
    run = lv.solve(ALLEN_CAHN, 0, 1, steps, method, paths, seed=0)
    parts, modes = run.noise.steps // steps, max(run.noise.modes, 4)
    if run.noise.modes == 2:
        return lv.convergence(method, ALLEN_CAHN, 0, 1, [steps, 2 * steps], paths // 4, seed=0).errors[0]

    def along(method, modes):
        noise = lv.Brownian(1, steps * parts, paths, 0, modes)
        return lv.solve(ALLEN_CAHN, 0, 1, method=method, noise=noise, save_every=parts).x

    exact = along("lit4", 4) + along("lit2", min(16 * modes, 256)) - along("lit2", 4)
    return math.sqrt(np.mean(np.abs(run.x - exact).max(axis=1) ** 2))


def steps_for(error_at, order, guess, target=1e-6):
    """Steps whose measured error lies just under the target."""
    for attempt in count():
        error = error_at(guess) / target
        if error <= 1 and (error > 0.92 or attempt > 2):
            return guess
        guess = math.ceil(guess * (error / 0.96) ** (1 / order))


def job(method, steps, paths, threads=1):
    return partial(lv.solve, ALLEN_CAHN, 0, 1, steps, method, paths, 0, save_every=steps, threads=threads)


def main(paths=2000):
    figure = Figure(figsize=(6.8, 4.2), dpi=130, layout="constrained")
    axes = figure.subplots()
    print(machine())
    for method, marker in zip(METHODS, "osD^vP*Xh", strict=True):
        points, steps = [], {"lit3": 32, "lit4": 64}.get(method, 16)
        while not points or (points[-1][1] < 150 and steps <= 2**14):
            [seconds] = fastest(job(method, steps, paths), rounds=3)
            points.append((strong_error(method, steps, 400), seconds / paths * 1e6))
            print(f"{method:7} {steps:6} steps  error {points[-1][0]:.1e}  {points[-1][1]:8.1f} µs a path")
            steps *= 2
        axes.loglog(*np.transpose(points), marker=marker, markersize=4, label=method)
    axes.set(xlabel="strong error", ylabel="µs a path, on one thread", title="Allen–Cahn, λ = 1, T = 1")
    axes.invert_xaxis()
    axes.grid(alpha=0.2)
    axes.legend(frameon=False)
    figure.savefig(Path(__file__).parent.parent / "docs" / "work-precision.png", metadata={"Software": None})


if __name__ == "__main__":
    main()
