"""The Itô–Taylor scheme of strong order 1.5.

Kloeden and Platen, Numerical Solution of Stochastic Differential Equations (1992), section 10.4.
"""

HALF = 0.5
THIRD = 1.0 / 3.0


def jet(func, x):
    """A function and its first two derivatives."""
    return func(x), func(x, derivative=1), func(x, derivative=2)


def taylor_step(sde, x, dt, I):
    mu, mu_x, mu_xx = jet(sde.f, x)
    sig, sig_x, sig_xx = jet(sde.g, x)
    dw = I[(1,)]
    dz = I[(1, 0)]

    L0_mu = mu * mu_x + HALF * sig**2 * mu_xx
    L0_sig = mu * sig_x + HALF * sig**2 * sig_xx
    L1L1_sig = sig * (sig * sig_xx + sig_x**2)

    return (
        x
        + mu * dt
        + sig * dw
        + HALF * sig * sig_x * (dw**2 - dt)
        + sig * mu_x * dz
        + HALF * L0_mu * dt**2
        + L0_sig * (dw * dt - dz)
        + HALF * L1L1_sig * (THIRD * dw**2 - dt) * dw
    )
