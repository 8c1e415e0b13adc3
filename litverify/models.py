"""Named equations. Each is an ordinary `SDE`: nothing but f, g and the domain is supplied."""

from litverify._base.inputs import positive
from litverify._solver.equation.sde import SDE

__all__ = [
    "allen_cahn",
    "cir",
    "drift_diffusion",
    "fixation",
    "gbm",
    "jacobi",
    "nagumo",
    "sis",
    "sis_recovery",
    "verhulst",
    "wright_fisher",
]


def allen_cahn(lam: float = 1.0) -> SDE:
    """dX = (X − X³)dt + λ(1 − X²)dB on (−1, 1)."""
    return SDE("x - x**3", "lam*(1 - x**2)", (-1, 1), {"lam": lam}, "Allen–Cahn")


def nagumo(lam: float = 1.0, eta: float = 0.25) -> SDE:
    """dX = X(1 − X)(X − η)dt + λX(1 − X)dB on (0, 1)."""
    return SDE("x*(1 - x)*(x - eta)", "lam*x*(1 - x)", (0, 1), {"lam": lam, "eta": eta}, "Nagumo")


def sis(lam: float = 1.0) -> SDE:
    """dX = X(1 − X)dt + λX(1 − X)dB on (0, 1)."""
    return SDE("x*(1 - x)", "lam*x*(1 - x)", (0, 1), {"lam": lam}, "SIS")


def sis_recovery(
    beta: float = 0.8, gamma: float = 1.1, sigma: float = 0.9, N: float = 1.0, mu: float = 0.0
) -> SDE:
    """dX = (βX(N − X) − (μ + γ)X)dt + σX(N − X)dB on (0, N): the number infected, with recovery γ and deaths μ."""
    params = {"beta": beta, "gamma": gamma, "sigma": sigma, "N": positive("N", N), "mu": mu}
    return SDE("beta*x*(N - x) - (mu + gamma)*x", "sigma*x*(N - x)", (0, "N"), params, "SIS with recovery")


def wright_fisher(u: float = 1.0, v: float = 1.0, s: float = 0.0, N: float = 1.0) -> SDE:
    """dX = (u(1 − X) − vX + sX(1 − X))dt + √(X(1 − X)/2N)dB on (0, 1).

    X is an allele's frequency among N diploids. u and v are the rates of mutation to and from it, and s is its
    advantage. The ends cannot be reached if 4Nu ≥ 1 and 4Nv ≥ 1.
    """
    params = {"u": u, "v": v, "s": s, "N": positive("N", N)}
    return SDE("u*(1 - x) - v*x + s*x*(1 - x)", "sqrt(x*(1 - x)/(2*N))", (0, 1), params, "Wright–Fisher")


def jacobi(kappa: float = 2.0, theta: float = 0.5, sigma: float = 0.5, a: float = 0.0, b: float = 1.0) -> SDE:
    """dX = κ(θ − X)dt + σ√((X − a)(b − X))dB on (a, b)."""
    params = {"kappa": kappa, "theta": theta, "sigma": sigma, "a": a, "b": b}
    return SDE("kappa*(theta - x)", "sigma*sqrt((x - a)*(b - x))", ("a", "b"), params, "Jacobi")


def cir(kappa: float = 2.0, theta: float = 0.5, sigma: float = 0.5) -> SDE:
    """dX = κ(θ − X)dt + σ√X dB on (0, ∞): Cox–Ingersoll–Ross. 0 cannot be reached if 2κθ ≥ σ²."""
    params = {"kappa": kappa, "theta": theta, "sigma": sigma}
    return SDE("kappa*(theta - x)", "sigma*sqrt(x)", (0, "inf"), params, "CIR")


def verhulst(r: float = 1.0, K: float = 1.0, sigma: float = 0.5) -> SDE:
    """dX = rX(1 − X/K)dt + σX dB on (0, ∞): logistic growth."""
    params = {"r": r, "K": positive("K", K), "sigma": sigma}
    return SDE("r*x*(1 - x/K)", "sigma*x", (0, "inf"), params, "Verhulst")


def gbm(mu: float = 0.05, sigma: float = 0.2) -> SDE:
    """dX = μX dt + σX dB on (0, ∞): geometric Brownian motion, which every LIT method solves exactly."""
    return SDE("mu*x", "sigma*x", (0, "inf"), {"mu": mu, "sigma": sigma}, "Geometric Brownian motion")


def drift_diffusion(v: float = 0.6, sigma: float = 1.0, a: float = 1.0) -> SDE:
    """dX = v dt + σ dB on (−a, a): evidence for a decision, which is made when a path is absorbed at an end."""
    return SDE(
        "v",
        "sigma",
        ("-a", "a"),
        {"v": v, "sigma": sigma, "a": positive("a", a)},
        "Drift diffusion",
        ends="absorb",
    )


def fixation(s: float = 0.01, N: float = 100.0) -> SDE:
    """dX = sX(1 − X)dt + √(X(1 − X)/2N)dB on (0, 1): an allele with advantage s and no mutation, lost or fixed."""
    return SDE("s*x*(1 - x)", "sqrt(x*(1 - x)/(2*N))", (0, 1), {"s": s, "N": positive("N", N)}, "Fixation")
