"""Right and broken schemes, for the verifier's tests: {name: (scheme, claimed order)}."""

from functools import partial

import numpy as np

import litverify as lv

A_2 = [(1,), (0,), (1, 1), (1, 0), (0, 1), (1, 1, 1), (0, 0), (1, 1, 0), (1, 0, 1), (0, 1, 1), (1, 1, 1, 1)]
ORDER = dict(zip(A_2, [0.5, 0.5, 1, 1.5, 1.5, 1.5, 1.5, 2, 2, 2, 2], strict=True))
OWN_NOISE = np.random.default_rng(0)


def coefficients(sde, x):
    """The Itô–Taylor coefficients of A_2, written out."""
    f, f1, f2 = (sde.f(x, k) for k in range(3))
    g, g1, g2, g3 = (sde.g(x, k) for k in range(4))
    return {
        (1,): g,
        (0,): f,
        (1, 1): g * g1,
        (1, 0): g * f1,
        (0, 1): f * g1 + g * g * g2 / 2,
        (1, 1, 1): g * (g1 * g1 + g * g2),
        (0, 0): f * f1 + g * g * f2 / 2,
        (1, 1, 0): g * (g1 * f1 + g * f2),
        (1, 0, 1): g * (f1 * g1 + f * g2 + g * g1 * g2 + g * g * g3 / 2),
        (0, 1, 1): f * (g1 * g1 + g * g2) + g * g * (3 * g1 * g2 + g * g3) / 2,
        (1, 1, 1, 1): g * (g1 * g1 * g1 + 4 * g * g1 * g2 + g * g * g3),
    }


def taylor(order, scaled=None, area=None):
    """`scaled` multiplies coefficients; area(dt, I) stands in for I_(1,0), and I_(0,1) follows from it."""

    def step(sde, x, dt, I):
        terms, swapped = coefficients(sde, x), {}
        if area:
            swapped[1, 0] = area(dt, I)
            swapped[0, 1] = dt * I[1] - swapped[1, 0]
        words = [word for word in A_2 if ORDER[word] <= order]
        return x + sum((scaled or {}).get(w, 1) * terms[w] * swapped.get(w, I[w]) for w in words)

    return step


def euler(sde, x, dt, I):
    return x + sde.f(x) * dt + sde.g(x) * I[1]


def milstein(sde, x, dt, I):
    return euler(sde, x, dt, I) + sde.g(x) * sde.g(x, 1) * I[1, 1]


def heun(sde, x, dt, I):
    guess = euler(sde, x, dt, I)
    return (guess + x + sde.f(guess) * dt + sde.g(guess) * I[1]) / 2


def runge_kutta_4(sde, x, dt, I):
    total, slope = 0, 0
    for reach, share in ((0, 1), (0.5, 2), (0.5, 2), (1, 1)):
        slope = sde.f(x + reach * slope) * dt + sde.g(x + reach * slope) * I[1]
        total += share * slope
    return x + total / 6


def derivative_free(sde, x, dt, I, power=-0.5, ito=True):
    support = x + sde.f(x) * dt + sde.g(x) * dt**0.5
    return euler(sde, x, dt, I) + (sde.g(support) - sde.g(x)) * (I[1] ** 2 - ito * dt) / 2 * dt**power


def platen(sde, x, dt, I):
    """The explicit scheme of order 1.5 of Kloeden and Platen."""
    f, g, root = sde.f, sde.g, dt**0.5
    up, down = (x + f(x) * dt + sign * g(x) * root for sign in (1, -1))
    far = g(up + g(up) * root) - g(up - g(up) * root) - g(up) + g(down)
    drift = (f(up) - f(down)) * I[1, 0] / (2 * root) + (f(up) + 2 * f(x) + f(down)) * dt / 4
    noise = (g(up) - g(down)) * I[1, 1] / (2 * root) + (g(up) - 2 * g(x) + g(down)) * I[0, 1] / (2 * dt)
    return x + g(x) * I[1] + drift + noise + far * I[1, 1, 1] / (2 * dt)


def drift_implicit(sde, x, dt, I):
    new = known = milstein(sde, x, dt, I) - sde.f(x) * dt
    for _ in range(3):
        new = new - (new - known - sde.f(new) * dt) / (1 - sde.f(new, 1) * dt)
    return new


def tamed_milstein(sde, x, dt, I):
    drift = sde.f(x) * dt
    return milstein(sde, x, dt, I) - drift + drift / (1 + np.abs(drift))


def difference_quotient(sde, x, dt, I):
    return euler(sde, x, dt, I) + sde.g(x) * (sde.g(x + 1e-7) - sde.g(x)) / 1e-7 * I[1, 1]


def clipped(sde, x, dt, I):
    return np.clip(euler(sde, x, dt, I), *sde.domain)


def two_step(sde, x0, t, I):
    """Milstein's noise with the Adams–Bashforth drift, as a whole-path solver."""
    x, before = [x0], sde.f(x0)
    for dt, dB, double in zip(np.diff(t), I[1].T, I[1, 1].T, strict=True):
        f, g = sde.f(x[-1]), sde.g(x[-1])
        x.append(x[-1] + (3 * f - before) * dt / 2 + g * (dB + sde.g(x[-1], 1) * double))
        before = f
    return np.transpose(x)


def whole_heun(sde, x0, t, I, ahead=0):
    x = [x0]
    for dt, dB, second in zip(np.diff(t), I[1].T, np.roll(I[1], -ahead, axis=1).T, strict=True):
        guess = x[-1] + sde.f(x[-1]) * dt + sde.g(x[-1]) * dB
        x.append((guess + x[-1] + sde.f(guess) * dt + sde.g(guess) * second) / 2)
    return np.transpose(x)


def redrawn(dt, I):
    return dt / 2 * (I[1] + OWN_NOISE.normal(0, (dt / 3) ** 0.5, I[1].shape))


stratonovich = partial(lv.Scheme, calculus="stratonovich")

RIGHT = {
    "Euler": (euler, 0.5),
    "clipped Euler": (clipped, 0.5),
    "Milstein": (milstein, 1),
    "derivative-free Milstein": (derivative_free, 1),
    "Milstein with a difference quotient": (difference_quotient, 1),
    "drift-implicit Milstein": (drift_implicit, 1),
    "tamed Milstein": (tamed_milstein, 1),
    "Stratonovich Heun": (stratonovich(heun), 1),
    "Stratonovich Runge–Kutta": (stratonovich(runge_kutta_4), 1),
    "a two-step solver": (lv.Scheme(two_step, whole_path=True), 1),
    "Taylor 1.5": (taylor(1.5), 1.5),
    "Platen's explicit 1.5": (platen, 1.5),
    "Taylor 2": (taylor(2), 2),
    "lit2": ("lit2", 2),
}
BROKEN = {
    "Heun on the Itô drift": (heun, 1),
    "Milstein on the Stratonovich drift": (stratonovich(milstein), 1),
    "a second stage on the next increment": (stratonovich(partial(whole_heun, ahead=1), whole_path=True), 1),
    "a correction times √h": (partial(derivative_free, power=0.5), 1),
    "Stratonovich, with the drift in its support": (stratonovich(partial(derivative_free, ito=False)), 1),
    "the area negated": (taylor(1.5, area=lambda dt, I: dt * I[1] - I[1, 0]), 1.5),
    "the area redrawn": (taylor(1.5, area=redrawn), 1.5),
    "the area left out": (taylor(1.5, area=lambda dt, I: dt * I[1] / 2), 1.5),
    "I_(0,1) for I_(1,0)": (
        lambda sde, x, dt, I: taylor(1.5)(sde, x, dt, I) + sde.g(x) * sde.f(x, 1) * (I[0, 1] - I[1, 0]),
        1.5,
    ),
    "the old state dropped": (lambda sde, x, dt, I: euler(sde, x, dt, I) - x, 0.5),
    "clipping sold as order 1": (clipped, 1),
    "Milstein sold as order 1.5": (milstein, 1.5),
    "lit1.5 sold as order 2": ("lit1.5", 2),
    "√h for the increment": (lambda sde, x, dt, I: x + sde.f(x) * dt + sde.g(x) * dt**0.5, 0.5),
    "the root of a negative increment": (lambda sde, x, dt, I: x + sde.g(x) * np.sqrt(I[1]), 0.5),
    "a drift over dt": (lambda sde, x, dt, I: x + sde.f(x) / dt + sde.g(x) * I[1], 0.5),
    "clipping far inside the domain": (lambda sde, x, dt, I: np.minimum(milstein(sde, x, dt, I), 0.9), 1),
} | {f"1% off in {word}": (taylor(ORDER[word], {word: 1.01}), ORDER[word]) for word in A_2}
