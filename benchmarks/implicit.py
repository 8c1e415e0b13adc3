"""The strong order of lamperti-implicit, up to Feller's limit: python benchmarks/implicit.py"""

import litverify as lv
from litverify import models

EQUATIONS = {
    "SIS with recovery": models.sis_recovery(),
    "Wright–Fisher, 4Nu = 4Nv = 4": models.wright_fisher(),
    **{f"CIR, 2κθ/σ² = {ratio:g}": models.cir(2, 0.5, (2 / ratio) ** 0.5) for ratio in (8, 2, 1.5, 1)},
}

if __name__ == "__main__":
    print("| Equation | Order (95% interval) | Error on 256 steps | The reference's |\n|---|---|---|---|")
    for name, sde in EQUATIONS.items():
        study = lv.convergence("lamperti-implicit", sde, 0.3, 1, [16, 32, 64, 128, 256], 500, seed=0)
        order = "{:.2f} ({:.2f} to {:.2f})".format(study.order, *study.interval)
        print(f"| {name} | {order} | {study.errors[-1]:.1e} | {study.reference.error:.0e} |", *study.notes)
