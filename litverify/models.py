"""Named equations. Each is an ordinary `SDE`: nothing but f, g and the domain is supplied."""

from litverify._equation.sde import SDE

__all__ = ["allen_cahn", "nagumo", "sis"]


def allen_cahn(lam: float = 1.0) -> SDE:
    """dX = (X − X³)dt + λ(1 − X²)dB on (−1, 1)."""
    return SDE("x - x**3", "lam*(1 - x**2)", (-1, 1), {"lam": lam}, "Allen–Cahn")


def nagumo(lam: float = 1.0, eta: float = 0.25) -> SDE:
    """dX = X(1 − X)(X − η)dt + λX(1 − X)dB on (0, 1)."""
    return SDE("x*(1 - x)*(x - eta)", "lam*x*(1 - x)", (0, 1), {"lam": lam, "eta": eta}, "Nagumo")


def sis(lam: float = 1.0) -> SDE:
    """dX = X(1 − X)dt + λX(1 − X)dB on (0, 1)."""
    return SDE("x*(1 - x)", "lam*x*(1 - x)", (0, 1), {"lam": lam}, "SIS")
