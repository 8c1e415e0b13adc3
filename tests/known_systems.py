"""Schemes for systems, right and broken, written from the literature. Each is model-labelled.

Kloeden and Platen (1992) for the Taylor and derivative-free schemes; Rößler (2010) for SRI2 and SRA1.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy import einsum

import litverify as lv


def singles(sde, I):
    return np.stack([I[j + 1] for j in range(sde.m)], -1)


def doubles(sde, I):
    return np.array([[I[i + 1, j + 1] for j in range(sde.m)] for i in range(sde.m)]).transpose(2, 0, 1)


def symmetric(dB, dt):
    return (dB[..., None] * dB[..., None, :] - dt * np.eye(dB.shape[-1])) / 2


def euler(sde, x, dt, I, noise="pcj,pj->pc"):
    return x + sde.f(x) * dt + einsum(noise, sde.g(x), singles(sde, I))


def milstein(sde, x, dt, I, area=1, indices="pcja,pai,pij->pc", weights=1, shift=0):
    even = symmetric(singles(sde, I), dt)
    both = (even + area * (doubles(sde, I) - even) + shift * dt * np.eye(sde.m)) * weights
    return euler(sde, x, dt, I) + einsum(indices, sde.g(x, 1), sde.g(x), both)


def diagonal_milstein(sde, x, dt, I):
    g, dB = einsum("pcc->pc", sde.g(x)), singles(sde, I)
    return x + sde.f(x) * dt + g * dB + g * einsum("pccc->pc", sde.g(x, 1)) * (dB**2 - dt) / 2


def platen(sde, x, dt, I, reach=1):
    """Derivative-free, of order 1."""
    f, g, new = sde.f(x), sde.g(x), euler(sde, x, dt, I)
    for i in range(sde.m):
        change = (sde.g(x + f * dt + reach * g[..., i] * dt**0.5) - g) / dt**0.5
        new += einsum("pcj,pj->pc", change, doubles(sde, I)[:, i])
    return new


def sri2(sde, x, dt, I, indices="pci,pij->pcj"):
    f, g = sde.f(x), sde.g(x)
    guess, stages = x + f * dt, einsum(indices, g, doubles(sde, I)) / dt**0.5
    new = x + (f + sde.f(guess)) * dt / 2 + einsum("pcj,pj->pc", g, singles(sde, I))
    for j in range(sde.m):
        new += (sde.g(guess + stages[..., j]) - sde.g(guess - stages[..., j]))[..., j] * dt**0.5 / 2
    return new


def heun(sde, x, dt, I):
    return (x + euler(sde, euler(sde, x, dt, I), dt, I)) / 2


def log_ode(sde, x, dt, I, sign=1):
    """The midpoint rule on the vector field of the log-signature, for a Stratonovich drift."""
    area = doubles(sde, I) - symmetric(singles(sde, I), dt)

    def field(y):
        return euler(sde, y, dt, I) - y + sign * einsum("pcja,pai,pij->pc", sde.g(y, 1), sde.g(y), area)

    return x + field(x + field(x) / 2)


def taylor(sde, x, dt, I, factors=None, order=(0, 1, 2), swap=False, jacobian="pca", hessian=0.5):
    """Of order 1.5, term by term."""
    (f, df, d2f), (g, dg, d2g) = ([part(x, n) for n in range(3)] for part in (sde.f, sde.g))
    covariance, noises = einsum("paj,pbj->pab", g, g), range(sde.m)
    terms = {(0,): f, (0, 0): einsum("pca,pa->pc", df, f) + hessian * einsum("pcab,pab->pc", d2f, covariance)}
    for j in noises:
        mixed = [(j + 1, 0), (0, j + 1)][:: -1 if swap else 1]
        terms[j + 1,] = g[..., j]
        terms[mixed[0]] = einsum(f"{jacobian},pa->pc", df, g[..., j])
        terms[mixed[1]] = (
            einsum("pca,pa->pc", dg[:, :, j], f) + einsum("pcab,pab->pc", d2g[:, :, j], covariance) / 2
        )
    double = einsum("pcja,pai->ijpc", dg, g)
    triple = einsum("pckab,paj,pbi->ijkpc", d2g, g, g) + einsum("pcka,ijpa->ijkpc", dg, double)
    terms |= {(i + 1, j + 1): double[i, j] for i in noises for j in noises}
    terms |= {tuple(word[k] + 1 for k in order): triple[word] for word in np.ndindex(triple.shape[:3])}
    return x + sum((factors or {}).get(word, 1) * term * I[word][:, None] for word, term in terms.items())


def sra1(sde, x, dt, I, stage=1.5):
    area = np.stack([I[j + 1, 0] for j in range(sde.m)], -1) / dt
    guess = x + 0.75 * sde.f(x) * dt + stage * einsum("pcj,pj->pc", sde.g(x), area)
    return euler(sde, x, dt, I) + 2 / 3 * (sde.f(guess) - sde.f(x)) * dt


def adams(sde, x0, t, I, old=0.5):
    """Milstein's noise with the two-step Adams–Bashforth drift."""
    dt, x, last = t[1] - t[0], [x0], sde.f(x0)
    for n in range(len(t) - 1):
        now = {word: I[word][:, n] for word in np.ndindex(sde.m + 1, sde.m + 1)}
        now |= {j + 1: I[j + 1][:, n] for j in range(sde.m)}
        f = sde.f(x[-1])
        x.append(milstein(sde, x[-1], dt, now) + (0.5 * f - old * last) * dt)
        last = f
    return np.stack(x, 1)


def series_areas(rng, dB, dt, terms, tail=True):
    """The Fourier series of Kloeden, Platen and Wright. Its tail is a normal law with the right covariance."""
    k = np.arange(1, terms + 1)
    X, Y = rng.standard_normal((2, *dB.shape, terms))
    half = einsum("...ik,...jk->...ij", X / k, Y + (2 / dt) ** 0.5 * dB[..., None]) * dt / (2 * np.pi)
    if tail:
        rest = (np.pi**2 / 6 - np.sum(1 / k**2)) ** 0.5 / (2 * np.pi)
        half += rest * dt * rng.standard_normal(half.shape)
        half += rest * (2 * dt) ** 0.5 * rng.standard_normal(dB.shape)[..., None] * dB[..., None, :]
    return half - half.swapaxes(-1, -2)


def loop(
    f,
    g,
    dg,
    x0,
    dt,
    steps,
    paths,
    rng,
    terms=3,
    tail=True,
    area=1,
    scale=1,
    indices="pcja,pai,pij->pc",
    same=False,
):
    """Milstein's scheme with its own generator and its own areas."""
    x = [np.tile(x0, (paths, 1))]
    for _ in range(steps):
        G = g(x[-1])
        dB = rng.normal(0, scale * dt**0.5, (paths, 1 if same else G.shape[2])) * np.ones(G.shape[2])
        count = terms or round(1 / dt)
        both = symmetric(dB, dt) + (area * series_areas(rng, dB, dt, count, tail) if area else 0)
        x.append(x[-1] + f(x[-1]) * dt + einsum("pcj,pj->pc", G, dB) + einsum(indices, dg(x[-1]), G, both))
    return np.stack(x, 1)


def plain_loop(f, g, x0, t):
    """Euler's scheme, one path at a time, on NumPy's global state."""
    x = [x0]
    for now, dt in zip(t, np.diff(t), strict=False):
        G = g(x[-1], now)
        x.append(x[-1] + f(x[-1], now) * dt + G @ np.random.randn(G.shape[1]) * dt**0.5)  # noqa: NPY002
    return np.array(x)


def sra1_loop(f, g, x0, dt, steps, paths, rng, stage=1.5):
    x = [np.tile(x0, (paths, 1))]
    G = g(x0)
    for dB, other in rng.normal(0, dt**0.5, (steps, 2, paths, G.shape[1])):
        drift = f(x[-1])
        guess = x[-1] + 0.75 * drift * dt + stage * (dB + other / 3**0.5) / 2 @ G.T
        x.append(x[-1] + (drift + 2 * f(guess)) * dt / 3 + dB @ G.T)
    return np.array(x)


def given_increments(f, g, dg, x0, dt, dW):
    x = [x0]
    for dB in dW:
        y = x[-1]
        x.append(y + f(y) * dt + g(y) @ dB + einsum("cja,ai,ij->c", dg(y), g(y), symmetric(dB, dt)))
    return np.array(x)


def single_precision(step):
    return lambda sde, x, dt, I: step(sde, x, dt, I).astype(np.float32)


class Case(NamedTuple):
    code: Any
    order: float
    noise: str = "general"
    options: Any = None
    wrong: Any = ()
    """Multi-indices that must be named, or words that the diagnosis must hold."""


STRAT, PATH, SOLVER = {"calculus": "stratonovich"}, {"whole_path": True}, {"solver": True}
MIXED = [(1, 2), (2, 1)]
RIGHT = {
    "Euler": Case(euler, 0.5),
    "Euler, additive": Case(euler, 1, "additive"),
    "Milstein": Case(milstein, 1),
    "Milstein without areas, at ½": Case(partial(milstein, area=0), 0.5),
    "Milstein without areas, commutative": Case(partial(milstein, area=0), 1, "commutative"),
    "Milstein in float32": Case(single_precision(milstein), 1),
    "diagonal Milstein": Case(diagonal_milstein, 1, "diagonal"),
    "Platen": Case(platen, 1),
    "SRI2": Case(sri2, 1),
    "Heun": Case(heun, 1, "commutative", STRAT),
    "log-ODE": Case(log_ode, 1, "general", STRAT),
    "Taylor 1.5": Case(taylor, 1.5),
    "SRA1": Case(sra1, 1.5, "additive"),
    "Adams–Bashforth": Case(adams, 1, "general", PATH),
    "a loop with areas and their tail": Case(loop, 1, "general", SOLVER),
    "a loop with 1/dt terms": Case(partial(loop, terms=0, tail=False), 1, "general", SOLVER),
    "a loop without areas, commutative": Case(partial(loop, area=0), 1, "commutative", SOLVER),
    "a plain Euler loop": Case(plain_loop, 0.5, "general", SOLVER),
    "an SRA1 loop": Case(sra1_loop, 1.5, "additive", SOLVER),
    "a loop on given increments": Case(given_increments, 1, "commutative", SOLVER),
}
BROKEN = {
    "Euler at order 1": Case(euler, 1, "diagonal", None, [(1, 1), (2, 2)]),
    "g transposed": Case(partial(euler, noise="pjc,pj->pc"), 0.5, "general", None, [(1,), (2,)]),
    "no area": Case(partial(milstein, area=0), 1, "general", None, [*MIXED, "lacks the Lévy area"]),
    "negated area": Case(partial(milstein, area=-1), 1, "general", None, [*MIXED, "negated"]),
    "area 1% short": Case(partial(milstein, area=0.99), 1, "general", None, [*MIXED, "0.99 times"]),
    "swapped indices": Case(partial(milstein, indices="pcja,pai,pji->pc"), 1, "general", None, MIXED),
    "transposed Jacobian": Case(partial(milstein, indices="pajc,pai,pij->pc"), 1, "general", None, [(1, 1)]),
    "no cross terms": Case(partial(milstein, weights=np.eye(2)), 1, "commutative", None, MIXED),
    "Stratonovich's integrals": Case(partial(milstein, shift=0.5), 1, "general", None, [(0,), "mix-up"]),
    "no area, in float32": Case(single_precision(partial(milstein, area=0)), 1, "general", None, MIXED),
    "diagonal Milstein, commutative": Case(diagonal_milstein, 1, "commutative", None, [(1,)]),
    "Platen's stage halved": Case(partial(platen, reach=0.5), 1, "general", None, [(1, 1), *MIXED]),
    "SRI2 with swapped indices": Case(partial(sri2, indices="pci,pji->pcj"), 1, "general", None, MIXED),
    "Heun, general": Case(heun, 1, "general", STRAT, MIXED),
    "Heun on the Itô drift": Case(heun, 0.5, "commutative", None, [(0,), "mix-up"]),
    "log-ODE with the bracket negated": Case(partial(log_ode, sign=-1), 1, "general", STRAT, MIXED),
    "Milstein at order 1.5": Case(milstein, 1.5, "additive", None, [(1, 0), (2, 0)]),
    "triples reversed": Case(partial(taylor, order=(2, 1, 0)), 1.5, "general", None, [(1, 1, 2), (2, 1, 1)]),
    "one triple 0.2% off": Case(
        partial(taylor, factors={(1, 2, 1): 1.002}), 1.5, "general", None, [(1, 2, 1)]
    ),
    "no triple of three noises": Case(
        partial(taylor, factors={(3, 1, 2): 0}), 1.5, "general", None, [(3, 1, 2)]
    ),
    "I_(j,0) and I_(0,j) swapped": Case(partial(taylor, swap=True), 1.5, "general", None, [(1, 0), (0, 2)]),
    "the drift's Jacobian transposed": Case(partial(taylor, jacobian="pac"), 1.5, "additive", None, [(1, 0)]),
    "no ½ in L⁰f": Case(partial(taylor, hessian=1), 1.5, "general", None, [(0, 0)]),
    "SRA1's stage 1% off": Case(partial(sra1, stage=1.515), 1.5, "additive", None, [(1, 0), (2, 0)]),
    "Adams–Bashforth with 0.49": Case(partial(adams, old=0.49), 1, "general", PATH, [(0,)]),
    "a loop with five terms": Case(
        partial(loop, terms=5, tail=False), 1, "general", SOLVER, ["has variance 0.22"]
    ),
    "a loop with twenty terms": Case(
        partial(loop, terms=20, tail=False), 1, "general", SOLVER, ["has variance 0.24"]
    ),
    "a loop with doubled areas": Case(partial(loop, area=2), 1, "general", SOLVER, ["has variance"]),
    "a loop without areas": Case(partial(loop, area=0), 1, "general", SOLVER, MIXED),
    "a loop with a transposed Jacobian": Case(
        partial(loop, indices="pajc,pai,pij->pc"), 1, "general", SOLVER, [(1, 1)]
    ),
    "a loop with noise 1% high": Case(partial(loop, scale=1.01), 0.5, "general", SOLVER, ["covariance"]),
    "a loop with one draw for all noises": Case(
        partial(loop, same=True), 0.5, "diagonal", SOLVER, ["covariance"]
    ),
    "an SRA1 loop with a wrong stage": Case(partial(sra1_loop, stage=1), 1.5, "additive", SOLVER),
    "given increments, general": Case(given_increments, 1, "general", SOLVER, MIXED),
}


def call(case):
    """The public function that judges it, its code and its options."""
    options = {"order": case.order, "noise": case.noise, **(case.options or {})}
    return "verify_solver" if options.pop("solver", False) else "verify", case.code, options


def judge(case, seed, **more):
    function, code, options = call(case)
    return getattr(lv, function)(code, seed=seed, **options | more)


def named(case, result):
    """Whether the diagnosis holds all that it should."""
    text = " ".join(str(result).split())
    return all(item in (text if isinstance(item, str) else result.wrong_terms) for item in case.wrong)
