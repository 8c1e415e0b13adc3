"""The drift-implicit theta-Milstein scheme, of strong order 1, solved by Newton's method.

D. J. Higham, "A-stability and stochastic mean-square stability", BIT 40 (2000).
"""

import math

MAX_ITERATIONS = 30
TOLERANCE = 1e-13


def newton(residual, slope, y):
    for _ in range(MAX_ITERATIONS):
        change = residual(y) / slope(y)
        y -= change
        if math.fabs(change) <= TOLERANCE * (1 + math.fabs(y)):
            break
    return y


def make_stepper(theta):
    def stepper(sde, x, dt, I):
        w = I[1]
        vol = sde.g(x)
        known = x + (1 - theta) * dt * sde.f(x) + vol * w
        known += vol * sde.g(x, derivative=1) * (w * w - dt) / 2

        def residual(y):
            return y - theta * dt * sde.f(y) - known

        def slope(y):
            return 1 - theta * dt * sde.f(y, derivative=1)

        return newton(residual, slope, known)

    return stepper


trapezoidal = make_stepper(0.5)
