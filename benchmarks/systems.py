"""The solvers of diffrax, torchsde and sdeint on systems: python benchmarks/systems.py [PATTERN]

It needs the three extras. PATTERN is a regular expression that picks solvers by name. Each solver is tried on the
built-in system of each kind of noise for which its docstring or its `strong_order` states an order.
"""

import re
import sys
import time
from importlib.metadata import version

import diffrax

import litverify as lv
from litverify import adapters
from litverify._verifier.verdicts.built_in import system

KINDS = ("general", "commutative", "diagonal", "additive")
STRATONOVICH = {"calculus": "stratonovich"}
DIFFRAX = {
    **dict.fromkeys(
        ["Euler", "EulerHeun", "Heun", "Midpoint", "Ralston", "ReversibleHeun"], (0.5, None, None, None)
    ),
    **dict.fromkeys(["ItoMilstein", "StratonovichMilstein"], (None, 1, 1, None)),
    **dict.fromkeys(["SPaRK", "GeneralShARK"], (0.5, 1, None, 1.5)),
    "SlowRK": (0.5, 1.5, 1.5, None),
    "SEA": (None, None, None, 1),
    **dict.fromkeys(["SRA1", "ShARK"], (None, None, None, 1.5)),
}
TORCHSDE = [
    ("euler", {}, (0.5, None, 0.5, 1)),
    *(
        ("milstein", options | free, (None, None, 1, 1))
        for options in ({}, STRATONOVICH)
        for free in ({}, {"grad_free": True})
    ),
    *((method, {}, (0.5, None, 1, 1)) for method in ("euler_heun", "heun", "midpoint", "log_ode")),
    ("reversible_heun", {}, (0.5, None, 0.5, 1)),
    ("srk", {}, (None, None, 1.5, 1.5)),
]
SDEINT = {"itoEuler": 0.5, "stratHeun": 0.5, "itoSRI2": 1, "stratSRS2": 1, "stratKP2iS": 1}
SOLVERS = [
    *((adapters.diffrax(getattr(diffrax, name)), orders) for name, orders in DIFFRAX.items()),
    *((adapters.torchsde(method, **options), orders) for method, options, orders in TORCHSDE),
    *((adapters.sdeint(name), (order, None, None, None)) for name, order in SDEINT.items()),
]


def cell(scheme: lv.Scheme, kind: str, order: float | None) -> str:
    if order is None:
        return ""
    sde, x0, T = system(kind)
    found = lv.verify(
        scheme, sde, order, x0, T, paths=60 if scheme.name.startswith("sdeint") else None, seed=0
    )
    if not found:
        print(found, file=sys.stderr)
    return f"{order:g}: {found.order:.2f}" + ("" if found else f", **{found.verdict}**")


if __name__ == "__main__":
    picked = re.compile(sys.argv[1] if sys.argv[1:] else "").search
    print(", ".join(f"{name} {version(name)}" for name in ("diffrax", "torchsde", "sdeint")))
    print("\n| Solver | General | Commutative | Diagonal | Additive |\n|---|---|---|---|---|")
    start = time.perf_counter()
    for scheme, orders in SOLVERS:
        if picked(scheme.name):
            cells = (cell(scheme, kind, order) for kind, order in zip(KINDS, orders, strict=True))
            print(f"| {scheme.name} | {' | '.join(cells)} |", flush=True)
    print(f"\n{time.perf_counter() - start:.0f} s")
