"""Newton's method, kept in a bracket, on the tables in u. It inverts Ψ, and with h > 0 takes an implicit step."""

from litverify._base.compiled import inline
from litverify._solver.core.lookup import Lookup, evaluate

_MOST_STEPS = 200
"""A margin: 11 doubling strides cross any table, and 66 halvings narrow the widest bracket to `_CLOSED`."""
_LONGEST_FIRST_STEP = 2.0
"""In u. The functions are nearly exponential in the tails, where a tangent does not hold much further."""
_CONVERGED = 1e-10
"""A step leaves an error of about its square, so after one this short the root is right to rounding."""
_CLOSED = 4e-16
_LEAST_U = 0.1
"""A bracket is closed at the first share of |u|, which is about two floats; near u = 0, at that share of the second."""


@inline
def root(psi: Lookup, drift: Lookup, h: float, target: float, u: float, low: float, high: float) -> float:
    """The u in [low, high] with Ψ(u) − h·D(u) = target, from a first guess. `drift` holds D and dD/du.

    Newton's steps are kept while they stay in the bracket and shrink. Otherwise the bracket is halved, or
    searched with doubling strides while it is wide. A root outside it gives the nearer side.
    """
    u = min(max(u, low), high)
    longest = _LONGEST_FIRST_STEP
    stride = 1.0
    for _ in range(_MOST_STEPS):
        value, slope = evaluate(psi, u)
        push, push_slope = evaluate(drift, u)
        residual = (value - target) - h * push
        if residual == 0 or residual != residual:  # the root, or NaN beyond the tables
            return u + residual
        step = -residual / (slope - h * push_slope)
        if residual < 0:
            low = u
            toward_root = step
        else:
            high = u
            toward_root = -step
        if 0 < toward_root < _CONVERGED:
            return min(max(u + step, low), high)
        if high - low <= _CLOSED * max(abs(u), _LEAST_U):
            break
        if not (low < u + step < high and abs(step) < longest):
            step = min(max((low + high) / 2 - u, -stride), stride)
            stride *= 2
        u += step
        longest = 0.5 * abs(step)
    return u
