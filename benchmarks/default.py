"""The default method's speed and orders on the equations that people bring: python benchmarks/default.py"""

import math
import sys
from functools import partial

import numpy as np
from timing import Goals, fastest

import litverify as lv
from litverify import models

LINE, HALF = (-math.inf, math.inf), (0, math.inf)
EQUATIONS = {
    "Ornstein–Uhlenbeck": (lv.SDE("-2x", "1", LINE), 1),
    "Double well": (lv.SDE("x - x^3", "0.7", LINE), 0.5),
    "Logistic growth": (models.verhulst(), 0.3),
    "Gompertz growth": (lv.SDE("-x*log(x)", "0.5x", HALF), 0.3),
    "SIS with recovery": (models.sis_recovery(), 0.5),
    "Jacobi, 2κθ/σ² = 8": (models.jacobi(), 0.3),
    "CIR, 2κθ/σ² = 8": (models.cir(), 0.3),
}
HARDER = {
    "Wright–Fisher, 4Nu = 4Nv = 4": (models.wright_fisher(), 0.3),
    **{f"CIR, 2κθ/σ² = {ratio:g}": (models.cir(2, 0.5, (2 / ratio) ** 0.5), 0.3) for ratio in (4, 2, 1.5, 1)},
    "f = −sign x, g = 1": (lv.SDE("-sign(x)", "1", LINE), 0.3),
}
PATHS, STEPS = 20_000, 250


def two_normals(rng=np.random.default_rng(0), out=np.empty((2, PATHS))):  # noqa: B008
    for _ in range(STEPS):
        rng.standard_normal(out=out)


def speed(goals):
    cases = {"Allen–Cahn": (models.allen_cahn(), 0.3, 1.0), "SIS": (models.sis(), 0.3, 1.1)}
    cases |= {name: (*EQUATIONS[name], 1.5) for name in ("CIR, 2κθ/σ² = 8", "Gompertz growth")}
    jobs = [
        partial(lv.solve, sde, x0, 1, STEPS, paths=PATHS, seed=0, threads=1) for sde, x0, _ in cases.values()
    ]
    numpy, *ours = (time * 1e9 / (PATHS * STEPS) for time in fastest(two_normals, *jobs, rounds=11))
    for (name, (*_, most)), time in zip(cases.items(), ours, strict=True):
        detail = f"{time:.1f} ns against {numpy:.1f} ns"
        goals.add(f"A saved step over two NumPy normals: {name}", time / numpy, detail, most)


def orders():
    """Returns whether the goals are met: an order above 1.75, and an error 50 times below the implicit method's."""
    print(
        "\n| Equation | Order (95% interval) | Error on 256 steps | `lamperti-implicit`: order | Its error over ours |"
    )
    print("|---|---|---|---|---|")
    met = True
    for name, (sde, x0) in (EQUATIONS | HARDER).items():
        study = partial(lv.convergence, sde=sde, x0=x0, steps=[64, 128, 256, 512], paths=1000, seed=0)
        ours, other, good = study("lit2-adaptive"), "does not apply | ", True
        if "lamperti-implicit" in lv.check(sde).methods:
            implicit = study("lamperti-implicit")
            gain = implicit.errors[2] / ours.errors[2]
            other, good = f"{implicit.order:.2f} | {gain:,.0f}", ours.order > 1.75 and gain >= 50
        met &= good or name in HARDER
        order = "{:.2f} ({:.2f} to {:.2f})".format(ours.order, *ours.interval)
        print(f"| {name} | {order} | {ours.errors[2]:.1e} | {other} |", *ours.notes, flush=True)
    return met


if __name__ == "__main__":
    goals = Goals()
    speed(goals)
    sys.exit(not (orders() and goals.met))
