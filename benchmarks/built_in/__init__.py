"""Right and broken solvers with their equation built in: they take no f, g or sde.

The labels are model-labelled, from the literature, and were written before the verifier was run on them.
A right case solves `case.sde` with the order in `case.claim`. A broken one has one bug, which its docstring names.

`case.code` names its parameters from x0, t, T, dt, steps, paths, rng, seed and dW. With `paths` it returns
(paths, steps + 1[, d]), and without it one path, (steps + 1[, d]).
"""

from . import broken_scalar, broken_systems, right_scalar, right_systems
from .case import Case

__all__ = ["BROKEN", "RIGHT", "Case"]

RIGHT: list[Case] = [*right_scalar.CASES, *right_systems.CASES]
BROKEN: list[Case] = [*broken_scalar.CASES, *broken_systems.CASES]
