"""What coefficients that depend on time cost, over constant ones: python benchmarks/forcing.py"""

import math
import sys
from functools import partial

from timing import Goals, fastest

import litverify as lv

LINE, HALF = (-math.inf, math.inf), (0, math.inf)
MANY = {"paths": 20_000}
CASES = {
    # f with time, f without, g, the domain, x0, T, the run, and the goal
    "One path of 5,000 steps in a forced double well": (
        *("x - x^3 + 0.3sin(0.1225t)", "x - x^3 + 0.3", "0.5", LINE, 1, 50),
        {"steps": 5000},
        3,
    ),
    "20,000 paths of a seasonal SIS epidemic": (
        *("4(1 + 0.3cos(2pi t))x(1 - x) - 2x", "4x(1 - x) - 2x", "0.6x(1 - x)", (0, 1), 0.1, 1),
        MANY | {"steps": 250},
        1.5,
    ),
    "20,000 paths of a seasonal inflow that touches zero, at an end that paths reach": (
        *("0.3(1 + cos(2pi t)) - 0.5x", "0.3 - 0.5x", "sqrt(x)", HALF, 0.5, 2),
        MANY,
        3,
    ),
    "20,000 paths of seasonal selection, up to fixation": (
        *("2sin(2pi t)x(1 - x)", "2x(1 - x)", "sqrt(x(1 - x))", (0, 1), 0.3, 2),
        MANY,
        3,
    ),
}

if __name__ == "__main__":
    goals = Goals()
    for name, (*drifts, g, domain, x0, T, run, most) in CASES.items():
        jobs = (partial(lv.solve, lv.SDE(f, g, domain), x0, T, seed=0, threads=1, **run) for f in drifts)
        timed, plain = fastest(*jobs, rounds=9)
        goals.add(name, timed / plain, f"{timed * 1e3:.3g} ms against {plain * 1e3:.3g} ms", most)
    sys.exit(not goals.met)
