"""The paper's solver for dX = f(X)dt + g(X)dB, written to be read with the paper open.

J. Ulander, "Boundary-preserving Lamperti–Itô–Taylor approximations for some stochastic differential equations".
Numbers in brackets are its equations. Transform X to Y = Φ(X), whose noise is plain dB; take Itô–Taylor steps on
Y; and transform back, which cannot leave the domain: the interval round x0 on which g is not zero.
The paper's Assumptions 1 to 3 are taken on trust here. `litverify.check` tests them.
"""

import math
import warnings
from collections.abc import Mapping
from functools import cache, lru_cache
from itertools import product
from typing import Any

import numpy as np
import sympy
from scipy.integrate import solve_ivp

__all__ = ["chen", "coefficient", "hierarchical_set", "integrals", "solve"]

Array = np.typing.NDArray[Any]
MultiIndex = tuple[int, ...]  # 0 stands for dt and 1 for dB; the first entry is the innermost integral
x, y = sympy.symbols("x y", real=True)
F, G, H = sympy.symbols("f g H", cls=sympy.Function)  # any f, g and H
TOLERANCE = 1e-13  # of Φ⁻¹, relative to x: about the least that SciPy's solvers accept
RESOLUTION = 1e-8  # floats resolve a point while g and H keep half of their digits there


# Section 3. The Lamperti transform: Y = Φ(X) solves dY = H(Y)dt + dB (6).
@cache
def _H_in_x(k: int) -> Any:
    """The kth derivative in y of H = f/g − g'/2 (7), as a formula in x. By (5), d/dy = g·d/dx."""
    if k == 0:
        return F(x) / G(x) - G(x).diff(x) / 2
    return sympy.expand(G(x) * _H_in_x(k - 1).diff(x))


@lru_cache(maxsize=64)
def _flow(f: Any, g: Any, w0: float, reach: float) -> Any:
    """Φ is the integral of 1/g from w0 (5), so Φ⁻¹ solves dx/dy = g(x). This follows it up to y = reach."""
    drift = _H_in_x(0).subs({F(x): f, G(x): g}).doit()
    size = abs(w0) or abs(_numeric(g)(w0))

    def resolved(_: float, X: Array) -> float:
        """Positive while g and H in floats agree with their 50-digit values one rounding of x away."""
        nearby = {x: sympy.Float(X[0], 50) + math.ulp(abs(X[0]) + size)}
        g_holds = np.isclose(_numeric(g)(X[0]), complex(g.xreplace(nearby)), RESOLUTION, 0)
        H_holds = np.isclose(_numeric(drift)(X[0]), complex(drift.xreplace(nearby)), RESOLUTION, RESOLUTION)
        return 1 if g_holds and H_holds else -1

    if not size or resolved(0, np.array([w0])) < 0:
        raise ValueError(f"Floats cannot resolve x0={w0!r}: it is on or too near a zero of g, or a pole.")
    resolved.terminal = True  # type: ignore[attr-defined]
    options = {"rtol": TOLERANCE, "atol": TOLERANCE * size, "events": resolved, "dense_output": True}
    return solve_ivp(lambda _, X: _numeric(g)(X), (0, reach), [w0], "DOP853", **options).sol


def _phi_inverse(f: Any, g: Any, w0: Array, Y: Array) -> tuple[Array, Array]:
    """Φ⁻¹(Y), and which Y lie beyond what floats resolve. Those get the last x that they do resolve."""
    X = w0.copy()
    beyond = np.zeros(Y.shape, bool)
    for start, sign in product(set(w0.tolist()), (-1, 1)):
        if (chosen := (w0 == start) & (sign * Y > 0)).any():
            reach = 4.0 ** math.floor(math.log(np.abs(Y[chosen]).max(), 4) + 1)  # so that steps share a flow
            flow = _flow(f, g, start, sign * reach)
            held = Y[chosen].clip(flow.t_min, flow.t_max)
            X[chosen] = flow(held)[0]
            beyond[chosen] = held != Y[chosen]
    return X, beyond


# Sections 4.1 and 4.2. The Itô–Taylor expansion of Y, whose drift is H and whose noise is 1.
@cache
def coefficient(alpha: MultiIndex) -> Any:
    """id_α by the recursion (15), as a formula in H(y) and its derivatives."""
    if not alpha:
        return y
    inner = coefficient(alpha[1:])
    if alpha[0] == 0:
        return sympy.expand(H(y) * inner.diff(y) + inner.diff(y, 2) / 2)  # L⁰ (11)
    return sympy.expand(inner.diff(y))  # L¹ (12)


def hierarchical_set(order: float) -> list[MultiIndex]:
    """A_γ = {α: ℓ(α) + n(α) ≤ 2γ, or ℓ(α) = n(α) = γ + ½} (26). ℓ is the length, and n counts the zeros."""
    if not (order > 0 and float(2 * order).is_integer()):
        raise ValueError(f"order={order!r} must be one of 0.5, 1, 1.5, ...")
    every = (alpha for length in range(int(2 * order) + 1) for alpha in product((0, 1), repeat=length))
    return [a for a in every if len(a) + a.count(0) <= 2 * order or len(a) == a.count(0) == order + 0.5]


# Section 4.3. The scheme.
def solve(f: Any, g: Any, x0: Any, dt: float, I: Mapping[MultiIndex, Any], order: float) -> Array:
    """Paths of the LIT scheme of this order, shaped (paths, steps + 1), from x0: a number, or one a path.

    f and g are SymPy expressions in x. I holds the iterated integrals, each shaped (paths, steps).
    """
    f, g = _in_x("f", f), _in_x("g", g)
    terms = {a: _integral(I, a, dt) for a in hierarchical_set(order) if a and coefficient(a) != 0}
    highest = 2 * math.ceil(order) - 2  # the highest derivative of H in any id_α (Lemma 6)
    paths, steps = terms[1,].shape
    X = np.empty((paths, steps + 1))
    X[:, 0] = x0
    Y = np.zeros(paths)  # each path takes its start for w0, so Φ(x0) = 0
    unresolved = np.zeros(paths, bool)
    with np.errstate(all="ignore"):
        for m in range(steps):
            values = {_diff(F(x), x, k): v for k, v in enumerate(_derivatives(f, highest, X[:, m]))}
            values |= {_diff(G(x), x, k): v for k, v in enumerate(_derivatives(g, highest + 1, X[:, m]))}
            values |= {_diff(H(y), y, k): _value(_H_in_x(k), values) for k in range(highest + 1)}
            Y += sum(_value(coefficient(alpha), values) * terms[alpha][:, m] for alpha in terms)  # (31)
            if not np.isfinite(Y).all():
                raise ValueError(f"At x={X[~np.isfinite(Y), m][0]}, H or an integral has no finite value.")
            X[:, m + 1], beyond = _phi_inverse(f, g, X[:, 0], Y)  # (32)
            unresolved |= beyond
    if unresolved.any():
        message = f"{unresolved.sum()} of {paths} paths go nearer an end than floats can resolve"
        warnings.warn(f"{message}, and are held back. litverify.solve follows them.", RuntimeWarning, 2)
    return X


# Section 4.4. The iterated integrals.
def chen(first: Mapping[MultiIndex, Any], second: Mapping[MultiIndex, Any]) -> dict[MultiIndex, Any]:
    """Chen's lemma (Lemma 9): the integrals over (s, t), from those over (s, u) and over (u, t)."""
    return {a: sum(first[a[:k]] * second[a[k:]] for k in range(len(a) + 1)) for a in first}


def integrals(T: float, steps: int, paths: int, rng: Any, panels: int = 32) -> dict[MultiIndex, Array]:
    """I_α for all of A_2, each shaped (paths, steps), from a NumPy generator or a seed.

    The auxiliary grid cuts each step into `panels`; 32 is the paper's. The trapezoidal rule on it is off by
    dt²/(5·panels), so order 2 lasts to ever smaller dt only if the panels grow like 1/√dt.
    """
    if not (0 < T < math.inf and min(steps, paths, panels) >= 1):
        raise ValueError(f"{T=}, {steps=}, {paths=} and {panels=} must all be positive and finite.")
    rng = np.random.default_rng(rng)
    dt = T / steps
    h = dt / panels
    I: dict[MultiIndex, Any] = {(): 1, (0,): 0, (1,): 0, (1, 0): 0}
    I11 = I110 = 0
    for _ in range(panels):
        Z1, Z2 = rng.standard_normal((2, paths, steps))
        dB = math.sqrt(h) * Z1
        I = chen(I, {(): 1, (0,): h, (1,): dB, (1, 0): h * dB / 2 + h**1.5 * Z2 / math.sqrt(12)})  # (35)
        before = I11
        I11 = (I[1,] ** 2 - I[0,]) / 2
        I110 += h * (before + I11) / 2  # (37)
    # The rest follow from Itô's product rule. Their id_α vanish for Y, but a scheme in x needs them.
    I |= {(0,): dt, (0, 0): dt**2 / 2, (0, 1): dt * I[1,] - I[1, 0], (1, 1): I11, (1, 1, 0): I110}
    I[1, 1, 1] = (I[1,] * I11 - dt * I[1,]) / 3
    I[1, 1, 1, 1] = (I[1,] * I[1, 1, 1] - dt * I11) / 4
    I[1, 0, 1] = I[1,] * I[1, 0] - 2 * I110 - I[0, 0]
    I[0, 1, 1] = dt * I11 - I110 - I[1, 0, 1]
    return {alpha: np.full((paths, steps), I[alpha], float) for alpha in hierarchical_set(2)}


# No more mathematics: reading the arguments, and turning formulas into numbers.
_diff = lru_cache(maxsize=256)(sympy.diff)  # every step asks for the same derivatives


def _in_x(name: str, formula: Any) -> Any:
    symbols: set[Any] = getattr(formula, "free_symbols", set())
    if not isinstance(formula, sympy.Expr | int | float) or any(symbol.name != "x" for symbol in symbols):
        raise ValueError(f"{name}={formula!r} must be a number, or a SymPy expression in x alone.")
    return sympy.S(formula).xreplace(dict.fromkeys(symbols, x))


def _integral(I: Mapping[MultiIndex, Any], alpha: MultiIndex, dt: float) -> Array:
    if not (dt > 0 and np.allclose(I.get((0,), dt), dt, 1e-9, 0)):
        raise ValueError(f"{dt=} must be positive, and the step for which I was drawn.")
    if not any(alpha):
        return np.full_like(_integral(I, (1,), dt), dt ** len(alpha) / math.factorial(len(alpha)))
    if np.ndim(I.get(alpha, 0)) != 2 or np.shape(I[alpha]) != np.shape(I[1,]):
        raise ValueError(f"This order needs I[{alpha}], shaped (paths, steps). litverify.Brownian draws it.")
    return np.asarray(I[alpha], float)


@lru_cache(maxsize=256)
def _numeric(formula: Any) -> Any:
    modules = [{"DiracDelta": lambda *_: 0}, "scipy", "numpy"]  # abs(x) is smooth away from its corner
    return sympy.lambdify(x, formula, modules, docstring_limit=0)


def _derivatives(formula: Any, highest: int, X: Array) -> list[Any]:
    """Derivatives 0 to `highest` at X. Leibniz's rule on numbers spares SymPy the long formulas of a product."""
    if not formula.is_Mul:
        return [_numeric(_diff(formula, x, k))(X) for k in range(highest + 1)]
    u, v = (_derivatives(factor, highest, X) for factor in formula.as_two_terms())
    return [sum(math.comb(k, j) * u[j] * v[k - j] for j in range(k + 1)) for k in range(highest + 1)]


def _value(formula: Any, values: Mapping[Any, Any]) -> Any:
    """A sum of products of powers, from the values of the derivatives in it."""
    if formula.is_Number:
        return float(formula)
    if formula in values:
        return values[formula]
    parts = [_value(part, values) for part in formula.args]
    return sum(parts) if formula.is_Add else math.prod(parts) if formula.is_Mul else parts[0] ** parts[1]
