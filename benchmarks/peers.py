"""Time for 10,000 paths to a given strong error, beside diffrax and torchsde.

Usage: python benchmarks/peers.py [CORES [--brought]]

Allen–Cahn runs to 1e-6, unless --brought is given; CIR and a double well run to 1e-5.

Everything runs in float64 on the same cores (one by default), draws its own noise and saves the end alone. Each
solver's steps come from its measured error. Compilation is timed apart.
"""

import os
import sys
from functools import partial

CORES = int(sys.argv[1]) if sys.argv[1:] else 1
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:CORES])
os.environ |= {"JAX_ENABLE_X64": "1", "JAX_NUM_CPU_DEVICES": str(CORES)}

import diffrax
import jax
import lineax
import numpy as np
import torch
import torchsde
from accuracy import ALLEN_CAHN, job, steps_for, strong_error
from timing import Goals, fastest

import litverify as lv
from litverify import adapters
from litverify._solver.equation.sde import equation_of
from litverify._solver.methods.scheme import method_of
from litverify._solver.runs.workers import Workers
from litverify._verifier.convergence.measurement import measure

PATHS = 10_000
TRANSFORMED = lv.SDE("2tanh(x)", "1", (-np.inf, np.inf))


def shark(sde, x0, t, I):
    given = {word: I[word] for word in ((1,), (1, 0))}
    return np.tanh(
        lv.solve(TRANSFORMED, np.arctanh(x0), t[-1], None, adapters.diffrax(diffrax.ShARK), noise=given).x
    )


def peer_steps(scheme, guess):
    def error(steps):
        return measure(
            [method_of(scheme)],
            equation_of(ALLEN_CAHN),
            np.zeros(1),
            1,
            [steps],
            400,
            0,
            Workers(),
            expected=1.5,
        )[0].errors[0]

    return steps_for(error, 1.5, guess)


def with_diffrax(solver, steps, f, g, back, start=0.0):
    """The paths are one diagonal system on each core."""

    def run(key):
        shape = (PATHS // CORES,)
        noise = diffrax.UnsafeBrownianPath(shape, key, levy_area=diffrax.SpaceTimeLevyArea)
        diffusion = diffrax.ControlTerm(lambda t, x, args: lineax.DiagonalLinearOperator(g(x)), noise)
        terms = diffrax.MultiTerm(diffrax.ODETerm(lambda t, x, args: f(x)), diffusion)
        options = {"adjoint": diffrax.ForwardMode(), "max_steps": steps + 1}
        return back(
            diffrax.diffeqsolve(terms, solver, 0, 1, 1 / steps, jax.numpy.full(shape, start), **options).ys
        )

    keys = jax.random.split(jax.random.key(0), CORES)
    compiled, argument = (jax.jit(run), keys[0]) if CORES == 1 else (jax.pmap(run), keys)
    return lambda: np.asarray(compiled(argument))


class Fresh(torchsde.BaseBrownian):
    """New normals at each call, which is far quicker than torchsde's own tree."""

    dtype, device, shape, levy_area_approximation = torch.float64, "cpu", (PATHS, 1), "space-time"

    def __call__(self, ta, tb=None, return_U=False, return_A=False):
        h, (z, w) = float(tb - ta), torch.randn(2, PATHS, 1, dtype=torch.float64)
        return h**0.5 * z, h**1.5 * (z / 2 + w / 12**0.5)

    def __repr__(self):
        return "Fresh()"


class Equation:
    noise_type, sde_type = "diagonal", "ito"
    f, g = staticmethod(lambda t, x: x - x * x * x), staticmethod(lambda t, x: 1 - x * x)


def with_torchsde(steps):
    start, times = torch.zeros(PATHS, 1, dtype=torch.float64), torch.tensor([0, 1], dtype=torch.float64)
    return torch.inference_mode()(
        lambda: torchsde.sdeint(Equation(), start, times, Fresh(), "srk", 1 / steps)
    )


BROUGHT = {
    # x0; and by hand, with constant noise: the drift, the noise, the transform and its inverse
    "CIR, 2κθ/σ² = 8": (lv.models.cir(), 0.3, "0.46875/x - x", 0.25, np.sqrt, lambda y: y * y),
    "a double well": (
        lv.SDE("x - x^3", "0.7", (-np.inf, np.inf)),
        0.5,
        "x - x*x*x",
        0.7,
        lambda x: x,
        lambda y: y,
    ),
}
DRIFTS = {"0.46875/x - x": lambda y: 0.46875 / y - y, "x - x*x*x": lambda y: y - y * y * y}


def brought(name, goals, target=1e-5):
    """`tol` with no method, against diffrax's best solver for additive noise. Its error includes its noise's."""
    sde, x0, drift, noise, forth, back = BROUGHT[name]
    additive, jobs, steps = lv.SDE(drift, noise, (-np.inf, np.inf)), {}, {}
    run = partial(lv.solve, sde, x0, 1, seed=0)
    for method in (None, "lit2-adaptive"):  # the search for the steps is remembered, and so is not timed
        found = run(method=method, tol=target)
        label = method or f"tol alone ({found.method})"
        steps[label] = found.t.size - 1
        jobs[label] = partial(run, method=method, tol=target, paths=PATHS, save_every=10**6, threads=CORES)
    for solver in (diffrax.ShARK(), diffrax.SRA1()):

        def scheme(sde, x0, t, I, solver=solver):
            given = {word: I[word] for word in ((1,), (1, 0))}
            return back(lv.solve(additive, forth(x0), t[-1], None, adapters.diffrax(solver), noise=given).x)

        def error(n, scheme=scheme):
            run = [method_of(lv.Scheme(scheme, whole_path=True))], equation_of(sde), np.array([x0]), 1, [n]
            return measure(*run, 1000, 0, Workers(), expected=1.5)[0].errors[0]

        label = type(solver).__name__
        steps[label] = steps_for(error, 1.5, 500, target)
        unit = partial(jax.numpy.full_like, fill_value=noise)
        jobs[label] = with_diffrax(solver, steps[label], DRIFTS[drift], unit, back, float(forth(x0)))
    times = dict(zip(jobs, fastest(*jobs.values()), strict=True))
    detail = "; ".join(f"{label}: {steps[label]:,} steps, {times[label] * 1e3:.0f} ms" for label in jobs)
    gain = min(times["ShARK"], times["SRA1"]) / next(iter(times.values()))
    goals.add(f"Times faster than diffrax to 1e-5: {name}", gain, detail, least=4 if "CIR" in name else 7)


def main():
    goals = Goals()
    for name in BROUGHT:
        brought(name, goals)
    if "--brought" in sys.argv:
        return not goals.met
    torch.set_num_threads(CORES)
    steps, jobs, tanh = {}, {}, jax.numpy.tanh
    for method, guess in (("lit2", 900), ("lit2.5", 220), ("lit3", 100)):
        steps[method] = steps_for(lambda n, m=method: strong_error(m, n), float(method[3:]), guess)
        jobs[method] = job(method, steps[method], PATHS, CORES)
    steps["ShARK"] = peer_steps(lv.Scheme(shark, whole_path=True), 2400)
    jobs["ShARK"] = with_diffrax(
        diffrax.ShARK(), steps["ShARK"], lambda y: 2 * tanh(y), jax.numpy.ones_like, tanh
    )
    steps["SlowRK"] = peer_steps(adapters.diffrax(diffrax.SlowRK), 6000)
    stratonovich = (lambda x: 2 * x * (1 - x * x)), (lambda x: 1 - x * x), (lambda x: x)
    jobs["SlowRK"] = with_diffrax(diffrax.SlowRK(), steps["SlowRK"], *stratonovich)
    steps["srk"] = peer_steps(adapters.torchsde("srk"), 16_000)
    jobs["srk"] = with_torchsde(steps["srk"])
    first, best = (dict(zip(jobs, fastest(*jobs.values(), rounds=n), strict=True)) for n in (1, 2))
    print(f"On {CORES} of the cores.\n\n| Solver | Steps | Seconds | First call |\n|---|---|---|---|")
    for name in jobs:
        print(f"| {name} | {steps[name]:,} | {best[name]:.3g} | {first[name]:.3g} |")
    ours = min(("lit2", "lit2.5", "lit3"), key=best.get)
    print()
    goals.add(
        "Times faster than ShARK on the transformed equation", best["ShARK"] / best[ours], ours, least=8
    )
    plain = min(("SlowRK", "srk"), key=best.get)
    goals.add("Times faster than the better of SlowRK and `srk`", best[plain] / best[ours], plain, least=40)
    return not goals.met


if __name__ == "__main__":
    sys.exit(main())
