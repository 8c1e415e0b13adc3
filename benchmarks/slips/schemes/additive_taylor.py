"""The Itô–Taylor scheme of strong order 1.5 for systems with constant additive noise."""

import numpy as np


def taylor_additive(sde, X, h, I):
    noises = range(1, sde.m + 1)
    dW = np.column_stack([I[j] for j in noises])[..., None]
    dZ = np.column_stack([I[j, 0] for j in noises])[..., None]

    F = sde.f(X)[..., None]
    jac = sde.f(X, derivative=1)
    hess = sde.f(X, derivative=2)
    G = sde.g(X)
    cov = G @ G.transpose(0, 2, 1)

    curvature = (hess * cov[:, None]).sum(axis=(2, 3))[..., None]
    generator = jac @ F + curvature / 2
    change = F * h + G @ dW + jac @ G @ dZ + generator * h * h / 2
    return X + change[..., 0]
