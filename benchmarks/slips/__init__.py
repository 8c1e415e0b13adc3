"""Twenty-six right schemes from the literature, and four one-line slips in each.

With seed=0, each file in schemes/ passes its claim, and fails it once any one of its slips is planted. The
schemes and the slips are model-written, without sight of litverify's source. SLIPS covers sixteen of the
schemes. LATER_SLIPS covers the other ten, and was chosen without sight of the search for repairs or its results.

    claim = CLAIMS[slip.scheme]
    code, line = planted(slip, folder)
    result = getattr(lv, claim.call)(code, seed=0, **claim.options)
"""

import importlib.util
import sys
import uuid
from pathlib import Path
from typing import NamedTuple

import litverify as lv

SCHEMES = Path(__file__).parent / "schemes"


class Slip(NamedTuple):
    scheme: str  # the file's stem
    kind: str
    right: str  # occurs exactly once in the file, within one line
    wrong: str  # its replacement


class Claim(NamedTuple):
    call: str  # "verify" or "verify_solver"
    name: str  # the module's attribute to verify
    options: dict


CIR = lv.SDE("1.5*(0.8 - x)", "0.4*sqrt(x)", (0, "inf"))
LOGISTIC = lv.SDE("1.2*x*(1 - x/2)", "0.3*x", (0, "inf"))
SEASONAL = lv.SDE("cos(3*t) - x", "(1 + sin(2*t)/2)*(1 + sin(x)/3)/2", ("-inf", "inf"))
PENDULUM = lv.System(["p", "-sin(q) - 0.8*p"], [["0"], ["0.8"]], state=["q", "p"])
GINZBURG = lv.SDE("0.7*x - 1.3*x**3", "0.5*x", (0, "inf"))
SIS = lv.SDE("1.8*x*(1 - x) - 0.6*x", "0.7*x*(1 - x)", (0, 1))
LOTKA = lv.System(["u*(1.1 - 0.9*v)", "v*(0.6*u - 0.8)"], [["0.3*u", "0"], ["0", "0.45*v"]], state=["u", "v"])

CLAIMS = {
    # Scalar steps
    "milstein": Claim("verify", "step", {"order": 1}),
    "platen15": Claim("verify", "platen", {"order": 1.5}),
    "taylor15": Claim("verify", "taylor_step", {"order": 1.5}),
    "sriw1": Claim("verify", "sri", {"order": 1.5}),
    "heun": Claim("verify", "heun", {"order": 1, "calculus": "stratonovich"}),
    "theta_milstein": Claim("verify", "trapezoidal", {"order": 1}),
    "platen_weak2": Claim("verify", "weak2", {"weak_order": 2}),
    # Scalar solvers
    "cir_alfonsi": Claim("verify_solver", "simulate_cir", {"order": 1, "sde": CIR, "x0": 0.6}),
    "logistic": Claim("verify_solver", "grow", {"order": 1, "sde": LOGISTIC, "x0": 0.5}),
    "platen_time": Claim("verify_solver", "integrate", {"order": 1, "sde": SEASONAL, "x0": 0.3, "T": 1.5}),
    "sra1": Claim("verify_solver", "solve", {"order": 1.5, "noise": "additive"}),
    "tamed_milstein": Claim("verify_solver", "tamed_milstein", {"order": 1}),
    "roberts": Claim("verify_solver", "improved_euler", {"order": 1}),
    # Systems
    "sri2_system": Claim("verify", "sri2", {"order": 1, "noise": "general"}),
    "commutative_milstein": Claim("verify", "milstein_step", {"order": 1, "noise": "commutative"}),
    "langevin_baoab": Claim("verify_solver", "baoab", {"order": 1, "sde": PENDULUM, "x0": [0.7, -0.2]}),
    # Scalar steps of LATER_SLIPS
    "burrage_r2": Claim("verify", "r2", {"order": 1, "calculus": "stratonovich"}),
    "weak_taylor2": Claim("verify", "advance", {"weak_order": 2}),
    "split_step": Claim("verify", "dssbm", {"order": 1}),
    "ninomiya_victoir": Claim("verify", "nv_step", {"order": 1}),
    # Scalar solvers of LATER_SLIPS
    "ginzburg_landau": Claim("verify_solver", "simulate", {"order": 1, "sde": GINZBURG, "x0": 0.8}),
    "sis_logit": Claim("verify_solver", "outbreak", {"order": 1, "sde": SIS, "x0": 0.3}),
    "adams_milstein": Claim("verify_solver", "two_step", {"order": 1}),
    "wong_zakai": Claim("verify_solver", "sample_paths", {"order": 1}),
    # Systems of LATER_SLIPS
    "additive_taylor": Claim("verify", "taylor_additive", {"order": 1.5, "noise": "additive"}),
    "predator_prey": Claim("verify_solver", "lotka_volterra", {"order": 1, "sde": LOTKA, "x0": [1.5, 0.7]}),
}

SLIPS = [
    Slip("milstein", "constant", "0.5 * b * b_prime", "b * b_prime"),
    Slip("milstein", "missing term", "(np.square(dW) - dt)", "np.square(dW)"),
    Slip("milstein", "name", "sde.g(x, derivative=1)", "sde.f(x, derivative=1)"),
    Slip("milstein", "guard", "b = sde.g(x)", "b = np.abs(sde.g(x))"),
    Slip("platen15", "sign", "(bp - 2 * b0 + bm)", "(bp - 2 * b0 - bm)"),
    Slip("platen15", "power", "* dW / (4 * h)", "* dW / (4 * sq)"),
    Slip("platen15", "name", "phim = up - bp * sq", "phim = um - bp * sq"),
    Slip("platen15", "missing term", "up = y + a0 * h + b0 * sq", "up = y + b0 * sq"),
    Slip("taylor15", "constant", "THIRD = 1.0 / 3.0", "THIRD = 1.0 / 6.0"),
    Slip("taylor15", "sign", "(dw * dt - dz)", "(dz - dw * dt)"),
    Slip("taylor15", "power", "L0_mu * dt**2", "L0_mu * dt"),
    Slip("taylor15", "missing term", "+ HALF * L0_mu * dt**2", ""),
    Slip("sriw1", "tableau", "[-5, 3, 1 / 2, 0]", "[-5, 3, 1 / 4, 0]"),
    Slip("sriw1", "tableau", "[-1, 4 / 3, -1 / 3, 0]", "[-1, 4 / 3, 1 / 3, 0]"),
    Slip("sriw1", "tableau", "[1 / 3, 2 / 3, 0, 0]", "[2 / 3, 1 / 3, 0, 0]"),
    Slip("sriw1", "missing term", "(dW**3 - 3 * h * dW)", "dW**3"),
    Slip("heun", "constant", "weight=0.5", "weight=1.0"),
    Slip("heun", "name", "sde.g(predicted)", "sde.g(x)"),
    Slip("heun", "guard", "np.asarray(I[1])", "np.clip(I[1], -2 * dt**0.5, 2 * dt**0.5)"),
    Slip("heun", "power", "x + drift * dt + diffusion", "x + drift * np.sqrt(dt) + diffusion"),
    Slip("theta_milstein", "sign", "y - theta * dt * sde.f(y) - known", "y + theta * dt * sde.f(y) - known"),
    Slip("theta_milstein", "missing term", "x + (1 - theta) * dt * sde.f(x) + vol * w", "x + vol * w"),
    Slip("theta_milstein", "power", "(w * w - dt)", "(w * w - dt * dt)"),
    Slip("theta_milstein", "guard", "vol = sde.g(x)", "vol = max(sde.g(x), 1e-12)"),
    Slip("platen_weak2", "constant", "term3 = 0.25", "term3 = 0.5"),
    Slip("platen_weak2", "power", "delta**-0.5", "delta**0.5"),
    Slip("platen_weak2", "name", "sde.f(X_bar)", "sde.f(base)"),
    Slip("platen_weak2", "sign", "(g_plus - g_minus)", "(g_minus - g_plus)"),
    Slip("cir_alfonsi", "constant", "SIGMA**2 / 4", "SIGMA**2 / 2"),
    Slip("cir_alfonsi", "sign", "1 + KAPPA * dt / 2", "1 - KAPPA * dt / 2"),
    Slip("cir_alfonsi", "noise", "rng.normal(0.0, np.sqrt(dt),", "rng.normal(0.0, dt,"),
    Slip("cir_alfonsi", "loop", "dt = T / steps", "dt = T / (steps + 1)"),
    Slip("logistic", "missing term", "per_capita_growth(n) - 0.5 * s**2", "per_capita_growth(n)"),
    Slip("logistic", "guard", "r * (1 - n / K)", "r * max(1 - n / K, 0)"),
    Slip("logistic", "noise", "random.gauss(0, 1)", "random.gauss(0, s)"),
    Slip("logistic", "loop", "population[-1]", "population[0]"),
    Slip("platen_time", "name", "fx = f(x, now)", "fx = f(x, h)"),
    Slip("platen_time", "power", "gx * np.sqrt(h)", "gx * h"),
    Slip("platen_time", "noise", "np.sqrt(h) * np.random.randn(paths)", "np.random.randn(paths)"),
    Slip("platen_time", "loop", "now = t[n]", "now = t[0]"),
    Slip("sra1", "tableau", "(1.5,)", "(0.75,)"),
    Slip("sra1", "tableau", "(0.75,)", "(0.5,)"),
    Slip("sra1", "noise", "v / np.sqrt(3)", "v / 3"),
    Slip("sra1", "loop", "np.linspace(0, T, steps + 1)", "np.linspace(0, T, steps + 1, endpoint=False)"),
    Slip("tamed_milstein", "power", "1.0 + dt * np.abs(drift)", "1.0 + np.abs(drift)"),
    Slip("tamed_milstein", "guard", "(inc * inc - dt) / 2.0", "np.maximum(inc * inc - dt, 0.0) / 2.0"),
    Slip("tamed_milstein", "noise", "sigma * inc +", "sigma * np.sqrt(dt) * inc +"),
    Slip("tamed_milstein", "loop", "range(1, steps + 1)", "range(1, steps)"),
    Slip("roberts", "sign", "(dw + S * sqrt(h))", "(dw - S * sqrt(h))"),
    Slip("roberts", "constant", "(k1 + k2) / 2", "(k1 + k2) / 4"),
    Slip("roberts", "noise", "scale=sqrt(h)", "scale=sqrt(T) / steps"),
    Slip("roberts", "loop", "increments[i]", "increments[0]"),
    Slip("sri2_system", "tableau", '"b1": [1.0, -1.0]', '"b1": [1.0, 1.0]'),
    Slip("sri2_system", "tableau", '"alpha": [0.5, 0.5]', '"alpha": [1.0, 0.5]'),
    Slip("sri2_system", "name", "I[j + 1, k + 1]", "I[k + 1, j + 1]"),
    Slip("sri2_system", "guard", "sde.g(stage)", "sde.g(np.maximum(stage, 0))"),
    Slip("commutative_milstein", "constant", "0.5 * (outer", "0.25 * (outer"),
    Slip("commutative_milstein", "missing term", "(outer - dt * np.eye(dW.shape[1]))", "outer"),
    Slip("commutative_milstein", "name", '"nij,nj->ni"', '"nji,nj->ni"'),
    Slip(
        "commutative_milstein",
        "guard",
        "jacobian = sde.g(x, derivative=1)",
        "jacobian = np.clip(sde.g(x, derivative=1), -0.1, 0.1)",
    ),
    Slip("langevin_baoab", "sign", "return -np.sin(q)", "return np.sin(q)"),
    Slip("langevin_baoab", "constant", "np.exp(-bath.gamma * dt)", "np.exp(-0.5 * bath.gamma * dt)"),
    Slip("langevin_baoab", "noise", "(1 - c1**2)", "(1 - c1)"),
    Slip("langevin_baoab", "loop", "frames[:, n + 1]", "frames[:, n]"),
]

LATER_SLIPS = [
    Slip("burrage_r2", "tableau", "[2 / 3, 0.0]", "[1 / 3, 0.0]"),
    Slip("burrage_r2", "tableau", "[0.25, 0.75]", "[0.75, 0.25]"),
    Slip("burrage_r2", "name", "J1 * sde.g(Y)", "J1 * sde.g(y)"),
    Slip("burrage_r2", "guard", "Y = y + A[i] @ K", "Y = np.maximum(y + A[i] @ K, 0.0)"),
    Slip("weak_taylor2", "constant", "np.sqrt(3 * dt)", "np.sqrt(2 * dt)"),
    Slip("weak_taylor2", "power", "* w * dt / 2", "* w * np.sqrt(dt) / 2"),
    Slip("weak_taylor2", "missing term", "(a * a1 + a2 * b**2 / 2)", "(a * a1)"),
    Slip("weak_taylor2", "name", "a1 * b + a * b1", "a1 * b + a * b"),
    Slip("split_step", "sign", "z - start - tau", "z - start + tau"),
    Slip("split_step", "missing term", "0.5 * dw**2 - 0.5 * tau", "0.5 * dw**2"),
    Slip("split_step", "guard", "sig = sde.g(x_star)", "sig = np.clip(sde.g(x_star), 1e-8, None)"),
    Slip("split_step", "power", "x_star + sig * dw", "x_star + sig * dw * tau**0.5"),
    Slip("ninomiya_victoir", "constant", "flow(V0, kicked, dt / 2)", "flow(V0, kicked, dt)"),
    Slip("ninomiya_victoir", "sign", "sde.f(u) - sde.g(u)", "sde.f(u) + sde.g(u)"),
    Slip("ninomiya_victoir", "name", "flow(V1, first,", "flow(V1, state,"),
    Slip("ninomiya_victoir", "tableau", "2 * k2 + 2 * k3", "2 * k2 + k3"),
    Slip("ginzburg_landau", "constant", "1 + 2 * p.beta", "1 + p.beta"),
    Slip("ginzburg_landau", "missing term", "(p.alpha - p.sigma**2 / 2)", "p.alpha"),
    Slip("ginzburg_landau", "noise", "* h**0.5, axis=0", "* T**0.5, axis=0"),
    Slip("ginzburg_landau", "loop", "(W[k + 1] - W[k])", "(W[k + 1] - W[0])"),
    Slip("sis_logit", "sign", "(infected - 0.5)", "(0.5 - infected)"),
    Slip(
        "sis_logit",
        "guard",
        "TRANSMISSION - RECOVERY / susceptible",
        "max(0.0, TRANSMISSION - RECOVERY / susceptible)",
    ),
    Slip("sis_logit", "noise", "scale=sqrt(dt)", "scale=sqrt(2 * dt)"),
    Slip("sis_logit", "loop", "log_odds += (pull", "log_odds = (pull"),
    Slip("adams_milstein", "tableau", "(1.5, -0.5)", "(1.5, -1.0)"),
    Slip("adams_milstein", "power", "dg(cur) * delta *", "dg(cur) * delta**2 *"),
    Slip("adams_milstein", "loop", "f_old = f_new", "f_new = f_old"),
    Slip("adams_milstein", "noise", "rng.standard_normal(paths)", "rng.uniform(-1, 1, paths)"),
    Slip("wong_zakai", "tableau", '"a31": -1', '"a31": 1'),
    Slip("wong_zakai", "missing term", "f(y) - 0.5 * amplitude * dg(y)", "f(y)"),
    Slip("wong_zakai", "guard", "amplitude * white", "amplitude * np.clip(white, -10, 10)"),
    Slip("wong_zakai", "noise", "/ np.sqrt(dt)", "* np.sqrt(dt)"),
    Slip("additive_taylor", "constant", "curvature / 2", "curvature"),
    Slip("additive_taylor", "power", "generator * h * h / 2", "generator * h / 2"),
    Slip("additive_taylor", "name", "I[j, 0]", "I[0, j]"),
    Slip("additive_taylor", "sign", "+ jac @ G @ dZ", "- jac @ G @ dZ"),
    Slip("predator_prey", "sign", "(conversion * u - death)", "(conversion * u + death)"),
    Slip("predator_prey", "name", "0.5 * s_pred**2", "0.5 * s_prey**2"),
    Slip("predator_prey", "guard", "u + du", "u + np.maximum(du, 0)"),
    Slip("predator_prey", "loop", "u, v = out[:, i].T", "u, v = out[:, i - 1].T"),
]


def _load(path, name):
    spec = importlib.util.spec_from_file_location(name, path)
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    spec.loader.exec_module(module)
    return module


def _fresh(scheme):
    return f"{scheme}_{uuid.uuid4().hex[:12]}"


def original(scheme):
    """Return the right code of a scheme, given its file's stem."""
    return getattr(_load(SCHEMES / f"{scheme}.py", _fresh(scheme)), CLAIMS[scheme].name)


def planted(slip, folder):
    """Write the slipped source into `folder` and import it. Return the code and the changed line, from 1."""
    source = (SCHEMES / f"{slip.scheme}.py").read_text(encoding="utf-8")
    if source.count(slip.right) != 1 or "\n" in slip.right + slip.wrong:
        raise ValueError(f"{slip} must match once in its file, and stay within one line")
    line = source.count("\n", 0, source.index(slip.right)) + 1
    path = Path(folder) / f"{_fresh(slip.scheme)}.py"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(source.replace(slip.right, slip.wrong), encoding="utf-8")
    return getattr(_load(path, path.stem), CLAIMS[slip.scheme].name), line
