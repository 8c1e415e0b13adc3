"""The two-step Adams–Bashforth–Milstein method, of strong order 1, started by a Milstein step."""

import numpy as np

AB2 = (1.5, -0.5)


def two_step(f, g, dg, x0, t, paths, rng):
    """Integrate on the even grid `t`, and return an array shaped (paths, len(t))."""
    delta = t[1] - t[0]
    sol = np.full((paths, len(t)), x0, dtype=float)
    f_old = f(sol[:, 0])
    for j in range(1, len(t)):
        cur = sol[:, j - 1]
        xi = rng.standard_normal(paths)
        f_new = f(cur)
        deterministic = delta * (AB2[0] * f_new + AB2[1] * f_old)
        stochastic = g(cur) * (np.sqrt(delta) * xi + dg(cur) * delta * (xi**2 - 1) / 2)
        sol[:, j] = cur + deterministic + stochastic
        f_old = f_new
    return sol
