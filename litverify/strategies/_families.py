"""The kinds of equation that modellers bring, in a state z and a time of their own, both of size about 1."""

import math
from collections.abc import Mapping
from typing import NamedTuple

INF = math.inf
_RATES, _LEVELS, _NOISES = (1, 0.3, 3), (1, 0.2, 2), (0.5, 0.1, 1.2)


class Family(NamedTuple):
    """dz = f dt + c·g dB. The parameter `a` in f, and c, may change with time."""

    f: str
    g: str
    correction: str
    """g·g'/2, by which the Stratonovich drift is lower."""
    domain: tuple[float, float]
    values: Mapping[str, tuple[float, ...]]
    """Those that each parameter may take. The first is the simplest."""
    starts: tuple[float, ...]
    """Inside, near an end, and on an end where that is allowed."""
    ends: tuple[str | None, str | None] = (None, None)
    linear: bool = False
    """Whether the mean solves z' = f(z): f is linear, g grows at most linearly, and no wall acts."""


def _power_law(power: float, starts: tuple[float, ...]) -> Family:
    """Chan, Karolyi, Longstaff and Sanders's short rate. The power ½ is Cox, Ingersoll and Ross's."""
    values = {"a": _LEVELS, "k": _RATES, "c": (0.5, 1.2, 2.5) if power == 0.5 else _NOISES}
    correction = f"{power / 2}*z**({2 * power - 1:.12g})"
    return Family("k*(a - z)", f"z**{power}", correction, (0, INF), values, starts, linear=power <= 1)


_GROWTH = {"a": (1, 0.3, 2), "c": _NOISES}
_SIGNED = {"a": (0.6, -0.5, 2), "c": (1, 0.3, 2)}
_ALLELE = "sqrt(z*(1 - z))", "(1 - 2*z)/4", (0, 1)

FAMILIES = {
    "Ornstein–Uhlenbeck": Family(
        "k*(a - z)", "1", "0", (-INF, INF), {"a": _LEVELS, "k": _RATES, "c": _NOISES}, (0, 1.5), linear=True
    ),
    "geometric Brownian motion": Family(
        "a*z", "z", "z/2", (0, INF), {"a": (0.1, -1, 1), "c": (0.5, 0.1, 0.8)}, (1, 1e-6), linear=True
    ),
    "CIR": _power_law(0.5, (1, 0.1, 1e-6, 0)),
    "a power of ¼": _power_law(0.25, (1, 0.1, 0)),
    "a power of 0.4": _power_law(0.4, (1, 0.1, 0)),
    "a power of ¾": _power_law(0.75, (1, 0.1, 1e-3)),
    "linear noise": _power_law(1, (1, 0.1, 0)),
    "a power of 1½": _power_law(1.5, (1, 0.1)),
    "branching": Family(
        "a*z", "sqrt(z)", "1/4", (0, INF), {"a": (0.3, -1, 1), "c": _NOISES}, (1, 0.01, 0), linear=True
    ),
    "logistic branching": Family(
        "a*z*(1 - z/k)", "sqrt(z)", "1/4", (0, INF), _GROWTH | {"k": (2, 100, 1e6)}, (1, 0.01)
    ),
    "logistic growth": Family(
        "a*z*(1 - z/k)", "z", "z/2", (0, INF), _GROWTH | {"k": (1, 1e6)}, (0.5, 3, 1e-6)
    ),
    "Gompertz growth": Family("-a*z*log(z)", "z", "z/2", (0, INF), _GROWTH, (0.5, 3, 1e-3)),
    "SIS": Family(
        "a*z*(1 - z) - k*z",
        "z*(1 - z)",
        "z*(1 - z)*(1 - 2*z)/2",
        (0, 1),
        {"a": (2, 0.8, 5), "k": (1, 0), "c": _NOISES},
        (0.5, 1e-6, 0.999),
    ),
    "mutation": Family(
        "a*(1 - z) - k*z",
        *_ALLELE,
        {"a": (1, 0.1), "k": (1, 0.05), "c": _NOISES},
        (0.5, 1e-4, 0, 1),
        linear=True,
    ),
    "selection": Family("a*z*(1 - z)", *_ALLELE, _SIGNED, (0.5, 0.01, 0.999, 1)),
    "one-way mutation": Family(
        "a*z*(1 - z) + k*(1 - z)", *_ALLELE, _SIGNED | {"k": (0.1, 1)}, (0.5, 0, 0.99)
    ),
    "mutation and selection": Family(
        "a*z*(1 - z) + k*(1 - 2*z)", *_ALLELE, _SIGNED | {"k": (1, 0.1)}, (0.5, 1)
    ),
    "a double well": Family("z - z**3 + a/5", "1", "0", (-INF, INF), {"a": (1, -2), "c": (0.7, 0.3)}, (1, 0)),
    "heavy tails": Family("-a*z", "sqrt(1 + z**2)", "z/2", (-INF, INF), _GROWTH | {"c": (0.5, 0.2)}, (0, 2)),
    "two thresholds": Family("a", "1", "0", (0, 2), _SIGNED, (1, 0.01, 1.9, 2), ("absorb", "absorb")),
    "a leaky neuron": Family("a - z", "1", "0", (-INF, 1), _SIGNED, (0, 0.99), (None, "absorb")),
    "a queue": Family("-a", "1", "0", (0, INF), _SIGNED, (1, 0, 1e-3), ("reflect", None)),
    "a wall and a threshold": Family("a - z", "1", "0", (0, 1.5), _SIGNED, (0.5, 0), ("reflect", "absorb")),
    "a barrier": Family("a*z/5", "z", "z/2", (0, 1.5), _GROWTH, (1, 1.49), (None, "absorb")),
}
