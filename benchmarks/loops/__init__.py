"""Right and broken solvers with their own loops, for `verify_solver`, each with the order that it claims.

The cases and their labels are model-labelled, and were written without running the verifier or reading its code.
A case is broken if it lacks its order, or gets wrong a call that its own parameters invite: a t0 other than 0, a last
step that it cuts short, or a path of full length whose first value is not x0. A case that only takes something for
granted is right, and `assumes` says what. A grid t that starts at 0 is one such thing.
One that refuses such a call assumes nothing.
Run a case as `getattr(lv, case.call)(case.code, seed=..., **case.options)`.
"""

from . import broken_formulas, broken_loops, right_solvers
from .case import Case

__all__ = ["BROKEN", "RIGHT", "Case"]

RIGHT: list[Case] = [*right_solvers.CASES]
BROKEN: list[Case] = [*broken_loops.CASES, *broken_formulas.CASES]
