"""Solvers of one system each, with the order that they claim."""

# ruff: noqa: NPY002  (people do draw from the global state)

import math
import random

import numpy as np

from . import problems as on
from .case import collector
from .parts import (
    CORRELATION,
    DRIFTS,
    GENE_STOICHIOMETRY,
    VOLATILITIES,
    compound,
    gene_propensities,
    lorenz,
    march,
    quadratic_exponential,
)

CASES = []
solves = collector(CASES)


@solves(on.HESTON, order=0.5)
def heston_full_truncation(x0, dt, steps, paths, rng):
    rho = -0.7

    def step(x, n):
        S, v = x
        z1, z2 = rng.standard_normal((2, paths))
        positive = np.maximum(v, 0)
        root = np.sqrt(positive * dt)
        zv = rho * z1 + np.sqrt(1 - rho**2) * z2
        return S * (1 + 0.03 * dt + root * z1), v + 2 * (0.06 - positive) * dt + 0.25 * root * zv

    return march(step, x0, steps, paths)


@solves(on.HESTON, weak_order=1)
def heston_log_euler_loop(x0, T, steps):
    """The first draw drives the variance: another square root of the same covariance."""
    dt = T / steps
    S, v = x0
    path = [(S, v)]
    for _ in range(steps):
        zv = random.gauss(0, 1)
        zs = -0.7 * zv + math.sqrt(1 - 0.7**2) * random.gauss(0, 1)
        S *= math.exp((0.03 - v / 2) * dt + math.sqrt(v * dt) * zs)
        v = abs(v + 2 * (0.06 - v) * dt + 0.25 * math.sqrt(v * dt) * zv)
        path.append((S, v))
    return np.array(path)


@solves(on.HESTON, weak_order=1)
def heston_quadratic_exponential(x0, dt, steps, paths, rng):
    kappa, theta, xi, rho = 2.0, 0.06, 0.25, -0.7

    def step(x, n):
        S, v = x
        zv, zs = rng.standard_normal((2, paths))
        new = quadratic_exponential(v, zv, kappa, theta, xi, dt)
        integral = (v + new) / 2 * dt
        shared = rho / xi * (new - v - kappa * theta * dt + kappa * integral)
        return S * np.exp(0.03 * dt - integral / 2 + shared + np.sqrt((1 - rho**2) * integral) * zs), new

    return march(step, x0, steps, paths)


@solves(on.SABR, order=0.5)
def sabr_exact_volatility(x0, dt, steps, paths, rng):
    nu, rho = 0.4, -0.3

    def step(x, n):
        F, a = x
        dW, other = np.sqrt(dt) * rng.standard_normal((2, paths))
        dZ = rho * dW + np.sqrt(1 - rho**2) * other
        return np.maximum(F + a * np.sqrt(F) * dW, 0), a * np.exp(nu * dZ - nu**2 / 2 * dt)

    return march(step, x0, steps, paths)


@solves(on.BASKET, order=1)
def basket_cholesky(x0, dt, steps, paths, rng):
    z = rng.standard_normal((paths, steps, 3)) @ np.linalg.cholesky(CORRELATION).T
    return compound(x0, (DRIFTS - VOLATILITIES**2 / 2) * dt + VOLATILITIES * np.sqrt(dt) * z)


@solves(on.BASKET, weak_order=1)
def basket_multivariate_antithetic(x0, T, steps, paths, seed):
    dt = T / steps
    covariance = CORRELATION * np.outer(VOLATILITIES, VOLATILITIES) * dt
    half = np.random.default_rng(seed).multivariate_normal(np.zeros(3), covariance, ((paths + 1) // 2, steps))
    return compound(x0, (DRIFTS - VOLATILITIES**2 / 2) * dt + np.concatenate([half, -half])[:paths])


@solves(on.LANGEVIN, order=1)
def langevin_euler_loop(x0, dt, steps):
    q, p = x0
    path = [(q, p)]
    for _ in range(steps):
        kick = math.sqrt(2 * 1.5 * 0.4 * dt) * np.random.randn()
        q, p = q + p * dt, p + (q - q**3 - 1.5 * p) * dt + kick
        path.append((q, p))
    return np.array(path)


@solves(on.LANGEVIN, order=1)
def langevin_baoab(x0, dt, steps, paths, rng):
    c = np.exp(-1.5 * dt)

    def step(x, n):
        q, p = x
        p = p + dt / 2 * (q - q**3)
        q = q + dt / 2 * p
        p = c * p + np.sqrt(0.4 * (1 - c**2)) * rng.standard_normal(paths)
        q = q + dt / 2 * p
        return q, p + dt / 2 * (q - q**3)

    return march(step, x0, steps, paths)


@solves(on.LANGEVIN, weak_order=1)
def langevin_obabo(x0, dt, steps, paths, rng):
    c = np.exp(-1.5 * dt / 2)

    def thermostat(p):
        return c * p + np.sqrt(0.4 * (1 - c**2)) * rng.standard_normal(paths)

    def step(x, n):
        q, p = x
        p = thermostat(p) + dt / 2 * (q - q**3)
        q = q + dt * p
        return q, thermostat(p + dt / 2 * (q - q**3))

    return march(step, x0, steps, paths)


@solves(on.LANGEVIN, order=1)
def langevin_gjf_loop(x0, dt, steps, rng):
    """Grønbech-Jensen and Farago's Verlet scheme."""
    b = 1 / (1 + 1.5 * dt / 2)
    a = b * (1 - 1.5 * dt / 2)
    q, p = x0
    path = [(q, p)]
    for _ in range(steps):
        kick = math.sqrt(2 * 1.5 * 0.4 * dt) * rng.standard_normal()
        force = q - q**3
        q += b * dt * (p + dt / 2 * force + kick / 2)
        p = a * p + dt / 2 * (a * force + q - q**3) + b * kick
        path.append((q, p))
    return np.array(path)


@solves(on.LOTKA_VOLTERRA, order=1)
def lotka_volterra_milstein(x0, dt, steps, paths, rng):
    sigma = np.array([[0.2], [0.15]])

    def step(x, n):
        u, v = x
        dW = np.sqrt(dt) * rng.standard_normal((2, paths))
        growth = np.array([1 - 0.5 * v, 0.25 * u - 0.75])
        return x * (1 + growth * dt + sigma * dW + sigma**2 / 2 * (dW**2 - dt))

    return march(step, x0, steps, paths)


@solves(on.SIR, order=0.5)
def sir_reaction_noises_loop(x0, dt, steps, rng):
    S, I = x0
    path = [(S, I)]
    for _ in range(steps):
        infections = 0.0005 * S * I * dt
        recoveries = 0.2 * I * dt
        infections += math.sqrt(infections) * rng.standard_normal()
        recoveries += math.sqrt(recoveries) * rng.standard_normal()
        S = max(S - infections, 0)
        I = max(I + infections - recoveries, 0)
        path.append((S, I))
    return np.array(path)


@solves(on.SIR, weak_order=1)
def sir_symmetric_root(x0, dt, steps, paths, rng):
    """Allen's form: the symmetric square root of the covariance [[a, −a], [−a, a + b]]."""

    def step(x, n):
        S, I = x
        a = 0.0005 * S * I
        b = 0.2 * I
        w = np.sqrt(a * b)
        z1, z2 = rng.standard_normal((2, paths)) * np.sqrt(dt / np.maximum(2 * a + b + 2 * w, 1e-300))
        dS = -a * dt + (a + w) * z1 - a * z2
        dI = (a - b) * dt - a * z1 + (a + b + w) * z2
        return np.maximum([S + dS, I + dI], 0)

    return march(step, x0, steps, paths)


@solves(on.GENE, order=0.5)
def gene_chemical_langevin(x0, dt, steps, paths, rng):
    def step(x, n):
        expected = gene_propensities(*x) * dt
        return x + GENE_STOICHIOMETRY.T @ (expected + np.sqrt(expected) * rng.standard_normal((4, paths)))

    return march(step, x0, steps, paths)


@solves(on.GENE, weak_order=1)
def gene_merged_noises(x0, dt, steps, paths, rng):
    """Two noises with the variances of the four."""

    def step(x, n):
        expected = gene_propensities(*x) * dt
        deviation = np.sqrt(GENE_STOICHIOMETRY.T**2 @ expected)
        return x + GENE_STOICHIOMETRY.T @ expected + deviation * rng.standard_normal((2, paths))

    return march(step, x0, steps, paths)


@solves(on.FITZHUGH_NAGUMO, order=1)
def fitzhugh_nagumo_float32(x0, dt, steps, paths, rng):
    dt = np.float32(dt)
    x = np.empty((paths, steps + 1, 2), dtype=np.float32)
    x[:, 0] = x0
    for n in range(steps):
        v, w = x[:, n].T
        dW = np.sqrt(dt) * rng.standard_normal((2, paths), dtype=np.float32)
        x[:, n + 1, 0] = v + (v - v**3 / 3 - w + 0.5) * dt + 0.3 * dW[0]
        x[:, n + 1, 1] = w + 0.08 * (v + 0.7 - 0.8 * w) * dt + 0.05 * dW[1]
    return x


@solves(on.LORENZ, order=1)
def lorenz_heun(x0, dt, steps, paths, rng):
    def step(x, n):
        noise = 1.5 * np.sqrt(dt) * rng.standard_normal((3, paths))
        slope = lorenz(x)
        return x + (slope + lorenz(x + slope * dt + noise)) * dt / 2 + noise

    return march(step, x0, steps, paths)


@solves(on.DUFFING_VAN_DER_POL, order=1)
def duffing_van_der_pol_euler_loop(x0, dt, steps, dW):
    """Milstein's term is zero here, since the noise depends on x and drives y."""
    x, y = x0
    path = [(x, y)]
    for n in range(steps):
        x, y = x + y * dt, y + (x - x**3 - y - x**2 * y) * dt + 0.5 * x * dW[n, 0]
        path.append((x, y))
    return np.array(path)


@solves(on.FORCED_OSCILLATOR, order=1)
def forced_oscillator_symplectic_loop(x0, t, rng):
    x, v = x0
    path = [(x, v)]
    for now, dt in zip(t[:-1], np.diff(t), strict=True):
        v += (math.cos(1.5 * now) - 4 * x - 0.5 * v) * dt + 0.4 * math.sqrt(dt) * rng.standard_normal()
        x += v * dt
        path.append((x, v))
    return np.array(path)


@solves(on.STOCHASTIC_VOLATILITY, order=0.5)
def stochastic_volatility_euler(x0, dt, steps, paths, dW):
    def step(x, n):
        S, s = x
        return S * (1 + 0.02 * dt + s * dW[:, n, 0]), s + 2 * (0.3 - s) * dt + 0.3 * dW[:, n, 1]

    return march(step, x0, steps, paths)
