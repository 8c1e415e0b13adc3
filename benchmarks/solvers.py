"""The solvers of diffrax, torchsde and sdeint under `verify`: python benchmarks/solvers.py [PATTERN]

It needs the three extras. PATTERN is a regular expression that picks solvers by name. The documented orders are those
that each library states for scalar, and so commutative, noise: in a solver's docstring, or else in its `strong_order`.
"""

import math
import re
import sys
import warnings
from importlib.metadata import version

import diffrax
import numpy as np

import litverify as lv
from litverify import adapters

ALLEN_CAHN = lv.models.allen_cahn(1)
DOUBLE_WELL = lv.SDE("x - x^3", "1/2", (-math.inf, math.inf))

TORCHSDE = [
    ("euler", {}, 0.5),
    ("milstein", {}, 1),
    ("milstein", {"grad_free": True}, 1),
    ("milstein", {"calculus": "stratonovich"}, 1),
    ("milstein", {"calculus": "stratonovich", "grad_free": True}, 1),
    ("euler_heun", {}, 1),
    ("heun", {}, 1),
    ("midpoint", {}, 1),
    ("log_ode", {}, 1),
    ("reversible_heun", {}, 0.5),
    ("srk", {}, 1.5),
]
SOLVERS = [
    (adapters.diffrax(diffrax.Euler()), 0.5),
    (adapters.diffrax(diffrax.EulerHeun()), 0.5),
    (adapters.diffrax(diffrax.Heun()), 0.5),
    (adapters.diffrax(diffrax.Midpoint()), 0.5),
    (adapters.diffrax(diffrax.Ralston()), 0.5),
    (adapters.diffrax(diffrax.ReversibleHeun()), 0.5),
    (adapters.diffrax(diffrax.ItoMilstein()), 1),
    (adapters.diffrax(diffrax.StratonovichMilstein()), 1),
    (adapters.diffrax(diffrax.SPaRK()), 1),
    (adapters.diffrax(diffrax.GeneralShARK()), 1),
    (adapters.diffrax(diffrax.SlowRK()), 1.5),
    *((adapters.torchsde(method, **options), order) for method, options, order in TORCHSDE),
    (adapters.sdeint("itoEuler"), 0.5),
    (adapters.sdeint("stratHeun"), 1),
    (adapters.sdeint("itoSRI2"), 1),
    (adapters.sdeint("stratSRS2"), 1),
    (adapters.sdeint("stratKP2iS"), 1),
    (adapters.sdeint("stratKP2iS", gam=0.25, al1=1, al2=1, rtol=1e-6), 1),
    (lv.Scheme("lit1.5"), 1.5),
    (lv.Scheme("lit2"), 2),
]
FOR_ADDITIVE_NOISE = [
    (adapters.diffrax(diffrax.SEA()), 1),
    (adapters.diffrax(diffrax.SRA1()), 1.5),
    (adapters.diffrax(diffrax.ShARK()), 1.5),
    (adapters.torchsde("srk", noise_type="additive"), 1.5),
]


def verdict(scheme: lv.Scheme, sde: lv.SDE, order: float) -> str:
    paths = 100 if scheme.name.startswith("sdeint") else None
    if "stratKP2iS" in scheme.name:  # it calls a root finder for each step of each path
        paths = 40
    found = lv.verify(scheme, sde, order, x0=0.3, paths=paths, seed=0)
    measured = "{:.2f} ({:.2f} to {:.2f})".format(found.order, *found.interval)
    return f"| {scheme.name} | {order:g} | {measured} | {found.verdict} |"


def share_inside(scheme: lv.Scheme) -> float:
    return lv.solve(lv.models.allen_cahn(3), 0.3, 1, 50, scheme, 1000, seed=0).inside.mean()


def noise_type_gap() -> float:
    """How far torchsde's other noise types move a path from that of "diagonal", where the scheme is the same."""
    gaps = []
    for method, options, _ in TORCHSDE:
        cases = [("scalar", ALLEN_CAHN)]
        if method not in ("milstein", "srk"):
            cases.append(("general", ALLEN_CAHN))
        if method != "srk":
            cases.append(("additive", DOUBLE_WELL))
        for noise_type, sde in cases:
            schemes = [
                adapters.torchsde(method, noise_type=kind, **options) for kind in ("diagonal", noise_type)
            ]
            diagonal, other = (lv.solve(sde, 0.3, 0.25, 50, scheme, 100, seed=0).x for scheme in schemes)
            gaps.append(np.abs(other - diagonal).max())
    return np.max(gaps)


if __name__ == "__main__":
    picked = re.compile(sys.argv[1] if sys.argv[1:] else "").search
    warnings.filterwarnings("ignore", ".* reached inf or NaN")
    print(", ".join(f"{name} {version(name)}" for name in ("diffrax", "torchsde", "sdeint")))
    header = "\n| Solver | Documented | Measured (95% interval) | Verdict |"
    print(f"{header} Paths inside |\n|---|---|---|---|---|")
    for scheme, order in SOLVERS:
        if picked(scheme.name):
            print(f"{verdict(scheme, ALLEN_CAHN, order)} {share_inside(scheme):.1%} |", flush=True)
    print(f"{header}\n|---|---|---|---|")
    for scheme, order in FOR_ADDITIVE_NOISE:
        if picked(scheme.name):
            print(verdict(scheme, DOUBLE_WELL, order), flush=True)
    if picked("torchsde"):
        print(f"\ntorchsde's noise types move a path by at most {noise_type_gap():.1g}.")
