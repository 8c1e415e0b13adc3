"""The solvers of diffrax, torchsde and sdeint under `verify`: python benchmarks/solvers.py

It needs the three extras. The documented orders are those that each library states for scalar, and so commutative,
noise: in a solver's docstring, or else in its `strong_order`.
"""

import warnings
from importlib.metadata import version

import diffrax

import litverify as lv
from litverify import adapters

SOLVERS = [
    (adapters.diffrax(diffrax.Euler()), 0.5),
    (adapters.diffrax(diffrax.Heun()), 0.5),
    (adapters.diffrax(diffrax.ItoMilstein()), 1),
    (adapters.diffrax(diffrax.StratonovichMilstein()), 1),
    (adapters.diffrax(diffrax.SPaRK()), 1),
    (adapters.diffrax(diffrax.GeneralShARK()), 1),
    (adapters.diffrax(diffrax.SlowRK()), 1.5),
    (adapters.torchsde("euler"), 0.5),
    (adapters.torchsde("milstein"), 1),
    (adapters.torchsde("heun"), 1),
    (adapters.torchsde("midpoint"), 1),
    (adapters.torchsde("srk"), 1.5),
    (adapters.sdeint("itoEuler"), 0.5),
    (adapters.sdeint("itoSRI2"), 1),
    (adapters.sdeint("stratSRS2"), 1),
    (lv.Scheme("lit1.5"), 1.5),
    (lv.Scheme("lit2"), 2),
]

if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".* reached inf or NaN")
    print(", ".join(f"{name} {version(name)}" for name in ("diffrax", "torchsde", "sdeint")))
    print(
        "\n| Solver | Documented | Measured (95% interval) | Verdict | Paths inside |\n|---|---|---|---|---|"
    )
    for scheme, order in SOLVERS:
        paths = 100 if scheme.name.startswith("sdeint") else None  # it takes one path at a time
        found = lv.verify(scheme, lv.models.allen_cahn(1), order, x0=0.3, paths=paths, seed=0)
        inside = lv.solve(lv.models.allen_cahn(3), 0.3, 1, 50, scheme, 1000, seed=0).inside.mean()
        measured = "{:.2f} ({:.2f} to {:.2f})".format(found.order, *found.interval)
        print(f"| {scheme.name} | {order:g} | {measured} | {found.verdict} | {inside:.1%} |", flush=True)
