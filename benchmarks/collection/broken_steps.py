"""Step functions that lack the order they claim."""

import numpy as np

from .case import collector
from .parts import SRIW1, implicit, jets, platen_weak2, rk4, sri, taylor15, weak_taylor2

CASES = []
claims = collector(CASES, "verify")


@claims(order=1)
def euler_claims_order_1(sde, x, dt, I):
    return x + sde.f(x) * dt + sde.g(x) * I[1]


@claims(order=0.5)
def euler_squares_diffusion(sde, x, dt, I):
    return x + sde.f(x) * dt + sde.g(x) ** 2 * I[1]


@claims(order=1)
def milstein_without_half(sde, x, dt, I):
    b = sde.g(x)
    return x + sde.f(x) * dt + b * I[1] + b * sde.g(x, 1) * (I[1] ** 2 - dt)


@claims(order=1)
def milstein_without_minus_dt(sde, x, dt, I):
    b = sde.g(x)
    return x + sde.f(x) * dt + b * I[1] + 0.5 * b * sde.g(x, 1) * I[1] ** 2


@claims(order=1, calculus="stratonovich")
def ito_milstein_on_stratonovich_drift(sde, x, dt, I):
    return x + sde.f(x) * dt + sde.g(x) * (I[1] + sde.g(x, 1) * I[1, 1])


@claims(order=1)
def milstein_corrects_where_positive(sde, x, dt, I):
    slope = sde.g(x) * sde.g(x, 1)
    return x + sde.f(x) * dt + sde.g(x) * I[1] + np.where(slope > 1e-12, slope * I[1, 1], 0)


@claims(order=1)
def milstein_clips_at_three_deviations(sde, x, dt, I):
    dw = np.clip(I[1], -3 * np.sqrt(dt), 3 * np.sqrt(dt))
    return x + sde.f(x) * dt + sde.g(x) * (dw + sde.g(x, 1) * (dw**2 - dt) / 2)


@claims(order=1)
def milstein_float32_typo(sde, x, dt, I):
    x, dw, h = x.astype(np.float32), I[1].astype(np.float32), np.float32(dt)
    a, b, b1 = (np.float32(v) for v in (sde.f(x), sde.g(x), sde.g(x, 1)))
    return x + a * h + b * dw + 0.45 * b * b1 * (dw * dw - h)


@claims(order=1)
def platen_support_with_dt(sde, x, dt, I):
    a, b = sde.f(x), sde.g(x)
    return x + a * dt + b * I[1] + (sde.g(x + a * dt + b * dt) - b) * I[1, 1] / np.sqrt(dt)


@claims(order=1.5)
def taylor_swaps_areas(sde, x, dt, I):
    return taylor15(jets(sde, x), x, dt, I[1], I[0, 1])


@claims(order=1.5)
def taylor_drops_second_drift_derivative(sde, x, dt, I):
    a, a1, _, b, b1, b2 = jets(sde, x)
    return taylor15((a, a1, 0, b, b1, b2), x, dt, I[1], I[1, 0])


@claims(order=2)
def taylor_15_claims_order_2(sde, x, dt, I):
    return taylor15(jets(sde, x), x, dt, I[1], I[1, 0])


@claims(order=1.5)
def sriw1_drift_stage_typo(sde, x, dt, I):
    tableau = SRIW1 | {"B0": [[], [1.45], [0, 0], [0, 0, 0]]}  # 1.5
    return sri(tableau, sde.f, sde.g, x, dt, I[1], I[1, 0])


@claims(order=1.5)
def sriw1_last_stage_sign(sde, x, dt, I):
    tableau = SRIW1 | {"B1": [[], [1 / 2], [-1, 0], [-5, 3, -1 / 2]]}  # +1/2
    return sri(tableau, sde.f, sde.g, x, dt, I[1], I[1, 0])


@claims(order=1.5)
def sriw1_weights_to_two_digits(sde, x, dt, I):
    tableau = SRIW1 | {"alpha": [0.33, 0.66, 0, 0]}
    return sri(tableau, sde.f, sde.g, x, dt, I[1], I[1, 0])


@claims(order=1)
def heun_on_ito_drift(sde, x, dt, I):
    y = x + sde.f(x) * dt + sde.g(x) * I[1]
    return x + (sde.f(x) + sde.f(y)) * dt / 2 + (sde.g(x) + sde.g(y)) * I[1] / 2


@claims(order=1, calculus="stratonovich")
def burrage_r2_stage_typo(sde, x, dt, I):
    k1 = sde.f(x) * dt + sde.g(x) * I[1]
    y = x + 0.7 * k1  # 2/3
    return x + k1 / 4 + 3 / 4 * (sde.f(y) * dt + sde.g(y) * I[1])


@claims(order=0.5)
def split_step_counts_drift_twice(sde, x, dt, I):
    y = implicit(sde, x, dt)
    return y + sde.f(y) * dt + sde.g(y) * I[1]


@claims(order=0.5)
def taming_without_dt(sde, x, dt, I):
    a = sde.f(x)
    return x + a * dt / (1 + np.abs(a)) + sde.g(x) * I[1]


@claims(order=0.5)
def balanced_without_abs(sde, x, dt, I):
    return x + (sde.f(x) * dt + sde.g(x) * I[1]) / (1 + 0.5 * dt + 0.1 * I[1])


@claims(order=1)
def balanced_milstein_damped_by_noise(sde, x, dt, I):
    move = sde.f(x) * dt + sde.g(x) * (I[1] + sde.g(x, 1) * I[1, 1])
    return x + move / (1 + 0.5 * np.abs(I[1]))


@claims(weak_order=2)
def milstein_claims_weak_2(sde, x, dt, I):
    return x + sde.f(x) * dt + sde.g(x) * (I[1] + sde.g(x, 1) * I[1, 1])


@claims(weak_order=2)
def weak_taylor_two_point(sde, x, dt, I):
    return weak_taylor2(jets(sde, x), x, dt, np.sign(I[1]) * np.sqrt(dt))


@claims(weak_order=2)
def three_point_threshold_of_one(sde, x, dt, I):
    dw = np.sign(I[1]) * (np.abs(I[1]) > np.sqrt(dt)) * np.sqrt(3 * dt)
    return platen_weak2(sde.f, sde.g, x, dt, dw)


@claims(weak_order=2, calculus="stratonovich")
def lie_splitting_claims_weak_2(sde, x, dt, I):
    return rk4(sde.g, rk4(sde.f, x, dt), I[1])


@claims(order=0.5)
def euler_drops_negative_drift(sde, x, dt, I):
    return x + np.maximum(sde.f(x), 0) * dt + sde.g(x) * I[1]


@claims(order=1.5, calculus="stratonovich")
def rk4_claims_order_15(sde, x, dt, I):
    return rk4(lambda y: sde.f(y) * dt + sde.g(y) * I[1], x, 1)
