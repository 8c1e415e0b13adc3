"""The stochastic Heun scheme for Stratonovich equations, of strong order 1 for one noise.

W. Rümelin, "Numerical treatment of stochastic differential equations", SIAM J. Numer. Anal. 19 (1982).
"""

import numpy as np


class Heun:
    """Predict with Euler's scheme, then correct with the trapezoidal rule."""

    def __init__(self, weight=0.5):
        self.weight = weight

    def blend(self, old, new):
        return (1 - self.weight) * old + self.weight * new

    def __call__(self, sde, x, dt, I):
        dB = np.asarray(I[1])
        drift = sde.f(x)
        diffusion = sde.g(x)
        predicted = x + drift * dt + diffusion * dB
        mean_drift = self.blend(drift, sde.f(predicted))
        mean_diffusion = self.blend(diffusion, sde.g(predicted))
        return x + mean_drift * dt + mean_diffusion * dB


heun = Heun()
