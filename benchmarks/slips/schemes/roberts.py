"""Roberts's modified improved Euler scheme for Itô equations, of strong order 1, for one path.

A. J. Roberts, "Modify the improved Euler scheme to integrate stochastic differential equations",
arXiv:1210.0933 (2012). Both signs S = ±1 are taken and averaged, in place of a random one.
"""

from math import sqrt


def improved_euler(f, g, x0, T, steps, rng):
    h = T / steps
    increments = rng.normal(scale=sqrt(h), size=steps)

    def change(x, dw, S):
        k1 = h * f(x) + (dw - S * sqrt(h)) * g(x)
        k2 = h * f(x + k1) + (dw + S * sqrt(h)) * g(x + k1)
        return (k1 + k2) / 2

    x = x0
    trajectory = [x]
    for i in range(steps):
        dw = increments[i]
        x = x + 0.5 * (change(x, dw, 1) + change(x, dw, -1))
        trajectory.append(x)
    return trajectory
