"""Milstein's scheme, of strong order 1.

G. N. Milstein, "Approximate integration of stochastic differential equations", Theory Probab. Appl. 19 (1975).
"""

import numpy as np


def euler_increment(a, b, dt, dW):
    return a * dt + b * dW


def ito_correction(b, b_prime, dt, dW):
    return 0.5 * b * b_prime * (np.square(dW) - dt)


def step(sde, x, dt, I):
    dW = I[1]
    a = sde.f(x)
    b = sde.g(x)
    b_prime = sde.g(x, derivative=1)
    return x + euler_increment(a, b, dt, dW) + ito_correction(b, b_prime, dt, dW)
