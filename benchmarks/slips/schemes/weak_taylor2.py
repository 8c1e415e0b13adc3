"""The simplified Taylor scheme of weak order 2, on three-point noise."""

import numpy as np
from scipy.stats import norm

CUT = norm.ppf(5 / 6)


def three_point(dB, dt):
    """±√(3 dt) with probability 1/6 each, and otherwise 0."""
    z = dB / np.sqrt(dt)
    return np.sign(z) * (np.abs(z) > CUT) * np.sqrt(3 * dt)


def advance(sde, x, dt, I):
    a, a1, a2 = (sde.f(x, derivative=k) for k in range(3))
    b, b1, b2 = (sde.g(x, derivative=k) for k in range(3))
    w = three_point(I[1], dt)

    out = x + a * dt + b * w
    out += b * b1 * (w**2 - dt) / 2
    out += (a1 * b + a * b1 + b2 * b**2 / 2) * w * dt / 2
    out += (a * a1 + a2 * b**2 / 2) * dt**2 / 2
    return out
