"""Laws that are known in closed form: {name: (sde, x0, T, cdf, mean, deviation)}."""

import math

import numpy as np
from scipy import integrate, special, stats

import litverify as lv
from litverify import models

LINE, HALF = (-math.inf, math.inf), (0, math.inf)


def case(sde, x0, T, law):
    return sde, x0, T, law.cdf, law.mean(), law.std()


def ornstein_uhlenbeck(kappa, theta, sigma, x0, T):
    law = stats.norm(
        theta + (x0 - theta) * math.exp(-kappa * T),
        sigma * math.sqrt(-math.expm1(-2 * kappa * T) / 2 / kappa),
    )
    return case(lv.SDE(f"{kappa}*({theta} - x)", str(sigma), LINE), x0, T, law)


def gbm(mu, sigma, x0, T):
    return case(
        models.gbm(mu, sigma),
        x0,
        T,
        stats.lognorm(sigma * T**0.5, scale=x0 * math.exp((mu - sigma**2 / 2) * T)),
    )


def cir_law(kappa, theta, sigma, x0, T):
    scale, freedom = -(sigma**2) * math.expm1(-kappa * T) / (4 * kappa), 4 * kappa * theta / sigma**2
    centre = x0 * math.exp(-kappa * T) / scale
    return stats.ncx2(freedom, centre, scale=scale) if centre else stats.chi2(freedom, scale=scale)


def cir(kappa, theta, sigma, x0, T):
    return case(models.cir(kappa, theta, sigma), x0, T, cir_law(kappa, theta, sigma, x0, T))


def by_cdf(sde, x0, T, cdf, low, high):
    """The moments by quadrature, of a law that lives on [low, high]."""
    first, second = (
        integrate.quad(
            lambda x, k=k: k * (x - low) ** (k - 1) * (1 - cdf(x)), low, high, epsabs=1e-13, limit=200
        )[0]
        for k in (1, 2)
    )
    return sde, x0, T, cdf, low + first, math.sqrt(second - first**2)


def drifting(end, mu, x0, T):
    """Brownian motion with drift above 0, by the method of images."""

    def cdf(x):
        free, root = stats.norm.cdf((x - x0 - mu * T) / T**0.5), T**0.5
        if end == "reflect":
            return free - np.exp(2 * mu * x + stats.norm.logcdf((-x - x0 - mu * T) / root))
        return free + math.exp(-2 * mu * x0) * stats.norm.sf((x + x0 - mu * T) / root)

    return by_cdf(lv.SDE(str(mu), "1", HALF, ends=end), x0, T, cdf, 0, x0 + abs(mu) * T + 12 * T**0.5)


def branching(sigma, x0, T):
    """Feller's diffusion is a Poisson number of exponentials."""
    rate, counts = 2 / (sigma**2 * T), np.arange(1, 200)

    def cdf(x):
        return math.exp(-rate * x0) + special.gammainc(
            counts, rate * np.asarray(x)[..., None]
        ) @ stats.poisson.pmf(counts, rate * x0)

    return lv.SDE("0", f"{sigma}*sqrt(x)", HALF), x0, T, cdf, x0, sigma * math.sqrt(x0 * T)


def wright_fisher(a, b, x0, T):
    """dX = (a(1 − X) − bX)/2 dt + √(X(1 − X))dB, by its Jacobi polynomials."""
    n = np.arange(1, 60)
    norms = (
        special.gammaln(n + a)
        + special.gammaln(n + b)
        - special.gammaln(n + 1)
        - special.gammaln(n + a + b - 1)
    ) - np.log(2 * n + a + b - 1)
    weights = (
        np.exp(-n * (n + a + b - 1) * T / 2 - norms) * special.eval_jacobi(n, b - 1, a - 1, 2 * x0 - 1) / n
    )

    def cdf(x):
        modes = special.eval_jacobi(n - 1, b, a, 2 * np.asarray(x)[..., None] - 1)
        return stats.beta.cdf(x, a, b) - x**a * (1 - x) ** b * (modes @ weights)

    return by_cdf(models.wright_fisher(a / 2, b / 2, 0, 0.5), x0, T, cdf, 0, 1)


def by_density(f, domain, density, low, high):
    """A stationary law with unit noise, by quadrature."""
    total = integrate.quad(density, low, high, epsabs=1e-14)[0]
    cdf = np.vectorize(lambda x: integrate.quad(density, low, x, epsabs=1e-14)[0] / total)
    return by_cdf(lv.SDE(f, "1", domain, ends="reflect"), 1, math.inf, cdf, low, high)


def forced(kappa, level, depth, omega, sigma, x0, T):
    """An Ornstein–Uhlenbeck process that is drawn to level·(1 + depth·sin ωt)."""

    def periodic(t):
        return level * (1 + depth * (np.exp(1j * omega * t) * kappa / (kappa + 1j * omega)).imag)

    mean = periodic(T) + (x0 - periodic(0)) * math.exp(-kappa * T)
    sde = lv.SDE(f"{kappa}*({level}*(1 + {depth}*sin({omega}*t)) - x)", str(sigma), LINE)
    return case(sde, x0, T, stats.norm(mean, sigma * math.sqrt(-math.expm1(-2 * kappa * T) / 2 / kappa)))


LAWS = {
    "Ornstein–Uhlenbeck": ornstein_uhlenbeck(2, 0.5, 1, 3, 1),
    "Ornstein–Uhlenbeck, long after": ornstein_uhlenbeck(0.1, -65, 1.5, -70, 1e4),
    "Ornstein–Uhlenbeck, a very short time": ornstein_uhlenbeck(2, 0.5, 1, 3, 1e-10),
    "Ornstein–Uhlenbeck, over 900 deviations": ornstein_uhlenbeck(1, 0, 0.001, 1, 1),
    "geometric Brownian motion": gbm(0.05, 0.2, 100, 1),
    "geometric Brownian motion, heavy tails": gbm(0.1, 1, 1, 6),
    "geometric Brownian motion, over 500 deviations": gbm(1, 0.004, 1, 4),
    "CIR, 4κθ/σ² = 16": cir(2, 0.5, 0.5, 0.3, 1),
    "CIR at Feller's limit": cir(1, 0.5, 1, 0.3, 1),
    "CIR, 4κθ/σ² = 1.28": cir(2, 0.04, 0.5, 0.04, 1),
    "CIR, 4κθ/σ² = 0.08": cir(0.5, 0.04, 1, 0.04, 1),
    "CIR from its end": cir(2, 0.5, 0.5, 0, 1),
    "CIR, a very short time": cir(0.5, 0.04, 1, 0.04, 1e-6),
    "Wright–Fisher": wright_fisher(4, 2.5, 0.3, 0.3),
    "Wright–Fisher with rare mutation": wright_fisher(0.4, 0.7, 0.1, 0.5),
    "a wall": drifting("reflect", -1, 0.5, 1),
    "a start on a wall": drifting("reflect", 0.7, 0, 2),
    "a wall and a strong drift": drifting("reflect", -30, 5, 0.17),
    "a threshold": drifting("absorb", -0.6, 1.1, 1),
    "extinction": branching(0.2, 1, 100),
    "CIR's long run": case(models.cir(0.5, 0.04, 1), 0.04, math.inf, stats.gamma(0.04)),
    "Wright–Fisher's long run": case(
        models.wright_fisher(0.1, 0.1, 0, 1), 0.5, math.inf, stats.beta(0.4, 0.4)
    ),
    "a narrow long run": case(lv.SDE("3 - x", "0.0002", LINE), 0, math.inf, stats.norm(3, 0.0002 / 2**0.5)),
    "Student's long run": case(lv.SDE("-2x", "sqrt(1 + x^2)", LINE), 0, math.inf, stats.t(5, scale=5**-0.5)),
    "a kink's long run": case(lv.SDE("-sign(x - 0.3)", "1", LINE), 1, math.inf, stats.laplace(0.3, 0.5)),
    "a double well's long run": by_density("x - x^3", LINE, lambda x: np.exp(x**2 - x**4 / 2), -4, 4),
    "a quartic well's long run": by_density("-x^3", LINE, lambda x: np.exp(-(x**4) / 2), -4, 4),
    "a long run at a wall": by_density("1 - x^2", HALF, lambda x: np.exp(2 * x - 2 * x**3 / 3), 0, 5),
    "growth that starts late, far below its limit": case(
        lv.SDE("(t > 5)*x*(1 - x/1e18)", "0.3x(1 - x/1e18)", (0, 1e18)),
        *(1, 10, stats.lognorm(0.3 * 10**0.5, scale=math.exp(4.55))),
    ),
    "a fast forcing": forced(157, 0.03, 0.61, 2 * math.pi / 0.00892, 0.0474, 0.0356, 0.02),
    "a kink, long after": case(lv.SDE("-sign(x - 0.3)", "1", LINE), 1, 60, stats.laplace(0.3, 0.5)),
}


def threshold(mu, sigma, level, T):
    """The inverse Gaussian law, which is defective if the drift points away."""

    def shares(t):
        spread = sigma * np.sqrt(t)
        mirrored = 2 * mu * level / sigma**2 + stats.norm.logcdf((-mu * t - level) / spread)
        return 0 * t, stats.norm.cdf((mu * t - level) / spread) + np.exp(mirrored)

    return lv.SDE(str(mu), str(sigma), (-math.inf, level), ends="absorb"), 0, T, shares


def two_thresholds(mu, width, x0, T):
    """By images: a signed sum of the laws for single thresholds."""

    def lower(t, mu, x0):
        images = x0 + 2 * width * np.arange(-30, 31)[:, None]
        far, root = np.abs(images), np.sqrt(t)
        both = sum(np.exp(s * mu * far + stats.norm.logcdf((-s * mu * t - far) / root)) for s in (1, -1))
        return math.exp(-mu * x0) * (np.sign(images) * both).sum(axis=0)

    sde = lv.SDE(str(mu), "1", (0, width), ends="absorb")
    return sde, x0, T, lambda t: (lower(t, mu, x0), lower(t, -mu, width - x0))


def siegert(rate, level, x0):
    """The mean time in which dX = −rate·X dt + dB first reaches a level."""
    area = integrate.quad(special.erfcx, -level * rate**0.5, -x0 * rate**0.5, epsabs=0, epsrel=1e-12)[0]
    return lv.SDE(f"-{rate}*x", "1", (-math.inf, level), ends="absorb"), x0, math.pi**0.5 * area / rate


HITS = {
    "a threshold": threshold(0.6, 1, 1.1, 10),
    "a drift away from it": threshold(-0.5, 1, 1, 10),
    "little noise": threshold(1, 0.1, 1, 2),
    "two thresholds": two_thresholds(0.6, 2, 0.7, 3),
    "extinction": (lv.SDE("0", "0.2sqrt(x)", HALF), 1, 100, lambda t: (np.exp(-50 / t), 0 * t)),
    "a threshold on a clock that speeds up": (
        lv.SDE("1 + t", "sqrt(1 + t)", (-math.inf, 1), ends="absorb"),
        *(0, 2),
        lambda t: threshold(1, 1, 1, 4)[3](t + t**2 / 2),
    ),
}
"""{name: (sde, x0, T, the shares absorbed at each end by t)}."""
_UPPER = math.expm1(-0.84) / math.expm1(-2.4)
MEAN_HITS = {
    "a leaky neuron": siegert(3, 1.35, -0.5),
    "an escape that takes 1e14": siegert(1, 5.8, 0),
    "a strong drive": siegert(1, -20, -30),
    "a neuron in millivolts": (
        lv.SDE("-(x + 65)/10", "2", (-math.inf, -55), ends="absorb"),
        *(-70, siegert(0.1, 5, -2.5)[2]),
    ),
    "little noise": (threshold(1, 0.002, 1, 1)[0], 0, 1),
    "two thresholds": (HITS["two thresholds"][0], 0.7, (2 * _UPPER - 0.7) / 0.6),
    "from a wall": (lv.SDE("0", "1", (0, 3), ends=("reflect", "absorb")), 0, 9),
    "a neutral allele": (
        models.fixation(0, 1e4),
        1e-3,
        -4e4 * (1e-3 * math.log(1e-3) + 0.999 * math.log(0.999)),
    ),
    "a barrier": (lv.SDE("0.1x", "0.2x", (0, 65), ends="absorb"), 50, math.log(1.3) / 0.08),
    "no drift": (threshold(0, 1, 1, 1)[0], 0, math.inf),
}
"""{name: (sde, x0, the mean time to absorption)}."""
