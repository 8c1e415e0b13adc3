"""Platen's explicit scheme of strong order 1.5.

Kloeden and Platen, Numerical Solution of Stochastic Differential Equations (1992), section 11.2.
"""

import numpy as np


def platen(sde, y, h, I):
    a, b = sde.f, sde.g
    dW, dZ = I[1], I[1, 0]
    sq = np.sqrt(h)
    a0, b0 = a(y), b(y)

    # supporting values
    up = y + a0 * h + b0 * sq
    um = y + a0 * h - b0 * sq
    ap, am = a(up), a(um)
    bp, bm = b(up), b(um)
    phip = up + bp * sq
    phim = up - bp * sq

    out = y + b0 * dW
    out += (ap - am) * dZ / (2 * sq)
    out += (ap + 2 * a0 + am) * h / 4
    out += (bp - bm) * (dW**2 - h) / (4 * sq)
    out += (bp - 2 * b0 + bm) * (dW * h - dZ) / (2 * h)
    out += (b(phip) - b(phim) - bp + bm) * (dW**2 / 3 - h) * dW / (4 * h)
    return out
