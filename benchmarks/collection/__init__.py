"""Right and broken schemes for scalar dX = f(X)dt + g(X)dB, each with the order that it claims.

The labels are model-labelled, from the literature, and were written before the verifier was run on them.
A right case has its claimed order on a generic smooth nonlinear equation, and a broken one does not.
Run a case as `getattr(lv, case.call)(case.code, seed=..., **case.options)`.
"""

from . import broken_paths, broken_solvers, broken_steps, right_paths, right_solvers, right_steps
from .case import Case

__all__ = ["BROKEN", "RIGHT", "Case"]

RIGHT: list[Case] = [*right_steps.CASES, *right_paths.CASES, *right_solvers.CASES]
BROKEN: list[Case] = [*broken_steps.CASES, *broken_paths.CASES, *broken_solvers.CASES]
