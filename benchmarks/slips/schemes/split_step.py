"""Wang and Liu's drifting split-step backward Milstein scheme, of strong order 1."""

import numpy as np


def _backward_euler(sde, start, tau, tol=1e-14, max_iter=50):
    z = start
    for _ in range(max_iter):
        residual = z - start - tau * sde.f(z)
        update = residual / (1.0 - tau * sde.f(z, derivative=1))
        z = z - update
        if np.max(np.abs(update)) < tol:
            break
    return z


def dssbm(sde, x_n, tau, I):
    dw = I[1]
    x_star = _backward_euler(sde, x_n, tau)
    sig = sde.g(x_star)
    dsig = sde.g(x_star, derivative=1)
    levy = 0.5 * dw**2 - 0.5 * tau
    return x_star + sig * dw + sig * dsig * levy
