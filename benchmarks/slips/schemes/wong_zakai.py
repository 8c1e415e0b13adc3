"""The Wong–Zakai method, of strong order 1: Kutta's third-order rule on piecewise linear noise."""

import numpy as np

KUTTA = {"a21": 1 / 2, "a31": -1, "a32": 2, "b": (1 / 6, 2 / 3, 1 / 6)}


def kutta3(rhs, y, h, *args):
    s1 = rhs(y, *args)
    s2 = rhs(y + h * KUTTA["a21"] * s1, *args)
    s3 = rhs(y + h * (KUTTA["a31"] * s1 + KUTTA["a32"] * s2), *args)
    return y + h * np.dot(KUTTA["b"], [s1, s2, s3])


def sample_paths(f, g, dg, x0, dt, steps, paths, rng):
    def rhs(y, white):
        amplitude = g(y)
        return f(y) - 0.5 * amplitude * dg(y) + amplitude * white

    y = x0 * np.ones(paths)
    trajectory = [y]
    for white in rng.normal(size=(steps, paths)) / np.sqrt(dt):
        y = kutta3(rhs, y, dt, white)
        trajectory.append(y)
    return np.stack(trajectory, axis=1)
