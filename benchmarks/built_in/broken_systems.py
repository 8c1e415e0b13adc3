"""Solvers of one system each, with one bug."""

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
)

CASES = []
solves = collector(CASES)


@solves(on.HESTON, same_law=False, order=0.5)
def heston_rho_not_squared(x0, dt, steps, paths, rng):
    """The independent draw has the weight √(1 − ρ)."""
    rho = -0.7

    def step(x, n):
        S, v = x
        z1, z2 = rng.standard_normal((2, paths))
        positive = np.maximum(v, 0)
        root = np.sqrt(positive * dt)
        zv = rho * z1 + np.sqrt(1 - rho) * z2
        return S * (1 + 0.03 * dt + root * z1), v + 2 * (0.06 - positive) * dt + 0.25 * root * zv

    return march(step, x0, steps, paths)


@solves(on.HESTON, same_law=False, weak_order=1)
def heston_new_variance_loop(x0, T, steps):
    """The price uses the updated variance, which is correlated with its draw: a false drift of ρξ/2."""
    dt = T / steps
    S, v = x0
    path = [(S, v)]
    for _ in range(steps):
        zv = random.gauss(0, 1)
        zs = -0.7 * zv + math.sqrt(1 - 0.7**2) * random.gauss(0, 1)
        v = abs(v + 2 * (0.06 - v) * dt + 0.25 * math.sqrt(v * dt) * zv)
        S *= math.exp((0.03 - v / 2) * dt + math.sqrt(v * dt) * zs)
        path.append((S, v))
    return np.array(path)


@solves(on.HESTON, same_law=False, order=0.5)
def heston_variance_squared(x0, dt, steps, paths, rng):
    """Itô's correction is v²/2, as if v were the volatility."""

    def step(x, n):
        S, v = x
        z1, z2 = rng.standard_normal((2, paths))
        positive = np.maximum(v, 0)
        root = np.sqrt(positive * dt)
        S = S * np.exp((0.03 - positive**2 / 2) * dt + root * z1)
        return S, v + 2 * (0.06 - positive) * dt + 0.25 * root * (-0.7 * z1 + np.sqrt(0.51) * z2)

    return march(step, x0, steps, paths)


@solves(on.SABR, same_law=False, order=0.5)
def sabr_correlation_sign(x0, dt, steps, paths, rng):
    """ρ has lost its sign."""

    def step(x, n):
        F, a = x
        dW, other = np.sqrt(dt) * rng.standard_normal((2, paths))
        dZ = 0.3 * dW + np.sqrt(1 - 0.3**2) * other
        return np.maximum(F + a * np.sqrt(F) * dW, 0), a * np.exp(0.4 * dZ - 0.4**2 / 2 * dt)

    return march(step, x0, steps, paths)


@solves(on.SABR, same_law=False, order=0.5)
def sabr_weights_not_normalised(x0, dt, steps, paths, rng):
    """The independent draw lacks √(1 − ρ²), which adds 4.4% to ν."""

    def step(x, n):
        F, a = x
        dW, other = np.sqrt(dt) * rng.standard_normal((2, paths))
        return np.maximum(F + a * np.sqrt(F) * dW, 0), a * (1 + 0.4 * (-0.3 * dW + other))

    return march(step, x0, steps, paths)


@solves(on.BASKET, same_law=False, order=1)
def basket_transposed_cholesky(x0, dt, steps, paths, rng):
    """Rows of draws are multiplied by L, for Lᵀ."""
    z = rng.standard_normal((paths, steps, 3)) @ np.linalg.cholesky(CORRELATION)
    return compound(x0, (DRIFTS - VOLATILITIES**2 / 2) * dt + VOLATILITIES * np.sqrt(dt) * z)


@solves(on.BASKET, same_law=False, weak_order=1)
def basket_correlation_as_factor(x0, T, steps, paths, seed):
    """The correlation matrix stands for its factor."""
    dt = T / steps
    z = np.random.default_rng(seed).standard_normal((paths, steps, 3)) @ CORRELATION
    return compound(x0, (DRIFTS - VOLATILITIES**2 / 2) * dt + VOLATILITIES * np.sqrt(dt) * z)


@solves(on.BASKET, same_law=False, order=1)
def basket_scaled_before_mixing(x0, dt, steps, paths, rng):
    """The volatilities multiply the independent draws, not the correlated ones."""
    noise = (VOLATILITIES * rng.standard_normal((paths, steps, 3))) @ np.linalg.cholesky(CORRELATION).T
    return compound(x0, (DRIFTS - VOLATILITIES**2 / 2) * dt + np.sqrt(dt) * noise)


@solves(on.LANGEVIN, same_law=False, order=1)
def langevin_no_friction_in_noise_loop(x0, dt, steps):
    """The noise is √(2kT), for √(2γkT)."""
    q, p = x0
    path = [(q, p)]
    for _ in range(steps):
        q, p = q + p * dt, p + (q - q**3 - 1.5 * p) * dt + math.sqrt(2 * 0.4 * dt) * np.random.randn()
        path.append((q, p))
    return np.array(path)


@solves(on.LANGEVIN, same_law=False, order=1)
def langevin_baoab_half_thermostat(x0, dt, steps, paths, rng):
    """The one thermostat step covers dt/2. The stationary law is right, and the friction is halved."""
    c = np.exp(-1.5 * dt / 2)

    def step(x, n):
        q, p = x
        p = p + dt / 2 * (q - q**3)
        q = q + dt / 2 * p
        p = c * p + np.sqrt(0.4 * (1 - c**2)) * rng.standard_normal(paths)
        q = q + dt / 2 * p
        return q, p + dt / 2 * (q - q**3)

    return march(step, x0, steps, paths)


@solves(on.LANGEVIN, same_law=False, weak_order=1)
def langevin_obabo_reused_noise(x0, dt, steps, paths, rng):
    """Both thermostat steps take the same draw, which doubles the temperature."""
    c = np.exp(-1.5 * dt / 2)

    def step(x, n):
        q, p = x
        kick = np.sqrt(0.4 * (1 - c**2)) * rng.standard_normal(paths)
        p = c * p + kick + dt / 2 * (q - q**3)
        q = q + dt * p
        return q, c * (p + dt / 2 * (q - q**3)) + kick

    return march(step, x0, steps, paths)


@solves(on.LOTKA_VOLTERRA, same_law=False, order=0.5)
def lotka_volterra_one_noise_loop(x0, dt, steps, rng):
    """One draw drives both species."""
    u, v = x0
    path = [(u, v)]
    for _ in range(steps):
        dW = math.sqrt(dt) * rng.standard_normal()
        u, v = u * (1 + (1 - 0.5 * v) * dt + 0.2 * dW), v * (1 + (0.25 * u - 0.75) * dt + 0.15 * dW)
        path.append((u, v))
    return np.array(path)


@solves(on.LOTKA_VOLTERRA, same_law=False, order=1)
def lotka_volterra_milstein_uncentred(x0, dt, steps, paths, rng):
    """Milstein's term has dW², for dW² − dt."""
    sigma = np.array([[0.2], [0.15]])

    def step(x, n):
        u, v = x
        dW = np.sqrt(dt) * rng.standard_normal((2, paths))
        growth = np.array([1 - 0.5 * v, 0.25 * u - 0.75])
        return x * (1 + growth * dt + sigma * dW + sigma**2 / 2 * dW**2)

    return march(step, x0, steps, paths)


@solves(on.LOTKA_VOLTERRA, same_law=True, order=1)
def lotka_volterra_milstein_sign(x0, dt, steps, paths, rng):
    """Milstein's term has the wrong sign."""
    sigma = np.array([[0.2], [0.15]])

    def step(x, n):
        u, v = x
        dW = np.sqrt(dt) * rng.standard_normal((2, paths))
        growth = np.array([1 - 0.5 * v, 0.25 * u - 0.75])
        return x * (1 + growth * dt + sigma * dW + sigma**2 / 2 * (dt - dW**2))

    return march(step, x0, steps, paths)


@solves(on.SIR, same_law=False, weak_order=1)
def sir_independent_compartments_loop(x0, dt, steps, rng):
    """Each compartment draws its own noise. The variances are right, and the covariance is lost."""
    S, I = x0
    path = [(S, I)]
    for _ in range(steps):
        infections = 0.0005 * S * I * dt
        recoveries = 0.2 * I * dt
        S = max(S - infections + math.sqrt(infections) * rng.standard_normal(), 0)
        I = max(I + infections - recoveries + math.sqrt(infections + recoveries) * rng.standard_normal(), 0)
        path.append((S, I))
    return np.array(path)


@solves(on.SIR, same_law=False, order=0.5)
def sir_no_recovery_noise(x0, dt, steps, paths, rng):
    """Recoveries have no noise."""

    def step(x, n):
        S, I = x
        expected = 0.0005 * S * I * dt
        infections = expected + np.sqrt(expected) * rng.standard_normal(paths)
        return np.maximum([S - infections, I + infections - 0.2 * I * dt], 0)

    return march(step, x0, steps, paths)


@solves(on.GENE, same_law=False, weak_order=1)
def gene_deviations_added(x0, dt, steps, paths, rng):
    """Merged noises add their deviations, for their variances."""

    def step(x, n):
        expected = gene_propensities(*x) * dt
        deviation = GENE_STOICHIOMETRY.T**2 @ np.sqrt(expected)
        return x + GENE_STOICHIOMETRY.T @ expected + deviation * rng.standard_normal((2, paths))

    return march(step, x0, steps, paths)


@solves(on.FITZHUGH_NAGUMO, same_law=False, order=1)
def fitzhugh_nagumo_swapped_parameters_loop(x0, dt, steps, seed):
    """a = 0.7 and b = 0.8 are swapped."""
    draw = random.Random(seed)
    v, w = x0
    path = [(v, w)]
    for _ in range(steps):
        dv = (v - v**3 / 3 - w + 0.5) * dt + 0.3 * draw.gauss(0, math.sqrt(dt))
        dw = 0.08 * (v + 0.8 - 0.7 * w) * dt + 0.05 * draw.gauss(0, math.sqrt(dt))
        v += dv
        w += dw
        path.append((v, w))
    return np.array(path)


@solves(on.LORENZ, same_law=False, order=1)
def lorenz_heun_fresh_noise(x0, dt, steps, paths, rng):
    """Each stage draws its own noise, and their mean has half the variance."""

    def increment(x):
        return lorenz(x) * dt + 1.5 * np.sqrt(dt) * rng.standard_normal((3, paths))

    def step(x, n):
        first = increment(x)
        return x + (first + increment(x + first)) / 2

    return march(step, x0, steps, paths)


@solves(on.LORENZ, same_law=False, order=1)
def lorenz_integer_division(x0, dt, steps, paths, rng):
    """β is 8 // 3, as in a port from C."""

    def step(state, n):
        x, y, z = state
        slope = np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 // 3 * z])
        return state + slope * dt + 1.5 * np.sqrt(dt) * rng.standard_normal((3, paths))

    return march(step, x0, steps, paths)


@solves(on.DUFFING_VAN_DER_POL, same_law=True, order=1)
def duffing_van_der_pol_scalar_milstein_loop(x0, dt, steps, dW):
    """The scalar formula ½gg′ is added, where the system's Milstein term is zero."""
    x, y = x0
    path = [(x, y)]
    for n in range(steps):
        noise = 0.5 * x * dW[n, 0] + 0.5**2 / 2 * x * (dW[n, 0] ** 2 - dt)
        x, y = x + y * dt, y + (x - x**3 - y - x**2 * y) * dt + noise
        path.append((x, y))
    return np.array(path)


@solves(on.FORCED_OSCILLATOR, same_law=False, order=1)
def forced_oscillator_index_for_time_loop(x0, dt, steps, rng):
    """The forcing takes the step's index for the time."""
    x, v = x0
    path = [(x, v)]
    for n in range(steps):
        v += (math.cos(1.5 * n) - 4 * x - 0.5 * v) * dt + 0.4 * math.sqrt(dt) * rng.standard_normal()
        x += v * dt
        path.append((x, v))
    return np.array(path)


@solves(on.FORCED_OSCILLATOR, same_law=False, order=1)
def forced_oscillator_noise_on_position(x0, dt, steps, paths, rng):
    """The noise is broadcast to the position too."""

    def step(state, n):
        x, v = state
        slope = np.array([v, np.cos(1.5 * n * dt) - 4 * x - 0.5 * v])
        return state + slope * dt + 0.4 * np.sqrt(dt) * rng.standard_normal(paths)

    return march(step, x0, steps, paths)


@solves(on.STOCHASTIC_VOLATILITY, same_law=True, order=1)
def stochastic_volatility_no_levy_area(x0, dt, steps, paths, rng):
    """The mixed integral is taken as half the product of the increments."""

    def step(x, n):
        S, s = x
        dW, dZ = np.sqrt(dt) * rng.standard_normal((2, paths))
        milstein = s**2 / 2 * (dW**2 - dt) + 0.3 * dW * dZ / 2
        return S * (1 + 0.02 * dt + s * dW + milstein), s + 2 * (0.3 - s) * dt + 0.3 * dZ

    return march(step, x0, steps, paths)


@solves(on.STOCHASTIC_VOLATILITY, same_law=False, order=0.5)
def stochastic_volatility_seed_in_loop(x0, dt, steps, paths, seed):
    """The generator is made inside the loop, so every step has the same draws."""

    def step(x, n):
        S, s = x
        dW, dZ = np.sqrt(dt) * np.random.default_rng(seed).standard_normal((2, paths))
        return S * (1 + 0.02 * dt + s * dW), s + 2 * (0.3 - s) * dt + 0.3 * dZ

    return march(step, x0, steps, paths)
